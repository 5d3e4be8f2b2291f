"""The four distributions that ASA-EM learns from its successful moves, each a conjugate predictive.

In the paper's symbols: `iterations` is l, `n_moves` is K, `size` is c, and a term's placement is Psi_j.
"""

import bisect
import itertools
from dataclasses import dataclass, field

import numpy as np

from asaem.fitting.space import EMISSION, TRANSITION, Space, Structure, members
from asaem.search.hyperparameters import Hyperparameters


@dataclass
class Successes:
    """The paper's synthetic data D, as its sufficient statistics."""

    count: int = 0
    iterations: int = 0
    moves: int = 0
    sizes: int = 0
    placements: list[list[int]] = field(default_factory=list)


class Adaptation:
    def __init__(
        self, settings: Hyperparameters, space: Space, generator: np.random.Generator, successes: Successes
    ) -> None:
        self._settings = settings
        self._space = space
        self._generator = generator
        self.successes = successes
        successes.placements = successes.placements or [[0, 0, 0, 0] for _ in space.term_names]
        self._free_terms = [list(members(space.free(EMISSION, n) | space.free(TRANSITION, n))) for n in (1, 2)]

    def learn(self, iterations: int, n_moves: int, structure: Structure, redrawn: list[int]) -> None:
        self.successes.count += 1
        self.successes.iterations += iterations
        self.successes.moves += n_moves
        self.successes.sizes += len(redrawn)
        for term in redrawn:
            self.successes.placements[term][structure.placement(term)] += 1

    def draw_iterations(self) -> int:
        return self._gamma_poisson(self._settings.iterations_prior, self.successes.iterations)

    def draw_n_moves(self) -> int:
        return self._gamma_poisson(self._settings.moves_prior, self.successes.moves)

    def free_terms(self, n_states: int) -> list[int]:
        return self._free_terms[n_states > 1]

    def draw_size(self, n_states: int) -> int:
        n_terms, seen = len(self.free_terms(n_states)), self.successes
        prior_in, prior_out = self._settings.neighbourhood_prior
        share = self._generator.beta(prior_in + seen.sizes, prior_out + max(n_terms * seen.count - seen.sizes, 0))
        return int(self._generator.binomial(n_terms, share))

    def draw_terms(self, n_states: int, size: int) -> list[int]:
        terms = self.free_terms(n_states)
        return [terms[index] for index in self._generator.permutation(len(terms))[:size]]

    def placement_chances(self, structure: Structure, term: int) -> list[float]:
        """Dirichlet-multinomial, over the placements that the spec leaves open to the term."""
        free = sum((self._space.free(part, structure.n_states) >> term & 1) << part for part in (EMISSION, TRANSITION))
        is_open = [(placement ^ structure.placement(term)) & ~free == 0 for placement in range(4)]
        counts = zip(self._settings.inclusion_prior, self.successes.placements[term], is_open, strict=True)
        weights = [(prior + seen + 1e-300) * allowed for prior, seen, allowed in counts]
        return [weight / sum(weights) for weight in weights]

    def redraw(self, structure: Structure, terms: list[int]) -> Structure:
        for term in terms:
            structure = structure.placed(term, pick(self._generator, self.placement_chances(structure, term)))
        return structure

    def _gamma_poisson(self, prior: tuple[float, float], total: int) -> int:
        """At least 1: with none, a move or a temperature would do nothing."""
        mean = self._generator.gamma(prior[0] + total, 1.0 / (prior[1] + self.successes.count))
        return max(int(self._generator.poisson(mean)), 1)


def pick(generator: np.random.Generator, weights: list[float] | np.ndarray) -> int:
    """An index, with chances in proportion to the weights."""
    cumulative = list(itertools.accumulate(weights)) if isinstance(weights, list) else weights.cumsum()
    return bisect.bisect_right(cumulative, generator.random() * cumulative[-1], hi=len(cumulative) - 1)
