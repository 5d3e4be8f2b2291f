"""Jobs as their users see them: submit, look, cancel, delete."""

from typing import Any, NamedTuple

import sqlalchemy as sa

from asaem_store.database import ADMISSION_LOCK, Database, Now, checked_id, new_id, newest_first
from asaem_store.datasets import lock_dataset
from asaem_store.errors import ConflictError, NotFoundError, QueueFullError
from asaem_store.models import lock_model
from asaem_store.tables import jobs, tasks, trace_points
from asaem_store.tasks import FINISHER, new_tasks, stop_job

ACTIVE = ("queued", "running")
Job = dict[str, Any]

_OWN_TASKS = tasks.c.job_id == jobs.c.id
_OVERVIEW = sa.select(
    *(column for column in jobs.c if column.name not in ("result", "attachment")),
    sa.select(sa.func.avg(tasks.c.progress))
    .where(_OWN_TASKS, tasks.c.position != FINISHER)
    .scalar_subquery()
    .label("progress"),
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


class Jobs:
    def __init__(self, database: Database) -> None:
        self._database = database

    def create(self, workspace: str, job: NewJob, n_tasks: int, max_active: int) -> str:
        """The new job's id or, if its idempotency key is taken, that of the job which has the key."""
        with self._database.write(ADMISSION_LOCK) as connection:
            if earlier := _with_key(connection, workspace, job.idempotency_key):
                return earlier
            _require_room(connection, max_active)
            lock_dataset(connection, workspace, job.dataset_id, "share")
            if job.source_model_id is not None:
                lock_model(connection, job.source_model_id, share=True)
            job_id = new_id("job")
            fixed = {"id": job_id, "workspace": workspace, "status": "queued", "has_model": False}
            connection.execute(jobs.insert().values(created_at=Now(), **fixed, **job._asdict()))
            new_tasks(connection, job_id, n_tasks)
        return job_id

    def admit(self, workspace: str, idempotency_key: str | None, max_active: int) -> str | None:
        """What `create` would say, before the request is checked at length."""
        with self._database.read() as connection:
            if (earlier := _with_key(connection, workspace, idempotency_key)) is None:
                _require_room(connection, max_active)
        return earlier

    def get(self, workspace: str, job_id: str) -> Job:
        return self._one(_OVERVIEW, workspace, job_id)._asdict()

    def has_ended(self, workspace: str, job_id: str) -> bool:
        return self._one(sa.select(jobs.c.status), workspace, job_id).status not in ACTIVE

    def result(self, workspace: str, job_id: str) -> dict[str, Any] | None:
        result: dict[str, Any] | None = self._one(sa.select(jobs.c.result), workspace, job_id).result
        return result

    def attachment(self, workspace: str, job_id: str) -> bytes:
        return self._one(sa.select(jobs.c.attachment), workspace, job_id).attachment or b""

    def page(self, workspace: str, size: int, before: str | None, **equal: str | None) -> list[Job]:
        query = _OVERVIEW.where(
            jobs.c.workspace == workspace, *(jobs.c[name] == value for name, value in equal.items() if value)
        )
        with self._database.read() as connection:
            return [row._asdict() for row in connection.execute(newest_first(query, jobs.c.id, size, before))]

    def threads(self, workspace: str, job_id: str, size: int, after: int = FINISHER) -> list[dict[str, Any]]:
        self.has_ended(workspace, job_id)
        shown = tasks.c["position", "status", "progress", "cpu_seconds", "summary", "error"]
        query = sa.select(*shown).where(tasks.c.job_id == job_id, tasks.c.position > after).order_by(tasks.c.position)
        with self._database.read() as connection:
            return [row._asdict() for row in connection.execute(query.limit(size))]

    def trace(
        self, workspace: str, job_id: str, size: int, after: tuple[int, int] = (-1, 0), thread: int | None = None
    ) -> list[dict[str, Any]]:
        self.has_ended(workspace, job_id)
        points = trace_points.c
        query = sa.select(*list(points)[1:]).where(
            points.job_id == job_id, sa.tuple_(points.thread, points.step) > after
        )
        query = query if thread is None else query.where(points.thread == thread)
        with self._database.read() as connection:
            return [row._asdict() for row in connection.execute(query.order_by(points.thread, points.step).limit(size))]

    def cancel(self, workspace: str, job_id: str) -> None:
        """A job that has ended stays as it is."""
        if not self.has_ended(workspace, job_id):
            with self._database.write() as connection:
                stop_job(connection, job_id, "cancelled")

    def delete(self, workspace: str, job_id: str) -> None:
        """Its model stays."""
        if not self.has_ended(workspace, job_id):
            raise ConflictError("The job has not ended. Cancel it first.")
        with self._database.write() as connection:
            connection.execute(jobs.delete().where(jobs.c.id == job_id))

    def prune(self, seconds: float, *, dry_run: bool = False) -> int:
        """Delete the jobs of every workspace that ended longer ago than this, a few at a time."""
        with self._database.read() as connection:
            old = connection.scalars(sa.select(jobs.c.id).where(jobs.c.finished_at < Now() - seconds)).all()
        for start in range(0, 0 if dry_run else len(old), 50):
            with self._database.write() as connection:
                connection.execute(jobs.delete().where(jobs.c.id.in_(old[start : start + 50])))
        return len(old)

    def count_by_status(self) -> dict[str, int]:
        with self._database.read() as connection:
            return dict(connection.execute(sa.select(jobs.c.status, sa.func.count()).group_by(jobs.c.status)).all())

    def _one(self, query: sa.Select[Any], workspace: str, job_id: str) -> sa.Row[Any]:
        with self._database.read() as connection:
            row = connection.execute(
                query.where(jobs.c.id == checked_id("job", job_id), jobs.c.workspace == workspace)
            ).first()
        if row is None:
            raise NotFoundError("job", job_id)
        return row


def _with_key(connection: sa.Connection, workspace: str, key: str | None) -> str | None:
    query = sa.select(jobs.c.id).where(jobs.c.workspace == workspace, jobs.c.idempotency_key == key)
    return None if key is None else connection.scalar(query)


def _require_room(connection: sa.Connection, max_active: int) -> None:
    if (connection.scalar(sa.select(sa.func.count()).where(jobs.c.status.in_(ACTIVE))) or 0) >= max_active:
        raise QueueFullError(
            f"{max_active} jobs are queued or running, the limit set by ASAEM_MAX_QUEUED_JOBS. Try again later."
        )
