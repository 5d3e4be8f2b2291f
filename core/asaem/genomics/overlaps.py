"""Which sites lie inside intervals."""

from typing import Literal

import numpy as np
import polars as pl

from asaem.arrays import Bools
from asaem.errors import InputError
from asaem.genomics.site_keys import SiteKeys
from asaem.reading.packing import by_label, distinct_labels
from asaem.reading.sheet import Sheet
from asaem.validation import listed

_SIDES: dict[str, Literal["left", "right"]] = {"first": "left", "last": "right"}


class Places:
    """The sites in order. chr1, Chr1 and 1 are the same, as are M and MT."""

    def __init__(self, sheet: Sheet, intervals: pl.DataFrame, option: str) -> None:
        chroms = sheet.columns["chrom"]()
        ours, theirs = distinct_labels(chroms), distinct_labels(intervals["chrom"])
        self._known = {name: number for number, name in enumerate(plain_names(ours).unique(maintain_order=True))}
        if self._known.keys().isdisjoint(plain_names(theirs)):
            message = f"{option}: it names the chromosomes {listed(theirs, 3)}, and the sites are on {listed(ours, 3)}."
            raise InputError(message, field=option)
        numbers = by_label(chroms, self._numbers).to_numpy()
        del chroms
        self._sites = SiteKeys(numbers, sheet.columns["pos"])
        del numbers
        self._order = self._sites.order()
        if self._order is not None:
            self._sites.keys.sort()

    def inside(self, intervals: pl.DataFrame) -> Bools:
        known = intervals.with_columns(by_label(intervals["chrom"], self._numbers).alias("chrom")).drop_nulls("chrom")
        starts, stops = (
            np.searchsorted(
                self._sites.keys, self._sites.of(known["chrom"].to_numpy(), known[end].to_numpy().astype(float)), side
            )
            for end, side in _SIDES.items()
        )
        flags = _covered(starts, stops, len(self._sites.keys))
        if self._order is not None:
            flags[self._order] = flags.copy()
        return flags

    def _numbers(self, chroms: pl.Series) -> pl.Series:
        return pl.Series(list(map(self._known.get, plain_names(chroms))), dtype=pl.UInt32)


def _covered(starts: np.ndarray, stops: np.ndarray, n_sites: int) -> Bools:
    """The stretches may overlap. They are cut so that none does, and then laid out in turn with the gaps between."""
    order = np.argsort(starts)
    stops = np.maximum.accumulate(np.maximum(starts, stops)[order])
    starts = np.maximum(starts[order], np.append(0, stops)[:-1])
    edges = np.concatenate([[0], np.column_stack([starts, stops]).ravel(), [n_sites]])
    return np.repeat(np.arange(len(edges) - 1) % 2 == 1, np.diff(edges))


def plain_names(chroms: pl.Series) -> pl.Series:
    return chroms.str.to_lowercase().str.strip_prefix("chr").replace("mt", "m")
