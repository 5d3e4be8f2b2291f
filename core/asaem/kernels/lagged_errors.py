"""The E-step's part for autoregressive errors: each history's mean, and the derivatives that go back to earlier rows.

The family sees a predictor that leaves it the innovation, divided by what a gap adds to its spread.
"""

import math

from asaem.arrays import Floats
from asaem.kernels.autoregression import set_lag_weights
from asaem.kernels.compiler import inlined, subroutine
from asaem.kernels.elementary import exp
from asaem.kernels.inner_work import INNOVATIONS, OTHER_WEIGHTS, STEADY_WEIGHTS, LagWork
from asaem.kernels.regression import clear, copy, fill, line_of
from asaem.kernels.workspace import TILE, Regressions

_WEIGHTS, _SCORES, _AHEAD, _BEHIND = range(4)
_STEP = 1e-5


@subroutine
def set_weights(lags: LagWork, shapes: Regressions, first: int) -> None:
    for lag in range(len(lags.parameters)):
        lags.parameters[lag] = shapes.coefficients[0, first + lag, 0]
    set_lag_weights(lags.parameters, lags.patterns, lags.scratch, lags.weights[_WEIGHTS])
    clear(lags.weights[_SCORES])
    clear(lags.scores)


@subroutine
def gather_lags(lags: LagWork, tile: int) -> None:
    """Once the errors are known up to this tile."""
    weights, kinds = lags.weights[_WEIGHTS], lags.kinds[tile * TILE :]
    for lag in range(len(lags.sources)):
        sources = lags.sources[lag][tile * TILE :]
        clear(lags.lagged[1, lag])
        for state in range(len(lags.errors)):
            for row in range(TILE):
                lags.lagged[0, lag, state, row] = weights[kinds[row], lag] * lags.errors[state, sources[row]]
    for row in range(TILE):
        lags.inflation[0, row] = weights[kinds[row], -1]
    for row in range(TILE):
        lags.inflation[1, row] = exp(-lags.inflation[0, row])
    clear(lags.by_state[STEADY_WEIGHTS])
    clear(lags.by_state[OTHER_WEIGHTS])


@subroutine
def add_lags(lags: LagWork, past: int, state: int, responses: Floats, predictors: Floats) -> None:
    """`past` is a history without its own row's regime."""
    innovations, n_states = lags.by_state[INNOVATIONS, state], len(lags.errors)
    for row in range(TILE):
        innovations[row] = responses[row] - predictors[row]
    for lag in range(len(lags.sources)):
        lagged, past = lags.lagged[0, lag, past % n_states], past // n_states
        for row in range(TILE):
            innovations[row] -= lagged[row]
    for row in range(TILE):
        innovations[row] *= lags.inflation[1, row]
        predictors[row] = responses[row] - innovations[row]


@subroutine
def take_scores(
    lags: LagWork, emission: Regressions, tile: int, history: int, shares: Floats, observed: Floats, unit: float
) -> None:
    """Takes the scores and weights that one history has left in the emission."""
    n_states, kinds, is_steady = len(lags.errors), lags.kinds[tile * TILE :], True
    past, state = history // n_states, history % n_states
    scores, own, inverses = emission.scores[state], lags.scores[state][tile * TILE :], lags.inflation[1]
    for row in range(TILE if len(lags.patterns) > 1 else 0):
        if kinds[row] and observed[row]:
            by_inflation = scores[row] / unit * lags.by_state[INNOVATIONS, state, row] - shares[row]
            lags.weights[_SCORES, kinds[row], -1] += by_inflation
    for row in range(TILE):
        scores[row] *= inverses[row]
        own[row] += scores[row]
    for lag in range(len(lags.sources)):
        by_lag = lags.lagged[1, lag, past % n_states]
        is_steady = is_steady and past % n_states == state
        past = past // n_states
        for row in range(TILE):
            by_lag[row] += scores[row]
    weights, summed = emission.weights[state], lags.by_state[STEADY_WEIGHTS if is_steady else OTHER_WEIGHTS, state]
    for row in range(TILE):
        summed[row] += weights[row] * inverses[row] * inverses[row]


@subroutine
def pass_back(lags: LagWork, emission: Regressions, tile: int, unit: float) -> None:
    """After all histories. The emission is left with the tile's scores, and the weights of histories with a move."""
    weights, kinds = lags.weights[_WEIGHTS], lags.kinds[tile * TILE :]
    for state in range(len(lags.errors)):
        for lag in range(len(lags.sources)):
            sources, by_lag = lags.sources[lag][tile * TILE :], lags.lagged[1, lag, state]
            for row in range(TILE):
                lags.scores[state, sources[row]] -= weights[kinds[row], lag] * by_lag[row]
                lags.weights[_SCORES, kinds[row], lag] += by_lag[row] * lags.errors[state, sources[row]] / unit
        copy(lags.scores[state][tile * TILE : (tile + 1) * TILE], emission.scores[state])
        copy(lags.by_state[OTHER_WEIGHTS, state], emission.weights[state])


@inlined
def differenced_part(lags: LagWork, emission: Regressions, tile: int) -> Regressions:
    """Within a stay, what informs the coefficients is each column less its weighted lags. It has one tile."""
    design, weights, kinds = emission.design, lags.weights[_WEIGHTS], lags.kinds[tile * TILE :]
    for index in range(len(emission.columns)):
        column = emission.columns[index]
        out = lags.differenced[0, column]
        copy(design[tile, column], out)
        for lag in range(len(lags.sources)):
            sources = lags.sources[lag][tile * TILE :]
            for row in range(TILE):
                source = min(sources[row], len(lags.kinds) - 1)
                out[row] -= weights[kinds[row], lag] * design[source // TILE, column, source % TILE]
    for state in range(len(lags.errors)):
        fill(emission.scores[state], 0.0)
        copy(lags.by_state[STEADY_WEIGHTS, state], emission.weights[state])
    _, columns, coefficients, scores, own_weights, lines, factors, score_sums, gram = emission
    return Regressions(lags.differenced, columns, coefficients, scores, own_weights, lines, factors, score_sums, gram)


@subroutine
def add_parameter_scores(lags: LagWork, shapes: Regressions, first: int, n_rows: float) -> None:
    """The weights are smooth in the parameters and few, so differences give their slopes."""
    for lag in range(len(lags.parameters)):
        value, score = lags.parameters[lag], 0.0
        for side in (_AHEAD, _BEHIND):
            lags.parameters[lag] = value + (_STEP if side == _AHEAD else -_STEP)
            set_lag_weights(lags.parameters, lags.patterns, lags.scratch, lags.weights[side])
        lags.parameters[lag] = value
        for kind in range(len(lags.patterns)):
            for index in range(lags.weights.shape[2]):
                change = lags.weights[_AHEAD, kind, index] - lags.weights[_BEHIND, kind, index]
                score += lags.weights[_SCORES, kind, index] * change / (2.0 * _STEP)
        shapes.score_sums[0, first + lag] += score
        shapes.gram[0, 0, line_of(shapes, 0, first + lag, first + lag)] += (
            n_rows / math.cosh(min(abs(value), 20.0)) ** 2
        )
