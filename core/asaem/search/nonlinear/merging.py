"""Pools the terms that different threads made, so that their ledgers can be merged."""

import copy
from collections.abc import Sequence
from dataclasses import replace

from asaem.data.training import TrainingSet
from asaem.fitting.parameters import Fit
from asaem.fitting.space import Space
from asaem.search.nonlinear.expressions import MadeTerm
from asaem.search.nonlinear.grammar import Grammar
from asaem.search.nonlinear.numbering import Numbering, Renumbering
from asaem.search.thread_state import ThreadState
from asaem.validation import listed


def _pooled_terms(training: TrainingSet, states: Sequence[ThreadState]) -> list[MadeTerm]:
    """Returns the terms of each thread's best model, and of those that lead overall or for their number of states."""
    scored = [
        (fit, state.population.terms)
        for state in states
        for fit in (*state.ledger.leaders.values(), *state.ledger.by_state_count.values())
    ]
    numbering, leaders, counts = Numbering.of(training), set[object](), set[int]()
    kept = {term for state in states for term in numbering.terms_in(state.ledger.ranked()[:1], state.population.terms)}
    for fit, terms in sorted(scored, key=lambda pair: pair[0].criterion):
        if len(leaders) < states[0].ledger.n_leaders or fit.structure.n_states not in counts:
            kept.update(numbering.terms_in([fit], terms))
            counts.add(fit.structure.n_states)
            leaders.add(_identity(fit, numbering, terms))
    return sorted(kept, key=lambda term: (term.name, repr(term)))


def pooled(
    training: TrainingSet, states: Sequence[ThreadState]
) -> tuple[TrainingSet, list[ThreadState], list[MadeTerm]]:
    """Returns the training set with the pooled terms, copies of the states that refer to them, and the terms."""
    terms, copies = _pooled_terms(training, states), [replace(one, ledger=copy.copy(one.ledger)) for one in states]
    for state in copies:
        Renumbering(Numbering.of(training), state.population.terms, terms).apply(state.ledger)
    return Grammar(training).widened(training, terms), copies, terms


def made_notes(space: Space, best: Fit, is_finished: bool) -> list[str]:
    if not (made := best.structure.used & space.made):
        return ["No term that the search made was worth its charge, so the best model has none."] * is_finished
    return [
        f"The search made {listed(space.names(made))}. The criteria include a charge of "
        f"{space.charge(best.structure):.1f} for the many such terms that it could have tried."
    ]


def _identity(fit: Fit, numbering: Numbering, terms: list[MadeTerm]) -> object:
    """Returns a key that is the same for one model in any thread."""
    structure = fit.structure
    return structure[:2], *(
        (plain, frozenset((terms[place], owner) for place, owner in made))
        for plain, made in map(numbering.split, (*structure.terms, *structure.shared))
    )
