"""Ranks the models of all threads, with criterion weights and posterior probabilities."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import reduce
from operator import or_
from typing import Any

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.fitting.parameters import Fit
from asaem.fitting.space import Space
from asaem.fitting.structure import Structure, members
from asaem.parts import PARTS, SHARING_PARTS, Part
from asaem.search.findings import Inclusion, Posterior, ProbableModel, RankedModel, Ranking, ScoredModel
from asaem.search.ledger import Ledger
from asaem.search.thread_state import ThreadState

_AGREEMENT = 0.5
_N_PROBABLE = 100


def scored_model(space: Space, fit: Fit) -> ScoredModel:
    figures = {"criterion": fit.criterion, "log_likelihood": fit.log_likelihood}
    count = space.n_parameters(fit.structure)
    effective = count - fit.spared if fit.spared else None
    return ScoredModel(**_named(space, fit.structure), **figures, n_parameters=count, effective_parameters=effective)


def rank(space: Space, criterion: str, ledger: Ledger, states: Sequence[ThreadState]) -> Ranking:
    criteria = np.array([scores[0] for scores in ledger.visited.values()])
    weights = dict(zip(ledger.visited, special.softmax(-criteria / 2).tolist(), strict=True))
    leaders = ledger.ranked()
    bests = [best for state in states if (best := state.ledger.best) and best.structure == leaders[0].structure]
    return Ranking(
        criterion=criterion,
        models=[
            RankedModel(**scored_model(space, fit).model_dump(), rank=place, weight=weights[fit.structure])
            for place, fit in enumerate(leaders, start=1)
        ],
        inclusion=_inclusion(space, weights),
        n_models=len(weights),
        threads=len(states),
        threads_agreeing=sum(abs(best.criterion - leaders[0].criterion) < _AGREEMENT for best in bests),
        posterior=_posterior(space, states),
    )


def _named(space: Space, structure: Structure) -> dict[str, Any]:
    form, shared = space.forms[structure.family], reduce(or_, (space.shared(part, structure) for part in PARTS))

    def terms(parts: Sequence[Part], mask: int) -> dict[str, list[str]]:
        lists = {f"{part.label}_terms": space.names(structure.terms[part] & mask) for part in parts}
        return lists | {"shared_terms": space.names(shared & mask)}

    by_response = zip(space.singles, space.of_response, strict=True) if space.has_several else ()
    return {
        "n_states": structure.n_states,
        "family": form.name,
        "covariance": form.covariance,
        **form.dynamics.with_states(structure.n_states)._asdict(),
        **terms(PARTS, -1),
        "response_terms": {single.response: terms(SHARING_PARTS, mask) for single, mask in by_response},
    }


def _term_shares(space: Space, weights: Mapping[Structure, float]) -> Floats:
    """Returns the total weight of the structures that have each term, (ways, terms)."""
    shares = np.zeros((len(space.ways), len(space.term_names)))
    for structure, weight in weights.items():
        for row, (part, is_shared) in enumerate(space.ways) if weight > 1e-12 else ():
            shares[row, list(members((structure.shared if is_shared else structure.terms)[part]))] += weight
    return np.minimum(shares, 1.0)


def _inclusion(space: Space, weights: Mapping[Structure, float]) -> list[Inclusion]:
    fields = [part.label + "_shared" * is_shared for part, is_shared in space.ways]
    by_term = zip(space.term_names, space.term_owners, _term_shares(space, weights).T.tolist(), strict=True)
    return [
        Inclusion(term=term, response=owner, **dict(zip(fields, shares, strict=True)))
        for term, owner, shares in by_term
    ]


def _posterior(space: Space, states: Sequence[ThreadState]) -> Posterior | None:
    chains = [state.chain.visits.items() for state in states]
    counters = (Counter({one: visits[half] for one, visits in chain}) for chain in chains for half in (0, 1))
    if not (halves := [half for half in counters if half.total()]):
        return None
    pooled = sum(halves, Counter[Structure]())
    n_samples = pooled.total()
    probabilities = {structure: count / n_samples for structure, count in pooled.most_common()}
    counts = sorted({structure.n_states for structure in pooled})

    def indicators(visits: Counter[Structure]) -> Floats:
        total = visits.total()
        shares = {structure: count / total for structure, count in visits.items()}
        by_count = [sum(share for one, share in shares.items() if one.n_states == count) for count in counts]
        return np.append(np.minimum(by_count, 1.0), _term_shares(space, shares))

    likeliest = list(probabilities.items())[:_N_PROBABLE]
    return Posterior(
        models=[ProbableModel(**_named(space, structure), probability=share) for structure, share in likeliest],
        inclusion=_inclusion(space, probabilities),
        n_states=dict(zip(counts, indicators(pooled).tolist(), strict=False)),
        n_samples=n_samples,
        r_hat=_worst_r_hat(np.array([indicators(half) for half in halves])),
    )


def _worst_r_hat(means: Floats) -> float | None:
    """`means` has each half-chain's mean of each indicator. Indicators that are almost constant are ignored."""
    overall = means.mean(axis=0)
    means = means[:, (overall > 0.01) & (overall < 0.99)]
    if len(means) < 2:
        return None
    within, between = (means * (1 - means)).mean(axis=0), means.var(axis=0, ddof=1)
    return math.sqrt(1 + (between / within).max(initial=0.0)) if (within > 1e-9).all() else None
