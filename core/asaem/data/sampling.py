"""A sample of long data that keeps its chains: stretches of rows, spread evenly."""

from typing import NamedTuple

import numpy as np

from asaem.arrays import Bools, Ints
from asaem.data.ordering import sequence_numbers
from asaem.spec import Spec, Train
from asaem.spec.sequences import entries_of
from asaem.tables import Table

_LONGEST_STRETCH, _SHORTEST_STRETCH = 500, 20
_WINDOWED_ROWS, _N_WINDOWS = 1_000_000, 50
_FEWEST_STRETCHES = 4  # of a kind, so that a small share is spread out too


class Thinned(NamedTuple):
    """Windows of a table that is far longer than its sample, so that the rest is never loaded."""

    table: Table
    starts: Ints  # of the windows, as the user numbers rows

    def seams(self, arranged: Table) -> Bools:
        """The rows that do not follow on from the one before."""
        return np.asarray(np.diff(np.searchsorted(self.starts, arranged.row_numbers(), "right"), prepend=0) != 0)


def thinned(table: Table, sequence: str | None, order: str | None, train: Train) -> Thinned | None:
    """None unless neighbours in the table are neighbours in their sequences."""
    total = max(_WINDOWED_ROWS, 4 * (train.sample or 0))
    if not (train.sample and order) or train.rows or train.until is not None or table.n_rows <= 2 * total:
        return None
    starts = np.linspace(0, table.n_rows - total // _N_WINDOWS, _N_WINDOWS).astype(np.int64)
    windows = table.window(*(range(start, start + total // _N_WINDOWS) for start in starts.tolist()))
    changes = np.diff(sequence_numbers(windows, [sequence] if sequence else []))
    if (changes < 0).any():
        return None
    if (np.diff(windows.keys(windows.resolve(order, "spec.order")))[changes == 0] < 0).mean() > 0.01:
        return None
    return Thinned(windows, windows.row_numbers()[:: total // _N_WINDOWS])


def sample_rows(table: Table, spec: Spec, count: int) -> Ints:
    """Of an arranged table. Each kind of sequence, by all columns but the first, gets an equal share if it can use it.

    So a rare context, as CG is among all cytosines, is learnt as well as a common one.
    """
    entries = entries_of(spec.sequence)[1:]
    kinds = sequence_numbers(table, entries)
    while (kinds.max() + 1) * _SHORTEST_STRETCH > count:  # shares would be too short to show a chain
        entries = entries[:-1]
        kinds = sequence_numbers(table, entries)
    chosen = []
    for n_left, kind in reversed(list(enumerate(np.argsort(-np.bincount(kinds), kind="stable"), start=1))):
        chosen.append(_stretches(np.flatnonzero(kinds == kind), count // n_left))
        count -= len(chosen[-1])
    return np.sort(np.concatenate(chosen))


def _stretches(rows: Ints, count: int) -> Ints:
    if len(rows) <= count:
        return rows
    n_stretches = max(count // _LONGEST_STRETCH, min(_FEWEST_STRETCHES, count // _SHORTEST_STRETCH))
    length = min(_LONGEST_STRETCH, count // n_stretches)
    starts = np.linspace(0, len(rows) - length, n_stretches).astype(np.int64)
    return np.asarray(rows[(starts[:, None] + np.arange(length)).ravel()])
