"""The M-step: one damped Newton step for each state's regression, and the prior that it includes.

The prior is normal with mean zero. A block's `m` predictors are contrasts among `m + 1` classes; the precision
2 (I - 1/(m + 1)) treats those classes alike, so it does not matter which state is the reference.
"""

import math

from asaem.arrays import Floats
from asaem.kernels.compiler import inlined, subroutine
from asaem.kernels.layout import Part

# Damping by |gradient| / reach bounds a step's length by the reach, and fades as the gradient does.
_LEAST_REACH = 8.0
_JITTER = 1e-11


@inlined
def _precision(part: Part, column: int, predictor: int, other: int) -> float:
    precision = part.intercept_precision if column == 0 else part.slope_precision
    return 2.0 * precision * ((1.0 if predictor == other else 0.0) - 1.0 / (part.n_predictors + 1))


@subroutine
def prior_pull(part: Part, vector: Floats, pull: Floats) -> None:
    """Write the prior's precision times the part's coefficients into the same places of `pull`."""
    n_predictors, n_active = part.n_predictors, part.n_active
    for state in range(len(part.factors)):
        start = part.start + state * n_predictors * n_active
        for predictor in range(n_predictors):
            for column in range(n_active):
                value = 0.0
                for other in range(n_predictors):
                    value += _precision(part, column, predictor, other) * vector[start + other * n_active + column]
                pull[start + predictor * n_active + column] = value


@subroutine
def gather_gradient(part: Part, pull: Floats, gradient: Floats) -> None:
    for predictor in range(len(part.scores)):
        for column in range(part.n_active):
            index = part.start + predictor * part.n_active + column
            gradient[index] = part.score_sums[column, predictor] - pull[index]


@subroutine
def assemble(part: Part, state: int) -> None:
    """Write the lower triangle of the state's information matrix, prior included, into its `factors`."""
    n_predictors, n_active, matrix = part.n_predictors, part.n_active, part.factors[state]
    pair = state * n_predictors * (n_predictors + 1) // 2
    for predictor in range(n_predictors):
        for other in range(predictor + 1):
            top, left = predictor * n_active, other * n_active
            for column in range(n_active):
                for earlier in range(column + 1):
                    matrix[top + column, left + earlier] = part.gram[column, earlier, pair]
                    matrix[top + earlier, left + column] = part.gram[column, earlier, pair]
                matrix[top + column, left + column] += _precision(part, column, predictor, other)
            pair += 1


@subroutine
def factorise(part: Part, vector: Floats, gradient: Floats) -> None:
    """Cholesky factors of each state's damped information matrix."""
    size = part.n_predictors * part.n_active
    for state in range(len(part.factors)):
        assemble(part, state)
        start = part.start + state * size
        coefficients, slope = vector[start : start + size], gradient[start : start + size]
        reach = _LEAST_REACH + math.sqrt(inner(coefficients, coefficients))
        cholesky(part.factors[state], math.sqrt(inner(slope, slope)) / reach + _JITTER)


@subroutine
def cholesky(matrix: Floats, damping: float) -> None:
    """Factor in place. The diagonal keeps reciprocals; a pivot lost to rounding is held at its damping."""
    for row in range(len(matrix)):
        values = matrix[row]
        for column in range(row):
            values[column] = (values[column] - inner(values[:column], matrix[column])) * matrix[column, column]
        least = damping + _JITTER * values[row]
        values[row] = 1.0 / math.sqrt(max(values[row] - inner(values[:row], values), 0.0) + least)


@subroutine
def substitute_forward(factor: Floats, values: Floats) -> None:
    for row in range(len(factor)):
        values[row] = (values[row] - inner(factor[row][:row], values)) * factor[row, row]


@subroutine
def solve(part: Part, values: Floats) -> None:
    """Multiply the part's stretch of `values` by the inverse information, in place."""
    size = part.n_predictors * part.n_active
    for state in range(len(part.factors)):
        factor, block = part.factors[state], values[part.start + state * size :]
        substitute_forward(factor, block)
        for row in range(size - 1, -1, -1):
            block[row] *= factor[row, row]
            for column in range(row):
                block[column] -= factor[row, column] * block[row]


@subroutine
def inner(left: Floats, right: Floats) -> float:
    """The inner product over the length of `left`."""
    result = 0.0
    for index in range(len(left)):
        result += left[index] * right[index]
    return result
