"""The recursions of fitting in logarithms, for chains with forbidden moves.

There a state that the data spoke against for a long time cannot be entered afresh, so its probability must be
kept however small it gets.
"""

import math

from asaem.arrays import Floats
from asaem.kernels.compiler import subroutine
from asaem.kernels.elementary import at_least, exp
from asaem.kernels.regression import fill
from asaem.kernels.workspace import TILE

LOG_ZERO = -1e200  # finite, so that differences of it are numbers
_NEGLIGIBLE = -300.0


@subroutine
def filter_tile_in_logs(moves: Floats, log_densities: Floats, carry: Floats, log_filtered: Floats) -> float:
    """`carry` enters as the row before the tile and leaves as its last. Returns the log of what was divided out."""
    n_states = len(carry)
    for state in range(n_states):
        log_filtered[state, 0] = carry[state]
    for row in range(TILE):
        for target in range(n_states):
            peak, inflow = LOG_ZERO, 1e-300
            for source in range(n_states):
                if moves[source * n_states + target, row] > 0.0:
                    peak = max(peak, log_filtered[source, row])
            for source in range(n_states):
                move, gap = moves[source * n_states + target, row], log_filtered[source, row] - peak
                if move > 0.0 and not gap < _NEGLIGIBLE:
                    inflow += move if gap == 0.0 else move * math.exp(gap)
            log_filtered[target, row + 1] = peak + math.log(inflow) + log_densities[target, row]
    peak, mass = -math.inf, 0.0
    for state in range(n_states):
        peak = max(peak, log_filtered[state, TILE])
    for state in range(n_states):
        mass += math.exp(log_filtered[state, TILE] - peak)
    for state in range(n_states):
        carry[state] = log_filtered[state, TILE] - peak - math.log(mass)
    return peak + math.log(mass)


@subroutine
def reverse_moves_from_logs(moves: Floats, log_filtered: Floats, spare: Floats, reverse: Floats) -> None:
    n_states, peak, inflow = len(log_filtered), spare[0], spare[1]
    for target in range(n_states):
        fill(peak, LOG_ZERO)
        fill(inflow, 1e-300)
        for source in range(n_states):
            before, move = log_filtered[source], moves[source * n_states + target]
            for row in range(TILE):
                peak[row] = at_least(before[row] if move[row] > 0.0 else LOG_ZERO, peak[row])
        for source in range(n_states):
            before, move = log_filtered[source], moves[source * n_states + target]
            out = reverse[source * n_states + target]
            for row in range(TILE):
                gap = before[row] - peak[row]
                out[row] = move[row] * exp(at_least(gap, _NEGLIGIBLE)) if _NEGLIGIBLE < gap <= 0.0 else 0.0
                inflow[row] += out[row]
        for source in range(n_states):
            out = reverse[source * n_states + target]
            for row in range(TILE):
                out[row] /= inflow[row]
