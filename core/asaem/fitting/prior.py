"""The weak prior, on the standardised scale: independent normals, and a uniform initial distribution."""

from typing import NamedTuple

import numpy as np

from asaem.arrays import Floats
from asaem.families.base import Family
from asaem.fitting.parameters import Parameters


class Prior(NamedTuple):
    """Precisions, and the initial distribution's pseudo-count. A shape's sd is in its family's file."""

    emission: tuple[float, float]  # intercept, slopes
    transition: tuple[float, float]
    shape_weight: float
    opening_count: float

    def shape_precisions(self, family: Family) -> Floats:
        return np.array([self.shape_weight / shape.prior_sd**2 for shape in family.shapes])

    def precision_matrix(self, family: Family, parameters: Parameters) -> Floats:
        """Over `Parameters.vector()`; the same prior as `asaem.kernels.newton` applies."""
        n_states = len(parameters.initial)
        blocks = [
            *[_block(self.emission, *parameters.emission.shape[1:])] * n_states,
            *[np.diag(self.shape_precisions(family))] * n_states,
            *[_block(self.transition, *parameters.transition.shape[1:])] * n_states,
        ]
        matrix, start = np.zeros((sum(map(len, blocks)),) * 2), 0
        for block in blocks:
            matrix[start : start + len(block), start : start + len(block)] = block
            start += len(block)
        return matrix


def contrast_precision(n_predictors: int) -> Floats:
    """Gives the difference between any two of `n_predictors + 1` classes a variance of 1."""
    return 2.0 * (np.eye(n_predictors) - 1.0 / (n_predictors + 1))


def _block(precisions: tuple[float, float], n_predictors: int, n_columns: int) -> Floats:
    by_column = np.diag([precisions[0], *[precisions[1]] * (n_columns - 1)])
    return np.asarray(np.kron(contrast_precision(n_predictors), by_column), dtype=float)


# The transition slopes have the usual default scale for a logistic regression, 2.5 for two sds of a covariate.
# Theirs is the tighter prior because the states are hidden, so the data say far less about them.
PRIORS = {
    "weak": Prior(emission=(10.0**-2, 2.5**-2), transition=(5.0**-2, 1.25**-2), shape_weight=1.0, opening_count=1.0),
    "none": Prior(emission=(0.0, 0.0), transition=(0.0, 0.0), shape_weight=0.0, opening_count=0.0),
}
