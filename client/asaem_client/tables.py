"""Frames as the service takes them, without importing pandas, polars or NumPy."""

import datetime
import io
import json
import math
from collections.abc import Mapping
from typing import Any


def json_table(data: Any) -> dict[str, Any]:
    """From a pandas or polars frame, a dict of columns, a list of records, or one record."""
    if isinstance(data, list):
        return {"records": [{name: _plain(cell) for name, cell in record.items()} for record in data]}
    if hasattr(data, "iloc"):
        data = dict(_with_index(data).items())
    elif not isinstance(data, Mapping):
        data = data.to_dict(as_series=False)
    if all(isinstance(values, str) or not hasattr(values, "__len__") for values in data.values()):
        return json_table([data])
    return {"columns": {str(name): [_plain(cell) for cell in values] for name, values in data.items()}}


def file_bytes(data: Any) -> bytes:
    """A frame in a form that keeps every digit."""
    if hasattr(data, "write_parquet"):
        buffer = io.BytesIO()
        data.write_parquet(buffer)
        return buffer.getvalue()
    if hasattr(data, "iloc"):
        return str(_with_index(data).to_csv(index=False)).encode()
    return json.dumps(json_table(data)).encode()


def _with_index(frame: Any) -> Any:
    """A named or date index is a column, as it is in the library."""
    index = frame.index
    name = index.name or ("date" if index.dtype.kind == "M" else None)
    return frame if name is None or name in frame.columns else frame.rename_axis(name).reset_index()


def _plain(cell: Any) -> Any:
    if type(cell).__name__ == "datetime64":
        cell = cell.astype("datetime64[us]")
    if hasattr(cell, "item"):
        cell = cell.item()
    if type(cell).__name__ in ("NAType", "NaTType") or (isinstance(cell, float) and math.isnan(cell)):
        return None
    if isinstance(cell, datetime.date):
        return cell.isoformat().removesuffix("T00:00:00")
    is_json = cell is None or isinstance(cell, str | int) or (isinstance(cell, float) and math.isfinite(cell))
    return cell if is_json else str(cell)
