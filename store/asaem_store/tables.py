"""The schema, as the migrations leave it. Times are seconds since 1970 by the database's own clock."""

import sqlalchemy as sa

metadata = sa.MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)
_JSON = sa.JSON(none_as_null=True)
ACTIVE = ("queued", "running")  # the statuses of a job or a task that has not ended

api_keys = sa.Table(
    "api_keys",
    metadata,
    sa.Column("id", sa.String, primary_key=True),
    sa.Column("workspace", sa.String, nullable=False),
    sa.Column("name", sa.String, nullable=False),
    sa.Column("role", sa.String, nullable=False),
    sa.Column("secret_hash", sa.String, nullable=False, unique=True),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("revoked_at", sa.Double),
)

datasets = sa.Table(
    "datasets",
    metadata,
    sa.Column("id", sa.String, primary_key=True),
    sa.Column("workspace", sa.String, nullable=False),
    # Null until every chunk is stored: {name, n_rows, chunk_rows, chunk_columns, n_bytes, columns, notes}.
    # Those of earlier releases have no n_bytes.
    sa.Column("description", _JSON),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Index(None, "workspace", "id"),
)

dataset_chunks = sa.Table(
    "dataset_chunks",
    metadata,
    sa.Column("dataset_id", sa.ForeignKey("datasets.id", ondelete="CASCADE"), primary_key=True),
    sa.Column("column_index", sa.Integer, primary_key=True),  # of its first column
    sa.Column("chunk_index", sa.Integer, primary_key=True),
    sa.Column("parquet", sa.LargeBinary, nullable=False),
)

# A job outlives its dataset and its model, so those ids are not foreign keys.
jobs = sa.Table(
    "jobs",
    metadata,
    sa.Column("id", sa.String, primary_key=True),
    sa.Column("workspace", sa.String, nullable=False),
    sa.Column("kind", sa.String, nullable=False),
    sa.Column("dataset_id", sa.String, nullable=False, index=True),  # empty if the request holds the rows
    sa.Column("source_model_id", sa.String),
    sa.Column("request", _JSON, nullable=False),
    sa.Column("idempotency_key", sa.String),
    sa.Column("request_hash", sa.String, nullable=False),
    sa.Column("status", sa.String, nullable=False, index=True),
    sa.Column("stop", sa.String),  # why it was told to end early: "cancelled" or "timeout"
    sa.Column("max_seconds", sa.Double),
    sa.Column("has_model", sa.Boolean, nullable=False),  # some checkpoint holds one
    sa.Column("notes", _JSON, nullable=False),
    sa.Column("error", _JSON),
    sa.Column("model_id", sa.String),
    sa.Column("result", _JSON),
    sa.Column("attachment", sa.LargeBinary),  # a search's ranked fits, or a backtest's forecasts
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("started_at", sa.Double),
    sa.Column("finished_at", sa.Double),
    sa.UniqueConstraint("workspace", "idempotency_key"),
    sa.Index(None, "workspace", "id"),
)

tasks = sa.Table(
    "tasks",
    metadata,
    sa.Column("job_id", sa.ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
    sa.Column("position", sa.Integer, primary_key=True),
    sa.Column("status", sa.String, nullable=False),
    # When a queued task joined the queue, or when a running one's lease ends; null if it is neither.
    sa.Column("due_at", sa.Double),
    sa.Column("lease", sa.String),
    sa.Column("worker_id", sa.String),
    sa.Column("failures", sa.Integer, nullable=False),  # since its last checkpoint
    sa.Column("error", _JSON),
    sa.Column("progress", sa.Double, nullable=False),
    sa.Column("cpu_seconds", sa.Double, nullable=False),
    sa.Column("summary", _JSON),
    sa.Column("checkpoint", sa.LargeBinary),
    sa.Column("workspace", sa.String, nullable=False, server_default=""),
    sa.Column("lane", sa.String, nullable=False, server_default=""),  # its subqueue: its batch's id, or empty
    sa.Column("recovered_at", sa.Double),  # when it last ended a slice after a failure
    sa.Index(None, "due_at", "workspace", "lane"),
)

# The bytes of a job that answers a request: that request, each task's piece of the answer, and the finisher's reply.
job_chunks = sa.Table(
    "job_chunks",
    metadata,
    sa.Column("job_id", sa.ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
    sa.Column("position", sa.Integer, primary_key=True),
    sa.Column("chunk_index", sa.Integer, primary_key=True),
    sa.Column("data", sa.LargeBinary, nullable=False),
)

batches = sa.Table(
    "batches",
    metadata,
    sa.Column("id", sa.String, primary_key=True),
    sa.Column("workspace", sa.String, nullable=False),
    sa.Column("dataset_id", sa.String, nullable=False),
    sa.Column("request", _JSON, nullable=False),  # the job's fields, from which each item's are made
    sa.Column("idempotency_key", sa.String),
    sa.Column("request_hash", sa.String, nullable=False),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.UniqueConstraint("workspace", "idempotency_key"),
)

batch_items = sa.Table(
    "batch_items",
    metadata,
    sa.Column("job_id", sa.ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
    sa.Column("batch_id", sa.ForeignKey("batches.id"), nullable=False, index=True),
    sa.Column("name", sa.String, nullable=False),
    sa.Column("alias", sa.String),  # which moves to its model
    sa.Column("is_planned", sa.Boolean, nullable=False),  # a worker has checked its request, and made its tasks
)

trace_points = sa.Table(
    "trace_points",
    metadata,
    sa.Column("job_id", sa.ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
    sa.Column("thread", sa.Integer, primary_key=True),
    sa.Column("step", sa.BigInteger, primary_key=True),
    sa.Column("epoch", sa.Integer, nullable=False),
    sa.Column("temperature", sa.Double),
    sa.Column("n_states", sa.Integer),
    sa.Column("criterion", sa.Double),
    sa.Column("best_criterion", sa.Double),
    sa.Column("cpu_seconds", sa.Double, nullable=False),
)

models = sa.Table(
    "models",
    metadata,
    sa.Column("id", sa.String, primary_key=True),
    sa.Column("workspace", sa.String, nullable=False),
    sa.Column("job_id", sa.String),
    sa.Column("summary", _JSON, nullable=False),
    sa.Column("document", _JSON, nullable=False),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Index(None, "workspace", "id"),
)

aliases = sa.Table(
    "aliases",
    metadata,
    sa.Column("workspace", sa.String, primary_key=True),
    sa.Column("name", sa.String, primary_key=True),
    sa.Column("model_id", sa.ForeignKey("models.id"), nullable=False, index=True),
    sa.Column("updated_at", sa.Double, nullable=False),
)

workers = sa.Table(
    "workers",
    metadata,
    sa.Column("id", sa.String, primary_key=True),
    sa.Column("seen_at", sa.Double, nullable=False),
    sa.Column("is_compiling", sa.Boolean),
)
