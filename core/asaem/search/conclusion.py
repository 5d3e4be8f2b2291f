"""From the threads' final states to one model, its ranking and its notes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from asaem.criteria import CRITERIA
from asaem.criteria.base import PENALTIES
from asaem.data.training import TrainingSet, prepare
from asaem.errors import SearchError
from asaem.fitting.fitter import COLLAPSED, Fitter
from asaem.fitting.parameters import Fit
from asaem.fitting.space import Space
from asaem.model.building import build_model
from asaem.model.export import in_canonical_order
from asaem.model.model import Model
from asaem.search.findings import Ranking
from asaem.search.ledger import Ledger
from asaem.search.ranking import criterion_weights, rank
from asaem.search.state import ThreadState
from asaem.spec import Selection
from asaem.tables.table import Table

_MANY_TIES = 0.05
_POOR_MIXING = 1.05


class Conclusion(NamedTuple):
    model: Model
    ranking: Ranking
    leaders: list[Fit]


def prepare_search(table: Table, selection: Selection) -> TrainingSet:
    """Runs every check that needs no fitting, and gathers the notes known before the search."""
    training = prepare(table, selection.spec, selection.train)
    training.notes += [*Space(training).notes, *_tie_note(training)]
    CRITERIA[selection.criterion].check(training, selection)
    return training


def conclude(
    training: TrainingSet, selection: Selection, states: Sequence[ThreadState], more_notes: Sequence[str] = ()
) -> Conclusion:
    """`states` are in the threads' order. Those that have not finished count with what they had."""
    fitter = Fitter(training)
    found = [state for state in states if state.ledger.best is not None]
    if not found:
        flaws = sum((state.ledger.flaws for state in states), Ledger(0).flaws)
        why = f"every fit was degenerate ({flaws.most_common(1)[0][0]})" if flaws else "no model had a finite criterion"
        raise SearchError(f"The search found no usable model: {why}. Is the response an exact function of a covariate?")
    fewer = min(state.fewer_states for state in found)
    ledger = Ledger(found[0].ledger.n_leaders)
    for state in found:
        if state.fewer_states == fewer:
            ledger.absorb(state.ledger)
    ranking = rank(fitter.space, selection.criterion, ledger, states)
    notes = [
        *training.notes,
        *more_notes,
        *_search_notes(ledger, ranking, fewer, all(state.finished for state in states)),
    ]
    leaders = ledger.ranked()
    return Conclusion(model_of(fitter, selection.criterion, leaders[: selection.average], notes), ranking, leaders)


def model_of(fitter: Fitter, criterion: str, fits: Sequence[Fit], notes: list[str], *, reorder: bool = True) -> Model:
    """The first fit alone, or the average of all by their criterion weights."""
    weights = criterion_weights([fit.criterion for fit in fits])
    fits = [fit for fit, weight in zip(fits, weights, strict=True) if weight > 1e-300]
    best = in_canonical_order(fitter, fits[0]) if reorder else fits[0]
    criteria = penalised_criteria(fitter.space, best) | {criterion: best.criterion}
    return build_model(fitter, [best, *fits[1:]], weights[: len(fits)].tolist(), criteria, notes)


def penalised_criteria(space: Space, fit: Fit) -> dict[str, float]:
    sizes = space.n_parameters(fit.structure), space.n_observations
    return {name: -2 * fit.log_likelihood + penalty(*sizes) for name, penalty in PENALTIES.items()}


def _search_notes(ledger: Ledger, ranking: Ranking, fewer_states: int, finished: bool) -> list[str]:
    notes = []
    if fewer_states:
        n_states = ranking.models[0].n_states
        notes.append(f"Every fit with the states asked for was degenerate, so this model has {n_states} state(s).")
    if ledger.flaws[COLLAPSED] > 0.02 * ledger.n_fits:
        notes.append(
            f"{ledger.flaws[COLLAPSED]} of {ledger.n_fits} fits were refused because a state's variance "
            "collapsed. Look for "
            "tied responses, gross outliers, or a covariate that gives the response away."
        )
    if not finished:
        notes.append("The search was stopped early; this is the best model found by then.")
    elif ranking.threads > 1 and ranking.threads_agreeing <= max(1, ranking.threads // 4):
        notes.append(
            f"Only {ranking.threads_agreeing} of {ranking.threads} threads agreed on the winner, so a "
            "better model may exist. "
            "More threads or epochs would make the search surer."
        )
    if ranking.posterior is not None and (ranking.posterior.r_hat or np.inf) > _POOR_MIXING:
        notes.append("The threads' chains disagree, so the posterior probabilities are rough. Draw more samples.")
    return notes


def _tie_note(training: TrainingSet) -> list[str]:
    if not training.spec.families[0].is_continuous:
        return []
    values, counts = np.unique(training.responses.values[training.responses.observed], return_counts=True)
    if counts.max() < max(10, _MANY_TIES * counts.sum()):
        return []
    return [
        f"{counts.max() / counts.sum():.0%} of the responses are exactly {values[counts.argmax()]:g}. A "
        "state that collapses "
        "onto tied values is degenerate, and cannot win."
    ]
