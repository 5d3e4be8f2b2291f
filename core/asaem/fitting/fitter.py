"""Runs the compiled EM on one structure."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from asaem.arrays import Floats, Ints
from asaem.data.training import TrainingSet
from asaem.fitting.degeneracy import COLLAPSED, flaw_of
from asaem.fitting.kernel_rows import tiled_states
from asaem.fitting.parameter_layout import ParameterLayout, ParameterLayouts
from asaem.fitting.parameters import Fit, Parameters
from asaem.fitting.prior import OPENING_COUNT
from asaem.fitting.setup import setup_of
from asaem.fitting.smoothness import Smoothness, choose_smoothness
from asaem.fitting.structure import Structure
from asaem.halting import Halted
from asaem.kernels import em
from asaem.kernels.callbacks import step_address
from asaem.kernels.chain.fresh_starts import fresh_start_step, has_fresh_starts
from asaem.kernels.covariance import coupled_step
from asaem.kernels.workspace import ESTIMATED, Observations, Response, Workspace, new_workspace
from asaem.parts import DISPERSION, EMISSION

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

Outcome = tuple[int, int, float, float]  # as `run_em` returns it


class Effort(NamedTuple):
    max_iterations: int
    tolerance: float
    accelerate: bool = True
    target: float = -math.inf  # give up once this log-likelihood is out of reach
    patience: float = 10.0


TO_CONVERGENCE = Effort(max_iterations=3000, tolerance=1e-8)
_ONE_STEP, _GRADIENT_ONLY = Effort(0, 0.0), Effort(-1, 0.0)


class EStep(NamedTuple):
    """One E-step. `work` is shared, and holds only until the fitter's next call."""

    log_likelihood: float
    gradient: Floats  # of the objective
    work: Workspace


class Fitter:
    """Holds working memory, so each thread of execution needs its own."""

    def __init__(self, training: TrainingSet, halt: Ints | None = None) -> None:
        self.training = training
        setup = setup_of(training)
        self.space, self.scalings = setup.space, setup.scalings
        self.has_prior = training.spec.prior == "weak"
        self.halt = np.zeros(1, dtype=np.int64) if halt is None else halt
        self._constants, self._rows = setup.constants, setup.rows
        self.layouts = ParameterLayouts(self.space, setup.patterns, self._rows.designs)
        self._estimates_initial = self.space.chain.opening == ESTIMATED
        self._observations: dict[tuple[int, ...], Observations] = {}
        self._workspaces: dict[tuple[int, int], Workspace] = {}

    def fit(self, structure: Structure, start: Parameters, effort: Effort, known: Ints | None = None) -> Fit:
        """`known` stands in for the training rows' known states."""
        layout, n_states = self.layouts.of(structure), structure.n_states
        vector = layout.vector(start)
        initial = start.initial.copy() if self._estimates_initial else np.full(n_states, 1 / n_states)
        data = self._data(structure) if known is None else self._data(structure)._replace(known=tiled_states(known))
        if structure.used & self.space.curves:
            outcome, spared = self._with_smoothness(data, structure, layout, effort, vector, initial)
        else:
            outcome, spared = self._maximise(data, structure, layout, effort, vector, initial), 0.0
        code, iterations, log_likelihood, objective = outcome
        finished = code in _FINISHED
        work = self._workspace(structure)
        flaw = flaw_of(self.space, structure, layout, work, self.has_prior) if finished else _STOPS[code]
        parameters = layout.parameters(vector, initial)
        return Fit(structure, parameters, log_likelihood, objective, _STOPS[code], iterations, flaw, spared=spared)

    def evaluate(
        self, structure: Structure, layout: ParameterLayout, vector: Floats, initial: Floats, *, with_gram: bool = True
    ) -> EStep:
        """It leaves its sums in the layout's parts."""
        scratch = em.new_scratch(len(vector), structure.n_states)
        effort = _ONE_STEP if with_gram else _GRADIENT_ONLY
        outcome = self._run(self._data(structure), structure, layout, scratch, effort, vector, initial)
        return EStep(outcome[2], scratch.gradient, self._workspace(structure))

    def smoothness(self, structure: Structure, vector: Floats, initial: Floats) -> Smoothness | None:
        """What these parameters suggest for the structure's curves. None if they have no finite likelihood."""
        layout = self.layouts.of(structure)
        step = self.evaluate(structure, layout, vector, initial)
        if not (math.isfinite(step.log_likelihood) and np.abs(step.gradient).max() < 1e100):
            return None
        return choose_smoothness(self.layouts.penalties(structure), layout, vector, step.gradient)

    def release_memory(self) -> None:
        self._workspaces.clear()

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
        return self._run(
            data, structure, layout, em.new_scratch(len(vector), structure.n_states), effort, vector, initial
        )

    def _run(
        self,
        data: Observations,
        structure: Structure,
        layout: ParameterLayout,
        scratch: em.Scratch,
        effort: Effort,
        vector: Floats,
        initial: Floats,
    ) -> Outcome:
        if self.halt[0]:
            raise Halted
        constant, work = self._constants[structure.family], self._workspace(structure)
        control = em.Control(
            effort.max_iterations,
            float(effort.tolerance),
            em.MEMORY if effort.accelerate else 0,
            effort.target - constant,
            float(effort.patience),
            0.4 * self.space.size(structure).least_rows,  # a thin state may yet recover; one this thin does not
            OPENING_COUNT if self.has_prior and self._estimates_initial else 0.0,
            self.halt,
        )
        arrays = data, layout.parts, layout.systems, work, scratch
        control = em.with_passes(control, (*arrays, vector, initial))
        code, iterations, log_likelihood, objective = em.run_em(*arrays, control, vector, initial)
        if code == em.HALTED:
            raise Halted
        return code, iterations, log_likelihood + constant, objective + constant

    def _data(self, structure: Structure) -> Observations:
        index, widened = structure.family, structure.terms[DISPERSION]
        key = index, *(widened & mask != 0 for mask in self.space.of_response)
        if key not in self._observations:
            scalings, chain = self.scalings[index], self.space.chain
            rows, own_rows, known, steps, repeats, _ = self._rows
            self._observations[key] = data = Observations(
                rows, own_rows, known, steps, np.array(self._responses(index, key[1:])),
                np.array([one.unit for one in scalings]), np.array([one.least_width for one in scalings]),
                np.concatenate([one.shape_maps for one in scalings]), 0, 0, chain.opening, chain.has_forbidden,
                repeats,
            )  # fmt: skip
            self._observations[key] = data._replace(
                coupled=self._address(coupled_step, structure) if self.space.forms[index].coupled else 0,
                fresh_starts=self._address(fresh_start_step, structure) if has_fresh_starts(data) else 0,
            )
        return self._observations[key]

    def _address(self, step: Callable[..., None], structure: Structure) -> int:
        return step_address(step, self._data(structure), self.layouts.of(structure).parts, self._workspace(structure))

    def _responses(self, index: int, widened: Sequence[int]) -> list[Response]:
        form, responses, n_shapes = self.space.forms[index], [], 0
        for place, (family, varies) in enumerate(zip(form.families, map(bool, widened), strict=True)):
            predictors, is_coupled = form.owned[EMISSION][place], place in form.coupled
            response = Response(
                log_density=0 if is_coupled else family.log_density_address(varies),
                derivatives=0 if is_coupled else family.derivatives_address(varies),
                conversion=self.scalings[index][place].conversion,
                zeros=family.extra_zeros,
                varies=varies,
                is_coupled=is_coupled,
                predictor=predictors.start,
                n_predictors=predictors.stop - predictors.start,
                shape=n_shapes,
                n_shapes=len(family.shapes),
                width=form.owned[DISPERSION][place].start if family.width else -1,
                other=form.others[place].start,
            )
            responses.append(response)
            n_shapes += response.n_shapes
        return responses

    def _workspace(self, structure: Structure) -> Workspace:
        key = n_states, _ = structure[:2]
        if key not in self._workspaces:
            # The chain's arrays grow with the rows, so they serve every form.
            shared = next((other.chain for (count, _), other in self._workspaces.items() if count == n_states), None)
            self._workspaces[key] = new_workspace(self._data(structure), self.space.chain.allowed(n_states), shared)
        return self._workspaces[key]
