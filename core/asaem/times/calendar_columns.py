"""Reads dates whose year, month and day have columns of their own."""

import re
from collections.abc import Callable, Mapping
from itertools import pairwise

import polars as pl

from asaem.times.clocks import may_be_a_clock
from asaem.times.numbers import name_words
from asaem.times.order import direction
from asaem.times.timestamps import TIMESTAMP, days_of, plainest
from asaem.validation import listed

_NAMES = {
    "year": r"(.*[ _])?year|yyyy|yy|yr|jahr|ann[ée]e|anno|a[nñ]o|[åa]r|jaar|год|年份?",
    "month": r"(.*[ _])?month|mm|mo|mon|mn|mnth|monat|mois|mese|m[eê]s|m[åa]ned|maand|месяц|月份?",
    "quarter": r"(.*[ _])?quarter|qtr|q|quartal|trimestre",
    "day": r"day|dd|dy|tag|jour|giorno|d[ií]a|dag|день|日",
}
_CLOCK = re.compile(r"(hour|hh|hr),(minute|min|mm|mn)", re.IGNORECASE)
# How each month's name begins, in the Western languages of those names.
_MONTHS = (
    "j[aä]n|gen|ene", "f[eé][bv]", "m[aä]r|mr[zt]|maa", "a[pbv]r", "ma[yijg]|mei", "jui?n|giu", "jui?l|lug",
    "aug|ao[uû]|ago", "se[pt]", "o[cktu]t", "nov", "d[eéi][czs]",
)  # fmt: skip


def first_days(columns: Mapping[str, Callable[[], pl.Series]], notes: list[str]) -> tuple[pl.Series, list[str]] | None:
    """Returns each row's date and the columns behind it, if the rows are in time order or in its reverse.

    Otherwise they are no single series, and a column of dates would reorder them.
    """
    names: dict[str, str] = {}
    for part, pattern in _NAMES.items():
        if fitting := list(filter(re.compile(pattern, re.IGNORECASE).fullmatch, columns)):
            names[part] = min(fitting, key=lambda name: len(name_words(name)))
        elif part == "year":
            return None
    years = _whole_numbers(columns[names["year"]]())
    if years.n_unique() == len(years) and "day" not in names:
        return None  # the year alone orders the rows, and `mm` or `Q` may be an amount
    if (found := _joined(columns, names, years)) is not None:
        times, parts = found
        are_distinct = times.n_unique() == len(times)
        if not direction(days_of(times)):
            if are_distinct and len(times) > 1:
                notes.append(f"The rows are not in the order of {listed(parts)}. For a time series, sort them.")
            return None
        if are_distinct or ("day" in names and any(map(may_be_a_clock, columns))):
            return found
    if direction(years.drop_nulls().to_numpy() if found is None else days_of(found[0])) < 0:
        notes.append(
            f"The rows seem newest first by {names['year']!r}, and were left so. For a time series, sort them."
        )
    return None


def _joined(
    columns: Mapping[str, Callable[[], pl.Series]], names: dict[str, str], years: pl.Series
) -> tuple[pl.Series, list[str]] | None:
    """The times and the columns behind them, if every row has one."""
    period = next((name for name in columns if name.casefold() == "period"), None)
    if "month" in names:
        parts, months = [names["month"]], _whole_numbers(columns[names["month"]]())
    elif "quarter" in names:
        parts, months = [names["quarter"]], 3 * _whole_numbers(columns[names["quarter"]]()) - 2
    elif period and columns[period]().cast(pl.String).str.starts_with("M").all():
        parts, months = [period], _whole_numbers(columns[period]())
    else:
        return None
    parts += [names["day"]] if (has_days := "month" in names and "day" in names) else []
    days = _whole_numbers(columns[parts[-1]]()).cast(pl.String) if has_days else "1"
    times = (years.cast(pl.String) + "-" + months.cast(pl.String) + "-" + days).str.to_date("%Y-%m-%d", strict=False)
    if times.has_nulls() or not years.is_between(1600, 2300).all():
        return None
    if has_days and (clock := next((pair for pair in pairwise(columns) if _CLOCK.fullmatch(",".join(pair))), None)):
        hours, minutes = (_whole_numbers(columns[name]()) for name in clock)
        if (hours.is_between(0, 24) & minutes.is_between(0, 60)).fill_null(False).all():
            offsets = ((60 * hours + minutes).cast(pl.Int64) * 60_000_000).cast(pl.Duration("us"))
            times, parts = times.cast(TIMESTAMP) + offsets, [*parts, *clock]
    return plainest(times), [names["year"], *parts]


def _whole_numbers(column: pl.Series) -> pl.Series:
    """Also reads Jan, janvier, M01 and Q1."""
    if column.dtype.is_integer():
        return column.cast(pl.Int32, strict=False)
    text = column.cast(pl.String).str.to_lowercase().str.strip_suffix(".0")
    for number, start in enumerate(_MONTHS, 1):
        text = text.str.replace(f"^(?:{start}).*", str(number))
    return text.str.strip_chars_start("qm").cast(pl.Int32, strict=False)
