"""Reads JSON and JSON Lines."""

import contextlib
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pydantic_core

from asaem.errors import InputError, field_error
from asaem.reading.cells import looks_like_data
from asaem.reading.chunking import Loader
from asaem.reading.conversion.converter import convert_sheet
from asaem.reading.limits import Limits, require_shared_keys
from asaem.reading.options import ReadContext
from asaem.reading.scratch_files import sheet_from_blocks
from asaem.reading.sheet import Sheet
from asaem.reading.text import TextFile
from asaem.tables.columns import to_series
from asaem.tables.frames import as_table, from_records
from asaem.validation import listed

_TABLE_FORMS = (
    'A JSON table is {"columns": {"name": [values]}} or a list of records, as pandas\' orient="records" gives.'
)
_MOST_HOLLOW = 1_000_000  # each takes twenty times its text in memory, and no table needs them
_COMMENTS = re.compile(r"(?:\s*+(?://|#).*+)*+\s*+")
# One that is never closed must match too, or the search would start again at each quotation mark in it.
_STRINGS = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?')
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def read_json(path: Path, context: ReadContext) -> Sheet:
    options, limits, _, notes = context
    file = TextFile(path, options, notes, sample=False)
    has_lines = options.format == "jsonl" or (options.format is None and _has_json_lines(file))
    if (start := file.read(4096).lstrip()).startswith(("//", "#")):
        comment = start.splitlines()[0][:60]
        notes.append(f"Skipped the comments above the JSON, from {comment!r} (override with `format`).")
    if has_lines:
        return convert_sheet(sheet_from_blocks(_line_blocks(file, limits), context), context, ".")
    limits.require("max_json_bytes", path.stat().st_size, "bytes of JSON")
    document = parse_json(_without_comments(file.read()).encode(), limits)
    columns = json_columns(document := _unwrapped(document, context), limits)
    reads: dict[str, Loader] = {name: partial(_series, name, cells) for name, cells in columns.items()}
    sheet = convert_sheet(Sheet(as_table(columns).n_rows, reads), context, ".")
    if isinstance(document, dict) and isinstance(document.get("name"), str):
        sheet.name = document["name"]
    return sheet


def _unwrapped(document: Any, context: ReadContext) -> Any:
    """A web service puts its table inside an object or a list, beside a status and the like. `sheet` may name it."""
    is_plain = isinstance(document, dict) and (
        isinstance(document.get("columns"), dict) or set(document) <= {"records", "name"}
    )
    if is_plain or "" in (found := dict(_tables_in(document, ""))) or not found:
        return document
    with_numbers = [key for key, table in found.items() if _has_numbers(table)] or list(found)
    if (key := context.options.sheet or (with_numbers[0] if len(with_numbers) == 1 else "")) not in found:
        raise field_error("sheet", f"the JSON has records under {listed(found)}. Name one.")
    context.notes.append(f"The records under {key!r} were read, and the rest of the JSON was left out.")
    return {"columns": table} if isinstance(table := found[key], dict) else [dict(_cells(one)) for one in table]


def _tables_in(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    """Lists of records, and objects of columns. A lone record that holds records is one more envelope."""
    if _are_columns(value) or (
        _are_records(value) and (len(value) > 1 or not any(map(_are_records, value[0].values())))
    ):
        yield path, value
    elif isinstance(value, dict | list):
        for key, part in value.items() if isinstance(value, dict) else enumerate(value[:10]):
            yield from _tables_in(part, f"{path}.{str(key)[:100]}".removeprefix("."))


def _are_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(one, dict) for one in value)


def _are_columns(value: Any) -> bool:
    if not isinstance(value, dict) or any(map(_are_records, value.values())):
        return False
    lengths = {len(one) if isinstance(one, list) else 0 for one in value.values()}
    return len(value) > 1 and len(lengths) == 1 and min(lengths) > 1


def _has_numbers(table: Any) -> bool:
    """Or dates. A schema and a list of links have neither."""
    rows = [one[:10] for one in table.values()] if isinstance(table, dict) else [one.values() for one in table[:10]]
    return any(looks_like_data(str(cell)) for row in rows for cell in row)


def _cells(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """An object in a record gives columns such as country.id. A list of words, as of footnotes, gives none."""
    for key, cell in record.items():
        if isinstance(cell, dict):
            yield from _cells(cell, f"{prefix}{key[:100]}.")
        elif not isinstance(cell, list) or re.search(r"\d", str(cell)):
            yield prefix + key, cell


def starts_like_json(path: Path) -> bool:
    """A header such as [date],[close] does not."""
    with path.open("rb") as file:
        start = file.read(2**16).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if start.startswith((b"//", b"#")):
        return re.match(r'(\[\s*)?\{\s*"', _without_comments(start.decode("latin-1"))) is not None
    return re.match(rb'\{\s*["}]|\[\s*[\[{\]"\d]', start) is not None


def _has_json_lines(file: TextFile) -> bool:
    """Objects one after another, or a single one with nothing but plain values."""
    start = _without_comments(file.read(2**20)).strip()
    return start.startswith("{") and (
        re.search(r"\}[^\S\r\n]*+[\r\n]\s*+\{", start) is not None or not re.search(r"[\[{]", start[1:])
    )


def _without_comments(text: str) -> str:
    """Returns the text from the first line that is neither blank nor a comment."""
    return _COMMENTS.sub("", text, count=1)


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
        steps = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
        if np.cumsum(steps, dtype=np.int32).max(initial=0) > (most := limits.max_json_depth):
            raise InputError(f"The JSON is nested deeper than {most}, the limit set by ASAEM_MAX_JSON_DEPTH.")
    try:
        return pydantic_core.from_json(data.removeprefix(b"\xef\xbb\xbf"), allow_inf_nan=False)
    except ValueError as error:
        message = f"This is not valid JSON: {error}. A missing value is null; NaN and Infinity are not JSON."
        raise InputError(message) from None


def json_columns(document: Any, limits: Limits) -> dict[str, list[Any]]:
    """Accepts {"columns": {...}}, {"records": [...]}, or either one's content alone."""
    if isinstance(document, dict) and (wrappers := [key for key in ("columns", "records") if key in document]):
        content = document[wrappers[0]]
        if isinstance(content, dict) or (isinstance(content, list) and all(isinstance(one, dict) for one in content)):
            if extra := set(document) - {wrappers[0], "name"}:
                raise field_error(min(extra)[:100], "a table has `columns` or `records`, a `name`, and nothing else.")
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


def _series(name: str, cells: list[Any]) -> pl.Series:
    """Has the result of `to_series`, but does not look at each number in Python."""
    types = set(map(type, cells)) - {type(None)}
    if types <= {int, float}:
        with contextlib.suppress(TypeError, OverflowError):  # too large
            return pl.Series(name, cells, pl.Float64 if float in types else pl.Int64)
    return to_series(name, cells)


def _line_blocks(file: TextFile, limits: Limits) -> Iterator[pl.DataFrame]:
    n_lines, is_above_records = 0, True
    keys: set[str] = set()
    n_records = n_values = 0
    for block in file.blocks():
        records = []
        for line in block[:-1].split("\n"):
            n_lines += 1
            if not line.strip() or (is_above_records and not _without_comments(line)):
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
