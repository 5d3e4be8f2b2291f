"""The probabilities of the chain's moves: a softmax of logits that are linear in the covariates.

A chain that decays keeps its memory over a step with the chance exp(-lapse), and otherwise starts afresh.
"""

import math
from typing import NamedTuple

from asaem.arrays import Floats
from asaem.kernels.compiler import inlined, kernel, subroutine
from asaem.kernels.elementary import at_least, exp
from asaem.kernels.newton import inner
from asaem.kernels.regression import add_linear_predictor, fill, has_terms
from asaem.kernels.workspace import TILE, Regressions

# Fitting gives every allowed move at least this chance, so that its scaled recursions cannot underflow.
LEAST_LOG_MOVE = -100.0
LEAST_MOVE = math.exp(LEAST_LOG_MOVE)


class Moves(NamedTuple):
    """A chain over some rows."""

    logits: Floats  # (from, to, columns); a forbidden move's intercept is minus infinity
    covariates: Floats  # (rows, columns): row t drives the move into t
    lapses: Floats  # each row's step times the rate of decay; empty for a chain that does not decay
    initial: Floats


@inlined
def softmax(values: Floats) -> None:
    peak, mass = -math.inf, 0.0
    for index in range(len(values)):
        peak = max(peak, values[index])
    for index in range(len(values)):
        values[index] = math.exp(values[index] - peak)
        mass += values[index]
    for index in range(len(values)):
        values[index] /= mass


@subroutine
def log_softmax(values: Floats) -> float:
    """Returns the log of the total that it divided out."""
    peak, mass = -math.inf, 0.0
    for index in range(len(values)):
        peak = max(peak, values[index])
    if peak == -math.inf:
        return peak
    for index in range(len(values)):
        mass += math.exp(values[index] - peak)
    log_mass = math.log(mass)
    for index in range(len(values)):
        values[index] = values[index] - peak - log_mass
    return peak + log_mass


@inlined
def moves_from(moves: Moves, row: int, source: int, in_logs: bool, out: Floats) -> None:
    """The probabilities of the moves from `source` into this row, or their logs, which never underflow."""
    lapse = moves.lapses[row] if len(moves.lapses) else 0.0
    for target in range(len(out)):
        out[target] = inner(moves.logits[source, target], moves.covariates[row])
    if in_logs and not lapse > 0.0:
        log_softmax(out)
        return
    softmax(out)
    if lapse > 0.0:
        kept, forgotten = math.exp(-lapse), -math.expm1(-lapse)
        for target in range(len(out)):
            chance = kept * out[target] + forgotten * moves.initial[target]
            out[target] = math.log(chance) if in_logs else chance


@subroutine
def move_matrix(moves: Moves, row: int, in_logs: bool, out: Floats) -> None:
    for source in range(len(out)):
        moves_from(moves, row, source, in_logs, out[source])


@kernel
def move_matrices(moves: Moves, out: Floats) -> None:
    """Into (rows, from, to)."""
    for row in range(len(out)):
        move_matrix(moves, row, False, out[row])


@subroutine
def set_tile_moves(
    continues: Floats, part: Regressions, tile: int, allowed: Floats, initial: Floats, spare: Floats, moves: Floats
) -> None:
    """`moves_from` for a whole tile, vectorised. The move into a sequence's first row is its initial distribution."""
    n_states = len(initial)
    # Without covariates every row is alike, so one is computed and repeated.
    n_distinct = TILE if has_terms(part) else 1
    peak, mass = spare[0][:n_distinct], spare[1][:n_distinct]
    for source in range(n_states):
        fill(peak, 0.0)
        fill(mass, 0.0)
        fill(moves[source * n_states][:n_distinct], 0.0)
        for target in range(1, n_states):
            logits = moves[source * n_states + target]
            coefficients = part.coefficients[source, target - 1]
            fill(logits[:n_distinct], coefficients[0])
            add_linear_predictor(part.design[tile], part.columns[1:], coefficients[1:], 1.0, logits)
            for row in range(n_distinct):
                peak[row] = at_least(logits[row], peak[row])
        for target in range(n_states):
            odds, is_open = moves[source * n_states + target], allowed[source, target]
            for row in range(n_distinct):
                odds[row] = is_open * exp(at_least(odds[row] - peak[row], LEAST_LOG_MOVE))
                mass[row] += odds[row]
        for row in range(n_distinct):
            mass[row] = 1.0 / mass[row]
        for target in range(n_states):
            odds, opening = moves[source * n_states + target], at_least(initial[target], LEAST_MOVE)
            if n_distinct == 1:
                constant = odds[0] * mass[0]
                for row in range(TILE):
                    odds[row] = constant if continues[row] > 0.0 else opening
            else:
                for row in range(TILE):
                    probability = odds[row] * mass[row]
                    odds[row] = probability if continues[row] > 0.0 else opening
