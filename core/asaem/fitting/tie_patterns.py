"""Which of a structure's coefficients are free or shared, and their prior."""

from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from scipy import linalg

from asaem.arrays import Floats, Ints
from asaem.data.training import TrainingSet
from asaem.fitting.column_gram import ColumnGram
from asaem.fitting.prior import CORRELATION_SD, EXTRA_SDS, normal_priors
from asaem.fitting.response_forms import pair_lines
from asaem.fitting.scaling import Scaling
from asaem.fitting.space import Space
from asaem.fitting.structure import Structure, members
from asaem.fitting.ties import ABSENT, OWN, SHARED, Pattern, Ties, tie
from asaem.parts import ALL_PARTS, INITIAL, PARTS, RESPONSE_PARTS, SHAPES, TERMLESS_PARTS, TRANSITION, Part

# "own" is the weak prior with the spec's `priors` in it.
PriorKind = Literal["none", "weak", "own"]


class Penalty(NamedTuple):
    """A curve's roughness, over the free parameters of its part."""

    envelope: Floats
    matrix: Floats
    rank: int


class Patterns:
    def __init__(self, training: TrainingSet, space: Space, scalings: list[list[Scaling]]) -> None:
        self._training, self._design, self._space, self._scalings = training, training.design, space, scalings
        self._prior: PriorKind = "own" if training.spec.prior == "weak" else "none"
        self._priors = lru_cache(maxsize=None)(self._normal_priors)
        # Where no term differs from another in its ties, the number of columns tells them.
        names_any = any(training.spec.shared_in(part) or training.spec.priors_in(part) for part in PARTS)
        self._by_size = not (space.has_several or names_any)
        self._grams = dict.fromkeys(ALL_PARTS, ColumnGram(training)) | {INITIAL: ColumnGram(training, training.opens)}
        self._plain_ties: dict[tuple[int, ...], Ties] = {}
        self._ties = lru_cache(maxsize=256)(self._new_ties)
        self.penalties = lru_cache(maxsize=64)(self._penalties)
        self.lines = lru_cache(maxsize=None)(self._lines)

    def _lines(self, part: Part, family: int, n_predictors: int) -> Ints:
        return (
            self._space.forms[family].lines(part, n_predictors) if part in RESPONSE_PARTS else pair_lines(n_predictors)
        )

    def ties(self, part: Part, n_states: int, family: int, terms: int, shared: int, is_tied: bool) -> Ties:
        if shared or not self._by_size:
            return self._ties(part, n_states, family, terms, shared, is_tied, self._prior)
        columns = self._space.columns(terms)
        key = part, n_states, family, len(columns)
        if key not in self._plain_ties:
            self._plain_ties[key] = tie(self._pattern(part, n_states, family, terms, 0, True, self._prior))
        if self._prior == "none" or len(columns) <= 1 + (part != INITIAL):
            return self._plain_ties[key]
        among = np.eye(len(columns))
        among[1:, 1:] = self._grams[part].of(tuple(columns[1:].tolist()))
        return self._plain_ties[key].with_precisions(among)

    def prior_precision(self, structure: Structure, kind: PriorKind) -> Floats:
        """Over the free parameters, whether or not fits use a prior."""
        n_states, family, terms, _ = structure
        masks = [(part, terms[part], self._space.shared(part, structure)) for part in PARTS]
        masks += [(part, 0, 0) for part in TERMLESS_PARTS]
        ties = (self._ties(part, n_states, family, own, shared, True, kind) for part, own, shared in masks)
        return np.asarray(linalg.block_diag(*(one.matrix(one.prior) for one in ties if one.n_parameters)), dtype=float)

    def _penalties(self, part: Part, n_states: int, family: int, terms: int, shared: int) -> list[Penalty]:
        """Of the part's curves. Each has one smoothness in all states."""
        space, found = self._space, []
        ties, columns = tie(self._pattern(part, n_states, family, terms, shared, True, "weak")), space.columns(terms)
        for index in members(terms & space.curves):
            term, own = self._training.candidates[index].term, space.term_columns[index]
            response = self._training.candidates[index].response
            places = columns.searchsorted(own)
            scales = self._design.scales[own]
            span = slice(None) if response is None else space.forms[family].owned[part][response]
            among = np.zeros((ties.shape[1], len(columns), len(columns)))
            among[span, places[:, None], places] = term.roughness() / np.outer(scales, scales)
            envelope, numbers = ties.with_precisions(among).prior, ties.numbers[:, span, places[0]]
            if n_copies := len(np.unique(numbers[numbers >= 0])):
                found.append(Penalty(envelope, ties.matrix(envelope), n_copies * term.n_penalised))
        return found

    def _new_ties(
        self, part: Part, n_states: int, family: int, terms: int, shared: int, is_tied: bool, kind: PriorKind
    ) -> Ties:
        pattern = self._pattern(part, n_states, family, terms, shared, is_tied, kind)
        columns = self._space.columns(terms)
        if kind == "none" or len(columns) == 1 or not pattern.kinds:
            return tie(pattern)
        given, weak = (self._priors(part, family, with_own)[:, :, columns] for with_own in (kind == "own", False))
        is_weak = np.broadcast_to((given == weak).all(axis=0), (len(pattern.kinds), len(columns)))
        lines = list(zip(pattern.kinds, map(tuple, is_weak.tolist()), strict=True))
        among = {line: self._among_columns(part, terms, pattern.n_blocks, *line) for line in set(lines)}
        return tie(pattern).with_precisions(np.array([among[line] for line in lines]))

    def _pattern(
        self, part: Part, n_states: int, family: int, terms: int, shared: int, is_tied: bool, kind: PriorKind
    ) -> Pattern:
        space, columns = self._space, self._space.columns(terms)
        n_blocks, n_predictors = space.heights(n_states, family)[part]
        priors = self._priors(part, family, kind == "own")[:, :, columns]
        if part == SHAPES and (extras := space.forms[family].extras(n_states)):
            priors = np.hstack([priors, np.array([[[0.0], [EXTRA_SDS[name]]] for name, _ in extras]).swapaxes(0, 1)])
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

    def _among_columns(
        self, part: Part, terms: int, n_blocks: int, kinds: tuple[int, ...], is_weak: tuple[bool, ...]
    ) -> Floats:
        """The weak prior is on the variance of the linear predictor, so it ignores how the columns are combined.

        That is Zellner's g-prior. What a shared column has in common with the switching ones counts in every state.
        """
        columns = self._space.columns(terms)
        among, takes_part = np.eye(len(columns)), np.array(is_weak) & (np.array(kinds) != ABSENT) & (columns > 0)
        if not takes_part.any():
            return among
        gram = self._grams[part].of(tuple(columns[takes_part].tolist())).copy()
        if (is_own := np.array(kinds)[takes_part] == OWN).any() and not is_own.all():
            across = gram[is_own][:, ~is_own]
            in_common = across.T @ np.linalg.solve(gram[is_own][:, is_own], across)
            gram[np.ix_(~is_own, ~is_own)] += (n_blocks - 1) * in_common
        among[np.ix_(takes_part, takes_part)] = gram
        return among

    def _normal_priors(self, part: Part, family: int, with_own: bool) -> Floats:
        """(2, predictors, design columns), or with one line for all of the chain's."""
        form, responses = self._space.forms[family], (self._space.singles, self._space.has_gaps)
        by_response = [
            normal_priors(self._training, part, own, scaling, single if with_own else None, has_gaps)
            for own, scaling, single, has_gaps in zip(form.families, self._scalings[family], *responses, strict=True)
        ]
        if part not in RESPONSE_PARTS:
            return by_response[0]
        priors = np.zeros((2, form.heights[part], len(self._design.scales)))
        priors[1] = CORRELATION_SD
        for span, own in zip(form.owned[part], by_response, strict=True):
            if span.start < span.stop:
                priors[:, span] = own
        return priors
