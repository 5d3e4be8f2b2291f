"""EM whose M-step is one Newton step, optionally accelerated, and never allowed to lower its objective.

The objective is the log-likelihood plus the log prior. The E-step gives its exact gradient, and the M-step's
matrix is positive definite, so every direction points uphill; a step that overshoots is shortened. With
`memory`, earlier steps correct the direction for the information that the hidden states withhold: L-BFGS with
the M-step as its metric.
"""

import math
from typing import NamedTuple

import numpy as np

from asaem.arrays import Floats, Ints
from asaem.kernels.backward import backward
from asaem.kernels.compiler import kernel, subroutine
from asaem.kernels.forward import forward, shapes_start
from asaem.kernels.layout import Observations, Part, Workspace
from asaem.kernels.newton import factorise, gather_gradient, inner, prior_pull, solve
from asaem.kernels.regression import copy

CONVERGED, ITERATION_LIMIT, STALLED, HOPELESS, EMPTY_STATE, COLLAPSED, NOT_FINITE, HALTED = range(8)

MEMORY = 12
_MOST_HALVINGS = 12
_LONGEST_SHAPE_STEP = 1.5
_GRAM_EVERY = 3


class Control(NamedTuple):
    max_iterations: int
    tolerance: float  # converged once the last gain and the next one expected are both below this
    memory: int  # earlier steps remembered, up to MEMORY; 0 is plain EM
    target: float  # give up on a log-likelihood that `patience` more gains like the last would not reach
    patience: float
    least_occupancy: float
    least_shapes: Floats  # a shape below its bound has collapsed
    shape_precisions: Floats
    opening_count: float  # the prior's pseudo-count for each state in the initial distribution
    halt: Ints  # another thread sets its one element to stop the fit


class Scratch(NamedTuple):
    gradient: Floats
    pull: Floats
    direction: Floats
    trial: Floats
    steps: Floats  # (MEMORY, parameters)
    changes: Floats  # (MEMORY, parameters): the fall in the gradient over each step
    curvatures: Floats
    shares: Floats
    trial_initial: Floats


def new_scratch(n_parameters: int, n_states: int) -> Scratch:
    vectors = np.zeros((4 + 2 * MEMORY, n_parameters))
    history = vectors[4:]
    return Scratch(
        vectors[0], vectors[1], vectors[2], vectors[3], history[:MEMORY], history[MEMORY:],
        np.zeros(MEMORY), np.zeros(MEMORY), np.zeros(n_states),
    )  # fmt: skip


@kernel
def run_em(
    data: Observations,
    emission: Part,
    transition: Part,
    work: Workspace,
    scratch: Scratch,
    control: Control,
    vector: Floats,
    initial: Floats,
) -> tuple[int, int, float, float]:
    """Improve `vector` and `initial` in place. Returns (why it stopped, iterations, log-likelihood, objective).

    With no iterations allowed this is one E-step, which leaves the gradient and the Gram matrices.
    """
    log_likelihood = forward(data, emission, transition, work, vector, initial)
    objective = log_likelihood + _log_prior(emission, transition, control, vector, initial, scratch.pull)
    if not math.isfinite(objective):
        return NOT_FINITE, 0, log_likelihood, objective
    iteration, remembered, since_gram = 0, 0, _GRAM_EVERY
    gain, stretch = math.inf, 1.0
    while True:
        with_gram = since_gram >= _GRAM_EVERY or remembered == 0 or gain > 5.0
        since_gram = 1 if with_gram else since_gram + 1
        backward(data, emission, transition, work, vector, with_gram)
        remembered = _update_gradient(emission, transition, work, scratch, control, iteration, remembered)
        if iteration > 1 and _least(work.occupancy) < control.least_occupancy:
            return EMPTY_STATE, iteration, log_likelihood, objective
        if iteration >= control.max_iterations:
            return ITERATION_LIMIT, iteration, log_likelihood, objective
        if with_gram:
            factorise(emission, vector, scratch.gradient)
            factorise(transition, vector, scratch.gradient)
        slope = _direction(emission, transition, work, scratch, control, remembered)
        if gain < control.tolerance and slope < 2.0 * control.tolerance:
            return CONVERGED, iteration, log_likelihood, objective
        _update_initial(work.openings, control.opening_count, scratch.trial_initial)

        length = _longest_step(emission, transition, vector, scratch.direction, stretch)
        reached, trial_likelihood = -math.inf, -math.inf
        for _ in range(_MOST_HALVINGS):
            for index in range(len(vector)):
                scratch.trial[index] = vector[index] + length * scratch.direction[index]
            trial_likelihood = forward(data, emission, transition, work, scratch.trial, scratch.trial_initial)
            reached = trial_likelihood + _log_prior(
                emission, transition, control, scratch.trial, scratch.trial_initial, scratch.pull
            )
            if reached >= objective or length * slope < control.tolerance:
                break
            length *= 0.3
        if not objective <= reached < math.inf:
            return CONVERGED if slope < 1e-6 else STALLED, iteration, log_likelihood, objective

        iteration += 1
        earlier_gain, gain = gain, reached - objective
        # A step that gained almost all that its slope promised met no curvature, so the next goes further.
        stretch = min(2.0 * length, 16.0) if control.memory > 0 and gain > 0.8 * length * slope else 1.0
        step = scratch.steps[remembered % MEMORY]
        for index in range(len(vector)):
            step[index] = scratch.trial[index] - vector[index]
        copy(scratch.trial, vector)
        copy(scratch.trial_initial, initial)
        log_likelihood, objective = trial_likelihood, reached
        if _has_collapsed(emission, transition, control, vector):
            return COLLAPSED, iteration, log_likelihood, objective
        if log_likelihood + control.patience * max(gain, 0.3 * earlier_gain) < control.target:
            return HOPELESS, iteration, log_likelihood, objective
        if control.halt[0] != 0:
            return HALTED, iteration, log_likelihood, objective


@subroutine
def _least(values: Floats) -> float:
    least = math.inf
    for index in range(len(values)):
        least = min(least, values[index])
    return least


@subroutine
def _log_prior(
    emission: Part, transition: Part, control: Control, vector: Floats, initial: Floats, pull: Floats
) -> float:
    """Up to its constant. Leaves the negative of its gradient in `pull`."""
    prior_pull(emission, vector, pull)
    prior_pull(transition, vector, pull)
    start = shapes_start(emission)
    for index in range(start, transition.start):
        pull[index] = control.shape_precisions[(index - start) % len(control.shape_precisions)] * vector[index]
    log_prior = -0.5 * inner(vector, pull)
    if control.opening_count > 0.0:
        for state in range(len(initial)):
            log_prior += control.opening_count * math.log(initial[state])
    return log_prior


@subroutine
def _update_gradient(
    emission: Part,
    transition: Part,
    work: Workspace,
    scratch: Scratch,
    control: Control,
    iteration: int,
    remembered: int,
) -> int:
    """Gather the gradient, and remember the last step if it met curvature. Returns the count remembered."""
    gradient, slot = scratch.gradient, remembered % MEMORY
    change = scratch.changes[slot]
    copy(gradient, change)
    gather_gradient(emission, scratch.pull, gradient)
    gather_gradient(transition, scratch.pull, gradient)
    index = shapes_start(emission)
    for state in range(len(work.shape_scores)):
        for shape in range(work.shape_scores.shape[1]):
            gradient[index] = work.shape_scores[state, shape] - scratch.pull[index]
            index += 1
    if iteration == 0 or control.memory == 0:
        return 0
    for index in range(len(gradient)):
        change[index] -= gradient[index]
    scratch.curvatures[slot] = inner(scratch.steps[slot], change)
    return remembered + 1 if scratch.curvatures[slot] > 1e-3 * abs(inner(scratch.steps[slot], gradient)) else 0


@subroutine
def _direction(
    emission: Part, transition: Part, work: Workspace, scratch: Scratch, control: Control, remembered: int
) -> float:
    """The M-step's direction, corrected by the remembered steps. Returns the objective's slope along it."""
    direction = scratch.direction
    copy(scratch.gradient, direction)
    oldest = max(remembered - control.memory, 0)
    for count in range(remembered - 1, oldest - 1, -1):
        slot = count % MEMORY
        scratch.shares[slot] = inner(scratch.steps[slot], direction) / scratch.curvatures[slot]
        _add_multiple(-scratch.shares[slot], scratch.changes[slot], direction)
    solve(emission, direction)
    solve(transition, direction)
    index = shapes_start(emission)
    for state in range(len(work.shape_scores)):
        for shape in range(work.shape_scores.shape[1]):
            damping = 0.25 * abs(scratch.gradient[index]) + 1e-11
            direction[index] /= max(work.shape_information[state, shape], damping) + control.shape_precisions[shape]
            index += 1
    for count in range(oldest, remembered):
        slot = count % MEMORY
        share = scratch.shares[slot] - inner(scratch.changes[slot], direction) / scratch.curvatures[slot]
        _add_multiple(share, scratch.steps[slot], direction)
    return inner(scratch.gradient, direction)


@subroutine
def _add_multiple(multiple: float, values: Floats, out: Floats) -> None:
    for index in range(len(out)):
        out[index] += multiple * values[index]


@subroutine
def _update_initial(openings: Floats, opening_count: float, initial: Floats) -> None:
    """The exact M-step for the initial distribution."""
    mass = 0.0
    for state in range(len(initial)):
        mass += openings[state] + opening_count
    for state in range(len(initial)):
        initial[state] = (openings[state] + opening_count) / mass


@subroutine
def _longest_step(emission: Part, transition: Part, vector: Floats, direction: Floats, length: float) -> float:
    """Shorten a step that would take any one parameter far from where its curvature was measured."""
    start = shapes_start(emission)
    for index in range(len(vector)):
        is_shape = start <= index < transition.start
        limit = _LONGEST_SHAPE_STEP if is_shape else 8.0 + abs(vector[index])
        if length * abs(direction[index]) > limit:
            length = limit / abs(direction[index])
    return length


@subroutine
def _has_collapsed(emission: Part, transition: Part, control: Control, vector: Floats) -> bool:
    start = shapes_start(emission)
    for index in range(start, transition.start):
        if vector[index] < control.least_shapes[(index - start) % len(control.least_shapes)]:
            return True
    return False
