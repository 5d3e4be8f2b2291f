"""Times as they were given, and what they mean once their zones are settled."""

import re
from typing import NamedTuple

import numpy as np
import polars as pl

from asaem.arrays import Floats

MOMENT = pl.Datetime("us")
DAY_MICROSECONDS = 86_400e6
_ISO_DAY = r"^\d{4}-\d\d-\d\d"


class Moments(NamedTuple):
    wall: pl.Series  # what the local clock showed
    utc: pl.Series | None = None  # where some have a zone

    @classmethod
    def of(cls, series: pl.Series) -> "Moments":
        """Of dates or times, with or without a zone."""
        if not (isinstance(series.dtype, pl.Datetime) and series.dtype.time_zone):
            return cls(series)
        return cls(series.dt.replace_time_zone(None), series.dt.convert_time_zone("UTC").dt.replace_time_zone(None))

    def settled(self, local_days: bool | None) -> pl.Series:
        """In UTC; but with `local_days`, a local midnight is that day whatever the zone, as in daily prices.

        None decides from the column, which only a whole file or the training rows may do.
        """
        if self.utc is None:
            return self.wall
        is_midnight = (self.wall.dt.truncate("1d") == self.wall).fill_null(True)
        if is_midnight.all() and (local_days or (local_days is None and self.wall.drop_nulls().n_unique() > 1)):
            return self.wall.cast(pl.Date)
        return self.wall.zip_with(is_midnight, self.utc) if local_days else self.utc


def iso_moments(text: pl.Series) -> Moments:
    """Null where a cell is no ISO date or time."""
    if not (text.str.len_bytes() > 10).any():
        return Moments(text.str.extract(_ISO_DAY, 0).str.to_date("%Y-%m-%d", strict=False))
    full = text.str.replace(" ", "T").str.replace(r"^(.{10})$", "${1}T00:00")
    full = full.str.replace(r"(T\d\d:\d\d)($|[Z+-])", "${1}:00${2}")
    if not full.str.contains(r"T[\d:.]+[-+]").any():
        return Moments(full.str.strip_suffix("Z").str.to_datetime("%Y-%m-%dT%H:%M:%S%.f", time_unit="us", strict=False))
    full = full.str.replace(r"(T[\d:.]+)Z?$", "${1}+00:00")
    utc = full.str.to_datetime("%Y-%m-%dT%H:%M:%S%.f%#z", time_unit="us", strict=False).dt.replace_time_zone(None)
    wall = full.str.replace(r"[-+][\d:]+$", "").str.to_datetime("%Y-%m-%dT%H:%M:%S%.f", time_unit="us", strict=False)
    return Moments(wall.zip_with(utc.is_not_null(), utc), utc)


def all_iso(text: pl.Series) -> Moments | None:
    """None unless every cell is an ISO date or time."""
    first = next(iter(text.drop_nulls().head(1)), "")
    if not re.match(_ISO_DAY, first):
        return None
    moments = iso_moments(text)
    return moments if moments.wall.null_count() == text.null_count() else None


def days_of(times: pl.Series) -> Floats:
    """Since 1970, and NaN where missing."""
    return np.asarray(times.cast(MOMENT).cast(pl.Int64).to_numpy() / DAY_MICROSECONDS)


def from_days(days: Floats) -> pl.Series:
    return pl.Series(np.rint(days * DAY_MICROSECONDS)).fill_nan(None).cast(pl.Int64, strict=False).cast(MOMENT)


def plainest(times: pl.Series) -> pl.Series:
    """Dates, if none has a time of day."""
    days = times.cast(pl.Date)
    return days if days.cast(times.dtype).equals(times) else times
