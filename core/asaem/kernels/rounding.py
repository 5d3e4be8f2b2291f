"""The probability of the interval around a rounded value, and its derivatives, for any continuous family.

The family's own density is integrated along the axis of its default link. There the nodes lie at
centre + scale * sinh(t), which resolves a narrow peak and a long tail alike, and t is cut into panels of eight
Gauss-Legendre nodes. Most intervals need one panel. A tile of nodes then goes through the family's vectorised loop.

These functions read each row's step where a family of counts reads its trials.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from asaem.arrays import Floats
from asaem.kernels.callbacks import LogWidth
from asaem.kernels.compiler import allocating, inlined, subroutine
from asaem.kernels.elementary import exp, log, logistic
from asaem.kernels.simd import at
from asaem.kernels.workspace import N_FIELDS, RESPONSE, TILE, TRIALS

LINE, LOG, LOGIT, CIRCLE = range(4)
_N_NODES, _PANEL, _MOST_PANELS, _LEAST_PLACE = 8, 0.7, 64, -700.0
_NODES, _NODE_WEIGHTS = (values / 2 for values in np.polynomial.legendre.leggauss(_N_NODES))
_MOST_SCORES = 4

# The lines of a tile's intervals. A row with the same interval and parameters as an earlier one names it as its TWIN.
_CENTRE, _SCALE, _START, _LENGTH, _N_PANELS, _SIGN, _TWIN, _PEAK, _MASS = range(9)
# The lines of a tile of nodes.
_OWNER, _LOG_WEIGHT, _LOG_WIDTH, _LOG_DENSITY, _LOCATION = range(5)


class Integrand(NamedTuple):
    axis: int
    intercept: float  # of what the family's log density leaves out, along the axis
    slope: float
    power: float  # of its width
    n_scores: int


@inlined
def _value_at(axis: int, place: float) -> float:
    return exp(place) if axis == LOG else logistic(place) if axis == LOGIT else place


@inlined
def _place_of(axis: int, value: float) -> float:
    if axis in (LINE, CIRCLE):
        return value
    return _LEAST_PLACE if value < 1e-300 else math.log(value if axis == LOG else value / max(1.0 - value, 1e-16))


@subroutine
def _set_intervals(form: Integrand, rows: Floats, locations: Floats, log_width: LogWidth, intervals: Floats) -> None:
    axis, last_zero = form.axis, 0
    for row in range(TILE):
        value, location, half, sign = rows[RESPONSE, row], locations[row], 0.5 * rows[TRIALS, row], 1.0
        twin = last_zero if value == 0.0 else max(row - 1, 0)
        is_same = value == rows[RESPONSE, twin] and location == locations[twin] and half == 0.5 * rows[TRIALS, twin]
        is_same = is_same and twin < row and at(log_width, row) == at(log_width, twin)
        last_zero = row if value == 0.0 else last_zero
        intervals[_TWIN, row] = intervals[_TWIN, twin] if is_same else row
        intervals[_N_PANELS, row], intervals[_PEAK, row], intervals[_MASS, row] = 0.0, -math.inf, 0.0
        if is_same:
            continue
        if axis == LOGIT and value > 0.5:  # near 1 a double is too coarse, so the mirror image is taken
            value, location, sign = 1.0 - value, -location, -1.0
        if axis == CIRCLE:
            location -= math.tau * np.rint((location - value) / math.tau)
        low, high = _place_of(axis, value - half), _place_of(axis, value + half)
        centre, spread = min(max(location, low), high), exp(at(log_width, row) / form.power - form.slope * location)
        spread = spread if axis == LINE else min(spread, 1.0)
        scale = spread / max(abs(location - centre) / spread, 1.0)
        start = math.asinh((low - centre) / scale)
        length = math.asinh((high - centre) / scale) - start
        if length > 0.0:
            count = math.ceil(min(length / _PANEL, _MOST_PANELS))
            intervals[_CENTRE, row], intervals[_SCALE, row], intervals[_SIGN, row] = centre, scale, sign
            intervals[_START, row], intervals[_LENGTH, row], intervals[_N_PANELS, row] = start, length / count, count


@subroutine
def _next_nodes(
    form: Integrand, intervals: Floats, locations: Floats, log_width: LogWidth, row: int, nodes: Floats, values: Floats
) -> tuple[int, int]:
    """Takes panels off the `intervals`, from this row on. Returns the row to go on from, and the number of nodes."""
    count = 0
    while count < TILE and row < TILE:
        if not intervals[_N_PANELS, row]:
            row += 1
            continue
        intervals[_N_PANELS, row] -= 1
        length, scale = intervals[_LENGTH, row], intervals[_SCALE, row]
        middle = intervals[_START, row] + length * (intervals[_N_PANELS, row] + 0.5)
        for index in range(_N_NODES):
            node, offset = count + index, middle + length * _NODES[index]
            rise = exp(offset)
            sinh = 0.5 * (rise - 1.0 / rise) if abs(offset) > 1e-3 else offset * (1.0 + offset * offset / 6.0)
            values[node] = intervals[_CENTRE, row] + scale * sinh
            nodes[_LOG_WEIGHT, node] = _NODE_WEIGHTS[index] * length * scale * (rise - sinh)
            nodes[_OWNER, node], nodes[_LOG_WIDTH, node] = row, at(log_width, row)
            nodes[_LOCATION, node] = intervals[_SIGN, row] * locations[row]
        count += _N_NODES
    for node in range(count):
        nodes[_LOG_WEIGHT, node] = log(nodes[_LOG_WEIGHT, node]) + form.intercept + form.slope * values[node]
        values[node] = _value_at(form.axis, values[node])
    return row, count


@subroutine
def _add_nodes(nodes: Floats, count: int, terms: Floats, intervals: Floats, sums: Floats) -> None:
    """Adds to each row's mass, and to its `sums` of the nodes' `terms`. Both are relative to its peak."""
    shares = nodes[_LOG_DENSITY]
    for first in range(0, count, _N_NODES):
        row = int(nodes[_OWNER, first])
        peak = intervals[_PEAK, row]
        for node in range(first, first + _N_NODES):
            shares[node] += nodes[_LOG_WEIGHT, node]
            peak = max(peak, shares[node])
        kept, intervals[_PEAK, row] = exp(intervals[_PEAK, row] - peak), peak
        intervals[_MASS, row] *= kept
        for node in range(first, first + _N_NODES):
            shares[node] = exp(shares[node] - peak) if shares[node] > peak - 100.0 else 0.0
            intervals[_MASS, row] += shares[node]
        for line in range(len(sums)):
            total = kept * sums[line, row]
            for node in range(first, first + _N_NODES):
                total += shares[node] * terms[line, node] if shares[node] else 0.0
            sums[line, row] = total


def interval_callbacks(
    log_density: Callable[..., None], derivatives: Callable[..., None], form: Integrand, width_varies: bool
) -> tuple[Callable[..., None], Callable[..., None]]:
    """From a family's two functions, those of its rounded values."""
    log_density, derivatives = subroutine(log_density), subroutine(derivatives)

    def integrate(
        rows: Floats, predictors: Floats, log_width: LogWidth, shapes: Floats, out: Floats, weights: Floats, n: int
    ) -> None:
        """With `n` of zero, `out` takes the log probabilities. Otherwise it takes that many scores."""
        intervals, nodes, node_rows = np.empty((9, TILE)), np.zeros((5, TILE)), np.ones((N_FIELDS, TILE))
        terms, sums = np.empty((3 * _MOST_SCORES, TILE)), np.zeros((3 * n, TILE))  # scores, their squares, weights
        _set_intervals(form, rows, predictors[0], log_width, intervals)
        row, locations, widths = 0, nodes[_LOCATION:], nodes[_LOG_WIDTH]
        while row < TILE:
            row, count = _next_nodes(form, intervals, predictors[0], log_width, row, nodes, node_rows[RESPONSE])
            if width_varies:
                log_density(node_rows, locations, widths, shapes, nodes[_LOG_DENSITY])
            else:
                log_density(node_rows, locations, at(log_width, 0), shapes, nodes[_LOG_DENSITY])
            if n and width_varies:
                derivatives(node_rows, locations, widths, shapes, terms, terms[2 * n :])
            elif n:
                derivatives(node_rows, locations, at(log_width, 0), shapes, terms, terms[2 * n :])
            for line in range(n):
                for node in range(count):
                    terms[n + line, node] = terms[line, node] ** 2
            _add_nodes(nodes, count, terms, intervals, sums)
        _write_results(intervals, sums, out, weights)

    integral = allocating(integrate)

    def rounded_log_density(rows: Floats, predictors: Floats, log_width: LogWidth, shapes: Floats, out: Floats) -> None:
        integral(rows, predictors, log_width, shapes, out[None], out[None], 0)

    def rounded_derivatives(
        rows: Floats, predictors: Floats, log_width: LogWidth, shapes: Floats, scores: Floats, weights: Floats
    ) -> None:
        integral(rows, predictors, log_width, shapes, scores, weights, form.n_scores)

    for function in (integrate, rounded_log_density, rounded_derivatives):  # the name is that of its files in the cache
        function.__qualname__ = f"{log_density.__qualname__}.{function.__name__}.{width_varies}"
    return rounded_log_density, rounded_derivatives


@subroutine
def _write_results(intervals: Floats, sums: Floats, out: Floats, weights: Floats) -> None:
    n_scores = len(sums) // 3
    for row in range(TILE):
        twin = int(intervals[_TWIN, row])
        mass = intervals[_MASS, twin]
        if not n_scores:
            out[0, row] = intervals[_PEAK, twin] + math.log(mass) if mass > 0.0 else math.nan
        for line in range(n_scores):
            score, weight = sums[line, twin] / mass, sums[2 * n_scores + line, twin] / mass
            withheld = sums[n_scores + line, twin] / mass - score * score  # the information that rounding loses
            out[line, row] = score * (intervals[_SIGN, twin] if line == 0 else 1.0)
            weights[line, row] = max(weight - withheld, 0.1 * weight)


def rounded_draw(draw: Callable[..., None]) -> Any:
    draw = subroutine(draw)

    def rounded(generator: np.random.Generator, locations: Floats, shapes: Floats, steps: Floats, out: Floats) -> None:
        draw(generator, locations, shapes, steps, out)
        for path in range(len(out)):
            out[path] = np.rint(out[path] / steps[path]) / (1.0 / steps[path]) + 0.0  # 3 / 5 is 0.6; 3 * 0.2 is not

    rounded.__qualname__ = f"{draw.__qualname__}.rounded"
    return rounded
