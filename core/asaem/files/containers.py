"""Files that are not delimited text: gzip, Parquet, xlsx and JSON."""

import datetime
import gzip
import itertools
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pydantic_core

from asaem.errors import InputError
from asaem.files.options import Limits, ReadOptions
from asaem.files.sheet import Sheet, read_parquet_column
from asaem.files.text import BLOCK_BYTES, TextFile, as_block
from asaem.tables.frames import from_records
from asaem.validation import listed

UNREADABLE = (pl.exceptions.PolarsError, pl.exceptions.PanicException)
_TABLE_FORMS = (
    'A JSON table is {"columns": {"name": [values]}} or a list of records, as pandas\' orient="records" gives.'
)
_STRINGS = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"')
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def gunzip(path: Path, target: Path, limits: Limits) -> Path:
    try:
        with gzip.open(path) as source, target.open("wb") as out:
            while chunk := source.read(BLOCK_BYTES):
                limits.require("max_file_bytes", out.tell() + len(chunk), "bytes after decompression")
                out.write(chunk)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError("The gzip file is damaged or cut short.") from None
    return target


def read_parquet(path: Path, limits: Limits) -> Sheet:
    def column(name: str) -> pl.Series:
        try:
            return read_parquet_column(path, name)
        except (*UNREADABLE, OSError):
            raise InputError(f"The Parquet file's column {name!r} is damaged.", column=name) from None

    try:
        scan = pl.scan_parquet(path, glob=False)
        names, n_rows = scan.collect_schema().names(), scan.select(pl.len()).collect().item()
    except (*UNREADABLE, OSError):
        raise InputError("The Parquet file is damaged or cut short.") from None
    limits.require_shape(n_rows, len(names))
    return Sheet(n_rows, {("" if name == "__index_level_0__" else name): partial(column, name) for name in names})


def xlsx_rows(path: Path, options: ReadOptions, limits: Limits, notes: list[str]) -> Iterator[pl.Series]:
    """Cells as text, so that a sheet is read by the same rules as a CSV file."""
    import openpyxl  # slow to import, and seldom needed

    try:
        with zipfile.ZipFile(path) as archive:
            sizes = {entry.filename: entry.file_size for entry in archive.infolist()}
        limits.require("max_file_bytes", sum(sizes.values()), "bytes after decompression")
        # All but the sheets is parsed whole.
        limits.require(
            "max_json_bytes",
            sum(size for name, size in sizes.items() if "worksheets/" not in name),
            "bytes of shared text",
        )
        if not any(name.startswith("xl/") for name in sizes):
            raise InputError("This is a zip archive, not an xlsx workbook. Unpack it, and send the table inside.")
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            sheet = _chosen_sheet(openpyxl.load_workbook(file, read_only=True, data_only=True), options.sheet, notes)
            sheet.reset_dimensions()
            rows, width, n_rows, size = sheet.iter_rows(values_only=True), 0, 0, 0
            while batch := [[_cell_text(cell) for cell in row] for row in itertools.islice(rows, 500)]:
                width, n_rows = max(width, *map(len, batch)), n_rows + len(batch)
                limits.require_shape(n_rows - 1, width)
                size += sum(len(cell) for row in batch for cell in row)
                limits.require("max_file_bytes", size, "bytes of text")
                yield as_block(row + [""] * (width - len(row)) for row in batch)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InputError(
            f"The xlsx workbook cannot be read ({type(error).__name__}). Save it again, or as CSV."
        ) from None


def _chosen_sheet(workbook: Any, wanted: str | None, notes: list[str]) -> Any:
    sheets = {sheet.title: sheet for sheet in workbook.worksheets}
    if wanted is not None:
        if wanted not in sheets:
            raise InputError(f"sheet: there is no sheet {wanted!r}, only {listed(sheets)}.", field="sheet")
        return sheets[wanted]

    def holds_a_table(sheet: Any) -> bool:
        rows = itertools.islice(sheet.iter_rows(values_only=True), 50)
        return (
            sheet.sheet_state == "visible"
            and sum(any(isinstance(cell, int | float) for cell in row) for row in rows) > 1
        )

    chosen = next(filter(holds_a_table, sheets.values()), workbook.worksheets[0])
    if len(sheets) > 1:
        notes.append(f"The sheet {chosen.title!r} was read, of {listed(sheets)} (override with `sheet`).")
    return chosen


def _cell_text(cell: object) -> str:
    if isinstance(cell, float) and re.fullmatch(r"-?\d+\.\d{3}", repr(cell)):
        return f"{cell!r}0"  # a true number, which must not be taken for one with a thousands separator
    if isinstance(cell, datetime.datetime):
        return cell.isoformat()
    return "" if cell is None else str(cell).replace("\x1f", " ")


def parse_json(data: bytes, limits: Limits) -> Any:
    """Refuses NaN and Infinity, which are not JSON."""
    limits.require("max_json_bytes", len(data), "bytes of JSON")
    if data.count(b"[") + data.count(b"{") > limits.max_json_depth:
        brackets = np.frombuffer(_STRINGS.sub(b"", data).translate(None, _NOT_BRACKETS), dtype=np.uint8)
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
        limits.require_shape(len(document), len({name for record in document for name in record}))
        return from_records(document)
    is_split = isinstance(document, dict) and set(document) == {"columns", "index", "data"}
    if isinstance(document, dict) and not is_split and all(isinstance(values, list) for values in document.values()):
        limits.require_shape(max(map(len, document.values()), default=0), len(document))
        return document
    raise InputError(_TABLE_FORMS)


def json_line_blocks(file: TextFile, limits: Limits) -> Iterator[pl.DataFrame]:
    n_lines = 0
    for block in file.blocks():
        records = []
        for line in block[:-1].split("\n"):
            n_lines += 1
            if not line.strip():
                continue
            try:
                record = parse_json(line.encode(), limits)
            except InputError as error:
                raise InputError(f"Line {n_lines}: {error}") from None
            if not isinstance(record, dict) or any(isinstance(cell, list | dict) for cell in record.values()):
                raise InputError(f"Line {n_lines} is not an object with one plain value for each column.")
            records.append(record)
        columns = json_columns(records, limits)
        yield pl.DataFrame(
            [pl.Series(name, list(map(_cell_text, cells)), pl.String) for name, cells in columns.items()]
        )
