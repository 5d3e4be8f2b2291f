"""Which worker processes are alive."""

import socket

import sqlalchemy as sa

from asaem_store.database import DB_NOW, Repository
from asaem_store.tables import workers

BEAT_SECONDS = 4.0
_LIVE_SECONDS = 3 * BEAT_SECONDS


def host_prefix() -> str:
    return f"{socket.gethostname()}:"


def worker_id(pid: int) -> str:
    return f"{host_prefix()}{pid}"


class Workers(Repository):
    def beat(self, worker_id: str, is_compiling: bool = False) -> None:
        values = {"seen_at": DB_NOW, "is_compiling": is_compiling}
        with self._database.write() as connection:
            if not connection.execute(workers.update().where(workers.c.id == worker_id).values(**values)).rowcount:
                connection.execute(workers.delete().where(workers.c.seen_at < DB_NOW - 100 * _LIVE_SECONDS))
                connection.execute(workers.insert().values(id=worker_id, **values))

    def leave(self, worker_id: str) -> None:
        self._database.execute(workers.delete().where(workers.c.id == worker_id))

    def count_live(self, prefix: str = "") -> int:
        is_live = workers.c.seen_at > DB_NOW - _LIVE_SECONDS, workers.c.id.startswith(prefix, autoescape=True)
        return self._database.scalar(sa.select(sa.func.count()).where(*is_live)) or 0

    def are_compiling(self) -> bool:
        """Whether any live worker is compiling kernels."""
        query = sa.select(workers.c.id).where(workers.c.seen_at > DB_NOW - _LIVE_SECONDS, workers.c.is_compiling)
        return self._database.scalar(query.limit(1)) is not None
