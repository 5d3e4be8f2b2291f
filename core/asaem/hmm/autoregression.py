"""Autoregressive errors around each state's mean."""

from typing import NamedTuple, Self

import numpy as np

from asaem.arrays import Floats
from asaem.data.lags import Lags
from asaem.families.base import Law
from asaem.kernels.autoregression import MOST_PARAMETER, lag_weights, new_lag_scratch


class Autoregression(NamedTuple):
    coefficients: Floats  # nearest lag first

    @classmethod
    def from_parameters(cls, parameters: Floats) -> Self:
        """As kernels/autoregression.py defines them."""
        coefficients = np.zeros(0)
        for partial in np.tanh(parameters.clip(-MOST_PARAMETER, MOST_PARAMETER)):
            coefficients = np.append(coefficients - partial * coefficients[::-1], partial)
        return cls(coefficients)

    @property
    def order(self) -> int:
        return len(self.coefficients)

    @property
    @np.errstate(all="ignore")
    def parameters(self) -> Floats:
        """The reverse. They are finite only if the errors are stationary."""
        partials, coefficients = np.zeros(self.order), self.coefficients
        for lag in range(self.order - 1, -1, -1):
            partials[lag], coefficients = coefficients[-1], coefficients[:-1]
            coefficients = (coefficients + partials[lag] * coefficients[::-1]) / (1 - partials[lag] ** 2)
        return np.asarray(np.arctanh(partials))

    def weights(self, lags: Lags) -> Floats:
        """(rows, order + 1): of each row's lags, and the log of the factor by which its gaps widen its spread."""
        if not self.order:
            return np.zeros((len(lags.slots), 1))
        patterns, kinds = lags.patterns()
        lag_weights(
            self.parameters, patterns, new_lag_scratch(patterns), weights := np.zeros((len(patterns), self.order + 1))
        )
        return weights[kinds]

    def law(self, law: Law, lags: Lags, errors: Floats) -> Law:
        """From a law by (rows, nodes, states) to one by histories. `errors` is (slots, nodes, states)."""
        weights, location = self.weights(lags), law.location
        for lag in range(self.order):
            lagged = weights[:, lag, None, None] * errors[lags.slots[:, lag]]
            location = (lagged[..., None] + location[:, :, None]).reshape(*location.shape[:2], -1)
        return Law(location, (law.shapes[0] * np.exp(weights[:, -1:]), *law.shapes[1:]), law.trials)


NO_LAGS = Autoregression(np.zeros(0))
