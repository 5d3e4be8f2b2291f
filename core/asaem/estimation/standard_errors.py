"""Standard errors and 95% intervals on the user's scale, from the observed information."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import linalg, special

from asaem.arrays import Floats
from asaem.chain.chain import Chain
from asaem.data.training import TrainingSet
from asaem.document.schema import Estimate
from asaem.estimation.few_groups import interval_reaches
from asaem.estimation.rescaling import to_chain, to_component, to_dwell, to_dynamics, to_responses
from asaem.fitting.fitter import Fitter
from asaem.fitting.information import Information, at_point
from asaem.fitting.parameters import Fit, Parameters
from asaem.hmm.component import Component
from asaem.hmm.coupling import Coupling
from asaem.hmm.margin import Margin
from asaem.parts import (
    ALL_PARTS,
    DECAY,
    DISPERSION,
    EMISSION,
    INITIAL,
    INTERCEPT,
    RESPONSE_PARTS,
    SHAPES,
    TRANSITION,
    Part,
)
from asaem.terms.linear import Linear

Z = float(special.ndtri(0.975))
_STEP = 1e-4
_POINTS_AT_ONCE = 200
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


_Scale = Literal["log", "logit", "fisher"]
_WORKING: dict[_Scale | None, Callable[[float], float]] = {None: float, "log": math.log, "fisher": math.atanh}
_ALMOST_ONE = 1 - 1e-12


class _Reported(NamedTuple):
    labels: dict[str, Any]
    value: float
    scale: _Scale | None = None  # on which its interval is symmetric


def estimates(fitter: Fitter, fit: Fit, information: Information) -> list[Estimate]:
    """Shapes, probabilities and correlations get their intervals on the log, logit and Fisher scales."""
    component = to_component(fitter, fit.structure, fit.parameters, with_groups=False)
    reported = [*_reported(component, fitter.training), *_of_dynamics(fitter, fit, fit.parameters)]
    slopes = _slopes(fitter, fit, information.point)
    variances = ((slopes @ information.covariance(fitter.has_prior)) * slopes).sum(axis=1)
    yardstick, weak = information.weak_prior.copy(), fitter.layouts.prior_precision(fit.structure, "weak")
    yardstick[: len(weak), : len(weak)] = weak  # a term's own prior counts as evidence
    prior_variances = (np.linalg.solve(yardstick, slopes.T).T * slopes).sum(axis=1)
    settled = variances < _UNSETTLED[fitter.has_prior] * prior_variances
    reaches = np.full(len(reported), Z)
    if fitter.space.forms[fit.structure.family].effect_blocks(fit.structure.n_states):
        reaches = interval_reaches(fitter.group_metric(fit.structure, fit.parameters), slopes, 0.975)
    return [
        _estimate(one, float(np.sqrt(variance)) if is_settled else None, reach)
        for one, variance, is_settled, reach in zip(reported, variances, settled, reaches, strict=True)
    ]


def transition_covariance(fitter: Fitter, fit: Fit, information: Information) -> list[list[float]]:
    """As the document keeps it: a lower triangle, with the intercepts taken at the covariates' training means."""
    design, columns = fitter.training.design, fitter.space.columns(fit.structure.terms[TRANSITION])
    layout, every = fitter.layouts.of(fit.structure), np.arange(len(information.point))
    places = every[layout.span(TRANSITION)]
    if not 0 < len(places) <= _MOST_COVARYING:
        return []
    rescaling = np.diag(1 / design.scales[columns])
    rescaling[0, 1:] = ((design.fill_values - design.centres) / design.scales)[columns[1:]]
    slopes = np.kron(np.eye(len(places) // len(columns)), rescaling)
    if layout.ties[DECAY].n_parameters:
        logits = every[layout.span(INITIAL)]
        places = np.concatenate([places, logits, every[-1:]])
        slopes = linalg.block_diag(slopes, np.eye(fit.structure.n_states - 1, len(logits)), -np.eye(1))
    own = information.covariance(fitter.has_prior)[np.ix_(places, places)]
    return [line[: index + 1] for index, line in enumerate((slopes @ own @ slopes.T).tolist())]


def _slopes(fitter: Fitter, fit: Fit, point: Floats) -> Floats:
    """Of the working values, in the order of `_reported`, by each parameter."""
    counts = [ties.n_parameters for ties in fitter.layouts.of(fit.structure).ties]
    by_part = [part in RESPONSE_PARTS for part in ALL_PARTS]
    is_response = np.repeat([*by_part, False], [*counts, len(point) - sum(counts)])

    def of_responses(points: Floats) -> Floats:
        arrays = zip(*(at_point(fitter, fit, one) for one in points), strict=True)
        responses = to_responses(fitter, fit.structure, Parameters._make(map(np.concatenate, arrays)))
        return np.hstack([values.reshape(len(points), -1) for values in _response_values(*responses)])

    def of_chain(points: Floats) -> Floats:
        at = (at_point(fitter, fit, one) for one in points)
        return np.array([_chain_values(to_chain(fitter, fit.structure, one)) for one in at])

    def of_dynamics(points: Floats) -> Floats:
        at = (_of_dynamics(fitter, fit, at_point(fitter, fit, one)) for one in points)
        return np.array([[_WORKING[scale](value) for _, value, scale in own] for own in at])

    blocks, is_extra = [], np.zeros(len(point), dtype=bool)
    is_extra[fitter.layouts.of(fit.structure).span(SHAPES)] = bool(
        fitter.space.forms[fit.structure.family].extras(fit.structure.n_states)
    )
    for values_at, is_own in ((of_responses, is_response), (of_chain, ~is_response), (of_dynamics, is_extra)):
        if len(steps := _STEP * np.eye(len(point))[is_own]):
            pieces = np.array_split(steps, len(steps) // _POINTS_AT_ONCE + 1)
            rises = np.concatenate([values_at(point + piece) - values_at(point - piece) for piece in pieces])
            blocks.append(np.zeros((rises.shape[1], len(point))))
            blocks[-1][:, is_own] = rises.T / (2 * _STEP)
    return np.concatenate(blocks)


def _response_values(margins: list[Margin], coupling: Coupling | None) -> Iterator[Floats]:
    """Each is by state."""
    for margin in margins:
        is_probability = np.array([shape.is_probability for shape in margin.family.shapes], dtype=bool)
        shapes = np.where(is_probability, special.logit(margin.shapes.clip(1e-300, 1 - 1e-15)), np.log(margin.shapes))
        yield from (margin.parts[EMISSION].coefficients, shapes[:, DISPERSION in margin.parts :])
        if DISPERSION in margin.parts:
            yield margin.parts[DISPERSION].coefficients
    if coupling:
        yield np.arctanh(coupling.correlations[:, *np.triu_indices(len(coupling.members), 1)])


def _chain_values(chain: Chain) -> Floats:
    values = [chain.transition.coefficients[chain.free_moves]]
    if chain.first_state:
        values.append(chain.first_state.coefficients[0, 1:])
    elif _has_initial_probabilities(chain):
        values.append(special.logit(chain.initial.clip(1e-15, 1 - 1e-15)))
    values += [np.log([chain.decay.half_life])] if chain.decay else []
    return np.concatenate(values, axis=None)


def _has_initial_probabilities(chain: Chain) -> bool:
    return chain.n_states > 1 and chain.opening == "estimated"


def _coefficients(
    part: Part, linear: Linear, block: int, predictor: int, shared: Sequence[str] = (), **labels: Any
) -> Iterator[_Reported]:
    for name, value in zip([INTERCEPT, *linear.columns], linear.coefficients[block, predictor], strict=True):
        own = {"name": "intercept" if name == INTERCEPT else name, "shared": name in shared}
        yield _Reported({"part": part.label, "state": block} | own | labels, value)


def _of_margin(margin: Margin, levels: list[str] | None, response: str | None) -> Iterator[_Reported]:
    parts, shapes, shared = margin.parts, margin.family.shapes, margin.shared.get(EMISSION, [])
    for state, predictor in np.ndindex(parts[EMISSION].coefficients.shape[:2]):
        level = levels and levels[predictor + 1]
        yield from _coefficients(EMISSION, parts[EMISSION], state, predictor, shared, to=level, response=response)
    for (state, index), value in np.ndenumerate(margin.shapes):
        if index > 0 or DISPERSION not in parts:
            labels = {"part": "emission", "state": state, "response": response, "name": shapes[index].name}
            scale: _Scale = "logit" if shapes[index].is_probability else "log"
            yield _Reported(labels | {"shared": shapes[index].label in shared}, value, scale)
    for state in range(margin.n_states if DISPERSION in parts else 0):
        tied = margin.shared.get(DISPERSION, []) + [INTERCEPT] * (shapes[0].label in shared)
        yield from _coefficients(DISPERSION, parts[DISPERSION], state, 0, tied, response=response)


def _of_coupling(coupling: Coupling, names: list[str]) -> Iterator[_Reported]:
    for state, matrix in enumerate(coupling.correlations):
        for (one, first), (other, second) in combinations(enumerate(coupling.members), 2):
            labels = {"part": "emission", "state": state, "response": names[first], "to": names[second]}
            is_shared = coupling.is_shared and len(coupling.dfs) > 1
            yield _Reported(labels | {"name": "correlation", "shared": is_shared}, matrix[one, other], "fisher")


def _reported(component: Component, training: TrainingSet) -> Iterator[_Reported]:
    chain, names = component.chain, training.spec.response_names
    for margin, levels, name in zip(component.margins, training.levels, names, strict=True):
        yield from _of_margin(margin, levels, name if training.spec.responses else None)
    if component.coupling:
        yield from _of_coupling(component.coupling, names)
    for source, target in np.argwhere(chain.free_moves).tolist():
        yield from _coefficients(TRANSITION, chain.transition, source, target, to=target)
    for state, value in enumerate(chain.initial if _has_initial_probabilities(chain) else []):
        if chain.first_state is None:
            yield _Reported({"part": "initial", "state": state, "name": "probability"}, value, "logit")
        elif state > 0:
            yield from _coefficients(INITIAL, chain.first_state, 0, state, state=state)
    if chain.decay:
        labels = {"part": "transition", "state": 0, "name": "half_life"}
        yield _Reported(labels, chain.decay.half_life, "log")


def _of_dynamics(fitter: Fitter, fit: Fit, parameters: Parameters) -> Iterator[_Reported]:
    lags, effects = to_dynamics(fitter, fit.structure, parameters)
    dwell = to_dwell(fitter, fit.structure, parameters)
    spec = fitter.training.spec
    n_states = fit.structure.n_states
    for state in range(n_states):
        labels = {"part": "emission", "state": state, "shared": n_states > 1}
        for lag, value in enumerate(lags.coefficients, start=1):
            yield _Reported(labels | {"name": f"ar{lag}"}, value)
        if dwell.sizes is not None:
            yield _Reported({"part": "transition", "state": state, "name": "dwell_size"}, dwell.sizes[state], "log")
        for block in effects:
            is_emission = block.block < len(spec.response_names)
            whose = {"response": spec.response_names[block.block]} if is_emission and spec.responses else {}
            own = labels | whose | {"part": "emission" if is_emission else "transition"}
            yield _Reported(own | {"name": "group_sd"}, block.sd, "log")
            if n_states > 1:
                yield _Reported(
                    own | {"name": "group_correlation"},
                    float(np.clip(block.correlation, -_ALMOST_ONE, _ALMOST_ONE)),
                    "fisher",
                )


def _estimate(reported: _Reported, error: float | None, n_errors: float) -> Estimate:
    labels, value, scale = reported
    if error is None:
        reason = _REASONS[labels["part"]]
        return Estimate(**labels, estimate=value, standard_error=None, lower=None, upper=None, reason=reason)
    reach = np.array([-n_errors * error, n_errors * error])
    if scale == "log":
        bounds, error = value * np.exp(reach), error * value
    elif scale == "logit":
        bounds, error = special.expit(special.logit(value) + reach), error * value * (1 - value)
    elif scale == "fisher":
        bounds, error = np.tanh(np.arctanh(value) + reach), error * (1 - value**2)
    else:
        bounds = value + reach
    return Estimate(**labels, estimate=value, standard_error=error, lower=bounds[0], upper=bounds[1])
