"""Writes a reply in the format that was asked for, a frame at a time."""

import json
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import IO, Any, NamedTuple

import polars as pl
from polars.io.plugins import register_io_source

from asaem.genomics.big_wig import write_big_wig
from asaem.tables.writing import csv_pieces, json_pieces, tab_separated_pieces


class Format(StrEnum):
    """Each is its media type. Its name in lower case is the ending of such a file."""

    CSV = "text/csv"
    PARQUET = "application/vnd.apache.parquet"
    JSON = "application/json"
    BED = "text/x-bed"
    BEDGRAPH = "text/x-bedgraph"
    BIGWIG = "application/x-bigwig"


TABLE_FORMATS = Format.JSON, Format.CSV, Format.PARQUET
Frames = Callable[[], Iterator[pl.DataFrame]]  # at least one, and the same on each call


class Reply(NamedTuple):
    fields: dict[str, Any]
    n_cells: int
    frames: Frames

    @classmethod
    def of(cls, frame: pl.DataFrame, fields: dict[str, Any]) -> "Reply":
        return cls(fields, frame.height * frame.width, lambda: iter([frame]))


def write_reply(
    reply: Reply, form: Format, file: IO[bytes], scratch: Path | None = None, sizes: Mapping[str, int] | None = None
) -> None:
    """`sizes` are the chromosomes', for a bigWig."""
    if form == Format.JSON:
        file.writelines(json_pieces(reply.frames, reply.fields))
    elif form == Format.PARQUET:
        _write_parquet(reply, file)
    elif form == Format.BIGWIG:
        with tempfile.TemporaryFile(dir=scratch) as track:  # it is not written in order
            write_big_wig(reply.frames, track, scratch, sizes)
            track.seek(0)
            shutil.copyfileobj(track, file)
    else:
        for index, frame in enumerate(reply.frames()):
            is_csv = form == Format.CSV
            file.writelines(csv_pieces(frame, has_header=index == 0) if is_csv else tab_separated_pieces(frame))


def _write_parquet(reply: Reply, file: IO[bytes]) -> None:
    schema = next(reply.frames()).schema
    with _ErrorRelay(file).own_errors() as relay:
        source = register_io_source(lambda *_: relay.frames(reply.frames), schema=schema)
        source.sink_parquet(relay, compression_level=1, metadata={"asaem": json.dumps(reply.fields)})  # type: ignore[call-overload]


class _ErrorRelay:
    """Polars turns our errors into its own, which would hide a full disk or a cancelled job."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._errors: list[Exception] = []

    @contextmanager
    def own_errors(self) -> Iterator["_ErrorRelay"]:
        try:
            yield self
        finally:
            if self._errors:
                raise self._errors[0] from None

    def frames(self, frames: Frames) -> Iterator[pl.DataFrame]:
        with self._noting():
            yield from frames()

    def write(self, data: bytes) -> int:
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
