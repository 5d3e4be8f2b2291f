"""The marginal likelihood of a model with random effects, by a Gaussian variational bound.

A group's effects are `root @ z`, with z standard normal. Each group has a normal for its z, and the bound is the mean
log-likelihood under those, less their divergence from the standard one. The mean is taken over the centre and two
points on each axis, which is exact where the log-likelihood is cubic. All groups move to their points at once, so the
cost is that of a few E-steps, however many groups there are.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from asaem.arrays import Floats
from asaem.fitting.parameter_layout import ParameterLayout
from asaem.fitting.prior import USUAL_GROUP_SD
from asaem.fitting.response_forms import COMMON_SD, CONTRAST_SD, ResponseForm
from asaem.hmm.group_effects import state_basis
from asaem.kernels.workspace import Workspace
from asaem.parts import ALL_PARTS, DISPERSION, EMISSION, SHAPES, TRANSITION

# From a workspace, the free parameters, the initial distribution and whether Gram matrices are wanted, to the
# log-likelihood, the objective and its gradient.
PlainStep = Callable[[Workspace, Floats, Floats, bool], tuple[float, float, Floats]]

_GRID = np.linspace(-2.4, 2.4, 9)
_FIRST_STEPS = 3


class Point(NamedTuple):
    """Views of one vector."""

    vector: Floats  # the free parameters
    means: Floats  # (groups, effects), of z
    factors: Floats  # (groups, effects, effects): the Cholesky factors of its covariance


class Value(NamedTuple):
    log_likelihood: float
    objective: float
    gradient: Floats  # over the whole vector of a `Point`
    openings: Floats
    width_scores: Floats


class Metric(NamedTuple):
    """The information with the states known, in which each group meets only the free parameters."""

    inverses: Floats  # (groups, effects, effects): of its own block
    across: Floats  # (groups, parameters, effects)
    reduced: Floats  # over the free parameters, once the groups have followed them
    of_factors: Floats  # as `Point.factors`


def _sigma_points(n_axes: int) -> list[tuple[int, float, float]]:
    """Each is an axis, a place on it and a weight.

    Without the centre, a pair could straddle a valley, such as that between a group's two ways to label its states.
    """
    square = max(3, n_axes + 1)
    sides = [(axis, sign * math.sqrt(square), 0.5 / square) for axis in range(n_axes) for sign in (1, -1)]
    return [(0, 0.0, 1 - n_axes / square), *sides]


class GroupBound:
    def __init__(
        self, form: ResponseForm, n_states: int, layout: ParameterLayout, work: Workspace, step: PlainStep
    ) -> None:
        self.layout, self._step, self._form, self._blocks = layout, step, form, form.effect_blocks(n_states)
        extras, ties = form.extras(n_states), layout.ties[SHAPES]
        kinds = [
            extras[CONTRAST_SD if state else COMMON_SD, block] for block in self._blocks for state in range(n_states)
        ]
        self._spreads = layout.span(SHAPES).start + ties.numbers[0, kinds, 0]  # each effect's, in the vector
        self._basis = np.kron(np.eye(len(self._blocks)), state_basis(n_states))
        n_columns = max(layout.ties[part].shape[2] for part in (EMISSION, TRANSITION))
        across = np.zeros((*work.chain.groups.effects.shape, max(n_states - 1, 1), n_columns))
        self._groups = work.chain.groups._replace(across=across)
        self.work = work._replace(chain=work.chain._replace(groups=self._groups))
        self._n_free, self._shape = layout.span(ALL_PARTS[-1]).stop, (len(across), len(kinds))
        self._lower, self._rule = np.tri(len(kinds)), _sigma_points(len(kinds))

    def views(self, whole: Floats) -> Point:
        vector, means, factors = np.split(whole, [self._n_free, self._n_free + math.prod(self._shape)])
        return Point(vector, means.reshape(self._shape), factors.reshape(*self._shape, -1))

    def effects(self, whole: Floats) -> Floats:
        """Their means, as (groups, blocks, states)."""
        vector, means, _ = self.views(whole)
        return np.reshape(means @ self._root(vector).T, self._groups.effects.shape)

    def first_point(self, vector: Floats, initial: Floats) -> Floats:
        """A group's level can be taken for another state's, so it is first sought on a grid."""
        whole = np.append(vector, np.zeros(math.prod(self._shape) * (1 + self._shape[1])))
        _, means, factors = self.views(whole)
        if self._blocks[0] == 0 and len(initial) > 1:
            fits = []
            for means[:, 0] in _GRID:
                self.at(vector, initial, means, with_gram=False)
                fits.append(self._groups.log_likelihoods - means[:, 0] ** 2 / 2)
            means[:, 0] = _GRID[np.argmax(np.nan_to_num(fits, nan=-np.inf), axis=0)]
        for _ in range(_FIRST_STEPS):
            if not math.isfinite((outcome := self.at(vector, initial, means, with_gram=True))[1]):
                factors[:] = np.eye(self._shape[1])
                return whole
            inverses = np.linalg.inv(self._own_information(vector) + np.eye(self._shape[1]))
            means += np.matvec(inverses, outcome[3] - means).clip(-1.0, 1.0)
        factors[:] = np.linalg.cholesky(inverses)
        return whole

    def at(
        self, vector: Floats, initial: Floats, places: Floats, *, with_gram: bool
    ) -> tuple[float, float, Floats, Floats]:
        """One E-step with each group's z given. The last result is the log-likelihood's slope by those."""
        groups, root = self._groups, self._root(vector)
        groups.effects[:], groups.scores[:] = np.reshape(places @ root.T, groups.effects.shape), 0.0
        if with_gram:
            groups.weights[:], groups.across[:] = 0.0, 0.0
        return *self._step(self.work, vector, initial, with_gram), groups.scores.reshape(self._shape) @ root

    def value(self, whole: Floats, initial: Floats) -> Value:
        (vector, means, factors), gradient, n_effects = self.views(whole), np.zeros(len(whole)), self._shape[1]
        by_vector, by_means, by_factors = self.views(gradient)
        sums = np.zeros(2)
        openings = np.zeros(len(initial))
        widths = np.zeros_like(self.layout.parts[DISPERSION].score_sums)
        for axis, reach, weight in self._rule:
            places = means + reach * factors[:, :, axis]
            *figures, own, slopes = self.at(vector, initial, places, with_gram=False)
            if not math.isfinite(sum(figures)):
                return Value(-math.inf, -math.inf, gradient, openings, widths)
            np.add.at(own, self._spreads, (slopes * places).sum(axis=0))
            by_vector += weight * own
            by_means += weight * slopes
            by_factors[:, :, axis] += weight * reach * slopes
            sums += weight * np.array(figures)
            openings += weight * self.work.openings
            widths += weight * self.layout.parts[DISPERSION].score_sums
        sds = factors.diagonal(axis1=1, axis2=2)
        by_means -= means
        by_factors[:] = (by_factors - factors) * self._lower + np.eye(n_effects) / sds[:, None]
        divergence = (np.square(whole[self._n_free :]).sum() - sds.size) / 2 - np.log(np.abs(sds)).sum()
        log_likelihood, objective = (sums - divergence).tolist()
        return Value(log_likelihood, objective, gradient, openings, widths)

    def metric(self, whole: Floats, initial: Floats, gradient: Floats) -> Metric:
        (vector, means, factors), identity = self.views(whole), np.eye(self._shape[1])
        self.at(vector, initial, means, with_gram=True)
        own, parts = self._own_information(vector), [part for part in ALL_PARTS if self.layout.ties[part].n_parameters]
        information = linalg.block_diag(*map(self.layout.information, parts))
        across = self._shared_information() @ self._root(vector)
        # The log of a spread acts as the coefficient of a column that holds the effects which it scales.
        scaled = np.eye(self._n_free)[self._spreads]
        with_spreads = (across * means[:, None]).sum(axis=0) @ scaled
        second_moments = means[:, :, None] * means[:, None] + factors @ factors.mT
        information += with_spreads + with_spreads.T + scaled.T @ (own * second_moments).sum(axis=0) @ scaled
        across += scaled.T @ (means[:, :, None] * own)
        inverses = np.asarray(np.linalg.inv(own + identity), dtype=float)
        reduced = information - np.tensordot(across @ inverses, across, ([0, 2], [0, 2]))
        slopes, limits = np.abs(gradient[: self._n_free]), np.where(scaled.any(axis=0), 2.0, 16.0 + np.abs(vector))
        reduced += np.diag(slopes / limits + 1e-9 * (1 + information.diagonal()))
        curvatures, sds = (one.diagonal(axis1=1, axis2=2) for one in (own + identity, factors))
        of_factors = curvatures[:, :, None] + identity / sds[:, None] ** 2
        return Metric(inverses, across, reduced, of_factors)

    def solve(self, metric: Metric, slopes: Floats, *, holds_vector: bool) -> Floats:
        """The Newton step for these slopes."""
        (by_vector, by_means, by_factors), whole = self.views(slopes), np.zeros(len(slopes))
        vector, means, factors = self.views(whole)
        means[:], factors[:] = np.matvec(metric.inverses, by_means), by_factors / metric.of_factors
        if not holds_vector:
            vector[:] = np.linalg.solve(metric.reduced, by_vector - np.matvec(metric.across, means).sum(axis=0))
            means -= np.matvec(metric.inverses, vector @ metric.across)
        return whole

    def _root(self, vector: Floats) -> Floats:
        return np.asarray(self._basis * (USUAL_GROUP_SD * np.exp(vector[self._spreads])))

    def _own_information(self, vector: Floats) -> Floats:
        root = self._root(vector)
        return np.asarray(root.T @ (self._groups.weights.reshape(*self._shape, 1) * root))

    def _shared_information(self) -> Floats:
        """Between the free parameters and each group's effects: (groups, parameters, effects)."""
        shared = np.zeros((*self._groups.effects.shape, self._n_free))
        for place, block in enumerate(self._blocks):
            part = EMISSION if block < len(self._form.families) else TRANSITION
            predictors = self._form.owned[EMISSION][block] if part == EMISSION else slice(None)
            slopes = self.layout.ties[part].slopes()[:, predictors]
            own = self._groups.across[:, place, :, : slopes.shape[1], : slopes.shape[2]]
            shared[:, place, :, self.layout.span(part)] = np.einsum(
                "gspc,spcf->gsf", own, slopes, optimize=len(own) > 100
            )
        return shared.reshape(*self._shape, -1).mT
