"""A part's regressions, on the user's scale."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from asaem.arrays import Floats
from asaem.kernels.distributions import linear_predictors

_STRETCH = 100_000  # rows whose covariates are copied side by side at once

Covariates = Mapping[str, Floats]


class Linear(NamedTuple):
    """One part's linear predictors. Logits include their reference, and a forbidden move's intercept is -inf."""

    columns: list[str]
    coefficients: Floats  # (blocks, predictors, 1 + columns)

    def at(self, covariates: Covariates, offset: Floats) -> Floats:
        """(rows, blocks, predictors)."""
        values = np.empty((len(offset), *self.coefficients.shape[:2]))
        columns = [offset, *map(covariates.__getitem__, self.columns)]
        if len(offset) <= _STRETCH:
            linear_predictors(self.coefficients, np.array(columns), values)
            return values
        for start in range(0, len(offset), _STRETCH):
            stretch = slice(start, start + _STRETCH)
            linear_predictors(self.coefficients, np.array([one[stretch] for one in columns]), values[stretch])
        return values


def on_columns(linear: Linear, columns: list[str]) -> Floats:
    """Its coefficients among more columns, with zeros for those that it lacks."""
    places = {name: place for place, name in enumerate(columns, start=1)}
    coefficients = np.zeros((*linear.coefficients.shape[:2], 1 + len(columns)))
    coefficients[:, :, [0, *map(places.__getitem__, linear.columns)]] = linear.coefficients
    return coefficients
