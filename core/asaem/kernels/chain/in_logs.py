"""The recursions in logarithms, which are exact for any chain. Serving always uses them.

Fitting does so where moves are forbidden. There a state that the data spoke against for a long time cannot be
entered afresh, so its probability must be kept however small it gets.
"""

import math

from asaem.arrays import Floats
from asaem.kernels.chain.moves import log_softmax
from asaem.kernels.compiler import inlined, subroutine
from asaem.kernels.elementary import at_least, exp, log
from asaem.kernels.newton import inner
from asaem.kernels.regression import fill
from asaem.kernels.workspace import TILE

LOG_ZERO = -1e200  # finite, so that differences of it are numbers
_NEGLIGIBLE, _BELOW_ROUNDING = -300.0, -40.0


@inlined
def log_inflow(log_before: Floats, log_moves: Floats) -> float:
    """The forward step: the log probability of arriving in one state, from the log moves into it."""
    peak, mass = -math.inf, 1.0
    for source in range(len(log_before)):
        term = log_before[source] + log_moves[source]
        gap = -abs(term - peak)
        if gap > _BELOW_ROUNDING:
            odds = math.exp(gap)
            mass = 1.0 + mass * odds if term > peak else mass + odds
        elif term > peak:
            mass = 1.0
        peak = at_least(term, peak)
    return peak + math.log(mass) if mass != 1.0 else peak


@subroutine
def filter_tile_in_logs(moves: Floats, log_densities: Floats, carry: Floats, log_moves: Floats, out: Floats) -> float:
    """`carry` enters as the row before the tile and leaves as its last. Returns the log of what was divided out."""
    n_states = len(carry)
    for move in range(len(moves)):
        chances, logs = moves[move], log_moves[move]
        for row in range(TILE):
            logs[row] = log(chances[row]) if chances[row] != 0.0 else -math.inf
    for state in range(n_states):
        out[state, 0] = carry[state]
    for row in range(TILE):
        before, odds, peak = out[:, row], carry, LOG_ZERO
        for source in range(n_states):
            peak = at_least(before[source], peak)
        for source in range(n_states):
            gap = before[source] - peak
            odds[source] = 1.0 if gap == 0.0 else 0.0 if gap < _NEGLIGIBLE else math.exp(gap)
        for target in range(n_states):  # the odds give the same inflow with fewer exponentials, unless it is tiny
            mass = inner(odds, moves[target::n_states, row])
            inflow = log_inflow(before, log_moves[target::n_states, row]) if mass < 1e-100 else peak + math.log(mass)
            out[target, row + 1] = at_least(inflow, LOG_ZERO) + log_densities[target, row]
    for state in range(n_states):
        carry[state] = out[state, TILE]
    return log_softmax(carry)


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
