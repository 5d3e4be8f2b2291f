"""From rows of fields to named text columns: titles, the header, blank rows and footers."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from asaem.errors import InputError
from asaem.files.cells import is_missing, looks_like_data
from asaem.files.options import Limits, ReadOptions

_HEAD_ROWS = 300
_MOST_FOOTER_ROWS = 50
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|average|mean|std\.? ?dev\.?)\s*(\(.*\))?:?", re.IGNORECASE)


class Header(NamedTuple):
    names: list[str]  # empty for an unnamed column
    n_lines: int  # before the first row of data
    line: list[str]  # as written; empty if there is none


def read_grid(
    blocks: Iterator[pl.Series], options: ReadOptions, limits: Limits, notes: list[str], *, has_row_names: bool
) -> tuple[Header, Iterator[pl.DataFrame]]:
    """The frames' columns are named by their position. `has_row_names` allows a header one field short."""
    start: list[pl.Series] = []
    n_head = _HEAD_ROWS + (options.skip_rows or 0)
    while sum(map(len, start)) < n_head and (block := next(blocks, None)) is not None:
        start.append(block)
    if not start:
        raise InputError("The file is empty.")
    first = pl.concat(start)
    limits.require("max_columns", int(first.list.len().to_numpy().max()) - 1, "columns")
    head = [[cell.strip() for cell in row] for row in first.head(n_head).to_list()]
    header = _find_header(head, options, notes, has_row_names)
    body = _Body(header, options, notes)
    return header, body.frames(itertools.chain([first[header.n_lines :]], blocks))


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _span(row: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)


def _find_header(head: list[list[str]], options: ReadOptions, notes: list[str], has_row_names: bool) -> Header:
    lines = [index for index in range(options.skip_rows or 0, len(head)) if _filled(head[index])]
    if not lines:
        raise InputError("The file has no rows." if options.skip_rows is None else "skip_rows: no rows are left.")
    top = lines[0] if options.skip_rows is not None else _top_of_table(head, lines)
    if titles := [index for index in lines if index < top]:
        notes.append(
            f"Skipped {len(titles)} line(s) above the table, from {_quoted(head[titles[0]])} "
            "(override with `skip_rows`)."
        )
    below = [head[index] for index in lines if index > top][:50]
    if not (options.header if options.header is not None else _is_header(head[top], below)):
        names = [f"column_{index + 1}" for index in range(max(map(_span, [head[top], *below])))]
        notes.append("There is no header, so the columns are named column_1, column_2, ... (override with `header`).")
        return Header(names, top, [])
    if stacked := _ticker_header(head[top : top + 3]):
        notes.append("The header has rows for field and ticker, as yfinance writes it; they were joined into one.")
        return Header(stacked[0], top + stacked[1], head[top])
    names = [head[top][0].lstrip("# "), *head[top][1:]] if head[top][0].strip("#") else list(head[top])
    spans = Counter(map(_span, below))
    is_one_short = names[-1] and set(spans) <= {len(names) + 1, 1} and 2 * spans[len(names) + 1] > len(below)
    if has_row_names and is_one_short and len({row[0] for row in below}) == len(below):
        names.insert(0, "")  # R writes no name over its row names
    return Header(names[: max(_span(names), min(len(names), max(spans, default=0)))], top + 1, head[top])


def _top_of_table(head: list[list[str]], lines: list[int]) -> int:
    """The header, or the first row of data if there is none. Titles are narrower, or set off by a blank line."""
    spans = Counter(_span(head[index]) for index in lines[len(lines) // 3 :])
    width = max(spans, key=lambda span: (spans[span], span))

    def is_wide(index: int) -> bool:
        row = head[index]
        is_remark = row[0].startswith("sep=") or (row[0].startswith("#") and _span(row) != width)
        return not is_remark and _span(row) >= max(width - 1, min(width, 2)) and 2 * _filled(row) >= width

    wide = [index for index in lines if is_wide(index)] or lines
    first_data = next((index for index in wide if any(map(looks_like_data, head[index]))), None)
    above = [index for index in wide if first_data is None or index < first_data]
    above = [index for index in above if not all(map(is_missing, head[index]))]
    if not above:
        # A line such as "Exported, 2024-01-05" looks like data; the header after it does not.
        later = [index for index in wide[1:6] if _span(head[index]) >= width and _names_columns(head, index, lines)]
        return later[0] if later and not _is_header(head[wide[0]], [head[index] for index in wide[6:20]]) else wide[0]
    if first_data is None:
        return above[0]
    run = [above[-1]]
    while run[0] - 1 in above:
        run.insert(0, run[0] - 1)
    if _ticker_header(head[run[0] : run[0] + 3]):
        return run[0]
    full = [index for index in run if _span(head[index]) >= width] or run
    return min(full, key=lambda index: head[index][0].startswith("#") + (head[index][0].count(" ") > 1))


def _names_columns(head: list[list[str]], line: int, lines: list[int]) -> bool:
    row, below = head[line], [head[index] for index in lines if index > line][:20]
    return not any(map(looks_like_data, row)) and not any(map(is_missing, row[1:])) and _is_header(row, below)


def _is_header(row: list[str], below: list[list[str]]) -> bool:
    """It has no numbers or dates, or a word over a column of them; or it counts years, or columns from 0."""
    numbers = list(filter(looks_like_data, row))
    if not numbers:
        return True
    if (
        len(numbers) > 1
        and re.fullmatch(r"0|(19|20)\d\d", numbers[0])
        and numbers == [str(int(numbers[0]) + step) for step in range(len(numbers))]
    ):
        is_usual_row = any(
            re.fullmatch("[0-9]+", other[-1]) and abs(int(other[-1][:9]) - int(numbers[-1])) < 20 for other in below
        )
        if not is_usual_row:
            return True
    for index, cell in enumerate(row):
        column = [other[index] for other in below if index < len(other) and not is_missing(other[index])]
        is_word = not looks_like_data(cell) and (not is_missing(cell) or (index == 0 and not cell))
        if is_word and column and all(map(looks_like_data, column)):
            return True
    return False


def _ticker_header(rows: list[list[str]]) -> tuple[list[str], int] | None:
    by_label = {row[0]: row[1:] for row in rows[:2] if row}
    if set(by_label) != {"Price", "Ticker"} or len(by_label["Price"]) != len(by_label["Ticker"]):
        return None
    fields, tickers = (by_label[label][: _span(by_label["Price"])] for label in ("Price", "Ticker"))
    names = fields if len(set(tickers)) == 1 else [f"{one}_{other}" for one, other in zip(fields, tickers, strict=True)]
    has_third = len(rows) == 3 and _filled(rows[2]) == 1 and not looks_like_data(rows[2][0])
    return [rows[2][0] if has_third else "Date", *names], 2 + has_third


def _quoted(row: list[str]) -> str:
    return repr(" ".join(filter(None, row))[:60])


class _Body:
    """Passes on the rows of data. The last few are held back until it is known whether they are a footer."""

    def __init__(self, header: Header, options: ReadOptions, notes: list[str]) -> None:
        self._header, self._options, self._notes = header, options, notes
        self._width = len(header.names)
        self._n_lines = header.n_lines
        self._dropped: Counter[str] = Counter()

    def frames(self, blocks: Iterator[pl.Series]) -> Iterator[pl.DataFrame]:
        held: pl.DataFrame | None = None
        n_held = max(self._options.footer_rows or 0, _MOST_FOOTER_ROWS)
        for block in blocks:
            rows = self._without_fillers(self._numbered(block))
            held = rows if held is None else pl.concat([held, rows])
            if (second := self._second_table(held)) is not None:
                held = held[:second]
                break
            if held.height > 2 * n_held:
                yield self._cells(held[:-n_held])
                held = held[-n_held:]
        assert held is not None
        yield self._cells(self._without_footer(held))
        self._notes += [f"Dropped {count} {what}." for what, count in self._dropped.items() if count]

    def _numbered(self, block: pl.Series) -> pl.DataFrame:
        cells = block.list.eval(pl.element().str.strip_chars())
        lines = pl.int_range(self._n_lines + 1, self._n_lines + 1 + len(block), eager=True)
        self._n_lines += len(block)
        filled = cells.list.eval(pl.element() != "").list.sum()
        first = cells.list.get(0, null_on_oob=True).fill_null("")
        return pl.DataFrame({"line": lines, "cells": cells, "filled": filled, "first": first})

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
        self._notes.append(
            f"A second table starts on line {title['line']}, {_quoted(title['cells'])}. It was left out."
        )
        return int(starts[0])

    def _without_footer(self, rows: pl.DataFrame) -> pl.DataFrame:
        while rows.height and rows["filled"][-1] == 0:
            rows = rows[:-1]
        count = self._options.footer_rows
        if count is None:
            tail = rows["cells"].tail(_MOST_FOOTER_ROWS).to_list()
            count = len(list(itertools.takewhile(lambda row: self._is_footer(row, tail[0]), reversed(tail[1:]))))
            if count:
                self._notes.append(
                    f"Dropped {count} footer line(s), from {_quoted(tail[-count])} (override with `footer_rows`)."
                )
        return rows[: max(rows.height - count, 0)]

    def _is_footer(self, row: list[str], earlier: list[str]) -> bool:
        margin = next((index for index, cell in enumerate(earlier) if cell), 0)  # a sheet may begin in any column
        first, *rest = (row[margin:] if not any(row[:margin]) else row) or [""]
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
        cells = rows["cells"]
        if (cells.list.len() != width).any():
            overflowing = cells.list.slice(width).list.join("") != ""
            if (wrong := overflowing | ((cells.list.len() < width) & (rows["filled"] > 0))).any():
                row = rows.row(wrong.arg_true()[0], named=True)
                raise InputError(
                    f"Line {row['line']}, {_quoted(row['cells'])}, has {len(row['cells'])} field(s) "
                    "where the table has "
                    f"{width}. Quote values that hold the separator, or set `separator`, `skip_rows` or `footer_rows`."
                )
        picks = [pl.col("cells").list.get(index, null_on_oob=True).alias(str(index)) for index in range(width)]
        return rows.select(picks)
