"""A table read one column at a time, so that a long file never has to fit in memory."""

import io
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import polars as pl

from asaem.reading.lazy import Pieces, Read, banded, bands, by_type, is_long, sliced, stacked, unstacked
from asaem.reading.packing import Packed


@dataclass
class Sheet:
    n_rows: int
    columns: dict[str, Read]
    notes: list[str] = field(default_factory=list)
    name: str | None = None

    @classmethod
    def of(cls, frame: pl.DataFrame, notes: list[str]) -> "Sheet":
        return cls(frame.height, {series.name: series.clone for series in frame}, notes)

    def is_packed(self, name: str) -> bool:
        """Whether the column is plain text that comes as Categorical, to save memory."""
        return isinstance(self.columns[name], Packed)

    def unpacked(self, name: str) -> pl.Series:
        column = self.columns[name]()
        return column.cast(pl.String) if self.is_packed(name) else column

    def rearranged(self, rows: pl.Series) -> "Sheet":
        reads = list(self.columns.values())
        if is_long(self.n_rows):
            steps = list(map(_compressed, sliced(rows)))
            picked: list[Read] = [Pieces(partial(_gathered, read, steps)) for read in reads]
        else:
            picked = banded(bands(len(reads), self.n_rows), partial(_gathered_together, reads, rows))
        picked = [Packed(new) if isinstance(old, Packed) else new for old, new in zip(reads, picked, strict=True)]
        return Sheet(len(rows), dict(zip(self.columns, picked, strict=True)), self.notes)


def _gathered_together(reads: list[Read], rows: pl.Series, band: range) -> list[pl.Series]:
    columns = {index: reads[index]() for index in band}
    for places in by_type(columns).values():
        stack = stacked([columns[place] for place in places])
        cells = np.add.outer(np.arange(len(places)) * (len(stack) // len(places)), rows.cast(pl.Int64).to_numpy())
        columns |= zip(places, unstacked(stack.gather(cells.ravel()), len(places)), strict=True)
    return list(columns.values())


def _compressed(rows: pl.Series) -> bytes:
    """The steps from row to row are nearly all alike, so a genome's order takes next to no memory."""
    buffer, steps = io.BytesIO(), np.diff(rows.cast(pl.Int64).to_numpy(), prepend=0)
    pl.DataFrame({"step": steps}).write_parquet(buffer, compression="lz4", statistics=False)
    return buffer.getvalue()


def _gathered(read: Read, steps: list[bytes]) -> Iterator[pl.Series]:
    column = read().rechunk()  # which each gather would otherwise do again
    for piece in steps:
        yield column.gather(pl.read_parquet(piece).to_series().cum_sum())
