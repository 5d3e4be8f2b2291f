"""The M-step for one part: a damped Newton step in its free parameters, under a normal prior.

Vectors are the part's own stretch of the whole model's, and may run on past its end.
"""

import math

from asaem.arrays import Floats, Ints
from asaem.kernels.compiler import kernel, subroutine
from asaem.kernels.regression import clear
from asaem.kernels.workspace import BLOCK, COLUMN, PARAMETER, PREDICTOR, Regressions, System

# Damping by |gradient| / reach bounds a step's length by the reach, and fades as the gradient does.
_LEAST_REACH = 8.0
_JITTER = 1e-11


@subroutine
def expand(system: System, vector: Floats, coefficients: Floats) -> None:
    for block in range(len(coefficients)):
        clear(coefficients[block])
    for index in range(len(system.links)):
        link = system.links[index]
        coefficients[link[BLOCK], link[PREDICTOR], link[COLUMN]] += system.link_weights[index] * vector[link[PARAMETER]]


@subroutine
def prior_pull(system: System, vector: Floats, pull: Floats) -> float:
    """The prior's precision times the parameters' departures from its means. Returns its log, less the constant."""
    log_prior, means = 0.0, system.prior_means
    for row in range(len(means)):
        first, precisions, departure = system.firsts[row], system.prior[row], vector[row] - means[row]
        pull[row] = precisions[row - first] * departure
        for column in range(first, row):
            pull[row] += precisions[column - first] * (vector[column] - means[column])
            pull[column] += precisions[column - first] * departure
    for row in range(len(means)):
        log_prior -= 0.5 * (vector[row] - means[row]) * pull[row]
    return log_prior


@subroutine
def gather_gradient(system: System, score_sums: Floats, n_predictors: int, pull: Floats, gradient: Floats) -> None:
    for row in range(len(system.firsts)):
        gradient[row] = -pull[row]
    for index in range(len(system.links)):
        link = system.links[index]
        score = score_sums[link[COLUMN], link[BLOCK] * n_predictors + link[PREDICTOR]]
        gradient[link[PARAMETER]] += system.link_weights[index] * score


@subroutine
def assemble(system: System, part: Regressions) -> None:
    """Write the information matrix, prior included, into `factors`."""
    links, weights, block_start = system.links, system.link_weights, 0
    n_lines = len(part.weights) // len(part.coefficients)
    for row in range(len(system.firsts)):
        for place in range(row - system.firsts[row] + 1):
            system.factors[row, place] = system.prior[row, place]
    for index in range(len(links)):
        block, predictor = links[index, BLOCK], links[index, PREDICTOR]
        column, row = links[index, COLUMN], links[index, PARAMETER]
        block_start = block_start if links[block_start, BLOCK] == block else index
        values, first = system.factors[row], system.firsts[row]
        for other in range(block_start, len(links)):
            if links[other, BLOCK] != block or links[other, PARAMETER] > row:
                break
            partner, across = links[other, PREDICTOR], links[other, COLUMN]
            line, factor = part.lines[predictor, partner], part.factors[block, predictor, partner]
            if line >= 0:
                entry = factor * part.gram[max(column, across), min(column, across), block * n_lines + line]
                values[links[other, PARAMETER] - first] += weights[index] * weights[other] * entry


@kernel
def assemble_information(system: System, part: Regressions) -> None:
    assemble(system, part)


@subroutine
def factorise(system: System, is_lone_shape: bool, vector: Floats, gradient: Floats) -> None:
    """Damp and factor what `assemble` left. A shape with no terms is damped only where it has little curvature."""
    start = 0
    for group in range(len(system.group_ends)):
        end = system.group_ends[group]
        parameters, slope = vector[start:end], gradient[start:end]
        reach = _LEAST_REACH + math.sqrt(inner(parameters, parameters))
        damping = 0.0 if is_lone_shape else math.sqrt(inner(slope, slope)) / reach + _JITTER
        for row in range(start, end if is_lone_shape else start):
            own = row - system.firsts[row]
            least = 0.25 * abs(gradient[row]) + _JITTER + system.prior[row, own]
            system.factors[row, own] = max(system.factors[row, own], least)
        cholesky(system.factors, system.firsts, start, end, damping)
        start = end


@subroutine
def cholesky(matrix: Floats, firsts: Ints, start: int, end: int, damping: float) -> None:
    """Factor these lines of an envelope in place, those before being done.

    The diagonal keeps reciprocals; a pivot lost to rounding is held at its damping.
    """
    for row in range(start, end):
        first, values = firsts[row], matrix[row]
        for column in range(first, row):
            earlier, common = firsts[column], max(first, firsts[column])
            known = inner(values[common - first : column - first], matrix[column][common - earlier :])
            values[column - first] = (values[column - first] - known) * matrix[column, column - earlier]
        own = row - first
        least = damping + _JITTER * values[own]
        values[own] = 1.0 / math.sqrt(max(values[own] - inner(values[:own], values), 0.0) + least)


@subroutine
def substitute_forward(factor: Floats, firsts: Ints, start: int, end: int, values: Floats) -> None:
    for row in range(start, end):
        first = firsts[row]
        values[row] = (values[row] - inner(factor[row][: row - first], values[first:])) * factor[row, row - first]


@subroutine
def solve(system: System, values: Floats) -> None:
    """Multiply by the inverse information, in place."""
    factor, firsts = system.factors, system.firsts
    substitute_forward(factor, firsts, 0, len(firsts), values)
    for row in range(len(firsts) - 1, -1, -1):
        first = firsts[row]
        values[row] *= factor[row, row - first]
        for column in range(first, row):
            values[column] -= factor[row, column - first] * values[row]


@subroutine
def inner(left: Floats, right: Floats) -> float:
    """The inner product over the length of `left`."""
    result = 0.0
    for index in range(len(left)):
        result += left[index] * right[index]
    return result
