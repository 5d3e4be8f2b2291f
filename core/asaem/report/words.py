"""Describes a model or a backtest in plain sentences."""

from asaem.document.schema import ModelDocument
from asaem.document.summary import chain_rules, describe_responses
from asaem.evaluation.results import Backtest
from asaem.search.findings import Ranking, ScoredModel

_MOST_DESCRIBED = 6
_CLOSE = 2.0  # on the deviance scale


def headline(document: ModelDocument) -> str:
    names, steps = document.spec.response_names, document.spec.features
    subject, is_one = _joined(names) if len(names) <= 4 else f"{len(names)} responses", len(names) == 1
    if set(names) <= {step.name for step in steps if step.kind == "log_return" and step.name in step.columns}:
        subject = f"The log return{'' if is_one else 's'} of {subject}"
    if document.n_states == 1:
        return f"{subject} {'has' if is_one else 'have'} one state: no regimes were found"
    return f"{subject} {'moves' if is_one else 'move together'} between {document.n_states} states"


def kind_of_model(document: ModelDocument) -> str:
    spec = document.spec
    if spec.responses:
        return describe_responses(spec)
    rounding = f", rounded to {spec.resolution:g}" if spec.resolution else ""
    return "zero-inflated " * spec.zero_inflated + spec.families[0].name + rounding


def terms_of(model: ScoredModel, part: str) -> str:
    """Several responses' terms go by response."""
    if not model.response_terms or part in ("transition", "initial"):
        return ", ".join(getattr(model, f"{part}_terms"))
    by_response = ((name, getattr(own, f"{part}_terms")) for name, own in model.response_terms.items())
    return "; ".join(f"{name}: {', '.join(terms)}" for name, terms in by_response if terms)


def state_sentences(document: ModelDocument) -> list[str]:
    return [_state_sentence(document, index) for index in range(len(document.states))]


def covariate_sentence(document: ModelDocument) -> str:
    within = " within a state" if document.n_states != 1 else ""
    own = [(name, one.emission_terms, one.dispersion_terms) for name, one in document.response_terms.items()]
    if not (own := [(name, emission, dispersion) for name, emission, dispersion in own if emission or dispersion]):
        subject = "Each response" if document.spec.responses else "The response"
        own = [(subject, document.emission_terms or [], document.dispersion_terms or [])]
    sentences = []
    for name, emission, dispersion in own:
        sentences.append(f"{name}{within} depends on {_joined(emission) or 'no covariate'}.")
        sentences += [f"Its spread depends on {_joined(dispersion)}."] if dispersion else []
    if 0 < len(own) < len(document.response_terms) and (document.emission_terms or document.dispersion_terms):
        sentences.append("The other responses depend on none.")
    if document.n_states == 1:
        return " ".join(sentences)
    drivers = _joined(document.transition_terms or []) or "no covariate"
    sentences.append(f"The moves between states depend on {drivers}.")
    if document.initial_terms:
        sentences.append(f"A sequence's first state depends on {_joined(document.initial_terms)}.")
    for name in document.spec.response_names:
        whose = f" of {name}" * bool(document.spec.responses)
        for part, names in document.parameters.of_response(name).shared.items():
            sentences.append(f"In the {part}{whose}, all states share {_joined(names)}.")
    if rules := chain_rules(document):
        sentences.append(f"In this model, {'; '.join(rules)}.")
    return " ".join(sentences)


def certainty_sentence(document: ModelDocument, ranking: Ranking) -> str:
    best, name = ranking.models[0], ranking.criterion.upper()
    agreeing = f"{ranking.threads_agreeing} of {ranking.threads} threads"
    sentences = [f"{agreeing} ended at this model, with {name} {best.criterion:,.2f}."]
    if len(ranking.models) > 1:
        gap = ranking.models[1].criterion - best.criterion
        verdict = "the data hardly tell the two apart" if gap < _CLOSE else "the data favour this one"
        sentences.append(f"It has {best.weight:.0%} of the weight among {ranking.n_models:,} models scored.")
        sentences.append(f"The runner-up is {gap:.1f} behind, so {verdict}.")
    if document.average:
        sentences.append(f"Predictions are the weighted average of the {len(document.average)} best.")
    return " ".join(sentences)


def backtest_headline(result: Backtest) -> str:
    model, *rivals = result.scores
    if not rivals:
        return f"The model's log score is {model.log_score:.3f}"
    n_beaten = sum(model.log_score > rival.log_score for rival in rivals)
    return f"The model has a better log score than {n_beaten} of {len(rivals)} rivals"


def _state_sentence(document: ModelDocument, index: int) -> str:
    state, family = document.states[index], document.spec.families[0]
    stay = "and is never left" if state.mean_duration is None else f"in stays of about {state.mean_duration:,.1f} rows"
    sentence = f"State {index} holds {state.occupancy:.0%} of the rows"
    sentence += "." if len(document.states) == 1 else f", {stay}."
    if document.spec.responses:
        return " ".join(filter(None, [sentence, *_response_sentences(document, index)]))
    if document.spec.zero_inflated:
        chance = (document.parameters.emission[index].model_extra or {})["zero_probability"]
        sentence += f" {chance:.0%} of them are {'zeros' if family.has_hurdle else 'extra zeros'}."
    sds = [other.sd for other in document.states]
    remarks = {min(sds): "It is the calmest.", max(sds): "It is the most volatile."}
    remark = remarks.get(state.sd, "") if max(sds) > 1.25 * min(sds) else ""
    return f"{sentence} {family.support.state_sentence(state.mean, state.sd, remark)}".strip()


def _response_sentences(document: ModelDocument, index: int) -> list[str]:
    sentences = []
    for single in document.spec.singles[:_MOST_DESCRIBED]:
        own, levels = document.states[index].responses[single.response], document.levels.get(single.response)
        sentences.append(single.families[0].support.response_sentence(single.response, own.mean, own.sd, levels))
    if document.parameters.correlation:
        pairs = [value for line, row in enumerate(document.parameters.correlation[index]) for value in row[:line]]
        sentences.append(f"The {'mean ' * (len(pairs) > 1)}correlation is {sum(pairs) / len(pairs):.2f}.")
    return sentences


def _joined(names: list[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)
