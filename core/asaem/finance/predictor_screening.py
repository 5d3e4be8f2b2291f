"""Screens the other columns for those that predict the response, so that the search need try only those.

Among hundreds, some pass any ordinary test by chance, and each that gets into a model costs more than a good one
tends to gain. So the bar rises with their number.
"""

import math

import numpy as np

from asaem.arrays import Floats
from asaem.finance.price_file import PriceFile, correlation
from asaem.finance.volatility import MIDDLE, Sizes, smoothed
from asaem.recipes.draft import Draft

_MOST_KEPT = 10


def leading_columns(
    draft: Draft, file: PriceFile, surprises: str, sizes: Sizes, market: list[str]
) -> tuple[list[str], list[str]]:
    """Returns the columns whose previous row predicts the mean, and those whose previous level predicts the spread."""
    scale = (draft[smoothed(draft, sizes.each, MIDDLE)] + draft[sizes.usual]) / 2
    outcome = draft[surprises] / scale
    columns = file.assets | {name: draft[name] for name in file.signals}
    last = {name: _last(draft, values) for name, values in columns.items()}
    scaled = {name: values / scale if name in file.assets else values for name, values in last.items()}
    others = (name for name in last if name not in market)
    levels = {name: _last(draft, np.log(draft[name])) if name in file.priced else last[name] for name in others}
    return _strongest(scaled, outcome), _strongest(levels, np.abs(outcome))


def weekday_matters(draft: Draft, surprises: str, sizes: Sizes) -> bool:
    """Whether volatility depends on the weekday, as it does for oil, whose stocks are reported on Wednesdays."""
    order = draft.spec.order
    if order is None or not draft.table.is_time(order):
        return False
    days, outcome = np.floor(draft.table.keys(order)) % 7, np.abs(draft[surprises] / draft[sizes.usual])
    return bool(_strongest({str(day): (days == day).astype(float) for day in range(7)}, outcome))


def _last(draft: Draft, values: Floats) -> Floats:
    return np.where(draft.opens, np.nan, np.roll(values, 1))


def _strongest(columns: dict[str, Floats], outcome: Floats) -> list[str]:
    bar = 2 * math.log(len(columns) + 1) + 9.0  # a squared t that noise reaches in under 1% of files
    squares = {
        name: correlation(values, outcome) ** 2 * np.count_nonzero(~np.isnan(values + outcome))
        for name, values in columns.items()
    }
    return sorted((name for name in squares if squares[name] > bar), key=lambda name: -squares[name])[:_MOST_KEPT]
