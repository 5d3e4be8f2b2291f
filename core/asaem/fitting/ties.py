"""How one part's coefficients follow from its free parameters, and the prior on those."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from asaem.arrays import Bools, Floats, Ints
from asaem.kernels.workspace import BLOCK, COLUMN, PARAMETER, PREDICTOR, System

# What a coefficient is.
ABSENT, OWN, SHARED = range(3)


class Pattern(NamedTuple):
    """All that a part's ties depend on. It is hashable, since a search meets the same few again and again."""

    n_blocks: int
    n_columns: int
    kinds: tuple[tuple[int, ...], ...]  # (predictors, columns)
    precisions: tuple[tuple[float, ...], ...]  # likewise
    contrasts: tuple[int, ...]  # by predictor. Those with the same number are logits among one class more
    # Where the intercept is shared: each column's mean over its sd.
    origins: tuple[float, ...] = ()
    forbidden: tuple[tuple[int, int], ...] = ()  # (block, class)
    prior_means: tuple[tuple[float, ...], ...] = ()  # as the precisions, if any is not zero


class Ties(NamedTuple):
    """The arrays of a `System` that never change; see there."""

    shape: tuple[int, int, int]
    is_plain: bool  # the parameters are the coefficients, in their order
    links: Ints
    link_weights: Floats
    firsts: Ints
    group_ends: Ints
    prior: Floats
    prior_means: Floats
    numbers: Ints  # for each coefficient its own parameter, or -1
    references: Ints  # for each block, the class whose logit is zero
    pair_scales: Floats  # as `prior`, if every two columns had a precision of 1 between them
    pairs: Ints  # likewise: each entry's place in an array of (predictors, columns, columns)

    @property
    def n_parameters(self) -> int:
        return len(self.firsts)

    def with_precisions(self, among_columns: Floats) -> "Ties":
        """In place of independent columns. It is (predictors, columns, columns), or one matrix for all predictors."""
        return self._replace(prior=self.pair_scales * among_columns.take(self.pairs, mode="wrap"))

    def system(self, is_shape: bool) -> System:
        links = self.links, self.link_weights, self.firsts, self.group_ends
        return System(*links, self.prior, self.prior_means, np.empty_like(self.prior), is_shape)

    def expand(self, parameters: Floats) -> Floats:
        coefficients, links = np.zeros(self.shape), self.links.T
        places = tuple(links[[BLOCK, PREDICTOR, COLUMN]])
        np.add.at(coefficients, places, self.link_weights * parameters[links[PARAMETER]])
        return coefficients

    def slopes(self) -> Floats:
        """Of each coefficient by each parameter."""
        slopes, links = np.zeros((*self.shape, self.n_parameters)), self.links.T
        np.add.at(slopes, tuple(links[[BLOCK, PREDICTOR, COLUMN, PARAMETER]]), self.link_weights)
        return slopes

    def contract(self, coefficients: Floats) -> Floats:
        """The reverse. Of coefficients that should be equal and are not, it takes the mean."""
        if self.is_plain:
            return coefficients
        if self.references.any():
            references = coefficients[np.arange(len(coefficients)), self.references - 1]
            coefficients = coefficients - np.where(self.references[:, None] > 0, references, 0.0)[:, None]
        is_free = self.numbers >= 0
        numbers = self.numbers[is_free]
        return np.bincount(numbers, coefficients[is_free]) / np.bincount(numbers)

    def matrix(self, envelope: Floats) -> Floats:
        """In full, from the form in which `prior` is kept."""
        rows, columns, inside = _envelope(self.firsts, self.prior.shape[1])
        matrix = np.zeros((self.n_parameters,) * 2)
        matrix[rows, columns] = matrix[columns, rows] = envelope[inside]
        return matrix


@lru_cache(maxsize=512)
def tie(pattern: Pattern) -> Ties:
    """Each block's own parameters are numbered in turn, and the shared ones last."""
    shape = n_blocks, n_predictors, _ = pattern.n_blocks, len(pattern.precisions), pattern.n_columns
    classes = np.ones((n_blocks, n_predictors + 1), dtype=bool)
    for block, barred in pattern.forbidden:
        classes[block, barred] = False
    references = classes.argmax(axis=1)
    kinds = np.reshape(pattern.kinds, shape[1:])
    is_shared = kinds == SHARED
    is_own = (classes & (np.arange(n_predictors + 1) != references[:, None]))[:, 1:, None] & (kinds == OWN)
    numbers, n_own = np.full(shape, -1), int(is_own.sum())
    numbers[is_own], numbers[:, is_shared] = np.arange(n_own), n_own + np.arange(is_shared.sum())
    links, weights = _links(numbers, kinds, np.array(pattern.origins))
    firsts = np.arange(numbers.max(initial=-1) + 1)
    block_firsts = np.full(n_blocks, len(firsts))
    np.minimum.at(block_firsts, links[:, BLOCK], links[:, PARAMETER])
    np.minimum.at(firsts, links[:, PARAMETER], block_firsts[links[:, BLOCK]])
    group_ends = np.append(is_own.sum(axis=(1, 2)).cumsum(), len(firsts))
    scales, pairs = _pairs(pattern, numbers, is_shared, (~classes).sum(axis=1), firsts)
    prior = scales * np.eye(pattern.n_columns).take(pairs, mode="wrap")
    means = np.zeros(len(firsts))
    means[numbers[numbers >= 0]] = np.broadcast_to(pattern.prior_means or 0.0, shape)[numbers >= 0]
    arrays = links, weights, firsts, group_ends, prior, means, numbers, references, scales, pairs
    return Ties(shape, bool(is_own.all()), *arrays)


def _links(numbers: Ints, kinds: Ints, origins: Floats) -> tuple[Ints, Floats]:
    """A shared intercept is equal where the raw covariates are zero, and the design's are centred.

    So there a state's intercept is the shared one, plus what its slopes' departures from their mean add on the way.
    """
    links = [np.column_stack([np.argwhere(numbers >= 0), numbers[numbers >= 0]])]
    weights, n_blocks = [np.ones(len(links[0]))], len(numbers)
    blocks, others = np.divmod(np.arange(n_blocks**2), n_blocks)
    for predictor, column in np.argwhere((kinds[:, :1] == SHARED) & (kinds == OWN)):
        at = np.broadcast_arrays(blocks, predictor, 0, numbers[others, predictor, column])
        links.append(np.column_stack(at))
        weights.append(origins[column] * ((blocks == others) - 1 / n_blocks))
    joined = np.concatenate(links)
    order = np.lexsort((joined[:, PARAMETER], joined[:, BLOCK]))
    return np.ascontiguousarray(joined[order]), np.concatenate(weights)[order]


def _pairs(pattern: Pattern, numbers: Ints, is_shared: Bools, n_barred: Ints, firsts: Ints) -> tuple[Floats, Ints]:
    """Among m classes the precision 2 (I - 1/m) gives each difference a variance of 1, whichever is the reference."""
    places = np.empty((len(firsts), 3), dtype=np.int64)
    places[numbers[numbers >= 0]] = np.argwhere(numbers >= 0)
    block, predictor, column = places.T
    group = np.where(is_shared[predictor, column], -1, block)
    width = int((np.arange(len(firsts)) - firsts).max(initial=0)) + 1
    rows, others, inside = _envelope(firsts, width)
    same = (predictor[rows] == predictor[others]).astype(float)
    contrast = np.array(pattern.contrasts, dtype=int)
    n_classes = 1 + np.bincount(contrast)[contrast[predictor]] - n_barred[block]
    among = 2 * (same - 1 / n_classes[rows]) * (contrast[predictor[rows]] == contrast[predictor[others]])
    own = np.reshape(pattern.precisions, is_shared.shape)[predictor, column]
    are_together = (group[rows] == group[others]) | (group[rows] < 0)  # a shared slope meets every state's own
    scales, pairs = np.zeros(inside.shape), np.zeros(inside.shape, dtype=np.int64)
    scales[inside] = np.sqrt(own[rows] * own[others]) * among * are_together
    pairs[inside] = (predictor[rows] * pattern.n_columns + column[rows]) * pattern.n_columns + column[others]
    return scales, pairs


def _envelope(firsts: Ints, width: int) -> tuple[Ints, Ints, Bools]:
    """The row and column of each entry kept, and where in the stored lines those entries are."""
    columns = firsts[:, None] + np.arange(width)
    inside = columns <= np.arange(len(firsts))[:, None]
    return np.nonzero(inside)[0], columns[inside], inside
