"""Threads make different terms. Here they get one list, so that their ledgers merge like any others."""

import copy
from collections.abc import Sequence
from dataclasses import replace

from asaem.data.training import TrainingSet
from asaem.fitting.parameters import Fit
from asaem.fitting.space import Space
from asaem.search.nonlinear.expressions import Made
from asaem.search.nonlinear.grammar import Grammar
from asaem.search.nonlinear.numbering import Numbering, Renumbering
from asaem.search.state import ThreadState
from asaem.validation import listed


def pooled_terms(training: TrainingSet, states: Sequence[ThreadState]) -> list[Made]:
    """Those of each thread's best, and of the models that lead overall or among their number of states."""
    if not any(state.population.terms for state in states):
        return []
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
    training: TrainingSet, states: Sequence[ThreadState], terms: list[Made]
) -> tuple[TrainingSet, list[ThreadState]]:
    """The training rows with those terms, and copies of the states whose ledgers refer to them."""
    copies = [replace(one, ledger=copy.copy(one.ledger)) for one in states]
    for state in copies:
        Renumbering(Numbering.of(training), state.population.terms, terms).apply(state.ledger)
    return Grammar(training).widened(training, terms), copies


def charges_of(training: TrainingSet) -> dict[str, float]:
    return {one.term.name: one.charge for one in training.candidates if one.charge}


def made_notes(space: Space, best: Fit, is_finished: bool) -> list[str]:
    if not (made := best.structure.used & space.made):
        return ["No term that the search made was worth its charge, so the best model has none."] * is_finished
    return [
        f"The search made {listed(space.names(made))}. The criteria include a charge of "
        f"{space.charge(best.structure):.1f} for the many such terms that it could have tried."
    ]


def _identity(fit: Fit, numbering: Numbering, terms: list[Made]) -> object:
    """The same for one model in any thread."""
    structure = fit.structure
    return structure[:2], *(
        (plain, frozenset((terms[place], owner) for place, owner in made))
        for plain, made in map(numbering.split, (*structure.terms, *structure.shared))
    )
