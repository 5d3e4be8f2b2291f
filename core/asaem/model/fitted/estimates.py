"""Standard errors and 95% intervals on the user's scale, from the observed information."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.fitting.fitter import Fitter
from asaem.fitting.information import at_point, observed_information
from asaem.fitting.parameters import Fit
from asaem.model.component import Component
from asaem.model.document.schema import Estimate
from asaem.model.fitted.rescaling import to_component

_Z = float(special.ndtri(0.975))
_STEP = 1e-4
# The share of the weak prior's variance above which the data have not settled a parameter. Without that prior
# its variance is only a yardstick, and a wide but finite error is still an answer.
_UNSETTLED = {True: 0.5, False: 25.0}
_REASONS = {
    "initial": "not identified: too few sequences begin in each state",
    "emission": "not identified: the state's rows do not settle it (a separated or constant column, or a boundary)",
    "transition": "not identified: the move is seen too rarely, or its covariates separate it",
}


def estimates(fitter: Fitter, fit: Fit) -> list[Estimate]:
    """Shapes and probabilities get their intervals on the log and logit scales."""
    information = observed_information(fitter, fit)
    with_prior = fitter.training.spec.prior == "weak"

    def working(point: Floats) -> Floats:
        return _working_values(to_component(fitter, fit.structure, at_point(fit.parameters, point)))

    point = information.point
    slopes = np.array([working(point + step) - working(point - step) for step in _STEP * np.eye(len(point))]).T / (
        2 * _STEP
    )
    variances = ((slopes @ information.covariance(with_prior)) * slopes).sum(axis=1)
    prior_variances = (np.linalg.solve(information.weak_prior, slopes.T).T * slopes).sum(axis=1)
    settled = variances < _UNSETTLED[with_prior] * prior_variances
    component = to_component(fitter, fit.structure, fit.parameters)
    return [
        _estimate(label, value, centre, float(np.sqrt(variance)) if is_settled else None)
        for (label, value), centre, variance, is_settled in zip(
            _labelled(component, fitter.training.levels),
            _working_values(component),
            variances,
            settled,
            strict=True,
        )
    ]


def _working_values(component: Component) -> Floats:
    initial = special.logit(np.clip(component.initial, 1e-15, 1 - 1e-15)) if component.n_states > 1 else np.empty(0)
    return np.concatenate((component.emission, np.log(component.shapes), component.logits[:, 1:], initial), axis=None)


def _labelled(component: Component, levels: list[str] | None) -> Iterator[tuple[dict[str, Any], float]]:
    """In the order of `_working_values`. `scale` says how to undo that transformation."""
    emission_names, transition_names = (
        ["intercept", *names] for names in (component.emission_columns, component.transition_columns)
    )
    for (state, predictor, column), value in np.ndenumerate(component.emission):
        yield (
            {
                "part": "emission",
                "state": state,
                "to": levels and levels[predictor + 1],
                "name": emission_names[column],
            },
            value,
        )
    for (state, shape), value in np.ndenumerate(component.shapes):
        yield (
            {"part": "emission", "state": state, "name": component.family.shapes[shape].name, "scale": "log"},
            value,
        )
    for (state, target, column), value in np.ndenumerate(component.logits[:, 1:]):
        yield (
            {"part": "transition", "state": state, "to": target + 1, "name": transition_names[column]},
            value,
        )
    for state, value in enumerate(component.initial if component.n_states > 1 else []):
        yield {"part": "initial", "state": state, "name": "probability", "scale": "logit"}, value


def _estimate(label: dict[str, Any], value: float, centre: float, error: float | None) -> Estimate:
    scale = label.pop("scale", None)
    if error is None:
        return Estimate(
            **label,
            estimate=value,
            standard_error=None,
            lower=None,
            upper=None,
            reason=_REASONS[label["part"]],
        )
    bounds = np.array([centre - _Z * error, centre + _Z * error])
    if scale == "log":
        bounds, error = np.exp(bounds), error * value
    elif scale == "logit":
        bounds, error = special.expit(bounds), error * value * (1 - value)
    return Estimate(**label, estimate=value, standard_error=error, lower=bounds[0], upper=bounds[1])
