"""Chooses an input's bounds, knots and centres from the training rows."""

import math
from typing import NamedTuple

import numpy as np

from asaem.arrays import Bools, Floats

_PERCENTILES = np.arange(5, 96) / 100
_LEAST_ROWS, _LEAST_SHARE = 10, 0.04  # on either side of a knot
_MOST_SORTED = 50_000
_FEW_DIGITS = 4
# The distinct values that a kind needs strictly below and above its knot, so as to be neither a line nor a threshold.
_VALUES_NEEDED = {"threshold": (0, 1), "abs": (1, 1), "positive_part": (1, 2), "negative_part": (2, 1)}


class InputProfile(NamedTuple):
    bounds: tuple[float, float]
    knots: dict[str, list[float]]  # by kind. They rise, and each parts the rows differently
    centres: list[float]  # for a square or a product: the middle, and zero if that is elsewhere
    log_origin: float | None  # at or below zero; None if there are negative values
    has_shape: bool  # any function of two values is a straight line


def profile_of(values: Floats, is_read: Bools) -> InputProfile:
    """The knots come from the rows that are read. The bounds cover all rows."""
    least, most = float(np.nanmin(values)), float(np.nanmax(values))
    read = values[is_read & ~np.isnan(values)]
    rising = np.sort(read[:: len(read) // _MOST_SORTED + 1])
    if len(distinct := np.unique(rising)) < 3:
        return InputProfile((least, most), {kind: [] for kind in _VALUES_NEEDED}, [0.0], None, False)
    middle = float(_short_quantiles(rising, np.array([0.5]), 0.1)[0])
    log_origin = None if least < 0 else 0.0 if least > 0 else -float(f"{distinct[distinct > 0][0]:.1g}")
    return InputProfile((least, most), _knots(rising, distinct), [middle, 0.0][: 1 + bool(middle)], log_origin, True)


def _knots(rising: Floats, distinct: Floats) -> dict[str, list[float]]:
    knots = _short_quantiles(rising, _PERCENTILES, 0.005)
    n_rows_below, firsts = np.unique(np.searchsorted(rising, knots, "right"), return_index=True)
    is_inside = np.minimum(n_rows_below, len(rising) - n_rows_below) >= max(_LEAST_ROWS, _LEAST_SHARE * len(rising))
    knots = knots[firsts[is_inside]]
    n_below, n_above = distinct.searchsorted(knots), len(distinct) - distinct.searchsorted(knots, "right")
    needs = _VALUES_NEEDED.items()
    return {kind: knots[(n_below >= below) & (n_above >= above)].tolist() for kind, (below, above) in needs}


def _short_quantiles(rising: Floats, levels: Floats, slack: float) -> Floats:
    """For each level, the number with the fewest digits among the quantiles within `slack` of it."""
    lows, highs = (rising[((levels + side) * (len(rising) - 1)).astype(int)] for side in (-slack, slack))
    # Anything short of the next value parts the rows alike, so one value with many digits need not be spelled out.
    nexts = rising[np.minimum(rising.searchsorted(highs, "right"), len(rising) - 1)]
    is_long = np.array([float(f"{value:.{_FEW_DIGITS}g}") != value for value in lows])
    highs = np.where((lows == highs) & is_long, (highs + nexts) / 2, highs)
    found, is_open = lows.copy(), lows < highs
    exponent = math.ceil(math.log10(max(abs(lows).max(), abs(highs).max(), 1e-100))) + 1
    for power in range(exponent, exponent - 12, -1):
        counts = np.rint((lows + highs) / 2 / 10.0**power)
        rounded = counts * 10.0**power if power >= 0 else counts / 10.0**-power
        fits = is_open & (lows <= rounded) & (rounded <= highs)
        found[fits], is_open = rounded[fits], is_open & ~fits
        if not is_open.any():
            break
    return np.asarray(found + 0.0)  # no minus zero
