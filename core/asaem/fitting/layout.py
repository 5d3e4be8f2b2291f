"""A structure's parameters and working arrays, as the kernels take them."""

from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from scipy import linalg

from asaem.arrays import Floats
from asaem.data.training import TrainingSet
from asaem.fitting.parameters import Parameters
from asaem.fitting.prior import normal_priors
from asaem.fitting.scaling import Scaling
from asaem.fitting.space import Space
from asaem.fitting.structure import NO_TERMS, Masks, Structure
from asaem.fitting.ties import Pattern, Ties, tie
from asaem.kernels.layout import PITCH, Parts, Regressions, System, Systems, aligned_zeros, n_pairs
from asaem.parts import DISPERSION, PARTS, SHAPES, TERMLESS_PARTS, TRANSITION, Part

# "own" is the weak prior with the spec's `priors` in it.
PriorKind = Literal["none", "weak", "own"]


class Layout(NamedTuple):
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


class Layouts:
    def __init__(self, training: TrainingSet, space: Space, scalings: list[Scaling]) -> None:
        self._training, self._design, self._space, self._scalings = training, training.design, space, scalings
        self._prior: PriorKind = "own" if training.spec.prior == "weak" else "none"
        self._priors = lru_cache(maxsize=None)(self._normal_priors)
        self.of = lru_cache(maxsize=8)(self._of)
        # Where no term differs from another in its ties, the number of columns tells them.
        self._by_size = not any(training.spec.shared_in(part) or training.spec.priors_in(part) for part in PARTS)
        self._plain_ties: dict[tuple[int, ...], Ties] = {}
        self._piece = lru_cache(maxsize=64)(self._new_piece)
        self._tile_sums = lru_cache(maxsize=None)(self._new_tile_sums)

    def _of(self, structure: Structure) -> Layout:
        return self._joined(structure, [self._space.shared(part, structure) for part in PARTS], NO_TERMS, True)

    def for_tests(self, structure: Structure, screened: Masks) -> Layout:
        """With the sums for score tests of the `screened` terms. Nothing is shared, so each state can be asked."""
        return self._joined(structure, list(NO_TERMS), screened, False)

    def prior_precision(self, structure: Structure, kind: PriorKind) -> Floats:
        """Over the free parameters, whether or not fits use a prior."""
        n_states, family, terms, _ = structure
        masks = [(part, terms[part], self._space.shared(part, structure)) for part in PARTS]
        masks += [(part, 0, 0) for part in TERMLESS_PARTS]
        patterns = (self._pattern(part, n_states, family, own, shared, True, kind) for part, own, shared in masks)
        return np.asarray(linalg.block_diag(*(tie(pattern).prior_matrix() for pattern in patterns)), dtype=float)

    def _joined(self, structure: Structure, shared: list[int], screened: Masks, is_tied: bool) -> Layout:
        n_states, family, terms, _ = structure
        pieces = [
            self._piece(part, n_states, family, terms[part], shared[part], screened[part], is_tied) for part in PARTS
        ]
        pieces += [self._piece(part, n_states, family, 0, 0, 0, is_tied) for part in TERMLESS_PARTS]
        parts, systems, ties = zip(*pieces, strict=True)
        return Layout(parts, systems, ties, all(one.is_plain for one in ties))

    def _new_piece(
        self, part: Part, n_states: int, family: int, terms: int, shared: int, screened: int, is_tied: bool
    ) -> tuple[Regressions, System, Ties]:
        columns = self._space.columns(terms)
        key = part, n_states, family, len(columns)
        ties = self._plain_ties.get(key) if self._by_size and not shared else None
        if ties is None:
            ties = tie(self._pattern(part, n_states, family, terms, shared, is_tied, self._prior))
        if not shared:
            self._plain_ties[key] = ties
        if screened:
            columns = np.concatenate((columns, self._space.columns(screened)[1:]))
        scores, weights = self._tile_sums(part, *ties.shape[:2])
        sums, gram = np.empty((len(columns), len(scores))), np.empty((len(columns), ties.shape[2] + 1, len(weights)))
        regressions = Regressions(
            self._design.of_part(part), columns, np.empty(ties.shape), scores, weights, sums, gram
        )
        return regressions, ties.system(part in (DISPERSION, *TERMLESS_PARTS)), ties

    def _pattern(
        self, part: Part, n_states: int, family: int, terms: int, shared: int, is_tied: bool, kind: PriorKind
    ) -> Pattern:
        space, columns = self._space, self._space.columns(terms)
        n_blocks, n_predictors = space.heights(n_states, family)[part]
        means, sds = self._priors(part, family, kind == "own")[:, :, columns]
        repeats = n_predictors if len(sds) == 1 else 1
        precisions = tuple(map(tuple, ((kind != "none") / sds**2).tolist())) * repeats
        shared_intercepts = space.shared_intercepts(part, n_states, family) if is_tied else (False,) * n_predictors
        barred = np.argwhere(~space.chain.allowed(n_states)).tolist() if part == TRANSITION else []
        return Pattern(
            n_blocks,
            precisions,
            len(columns),
            part != SHAPES,
            shared_intercepts,
            tuple(columns.searchsorted(space.columns(shared)[1:]).tolist()) if shared else (),
            tuple((self._design.centres / self._design.scales)[columns].tolist()) if any(shared_intercepts) else (),
            tuple((source, target) for source, target in barred),
            tuple(map(tuple, means.tolist())) if means.any() else (),
        )

    def _normal_priors(self, part: Part, family: int, with_own: bool) -> Floats:
        return normal_priors(
            self._training, part, self._space.families[family], self._scalings[family], with_own=with_own
        )

    @staticmethod
    def _new_tile_sums(part: Part, n_blocks: int, n_predictors: int) -> tuple[Floats, Floats]:
        return aligned_zeros(n_blocks * n_predictors, PITCH), aligned_zeros(n_blocks * n_pairs(n_predictors), PITCH)
