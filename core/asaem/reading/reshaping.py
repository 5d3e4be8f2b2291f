"""Fixes that concern the whole table: an unnamed index column, split times, newest-first rows, and long form."""

import itertools

import numpy as np
import polars as pl

from asaem.errors import field_error
from asaem.reading.chunking import Loader, banded
from asaem.reading.dates import is_spelled_as_a_date
from asaem.reading.limits import Limits
from asaem.reading.options import TableOptions
from asaem.reading.sheet import Sheet
from asaem.tables import Table, kind_of, split_evenly
from asaem.tables.file_rows import FileRows
from asaem.times.calendar_columns import first_days
from asaem.times.clocks import JOINED, find_clock, may_be_a_clock, read_clock
from asaem.times.order import choose_order, direction
from asaem.times.periods import frequency_of
from asaem.times.timestamps import DAY_MICROSECONDS, TIMESTAMP, days_of
from asaem.validation import listed

INDEX_NAMES = ("", "Unnamed: 0")
_MOST_PERIODS = 20_000
_MOST_COMPARED_CELLS, _FEWEST_COMPARED = 20_000_000, 10  # the columns of times are all in memory at once


def name_index(sheet: Sheet, options: TableOptions, written: Loader) -> Sheet:
    """R and pandas write their row labels first, with no name. `written` is how the file spells that column."""
    first = next(iter(sheet.columns))
    if first not in INDEX_NAMES:
        return sheet
    labels, others = sheet.columns[first](), dict(list(sheet.columns.items())[1:])
    if others and not options.keep_index and _only_counts(labels):
        note = "The unnamed first column only numbers the rows, and was dropped (override with `keep_index`)."
        sheet.notes.append(note)
        return sheet.with_columns(others)
    name = "date" if kind_of(labels) == "date" and is_spelled_as_a_date(written()) else "index"
    while name in others:
        name += "_"
    sheet.notes.append(f"The unnamed first column was named {name!r}.")
    return sheet.with_columns({name: sheet.columns[first], **others})


def _only_counts(labels: pl.Series) -> bool:
    """Distinct whole numbers, unless they look like years."""
    if not labels.dtype.is_integer() or labels.is_between(1600, 2200).all():
        return False
    do_rise = not labels.has_nulls() and (labels[1:] > labels[:-1]).all()  # which takes no memory to see
    return do_rise or labels.n_unique() == len(labels)


def finest_periods(sheet: Sheet, options: TableOptions, notes: list[str]) -> Sheet:
    """Statistics offices put one series' years, quarters and months under one another."""
    name, read = next(iter(sheet.columns.items()))
    if options.text or sheet.n_rows > _MOST_PERIODS or (labels := read()).dtype != pl.String:
        return sheet
    kinds = [frequency_of((label or "").strip()) for label in labels]
    blocks = [kind for kind, _ in itertools.groupby(kinds)]
    if None in blocks or not 1 < len(blocks) == len(set(blocks)):
        return sheet
    finest = next(kind for kind in ("weeks", "months", "quarters", "half years") if kind in blocks)
    notes.append(f"Column {name!r} has {listed(blocks)}, of which only the {finest} were kept (override with `text`).")
    return sheet.rearranged((pl.Series(kinds) == finest).arg_true())


def join_calendar(sheet: Sheet) -> list[str]:
    """Puts a column of dates first, if the year and the month have columns of their own. Returns its name, if so."""
    if (found := first_days(sheet.columns, sheet.notes)) is None:
        return []
    (days, parts), name = found, "date"
    while name in map(str.casefold, sheet.columns):
        name += "_"
    sheet.columns = {name: days.clone, **sheet.columns}
    sheet.notes.append(f"The columns {listed(parts)} were joined in the new column {name!r}.")
    return [name]


def join_clock(sheet: Sheet, dates: list[str]) -> list[str]:
    """Put a column of whole times before a column of days and one of times of day. Returns its name, if so."""
    if len(dates) != 1 or (days := sheet.columns[dates[0]]()).dtype != pl.Date or days.has_nulls():
        return []
    suspects = ((name, read()) for name, read in sheet.columns.items() if may_be_a_clock(name) and name != dates[0])
    if days.n_unique() == len(days) or (clock := find_clock(suspects, days_of(days))) is None:
        return []
    name, shares = JOINED, read_clock(sheet.columns[clock[0]](), clock[1])
    while name in map(str.casefold, sheet.columns):
        name += "_"
    times = days.cast(TIMESTAMP) + pl.Series(np.rint(shares * DAY_MICROSECONDS)).cast(pl.Int64).cast(pl.Duration("us"))
    sheet.columns = {name: times.clone, **sheet.columns}
    sheet.notes.append(f"{dates[0]!r} and {clock[0]!r} were joined in the new column {name!r}.")
    return [name]


def oldest_first(sheet: Sheet, dates: list[str]) -> Sheet:
    dates = dates[: max(_MOST_COMPARED_CELLS // sheet.n_rows, _FEWEST_COMPARED)]
    times = {name: days_of(sheet.columns[name]()) for name in dates if name in sheet.columns}
    if (order := choose_order(times)) is None or direction(times[order]) >= 0:
        return sheet
    sheet.notes.append("The rows were newest first, and were put in time order (override with `keep_order`).")
    return sheet.rearranged(pl.int_range(sheet.n_rows - 1, -1, -1, eager=True))


def pivot(sheet: Sheet, dates: list[str], options: TableOptions, limits: Limits) -> Sheet:
    """One row for each date, and one column for each value of `pivot`."""
    if options.pivot is None or options.values is None:
        field = "values" if options.values is None else "pivot"
        raise field_error(field, "long form needs both `pivot` and `values`, such as pivot=ticker&values=close.")
    names = Table(dict.fromkeys(sheet.columns), 0)
    labels, values = names.resolve(options.pivot, "pivot"), names.resolve(options.values, "values")
    others = [name for name in sheet.columns if name not in (labels, values)]
    keys = others if len(others) == 1 else [name for name in dates if name in others]
    if len(keys) > 1 and (finest := choose_order({name: days_of(sheet.columns[name]()) for name in keys})):
        keys = [finest]
    if len(keys) != 1 or labels == values:
        found = listed(keys) or "none"
        raise field_error("pivot", f"besides these two, the table needs exactly one date column; it has {found}.")
    table = Table({name: sheet.column(name) for name in (keys[0], labels, values)}, sheet.n_rows).of_file(
        sheet.file_rows
    )
    long = pl.DataFrame({"key": table.series(keys[0]), "label": table.labels(labels), "value": table.series(values)})
    for name, column in ((keys[0], "key"), (labels, "label")):
        table.refuse(name, long[column].is_null(), "it is empty, so the row has no place in the wide table.")
    table.refuse(
        labels,
        ~long.select(pl.struct("key", "label").is_first_distinct()).to_series(),
        f"it has a second row for the same {keys[0]!r}. Remove one.",
    )
    index, distinct = long["key"].unique().sort(), long["label"].unique(maintain_order=True)
    limits.require_shape(len(index), len(distinct) + 1)
    if keys[0] in distinct:
        raise field_error("pivot", f"{keys[0]!r} is both a column and a value of {labels!r}.")
    note = f"Long form was pivoted: one column of {values!r} for each of the {len(distinct)} values of {labels!r}."
    sheet.notes.append(note)
    wide = dict(zip(distinct, _spread(long, index, distinct), strict=True))
    return Sheet(len(index), {keys[0]: index.clone, **wide}, sheet.notes, file_rows=FileRows.unknown())


def _spread(long: pl.DataFrame, index: pl.Series, labels: pl.Series) -> list[Loader]:
    """The columns are made on demand, since with many gaps they are far larger than the long form."""
    places = {
        name: long.select(name).join(distinct.to_frame(name).with_row_index(), name, "left", maintain_order="left")
        for name, distinct in (("key", index), ("label", labels))
    }
    cells = places["label"]["index"].to_numpy().astype(np.int64) * len(index) + places["key"]["index"].to_numpy()
    order = np.argsort(cells)
    cells, values = cells[order], long["value"].extend_constant(None, 1).rechunk()

    def load(band: range) -> list[pl.Series]:
        own = slice(*np.searchsorted(cells, [band.start * len(index), band.stop * len(index)]))
        rows = np.full(len(band) * len(index), len(cells), dtype=np.uint32)
        rows[cells[own] - band.start * len(index)] = order[own]
        return split_evenly(values.gather(rows), len(band))

    return banded(len(labels), len(index), load)
