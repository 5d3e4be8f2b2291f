"""Checks that numbers are finite doubles or 64-bit integers, and that dates lie in the years 1 to 9999."""

import re

import numpy as np
import polars as pl

from asaem.tables import by_type, end_to_end, split_evenly
from asaem.tables.columns import cell_error, kind_of
from asaem.times.numbers import is_named_like_time, name_words

_EARLIEST_YEAR = 1600  # no smaller number is a time in any unit
_TICKS_A_DAY = {"ms": 86_400e3, "us": 86_400e6, "ns": 86_400e9}
_FIRST_STEPS = 50
_NUMBERED = re.compile(r"column_\d+")


def checked(name: str, series: pl.Series, missing: list[float]) -> pl.Series:
    if kind_of(series) == "date":
        per_day = _TICKS_A_DAY[series.dtype.time_unit] if isinstance(series.dtype, pl.Datetime) else 1
        if (wild := ~(series.to_physical() / per_day).is_between(-719_162, 2_932_897, closed="left")).any():
            raise cell_error(name, wild.arg_true()[0] + 1, "the date is outside the years 1 to 9999.")
    if kind_of(series) != "number":
        return series
    series, missing = _widened(series), _as_stored(missing, series.dtype)
    if series.dtype.is_float() and (infinite := series.is_infinite()).any():
        raise cell_error(name, infinite.arg_true()[0] + 1, "the value is infinite. Correct it or leave it empty.")
    return _without(series, missing)


def checked_together(
    columns: dict[int, pl.Series], names: list[str], missing: list[float], date_format: str | None
) -> dict[int, pl.Series]:
    """Does as `checked` for the columns that are valid numbers and cannot be times. The keys index `names`."""
    finished: dict[int, pl.Series] = {}
    for dtype, places in by_type(columns).items():
        if not (dtype.is_numeric() or dtype in (pl.Boolean, pl.Null)):
            continue
        stack = _widened(end_to_end(given := [columns[place] for place in places]))
        n_nulls = stack.null_count()
        if stack.dtype.is_float() and dtype.is_integer():
            continue  # some are too large for 64 bits, which must not make doubles of the others
        stack = stack.fill_nan(None) if dtype.is_float() else stack
        is_sound = ~np.isinf(stack.to_numpy().reshape(len(places), -1)).any(axis=1)
        stack = _without(stack, _as_stored(missing, dtype))
        values = stack.to_numpy().reshape(len(places), -1)
        if date_format is None:
            steps = np.diff(values[:, :_FIRST_STEPS].astype(float))
            is_unsteady = np.asarray((steps > 0).any(axis=1) & (steps < 0).any(axis=1))
            for index in np.flatnonzero((values >= _EARLIEST_YEAR).any(axis=1) & is_sound).tolist():
                is_sound[index] = not _may_be_times(names[places[index]].strip(), is_unsteady[index])
        else:
            is_sound &= [place > 0 and not is_named_like_time(names[place]) for place in places]
        is_same = stack.dtype == dtype and stack.null_count() == n_nulls
        own = zip(places, given if is_same else split_evenly(stack, len(places)), is_sound.tolist(), strict=True)
        finished |= {place: column for place, column, is_finished in own if is_finished}
    return finished


def _may_be_times(name: str, is_unsteady: bool) -> bool:
    """True wherever `unit_of_column` could find a unit."""
    if _NUMBERED.fullmatch(name):
        return not is_unsteady
    return name in ("index", "Unnamed: 0") or not name_words(name) or is_named_like_time(name)


def _widened(numbers: pl.Series) -> pl.Series:
    if numbers.dtype.is_integer() or numbers.dtype == pl.Boolean:
        whole = numbers.cast(pl.Int64, strict=False)
        if whole.null_count() == numbers.null_count():
            return whole
    return numbers.cast(pl.Float64)


def _as_stored(missing: list[float], dtype: pl.DataType) -> list[float]:
    """In single precision, -99.99 is another number."""
    return pl.Series(missing, dtype=pl.Float64).cast(dtype).to_list() if missing and dtype.is_float() else missing


def _without(numbers: pl.Series, missing: list[float]) -> pl.Series:
    return numbers.set(numbers.cast(pl.Float64).is_in(missing).fill_null(False), None) if missing else numbers
