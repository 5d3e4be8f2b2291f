"""The bytes of a job that answers a request, stored in chunks: the request, each task's piece, and the reply."""

from collections.abc import Iterator

import sqlalchemy as sa

from asaem_store.database import DB_NOW, Repository
from asaem_store.errors import GoneError
from asaem_store.tables import job_chunks, jobs, tasks
from asaem_store.tasks import FINISHER, Claim, update_leased

REQUEST, REPLY = -2, FINISHER  # positions beside those of the tasks
CHUNK_BYTES = 4 * 2**20
_CHUNKS = job_chunks.c
_KEY = (_CHUNKS.job_id, _CHUNKS.position, _CHUNKS.chunk_index)


class JobChunks(Repository):
    def put(self, claim: Claim, index: int, data: bytes) -> None:
        """Store a chunk at the claim's position. It replaces what an earlier attempt left."""
        with self._database.write() as connection:
            update_leased(connection, claim, progress=tasks.c.progress)
            connection.execute(job_chunks.delete().where(*_chunk(claim.job_id, claim.position, index)))
            connection.execute(job_chunks.insert().values(chunk_row(claim.job_id, claim.position, index, data)))

    def read(self, job_id: str, position: int, count: int) -> Iterator[bytes]:
        """One chunk at a time, with no connection held between them."""
        for index in range(count):
            data = self._database.scalar(sa.select(_CHUNKS.data).where(*_chunk(job_id, position, index)))
            if data is None:
                raise GoneError("The result has been deleted. Send the request again.")
            yield data

    def discard(self, kept_seconds: float) -> None:
        """Delete the chunks of jobs that have ended, except recent replies. A few at a time, so others can write."""
        is_recent = (jobs.c.status == "succeeded") & (jobs.c.finished_at > DB_NOW - kept_seconds)
        is_spent = jobs.c.finished_at.is_not(None), ~((_CHUNKS.position == REPLY) & is_recent)
        spent = self._database.rows(sa.select(*_KEY).join(jobs).where(*is_spent).order_by(*_KEY))
        for start in range(0, len(spent), 8):
            chosen = sa.or_(*(sa.and_(*_chunk(*key)) for key in spent[start : start + 8]))
            with self._database.deleting() as connection:
                connection.execute(job_chunks.delete().where(chosen))


def chunk_row(job_id: str, position: int, index: int, data: bytes) -> dict[str, object]:
    return {"job_id": job_id, "position": position, "chunk_index": index, "data": data}


def _chunk(job_id: str, position: int, index: int) -> tuple[sa.ColumnElement[bool], ...]:
    return _CHUNKS.job_id == job_id, _CHUNKS.position == position, _CHUNKS.chunk_index == index
