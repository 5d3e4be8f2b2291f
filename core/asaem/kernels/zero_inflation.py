"""Zeros beyond a family's own: a response is zero with some chance, and otherwise follows the family."""

import math

from asaem.arrays import Floats
from asaem.kernels.compiler import subroutine
from asaem.kernels.elementary import logistic, softplus
from asaem.kernels.workspace import TILE

# A count can be zero either way. A positive family never is, so its zeros are a hurdle.
NONE, EXTRA, HURDLE = range(3)


@subroutine
def add_zeros(kind: int, chance: float, responses: Floats, log_densities: Floats) -> None:
    """Turn the family's log densities into the mixture's. What a count's leaves out is nothing at zero."""
    log_chance, log_rest = math.log(chance), math.log1p(-chance)
    for row in range(TILE):
        through_family = log_rest + log_densities[row]
        at_zero = log_chance + (softplus(through_family - log_chance) if kind == EXTRA else 0.0)
        log_densities[row] = at_zero if responses[row] == 0.0 else through_family


@subroutine
def split_zeros(
    kind: int, chance: float, responses: Floats, log_densities: Floats, share: Floats, scores: Floats, weights: Floats
) -> None:
    """Cut each row's `share` down to what the family explains, and write the derivatives by the chance's logit."""
    log_odds = math.log1p(-chance) - math.log(chance)
    for row in range(TILE):
        at_zero = logistic(log_densities[row] + log_odds) if kind == EXTRA else 0.0
        explained = at_zero if responses[row] == 0.0 and share[row] > 0.0 else 1.0
        scores[row] = share[row] * (1.0 - explained - chance)
        weights[row] = share[row] * chance * (1.0 - chance)
        share[row] *= explained
