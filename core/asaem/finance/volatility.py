"""The recipes' terms for volatility, in which the log of a return's scale is nearly linear, and their priors.

The priors' means and sds were chosen on development data; docs/trading.md says which. Shrinking towards them matters
more than any one term: a thousand days say little about how to weigh half-lives.
"""

from typing import NamedTuple

import numpy as np

from asaem.parts import DISPERSION
from asaem.recipes.draft import Draft

FAST, MIDDLE, SLOW = 2, 10, 60  # half-lives, in rows
_LONG_RUN = 1000
_WEIGHT_SD = 0.05
# Quarterly reports come back after about 63, 126 and 252 trading days: (window, lag, prior mean).
_REPORTS = {"quarter": (5, 61, 0.08), "half_year": (5, 124, 0.08), "year": (3, 250, 0.15)}
_JUMP = 2.5  # in usual sizes


class Sizes(NamedTuple):
    """The names of a series' absolute values, and of their slow mean up to the row before."""

    each: str
    usual: str


def sizes_of(draft: Draft, returns: str) -> Sizes:
    return with_usual(draft, draft.add("abs", returns, f"{returns}:size"))


def or_else(draft: Draft, name: str, stand_in: str) -> str:
    """Fills the gaps of a column with a scaled stand-in, as needed for a feed of closes or a simulation."""
    scale = np.nanmean(np.abs(draft[name])) / np.nanmean(np.abs(draft[stand_in]))
    return draft.add("fallback", [name, stand_in], name, weights=[1.0, float(scale)])


def better_sizes(draft: Draft, measure: str, sizes: Sizes) -> Sizes:
    """A better measure of volatility than one return. Where it is missing, the return's size stands in, damped."""
    damped = f"{sizes.each}_steadied"
    if draft.table.find(damped) is None:
        draft.add("sum", [sizes.each, smoothed(draft, sizes.each, _LONG_RUN)], damped, weights=[0.8, 0.2])
    return with_usual(draft, or_else(draft, measure, damped))


def with_usual(draft: Draft, sizes: str) -> Sizes:
    return Sizes(sizes, smoothed(draft, sizes, SLOW))


def smoothed(draft: Draft, name: str, half_life: int, initial: float | None = None) -> str:
    """Adds an exponentially weighted mean up to the row before."""
    result = f"{name}_ewm{half_life}"
    if draft.table.find(result) is None:
        start = draft.typical(name) if initial is None else initial
        draft.add("ewm_mean", name, result, half_life=half_life, lag=1, initial=start)
    return result


def logged(draft: Draft, name: str, shift: float = 0.02) -> str:
    """The shift, in typical values, keeps a spell of stale prices from reading as no risk at all."""
    return draft.add("log", name, f"{name}_log", shift=shift * draft.typical(name))


def add_levels(draft: Draft, sizes: Sizes, weights: dict[int, float], sd: float = _WEIGHT_SD) -> None:
    """Adds the log of the recent mean size, for each half-life."""
    for half_life, weight in weights.items():
        draft.shrink(DISPERSION, logged(draft, smoothed(draft, sizes.each, half_life)), weight, sd)


def add_leverage(draft: Draft, returns: str, sizes: Sizes, half_life: int, weight: float, sd: float) -> None:
    """Falls raise volatility more than rises do."""
    trend = smoothed(draft, returns, half_life, initial=0.0)
    draft.shrink(DISPERSION, draft.add("ratio", [trend, sizes.usual], f"{returns}:trend{half_life}"), weight, sd)


def add_reports(draft: Draft, returns: str, sizes: Sizes) -> None:
    """A stock that jumped a quarter or a year ago is likely to be reporting again."""
    if not _has_trading_days(draft) or len(draft.opens) < 400 * draft.opens.sum():
        return
    excess = draft.add("sum", [sizes.each, sizes.usual], f"{returns}:excess", weights=[1.0, -_JUMP])
    jumps = draft.add("ratio", [draft.add("positive_part", excess), sizes.usual], f"{returns}:jump")
    for name, (window, lag, weight) in _REPORTS.items():
        then = draft.add("rolling_mean", jumps, f"{jumps}_{name}_ago", window=window, lag=lag)
        draft.shrink(DISPERSION, then, weight, 0.08)


def add_bar(draft: Draft, bar: dict[str, str], sizes: Sizes, share: float) -> bool:
    """The high-low range measures a day's volatility far better than its return. Returns whether there is one."""
    name = draft.response
    if "volume" in bar and np.nanmin(draft[bar["volume"]]) >= 0:
        fast, slow = (smoothed(draft, bar["volume"], half_life) for half_life in (FAST, SLOW))
        busy = draft.add("ratio", [fast, slow], f"{name}:volume")
        draft.shrink(DISPERSION, logged(draft, busy, 0.2), 0.0, 0.05)
    if not ("high" in bar and "low" in bar and np.mean(draft[bar["high"]] > draft[bar["low"]]) > 0.8):
        return False
    ranges = better_sizes(draft, draft.add("range", [bar["high"], bar["low"]], f"{name}:range"), sizes)
    add_levels(draft, ranges, {FAST: 0.27 * share, MIDDLE: 0.36 * share, SLOW: 0.15}, 0.1)
    if "open" in bar and np.mean(draft[bar["open"]] >= draft[bar["low"]]) > 0.8:
        fall = draft.add("range", [bar["open"], bar["low"]], f"{name}:fall")
        falls = smoothed(draft, or_else(draft, fall, draft.add("negative_part", name, f"{name}:loss")), FAST)
        fall_share = draft.add("ratio", [falls, smoothed(draft, ranges.each, FAST)], f"{name}:fall_share")
        draft.shrink(DISPERSION, fall_share, 0.1, 0.1)
    return True


def _has_trading_days(draft: Draft) -> bool:
    """Five rows a week."""
    order = draft.spec.order
    if order is None or not draft.table.is_time(order):
        return False
    return bool(1.3 < np.diff(draft.table.keys(order))[~draft.opens[1:]].clip(0, 5).mean() < 1.6)
