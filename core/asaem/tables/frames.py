"""The tables that callers hold: pandas frames, polars frames and dicts of arrays."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from asaem.errors import InputError
from asaem.tables.table import Table, to_series


def as_table(given: Any) -> Table:
    if isinstance(given, Table):
        return given
    if isinstance(given, pl.DataFrame):
        return Table(given.to_dict(), given.height)
    if _is_pandas(given):
        return _from_pandas(given)
    if not isinstance(given, Mapping):
        raise InputError(f"Expected a pandas or polars frame or a dict of arrays, not {type(given).__name__}.")
    columns = {str(name): _as_column(str(name), values) for name, values in given.items()}
    n_rows = max(map(len, columns.values()), default=0)
    for name, values in columns.items():
        if len(values) != n_rows:
            message = f"Column {name!r} has {len(values)} values, and another has {n_rows}. They must be equally long."
            raise InputError(message, column=name)
    return Table(columns, n_rows)


def from_records(records: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """A key that a record lacks is missing in that row."""
    names = dict.fromkeys(name for record in records for name in record)
    return {name: [record.get(name) for record in records] for name in names}


def like(given: Any, columns: Mapping[str, Any]) -> Any:
    """The columns as the kind of table that `given` is, with its index if they answer its rows."""
    if isinstance(given, pl.DataFrame):
        return to_frame(columns)
    if _is_pandas(given):
        frame = type(given)(dict(columns))
        return frame.set_axis(given.index) if len(frame) == len(given) else frame
    return dict(columns)


def to_frame(columns: Mapping[str, Any]) -> pl.DataFrame:
    return pl.DataFrame({name: to_series(name, values) for name, values in columns.items()})


def _is_pandas(given: Any) -> bool:
    return "pandas" in sys.modules and isinstance(given, sys.modules["pandas"].DataFrame)


def _from_pandas(frame: Any) -> Table:
    """Goes column by column, which needs no pyarrow. A named or date index counts as a column."""
    columns = {str(name): values for name, values in frame.items()}
    if len(columns) < frame.shape[1]:
        raise InputError("Two columns of the frame have the same name. Rename one.")
    index = frame.index
    if index.nlevels == 1 and (index.dtype.kind == "M" or index.name is not None):
        columns.setdefault(str(index.name or "date"), index.to_series())
    return Table({name: _as_column(name, values) for name, values in columns.items()}, len(frame))


def _as_column(name: str, values: Any) -> Any:
    if isinstance(values, list | pl.Series):
        return values
    if hasattr(values, "isna"):
        if values.dtype.kind == "M":
            local = values.dt.tz_localize(None)
            is_days = local.dropna().eq(local.dropna().dt.normalize()).all()  # whatever the zone
            return (local if is_days else values).to_numpy(dtype="datetime64[us]")
        if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
            return values.to_numpy()
        cells = values.astype(object).where(values.notna(), None).tolist()
        if values.dtype.name == "category":
            return Table({name: cells}, len(cells)).labels(name).cast(pl.Categorical)
        return cells
    if np.ma.isMaskedArray(values):
        return values.tolist()
    array = np.asarray(values)
    if array.ndim != 1:
        raise InputError(f"Column {name!r} must be a one-dimensional array or a list.", column=name)
    return array
