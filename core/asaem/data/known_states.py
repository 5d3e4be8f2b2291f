"""The rows whose state is given."""

import numpy as np

from asaem.arrays import Bools, Ints
from asaem.data.ordering import ages
from asaem.spec.moves import Forbid, allowed_moves
from asaem.tables import Table

UNKNOWN = -1


def read_known_states(table: Table, name: str, n_states: int) -> Ints:
    if table.kind(name) == "text" and (texts := table.series(name).is_not_null()).any():
        complaint = "states are given by number, from 0, and this column holds text. Leave the unknown ones empty."
        if table.series(name).cast(str).str.strip_chars().cast(float, strict=False).null_count() == table.n_rows:
            raise table.problem(name, texts.arg_true()[0], complaint)
    values = table.numbers(name)
    if (wrong := (values < 0) | (values % 1 > 0) | (values >= n_states)).any():
        complaint = f"{values[wrong][0]:g} is no state: {n_states} state(s) are numbered from 0 to {n_states - 1}."
        table.refuse(name, wrong, f"{complaint} Leave the cell empty where the state is not known.")
    return np.where(np.isnan(values), UNKNOWN, values).astype(np.int64)


def first_unreachable(known: Ints, opens: Bools, forbid: Forbid, n_states: int) -> int | None:
    """The first row whose known state no path of allowed moves can lead to."""
    rows, allowed = np.flatnonzero(known != UNKNOWN), allowed_moves(forbid, n_states)
    starts = rows - ages(opens)[rows]
    earlier = np.append(-1, rows[:-1])
    follows = earlier >= starts
    steps, possible = rows - np.where(follows, earlier, starts), np.ones(len(rows), dtype=bool)
    for count in np.unique(steps).tolist():
        ways, at = np.linalg.matrix_power(allowed, count), np.flatnonzero(steps == count)
        targets = known[rows[at]]
        possible[at] = np.where(follows[at], ways[known[earlier[at]], targets], ways[:, targets].any(axis=0))
    return None if possible.all() else int(rows[possible.argmin()])


def first_after_short_stay(known: Ints, opens: Bools, min_dwell: int) -> int | None:
    """The first row whose known state leaves the stay before it too few rows, however early each stay begins."""
    rows = np.flatnonzero(known != UNKNOWN)
    sequences, end = np.cumsum(opens)[rows], -1  # the earliest row on which the latest stay can end
    for place in np.flatnonzero(np.diff(known[rows]) | np.diff(sequences)).tolist():
        start = max(end, int(rows[place])) + 1
        if sequences[place] != sequences[place + 1]:
            end = -1
        elif start > rows[place + 1]:
            return int(rows[place + 1])
        else:
            end = start + min_dwell - 1
    return None
