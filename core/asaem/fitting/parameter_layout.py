"""A structure's parameters and working arrays, as the kernels take them."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from asaem.arrays import Floats, Ints
from asaem.fitting.parameters import Parameters
from asaem.fitting.space import Space
from asaem.fitting.structure import NO_TERMS, Masks, Structure
from asaem.fitting.tie_patterns import Patterns, Penalty
from asaem.fitting.ties import Ties
from asaem.kernels.newton import assemble_information
from asaem.kernels.workspace import PITCH, Parts, Regressions, System, Systems, aligned_zeros
from asaem.parts import ALL_PARTS, DISPERSION, PARTS, TERMLESS_PARTS, Part

_NO_MASKS = [(0, 0, 0)] * len(TERMLESS_PARTS)


class ParameterLayout(NamedTuple):
    """For each part. The arrays are reused, so what a kernel leaves in them holds only until the next call."""

    parts: Parts
    systems: Systems
    ties: tuple[Ties, ...]
    is_plain: bool  # every coefficient is a parameter

    def vector(self, parameters: Parameters) -> Floats:
        """The free parameters. An estimated initial distribution is kept apart."""
        own = parameters[:-1] if self.is_plain else list(map(Ties.contract, self.ties, parameters))
        return np.concatenate(own, axis=None)

    def parameters(self, vector: Floats, initial: Floats) -> Parameters:
        coefficients, start = [], 0
        for ties in self.ties:
            own = vector[start : (start := start + len(ties.firsts))]
            coefficients.append(own.reshape(ties.shape) if ties.is_plain else ties.expand(own))
        return Parameters._make([*coefficients, initial])

    def span(self, part: Part) -> slice:
        """Of the part's parameters in the vector."""
        start = sum(ties.n_parameters for ties in self.ties[:part])
        return slice(start, start + self.ties[part].n_parameters)

    def information(self, part: Part) -> Floats:
        """What the M-step takes it to be after an E-step with Gram matrices: the states known, and the prior added."""
        assemble_information(self.systems[part], self.parts[part])
        return self.ties[part].matrix(self.systems[part].factors)


class ParameterLayouts:
    def __init__(self, space: Space, patterns: Patterns, designs: list[Floats]) -> None:
        self._space, self._patterns, self._designs = space, patterns, designs
        self.prior_precision = patterns.prior_precision
        self.of = lru_cache(maxsize=64)(self._of)
        # Those with sums for every candidate are large, so fewer are kept.
        self._pieces = [lru_cache(maxsize=size)(self._new_piece) for size in (256, 32)]
        self._tile_sums = lru_cache(maxsize=None)(self._new_tile_sums)

    def _of(self, structure: Structure) -> ParameterLayout:
        return self._joined(structure, [self._space.shared(part, structure) for part in PARTS], NO_TERMS, True)

    def penalties(self, structure: Structure) -> dict[Part, list[Penalty]]:
        """For the parts that have curves."""
        (n_states, family, terms, _), space = structure, self._space
        curved = (part for part in PARTS if terms[part] & space.curves)
        return {
            part: self._patterns.penalties(part, n_states, family, terms[part], space.shared(part, structure))
            for part in curved
        }

    def for_tests(self, structure: Structure, screened: Masks) -> ParameterLayout:
        """With the sums for score tests of the `screened` terms. Nothing is shared, so each state can be asked."""
        return self._joined(structure, list(NO_TERMS), screened, False)

    def _joined(self, structure: Structure, shared: list[int], screened: Masks, is_tied: bool) -> ParameterLayout:
        n_states, family, terms, _ = structure
        masks = zip(ALL_PARTS, (*zip(terms, shared, screened, strict=True), *_NO_MASKS), strict=True)
        pieces = [self._pieces[own[2] > 0](part, n_states, family, *own, is_tied) for part, own in masks]
        parts, systems, ties = zip(*pieces, strict=True)
        return ParameterLayout(parts, systems, ties, all(one.is_plain for one in ties))

    def _new_piece(
        self, part: Part, n_states: int, family: int, terms: int, shared: int, screened: int, is_tied: bool
    ) -> tuple[Regressions, System, Ties]:
        columns, ties = self._space.columns(terms), self._patterns.ties(part, n_states, family, terms, shared, is_tied)
        if screened:
            columns = np.concatenate((columns, self._space.columns(screened)[1:]))
        scores, weights, lines, factors = self._tile_sums(part, n_states, family)
        sums = np.empty((len(columns), ties.shape[0] * ties.shape[1]))
        gram = np.empty((len(columns), ties.shape[2] + 1, len(weights)))
        design, coefficients = self._designs[part], np.empty(ties.shape)
        regressions = Regressions(design, columns, coefficients, scores, weights, lines, factors, sums, gram)
        return regressions, ties.system(part in (DISPERSION, *TERMLESS_PARTS)), ties

    def _new_tile_sums(self, part: Part, n_states: int, family: int) -> tuple[Floats, Floats, Ints, Floats]:
        """A part's scores and weights, with the lines and factors that say whose the weights are."""
        form, (n_blocks, n_predictors) = self._space.forms[family], self._space.heights(n_states, family)[part]
        lines = self._patterns.lines(part, family, n_predictors)
        scores = aligned_zeros(n_blocks * (form.n_widths if part == DISPERSION else n_predictors), PITCH)
        weights = aligned_zeros(n_blocks * (int(lines.max(initial=-1)) + 1), PITCH)
        return scores, weights, lines, np.ones((n_blocks, n_predictors, n_predictors))
