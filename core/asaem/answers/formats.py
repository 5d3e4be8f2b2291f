"""Writes a reply in the format that was asked for, a frame at a time."""

import json
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import polars as pl
from polars.io.plugins import register_io_source

from asaem.genomics.big_wig import write_big_wig
from asaem.tables.writing import csv_pieces, json_pieces, tab_separated_pieces

JSON, CSV, PARQUET = "application/json", "text/csv", "application/vnd.apache.parquet"
BED, BED_GRAPH, BIG_WIG = "text/x-bed", "text/x-bedgraph", "application/x-bigwig"
TRACKS = BED, BED_GRAPH, BIG_WIG

Frames = Callable[[], Iterator[pl.DataFrame]]  # at least one, and the same on each call


class Reply(NamedTuple):
    fields: dict[str, Any]
    n_cells: int
    frames: Frames

    @classmethod
    def of(cls, frame: pl.DataFrame, fields: dict[str, Any]) -> "Reply":
        return cls(fields, frame.height * frame.width, lambda: iter([frame]))


def write_reply(
    reply: Reply, form: str, file: IO[bytes], scratch: Path | None = None, sizes: Mapping[str, int] | None = None
) -> None:
    """`sizes` are the chromosomes', for a bigWig."""
    if form == JSON:
        file.writelines(json_pieces(reply.frames, reply.fields))
    elif form == PARQUET:
        _write_parquet(reply, file)
    elif form == BIG_WIG:
        with tempfile.TemporaryDirectory(prefix="asaem-", dir=scratch) as folder:
            with _Crossing().own_errors() as crossing:
                write_big_wig(lambda: crossing.frames(reply.frames), path := Path(folder) / "track.bw", sizes)
            with path.open("rb") as written:
                shutil.copyfileobj(written, file)
    else:
        for index, frame in enumerate(reply.frames()):
            file.writelines(csv_pieces(frame, has_header=index == 0) if form == CSV else tab_separated_pieces(frame))


def _write_parquet(reply: Reply, file: IO[bytes]) -> None:
    schema = next(reply.frames()).schema
    with _Crossing(file).own_errors() as crossing:
        source = register_io_source(lambda *_: crossing.frames(reply.frames), schema=schema)
        source.sink_parquet(crossing, compression_level=1, metadata={"asaem": json.dumps(reply.fields)})  # type: ignore[call-overload]


class _Crossing:
    """Compiled writers turn our errors into theirs, which would hide a full disk or a cancelled job."""

    def __init__(self, file: IO[bytes] | None = None) -> None:
        self._file = file
        self._errors: list[Exception] = []

    @contextmanager
    def own_errors(self) -> Iterator["_Crossing"]:
        try:
            yield self
        finally:
            if self._errors:
                raise self._errors[0] from None

    def frames(self, frames: Frames) -> Iterator[pl.DataFrame]:
        with self._noting():
            yield from frames()

    def write(self, data: bytes) -> int:
        assert self._file is not None
        with self._noting():
            return self._file.write(data)

    def flush(self) -> None:
        pass

    @contextmanager
    def _noting(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._errors.append(error)
            raise
