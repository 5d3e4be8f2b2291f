"""Rows as places on chromosomes: in position order whatever their chains, and with each place only once."""

import numpy as np
import polars as pl

from asaem.arrays import Bools, Floats, Ints
from asaem.data.ordering import arrange
from asaem.data.timeline import find_order
from asaem.errors import InputError
from asaem.spec import Spec
from asaem.tables import Table

_CHROMOSOME_NAMES = ("chrom", "chr", "chromosome", "seqnames", "contig")


def chromosome_column(table: Table, spec: Spec) -> str | None:
    """Of a list, the one that is called so, or else the first. Where the model has no sequence, `chrom` serves."""
    names = spec.sequence_columns or ["chrom"]
    return table.find(next((name for name in names if name.casefold() in _CHROMOSOME_NAMES), names[0]))


def position_column(table: Table, spec: Spec) -> str | None:
    unordered = {"order": None, "sequence": None}
    return table.find(spec.order or "pos") or find_order(table, spec.model_copy(update=unordered), [])[1]


class Sites:
    def __init__(self, table: Table, spec: Spec, rows: Ints | None = None) -> None:
        """Of these `rows`, by default all."""
        chromosome, position = chromosome_column(table, spec), position_column(table, spec)
        if chromosome is None or position is None or table.is_time(position):
            raise InputError(
                "Tracks and regions need chromosomes and positions: spec.sequence and spec.order, or `chrom` and `pos`."
            )
        arranged = arrange(table if rows is None else table.pick(rows), chromosome, position)
        keys, chroms = arranged.keys, arranged.table.labels(chromosome)
        assert keys is not None
        arranged.table.refuse(
            position, (keys < 1) | (keys % 1 > 0) | (keys > 2**53), "a position must be a whole number from 1."
        )
        if (unfit := chroms.filter(arranged.opens).str.contains(r"\s|^[=+@-]|^$")).any():
            row = int(np.flatnonzero(arranged.opens)[unfit.arg_true()[0]])
            raise arranged.table.problem(chromosome, row, "a chromosome's name has no spaces, and starts with no sign.")
        moved = arranged.positions
        self._rows = rows if moved is None else moved if rows is None else rows[moved]
        is_new = arranged.opens | (np.diff(keys, prepend=0) != 0)
        self._firsts = None if is_new.all() else np.flatnonzero(is_new)
        self.chroms: pl.Series = chroms if self._firsts is None else chroms[self._firsts]
        self.positions: Ints = keys[is_new].astype(np.int64)
        self._opens = arranged.opens[is_new]

    def breaks(self, longest_step: float) -> Bools:
        """The sites that begin a chromosome, or follow a longer step."""
        return np.asarray(self._opens | (np.diff(self.positions, prepend=0) > longest_step))

    def sums(self, values: Floats) -> Floats:
        """From one value for each row of the table to one for each site."""
        values = self._arranged(values)
        return values if self._firsts is None else np.add.reduceat(values, self._firsts)

    def means(self, values: Floats, weights: Floats) -> Floats:
        if self._firsts is None:
            return self._arranged(values)
        weights = (weights + 1e-9) * ~np.isnan(values)
        with np.errstate(invalid="ignore"):
            return self.sums(np.nan_to_num(values) * weights) / self.sums(weights)

    def heaviest(self, values: np.ndarray, weights: Floats) -> np.ndarray:
        """The value of each site's row with the most weight."""
        values = self._arranged(values)
        if self._firsts is None:
            return values
        sites = np.repeat(self._firsts, np.diff(self._firsts, append=len(values)))
        return np.asarray(values[np.lexsort((-self._arranged(weights), sites))[self._firsts]])

    def intervals(self, firsts: Ints, lasts: Ints) -> dict[str, pl.Series | Ints]:
        """As BED counts: from 0, and half-open."""
        return {"chrom": self.chroms[firsts], "start": self.positions[firsts] - 1, "end": self.positions[lasts]}

    def _arranged(self, values: np.ndarray) -> np.ndarray:
        return values if self._rows is None else values[self._rows]
