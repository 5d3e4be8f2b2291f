"""Jobs as their users see them: submit, look, cancel, delete."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from asaem.questions import QUESTIONS
from asaem_store.database import ADMISSION_LOCK, DB_NOW, Database, Repository, checked_id, id_with_key, new_id
from asaem_store.datasets import lock_dataset
from asaem_store.errors import ConflictError, NotFoundError, QueueFullError
from asaem_store.fair_share import Subqueue
from asaem_store.job_chunks import REQUEST, chunk_row
from asaem_store.models import lock_model
from asaem_store.tables import ACTIVE, batch_items, batches, job_chunks, jobs, tasks, trace_points
from asaem_store.tasks import FINISHER, stop_job, task_rows

Job = dict[str, Any]

_OWN_TASKS = tasks.c.job_id == jobs.c.id
PROGRESS = sa.select(sa.func.avg(tasks.c.progress)).where(_OWN_TASKS, tasks.c.position != FINISHER).scalar_subquery()
_OWN_BATCH = sa.select(batch_items.c.batch_id).where(batch_items.c.job_id == jobs.c.id)
_OVERVIEW = sa.select(
    *(column for column in jobs.c if column.name not in ("result", "attachment")),
    PROGRESS.label("progress"),
    _OWN_BATCH.scalar_subquery().label("batch_id"),
    sa.select(sa.func.sum(tasks.c.cpu_seconds)).where(_OWN_TASKS).scalar_subquery().label("cpu_seconds"),
)


class NewJob(NamedTuple):
    kind: str
    dataset_id: str
    source_model_id: str | None
    request: dict[str, Any]
    idempotency_key: str | None
    request_hash: str
    max_seconds: float | None
    notes: list[str]


class Jobs(Repository):
    def create(self, workspace: str, job: NewJob, n_tasks: int, max_active: int, body: bytes | None = None) -> str:
        """The new job's id or, if its idempotency key is taken, that of the job which has the key.

        `body` is the request that it is to answer.
        """
        with self._database.write(ADMISSION_LOCK) as connection:
            if earlier := id_with_key(connection, jobs, workspace, job.idempotency_key):
                return earlier
            require_room(connection, workspace, max_active)
            if job.dataset_id:
                lock_dataset(connection, workspace, job.dataset_id, "share")
            if job.source_model_id is not None:
                lock_model(connection, job.source_model_id, share=True)
            job_id = new_id("job")
            fixed = {"id": job_id, "workspace": workspace, "status": "queued", "has_model": False}
            connection.execute(jobs.insert().values(created_at=DB_NOW, **fixed, **job._asdict()))
            now = connection.scalar(sa.select(DB_NOW)) or 0.0
            connection.execute(tasks.insert(), task_rows(job_id, Subqueue(workspace, ""), n_tasks, now))
            if body is not None:
                connection.execute(job_chunks.insert().values(chunk_row(job_id, REQUEST, 0, body)))
        return job_id

    def admit(self, workspace: str, idempotency_key: str | None, max_active: int) -> str | None:
        """The id of the job that has this key, or None if there is room for a new one. It is a quick first check."""
        with self._database.read() as connection:
            if (earlier := id_with_key(connection, jobs, workspace, idempotency_key)) is None:
                require_room(connection, workspace, max_active)
        return earlier

    def result_cells(self, workspace: str, kept_seconds: float) -> float:
        """The number of cells in the answers that are stored, or are to come."""
        is_kept = (jobs.c.status == "succeeded") & (jobs.c.finished_at > DB_NOW - kept_seconds)
        query = sa.select(sa.func.sum(jobs.c.request["n_cells"].as_float()))
        query = query.where(jobs.c.workspace == workspace, jobs.c.kind.in_(QUESTIONS))
        return float(self._database.scalar(query.where(is_kept | jobs.c.status.in_(ACTIVE))) or 0.0)

    def get(self, workspace: str, job_id: str) -> Job:
        return self._one(_OVERVIEW, workspace, job_id)._asdict()

    def state(self, workspace: str, job_id: str) -> Job:
        """The job's kind, progress and end. Its request, which may be long, is left out."""
        query = sa.select(jobs.c.kind, jobs.c.finished_at, PROGRESS.label("progress"))
        return self._one(query, workspace, job_id)._asdict()

    def has_ended(self, workspace: str, job_id: str) -> bool:
        return self._one(sa.select(jobs.c.status), workspace, job_id).status not in ACTIVE

    def result(self, workspace: str, job_id: str) -> dict[str, Any] | None:
        result: dict[str, Any] | None = self._one(sa.select(jobs.c.result), workspace, job_id).result
        return result

    def attachment(self, workspace: str, job_id: str) -> bytes:
        return self._one(sa.select(jobs.c.attachment), workspace, job_id).attachment or b""

    def page(self, workspace: str, size: int, before: str | None, **equal: str | None) -> tuple[list[Job], int]:
        filters = (jobs.c[name] == value for name, value in equal.items() if value)
        query = _OVERVIEW.where(jobs.c.workspace == workspace, *filters)
        return self._database.page(query, jobs.c.id, jobs.c.request, size, before)

    def threads(self, workspace: str, job_id: str, size: int, after: int = FINISHER) -> list[dict[str, Any]]:
        self.has_ended(workspace, job_id)
        shown = tasks.c["position", "status", "progress", "cpu_seconds", "summary", "error"]
        query = sa.select(*shown).where(tasks.c.job_id == job_id, tasks.c.position > after).order_by(tasks.c.position)
        return self._database.records(query.limit(size))

    def trace(
        self, workspace: str, job_id: str, size: int, after: tuple[int, int] = (-1, 0), thread: int | None = None
    ) -> list[dict[str, Any]]:
        self.has_ended(workspace, job_id)
        points = trace_points.c
        is_later = sa.tuple_(points.thread, points.step) > after
        query = sa.select(*list(points)[1:]).where(points.job_id == job_id, is_later)
        query = query if thread is None else query.where(points.thread == thread)
        return self._database.records(query.order_by(points.thread, points.step).limit(size))

    def cancel(self, workspace: str, job_id: str) -> None:
        """A job that has ended stays as it is."""
        if not self.has_ended(workspace, job_id):
            with self._database.write() as connection:
                stop_job(connection, job_id, "cancelled")

    def delete(self, workspace: str, job_id: str) -> None:
        """Its model stays."""
        if not self.has_ended(workspace, job_id):
            raise ConflictError("The job has not ended. Cancel it first.")
        with self._database.deleting() as connection:
            if batch_id := connection.scalar(sa.select(batch_items.c.batch_id).where(batch_items.c.job_id == job_id)):
                raise ConflictError(f"The job is an item of the batch {batch_id!r}. Delete the batch.")
            connection.execute(jobs.delete().where(jobs.c.id == job_id))

    def prune(self, seconds: float, *, dry_run: bool = False) -> int:
        """Delete the jobs of every workspace that ended longer ago than this. A batch goes whole, or stays."""
        is_old = jobs.c.finished_at < DB_NOW - seconds
        young = sa.select(batch_items.c.batch_id).join(jobs).where(jobs.c.finished_at.is_(None) | ~is_old)
        spared = sa.select(batch_items.c.job_id).where(batch_items.c.batch_id.in_(young))
        old = [row.id for row in self._database.rows(sa.select(jobs.c.id).where(is_old, jobs.c.id.not_in(spared)))]
        if not dry_run:
            delete_jobs(self._database, old)
        return len(old)

    def count_by_status(self) -> dict[str, int]:
        query = sa.select(jobs.c.status, sa.func.count().label("n_jobs")).group_by(jobs.c.status)
        return {row.status: row.n_jobs for row in self._database.rows(query)}

    def _one(self, query: sa.Select[Any], workspace: str, job_id: str) -> sa.Row[Any]:
        query = query.where(jobs.c.id == checked_id("job", job_id), jobs.c.workspace == workspace)
        if not (rows := self._database.rows(query)):
            raise NotFoundError("job", job_id)
        return rows[0]


def delete_jobs(database: Database, job_ids: Sequence[str]) -> None:
    """Delete them a few at a time. A batch goes with its last item."""
    is_empty = ~sa.exists().where(batch_items.c.batch_id == batches.c.id)
    for start in range(0, len(job_ids), 50):
        with database.deleting() as connection:
            connection.execute(jobs.delete().where(jobs.c.id.in_(job_ids[start : start + 50])))
            connection.execute(batches.delete().where(is_empty))


def require_room(connection: sa.Connection, workspace: str, max_active: int) -> None:
    """A batch counts as one job."""
    count = sa.func.count(sa.distinct(sa.func.coalesce(batch_items.c.batch_id, jobs.c.id)))
    query = sa.select(count).select_from(jobs.outerjoin(batch_items))
    if (connection.scalar(query.where(jobs.c.status.in_(ACTIVE), jobs.c.workspace == workspace)) or 0) >= max_active:
        raise QueueFullError(
            f"{max_active} jobs are queued or running, the limit set by ASAEM_MAX_QUEUED_JOBS. Try again later."
        )
