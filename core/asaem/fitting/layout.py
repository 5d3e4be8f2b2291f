"""A structure's parameters and working arrays, as the kernels take them."""

from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from scipy import linalg

from asaem.arrays import Floats, Ints
from asaem.data.training import TrainingSet
from asaem.fitting.forms import pair_lines
from asaem.fitting.parameters import Parameters
from asaem.fitting.prior import CORRELATION_SD, normal_priors
from asaem.fitting.scaling import Scaling
from asaem.fitting.space import Space
from asaem.fitting.structure import NO_TERMS, Masks, Structure
from asaem.fitting.ties import ABSENT, OWN, SHARED, Pattern, Ties, tie
from asaem.kernels.layout import PITCH, Parts, Regressions, System, Systems, aligned_zeros
from asaem.parts import DISPERSION, PARTS, RESPONSE_PARTS, SHAPES, TERMLESS_PARTS, TRANSITION, Part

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
    def __init__(self, training: TrainingSet, space: Space, scalings: list[list[Scaling]]) -> None:
        self._training, self._design, self._space, self._scalings = training, training.design, space, scalings
        self._prior: PriorKind = "own" if training.spec.prior == "weak" else "none"
        self._priors = lru_cache(maxsize=None)(self._normal_priors)
        self.of = lru_cache(maxsize=8)(self._of)
        # Where no term differs from another in its ties, the number of columns tells them.
        spec = training.spec
        self._by_size = not (spec.responses or any(spec.shared_in(part) or spec.priors_in(part) for part in PARTS))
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
        scores, weights, lines, factors = self._tile_sums(part, n_states, family)
        sums = np.empty((len(columns), ties.shape[0] * ties.shape[1]))
        gram = np.empty((len(columns), ties.shape[2] + 1, len(weights)))
        regressions = Regressions(
            self._design.of_part(part), columns, np.empty(ties.shape), scores, weights, lines, factors, sums, gram
        )
        return regressions, ties.system(part in (DISPERSION, *TERMLESS_PARTS)), ties

    def _pattern(
        self, part: Part, n_states: int, family: int, terms: int, shared: int, is_tied: bool, kind: PriorKind
    ) -> Pattern:
        space, columns = self._space, self._space.columns(terms)
        n_blocks, n_predictors = space.heights(n_states, family)[part]
        priors = self._priors(part, family, kind == "own")[:, :, columns]
        means, sds = np.broadcast_to(priors, (2, n_predictors, len(columns)))
        shared_intercepts = space.shared_intercepts(part, n_states, family) if is_tied else (False,) * n_predictors
        kinds, contrasts = np.full((n_predictors, len(columns)), ABSENT), np.arange(n_predictors)
        owners = (
            zip(space.forms[family].owned[part], space.of_response, strict=True)
            if part in RESPONSE_PARTS
            else [(slice(0, None), -1)]
        )
        for span, mask in owners:
            kinds[span, columns.searchsorted(space.columns(terms & mask))] = OWN
            kinds[span, columns.searchsorted(space.columns(shared & mask))] = SHARED
            contrasts[span] = contrasts[span] if part == SHAPES else span.start
        kinds[:, 0] = np.where(shared_intercepts, SHARED, OWN)
        barred = np.argwhere(~space.chain.allowed(n_states)).tolist() if part == TRANSITION else []
        return Pattern(
            n_blocks,
            len(columns),
            tuple(map(tuple, kinds.tolist())),
            tuple(map(tuple, ((kind != "none") / sds**2).tolist())),
            tuple(contrasts.tolist()),
            tuple((self._design.centres / self._design.scales)[columns].tolist()) if any(shared_intercepts) else (),
            tuple((source, target) for source, target in barred),
            tuple(map(tuple, means.tolist())) if means.any() else (),
        )

    def _normal_priors(self, part: Part, family: int, with_own: bool) -> Floats:
        """(2, predictors, design columns), or with one line for all of the chain's."""
        form, singles = self._space.forms[family], self._space.singles
        by_response = [
            normal_priors(self._training, part, own, scaling, single if with_own else None)
            for own, scaling, single in zip(form.families, self._scalings[family], singles, strict=True)
        ]
        if part not in RESPONSE_PARTS:
            return by_response[0]
        priors = np.zeros((2, form.heights[part], len(self._design.scales)))
        priors[1] = CORRELATION_SD
        for span, own in zip(form.owned[part], by_response, strict=True):
            if span.start < span.stop:
                priors[:, span] = own
        return priors

    def _new_tile_sums(self, part: Part, n_states: int, family: int) -> tuple[Floats, Floats, Ints, Floats]:
        """A part's scores and weights, with the lines and factors that say whose the weights are."""
        form, (n_blocks, n_predictors) = self._space.forms[family], self._space.heights(n_states, family)[part]
        lines = form.lines(part) if part in RESPONSE_PARTS else pair_lines(n_predictors)
        scores = aligned_zeros(n_blocks * (form.n_widths if part == DISPERSION else n_predictors), PITCH)
        weights = aligned_zeros(n_blocks * (int(lines.max(initial=-1)) + 1), PITCH)
        return scores, weights, lines, np.ones((n_blocks, n_predictors, n_predictors))
