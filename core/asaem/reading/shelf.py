"""Where converted columns wait until they are asked for."""

import tempfile
from functools import lru_cache, partial
from pathlib import Path

import polars as pl

from asaem.reading import lazy
from asaem.reading.lazy import Pieces, Read, frame_of, is_long, sliced

_BYTES_A_CELL = 8


class Shelf:
    """The first few bands stay in memory, and the rest go to disk."""

    def __init__(self, scratch: Path) -> None:
        self._folder = Path(tempfile.mkdtemp(dir=scratch))
        self._n_files = self._n_bytes = 0
        self._band = lru_cache(maxsize=1)(lambda path: _read(path).get_columns())

    def keep(self, columns: list[pl.Series]) -> list[Read]:
        if columns and is_long(len(columns[0])):
            return list(map(self._keep_long, columns))
        self._n_bytes += sum(int(column.estimated_size()) for column in columns)
        if not columns or self._n_bytes <= 4 * lazy.BAND_CELLS * _BYTES_A_CELL:
            return [column.clone for column in columns]
        path = self._written(columns)
        return [partial(self._column, path, index) for index in range(len(columns))]

    def _column(self, path: Path, index: int) -> pl.Series:
        return self._band(path)[index]

    def _keep_long(self, column: pl.Series) -> Read:
        dtype = column.dtype
        on_disk = pl.String() if isinstance(dtype, pl.Categorical) else dtype  # or each piece would hold every label
        paths = [self._written([piece.cast(on_disk)]) for piece in sliced(column)]
        return Pieces(lambda: (_read(path).to_series().cast(dtype) for path in paths))

    def _written(self, columns: list[pl.Series]) -> Path:
        self._n_files += 1
        with (path := self._folder / str(self._n_files)).open("wb") as file:
            frame_of(columns).write_parquet(file, compression="lz4", statistics=False)
        return path


def _read(path: Path) -> pl.DataFrame:
    return pl.read_parquet(path, glob=False)
