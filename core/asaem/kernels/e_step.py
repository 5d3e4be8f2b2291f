"""The E-step's two passes over the tiles. They handle the responses, and leave the chain to `chain/passes.py`."""

import math

from asaem.arrays import Floats
from asaem.kernels.callbacks import DENSITIES, FINISH, PREPARE, SCORES, call_step
from asaem.kernels.chain import passes
from asaem.kernels.emissions import add_log_densities, response_at, response_scores, set_predictors, set_shapes
from asaem.kernels.regression import accumulate, clear, dot, fill, has_terms, reset_sums
from asaem.kernels.workspace import OBSERVED, Observations, Parts, Workspace


def forward(data: Observations, parts: Parts, work: Workspace, initial: Floats) -> float:
    """The log-likelihood less the families' constants."""
    (emission, _, dispersion, _, shapes, _), log_likelihood = parts, 0.0
    passes.begin_filtering(data, work)
    set_shapes(data, dispersion.coefficients, shapes.coefficients, work.shapes)
    if data.coupled:
        call_step(data.coupled, PREPARE, data, parts, work, 0, False)
    for tile in range(len(data.rows)):
        clear(work.densities)
        for index in range(len(data.responses)):
            for state in range(0 if response_at(data, index).is_coupled else len(work.densities)):
                set_predictors(data, emission, dispersion, work, index, tile, state)
                add_log_densities(data, work, index, tile, state)
        if data.coupled:
            call_step(data.coupled, DENSITIES, data, parts, work, tile, False)
        log_likelihood = passes.filter_tile(data, parts, work, initial, tile, log_likelihood)
    return log_likelihood + passes.end_filtering(data, work)


def backward(data: Observations, parts: Parts, work: Workspace, with_gram: bool) -> None:
    """Follows `forward` at the same parameters, and leaves the sums that the M-step needs.

    The score sums are the log-likelihood's exact gradient. A shape with no terms gets its curvature even without
    `with_gram`: that is cheap, and changes fast.
    """
    emission, _, dispersion, _, shapes, _ = parts
    n_states, with_width_gram = len(work.smoothed), with_gram or not has_terms(dispersion)
    reset_sums(emission, with_gram)
    reset_sums(dispersion, with_width_gram)
    reset_sums(shapes, True)
    fill(work.occupancy, 0.0)
    clear(work.own_occupancy)
    fill(work.narrowest, math.inf)
    passes.begin_smoothing(data, parts, work, with_gram)
    for tile in range(len(data.rows) - 1, -1, -1):
        passes.smooth_tile(data, parts, work, tile, with_gram)
        for state in range(n_states):
            work.occupancy[state] += dot(work.smoothed[state], data.rows[tile, OBSERVED])
        for index in range(len(data.responses)):
            for state in range(0 if response_at(data, index).is_coupled else n_states):
                set_predictors(data, emission, dispersion, work, index, tile, state)
                response_scores(data, emission, dispersion, shapes, work, index, tile, state, with_gram)
        if data.coupled:
            call_step(data.coupled, SCORES, data, parts, work, tile, with_gram)
        accumulate(emission, tile, with_gram)
        accumulate(dispersion, tile, with_width_gram)
        accumulate(shapes, tile, True)
    if data.coupled:
        call_step(data.coupled, FINISH, data, parts, work, 0, with_gram)
