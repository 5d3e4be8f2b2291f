"""The answer in plain sentences."""

from asaem.inner import Backtest, ModelDocument, Ranking, chain_rules

_CLOSE = 2.0  # on the deviance scale


def headline(document: ModelDocument) -> str:
    name = document.spec.response
    if any(step.kind == "log_return" and step.name == name and name in step.columns for step in document.spec.features):
        name = f"The log return of {name}"
    if document.n_states == 1:
        return f"{name} has one state: no regimes were found"
    return f"{name} moves between {document.n_states} states"


def state_sentences(document: ModelDocument) -> list[str]:
    return [_state_sentence(document, index) for index in range(len(document.states))]


def covariate_sentence(document: ModelDocument) -> str:
    within = " within a state" if document.n_states != 1 else ""
    sentences = [f"The response{within} depends on {_joined(document.emission_terms or []) or 'no covariate'}."]
    if document.dispersion_terms:
        sentences.append(f"Its spread depends on {_joined(document.dispersion_terms)}.")
    if document.n_states == 1:
        return " ".join(sentences)
    sentences.append(
        f"The moves between states depend on {_joined(document.transition_terms or []) or 'no covariate'}."
    )
    if document.initial_terms:
        sentences.append(f"A sequence's first state depends on {_joined(document.initial_terms)}.")
    for part, names in document.parameters.shared.items():
        sentences.append(f"In the {part}, all states share {_joined(names)}.")
    if rules := chain_rules(document):
        sentences.append(f"As asked, {'; '.join(rules)}.")
    return " ".join(sentences)


def certainty_sentence(document: ModelDocument, ranking: Ranking) -> str:
    best, name = ranking.models[0], ranking.criterion.upper()
    sentences = [
        f"{ranking.threads_agreeing} of {ranking.threads} threads ended at this model, with {name} "
        f"{best.criterion:,.2f}."
    ]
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
    state, support = document.states[index], document.spec.families[0].support
    stay = "and is never left" if state.mean_duration is None else f"in stays of about {state.mean_duration:,.1f} rows"
    sentence = f"State {index} holds {state.occupancy:.0%} of the rows" + (
        "." if len(document.states) == 1 else f", {stay}."
    )
    if support == "category":
        return sentence
    if document.spec.zero_inflated:
        chance = (document.parameters.emission[index].model_extra or {})["zero_probability"]
        sentence += f" {chance:.0%} of them are {'zeros' if support == 'positive' else 'extra zeros'}."
    if support == "successes":
        return f"{sentence} Its rate is {state.mean:.1%} on average."
    sds = [other.sd for other in document.states]
    is_varied = max(sds) > 1.25 * min(sds)
    remark = (
        " It is the calmest."
        if is_varied and state.sd == min(sds)
        else " It is the most volatile."
        if is_varied and state.sd == max(sds)
        else ""
    )
    return (
        f"{sentence} Its mean is {state.mean:.4g}, with a standard deviation of {state.sd:.4g} around the fit.{remark}"
    )


def _joined(names: list[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)
