"""Puts rows in modelling order: sequence by sequence as they first appear, each sorted by its order column."""

from typing import NamedTuple

import numpy as np

from asaem.arrays import Bools, Floats, Ints
from asaem.tables.table import Table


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


def arrange(table: Table, sequence: str | None, order: str | None) -> Arrangement:
    keys = None if order is None else _order_keys(table, order)
    sequences = None if sequence is None else _sequence_numbers(table, sequence)
    sort_keys = [key for key in (keys, sequences) if key is not None]
    opens = np.zeros(table.n_rows, dtype=bool)
    opens[:1] = True
    positions = None if table.n_rows == 1 or _in_order(sort_keys) else np.lexsort(sort_keys)
    if sequences is not None:
        opens[1:] = np.diff(sequences if positions is None else sequences[positions]) != 0
    if positions is None:
        return Arrangement(table, opens, None, keys)
    return Arrangement(table.pick(positions), opens, positions, None if keys is None else keys[positions])


def only_date_column(table: Table, sequence: str | None) -> str | None:
    dates = [name for name in table.names if name != sequence and table.kind(name) == "date"]
    return dates[0] if len(dates) == 1 else None


def ages(opens: Bools) -> Ints:
    """How many rows of its sequence come before each row."""
    rows = np.arange(len(opens))
    return rows - np.maximum.accumulate(np.where(opens, rows, 0))


def _order_keys(table: Table, name: str) -> Floats:
    keys = table.keys(name)
    if (missing := np.isnan(keys)).any():
        raise table.problem(name, int(missing.argmax()), "it is empty, so the row cannot be put in order.")
    return keys


def _sequence_numbers(table: Table, name: str) -> Ints:
    labels = table.labels(name)
    if labels.has_nulls():
        raise table.problem(name, labels.is_null().arg_true()[0], "it is empty, so the row is in no sequence.")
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
