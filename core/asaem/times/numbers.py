"""Reads and writes times as numbers. The usual units' ranges do not overlap, so a number's size tells its unit."""

import re
from typing import Literal

import numpy as np
import polars as pl

from asaem.arrays import Floats
from asaem.times.order import mostly_runs_one_way
from asaem.times.timestamps import TIMESTAMP, days_of

Unit = Literal[
    "YYYY.MM", "Excel days", "YYYYMM", "YYYYMMDD", "YYYYMMDDhh", "YYYYMMDDhhmm", "YYYYMMDDhhmmss",
    "epoch seconds", "epoch milliseconds", "epoch microseconds", "epoch nanoseconds",
]  # fmt: skip
_PER_SECOND: dict[Unit, int] = {
    "epoch seconds": 1,
    "epoch milliseconds": 10**3,
    "epoch microseconds": 10**6,
    "epoch nanoseconds": 10**9,
}
_IN_DIGITS: tuple[Unit, ...] = ("YYYYMM", "YYYYMMDD", "YYYYMMDDhh", "YYYYMMDDhhmm", "YYYYMMDDhhmmss")
_DIGITS = "%Y%m%d%H%M%S"
_EXCEL_1970 = 25_569
_LEAST_EXCEL = 30_000  # 1982. Stata, SAS and R count the days of our own time in smaller numbers
_LEAST_FALLING = 6  # fewer values may do so by chance
_DATE_WORDS = {"date", "dates", "datum", "fecha", "datetime", "caldt", "datadate", "yyyymm", "yyyymmdd"}
_PERIOD_WORDS = {"day", "month", "period", "monat"}
_TIME_WORDS = {"time", "timestamp", "stamp", "epoch", "unix", "unixtime", "ts", "dt", "t", "mts", "zeit", "utc"}
_STAMP_WORDS = {"timestamp", "stamp", "epoch", "unix", "unixtime", "at", "utc"}
_LIKE_TIME = re.compile(r"time|date|stamp|creat|start|year|jahr|\byr\b|\b(week|quarter)$")
_UNIT_WORDS = {"s", "sec", "secs", "seconds", "ms", "msc", "millis", "us", "ns", "gmt", "local", "key", "id"}
_BAR_WORDS = {"open", "close", "start", "end", "event", "recv"}


def name_words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def is_named_like_time(name: str) -> bool:
    words = [word for word in name_words(name) if word not in _UNIT_WORDS | _BAR_WORDS]
    if len(words) > 2 and words[-2] in ("per", "to"):  # sales_per_day and revenue_to_date are amounts
        return False
    return bool(words) and (words[-1] in _DATE_WORDS | _PERIOD_WORDS | _TIME_WORDS or words[1:][-1:] == ["at"])


def hints_at_time(name: str) -> bool:
    """Too weak to convert a column by, but enough to look at the way it runs."""
    return is_named_like_time(name) or _LIKE_TIME.search(" ".join(name_words(name))) is not None


def unit_of(numbers: pl.Series) -> Unit | None:
    """Returns the unit that the sizes of the numbers allow, if they are times."""
    present = numbers.drop_nulls()
    if present.is_empty() or not present.dtype.is_numeric():
        return None
    values = present.cast(pl.Float64).to_numpy()
    middle, units = float(np.median(values)), list[Unit]()
    if 1600 <= middle < 2201:
        units.append("YYYY.MM")
    units += [unit for unit in _IN_DIGITS if (1900 if "h" in unit else 1600) <= middle / 10 ** (len(unit) - 4) < 2201]
    if unit := next((unit for unit in units if not read_numbers(present, unit).has_nulls()), None):
        return unit
    if values.min() >= 1 and 10_000 <= middle < 60_000 and values.max() < 80_000:
        return "Excel days"
    return next((unit for unit, count in _PER_SECOND.items() if 1e8 <= middle / count < 4.2e9), None)


def unit_of_size(number: float) -> Unit | None:
    """Returns the unit of a mean of times, whose digits need not spell a valid time."""
    if 1600 <= number < 2201:
        return "YYYY.MM"
    in_digits = (unit for unit in _IN_DIGITS if 1900 <= number / 10 ** (len(unit) - 4) < 2101)
    return next(in_digits, None) or unit_of(pl.Series([float(number)]))


def certain_unit(numbers: pl.Series) -> Unit | None:
    """Returns `unit_of`, except for counts of days that may not be Excel's."""
    unit = unit_of(numbers)
    return None if unit == "Excel days" and not (numbers >= _LEAST_EXCEL).any() else unit


def unit_of_column(name: str, numbers: pl.Series) -> Unit | None:
    """Returns `unit_of` if the column's name, or its steady rise or fall, confirms it."""
    words = set(name_words(name))
    is_unnamed = not words or re.fullmatch(r"column_\d+|index|Unnamed: 0", name) is not None
    if not (is_unnamed or is_named_like_time(name)) or (unit := certain_unit(numbers)) is None:
        return None
    if unit in _PER_SECOND and not words & (_STAMP_WORDS | _DATE_WORDS) and _are_amounts(numbers):
        return None
    if unit in ("YYYY.MM", "Excel days"):
        return unit if words & _DATE_WORDS or (unit == "YYYY.MM" and "month" in words) else None
    if not words or (not is_unnamed and (unit in _IN_DIGITS or words - {"t", "day", "month"})):
        return unit
    present = numbers.drop_nulls().cast(pl.Float64)
    is_steady = len(present) > 2 and (present.is_sorted() or present.is_sorted(descending=True))
    is_recent = unit in _IN_DIGITS[1:] or float(present.to_numpy().min()) >= 9e8 * _PER_SECOND.get(unit, np.inf)
    return unit if is_steady and is_recent and present[0] != present[-1] else None


def count_time(name: str, falling: Floats) -> bool:
    """Whether numbers that fall on every row are years or times, and not a countdown or an amount."""
    words = name_words(name)
    if len(falling) < _LEAST_FALLING or falling.min() < 1000:
        return False
    if falling.max() < 2201:
        return re.search(r"(year|jahr|\byr|date|period|quarter)$", " ".join(words)) is not None
    if falling.max() > 1.5 * falling.min() or unit_of(pl.Series(falling)) is None:
        return False
    return bool(falling.min() > 1e8) or set(words) <= _DATE_WORDS | _PERIOD_WORDS | _TIME_WORDS | {"quarter"}


def read_numbers(numbers: pl.Series, unit: Unit) -> pl.Series:
    """Null where one is no time. An epoch of another size is read as that, since exchanges change theirs mid-file."""
    doubles = numbers.cast(pl.Float64)
    if unit == "Excel days":
        return _from_microseconds(((doubles - _EXCEL_1970) * 86_400e3).round() * 1e3)
    if unit in _PER_SECOND:
        sizes, counts = np.abs(doubles.fill_null(0).to_numpy()), np.full(len(numbers), _PER_SECOND[unit])
        for count in _PER_SECOND.values():
            counts[(sizes >= 1e8 * count) & (sizes < 1e10 * count)] = count
        if numbers.dtype.is_integer() and counts.min() == 10**9:  # a double would round them
            return (numbers.cast(pl.Int64, strict=False) // 1000).cast(TIMESTAMP)
        return _from_microseconds(doubles * pl.Series(1e6 / counts))
    if unit == "YYYY.MM":
        doubles, unit = (100 * doubles).round(6), "YYYYMM"
    digits = doubles.set((doubles % 1 != 0).fill_null(False), None).cast(pl.Int64, strict=False).cast(pl.String)
    times = (digits + "00000101000000"[len(unit) :]).str.to_datetime(_DIGITS, time_unit="us", strict=False)
    return times.zip_with((digits.str.len_bytes() == len(unit)).fill_null(False), times.clear(len(times)))


def are_other_epochs(values: Floats, unit: Unit) -> bool:
    """Whether some are epochs in a finer or coarser unit than this."""
    if unit not in _PER_SECOND:
        return False
    others = (count for count in _PER_SECOND.values() if count != _PER_SECOND[unit])
    return any(((values >= 1e8 * count) & (values < 1e10 * count)).any() for count in others)


def write_numbers(times: pl.Series, unit: Unit) -> pl.Series:
    """The inverse of `read_numbers`."""
    if unit == "Excel days":
        return pl.Series(days_of(times) + _EXCEL_1970)
    if unit in _PER_SECOND:
        return times.cast(TIMESTAMP).cast(pl.Int64).cast(pl.Float64) * _PER_SECOND[unit] / 1e6
    digits = times.cast(TIMESTAMP).dt.to_string(_DIGITS)
    if unit == "YYYY.MM":
        return digits.str.head(6).cast(pl.Float64) / 100
    return digits.str.head(len(unit)).cast(pl.Float64)


def _are_amounts(numbers: pl.Series) -> bool:
    """Amounts such as a cpu_time in nanoseconds would, as epochs, jump back and forth over years."""
    values = numbers.drop_nulls().cast(pl.Float64).to_numpy()
    return bool(values.max() > 1.15 * values.min()) and not mostly_runs_one_way(values)


def _from_microseconds(counts: pl.Series) -> pl.Series:
    return counts.round().cast(pl.Int64, strict=False).cast(TIMESTAMP)
