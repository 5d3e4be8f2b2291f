"""Text with few distinct values, such as chromosomes, in four bytes a cell instead of sixteen.

Packed text is Categorical. Its reader's class tells it from a column that is Categorical by right, so that frames and
datasets can get it back as the plain text that it was.
"""

from collections.abc import Callable, Iterator

import polars as pl

from asaem.reading.lazy import Pieces, Read, pieces_of, sliced


class Packed(Pieces):
    def __init__(self, read: Read) -> None:
        def pieces() -> Iterator[pl.Series]:
            return (piece.cast(pl.Categorical) for piece in pieces_of(read))

        super().__init__(pieces)


def by_label(column: pl.Series, meaning: Callable[[pl.Series], pl.Series]) -> pl.Series:
    """`meaning` is asked about the distinct values, as text and in order of appearance, and not about every cell."""
    labels = distinct_labels(column)
    meanings = meaning(labels)
    places = pl.int_range(len(labels), dtype=pl.UInt32, eager=True)
    return pl.concat(meanings.gather(piece.cast(pl.String).replace_strict(labels, places)) for piece in sliced(column))


def distinct_labels(column: pl.Series) -> pl.Series:
    firsts = pl.concat(piece.unique(maintain_order=True) for piece in sliced(column))
    return firsts.cast(pl.String).unique(maintain_order=True)
