"""A job that answers a request to a model: a task for each portion of the rows, then one that writes the reply."""

import io
import json
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

from asaem import SearchError
from asaem.answers import FittedModel, Format, Question, RowsRequest, SpooledPiece, merge_spooled, spool, write_reply
from asaem.arrays import Ints
from asaem.datasets import Limits
from asaem.errors import TooLargeError
from asaem.halting import Halted, listening
from asaem.jobs import Checkpoint, EndedTask, Outcome, Plan, Task
from asaem.questions import QUESTIONS
from asaem.tables import Table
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
    store: Store, workspace: str, model: FittedModel, name: str, body: RowsRequest, form: Format, limits: Limits
) -> Question[Any]:
    return QUESTIONS[name].from_request(model, requested_rows(store, workspace, body, limits), body, form)


def requested_rows(store: Store, workspace: str, body: RowsRequest, limits: Limits) -> Table | None:
    if body.dataset_id is not None:
        return store.datasets.table(workspace, body.dataset_id)
    return body.data.to_table(limits) if body.data else None


class AnswerPlan(Plan):
    """Made for each claim, since its chunks are written under that lease."""

    slice_seconds = 1.0

    def __init__(self, store: Store, claim: Claim) -> None:
        self._store, self._claim, self._stored = store, claim, StoredQuestion(**claim.request)
        self._format = Format(self._stored.format)
        self._spans = [range(*bounds) for bounds in self._stored.portions]
        self.n_tasks, self.notes = len(self._spans), list[str]()
        sent = zlib.decompress(b"".join(store.chunks.read(claim.job_id, REQUEST, 1)))
        body = QUESTIONS[claim.kind].request_type().parse(json.loads(sent))
        model = FittedModel(store.models.document(claim.workspace, self._stored.model))
        self._question = make_question(store, claim.workspace, model, claim.kind, body, self._format, _CHECKED)

    def start(self, position: int, checkpoint: bytes | None, halt: Ints) -> Task:
        return _PortionTask(self._question, self._spans[position], _ChunkFile(self._store, self._claim, halt))

    def finish(self, tasks: Sequence[EndedTask], halt: Ints) -> Outcome:
        if any(task.status != "succeeded" for task in tasks):
            raise SearchError("The job was stopped before all of its rows were done.")
        job_id, chunks = self._claim.job_id, self._store.chunks
        spooled = [SpooledPiece(*json.loads(task.checkpoint or b"")) for task in tasks]
        reply = merge_spooled(
            self._question, self._spans, spooled, lambda index: chunks.read(job_id, index, spooled[index].n_chunks)
        )
        if reply.n_cells > self._stored.most_cells:
            raise TooLargeError(f"The reply has more than {self._stored.most_cells:,} cells. Ask for CSV or Parquet.")
        file = _ChunkFile(self._store, self._claim, halt)
        reply = reply._replace(fields={"model_id": self._stored.model} | reply.fields)
        with io.BufferedWriter(file, CHUNK_BYTES) as buffered:
            write_reply(reply, self._format, buffered)
        written = StoredReply({} if self._format == Format.JSON else reply.fields, file.n_chunks, file.n_bytes)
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

    def __init__(self, question: Question[Any], rows: range, file: _ChunkFile) -> None:
        self._question, self._rows, self._file = question, rows, file
        self._spooled: SpooledPiece | None = None
        self.progress = 0.0

    @property
    def finished(self) -> bool:
        return self._spooled is not None

    def run(self, until: float) -> None:
        with listening(self._note):
            self._spooled = spool(self._question, self._rows, self._file.put)

    def checkpoint(self) -> Checkpoint:
        if self._spooled is None:
            raise Halted
        return Checkpoint(json.dumps(self._spooled).encode(), 1.0, None, False, [])

    def _note(self, share: float) -> None:
        self.progress = 0.9 * share
        if self._file.halt[0]:
            raise Halted
