"""Frames as the service takes them, without importing pandas, polars or NumPy."""

import datetime
import io
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any, Protocol


class Frame(Protocol):
    """A pandas, polars or Arrow table, or a series."""

    @property
    def shape(self) -> tuple[int, ...]: ...


Table = Frame | Mapping[str, object] | Sequence[Mapping[str, object]]  # the mapping is of columns, or is one record


def json_table(data: Any) -> dict[str, Any]:
    """The JSON form of a `Table`."""
    if isinstance(data, list):
        return {"records": [{name: _plain(cell) for name, cell in record.items()} for record in data]}
    if hasattr(data, "iloc"):
        data = dict(_with_index(data).items())
    elif hasattr(data, "to_pydict"):
        data = data.to_pydict()
    elif not isinstance(data, Mapping):
        data = (data.to_frame() if hasattr(data, "to_frame") else data).to_dict(as_series=False)
    if all(isinstance(values, str) or not hasattr(values, "__len__") for values in data.values()):
        return json_table([data])
    return {"columns": {str(name): [_plain(cell) for cell in values] for name, values in data.items()}}


def shape_of(data: Any) -> tuple[int, int]:
    """The numbers of rows and columns."""
    if isinstance(data, list):
        return len(data), len(data[0]) if data else 0
    if not isinstance(data, Mapping):
        return len(data), (*data.shape, 1)[1]
    first = next(iter(data.values()), "")
    return 1 if isinstance(first, str) or not hasattr(first, "__len__") else len(first), len(data)


def file_bytes(data: Any) -> bytes:
    """A frame in a form that keeps every digit."""
    if hasattr(data, "write_parquet"):
        buffer = io.BytesIO()
        data.write_parquet(buffer)
        return buffer.getvalue()
    if hasattr(data, "iloc"):
        frame = _with_index(data)
        seconds = {name: values.dt.total_seconds() for name, values in frame.items() if values.dtype.kind == "m"}
        return str((frame.assign(**seconds) if seconds else frame).to_csv(index=False)).encode()
    return json.dumps(json_table(data)).encode()


def _with_index(frame: Any) -> Any:
    """An index level that has a name or holds times is a column, as it is in the library."""
    frame = frame.to_frame() if frame.ndim == 1 else frame.copy(deep=False)
    for level in map(frame.index.get_level_values, reversed(range(frame.index.nlevels))):
        holds_times = level.dtype.kind == "M" or level.inferred_type in ("period", "date", "datetime")
        name = "date" if level.name is None and holds_times else level.name
        if name is not None and name not in frame.columns:
            frame.insert(0, name, level)
    return frame


def _plain(cell: Any) -> Any:
    if type(cell).__name__ in ("datetime64", "timedelta64"):
        cell = cell.astype(f"{cell.dtype.kind}8[us]")
    if hasattr(cell, "item") and not getattr(cell, "ndim", 0):
        cell = cell.item()
    if type(cell).__name__ in ("NAType", "NaTType") or (isinstance(cell, float) and math.isnan(cell)):
        return None
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    if isinstance(cell := getattr(cell, "start_time", cell), datetime.date):
        return cell.isoformat().removesuffix("T00:00:00")
    is_json = cell is None or isinstance(cell, str | int) or (isinstance(cell, float) and math.isfinite(cell))
    return cell if is_json else str(cell)
