"""Draws the chain's states, by inverting uniform numbers."""

import math

from asaem.arrays import Bools, Floats, Ints
from asaem.kernels.chain.moves import Moves, move_matrix, moves_from
from asaem.kernels.compiler import inlined, kernel, subroutine


@subroutine
def first_chances(moves: Moves, row: int, origin: Floats, is_resumed: bool, spare: Floats, out: Floats) -> None:
    """Of a sequence's first row. `origin` is their logs or, if the sequence is resumed, those of the row before."""
    for state in range(len(out)):
        out[state] = 0.0 if is_resumed else math.exp(origin[state])
    for source in range(len(out) if is_resumed else 0):
        moves_from(moves, row, source, False, spare)
        for target in range(len(out)):
            out[target] += math.exp(origin[source]) * spare[target]


@inlined
def chosen_state(chances: Floats, uniform: float) -> int:
    chosen, below = 0, 0.0
    for state in range(len(chances)):
        if chances[state] > 0.0:  # so that rounding cannot end on a forbidden move
            chosen, below = state, below + chances[state]
            if below > uniform:
                break
    return chosen


@kernel
def sample_paths(
    origins: Floats, resumed: Bools, moves: Moves, opens: Bools, uniforms: Floats, scratch: Floats, states: Ints
) -> None:
    """Into (rows, paths). The other arguments are those of `filter_states`."""
    matrix, first, sequence = scratch[: origins.shape[1]], scratch[-1], -1
    for row in range(len(opens)):
        sequence += opens[row]
        if opens[row]:
            first_chances(moves, row, origins[sequence], resumed[sequence], scratch[-2], first)
        else:
            move_matrix(moves, row, False, matrix)
        for path in range(states.shape[1]):
            states[row, path] = chosen_state(
                first if opens[row] else matrix[states[row - 1, path]], uniforms[row, path]
            )
