"""Linear predictors and weighted cross-products over one tile."""

from asaem.arrays import Floats, Ints
from asaem.kernels import simd
from asaem.kernels.compiler import inlined, subroutine
from asaem.kernels.simd import LANES, Lanes, load, multiply_add
from asaem.kernels.workspace import TILE, Regressions


@inlined
def has_terms(part: Regressions) -> bool:
    return bool(part.coefficients.shape[2] > 1)


@inlined
def pair_of(n_predictors: int, block: int, one: int, other: int) -> int:
    """Where the weight of two of a block's predictors stands."""
    larger = max(one, other)
    return (block * n_predictors * (n_predictors + 1) + larger * (larger + 1)) // 2 + min(one, other)


@inlined
def line_of(part: Regressions, block: int, one: int, other: int) -> int:
    """The same in any part, for two predictors that have a weight."""
    return int(block * (len(part.weights) // len(part.coefficients)) + part.lines[one, other])


@inlined
def score_line(part: Regressions, block: int, predictor: int) -> int:
    return block * (len(part.scores) // len(part.coefficients)) + predictor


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


@subroutine
def combine(multiples: Floats, lines: Floats, out: Floats) -> None:
    """The sum of the lines' multiples. Four vectors of it stay in registers."""
    for row in range(0, TILE, 4 * LANES):
        first, second, third, fourth = simd.zeros(), simd.zeros(), simd.zeros(), simd.zeros()
        for index in range(len(multiples)):
            multiple, line = simd.repeated(multiples[index]), lines[index]
            first = multiply_add(multiple, load(line, row), first)
            second = multiply_add(multiple, load(line, row + LANES), second)
            third = multiply_add(multiple, load(line, row + 2 * LANES), third)
            fourth = multiply_add(multiple, load(line, row + 3 * LANES), fourth)
        simd.store(out, row, first)
        simd.store(out, row + LANES, second)
        simd.store(out, row + 2 * LANES, third)
        simd.store(out, row + 3 * LANES, fourth)


@inlined
def dot(left: Floats, right: Floats) -> float:
    even, odd = simd.zeros(), simd.zeros()
    for row in range(0, TILE, 2 * LANES):
        even = multiply_add(load(left, row), load(right, row), even)
        odd = multiply_add(load(left, row + LANES), load(right, row + LANES), odd)
    return float(simd.total(simd.add(even, odd)))


@subroutine
def _add_products(left: Floats, right: Floats, weights: Floats, out: Floats) -> None:
    """out[k] += sum(left * right * weights[k]). Up to three weights share each product of the two columns.

    Fewer weights split the rows between more sums, since each sum waits on its own last step.
    """
    n_threes = len(weights) - len(weights) % 3
    for index in range(0, n_threes, 3):
        first, second, third = weights[index], weights[index + 1], weights[index + 2]
        first_sum, second_sum, third_sum = simd.zeros(), simd.zeros(), simd.zeros()
        for row in range(0, TILE, LANES):
            product = _product(left, right, row)
            first_sum = multiply_add(product, load(first, row), first_sum)
            second_sum = multiply_add(product, load(second, row), second_sum)
            third_sum = multiply_add(product, load(third, row), third_sum)
        out[index] += simd.total(first_sum)
        out[index + 1] += simd.total(second_sum)
        out[index + 2] += simd.total(third_sum)
    if len(weights) == n_threes + 1:
        first, first_sum, second_sum = weights[n_threes], simd.zeros(), simd.zeros()
        for row in range(0, TILE, 2 * LANES):
            first_sum = multiply_add(_product(left, right, row), load(first, row), first_sum)
            second_sum = multiply_add(_product(left, right, row + LANES), load(first, row + LANES), second_sum)
        out[n_threes] += simd.total(simd.add(first_sum, second_sum))
    elif len(weights) == n_threes + 2:
        first, second = weights[n_threes], weights[n_threes + 1]
        first_sum, second_sum, third_sum, fourth_sum = simd.zeros(), simd.zeros(), simd.zeros(), simd.zeros()
        for row in range(0, TILE, 2 * LANES):
            product, following = _product(left, right, row), _product(left, right, row + LANES)
            first_sum = multiply_add(product, load(first, row), first_sum)
            second_sum = multiply_add(product, load(second, row), second_sum)
            third_sum = multiply_add(following, load(first, row + LANES), third_sum)
            fourth_sum = multiply_add(following, load(second, row + LANES), fourth_sum)
        out[n_threes] += simd.total(simd.add(first_sum, third_sum))
        out[n_threes + 1] += simd.total(simd.add(second_sum, fourth_sum))


@subroutine
def _add_products_of_two(
    left: Floats, one: Floats, other: Floats, weights: Floats, out: Floats, other_out: Floats
) -> None:
    """The same with two columns on the right, which share the loads. The weights come in threes."""
    for index in range(0, len(weights), 3):
        first, second, third = simd.zeros(), simd.zeros(), simd.zeros()
        fourth, fifth, sixth = simd.zeros(), simd.zeros(), simd.zeros()
        for row in range(0, TILE, LANES):
            product, other_product = _product(left, one, row), _product(left, other, row)
            weight = load(weights[index], row)
            first, fourth = multiply_add(product, weight, first), multiply_add(other_product, weight, fourth)
            weight = load(weights[index + 1], row)
            second, fifth = multiply_add(product, weight, second), multiply_add(other_product, weight, fifth)
            weight = load(weights[index + 2], row)
            third, sixth = multiply_add(product, weight, third), multiply_add(other_product, weight, sixth)
        out[index] += simd.total(first)
        out[index + 1] += simd.total(second)
        out[index + 2] += simd.total(third)
        other_out[index] += simd.total(fourth)
        other_out[index + 1] += simd.total(fifth)
        other_out[index + 2] += simd.total(sixth)


@inlined
def _product(left: Floats, right: Floats, row: int) -> Lanes:
    return simd.multiply(load(left, row), load(right, row))


@subroutine
def accumulate(part: Regressions, tile: int, with_gram: bool) -> None:
    """Add this tile's scores, and its Gram matrices for all states at once, to the part's sums."""
    design, (n_blocks, n_predictors, _) = part.design[tile], part.coefficients.shape
    n_scored = len(part.scores) // n_blocks
    for index in range(len(part.columns) if len(part.scores) else 0):
        column = design[part.columns[index]]
        for block in range(n_blocks):
            for predictor in range(n_scored):
                scores = part.scores[block * n_scored + predictor]
                part.score_sums[index, block * n_predictors + predictor] += dot(column, scores)
        if with_gram:
            own = min(index, part.coefficients.shape[2])
            n_paired = 0 if len(part.weights) % 3 else own - own % 2
            for other in range(0, n_paired, 2):
                first, second, gram = design[part.columns[other]], design[part.columns[other + 1]], part.gram[index]
                _add_products_of_two(column, first, second, part.weights, gram[other], gram[other + 1])
            for other in range(n_paired, own):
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


@subroutine
def reset_sums(part: Regressions, with_gram: bool) -> None:
    clear(part.score_sums)
    if with_gram:
        for column in range(len(part.gram)):
            clear(part.gram[column])
