"""Recognises a file by its content, and returns it as a sheet of numbers, text and times."""

import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

import polars as pl

from asaem.errors import InputError, field_error
from asaem.reading.archives import Unpacker
from asaem.reading.columnar import read_arrow, read_parquet
from asaem.reading.conversion.converter import convert_sheet
from asaem.reading.grid import named_columns, read_grid
from asaem.reading.header import RowSource
from asaem.reading.json_files import read_json, starts_like_json
from asaem.reading.options import ReadContext
from asaem.reading.scratch_files import sheet_from_blocks
from asaem.reading.sheet import Sheet
from asaem.reading.text import TextFile, choose_separator
from asaem.reading.totals import without_total
from asaem.reading.workbooks import sheet_rows

# Counting lines refuses a file that is far too long without parsing it. Titles and footers get this allowance.
_MOST_OTHER_LINES = 20_000

# Reads the text formats of one field, such as genomics. It returns None for a file that is none of them.
TextReader = Callable[[TextFile, ReadContext], Sheet | None]


def read_file(path: Path, context: ReadContext, read_special: TextReader, sizes: list[int]) -> Sheet:
    """`sizes` are those of the files that share the size limit with this one, which appends its own."""
    options, limits, scratch, notes = context
    if not path.is_file():  # a pipe can be read only once
        with path.open("rb") as source, (path := scratch / "piped").open("wb") as copy:
            shutil.copyfileobj(source, copy)
    unpacker = Unpacker(context)
    path, found = unpacker.unpacked(path)
    sizes.append(path.stat().st_size)
    limits.require("max_file_bytes", sizes[-1], "bytes")
    limits.require("max_file_bytes", sum(sizes), "bytes in the files together")
    kind = options.format or found
    if found and kind != found and {kind, found} != {"xls", "xlsx"}:
        raise field_error("format", f"the file is {found}, not {kind}.")
    if kind in ("parquet", "arrow"):
        read = read_parquet if kind == "parquet" else read_arrow
        return convert_sheet(read(path, limits), context, ".", is_export=True)
    if kind in ("xlsx", "xls"):
        if not found:
            raise field_error("format", f"the file is not {kind}, whatever its name. Leave `format` out.")
        with closing(sheet_rows(path, unpacker.sheet, context)) as rows:
            return _read_rows(rows, RowSource(None, []), context)
    if kind in ("json", "jsonl") or (kind is None and starts_like_json(path)):
        return read_json(path, context)
    return _read_text(TextFile(path, options, notes, sample=True), context, read_special)


def _read_text(file: TextFile, context: ReadContext, read_special: TextReader) -> Sheet:
    n_rows = file.count_lines() - _MOST_OTHER_LINES
    context.limits.require("max_rows", n_rows, "rows")
    if (sheet := read_special(file, context)) is not None:
        return sheet.require_rows()
    if re.match(r"\s*<(!doctype|html|\?xml|table[ >])", start := "\n".join(file.head[:20]), re.IGNORECASE):
        if re.search("office:(spreadsheet|excel)|<table", start, re.IGNORECASE):
            raise InputError("This is a web page or XML with a table in it. Open it in Excel, and save it as xlsx.")
        raise InputError("This is a web page or XML, not a table. Did the download give an error page?")
    separator = choose_separator(file.head, context.options, context.notes)
    return _read_rows(file.rows(separator), RowSource(separator, file.head), context, n_rows)


def _read_rows(rows: Iterator[pl.Series], source: RowSource, context: ReadContext, least_rows: int = 0) -> Sheet:
    header, frames, lines = read_grid(rows, source, context)
    context.limits.require_shape(least_rows, len(header.names))
    sheet = named_columns(sheet_from_blocks(frames, context), header, lines)
    if context.options.footer_rows is None:
        sheet = without_total(sheet, context.notes)
    return convert_sheet(sheet, context, source.usual_decimal, is_export=True)
