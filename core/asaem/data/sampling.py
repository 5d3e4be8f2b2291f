"""A sample of long data that keeps its chains: stretches of rows, spread evenly."""

import numpy as np

from asaem.arrays import Ints
from asaem.data.ordering import sequence_numbers
from asaem.spec import Spec
from asaem.spec.sequences import entries_of
from asaem.tables.table import Table

_STRETCH = 500


def sample_rows(table: Table, spec: Spec, count: int) -> Ints:
    """Of an arranged table. Each kind of sequence, by all columns but the first, gets an equal share if it can use it.

    So a rare context, as CG is among all cytosines, is learnt as well as a common one.
    """
    kinds = sequence_numbers(table, entries_of(spec.sequence)[1:])
    if (kinds.max() + 1) * _STRETCH > count:
        kinds = np.zeros_like(kinds)
    chosen = []
    for n_left, kind in reversed(list(enumerate(np.argsort(-np.bincount(kinds), kind="stable"), start=1))):
        chosen.append(_stretches(np.flatnonzero(kinds == kind), count // n_left))
        count -= len(chosen[-1])
    return np.sort(np.concatenate(chosen))


def _stretches(rows: Ints, count: int) -> Ints:
    if len(rows) <= count:
        return rows
    starts = np.linspace(0, len(rows) - _STRETCH, count // _STRETCH).astype(np.int64)
    return np.asarray(rows[(starts[:, None] + np.arange(_STRETCH)).ravel()])
