"""The two ends of a search: the checks before it, and the model, ranking and notes made from its threads."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from asaem.criteria import CRITERIA
from asaem.criteria.base import PENALTIES
from asaem.data.responses import Responses
from asaem.data.training import TrainingSet, prepare
from asaem.errors import InputError, SearchError
from asaem.estimation.assembly import build_document
from asaem.estimation.state_order import profiled_in_order
from asaem.families.rounded import are_multiples
from asaem.fitting.degeneracy import COLLAPSED
from asaem.fitting.fitter import STALLED, Fitter
from asaem.fitting.parameters import Fit
from asaem.fitting.setup import setup_of
from asaem.fitting.space import Space
from asaem.prediction.fitted_model import FittedModel
from asaem.search.averaging import choose_members, stacking_weights
from asaem.search.diagnosis import cause_of, collinear_terms, known_cause, rounding_remedy, sparse_responses
from asaem.search.findings import Ranking
from asaem.search.ledger import Ledger
from asaem.search.nonlinear.expressions import MadeTerm
from asaem.search.nonlinear.grammar import Grammar
from asaem.search.nonlinear.merging import made_notes, pooled
from asaem.search.quorum import quorum_of, states_that_count
from asaem.search.ranking import rank
from asaem.search.subsampling import uses_blocks
from asaem.search.thread import SearchThread
from asaem.search.thread_state import ThreadState
from asaem.spec import Selection, Spec
from asaem.tables import Table

_MANY_TIES, _MANY_REFUSED = 0.05, 0.02
_POOR_MIXING = 1.05
_ON_BLOCKS = "The data is long, so the search anneals on blocks of rows. Every criterion is of all rows."
_AT_THE_EDGE = (
    "The fit ran into the edge of the link's range, so it may fall short of the maximum, and its standard errors "
    "do not hold. The family's default link has no edge."
)


class Conclusion(NamedTuple):
    model: FittedModel
    ranking: Ranking
    leaders: list[Fit]
    made: list[MadeTerm]  # the terms that they number after the candidates


def prepare_search(table: Table, selection: Selection, notes: Sequence[str] = ()) -> TrainingSet:
    """Runs every check that needs no fitting, and gathers the notes known before the search."""
    training = prepare(table, selection.spec, selection.train)
    training.notes[:0] = notes
    try:
        training.notes += setup_of(training).space.notes
    except InputError as error:
        skipped = [note for note in training.notes if "left out of every model's score" in note]
        message = " ".join([str(error), *skipped])
        raise InputError(message, field=error.field, column=error.column, row=error.row) from None
    for single, own in zip(training.spec.singles, training.responses, strict=True):
        whose = f"the values of {single.response!r}" if training.spec.responses else "the responses"
        training.notes += _tie_note(single, own, whose)
    if training.spec.nonlinear:
        training.notes += Grammar(training).notes()
    if uses_blocks(training, selection):
        training.notes.append(_ON_BLOCKS)
    CRITERIA[selection.criterion].check(training, selection)
    return training


def conclude(
    training: TrainingSet,
    selection: Selection,
    states: Sequence[ThreadState],
    given_up: Mapping[int, str | None] | None = None,
) -> Conclusion:
    """`states` are in the threads' order. Those that have not finished count with what they had."""
    states = states_that_count(states, quorum_of(training, selection))
    given_up = {index: error for index, error in (given_up or {}).items() if index < len(states)}
    for index, state in enumerate(states):
        if state.has_model and not any(other.ledger.best for other in states):
            SearchThread(training, selection, index, state).ensure_model()
    made: list[MadeTerm] = []
    if training.spec.nonlinear:
        training, states, made = pooled(training, states)
    fitter = Fitter(training)
    found = [state for state in states if state.ledger.best is not None]
    if not found:
        flaws = Ledger.merged([state.ledger for state in states]).flaws
        why = f"every fit was degenerate ({flaws.most_common(1)[0][0]})" if flaws else "no model had a finite criterion"
        raise SearchError(f"The search found no usable model: {why}. {cause_of(training, flaws)}")
    fewer = min(state.fewer_states for state in found)
    ledger = Ledger.merged([state.ledger for state in found if state.fewer_states == fewer])
    ranking = rank(fitter.space, selection.criterion, ledger, states)
    finished = all(state.finished or index in given_up for index, state in enumerate(states))
    notes = [*training.notes, *(f"Thread {index} was given up: {error}" for index, error in given_up.items())]
    notes += _refusal_notes(training, fitter.space, ledger, fewer, finished)
    notes += _search_notes(ranking, finished, _threads_overlap(selection))
    if training.spec.nonlinear:
        charges = {one.term.name: one.charge for one in training.candidates if one.charge}
        ranking = ranking.model_copy(update={"charges": charges})
        notes += made_notes(fitter.space, ledger.ranked()[0], finished)
    model = model_of(fitter, selection.criterion, choose_members(ledger, selection.average), notes)
    return Conclusion(model, ranking, ledger.ranked(), made)


def model_of(fitter: Fitter, criterion: str, fits: list[Fit], notes: list[str]) -> FittedModel:
    """Builds the model of one fit, or the average of several. The best fit comes first."""
    best, profile = profiled_in_order(fitter, fits[0])
    if best.stop == STALLED and any(one.conversion for one in fitter.scalings[best.structure.family]):
        notes = [*notes, _AT_THE_EDGE]
    notes = [*notes, *collinear_terms(fitter.training, fitter.space, best.structure)]
    criteria = penalised_criteria(fitter.space, best) | {criterion: best.criterion}
    weights = stacking_weights(fitter, fits).tolist()
    return FittedModel(build_document(fitter, [best, *fits[1:]], weights, criteria, notes, profile))


def penalised_criteria(space: Space, fit: Fit) -> dict[str, float]:
    sizes = space.n_parameters(fit.structure) - fit.spared, space.n_observations
    charge = space.charge(fit.structure)
    return {name: -2 * fit.log_likelihood + (penalty(*sizes) + charge) for name, penalty in PENALTIES.items()}


def _threads_overlap(selection: Selection) -> bool:
    """Whether two threads can reach the same model. With one epoch, each keeps its own number of states."""
    return selection.search.epochs != 1 or selection.search.threads > len(selection.spec.state_counts)


def _refusal_notes(training: TrainingSet, space: Space, ledger: Ledger, fewer_states: int, finished: bool) -> list[str]:
    """Says where refusing degenerate fits may have decided the model, and why they were degenerate."""
    n_states, flaws = ledger.ranked()[0].structure.n_states, ledger.flaws
    if fewer_states:
        said = f"Every fit with the states asked for was degenerate, so this model has {n_states} state(s)."
        return [f"{said} {cause_of(training, flaws)}"]
    if flaws[COLLAPSED] > _MANY_REFUSED * ledger.n_fits:
        said = f"{flaws[COLLAPSED]} of {ledger.n_fits} fits were refused because a state's variance collapsed."
        return [f"{said} {cause_of(training, Counter([COLLAPSED]))}"]
    more = next((count for count in space.state_counts if count > n_states), None)
    if more is None or not finished or flaws.total() <= _MANY_REFUSED * ledger.n_fits:
        return []
    if more not in ledger.by_state_count and (cause := known_cause(training)):
        return [f"Every fit with {more} states was degenerate, so there may be more than {n_states}. {cause}"]
    said = f"{flaws.total()} of {ledger.n_fits} fits were degenerate, so there may be more than {n_states} state(s)."
    return [f"{said} {cause}" for cause in sparse_responses(training)][:1]


def _search_notes(ranking: Ranking, finished: bool, could_agree: bool) -> list[str]:
    notes = []
    if not finished:
        notes.append("The search was stopped early; this is the best model found by then.")
    elif could_agree and ranking.threads > 1 and ranking.threads_agreeing <= max(1, ranking.threads // 4):
        notes.append(
            f"Only {ranking.threads_agreeing} of {ranking.threads} threads agreed on the winner, so a "
            "better model may exist. More threads or epochs would make the search surer."
        )
    if ranking.posterior is not None and (ranking.posterior.r_hat or np.inf) > _POOR_MIXING:
        notes.append("The threads' chains disagree, so the posterior probabilities are rough. Draw more samples.")
    return notes


def _tie_note(spec: Spec, responses: Responses, whose: str) -> list[str]:
    if not spec.families[0].has_spread:
        return []
    values = responses.values[responses.observed]
    if spec.resolution:
        said = f"Not all of {whose} are multiples of the resolution, {spec.resolution:g}. Each stands for the interval"
        is_on_grid = are_multiples(values, spec.resolution) and np.ptp(values) > spec.resolution / 2
        return [] if is_on_grid else [f"{said} around it, but forecasts give multiples."]
    distinct, counts = np.unique(values := values[values != 0] if spec.zero_inflated else values, return_counts=True)
    if counts.max() < max(10, _MANY_TIES * counts.sum()):
        return []
    return [
        f"{counts.max() / counts.sum():.0%} of {whose} are exactly {distinct[counts.argmax()]:g}. "
        f"A state that collapses onto tied values is degenerate, and cannot win. {rounding_remedy(values)}".strip()
    ]
