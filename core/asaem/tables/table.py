"""Named columns, read as numbers, labels or sort keys, with errors that name the column and row."""

import contextlib
import datetime
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from asaem.arrays import Bools, Floats, Ints
from asaem.errors import InputError
from asaem.tables.columns import Kind, cell_error, kind_of, only_number, parse_numbers, plain_numbers, to_series
from asaem.tables.file_rows import FileRows
from asaem.tables.lazy_columns import LazyColumns, RowLoader
from asaem.times.timestamps import TIMESTAMP, days_of
from asaem.validation import listed, nearest

# Squares and sums of larger numbers overflow.
LARGEST = 1e100
_ISO_DAY, _EPOCH_DAY = re.compile(r"\d{4}-\d\d-\d\d"), datetime.date(1970, 1, 1).toordinal()


class MissingColumnError(InputError):
    """Its `column` is not in the table."""


class Table:
    """A view of columns that converts each only when asked, so a mapping may load them lazily.

    A column is a list, a NumPy array or a polars Series. Lists of numbers never touch polars, which keeps a
    one-row prediction quick.
    """

    def __init__(self, columns: Mapping[str, Any], n_rows: int, kinds: Mapping[str, Kind] | None = None) -> None:
        self._columns = columns
        self._kinds = dict(kinds or {})
        self._derived: dict[str, Floats | pl.Series] = {}
        self._picked: Ints | slice | None = None
        self._days: dict[str, Floats] = {}
        self._local_days: bool | None = None
        self._spans: Sequence[range] = ()  # where the columns are only these rows of the user's table
        self._unlisted: str | None = None
        self._file_rows: FileRows | None = None
        self.n_rows = n_rows

    @classmethod
    def lazy(cls, kinds: Mapping[str, Kind], load: RowLoader, n_rows: int) -> "Table":
        """A table whose columns, named by `kinds`, are loaded when they are first used."""
        return cls(LazyColumns(kinds, load, [range(n_rows)]), n_rows, kinds)

    @property
    def names(self) -> list[str]:
        return [name for name in dict.fromkeys([*self._columns, *self._derived]) if name != self._unlisted]

    def unlisted(self, name: str) -> "Table":
        """The column can still be used by its name, but is not one of "all"."""
        return self._with(_unlisted=name)

    def of_file(self, file_rows: FileRows) -> "Table":
        """Messages then number the rows as the file has them."""
        return self._with(_file_rows=file_rows)

    def window(self, *spans: range) -> "Table":
        """Picks these ranges of rows. Of stored columns it loads no other rows."""
        if len(spans) == 1 and len(spans[0]) == self.n_rows:
            return self
        is_changed = self._spans or self._picked is not None or self._derived or self._days
        if is_changed or not isinstance(self._columns, LazyColumns):
            return self.pick(_rows_in(spans))
        return self._with(_columns=self._columns.within(spans), _spans=spans, n_rows=sum(map(len, spans)))

    def pick(self, rows: Ints) -> "Table":
        """These rows, in this order. Errors go on naming rows as the user numbers them."""
        return self._subset(rows, self._positions()[rows], len(rows))

    def head(self, n_rows: int) -> "Table":
        picked = self._picked[:n_rows] if isinstance(self._picked, np.ndarray) else slice(n_rows)
        return self._subset(slice(n_rows), picked, min(n_rows, self.n_rows))

    def with_columns(self, columns: Mapping[str, Floats | pl.Series]) -> "Table":
        return self._with(_derived={**self._derived, **columns})

    def with_days(self, name: str, days: Floats) -> "Table":
        """Marks the column as a time, with these keys. As numbers or labels it stays what it was."""
        return self._with(_days={**self._days, name: days})

    def with_local_days(self, local_days: bool | None) -> "Table":
        """Sets whether a local midnight stands for its day. See `Timestamps.settled`."""
        return self._with(_local_days=local_days)

    def is_time(self, name: str) -> bool:
        return name in self._days or self.is_one_day(name) or self.kind(name) == "date"

    def has_days(self, name: str) -> bool:
        return name in self._days

    def is_one_day(self, name: str) -> bool:
        """Whether it is one ISO date in a list, as a live feed sends it. Asking this costs next to nothing."""
        cells = self._columns.get(name) if self._picked is None and name not in self._derived else None
        return isinstance(cells, list) and len(cells) == 1 and bool(_ISO_DAY.fullmatch(str(cells[0])))

    def find(self, name: str) -> str | None:
        """The column's own name, whatever the letter case or padding of `name`, if that is unambiguous."""
        if name in self._derived or name in self._columns:
            return name
        matches = [known for known in self.names if known.strip().casefold() == name.strip().casefold()]
        return matches[0] if len(matches) == 1 else None

    def resolve(self, name: str, field: str | None = None) -> str:
        if (found := self.find(name)) is not None:
            return found
        holding = [known for known in self.names if name.casefold() in re.split(r"[\W_]+", known.casefold())]
        hint = f"These have it in their names: {listed(holding)}." if len(holding) > 1 else nearest(name, self.names)
        hint = hint or f"The columns are {listed(self.names)}."
        prefix = f"{field}: the" if field else "The"
        raise MissingColumnError(f"{prefix} data has no column {name!r}. {hint}", field=field, column=name)

    def row_numbers(self) -> Ints:
        """The rows' numbers in the user's table, from 1."""
        return (_rows_in(self._spans)[self._positions()] if self._spans else self._positions()) + 1

    def row_number(self, index: int) -> int:
        """For a message."""
        number = int(self.row_numbers()[index])
        return (self._file_rows and self._file_rows.row(number)) or number

    def problem(self, name: str, index: int, complaint: str) -> InputError:
        error = cell_error(name, int(self.row_numbers()[index]), complaint)
        return self._file_rows.located(error) if self._file_rows else error

    def refuse(self, name: str, is_wrong: Bools | pl.Series, complaint: str) -> None:
        """Raises the `problem` of the first wrong row, if there is one."""
        if is_wrong.any():
            raise self.problem(name, int(np.argmax(is_wrong)), complaint)

    def require_rows(self) -> None:
        if self.n_rows == 0:
            raise InputError("The data has no rows.")

    def kind(self, name: str) -> Kind:
        if name in self._kinds and name not in self._derived:
            return self._kinds[name]
        name = self.resolve(name)
        try:
            is_plain = name not in self._derived and _is_plain(self._columns[name])
            return "number" if is_plain else kind_of(self.series(name))
        except InputError:  # raised again if the column is used
            return "other"

    def series(self, name: str) -> pl.Series:
        name = self.resolve(name)
        if name in self._derived:
            return to_series(name, self._derived[name])
        series = to_series(name, self._columns[name], self._local_days)
        return series if self._picked is None else series[self._picked]

    def numbers(self, name: str) -> Floats:
        """The column as doubles, NaN where missing. Callers must not write to it."""
        name = self.resolve(name)
        values = plain_numbers(self._derived[name] if name in self._derived else self._columns[name])
        if values is None:
            values = self._parsed_numbers(name)
        elif self._picked is not None and name not in self._derived:
            values = values[self._picked]
        if np.count_nonzero(huge := np.abs(values) > LARGEST):
            complaint = f"{values[huge][0]:g} is too large to model. Rescale the column, or mark it as missing."
            raise self.problem(name, int(huge.argmax()), complaint)
        return values

    def only_row(self, names: list[str]) -> Floats | None:
        """These columns of a live feed's one row at one go, unless some cell needs the care of `numbers`."""
        if self.n_rows != 1 or self._picked is not None:
            return None
        derived, given = self._derived, self._columns
        columns = [derived[name] if name in derived else given.get(name, [""]) for name in names]
        values = plain_numbers([cells[0] if type(cells) is list else only_number(cells) for cells in columns])
        return None if values is None or np.count_nonzero(np.abs(values) > LARGEST) else values

    def only_text(self, name: str) -> str | None:
        """The cell of a live feed's one row, if it is text. Through polars that costs as much as a prediction."""
        if self.n_rows != 1 or self._picked is not None:
            return None
        name = self.resolve(name)
        cells = self._derived[name] if name in self._derived else self._columns[name]
        cell = cells[0] if isinstance(cells, list | np.ndarray) else cells.item() if type(cells) is pl.Series else None
        return cell if isinstance(cell, str) else None

    def labels(self, name: str) -> pl.Series:
        """The column as text, each value by itself: 1.0 is "1", and a midnight is its day."""
        series = self.with_local_days(True).series(name)
        text = series.cast(pl.String)
        if isinstance(series.dtype, pl.Datetime):
            return series.cast(TIMESTAMP).cast(pl.String).str.strip_suffix(" 00:00:00.000000")
        return text.str.strip_suffix(".0") if series.dtype.is_float() else text

    def keys(self, name: str) -> Floats:
        """Numbers that sort as the column does; times count days."""
        if name in self._days:
            return self._days[name]
        if self.is_one_day(name):
            with contextlib.suppress(ValueError):
                day = datetime.date.fromisoformat(str(self._columns[name][0]))
                return np.array([float(day.toordinal() - _EPOCH_DAY)])
        return days_of(self.series(name)) if self.kind(name) == "date" else self.numbers(name)

    def _with(self, **attributes: Any) -> "Table":
        """Returns a shallow copy with these attributes changed. `copy.copy` takes five times as long."""
        view = object.__new__(type(self))
        view.__dict__ = self.__dict__ | attributes
        return view

    def _subset(self, rows: Ints | slice, picked: Ints | slice, n_rows: int) -> "Table":
        derived = {name: values[rows] for name, values in self._derived.items()}
        days = {name: values[rows] for name, values in self._days.items()}
        return self._with(_picked=picked, _derived=derived, _days=days, n_rows=n_rows)

    def _parsed_numbers(self, name: str) -> Floats:
        series = self.series(name)
        if kind_of(series) == "date":
            fix = "If its file has numbers, read it with `text` to keep them."
            raise InputError(f"Column {name!r} holds dates, and numbers are needed. {fix}", column=name)
        if kind_of(series) == "number":
            return series.cast(pl.Float64).to_numpy()
        parsed = parse_numbers(series)
        if (stray := parsed.is_null() & series.is_not_null()).any():
            index = stray.arg_true()[0]
            complaint = "is text, and a number is needed. Correct it, or read the column as `text`."
            raise self.problem(name, index, f"{str(series[index])[:60]!r} {complaint}")
        return parsed.to_numpy()

    def _positions(self) -> Ints:
        return self._picked if isinstance(self._picked, np.ndarray) else np.arange(self.n_rows)


def has_stray_words(present: pl.Series, words: pl.Series) -> bool:
    """Whether a column with these words is one of numbers gone wrong, and not one of labels."""
    if len(words) and words.is_in(["X", "Y", "M", "MT", "Mt", "Pt"]).all() and present.n_unique() < 100:
        return False  # chromosomes
    return 2 * len(words) < len(present) and (len(words) <= max(3, len(present) // 100) or present.n_unique() > 30)


def _rows_in(spans: Sequence[range]) -> Ints:
    return np.concatenate([np.arange(span.start, span.stop) for span in spans])


def _is_plain(values: Any) -> bool:
    if isinstance(values, np.ndarray):
        return values.dtype.kind in "biuf"
    return isinstance(values, list) and plain_numbers(values) is not None
