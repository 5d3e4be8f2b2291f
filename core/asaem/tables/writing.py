"""Writes tables as CSV or JSON, a piece at a time, so that a long one is never held twice."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl
import pydantic_core

_CELLS_PER_PIECE = 200_000
_TEXT = (pl.String, pl.Categorical, pl.Enum)
# A spreadsheet would run these. A lone + or - is a strand, and harmless.
_FORMULA = r"^(\s*(?:[=@]|[+-][\s\S])|[\t\r])"


def csv_pieces(frame: pl.DataFrame, *, has_header: bool = True) -> Iterator[bytes]:
    """Text that a spreadsheet would take for a formula gets an apostrophe before it."""
    if has_header:
        header = _defused(pl.Series(frame.columns, dtype=pl.String))
        yield pl.DataFrame([[name] for name in header], orient="col").write_csv(include_header=False).encode()
    for piece in _slices(frame):
        safe = [_defused(column.cast(pl.String)) if column.dtype in _TEXT else column for column in piece]
        yield pl.DataFrame(safe).write_csv(include_header=False).encode()


def tab_separated_pieces(frame: pl.DataFrame) -> Iterator[bytes]:
    for piece in _slices(frame):
        yield piece.write_csv(include_header=False, separator="\t", quote_style="never").encode()


def json_table(columns: Mapping[str, Any], fields: Mapping[str, Any]) -> bytes:
    """`columns` are NumPy arrays or polars Series. NaN becomes null, and dates ISO text."""
    return _json({**fields, "columns": {name: _cells(values) for name, values in columns.items()}})


def json_pieces(frames: Callable[[], Iterator[pl.DataFrame]], fields: Mapping[str, Any]) -> Iterator[bytes]:
    """The frames are one table. They are gone through once for each column."""
    yield json_table({}, fields)[:-2]
    for index, name in enumerate(next(frames()).columns):
        yield b"," * (index > 0) + _json(name) + b":["
        columns = (frame.to_series(index) for frame in frames())
        runs = (one.slice(start, _CELLS_PER_PIECE) for one in columns for start in range(0, len(one), _CELLS_PER_PIECE))
        for place, values in enumerate(runs):
            yield b"," * (place > 0) + _json(_cells(values))[1:-1]
        yield b"]"
    yield b"}}"


def _json(value: Any) -> bytes:
    return pydantic_core.to_json(value, inf_nan_mode="null")


def _cells(values: np.ndarray | pl.Series) -> Any:
    if isinstance(values, np.ndarray) and values.dtype.kind != "M":
        return values.tolist()
    series = pl.Series(values)
    if series.dtype.is_temporal():  # Python's own dates end at the year 9999
        series = series.dt.to_string("iso:strict").str.replace(r"\.0+$", "")
    return series.to_list()


def _slices(frame: pl.DataFrame) -> Iterator[pl.DataFrame]:
    return frame.iter_slices(max(_CELLS_PER_PIECE // max(frame.width, 1), 1))


def _defused(text: pl.Series) -> pl.Series:
    return text.str.replace(_FORMULA, "'$1")
