"""From a sheet as it was found to one of numbers, text and times, in time order."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from asaem.errors import InputError
from asaem.reading import reshaping
from asaem.reading.conversion.columns import SAMPLE, ColumnReader
from asaem.reading.conversion.converter import Converter
from asaem.reading.lazy import Read, bands, head_of
from asaem.reading.options import Limits, ReadOptions
from asaem.reading.packing import Packed
from asaem.reading.sheet import Sheet
from asaem.reading.shelf import Shelf
from asaem.tables.table import Table

_LONGEST_NAME = 500
_TIMES = {pl.Date, pl.Datetime}


class Typing:
    def __init__(self, options: ReadOptions, limits: Limits, scratch: Path, notes: list[str]) -> None:
        self._options, self._limits, self._scratch, self._notes = options, limits, scratch, notes

    def typed(self, sheet: Sheet, usual_decimal: str | None, *, is_export: bool = False) -> Sheet:
        """Converted columns wait on disk, unless the table is small."""
        sheet = reshaping.finest_periods(not_empty(sheet), self._options, self._notes)
        known = Table(dict.fromkeys(sheet.columns), 0)
        options = self._options.model_copy(
            update={"text": [known.resolve(name, "text") for name in self._options.text]}
        )
        reader = ColumnReader(options, lambda: _samples(sheet), usual_decimal)
        converter, shelf = Converter(sheet, reader, self._limits, self._notes), Shelf(self._scratch)
        columns: dict[str, Read] = {}
        dates = []
        for band in bands(len(sheet.columns), sheet.n_rows):
            ready: dict[str, pl.Series] = {}
            for name, series in converter.converted(band):
                _require_name(name, name in columns or name in ready)
                ready[name] = series
                dates += [name] * (type(series.dtype) in _TIMES)
                del series  # so that two long columns are never held at once
            columns |= zip(ready, shelf.keep(list(ready.values())), strict=True)
            ready.clear()
        columns |= {name: Packed(columns[name]) for name in converter.packed}
        if not columns:
            raise converter.left_out[0]
        self._notes += [f"{error} It was left out." for error in converter.left_out]
        if options.date_format is not None and not dates:
            self._notes.append(f"No column fits the date_format {options.date_format!r}, so it was not used.")
        typed = Sheet(sheet.n_rows, columns, [*self._notes, *reader.notes])
        typed = reshaping.name_index(typed, options, next(iter(sheet.columns.values())))
        dates = [next(iter(typed.columns)) if name in reshaping.INDEX_NAMES else name for name in dates]
        dates = reshaping.join_clock(typed, dates) + dates
        if options.pivot is not None or options.values is not None:
            return reshaping.pivot(typed, dates, options, self._limits)
        return reshaping.oldest_first(typed, dates) if is_export and not options.keep_order else typed


def _samples(sheet: Sheet) -> Iterator[list[pl.Series]]:
    reads = list(sheet.columns.values())
    for band in bands(len(reads), sheet.n_rows):
        heads = (head_of(reads[index], SAMPLE) for index in band)
        yield [head for head in heads if isinstance(head.dtype, pl.String)]


def not_empty(sheet: Sheet) -> Sheet:
    if sheet.n_rows == 0 or not sheet.columns:
        raise InputError("The table has no rows of data.")
    return sheet


def add_column(columns: dict[str, Read], name: str, read: Read) -> None:
    _require_name(name, name in columns)
    columns[name] = read


def _require_name(name: str, is_taken: bool) -> None:
    if is_taken:
        raise InputError(f"Two columns are named {name[:100]!r}. Rename one.", column=name[:100])
    if len(name) > _LONGEST_NAME:
        raise InputError(
            f"A column's name, {name[:60]!r}..., is longer than {_LONGEST_NAME} characters. Is this a table?"
        )
