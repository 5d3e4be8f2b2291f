"""For serving any number of rows: linear predictors, and a family's compiled density and sampler."""

import math

import numpy as np

from asaem.arrays import Bools, Floats
from asaem.kernels import zero_inflation
from asaem.kernels.callbacks import call_draw, call_log_density
from asaem.kernels.compiler import kernel, kernel_with_generator, subroutine
from asaem.kernels.regression import copy
from asaem.kernels.workspace import RESPONSE, TILE, TRIALS


@kernel
def family_log_densities(
    address: int,
    extra_zeros: int,
    responses: Floats,
    trials: Floats,
    observed: Bools,
    locations: Floats,
    log_widths: Floats,
    shapes: Floats,
    rows: Floats,
    scratch: Floats,
    out: Floats,
) -> None:
    """Zero where not `observed`. `rows` and `scratch` hold a tile.

    `locations` is (rows, states, predictors). `log_widths` is (rows, states), or empty if they are in `shapes`.
    """
    n_rows, n_states, n_predictors = locations.shape
    predictors, widths, densities = scratch[:n_predictors], scratch[n_predictors], scratch[n_predictors + 1]
    for first in range(0, n_rows, TILE):
        count = min(TILE, n_rows - first)
        copy(responses[first : first + count], rows[RESPONSE])
        copy(trials[first : first + count], rows[TRIALS])
        for state in range(n_states):
            for predictor in range(n_predictors):
                for row in range(count):
                    predictors[predictor, row] = locations[first + row, state, predictor]
            if len(log_widths):
                for row in range(count):
                    widths[row] = log_widths[first + row, state]
                call_log_density(address, rows, predictors, widths, shapes[state], densities)
            else:
                log_width = math.log(shapes[state, 0]) if shapes.shape[1] else 0.0
                call_log_density(address, rows, predictors, log_width, shapes[state], densities)
            if extra_zeros != zero_inflation.NONE:
                zero_inflation.add_zeros(extra_zeros, shapes[state, -1], rows[RESPONSE], densities)
            for row in range(count):
                out[first + row, state] = densities[row] if observed[first + row] else 0.0


@subroutine
def draw_responses(
    generator: np.random.Generator,
    address: int,
    extra_zeros: int,
    locations: Floats,
    shapes: Floats,
    trials: Floats,
    out: Floats,
) -> None:
    """The arguments are those of a family's `draw`. The chance of an extra zero is the last shape."""
    call_draw(address, generator, locations, shapes, trials, out)
    for path in range(len(out) if extra_zeros != zero_inflation.NONE else 0):
        if generator.random() < shapes[-1, path]:
            out[path] = 0.0


family_draws = kernel_with_generator(draw_responses)


@kernel
def linear_predictors(emission: Floats, columns: Floats, out: Floats) -> None:
    """`emission` is (states, predictors, 1 + terms). `columns` is (1 + terms, rows), with the offset first."""
    for row in range(len(out)):
        for state in range(emission.shape[0]):
            for predictor in range(emission.shape[1]):
                value = emission[state, predictor, 0] + columns[0, row]
                for column in range(1, len(columns)):
                    value += emission[state, predictor, column] * columns[column, row]
                out[row, state, predictor] = value
