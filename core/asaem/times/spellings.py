"""Reads dates and times from text. One order of day and month must fit a whole column."""

import re
from typing import NamedTuple

import numpy as np
import polars as pl

from asaem.errors import InputError, field_error
from asaem.times.periods import MONTH, PERIOD, read_periods
from asaem.times.timestamps import DAY_MICROSECONDS, TIMESTAMP, Timestamps, all_iso
from asaem.times.zones import ZONE, in_zones, split_zones

_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +"
_CLOCK = r"\d{1,2}:\d\d[\d:.,]* ?(?:[ap]m)?|\d{1,2}[- ]?[ap]m"
_DAY = (
    rf"\d{{1,4}}[-/.]\d{{1,2}}[-/.]\d{{1,4}}|\d{{1,2}}(?:st|nd|rd|th)?[-/. ]*{MONTH}[-/ ,]*\d{{2,4}}"
    rf"|{MONTH}[-/ ]\d{{1,2}}(?:st|nd|rd|th)?[-/, ]+\d{{2,4}}|\d{{4}}[-/ ]{MONTH}[-/ ]\d{{1,2}}"
)
_COMPACT = r"(?:19|20)\d\d[01]\d[0-3]\d"
_SPAN = r"\d{4}-\d\d-\d\d/\d{4}-\d\d-\d\d"  # a week, as pandas writes it
# To be matched in any letter case.
DATE = (
    rf"(?:(?:{_WEEKDAY})?(?:{_DAY})(?:[T ,:;_]+(?:{_CLOCK}) ?(?:{ZONE})?)?"
    rf"|{_COMPACT}[-T ,;_]+(?:{_CLOCK}|\d{{6}}(?:\d{{3}})?) ?(?:{ZONE})?|{_SPAN}|{PERIOD})"
)
_TIMES = ("", " %H:%M:%S%.f", " %H:%M", " %I:%M:%S%.f %p", " %I:%M %p")
_SAMPLE = 200
# Patterns for counts, each with its unit in microseconds and its origin in days from 1970. The last two are Stata's.
_COUNTS = {"%s": (1e6, 0), "%Q": (1e3, 0), "%tc": (1e3, -3653), "%td": (DAY_MICROSECONDS, -3653)}
# Rarer spellings, and the usual ones that they stand for.
_REWRITES = (
    (r"^(\d{4}-\d\d-\d\d)[T ](\d\d)$", "$1 $2:00"),
    (r"^((?:19|20)\d{6})[T :](\d\d)(\d\d)$", "$1 $2:$3"),
    (r"^(\d{4})[.]([1-4])/4$", "${1}Q$2"),
    (r"^(\d{4})年(\d\d?)月$", "$1-$2"),
    (r"^(\d{4})[年M](\d\d?)[月D](\d\d?)日?", "$1-$2-$3"),
    (r"^(\d{1,4})\. (\d\d?)\. (\d{1,4})\.?", "$1.$2.$3"),
    (r"^[A-Z][a-z]{2} ([A-Z][a-z]{2}) +(\d\d?) (\d\d:\d\d:\d\d(?: \S+)?) (\d{4})$", "$1 $2 $4 $3"),
    (r"^(.* [\d:.]+ [-+]\d{4}) [A-Z]{3,4}$", "$1"),
    (r"^([\d./]{10} \d\d:\d\d(?::\d\d)?) - [\d./]{10} [\d:]+$", "$1"),  # an interval is its start
)


class Spelled(NamedTuple):
    timestamps: Timestamps
    order: str  # "iso", "period", "year", "named", or whether the "day" or the "month" comes first


def looks_like_dates(text: pl.Series) -> bool:
    sample = _rewritten(text.head(50 * _SAMPLE).drop_nulls().head(_SAMPLE).cast(pl.String))
    return bool(2 * sample.str.contains(f"(?i)^{DATE}$").sum() > len(sample))


def read_spelled(name: str, text: pl.Series, day_first: bool | None) -> Spelled:
    """Raises `InputError` for a cell that does not fit, and for a column that can be read in two ways."""
    if iso := all_iso(text):
        return Spelled(iso, "iso")
    text = _rewritten(text)
    present = text.drop_nulls()
    if 2 * present.head(_SAMPLE).str.contains(f"(?i)^(?:{PERIOD})$").sum() > min(len(present), _SAMPLE):
        return Spelled(Timestamps(_periods(name, text)), "period")
    bare, zones = split_zones(text)
    tidy = _tidied(bare)
    readings = _readings(tidy)
    if day_first is not None and (wanted := "day" if day_first else "month") in readings:
        readings = {wanted: readings[wanted]}
    complete = {order: dates for order, dates in readings.items() if dates.null_count() == text.null_count()}
    is_twofold = {"day", "month"} <= set(complete) and not complete["day"].equals(complete["month"])
    if is_twofold and "." not in present[0][:5]:  # dotted dates are day first wherever they are written
        message = f"Column {name!r}: {present[0]!r} may be day first or month first. Set `day_first` to true or false."
        raise InputError(message, field="day_first", column=name)
    if not complete:
        raise unlike_the_others(name, text, min(readings.values(), key=lambda dates: dates.null_count()))
    order, dates = next(iter(complete.items()))
    if day_first is None and _may_be_year_first(tidy, dates):
        message = f"Column {name!r}: {present[0]!r} may begin with its year. Set `date_format`, or else `day_first`."
        raise InputError(message, field="date_format", column=name)
    if (timestamps := in_zones(dates, zones)).wall.null_count() > text.null_count():
        raise unlike_the_others(name, text, timestamps.wall)
    return Spelled(timestamps, order)


def read_by_pattern(text: pl.Series, pattern: str) -> pl.Series:
    """In UTC, and null where a cell does not fit the strftime pattern."""
    if counted := _COUNTS.get(pattern.strip()):
        microseconds = text.cast(pl.Float64, strict=False) * counted[0] + counted[1] * DAY_MICROSECONDS
        return microseconds.round().cast(pl.Int64, strict=False).cast(TIMESTAMP)
    try:
        timestamps = text.str.to_datetime(pattern, time_unit="us", strict=False).dt.replace_time_zone(None)
        is_a_century_late = (timestamps.dt.year() >= 2050) & ("%y" in pattern)
        return timestamps.dt.offset_by("-100y").zip_with(is_a_century_late.fill_null(False), timestamps)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
        raise field_error("date_format", f"{pattern!r} is not a usable strftime pattern.") from None


def unlike_the_others(name: str, text: pl.Series, dates: pl.Series) -> InputError:
    row = (dates.is_null() & text.is_not_null()).arg_true()[0]
    complaint = f"{text[row][:60]!r} is not a date like the others. Correct it, or set `date_format` or `text`."
    return InputError(f"Column {name!r}, row {row + 1}: {complaint}", column=name, row=row + 1)


def _rewritten(text: pl.Series) -> pl.Series:
    first = next(iter(text.drop_nulls().head(1)), "")[:100]
    return next((text.str.replace(rare, usual) for rare, usual in _REWRITES if re.match(rare, first)), text)


def _periods(name: str, text: pl.Series) -> pl.Series:
    if (dates := read_periods(text)).null_count() > text.null_count():
        raise unlike_the_others(name, text, dates)
    distinct = text.drop_nulls().unique()
    if distinct.str.contains(rf"(?i)^{MONTH}[-/ ](?:[012]\d|3[01])$").all() and len(distinct) > 3:
        days = dates.drop_nulls().unique().sort().dt.epoch("d").to_numpy()
        if np.ptp(days) > 200 * (len(days) - 1) or (dates.dt.month().n_unique() < 4 < dates.dt.year().n_unique()):
            message = f"Column {name!r}: {distinct.min()!r} may be a day with no year. Set `date_format`, or `text`."
            raise InputError(message, field="date_format", column=name)
    return dates


def _tidied(text: pl.Series) -> pl.Series:
    """With one space between the fields, and a time of day as hours and minutes."""
    if not text.head(_SAMPLE).str.contains(r"^\d{1,4}[-/.]\d\d?[-/.]\d{1,4}( [\d:]+)?$").all() or (
        text.str.contains("[A-Za-z,]").any()
    ):
        for pattern, replacement in (
            (rf"(?i)^{_WEEKDAY}", ""),
            (r"^(.{10})/\d{4}-\d\d-\d\d$", "$1"),
            (r"^(\d{4})(\d\d)(\d\d)[-T ,;_]+", "$1 $2 $3 "),
            (r" (\d\d)(\d\d)(\d\d)(\d{3})?$", " $1:$2:$3 $4"),
            (r"(?i)(\d)(?:st|nd|rd|th)\b", "$1"),
            (r"(?i)^(\d\d?)([a-z]{3,9})(\d)", "$1 $2 $3"),
            (r"(\d)[T;_](\d)", "$1 $2"),
            (r"(?i)([a-z][- ]\d{2,4}):(\d\d?:)", "$1 $2"),
            (r"(?i) (\d\d?)[- ]?([ap]m)$", " $1:00 $2"),
            (r"(?i)(\d)([ap]m)$", "$1 $2"),
            (r"(?i)\bsept\b", "Sep"),
        ):
            text = text.str.replace(pattern, replacement)
    text = text.str.replace_all(r"[-/.,\s]+", " ").str.strip_chars_end()
    return text.str.replace(r"(:\d\d)(?: |(:\d\d):)(\d+)($| )", "$1$2.$3$4")


def _may_be_year_first(tidy: pl.Series, dates: pl.Series) -> bool:
    """As for 24/01/15, 24/01/16: read the other way, they would lie much closer together."""
    other = read_by_pattern(tidy.str.extract(r"^\d\d \d\d \d\d\b", 0), "%y %m %d")
    if other.null_count() > dates.null_count():
        return False
    spans = [int(np.ptp(one.drop_nulls().dt.epoch("d").to_numpy())) for one in (other, dates)]
    return 5 * spans[0] < spans[1]


def _readings(tidy: pl.Series) -> dict[str, pl.Series]:
    """The column under each order of day, month and year that its first cells allow."""
    sample = tidy.drop_nulls().head(_SAMPLE)

    def mostly(pattern: str) -> bool:
        return 2 * sample.str.contains(pattern).sum() > len(sample)

    year = "%Y" if mostly(r"^(\S+ ){0,2}\d{4}\b") else "%y"
    if mostly(r"^\d{4} "):
        orders = {"year": "%Y %m %d" if mostly(r"^\d+ \d") else "%Y %B %d"}
    elif mostly(r"^\d+ \d+ "):
        orders = {"day": f"%d %m {year}", "month": f"%m %d {year}"}
    else:
        orders = {"named": f"%d %B {year}" if mostly(r"^\d") else f"%B %d {year}"}
    times = _TIMES if tidy.str.contains(":", literal=True).any() else _TIMES[:1]
    return {
        order: pl.select(pl.coalesce([read_by_pattern(tidy, pattern + time) for time in times])).to_series()
        for order, pattern in orders.items()
    }
