"""Maximises the bound of a model with random effects, over its parameters and its groups' normals together.

It is the accelerated EM of kernels/em.py, with the same reasons to stop, on a vector that also holds the groups.
"""

import math
from collections import deque

import numpy as np

from asaem.arrays import Floats
from asaem.fitting.group_bound import GroupBound, Metric, Value
from asaem.kernels import em
from asaem.kernels.workspace import ESTIMATED, Observations
from asaem.parts import DISPERSION

_MOST_HALVINGS, _METRIC_EVERY, _FAR_GAIN, _LONGEST_MOVE = 8, 6, 20.0, 3.0

RecentSteps = deque[
    tuple[Floats, Floats, float]
]  # steps, the falls in the gradient over them, and their inner products


@np.errstate(all="ignore")
def ascend(
    bound: GroupBound, data: Observations, control: em.Control, whole: Floats, initial: Floats, *, holds_vector: bool
) -> tuple[em.Outcome, Value]:
    """Improves `whole` and `initial` in place; with `holds_vector`, only the groups. The Gram matrices are left set."""
    value = bound.value(whole, initial)
    if not math.isfinite(value.objective):
        return (em.NOT_FINITE, 0, value.log_likelihood, value.objective), value
    memory: RecentSteps = deque(maxlen=control.memory)
    code, iteration, gain, stretch, next_initial = em.ITERATION_LIMIT, 0, math.inf, 1.0, initial.copy()
    while iteration < control.max_iterations:
        if gain > _FAR_GAIN or iteration % _METRIC_EVERY == 0 or not control.memory:
            metric = bound.metric(whole, initial, value.gradient)
        direction = _direction(bound, metric, memory, value.gradient, holds_vector)
        if (slope := float(direction @ value.gradient)) < 2 * control.tolerance and gain < control.tolerance:
            code = em.CONVERGED
            break
        if data.opening == ESTIMATED and not holds_vector:
            em.update_initial(value.openings, control.opening_count, next_initial)
        by_vector, by_means, _ = bound.views(direction)
        length = min(
            em.longest_step(bound.layout.systems, whole, by_vector, stretch), _LONGEST_MOVE / np.abs(by_means).max()
        )
        for _ in range(_MOST_HALVINGS):
            trial = bound.value(whole + length * direction, next_initial)
            if trial.objective >= value.objective or length * slope < control.tolerance:
                break
            length *= 0.3
        if not trial.objective >= value.objective:
            code = em.CONVERGED if slope < max(1e-6, 2 * control.tolerance) else em.STALLED
            break
        step = length * direction
        fall = value.gradient - trial.gradient
        earlier_gain = gain
        gain = trial.objective - value.objective
        if (curvature := float(step @ fall)) > 1e-3 * abs(step @ trial.gradient):
            memory.append((step, fall, curvature))
        else:
            memory.clear()
        stretch = min(2 * length, 16.0) if control.memory and gain > 0.8 * length * slope else 1.0
        whole[:], initial[:], value, iteration = whole + step, next_initial, trial, iteration + 1
        is_hopeless = value.log_likelihood + control.patience * max(gain, 0.3 * earlier_gain) < control.target
        if not holds_vector and (failure := _failure(bound, data, control, iteration) or em.HOPELESS * is_hopeless):
            return (failure, iteration, value.log_likelihood, value.objective), value
    vector, means, _ = bound.views(whole)
    bound.at(vector, initial, means, with_gram=True)
    # At the means alone, a width would seem to shrink.
    bound.layout.parts[DISPERSION].score_sums[:] = value.width_scores
    return (code, iteration, value.log_likelihood, value.objective), value


def _direction(bound: GroupBound, metric: Metric, memory: RecentSteps, gradient: Floats, holds_vector: bool) -> Floats:
    shares = []
    for step, fall, curvature in reversed(memory):
        shares.append(step @ gradient / curvature)
        gradient = gradient - shares[-1] * fall
    direction = bound.solve(metric, gradient, holds_vector=holds_vector)
    for (step, fall, curvature), share in zip(memory, reversed(shares), strict=True):
        direction += (share - fall @ direction / curvature) * step
    return direction


def _failure(bound: GroupBound, data: Observations, control: em.Control, iteration: int) -> int:
    work = bound.work
    if iteration > 1 and work.occupancy.min() < control.least_occupancy:
        return em.EMPTY_STATE
    has_collapsed = em.has_collapsed(data, bound.layout.parts[DISPERSION].coefficients, work.joint)
    return em.COLLAPSED * bool(has_collapsed or work.narrowest.min() < 0)
