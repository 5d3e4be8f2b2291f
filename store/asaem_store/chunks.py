"""The bytes of a job that answers a request: the request, each task's piece, and the reply. Each is a row of chunks."""

from collections.abc import Iterator

import sqlalchemy as sa

from asaem_store.database import Database, Now
from asaem_store.errors import GoneError
from asaem_store.tables import job_chunks, jobs, tasks
from asaem_store.tasks import FINISHER, Claim, hold

REQUEST, REPLY = -2, FINISHER  # positions beside those of the tasks
CHUNK_BYTES = 4 * 2**20
_CHUNKS = job_chunks.c
_KEY = (_CHUNKS.job_id, _CHUNKS.position, _CHUNKS.chunk_index)


class Chunks:
    def __init__(self, database: Database) -> None:
        self._database = database

    def put(self, claim: Claim, index: int, data: bytes) -> None:
        """At the claim's position, over what an earlier attempt left."""
        with self._database.write() as connection:
            hold(connection, claim, progress=tasks.c.progress)
            connection.execute(job_chunks.delete().where(*_chunk(claim.job_id, claim.position, index)))
            connection.execute(job_chunks.insert().values(chunk_row(claim.job_id, claim.position, index, data)))

    def read(self, job_id: str, position: int, count: int) -> Iterator[bytes]:
        """One chunk at a time, with no connection held between them."""
        for index in range(count):
            with self._database.read() as connection:
                data = connection.scalar(sa.select(_CHUNKS.data).where(*_chunk(job_id, position, index)))
            if data is None:
                raise GoneError("The result has been deleted. Send the request again.")
            yield data

    def discard(self, kept_seconds: float) -> None:
        """Those of jobs that have ended, but for replies younger than this. A few at a time, to let others write."""
        is_kept = (
            (_CHUNKS.position == REPLY) & (jobs.c.status == "succeeded") & (jobs.c.finished_at > Now() - kept_seconds)
        )
        query = sa.select(*_KEY).join(jobs).where(jobs.c.finished_at.is_not(None), ~is_kept).order_by(*_KEY)
        with self._database.read() as connection:
            spent = connection.execute(query).all()
        for start in range(0, len(spent), 8):
            with self._database.deleting() as connection:
                connection.execute(
                    job_chunks.delete().where(sa.or_(*(sa.and_(*_chunk(*key)) for key in spent[start : start + 8])))
                )


def chunk_row(job_id: str, position: int, index: int, data: bytes) -> dict[str, object]:
    return {"job_id": job_id, "position": position, "chunk_index": index, "data": data}


def _chunk(job_id: str, position: int, index: int) -> tuple[sa.ColumnElement[bool], ...]:
    return _CHUNKS.job_id == job_id, _CHUNKS.position == position, _CHUNKS.chunk_index == index
