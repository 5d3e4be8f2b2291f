"""A model as a few lines of text."""

from itertools import combinations

from asaem.document.schema import Emission, ModelDocument
from asaem.parts import MAIN_PARTS, PARTS
from asaem.spec import Spec


def summarise(document: ModelDocument) -> str:
    spec, n_states = document.spec, len(document.parameters.initial)
    lines = [f"{describe_responses(spec)} with {n_states} state{'s' * (n_states > 1)}"]
    named = {part.label: document.terms(part) for part in PARTS if part in MAIN_PARTS or document.terms(part)}
    named |= {"shared": document.shared_terms} if document.shared_terms else {}
    lines += [f"  {label + ' terms:':<17} {', '.join(terms) or 'none'}" for label, terms in named.items()]
    if rules := chain_rules(document):
        lines.append(f"  {'; '.join(rules)}")
    if document.log_likelihood is not None:
        figures = [f"log-likelihood {document.log_likelihood:.2f}", f"{document.n_parameters} parameters"]
        if document.effective_parameters is not None:
            figures[-1] += f" ({document.effective_parameters:.1f} effective)"
        lines.append("  " + ", ".join([*figures, f"{document.n_observations} observations"]))
    if document.criteria:
        lines.append("  " + ", ".join(f"{name} {value:.2f}" for name, value in document.criteria.items()))
    if document.average:
        count, weight = len(document.average), document.average[0].weight
        lines.append(f"  predicts as the average of {count} models; this one weighs {weight:.2f}")
    table = state_table(document)
    width = max(len(line[0]) for line in table)
    lines += ["", *(f"  {line[0]:<{width}}" + "".join(f"{cell:>12}" for cell in line[1:]) for line in table)]
    return "\n".join([*lines, *([""] if document.notes else []), *(f"  Note: {note}" for note in document.notes)])


def state_table(document: ModelDocument) -> list[list[str]]:
    """With a header, and a name first on each line."""
    n_states = len(document.parameters.initial)
    rows = [_state_cells(document, state) for state in range(n_states)]
    header = ["", *(f"state {state}" for state in range(n_states))]
    return [header, *([name, *(row.get(name, "0") for row in rows)] for name in rows[0])]


def describe_responses(spec: Spec) -> str:
    by_family: dict[str, list[str]] = {}
    for one in spec.singles:
        name = one.response + (f" (rounded to {one.resolution:g})" if one.resolution else "")
        by_family.setdefault("zero-inflated " * one.zero_inflated + one.families[0].name, []).append(name)
    models = " and ".join(f"{family} model of {', '.join(names)}" for family, names in by_family.items())
    return models if spec.covariances == ["diagonal"] else f"{models} ({spec.covariances[0]} covariance)"


def chain_rules(document: ModelDocument) -> list[str]:
    """What is special about its chain and its dynamics, as clauses."""
    spec, forbid, rules = document.spec, document.spec.transition.forbid, []
    if decay := document.parameters.decay:
        half_life = f"{decay.half_life:.4g}{document.step_unit}"
        rules.append(f"the chain forgets along {spec.order}, with a half-life of {half_life}")
    if spec.max_gap:
        gap = f"{spec.max_gap:g}" if isinstance(spec.max_gap, float) else spec.max_gap
        rules.append(f"a step of more than {gap} starts a new sequence")
    if isinstance(forbid, str):
        rules.append("no move goes to a lower state" if forbid == "backward" else "each sequence keeps its state")
    elif forbid:
        rules.append(f"no move goes {', '.join(f'from {source} to {target}' for source, target in forbid)}")
    if spec.orders[-1]:
        rules.append(f"the errors are autoregressive, of order {spec.orders[-1]}")
    if document.parameters.dwell_sizes:
        rules.append("the lengths of stays are negative binomial")
    if spec.min_dwell > 1:
        rules.append(f"no stay is shorter than {spec.min_dwell} rows")
    if parts := dict.fromkeys(one.part for one in document.parameters.random_effects):
        whose = spec.group_column or " and ".join(spec.sequence_columns)
        count = len(document.parameters.random_effects[0].groups)
        rules.append(f"the {count:,} groups of {whose} have random effects on the {' and the '.join(parts)}")
    if spec.known_state:
        rules.append(f"{spec.known_state} gives the states that are known")
    return rules + [f"the initial distribution is {spec.initial}"] * (spec.initial in ("stationary", "uniform"))


def _state_cells(document: ModelDocument, state: int) -> dict[str, str]:
    cells = {}
    if state < len(document.states):
        summary = document.states[state]
        cells["share of rows"] = f"{summary.occupancy:.1%}"
        cells["mean duration"] = "-" if summary.mean_duration is None else f"{summary.mean_duration:.1f}"
    values: dict[str, float] = {}
    for single in document.spec.singles:
        emission = document.parameters.of_response(single.response).emission[state]
        whose = f"{single.response}: " * bool(document.spec.responses)
        own = _emission_values(emission, document.levels.get(single.response, []))
        if dispersion := emission.dispersion:
            named = {"(intercept)": dispersion.intercept, **dispersion.coefficients}
            own |= {f"log {single.families[0].shapes[0].name}: {name}": value for name, value in named.items()}
        values |= {whose + name: value for name, value in own.items()}
    for (one, first), (other, second) in combinations(enumerate(document.coupled_names), 2):
        values[f"correlation: {first}, {second}"] = document.parameters.correlation[state][one][other]
    values |= {f"(ar{lag})": value for lag, value in enumerate(document.parameters.autoregression, start=1)}
    if sizes := document.parameters.dwell_sizes:
        values["(dwell size)"] = sizes[state]
    values |= {f"(group sd: {one.response or one.part})": one.sd for one in document.parameters.random_effects}
    return cells | {name: f"{value:.4g}" for name, value in values.items()}


def _emission_values(emission: Emission, levels: list[str]) -> dict[str, float]:
    if emission.levels is None:
        shapes = {f"({name})": value for name, value in (emission.model_extra or {}).items()}
        return {"(intercept)": emission.intercept or 0.0, **emission.coefficients, **shapes}
    return {
        f"{level}: {name}": value
        for level, logit in list(zip(levels, emission.levels, strict=True))[1:]
        for name, value in {"(intercept)": logit.intercept, **logit.coefficients}.items()
    }
