"""Chooses which of a table's columns of times orders its rows."""

from collections.abc import Mapping

import numpy as np

from asaem.arrays import Floats, Ints


def direction(keys: Floats, sequences: Ints | None = None) -> int:
    """1 if they never fall within a sequence, -1 if they never rise, and 0 if they do both, or neither."""
    steps = steps_within(keys, sequences)
    return int((steps > 0).any()) - int((steps < 0).any())


def mostly_runs_one_way(keys: Floats) -> bool:
    """Whether most steps have one sign, as in the times of stacked series."""
    steps = np.diff(keys)
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(min(rises, falls) <= 0.25 * (rises + falls))


def has_no_ties(keys: Floats, sequences: Ints | None) -> bool:
    rows = np.argsort(keys)
    return bool(steps_within(keys[rows], None if sequences is None else sequences[rows]).all())


def refines(fine: Floats, coarse: Floats, sequences: Ints | None) -> bool:
    """Whether the first times order the rows as the second do, and more of them."""
    if np.isnan(fine).any() or len(np.unique(fine)) <= len(np.unique(coarse)):
        return False
    rows = np.lexsort([coarse, fine])
    agrees = (steps_within(coarse[rows], None if sequences is None else sequences[rows]) >= 0).all()
    return bool(agrees and (direction(fine, sequences) or has_no_ties(fine, sequences)))


def steps_within(keys: Floats, sequences: Ints | None) -> Floats:
    if sequences is None:
        return np.diff(keys)
    rows = np.argsort(sequences, kind="stable")
    return np.asarray(np.diff(keys[rows])[np.diff(sequences[rows]) == 0])


def choose_order(times: Mapping[str, Floats], sequences: Ints | None = None) -> str | None:
    """Returns the finest of the columns that agree. If some disagree, those that only rise or only fall decide."""
    whole = {name: keys for name, keys in times.items() if not np.isnan(keys).any() and np.ptp(keys) > 0}
    steady = {name: keys for name, keys in whole.items() if direction(keys, sequences)}
    for group in filter(None, (whole, steady)):
        counts = {name: len(np.unique(keys)) for name, keys in group.items()}
        finest = max(group, key=counts.__getitem__)
        rows = np.lexsort([*group.values(), group[finest]])
        own = None if sequences is None else sequences[rows]
        if all((steps_within(keys[rows], own) >= 0).all() for keys in group.values()):
            return finest
    return None
