"""Metropolis-Hastings over structures, with probabilities in proportion to exp(-criterion / 2).

It follows the annealing, so its proposals no longer adapt. A structure is fitted on its first proposal and keeps
that criterion, which makes the target a fixed function of the structure.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache

from asaem.fitting.fitter import HOPELESS, Effort
from asaem.fitting.parameters import Fit
from asaem.fitting.structure import Structure, Way, members
from asaem.search.adaptation import Adaptation, pick
from asaem.search.scorer import Scorer

TEMPERATURE = 2.0
DEFAULT_SAMPLES = 10_000
_ITERATIONS, _TOLERANCE = 300, 0.002
# A fit is abandoned only this far behind the best, where its probability is below a millionth of that one's.
_NEGLIGIBLE = 30.0
_STEPS_PER_YIELD = 50


@dataclass
class SampledStructures:
    length: int
    steps: int = 0
    current: Structure | None = None
    criteria: dict[Structure, float] = field(default_factory=dict)
    visits: dict[Structure, list[int]] = field(default_factory=dict)  # in each half, after the burn-in

    @property
    def burn_in(self) -> int:
        return self.length // 10


class MetropolisSampler:
    def __init__(self, scorer: Scorer, adaptation: Adaptation, state_counts: list[int]) -> None:
        self._scorer = scorer
        self._adaptation = adaptation
        self._state_counts = state_counts
        self._space = scorer.space
        self._generator = scorer.generator
        self._chances = lru_cache(maxsize=None)(self._placement_chances)

    def run(self, chain: SampledStructures) -> Iterator[None]:
        if (best := self._scorer.ledger.best) is None:
            return
        chain.current = chain.current or best.structure
        while chain.steps < chain.burn_in + chain.length:
            n_known = len(chain.criteria)
            proposed, log_correction = self._propose(chain.current)
            fall = self._criterion(chain, chain.current) - self._criterion(chain, proposed)
            if fall / TEMPERATURE + log_correction >= -self._generator.standard_exponential():
                chain.current = proposed
            if chain.steps >= chain.burn_in:
                chain.visits.setdefault(chain.current, [0, 0])[2 * (chain.steps - chain.burn_in) // chain.length] += 1
            chain.steps += 1
            if len(chain.criteria) > n_known or chain.steps % _STEPS_PER_YIELD == 0:
                yield

    def _propose(self, current: Structure) -> tuple[Structure, float]:
        """Returns a structure and log q(current | it) - log q(it | current). The kind of move ignores `current`."""
        kind, generator = self._generator.random(), self._generator
        if kind < 0.1 and len(self._state_counts) > 1:
            others = [count for count in self._state_counts if count != current.n_states]
            return self._jump(current, self._space.with_states(current, others[generator.integers(len(others))]))
        if 0.1 <= kind < 0.15 and len(self._space.forms) > 1:
            family = int(generator.integers(len(self._space.forms)))
            return self._jump(current, self._space.with_family(current, family))
        if 0.15 <= kind < 0.3:
            return self._exchanged(current), 0.0
        size, placements = 1 if kind < 0.8 else None, self._adaptation.placements
        proposed, log_correction = current, 0.0
        for term in self._adaptation.draw_terms(current, size):
            chances = self._chances(current.n_states, current.family, term)
            placement = pick(generator, chances)
            log_correction += math.log(chances[placements.of(current, term)] / chances[placement])
            proposed = placements.placed(proposed, term, placement)
        return proposed, log_correction

    def _placement_chances(self, n_states: int, family: int, term: int) -> list[float]:
        """Mixes the learned probabilities equally with uniform ones, so that every placement is proposed."""
        learned = self._adaptation.placement_chances(self._space.smallest(n_states, family), term)
        n_open = sum(chance > 0 for chance in learned)
        return [(chance + 1 / n_open) / 2 if chance > 0 else 0.0 for chance in learned]

    def _exchanged(self, current: Structure) -> Structure:
        """Exchanges one term of a part for another, shared if the first was. The move is symmetric."""
        ways = [way for way in self._space.ways if not way.is_shared]
        way = ways[self._generator.integers(len(ways))]
        inside, outside = (list(members(mask(way, current))) for mask in (self._space.reducing, self._space.enlarging))
        if not inside or not outside:
            return current
        leaving, entering = (terms[self._generator.integers(len(terms))] for terms in (inside, outside))
        was_shared = bool(current.shared[way.part] >> leaving & 1)
        return current.toggled(way, leaving).toggled(Way(way.part, was_shared), entering)

    def _jump(self, current: Structure, proposed: Structure) -> tuple[Structure, float]:
        """Moves to another number of states or family, which may open some choices and close others.

        Those that open are drawn. That draw, and the one that would bring back those that close, are the correction.
        """
        alike = self._space.alike_with_one_state[current.family]  # which only more states tell apart
        log_correction = math.log(len(alike)) * ((current.n_states == 1) - (proposed.n_states == 1))
        if log_correction > 0:
            proposed = proposed._replace(family=alike[self._generator.integers(len(alike))])
        for way in self._space.ways:  # the shared ways come last, once the terms are settled
            before, after = self._choices(way, current), self._choices(way, proposed)
            chance = 0.5 if way.is_shared else 1 / ((before | after).bit_count() + 2)
            for term in members(after & ~before):
                is_taken = self._generator.random() < chance
                proposed = proposed.toggled(way, term) if is_taken else proposed
                log_correction -= math.log(chance if is_taken else 1 - chance)
            for term in members(before & ~after):
                log_correction += math.log(chance if current.terms[way.part] >> term & 1 else 1 - chance)
        return proposed, log_correction

    def _choices(self, way: Way, structure: Structure) -> int:
        if way.is_shared:
            return structure.terms[way.part] & self._space.sharable[way.part] if structure.n_states > 1 else 0
        return self._space.free(way.part, structure)

    def _criterion(self, chain: SampledStructures, structure: Structure) -> float:
        if structure not in chain.criteria:
            self._fit(structure, chain.current or structure)
            chain.criteria[structure] = self._scorer.ledger.visited.get(structure, (1e300,))[0]
        return chain.criteria[structure]

    def _fit(self, structure: Structure, current: Structure) -> None:
        """Fits from the nearest good parameters and, if the result is competitive, from a fresh start too."""
        scorer, ledger = self._scorer, self._scorer.ledger
        best = ledger.best
        assert best is not None
        parent: Fit = ledger.leaders.get(structure) or ledger.leaders.get(current) or best
        target = scorer.criterion.likelihood_needed(structure, best.criterion + _NEGLIGIBLE, parent)
        effort = Effort(_ITERATIONS, _TOLERANCE, target=target, patience=30.0)
        fit = scorer.score(structure, scorer.starts.warm(parent, structure), effort)
        if structure.n_states > 1 and fit.flaw != HOPELESS and not fit.criterion > best.criterion + _NEGLIGIBLE / 2:
            scorer.score(structure, scorer.starts.fresh(structure), effort)
