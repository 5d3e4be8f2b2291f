"""Finds a table's header among the first rows: under titles, among metadata, and beside stray cells."""

import itertools
import re
from collections import Counter
from typing import NamedTuple

from asaem.errors import InputError
from asaem.reading.cells import FLAGGED, is_missing, looks_like_data, looks_like_period, looks_like_time, some_of
from asaem.reading.options import TableOptions
from asaem.reading.preamble import Preamble
from asaem.reading.text import SPACES
from asaem.times.numbers import hints_at_time

_MAY_HAVE_ROW_NAMES = (
    "Each row ends in a separator, which was ignored. If R wrote the file with row names and an empty last column, "
    "the names are one column off: write it again with row.names=FALSE."
)


class RowSource(NamedTuple):
    separator: str | None  # a workbook has none
    lines: list[str]  # the first of a text file, with their quotes
    has_row_names: bool = False  # known from the format

    @property
    def usual_decimal(self) -> str | None:
        return {None: ".", ",": ".", ";": None}.get(self.separator, "")


class Header(NamedTuple):
    names: list[str]  # empty for an unnamed column
    n_lines: int  # before the first row of data
    line: list[str]  # as written; empty if there is none


def _filled(row: list[str]) -> int:
    return len(row) - row.count("")


def _span(row: list[str]) -> int:
    return next((index + 1 for index in reversed(range(len(row))) if row[index]), 0)


def find_header(head: list[list[str]], source: RowSource, options: TableOptions, notes: list[str]) -> Header:
    """Where `header` is given, no row under the header and no cell beside the table is left out."""
    if options.header is not None:
        header = _header(head, source, options, notes)
        lengths = {len(row) for row in [header.line, *head[header.n_lines :]] if any(row)}
        n_beside = lengths.pop() - len(header.names) if len(lengths) == 1 else 0
        return header._replace(names=header.names + [""] * n_beside)
    if (gap := _gap_before_strays(head[options.skip_rows or 0 :])) is not None:
        own_notes: list[str] = []
        header = _header([row[:gap] for row in head], source, options, own_notes)
        above = [row for row in head[: header.n_lines] if row[:gap] == header.line]
        if above and not any(above[-1][gap:]):  # a named column belongs to the table, however empty it is
            notes += own_notes
            return header._replace(line=above[-1])
    return _header(head, source, options, notes)


def _gap_before_strays(head: list[list[str]]) -> int | None:
    """The empty column after the fullest one, if most rows have nothing beyond it."""
    rows = [row for row in head if any(row)]
    if len({len(row) for row in rows}) != 1 or any(map(all, rows)):
        return None
    counts = [len(column) - column.count("") for column in zip(*rows, strict=True)]
    gap = next((place for place in range(counts.index(max(counts)), len(counts)) if not counts[place]), len(counts))
    return gap if 0 < 2 * sum(any(row[gap:]) for row in rows) <= max(counts) else None


def _header(head: list[list[str]], source: RowSource, options: TableOptions, notes: list[str]) -> Header:
    lines = [index for index in range(options.skip_rows or 0, len(head)) if any(head[index])]
    if not lines:
        raise InputError("The file has no rows." if options.skip_rows is None else "skip_rows: no rows are left.")
    own = _below_prose(head, lines) if source.separator == SPACES and options.skip_rows is None else lines
    top = lines[0] if options.skip_rows is not None else _top_of_table(head, own)
    preamble, stacked = (
        Preamble(head, own, top),
        _ticker_header(head[top : top + 3]),
    )
    if options.skip_rows is None and options.header is not False and not stacked:
        top = preamble.header_line()
    end = preamble.end if options.header is None else top
    if titles := [index for index in lines if index < top]:
        first = quoted(head[titles[0]])
        notes.append(f"Skipped {len(titles)} line(s) above the table, from {first} (override with `skip_rows`).")
    below = [head[index] for index in lines if index > max(top, end)][:50]
    if not (options.header if options.header is not None else end > top or _is_header(head[top], below)):
        names = [f"column_{index + 1}" for index in range(max(map(_span, [head[top], *below])))]
        notes.append("There is no header, so the columns are named column_1, column_2, ... (override with `header`).")
        return Header(names, top, [])
    if stacked:
        notes.append("The header has rows for field and ticker, as yfinance writes it; they were joined into one.")
        return Header(stacked[0], top + stacked[1], head[top])
    if under := [index for index in lines if top < index <= end]:
        notes.append(
            f"Skipped {len(under)} line(s) of units or metadata under the header, from {quoted(head[under[0]])} "
            "(override with `header`: true keeps them)."
        )
    names = [head[top][0].lstrip("# "), *head[top][1:]] if head[top][0].strip("#") else list(head[top])
    if options.header is None and (joined := preamble.told_apart(names, top)):
        notes.append("Repeated names were joined to another row of the header (override with `skip_rows`).")
        names = joined
    spans = Counter(map(_span, below))
    is_one_short = names[-1] and set(spans) <= {len(names) + 1, 1} and 2 * spans[len(names) + 1] > len(below)
    if names[-1] and below and all(len(row) == len(names) + 1 for row in below):  # the last column may be empty
        is_one_short = is_one_short or len(names) + 1 in spans or _has_row_names(names, source.lines[top : top + 50])
        if not is_one_short and _may_be_row_names(names[0], [row[0] for row in below]):
            notes.append(_MAY_HAVE_ROW_NAMES)
    elif source.separator == SPACES and set(spans) == {len(names)} and _ends_empty(names, source.lines[top : top + 50]):
        notes.append(f"The first field was read as R's row names, and the empty column {names[-1]!r} was left out.")
        names = ["", *names[:-1]]
    if is_one_short and len({row[0] for row in below}) == len(below):
        if (source.separator != "," and 2 * spans[len(names) + 1] > len(below)) or source.has_row_names:
            names.insert(0, "")  # R writes no name over its row names
        elif _is_quoted_by_r(source.lines[top : top + 50]) or _has_no_stray_comma(below):
            names.insert(0, "")
            notes.append(
                "The header is one field short, so the first field was read as R's row names "
                "(override with `skip_rows` and `header`)."
            )
    return Header(names[: max(_span(names), min(len(names), max(spans, default=0)))], end + 1, head[top])


def _is_quoted_by_r(lines: list[str]) -> bool:
    """R quotes every name, of a column or of a row."""
    has_quoted_names = bool(lines) and re.fullmatch(r'"[^"]*"([,;\t| ]"[^"]*")*', lines[0]) is not None
    return has_quoted_names and all(line.startswith('"') for line in lines[1:] if line)


def _may_be_row_names(name: str, labels: list[str]) -> bool:
    """Times under a time's name are a column of their own."""
    return len(set(labels)) == len(labels) and (labels[:1] == ["1"] or not hints_at_time(name))


def _has_row_names(names: list[str], lines: list[str]) -> bool:
    """Tells R's empty last column from a separator that ends each row. R quotes no numbers but its rows'."""
    quoted_cells = [re.findall(r'"([^"]*)"', line) for line in lines[1:] if line]
    if not _is_quoted_by_r(lines) or not all(quoted_cells):
        return False
    if not _may_be_row_names(names[0], [own[0] for own in quoted_cells]):
        return False
    others = (cell for own in quoted_cells for cell in own[1:] if not looks_like_time(cell))
    return all(looks_like_data(own[0]) for own in quoted_cells) and not any(map(looks_like_data, others))


def _ends_empty(names: list[str], lines: list[str]) -> bool:
    """Between spaces, all that R leaves of an empty last column is a space at the end of each row."""
    return _has_row_names(names, lines) and all(line.endswith(" ") for line in lines[1:] if line)


def _has_no_stray_comma(rows: list[list[str]]) -> bool:
    """The field too many cannot come from a comma in a text, from a decimal comma or from one between thousands."""

    def may_be_one_value(left: str, right: str) -> bool:
        is_split_number = re.fullmatch(r"\D*\d+", left) and re.fullmatch(r"(\d+|\d{3}\.\d*)([eE].\d+)?\D*", right)
        return bool(is_split_number) or not any(looks_like_data(cell) or is_missing(cell) for cell in (left, right))

    has_keys = all(looks_like_data(row[0]) for row in rows)
    return has_keys and any(not any(itertools.starmap(may_be_one_value, itertools.pairwise(row))) for row in rows)


def _below_prose(head: list[list[str]], lines: list[int]) -> list[int]:
    """Between spaces, a sentence is as wide as a row. The header is among the lines that fit the numbers under them."""
    numeric = (place for place, line in enumerate(lines) if _is_mostly_data(head[line]))
    first = top = next(numeric, 0)
    while top and len(head[lines[first]]) - len(above := head[lines[top - 1]]) in (0, 1, 2) and above[-1][-1:] != ".":
        top -= 1
    return lines[top:] if top < first else lines


def _is_mostly_data(row: list[str]) -> bool:
    return 2 * sum(map(looks_like_data, cells := some_of(row))) > len(cells)


def _top_of_table(head: list[list[str]], lines: list[int]) -> int:
    """The header, or the first row of data if there is none. Titles are narrower, or set off by a blank line."""
    spans = Counter(_span(head[index]) for index in lines[len(lines) // 3 :])
    width = max(spans, key=lambda span: (spans[span], span))
    margin = min(next(place for place, cell in enumerate(head[index]) if cell) for index in lines[len(lines) // 3 :])

    def is_wide(index: int) -> bool:
        row = head[index]
        is_remark = row[0].startswith("sep=") or (row[0].startswith("#") and _span(row) != width)
        return not is_remark and _span(row) >= max(width - 1, min(width, 2)) and 2 * _filled(row) >= width - margin

    wide = [index for index in lines if is_wide(index)] or lines
    first_data = next((index for index in wide if _has_values(head, index)), None)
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


def _has_values(head: list[list[str]], line: int) -> bool:
    has_data = any(map(looks_like_data, some_of(head[line])))
    return has_data and not _has_times_over_numbers(head[line], head[line + 1 : line + 6])


def _has_times_over_numbers(row: list[str], below: list[list[str]]) -> bool:
    """Whether the row is the header of a table with a column for each period."""
    places = [place for place, cell in enumerate(row) if looks_like_data(cell)]
    is_time = looks_like_period if row[0].endswith("TIME") else looks_like_time  # else 2019 may be a value
    if len(places) < 2 or places[0] == 0 or not all(is_time(row[place]) for place in places):
        return False
    cells = [re.sub(FLAGGED, r"\1", other[place]) for other in below for place in places if place < len(other)]
    cells = [cell for cell in cells if not is_missing(cell)]
    numbers = list(filter(looks_like_data, cells))  # the rest may be a legend
    return 2 * len(numbers) > len(cells) and not any(map(looks_like_time, numbers))


def _names_columns(head: list[list[str]], line: int, lines: list[int]) -> bool:
    row, below = head[line], [head[index] for index in lines if index > line][:20]
    return not any(map(looks_like_data, row)) and not any(map(is_missing, row[1:])) and _is_header(row, below)


def _is_header(row: list[str], below: list[list[str]]) -> bool:
    """It has no numbers or dates, or a word over a column of them; or it counts years, or columns from 0."""
    numbers = list(filter(looks_like_data, row))
    if not numbers or _has_times_over_numbers(row, below):
        return True
    first = int(numbers[0]) if len(numbers) > 1 and re.fullmatch(r"0|(19|20)\d\d", numbers[0]) else None
    if first is not None and numbers == [str(first + step) for step in range(len(numbers))]:
        lasts = (int(other[-1][:9]) for other in below if re.fullmatch("[0-9]+", other[-1]))
        if not any(abs(last - int(numbers[-1])) < 20 for last in lasts):  # or it is a row like the others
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


def quoted(row: list[str]) -> str:
    return repr(" ".join(filter(None, row))[:60])
