"""From a sheet as it was found to one of numbers, text and times, in time order."""

from collections.abc import Callable
from pathlib import Path

import polars as pl

from asaem.errors import InputError
from asaem.files import reshaping
from asaem.files.columns import ColumnReader
from asaem.files.dates import dotted_months, numeric_dates, patterned_numbers
from asaem.files.options import Limits, ReadOptions
from asaem.files.sheet import Sheet
from asaem.tables.columns import kind_of, parse_numbers, to_series
from asaem.tables.table import Table

_LONGEST_NAME = 500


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
        texts = lambda: (series for read in sheet.columns.values() if (series := read()).dtype == pl.String)  # noqa: E731
        reader = ColumnReader(options, texts, usual_decimal)
        columns: dict[str, Callable[[], pl.Series]] = {}
        left_out: list[InputError] = []
        dates, missing_numbers = [], parse_numbers(pl.Series(options.missing, dtype=pl.String)).drop_nulls().to_list()
        for index, (name, read) in enumerate(sheet.columns.items()):
            series = written = read()
            if series.dtype == pl.String or name in options.text:
                series = series.cast(pl.String)
                # Parquet can hold one long text many times over in no space at all.
                self._limits.require(
                    "max_file_bytes", int(series.str.len_bytes().cast(pl.Int64).sum()), "bytes of text"
                )
                series = reader.convert(name, series)
            try:
                series = to_series(name, series)
            except InputError as error:
                left_out.append(error)
                continue
            series = _checked(name, series)
            if kind_of(series) == "number" and missing_numbers:
                series = series.set(series.cast(pl.Float64).is_in(missing_numbers).fill_null(False), None)
            if kind_of(series) == "number":
                series = self._as_dates_if_it_is(name, written, series, is_first=index == 0)
            if kind_of(series) == "date":
                dates.append(name.strip())
            add_column(
                columns, name.strip() or ("" if index == 0 else f"column_{index + 1}"), self._kept(series, index)
            )
        if not columns:
            raise left_out[0]
        self._notes += [f"{error} It was left out." for error in left_out]
        if options.date_format is not None and not dates:
            self._notes.append(f"No column fits the date_format {options.date_format!r}, so it was not used.")
        typed = Sheet(sheet.n_rows, columns, [*self._notes, *reader.notes])
        typed = reshaping.name_index(typed, options, next(iter(sheet.columns.values())))
        dates = [next(iter(typed.columns)) if name in reshaping.INDEX_NAMES else name for name in dates]
        dates = reshaping.join_clock(typed, dates) + dates
        if options.pivot is not None or options.values is not None:
            return reshaping.pivot(typed, dates, options, self._limits)
        return reshaping.oldest_first(typed, dates) if is_export and not options.keep_order else typed

    def _as_dates_if_it_is(self, name: str, written: pl.Series, numbers: pl.Series, *, is_first: bool) -> pl.Series:
        """Its cells as they were written keep their leading zeros."""
        pattern = self._options.date_format
        dates = None if pattern is None else patterned_numbers(name, written, pattern, is_first)
        if pattern is None:
            dates = numeric_dates(name.strip(), numbers, self._notes)
            dates = dotted_months(name.strip(), written, self._notes) if dates is None else dates
        return numbers if dates is None else _checked(name, dates)

    def _kept(self, series: pl.Series, index: int) -> Callable[[], pl.Series]:
        if len(series) < 100_000:
            return series.clone
        path = self._scratch / f"column-{index}.parquet"
        with path.open("wb") as file:
            series.to_frame("values").write_parquet(file, compression="lz4", statistics=False)
        return lambda: pl.read_parquet(path, glob=False).to_series()


def not_empty(sheet: Sheet) -> Sheet:
    if sheet.n_rows == 0 or not sheet.columns:
        raise InputError("The table has no rows of data.")
    return sheet


def add_column(columns: dict[str, Callable[[], pl.Series]], name: str, read: Callable[[], pl.Series]) -> None:
    if name in columns:
        raise InputError(f"Two columns are named {name[:100]!r}. Rename one.", column=name[:100])
    if len(name) > _LONGEST_NAME:
        raise InputError(
            f"A column's name, {name[:60]!r}..., is longer than {_LONGEST_NAME} characters. Is this a table?"
        )
    columns[name] = read


def _checked(name: str, series: pl.Series) -> pl.Series:
    """Numbers are finite doubles or 64-bit integers, and dates are within the years 1 to 9999."""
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
