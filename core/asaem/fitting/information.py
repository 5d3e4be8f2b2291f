"""The observed information, from differences of the exact gradient."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from asaem.arrays import Floats
from asaem.fitting.fitter import Fitter
from asaem.fitting.parameters import Fit, Parameters
from asaem.fitting.prior import PRIORS

_STEP = 1e-5


class Information(NamedTuple):
    """Over `Parameters.vector()` and then the initial distribution's logits against state 0."""

    point: Floats
    likelihood: Floats  # the negative Hessian of the log-likelihood
    weak_prior: Floats  # that of the weak prior, whether or not the fit used it

    def relative_to_prior(self) -> tuple[Floats, Floats]:
        """Directions of unit prior variance, and the information along each, which is never negative."""
        amounts, directions = linalg.eigh(self.likelihood, self.weak_prior, check_finite=False)
        return np.maximum(amounts, 0.0), directions

    def covariance(self, with_prior: bool) -> Floats:
        amounts, directions = self.relative_to_prior()
        return np.asarray(directions / (amounts + (1.0 if with_prior else 1e-12)) @ directions.T)


def at_point(parameters: Parameters, point: Floats) -> Parameters:
    n_coefficients = len(point) - len(parameters.initial) + 1
    return parameters.with_vector(point[:n_coefficients], special.softmax(np.append(0.0, point[n_coefficients:])))


def difference_steps(fitter: Fitter, fit: Fit) -> Floats:
    """Small against each parameter's own scale: a narrow state's coefficients get narrow steps."""
    parameters = fit.parameters
    steps = np.full(fitter.space.n_parameters(fit.structure), _STEP)
    if fitter.space.families[fit.structure.family].is_continuous:
        widths = np.minimum(np.exp(parameters.shapes[:, 0]), 1.0)
        steps[: parameters.emission.size] *= np.repeat(widths, parameters.emission[0].size)
    return steps


def observed_information(fitter: Fitter, fit: Fit, *, central: bool = True) -> Information:
    """Costs one E-step a parameter, or two if `central`."""
    parameters, family = fit.parameters, fitter.space.families[fit.structure.family]
    initial = np.maximum(parameters.initial, 1e-6)
    initial /= initial.sum()
    point = np.append(parameters.vector(), np.log(initial[1:] / initial[0]))

    def gradient(at: Floats) -> Floats:
        moved = at_point(parameters, at)
        evaluation = fitter.evaluate(fit.structure, moved)
        openings = evaluation.work.openings
        return np.append(evaluation.gradient, (openings - openings.sum() * moved.initial)[1:])

    here = gradient(point)
    hessian = np.empty((len(point), len(point)))
    for index, step in enumerate(difference_steps(fitter, fit)):
        shift = np.zeros(len(point))
        shift[index] = step
        ahead = gradient(point + shift)
        hessian[index] = (gradient(point - shift) - ahead) / (2 * step) if central else (here - ahead) / step
    weak = PRIORS["weak"].precision_matrix(family, parameters)
    likelihood = np.nan_to_num((hessian + hessian.T) / 2, posinf=0.0, neginf=0.0)
    if fitter.prior is PRIORS["weak"]:
        likelihood[: len(weak), : len(weak)] -= weak
    uniform = len(initial) * (np.diag(initial[1:]) - np.outer(initial[1:], initial[1:]))
    return Information(point, likelihood, linalg.block_diag(weak, uniform))
