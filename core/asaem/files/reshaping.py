"""Whole-table mends: the unnamed index column, newest-first rows, and long form."""

import polars as pl

from asaem.errors import InputError
from asaem.files.options import Limits, ReadOptions
from asaem.files.sheet import Sheet
from asaem.tables.table import Table, kind_of
from asaem.validation import listed

INDEX_NAMES = ("", "Unnamed: 0")


def name_index(sheet: Sheet, options: ReadOptions) -> Sheet:
    """R and pandas write their row labels first, with no name."""
    first = next(iter(sheet.columns))
    if first not in INDEX_NAMES:
        return sheet
    labels, others = sheet.columns[first](), dict(list(sheet.columns.items())[1:])
    if others and not options.keep_index and _only_counts(labels):
        sheet.notes.append(
            "The unnamed first column only numbers the rows, and was dropped (override with `keep_index`)."
        )
        return Sheet(sheet.n_rows, others, sheet.notes)
    name = "date" if kind_of(labels) == "date" else "index"
    while name in others:
        name += "_"
    sheet.notes.append(f"The unnamed first column was named {name!r}.")
    return Sheet(sheet.n_rows, {name: labels.clone, **others}, sheet.notes)


def _only_counts(labels: pl.Series) -> bool:
    """Distinct whole numbers, unless they look like years."""
    return labels.dtype.is_integer() and labels.n_unique() == len(labels) and not labels.is_between(1600, 2200).all()


def oldest_first(sheet: Sheet, dates: list[str]) -> Sheet:
    if len(dates) != 1:
        return sheet
    moments = sheet.columns[dates[0]]()
    if moments.has_nulls() or not moments.is_sorted(descending=True) or moments[0] == moments[-1]:
        return sheet
    sheet.notes.append("The rows were newest first, and were put in time order (override with `keep_order`).")
    return sheet.rearranged(pl.int_range(sheet.n_rows - 1, -1, -1, eager=True))


def pivot(sheet: Sheet, dates: list[str], options: ReadOptions, limits: Limits) -> Sheet:
    """One row for each date, and one column for each value of `pivot`."""
    if options.pivot is None or options.values is None:
        field = "values" if options.values is None else "pivot"
        raise InputError(
            f"{field}: long form needs both `pivot` and `values`, such as pivot=ticker&values=close.", field=field
        )
    names = Table(dict.fromkeys(sheet.columns), 0)
    labels, values = names.resolve(options.pivot, "pivot"), names.resolve(options.values, "values")
    others = [name for name in sheet.columns if name not in (labels, values)]
    keys = others if len(others) == 1 else [name for name in dates if name in others]
    if len(keys) != 1 or labels == values:
        raise InputError(
            f"pivot: besides these two, the table needs exactly one date column; it has {listed(keys) or 'none'}.",
            field="pivot",
        )
    table = Table({name: sheet.columns[name]() for name in (keys[0], labels, values)}, sheet.n_rows)
    long = pl.DataFrame({"key": table.series(keys[0]), "label": table.labels(labels), "value": table.series(values)})
    for name, column in ((keys[0], "key"), (labels, "label")):
        if long[column].has_nulls():
            raise table.problem(
                name, long[column].is_null().arg_true()[0], "it is empty, so the row has no place in the wide table."
            )
    if (again := ~long.select(pl.struct("key", "label").is_first_distinct()).to_series()).any():
        raise table.problem(labels, again.arg_true()[0], f"it has a second row for the same {keys[0]!r}. Remove one.")
    index, distinct = long["key"].unique().sort(), long["label"].unique()
    limits.require_shape(len(index), len(distinct) + 1)
    if keys[0] in distinct:
        raise InputError(f"pivot: {keys[0]!r} is both a column and a value of {labels!r}.", field="pivot")
    wide = [index.alias(keys[0])]
    for (label,), rows in long.group_by("label", maintain_order=True):
        wide.append(
            index.to_frame("key").join(rows, on="key", how="left", maintain_order="left")["value"].alias(str(label))
        )
    sheet.notes.append(
        f"Long form was pivoted: one column of {values!r} for each of the {len(distinct)} values of {labels!r}."
    )
    return Sheet.of(pl.DataFrame(wide), sheet.notes)
