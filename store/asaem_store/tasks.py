"""The queue. A job is its tasks, such as search threads, and one finisher that becomes due when they have ended.

A worker claims a task by a conditional update and holds a lease on it. Every write names the lease, so a worker
that has lost it writes nothing. A transaction that changes a task's status locks its job's row first.
"""

import secrets
from typing import Any, Literal, NamedTuple

import sqlalchemy as sa

from asaem import InputError
from asaem.jobs import Checkpoint, EndedTask, Outcome
from asaem.questions import QUESTIONS
from asaem_store.database import DB_NOW, Database
from asaem_store.errors import LeaseLostError
from asaem_store.fair_share import FairShare, Subqueue
from asaem_store.models import insert_model, point_alias
from asaem_store.retries import RECOVERY, is_hopeless
from asaem_store.tables import ACTIVE, batch_items, jobs, tasks, trace_points

FINISHER = -1
# A new task goes ahead of those that have had a turn, unless they have waited this long: so a short job is
# not stuck behind a long one, and a long one is never starved.
_HEAD_START_SECONDS = 60.0
_FIRST_FEW = 8
_AT_ONCE = 0.0  # a due time before every other

TaskEnd = Literal["queued", "succeeded", "cancelled"]


class Claim(NamedTuple):
    """A worker's lease on a task, with all that it needs to run it."""

    job_id: str
    position: int
    lease: str
    workspace: str
    kind: str
    dataset_id: str
    source_model_id: str | None
    request: dict[str, Any]
    checkpoint: bytes | None
    subqueue: Subqueue
    is_planned: bool  # a batch's search is not, until its finisher has had a first turn


class StopConditions(NamedTuple):
    """What a running task must know of its job, to decide whether to stop."""

    stopped: bool
    overdue: bool
    has_model: bool


_IS_OVERDUE = jobs.c.started_at + jobs.c.max_seconds < DB_NOW
_DUE = sa.select(tasks.c.job_id, tasks.c.position).where(tasks.c.due_at <= DB_NOW)
_DUE_SUBQUEUES = sa.select(tasks.c.workspace, tasks.c.lane).where(tasks.c.due_at <= DB_NOW).distinct()


class Tasks:
    def __init__(self, database: Database, lease_seconds: float) -> None:
        self._database = database
        self.lease_seconds = lease_seconds
        self.fair_share = FairShare()

    def claim(self, worker_id: str) -> Claim | None:
        """Lease a task that is queued, or whose lease has run out. A batch's go in order, others by due time."""
        while True:
            if not (subqueues := self._database.rows(_DUE_SUBQUEUES)):
                return None
            subqueue = self.fair_share.least_served([Subqueue(*row) for row in subqueues])
            query = _DUE.where(tasks.c.workspace == subqueue.workspace, tasks.c.lane == subqueue.batch_id)
            order = tasks.c.job_id if subqueue.batch_id else tasks.c.due_at
            for job_id, position in self._database.rows(query.order_by(order, tasks.c.position).limit(16)):
                with self._database.write() as connection:
                    if claim := self._claim(connection, job_id, position, worker_id, subqueue):
                        return claim

    def count_due(self, most: int = 1000) -> int:
        return self._database.scalar(sa.select(sa.func.count()).select_from(_DUE.limit(most).subquery())) or 0

    def stop_conditions(self, claim: Claim) -> StopConditions:
        query = sa.select(jobs.c.stop, _IS_OVERDUE, jobs.c.has_model).select_from(jobs.join(tasks)).where(*_held(claim))
        if not (rows := self._database.rows(query)):
            raise LeaseLostError
        return StopConditions(*map(bool, rows[0]))

    def renew(self, claim: Claim, progress: float | None = None) -> None:
        with self._database.write() as connection:
            update_leased(connection, claim, due_at=DB_NOW + self.lease_seconds, progress=progress or tasks.c.progress)

    def plan(self, claim: Claim, cpu_seconds: float, request: dict[str, Any], notes: list[str], n_tasks: int) -> None:
        """Give a batch's search its full request and its tasks. The finisher waits for them."""
        with self._database.write() as connection:
            job = _lock_job(connection, claim.job_id)
            waiting = {"status": "queued", "due_at": None, "lease": None, "failures": 0}
            update_leased(connection, claim, cpu_seconds=cpu_seconds, **waiting)
            connection.execute(batch_items.update().where(batch_items.c.job_id == claim.job_id).values(is_planned=True))
            connection.execute(jobs.update().where(jobs.c.id == claim.job_id).values(request=request, notes=notes))
            if job.stop:
                _end_job(connection, claim.job_id, "cancelled")
            else:
                connection.execute(tasks.insert(), task_rows(claim.job_id, claim.subqueue, n_tasks, _AT_ONCE)[:-1])

    def save(self, claim: Claim, end: TaskEnd, cpu_seconds: float, checkpoint: Checkpoint | None) -> None:
        """End the slice. `cancelled` means that the job was told to stop, or ran out of time."""
        values: dict[str, Any] = {"status": end, "lease": None, "due_at": DB_NOW if end == "queued" else None}
        if checkpoint is not None:
            values |= {"checkpoint": checkpoint.data, "progress": checkpoint.progress, "summary": checkpoint.summary}
            values |= {"failures": 0, "error": None, "recovered_at": RECOVERY}
        with self._database.write() as connection:
            job = _lock_job(connection, claim.job_id)
            update_leased(connection, claim, cpu_seconds=tasks.c.cpu_seconds + cpu_seconds, **values)
            if checkpoint is not None and checkpoint.trace:
                rows = [{"job_id": claim.job_id, "thread": claim.position, **point} for point in checkpoint.trace]
                connection.execute(trace_points.insert(), rows)
            if checkpoint is not None and checkpoint.has_model and not job.has_model:
                connection.execute(jobs.update().where(jobs.c.id == claim.job_id).values(has_model=True))
            if job.stop or end == "cancelled":
                stop_job(connection, claim.job_id, job.stop or "timeout")
            elif end == "succeeded":
                _release_finisher(connection, claim.job_id)

    def fail(self, claim: Claim, error: str, *, retry: bool, cause: InputError | None = None) -> None:
        """Count a failure. A job that answers a request keeps the `cause`, to refuse the request with it."""
        with self._database.write() as connection:
            _lock_job(connection, claim.job_id)
            requeued = {"status": "queued", "due_at": DB_NOW, "lease": None, "error": error}
            failures = update_leased(connection, claim, failures=tasks.c.failures + 1, **requeued)
            if not retry or is_hopeless(connection, failures):
                reason = f"{error} (in each of {failures} attempts)" if retry else error
                _give_up(connection, claim.job_id, claim.position, reason)
            if cause is not None and claim.kind in QUESTIONS:
                place = {"field": cause.field, "column": cause.column, "row": cause.row}
                connection.execute(jobs.update().where(jobs.c.id == claim.job_id).values(result=place))

    def ended(self, job_id: str) -> list[EndedTask]:
        query = sa.select(*tasks.c[EndedTask._fields]).where(tasks.c.job_id == job_id, tasks.c.position != FINISHER)
        return [EndedTask(*row) for row in self._database.rows(query.order_by(tasks.c.position))]

    def final_criteria(self, job_id: str, count: int) -> list[float | None]:
        """The best criterion of each of a search's first threads, or None where it has not finished with one."""
        is_first = tasks.c.job_id == job_id, tasks.c.position.between(0, count - 1)
        rows = self._database.rows(sa.select(tasks.c.status, tasks.c.summary).where(*is_first))
        bests = [status == "succeeded" and summary["best"] for status, summary in rows]
        return [best["criterion"] if best else None for best in bests] or [None]

    def hold_back(self, job_id: str, first: int) -> None:
        """Send the waiting tasks from this position on to the back of the queue, unless the job has a time limit."""
        with self._database.write() as connection:
            _lock_job(connection, job_id)
            if connection.scalar(sa.select(jobs.c.max_seconds).where(jobs.c.id == job_id)) is None:
                later = tasks.c.job_id == job_id, tasks.c.position >= first, tasks.c.status == "queued"
                connection.execute(tasks.update().where(*later).values(due_at=DB_NOW))

    def stop(self, job_id: str, reason: str) -> None:
        with self._database.write() as connection:
            stop_job(connection, job_id, reason)

    def finish(self, claim: Claim, cpu_seconds: float, outcome: Outcome) -> None:
        """The model, its alias, the result and the job's end are one transaction."""
        with self._database.write() as connection:
            job = _lock_job(connection, claim.job_id)
            spent = tasks.c.cpu_seconds + cpu_seconds
            update_leased(connection, claim, status="succeeded", due_at=None, lease=None, cpu_seconds=spent)
            model = outcome.model and insert_model(connection, claim.workspace, outcome.model, claim.job_id)
            if model and claim.subqueue.batch_id and job.stop != "cancelled":
                query = sa.select(batch_items.c.alias).where(batch_items.c.job_id == claim.job_id)
                if alias := connection.scalar(query):
                    point_alias(connection, claim.workspace, alias, model["id"])
            values = {"model_id": model and model["id"], "result": outcome.result, "attachment": outcome.attachment}
            status = "cancelled" if job.stop == "cancelled" else "succeeded"
            _end_job(connection, claim.job_id, status, notes=outcome.notes, **values)

    def expire_leases(self, worker_id: str) -> None:
        """Make the tasks of a dead worker due at once."""
        self._database.execute(_leased_to(worker_id).values(due_at=DB_NOW - _HEAD_START_SECONDS))

    def hand_back(self, worker_id: str) -> None:
        """Requeue the tasks of a worker that must leave in mid-step. This does not count as their failure."""
        self._database.execute(_leased_to(worker_id).values(status="queued", due_at=DB_NOW, lease=None))

    def stop_overdue(self) -> None:
        """Stop the jobs that are past their time limit, even if all their tasks are waiting for a turn."""
        may_stop = jobs.c.status == "running", jobs.c.stop.is_(None), jobs.c.has_model
        for job in self._database.rows(sa.select(jobs.c.id).where(*may_stop, _IS_OVERDUE)):
            self.stop(job.id, "timeout")

    def _claim(
        self, connection: sa.Connection, job_id: str, position: int, worker_id: str, subqueue: Subqueue
    ) -> Claim | None:
        job = connection.execute(sa.select(jobs).where(jobs.c.id == job_id).with_for_update(key_share=True)).first()
        lease, was_running = secrets.token_hex(8), sa.case((tasks.c.status == "running", 1), else_=0)
        taking = tasks.update().where(*_task(job_id, position), tasks.c.due_at <= DB_NOW)
        values = {"status": "running", "lease": lease, "worker_id": worker_id, "due_at": DB_NOW + self.lease_seconds}
        taking = taking.values(failures=tasks.c.failures + was_running, **values)
        task = connection.execute(taking.returning(tasks.c.failures, tasks.c.checkpoint)).first()
        if job is None or task is None:
            return None
        if is_hopeless(connection, task.failures):
            reason = f"Its worker died in each of {task.failures} attempts; it may be short of memory."
            _give_up(connection, job_id, position, reason)
            return None
        if job.status == "queued":
            connection.execute(jobs.update().where(jobs.c.id == job_id).values(status="running", started_at=DB_NOW))
        planned = sa.select(batch_items.c.is_planned).where(batch_items.c.job_id == job_id)
        is_planned = not subqueue.batch_id or bool(connection.scalar(planned))
        of_job = job.workspace, job.kind, job.dataset_id, job.source_model_id, job.request
        return Claim(job_id, position, lease, *of_job, task.checkpoint, subqueue, is_planned)


def task_rows(job_id: str, subqueue: Subqueue, n_tasks: int, now: float) -> list[dict[str, Any]]:
    """The rows of a new job's tasks. The last is its finisher."""
    due_at, fresh = now - _HEAD_START_SECONDS, {"status": "queued", "failures": 0, "progress": 0.0, "cpu_seconds": 0.0}
    fresh |= {"job_id": job_id, "workspace": subqueue.workspace, "lane": subqueue.batch_id}
    # Tasks past the first few have less of a head start, so that a job with hundreds does not hold up the next.
    lags = [0.0 if position < _FIRST_FEW else 0.9 * _HEAD_START_SECONDS for position in range(n_tasks)]
    rows = [{**fresh, "position": position, "due_at": due_at + lag} for position, lag in enumerate(lags)]
    return [*rows, {**fresh, "position": FINISHER, "due_at": None if n_tasks else due_at}]


def stop_job(connection: sa.Connection, job_id: str, reason: str) -> None:
    """Waiting tasks end here; running ones see the job's `stop` and end themselves."""
    job = _lock_job(connection, job_id)
    if job.finished_at is not None:
        return
    stop = "cancelled" if "cancelled" in (job.stop, reason) else reason
    connection.execute(jobs.update().where(jobs.c.id == job_id).values(stop=stop))
    waiting = tasks.c.job_id == job_id, tasks.c.position != FINISHER, tasks.c.due_at <= DB_NOW
    connection.execute(tasks.update().where(*waiting).values(status="cancelled", due_at=None, lease=None))
    if stop == "cancelled" and not job.has_model and not _has_live_threads(connection, job_id):
        _end_job(connection, job_id, "cancelled")
    else:
        _release_finisher(connection, job_id)


def _lock_job(connection: sa.Connection, job_id: str) -> sa.Row[Any, Any, Any, Any]:
    query = sa.select(jobs.c.stop, jobs.c.has_model, jobs.c.finished_at, jobs.c.kind).where(jobs.c.id == job_id)
    job = connection.execute(query.with_for_update(key_share=True)).first()
    if job is None:
        raise LeaseLostError(f"The job {job_id!r} was deleted.")
    return job


def _leased_to(worker_id: str) -> sa.Update:
    return tasks.update().where(tasks.c.worker_id == worker_id, tasks.c.due_at > DB_NOW, tasks.c.status == "running")


def _task(job_id: str, position: int) -> tuple[sa.ColumnElement[bool], ...]:
    return tasks.c.job_id == job_id, tasks.c.position == position


def _held(claim: Claim) -> tuple[sa.ColumnElement[bool], ...]:
    return *_task(claim.job_id, claim.position), tasks.c.lease == claim.lease, tasks.c.due_at > DB_NOW


def update_leased(connection: sa.Connection, claim: Claim, **values: Any) -> int:
    """Update the task, if the claim still holds it. Returns its count of failures."""
    update = tasks.update().where(*_held(claim)).values(**values)
    failures: int | None = connection.scalar(update.returning(tasks.c.failures))
    if failures is None:
        raise LeaseLostError
    return failures


def _has_live_threads(connection: sa.Connection, job_id: str) -> bool:
    live = tasks.c.job_id == job_id, tasks.c.position != FINISHER, tasks.c.due_at.is_not(None)
    return connection.scalar(sa.select(tasks.c.position).where(*live).limit(1)) is not None


def _release_finisher(connection: sa.Connection, job_id: str) -> None:
    if not _has_live_threads(connection, job_id):
        is_waiting = *_task(job_id, FINISHER), tasks.c.due_at.is_(None)
        connection.execute(tasks.update().where(*is_waiting).values(due_at=_AT_ONCE))


def _give_up(connection: sa.Connection, job_id: str, position: int, error: str) -> None:
    failed = {"status": "failed", "due_at": None, "lease": None, "error": error}
    connection.execute(tasks.update().where(*_task(job_id, position)).values(**failed))
    job = _lock_job(connection, job_id)
    if position != FINISHER and job.kind not in QUESTIONS:  # an answer needs every one of its pieces
        _release_finisher(connection, job_id)
    elif job.stop == "cancelled":
        _end_job(connection, job_id, "cancelled")
    else:
        _end_job(connection, job_id, "failed", error=error)


def _end_job(connection: sa.Connection, job_id: str, status: str, **values: Any) -> None:
    connection.execute(jobs.update().where(jobs.c.id == job_id).values(status=status, finished_at=DB_NOW, **values))
    left = sa.case((tasks.c.status.in_(ACTIVE), "cancelled"), else_=tasks.c.status)
    ended = {"status": left, "checkpoint": None, "due_at": None, "lease": None}
    connection.execute(tasks.update().where(tasks.c.job_id == job_id).values(**ended))
