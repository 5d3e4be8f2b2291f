"""Reads the zone after a time of day: an offset, an abbreviation or a name."""

from typing import Final

import numpy as np
import polars as pl

from asaem.arrays import Bools, Floats
from asaem.times.timestamps import Timestamps, days_of

# CST is taken for Chicago's, and IST for India's. The choice cannot change the order of a column's times.
_AMERICAS = {"BRT": -3, "EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8}
_EUROPE = {"WET": 0, "BST": 1, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3}
_ASIA_PACIFIC = {"IST": 5.5, "HKT": 8, "SGT": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "SAST": 2, **_AMERICAS, **_EUROPE, **_ASIA_PACIFIC}
_NAMES = {"ET": "America/New_York", "CT": "America/Chicago", "PT": "America/Los_Angeles"}
_PASSES: Final = "earliest", "latest"
_MOST_ZONES = 2000  # more than there are; the rest count as unknown
_OFFSET = r"(?:GMT|UTC)? ?[-+]\d\d?(?::?\d\d)?"
ZONE = rf"(?:{_OFFSET}|{'|'.join([*_HOURS, *_NAMES])}|[A-Za-z]+/[A-Za-z_/]+)(?: ?[(\[][^)\]]*[)\]])?"


def split_zones(text: pl.Series) -> tuple[pl.Series, pl.Series | None]:
    """The cells without their zones, and the zones if there are any."""
    pattern = rf"(?i)^(.*?(?:\d:\d\d(?::\d\d)?(?:[.,]\d+)?(?: ?[ap]m\b)?|[T ]\d{{6}})) ?({ZONE})$"
    zones = text.str.extract(pattern, 2)
    if zones.null_count() == len(zones):
        return text, None
    return text.str.replace(pattern, "$1"), zones.str.replace(r" ?[(\[].*", "")


def in_zones(wall: pl.Series, zones: pl.Series | None) -> Timestamps:
    """Null where a zone is not known."""
    if zones is None:
        return Timestamps(wall)
    groups = zones.to_frame("zone").with_row_index().drop_nulls().group_by("zone", maintain_order=True).agg("index")
    rows = groups["index"].head(_MOST_ZONES)
    utc = wall.clear(len(wall)).zip_with(zones.is_not_null(), wall)
    if len(rows):
        times = wall.rechunk()
        found = [_to_utc(times.gather(own), zone) for zone, own in zip(groups["zone"], rows, strict=False)]
        places = np.full(len(wall), -1)
        places[rows.explode().to_numpy()] = np.arange(sum(map(len, found)))
        utc = pl.concat(found, rechunk=True).gather(places).zip_with(pl.Series(places >= 0), utc)
    return Timestamps(wall.zip_with(utc.is_not_null(), utc), utc)


def _to_utc(wall: pl.Series, zone: str) -> pl.Series:
    if "/" in zone or zone.upper() in _NAMES:
        try:
            earlier, later = (
                wall.dt.replace_time_zone(_NAMES.get(zone.upper(), zone), ambiguous=which, non_existent="null")
                .dt.convert_time_zone("UTC")
                .dt.replace_time_zone(None)
                for which in _PASSES
            )
        except pl.exceptions.PolarsError:
            return wall.clear(len(wall))
        is_repeated = (earlier != later).fill_null(False).to_numpy()
        return later.zip_with(pl.Series(_in_second_pass(days_of(wall), is_repeated)), earlier)
    if (hours := _HOURS.get(zone.upper())) is None:
        digits = "".join(filter(str.isdigit, zone))
        hours = (int(digits[:-2]) + int(digits[-2:]) / 60 if len(digits) > 2 else int(digits)) * (-1) ** ("-" in zone)
    return wall.dt.offset_by(f"{round(-60 * hours)}m")


def _in_second_pass(wall: Floats, is_repeated: Bools) -> Bools:
    """When clocks go back, an hour comes twice. Only the order of the rows tells which of the two a time is in."""
    step = -1 if np.nansum(np.sign(np.diff(wall))) < 0 else 1
    wall, rows, is_second = wall[::step], np.flatnonzero(is_repeated[::step]), np.zeros(len(wall), dtype=bool)
    for run in np.split(rows, np.flatnonzero((np.diff(rows) > 1) | (np.diff(wall[rows]) > 1)) + 1):
        if len(falls := np.flatnonzero(np.diff(wall[run]) < 0)):
            is_second[run[falls[0] + 1 :]] = True
        elif len(run) and wall[run[0]] == wall[run[-1]]:  # hourly rows, with one for each series at each time
            beside = run[0] - 1 if run[0] else min(run[-1] + 1, len(wall) - 1)
            n_series = np.count_nonzero(wall[max(run[0] - len(run), 0) : run[-1] + 1 + len(run)] == wall[beside])
            is_second[run[n_series:]] = True
    return is_second[::step]
