"""A correlation matrix from free parameters, and the algebra on it.

The parameters are the inverse tanh of its canonical partial correlations, in lower-triangle order: that of a pair is
their correlation given the responses before both. Any values give a positive definite matrix.
"""

import math

from asaem.arrays import Floats
from asaem.kernels.compiler import subroutine
from asaem.kernels.regression import fill


@subroutine
def set_factor(parameters: Floats, factor: Floats) -> None:
    """Cholesky's, from the first column of `parameters`. The diagonal is what earlier responses leave of a sd."""
    for line in range(len(factor)):
        left = 1.0
        for column in range(line):
            parameter = parameters[line * (line - 1) // 2 + column, 0]
            factor[line, column] = left * math.tanh(parameter)
            left /= math.cosh(parameter)
        factor[line, line] = left


@subroutine
def set_tangents(parameters: Floats, factor: Floats, tangents: Floats) -> None:
    """For each line of the factor in turn: how it changes with each of its parameters, and then with its log sd."""
    for line in range(len(factor)):
        left, first = 1.0, line * (line + 1) // 2
        for column in range(line):
            parameter, tangent = parameters[first - line + column, 0], tangents[first + column]
            slope = -math.tanh(parameter)
            fill(tangent, 0.0)
            tangent[column] = left / math.cosh(parameter) ** 2
            left /= math.cosh(parameter)
            for later in range(column + 1, line + 1):
                tangent[later] = slope * factor[line, later]
        for column in range(len(factor)):
            tangents[first + line, column] = factor[line, column]


@subroutine
def set_precision(factor: Floats, inverse: Floats, precision: Floats) -> None:
    """Through the factor's `inverse`, of which only the lower triangle is written."""
    size = len(factor)
    for line in range(size):
        for column in range(line + 1):
            known = 1.0 if column == line else 0.0
            for middle in range(column, line):
                known -= factor[line, middle] * inverse[middle, column]
            inverse[line, column] = known / factor[line, line]
    for line in range(size):
        for column in range(line + 1):
            total = 0.0
            for later in range(line, size):
                total += inverse[later, line] * inverse[later, column]
            precision[line, column] = precision[column, line] = total


@subroutine
def invert(matrix: Floats, size: int) -> float:
    """The leading block of a positive definite matrix, in place. Returns the log of its determinant."""
    log_determinant = 0.0
    for pivot in range(size):
        log_determinant += math.log(matrix[pivot, pivot])
        scale, matrix[pivot, pivot] = 1.0 / matrix[pivot, pivot], 1.0
        for column in range(size):
            matrix[pivot, column] *= scale
        for line in range(size):
            if line != pivot:
                multiple, matrix[line, pivot] = matrix[line, pivot], 0.0
                for column in range(size):
                    matrix[line, column] -= multiple * matrix[pivot, column]
    return log_determinant


@subroutine
def multiply(left: Floats, right: Floats, out: Floats) -> None:
    for line in range(len(out)):
        fill(out[line], 0.0)
        for middle in range(len(out)):
            for column in range(len(out)):
                out[line, column] += left[line, middle] * right[middle, column]
