"""The stretches of a series whose values sum highest."""

import math

from asaem.arrays import Bools, Floats
from asaem.kernels.compiler import kernel


@kernel
def best_stretches(gains: Floats, breaks: Bools, cost: float, begins: Bools, ends: Bools) -> None:
    """Mark the stretches that maximise their total gain less a `cost` for each. None goes on into a break."""
    outside, inside = 0.0, -math.inf
    for row in range(len(gains)):
        # Until the pass back, `ends` says whether the row before is best taken as inside.
        ends[row] = inside > outside
        outside = max(outside, inside)
        begins[row] = breaks[row] or not inside > outside - cost
        inside = (outside - cost if begins[row] else inside) + gains[row]
    is_inside = is_last = inside > outside
    for row in range(len(gains) - 1, -1, -1):
        was_inside, goes_back = ends[row], is_inside and not begins[row]
        begins[row], ends[row] = is_inside and begins[row], is_last
        is_inside, is_last = goes_back or was_inside, was_inside and not goes_back
