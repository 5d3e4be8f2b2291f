"""Converts one column, in whatever form it came, to a polars Series of numbers, text or times."""

import datetime
import re
from functools import lru_cache
from typing import Any, Literal

import numpy as np
import polars as pl

from asaem.arrays import Floats
from asaem.errors import InputError
from asaem.times.periods import from_ordinals
from asaem.times.timestamps import Timestamps, all_iso

Kind = Literal["number", "text", "date", "other"]  # the last cannot be used

_PLAIN_NUMBERS = {int, float, bool, type(None)}
_LONGEST_TIME = 64  # in characters


def cell_error(name: str, row: int, complaint: str) -> InputError:
    return InputError(f"Column {name!r}, row {row}: {complaint}", column=name, row=row)


def kind_of(series: pl.Series) -> Kind:
    if isinstance(dtype := series.dtype, (pl.Date, pl.Datetime)):
        return "date"
    return "number" if dtype.is_numeric() or isinstance(dtype, (pl.Boolean, pl.Null)) else "text"


def parse_numbers(text: pl.Series) -> pl.Series:
    return text.cast(pl.String).str.strip_chars().cast(pl.Float64, strict=False)


def to_series(name: str, values: Any, local_days: bool | None = None) -> pl.Series:
    """A missing value is null and never NaN, a duration is its seconds, and a time of day is text."""
    if type(values) is list and len(values) == 1 and type(values[0]) is str and len(values[0]) <= _LONGEST_TIME:
        return _one_text(name, values[0], local_days).clone()
    if isinstance(values, Timestamps):
        return values.settled(local_days).alias(name)
    if isinstance(values, pl.Series):
        series = values
    elif isinstance(values, np.ndarray) and values.dtype.kind in "biuf":
        series = pl.Series(name, values)
    else:
        series = _from_objects(name, values)
    if isinstance(series.dtype, pl.Extension) and series.dtype.ext_name() == "pandas.period":
        frequency = re.findall(r'"freq": *"([^"]*)"', series.dtype.ext_metadata() or "")
        if frequency and (starts := from_ordinals(series.ext.storage(), frequency[0])) is not None:
            return starts.alias(name)
    if series.dtype == pl.Duration:
        return series.dt.total_microseconds() / 1e6
    if series.dtype == pl.Time:
        return series.dt.to_string("%H:%M:%S%.f")
    if series.dtype == pl.Object:
        return to_series(name, series.to_list(), local_days)
    if kind_of(series) == "text" and series.dtype not in (pl.String, pl.Categorical, pl.Enum):
        raise InputError(f"Column {name!r} holds {series.dtype} values. Make them numbers, text or dates.", column=name)
    if series.dtype == pl.Datetime:
        try:
            return Timestamps.of(series).settled(local_days)
        except pl.exceptions.ComputeError:
            message = f"Column {name!r} has a time zone that is not known. Convert it to UTC."
            raise InputError(message, column=name) from None
    if series.dtype == pl.String and (timestamps := all_iso(series)):
        return timestamps.settled(local_days)
    return series.fill_nan(None) if series.dtype.is_float() else series


@lru_cache(maxsize=64)
def _one_text(name: str, text: str, local_days: bool | None) -> pl.Series:
    """Parsing a time takes a millisecond, and every model that is given a live feed's row reads it several times."""
    return to_series(name, pl.Series(name, [text]), local_days)


def plain_numbers(values: Any) -> Floats | None:
    if isinstance(values, np.ndarray):
        return values.astype(float, copy=False) if values.dtype.kind in "biuf" else None
    if isinstance(values, pl.Series):
        return values.to_numpy().astype(float, copy=False) if values.dtype in (pl.Float64, pl.Int64) else None
    if isinstance(values, list) and _PLAIN_NUMBERS.issuperset(map(type, values)):
        try:
            return np.array(values, dtype=float)
        except OverflowError:
            return None
    return None


def only_number(values: Any) -> Any:
    """The cell of a column of one row, if that holds plain numbers. Otherwise something that is no number."""
    if type(values) is np.ndarray:
        return values.item() if values.dtype.kind in "biuf" else ""
    return values.item() if isinstance(values, pl.Series) and values.dtype in (pl.Float64, pl.Int64) else ""


def _from_objects(name: str, values: Any) -> pl.Series:
    if isinstance(values, np.ndarray) and values.dtype.kind in "Mm":
        return pl.Series(name, values.astype(f"{values.dtype.kind}8[us]"))
    cells: list[Any] = [cell if type(cell) is str else _plain(name, row, cell) for row, cell in enumerate(values, 1)]
    types = set(map(type, cells)) - {type(None)}
    if types <= {int, bool} and all(abs(cell or 0) < 2**63 for cell in cells):
        return pl.Series(name, [cell if cell is None else int(cell) for cell in cells], pl.Int64)
    if (numbers := plain_numbers(cells)) is not None:
        return pl.Series(name, numbers)
    texts = [str(cell).removesuffix(".0") if isinstance(cell, float) else cell for cell in cells]
    return pl.Series(name, [text if text is None else str(text) for text in texts], pl.String)


def _plain(name: str, row: int, cell: Any) -> Any:
    if isinstance(cell, list | dict | tuple | set | np.ndarray):
        raise cell_error(name, row, "a cell holds one value, not several.")
    if isinstance(cell, np.datetime64 | np.timedelta64):
        cell = cell.astype(f"{cell.dtype.kind}8[us]")
    if isinstance(cell, np.generic):
        cell = cell.item()
    if type(cell).__name__ == "NAType" or cell != cell:
        return None
    if type(cell).__name__ == "Period":
        return cell.start_time.isoformat()
    return cell.total_seconds() if isinstance(cell, datetime.timedelta) else cell
