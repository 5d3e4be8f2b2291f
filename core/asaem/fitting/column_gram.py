"""The covariances of the design's columns, which shape the weak prior on their slopes."""

from functools import cache, lru_cache

import numpy as np

from asaem.arrays import Bools, Floats
from asaem.data.training import TrainingSet
from asaem.kernels.workspace import TILE

_SINGULAR = 1e-11  # a variance this small, of a sum of standardised columns, is rounding


class ColumnGram:
    """Each entry is worked out when first needed, and does not depend on what other columns there are."""

    def __init__(self, training: TrainingSet, rows: Bools | None = None) -> None:
        """`rows` are by default all, on which the columns are standardised."""
        self._design, self._n_rows = training.design.own, len(training.opens)
        self._rows = None if rows is None else np.divmod(np.flatnonzero(rows), TILE)
        self._covariance = cache(self._new_covariance)
        self.of = lru_cache(maxsize=1024)(self._of)

    def _of(self, columns: tuple[int, ...]) -> Floats:
        """Positive definite: a combination of the columns that is constant gets a variance of 1."""
        lower = np.zeros((len(columns),) * 2)
        for place, column in enumerate(columns):
            lower[place, : place + 1] = [self._covariance(column, other) for other in columns[: place + 1]]
        gram = lower + lower.T - np.diag(lower.diagonal())
        if np.linalg.det(gram) > 10 * _SINGULAR and gram.trace() <= len(gram) + 1e-9:
            return gram  # the other eigenvalues multiply to less than e
        variances, directions = np.linalg.eigh(gram)
        constant = directions[:, variances < _SINGULAR]
        return np.asarray(gram + constant @ constant.T)

    def _new_covariance(self, column: int, other: int) -> float:
        left, right = self._design[:, column], self._design[:, other]
        if self._rows is None:
            return 1.0 if column == other else float(np.einsum("tr,tr->", left, right)) / self._n_rows
        left, right = left[self._rows], right[self._rows]
        return float(np.mean((left - left.mean()) * (right - right.mean())))
