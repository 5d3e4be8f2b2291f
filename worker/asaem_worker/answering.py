"""A job that answers a request to a model: a task for each portion of the rows, then one that writes the reply."""

import io
import json
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

from asaem import Model, SearchError
from asaem.inner import (
    ACTIONS,
    JSON,
    Checkpoint,
    EndedTask,
    Halted,
    Ints,
    Limits,
    Outcome,
    Question,
    RowsRequest,
    Shelved,
    Table,
    Task,
    TooLargeError,
    from_shelves,
    listening,
    shelve,
    write_reply,
)
from asaem_store.job_chunks import CHUNK_BYTES, REQUEST
from asaem_store.store import Store
from asaem_store.tasks import Claim

_CHECKED = Limits(*[2**62] * len(Limits._fields))  # the API has held the request to its own


class StoredQuestion(NamedTuple):
    """Such a job's stored request. The body, which may be long, is in its chunks."""

    model: str
    format: str
    portions: list[tuple[int, int]]
    most_cells: int
    n_cells: int  # as expected


class StoredReply(NamedTuple):
    """Such a job's stored result."""

    fields: dict[str, Any]
    n_chunks: int
    n_bytes: int


def make_question(
    store: Store, workspace: str, model: Model, action: str, body: RowsRequest, form: str, limits: Limits
) -> Question:
    return Question(model, action, requested_rows(store, workspace, body, limits), body.options(), form)


def requested_rows(store: Store, workspace: str, body: RowsRequest, limits: Limits) -> Table | None:
    if body.dataset_id is not None:
        return store.datasets.table(workspace, body.dataset_id)
    return body.data.to_table(limits) if body.data else None


class AnswerPlan:
    """Made for each claim, since its chunks are written under that lease."""

    slice_seconds = 1.0

    def __init__(self, store: Store, claim: Claim) -> None:
        self._store, self._claim, self._asked = store, claim, StoredQuestion(**claim.request)
        self._spans = [range(*bounds) for bounds in self._asked.portions]
        self.n_tasks, self.notes = len(self._spans), list[str]()
        sent = zlib.decompress(b"".join(store.chunks.read(claim.job_id, REQUEST, 1)))
        body = ACTIONS[claim.kind].parse(json.loads(sent))
        model = Model(store.models.document(claim.workspace, self._asked.model))
        self._question = make_question(store, claim.workspace, model, claim.kind, body, self._asked.format, _CHECKED)

    def start(self, position: int, checkpoint: bytes | None, halt: Ints) -> Task:
        return _PortionTask(self._question, self._spans[position], _ChunkFile(self._store, self._claim, halt))

    def finish(self, tasks: Sequence[EndedTask], halt: Ints) -> Outcome:
        if any(task.status != "succeeded" for task in tasks):
            raise SearchError("The job was stopped before all of its rows were done.")
        job_id, chunks = self._claim.job_id, self._store.chunks
        shelved = [Shelved(*json.loads(task.checkpoint or b"")) for task in tasks]
        reply = from_shelves(
            self._question, self._spans, shelved, lambda index: chunks.read(job_id, index, shelved[index].n_chunks)
        )
        if reply.n_cells > self._asked.most_cells:
            raise TooLargeError(f"The reply has more than {self._asked.most_cells:,} cells. Ask for CSV or Parquet.")
        file = _ChunkFile(self._store, self._claim, halt)
        reply = reply._replace(fields={"model_id": self._asked.model} | reply.fields)
        with io.BufferedWriter(file, CHUNK_BYTES) as buffered:
            write_reply(reply, self._asked.format, buffered)
        written = StoredReply({} if self._asked.format == JSON else reply.fields, file.n_chunks, file.n_bytes)
        return Outcome(None, written._asdict(), None, reply.fields["notes"])


class _ChunkFile(io.RawIOBase):
    def __init__(self, store: Store, claim: Claim, halt: Ints) -> None:
        self._chunks, self._claim, self.halt = store.chunks, claim, halt
        self.n_chunks = self.n_bytes = 0

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self.put(self.n_chunks, chunk := bytes(data[:CHUNK_BYTES]))
        self.n_chunks, self.n_bytes = self.n_chunks + 1, self.n_bytes + len(chunk)
        return len(chunk)

    def put(self, index: int, data: bytes) -> None:
        if self.halt[0]:
            raise Halted
        self._chunks.put(self._claim, index, data)


class _PortionTask:
    """One step. If it is halted, it begins again."""

    halted = has_model = False

    def __init__(self, question: Question, rows: range, file: _ChunkFile) -> None:
        self._question, self._rows, self._file = question, rows, file
        self._shelved: Shelved | None = None
        self.progress = 0.0

    @property
    def finished(self) -> bool:
        return self._shelved is not None

    def run(self, until: float) -> None:
        with listening(self._note):
            self._shelved = shelve(self._question, self._rows, self._file.put)

    def checkpoint(self) -> Checkpoint:
        if self._shelved is None:
            raise Halted
        return Checkpoint(json.dumps(self._shelved).encode(), 1.0, None, False, [])

    def _note(self, share: float) -> None:
        self.progress = 0.9 * share
        if self._file.halt[0]:
            raise Halted
