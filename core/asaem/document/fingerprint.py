"""What ties a cursor to its model."""

import hashlib
import json

from asaem.document.schema import ModelDocument


def fingerprint(document: ModelDocument) -> str:
    """Of the parameters alone, so that a copy of a model takes its cursors. Stored cursors depend on this form."""
    numbers: list[object] = []
    for parameters in [entry.parameters for entry in document.average] or [document.parameters]:
        levels = [level for state in parameters.emission for level in state.levels or []]
        logits = [logit for row in parameters.transition for logit in row]
        regressions = [[one.intercept, one.coefficients] for one in parameters.emission]
        regressions += [[one.intercept, one.coefficients] for one in (*levels, *logits)]
        numbers.append([parameters.initial, regressions, [state.model_extra for state in parameters.emission]])
        widths = [state.dispersion.model_dump() for state in parameters.emission if state.dispersion]
        numbers += widths + [logit.model_dump() for logit in parameters.initial_logits]
        numbers += [parameters.decay.half_life] if parameters.decay else []
        numbers += [parameters.model_dump(include={"responses", "correlation"})] if parameters.responses else []
        if dynamics := parameters.model_dump(include={"autoregression", "dwell_sizes", "random_effects"}):
            numbers.append(dynamics)
    spec = document.spec
    if spec.has_inner_states:
        numbers.append([spec.min_dwell, spec.dwell_horizon])
    if spec.transition.forbid or spec.initial == "stationary":
        numbers.append([spec.transition.forbid, spec.initial == "stationary"])
    if spec.responses:
        numbers.append([[one.response, one.families[0].name, one.link] for one in spec.singles])
    if any(steps := [one.resolution for one in spec.singles]):
        numbers.append(steps)
    if not all(feature.is_in_format_1 for feature in spec.features):  # a cursor then holds their results
        numbers.append([feature.model_dump() for feature in spec.features])
    numbers += [one.model_dump() for one in document.curves.values()]
    identity = [spec.response, spec.families[0].name, spec.link, spec.transition_lag, numbers]
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:16]
