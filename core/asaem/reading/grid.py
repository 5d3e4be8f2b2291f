"""Turns rows of fields into named text columns. Blank rows, stray cells and footers are left out."""

import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator

import numpy as np
import polars as pl

from asaem.errors import InputError
from asaem.reading.cells import MISSING_NUMBERS, is_missing, looks_like_data
from asaem.reading.chunking import Loader, is_blank
from asaem.reading.header import Header, RowSource, find_header, quoted
from asaem.reading.limits import Limits
from asaem.reading.number_text import MAY_BE_A_NUMBER
from asaem.reading.options import ReadContext, TableOptions
from asaem.reading.sheet import Sheet, require_name
from asaem.reading.text import SPACES
from asaem.tables.file_rows import FileRows, Runs

_HEAD_ROWS, _FEWEST_HEAD_ROWS, _HEAD_CELLS = 300, 45, 100_000
_MOST_FOOTER_ROWS = 50
_MOST_PICKED_SINGLY = 32
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|average|mean|std\.? ?dev\.?)\s*(\(.*\))?:?", re.IGNORECASE)


def read_grid(
    blocks: Iterator[pl.Series], source: RowSource, context: ReadContext
) -> tuple[Header, Iterator[pl.DataFrame], Runs]:
    """The frames' columns are named by their position. The runs of their rows' lines grow as they are read."""
    options, limits, _, notes = context
    blocks = (_not_too_wide(block, limits) for block in blocks)
    start: list[pl.Series] = []
    n_head = _HEAD_ROWS + (options.skip_rows or 0)
    while sum(map(len, start)) < n_head and (block := next(blocks, None)) is not None:
        start.append(block)
    if not start:
        raise InputError("The file is empty.")
    first = pl.concat(start)
    header = find_header(_head(first, options.skip_rows or 0), source, options, notes)
    body = _Body(header, options, notes, source.separator)
    return header, body.frames(itertools.chain([first[header.n_lines :]], blocks)), body.row_lines


def named_columns(cells: Sheet, header: Header, lines: Runs, no_names: Collection[str] = ("",)) -> Sheet:
    """Blank columns without a name are dropped. Others without one are numbered, except the first."""
    columns: dict[str, Loader] = {}
    for index, written in enumerate(header.names):
        read, name = cells.columns[str(index)], " ".join(written.split())
        if written or not is_blank(read):
            name = f"column_{index + 1}" if columns and name in no_names else name
            require_name(name, name in columns)
            columns[name] = read
    return Sheet(cells.n_rows, columns, file_rows=FileRows(lines=lines))


def _not_too_wide(rows: pl.Series, limits: Limits) -> pl.Series:
    limits.require("max_columns", int(rows.list.len().to_numpy().max(initial=0)) - 1, "columns")
    return rows


def _head(rows: pl.Series, n_skipped: int) -> list[list[str]]:
    """The rows to look for the header in. Of very wide ones fewer do, so long as they outnumber the titles."""
    below = rows.slice(n_skipped, _HEAD_ROWS)
    n_rows = len(below)
    if n_rows and (n_cells := int(below.list.len().sum())) > _HEAD_CELLS:
        filled = below.list.eval(pl.element() != "").list.sum().to_numpy()
        n_titles = int(np.argmax(2 * filled >= filled.max()))
        n_rows = 3 * n_titles + max(n_rows * _HEAD_CELLS // n_cells, _FEWEST_HEAD_ROWS)
    head = rows.head(n_skipped + min(n_rows, len(below)))
    return head.list.eval(pl.element().str.strip_chars()).to_list()


class _Body:
    """Passes on the rows of data. The last few are held back until it is known whether they are a footer."""

    def __init__(self, header: Header, options: TableOptions, notes: list[str], separator: str | None) -> None:
        self._header, self._options, self._notes = header, options, notes
        self._width = len(header.names)
        self._n_lines = header.n_lines
        self._is_sheet, self._is_aligned, self._has_strays = separator is None, separator == SPACES, False
        self.row_lines = Runs()
        self._dropped: Counter[str] = Counter()

    def frames(self, blocks: Iterator[pl.Series]) -> Iterator[pl.DataFrame]:
        held: pl.DataFrame | None = None
        n_held = max(self._options.footer_rows or 0, _MOST_FOOTER_ROWS)
        for block in blocks:
            if held is not None and held.height > 2 * n_held:
                yield self._cells(held[:-n_held])
                held = held[-n_held:]
            rows = self._without_fillers(self._numbered(block))
            held = rows if held is None else pl.concat([held, rows])
            if (second := self._second_table(held)) is not None:
                held = held[:second]
                break
        assert held is not None
        yield self._cells(self._without_footer(held))
        self._notes += [f"Dropped {count} {what}." for what, count in self._dropped.items() if count]

    def _numbered(self, block: pl.Series) -> pl.DataFrame:
        cells = block.list.eval(pl.element().str.strip_chars())
        lines = pl.int_range(self._n_lines + 1, self._n_lines + 1 + len(block), eager=True)
        self._n_lines += len(block)
        cells = self._without_strays(cells, lines)
        filled = cells.list.eval(pl.element() != "").list.sum()
        first = cells.list.get(0, null_on_oob=True).fill_null("")
        return pl.DataFrame({"line": lines, "cells": cells, "filled": filled, "first": first})

    def _without_strays(self, cells: pl.Series, lines: pl.Series) -> pl.Series:
        """In text, a field too many is an error, unless it follows an empty one in a row padded like the header.

        Between spaces, words after a row's last number are a remark.
        """
        width, padded = self._width, len(self._header.line)
        may_have_strays = self._is_aligned or padded >= width + 2
        if not self._is_sheet and (not may_have_strays or self._options.header is not None):
            return cells
        beyond = cells.list.slice(width).list.join("")
        is_stray = beyond != ""
        if self._is_aligned:
            last = cells.list.get(width - 1, null_on_oob=True).fill_null("")
            is_stray &= ~beyond.str.contains(r"\d") & (last.str.contains(MAY_BE_A_NUMBER) | last.str.contains("^--+$"))
            is_stray &= ~beyond.str.to_lowercase().is_in(list(MISSING_NUMBERS))
        elif not self._is_sheet:
            is_stray &= (cells.list.len() == padded) & (cells.list.get(width, null_on_oob=True).fill_null("") == "")
        if not is_stray.any():
            return cells
        if not self._has_strays:
            self._has_strays, row = True, is_stray.arg_true()[0]
            self._notes.append(
                f"Left out the cells beside the table, from {quoted(cells[row].to_list()[width:])} on line "
                f"{lines[row]} (override with `header`: true keeps them)."
            )
        return cells.list.head(width).zip_with(is_stray, cells)

    def _without_fillers(self, rows: pl.DataFrame) -> pl.DataFrame:
        """In a table of one column a blank line is a missing value, so it stays."""
        is_blank = (rows["filled"] == 0) & (self._width > 1)
        is_remark = rows["first"].str.contains(r"^#(\s|#|$)") & (rows["cells"].list.len() != self._width)
        self._dropped["blank row(s)"] += int(is_blank.sum())
        self._dropped["comment line(s)"] += int(is_remark.sum())
        return rows.filter(~is_blank & ~is_remark)

    def _is_header_again(self, rows: pl.DataFrame) -> pl.Series:
        line = self._header.line
        suspects = rows["first"] == (line[0] if line else "\n")
        if self._width == 1 or not suspects.any():
            return suspects & False
        return suspects & (rows["cells"].list.join("\n") == "\n".join(line))

    def _second_table(self, rows: pl.DataFrame) -> int | None:
        """Where a title and the header come again, as for the annual figures in French's files."""
        is_title = (rows["filled"] == 1) & ~rows["first"].str.contains(r"^\W*\d")
        starts = (is_title & self._is_header_again(rows).shift(-1, fill_value=False)).arg_true()
        if starts.is_empty():
            return None
        title = rows.row(starts[0], named=True)
        self._notes.append(f"A second table starts on line {title['line']}, {quoted(title['cells'])}. It was left out.")
        return int(starts[0])

    def _without_footer(self, rows: pl.DataFrame) -> pl.DataFrame:
        while rows.height and rows["filled"][-1] == 0:
            rows = rows[:-1]
        count = self._options.footer_rows
        if count is None:
            tail = rows["cells"].tail(_MOST_FOOTER_ROWS).to_list()
            count = len(list(itertools.takewhile(lambda row: self._is_footer(row, tail[0]), reversed(tail[1:]))))
            count = max(count, _legend_length(tail, rows["line"].tail(_MOST_FOOTER_ROWS).to_list()))
            if count:
                first = quoted(tail[-count])
                self._notes.append(f"Dropped {count} footer line(s), from {first} (override with `footer_rows`).")
        return rows[: max(rows.height - count, 0)]

    def _is_footer(self, row: list[str], earlier: list[str]) -> bool:
        margin = next((index for index, cell in enumerate(earlier) if cell), 0)  # a sheet may begin in any column
        first, *rest = (row[margin:] if not any(row[:margin]) else row) or [""]
        if not first and earlier and looks_like_data(earlier[margin]):  # the Bundesbank's remarks have no label
            return len(row) < self._width and len(" ".join(rest).split()) > 2
        if not first or looks_like_data(first) or first[0].isdigit():
            return False
        if _SUMMARY.fullmatch(first):
            return True
        among_data = looks_like_data(earlier[margin]) if earlier else False
        is_prose = " " in first and (among_data or ":" in first or first.count(" ") > 2)
        if self._width == 1:
            return is_prose and among_data
        if not any(rest):
            return len(row) < self._width or is_prose or (among_data and not is_missing(first))
        return is_prose and not any(looks_like_data(cell) or (cell and is_missing(cell)) for cell in rest)

    def _cells(self, rows: pl.DataFrame) -> pl.DataFrame:
        repeated = self._is_header_again(rows)
        self._dropped["repeat(s) of the header"] += int(repeated.sum())
        rows, width = rows.filter(~repeated), self._width
        self.row_lines.extend(rows["line"].to_numpy())
        cells = rows["cells"]
        if (cells.list.len() != width).any():
            overflowing = cells.list.slice(width).list.join("") != ""
            if (wrong := overflowing | ((cells.list.len() < width) & (rows["filled"] > 0))).any():
                row = rows.row(wrong.arg_true()[0], named=True)
                raise InputError(
                    f"Line {row['line']}, {quoted(row['cells'])}, has {len(row['cells'])} field(s) where the table has "
                    f"{width}. Quote values that hold the separator, or set `separator`, `skip_rows` or `footer_rows`."
                )
        names = list(map(str, range(width)))
        if width > _MOST_PICKED_SINGLY:  # this is far quicker for many columns, and takes more memory for few
            return cells.list.to_struct(fields=names).struct.unnest()
        return rows.select(pl.col("cells").list.get(int(name), null_on_oob=True).alias(name) for name in names)


def _legend_length(rows: list[list[str]], lines: list[int]) -> int:
    """Counts the last rows that stand below a blank line, and have words where the table has times or numbers."""
    n_data = next((count for count in range(len(rows), 0, -1) if any(map(looks_like_data, rows[count - 1]))), 0)
    if not 0 < n_data < len(rows) or lines[n_data] == lines[n_data - 1] + 1:
        return 0
    pairs = (pair for row in rows[n_data:] for pair in zip(rows[n_data - 1], row, strict=False))
    return (len(rows) - n_data) * any(looks_like_data(above) and not is_missing(cell) for above, cell in pairs)
