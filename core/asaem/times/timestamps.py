"""Timestamps with or without time zones, and their conversion to days since 1970."""

import os
import re
from typing import NamedTuple

import numpy as np
import polars as pl

from asaem.arrays import Floats

# Otherwise polars panics at a column whose zone is an offset such as +05:30. `Timestamps.of` applies that offset.
os.environ.setdefault("POLARS_IGNORE_TIMEZONE_PARSE_ERROR", "1")

TIMESTAMP = pl.Datetime("us")
DAY_MICROSECONDS = 86_400e6
_ISO_DAY = r"^\d{4}-\d\d-\d\d"


class Timestamps(NamedTuple):
    wall: pl.Series  # what the local clock showed
    utc: pl.Series | None = None  # where some have a zone

    @classmethod
    def of(cls, series: pl.Series) -> "Timestamps":
        """`series` holds dates or times, with or without a zone."""
        if not (isinstance(series.dtype, pl.Datetime) and series.dtype.time_zone):
            return cls(series)
        if offset := re.fullmatch(r"(?:UTC|GMT)?([-+])(\d\d?):?(\d\d)?", series.dtype.time_zone):
            utc = series.to_physical().cast(pl.Datetime(series.dtype.time_unit))
            return cls(utc.dt.offset_by(f"{offset[1].strip('+')}{offset[2]}h{offset[3] or 0}m"), utc)
        return cls(series.dt.replace_time_zone(None), series.dt.convert_time_zone("UTC").dt.replace_time_zone(None))

    def settled(self, local_days: bool | None) -> pl.Series:
        """Returns the times in UTC. With `local_days`, a local midnight is that day in any zone, as in daily prices.

        None decides from the column, which only a whole file or the training rows may do.
        """
        if self.utc is None:
            return self.wall
        is_midnight = (self.wall.dt.truncate("1d") == self.wall).fill_null(True)
        if is_midnight.all() and (local_days or (local_days is None and self.wall.drop_nulls().n_unique() > 1)):
            return self.wall.cast(pl.Date)
        return self.wall.zip_with(is_midnight, self.utc) if local_days else self.utc


def iso_timestamps(text: pl.Series) -> Timestamps:
    """Null where a cell is no ISO date or time."""
    if not (text.str.len_bytes() > 10).any():
        return Timestamps(text.str.extract(_ISO_DAY, 0).str.to_date("%Y-%m-%d", strict=False))
    full = text.str.replace(" ", "T").str.replace(r"^(.{10})$", "${1}T00:00")
    full = full.str.replace(r"(T\d\d:\d\d)($|[Z+-])", "${1}:00${2}")
    if not full.str.contains(r"T[\d:.]+[-+]").any():
        return Timestamps(_parsed(full.str.strip_suffix("Z")))
    full = full.str.replace(r"(T[\d:.]+)Z?$", "${1}+00:00")
    wall, utc = _parsed(full.str.replace(r"[-+][\d:]+$", "")), _parsed(full, "%#z").dt.replace_time_zone(None)
    return Timestamps(wall.zip_with(utc.is_not_null(), utc), utc)


def _parsed(text: pl.Series, zone: str = "") -> pl.Series:
    return text.str.to_datetime(f"%Y-%m-%dT%H:%M:%S%.f{zone}", time_unit="us", strict=False)


def all_iso(text: pl.Series) -> Timestamps | None:
    """None unless every cell is an ISO date or time."""
    first = next(iter(text.drop_nulls().head(1)), "")
    if not re.match(_ISO_DAY, first):
        return None
    timestamps = iso_timestamps(text)
    return timestamps if timestamps.wall.null_count() == text.null_count() else None


def days_of(times: pl.Series) -> Floats:
    """Counts days since 1970, with NaN where a time is missing."""
    return np.asarray(times.cast(TIMESTAMP).cast(pl.Int64).to_numpy() / DAY_MICROSECONDS)


def from_days(days: Floats) -> pl.Series:
    return pl.Series(np.rint(days * DAY_MICROSECONDS)).fill_nan(None).cast(pl.Int64, strict=False).cast(TIMESTAMP)


def plainest(times: pl.Series) -> pl.Series:
    """Dates, if none has a time of day."""
    days = times.cast(pl.Date)
    return days if days.cast(times.dtype).equals(times) else times
