"""Columns that are read on demand: a long one in pieces, and short ones in bands of neighbours.

A call into polars costs as much as a thousand cells, so a wide table must not make its calls column by column.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache, partial

import polars as pl

PIECE_ROWS = 2**20
BAND_CELLS = 2**20
_WITHOUT_PARAMETERS = {pl.Float64, pl.Float32, pl.Int64, pl.Int32, pl.String}

Read = Callable[[], pl.Series]


class Pieces:
    """A column that can also be gone through without ever being whole."""

    def __init__(self, pieces: Callable[[], Iterator[pl.Series]]) -> None:
        self.pieces = pieces

    def __call__(self) -> pl.Series:
        return pl.concat(self.pieces(), rechunk=False)


def is_long(n_rows: int) -> bool:
    return n_rows > PIECE_ROWS


def spans(n_rows: int) -> Iterator[slice]:
    """The rows of each piece. There is always one."""
    return (slice(start, min(start + PIECE_ROWS, n_rows)) for start in range(0, max(n_rows, 1), PIECE_ROWS))


def sliced(column: pl.Series) -> Iterator[pl.Series]:
    return (column[span] for span in spans(len(column)))


def pieces_of(read: Read) -> Iterator[pl.Series]:
    return read.pieces() if isinstance(read, Pieces) else sliced(read())


def head_of(read: Read, count: int) -> pl.Series:
    if not isinstance(read, Pieces):
        return read().slice(0, count)
    first = []
    for piece in read.pieces():
        first.append(piece.slice(0, count))
        if (count := count - len(piece)) <= 0:
            break
    return pl.concat(first)


def is_blank(read: Read) -> bool:
    return not any(head_of(read, 1).to_list()) and not any(piece.str.len_bytes().max() for piece in pieces_of(read))


def piecewise(read: Read, change: Callable[[pl.Series], pl.Series]) -> Pieces:
    return Pieces(lambda: map(change, pieces_of(read)))


def bands(n_columns: int, cells_each: int) -> list[range]:
    width = max(BAND_CELLS // max(cells_each, 1), 1)
    return [range(first, min(first + width, n_columns)) for first in range(0, n_columns, width)]


def banded(all_bands: Sequence[range], load: Callable[[range], Sequence[pl.Series]]) -> list[Read]:
    """The last band is remembered, so the columns are cheapest to read in their order."""
    remembered = lru_cache(maxsize=1)(load)

    def column(band: range, index: int) -> pl.Series:
        return (remembered if len(band) > 1 else load)(band)[index - band.start]

    return [partial(column, band, index) for band in all_bands for index in band]


def by_type(columns: Mapping[int, pl.Series]) -> dict[pl.DataType, list[int]]:
    """The places of those that could be stacked."""
    groups: dict[object, list[int]] = {}
    for place, column in columns.items():
        dtype = column.dtype  # it is compared in Python, and its class is not
        groups.setdefault(kind if (kind := type(dtype)) in _WITHOUT_PARAMETERS else dtype, []).append(place)
    return {columns[places[0]].dtype: places for places in groups.values()}


def stacked(columns: Sequence[pl.Series]) -> pl.Series:
    """Columns of one type and length, end to end."""
    return pl.concat(columns, rechunk=True)


def unstacked(stack: pl.Series, n_columns: int) -> list[pl.Series]:
    height = len(stack) // max(n_columns, 1)
    return [stack.slice(index * height, height) for index in range(n_columns)]


def frame_of(columns: Sequence[pl.Series]) -> pl.DataFrame:
    """Named by position, since polars would take a name such as * or ^a$ for a pattern."""
    return pl.DataFrame([column.alias(str(index)) for index, column in enumerate(columns)])
