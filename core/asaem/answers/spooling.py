"""Spools the pieces of an answer to files or a database, so that only one portion is ever in memory."""

import io
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from asaem.answers.formats import Reply
from asaem.answers.question import Question
from asaem.halting import report_progress

_CELLS_PER_CHUNK = 500_000


class SpooledPiece(NamedTuple):
    fields: dict[str, Any]
    n_cells: int
    n_chunks: int


def spool(question: Question[Any], rows: range, put: Callable[[int, bytes], object]) -> SpooledPiece:
    piece = question.piece(rows)
    frame = piece.frame()
    height = max(_CELLS_PER_CHUNK // frame.width, 1)
    starts = range(0, max(frame.height, 1), height)
    for index, start in enumerate(starts):
        report_progress(1.0)
        frame.slice(start, height).write_parquet(buffer := io.BytesIO(), compression="lz4", statistics=False)
        put(index, buffer.getvalue())
    return SpooledPiece(piece.fields, frame.height * frame.width, len(starts))


def merge_spooled(
    question: Question[Any],
    spans: Sequence[range],
    spooled: Sequence[SpooledPiece],
    chunks_of: Callable[[int], Iterable[bytes]],
) -> Reply:
    def frames_of(index: int) -> Iterator[pl.DataFrame]:
        return (pl.read_parquet(io.BytesIO(chunk)) for chunk in chunks_of(index))

    return question.merge(spans, [one.fields for one in spooled], sum(one.n_cells for one in spooled), frames_of)


@contextmanager
def answered_here(question: Question[Any], scratch: Path | None = None) -> Iterator[Reply]:
    """One portion after another. The reply can be read until exit."""
    if len(spans := question.split()) == 1:
        yield question.reply()
        return
    with tempfile.TemporaryDirectory(prefix="asaem-", dir=scratch) as name:
        folder = Path(name)

        def put_away(index: int) -> SpooledPiece:
            return spool(question, spans[index], lambda chunk, data: (folder / f"{index}-{chunk}").write_bytes(data))

        def chunks_of(index: int) -> Iterator[bytes]:
            return ((folder / f"{index}-{chunk}").read_bytes() for chunk in range(spooled[index].n_chunks))

        spooled = list(map(put_away, range(len(spans))))
        yield merge_spooled(question, spans, spooled, chunks_of)
