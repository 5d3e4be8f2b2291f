"""Runs the compiled EM on one structure."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from asaem.arrays import Floats, Ints
from asaem.data.training import TrainingSet
from asaem.fitting.degeneracy import COLLAPSED, flaw_of
from asaem.fitting.group_ascent import ascend
from asaem.fitting.group_bound import GroupBound, Metric
from asaem.fitting.kernel_inputs import KernelInputs
from asaem.fitting.kernel_rows import tiled_states
from asaem.fitting.parameter_layout import ParameterLayout, ParameterLayouts
from asaem.fitting.parameters import Fit, Parameters
from asaem.fitting.prior import OPENING_COUNT
from asaem.fitting.setup import setup_of
from asaem.fitting.smoothness import Smoothness, choose_smoothness
from asaem.fitting.structure import Structure
from asaem.halting import Halted
from asaem.kernels import e_step, em, inner_e_step
from asaem.kernels.em import Outcome
from asaem.kernels.inner_work import InnerWork
from asaem.kernels.workspace import ESTIMATED, Observations, Workspace

_STOPS = {
    em.CONVERGED: "converged",
    em.ITERATION_LIMIT: "iteration limit",
    em.STALLED: "no step improves the objective",
    em.HOPELESS: "hopeless",
    em.EMPTY_STATE: "empty state",
    em.COLLAPSED: COLLAPSED,
    em.NOT_FINITE: "no finite likelihood",
    em.HALTED: "halted",
}
STALLED, HOPELESS = _STOPS[em.STALLED], _STOPS[em.HOPELESS]
_FINISHED = em.CONVERGED, em.ITERATION_LIMIT, em.STALLED
_MOST_SMOOTHINGS = 12


class Effort(NamedTuple):
    max_iterations: int
    tolerance: float
    accelerate: bool = True
    target: float = -math.inf  # give up once this log-likelihood is out of reach
    patience: float = 10.0


TO_CONVERGENCE = Effort(max_iterations=3000, tolerance=1e-8)
_ONE_STEP, _GRADIENT_ONLY = Effort(0, 0.0), Effort(-1, 0.0)
_ROUGHLY, _EXACTLY = Effort(10, 0.1), Effort(100, 1e-10)  # for the groups alone


class EStep(NamedTuple):
    """One E-step. `work` is shared, and holds only until the fitter's next call."""

    log_likelihood: float
    gradient: Floats  # of the objective
    work: Workspace
    openings: Floats  # the expected first rows in each state


class Fitter:
    """Holds working memory, so each thread of execution needs its own."""

    def __init__(self, training: TrainingSet, halt: Ints | None = None) -> None:
        self.training = training
        setup = setup_of(training)
        self.space, self.scalings = setup.space, setup.scalings
        self.has_prior = training.spec.prior == "weak"
        self.halt = np.zeros(1, dtype=np.int64) if halt is None else halt
        self._constants, self.inner_inputs = setup.constants, setup.inner_inputs
        self.layouts = ParameterLayouts(self.space, setup.patterns, setup.rows.designs)
        self._estimates_initial = self.space.chain.opening == ESTIMATED
        self._inputs = KernelInputs(training, self.layouts)

    def fit(self, structure: Structure, start: Parameters, effort: Effort, known: Ints | None = None) -> Fit:
        """`known` stands in for the training rows' known states."""
        layout, n_states = self.layouts.of(structure), structure.n_states
        vector = layout.vector(start)
        initial = start.initial.copy() if self._estimates_initial else np.full(n_states, 1 / n_states)
        data = self._inputs.observations(structure)
        data = data if known is None else data._replace(known=tiled_states(known))
        if structure.used & self.space.curves:
            outcome, spared = self._with_smoothness(data, structure, layout, effort, vector, initial)
        else:
            outcome, spared = self._maximise(data, structure, layout, effort, vector, initial), 0.0
        code, iterations, log_likelihood, objective = outcome
        finished = code in _FINISHED
        work = self._inputs.workspace(structure)
        flaw = flaw_of(self.space, structure, layout, work, self.has_prior) if finished else _STOPS[code]
        parameters = layout.parameters(vector, initial)
        return Fit(structure, parameters, log_likelihood, objective, _STOPS[code], iterations, flaw, spared=spared)

    def evaluate(
        self, structure: Structure, layout: ParameterLayout, vector: Floats, initial: Floats, *, with_gram: bool = True
    ) -> EStep:
        """It leaves its sums in the layout's parts. Random effects are first fitted to these parameters."""
        if bound := self._bound(structure, layout):
            return self._with_groups_fitted(structure, bound, bound.first_point(vector, initial), initial, _ROUGHLY)
        work = self._inputs.workspace(structure)
        log_likelihood, _, gradient = self._step(
            self._inputs.observations(structure), structure, layout, work, vector, initial, with_gram
        )
        return EStep(log_likelihood, gradient, work, work.openings)

    def nearby(self, structure: Structure, vector: Floats, initial: Floats) -> Callable[[Floats, Floats], EStep]:
        """`evaluate` without Gram matrices, for parameters close to these, and exact enough to take differences of."""
        layout = self.layouts.of(structure)
        if (bound := self._bound(structure, layout)) is None:
            return partial(self.evaluate, structure, layout, with_gram=False)
        self._with_groups_fitted(structure, bound, centre := bound.first_point(vector, initial), initial, _EXACTLY)
        return lambda at, chances: self._with_groups_fitted(
            structure, bound, np.append(at, centre[len(at) :]), chances, _EXACTLY
        )

    def group_effects(self, structure: Structure, parameters: Parameters) -> Floats:
        """Each group's expected ones, as (groups, blocks, states)."""
        bound, whole = self._fitted_groups(structure, parameters)
        return bound.effects(whole)

    def group_metric(self, structure: Structure, parameters: Parameters) -> Metric:
        bound, whole = self._fitted_groups(structure, parameters)
        return bound.metric(whole, parameters.initial, np.zeros(len(whole)))

    def smoothness(self, structure: Structure, vector: Floats, initial: Floats) -> Smoothness | None:
        """What these parameters suggest for the structure's curves. None if they have no finite likelihood."""
        layout = self.layouts.of(structure)
        step = self.evaluate(structure, layout, vector, initial)
        if not (math.isfinite(step.log_likelihood) and np.abs(step.gradient).max() < 1e100):
            return None
        return choose_smoothness(self.layouts.penalties(structure), layout, vector, step.gradient)

    def release_memory(self) -> None:
        self._inputs.release_memory()

    def _with_smoothness(
        self,
        data: Observations,
        structure: Structure,
        layout: ParameterLayout,
        effort: Effort,
        vector: Floats,
        initial: Floats,
    ) -> tuple[Outcome, float]:
        """Chooses the smoothness and maximises in turn, until the effective number of parameters settles."""
        outcome, spared, n_iterations = (em.NOT_FINITE, 0, -math.inf, -math.inf), 0.0, 0
        for turn in range(_MOST_SMOOTHINGS):
            chosen = self.smoothness(structure, vector, initial)
            if chosen is None or (turn and abs(chosen.spared - spared) < max(3 * effort.tolerance, 2e-3)):
                break
            outcome, spared = self._maximise(data, structure, chosen.layout, effort, vector, initial), chosen.spared
            n_iterations += outcome[1]
            if outcome[0] not in _FINISHED or n_iterations >= effort.max_iterations:
                break
        return (outcome[0], n_iterations, *outcome[2:]), spared

    def _maximise(
        self,
        data: Observations,
        structure: Structure,
        layout: ParameterLayout,
        effort: Effort,
        vector: Floats,
        initial: Floats,
    ) -> Outcome:
        if (bound := self._bound(structure, layout, data)) is None:
            return self._run(data, structure, layout, self._inputs.workspace(structure), effort, vector, initial)[0]
        whole = bound.first_point(vector, initial)
        outcome, _ = ascend(bound, data, self._control(structure, effort), whole, initial, holds_vector=False)
        vector[:] = whole[: len(vector)]
        return outcome

    def _bound(
        self, structure: Structure, layout: ParameterLayout, data: Observations | None = None
    ) -> GroupBound | None:
        """None without random effects."""
        form = self.space.forms[structure.family]
        if not (form.dynamics.random_effects and form.effect_blocks(structure.n_states)):
            return None
        step = partial(self._step, data or self._inputs.observations(structure), structure, layout)
        return GroupBound(form, structure.n_states, layout, self._inputs.workspace(structure), step)

    def _fitted_groups(self, structure: Structure, parameters: Parameters) -> tuple[GroupBound, Floats]:
        bound = self._bound(structure, layout := self.layouts.of(structure))
        assert bound is not None
        whole = bound.first_point(layout.vector(parameters), parameters.initial)
        self._with_groups_fitted(structure, bound, whole, parameters.initial, Effort(100, 1e-6))
        return bound, whole

    def _with_groups_fitted(
        self, structure: Structure, bound: GroupBound, whole: Floats, initial: Floats, effort: Effort
    ) -> EStep:
        _, value = ascend(
            bound,
            self._inputs.observations(structure),
            self._control(structure, effort),
            whole,
            initial,
            holds_vector=True,
        )
        return EStep(value.log_likelihood, bound.views(value.gradient).vector, bound.work, value.openings)

    def _step(
        self,
        data: Observations,
        structure: Structure,
        layout: ParameterLayout,
        work: Workspace,
        vector: Floats,
        initial: Floats,
        with_gram: bool,
    ) -> tuple[float, float, Floats]:
        outcome, gradient = self._run(
            data, structure, layout, work, _ONE_STEP if with_gram else _GRADIENT_ONLY, vector, initial
        )
        return *outcome[2:], gradient

    def _control(self, structure: Structure, effort: Effort, constant: float = 0.0) -> em.Control:
        return em.Control(
            effort.max_iterations,
            float(effort.tolerance),
            em.MEMORY if effort.accelerate else 0,
            effort.target - constant,
            float(effort.patience),
            0.4 * self.space.size(structure).least_rows,  # a thin state may yet recover; one this thin does not
            OPENING_COUNT if self.has_prior and self._estimates_initial else 0.0,
            self.halt,
        )

    def _run(
        self,
        data: Observations,
        structure: Structure,
        layout: ParameterLayout,
        work: Workspace,
        effort: Effort,
        vector: Floats,
        initial: Floats,
    ) -> tuple[Outcome, Floats]:
        """Also returns the last gradient."""
        if self.halt[0]:
            raise Halted
        constant, scratch = self._constants[structure.family], em.new_scratch(len(vector), structure.n_states)
        passes = inner_e_step if isinstance(work.chain, InnerWork) else e_step
        arrays = (data, layout.parts, layout.systems, work, scratch)
        code, iterations, log_likelihood, objective = em.run(
            passes, arrays, self._control(structure, effort, constant), vector, initial
        )
        if code == em.HALTED:
            raise Halted
        return (code, iterations, log_likelihood + constant, objective + constant), scratch.gradient
