"""pyarrow's arrays, which polars alone would take without their order of levels."""

from typing import Any

import polars as pl

from asaem.errors import InputError


def from_arrow(name: str, values: Any) -> pl.Series:
    try:
        series = pl.Series(name, values)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
        message = f"Column {name!r} holds {values.type} values. Make them numbers, text or dates."
        raise InputError(message, column=name) from None
    if series.dtype != pl.Categorical or not getattr(values.type, "ordered", False):
        return series
    levels = (level for chunk in getattr(values, "chunks", [values]) for level in chunk.dictionary.to_pylist())
    return series.cast(pl.String).cast(pl.Enum([level for level in dict.fromkeys(levels) if level is not None]))
