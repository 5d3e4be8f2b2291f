"""Turns a sheet as it was found into one of numbers, text and times, and chooses a way for each column."""

from collections.abc import Iterator

import polars as pl

from asaem.errors import InputError, TooLargeError
from asaem.reading import reshaping
from asaem.reading.chunking import EncodedText, Loader, Pieces, bands, is_long, pieces_of, piecewise
from asaem.reading.conversion.long_column import convert_in_pieces
from asaem.reading.conversion.many_columns import Converted, convert_together
from asaem.reading.conversion.single_column import ColumnConverter
from asaem.reading.conversion.value_checks import checked, checked_together
from asaem.reading.dates import dotted_months, numeric_dates, patterned_numbers
from asaem.reading.limits import require_short_text
from asaem.reading.options import ReadContext
from asaem.reading.scratch_files import ColumnCache
from asaem.reading.sheet import Sheet, require_name
from asaem.reading.transposing import transposed
from asaem.tables import Table, end_to_end
from asaem.tables.columns import kind_of, parse_numbers, to_series

_TIMES = {pl.Date, pl.Datetime}
_FEWEST_TOGETHER = 16
_MOST_SPELLED_TIMES = 500
_MOST_BYTES_TOGETHER = 64 * 2**20


def convert_sheet(sheet: Sheet, context: ReadContext, usual_decimal: str | None, *, is_export: bool = False) -> Sheet:
    """The rows of an export are put in time order. `ColumnConverter` describes `usual_decimal`."""
    options = context.options
    sheet = transposed(sheet.require_rows(), context)
    sheet = reshaping.finest_periods(sheet, options, context.notes)
    try:
        typed, dates = _SheetConverter(sheet, context, usual_decimal).run()
    except InputError as error:
        raise sheet.file_rows.located(error) from None
    typed.file_rows = sheet.file_rows
    typed = reshaping.name_index(typed, options, next(iter(sheet.columns.values())))
    dates = [next(iter(typed.columns)) if name in reshaping.INDEX_NAMES else name for name in dates]
    dates = dates or reshaping.join_calendar(typed)
    dates = reshaping.join_clock(typed, dates) + dates
    if options.pivot is not None or options.values is not None:
        return reshaping.pivot(typed, dates, options, context.limits)
    return reshaping.oldest_first(typed, dates) if is_export and not options.keep_order else typed


class _SheetConverter:
    """Many short columns are converted together and a long one in pieces, where the result is the same."""

    def __init__(self, sheet: Sheet, context: ReadContext, usual_decimal: str | None) -> None:
        self._names, self._reads, self._n_rows = list(sheet.columns), list(sheet.columns.values()), sheet.n_rows
        options, self._limits, self._scratch, self._notes = context
        known = Table(dict.fromkeys(sheet.columns), 0)
        self._as_written = {known.resolve(name, "text") for name in options.text}
        self._options = options.model_copy(update={"text": list(self._as_written)})
        self._converter = ColumnConverter(self._options, sheet, usual_decimal)
        self._missing = parse_numbers(pl.Series(options.missing, dtype=pl.String)).drop_nulls().to_list()
        self._text_bytes = self._n_spelled_times = 0
        self._encoded: set[str] = set()
        self._left_out: list[InputError] = []

    def run(self) -> tuple[Sheet, list[str]]:
        """Returns the converted sheet, and the names of its columns of times."""
        store, columns, dates = ColumnCache(self._scratch), dict[str, Loader](), []
        for band in bands(len(self._names), self._n_rows):
            ready: dict[str, pl.Series] = {}
            for name, series in self._converted(band):
                require_name(name, name in columns or name in ready)
                ready[name] = series
                dates += [name] * (type(series.dtype) in _TIMES)
                del series  # so that two long columns are never held at once
            columns |= zip(ready, store.keep(list(ready.values())), strict=True)
        if not columns:
            raise self._left_out[0]
        columns |= {name: EncodedText(columns[name]) for name in self._encoded}
        self._notes += [f"{error} It was left out." for error in self._left_out]
        if self._options.date_format is not None and not dates:
            self._notes.append(f"No column fits the date_format {self._options.date_format!r}, so it was not used.")
        return Sheet(self._n_rows, columns, [*self._notes, *self._converter.notes]), dates

    def _converted(self, band: range) -> Iterator[tuple[str, pl.Series]]:
        """Notes and errors come in the order of the columns, however they were converted."""
        is_wide = len(band) >= _FEWEST_TOGETHER
        together, finished = self._together(band) if is_wide else ({}, {})
        for index in band:
            name = self._names[index]
            if (found := together.get(index)) is not None:
                self._converter.add_notes(name, found.guesses, found.missing, found.note)
            if (series := finished.get(index)) is None:
                series = self._finished(index, self._alone(index) if found is None else found.values)
                if is_wide and series is not None and kind_of(series) == "date":
                    self._count_spelled_times(index)
            if series is not None:
                yield self._final_name(index), series

    def _count_spelled_times(self, index: int) -> None:
        """Trying the spellings of a time takes up to 20 ms for a column, however short."""
        self._n_spelled_times += self._reads[index]().dtype == pl.String
        if self._n_spelled_times > _MOST_SPELLED_TIMES:
            raise TooLargeError(
                f"More than {_MOST_SPELLED_TIMES} columns hold times that are not written like 2024-01-31 or "
                "2024-01-31 17:00:00. Write them so, leave them out, or send Parquet."
            )

    def _final_name(self, index: int) -> str:
        return self._names[index].strip() or ("" if index == 0 else f"column_{index + 1}")

    def _together(self, band: range) -> tuple[dict[int, Converted], dict[int, pl.Series]]:
        """Returns the text columns that were converted, and the columns of any kind that need nothing more."""
        found: dict[int, pl.Series] = {}
        texts, n_bytes = [], 0
        for index in band:
            if self._names[index] in self._as_written:
                continue
            try:
                found[index] = series = self._reads[index]()
            except InputError:
                break  # it is raised again in its turn
            if type(series.dtype) is pl.String:
                texts.append(index)
                if (n_bytes := n_bytes + int(series.estimated_size())) > _MOST_BYTES_TOGETHER:
                    return {}, {}
        by_place = convert_together(self._converter, [self._names[i] for i in texts], [found[i] for i in texts])
        together = {texts[place]: converted for place, converted in by_place.items()}
        if together:
            self._count_text(_n_bytes(end_to_end([found[index] for index in together])))
        values = found | {index: converted.values for index, converted in together.items()}
        others = {index: values[index] for index in together if not values[index].dtype.is_numeric()}
        return together, others | checked_together(values, self._names, self._missing, self._options.date_format)

    def _alone(self, index: int) -> pl.Series:
        name, read = self._names[index], self._reads[index]
        if not (is_long(self._n_rows) and isinstance(read, Pieces)):
            read = read().clone
        if next(pieces_of(read)).dtype != pl.String and name not in self._as_written:
            return read()
        text = piecewise(read, lambda piece: piece.cast(pl.String))
        n_bytes = sum(map(_n_bytes, text.pieces()))
        self._count_text(n_bytes)
        require_short_text(f"Column {name[:100]!r}", n_bytes, self._n_rows)
        if is_long(self._n_rows) and (series := convert_in_pieces(self._converter, name, text)) is not None:
            if isinstance(series.dtype, pl.Categorical) and not self._converter.is_kept_as_text(name):
                self._encoded.add(self._final_name(index))
            return series
        return self._converter.convert(name, text())

    def _count_text(self, n_bytes: int) -> None:
        """Parquet can hold one long text many times over in no space at all."""
        self._text_bytes += n_bytes
        self._limits.require("max_file_bytes", self._text_bytes, "bytes of text")

    def _finished(self, index: int, series: pl.Series) -> pl.Series | None:
        name = self._names[index]
        try:
            series = to_series(name, series)
        except InputError as error:
            self._left_out.append(error)
            return None
        series = checked(name, series, self._missing)
        if kind_of(series) != "number":
            return series
        if (pattern := self._options.date_format) is None:
            dates = numeric_dates(name.strip(), series, self._notes)
            dates = dotted_months(name.strip(), self._reads[index], self._notes) if dates is None else dates
        else:  # its cells as they were written keep their leading zeros
            dates = patterned_numbers(name, self._reads[index], pattern, index == 0)
        return series if dates is None else checked(name, dates, [])


def _n_bytes(text: pl.Series) -> int:
    return int(text.str.len_bytes().cast(pl.Int64).sum())
