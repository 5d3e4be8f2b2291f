"""Whose task a worker takes next."""

import polars as pl
import pytest

from asaem.jobs.plans import Checkpoint
from asaem.reading.sheet import Sheet
from asaem_store.batches import NewBatch, NewItem
from asaem_store.errors import QueueFullError
from asaem_store.jobs import NewJob
from asaem_store.store import Store


@pytest.fixture
def store(tmp_path):
    (store := Store(f"sqlite:///{tmp_path}/asaem.db")).database.migrate()
    yield store
    store.database.close()


def dataset(store, workspace):
    return store.datasets.create(workspace, None, Sheet.of(pl.DataFrame({"y": [1.0]}), []))["id"]


def job(store, workspace, n_tasks, most=5):
    new = NewJob("search", dataset(store, workspace), None, {}, None, "", None, [])
    return store.jobs.create(workspace, new, n_tasks, most)


def batch(store, workspace, n_items):
    items = [NewItem(str(index), None, {}) for index in range(n_items)]
    return store.batches.create(
        workspace, NewBatch("search", dataset(store, workspace), {}, None, "", None, items), 5, 1500
    )


def test_time_is_shared_by_workspace_and_then_by_lane(store):
    batch_id = batch(store, "desk", 1000)
    job(store, "desk", 40)
    job(store, "lab", 40)
    subqueues = []
    for _ in range(40):
        subqueues.append(store.tasks.claim("worker").subqueue)
        store.tasks.fair_share.charge(subqueues[-1], 1.0)
    counts = [subqueues.count(subqueue) for subqueue in (("lab", ""), ("desk", ""), ("desk", batch_id))]
    assert counts == [20, 10, 10]


def test_a_batch_finishes_an_item_before_it_begins_the_next(store):
    first, second = (item["job_id"] for item in store.batches.items(batch(store, "desk", 2)))
    store.tasks.plan(store.tasks.claim("worker"), 0.0, {}, [], 2)
    claims = [store.tasks.claim("worker") for _ in range(3)]
    assert [(one.job_id, one.is_planned) for one in claims] == [(first, True), (first, True), (second, False)]


def test_each_workspace_has_its_own_limits_and_a_batch_is_one_job(store):
    batch(store, "desk", 1000)
    job(store, "desk", 1, most=2)
    with pytest.raises(QueueFullError, match="MAX_QUEUED_JOBS"):
        job(store, "desk", 1, most=2)
    with pytest.raises(QueueFullError, match="MAX_BATCH_ITEMS"):
        batch(store, "desk", 501)
    assert job(store, "lab", 1, most=2)


def test_a_batch_is_pruned_whole_or_not_at_all(store):
    batch_id = batch(store, "desk", 2)
    store.jobs.cancel("desk", store.batches.items(batch_id)[0]["job_id"])
    assert store.jobs.prune(-1.0) == 0
    store.batches.cancel("desk", batch_id)
    assert store.jobs.prune(-1.0) == 2
    assert store.batches.page("desk", 10, None) == []


@pytest.mark.parametrize("kind", ["search", "decode"])
@pytest.mark.parametrize(
    ("leave", "others_died", "n_attempts"),
    [("expire_leases", False, 5), ("expire_leases", True, 40), ("hand_back", False, 45)],
)
def test_a_task_gets_more_attempts_where_deaths_are_not_its_own(store, kind, leave, others_died, n_attempts):
    job(store, "lab", 1)
    other = store.tasks.claim("worker")
    if others_died:
        store.tasks.expire_leases("worker")
        other = store.tasks.claim("worker")
    store.tasks.save(other, "succeeded", 0.0, Checkpoint(b"", 1.0, None, False, []))
    store.jobs.cancel("lab", other.job_id)
    store.jobs.create("desk", NewJob(kind, "", None, {}, None, "", None, []), 1, 5)
    count = 0
    while count < 45 and (claim := store.tasks.claim("worker")) and claim.position == 0:
        getattr(store.tasks, leave)("worker")
        count += 1
    assert count == n_attempts
