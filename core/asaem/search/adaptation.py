"""The four proposal distributions that ASA-EM learns from its successful moves. Each is a conjugate predictive.

In the paper's symbols: `iterations` is l, `n_moves` is K, `size` is c, and a term's placement is Psi_j.
"""

import bisect
import itertools
from dataclasses import dataclass, field

import numpy as np

from asaem.fitting.placements import Placements
from asaem.fitting.space import Space
from asaem.fitting.structure import Structure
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
        self._generator = generator
        self.successes = successes
        self.placements = Placements(space)
        successes.placements = successes.placements or [[0] * self.placements.count for _ in space.term_names]

    def learn(self, iterations: int, n_moves: int, structure: Structure, redrawn: list[int]) -> None:
        self.successes.count += 1
        self.successes.iterations += iterations
        self.successes.moves += n_moves
        self.successes.sizes += len(redrawn)
        for term in redrawn:
            self.successes.placements[term][self.placements.of(structure, term)] += 1

    def draw_iterations(self) -> int:
        return self._gamma_poisson(self._settings.iterations_prior, self.successes.iterations)

    def draw_n_moves(self) -> int:
        return self._gamma_poisson(self._settings.moves_prior, self.successes.moves)

    def draw_size(self, structure: Structure) -> int:
        n_terms, seen = len(self.placements.free_terms(structure)), self.successes
        prior_in, prior_out = self._settings.neighbourhood_prior
        share = self._generator.beta(prior_in + seen.sizes, prior_out + max(n_terms * seen.count - seen.sizes, 0))
        return int(self._generator.binomial(n_terms, share))

    def draw_terms(self, structure: Structure, size: int | None = None) -> list[int]:
        size = self.draw_size(structure) if size is None else size
        terms = self.placements.free_terms(structure)
        return [terms[index] for index in self._generator.permutation(len(terms))[:size]]

    def placement_chances(self, structure: Structure, term: int) -> list[float]:
        """Returns Dirichlet-multinomial probabilities of the placements that the spec allows the term.

        A placement's prior count is that of where it puts the term among the emission and the transition.
        """
        prior, seen = self._settings.inclusion_prior, self.successes.placements[term]
        weights = [0.0] * self.placements.count
        for placement in self.placements.open_to(structure, term):
            weights[placement] = prior[placement % len(prior)] + seen[placement] + 1e-300
        total = sum(weights)
        return [weight / total for weight in weights]

    def redraw(self, structure: Structure, terms: list[int]) -> Structure:
        for term in terms:
            placement = pick(self._generator, self.placement_chances(structure, term))
            structure = self.placements.placed(structure, term, placement)
        return structure

    def _gamma_poisson(self, prior: tuple[float, float], total: int) -> int:
        """Draws at least 1, since with 0 a move or a temperature would do nothing."""
        mean = self._generator.gamma(prior[0] + total, 1.0 / (prior[1] + self.successes.count))
        return max(int(self._generator.poisson(mean)), 1)


def pick(generator: np.random.Generator, weights: list[float] | np.ndarray) -> int:
    """Draws an index with probability proportional to its weight."""
    cumulative = list(itertools.accumulate(weights)) if isinstance(weights, list) else weights.cumsum()
    return bisect.bisect_right(cumulative, generator.random() * cumulative[-1], hi=len(cumulative) - 1)
