"""Converts between `Table` and what callers hold: pandas, polars and Arrow frames, dicts, and single columns."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias, cast

import numpy as np
import polars as pl

from asaem.errors import InputError
from asaem.tables.columns import to_series
from asaem.tables.lazy_columns import LazyMapping
from asaem.tables.pandas_and_arrow import from_arrow, from_pandas, index_columns
from asaem.tables.table import Table

UNNAMED = "y"


class SupportsArray(Protocol):
    """A NumPy array, or a pandas or polars frame or series."""

    def __array__(self) -> Any: ...


class SupportsArrowStream(Protocol):
    """An Arrow table, or any frame that exports one."""

    def __arrow_c_stream__(self) -> object: ...


# A frame, a mapping of names to columns, a list of rows or records, or a single column.
TableLike: TypeAlias = SupportsArray | SupportsArrowStream | pl.LazyFrame | Mapping[Any, Any] | Sequence[Any] | Table


class Frame(Any):  # type: ignore[misc]
    """The type of a result table: a pandas frame, a polars frame or a dict of arrays, whichever the caller gave.

    It exists only for annotations. It derives from `Any` so that a type checker lets it be used as any of the three.
    """


def as_table(given: Any, name: str = UNNAMED) -> Table:
    """A single column that has no name gets `name`."""
    if isinstance(given, Table):
        return given
    if isinstance(given, Mapping):
        return _from_columns(given)
    if isinstance(given, pl.LazyFrame):
        given = given.collect()
    if isinstance(given, pl.Series):
        given = given.to_frame(given.name or name)
    if _is_pandas(given, "Series"):
        given = given.to_frame(given.name if isinstance(given.name, str) else name)
    if _is_pandas(given, "DataFrame"):
        columns = _Converted([(str(label), values) for label, values in given.items()], index_columns(given.index))
        return Table(columns, len(given))
    if isinstance(given, pl.DataFrame):
        return Table(given.to_dict(), given.height)
    if hasattr(given, "__arrow_c_stream__") and hasattr(given, "column_names") and hasattr(given, "columns"):
        return Table(_Converted(list(zip(given.column_names, given.columns, strict=True)), {}), len(given))
    if hasattr(given, "__arrow_c_stream__") and not hasattr(given, "type"):
        return as_table(pl.DataFrame(given))
    if isinstance(given, list) and given and all(isinstance(record, Mapping) for record in given):
        return _from_columns(from_records(given))
    if isinstance(given, list | tuple) or hasattr(given, "__array__"):
        return _from_columns(_array_columns(given, name))
    raise InputError(f"Expected a frame, a dict of arrays or a single column, not {type(given).__name__}.")


def from_records(records: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """A key that a record lacks is missing in that row."""
    names = dict.fromkeys(name for record in records for name in record)
    return {name: [record.get(name) for record in records] for name in names}


def like(given: Any, columns: Mapping[str, Any], n_passes: int = 1) -> Frame:
    """The columns as the kind of table that `given` is. They go through its rows, and its index, `n_passes` times."""
    if isinstance(given, pl.DataFrame | pl.LazyFrame | pl.Series):
        return cast(Frame, to_frame(columns))
    if _is_pandas(given, "DataFrame") or _is_pandas(given, "Series"):
        frame = sys.modules["pandas"].DataFrame(dict(columns))
        index = given.index if n_passes == 1 else given.index.take(np.tile(np.arange(len(given)), n_passes))
        return cast(Frame, frame.set_axis(index) if len(frame) == len(index) else frame)
    return cast(Frame, dict(columns))


def frame_like(given: Any, records: list[dict[str, Any]], names: list[str]) -> Frame:
    """A pandas frame if `given` is pandas', and else one of polars."""
    columns = {name: [record[name] for record in records] for name in names}
    if _is_pandas(given, "DataFrame") or _is_pandas(given, "Series"):
        return cast(Frame, sys.modules["pandas"].DataFrame(columns))
    return cast(Frame, pl.DataFrame(columns, strict=False))


def to_frame(columns: Mapping[str, Any]) -> pl.DataFrame:
    return pl.DataFrame({name: to_series(name, values) for name, values in columns.items()})


class _Converted(LazyMapping):
    """Each column is converted on first use, so one that is never used cannot fail."""

    def __init__(self, columns: list[tuple[str, Any]], index: dict[str, Any]) -> None:
        self._given: dict[str, Any] = {}
        self._ready: dict[str, Any] = {}
        for name, values in columns:
            self._given[name] = None if name in self._given else values
        self._given |= {name: values for name, values in index.items() if name not in self._given}
        self._names = self._given

    def __getitem__(self, name: str) -> Any:
        if name not in self._ready:
            if self._given[name] is None:
                raise InputError(f"Two columns have the same name, {name!r}. Rename one.", column=name)
            self._ready[name] = _as_column(name, self._given[name])
        return self._ready[name]


def _from_columns(given: Mapping[Any, Any]) -> Table:
    # A live feed's row may be wide, and is checked without a loop in Python.
    is_plain = set(map(type, given)) == {str} and set(map(type, given.values())) == {list}
    if is_plain and len(lengths := set(map(len, given.values()))) == 1:
        return Table(dict(given), lengths.pop())
    columns = {str(name): values for name, values in given.items()}
    for name, values in columns.items():
        if isinstance(values, str | bytes) or not hasattr(values, "__len__") or getattr(values, "ndim", 1) == 0:
            raise InputError(f"Column {name!r} must be a one-dimensional array or a list.", column=name)
    n_rows = max(map(len, columns.values()), default=0)
    for name, values in columns.items():
        if len(values) != n_rows:
            message = f"Column {name!r} has {len(values)} values, and another has {n_rows}. They must be equally long."
            raise InputError(message, column=name)
    return Table(_Converted(list(columns.items()), _shared_index(columns)), n_rows)


def _shared_index(columns: dict[str, Any]) -> dict[str, Any]:
    """Returns the index that the pandas Series share. Rows are paired by position, so labels must not contradict it."""
    indexed = [(name, values.index) for name, values in columns.items() if _is_pandas(values, "Series")]
    if not indexed:
        return {}
    first, shared = indexed[0]
    others = [(name, index) for name, index in indexed[1:] if not index.equals(shared)]
    for name, index in others:
        if index.nlevels == shared.nlevels and index.isin(shared).all():
            message = f"Column {name!r} has the rows of {first!r} in another order. Put them in one frame first."
            raise InputError(message, column=name)
    return {} if others else index_columns(shared)


def _array_columns(given: Any, name: str) -> dict[str, Any]:
    if isinstance(given, list | tuple) and not any(isinstance(cell, list | tuple | np.ndarray) for cell in given):
        return {name: list(given)}
    if isinstance(given, list | tuple) and len({len(row) if hasattr(row, "__len__") else -1 for row in given}) > 1:
        raise InputError("The rows are not equally long.")
    array = given if isinstance(given, np.ndarray) else np.asarray(given)
    if array.dtype.names:
        return {field: array[field] for field in array.dtype.names}
    if array.ndim == 1 or (array.ndim == 2 and array.shape[1] == 1):
        return {name: array.reshape(-1)}
    if array.ndim != 2:
        raise InputError(f"An array of rows has one or two dimensions, and this has {array.ndim}.")
    return {f"column_{index + 1}": column for index, column in enumerate(array.T)}


def _is_pandas(given: Any, kind: str) -> bool:
    return "pandas" in sys.modules and isinstance(given, getattr(sys.modules["pandas"], kind))


def _as_column(name: str, values: Any) -> Any:
    if isinstance(values, list | pl.Series):
        return values
    if hasattr(values, "isna") and getattr(values, "ndim", 1) == 1:
        return from_pandas(name, values)
    if np.ma.isMaskedArray(values):
        return values.tolist()
    if hasattr(values, "to_pylist"):
        return from_arrow(name, values)
    array = np.asarray(values, dtype=object if isinstance(values, tuple) else None)
    if array.ndim != 1:
        raise InputError(f"Column {name!r} must be a one-dimensional array or a list.", column=name)
    return array
