"""Scores of forecasts, and tests between them."""

import math

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.families.mixture import Mixture

# Offsets from the mean in sds: fine near it, and reaching far enough for heavy tails.
_GRID = 0.02 * np.sinh(np.linspace(-10.0, 10.0, 801))


def crps(mixture: Mixture, outcomes: Floats) -> Floats:
    """E|X - y| in closed form, less E|X - X'| / 2, which is the integral of F (1 - F)."""
    distance = outcomes * (2 * mixture.cdf(outcomes) - 1) + mixture.mean - 2 * mixture.partial_mean(outcomes)
    sd, spread = np.sqrt(mixture.variance), np.zeros(len(outcomes))
    points = (mixture.mean + offset * sd for offset in _GRID)
    if not mixture.is_continuous:
        points = (np.maximum(np.floor(values), -1) for values in points)
    elif mixture.has_hurdle:
        points = (np.maximum(values, 0.0) for values in points)
    last, last_height = next(points), np.zeros(len(outcomes))
    if mixture.has_hurdle:  # the cdf jumps at zero, where the integral starts
        last_height = mixture.cdf(last) * (1 - mixture.cdf(last))
    for values in points:
        if (values != last).any():
            below = mixture.cdf(values)
            height, width = below * (1 - below), values - last
            # A count's cdf is a staircase, so of each stretch the first unit is at the earlier height exactly.
            flat = 0.0 if mixture.is_continuous else np.minimum(width, 1.0)
            spread += width * (last_height + height) / 2 + flat * (last_height - height) / 2
            last, last_height = values, height
    return distance - spread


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
