"""The covariances of the design's columns, which shape the weak prior on their slopes."""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from asaem.arrays import Bools, Floats
from asaem.data.training import TrainingSet
from asaem.kernels.workspace import TILE

_SINGULAR = 2e-14  # in a sum of standardised columns, this much variance for each is rounding


class ColumnGram:
    """Each entry is worked out when first needed, and does not depend on what other columns there are."""

    def __init__(self, training: TrainingSet, rows: Bools | None = None) -> None:
        """`rows` are by default all, on which the columns are standardised."""
        self._design, self._n_rows = training.design.own, len(training.opens)
        self._rows = None if rows is None else np.divmod(np.flatnonzero(rows), TILE)
        self._covariance = cache(self._new_covariance)
        self.of = lru_cache(maxsize=1024)(self._of)

    def collinear(self, columns: Sequence[int]) -> list[int]:
        """Those of the columns that make up a combination which is constant, but for rounding."""
        weights = np.abs(_constant_combinations(self._covariances(columns))).sum(axis=1)
        return [column for column, weight in zip(columns, weights, strict=True) if weight > 1e-3]

    def _of(self, columns: tuple[int, ...]) -> Floats:
        """Positive definite: a combination of the columns that is constant gets a variance of 1."""
        constant = _constant_combinations(gram := self._covariances(columns))
        return gram + constant @ constant.T if constant.size else gram

    def _covariances(self, columns: Sequence[int]) -> Floats:
        lower = np.zeros((len(columns),) * 2)
        for place, column in enumerate(columns):
            lower[place, : place + 1] = [self._covariance(column, other) for other in columns[: place + 1]]
        return lower + lower.T - np.diag(lower.diagonal())

    def _new_covariance(self, column: int, other: int) -> float:
        left, right = self._design[:, column], self._design[:, other]
        if self._rows is None:
            return 1.0 if column == other else float(np.einsum("tr,tr->", left, right)) / self._n_rows
        left, right = left[self._rows], right[self._rows]
        return float(np.mean((left - left.mean()) * (right - right.mean())))


def _constant_combinations(gram: Floats) -> Floats:
    """One in each column of the result."""
    least = _SINGULAR * len(gram)
    if np.linalg.det(gram) > 10 * least and gram.trace() <= len(gram) + 1e-9:
        return gram[:, :0]  # the other eigenvalues multiply to less than e
    variances, directions = np.linalg.eigh(gram)
    return np.asarray(directions[:, variances < least])
