"""Named columns, read as numbers, labels or sort keys, with errors that name the column and row."""

import contextlib
import copy
import datetime
import re
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import polars as pl

from asaem.arrays import Floats, Ints
from asaem.errors import InputError
from asaem.validation import listed, nearest

Kind = Literal["number", "text", "date"]

# Squares and sums of larger numbers overflow.
LARGEST = 1e100
_ISO_DAY, _EPOCH_DAY = re.compile(r"\d{4}-\d\d-\d\d"), datetime.date(1970, 1, 1).toordinal()
_PLAIN_NUMBERS = {int, float, bool, type(None)}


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
        self.n_rows = n_rows

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self._columns, *self._derived]))

    def pick(self, rows: Ints) -> "Table":
        """These rows, in this order. Errors go on naming rows as the user numbers them."""
        view = copy.copy(self)
        view._picked = self._positions()[rows]
        view._derived = {name: values[rows] for name, values in self._derived.items()}
        view.n_rows = len(rows)
        return view

    def head(self, n_rows: int) -> "Table":
        view = copy.copy(self)
        view._picked = self._picked[:n_rows] if isinstance(self._picked, np.ndarray) else slice(n_rows)
        view._derived = {name: values[:n_rows] for name, values in self._derived.items()}
        view.n_rows = min(n_rows, self.n_rows)
        return view

    def with_columns(self, columns: Mapping[str, Floats | pl.Series]) -> "Table":
        view = copy.copy(self)
        view._derived = {**self._derived, **columns}
        return view

    def find(self, name: str) -> str | None:
        """The column's own name, whatever the letter case or padding of `name`, if that is unambiguous."""
        if name in self._derived or name in self._columns:
            return name
        matches = [known for known in self.names if known.strip().casefold() == name.strip().casefold()]
        return matches[0] if len(matches) == 1 else None

    def resolve(self, name: str, field: str | None = None) -> str:
        if (found := self.find(name)) is not None:
            return found
        hint = nearest(name, self.names) or f"The columns are {listed(self.names)}."
        prefix = f"{field}: the" if field else "The"
        raise InputError(f"{prefix} data has no column {name!r}. {hint}", field=field, column=name)

    def row_number(self, index: int) -> int:
        """As the user numbers the rows."""
        return int(self._positions()[index]) + 1

    def problem(self, name: str, index: int, complaint: str) -> InputError:
        row = self.row_number(index)
        return InputError(f"Column {name!r}, row {row}: {complaint}", column=name, row=row)

    def kind(self, name: str) -> Kind:
        if name in self._kinds and name not in self._derived:
            return self._kinds[name]
        return kind_of(self.series(name))

    def series(self, name: str) -> pl.Series:
        name = self.resolve(name)
        if name in self._derived:
            return to_series(name, self._derived[name])
        series = to_series(name, self._columns[name])
        return series if self._picked is None else series[self._picked]

    def numbers(self, name: str) -> Floats:
        """The column as doubles, NaN where missing. Callers must not write to it."""
        name = self.resolve(name)
        values = _plain_numbers(self._derived[name] if name in self._derived else self._columns[name])
        if values is None:
            values = self._parsed_numbers(name)
        elif self._picked is not None and name not in self._derived:
            values = values[self._picked]
        if np.count_nonzero(huge := np.abs(values) > LARGEST):
            complaint = f"{values[huge][0]:g} is too large to model. Rescale the column, or mark it as missing."
            raise self.problem(name, int(huge.argmax()), complaint)
        return values

    def labels(self, name: str) -> pl.Series:
        """The column as text, with 1 and 1.0 the same label."""
        series = self.series(name)
        text = series.cast(pl.String)
        return text.str.strip_suffix(".0") if series.dtype.is_float() else text

    def keys(self, name: str) -> Floats:
        """Numbers that sort as the column does; dates count days."""
        if (cell := self._only_cell(name)) is not None and _ISO_DAY.fullmatch(cell):
            with contextlib.suppress(ValueError):
                return np.array([float(datetime.date.fromisoformat(cell).toordinal() - _EPOCH_DAY)])
        series = self.series(name)
        if kind_of(series) != "date":
            return self.numbers(name)
        return np.asarray(series.cast(pl.Datetime("us")).cast(pl.Int64).to_numpy() / 86_400e6)

    def _only_cell(self, name: str) -> str | None:
        """The text of a one-row list, as a live feed sends it."""
        cells = self._columns.get(name) if self._picked is None and name not in self._derived else None
        return cells[0] if isinstance(cells, list) and len(cells) == 1 and isinstance(cells[0], str) else None

    def _parsed_numbers(self, name: str) -> Floats:
        series = self.series(name)
        if kind_of(series) == "date":
            raise InputError(f"Column {name!r} holds dates, and numbers are needed.", column=name)
        if kind_of(series) == "number":
            return series.cast(pl.Float64).to_numpy()
        parsed = parse_numbers(series)
        if (stray := parsed.is_null() & series.is_not_null()).any():
            index = stray.arg_true()[0]
            complaint = (
                f"{str(series[index])[:60]!r} is text, and a number is needed. Correct it, or read "
                "the column as `text`."
            )
            raise self.problem(name, index, complaint)
        return parsed.to_numpy()

    def _positions(self) -> Ints:
        return self._picked if isinstance(self._picked, np.ndarray) else np.arange(self.n_rows)


def kind_of(series: pl.Series) -> Kind:
    if series.dtype in (pl.Date, pl.Datetime):
        return "date"
    return "number" if series.dtype.is_numeric() or series.dtype in (pl.Boolean, pl.Null) else "text"


def parse_numbers(text: pl.Series) -> pl.Series:
    return text.cast(pl.String).str.strip_chars().cast(pl.Float64, strict=False)


def has_stray_words(present: pl.Series, words: pl.Series) -> bool:
    """Whether a column with these words is one of numbers gone wrong, and not one of labels."""
    if len(words) and words.is_in(["X", "Y", "M", "MT", "Mt", "Pt"]).all() and present.n_unique() < 100:
        return False  # chromosomes
    return 2 * len(words) < len(present) and (len(words) <= max(3, len(present) // 100) or present.n_unique() > 30)


def day_number(moment: datetime.date) -> float:
    """The key of a date's last instant, or of a time, as `Table.keys` counts."""
    if not isinstance(moment, datetime.datetime):
        moment = datetime.datetime.combine(moment, datetime.time(23, 59, 59, 999_000))
    return float(Table({"": [moment]}, 1).keys("")[0])


def to_series(name: str, values: Any) -> pl.Series:
    """A column of numbers, text or dates, in which a missing value is null and never NaN."""
    if isinstance(values, pl.Series):
        series = values
    elif isinstance(values, np.ndarray) and values.dtype.kind in "biuf":
        series = pl.Series(name, values)
    else:
        series = _from_objects(name, values)
    if kind_of(series) == "text" and series.dtype not in (pl.String, pl.Categorical, pl.Enum):
        raise InputError(f"Column {name!r} holds {series.dtype} values. Make them numbers, text or dates.", column=name)
    if isinstance(series.dtype, pl.Datetime) and series.dtype.time_zone:
        local = series.dt.replace_time_zone(None)
        if local.dt.truncate("1d").equals(local):
            return local.cast(pl.Date)  # local midnights are days, whatever the zone
        return series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    if series.dtype == pl.String:
        return iso_dates(series)
    return series.fill_nan(None) if series.dtype.is_float() else series


def _plain_numbers(values: Any) -> Floats | None:
    if isinstance(values, np.ndarray):
        return values.astype(float, copy=False) if values.dtype.kind in "biuf" else None
    if isinstance(values, pl.Series):
        return values.to_numpy().astype(float, copy=False) if values.dtype in (pl.Float64, pl.Int64) else None
    if isinstance(values, list) and _PLAIN_NUMBERS.issuperset(map(type, values)):
        try:
            return np.array(values, dtype=float)
        except OverflowError:
            return None
    return None


def _from_objects(name: str, values: Any) -> pl.Series:
    if isinstance(values, np.ndarray) and values.dtype.kind == "M":
        return pl.Series(name, values.astype("datetime64[us]"))
    cells = [cell.item() if isinstance(cell, np.generic) else cell for cell in values]
    cells = [None if cell != cell else cell for cell in cells]
    types = set(map(type, cells)) - {type(None)}
    if types <= {int, bool} and all(abs(cell or 0) < 2**63 for cell in cells):
        return pl.Series(name, [cell if cell is None else int(cell) for cell in cells], pl.Int64)
    if (numbers := _plain_numbers(cells)) is not None:
        return pl.Series(name, numbers)
    for row, cell in enumerate(cells, start=1):
        if isinstance(cell, list | dict | tuple | set):
            raise InputError(f"Column {name!r}, row {row}: a cell holds one value, not several.", column=name, row=row)
    return pl.Series(name, [cell if cell is None else str(cell) for cell in cells], pl.String)


def iso_dates(text: pl.Series) -> pl.Series:
    """The column as dates, or as times in UTC, if every cell is one in ISO form."""
    present = text.drop_nulls()
    if present.is_empty() or not present.head(1).str.contains(r"^\d{4}-\d\d-\d\d").all():
        return text
    if present.str.contains(r"^.{10}([T ]00:00:00[-+][\d:]+)?$").all():  # local midnights are days, whatever the zone
        dates = text.str.slice(0, 10).str.to_date("%Y-%m-%d", strict=False)
    else:
        full = text.str.replace(" ", "T").str.replace(r"^(.{10})$", "${1}T00:00")
        full = full.str.replace(r"(T\d\d:\d\d)($|[Z+-])", "${1}:00${2}").str.replace(r"(T[\d:.]+)Z?$", "${1}+00:00")
        dates = full.str.to_datetime("%Y-%m-%dT%H:%M:%S%.f%#z", time_unit="us", strict=False).dt.replace_time_zone(None)
    return dates if dates.null_count() == text.null_count() else text
