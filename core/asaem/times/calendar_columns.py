"""Reads dates whose year, month and day have columns of their own."""

import re
from collections.abc import Callable, Mapping

import polars as pl

from asaem.times.clocks import may_be_a_clock
from asaem.times.order import direction
from asaem.times.periods import MONTHS
from asaem.times.timestamps import days_of
from asaem.validation import listed

_NAMES = {
    "year": r"year|yyyy|yy|yr|jahr|ann[ée]e|anno|a[nñ]o|[åa]r|jaar|年",
    "month": r"month|mm|mo|mon|mn|mnth|monat|mois|mese|m[eê]s|m[åa]ned|maand|月",
    "quarter": r"quarter|qtr|q|quartal|trimestre",
    "day": r"day|dd|dy|tag|jour|giorno|d[ií]a|dag|日",
}
_MONTH_NUMBERS = {name: str(number) for number, name in enumerate(MONTHS, 1)}


def first_days(columns: Mapping[str, Callable[[], pl.Series]], notes: list[str]) -> tuple[pl.Series, list[str]] | None:
    """Returns each row's date and the columns behind it, if the rows are in time order or in its reverse.

    Otherwise they are no single series, and a column of dates would reorder them.
    """
    names: dict[str, str] = {}
    for part, pattern in _NAMES.items():
        if name := next(filter(re.compile(pattern, re.IGNORECASE).fullmatch, columns), None):
            names[part] = name
        elif part == "year":
            return None
    if "month" in names:
        names.pop("quarter", None)
    elif "quarter" in names:
        names.pop("day", None)
    else:
        return None
    fields = {part: _whole_numbers(columns[name]()) for part, name in names.items()}
    months = fields["month"] if "month" in fields else 3 * fields["quarter"] - 2
    text = fields["year"].cast(pl.String) + "-" + months.cast(pl.String) + "-"
    days = (text + (fields["day"].cast(pl.String) if "day" in fields else "1")).str.to_date("%Y-%m-%d", strict=False)
    if days.has_nulls() or not fields["year"].is_between(1600, 2300).all():
        return None
    are_distinct = days.n_unique() == len(days)
    if not direction(days_of(days)):
        if are_distinct and len(days) > 1:
            notes.append(f"The rows are not in the order of {listed(names.values())}. For a time series, sort them.")
        return None
    has_hours = "day" in names and any(map(may_be_a_clock, columns))
    return (days, list(names.values())) if has_hours or are_distinct else None


def _whole_numbers(column: pl.Series) -> pl.Series:
    """Also reads Jan, January, M01 and Q1."""
    text = column.cast(pl.String).str.to_lowercase().str.strip_suffix(".0")
    named = text.str.head(3).replace_strict(_MONTH_NUMBERS, default=None)
    return named.fill_null(text.str.strip_chars_start("qm")).cast(pl.Int32, strict=False)
