"""Finds where the data begin, and which row names the columns, among rows of metadata and units."""

import re
from collections import Counter

from asaem.reading.cells import is_missing, looks_like_data, looks_like_period, looks_like_time, some_of

_SAMPLE_ROWS, _FEWEST_ROWS, _SAMPLE_CELLS = 50, 5, 25_000
_RULE = re.compile(r"[-=_+:|\u2013\u2014\u2500 ]+")
_UNIT = re.compile(
    r"\(\D.*\)|\[\D.*\]|%.*|[$\u20ac\u00a3\u00a5]\D*|\u00b0.*|deg ?\w*|[^\d/]{1,8}/[^\d/]{1,8}[23]?|[-\u2013\u2014]"
    r"|USD|EUR|GBP|JPY|CHF|[kcm]?m|[km]?g|m?s|[hk]Pa|[kM]Wh?|(?i:percent|per cent|index|(thousand|million|billion)s?)"
)
_METADATA_LABEL = re.compile(
    r".*:|(pre)?units?( of measure)?|multiplier|scale|currency|frequency|source|(important )?notes?|description"
    r"|series (id|type|start|end)|no\.? obs\.?|(start|end|release|publication) date|next release|last updated?"
    r"|base (year|period)|decimals|collection month|stand( vom)?|einheit|dezimalstellen|quelle",
    re.IGNORECASE,
)
_DIMENSION = re.compile(r"TIME(_PERIOD)?|\w+ \((Labels|Codes)\)")  # Eurostat names the rows' labels under the header
_HEADER_LABEL = re.compile(
    r"(observation[ _])?dates?|datum|date[ _/]?time|time([ _]?(period|stamp))?|period|year|quarter|month|day|series id",
    re.IGNORECASE,
)


class Preamble:
    """`top` is the row that looks like the header at first sight, and `lines` are the rows that are not blank."""

    def __init__(self, head: list[list[str]], lines: list[int], top: int) -> None:
        self._head, self._lines, self._top = head, lines, top
        later = [index for index in lines if index > top]
        margins = Counter(next(place for place, cell in enumerate(head[index]) if cell) for index in later)
        self._key = margin = max(margins, key=margins.__getitem__, default=0)  # a sheet may begin in any column
        if later and _is_value(self._label(middle := later[len(later) * 2 // 3])):
            # Among columns of values, the labels of metadata stand over the times.
            self._key = next((place for place, cell in enumerate(head[middle]) if looks_like_time(cell)), self._key)
        keyed = [index for index in later if _is_value(self._label(index))]
        self._has_key = bool(keyed) and 2 * len(keyed) > sum(index >= keyed[0] for index in later)
        data = keyed if self._has_key else [index for index in later if any(map(_is_value, some_of(head[index])))]
        self._body = [head[index] for index in later if data and index >= data[0]][:_SAMPLE_ROWS]
        self._suspects = [index for index in later if data and index < data[0]]
        if _is_value(self._label(top)) or _is_value(_cell(head[top], margin)):
            self._suspects = []
        self._has_times = self._has_key and all(looks_like_period(self._label(index)) for index in keyed[:3])
        self._value_columns = self._columns_of_values() if self._suspects else []
        self.end = self._last_line()
        """The last line before the data."""

    def header_line(self) -> int:
        if self.end == self._top and not _is_rule(self._head[self._top]):
            return self._top
        rows = [index for index in self._lines if index <= self.end and self._could_name_columns(index)]
        if labelled := [index for index in rows if _HEADER_LABEL.fullmatch(self._label(index))]:
            return labelled[-1]
        rows = [index for index in rows if not _METADATA_LABEL.fullmatch(self._label(index))]
        rows = [index for index in rows if not self._is_units(self._head[index])]
        is_title = any(map(looks_like_time, self._head[self._top])) or _is_rule(self._head[self._top])
        if not rows or not (is_title or _METADATA_LABEL.fullmatch(self._label(self._top))):
            return self._top
        return next((index for index in rows if index > self._top), rows[-1])

    def told_apart(self, names: list[str], line: int) -> list[str] | None:
        """Repeated names, joined to a nearby row that separates them, such as the tickers over Bloomberg's fields."""
        repeated = {name for name, count in Counter(names).items() if name and count > 1}
        nearby = [index for index in self._lines if line - 3 <= index <= self.end and index != line]
        for index in sorted(nearby, key=lambda index: abs(index - line)) if repeated else []:
            joined, group = [], ""
            for place, name in enumerate(names):
                group = _cell(self._head[index], place) or group  # a merged cell fills only its first column
                joined.append(f"{name}_{group}" if name in repeated and group else name)
            if len(set(filter(None, joined))) == sum(map(bool, joined)):
                return joined
        return None

    def _label(self, line: int) -> str:
        return _cell(self._head[line], self._key)

    def _columns_of_values(self) -> list[int]:
        width = max(map(len, self._body))
        body = self._body[: max(_SAMPLE_CELLS // width, _FEWEST_ROWS)]

        def holds_values(place: int) -> bool:
            cells = [cell for row in body if not is_missing(cell := _cell(row, place))]
            return 2 * sum(map(_is_value, cells)) > len(cells)

        return list(filter(holds_values, range(width)))

    def _last_line(self) -> int:
        last = self._top
        for index in self._suspects:
            if self._is_metadata(index):
                last = index
            elif not (self._has_times and self._is_labelled(index)):
                break  # a labelled row of numbers, such as a base year, is metadata only if more of it follows
        return last

    def _is_labelled(self, line: int) -> bool:
        return not is_missing(self._label(line)) and not re.search(r"\d\d", self._label(line))

    def _is_metadata(self, line: int) -> bool:
        row, label = self._head[line], self._label(line)
        if _is_rule(row) or (self._has_times and all(_is_rule([_cell(row, place)]) for place in self._value_columns)):
            # A lone dash in each column could also be a row of missing values.
            is_key_complete = not any(is_missing(_cell(other, self._key)) for other in self._body)
            return max(map(len, row)) > 2 or (len(row) > 1 and is_key_complete)
        if len(row) > 2 and all(re.fullmatch(r"\d+[sdn]", cell) for cell in row) and line == self._top + 1:
            return True  # the widths and types of a USGS table
        if self._has_key and len(row) > 1 and _METADATA_LABEL.fullmatch(label):
            return True
        if all(map(_DIMENSION.fullmatch, filter(None, row))):
            return True
        cells = [_cell(row, place) for place in self._value_columns]
        if any(_is_value(cell) or cell.startswith(("<", ">")) for cell in cells):
            return False
        words = {cell for cell in cells if not is_missing(cell)}
        if not words or self._has_times:
            return bool(words)
        if self._has_key:
            return len(words) > 1 or self._is_units(row)
        is_bracketed = all(word[0] in "([" for word in words)
        return self._is_units(row) and (not label or is_bracketed or bool(_METADATA_LABEL.fullmatch(label)))

    def _is_units(self, row: list[str]) -> bool:
        cells = [cell for place in self._value_columns if (cell := _cell(row, place))]
        return bool(cells) and all(map(_UNIT.fullmatch, cells))

    def _could_name_columns(self, line: int) -> bool:
        row = self._head[line]
        is_full = all(_cell(row, place) for place in self._value_columns if place != self._key)
        return is_full and not _is_rule(row) and not any(map(_is_value, row))


def _cell(row: list[str], place: int) -> str:
    return row[place] if place < len(row) else ""


def _is_value(cell: str) -> bool:
    return looks_like_data(cell) or looks_like_time(cell)


def _is_rule(row: list[str]) -> bool:
    return _RULE.fullmatch("".join(row)) is not None
