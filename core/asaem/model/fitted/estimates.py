"""Standard errors and 95% intervals on the user's scale, from the observed information."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import linalg, special

from asaem.arrays import Floats
from asaem.fitting.fitter import Fitter
from asaem.fitting.information import Information, at_point
from asaem.fitting.parameters import Fit
from asaem.model.component import Component
from asaem.model.document.schema import Estimate
from asaem.model.fitted.rescaling import to_component
from asaem.model.prediction.transitions import Z, free_moves
from asaem.parts import DECAY, DISPERSION, EMISSION, INITIAL, INTERCEPT, TRANSITION, Part

_STEP = 1e-4
_MOST_COVARYING = 400  # the covariance of more would swamp the document
# The share of the weak prior's variance above which the data have not settled a parameter. Without that prior
# its variance is only a yardstick, and a wide but finite error is still an answer.
_UNSETTLED = {True: 0.5, False: 25.0}
_REASONS = {
    "initial": "not identified: too few sequences begin in each state",
    "emission": "not identified: the state's rows do not settle it (a separated or constant column, or a boundary)",
    "transition": "not identified: the move is seen too rarely, or its covariates separate it",
    "dispersion": "not identified: the state's rows do not settle it (a constant column, or a boundary)",
}


class _Reported(NamedTuple):
    labels: dict[str, Any]
    value: float
    scale: Literal["log", "logit"] | None = None  # on which its interval is symmetric


def estimates(fitter: Fitter, fit: Fit, information: Information) -> list[Estimate]:
    """Shapes and probabilities get their intervals on the log and logit scales."""
    reported = list(_reported(to_component(fitter, fit.structure, fit.parameters), fitter.training.levels))

    def working(point: Floats) -> Floats:
        return _working_values(to_component(fitter, fit.structure, at_point(fitter, fit, point)))

    point = information.point
    slopes = np.array([working(point + step) - working(point - step) for step in _STEP * np.eye(len(point))]).T
    slopes /= 2 * _STEP
    variances = ((slopes @ information.covariance(fitter.has_prior)) * slopes).sum(axis=1)
    yardstick, weak = information.weak_prior.copy(), fitter.layouts.prior_precision(fit.structure, "weak")
    yardstick[: len(weak), : len(weak)] = weak  # a term's own prior counts as evidence
    prior_variances = (np.linalg.solve(yardstick, slopes.T).T * slopes).sum(axis=1)
    settled = variances < _UNSETTLED[fitter.has_prior] * prior_variances
    return [
        _estimate(one, float(np.sqrt(variance)) if is_settled else None)
        for one, variance, is_settled in zip(reported, variances, settled, strict=True)
    ]


def transition_covariance(fitter: Fitter, fit: Fit, information: Information) -> list[list[float]]:
    """As the document keeps it: a lower triangle, with the intercepts taken at the covariates' training means."""
    design, columns = fitter.training.design, fitter.space.columns(fit.structure.terms[TRANSITION])
    ties = fitter.layouts.of(fit.structure).ties
    start, count = ties[EMISSION].n_parameters, ties[TRANSITION].n_parameters
    if not 0 < count <= _MOST_COVARYING:
        return []
    rescaling = np.diag(1 / design.scales[columns])
    rescaling[0, 1:] = ((design.fill_values - design.centres) / design.scales)[columns[1:]]
    slopes = np.kron(np.eye(count // len(columns)), rescaling)
    places = np.arange(start, start + count)
    if ties[DECAY].n_parameters:
        first, n_logits = sum(one.n_parameters for one in ties[:INITIAL]), ties[INITIAL].n_parameters
        places = np.concatenate([places, first + np.arange(n_logits), [len(information.point) - 1]])
        slopes = linalg.block_diag(slopes, np.eye(fit.structure.n_states - 1, n_logits), -np.eye(1))
    own = information.covariance(fitter.has_prior)[np.ix_(places, places)]
    return [line[: index + 1] for index, line in enumerate((slopes @ own @ slopes.T).tolist())]


def _working_values(component: Component) -> Floats:
    """In the order of `_reported`."""
    parts, shapes = component.parts, component.shapes
    is_probability = np.array([shape.is_probability for shape in component.family.shapes], dtype=bool)
    shapes = np.where(is_probability, special.logit(shapes.clip(1e-300, 1 - 1e-15)), np.log(shapes))
    values = [parts[EMISSION].coefficients, shapes[:, DISPERSION in parts :]]
    values += [parts[DISPERSION].coefficients] if DISPERSION in parts else []
    values.append(component.logits[free_moves(component)])
    if INITIAL in parts:
        values.append(parts[INITIAL].coefficients[0, 1:])
    elif _has_initial_probabilities(component):
        values.append(special.logit(component.initial.clip(1e-15, 1 - 1e-15)))
    values += [np.log([component.decay.half_life])] if component.decay else []
    return np.concatenate(values, axis=None)


def _has_initial_probabilities(component: Component) -> bool:
    return component.n_states > 1 and component.opening == "estimated"


def _reported(component: Component, levels: list[str] | None) -> Iterator[_Reported]:
    parts, shapes = component.parts, component.family.shapes
    shared = component.shared.get(EMISSION, [])

    def coefficients(part: Part, block: int, predictor: int, **labels: Any) -> Iterator[_Reported]:
        constant = shapes[0].label if part == DISPERSION else INTERCEPT if part == EMISSION else None
        flags = [constant in shared, *(name in component.shared.get(part, []) for name in parts[part].columns)]
        values = parts[part].coefficients[block, predictor]
        for name, value, flag in zip(["intercept", *parts[part].columns], values, flags, strict=True):
            yield _Reported({"part": part.label, "state": block, "name": name, "shared": flag} | labels, value)

    for state, predictor in np.ndindex(parts[EMISSION].coefficients.shape[:2]):
        yield from coefficients(EMISSION, state, predictor, to=levels and levels[predictor + 1])
    for (state, index), value in np.ndenumerate(component.shapes):
        if index > 0 or DISPERSION not in parts:
            labels = {
                "part": "emission",
                "state": state,
                "name": shapes[index].name,
                "shared": shapes[index].label in shared,
            }
            yield _Reported(labels, value, "logit" if shapes[index].is_probability else "log")
    for state in range(component.n_states if DISPERSION in parts else 0):
        yield from coefficients(DISPERSION, state, 0)
    for source, target in np.argwhere(free_moves(component)).tolist():
        yield from coefficients(TRANSITION, source, target, to=target)
    for state, value in enumerate(component.initial if _has_initial_probabilities(component) else []):
        if INITIAL not in parts:
            yield _Reported({"part": "initial", "state": state, "name": "probability"}, value, "logit")
        elif state > 0:
            yield from coefficients(INITIAL, 0, state, state=state)
    if component.decay:
        labels = {"part": "transition", "state": 0, "name": "half_life"}
        yield _Reported(labels, component.decay.half_life, "log")


def _estimate(reported: _Reported, error: float | None) -> Estimate:
    labels, value, scale = reported
    if error is None:
        return Estimate(
            **labels, estimate=value, standard_error=None, lower=None, upper=None, reason=_REASONS[labels["part"]]
        )
    reach = np.array([-Z * error, Z * error])
    if scale == "log":
        bounds, error = value * np.exp(reach), error * value
    elif scale == "logit":
        bounds, error = special.expit(special.logit(value) + reach), error * value * (1 - value)
    else:
        bounds = value + reach
    return Estimate(**labels, estimate=value, standard_error=error, lower=bounds[0], upper=bounds[1])
