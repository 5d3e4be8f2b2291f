"""A thread's last steps: it tries the best model's neighbours, then runs the leading fits to convergence."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from asaem.fitting.degeneracy import COLLAPSED
from asaem.fitting.fitter import TO_CONVERGENCE
from asaem.fitting.parameters import Fit
from asaem.fitting.structure import Structure, members
from asaem.fitting.term_statistics import term_statistics
from asaem.search.scorer import Scorer
from asaem.search.tuned import TunedMethod

# Neighbours this close are fitted in full, since they carry weight in the ranking.
_WORTH_RANKING = 20.0
_ITERATIONS = 100
_MOST_ROUNDS = 30
_N_SETTLED, _RUNNER_UP_ITERATIONS = 5, 40


@dataclass
class Polishing:
    centres: list[Structure] = field(default_factory=list)  # whose neighbours were listed
    pending: list[Structure] = field(default_factory=list)
    settled: list[Structure] = field(default_factory=list)
    converged: list[Structure] = field(default_factory=list)  # of those, the ones that were not cut short
    n_promoted: int = 0  # on long data


def descend(state: Polishing, scorer: Scorer, method: TunedMethod) -> Iterator[None]:
    """Runs a local search until no single change of a term or of the family improves the best model."""
    ledger = scorer.ledger
    while (best := ledger.best) is not None:
        if best.structure not in state.centres and len(state.centres) < _MOST_ROUNDS:
            state.centres.append(best.structure)
            state.pending = _single_changes(scorer, best)
        if not state.pending:
            return
        method.step(best, state.pending.pop(), _ITERATIONS, best.criterion + _WORTH_RANKING)
        yield


def settle(state: Polishing, scorer: Scorer, n_members: int, tolerance: float | None, *, keep: bool) -> Iterator[None]:
    """Runs the members of the final model to convergence. Runners-up get a limited number of iterations.

    A leader that degenerates on the way is struck. Unless `keep`, that check is all that the fit is for.
    """
    ledger, effort = scorer.ledger, TO_CONVERGENCE._replace(tolerance=tolerance or TO_CONVERGENCE.tolerance)
    while True:
        ranked = ledger.ranked()
        member = next((fit for fit in ranked[:n_members] if fit.structure not in state.converged), None)
        runner_up = next((fit for fit in ranked[: _N_SETTLED * keep] if fit.structure not in state.settled), None)
        if (leader := member or runner_up) is None:
            return
        own = effort if member else effort._replace(max_iterations=_RUNNER_UP_ITERATIONS)
        fit = scorer.score(leader.structure, leader.parameters, own, record=False)
        state.settled.append(leader.structure)
        state.converged += [leader.structure] * bool(member)
        if fit.flaw == COLLAPSED or (keep and fit.flaw):
            ledger.strike(leader.structure)
        elif keep:
            ledger.record(fit, replace=True)
        yield


def _single_changes(scorer: Scorer, fit: Fit) -> list[Structure]:
    """Returns every structure one change away. The most promising is last, since the list is tried from its end."""
    space, structure = scorer.space, fit.structure
    statistics = term_statistics(scorer.fitter, fit) if space.has_choices else np.zeros((0, 0))
    changes = [
        (sign * statistics[row, term], row, term)
        for row, way in enumerate(space.ways)
        for sign, terms in ((1, space.enlarging(way, structure)), (-1, space.reducing(way, structure)))
        for term in members(terms)
    ]
    families = [space.with_family(structure, other) for other in range(len(space.forms)) if other != structure.family]
    return [structure.toggled(space.ways[row], term) for _, row, term in sorted(changes)] + families
