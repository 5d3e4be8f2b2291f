"""Drops a last row of totals that has no label."""

import math
import re

import polars as pl

from asaem.reading.cells import is_missing, looks_like_data, looks_like_time
from asaem.reading.chunking import pieces_of
from asaem.reading.number_text import NumberText, parse_plain
from asaem.reading.sheet import Sheet

_FEWEST_TERMS = 3


def without_total(sheet: Sheet, notes: list[str]) -> Sheet:
    """Only the last row may lack its first cell, and each of its other cells must be its column's sum or mean."""
    if sheet.n_rows <= _FEWEST_TERMS or len(sheet.columns) < 2:
        return sheet
    first, *others = sheet.columns.values()
    n_empty = 0
    for piece in pieces_of(first):
        if (n_empty := n_empty + int((piece.fill_null("") == "").sum())) > 1:
            return sheet
    if not n_empty or (labels := first())[-1]:
        return sheet
    n_sums = 0
    for read in others:
        if not is_missing((column := read())[-1] or ""):
            if (summary := _summary(column)) is None:
                return sheet
            n_sums += summary == "sum"
    # A first column of measurements may simply have a gap, and one sum may be chance.
    is_measured = looks_like_data(labels[0]) and not (looks_like_time(labels[0]) or re.match(r"\d{4,}$", labels[0]))
    if n_sums < 1 + is_measured:
        return sheet
    note = "Dropped the last row, which has no label and holds the columns' totals (override with `footer_rows`)."
    notes.append(note)
    return sheet.rearranged(pl.int_range(sheet.n_rows - 1, eager=True))


def _summary(column: pl.Series) -> str | None:
    written = NumberText.of(column)
    decimal = written.evidence() or "."
    numbers = parse_plain(written.plain(decimal, "points")).cast(pl.Float64)
    last, terms = numbers[-1], numbers[:-1].drop_nulls()
    if last is None:
        return None
    total, places = float(terms.sum()), len(written.digits[-1].partition(decimal)[2])
    rounding = 0.5 * 10.0**-places
    # The terms may be rounded too, but a loose match proves nothing.
    slack = min(rounding * math.sqrt(len(terms)), 1e-3 * abs(last)) if places else 0
    if math.isclose(last, total, rel_tol=1e-9, abs_tol=slack):
        return "sum" if (terms != 0).sum() >= _FEWEST_TERMS else "trivial"
    return "mean" if len(terms) and math.isclose(last, total / len(terms), abs_tol=rounding) else None
