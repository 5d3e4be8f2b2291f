"""Linear predictors and weighted cross-products over one tile."""

from asaem.arrays import Floats, Ints
from asaem.kernels import simd
from asaem.kernels.compiler import inlined, subroutine
from asaem.kernels.layout import TILE, Part
from asaem.kernels.simd import LANES, load, multiply_add


@subroutine
def add_linear_predictor(design: Floats, columns: Ints, coefficients: Floats, unit: float, out: Floats) -> None:
    """Add the tile's columns times their coefficients to `out`, two columns a pass."""
    count = len(coefficients)
    for index in range(0, count, 2):
        following = min(index + 1, count - 1)
        first, second = design[columns[index]], design[columns[following]]
        first_slope = unit * coefficients[index]
        second_slope = unit * coefficients[following] if following > index else 0.0
        for row in range(TILE):
            out[row] = multiply_add(second_slope, second[row], multiply_add(first_slope, first[row], out[row]))


@inlined
def dot(left: Floats, right: Floats) -> float:
    even, odd = simd.zeros(), simd.zeros()
    for row in range(0, TILE, 2 * LANES):
        even = multiply_add(load(left, row), load(right, row), even)
        odd = multiply_add(load(left, row + LANES), load(right, row + LANES), odd)
    return float(simd.total(even) + simd.total(odd))


@subroutine
def _add_products(left: Floats, right: Floats, weights: Floats, out: Floats) -> None:
    """out[k] += sum(left * right * weights[k]). Three weights share each product of the two columns."""
    count = len(weights)
    for index in range(0, count, 3):
        first, second = weights[index], weights[min(index + 1, count - 1)]
        third = weights[min(index + 2, count - 1)]
        first_sum, second_sum, third_sum = simd.zeros(), simd.zeros(), simd.zeros()
        for row in range(0, TILE, LANES):
            product = simd.multiply(load(left, row), load(right, row))
            first_sum = multiply_add(product, load(first, row), first_sum)
            second_sum = multiply_add(product, load(second, row), second_sum)
            third_sum = multiply_add(product, load(third, row), third_sum)
        out[index] += simd.total(first_sum)
        if index + 1 < count:
            out[index + 1] += simd.total(second_sum)
        if index + 2 < count:
            out[index + 2] += simd.total(third_sum)


@subroutine
def accumulate(part: Part, tile: int, with_gram: bool) -> None:
    """Add this tile's scores, and its Gram matrices for all states at once, to the part's sums."""
    design = part.design[tile]
    for index in range(len(part.columns)):
        column = design[part.columns[index]]
        for predictor in range(len(part.scores)):
            part.score_sums[index, predictor] += dot(column, part.scores[predictor])
        if with_gram:
            own = min(index, part.n_active)
            for other in range(own):
                _add_products(column, design[part.columns[other]], part.weights, part.gram[index, other])
            _add_products(column, column, part.weights, part.gram[index, own])


@subroutine
def fill(values: Floats, value: float) -> None:
    for index in range(len(values)):
        values[index] = value


@subroutine
def copy(source: Floats, target: Floats) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@subroutine
def clear(values: Floats) -> None:
    """Zero a matrix."""
    for row in range(len(values)):
        fill(values[row], 0.0)
