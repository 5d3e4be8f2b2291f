"""A sample of long data that keeps its chains: stretches of rows, spread evenly."""

import numpy as np

from asaem.arrays import Ints
from asaem.data.ordering import sequence_numbers
from asaem.spec import Spec
from asaem.spec.sequences import entries_of
from asaem.tables.table import Table

_LONGEST_STRETCH, _SHORTEST_STRETCH = 500, 20
_FEWEST_STRETCHES = 4  # of a kind, so that a small share is spread out too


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
