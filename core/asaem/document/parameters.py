"""Between a document's parameters and a component's arrays. Reading checks all that the schema cannot."""

import dataclasses
import math

import numpy as np

from asaem.chain.chain import Chain, Decay
from asaem.document.dynamics import dynamics_of, with_dynamics, written_dynamics
from asaem.document.margins import read_coupling, read_margin, written_margin
from asaem.document.regressions import against_zero, to_linear, to_regressions
from asaem.document.schema import ModelDocument, ParameterSet, Regression, least_format
from asaem.errors import InputError, field_error
from asaem.hmm.component import Component
from asaem.hmm.margin import Margin
from asaem.spec import Spec
from asaem.spec.moves import allowed_moves
from asaem.terms.linear import Linear
from asaem.validation import listed


def to_parameter_set(component: Component, spec: Spec) -> ParameterSet:
    margins, chain = list(map(written_margin, component.margins)), component.chain
    return ParameterSet.model_validate(
        {
            "initial": chain.initial.tolist(),
            **({"responses": dict(zip(spec.response_names, margins, strict=True))} if spec.responses else margins[0]),
            "correlation": component.coupling.correlations.tolist() if component.coupling else [],
            "transition": to_regressions(chain.transition),
            "initial_logits": to_regressions(chain.first_state)[0] if chain.first_state else [],
            "decay": chain.decay and chain.decay._asdict(),
            **written_dynamics(component, spec),
        }
    )


def read_components(document: ModelDocument) -> list[Component]:
    """The best model first."""
    spec = document.spec
    if len(spec.families) != 1:
        raise field_error("spec.family", "a model has one family.")
    if len(spec.covariances) != 1:
        raise field_error("spec.covariance", "a model has one kind.")
    if document.format_version < (needed := least_format(spec, document.parameters, document.average)):
        raise field_error("format_version", f"the model has what only format {needed} can hold. Set it to {needed}.")
    if spec.step_field and spec.order is None:
        raise field_error(spec.step_field, "it needs spec.order.")
    best = _read(document, spec, document.parameters, "parameters")
    if not document.average:
        return [best]
    first = document.average[0]
    if (first.parameters, first.family, first.covariance) != (document.parameters, best.family, best.covariance):
        covariance = " and `spec.covariance`" * bool(spec.responses)
        raise field_error("average[0]", f"it must repeat `parameters` and `spec.family`{covariance}.")
    if not math.isclose(total := sum(entry.weight for entry in document.average), 1.0, abs_tol=1e-6):
        raise field_error("average", f"the weights sum to {total:g}, not 1.")
    components = []
    for index, entry in enumerate(document.average):
        dynamics = dynamics_of(entry.parameters)
        try:
            if (entry.family, entry.covariance, dynamics) != (
                best.family,
                best.covariance,
                dynamics_of(document.parameters),
            ):
                both = {"family": [best.family, entry.family], "covariance": entry.covariance} | dynamics
                Spec.parse(spec.model_dump(exclude={"features"}) | both)  # they may be thousands, and have no say in it
        except InputError as error:
            raise field_error(f"average[{index}].family", str(error)) from None
        own = spec.model_copy(update={"family": entry.family, "covariance": entry.covariance} | dynamics)
        component = _read(document, own, entry.parameters, f"average[{index}].parameters")
        components.append(dataclasses.replace(component, weight=entry.weight / total))
    return components


def _read(document: ModelDocument, spec: Spec, parameters: ParameterSet, field: str) -> Component:
    if not math.isclose(total := math.fsum(parameters.initial), 1.0, abs_tol=1e-6):
        raise field_error(f"{field}.initial", f"the probabilities sum to {total:g}, not 1.")
    margins, chain = _margins(document, spec, parameters, field), _chain(spec, parameters, field)
    coupling = read_coupling(margins, spec.covariances[0], parameters, field)
    return with_dynamics(Component(spec.families[0].name, margins, chain, coupling), spec, parameters, field)


def _chain(spec: Spec, parameters: ParameterSet, field: str) -> Chain:
    initial, n_states = np.array(parameters.initial), len(parameters.initial)
    transition, first_state = _transition(spec, parameters, f"{field}.transition"), None
    if parameters.initial_logits:
        if len(parameters.initial_logits) != n_states or spec.initial in ("stationary", "uniform"):
            raise field_error(f"{field}.initial_logits", f"it needs {n_states} logits, and no other spec.initial.")
        first_state = against_zero(to_linear([parameters.initial_logits]), f"{field}.initial_logits", "state 0")
    if spec.initial == "uniform" and np.ptp(initial) > 1e-6:
        raise field_error(f"{field}.initial", "spec.initial is 'uniform', so the probabilities must be equal.")
    if n_states > 1 and spec.transition.decay != (parameters.decay is not None):
        raise field_error(f"{field}.decay", "give it if spec.transition.decay is true, and only then.")
    if parameters.decay and parameters.initial_logits:
        raise field_error(f"{field}.initial_logits", "a chain that decays has one initial distribution.")
    decay = Decay(**parameters.decay.model_dump()) if parameters.decay and n_states > 1 else None
    opening = spec.initial if isinstance(spec.initial, str) else "estimated"
    initial /= initial.sum()
    return Chain(transition, initial, spec.transition_lag, opening, first_state, decay)


def _margins(document: ModelDocument, spec: Spec, parameters: ParameterSet, field: str) -> list[Margin]:
    n_states = len(parameters.initial)
    if not spec.responses:
        if parameters.responses:
            raise field_error(f"{field}.responses", "it goes with spec.responses. One response has `emission`.")
        return [read_margin(document, spec, parameters, n_states, field)]
    if set(parameters.responses) != set(spec.response_names) or parameters.emission or parameters.shared:
        complaint = f"in place of `emission` and `shared`, it needs an entry for each of {listed(spec.response_names)}."
        raise field_error(f"{field}.responses", complaint)
    return [
        read_margin(document, one, parameters.responses[one.response], n_states, f"{field}.responses.{one.response}")
        for one in spec.singles
    ]


def _transition(spec: Spec, parameters: ParameterSet, field: str) -> Linear:
    n_states = len(parameters.initial)
    transition = parameters.transition or ([[Regression(intercept=0)]] if n_states == 1 else [])
    if [len(row) for row in transition] != [n_states] * n_states:
        raise field_error(field, f"it needs {n_states} lists of {n_states} logits.")
    if n_states < spec.least_states:
        raise field_error("spec.transition.forbid", f"it names a state that a model with {n_states} lacks.")
    (columns, logits), allowed = to_linear(transition), allowed_moves(spec.transition.forbid, n_states)
    if logits[allowed[:, 0], 0].any():
        raise field_error(field, "state 0 is the reference, so every [from][0] must be zero.")
    if not allowed.any(axis=1).all():
        raise field_error("spec.transition.forbid", f"it leaves state {allowed.any(axis=1).argmin()} no move at all.")
    logits[~allowed] = [-np.inf, *[0.0] * len(columns)]
    return Linear(columns, logits) if n_states > 1 else Linear([], np.zeros((1, 1, 1)))
