"""Recognises a file by its content, and hands it over one typed column at a time."""

import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from asaem.errors import InputError
from asaem.genomics import calls, intervals
from asaem.genomics.joining import Join, samples_of
from asaem.genomics.site_options import IntervalLoader, with_site_options
from asaem.reading import containers
from asaem.reading.archives import Unpacker
from asaem.reading.arrow import read_arrow
from asaem.reading.grid import read_grid
from asaem.reading.header import Source
from asaem.reading.lazy import is_blank
from asaem.reading.options import Limits, ReadOptions
from asaem.reading.sheet import Sheet
from asaem.reading.spilling import spill
from asaem.reading.text import TextFile, choose_separator
from asaem.reading.totals import without_total
from asaem.reading.typed import Typing, add_column, not_empty
from asaem.reading.workbooks import sheet_rows
from asaem.tables.frames import as_table

# Counting lines refuses a file that is far too long without parsing it. Titles and footers get this allowance.
_MOST_OTHER_LINES = 20_000


class FileTable(NamedTuple):
    frame: pl.DataFrame
    notes: list[str]
    """Each guess that was made, with the option that overrides it."""


class Input(NamedTuple):
    """One of the things to read: a file, or calls that were read earlier."""

    name: str
    content: Path | Sheet

    @classmethod
    def of(cls, path: str | os.PathLike[str]) -> "Input":
        return cls(Path(path).name, Path(path))


def read_table(path: str | os.PathLike[str] | Iterable[str | os.PathLike[str]], **options: Any) -> FileTable:
    """Read a data file as the service does, or join several files of methylation calls by site.

    The options are the query parameters of `POST /v1/datasets`.
    """
    inputs = list(map(Input.of, [path] if isinstance(path, str | os.PathLike) else path))
    with open_sheet(inputs, ReadOptions.parse(options), Limits(), interval_file) as sheet:
        columns = [sheet.unpacked(name).alias(name) for name in sheet.columns]
        return FileTable(pl.DataFrame(columns), sheet.notes)


def interval_file(path: str) -> tuple[str, pl.DataFrame]:
    return Path(path).name, read_table(path, format="intervals").frame


@contextmanager
def open_sheet(
    source: Path | Sequence[Input],
    options: ReadOptions,
    limits: Limits,
    load: IntervalLoader,
    scratch_parent: Path | None = None,
) -> Iterator[Sheet]:
    """Every check is done on entry. The columns can be read until exit."""
    inputs = [Input.of(source)] if isinstance(source, Path) else source
    with tempfile.TemporaryDirectory(prefix="asaem-", dir=scratch_parent) as folder:
        if len(inputs) != 1 or options.samples or not isinstance(path := inputs[0].content, Path):
            yield _joined(inputs, options, limits, Path(folder)).sheet(load)
        elif options.per_sample:
            raise InputError(
                "per_sample: it is for joined files. Give one file its options plainly.", field="per_sample"
            )
        else:
            yield with_site_options(_Reading(options, limits, Path(folder)).read(path), options, load, limits)


def _joined(inputs: Sequence[Input], options: ReadOptions, limits: Limits, scratch: Path) -> Join:
    samples = samples_of([one.name for one in inputs], options)
    for one in inputs:
        if isinstance(one.content, Path):
            one.content.stat()  # a wrong path is refused before a genome is read
    join, sizes = Join(options, limits, scratch), list[int]()

    def read(content: Path | Sheet, own: ReadOptions, folder: Path) -> Sheet:
        return _Reading(own, limits, folder).read(content, sizes) if isinstance(content, Path) else content

    for one, sample in zip(inputs, samples, strict=True):
        join.add(sample, partial(read, one.content, sample.options))
    return join


class _Reading:
    def __init__(self, options: ReadOptions, limits: Limits, scratch: Path) -> None:
        self._options, self._limits, self._scratch = options, limits, scratch
        self._notes: list[str] = []
        self._typed = Typing(options, limits, scratch, self._notes).typed

    def read(self, path: Path, sizes: list[int] | None = None) -> Sheet:
        """`sizes` are those of the files that share the limit with this one, which adds its own."""
        if not path.is_file():  # a pipe can be read only once
            with path.open("rb") as source, (path := self._scratch / "piped").open("wb") as copy:
                shutil.copyfileobj(source, copy)
        unpacker = Unpacker(self._options.sheet, self._limits, self._scratch, self._notes)
        path, found = unpacker.unpacked(path)
        self._limits.require("max_file_bytes", path.stat().st_size, "bytes")
        if sizes is not None:
            sizes.append(path.stat().st_size)
            self._limits.require("max_file_bytes", sum(sizes), "bytes in the files together")
        kind = self._options.format or found
        if found and kind != found and {kind, found} != {"xls", "xlsx"}:
            raise InputError(f"format: the file is {found}, not {kind}.", field="format")
        if kind in ("parquet", "arrow"):
            read = containers.read_parquet if kind == "parquet" else read_arrow
            return self._typed(read(path, self._limits), ".", is_export=True)
        if kind in ("xlsx", "xls"):
            if not found:
                raise InputError(
                    f"format: the file is not {kind}, whatever its name. Leave `format` out.", field="format"
                )
            with closing(sheet_rows(path, unpacker.sheet, self._limits, self._scratch, self._notes)) as rows:
                return self._grid(rows, Source(None, []))
        kind = kind or ("json" if _starts_like_json(path) else None)
        file = TextFile(path, self._options, self._notes, sample=kind not in ("json", "jsonl"))
        if kind in ("json", "jsonl"):
            return self._json(
                file, path, lines=kind == "jsonl" or (self._options.format is None and _has_json_lines(file))
            )
        n_rows = file.count_lines() - _MOST_OTHER_LINES
        self._limits.require("max_rows", n_rows, "rows")
        if kind == "intervals" or (kind is None and intervals.declares_intervals(file.head)):
            return not_empty(intervals.read_intervals(file, self._scratch, self._limits))
        if kind != "csv" and (layout := calls.recognise(file.head, kind)):
            sheet = calls.read_calls(file, layout, self._options, self._scratch, self._limits)
            sheet.notes[:0] = self._notes
            return not_empty(sheet)
        if re.match(r"\s*<(!doctype|html|\?xml|table[ >])", start := "\n".join(file.head[:20]), re.IGNORECASE):
            if re.search("office:(spreadsheet|excel)|<table", start, re.IGNORECASE):
                raise InputError("This is a web page or XML with a table in it. Open it in Excel, and save it as xlsx.")
            raise InputError("This is a web page or XML, not a table. Did the download give an error page?")
        separator = choose_separator(file.head, self._options, self._notes)
        return self._grid(file.rows(separator), Source(separator, file.head), n_rows)

    def _json(self, file: TextFile, path: Path, lines: bool) -> Sheet:
        containers.note_comments(file.read(4096), self._notes)
        if lines:
            return self._typed(
                spill(containers.json_line_blocks(file, self._limits), self._scratch, self._limits, []), "."
            )
        self._limits.require("max_json_bytes", path.stat().st_size, "bytes of JSON")
        document = containers.parse_json(containers.without_comments(file.read()).encode(), self._limits)
        columns = containers.json_columns(document, self._limits)
        n_rows = as_table(columns).n_rows
        sheet = self._typed(
            Sheet(n_rows, {name: partial(containers.json_series, name, cells) for name, cells in columns.items()}), "."
        )
        if isinstance(document, dict) and isinstance(document.get("name"), str):
            sheet.name = document["name"]
        return sheet

    def _grid(self, rows: Iterator[pl.Series], source: Source, least_rows: int = 0) -> Sheet:
        usual_decimal = {None: ".", ",": ".", ";": None}.get(source.separator, "")
        header, frames = read_grid(rows, source, self._options, self._limits, self._notes)
        self._limits.require_shape(least_rows, len(header.names))
        sheet = spill(frames, self._scratch, self._limits, [])
        columns: dict[str, Callable[[], pl.Series]] = {}
        for index, (name, read) in enumerate(zip(header.names, sheet.columns.values(), strict=True)):
            if not name and is_blank(read):
                continue
            name = " ".join(name.split()) or ("" if not columns else f"column_{index + 1}")
            add_column(columns, name, read)
        sheet = Sheet(sheet.n_rows, columns)
        if self._options.footer_rows is None:
            sheet = without_total(sheet, self._notes)
        return self._typed(sheet, usual_decimal, is_export=True)


def _starts_like_json(path: Path) -> bool:
    """A header such as [date],[close] does not."""
    with path.open("rb") as file:
        start = file.read(2**16).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if start.startswith((b"//", b"#")):
        return re.match(r'(\[\s*)?\{\s*"', containers.without_comments(start.decode("latin-1"))) is not None
    return re.match(rb'\{\s*["}]|\[\s*[\[{\]"\d]', start) is not None


def _has_json_lines(file: TextFile) -> bool:
    """Objects one after another, or a single one with nothing but plain values."""
    start = containers.without_comments(file.read(2**20)).strip()
    return start.startswith("{") and (
        re.search(r"\}[^\S\r\n]*+[\r\n]\s*+\{", start) is not None or not re.search(r"[\[{]", start[1:])
    )
