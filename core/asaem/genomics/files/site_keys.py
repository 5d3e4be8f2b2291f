"""Sorts and groups a genome's sites in a few bytes for each. Polars' own methods take over fifty."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from asaem.genomics.files.chromosomes import natural_key
from asaem.reading import chunking
from asaem.reading.chunking import Loader, by_label, pieces_of, spans

_EXACT_IN_A_DOUBLE = 2**52
_PRIME = 1_000_003  # so that evenly spaced positions do not fall into one part


class SiteKeys:
    """One number for each site, which sorts by chromosome and then by position. It is NaN without a position."""

    def __init__(self, chroms: np.ndarray, read_pos: Loader) -> None:
        """`chroms` number the chromosomes from 0."""
        keys, start = np.empty(len(chroms)), 0
        for piece in pieces_of(read_pos):
            keys[start : (start := start + len(piece))] = piece.cast(pl.Float64).to_numpy()
        self._low, self._high = float(np.fmin.reduce(keys)) - 1, float(np.fmax.reduce(keys)) + 1
        self._fit = (int(chroms.max()) + 1) * (self._high - self._low + 1) < _EXACT_IN_A_DOUBLE
        self.keys = keys if self._fit else keys.astype(complex)
        for span in spans(len(keys)):
            self.keys[span] = self.of(chroms[span], keys[span])

    def of(self, chroms: np.ndarray, positions: np.ndarray) -> np.ndarray:
        if not self._fit:
            return np.asarray(chroms + 1j * positions)  # NumPy sorts these by the real part first
        return np.asarray(chroms * (self._high - self._low + 1) + positions.clip(self._low, self._high) - self._low)

    def order(self) -> np.ndarray | None:
        """Returns the rows in sorted order, or None if they are sorted already. The sort is stable."""
        if (self.keys[1:] >= self.keys[:-1]).all():
            return None
        return np.argsort(self.keys, kind="stable").astype(np.uint32)


def parts_by_position(positions: pl.Series) -> Iterator[pl.Series]:
    """The rows of each part, rising. All rows of a position are in one, so the parts can be grouped one by one."""
    n_parts = min(-(-len(positions) // chunking.PIECE_ROWS), 255)
    parts = np.empty(len(positions), dtype=np.uint8)
    for span in spans(len(positions)):
        parts[span] = positions[span].cast(pl.Int64, strict=False).fill_null(0).to_numpy() % _PRIME % n_parts
    return (pl.Series(rows, dtype=pl.UInt32) for part in range(n_parts) if len(rows := np.flatnonzero(parts == part)))


def genome_order(read_chrom: Loader, read_pos: Loader) -> pl.Series | None:
    rows = SiteKeys(by_label(read_chrom(), _ranks).to_numpy(), read_pos).order()
    return None if rows is None else pl.Series(rows)


def _ranks(names: pl.Series) -> pl.Series:
    keys = list(map(natural_key, names))
    return pl.Series(np.argsort(sorted(range(len(keys)), key=keys.__getitem__)), dtype=pl.UInt32)
