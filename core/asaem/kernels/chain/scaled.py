"""The recursions of fitting on scaled probabilities, over one tile.

Two and three states have loops of their own, which keep their values in registers.

They cannot underflow. Every move has a probability of at least e**-100 and each row's largest density is 1,
so a row shrinks the total by a bounded factor, and the total is restored long before it nears the least double.
"""

import math

from asaem.arrays import Floats
from asaem.kernels.compiler import inlined, subroutine
from asaem.kernels.elementary import at_least, exp
from asaem.kernels.regression import dot, fill
from asaem.kernels.simd import LANES, multiply_add, prefetch
from asaem.kernels.workspace import N_FIELDS, TILE

LEAST_LOG_DENSITY = -200.0
RESCALE_BELOW = 1e-50

Upcoming = tuple[Floats, Floats, Floats]  # the next tile's moves, filtered probabilities and rows


@inlined
def _fetch_ahead(upcoming: Upcoming, row: int, n_states: int) -> None:
    """A recursion mostly waits on its own results, which leaves time to bring the next tile in from memory."""
    moves, filtered, rows = upcoming
    for line in range(0, n_states * n_states, LANES):
        prefetch(moves, row * n_states * n_states + line)
    prefetch(filtered, row * n_states)
    prefetch(rows, row * N_FIELDS)


@subroutine
def filter_tile_scaled(moves: Floats, densities: Floats, filtered: Floats, upcoming: Upcoming) -> float:
    """Fill `filtered[:, 1:]` from `filtered[:, 0]`, and return the log of all that was divided out."""
    n_states = len(densities)
    if n_states == 2:
        return _filter_two(moves, densities, filtered, upcoming)
    if n_states == 3:
        return _filter_three(moves, densities, filtered, upcoming)
    return filter_any(moves, densities, filtered, upcoming)


@subroutine
def filter_any(moves: Floats, densities: Floats, filtered: Floats, upcoming: Upcoming) -> float:
    n_states, log_scale = len(densities), 0.0
    for row in range(TILE):
        _fetch_ahead(upcoming, row, n_states)
        mass = 0.0
        for target in range(n_states):
            inflow = 0.0
            for source in range(n_states):
                inflow = multiply_add(filtered[source, row], moves[source * n_states + target, row], inflow)
            filtered[target, row + 1] = inflow * densities[target, row]
            mass += inflow * densities[target, row]
        if mass < RESCALE_BELOW:
            log_scale += math.log(mass)
            for target in range(n_states):
                filtered[target, row + 1] /= mass
    return log_scale


@subroutine
def _filter_two(moves: Floats, densities: Floats, filtered: Floats, upcoming: Upcoming) -> float:
    first, second = filtered[0, 0], filtered[1, 0]
    log_scale = 0.0
    for row in range(TILE):
        _fetch_ahead(upcoming, row, 2)
        first, second = (
            multiply_add(first, moves[0, row], second * moves[2, row]) * densities[0, row],
            multiply_add(first, moves[1, row], second * moves[3, row]) * densities[1, row],
        )
        mass = first + second
        if mass < RESCALE_BELOW:
            log_scale += math.log(mass)
            first, second = first / mass, second / mass
        filtered[0, row + 1], filtered[1, row + 1] = first, second
    return log_scale


@subroutine
def _filter_three(moves: Floats, densities: Floats, filtered: Floats, upcoming: Upcoming) -> float:
    first, second, third = filtered[0, 0], filtered[1, 0], filtered[2, 0]
    log_scale = 0.0
    for row in range(TILE):
        _fetch_ahead(upcoming, row, 3)
        to_first = multiply_add(third, moves[6, row], multiply_add(second, moves[3, row], first * moves[0, row]))
        to_second = multiply_add(third, moves[7, row], multiply_add(second, moves[4, row], first * moves[1, row]))
        to_third = multiply_add(third, moves[8, row], multiply_add(second, moves[5, row], first * moves[2, row]))
        first = to_first * densities[0, row]
        second = to_second * densities[1, row]
        third = to_third * densities[2, row]
        mass = first + second + third
        if mass < RESCALE_BELOW:
            log_scale += math.log(mass)
            first, second, third = first / mass, second / mass, third / mass
        filtered[0, row + 1], filtered[1, row + 1], filtered[2, row + 1] = first, second, third
    return log_scale


@subroutine
def smooth_tile_scaled(reverse: Floats, carry: Floats, smoothed: Floats, upcoming: Upcoming) -> None:
    """Run the chain backwards. `carry` enters as the tile's last row, and leaves as the row before its first."""
    n_states = len(carry)
    if n_states == 2:
        _smooth_two(reverse, carry, smoothed, upcoming)
    elif n_states == 3:
        _smooth_three(reverse, carry, smoothed, upcoming)
    else:
        smooth_any(reverse, carry, smoothed, upcoming)


@subroutine
def smooth_any(reverse: Floats, carry: Floats, smoothed: Floats, upcoming: Upcoming) -> None:
    n_states = len(carry)
    for row in range(TILE - 1, -1, -1):
        _fetch_ahead(upcoming, row, n_states)
        for state in range(n_states):
            smoothed[state, row] = carry[state]
        for source in range(n_states):
            mass = 0.0
            for target in range(n_states):
                mass = multiply_add(reverse[source * n_states + target, row], smoothed[target, row], mass)
            carry[source] = mass


@subroutine
def _smooth_two(reverse: Floats, carry: Floats, smoothed: Floats, upcoming: Upcoming) -> None:
    first, second = carry[0], carry[1]
    for row in range(TILE - 1, -1, -1):
        _fetch_ahead(upcoming, row, 2)
        smoothed[0, row], smoothed[1, row] = first, second
        first, second = (
            multiply_add(first, reverse[0, row], second * reverse[1, row]),
            multiply_add(first, reverse[2, row], second * reverse[3, row]),
        )
    carry[0], carry[1] = first, second


@subroutine
def _smooth_three(reverse: Floats, carry: Floats, smoothed: Floats, upcoming: Upcoming) -> None:
    first, second, third = carry[0], carry[1], carry[2]
    for row in range(TILE - 1, -1, -1):
        _fetch_ahead(upcoming, row, 3)
        smoothed[0, row], smoothed[1, row], smoothed[2, row] = first, second, third
        first, second, third = (
            multiply_add(third, reverse[2, row], multiply_add(second, reverse[1, row], first * reverse[0, row])),
            multiply_add(third, reverse[5, row], multiply_add(second, reverse[4, row], first * reverse[3, row])),
            multiply_add(third, reverse[8, row], multiply_add(second, reverse[7, row], first * reverse[6, row])),
        )
    carry[0], carry[1], carry[2] = first, second, third


@subroutine
def reverse_moves(moves: Floats, filtered: Floats, inflow: Floats, reverse: Floats) -> None:
    n_states = len(filtered)
    for target in range(n_states):
        fill(inflow, 0.0)
        for source in range(n_states):
            before, move = filtered[source], moves[source * n_states + target]
            for row in range(TILE):
                inflow[row] = multiply_add(before[row], move[row], inflow[row])
        for row in range(TILE):
            inflow[row] = 1.0 / inflow[row]
        for source in range(n_states):
            before, move = filtered[source], moves[source * n_states + target]
            out = reverse[source * n_states + target]
            for row in range(TILE):
                out[row] = before[row] * inflow[row] * move[row]


@subroutine
def scale_densities(counts: Floats, densities: Floats, peak: Floats) -> float:
    """Turn log densities into densities relative to each row's largest; return the sum of those logs."""
    fill(peak, -math.inf)
    for state in range(len(densities)):
        values = densities[state]
        for row in range(TILE):
            peak[row] = at_least(values[row], peak[row])
    if len(densities) > 1:
        for state in range(len(densities)):
            values = densities[state]
            for row in range(TILE):
                values[row] = exp(at_least(values[row] - peak[row], LEAST_LOG_DENSITY))
    return dot(peak, counts)
