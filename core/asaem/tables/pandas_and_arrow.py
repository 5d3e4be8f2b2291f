"""Converts the columns and indexes of pandas and pyarrow, without importing either."""

import sys
from typing import Any

import numpy as np
import polars as pl

from asaem.errors import InputError
from asaem.tables.table import Table
from asaem.times.spellings import looks_like_dates
from asaem.times.timestamps import Timestamps


def index_columns(index: Any) -> dict[str, Any]:
    """The levels that have a name, or hold times."""
    levels = map(index.get_level_values, range(index.nlevels))
    named = (("date" if level.name is None and _holds_times(level) else level.name, level) for level in levels)
    return {str(name): level for name, level in named if name is not None}


def from_pandas(name: str, values: Any) -> Any:
    """`values` is a Series, an Index or an extension array."""
    pandas = sys.modules["pandas"]
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biufMm":
        return np.asarray(values)
    values = pandas.Series(values)
    if isinstance(values.dtype, pandas.ArrowDtype):
        return from_arrow(name, values.array.__arrow_array__())
    if isinstance(values.dtype, pandas.PeriodDtype):
        return values.dt.start_time.to_numpy()
    if isinstance(values.dtype, pandas.DatetimeTZDtype):
        times = (values.dt.tz_localize(None), values.dt.tz_convert(None))
        return Timestamps(*(pl.Series(name, one.to_numpy(dtype="datetime64[us]")) for one in times))
    if isinstance(values.dtype, pandas.CategoricalDtype):
        return _from_categorical(name, values)
    return values.astype(object).where(values.notna(), None).tolist()


def _from_categorical(name: str, values: Any) -> pl.Series:
    """Its categories keep their order, whether or not the rows have them."""
    categories, codes = values.cat.categories, values.cat.codes.to_numpy()
    declared = Table({name: categories.astype(object).tolist()}, len(categories)).labels(name)
    labels = declared.gather(pl.Series(codes).replace(-1, None)) if len(declared) else declared.clear(len(codes))
    return labels.cast(pl.Enum(declared.unique(maintain_order=True).drop_nulls()))


def _holds_times(level: Any) -> bool:
    if level.inferred_type == "string":  # as read_csv leaves them
        return looks_like_dates(pl.Series(list(map(str, level[:20])), dtype=pl.String))
    return level.dtype.kind == "M" or level.inferred_type in ("period", "date", "datetime")


def from_arrow(name: str, values: Any) -> pl.Series:
    """Polars alone would lose the order of an ordered dictionary's levels."""
    try:
        series = pl.Series(name, values)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
        message = f"Column {name!r} holds {values.type} values. Make them numbers, text or dates."
        raise InputError(message, column=name) from None
    if series.dtype != pl.Categorical or not getattr(values.type, "ordered", False):
        return series
    levels = (level for chunk in getattr(values, "chunks", [values]) for level in chunk.dictionary.to_pylist())
    return series.cast(pl.String).cast(pl.Enum([level for level in dict.fromkeys(levels) if level is not None]))
