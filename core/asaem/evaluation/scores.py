"""Scores of forecasts, and tests between them."""

import math

import numpy as np
from scipy import special

from asaem.arrays import Floats


def diebold_mariano(ours: Floats, theirs: Floats) -> float | None:
    """The p-value for "our losses are no smaller".

    The variance is Newey and West's with n^(1/3) lags; the correction for small samples and the t distribution
    are those of Harvey, Leybourne and Newbold.
    """
    gains, n = theirs - ours, len(ours)
    centred, n_lags = gains - gains.mean(), min(round(n ** (1 / 3)), n - 2)
    products = [float(centred[lag:] @ centred[: n - lag]) for lag in range(n_lags + 1)]
    variance = (products[0] + 2 * sum((1 - lag / (n_lags + 1)) * products[lag] for lag in range(1, n_lags + 1))) / n**2
    if not math.sqrt(max(variance, 0.0)) > 1e-12 * float(np.abs(ours).mean()):
        return None
    horizon = n_lags + 1
    correction = math.sqrt((n + 1 - 2 * horizon + horizon * (horizon - 1) / n) / n)
    return float(special.stdtr(n - 1, -correction * gains.mean() / math.sqrt(variance)))
