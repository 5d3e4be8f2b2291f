"""Through PgBouncer in transaction mode, where each transaction may run in another session."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa

from asaem_store.database import ADMISSION_LOCK
from asaem_store.store import Store
from tests.support.proxies import pgbouncer
from tests.support.servers import fresh_database

TIMEOUT = sa.text("SHOW idle_in_transaction_session_timeout")


@pytest.fixture(scope="module")
def stores(postgres_url):
    """More instances than sessions, which have migrated all at once."""
    with fresh_database(postgres_url) as direct, pgbouncer(direct, pool_size=2) as url, contextlib.ExitStack() as stack:
        stores = [Store(url) for _ in range(4)]
        for store in stores:
            stack.callback(store.database.close)
        with ThreadPoolExecutor() as pool:
            list(pool.map(lambda store: store.database.migrate(), stores))
        yield stores


def test_repeated_statements_work(stores):
    """psycopg would prepare a statement at its sixth use."""

    def work(store):
        for _ in range(12):
            store.keys.create("w", "read", "")
            store.keys.any_exist()

    with ThreadPoolExecutor() as pool:
        list(pool.map(work, stores))
    assert len(stores[0].keys.all()) == 48


def test_a_write_has_its_timeout_and_leaves_nothing_in_the_session(stores):
    database = stores[0].database
    for _ in range(4):
        with database.write(ADMISSION_LOCK) as connection:
            assert connection.scalar(TIMEOUT) == "15s"
    for _ in range(4):
        with database.read() as connection:
            assert connection.scalar(TIMEOUT) == "0"


def test_a_write_that_fails_is_undone(stores):
    with contextlib.suppress(ZeroDivisionError), stores[0].database.write() as connection:
        connection.exec_driver_sql("INSERT INTO workers VALUES ('undone', 1e12)")
        raise ZeroDivisionError
    assert stores[1].workers.count_live() == 0
