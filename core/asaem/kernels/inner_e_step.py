"""The E-step's two passes for a model with autoregressive errors, dwell times or random effects.

They are compiled only for such a model. The backward pass filters each tile again, which keeps the memory small.
"""

import math

from asaem.arrays import Floats
from asaem.kernels import lagged_errors
from asaem.kernels.callbacks import DENSITIES, FINISH, PREPARE, SCORES, call_step
from asaem.kernels.chain import inner_passes
from asaem.kernels.compiler import inlined, subroutine
from asaem.kernels.emissions import add_log_densities, predictors_with_offset, response_at, response_scores, set_shapes
from asaem.kernels.inner_work import GroupWork
from asaem.kernels.regression import accumulate, clear, copy, dot, fill, has_terms, line_of, reset_sums, score_line
from asaem.kernels.workspace import OBSERVED, OFFSET, RESPONSE, TILE, Observations, Parts, Regressions, Workspace


def forward(data: Observations, parts: Parts, work: Workspace, initial: Floats) -> float:
    (_, _, dispersion, _, shapes, _), chain, log_likelihood = parts, work.chain, 0.0
    copy(initial, chain.carry)
    inner_passes.set_sizes(shapes, chain)
    set_shapes(data, dispersion.coefficients, shapes.coefficients, work.shapes)
    fill(chain.groups.log_likelihoods, 0.0)
    if chain.first_lag >= 0:
        lagged_errors.set_weights(chain.lags, shapes, chain.first_lag)
    if data.coupled:
        call_step(data.coupled, PREPARE, data, parts, work, 0, False)
    for tile in range(len(data.rows)):
        for state in range(len(initial) if chain.first_lag >= 0 else 0):
            _set_predictors(data, parts, work, 0, tile, state, -1)
            errors, responses = chain.lags.errors[state][tile * TILE :], data.own_rows[0, tile, RESPONSE]
            for row in range(TILE):
                errors[row] = responses[row] - work.predictors[0, row]
        log_likelihood += _filter(data, parts, work, tile)
        groups = chain.groups.of_rows[tile * TILE : (tile + 1) * TILE]
        for row in range(len(groups)):
            chain.groups.log_likelihoods[groups[row]] += chain.inner.log_evidence[row]
    return log_likelihood


def backward(data: Observations, parts: Parts, work: Workspace, with_gram: bool) -> None:
    (emission, _, dispersion, _, shapes, _), chain, n_rows = parts, work.chain, 0.0
    n_states, with_width_gram = len(work.smoothed), with_gram or not has_terms(dispersion)
    reset_sums(emission, with_gram)
    reset_sums(dispersion, with_width_gram)
    reset_sums(shapes, True)
    fill(work.occupancy, 0.0)
    clear(work.own_occupancy)
    fill(work.narrowest, math.inf)
    inner_passes.begin_smoothing(parts, work, with_gram)
    for tile in range(len(data.rows) - 1, -1, -1):
        if tile + 1 < len(data.rows):  # the last is as the forward pass left it
            _filter(data, parts, work, tile)
        inner_passes.smooth_tile(data, parts, work, tile, with_gram)
        for state in range(n_states):
            work.occupancy[state] += dot(work.smoothed[state], data.rows[tile, OBSERVED])
        for past in range(len(chain.inner.regimes) // n_states):
            _history_scores(data, parts, work, tile, past, with_gram)
            accumulate(dispersion, tile, with_width_gram)
            accumulate(shapes, tile, True)
        if chain.first_lag >= 0:
            lagged_errors.pass_back(chain.lags, emission, tile, data.units[0])
        _add_group_sums(data, chain.groups, emission, tile, tile, with_gram)
        accumulate(emission, tile, with_gram)
        if chain.first_lag >= 0 and with_gram:
            differenced = lagged_errors.differenced_part(chain.lags, emission, tile)
            _add_group_sums(data, chain.groups, differenced, tile, 0, True)
            accumulate(differenced, 0, True)
        n_rows += dot(data.rows[tile, OBSERVED], data.rows[tile, OBSERVED])
    if chain.first_lag >= 0:
        lagged_errors.add_parameter_scores(chain.lags, shapes, chain.first_lag, n_rows)
    if data.coupled:
        call_step(data.coupled, FINISH, data, parts, work, 0, with_gram)


@subroutine
def _set_predictors(
    data: Observations, parts: Parts, work: Workspace, index: int, tile: int, state: int, past: int
) -> None:
    """With the groups' effects, and with the lags of this `past` unless it is -1."""
    (emission, _, dispersion, _, _, _), groups, offset = parts, work.chain.groups, work.chain.inner.spare[1][:TILE]
    copy(data.own_rows[index, tile, OFFSET], offset)
    block = groups.blocks[index]
    if block >= 0:
        own = groups.of_rows[tile * TILE : (tile + 1) * TILE]
        for row in range(len(own)):
            offset[row] += data.units[index] * groups.effects[own[row], block, state]
    predictors_with_offset(data, emission, dispersion, work, index, tile, state, offset)
    if work.chain.first_lag >= 0 and past >= 0:
        lagged_errors.add_lags(work.chain.lags, past, state, data.own_rows[0, tile, RESPONSE], work.predictors[0])


@subroutine
def _filter(data: Observations, parts: Parts, work: Workspace, tile: int) -> float:
    chain, n_states, observed = work.chain, len(work.densities), data.rows[tile, OBSERVED]
    if chain.first_lag >= 0:
        lagged_errors.gather_lags(chain.lags, tile)
    for past in range(len(chain.inner.regimes) // n_states):
        clear(work.densities)
        for index in range(len(data.responses)):
            for state in range(0 if response_at(data, index).is_coupled else n_states):
                _set_predictors(data, parts, work, index, tile, state, past)
                add_log_densities(data, work, index, tile, state)
        if data.coupled:
            call_step(data.coupled, DENSITIES, data, parts, work, tile, False)
        for state in range(n_states):
            own, out = work.densities[state], chain.inner.densities[past * n_states + state]
            for row in range(TILE):
                out[row] = own[row] - observed[row] * chain.lags.inflation[0, row]
    return inner_passes.filter_tile(data, parts, work, tile)


@inlined
def _history_scores(data: Observations, parts: Parts, work: Workspace, tile: int, past: int, with_gram: bool) -> None:
    (emission, _, dispersion, _, shapes, _), chain, n_states = parts, work.chain, len(work.smoothed)
    for state in range(n_states):
        copy(chain.inner.smoothed[past * n_states + state], work.smoothed[state])
    for index in range(len(data.responses)):
        for state in range(0 if response_at(data, index).is_coupled else n_states):
            _set_predictors(data, parts, work, index, tile, state, past)
            response_scores(data, emission, dispersion, shapes, work, index, tile, state, with_gram)
            if chain.first_lag >= 0:
                history, observed = past * n_states + state, data.rows[tile, OBSERVED]
                lagged_errors.take_scores(
                    chain.lags, emission, tile, history, work.smoothed[state], observed, data.units[0]
                )
    if data.coupled:
        call_step(data.coupled, SCORES, data, parts, work, tile, with_gram)


@subroutine
def _add_group_sums(
    data: Observations, groups: GroupWork, emission: Regressions, tile: int, design_tile: int, with_gram: bool
) -> None:
    """An effect enters as the intercept does, in the design's first column."""
    own, design = groups.of_rows[tile * TILE : (tile + 1) * TILE], emission.design[design_tile]
    for index in range(len(data.responses)):
        block, predictor = groups.blocks[index], response_at(data, index).predictor
        for state in range(groups.scores.shape[2] if block >= 0 else 0):
            scores = emission.scores[score_line(emission, state, predictor)]
            weights = emission.weights[line_of(emission, state, predictor, predictor)]
            for row in range(len(own)):
                groups.scores[own[row], block, state] += scores[row]
            for row in range(len(own) if with_gram else 0):
                weight = weights[row] * design[0, row]
                groups.weights[own[row], block, state] += weight * design[0, row]
                for column in range(emission.coefficients.shape[2]):
                    groups.across[own[row], block, state, 0, column] += weight * design[emission.columns[column], row]
