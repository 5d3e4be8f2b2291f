"""Batches. Each item is an ordinary job, which a worker checks when its turn comes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from asaem_store.database import ADMISSION_LOCK, DB_NOW, Repository, checked_id, id_with_key, new_id, newest_first
from asaem_store.datasets import lock_dataset
from asaem_store.errors import ConflictError, NotFoundError, QueueFullError
from asaem_store.fair_share import Subqueue
from asaem_store.jobs import PROGRESS, delete_jobs, require_room
from asaem_store.tables import ACTIVE, batch_items, batches, jobs, tasks
from asaem_store.tasks import stop_job, task_rows

Batch = dict[str, Any]
_OVERVIEW = sa.select(*batches.c["id", "dataset_id", "request_hash", "created_at"])
_ITEMS = batch_items.join(jobs)
_PROGRESS = sa.case(
    (jobs.c.status == "queued", 0.0), (jobs.c.status == "running", sa.func.coalesce(PROGRESS, 0.0)), else_=1.0
)


class NewItem(NamedTuple):
    name: str
    alias: str | None
    request: dict[str, Any]  # what sets it apart from the batch's
    error: str | None = None  # it has failed already
    is_planned: bool = False  # its request is in full, and it has no task but its finisher


class NewBatch(NamedTuple):
    kind: str  # of its jobs
    dataset_id: str
    request: dict[str, Any]
    idempotency_key: str | None
    request_hash: str
    max_seconds: float | None
    items: list[NewItem]


class Batches(Repository):
    def create(self, workspace: str, batch: NewBatch, max_jobs: int, max_items: int) -> str:
        """The new batch's id or, if its idempotency key is taken, that of the batch which has the key."""
        with self._database.write(ADMISSION_LOCK) as connection:
            if earlier := id_with_key(connection, batches, workspace, batch.idempotency_key):
                return earlier
            require_room(connection, workspace, max_jobs)
            _require_room_for_items(connection, workspace, len(batch.items), max_items)
            lock_dataset(connection, workspace, batch.dataset_id, "share")
            subqueue, now = Subqueue(workspace, new_id("batch")), connection.scalar(sa.select(DB_NOW)) or 0.0
            shared = {"workspace": workspace, "dataset_id": batch.dataset_id, "created_at": now}
            shared["request_hash"] = batch.request_hash
            own = {"id": subqueue.batch_id, "request": batch.request, "idempotency_key": batch.idempotency_key}
            connection.execute(batches.insert().values(shared | own))
            shared |= {"kind": batch.kind, "max_seconds": batch.max_seconds, "has_model": False, "notes": []}
            items = dict(zip(sorted(new_id("job") for _ in batch.items), batch.items, strict=True))
            connection.execute(jobs.insert(), [shared | _job(job_id, item, now) for job_id, item in items.items()])
            connection.execute(batch_items.insert(), [_item(job_id, subqueue, item) for job_id, item in items.items()])
            idle = {"status": "cancelled", "due_at": None}
            finishers = [(task_rows(job_id, subqueue, 0, now)[0], item) for job_id, item in items.items()]
            connection.execute(tasks.insert(), [row | idle if item.error else row for row, item in finishers])
        return subqueue.batch_id

    def with_key(self, workspace: str, idempotency_key: str | None) -> str | None:
        with self._database.read() as connection:
            return id_with_key(connection, batches, workspace, idempotency_key)

    def get(self, workspace: str, batch_id: str) -> Batch:
        """The batch with its status, counts and progress, but without its items."""
        query = _OVERVIEW.where(batches.c.id == checked_id("batch", batch_id), batches.c.workspace == workspace)
        if not (found := self._with_totals(query)):
            raise NotFoundError("batch", batch_id)
        return found[0]

    def request(self, batch_id: str) -> dict[str, Any]:
        return dict(self._database.scalar(sa.select(batches.c.request).where(batches.c.id == batch_id)) or {})

    def items(self, batch_id: str) -> list[dict[str, Any]]:
        shown = (*batch_items.c["name", "job_id", "alias"], *jobs.c["status", "model_id", "error"])
        query = sa.select(*shown).select_from(_ITEMS).where(batch_items.c.batch_id == batch_id)
        return self._database.records(query.order_by(batch_items.c.job_id))

    def page(self, workspace: str, size: int, before: str | None) -> list[Batch]:
        query = _OVERVIEW.where(batches.c.workspace == workspace)
        return self._with_totals(newest_first(query, batches.c.id, size, before))

    def cancel(self, workspace: str, batch_id: str) -> None:
        """Items that have not begun end together. The others stop as any job does."""
        self.get(workspace, batch_id)
        own = jobs.c.id.in_(sa.select(batch_items.c.job_id).where(batch_items.c.batch_id == batch_id))
        with self._database.write(ADMISSION_LOCK) as connection:
            ended = {"status": "cancelled", "stop": "cancelled", "finished_at": DB_NOW}
            ending = jobs.update().where(own, jobs.c.status == "queued").values(ended)
            unbegun = connection.scalars(ending.returning(jobs.c.id)).all()
            idle = tasks.update().values(status="cancelled", due_at=None)
            for start in range(0, len(unbegun), 1000):
                connection.execute(idle.where(tasks.c.job_id.in_(unbegun[start : start + 1000])))
            running = connection.scalars(sa.select(jobs.c.id).where(own, jobs.c.status == "running")).all()
        for job_id in running:
            with self._database.write() as connection:
                stop_job(connection, job_id, "cancelled")

    def delete(self, workspace: str, batch_id: str) -> None:
        """Delete it with its jobs. Their models and aliases stay."""
        if self.get(workspace, batch_id)["finished_at"] is None:
            raise ConflictError("The batch has not ended. Cancel it first.")
        delete_jobs(self._database, [item["job_id"] for item in self.items(batch_id)])

    def _with_totals(self, query: sa.Select[Any]) -> list[Batch]:
        sums = sa.func.count(), sa.func.sum(_PROGRESS), sa.func.max(jobs.c.finished_at)
        keys = batch_items.c.batch_id, jobs.c.status
        found = {batch["id"]: batch for batch in self._database.records(query)}
        by_status = sa.select(*keys, *sums).select_from(_ITEMS).where(keys[0].in_(found)).group_by(*keys)
        groups: dict[str, list[Sequence[Any]]] = {}
        for batch_id, *row in self._database.rows(by_status):
            groups.setdefault(batch_id, []).append(row)
        return [batch | _state(groups[batch_id]) for batch_id, batch in found.items() if batch_id in groups]


def _state(groups: list[Sequence[Any]]) -> Batch:
    statuses, sizes, progress, ends = zip(*groups, strict=True)
    counts, is_active = dict(zip(statuses, sizes, strict=True)), not set(ACTIVE).isdisjoint(statuses)
    if is_active:
        status = "queued" if statuses == ("queued",) else "running"
    else:
        status = next(status for status in ("cancelled", "succeeded", "failed") if status in counts)
    finished_at = None if is_active else max(ends)
    return {"status": status, "counts": counts, "progress": sum(progress) / sum(sizes), "finished_at": finished_at}


def _job(job_id: str, item: NewItem, now: float) -> dict[str, Any]:
    state = {"status": "failed", "finished_at": now} if item.error else {"status": "queued", "finished_at": None}
    source = None if item.error else item.request.get("refit")
    return {"id": job_id, "request": item.request, "source_model_id": source, "error": item.error, **state}


def _item(job_id: str, subqueue: Subqueue, item: NewItem) -> dict[str, Any]:
    own = {"name": item.name, "alias": item.alias, "is_planned": item.is_planned}
    return {"job_id": job_id, "batch_id": subqueue.batch_id, **own}


def _require_room_for_items(connection: sa.Connection, workspace: str, count: int, most: int) -> None:
    query = sa.select(sa.func.count()).select_from(_ITEMS)
    waiting = connection.scalar(query.where(jobs.c.status.in_(ACTIVE), jobs.c.workspace == workspace)) or 0
    if waiting + count > most:
        raise QueueFullError(
            f"{waiting:,} items of batches are queued or running, and ASAEM_MAX_BATCH_ITEMS allows {most:,}. "
            "Try again later."
        )
