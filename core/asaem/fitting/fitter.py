"""Runs the compiled EM on one structure, and judges whether the result is degenerate."""

import math
from typing import NamedTuple

import numpy as np

from asaem.arrays import Floats, Ints
from asaem.data.training import TrainingSet
from asaem.fitting.layout import Layout, Layouts
from asaem.fitting.parameters import Fit, Parameters
from asaem.fitting.prior import OPENING_COUNT, USUAL_MEMORY
from asaem.fitting.scaling import scaling_for
from asaem.fitting.space import Space
from asaem.fitting.structure import Structure
from asaem.halting import Halted
from asaem.kernels import em
from asaem.kernels.layout import ESTIMATED, TILE, Observations, Workspace, new_workspace, tiled
from asaem.parts import DISPERSION

_STOPS = {
    em.CONVERGED: "converged",
    em.ITERATION_LIMIT: "iteration limit",
    em.STALLED: "no step improves the objective",
    em.HOPELESS: "hopeless",
    em.EMPTY_STATE: "empty state",
    em.COLLAPSED: "collapsed variance",
    em.NOT_FINITE: "no finite likelihood",
    em.HALTED: "halted",
}
STALLED = _STOPS[em.STALLED]
COLLAPSED, TOO_FEW_ROWS, HOPELESS = _STOPS[em.COLLAPSED], "too few rows in a state", _STOPS[em.HOPELESS]

# A narrow state on few rows is a chance alignment, so one k times narrower than the rest needs k times the rows.
_MOST_LOG_NARROWNESS = math.log(5.0)


class Effort(NamedTuple):
    max_iterations: int
    tolerance: float
    accelerate: bool = True
    target: float = -math.inf  # give up once this log-likelihood is out of reach
    patience: float = 10.0


TO_CONVERGENCE = Effort(max_iterations=3000, tolerance=1e-8)
_ONE_STEP, _GRADIENT_ONLY = Effort(0, 0.0), Effort(-1, 0.0)


class Evaluation(NamedTuple):
    """One E-step. `work` is shared, and holds only until the fitter's next call."""

    log_likelihood: float
    gradient: Floats  # of the objective
    work: Workspace


class Fitter:
    """Holds working memory, so each thread of execution needs its own."""

    def __init__(self, training: TrainingSet, halt: Ints | None = None) -> None:
        self.training = training
        self.space = Space(training)
        self.has_prior = training.spec.prior == "weak"
        self.halt = np.zeros(1, dtype=np.int64) if halt is None else halt
        responses, families = training.responses, self.space.families
        self.scalings = [scaling_for(family, training.spec.link, responses) for family in families]
        self.layouts = Layouts(training, self.space, self.scalings)
        values, trials, _, _ = responses.pick(responses.observed)
        self._constants = [float(family.log_constant(values, trials).sum()) for family in families]
        self._rows = responses.tiles(training.opens, responses.offset + self.scalings[0].centre)
        self._known = np.zeros((0, 1, TILE)) if training.known is None else _tiled_states(training.known)
        steps = training.steps
        self._steps = np.zeros((0, 1, TILE)) if steps is None else tiled(steps / (USUAL_MEMORY * training.usual_step))
        self._estimates_initial = self.space.chain.opening == ESTIMATED
        self._observations: dict[tuple[int, bool], Observations] = {}
        self._workspaces: dict[tuple[int, int], Workspace] = {}

    def fit(self, structure: Structure, start: Parameters, effort: Effort, known: Ints | None = None) -> Fit:
        """`known` stands in for the training rows' known states."""
        layout, n_states = self.layouts.of(structure), structure.n_states
        vector = layout.vector(start)
        initial = start.initial.copy() if self._estimates_initial else np.full(n_states, 1 / n_states)
        scratch = em.new_scratch(len(vector), n_states)
        data = self._data(structure) if known is None else self._data(structure)._replace(known=_tiled_states(known))
        outcome = self._run(data, structure, layout, scratch, effort, vector, initial)
        code, iterations, log_likelihood, objective = outcome
        finished = code in (em.CONVERGED, em.ITERATION_LIMIT, em.STALLED)
        flaw = self._flaw(structure, layout) if finished else _STOPS[code]
        parameters = layout.parameters(vector, initial)
        return Fit(structure, parameters, log_likelihood, objective, _STOPS[code], iterations, flaw)

    def evaluate(
        self, structure: Structure, layout: Layout, vector: Floats, initial: Floats, *, with_gram: bool = True
    ) -> Evaluation:
        """It leaves its sums in the layout's parts."""
        scratch = em.new_scratch(len(vector), structure.n_states)
        outcome = self._run(
            self._data(structure),
            structure,
            layout,
            scratch,
            _ONE_STEP if with_gram else _GRADIENT_ONLY,
            vector,
            initial,
        )
        return Evaluation(outcome[2], scratch.gradient, self._workspace(structure))

    def release_memory(self) -> None:
        self._workspaces.clear()

    def _run(
        self,
        data: Observations,
        structure: Structure,
        layout: Layout,
        scratch: em.Scratch,
        effort: Effort,
        vector: Floats,
        initial: Floats,
    ) -> tuple[int, int, float, float]:
        if self.halt[0]:
            raise Halted
        constant = self._constants[structure.family]
        control = em.Control(
            effort.max_iterations,
            float(effort.tolerance),
            em.MEMORY if effort.accelerate else 0,
            effort.target - constant,
            float(effort.patience),
            0.4 * self.space.size(structure).least_rows,  # a thin state may yet recover; one this thin does not
            self.scalings[structure.family].least_width,
            OPENING_COUNT if self.has_prior and self._estimates_initial else 0.0,
            self.halt,
        )
        work = self._workspace(structure)
        code, iterations, log_likelihood, objective = em.run_em(
            data, layout.parts, layout.systems, work, scratch, control, vector, initial
        )
        if code == em.HALTED:
            raise Halted
        return code, iterations, log_likelihood + constant, objective + constant

    def _flaw(self, structure: Structure, layout: Layout) -> str | None:
        work, least_rows = self._workspace(structure), self.space.size(structure).least_rows
        occupancy, family = work.occupancy.tolist(), self.space.families[structure.family]
        if not min(occupancy) >= least_rows - 1e-6:
            return TOO_FEW_ROWS
        if not family.is_continuous:
            return None
        dispersion = layout.parts[DISPERSION]
        widths, slopes = dispersion.coefficients[:, 0, 0].tolist(), dispersion.score_sums[0].tolist()
        if family.extra_zeros:  # zeros say nothing of a width
            occupancy = (work.occupancy * (1 - work.shapes[:, -1])).tolist()
        if self.space.shared_intercepts(DISPERSION, structure.n_states, structure.family)[0]:
            return COLLAPSED if sum(slopes) < -0.5 * sum(occupancy) else None
        typical = sum(rows * width for rows, width in zip(occupancy, widths, strict=True)) / sum(occupancy)
        for rows, width, slope in zip(occupancy, widths, slopes, strict=True):
            if slope < -0.5 * rows:  # a collapse that EM had no time to finish: the variance is yet to halve
                return COLLAPSED
            if width < typical and rows < least_rows * math.exp(min(typical - width, _MOST_LOG_NARROWNESS)) - 1e-6:
                return TOO_FEW_ROWS
        return None

    def _data(self, structure: Structure) -> Observations:
        key = index, varies = structure.family, structure.terms[DISPERSION] != 0
        if key not in self._observations:
            family, scaling, chain = self.space.families[index], self.scalings[index], self.space.chain
            self._observations[key] = Observations(
                self._rows, self._known, self._steps, family.log_density_address(varies),
                family.derivatives_address(varies), scaling.conversion, family.extra_zeros, scaling.unit,
                scaling.shape_maps, chain.opening, chain.has_forbidden,
            )  # fmt: skip
        return self._observations[key]

    def _workspace(self, structure: Structure) -> Workspace:
        key = n_states, n_shapes = structure.n_states, len(self.space.families[structure.family].shapes)
        if key not in self._workspaces:
            allowed = self.space.chain.allowed(n_states)
            self._workspaces[key] = new_workspace(len(self._rows), allowed, self.space.n_predictors, n_shapes)
        return self._workspaces[key]


def _tiled_states(known: Ints) -> Floats:
    return tiled((known + 1).astype(float))
