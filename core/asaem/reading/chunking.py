"""Loads columns on demand: a long one in pieces of rows, and short ones in bands of neighbouring columns.

A call into polars costs as much as a thousand cells, so a wide table must not make its calls column by column.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial

import polars as pl

PIECE_ROWS = 2**20
BAND_CELLS = 2**20

Loader = Callable[[], pl.Series]


class Pieces:
    """A loader whose column can also be iterated piece by piece, without ever being whole in memory."""

    def __init__(self, pieces: Callable[[], Iterator[pl.Series]]) -> None:
        self.pieces = pieces

    def __call__(self) -> pl.Series:
        return pl.concat(self.pieces(), rechunk=False)


class EncodedText(Pieces):
    """Loads repetitive text, such as chromosomes, as Categorical: four bytes a cell instead of sixteen.

    The class tells it from a column that the file declares Categorical, so that it can be turned back into text.
    """

    def __init__(self, read: Loader) -> None:
        super().__init__(lambda: (piece.cast(pl.Categorical) for piece in pieces_of(read)))


def is_long(n_rows: int) -> bool:
    return n_rows > PIECE_ROWS


def spans(n_rows: int) -> Iterator[slice]:
    """The rows of each piece. There is always one."""
    return (slice(start, min(start + PIECE_ROWS, n_rows)) for start in range(0, max(n_rows, 1), PIECE_ROWS))


def sliced(column: pl.Series) -> Iterator[pl.Series]:
    return (column[span] for span in spans(len(column)))


def pieces_of(read: Loader) -> Iterator[pl.Series]:
    return read.pieces() if isinstance(read, Pieces) else sliced(read())


def head_of(read: Loader, count: int) -> pl.Series:
    if not isinstance(read, Pieces):
        return read().slice(0, count)
    first = []
    for piece in read.pieces():
        first.append(piece.slice(0, count))
        if (count := count - len(piece)) <= 0:
            break
    return pl.concat(first)


def is_blank(read: Loader) -> bool:
    return not any(head_of(read, 1).to_list()) and not any(piece.str.len_bytes().max() for piece in pieces_of(read))


def piecewise(read: Loader, change: Callable[[pl.Series], pl.Series]) -> Pieces:
    return Pieces(lambda: map(change, pieces_of(read)))


def by_label(column: pl.Series, meaning: Callable[[pl.Series], pl.Series]) -> pl.Series:
    """Maps a column through `meaning`, which sees only the distinct values, as text and in order of appearance."""
    labels = distinct_labels(column)
    meanings = meaning(labels)
    places = pl.int_range(len(labels), dtype=pl.UInt32, eager=True)
    return pl.concat(meanings.gather(piece.cast(pl.String).replace_strict(labels, places)) for piece in sliced(column))


def distinct_labels(column: pl.Series) -> pl.Series:
    firsts = pl.concat(piece.unique(maintain_order=True) for piece in sliced(column))
    return firsts.cast(pl.String).unique(maintain_order=True)


def bands(n_columns: int, cells_each: int) -> list[range]:
    width = max(BAND_CELLS // max(cells_each, 1), 1)
    return [range(first, min(first + width, n_columns)) for first in range(0, n_columns, width)]


def banded(n_columns: int, cells_each: int, load: Callable[[range], Sequence[pl.Series]]) -> list[Loader]:
    """Returns a loader for each column. The last band is cached, so the columns are cheapest to load in order."""
    remembered = lru_cache(maxsize=1)(load)

    def column(band: range, index: int) -> pl.Series:
        return (remembered if len(band) > 1 else load)(band)[index - band.start]

    return [partial(column, band, index) for band in bands(n_columns, cells_each) for index in band]
