"""Which worker processes are alive."""

import socket

import sqlalchemy as sa

from asaem_store.database import Database, Now
from asaem_store.tables import workers

BEAT_SECONDS = 4.0
_LIVE_SECONDS = 3 * BEAT_SECONDS


def host_prefix() -> str:
    return f"{socket.gethostname()}:"


def worker_id(pid: int) -> str:
    return f"{host_prefix()}{pid}"


class Workers:
    def __init__(self, database: Database) -> None:
        self._database = database

    def beat(self, worker_id: str, is_compiling: bool = False) -> None:
        values = {"seen_at": Now(), "is_compiling": is_compiling}
        with self._database.write() as connection:
            if not connection.execute(workers.update().where(workers.c.id == worker_id).values(**values)).rowcount:
                connection.execute(workers.delete().where(workers.c.seen_at < Now() - 100 * _LIVE_SECONDS))
                connection.execute(workers.insert().values(id=worker_id, **values))

    def leave(self, worker_id: str) -> None:
        with self._database.write() as connection:
            connection.execute(workers.delete().where(workers.c.id == worker_id))

    def count_live(self, prefix: str = "") -> int:
        is_live = workers.c.seen_at > Now() - _LIVE_SECONDS, workers.c.id.startswith(prefix, autoescape=True)
        with self._database.read() as connection:
            return connection.scalar(sa.select(sa.func.count()).where(*is_live)) or 0

    def are_compiling(self) -> bool:
        """Whether any is."""
        query = sa.select(workers.c.id).where(workers.c.seen_at > Now() - _LIVE_SECONDS, workers.c.is_compiling)
        with self._database.read() as connection:
            return connection.scalar(query.limit(1)) is not None
