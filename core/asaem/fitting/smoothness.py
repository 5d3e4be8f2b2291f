"""Chooses how smooth each curve is, by its marginal likelihood under a normal approximation.

The states are taken as known for that. It overstates what the data say of a curve, and so what it is charged.
"""

from typing import NamedTuple

import numpy as np

from asaem.arrays import Floats
from asaem.fitting.parameter_layout import ParameterLayout
from asaem.fitting.tie_patterns import Penalty
from asaem.parts import Part

# Of a penalty's weight, against the information. A greater one would drown the objective in its rounding.
_LEAST_LOG_WEIGHT, _MOST_LOG_WEIGHT = -14.0, 13.0
_MOST_STEPS, _PRECISION = 40, 1e-3


class Smoothness(NamedTuple):
    layout: ParameterLayout  # with the penalties in its prior
    precision: Floats  # of the penalties alone, over all free parameters
    spared: float  # the parameters that they take back, less one for each weight that was chosen


def choose_smoothness(
    penalties: dict[Part, list[Penalty]], layout: ParameterLayout, vector: Floats, gradient: Floats
) -> Smoothness:
    """After an E-step at `vector`, whose `gradient` leaves the penalties out."""
    systems, precision, spared = list(layout.systems), np.zeros((len(vector),) * 2), 0.0
    for part, own in penalties.items():
        if not own:
            continue
        span, information = layout.span(part), layout.information(part)
        information += np.diag(1e-9 * information.diagonal() + 1e-9)
        weights, taken = _weights(own, information, information @ vector[span] + gradient[span])
        added = np.tensordot(weights, [one.envelope for one in own], 1)
        systems[part] = systems[part]._replace(prior=systems[part].prior + added)
        precision[span, span], spared = layout.ties[part].matrix(added), spared + taken - len(own)
    return Smoothness(layout._replace(systems=tuple(systems)), precision, spared)


def _weights(penalties: list[Penalty], information: Floats, pull: Floats) -> tuple[Floats, float]:
    """Fellner and Schall's update, whose steps double while they keep their direction."""
    matrices, ranks = np.array([one.matrix for one in penalties]), np.array([one.rank for one in penalties])
    diagonals = matrices.diagonal(axis1=1, axis2=2)
    units = (diagonals > 0) @ information.diagonal() / diagonals.sum(axis=1)
    logs, last_steps, boosts = np.zeros((3, len(penalties)))
    for _ in range(_MOST_STEPS):
        weights = units * np.exp(logs)
        covariance = np.linalg.inv(information + np.tensordot(weights, matrices, 1))
        estimate, taken = covariance @ pull, weights * (matrices * covariance).sum(axis=(1, 2))
        free, roughness = np.maximum(ranks - taken, 1e-12), weights * np.maximum(matrices @ estimate @ estimate, 1e-300)
        steps = np.log(free) - np.log(roughness)
        boosts = np.where(steps * last_steps > 0, 2 * boosts, np.maximum(boosts / 4, 1.0))
        moved = (logs + (boosts * steps).clip(-3.0, 3.0)).clip(_LEAST_LOG_WEIGHT, _MOST_LOG_WEIGHT)
        if not (np.abs(moved - logs) * np.minimum(free, 1.0)).max() > _PRECISION:
            break
        logs, last_steps = moved, steps
    return weights, float(taken.sum())
