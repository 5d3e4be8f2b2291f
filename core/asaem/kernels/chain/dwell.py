"""The hazard of a stay: the chance that it ends, given how long it has lasted.

A stay lasts `min_dwell` rows, and then a negative binomial number more. Their mean is the odds of staying, so a size
of 1 is the Markov chain. The last age stands for all later ones, with a constant hazard.
"""

import math

from asaem.arrays import Floats
from asaem.kernels.compiler import subroutine
from asaem.kernels.elementary import at_least, exp, log1p

LEAST_HAZARD = 1e-100


@subroutine
def set_hazards(odds: Floats, size: float, min_dwell: int, hazards: Floats) -> None:
    """Into (ages, rows), for as many rows as there are `odds`. The ages below the minimum must be zero already.

    With f the mass and S the tail, 1 / hazard is S / f, which follows from the next age's without any subtraction.
    """
    last, horizon = hazards[-1], len(hazards) - min_dwell + 1
    for row in range(len(odds)):
        last[row] = 1.0 / (1.0 + odds[row] / size)
    for row in range(len(odds) if size != 1.0 else 0):  # close to the tail's own mean hazard
        last[row] = at_least(last[row] * exp((1.0 - size) * log1p(odds[row] / (size * horizon))), LEAST_HAZARD)
    for extra in range(horizon - 2, -1, -1):
        own, later, growth = hazards[min_dwell - 1 + extra], hazards[min_dwell + extra], (extra + size) / (extra + 1)
        for row in range(len(odds)):
            scaled = later[row] * (odds[row] + size)
            own[row] = at_least(scaled / (scaled + growth * odds[row]), LEAST_HAZARD)


@subroutine
def hazard_scores(
    odds: Floats, size: float, min_dwell: int, hazards: Floats, slopes: Floats, carried: Floats, by_odds: Floats
) -> float:
    """From the `slopes` by each log hazard, which it clears: those by each row's log odds, and by the log size."""
    horizon, by_size = len(hazards) - min_dwell + 1, 0.0
    for row in range(len(odds)):
        carried[0, row], carried[1, row], by_odds[row] = 0.0, 0.0, 0.0
    for extra in range(horizon - 1):
        own, slope, share = hazards[min_dwell - 1 + extra], slopes[min_dwell - 1 + extra], size / (extra + size)
        passed, weighted = carried[0], carried[1]
        for row in range(len(odds)):
            passed[row], slope[row] = (passed[row] + slope[row]) * (1.0 - own[row]), 0.0
            by_odds[row] += passed[row]
            weighted[row] += share * passed[row]
    for row in range(len(odds)):
        last, slopes[-1, row] = carried[0, row] + slopes[-1, row], 0.0
        ending, beyond = size / (odds[row] + size), odds[row] / (size * horizon)
        tail = 1.0 - ending + (size - 1.0) * beyond / (1.0 + beyond)
        by_odds[row] = -ending * by_odds[row] - last * tail
        if horizon > 1:
            by_size -= by_odds[row] + carried[1, row] + last * size * math.log1p(beyond)
    return by_size
