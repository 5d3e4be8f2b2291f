"""Batches, results stored in chunks, and a queue that is shared fairly."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "batches",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("workspace", sa.String(), nullable=False),
        sa.Column("dataset_id", sa.String(), nullable=False),
        sa.Column("request", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("idempotency_key", sa.String()),
        sa.Column("request_hash", sa.String(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_batches"),
        sa.UniqueConstraint("workspace", "idempotency_key", name="uq_batches_workspace_idempotency_key"),
    )
    op.create_table(
        "job_chunks",
        sa.Column("job_id", sa.String(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("chunk_index", sa.Integer(), nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name="fk_job_chunks_job_id", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("job_id", "position", "chunk_index", name="pk_job_chunks"),
    )
    op.create_table(
        "batch_items",
        sa.Column("job_id", sa.String(), nullable=False),
        sa.Column("batch_id", sa.String(), nullable=False),
        sa.Column("name", sa.String(), nullable=False),
        sa.Column("alias", sa.String()),
        sa.Column("is_planned", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name="fk_batch_items_job_id", ondelete="CASCADE"),
        sa.ForeignKeyConstraint(["batch_id"], ["batches.id"], name="fk_batch_items_batch_id"),
        sa.PrimaryKeyConstraint("job_id", name="pk_batch_items"),
    )
    op.create_index("ix_batch_items_batch_id", "batch_items", ["batch_id"])
    # Columns are only added: SQLite would rebuild a table for any other change, and its cascades would empty others.
    for name in ("workspace", "lane"):
        op.add_column("tasks", sa.Column(name, sa.String(), nullable=False, server_default=""))
    op.add_column("tasks", sa.Column("recovered_at", sa.Double()))
    op.add_column("workers", sa.Column("is_compiling", sa.Boolean()))
    op.execute(
        "UPDATE tasks SET workspace = (SELECT workspace FROM jobs WHERE jobs.id = tasks.job_id) "
        "WHERE job_id IN (SELECT id FROM jobs WHERE finished_at IS NULL)"
    )
    op.drop_index("ix_tasks_due_at", "tasks")
    op.create_index("ix_tasks_due_at_workspace_lane", "tasks", ["due_at", "workspace", "lane"])
