"""A table that is loaded one column at a time, so that a long file never has to fit in memory."""

import io
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import polars as pl

from asaem.errors import InputError
from asaem.reading.chunking import EncodedText, Loader, Pieces, banded, is_long, sliced
from asaem.tables.file_rows import FileRows, Runs
from asaem.tables.stacking import frame_of

_LONGEST_NAME = 500


@dataclass
class Sheet:
    n_rows: int
    columns: dict[str, Loader]
    notes: list[str] = field(default_factory=list)
    name: str | None = None
    file_rows: FileRows = field(default_factory=FileRows)

    @classmethod
    def of(cls, frame: pl.DataFrame, notes: list[str]) -> "Sheet":
        return cls(frame.height, {series.name: series.clone for series in frame}, notes)

    @classmethod
    def from_pieces(cls, n_rows: int, names: Iterable[str], pieces: Callable[[int], Iterator[pl.Series]]) -> "Sheet":
        """`pieces` yields the consecutive parts of the column at a position."""
        return cls(n_rows, {name: Pieces(partial(pieces, index)) for index, name in enumerate(names)})

    def require_rows(self) -> "Sheet":
        if self.n_rows == 0 or not self.columns:
            raise InputError("The table has no rows of data.")
        return self

    def is_encoded(self, name: str) -> bool:
        """Whether the column is plain text that comes as Categorical, to save memory."""
        return isinstance(self.columns[name], EncodedText)

    def column(self, name: str) -> pl.Series:
        column = self.columns[name]()
        return column.cast(pl.String) if self.is_encoded(name) else column

    def rearranged(self, rows: pl.Series) -> "Sheet":
        """Returns a sheet of these rows, in this order."""
        reads = list(self.columns.values())
        if is_long(self.n_rows):
            steps = list(map(_compressed, sliced(rows)))
            picked: list[Loader] = [Pieces(partial(_gathered, read, steps)) for read in reads]
        else:
            picked = banded(len(reads), self.n_rows, partial(_gathered_band, reads, rows))
        pairs = zip(self.columns, picked, strict=True)
        columns = {name: EncodedText(read) if self.is_encoded(name) else read for name, read in pairs}
        sources = Runs()
        for piece in sliced(rows):
            sources.extend(piece.to_numpy())
        return Sheet(len(rows), columns, self.notes, file_rows=self.file_rows.moved(sources))

    def with_columns(self, columns: dict[str, Loader]) -> "Sheet":
        """Returns a sheet of the same rows, with only these columns."""
        return replace(self, columns=columns)


def require_name(name: str, is_taken: bool) -> None:
    if is_taken:
        raise InputError(f"Two columns are named {name[:100]!r}. Rename one.", column=name[:100])
    if len(name) > _LONGEST_NAME:
        message = f"A column's name, {name[:60]!r}..., is longer than {_LONGEST_NAME} characters. Is this a table?"
        raise InputError(message)


def _gathered_band(reads: list[Loader], rows: pl.Series, band: range) -> list[pl.Series]:
    return frame_of([reads[index]() for index in band])[rows].get_columns()


def _compressed(rows: pl.Series) -> bytes:
    """The steps from row to row are nearly all alike, so a genome's order takes next to no memory."""
    buffer, steps = io.BytesIO(), np.diff(rows.cast(pl.Int64).to_numpy(), prepend=0)
    pl.DataFrame({"step": steps}).write_parquet(buffer, compression="lz4", statistics=False)
    return buffer.getvalue()


def _gathered(read: Loader, steps: list[bytes]) -> Iterator[pl.Series]:
    column = read().rechunk()  # which each gather would otherwise do again
    for piece in steps:
        yield column.gather(pl.read_parquet(piece).to_series().cum_sum())
