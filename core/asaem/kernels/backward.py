"""The second half of the E-step: smoothed probabilities, reduced at once to the sums that the M-step needs."""

import math

from asaem.arrays import Floats
from asaem.kernels.callbacks import FINISH, OPENINGS, RESTARTS, SCORES, call_step
from asaem.kernels.chain.in_logs import reverse_moves_from_logs
from asaem.kernels.chain.repeats import load_moves, load_shares, smooth_repeats
from asaem.kernels.chain.scaled import smooth_tile
from asaem.kernels.compiler import inlined, subroutine
from asaem.kernels.emissions import response_at, response_scores, set_predictors
from asaem.kernels.regression import accumulate, clear, copy, dot, fill, has_terms, pair_of
from asaem.kernels.simd import multiply_add
from asaem.kernels.workspace import (
    CONTINUES,
    FIXED,
    OBSERVED,
    OPENS,
    STATIONARY,
    TILE,
    Observations,
    Parts,
    Regressions,
    Workspace,
)


def backward(data: Observations, parts: Parts, work: Workspace, with_gram: bool) -> None:
    """Follow `forward` at the same parameters. The score sums are the log-likelihood's exact gradient.

    A shape with no terms gets its curvature even without `with_gram`: that is cheap, and changes fast.
    """
    emission, transition, dispersion, openings, shapes, decay = parts
    n_states, with_width_gram = len(work.carry), with_gram or not has_terms(dispersion)
    has_repeats = len(data.repeats.kinds) > 0
    _reset(emission, with_gram)
    _reset(transition, with_gram)
    _reset(dispersion, with_width_gram)
    _reset(openings, with_gram)
    _reset(shapes, True)
    _reset(decay, True)
    fill(work.occupancy, 0.0)
    clear(work.own_occupancy)
    fill(work.openings, 0.0)
    fill(work.narrowest, math.inf)
    if n_states == 1:
        fill(work.smoothed[0], 1.0)
    elif has_repeats:
        smooth_repeats(data.repeats, data.known, work.lookups, n_states)
    for tile in range(len(data.rows) - 1, -1, -1):
        rows = data.rows[tile]
        if n_states > 1:
            if has_repeats:
                load_moves(work.lookups, tile, work.reverse, work.smoothed)
            else:
                _smooth(data, work, tile)
            if len(data.steps):
                call_step(data.fresh_starts, RESTARTS, data, parts, work, tile, with_gram)
                accumulate(decay, tile, True)
            is_constant = len(transition.columns) == 1 and data.opening != STATIONARY and not len(data.steps)
            if is_constant:
                _add_constant_moves(rows[CONTINUES], work, tile, transition, with_gram)
            else:
                _transition_scores(rows[CONTINUES], work, tile, transition, with_gram)
            if data.opening > FIXED and dot(rows[OPENS], rows[OPENS]) > 0.0:
                call_step(data.fresh_starts, OPENINGS, data, parts, work, tile, with_gram)
                accumulate(openings, tile, with_gram)
            if not is_constant:
                accumulate(transition, tile, with_gram)
        for state in range(n_states):
            work.openings[state] += dot(work.smoothed[state], rows[OPENS])
        if has_repeats and n_states > 1:
            load_shares(work.lookups, tile, work.smoothed)
        elif has_repeats:
            copy(data.repeats.counts[tile], work.smoothed[0])
        for state in range(n_states):
            work.occupancy[state] += dot(work.smoothed[state], rows[OBSERVED])
        _response_scores(data, emission, dispersion, shapes, work, tile, with_gram)
        if data.coupled:
            call_step(data.coupled, SCORES, data, parts, work, tile, with_gram)
        accumulate(emission, tile, with_gram)
        accumulate(dispersion, tile, with_width_gram)
        accumulate(shapes, tile, True)
    if data.coupled:
        call_step(data.coupled, FINISH, data, parts, work, 0, with_gram)


@inlined
def _smooth(data: Observations, work: Workspace, tile: int) -> None:
    if data.in_logs:
        reverse_moves_from_logs(work.moves[tile], work.filtered[tile], work.spare, work.reverse)
    else:
        _reverse_moves(work.moves[tile], work.filtered[tile], work.spare[0], work.reverse)
    following = max(tile - 1, 0)
    upcoming = work.moves[following], work.filtered[following], data.rows[following]
    smooth_tile(work.reverse, work.carry, work.smoothed, upcoming)


@inlined
def _response_scores(
    data: Observations,
    emission: Regressions,
    dispersion: Regressions,
    shapes: Regressions,
    work: Workspace,
    tile: int,
    with_gram: bool,
) -> None:
    for index in range(len(data.responses)):
        for state in range(0 if response_at(data, index).is_coupled else len(work.carry)):
            set_predictors(data, emission, dispersion, work, index, tile, state)
            response_scores(data, emission, dispersion, shapes, work, index, tile, state, with_gram)


@subroutine
def _reset(part: Regressions, with_gram: bool) -> None:
    clear(part.score_sums)
    if with_gram:
        for column in range(len(part.gram)):
            clear(part.gram[column])


@subroutine
def _reverse_moves(moves: Floats, filtered: Floats, inflow: Floats, reverse: Floats) -> None:
    n_states = len(filtered)
    for target in range(n_states):
        fill(inflow, 0.0)
        for source in range(n_states):
            before, move = filtered[source], moves[source * n_states + target]
            for row in range(TILE):
                inflow[row] = multiply_add(before[row], move[row], inflow[row])
        for row in range(TILE):
            inflow[row] = 1.0 / inflow[row]
        for source in range(n_states):
            before, move = filtered[source], moves[source * n_states + target]
            out = reverse[source * n_states + target]
            for row in range(TILE):
                out[row] = before[row] * inflow[row] * move[row]


@subroutine
def _transition_scores(continues: Floats, work: Workspace, tile: int, part: Regressions, with_gram: bool) -> None:
    """For each move, its expected count less what the model gives it; and the multinomial's curvature."""
    n_states = len(work.smoothed)
    moves, leaving = work.moves[tile], work.spare[0]
    pair = 0
    for source in range(n_states):
        fill(leaving, 0.0)
        for target in range(n_states):
            counts, arrived = work.reverse[source * n_states + target], work.smoothed[target]
            for row in range(TILE):
                counts[row] *= arrived[row] * continues[row]
                leaving[row] += counts[row]
        for target in range(1, n_states):
            counts, move = work.reverse[source * n_states + target], moves[source * n_states + target]
            scores = part.scores[source * (n_states - 1) + target - 1]
            for row in range(TILE):
                scores[row] = counts[row] - leaving[row] * move[row]
            if not with_gram:
                continue
            for other in range(1, target + 1):
                other_move, weights = moves[source * n_states + other], part.weights[pair]
                same = 1.0 if other == target else 0.0
                for row in range(TILE):
                    weights[row] = leaving[row] * move[row] * (same - other_move[row])
                pair += 1


@subroutine
def _add_constant_moves(continues: Floats, work: Workspace, tile: int, part: Regressions, with_gram: bool) -> None:
    """The same sums where every row has the same moves, so that the tile's counts are enough."""
    n_states, arrived, row = len(work.smoothed), work.spare[0], 0
    while row < TILE - 1 and not continues[row] > 0.0:
        row += 1
    for target in range(n_states):
        for index in range(TILE):
            arrived[index] = work.smoothed[target, index] * continues[index]
        for source in range(n_states):
            work.small[source, target] = dot(work.reverse[source * n_states + target], arrived)
    for source in range(n_states):
        counts, moves, leaving = work.small[source], work.moves[tile, source * n_states :], 0.0
        for target in range(n_states):
            leaving += counts[target]
        for target in range(1, n_states):
            expected = leaving * moves[target, row]
            part.score_sums[0, source * (n_states - 1) + target - 1] += counts[target] - expected
            for other in range(1, target + 1 if with_gram else 0):
                pair = pair_of(n_states - 1, source, target - 1, other - 1)
                part.gram[0, 0, pair] += expected * ((1.0 if other == target else 0.0) - moves[other, row])
