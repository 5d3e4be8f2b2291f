"""Which moves between states a spec allows."""

from typing import Literal

import numpy as np

from asaem.arrays import Bools

MOST_STATES = 64

Forbid = list[tuple[int, int]] | Literal["backward", "all"]


def allowed_moves(forbid: Forbid, n_states: int) -> Bools:
    """(from, to)."""
    allowed = np.ones((n_states, n_states), dtype=bool)
    if isinstance(forbid, str):
        return np.triu(allowed) if forbid == "backward" else np.eye(n_states, dtype=bool)
    for source, target in forbid:
        if max(source, target) < n_states:
            allowed[source, target] = False
    return allowed


def reachable(allowed: Bools) -> Bools:
    """(from, to), in any number of moves."""
    reached = allowed | np.eye(len(allowed), dtype=bool)
    for _ in range(len(allowed).bit_length()):
        reached = reached @ reached
    return reached
