"""Neighbouring structures, drawn with the help of score tests and of the candidates' correlations."""

from functools import lru_cache

import numpy as np

from asaem.arrays import Bools, Floats
from asaem.fitting.parameters import Fit
from asaem.fitting.screening import term_statistics
from asaem.fitting.space import EMISSION, TRANSITION, Structure, members
from asaem.search.adaptation import pick
from asaem.search.landscape import Landscape

_MOST_TILES = 32  # enough rows to tell which candidates are alike


class Neighbours:
    """Each method returns None where the structure has no such neighbour."""

    def __init__(self, landscape: Landscape) -> None:
        self._landscape = landscape
        self._space = landscape.space
        self._generator = landscape.generator
        self._likeness = lru_cache(maxsize=None)(self._squared_correlations)
        self._flags = lru_cache(maxsize=1024)(self._as_flags)
        self._widths = np.array([len(columns) for columns in self._space.term_columns])
        self._screened: tuple[Fit, Floats] | None = None

    def statistics(self, fit: Fit) -> Floats:
        """(parts, terms), per parameter."""
        if self._screened is None or self._screened[0] is not fit:
            self._screened = fit, self._per_parameter(fit, additions=True)
        return self._screened[1]

    def added(self, fit: Fit, count: int = 1) -> Structure | None:
        """Promising terms, mostly; several at once for those that pay only together."""
        structure, outside = fit.structure, self._outside(fit.structure)
        if not outside.any():
            return None
        statistics = self.statistics(fit)
        power = (1, 3, 6)[int(3 * self._generator.random())]
        weights = np.where(outside, (statistics / (statistics[outside].max() + 1e-9) + 0.02) ** power, 0.0)
        # The transition's statistics run small, since the states are not known: each part gets its turn.
        if outside.any(axis=1).all() and self._generator.random() < 0.6:
            weights[int(self._generator.random() < 0.4)] = 0.0
        for _ in range(min(count, int(np.count_nonzero(weights)))):
            part, term = self._pick(weights)
            structure, weights[part, term] = structure.toggled(part, term), 0.0
        return structure

    def dropped(self, fit: Fit) -> Structure | None:
        inside = self._inside(fit.structure)
        if not inside.any():
            return None
        return fit.structure.toggled(*self._pick(inside / (1.0 + self.statistics(fit)) ** 2))

    def weakest_dropped(self, fit: Fit) -> Structure | None:
        inside = self._inside(fit.structure)
        if not inside.any():
            return None
        weakest = np.where(inside, self._per_parameter(fit, additions=False), np.inf).argmin()
        return fit.structure.toggled(*divmod(int(weakest), inside.shape[1]))

    def swapped(self, fit: Fit) -> Structure | None:
        """A term gives way to one or two like it, or moves to the other part."""
        inside, outside = self._inside(fit.structure), self._outside(fit.structure)
        if not inside.any() or not outside.any():
            return None
        part, term = self._pick(inside / np.sqrt(1.0 + self.statistics(fit)))
        weights = outside * (self._likeness(term) + 1e-3) * (0.5 + self.statistics(fit))
        weights[1 - part] *= np.where(np.arange(inside.shape[1]) == term, 0.1, 0.01)
        structure = fit.structure.toggled(part, term)
        for _ in range(min(1 + (self._generator.random() < 0.25), int(np.count_nonzero(weights)))):
            chosen = self._pick(weights)
            structure, weights[chosen] = structure.toggled(*chosen), 0.0
        return structure

    def _per_parameter(self, fit: Fit, additions: bool) -> Floats:
        n_states = fit.structure.n_states
        per_column = np.array([[n_states * self._space.n_predictors], [max(n_states * (n_states - 1), 1)]])
        return np.asarray(
            term_statistics(self._landscape.fitter, fit, additions=additions) / (per_column * self._widths)
        )

    def _pick(self, weights: Floats) -> tuple[int, int]:
        return divmod(pick(self._generator, weights.ravel()), len(weights[0]))

    def _inside(self, structure: Structure) -> Bools:
        free = self._space.free
        return self._flags(*(free(part, structure.n_states) & structure.mask(part) for part in (EMISSION, TRANSITION)))

    def _outside(self, structure: Structure) -> Bools:
        free = self._space.free
        return self._flags(*(free(part, structure.n_states) & ~structure.mask(part) for part in (EMISSION, TRANSITION)))

    def _as_flags(self, *masks: int) -> Bools:
        flags = np.zeros((2, len(self._space.term_names)), dtype=bool)
        for part, mask in enumerate(masks):
            flags[part, list(members(mask))] = True
        return flags

    def _squared_correlations(self, term: int) -> Floats:
        design = self._landscape.fitter.training.design.emission
        design = design[:: -(-len(design) // _MOST_TILES)]
        firsts = [columns[0] for columns in self._space.term_columns]
        products = np.einsum("tcr,tr->c", design, design[:, firsts[term]])[firsts]
        return np.asarray(np.minimum((products / max(products[term], 1e-9)) ** 2, 1.0))
