"""Which of a structure's coefficients are free or shared, and their prior."""

from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import linalg

from asaem.arrays import Floats, Ints
from asaem.data.training import TrainingSet
from asaem.fitting.prior import CORRELATION_SD, normal_priors
from asaem.fitting.response_forms import pair_lines
from asaem.fitting.scaling import Scaling
from asaem.fitting.space import Space
from asaem.fitting.structure import Structure
from asaem.fitting.ties import ABSENT, OWN, SHARED, Pattern, Ties, tie
from asaem.parts import PARTS, RESPONSE_PARTS, SHAPES, TERMLESS_PARTS, TRANSITION, Part

# "own" is the weak prior with the spec's `priors` in it.
PriorKind = Literal["none", "weak", "own"]


class Patterns:
    def __init__(self, training: TrainingSet, space: Space, scalings: list[list[Scaling]]) -> None:
        self._training, self._design, self._space, self._scalings = training, training.design, space, scalings
        self._prior: PriorKind = "own" if training.spec.prior == "weak" else "none"
        self._priors = lru_cache(maxsize=None)(self._normal_priors)
        blocks = (
            one.term.prior_precision(self._design.scales[columns])
            for one, columns in zip(training.candidates, training.term_columns, strict=True)
        )
        # By term, where its prior is not one independent normal for each column.
        self._penalties = {term: one for term, one in enumerate(blocks) if not np.array_equal(one, np.eye(len(one)))}
        # Where no term differs from another in its ties, the number of columns tells them.
        names_any = any(training.spec.shared_in(part) or training.spec.priors_in(part) for part in PARTS)
        self._by_size = not (self._penalties or space.has_several or names_any)
        self._plain_ties: dict[tuple[int, ...], Ties] = {}
        self._ties = lru_cache(maxsize=256)(self._new_ties)
        self.lines = lru_cache(maxsize=None)(self._lines)

    def _lines(self, part: Part, family: int, n_predictors: int) -> Ints:
        return self._space.forms[family].lines(part) if part in RESPONSE_PARTS else pair_lines(n_predictors)

    def ties(self, part: Part, n_states: int, family: int, terms: int, shared: int, is_tied: bool) -> Ties:
        if shared or not self._by_size:
            return self._ties(part, n_states, family, terms, shared, is_tied, self._prior)
        key = part, n_states, family, len(self._space.columns(terms))
        if key not in self._plain_ties:
            self._plain_ties[key] = self._ties(part, n_states, family, terms, 0, True, self._prior)
        return self._plain_ties[key]

    def prior_precision(self, structure: Structure, kind: PriorKind) -> Floats:
        """Over the free parameters, whether or not fits use a prior."""
        n_states, family, terms, _ = structure
        masks = [(part, terms[part], self._space.shared(part, structure)) for part in PARTS]
        masks += [(part, 0, 0) for part in TERMLESS_PARTS]
        ties = (self._ties(part, n_states, family, own, shared, True, kind) for part, own, shared in masks)
        return np.asarray(linalg.block_diag(*(one.prior_matrix() for one in ties if one.n_parameters)), dtype=float)

    def _new_ties(
        self, part: Part, n_states: int, family: int, terms: int, shared: int, is_tied: bool, kind: PriorKind
    ) -> Ties:
        space, columns = self._space, self._space.columns(terms)
        n_blocks, n_predictors = space.heights(n_states, family)[part]
        priors = self._priors(part, family, kind == "own")[:, :, columns]
        means, sds = np.broadcast_to(priors, (2, n_predictors, len(columns)))
        shared_intercepts = space.shared_intercepts(part, n_states, family) if is_tied else (False,) * n_predictors
        kinds, contrasts = np.full((n_predictors, len(columns)), ABSENT), np.arange(n_predictors)
        owned = space.forms[family].owned.get(part)
        for span, mask in zip(owned, space.of_response, strict=True) if owned else [(slice(0, None), -1)]:
            kinds[span, columns.searchsorted(space.columns(terms & mask))] = OWN
            kinds[span, columns.searchsorted(space.columns(shared & mask))] = SHARED
            contrasts[span] = contrasts[span] if part == SHAPES else span.start
        kinds[:, 0] = np.where(shared_intercepts, SHARED, OWN)
        barred = np.argwhere(~space.chain.allowed(n_states)).tolist() if part == TRANSITION else []
        pattern = Pattern(
            n_blocks,
            len(columns),
            tuple(map(tuple, kinds.tolist())),
            tuple(map(tuple, ((kind != "none") / sds**2).tolist())),
            tuple(contrasts.tolist()),
            tuple((self._design.centres / self._design.scales)[columns].tolist()) if any(shared_intercepts) else (),
            tuple((source, target) for source, target in barred),
            tuple(map(tuple, means.tolist())) if means.any() else (),
            self._among_columns(terms),
        )
        return tie(pattern)

    def _among_columns(self, terms: int) -> tuple[tuple[float, ...], ...]:
        if not (penalised := [term for term in self._penalties if terms >> term & 1]):
            return ()
        columns = self._space.columns(terms)
        matrix = np.eye(len(columns))
        for term in penalised:
            places = columns.searchsorted(self._space.term_columns[term])
            matrix[np.ix_(places, places)] = self._penalties[term]
        return tuple(map(tuple, matrix.tolist()))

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
