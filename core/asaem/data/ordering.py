"""Puts rows in modelling order: sequence by sequence as they first appear, each sorted by its order column."""

import datetime
from typing import NamedTuple

import numpy as np
import polars as pl

from asaem.arrays import Bools, Floats, Ints
from asaem.errors import field_error
from asaem.spec import Spec
from asaem.spec.sequences import SequenceKey, SequenceSpec, entries_of
from asaem.tables import Table

_DAY = datetime.timedelta(days=1)
_ROUNDING = 1e-10  # of a time's key, in days


class Arrangement(NamedTuple):
    table: Table
    opens: Bools  # the first row of each sequence
    positions: Ints | None  # where each arranged row stood; None if nothing moved
    keys: Floats | None  # of the order column, arranged

    def restore(self, values: np.ndarray) -> np.ndarray:
        """Per-row results, back in the order that the rows were given."""
        if self.positions is None:
            return values
        restored = np.empty_like(values)
        restored[self.positions] = values
        return restored

    def cut_at(self, longest_step: float | None) -> "Arrangement":
        if longest_step is None or self.keys is None:
            return self
        return self._replace(opens=self.opens | (steps_of(self.keys, self.opens) > longest_step))


def arrange(table: Table, sequence: SequenceSpec | None, order: str | None) -> Arrangement:
    keys = None if order is None else _order_keys(table, order)
    sequences = None if sequence is None else sequence_numbers(table, entries_of(sequence))
    sort_keys = [key for key in (keys, sequences) if key is not None]
    opens = np.zeros(table.n_rows, dtype=bool)
    opens[:1] = True
    positions = None if table.n_rows == 1 or _in_order(sort_keys) else np.lexsort(sort_keys)
    if sequences is not None:
        opens[1:] = np.diff(sequences if positions is None else sequences[positions]) != 0
    if positions is None:
        return Arrangement(table, opens, None, keys)
    return Arrangement(table.pick(positions), opens, positions, None if keys is None else keys[positions])


def arrange_for(table: Table, spec: Spec) -> Arrangement:
    """The spec must name its order column, if it has one."""
    return arrange(table, spec.sequence, spec.order).cut_at(longest_step(table, spec))


def longest_step(table: Table, spec: Spec) -> float | None:
    """`max_gap` in the units of the keys. Raises `InputError` if the spec needs steps that the rows lack."""
    if (field := spec.step_field) is None:
        return None
    if spec.order is None:
        raise field_error(field, "it needs a date column, or spec.order.")
    order, gap = table.resolve(spec.order, field), spec.max_gap
    if gap is None:
        return None
    if isinstance(gap, float) == table.is_time(order):
        wanted = 'an ISO 8601 duration, such as "PT6H" or "P4D"' if isinstance(gap, float) else "a number"
        raise field_error("spec.max_gap", f"for column {order!r}, give {wanted}.")
    return gap * (1 + 1e-9) if isinstance(gap, float) else gap / _DAY + _ROUNDING


def steps_of(keys: Floats, opens: Bools) -> Floats:
    """From the row before; zero on a sequence's first."""
    return np.where(opens, 0.0, np.diff(keys, prepend=keys[0]))


def with_own_names(table: Table, sequence: SequenceSpec | None) -> SequenceSpec | None:
    def own(entry: str | SequenceKey) -> str | SequenceKey:
        if isinstance(entry, str):
            return table.resolve(entry, "spec.sequence")
        unless = {table.resolve(name, "spec.sequence"): values for name, values in entry.unless.items()}
        return SequenceKey(column=table.resolve(entry.column, "spec.sequence"), unless=unless)

    if isinstance(sequence, list):
        return list(map(own, sequence))
    return sequence and table.resolve(sequence, "spec.sequence")


def sequence_labels(table: Table, sequence: SequenceSpec | None, rows: Bools) -> list[str]:
    """Of these rows' sequences. Several columns' values are joined by slashes."""
    columns = [_entry_labels(table, entry) for entry in entries_of(sequence)]
    values = [(labels if rows.all() else labels.filter(rows)).to_list() for labels in columns]
    if len(values) < 2:
        return values[0] if values else [""] * int(rows.sum())
    return ["/".join(one.replace("%", "%25").replace("/", "%2F") for one in row) for row in zip(*values, strict=True)]


def sequence_numbers(table: Table, entries: list[str | SequenceKey]) -> Ints:
    """Each row's, in the order in which they first appear."""
    numbers = None
    for entry in entries:
        own = _numbered(_entry_labels(table, entry))
        numbers = own if numbers is None else _numbered(pl.Series(numbers * (own.max() + 1) + own))
    return np.zeros(table.n_rows, dtype=np.int64) if numbers is None else numbers


def ages(opens: Bools) -> Ints:
    """How many rows of its sequence come before each row."""
    rows = np.arange(len(opens))
    return rows - np.maximum.accumulate(np.where(opens, rows, 0))


def _order_keys(table: Table, name: str) -> Floats:
    keys = table.keys(name)
    table.refuse(name, np.isnan(keys), "it is empty, so the row cannot be put in order.")
    return keys


def _entry_labels(table: Table, entry: str | SequenceKey) -> pl.Series:
    if isinstance(entry, SequenceKey):
        labels = table.labels(entry.column)
        for name, values in entry.unless.items():
            labels = labels.set(table.labels(name).is_in(values).fill_null(False), None)
        return labels.fill_null("")
    labels = table.labels(entry)
    table.refuse(entry, labels.is_null(), "it is empty, so the row is in no sequence.")
    return labels


def _numbered(labels: pl.Series) -> Ints:
    if len(labels) == 1:
        return np.zeros(1, dtype=np.int64)
    distinct = labels.unique(maintain_order=True)
    return labels.replace_strict(distinct, np.arange(len(distinct))).to_numpy()


def _in_order(keys: list[np.ndarray]) -> bool:
    ordered: np.ndarray | bool = True
    for key in keys:
        steps = np.diff(key)
        ordered = (steps > 0) | ((steps == 0) & ordered)
    return bool(np.all(ordered))
