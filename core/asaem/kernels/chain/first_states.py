"""The first state of each sequence, where it follows from the chain itself or from the initial part's terms."""

import math

from asaem.arrays import Floats
from asaem.kernels.chain.moves import LEAST_LOG_MOVE, LEAST_MOVE, softmax
from asaem.kernels.chain.stationary import eliminate, solve_potentials
from asaem.kernels.compiler import subroutine
from asaem.kernels.regression import clear, copy, fill, pair_of
from asaem.kernels.workspace import STATIONARY, TILE, Regressions, Workspace


@subroutine
def set_openings(opening: int, opens: Floats, part: Regressions, work: Workspace, tile: int) -> None:
    """Make the move into each first row its opening distribution. `part` is the one that drives it."""
    n_states, moves, chances = len(work.chain.carry), work.chain.moves[tile], work.chain.small[-2]
    for row in range(TILE):
        if opens[row] > 0.0:
            opening_chances(opening, part, work, tile, row)
            for move in range(n_states * n_states):
                moves[move, row] = max(chances[move % n_states], LEAST_MOVE)


@subroutine
def opening_scores(opening: int, opens: Floats, part: Regressions, work: Workspace, tile: int) -> None:
    """Write the first rows' scores and weights into the part that drives them."""
    n_states, chances = len(work.chain.carry), work.chain.small[-2]
    if opening != STATIONARY:
        clear(part.scores)
        clear(part.weights)
    for row in range(TILE):
        if not opens[row] > 0.0:
            continue
        opening_chances(opening, part, work, tile, row)
        n_rows = 0.0  # that this line stands for
        for state in range(n_states):
            n_rows += work.smoothed[state, row]
        if opening == STATIONARY:
            _stationary_scores(part, work, chances, row, n_rows)
            continue
        for state in range(1, n_states):
            part.scores[state - 1, row] = work.smoothed[state, row] - n_rows * chances[state]
            for other in range(1, state + 1):
                pair = pair_of(n_states - 1, 0, state - 1, other - 1)
                part.weights[pair, row] = n_rows * chances[state] * ((1.0 if other == state else 0.0) - chances[other])


@subroutine
def _stationary_scores(part: Regressions, work: Workspace, shares: Floats, row: int, n_rows: float) -> None:
    """A change dP moves the sum of w log(shares) by shares . dP . u, where (I - P) u = w / shares - 1."""
    n_states = len(shares)
    moves, potentials = work.chain.small[:n_states], work.chain.small[-1]
    for state in range(n_states):
        potentials[state] = work.smoothed[state, row] / max(shares[state], LEAST_MOVE) - n_rows
    solve_potentials(work.chain.small[n_states : 2 * n_states], potentials)
    for source in range(n_states):
        scores = part.scores[source * (n_states - 1) :]
        for target in range(1, n_states):
            advantage = 0.0
            for other in range(n_states):
                advantage += moves[source, other] * (potentials[target] - potentials[other])
            scores[target - 1, row] = shares[source] * moves[source, target] * advantage
            for other in range(1, target + 1):
                pair = pair_of(n_states - 1, source, target - 1, other - 1)
                part.weights[pair, row] = scores[target - 1, row] * scores[other - 1, row] / n_rows


@subroutine
def opening_chances(opening: int, part: Regressions, work: Workspace, tile: int, row: int) -> None:
    """Into `small[-2]`. If stationary, the lines before it keep the moves and then their elimination."""
    n_states, small = len(work.chain.carry), work.chain.small
    for block in range(len(part.coefficients)):
        chances, peak = small[block], 0.0
        fill(chances, 0.0)
        for target in range(1, n_states):
            for column in range(part.coefficients.shape[2]):
                value = part.design[tile, part.columns[column], row]
                chances[target] += part.coefficients[block, target - 1, column] * value
            peak = max(peak, chances[target])
        for target in range(n_states):
            is_open = opening != STATIONARY or work.chain.allowed[block, target] > 0.0
            chances[target] = max(chances[target] - peak, LEAST_LOG_MOVE) if is_open else -math.inf
        softmax(chances)
        copy(chances, small[n_states + block])
    if opening == STATIONARY:
        eliminate(small[n_states : 2 * n_states], small[-2])
    else:
        copy(small[0], small[-2])
