"""Between a document and each response's arrays, with the correlations among them."""

import dataclasses
import math

import numpy as np

from asaem.arrays import Floats
from asaem.document.regressions import against_zero, to_linear, to_regressions
from asaem.document.schema import Dispersion, Emission, ModelDocument, ParameterSet, Regression, ResponseParameters
from asaem.errors import field_error
from asaem.families.base import Family
from asaem.hmm.coupling import Coupling
from asaem.hmm.margin import Margin
from asaem.parts import DISPERSION, EMISSION, INTERCEPT, SHARING_PARTS, Part
from asaem.spec import Spec
from asaem.spec.responses import Covariance, coupled_among
from asaem.validation import listed

_LEAST_EIGENVALUE = 1e-14


def written_margin(margin: Margin) -> dict[str, object]:
    """The fields of `ResponseParameters`."""
    written = {part: to_regressions(linear) for part, linear in margin.parts.items()}
    emission, bounds = [], margin.width_range
    for state, (regressions, shapes) in enumerate(zip(written[EMISSION], margin.shapes.tolist(), strict=True)):
        if margin.family.support.has_levels:
            reference = Regression(intercept=0, coefficients=dict.fromkeys(margin.columns(EMISSION), 0.0))
            emission.append(Emission(levels=[reference, *regressions]))
            continue
        fields: dict[str, object] = dict(zip((one.name for one in margin.family.shapes), shapes, strict=True))
        if DISPERSION in written:
            del fields[margin.family.shapes[0].name]
            held = None if bounds is None else tuple(bounds[state])
            fields["dispersion"] = Dispersion(**written[DISPERSION][state][0].model_dump(), range=held)
        emission.append(Emission(**regressions[0].model_dump() | fields))
    return {"emission": emission, "shared": {part.label: names for part, names in margin.shared.items()}}


def read_margin(
    document: ModelDocument, spec: Spec, parameters: ResponseParameters | ParameterSet, n_states: int, field: str
) -> Margin:
    """`spec` is the response's own."""
    (family,) = spec.families
    if len(parameters.emission) != n_states:
        raise field_error(f"{field}.emission", f"`initial` has {n_states} states, so it needs {n_states} entries.")
    states = [(state, f"{field}.emission[{index}]") for index, state in enumerate(parameters.emission)]
    parts = {EMISSION: to_linear([_regressions(document, spec.response, family, *state) for state in states])}
    if family.support.has_levels:
        parts[EMISSION] = against_zero(parts[EMISSION], f"{field}.emission", "the first level", drop=True)
    widths = [state.dispersion for state in parameters.emission if state.dispersion]
    if widths:
        if family.width is None or len(widths) < n_states:
            raise field_error(
                f"{field}.emission", "`dispersion` is for a family with a width, and for every state or none."
            )
        parts[DISPERSION] = to_linear([[width] for width in widths])
    shapes = np.array([_shapes(family, *state) for state in states], dtype=float).reshape(n_states, len(family.shapes))
    margin = Margin(family, spec.link or family.links[0], parts, shapes, width_range=_width_range(widths, field))
    return dataclasses.replace(margin, shared=_shared(margin, spec, parameters, f"{field}.shared"))


def read_coupling(
    margins: list[Margin], covariance: Covariance, parameters: ParameterSet, field: str
) -> Coupling | None:
    members, n_states = coupled_among([margin.family for margin in margins], covariance), len(parameters.initial)
    if not members:
        if parameters.correlation:
            raise field_error(f"{field}.correlation", "it needs a spec.covariance of 'full' or 'shared'.")
        return None
    size, field_of_matrices = len(members), f"{field}.correlation"
    if [list(map(len, matrix)) for matrix in parameters.correlation] != [[size] * size] * n_states:
        raise field_error(
            field_of_matrices, f"it needs a matrix of {size} by {size} for each of the {n_states} states."
        )
    matrices = np.array(parameters.correlation)
    for state, matrix in enumerate(matrices):
        if max(np.abs(matrix - matrix.T).max(), np.abs(matrix.diagonal() - 1).max()) > 1e-9:
            complaint = "it must be symmetric, with ones on its diagonal. Divide a covariance by the sds."
            raise field_error(f"{field_of_matrices}[{state}]", complaint)
        if np.abs(matrix).max() > 1 + 1e-9 or np.linalg.eigvalsh(matrix)[0] < _LEAST_EIGENVALUE:
            raise field_error(f"{field_of_matrices}[{state}]", "it is not positive definite.")
    dfs = np.array([margins[member].dfs for member in members])
    if (dfs != dfs[0]).any():
        raise field_error(f"{field}.responses", "the responses that a covariance holds have one `df` in each state.")
    if covariance == "shared" and n_states > 1:
        _require_shared([margins[member] for member in members], matrices, field)
    return Coupling(members, matrices, dfs[0], covariance == "shared")


def _require_shared(margins: list[Margin], correlations: Floats, field: str) -> None:
    said = "spec.covariance is 'shared', so"
    if np.ptp(correlations, axis=0).any():
        raise field_error(f"{field}.correlation", f"{said} the states' matrices must be equal.")
    for margin in margins:
        if not set(labels := [shape.label for shape in margin.family.shapes]) <= set(margin.shared.get(EMISSION, [])):
            raise field_error(f"{field}.responses", f"{said} each one's `shared.emission` must have {listed(labels)}.")


def _width_range(widths: list[Dispersion], field: str) -> Floats | None:
    bounds = np.array([width.range or (0.0, math.inf) for width in widths]).reshape(-1, 2)
    if (crossed := bounds[:, 0] > bounds[:, 1]).any():
        raise field_error(f"{field}.emission[{crossed.argmax()}].dispersion.range", "give the least first.")
    return bounds if any(width.range for width in widths) else None


def _shared(
    margin: Margin, spec: Spec, parameters: ResponseParameters | ParameterSet, field: str
) -> dict[Part, list[str]]:
    """What the document calls shared must exist, and be equal in all states."""
    values = {
        part: dict(zip(linear.columns, linear.coefficients.T[1:], strict=True)) for part, linear in margin.parts.items()
    }
    values[EMISSION][INTERCEPT] = margin.parts[EMISSION].coefficients.T[0]
    for index, shape in enumerate(margin.family.shapes):
        widths = margin.parts.get(DISPERSION) if index == 0 else None
        values[EMISSION][shape.label] = widths.coefficients.T[0] if widths else margin.shapes.T[index]
    shared = {Part[label.upper()]: list(dict.fromkeys(names)) for label, names in parameters.shared.items() if names}
    if not shared and margin.n_states > 1 and (said := [part.label for part in SHARING_PARTS if spec.shared_in(part)]):
        raise field_error(f"spec.{said[0]}.shared", f"that is for a search. A model says what it shares in `{field}`.")
    for part, names in shared.items():
        for name in names:
            if name not in values.get(part, {}):
                raise field_error(f"{field}.{part.label}", f"the {part.label} has no {name!r}.")
            if np.ptp(values[part][name], axis=-1).any():
                raise field_error(f"{field}.{part.label}", f"{name!r} differs between the states.")
    return shared


def _regressions(
    document: ModelDocument, response: str, family: Family, state: Emission, field: str
) -> list[Regression]:
    if not family.support.has_levels:
        if state.intercept is None or state.levels is not None:
            raise field_error(field, f"{family.name!r} needs an `intercept`, and takes no `levels`.")
        return [Regression(intercept=state.intercept, coefficients=state.coefficients)]
    if (levels := document.levels.get(response)) is None:
        raise field_error("levels", f"it needs the levels of the response {response!r}.")
    if state.levels is None or len(state.levels) != len(levels) or state.intercept is not None or state.coefficients:
        raise field_error(field, f"it needs `levels` alone, with a logit for each of {listed(levels)}.")
    return state.levels


def _shapes(family: Family, state: Emission, field: str) -> list[float]:
    """A width with terms has no one value, and 1 holds its place."""
    given, shapes = state.model_extra or {}, family.shapes[state.dispersion is not None :]
    names = [shape.name for shape in shapes]
    for name in given:
        if name not in names:
            beside = " beside `dispersion`" if state.dispersion else ""
            complaint = f"{family.name!r} has no such parameter{beside}. It has {listed(names) or 'none'}."
            raise field_error(f"{field}.{name[:100]}", complaint)
    for shape in shapes:
        least, most = max(math.floor(shape.least), 1e-150), min(shape.most * 1e3, 1e150)
        if shape.is_probability:
            if not 0 < given.get(shape.name, 0.0) < 1:
                raise field_error(f"{field}.{shape.name}", "spec.zero_inflated needs it, between 0 and 1.")
        elif not least < given.get(shape.name, 0.0) <= most:
            complaint = f"{family.name!r} needs it, above {math.floor(least)} and at most {most:g}."
            raise field_error(f"{field}.{shape.name}", complaint)
    return [given.get(shape.name, 1.0) for shape in family.shapes]
