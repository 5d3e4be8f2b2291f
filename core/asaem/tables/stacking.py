"""Lays short columns end to end, so that one call into polars handles them all."""

from collections.abc import Mapping, Sequence

import polars as pl

_WITHOUT_PARAMETERS = {pl.Float64, pl.Float32, pl.Int64, pl.Int32, pl.String}


def by_type(columns: Mapping[int, pl.Series]) -> dict[pl.DataType, list[int]]:
    """Groups the keys of the columns by their type."""
    groups: dict[object, list[int]] = {}
    for place, column in columns.items():
        dtype = column.dtype  # it is compared in Python, and its class is not
        groups.setdefault(kind if (kind := type(dtype)) in _WITHOUT_PARAMETERS else dtype, []).append(place)
    return {columns[places[0]].dtype: places for places in groups.values()}


def end_to_end(columns: Sequence[pl.Series]) -> pl.Series:
    """The columns must have one type and one length."""
    return pl.concat(columns, rechunk=True)


def split_evenly(stack: pl.Series, n_columns: int) -> list[pl.Series]:
    height = len(stack) // max(n_columns, 1)
    return [stack.slice(index * height, height) for index in range(n_columns)]


def frame_of(columns: Sequence[pl.Series]) -> pl.DataFrame:
    """The columns are named by position, since polars would take a name such as * or ^a$ for a pattern."""
    return pl.DataFrame([column.alias(str(index)) for index, column in enumerate(columns)])
