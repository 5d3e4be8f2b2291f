"""Between a document's parameters and a component's arrays. Reading checks all that the schema cannot."""

import dataclasses
import math

import numpy as np

from asaem.arrays import Floats
from asaem.errors import InputError
from asaem.families import FAMILIES
from asaem.families.base import Family
from asaem.model.component import Component
from asaem.model.document.schema import Emission, ModelDocument, ParameterSet, Regression
from asaem.spec import Spec
from asaem.validation import listed


def to_parameter_set(component: Component) -> ParameterSet:
    def regression(row: Floats, columns: list[str]) -> Regression:
        return Regression(intercept=row[0], coefficients=dict(zip(columns, row[1:].tolist(), strict=True)))

    emission, columns = [], component.emission_columns
    for rows, shapes in zip(component.emission, component.shapes.tolist(), strict=True):
        if component.family.support == "category":
            emission.append(Emission(levels=[regression(row, columns) for row in (np.zeros(rows.shape[1]), *rows)]))
        else:
            named = {shape.name: value for shape, value in zip(component.family.shapes, shapes, strict=True)}
            emission.append(Emission(**regression(rows[0], columns).model_dump(), **named))
    transition = [[regression(row, component.transition_columns) for row in rows] for rows in component.logits]
    return ParameterSet(initial=component.initial.tolist(), emission=emission, transition=transition)


def read_components(document: ModelDocument) -> list[Component]:
    """The best model first."""
    spec = document.spec
    if len(spec.families) != 1:
        raise _wrong("spec.family", "a model has one family.")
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
            Spec.parse(spec.model_dump() | {"family": [best.family.name, entry.family]})
        except InputError as error:
            raise _wrong(f"average[{index}].family", str(error)) from None
        component = _read(document, FAMILIES[entry.family], entry.parameters, f"average[{index}].parameters")
        components.append(dataclasses.replace(component, weight=entry.weight / total))
    return components


def _read(document: ModelDocument, family: Family, parameters: ParameterSet, field: str) -> Component:
    initial, n_states = np.array(parameters.initial), len(parameters.initial)
    if not math.isclose(initial.sum(), 1.0, abs_tol=1e-6):
        raise _wrong(f"{field}.initial", f"the probabilities sum to {initial.sum():g}, not 1.")
    if len(parameters.emission) != n_states:
        raise _wrong(f"{field}.emission", f"`initial` has {n_states} states, so it needs {n_states} entries.")
    transition = parameters.transition or ([[Regression(intercept=0)]] if n_states == 1 else [])
    if [len(row) for row in transition] != [n_states] * n_states:
        raise _wrong(f"{field}.transition", f"it needs {n_states} lists of {n_states} logits.")
    transition_columns, logits = _stacked(transition)
    if logits[:, 0].any():
        raise _wrong(f"{field}.transition", "state 0 is the reference, so every [from][0] must be zero.")
    states = [(state, f"{field}.emission[{index}]") for index, state in enumerate(parameters.emission)]
    emission_columns, emission = _stacked([_regressions(document, family, *state) for state in states])
    if family.support == "category":
        if emission[:, 0].any():
            raise _wrong(f"{field}.emission", "the first level is the reference, so its logit must be zero.")
        emission = np.ascontiguousarray(emission[:, 1:])
    shapes = np.array([_shapes(family, *state) for state in states], dtype=float).reshape(n_states, len(family.shapes))
    spec = document.spec
    return Component(
        family, spec.link or family.links[0], spec.transition_lag, emission_columns,
        transition_columns if n_states > 1 else [], emission, shapes, logits if n_states > 1 else np.zeros((1, 1, 1)),
        initial / initial.sum(),
    )  # fmt: skip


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
    given, names = state.model_extra or {}, [shape.name for shape in family.shapes]
    for name in given:
        if name not in names:
            raise _wrong(
                f"{field}.{name[:100]}",
                f"{family.name!r} has no such parameter. It has {listed(names) or 'none'}.",
            )
    for shape in family.shapes:
        least, most = max(math.floor(shape.least), 1e-150), min(shape.most * 1e3, 1e150)
        if not least < given.get(shape.name, 0.0) <= most:
            raise _wrong(
                f"{field}.{shape.name}",
                f"{family.name!r} needs it, above {math.floor(least)} and at most {most:g}.",
            )
    return [given[name] for name in names]


def _stacked(regressions: list[list[Regression]]) -> tuple[list[str], Floats]:
    """A coefficient that one regression lacks and another has is zero in the first."""
    columns = list(dict.fromkeys(name for row in regressions for one in row for name in one.coefficients))
    values = [
        [[one.intercept, *(one.coefficients.get(name, 0.0) for name in columns)] for one in row] for row in regressions
    ]
    return columns, np.array(values, dtype=float)


def _wrong(field: str, complaint: str) -> InputError:
    return InputError(f"{field}: {complaint}", field=field)
