"""Finds and reads a time of day that has a column of its own."""

import re
from collections.abc import Iterable

import numpy as np
import polars as pl

from asaem.arrays import Floats
from asaem.times.numbers import name_words
from asaem.times.order import direction, steps_within

JOINED = "datetime"  # the column that a file gains
CLOCK = r"(?i)^(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)? ?(?:Z|UTC|GMT)?$"
_WORDS = {"time", "hour", "hr", "hhmm", "hhmmss", "uhrzeit", "zeit", "heure", "hora"}
_QUALIFIERS = {"of", "day", "utc", "gmt", "local", "ending", "m", "trade", "et", "est", "column"}
_QUALIFIERS |= {"cet", "cest", "edt", "ct", "cst", "ist", "jst", "exec", "execution", "transaction"}


def is_named_like_a_clock(name: str) -> bool:
    words = [word for word in name_words(name) if not word.isdigit()]
    return words == ["column"] or (not _WORDS.isdisjoint(words) and set(words) <= _WORDS | _QUALIFIERS)


def may_be_a_clock(name: str) -> bool:
    return is_named_like_a_clock(name) or re.search(r"time|zeit|hour|minute|start|\bvon\b", name.casefold()) is not None


def find_clock(columns: Iterable[tuple[str, pl.Series]], days: Floats) -> tuple[str, str] | None:
    """The column with these days' times of day, and its form. The name tells, or else the way it runs within a day."""
    named, steady, runs = [], [], np.cumsum(np.diff(days, prepend=np.nan) != 0)
    for name, series in columns:
        is_named = is_named_like_a_clock(name)
        if (series.dtype.is_numeric() and not is_named) or not (form := clock_form(name, series)):
            continue
        shares = read_clock(series, form)
        if is_named and form != "share" and np.ptp(shares) > 0:
            named.append((name, form))
        elif direction(shares, runs) and len(steps_within(shares, runs)) > 2:
            steady.append((name, form))
    return named[0] if len(named) == 1 else next(iter(steady), None) if not named else None


def clock_form(name: str, series: pl.Series) -> str | None:
    """How the column spells a time of day, if every cell does."""
    if series.has_nulls():
        return None
    if series.dtype.is_float():  # as Excel keeps it
        forms = ["share"] if "time" in name_words(name) else []
    elif not series.dtype.is_integer():
        forms = [] if series.dtype.is_numeric() or series.dtype.is_temporal() else ["hh:mm"]
    elif name.startswith("column_"):
        forms = []
    elif series.is_between(0, 24).all():
        forms = ["hh"] if {"hour", "hr", "heure", "hora"}.intersection(name_words(name)) else []
    else:
        forms = ["hhmm", "hhmmss", "seconds"]
    return next((form for form in forms if not np.isnan(read_clock(series, form)).any()), None)


def read_clock(series: pl.Series, form: str) -> Floats:
    """As a share of the day, and NaN where a cell is none. Text is read as it is written, whatever the `form`."""
    if series.dtype.is_numeric():
        values = series.cast(pl.Float64).to_numpy()
        if form in ("seconds", "share"):
            values = values / (86_400 if form == "seconds" else 1)
            return np.where((values >= 0) & (values <= 1), values, np.nan)
        values = values * {"hh": 1e4, "hhmm": 100, "hhmmss": 1}.get(form, np.nan)
        hours, minutes, seconds = values // 10_000, values // 100 % 100, values % 100
    else:
        *fields, halves = series.cast(pl.String).str.strip_chars().str.extract_groups(CLOCK).struct.unnest()
        hours, minutes, seconds = (field.str.replace(",", ".").cast(pl.Float64).to_numpy() for field in fields)
        is_afternoon = halves.str.to_lowercase().eq("pm").fill_null(False).to_numpy()
        hours = np.where(halves.is_null().to_numpy(), hours, hours % 12 + 12 * is_afternoon)
        seconds = np.nan_to_num(seconds)
    shares = (3600 * hours + 60 * minutes + seconds) / 86_400
    return np.where((hours >= 0) & (minutes < 60) & (seconds < 61) & (shares <= 1), shares, np.nan)
