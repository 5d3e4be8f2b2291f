"""Fits the few made terms that the score tests chose, starting from the best model with their number of states."""

import numpy as np

from asaem.fitting.fitter import Effort
from asaem.fitting.parameters import Fit, Parameters
from asaem.fitting.structure import Structure, Way, members
from asaem.fitting.term_statistics import term_statistics
from asaem.parts import CHAIN_PARTS, Part
from asaem.search.nonlinear.numbering import TermRelations
from asaem.search.nonlinear.population import Trial
from asaem.search.scorer import TOLERANCE, Scorer

_ITERATIONS, _PATIENCE = 100, 12.0
_ROUGH = Effort(3, TOLERANCE)
_SLACK = 2.0  # a fit this far behind its parent is still finished
_MOST_RELATIVES, _N_WEAKEST = 4, 3
_MOST_TILES = 32  # enough rows to tell how one column stands in for another


def try_term(scorer: Scorer, parent: Fit, trial: Trial, relations: TermRelations) -> None:
    """Tries the term beside its relatives, and in place of each, of those with no other column, and of all."""
    space, structure, term = scorer.space, parent.structure, trial.term
    way = space.ways[trial.way]
    if structure.terms[way.part] >> term & 1 or not space.enlarging(way, structure) >> term & 1:
        return
    grown = structure.toggled(way, term)
    relatives = relations.relatives(term) & space.reducing(Way(way.part), structure)
    singles = [1 << relative for relative in members(relatives)][-_MOST_RELATIVES:]
    for leaving in dict.fromkeys([0, *singles, relatives & relations.within(term), relatives]):
        if leaving or trial.is_addition:
            _try_structure(scorer, parent, _less(grown, way.part, leaving))


def fit_without(scorer: Scorer, parent: Fit, part: Part, leaving: int) -> Fit:
    """Returns a rough fit without these terms, which serves only to test other terms against."""
    structure = _less(parent.structure, part, leaving)
    return scorer.fitter.fit(structure, _carried_over(scorer, parent, structure), _ROUGH)


def tidy(scorer: Scorer, n_states: int) -> None:
    """After a change, drops the terms that are no longer needed and adds those that now help."""
    space, champions = scorer.space, scorer.ledger.by_state_count
    statistics, changes = term_statistics(scorer.fitter, champions[n_states]), []
    for way, of_terms in zip(space.ways, statistics, strict=True):
        inside, outside = (mask(way, champions[n_states].structure) for mask in (space.reducing, space.enlarging))
        changes += [(way, term) for term in sorted(members(inside), key=of_terms.__getitem__)[:_N_WEAKEST]]
        changes += [(way, term) for term in sorted(members(outside & ~space.made), key=of_terms.__getitem__)[-1:]]
    for way, term in changes:
        structure = champions[n_states].structure
        if (space.reducing(way, structure) | space.enlarging(way, structure)) >> term & 1:
            _try_structure(scorer, champions[n_states], structure.toggled(way, term))


def _less(structure: Structure, part: Part, leaving: int) -> Structure:
    return structure.with_terms(part, structure.terms[part] & ~leaving, structure.shared[part])


def _try_structure(scorer: Scorer, parent: Fit, structure: Structure) -> None:
    start = _carried_over(scorer, parent, structure)
    scorer.challenge(structure, start, parent, parent.criterion + _SLACK, _ITERATIONS, _PATIENCE)


def _carried_over(scorer: Scorer, parent: Fit, structure: Structure) -> Parameters:
    """Returns a start in which the remaining terms absorb those that leave, so the states keep their meaning."""
    start, columns = list(scorer.starts.warm(parent, structure)), scorer.space.columns
    design = scorer.fitter.training.design.own
    design = design[:: -(-len(design) // _MOST_TILES)]
    for part, (before, after) in enumerate(zip(parent.structure.terms, structure.terms, strict=True)):
        for predictors, mask in _by_owner(scorer, structure, Part(part)):
            if not len(leaving := columns(before & ~after & mask)[1:]):
                continue
            staying = design[:, columns(after & mask)]
            gram = np.einsum("tar,tbr->ab", staying, staying) + 0.1 * np.eye(staying.shape[1])
            shares = np.linalg.solve(gram, np.einsum("tar,tlr->al", staying, design[:, leaving]))
            lost = parent.parameters[part][:, predictors].take(columns(before).searchsorted(leaving), axis=2)
            start[part] = start[part].copy()
            taking = columns(after).searchsorted(columns(after & mask))
            start[part][:, predictors, taking] += np.einsum("bpl,al->bpa", lost, shares)
    return Parameters._make(start)


def _by_owner(scorer: Scorer, structure: Structure, part: Part) -> list[tuple[slice, int]]:
    """The part's predictors and terms, for the chain or for each response."""
    if part in CHAIN_PARTS:
        return [(slice(None), -1)]
    return list(zip(scorer.space.forms[structure.family].owned[part], scorer.space.of_response, strict=True))
