"""The observed information, from differences of the exact gradient."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from asaem.arrays import Floats
from asaem.fitting.fitter import Fitter
from asaem.fitting.parameters import Fit, Parameters
from asaem.kernels.workspace import ESTIMATED
from asaem.parts import DISPERSION, EMISSION

_STEP = 1e-5
_GROUP_STRIDE = 500.0  # with random effects, a gradient is only as exact as the groups' own fits


class Information(NamedTuple):
    """Over the free parameters, and then an estimated initial distribution's logits against state 0."""

    point: Floats
    likelihood: Floats  # the negative Hessian of the log-likelihood
    weak_prior: Floats  # that of the weak prior with the spec's own in it, whether or not the fit used it
    # The curves' penalties are in the prior if the fit used that, and otherwise in the likelihood.

    def relative_to_prior(self) -> tuple[Floats, Floats]:
        """Directions of unit prior variance, and the information along each, which is never negative."""
        amounts, directions = linalg.eigh(self.likelihood, self.weak_prior, check_finite=False)
        return np.maximum(amounts, 0.0), directions

    def covariance(self, with_prior: bool) -> Floats:
        amounts, directions = self.relative_to_prior()
        return np.asarray(directions / (amounts + (1.0 if with_prior else 1e-12)) @ directions.T)


def at_point(fitter: Fitter, fit: Fit, point: Floats) -> Parameters:
    return fitter.layouts.of(fit.structure).parameters(*_split(fitter, fit, point))


def _split(fitter: Fitter, fit: Fit, point: Floats) -> tuple[Floats, Floats]:
    if fitter.space.chain.opening != ESTIMATED:
        return point, fit.parameters.initial
    n_free = len(point) - fit.structure.n_states + 1
    odds = np.exp(np.concatenate(([0.0], point[n_free:])))  # the point holds them within a million of one another
    return point[:n_free], odds / odds.sum()


def difference_steps(fitter: Fitter, fit: Fit) -> Floats:
    """Small against each parameter's own scale: a narrow state's coefficients get narrow steps."""
    steps = np.full(fitter.space.n_parameters(fit.structure), _STEP)
    form, ties = fitter.space.forms[fit.structure.family], fitter.layouts.of(fit.structure).ties[EMISSION]
    widths = np.ones(ties.shape)
    for family, predictors, width in zip(form.families, form.owned[EMISSION], form.owned[DISPERSION], strict=True):
        if family.has_spread:
            widths[:, predictors] = np.minimum(np.exp(fit.parameters.dispersion[:, width, :1]), 1.0)
    steps[: ties.n_parameters] *= ties.contract(widths).ravel()
    return steps


def observed_information(fitter: Fitter, fit: Fit, *, central: bool = True) -> Information:
    """Costs one E-step a parameter, or two if `central`."""
    layout, is_estimated = fitter.layouts.of(fit.structure), fitter.space.chain.opening == ESTIMATED
    initial = np.maximum(fit.parameters.initial, 1e-6) if is_estimated else np.ones(1)
    initial /= initial.sum()
    point = np.append(layout.vector(fit.parameters), np.log(initial[1:] / initial[0]))

    evaluate = fitter.nearby(fit.structure, *_split(fitter, fit, point))
    has_groups = bool(fitter.space.forms[fit.structure.family].effect_blocks(fit.structure.n_states))

    def gradient(at: Floats) -> Floats:
        vector, chances = _split(fitter, fit, at)
        evaluation = evaluate(vector, chances)
        openings = evaluation.openings
        return np.append(evaluation.gradient, (openings - openings.sum() * chances)[1 : len(initial)])

    weak = fitter.layouts.prior_precision(fit.structure, "own")
    uniform = len(initial) * (np.diag(initial[1:]) - np.outer(initial[1:], initial[1:]))
    # Between nearly collinear columns, differences along the axes are all rounding. The prior's root separates them.
    root = linalg.block_diag(linalg.cholesky(weak) / np.sqrt(weak.diagonal()), np.eye(len(uniform)))
    root /= difference_steps(fitter, fit) * (_GROUP_STRIDE if has_groups else 1.0)
    here, shifts = gradient(point), linalg.solve_triangular(root, np.eye(len(point)))
    falls = np.empty((len(point), len(point)))
    for index, shift in enumerate(shifts.T):
        ahead = gradient(point + shift)
        falls[index] = (gradient(point - shift) - ahead) / 2 if central or has_groups else here - ahead
    along_shifts = np.nan_to_num(falls, posinf=0.0, neginf=0.0) @ shifts
    likelihood = root.T @ (along_shifts + along_shifts.T) @ root / 2
    if fitter.has_prior:
        likelihood[: len(weak), : len(weak)] -= weak
    curves = fit.structure.used & fitter.space.curves and fitter.smoothness(fit.structure, *_split(fitter, fit, point))
    if curves and fitter.has_prior:
        weak = weak + curves.precision
    elif curves:
        likelihood[: len(weak), : len(weak)] += curves.precision
    return Information(point, likelihood, linalg.block_diag(weak, uniform))
