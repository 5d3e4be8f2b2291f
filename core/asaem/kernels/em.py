"""EM whose M-step is one Newton step, optionally accelerated, and never allowed to lower its objective.

The objective is the log-likelihood plus the log prior. The E-step gives its exact gradient, and the M-step's
matrix is positive definite, so every direction points uphill; a step that overshoots is shortened. With
`memory`, earlier steps correct the direction for the information that the hidden states withhold: L-BFGS with
the M-step as its metric.
"""

import math
from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any, NamedTuple

import numba
import numpy as np

from asaem.arrays import Floats, Ints
from asaem.kernels.callbacks import call_backward, call_forward, pass_signatures
from asaem.kernels.compile_locks import in_any_order
from asaem.kernels.compiler import callback_address, entry_point, kernel, subroutine
from asaem.kernels.covariance import LEAST_UNEXPLAINED, unexplained
from asaem.kernels.emissions import response_at
from asaem.kernels.newton import assemble, expand, factorise, gather_gradient, inner, prior_pull, solve
from asaem.kernels.regression import copy, has_terms
from asaem.kernels.workspace import ESTIMATED, Joint, Observations, Parts, Systems, Workspace
from asaem.parts import DISPERSION

CONVERGED, ITERATION_LIMIT, STALLED, HOPELESS, EMPTY_STATE, COLLAPSED, NOT_FINITE, HALTED = range(8)

MEMORY = 12
_MOST_HALVINGS = 12
_LONGEST_SHAPE_STEP = 1.5
_GRAM_EVERY, _FAR_GAIN = 6, 20.0  # the Gram matrices only shape the step, so they serve until it has gone far
_DISPERSION = int(DISPERSION)

Outcome = tuple[int, int, float, float]  # why EM stopped, its iterations, the log-likelihood and the objective
_compiled: dict[ModuleType, tuple[Callable[..., Outcome], tuple[int, ...]]] = {}


class Control(NamedTuple):
    max_iterations: int
    tolerance: float  # converged once the last gain and the next one expected are both below this
    memory: int  # earlier steps remembered, up to MEMORY; 0 is plain EM
    target: float  # give up on a log-likelihood that `patience` more gains like the last would not reach
    patience: float
    least_occupancy: float
    opening_count: float  # the prior's pseudo-count for each state in the initial distribution
    halt: Ints  # another thread sets its one element to stop the fit
    passes: tuple[int, ...] = (0, 0)  # the addresses of `forward` and `backward`, which `run` fills in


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


def run(e_step: ModuleType, arrays: tuple[Any, ...], control: Control, vector: Floats, initial: Floats) -> Outcome:
    """`run_em` with the two passes of that module. The first call compiles all three for the types of the `arrays`.

    Those must never change: working them out on each call would cost as much as a small fit.
    """
    if e_step not in _compiled:
        kinds = tuple(map(numba.typeof, (*arrays, control, vector, initial)))
        pairs = zip((e_step.forward, e_step.backward), pass_signatures(kinds[0], kinds[1], kinds[3]), strict=True)
        passes = [partial(callback_address, *pair) for pair in pairs]
        *addresses, loop = in_any_order([*passes, partial(entry_point, run_em, kinds)])
        _compiled[e_step] = loop, tuple(addresses)
    loop, own = _compiled[e_step]
    return loop(*arrays, control._replace(passes=own), vector, initial)


@kernel
def run_em(
    data: Observations,
    parts: Parts,
    systems: Systems,
    work: Workspace,
    scratch: Scratch,
    control: Control,
    vector: Floats,
    initial: Floats,
) -> Outcome:
    """Improve `vector` and `initial` in place.

    `vector` holds each part's free parameters in turn, and the parts are left with the coefficients that follow.
    With no iterations allowed this is one E-step, which leaves the gradient and the Gram matrices; with minus one, the
    gradient alone.
    """
    log_prior = _place(parts, systems, control.opening_count, vector, initial, scratch.pull)
    log_likelihood = call_forward(control.passes[0], data, parts, work, initial)
    objective = log_likelihood + log_prior
    if not math.isfinite(objective):
        return NOT_FINITE, 0, log_likelihood, objective
    iteration, remembered, since_gram = 0, 0, _GRAM_EVERY
    gain, stretch = math.inf, 1.0
    copy(initial, scratch.trial_initial)
    while True:
        lifetime = 1 if control.memory == 0 or gain > _FAR_GAIN else _GRAM_EVERY if remembered else _GRAM_EVERY // 2
        with_gram = since_gram >= lifetime and control.max_iterations >= 0
        since_gram = 1 if with_gram else since_gram + 1
        call_backward(control.passes[1], data, parts, work, with_gram)
        copy(scratch.gradient, scratch.changes[remembered % MEMORY])
        _prepare_step(parts, systems, scratch, vector, with_gram, iteration < control.max_iterations)
        remembered = _remember(scratch, remembered) if iteration > 0 and control.memory > 0 else 0
        if iteration > 1 and _least(work.occupancy) < control.least_occupancy:
            return EMPTY_STATE, iteration, log_likelihood, objective
        if iteration > 0 and _least(work.narrowest) < 0.0:
            return COLLAPSED, iteration, log_likelihood, objective
        if iteration >= control.max_iterations:
            return ITERATION_LIMIT, iteration, log_likelihood, objective
        slope = _direction(systems, scratch, control.memory, remembered)
        if gain < control.tolerance and slope < 2.0 * control.tolerance:
            return CONVERGED, iteration, log_likelihood, objective
        if data.opening == ESTIMATED:
            update_initial(work.openings, control.opening_count, scratch.trial_initial)

        length = longest_step(systems, vector, scratch.direction, stretch)
        reached, trial_likelihood = -math.inf, -math.inf
        for _ in range(_MOST_HALVINGS):
            for index in range(len(vector)):
                scratch.trial[index] = vector[index] + length * scratch.direction[index]
            log_prior = _place(
                parts, systems, control.opening_count, scratch.trial, scratch.trial_initial, scratch.pull
            )
            trial_likelihood = call_forward(control.passes[0], data, parts, work, scratch.trial_initial)
            reached = trial_likelihood + log_prior
            if reached >= objective or length * slope < control.tolerance:
                break
            length *= 0.3
        if not objective <= reached < math.inf:
            _place(parts, systems, control.opening_count, vector, initial, scratch.pull)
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
        if has_collapsed(data, parts[_DISPERSION].coefficients, work.joint):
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
def _place(
    parts: Parts, systems: Systems, opening_count: float, vector: Floats, initial: Floats, pull: Floats
) -> float:
    """Set the parts' coefficients. Returns the log prior up to its constant, and leaves its descent in `pull`."""
    start, log_prior = 0, 0.0
    for index in range(len(systems)):
        system = systems[index]
        expand(system, vector[start:], parts[index].coefficients)
        log_prior += prior_pull(system, vector[start:], pull[start:])
        start += len(system.firsts)
    if opening_count > 0.0:
        for state in range(len(initial)):
            log_prior += opening_count * math.log(initial[state])
    return log_prior


@subroutine
def _prepare_step(
    parts: Parts, systems: Systems, scratch: Scratch, vector: Floats, with_gram: bool, goes_on: bool
) -> None:
    """Gather the gradient and, if EM `goes_on`, factor the matrices that the E-step has renewed."""
    start = 0
    for index in range(len(systems)):
        part, system, gradient = parts[index], systems[index], scratch.gradient[start:]
        n_blocks, n_predictors, _ = part.coefficients.shape
        has_correlations = len(part.scores) < n_blocks * n_predictors
        is_lone_shape = system.is_shape and not (has_terms(part) or has_correlations)
        gather_gradient(system, part.score_sums, n_predictors, scratch.pull[start:], gradient)
        if goes_on and (with_gram or is_lone_shape):
            assemble(system, part)
            factorise(system, is_lone_shape, vector[start:], gradient)
        start += len(system.firsts)


@subroutine
def _remember(scratch: Scratch, remembered: int) -> int:
    """Keep the last step if it met curvature; its slot holds the gradient before it. Returns the count kept."""
    gradient, slot = scratch.gradient, remembered % MEMORY
    change = scratch.changes[slot]
    for index in range(len(gradient)):
        change[index] -= gradient[index]
    scratch.curvatures[slot] = inner(scratch.steps[slot], change)
    return remembered + 1 if scratch.curvatures[slot] > 1e-3 * abs(inner(scratch.steps[slot], gradient)) else 0


@subroutine
def _direction(systems: Systems, scratch: Scratch, memory: int, remembered: int) -> float:
    """The M-step's direction, corrected by the remembered steps. Returns the objective's slope along it."""
    direction, start = scratch.direction, 0
    copy(scratch.gradient, direction)
    oldest = max(remembered - memory, 0)
    for count in range(remembered - 1, oldest - 1, -1):
        slot = count % MEMORY
        scratch.shares[slot] = inner(scratch.steps[slot], direction) / scratch.curvatures[slot]
        _add_multiple(-scratch.shares[slot], scratch.changes[slot], direction)
    for index in range(len(systems)):
        system = systems[index]
        solve(system, direction[start:])
        start += len(system.firsts)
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
def update_initial(openings: Floats, opening_count: float, initial: Floats) -> None:
    """The exact M-step for the initial distribution."""
    mass = 0.0
    for state in range(len(initial)):
        mass += openings[state] + opening_count
    for state in range(len(initial)):
        initial[state] = (openings[state] + opening_count) / mass


@subroutine
def longest_step(systems: Systems, vector: Floats, direction: Floats, length: float) -> float:
    """Shorten a step that would take any one parameter far from where its curvature was measured."""
    start = 0
    for part in range(len(systems)):
        system = systems[part]
        for index in range(start, start + len(system.firsts)):
            limit = _LONGEST_SHAPE_STEP if system.is_shape else 8.0 + abs(vector[index])
            if length * abs(direction[index]) > limit:
                length = limit / abs(direction[index])
        start += len(system.firsts)
    return length


@subroutine
def has_collapsed(data: Observations, dispersion: Floats, joint: Joint) -> bool:
    """For a covariance, and for widths with no terms. The others are watched row by row, in the backward pass."""
    member = 0
    for index in range(len(data.responses)):
        own = response_at(data, index)
        for state in range(len(dispersion) if own.width >= 0 else 0):
            left = unexplained(joint, state, member) if own.is_coupled else 1.0
            width = math.inf if own.varies else dispersion[state, own.width, 0] + math.log(left)
            if left < LEAST_UNEXPLAINED or width < data.least_widths[index]:
                return True
        member += own.is_coupled
    return False
