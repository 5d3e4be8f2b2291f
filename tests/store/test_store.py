"""The queue's rules and the migrations, on both databases."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from asaem.jobs.plans import Checkpoint, Outcome, SearchPlan
from asaem.reading.chunking import EncodedText
from asaem.reading.sheet import Sheet
from asaem_store import datasets, tables
from asaem_store.errors import LeaseLostError, NotFoundError
from asaem_store.jobs import NewJob
from asaem_store.retries import MOST_FAILURES
from asaem_store.store import Store
from asaem_store.tasks import FINISHER
from asaem_worker.runner import Runner
from tests.support.servers import fresh_database
from tests.support.simulated import true_spec, two_regimes

TABLE, SPEC, _ = two_regimes(n_rows=200)
POINT = {"step": 1, "epoch": 0, "cpu_seconds": 0.0}


@pytest.fixture(params=["sqlite", "postgresql"])
def url(request, tmp_path):
    if request.param == "sqlite":
        yield f"sqlite:///{tmp_path}/asaem.db"
    else:
        with fresh_database(request.getfixturevalue("postgres_url")) as url:
            yield url


@pytest.fixture
def store(url):
    store = Store(url)
    with contextlib.closing(store.database):
        store.database.migrate()
        yield store


def new_job(store, n_tasks):
    dataset = store.datasets.create("w", None, Sheet.of(pl.DataFrame(TABLE), []))
    request = {"spec": true_spec(SPEC), "search": {"threads": n_tasks}}
    return store.jobs.create("w", NewJob("search", dataset["id"], None, request, None, "", None, []), n_tasks, 100)


def test_instances_that_start_together_migrate_once_to_the_tables(url):
    stores = [Store(url) for _ in range(4)]
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda store: store.database.migrate(), stores))
    with stores[0].database.read() as connection:
        assert (
            compare_metadata(MigrationContext.configure(connection, opts={"compare_type": True}), tables.metadata) == []
        )
        assert connection.scalar(sa.text("SELECT count(*) FROM alembic_version")) == 1
    for store in stores:
        store.database.close()


def test_each_task_is_claimed_once(store):
    new_job(store, 24)
    with ThreadPoolExecutor(8) as pool:
        claims = list(pool.map(store.tasks.claim, map(str, range(32))))
    assert sorted(claim.position for claim in claims if claim) == list(range(24))


def test_a_lapsed_lease_writes_nothing(store):
    job_id = new_job(store, 1)
    stale = store.tasks.claim("a")
    store.tasks.expire_leases("a")
    for _ in ("before", "after another worker has it"):
        with pytest.raises(LeaseLostError):
            store.tasks.save(stale, "succeeded", 1.0, Checkpoint(b"stale", 1.0, None, True, [POINT]))
        with pytest.raises(LeaseLostError):
            store.tasks.renew(stale)
        store.tasks.claim("b")
    assert (store.jobs.trace("w", job_id, 9), store.jobs.get("w", job_id)["cpu_seconds"]) == ([], 0)


def test_the_finisher_waits_for_the_last_task_and_ends_the_job_once(store):
    job_id = new_job(store, 2)
    first, second = store.tasks.claim("a"), store.tasks.claim("a")
    store.tasks.save(first, "succeeded", 1.0, None)
    store.tasks.save(second, "queued", 1.0, Checkpoint(b"half", 0.5, None, True, [POINT]))
    again = store.tasks.claim("a")
    assert (again.position, again.checkpoint, store.tasks.claim("a")) == (1, b"half", None)
    store.tasks.save(again, "succeeded", 1.0, None)
    finisher = store.tasks.claim("a")
    assert finisher.position == FINISHER
    store.tasks.finish(finisher, 0.5, Outcome(None, None, None, []))
    with pytest.raises(LeaseLostError):
        store.tasks.finish(finisher, 0.5, Outcome(None, None, None, []))
    assert [store.jobs.get("w", job_id)[name] for name in ("status", "cpu_seconds")] == ["succeeded", 3.5]


def test_a_new_job_goes_ahead_of_one_that_has_had_its_turn(store):
    new_job(store, 2)
    for _ in range(2):
        store.tasks.save(store.tasks.claim("a"), "queued", 1.0, None)
    assert new_job(store, 1) == store.tasks.claim("a").job_id


def test_a_task_that_keeps_killing_its_worker_is_given_up(store):
    job_id = new_job(store, 1)
    for _ in range(MOST_FAILURES):
        assert store.tasks.claim("a").position == 0
        store.tasks.expire_leases("a")
    assert Runner(store).run_next_slice()
    job = store.jobs.get("w", job_id)
    assert (job["status"], "worker died in each of 5 attempts" in job["error"]) == ("failed", True)


def test_a_thread_that_keeps_crashing_leaves_the_others_result(store, monkeypatch):
    job_id, start, attempts = new_job(store, 3), SearchPlan.start, []

    def crash_thread_one(plan, position, *rest):
        attempts.append(position)
        return 1 / 0 if position == 1 else start(plan, position, *rest)

    monkeypatch.setattr(SearchPlan, "start", crash_thread_one)
    runner = Runner(store)
    while runner.run_next_slice():
        pass
    job = store.jobs.get("w", job_id)
    assert (job["status"], attempts.count(1)) == ("succeeded", MOST_FAILURES)
    assert job["notes"] == ["Thread 1 was given up: ZeroDivisionError: division by zero (in each of 5 attempts)"]


def test_rows_come_back_across_chunks_and_columns_load_only_when_used(store, monkeypatch):
    monkeypatch.setattr(datasets, "CHUNK_CELLS", 64)
    frame = pl.DataFrame(TABLE)
    dataset = store.datasets.create("w", None, Sheet.of(frame, []))
    for start, count in ((0, 200), (60, 70), (128, 64), (199, 5), (200, 5)):
        assert store.datasets.rows(dataset, start, count).equals(frame.slice(start, count))
    table = store.datasets.table("w", dataset["id"])
    table.numbers("y")
    store.datasets.delete("w", dataset["id"])
    assert table.numbers("y").tolist() == TABLE["y"].tolist()
    with pytest.raises(NotFoundError):
        table.numbers("x0")


def test_many_short_columns_of_every_type_come_back_as_they_were(store, monkeypatch):
    monkeypatch.setattr(datasets, "CHUNK_CELLS", 9 * 130)
    types = [pl.Float64, pl.Int64, pl.String, pl.Date, pl.Datetime("us", "UTC"), pl.Categorical]
    cells = pl.Series([None if cell % 7 == 0 else cell for cell in range(9 * 150)])
    frame = pl.DataFrame(
        {
            f"c{index}": cells.slice(9 * index, 9).cast(pl.String if kind == pl.Categorical else kind).cast(kind)
            for index, kind in enumerate(types * 25)
        }
    )
    dataset = store.datasets.create("w", None, Sheet.of(frame, []))
    for start, count in ((0, 9), (2, 3), (1, 20), (9, 5), (3, 0)):
        rows = store.datasets.rows(dataset, start, count)
        assert (rows.schema, rows.rows()) == (frame.schema, frame.slice(start, count).rows())
    assert store.datasets.table("w", dataset["id"]).series("c121").equals(frame["c121"])


def test_packed_text_is_stored_as_plain_text(store, monkeypatch):
    monkeypatch.setattr(datasets, "CHUNK_CELLS", 2)
    labels = pl.Series(["chr2", "chr10", None])
    sheet = Sheet(3, {"packed": EncodedText(labels.clone), "declared": labels.cast(pl.Categorical).clone})
    rows = store.datasets.rows(store.datasets.create("w", None, sheet), 0, 3)
    assert (rows.dtypes, rows["packed"].to_list()) == ([pl.String, pl.Categorical], labels.to_list())


def test_a_failed_upload_leaves_nothing(store, monkeypatch):
    monkeypatch.setattr(datasets, "_BYTES_PER_COMMIT", 1)
    monkeypatch.setattr(datasets, "CHUNK_CELLS", 2)
    with pytest.raises(ZeroDivisionError):
        store.datasets.create("w", None, Sheet(3, {"a": lambda: pl.Series([1, 2, 3]), "b": lambda: 1 / 0}))
    with store.database.read() as connection:
        assert [connection.execute(table.select()).all() for table in (tables.datasets, tables.dataset_chunks)] == [
            [],
            [],
        ]
