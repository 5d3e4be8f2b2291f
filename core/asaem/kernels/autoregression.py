"""How an autoregressive error follows from the latest ones that are known, however far back they lie.

The parameters are the inverse tanh of the partial autocorrelations, so the errors are always stationary.
"""

import math

import numpy as np

from asaem.arrays import Floats, Ints
from asaem.kernels.compiler import kernel, subroutine
from asaem.kernels.newton import cholesky, inner, substitute_forward

MOST_PARAMETER = 8.0


def new_lag_scratch(patterns: Ints) -> tuple[Floats, Floats, Ints]:
    order = patterns.shape[1]
    return np.zeros(1 + patterns.max(initial=0)), np.zeros((order + 1, order)), np.zeros(order, dtype=np.int64)


@subroutine
def set_lag_weights(parameters: Floats, patterns: Ints, scratch: tuple[Floats, Floats, Ints], weights: Floats) -> None:
    """The best linear predictor, for each pattern of distances. A distance of zero is a lag that there is not.

    A line of `weights` has those of the lags, and last the log of the factor by which the gaps widen the spread.
    """
    (correlations, matrix, firsts), order = scratch, len(parameters)
    coefficients, earlier, left = weights[0], matrix[0], 1.0  # `left` is the share of the variance that is new
    correlations[0], coefficients[order] = 1.0, 0.0
    for lag in range(1, len(correlations)):  # Durbin and Levinson's recursion
        correlations[lag] = 0.0
        for index in range(min(lag - 1, order)):
            earlier[index] = coefficients[index]
            correlations[lag] += coefficients[index] * correlations[lag - 1 - index]
        if lag <= order:
            coefficients[lag - 1] = partial = math.tanh(min(max(parameters[lag - 1], -MOST_PARAMETER), MOST_PARAMETER))
            correlations[lag] += partial * left
            left *= 1.0 - partial * partial
            for index in range(lag - 1):
                coefficients[index] -= partial * earlier[lag - 2 - index]
    for kind in range(1, len(patterns)):
        distances, own, count = patterns[kind], weights[kind], 0
        for index in range(order):
            own[index] = correlations[distances[index]] if distances[index] else 0.0
            count = count + (distances[index] > 0)
            for other in range(index + 1):
                matrix[index, other] = correlations[abs(distances[index] - distances[other])]
        cholesky(matrix, firsts, 0, count, 0.0)
        substitute_forward(matrix, firsts, 0, count, own)
        own[order] = 0.5 * math.log(max((1.0 - inner(own[:count], own)) / left, 1.0))
        for index in range(count - 1, -1, -1):
            own[index] *= matrix[index, index]
            for other in range(index):
                own[other] -= matrix[index, other] * own[index]


@kernel
def lag_weights(parameters: Floats, patterns: Ints, scratch: tuple[Floats, Floats, Ints], weights: Floats) -> None:
    set_lag_weights(parameters, patterns, scratch, weights)
