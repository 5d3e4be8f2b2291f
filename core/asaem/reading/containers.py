"""Parquet, JSON and JSON Lines."""

import contextlib
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pydantic_core

from asaem.errors import InputError
from asaem.reading.lazy import Pieces, Read, banded, bands, is_long, spans
from asaem.reading.options import Limits
from asaem.reading.records import require_shared_keys
from asaem.reading.sheet import Sheet
from asaem.reading.text import TextFile
from asaem.tables.columns import to_series
from asaem.tables.frames import from_records

UNREADABLE = (pl.exceptions.PolarsError, pl.exceptions.PanicException)
_TABLE_FORMS = (
    'A JSON table is {"columns": {"name": [values]}} or a list of records, as pandas\' orient="records" gives.'
)
_MOST_HOLLOW = 1_000_000  # each takes twenty times its text in memory, and no table needs them
_COMMENTS = re.compile(r"(?:\s*+(?://|#).*+)*+\s*+")
# One that is never closed must match too, or the search would start again at each quotation mark in it.
_STRINGS = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?')
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def read_parquet(path: Path, limits: Limits) -> Sheet:
    try:
        scan = pl.scan_parquet(path, glob=False)
        names = scan.head(0).collect().columns  # a schema takes twice as long to make
        n_rows = scan.select(pl.len()).collect().item()
    except (*UNREADABLE, OSError):
        raise InputError("The Parquet file is damaged or cut short.") from None
    limits.require_shape(n_rows, len(names))

    def load(band: range, rows: pl.LazyFrame = scan) -> list[pl.Series]:
        """By position, since polars would take a name such as * or ^a$ for a pattern."""
        try:
            return (rows if len(band) == len(names) else rows.select(pl.nth(list(band)))).collect().get_columns()
        except (*UNREADABLE, OSError):
            if (half := len(band) // 2) > 0:  # to find which it is
                return load(band[:half]) + load(band[half:])
            raise InputError(
                f"The Parquet file's column {names[band[0]]!r} is damaged.", column=names[band[0]]
            ) from None

    def pieces(index: int) -> Iterator[pl.Series]:
        return (load(range(index, index + 1), scan[span])[0] for span in spans(n_rows))

    if is_long(n_rows):
        reads: list[Read] = [Pieces(partial(pieces, index)) for index in range(len(names))]
    else:
        reads = banded(bands(len(names), n_rows), load)
    return Sheet(n_rows, dict(zip(map(index_unnamed, names), reads, strict=True)))


def index_unnamed(name: str) -> str:
    return "" if name == "__index_level_0__" else name


def without_comments(text: str) -> str:
    """From the first line that is neither blank nor a comment."""
    return _COMMENTS.sub("", text, count=1)


def note_comments(text: str, notes: list[str]) -> None:
    if text.lstrip().startswith(("//", "#")):
        comment = text.lstrip().splitlines()[0][:60]
        notes.append(f"Skipped the comments above the JSON, from {comment!r} (override with `format`).")


def _cell_text(cell: object) -> str:
    if isinstance(cell, float) and re.fullmatch(r"-?\d+\.\d{3}", repr(cell)):
        return f"{cell!r}0"  # a true number, which must not be taken for one with a thousands separator
    return "" if cell is None else str(cell).replace("\x1f", " ")


def parse_json(data: bytes, limits: Limits) -> Any:
    """Refuses NaN and Infinity, which are not JSON."""
    limits.require("max_json_bytes", len(data), "bytes of JSON")
    if data.count(b"[") + data.count(b"{") > limits.max_json_depth:
        brackets = np.frombuffer(_STRINGS.sub(b"", data).translate(None, _NOT_BRACKETS), dtype=np.uint8)
        if np.count_nonzero(brackets == ord("[")) + data.count(b"{}") > _MOST_HOLLOW:
            raise InputError(f"The JSON has more than {_MOST_HOLLOW:,} lists or empty objects. {_TABLE_FORMS}")
        depths = np.cumsum(
            np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1)), dtype=np.int32
        )
        if depths.max(initial=0) > limits.max_json_depth:
            raise InputError(
                f"The JSON is nested deeper than {limits.max_json_depth}, the limit set by ASAEM_MAX_JSON_DEPTH."
            )
    try:
        return pydantic_core.from_json(data.removeprefix(b"\xef\xbb\xbf"), allow_inf_nan=False)
    except ValueError as error:
        raise InputError(
            f"This is not valid JSON: {error}. A missing value is null; NaN and Infinity are not JSON."
        ) from None


def json_columns(document: Any, limits: Limits) -> dict[str, list[Any]]:
    """From {"columns": {...}}, {"records": [...]}, or either one's content alone."""
    if isinstance(document, dict) and (wrappers := [key for key in ("columns", "records") if key in document]):
        content = document[wrappers[0]]
        if isinstance(content, dict) or (isinstance(content, list) and all(isinstance(one, dict) for one in content)):
            if extra := set(document) - {wrappers[0], "name"}:
                raise InputError(
                    f"{min(extra)[:100]}: a table has `columns` or `records`, a `name`, and nothing else.",
                    field=min(extra)[:100],
                )
            document = content
    if isinstance(document, list) and all(isinstance(record, dict) for record in document):
        n_keys = len({name for record in document for name in record})
        limits.require_shape(len(document), n_keys)
        require_shared_keys(len(document), n_keys, sum(map(len, document)))
        return from_records(document)
    is_split = isinstance(document, dict) and set(document) == {"columns", "index", "data"}
    if isinstance(document, dict) and not is_split and all(isinstance(values, list) for values in document.values()):
        limits.require_shape(max(map(len, document.values()), default=0), len(document))
        return document
    raise InputError(_TABLE_FORMS)


def json_series(name: str, cells: list[Any]) -> pl.Series:
    """As `to_series`, which looks at each cell in Python."""
    types = set(map(type, cells)) - {type(None)}
    if types <= {int, float}:
        with contextlib.suppress(TypeError, OverflowError):  # too large
            return pl.Series(name, cells, pl.Float64 if float in types else pl.Int64)
    return to_series(name, cells)


def json_line_blocks(file: TextFile, limits: Limits) -> Iterator[pl.DataFrame]:
    n_lines, is_above_records = 0, True
    keys: set[str] = set()
    n_records = n_values = 0
    for block in file.blocks():
        records = []
        for line in block[:-1].split("\n"):
            n_lines += 1
            if not line.strip() or (is_above_records and not without_comments(line)):
                continue
            is_above_records = False
            try:
                record = parse_json(line.encode(), limits)
            except InputError as error:
                raise InputError(f"Line {n_lines}: {error}") from None
            if not isinstance(record, dict) or any(isinstance(cell, list | dict) for cell in record.values()):
                raise InputError(f"Line {n_lines} is not an object with one plain value for each column.")
            records.append(record)
        columns = json_columns(records, limits)
        keys.update(columns)
        n_records, n_values = n_records + len(records), n_values + sum(map(len, records))
        require_shared_keys(n_records, len(keys), n_values)
        texts = [pl.Series(name, list(map(_cell_text, cells)), pl.String) for name, cells in columns.items()]
        yield pl.DataFrame(texts or None, height=len(records))  # records with no keys are rows too
