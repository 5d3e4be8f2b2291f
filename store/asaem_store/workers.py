"""Which worker processes are alive."""

import sqlalchemy as sa

from asaem_store.database import Database, Now
from asaem_store.tables import workers

BEAT_SECONDS = 4.0
_LIVE_SECONDS = 3 * BEAT_SECONDS


class Workers:
    def __init__(self, database: Database) -> None:
        self._database = database

    def beat(self, worker_id: str) -> None:
        with self._database.write() as connection:
            if not connection.execute(workers.update().where(workers.c.id == worker_id).values(seen_at=Now())).rowcount:
                connection.execute(workers.delete().where(workers.c.seen_at < Now() - 100 * _LIVE_SECONDS))
                connection.execute(workers.insert().values(id=worker_id, seen_at=Now()))

    def leave(self, worker_id: str) -> None:
        with self._database.write() as connection:
            connection.execute(workers.delete().where(workers.c.id == worker_id))

    def count_live(self) -> int:
        with self._database.read() as connection:
            return connection.scalar(sa.select(sa.func.count()).where(workers.c.seen_at > Now() - _LIVE_SECONDS)) or 0
