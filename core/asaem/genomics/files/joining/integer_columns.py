"""Keeps columns of integers in temporary files, and numbers the labels that they stand for."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from asaem.reading.chunking import EncodedText, Loader, Pieces, piecewise, spans

NOT_GIVEN, EMPTY = 0, 1  # the codes of a label whose file lacks the column, and of an empty cell


class IntegerColumns:
    """A binary file for each column, so that any range of rows can be read without the others."""

    def __init__(self, scratch: Path) -> None:
        self._folder = Path(tempfile.mkdtemp(dir=scratch))
        self._columns: dict[str, tuple[Path, np.dtype]] = {}

    @property
    def n_rows(self) -> int:
        path, dtype = next(iter(self._columns.values()))
        return path.stat().st_size // dtype.itemsize

    def write(self, name: str, values: np.ndarray, start: int | None = None) -> None:
        """Appends to the column, or overwrites its rows from `start`."""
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

    def numbers(self, name: str) -> Loader:
        return Pieces(lambda: (pl.Series(self.read(name, span)) for span in spans(self.n_rows)))

    def text(self, name: str, labels: list[str | None]) -> Loader:
        return EncodedText(piecewise(self.numbers(name), pl.Series(labels, dtype=pl.Categorical).gather))

    def discard(self) -> None:
        shutil.rmtree(self._folder)


class LabelCodes:
    """A number for each label, the same in all files."""

    def __init__(self, *known: str) -> None:
        self._codes = {label: code for code, label in enumerate(known, EMPTY + 1)}

    @property
    def labels(self) -> list[str | None]:
        return [None, None, *self._codes]

    def of(self, labels: pl.Series) -> pl.Series:
        known = self._codes
        codes = [EMPTY if label is None else known.setdefault(label, len(known) + EMPTY + 1) for label in labels]
        return pl.Series(codes, dtype=pl.UInt32)
