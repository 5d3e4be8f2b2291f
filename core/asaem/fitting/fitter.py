"""Runs the compiled EM on one structure, and judges whether the result is degenerate."""

import math
from typing import NamedTuple

import numpy as np

from asaem.arrays import Floats, Ints
from asaem.data.training import TrainingSet
from asaem.fitting.parameters import Fit, Parameters
from asaem.fitting.prior import PRIORS
from asaem.fitting.scaling import scaling_for
from asaem.fitting.space import EMISSION, TRANSITION, Space, Structure
from asaem.kernels import em
from asaem.kernels.layout import PITCH, Observations, Part, Workspace, aligned_zeros, n_pairs, new_workspace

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


class Halted(Exception):  # noqa: N818 (a signal, not an error)
    """The fitter's `halt` flag was raised."""


class Effort(NamedTuple):
    max_iterations: int
    tolerance: float
    accelerate: bool = True
    target: float = -math.inf  # give up once this log-likelihood is out of reach
    patience: float = 10.0


TO_CONVERGENCE = Effort(max_iterations=3000, tolerance=1e-8)


class Evaluation(NamedTuple):
    """One E-step. `work` is shared, and holds only until the fitter's next call."""

    log_likelihood: float
    gradient: Floats  # of the objective
    parts: tuple[Part, Part]
    work: Workspace


class Fitter:
    """Holds working memory, so each thread of execution needs its own."""

    def __init__(self, training: TrainingSet, halt: Ints | None = None) -> None:
        self.training = training
        self.space = Space(training)
        self.prior = PRIORS[training.spec.prior]
        self.halt = np.zeros(1, dtype=np.int64) if halt is None else halt
        responses, families = training.responses, self.space.families
        self.scalings = [scaling_for(family, training.spec.link, responses) for family in families]
        values, trials, _, _ = responses.pick(responses.observed)
        self._constants = [float(family.log_constant(values, trials).sum()) for family in families]
        self._shape_precisions = [self.prior.shape_precisions(family) for family in families]
        rows = responses.tiles(training.opens, responses.offset + self.scalings[0].centre)
        self._observations = [
            Observations(rows, family.log_density_address, family.derivatives_address, conversion, unit, shape_maps)
            for family, (conversion, _, unit, shape_maps, _) in zip(families, self.scalings, strict=True)
        ]
        self._workspaces: dict[tuple[int, int], Workspace] = {}
        self._tile_sums: dict[tuple[int, int, int], tuple[Floats, Floats]] = {}

    def fit(self, structure: Structure, start: Parameters, effort: Effort) -> Fit:
        vector, initial = start.vector(), start.initial.copy()
        parts = self._parts(structure, 0, 0)
        scratch = em.new_scratch(len(vector), structure.n_states)
        code, iterations, log_likelihood, objective = self._run(structure, parts, scratch, effort, vector, initial)
        parameters = start.with_vector(vector, initial)
        finished = code in (em.CONVERGED, em.ITERATION_LIMIT, em.STALLED)
        flaw = self._flaw(structure, parameters) if finished else _STOPS[code]
        return Fit(structure, parameters, log_likelihood, objective, _STOPS[code], iterations, flaw)

    def evaluate(self, structure: Structure, parameters: Parameters, screened: tuple[int, int] = (0, 0)) -> Evaluation:
        """`screened` masks the terms, for each part, that get the sums for a score test."""
        vector, parts = parameters.vector(), self._parts(structure, *screened)
        scratch = em.new_scratch(len(vector), structure.n_states)
        outcome = self._run(structure, parts, scratch, Effort(0, 0.0), vector, parameters.initial)
        return Evaluation(outcome[2], scratch.gradient, parts, self._workspace(structure))

    def release_memory(self) -> None:
        self._workspaces.clear()

    def _run(
        self,
        structure: Structure,
        parts: tuple[Part, Part],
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
            effort.tolerance,
            em.MEMORY if effort.accelerate else 0,
            effort.target - constant,
            effort.patience,
            0.4 * self.space.least_rows(structure),  # a thin state may yet recover; one this thin does not
            self.scalings[structure.family].least_shapes,
            self._shape_precisions[structure.family],
            self.prior.opening_count,
            self.halt,
        )
        data, work = self._observations[structure.family], self._workspace(structure)
        code, iterations, log_likelihood, objective = em.run_em(data, *parts, work, scratch, control, vector, initial)
        if code == em.HALTED:
            raise Halted
        return code, iterations, log_likelihood + constant, objective + constant

    def _flaw(self, structure: Structure, parameters: Parameters) -> str | None:
        work, least_rows = self._workspace(structure), self.space.least_rows(structure)
        occupancy = work.occupancy.tolist()
        if not min(occupancy) >= least_rows - 1e-6:
            return TOO_FEW_ROWS
        if self.space.families[structure.family].is_continuous:
            widths, slopes = parameters.shapes[:, 0].tolist(), work.shape_scores[:, 0].tolist()
            typical = sum(rows * width for rows, width in zip(occupancy, widths, strict=True)) / sum(occupancy)
            for rows, width, slope in zip(occupancy, widths, slopes, strict=True):
                if slope < -0.5 * rows:  # a collapse that EM had no time to finish: the variance is yet to halve
                    return COLLAPSED
                if rows < least_rows * math.exp(min(typical - width, _MOST_LOG_NARROWNESS)) - 1e-6:
                    return TOO_FEW_ROWS
        return None

    def _workspace(self, structure: Structure) -> Workspace:
        key = structure.n_states, len(self.space.families[structure.family].shapes)
        if key not in self._workspaces:
            n_tiles = len(self._observations[0].rows)
            self._workspaces[key] = new_workspace(n_tiles, key[0], self.space.n_predictors, key[1])
        return self._workspaces[key]

    def _parts(self, structure: Structure, *screened: int) -> tuple[Part, Part]:
        start = structure.n_states * self.space.state_parameters(structure)[EMISSION]
        return (
            self._part(structure, EMISSION, self.space.n_predictors, 0, screened[EMISSION]),
            self._part(structure, TRANSITION, structure.n_states - 1, start, screened[TRANSITION]),
        )

    def _part(self, structure: Structure, part: int, n_predictors: int, start: int, screened: int) -> Part:
        columns = self.space.columns(structure.mask(part))
        n_states, n_active = structure.n_states, len(columns)
        if screened:
            columns = np.concatenate((columns, self.space.columns(screened)[1:]))
        key = part, n_states, n_predictors
        if key not in self._tile_sums:
            heights = n_states * n_predictors, n_states * n_pairs(n_predictors)
            self._tile_sums[key] = aligned_zeros(heights[0], PITCH), aligned_zeros(heights[1], PITCH)
        scores, weights = self._tile_sums[key]
        size, precisions = n_predictors * n_active, self.prior.transition if part else self.prior.emission
        return Part(
            self.training.design[part], columns, n_active, n_predictors, start, *precisions, scores, weights,
            np.empty((len(columns), len(scores))),
            np.empty((len(columns), n_active + 1, len(weights))),
            np.empty((n_states, size, size)),
        )  # fmt: skip
