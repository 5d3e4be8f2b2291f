"""Connections and transactions that behave alike on SQLite and PostgreSQL."""

import json
import re
import secrets
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.functions import FunctionElement

from asaem_migrations import upgrade
from asaem_store.errors import NotFoundError
from asaem_store.sqlite_space import SqliteSpace

MIGRATION_LOCK, ADMISSION_LOCK = 0x61736165_0001, 0x61736165_0002
_BUSY_SECONDS = 20
# A paused process must not hold its row locks for longer than its lease. Nothing may be set for longer than a
# transaction: behind PgBouncer the next one runs in another session, and this session serves someone else.
_BEGIN_POSTGRESQL = "BEGIN; SET LOCAL idle_in_transaction_session_timeout = '15s'"
_MOST_PAGE_BYTES = 4 * 2**20
_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}")


class _CurrentTime(FunctionElement[float]):
    """The database's clock, so that the workers' own need not agree."""

    type = sa.Double()
    inherit_cache = True


@compiles(_CurrentTime, "sqlite")
def _sqlite_now(*_: Any, **__: Any) -> str:
    return "((julianday('now') - 2440587.5) * 86400.0)"


@compiles(_CurrentTime, "postgresql")
def _postgresql_now(*_: Any, **__: Any) -> str:
    return "date_part('epoch', statement_timestamp())"


DB_NOW = _CurrentTime()  # in seconds since 1970


class Database:
    def __init__(self, url: str) -> None:
        address = sa.make_url(re.sub(r"^postgres(ql)?://", "postgresql+psycopg://", url))
        self.is_sqlite = address.get_backend_name() == "sqlite"
        self.engine = sa.create_engine(
            address,
            connect_args={"timeout": _BUSY_SECONDS} if self.is_sqlite else _postgresql_arguments(address),
            json_serializer=partial(json.dumps, allow_nan=False, separators=(",", ":")),
            pool_pre_ping=not self.is_sqlite,
            pool_size=10,
            max_overflow=40 if self.is_sqlite else 10,
            hide_parameters=True,
        )
        # A read needs no transaction, whose BEGIN and ROLLBACK would each cost a round trip. A write begins its own.
        self._bare = self.engine if self.is_sqlite else self.engine.execution_options(isolation_level="AUTOCOMMIT")
        self._space = SqliteSpace(Path(address.database or "")) if self.is_sqlite else None
        if self._space is not None:
            sa.event.listen(self.engine, "connect", partial(_open_sqlite, self._space))

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        """Each statement sees what was committed when it began."""
        with self._bare.connect() as connection:
            yield connection

    @contextmanager
    def write(self, lock: int | None = None) -> Iterator[sa.Connection]:
        """A transaction. On SQLite it locks out other writers; on PostgreSQL, those that name the same `lock`."""
        with self._bare.begin() as connection:
            connection.exec_driver_sql("BEGIN IMMEDIATE" if self.is_sqlite else _BEGIN_POSTGRESQL)
            if self._space is not None:
                self._space.keep_reserve()
            elif lock is not None:
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(lock)))
            yield connection

    @contextmanager
    def deleting(self, lock: int | None = None) -> Iterator[sa.Connection]:
        """A `write` for a large delete. On SQLite it works on a full disk, and the file then shrinks."""
        if self._space is None:
            with self.write(lock) as connection:
                yield connection
            return
        with self._space.reclaiming(), self.write(lock) as connection:
            changes = sa.select(sa.func.total_changes())
            before = connection.scalar(changes)
            yield connection
            if connection.scalar(changes) != before:
                self._space.release_reserve()  # at the last moment, so that the commit gets the room

    def migrate(self) -> None:
        with self.write(MIGRATION_LOCK) as connection:
            upgrade(connection)
        if self._space is not None:
            self._space.prepare()

    def scalar(self, query: sa.Select[Any]) -> Any:
        """The first value that the query reads, or None."""
        with self.read() as connection:
            return connection.scalar(query)

    def rows(self, query: sa.Executable) -> Sequence[sa.Row[*tuple[Any, ...]]]:
        with self.read() as connection:
            return connection.execute(query).all()

    def records(self, query: sa.Executable) -> list[dict[str, Any]]:
        return [row._asdict() for row in self.rows(query)]

    def execute(self, statement: sa.UpdateBase) -> int:
        """Run one statement as a transaction. Returns the number of rows that it changed."""
        with self.write() as connection:
            return connection.execute(statement).rowcount

    def page(
        self,
        query: sa.Select[*tuple[Any, ...]],
        key: sa.Column[str],
        bulk: sa.Column[Any],
        size: int,
        before: str | None,
    ) -> tuple[list[dict[str, Any]], int]:
        """The records of a page and one more, newest first, and the page's size.

        The size is less than `size` where the values of the column `bulk` are long.
        """
        lengths = query.with_only_columns(sa.func.length(sa.cast(bulk, sa.Text)))
        totals = accumulate(length for (length,) in self.rows(newest_first(lengths, key, size, before)))
        size = next((max(count, 1) for count, total in enumerate(totals) if total > _MOST_PAGE_BYTES), size)
        return self.records(newest_first(query, key, size + 1, before)), size

    def close(self) -> None:
        self.engine.dispose()


class Repository:
    """The queries of one kind of stored thing."""

    def __init__(self, database: Database) -> None:
        self._database = database


def new_id(prefix: str) -> str:
    """Ids sort by the time that they were made."""
    return f"{prefix}_{time.time_ns() // 1000:013x}{secrets.token_hex(6)}"


def is_id(name: str) -> bool:
    return _ID.fullmatch(name) is not None


def checked_id(kind: str, name: str) -> str:
    """What cannot be an id is not sent to the database, which refuses some characters outright."""
    if not is_id(name):
        raise NotFoundError(kind, name)
    return name


def id_with_key(connection: sa.Connection, table: sa.Table, workspace: str, key: str | None) -> str | None:
    """The id of the job or batch that has this idempotency key."""
    query = sa.select(table.c.id).where(table.c.workspace == workspace, table.c.idempotency_key == key)
    return None if key is None else connection.scalar(query)


def newest_first(query: sa.Select[Any], key: sa.Column[str], size: int, before: str | None) -> sa.Select[Any]:
    return (query if before is None else query.where(key < before)).order_by(key.desc()).limit(size)


def is_disk_full(error: BaseException) -> bool:
    cause = getattr(error, "orig", error)
    return (
        getattr(cause, "sqlstate", None) == "53100"
        or getattr(cause, "sqlite_errorname", None) in ("SQLITE_FULL", "SQLITE_IOERR_WRITE", "SQLITE_IOERR_SHMSIZE")
        or getattr(cause, "errno", None) in (27, 28, 122)  # EFBIG, ENOSPC, EDQUOT
    )


def is_unavailable(error: BaseException) -> bool:
    """The database is down, unreachable or busy, and the same call may work later."""
    lost = isinstance(error, sa.exc.DBAPIError) and error.connection_invalidated
    return lost or isinstance(error, sa.exc.OperationalError | sa.exc.InterfaceError | sa.exc.TimeoutError)


def _postgresql_arguments(address: sa.URL) -> dict[str, int | None]:
    usual = {"connect_timeout": 3, "keepalives_idle": 10, "keepalives_interval": 5, "tcp_user_timeout": 30_000}
    unprepared = {"prepare_threshold": None}  # a prepared statement belongs to one session, which PgBouncer swaps
    return {name: value for name, value in usual.items() if name not in address.query} | unprepared


def _open_sqlite(space: SqliteSpace, connection: sqlite3.Connection, _: Any) -> None:
    try:
        _configure_sqlite(connection)
    except sqlite3.OperationalError as error:
        if not is_disk_full(error):
            raise
        space.release_reserve()  # even reading needs a little room, for the log's index
        _configure_sqlite(connection)


def _configure_sqlite(connection: sqlite3.Connection) -> None:
    connection.isolation_level = None  # `Database.write` begins transactions itself
    deadline = time.monotonic() + _BUSY_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            break
        except sqlite3.OperationalError as error:  # this one pragma does not wait for another process's lock
            if error.sqlite_errorname != "SQLITE_BUSY" or time.monotonic() > deadline:
                raise
            time.sleep(0.05)
    for pragma in ("foreign_keys = ON", "synchronous = FULL", "journal_size_limit = 67108864"):
        connection.execute(f"PRAGMA {pragma}")
    # A delete must need little disk, and none before its commit. Debian's build would write zeros over all of it.
    for pragma in ("secure_delete = FAST", "temp_store = MEMORY", "cache_spill = 15000"):
        connection.execute(f"PRAGMA {pragma}")
