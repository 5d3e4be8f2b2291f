"""Dates in their usual spellings. One spelling must fit a whole column."""

import re

import numpy as np
import polars as pl

from asaem.errors import InputError
from asaem.files.cells import DATE
from asaem.files.options import ReadOptions
from asaem.tables.table import iso_dates

_NAMED_LIKE_A_DATE = re.compile(r"(\W*|.*[ _])(date|datum|fecha|day|month|period|yyyymm(dd)?|caldt)\W*|", re.IGNORECASE)
_TIMES = ("", " %H:%M:%S%.f", " %H:%M", " %I:%M:%S %p", " %I:%M %p")
_SAMPLE = 200


def compact_dates(name: str, numbers: pl.Series, notes: list[str]) -> pl.Series | None:
    """YYYYMMDD or YYYYMM, under a name that says so or none at all."""
    if not (_NAMED_LIKE_A_DATE.fullmatch(name) and numbers.dtype.is_integer() and numbers.null_count() < len(numbers)):
        return None
    for spelling, days in (("YYYYMMDD", numbers), ("YYYYMM", numbers * 100 + 1)):
        if days.drop_nulls().is_between(1600_01_01, 2200_12_31).all():
            dates = days.cast(pl.String).str.to_date("%Y%m%d", strict=False)
            if dates.null_count() == numbers.null_count():
                notes.append(f"Column {name or 'date'!r} was read as dates written {spelling} (override with `text`).")
                return dates
    return None


def parse_dates(name: str, text: pl.Series, options: ReadOptions, notes: list[str]) -> pl.Series | None:
    """None if the column is not one of dates."""
    present = text.drop_nulls()
    if options.date_format is not None and (given := _parsed(text, options.date_format)).null_count() < len(text):
        if given.null_count() > text.null_count():
            raise _unlike_the_others(name, text, given)
        return _plainest(given)
    sample = present.head(_SAMPLE)
    if not 2 * sample.str.contains(f"(?i)^{DATE}$").sum() > len(sample):
        return None
    if (iso := iso_dates(text)).dtype != pl.String:
        return _plainest(iso)
    tidy = text.str.replace(r"(\d)T(\d)", "$1 $2").str.replace(r"(?i)\bsept\b", "Sep").str.replace(r"\s*(UTC|Z)$", "")
    tidy = tidy.str.replace_all(r"[-/.,\s]+", " ").str.replace(r"(:\d\d) (\d+)$", "$1.$2")
    tidy = tidy.str.replace(r"^(\d{4} \d\d?)$", "$1 1").str.replace(r"^([A-Za-z]+) (\d{4})$", "$1 1 $2")
    readings = _readings(tidy)
    complete = {order: dates for order, dates in readings.items() if dates.null_count() == text.null_count()}
    if options.day_first is not None and (wanted := "day" if options.day_first else "month") in readings:
        readings = {wanted: readings[wanted]}
        complete = {order: dates for order, dates in complete.items() if order == wanted}
    is_twofold = {"day", "month"} <= set(complete) and not complete["day"].equals(complete["month"])
    if is_twofold and "." not in present[0][:5]:  # dotted dates are day first wherever they are written
        message = f"Column {name!r}: {present[0]!r} may be day first or month first. Set `day_first` to true or false."
        raise InputError(message, field="day_first", column=name)
    if not complete:
        raise _unlike_the_others(name, text, min(readings.values(), key=lambda dates: dates.null_count()))
    order, dates = next(iter(complete.items()))
    if options.day_first is None and _may_be_year_first(tidy, dates):
        message = f"Column {name!r}: {present[0]!r} may begin with its year. Set `date_format`, or else `day_first`."
        raise InputError(message, field="date_format", column=name)
    override = "day_first" if order in ("day", "month") else "date_format"
    notes.append(
        f"Column {name!r} was read as dates: {present[0]!r} is {dates.drop_nulls()[0]:%Y-%m-%d} "
        f"(override with `{override}`)."
    )
    return _plainest(dates)


def _unlike_the_others(name: str, text: pl.Series, dates: pl.Series) -> InputError:
    row = (dates.is_null() & text.is_not_null()).arg_true()[0]
    complaint = f"{text[row][:60]!r} is not a date like the others. Correct it, or set `date_format` or `text`."
    return InputError(f"Column {name!r}, row {row + 1}: {complaint}", column=name, row=row + 1)


def _may_be_year_first(tidy: pl.Series, dates: pl.Series) -> bool:
    """As for 24/01/15, 24/01/16: read the other way, they would lie much closer together."""
    other = _parsed(tidy.str.extract(r"^\d\d \d\d \d\d\b", 0), "%y %m %d")
    if other.null_count() > dates.null_count():
        return False
    spans = [int(np.ptp(one.drop_nulls().dt.epoch("d").to_numpy())) for one in (other, dates)]
    return 5 * spans[0] < spans[1]


def _readings(tidy: pl.Series) -> dict[str, pl.Series]:
    """The column under each order of day, month and year that its first cells allow."""
    sample = tidy.drop_nulls().head(_SAMPLE)

    def mostly(pattern: str) -> bool:
        return 2 * sample.str.contains(pattern).sum() > len(sample)

    year = "%Y" if mostly(r"\b\d{4}\b") else "%y"
    if mostly(r"^\d{4} "):
        orders = {"year": "%Y %m %d"}
    elif mostly(r"^\d+ \d+ "):
        orders = {"day": f"%d %m {year}", "month": f"%m %d {year}"}
    else:
        orders = {"named": f"%d %B {year}" if mostly(r"^\d") else f"%B %d {year}"}
    times = _TIMES if tidy.str.contains(":", literal=True).any() else _TIMES[:1]
    return {
        order: pl.select(pl.coalesce([_parsed(tidy, pattern + time) for time in times])).to_series()
        for order, pattern in orders.items()
    }


def _parsed(text: pl.Series, pattern: str) -> pl.Series:
    try:
        moments = text.str.to_datetime(pattern, time_unit="us", strict=False).dt.replace_time_zone(None)
        is_a_century_late = (moments.dt.year() >= 2050) & ("%y" in pattern)
        return moments.dt.offset_by("-100y").zip_with(is_a_century_late.fill_null(False), moments)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
        raise InputError(f"date_format: {pattern!r} is not a usable strftime pattern.", field="date_format") from None


def _plainest(moments: pl.Series) -> pl.Series:
    days = moments.cast(pl.Date)
    return days if days.cast(moments.dtype).equals(moments) else moments
