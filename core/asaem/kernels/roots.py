"""Chandrupatla's bracketing root finder, one step for many roots at once; the caller evaluates the function."""

from asaem.arrays import Floats
from asaem.kernels.compiler import kernel

# Each root's state: the newest point, the other end of the bracket, each with its value, and the precision wanted.
NEWEST, NEWEST_VALUE, OPPOSITE, OPPOSITE_VALUE, PRECISION = range(5)


@kernel
def narrow_brackets(states: Floats, points: Floats, values: Floats) -> int:
    """Take in the function's `values` at `points`, and move the points on. Returns how many are unsettled."""
    unsettled = 0
    for index in range(len(points)):
        state, point, value = states[index], points[index], values[index]
        if (value > 0.0) == (state[NEWEST_VALUE] > 0.0):
            dropped, dropped_value = state[NEWEST], state[NEWEST_VALUE]
        else:
            dropped, dropped_value = state[OPPOSITE], state[OPPOSITE_VALUE]
            state[OPPOSITE], state[OPPOSITE_VALUE] = state[NEWEST], state[NEWEST_VALUE]
        state[NEWEST], state[NEWEST_VALUE] = point, value
        opposite, opposite_value = state[OPPOSITE], state[OPPOSITE_VALUE]
        least_share = (state[PRECISION] + 4e-16 * abs(point)) / abs(opposite - point)
        if not (abs(value) > 1e-11 and least_share < 0.5):
            continue
        unsettled += 1
        place = (point - opposite) / (dropped - opposite)
        height = (value - opposite_value) / (dropped_value - opposite_value)
        share = 0.5
        if height * height < place and (1.0 - height) ** 2 < 1.0 - place:  # inverse quadratic interpolation is safe
            share = value / (opposite_value - value) * dropped_value / (opposite_value - dropped_value)
            reach = (dropped - point) / (opposite - point)
            share += reach * value / (dropped_value - value) * opposite_value / (dropped_value - opposite_value)
        points[index] = point + min(max(share, least_share), 1.0 - least_share) * (opposite - point)
    return unsettled
