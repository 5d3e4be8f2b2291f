"""Reads a file's columns of times, with a note for each guess."""

import datetime
import re

import polars as pl

from asaem.errors import InputError
from asaem.reading.chunking import Loader
from asaem.reading.options import TableOptions
from asaem.times.numbers import hints_at_time, is_named_like_time, read_numbers, unit_of_column
from asaem.times.spellings import looks_like_dates, read_by_pattern, read_spelled, unlike_the_others
from asaem.times.timestamps import plainest

# Dates of these kinds are refused if they cannot be read. Rarer spellings may be labels, so they stay text.
_PLAINLY_DATES = (
    r"(?i)^(\d{1,4}[-/.]\d\d?[-/.]\d|\d{4}-\d\d$|\d\d?[- ][a-z]{3,}\.?[- ,]+\d|[a-z]{3,}\.? (\d\d?,? )?\d{4})"
)
_DOTTED_MONTH = r"^(0[1-9]|1[0-2])\.(19|20)\d\d$"
ERA_DATE = r"^([SHR]|昭和|平成|令和)(\d\d?|元)[./年](\d\d?)[./月](\d\d?)日?$"
_ERA_ORIGINS = {"S": 1925, "昭和": 1925, "H": 1988, "平成": 1988, "R": 2018, "令和": 2018}
_MOST_LABELS = 50
_NUMBERED_QUARTER = r"^(\d{4})[-:/]([1-4])$"


def is_spelled_as_a_date(times: pl.Series) -> bool:
    """Whether the times are written as dates, and not as periods, epochs or similar."""
    if times.dtype.is_temporal():
        return True
    first = times.drop_nulls().cast(pl.String).str.strip_chars().head(1)
    return bool(first.str.contains(rf"{_PLAINLY_DATES}|^\d{{6}}(\d\d)?$").all())


def numeric_dates(name: str, numbers: pl.Series, notes: list[str]) -> pl.Series | None:
    if (unit := unit_of_column(name, numbers)) is None:
        return None
    times = read_numbers(numbers, unit)
    if times.null_count() > numbers.null_count() or not times.dt.year().is_between(1600, 2300).all():
        return None
    if unit == "epoch milliseconds" and (stata := _on_statas_clock(name, numbers, times, notes)) is not None:
        return plainest(stata)
    notes.append(f"Column {name or 'date'!r} was read as dates written {unit} (override with `text`).")
    return plainest(times)


def _on_statas_clock(name: str, numbers: pl.Series, as_unix: pl.Series, notes: list[str]) -> pl.Series | None:
    """Stata counts milliseconds from 1960, so its times look like Unix's of ten years later. Data are of the past."""
    now, times = datetime.datetime.now(), read_by_pattern(numbers, "%tc")
    is_future = as_unix > now + datetime.timedelta(days=365)
    if re.search("unix|epoch|expir|matur|due|deliver|settle|forecast", name, re.IGNORECASE) or (times > now).any():
        return None
    if is_future.all():
        notes.append(
            f"Column {name or 'date'!r} was read as Stata's milliseconds since 1960, since from 1970 it would lie "
            "in the future (override with `date_format`: %Q counts from 1970)."
        )
        return times
    notes.append(f"If Stata wrote {name or 'date'!r}, its times are ten years late. Then set `date_format` to %tc.")
    return None


def dotted_months(name: str, read: Loader, notes: list[str]) -> pl.Series | None:
    """Reads months such as 01.2024, which look like numbers."""
    if not is_named_like_time(name) or (cells := read()).dtype != pl.String:
        return None
    if not cells.head(20).str.contains(_DOTTED_MONTH).all():
        return None
    months = read_by_pattern("01." + cells.str.extract(_DOTTED_MONTH, 0), "%d.%m.%Y")
    if months.has_nulls():
        return None
    notes.append(f"Column {name!r} was read as dates written MM.YYYY (override with `text`).")
    return plainest(months)


def patterned_numbers(name: str, read: Loader, pattern: str, is_first: bool) -> pl.Series | None:
    """`date_format` would fit most numbers, so it is for a first column or one that is named like a time."""
    if not (is_first or is_named_like_time(name)):
        return None
    cells = read()
    times = read_by_pattern(cells.cast(pl.String), pattern)
    years = times.dt.year()
    is_plausible = is_named_like_time(name) or (years.is_between(1600, 2300) & (years != 1970)).all()
    return plainest(times) if times.null_count() == cells.null_count() < len(cells) and is_plausible else None


def parse_dates(name: str, text: pl.Series, options: TableOptions, notes: list[str]) -> pl.Series | None:
    """Returns None if the column is not one of dates."""
    if options.date_format is not None and (given := read_by_pattern(text, options.date_format)).count():
        if given.null_count() > text.null_count():
            raise unlike_the_others(name, text, given)
        return plainest(given)
    if (days := _in_japanese_eras(name, text)) is not None:
        notes.append(f"Column {name!r} was read as dates by Japanese era (override with `text`).")
        return days
    if not looks_like_dates(text):
        return None
    first = text.drop_nulls().head(1)
    try:
        timestamps, order = read_spelled(name, _with_plain_quarters(text), options.day_first)
    except InputError as error:
        if first.str.contains(_PLAINLY_DATES).all() and not _are_seasons_or_weeks(text):
            raise
        notes.append(f"{error} It stays text.")
        return None
    if order == "period" and _are_labels(name, text):
        return None
    times = timestamps.settled(None)
    if order != "iso":
        override = "day_first" if order in ("day", "month") else "text" if order == "period" else "date_format"
        said = f"{first[0]!r} is {timestamps.wall.drop_nulls()[0]:%Y-%m-%d}"
        notes.append(f"Column {name!r} was read as dates: {said} (override with `{override}`).")
    return plainest(times)


def _in_japanese_eras(name: str, text: pl.Series) -> pl.Series | None:
    """R6.3.4 is 4 March 2024. Version numbers look the same, so the name must suggest a day."""
    if not (hints_at_time(name) or "日" in name) or not text.head(1).str.contains(ERA_DATE).any():
        return None
    era, year, month, day = text.str.extract_groups(ERA_DATE).struct.unnest()
    years = era.replace_strict(_ERA_ORIGINS, default=None) + year.replace("元", "1").cast(pl.Int64, strict=False)
    days = read_by_pattern(years.cast(pl.String) + "-" + month + "-" + day, "%Y-%m-%d")
    return plainest(days) if days.null_count() == text.null_count() else None


def _with_plain_quarters(text: pl.Series) -> pl.Series:
    """Years that each run from 1 to 4, as in 2012:4 and 2013:1, are in quarters and not in months."""
    if not text.head(1).str.contains(_NUMBERED_QUARTER).all() or not text.str.contains(_NUMBERED_QUARTER).all():
        return text
    return text.str.replace(_NUMBERED_QUARTER, "${1}Q${2}") if text.n_unique() > 4 else text


def _are_labels(name: str, periods: pl.Series) -> bool:
    """Periods such as a cohort's 2023Q1 are labels if a few values repeat under a name that suggests no time."""
    if periods.drop_nulls().head(1).str.contains(_PLAINLY_DATES).all() or hints_at_time(name):
        return False
    return not name.startswith("column_") and bool(name) and periods.n_unique() <= min(_MOST_LABELS, len(periods) // 4)


def _are_seasons_or_weeks(text: pl.Series) -> bool:
    """2023-24 is a season and 2023-41 is a week, so neither is a mistyped month."""
    return 4 * text.str.contains(r"^\d{4}-(1[3-9]|[2-9]\d)$").sum() > len(text)
