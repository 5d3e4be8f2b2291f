"""Recognises a file by its content, and hands it over one typed column at a time."""

import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from asaem.errors import InputError
from asaem.files import containers, intervals, methylation, reshaping
from asaem.files.columns import ColumnReader
from asaem.files.grid import read_grid
from asaem.files.options import Limits, ReadOptions
from asaem.files.sheet import Sheet, spill
from asaem.files.site_options import IntervalLoader, with_site_options
from asaem.files.text import TextFile, choose_separator
from asaem.tables.frames import as_table
from asaem.tables.table import Table, kind_of, parse_numbers, to_series

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (xls). Save it as xlsx or CSV",
    b"%PDF": "a PDF",
    b"BZh9": "compressed with bzip2. Unpack it, or use gzip",
    b"\xfd7zX": "compressed with xz. Unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it, or use gzip",
}
_LONGEST_NAME = 500
# Counting lines refuses a file that is far too long without parsing it. Titles and footers get this allowance.
_MOST_OTHER_LINES = 20_000


class FileTable(NamedTuple):
    frame: pl.DataFrame
    notes: list[str]
    """Each guess that was made, with the option that overrides it."""


def read_table(path: str | os.PathLike[str], **options: Any) -> FileTable:
    """Read a data file as the service does. The options are the query parameters of `POST /v1/datasets`."""
    with open_sheet(Path(path), ReadOptions.parse(options), Limits(), _interval_file) as sheet:
        return FileTable(pl.DataFrame([read().alias(name) for name, read in sheet.columns.items()]), sheet.notes)


def _interval_file(path: str) -> tuple[str, pl.DataFrame]:
    return Path(path).name, read_table(path, format="intervals").frame


@contextmanager
def open_sheet(
    path: Path, options: ReadOptions, limits: Limits, load: IntervalLoader, scratch_parent: Path | None = None
) -> Iterator[Sheet]:
    """Every check is done on entry. The columns can be read until exit."""
    with tempfile.TemporaryDirectory(prefix="asaem-", dir=scratch_parent) as folder:
        yield with_site_options(_Reading(options, limits, Path(folder)).read(path), options, load, limits)


class _Reading:
    def __init__(self, options: ReadOptions, limits: Limits, scratch: Path) -> None:
        self._options, self._limits, self._scratch = options, limits, scratch
        self._notes: list[str] = []

    def read(self, path: Path) -> Sheet:
        if not path.is_file():  # a pipe can be read only once
            with path.open("rb") as source, (path := self._scratch / "piped").open("wb") as copy:
                shutil.copyfileobj(source, copy)
        if _signature(path).startswith(b"\x1f\x8b"):
            path = containers.gunzip(path, self._scratch / "unpacked", self._limits)
        self._limits.require("max_file_bytes", path.stat().st_size, "bytes")
        signature, kind = _signature(path), self._options.format
        if kind == "parquet" or (kind is None and signature == b"PAR1"):
            return self._typed(containers.read_parquet(path, self._limits), ".", is_export=True)
        if kind == "xlsx" or (kind is None and signature == b"PK\x03\x04"):
            return self._grid(containers.xlsx_rows(path, self._options, self._limits, self._notes), None)
        if signature in _OTHER_FORMATS:
            raise InputError(f"This is not a table in a known format: it is {_OTHER_FORMATS[signature]}.")
        kind = kind or ("json" if _starts_like_json(path) else None)
        file = TextFile(path, self._options, self._notes, sample=kind not in ("json", "jsonl"))
        if kind in ("json", "jsonl"):
            return self._json(
                file, path, lines=kind == "jsonl" or (self._options.format is None and _has_json_lines(file))
            )
        n_rows = file.count_lines() - _MOST_OTHER_LINES
        self._limits.require("max_rows", n_rows, "rows")
        if kind == "intervals" or (kind is None and intervals.declares_intervals(file.head)):
            return _not_empty(intervals.read_intervals(file, self._scratch, self._limits))
        if kind != "csv" and (calls := methylation.recognise(file.head, kind)):
            sheet = methylation.read_calls(file, calls, self._options, self._scratch, self._limits)
            sheet.notes[:0] = self._notes
            return _not_empty(sheet)
        if file.head and re.match(r"\s*<(!doctype|html|\?xml)", file.head[0], re.IGNORECASE):
            raise InputError("This is a web page or XML, not a table. Did the download give an error page?")
        separator = choose_separator(file.head, self._options, self._notes)
        return self._grid(file.rows(separator), separator, n_rows)

    def _json(self, file: TextFile, path: Path, lines: bool) -> Sheet:
        if lines:
            return self._typed(
                spill(containers.json_line_blocks(file, self._limits), self._scratch, self._limits, []), "."
            )
        self._limits.require("max_json_bytes", path.stat().st_size, "bytes of JSON")
        document = containers.parse_json(file.read().encode(), self._limits)
        columns = containers.json_columns(document, self._limits)
        n_rows = as_table(columns).n_rows
        sheet = self._typed(
            Sheet(n_rows, {name: partial(to_series, name, cells) for name, cells in columns.items()}), "."
        )
        if isinstance(document, dict) and isinstance(document.get("name"), str):
            sheet.name = document["name"]
        return sheet

    def _grid(self, rows: Iterator[pl.Series], separator: str | None, least_rows: int = 0) -> Sheet:
        """A workbook has no separator. After commas, a field too many is more likely a stray comma than R's doing."""
        usual_decimal = {None: ".", ",": ".", ";": None}.get(separator, "")
        header, frames = read_grid(rows, self._options, self._limits, self._notes, has_row_names=separator != ",")
        self._limits.require_shape(least_rows, len(header.names))
        sheet = spill(frames, self._scratch, self._limits, [])
        columns: dict[str, Callable[[], pl.Series]] = {}
        for index, (name, read) in enumerate(zip(header.names, sheet.columns.values(), strict=True)):
            if not name and (read().fill_null("") == "").all():
                continue
            name = " ".join(name.split()) or ("" if not columns else f"column_{index + 1}")
            _add_column(columns, name, read)
        return self._typed(Sheet(sheet.n_rows, columns), usual_decimal, is_export=True)

    def _typed(self, sheet: Sheet, usual_decimal: str | None, *, is_export: bool = False) -> Sheet:
        """Converted columns wait on disk, unless the table is small."""
        _not_empty(sheet)
        known = Table(dict.fromkeys(sheet.columns), 0)
        options = self._options.model_copy(
            update={"text": [known.resolve(name, "text") for name in self._options.text]}
        )
        texts = lambda: (series for read in sheet.columns.values() if (series := read()).dtype == pl.String)  # noqa: E731
        reader = ColumnReader(options, texts, usual_decimal)
        columns: dict[str, Callable[[], pl.Series]] = {}
        dates, missing_numbers = [], parse_numbers(pl.Series(options.missing, dtype=pl.String)).drop_nulls().to_list()
        for index, (name, read) in enumerate(sheet.columns.items()):
            series = read()
            if series.dtype == pl.String or name in options.text:
                series = series.cast(pl.String)
                # Parquet can hold one long text many times over in no space at all.
                self._limits.require(
                    "max_file_bytes", int(series.str.len_bytes().cast(pl.Int64).sum()), "bytes of text"
                )
                series = reader.convert(name, series)
            series = _checked(name, series)
            if kind_of(series) == "number" and missing_numbers:
                series = series.set(series.cast(pl.Float64).is_in(missing_numbers).fill_null(False), None)
            if kind_of(series) == "date":
                dates.append(name.strip())
            _add_column(
                columns, name.strip() or ("" if index == 0 else f"column_{index + 1}"), self._kept(series, index)
            )
        typed = reshaping.name_index(Sheet(sheet.n_rows, columns, [*self._notes, *reader.notes]), options)
        dates = [next(iter(typed.columns)) if name in reshaping.INDEX_NAMES else name for name in dates]
        if options.pivot is not None or options.values is not None:
            return reshaping.pivot(typed, dates, options, self._limits)
        return reshaping.oldest_first(typed, dates) if is_export and not options.keep_order else typed

    def _kept(self, series: pl.Series, index: int) -> Callable[[], pl.Series]:
        if len(series) < 100_000:
            return series.clone
        path = self._scratch / f"column-{index}.parquet"
        with path.open("wb") as file:
            series.to_frame("values").write_parquet(file, compression="lz4", statistics=False)
        return lambda: pl.read_parquet(path, glob=False).to_series()


def _signature(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)


def _starts_like_json(path: Path) -> bool:
    """A header such as [date],[close] does not."""
    with path.open("rb") as file:
        start = file.read(4096).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return re.match(rb'\{\s*["}]|\[\s*[\[{\]"\d]', start) is not None


def _has_json_lines(file: TextFile) -> bool:
    """Objects one after another, or a single one with nothing but plain values."""
    start = file.read(2**20).strip()
    return start.startswith("{") and (
        re.search(r"\}\s*[\r\n]\s*\{", start) is not None or not re.search(r"[\[{]", start[1:])
    )


def _not_empty(sheet: Sheet) -> Sheet:
    if sheet.n_rows == 0 or not sheet.columns:
        raise InputError("The table has no rows of data.")
    return sheet


def _add_column(columns: dict[str, Callable[[], pl.Series]], name: str, read: Callable[[], pl.Series]) -> None:
    if name in columns:
        raise InputError(f"Two columns are named {name[:100]!r}. Rename one.", column=name[:100])
    if len(name) > _LONGEST_NAME:
        raise InputError(
            f"A column's name, {name[:60]!r}..., is longer than {_LONGEST_NAME} characters. Is this a table?"
        )
    columns[name] = read


def _checked(name: str, series: pl.Series) -> pl.Series:
    """Numbers are finite doubles or 64-bit integers, and dates are within the years 1 to 9999."""
    series = to_series(name, series)
    if kind_of(series) == "date":
        per_day = (
            86_400 * {"ms": 1e3, "us": 1e6, "ns": 1e9}[series.dtype.time_unit]
            if isinstance(series.dtype, pl.Datetime)
            else 1
        )
        if (wild := ~(series.to_physical() / per_day).is_between(-719_162, 2_932_897, closed="left")).any():
            row = wild.arg_true()[0] + 1
            raise InputError(
                f"Column {name!r}, row {row}: the date is outside the years 1 to 9999.", column=name, row=row
            )
    if kind_of(series) != "number":
        return series
    if series.dtype.is_integer() or series.dtype == pl.Boolean:
        whole = series.cast(pl.Int64, strict=False)
        if whole.null_count() == series.null_count():
            return whole
    series = series.cast(pl.Float64)
    if (infinite := series.is_infinite()).any():
        row = infinite.arg_true()[0] + 1
        raise InputError(
            f"Column {name!r}, row {row}: the value is infinite. Correct it or leave it empty.", column=name, row=row
        )
    return series
