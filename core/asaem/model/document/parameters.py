"""Between a document's parameters and a component's arrays. Reading checks all that the schema cannot."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from asaem.arrays import Floats
from asaem.errors import InputError
from asaem.families import family_named
from asaem.families.base import Family
from asaem.model.component import Component, Decay, Linear
from asaem.model.document.schema import (
    NEVER,
    Dispersion,
    Emission,
    ModelDocument,
    ParameterSet,
    Regression,
    least_format,
)
from asaem.parts import DISPERSION, EMISSION, INITIAL, INTERCEPT, SHARING_PARTS, TRANSITION, Part
from asaem.spec import Spec
from asaem.spec.moves import allowed_moves
from asaem.validation import listed


def to_parameter_set(component: Component) -> ParameterSet:
    written = {part: _unstacked(linear) for part, linear in component.parts.items()}
    emission, bounds = [], component.width_range
    for state, (regressions, shapes) in enumerate(zip(written[EMISSION], component.shapes.tolist(), strict=True)):
        if component.family.support == "category":
            reference = Regression(intercept=0, coefficients=dict.fromkeys(component.columns(EMISSION), 0.0))
            emission.append(Emission(levels=[reference, *regressions]))
            continue
        fields: dict[str, object] = {
            shape.name: value for shape, value in zip(component.family.shapes, shapes, strict=True)
        }
        if DISPERSION in written:
            del fields[component.family.shapes[0].name]
            held = None if bounds is None else tuple(bounds[state])
            fields["dispersion"] = Dispersion(**written[DISPERSION][state][0].model_dump(), range=held)
        emission.append(Emission(**regressions[0].model_dump() | fields))
    return ParameterSet.model_validate(
        {
            "initial": component.initial.tolist(),
            "emission": emission,
            "transition": written[TRANSITION],
            "initial_logits": written[INITIAL][0] if INITIAL in written else [],
            "shared": {part.label: names for part, names in component.shared.items()},
            "decay": component.decay and component.decay._asdict(),
        }
    )


def _unstacked(linear: Linear) -> list[list[Regression]]:
    return [
        [
            Regression(intercept=max(row[0], NEVER), coefficients=dict(zip(linear.columns, row[1:], strict=True)))
            for row in block
        ]
        for block in linear.coefficients.tolist()
    ]


def read_components(document: ModelDocument) -> list[Component]:
    """The best model first."""
    spec = document.spec
    if len(spec.families) != 1:
        raise _wrong("spec.family", "a model has one family.")
    if document.format_version < least_format(spec, document.parameters, document.average):
        raise _wrong("format_version", "the model has what only format 2 can hold. Set it to 2.")
    if spec.step_field and spec.order is None:
        raise _wrong(spec.step_field, "it needs spec.order.")
    best = _read(document, spec.families[0], document.parameters, "parameters")
    if not document.average:
        return [best]
    if (document.average[0].parameters, document.average[0].family) != (
        document.parameters,
        best.family.name,
    ):
        raise _wrong("average[0]", "it must repeat `parameters` and `spec.family`.")
    if not math.isclose(total := sum(entry.weight for entry in document.average), 1.0, abs_tol=1e-6):
        raise _wrong("average", f"the weights sum to {total:g}, not 1.")
    components = []
    for index, entry in enumerate(document.average):
        try:
            if entry.family != best.family.name:  # the features, which may be thousands, have no say in it
                Spec.parse(spec.model_dump(exclude={"features"}) | {"family": [best.family.name, entry.family]})
        except InputError as error:
            raise _wrong(f"average[{index}].family", str(error)) from None
        family = family_named(entry.family, spec.zero_inflated)
        component = _read(document, family, entry.parameters, f"average[{index}].parameters")
        components.append(dataclasses.replace(component, weight=entry.weight / total))
    return components


def _read(document: ModelDocument, family: Family, parameters: ParameterSet, field: str) -> Component:
    initial, n_states = np.array(parameters.initial), len(parameters.initial)
    if not math.isclose(initial.sum(), 1.0, abs_tol=1e-6):
        raise _wrong(f"{field}.initial", f"the probabilities sum to {initial.sum():g}, not 1.")
    if len(parameters.emission) != n_states:
        raise _wrong(f"{field}.emission", f"`initial` has {n_states} states, so it needs {n_states} entries.")
    spec = document.spec
    states = [(state, f"{field}.emission[{index}]") for index, state in enumerate(parameters.emission)]
    parts = {EMISSION: _stacked([_regressions(document, family, *state) for state in states])}
    if family.support == "category":
        parts[EMISSION] = _against_zero(parts[EMISSION], f"{field}.emission", "the first level", drop=True)
    parts[TRANSITION] = _transition(spec, parameters, f"{field}.transition")
    widths = [state.dispersion for state in parameters.emission if state.dispersion]
    if widths:
        if family.width is None or len(widths) < n_states:
            raise _wrong(f"{field}.emission", "`dispersion` is for a family with a width, and for every state or none.")
        parts[DISPERSION] = _stacked([[width] for width in widths])
    if parameters.initial_logits:
        if len(parameters.initial_logits) != n_states or spec.initial in ("stationary", "uniform"):
            raise _wrong(f"{field}.initial_logits", f"it needs {n_states} logits, and no other spec.initial.")
        parts[INITIAL] = _against_zero(_stacked([parameters.initial_logits]), f"{field}.initial_logits", "state 0")
    if spec.initial == "uniform" and np.ptp(initial) > 1e-6:
        raise _wrong(f"{field}.initial", "spec.initial is 'uniform', so the probabilities must be equal.")
    if n_states > 1 and spec.transition.decay != (parameters.decay is not None):
        raise _wrong(f"{field}.decay", "give it if spec.transition.decay is true, and only then.")
    if parameters.decay and parameters.initial_logits:
        raise _wrong(f"{field}.initial_logits", "a chain that decays has one initial distribution.")
    decay = Decay(**parameters.decay.model_dump()) if parameters.decay and n_states > 1 else None
    shapes = np.array([_shapes(family, *state) for state in states], dtype=float).reshape(n_states, len(family.shapes))
    component = Component(
        family, spec.link or family.links[0], spec.transition_lag, parts, shapes, initial / initial.sum(),
        spec.initial if isinstance(spec.initial, str) else "estimated", width_range=_width_range(widths, field),
        decay=decay,
    )  # fmt: skip
    return dataclasses.replace(component, shared=_shared(component, spec, parameters, f"{field}.shared"))


def _transition(spec: Spec, parameters: ParameterSet, field: str) -> Linear:
    n_states = len(parameters.initial)
    transition = parameters.transition or ([[Regression(intercept=0)]] if n_states == 1 else [])
    if [len(row) for row in transition] != [n_states] * n_states:
        raise _wrong(field, f"it needs {n_states} lists of {n_states} logits.")
    if n_states < spec.least_states:
        raise _wrong("spec.transition.forbid", f"it names a state that a model with {n_states} lacks.")
    (columns, logits), allowed = _stacked(transition), allowed_moves(spec.transition.forbid, n_states)
    if logits[allowed[:, 0], 0].any():
        raise _wrong(field, "state 0 is the reference, so every [from][0] must be zero.")
    if not allowed.any(axis=1).all():
        raise _wrong("spec.transition.forbid", f"it leaves state {allowed.any(axis=1).argmin()} no move at all.")
    logits[~allowed] = [-np.inf, *[0.0] * len(columns)]
    return Linear(columns, logits) if n_states > 1 else Linear([], np.zeros((1, 1, 1)))


def _against_zero(logits: Linear, field: str, reference: str, *, drop: bool = False) -> Linear:
    if logits.coefficients[:, 0].any():
        raise _wrong(field, f"{reference} is the reference, so its logit must be zero.")
    return Linear(logits.columns, np.ascontiguousarray(logits.coefficients[:, drop:]))


def _width_range(widths: list[Dispersion], field: str) -> Floats | None:
    bounds = np.array([width.range or (0.0, math.inf) for width in widths]).reshape(-1, 2)
    if (crossed := bounds[:, 0] > bounds[:, 1]).any():
        raise _wrong(f"{field}.emission[{crossed.argmax()}].dispersion.range", "give the least first.")
    return bounds if any(width.range for width in widths) else None


def _shared(component: Component, spec: Spec, parameters: ParameterSet, field: str) -> dict[Part, list[str]]:
    """What the document calls shared must exist, and be equal in all states."""
    values = {
        part: dict(zip(linear.columns, linear.coefficients.T[1:], strict=True))
        for part, linear in component.parts.items()
    }
    values[EMISSION][INTERCEPT] = component.parts[EMISSION].coefficients.T[0]
    for index, shape in enumerate(component.family.shapes):
        has_terms = index == 0 and DISPERSION in component.parts
        values[EMISSION][shape.label] = (
            component.parts[DISPERSION].coefficients.T[0] if has_terms else component.shapes.T[index]
        )
    shared = {Part[label.upper()]: list(dict.fromkeys(names)) for label, names in parameters.shared.items() if names}
    if (
        not shared
        and component.n_states > 1
        and (said := [part.label for part in SHARING_PARTS if spec.shared_in(part)])
    ):
        raise _wrong(f"spec.{said[0]}.shared", f"that is for a search. A model says what it shares in `{field}`.")
    for part, names in shared.items():
        for name in names:
            if name not in values.get(part, {}):
                raise _wrong(f"{field}.{part.label}", f"the {part.label} has no {name!r}.")
            if np.ptp(values[part][name], axis=-1).any():
                raise _wrong(f"{field}.{part.label}", f"{name!r} differs between the states.")
    return shared


def _regressions(document: ModelDocument, family: Family, state: Emission, field: str) -> list[Regression]:
    if family.support != "category":
        if state.intercept is None or state.levels is not None:
            raise _wrong(field, f"{family.name!r} needs an `intercept`, and takes no `levels`.")
        return [Regression(intercept=state.intercept, coefficients=state.coefficients)]
    if (levels := document.levels.get(document.spec.response)) is None:
        raise _wrong("levels", f"it needs the levels of the response {document.spec.response!r}.")
    if state.levels is None or len(state.levels) != len(levels) or state.intercept is not None or state.coefficients:
        raise _wrong(field, f"it needs `levels` alone, with a logit for each of {listed(levels)}.")
    return state.levels


def _shapes(family: Family, state: Emission, field: str) -> list[float]:
    """A width with terms has no one value, and 1 holds its place."""
    given, shapes = state.model_extra or {}, family.shapes[state.dispersion is not None :]
    names = [shape.name for shape in shapes]
    for name in given:
        if name not in names:
            beside = " beside `dispersion`" if state.dispersion else ""
            complaint = f"{family.name!r} has no such parameter{beside}. It has {listed(names) or 'none'}."
            raise _wrong(f"{field}.{name[:100]}", complaint)
    for shape in shapes:
        least, most = max(math.floor(shape.least), 1e-150), min(shape.most * 1e3, 1e150)
        if shape.is_probability:
            if not 0 < given.get(shape.name, 0.0) < 1:
                raise _wrong(f"{field}.{shape.name}", "spec.zero_inflated needs it, between 0 and 1.")
        elif not least < given.get(shape.name, 0.0) <= most:
            complaint = f"{family.name!r} needs it, above {math.floor(least)} and at most {most:g}."
            raise _wrong(f"{field}.{shape.name}", complaint)
    return [given.get(shape.name, 1.0) for shape in family.shapes]


def _stacked(regressions: Sequence[Sequence[Regression]]) -> Linear:
    """A coefficient that one regression lacks and another has is zero in the first."""
    columns = list(dict.fromkeys(name for row in regressions for one in row for name in one.coefficients))
    values = [
        [[one.intercept, *(one.coefficients.get(name, 0.0) for name in columns)] for one in row] for row in regressions
    ]
    return Linear(columns, np.array(values, dtype=float))


def _wrong(field: str, complaint: str) -> InputError:
    return InputError(f"{field}: {complaint}", field=field)
