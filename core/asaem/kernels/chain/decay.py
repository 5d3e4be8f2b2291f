"""A chain that decays: over a step it keeps its memory with the chance exp(-rate * step), and else starts afresh."""

import math

from asaem.kernels.chain.first_states import opening_chances
from asaem.kernels.chain.moves import LEAST_MOVE
from asaem.kernels.compiler import subroutine
from asaem.kernels.elementary import at_least, at_most, exp
from asaem.kernels.regression import dot, fill, pair_of
from asaem.kernels.workspace import CONTINUES, FIXED, TILE, Observations, Regressions, Workspace

_LONGEST_LAPSE = 80.0


@subroutine
def add_restarts(data: Observations, openings: Regressions, decay: Regressions, work: Workspace, tile: int) -> None:
    """Mix the tile's moves with the initial distribution."""
    n_states, chances, kept = len(work.chain.carry), work.chain.small[-2], work.spare[2]
    _prepare(data, openings, decay, work, tile)
    for move in range(n_states * n_states):
        moves, chance = work.chain.moves[tile, move], chances[move % n_states]
        for row in range(TILE):
            moves[row] = kept[row] * moves[row] + (1.0 - kept[row]) * chance


@subroutine
def split_off_restarts(
    data: Observations, openings: Regressions, decay: Regressions, work: Workspace, tile: int, with_gram: bool
) -> None:
    """Score the restarts, and leave in `moves` and `reverse` only what belongs to the remembered moves."""
    n_states, continues = len(work.chain.carry), data.rows[tile, CONTINUES]
    _prepare(data, openings, decay, work, tile)
    chances, counts = work.chain.small[-2], work.chain.small[-1]
    arrivals, restarts, kept, lapses = work.spare[0], work.spare[1], work.spare[2], work.spare[3]
    fill(restarts, 0.0)
    for target in range(n_states):
        fill(arrivals, 0.0)
        for source in range(n_states):
            line = source * n_states + target
            moves, reverse = work.chain.moves[tile, line], work.chain.reverse[line]
            for row in range(TILE):
                afresh = at_most((1.0 - kept[row]) * chances[target], moves[row])
                share = reverse[row] * afresh / moves[row]
                arrivals[row] += share
                reverse[row] -= share
                moves[row] = at_most((moves[row] - afresh) / kept[row], 1.0)
        for row in range(TILE):
            restarts[row] += arrivals[row] * work.smoothed[target, row]
        counts[target] = dot(arrivals, work.smoothed[target])
    n_rows = arrivals  # that each line stands for
    fill(n_rows, 0.0)
    for target in range(n_states):
        for row in range(TILE):
            n_rows[row] += work.smoothed[target, row]
    for row in range(TILE):
        odds = kept[row] / at_least(1.0 - kept[row], 1e-16)
        decay.scores[0, row] = lapses[row] * (restarts[row] * odds - (n_rows[row] - restarts[row]))
        decay.weights[0, row] = n_rows[row] * lapses[row] * lapses[row] * odds
    n_restarts = dot(restarts, continues)
    for state in range(1, n_states if data.opening != FIXED else 0):
        openings.score_sums[0, state - 1] += counts[state] - n_restarts * chances[state]
        for other in range(1, state + 1 if with_gram else 0):
            spread = chances[state] * ((1.0 if other == state else 0.0) - chances[other])
            openings.gram[0, 0, pair_of(n_states - 1, 0, state - 1, other - 1)] += n_restarts * spread


@subroutine
def _prepare(data: Observations, openings: Regressions, decay: Regressions, work: Workspace, tile: int) -> None:
    """Put the initial distribution in `small[-2]`, and the chances of keeping and minus their logs in `spare[2:]`."""
    chances, steps, rate = work.chain.small[-2], data.steps[tile, 0], math.exp(min(decay.coefficients[0, 0, 0], 300.0))
    if data.opening == FIXED:
        fill(chances, 1.0 / len(chances))
    else:
        opening_chances(data.opening, openings, work, tile, 0)
    for state in range(len(chances)):
        chances[state] = max(chances[state], LEAST_MOVE)
    for row in range(TILE):
        work.spare[3, row] = at_most(rate * steps[row], _LONGEST_LAPSE)
        work.spare[2, row] = exp(-work.spare[3, row])
