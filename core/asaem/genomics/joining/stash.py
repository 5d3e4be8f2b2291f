"""Columns of whole numbers that wait on disk, and the numbers that stand for text in them."""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from asaem.reading.lazy import Pieces, Read, piecewise, spans
from asaem.reading.packing import Packed

NOT_GIVEN, EMPTY = 0, 1  # the codes of a label whose file lacks the column, and of an empty cell


class Stash:
    """Unlike a sheet's, any stretch of a column costs only its own rows to read."""

    def __init__(self, scratch: Path) -> None:
        self._folder = Path(tempfile.mkdtemp(dir=scratch))
        self._columns: dict[str, tuple[Path, np.dtype]] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    @property
    def n_rows(self) -> int:
        path, dtype = next(iter(self._columns.values()))
        return path.stat().st_size // dtype.itemsize

    def write(self, name: str, values: np.ndarray, start: int | None = None) -> None:
        """At the column's end, or over the rows from `start`."""
        path, dtype = self._columns.setdefault(name, (self._folder / str(len(self._columns)), values.dtype))
        with path.open("ab" if start is None else "r+b") as file:
            if start is not None:
                file.seek(start * dtype.itemsize)
            file.write(np.ascontiguousarray(values, dtype).data)  # `tofile` would hide that the disk is full

    def read(self, name: str, rows: slice) -> np.ndarray:
        path, dtype = self._columns[name]
        return np.fromfile(path, dtype, rows.stop - rows.start, offset=rows.start * dtype.itemsize)

    def search(self, name: str, values: np.ndarray) -> np.ndarray:
        """In a sorted column, the first row that has at least each value."""
        path, dtype = self._columns[name]
        return np.asarray(np.searchsorted(np.memmap(path, dtype, "r"), values))

    def numbers(self, name: str) -> Read:
        def pieces() -> Iterator[pl.Series]:
            return (pl.Series(self.read(name, span)) for span in spans(self.n_rows))

        return Pieces(pieces)

    def text(self, name: str, labels: list[str | None]) -> Read:
        return Packed(piecewise(self.numbers(name), pl.Series(labels, dtype=pl.Categorical).gather))

    def discard(self) -> None:
        shutil.rmtree(self._folder)


class Codes:
    """A number for each label, the same in all files."""

    def __init__(self, *known: str) -> None:
        self._codes = {label: code for code, label in enumerate(known, EMPTY + 1)}

    @property
    def labels(self) -> list[str | None]:
        return [None, None, *self._codes]

    def code(self, label: str | None) -> int:
        return EMPTY if label is None else self._codes.setdefault(label, len(self._codes) + EMPTY + 1)

    def of(self, labels: pl.Series) -> pl.Series:
        return pl.Series(list(map(self.code, labels)), dtype=pl.UInt32)
