"""Proposes neighbouring structures, guided by score tests and by the candidates' correlations."""

from functools import lru_cache

import numpy as np

from asaem.arrays import Bools, Floats
from asaem.fitting.parameters import Fit
from asaem.fitting.structure import Structure, members
from asaem.fitting.term_statistics import term_statistics
from asaem.parts import SHARING_PARTS, TRANSITION
from asaem.search.adaptation import pick
from asaem.search.scorer import Scorer

_IDLE = 2.0  # of deviance for each parameter, which no criterion would pay for
_MOST_TILES = 32  # enough rows to tell which candidates are alike


class Neighbours:
    """Each method returns None where the structure has no such neighbour."""

    def __init__(self, scorer: Scorer) -> None:
        self._scorer = scorer
        self._space = scorer.space
        self._generator = scorer.generator
        self._likeness = lru_cache(maxsize=None)(self._squared_correlations)
        self._flags = lru_cache(maxsize=1024)(self._as_flags)
        self._widths = np.array([len(columns) for columns in self._space.term_columns])
        self._changes = lru_cache(maxsize=256)(self._parameters_changed)
        self._parts = np.array([way.part for way in self._space.ways])
        self._is_plain = np.array([not way.is_shared for way in self._space.ways])
        self._turns = np.where(self._parts == TRANSITION, 0.6, 0.4)
        self._statistics = lru_cache(maxsize=64)(self._per_parameter)
        self._promise = lru_cache(maxsize=16)(self._weights_of_additions)

    def added(self, fit: Fit, count: int = 1) -> Structure | None:
        """Adds terms, favouring high score statistics. Adding several finds terms that help only together."""
        structure, larger = fit.structure, self._enlarging(fit.structure)
        if not larger.any():
            return None
        promise, turns = self._promise(fit)
        weights = promise ** (1, 3, 6)[int(3 * self._generator.random())]
        # The transition's statistics run small, since the states are not known: each way gets its turn.
        if len(turns) - turns.count(0.0) > 1 and self._generator.random() < 0.6:
            row = pick(self._generator, turns)
            weights[:row] = weights[row + 1 :] = 0.0
        for _ in range(min(count, int(np.count_nonzero(weights)))):
            row, term = self._pick(weights)
            structure, weights[row, term] = self._toggled(structure, row, term), 0.0
        return structure

    def added_to_all(self, fit: Fit) -> Structure | None:
        """Adds a term to one part of every response. Under a covariance, adding it to only one gains little."""
        structure, larger = fit.structure, self._enlarging(fit.structure)
        larger = larger & np.isin(self._parts, SHARING_PARTS)[:, None]
        if not larger.any():
            return None
        row, term = self._pick(larger * (0.1 + self._statistics(fit)) ** 2)
        for twin in members(self._twins(term)):
            structure = self._toggled(structure, row, twin) if larger[row, twin] else structure
        return structure

    def dropped(self, fit: Fit) -> Structure | None:
        """Drops a term, or makes it shared."""
        smaller = self._reducing(fit.structure)
        if not smaller.any():
            return None
        return self._toggled(fit.structure, *self._pick(smaller / (1.0 + self._statistics(fit)) ** 2))

    def weakest_dropped(self, fit: Fit) -> Structure | None:
        smaller = self._reducing(fit.structure)
        if not smaller.any():
            return None
        statistics = np.where(smaller, self._statistics(fit, False), np.inf)
        row, term = divmod(int(statistics.argmin()), smaller.shape[1])
        structure = self._toggled(fit.structure, row, term)
        # It goes at once from every response in which it is plainly idle.
        for twin in members(self._twins(term) & ~(1 << term)):
            structure = self._toggled(structure, row, twin) if statistics[row, twin] < _IDLE else structure
        return structure

    def swapped(self, fit: Fit) -> Structure | None:
        """Replaces a term with one or two correlated ones, or moves it to another part."""
        inside, outside = self._reducing(fit.structure) & self._is_plain[:, None], self._enlarging(fit.structure)
        if not inside.any() or not outside.any():
            return None
        row, term = self._pick(inside / np.sqrt(1.0 + self._statistics(fit)))
        weights = outside * (self._likeness(term) + 1e-3) * (0.5 + self._statistics(fit))
        weights[self._parts != self._parts[row]] *= np.where(np.arange(inside.shape[1]) == term, 0.1, 0.01)
        structure = self._toggled(fit.structure, row, term)
        for _ in range(min(1 + (self._generator.random() < 0.25), int(np.count_nonzero(weights)))):
            chosen = self._pick(weights)
            structure, weights[chosen] = self._toggled(structure, *chosen), 0.0
        return structure

    def _weights_of_additions(self, fit: Fit) -> tuple[Floats, list[float]]:
        """Returns the weight of adding each term in each way, and the weight of each way."""
        larger, statistics = self._enlarging(fit.structure), self._statistics(fit)
        weights = np.where(larger, statistics / (statistics[larger].max() + 1e-9) + 0.02, 0.0)
        return weights, (self._turns * larger.any(axis=1)).tolist()

    def _per_parameter(self, fit: Fit, additions: bool = True) -> Floats:
        """The score statistics, (ways, terms), each divided by the parameters that it would add or remove."""
        statistics = term_statistics(self._scorer.fitter, fit, additions=additions)
        n_states, family, _, _ = fit.structure
        key = fit.structure if self._space.shares_terms else Structure(n_states, family)
        return np.asarray(statistics / self._changes(key))

    def _parameters_changed(self, structure: Structure) -> Floats:
        """Returns how many parameters toggling a term would add or remove, (ways, terms)."""
        space, counts = self._space, np.empty((len(self._space.ways), len(self._widths)))
        for row, (part, is_shared) in enumerate(space.ways):
            n_blocks, height = space.heights(structure.n_states, structure.family)[part]
            n_predictors = np.full(len(self._widths), float(height))  # in a block, that each term enters
            if space.has_several and part in SHARING_PARTS:
                for span, mask in zip(space.forms[structure.family].owned[part], space.of_response, strict=True):
                    n_predictors[list(members(mask))] = span.stop - span.start
            counts[row] = (1 if is_shared else n_blocks) * n_predictors
            if is_shared:
                counts[row, list(members(structure.terms[part]))] *= n_blocks - 1
            elif shared := space.shared(part, structure) | space.always_shared(part, structure):
                counts[row, list(members(shared))] = n_predictors[list(members(shared))]
        return np.asarray(np.maximum(counts, 1) * self._widths)

    def _twins(self, term: int) -> int:
        """Returns the mask of this term's column in every response."""
        return self._space.mask([self._space.term_names[term]]) if self._space.has_several else 1 << term

    def _toggled(self, structure: Structure, row: int, term: int) -> Structure:
        return structure.toggled(self._space.ways[row], term)

    def _pick(self, weights: Floats) -> tuple[int, int]:
        return divmod(pick(self._generator, weights.ravel()), len(weights[0]))

    def _reducing(self, structure: Structure) -> Bools:
        return self._flags(*(self._space.reducing(way, structure) for way in self._space.ways))

    def _enlarging(self, structure: Structure) -> Bools:
        return self._flags(*(self._space.enlarging(way, structure) for way in self._space.ways))

    def _as_flags(self, *masks: int) -> Bools:
        n_terms = len(self._space.term_names)
        packed = np.frombuffer(b"".join(mask.to_bytes(n_terms // 8 + 1, "little") for mask in masks), np.uint8)
        return np.unpackbits(packed.reshape(len(masks), -1), axis=1, count=n_terms, bitorder="little").view(bool)

    def _squared_correlations(self, term: int) -> Floats:
        design = self._scorer.fitter.training.design.own
        design = design[:: -(-len(design) // _MOST_TILES)]
        firsts = [columns[0] for columns in self._space.term_columns]
        products = np.einsum("tcr,tr->c", design, design[:, firsts[term]])[firsts]
        return np.asarray(np.minimum((products / max(products[term], 1e-9)) ** 2, 1.0))
