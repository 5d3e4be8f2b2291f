"""The beta family, for shares and for the beta values of methylation arrays."""

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.families.base import Family, Law, Shape
from asaem.families.beta_binomial import WIDEST_LOG_ODDS, beta_parameters, draw_rate
from asaem.families.supports import LINKS_OF_RATES, Refusals, Support
from asaem.kernels.callbacks import LogWidth
from asaem.kernels.compiler import inlined
from asaem.kernels.elementary import at_least, at_most, digamma, exp, log, log1p, log_gamma
from asaem.kernels.simd import at
from asaem.kernels.workspace import RESPONSE, TILE
from asaem.kernels.zero_inflation import HURDLE

_REMEDY = "Move the ends inwards, as (y * (n - 1) + 0.5) / n does for n rows, or model the counts with 'beta_binomial'."


class Shares(Support):
    """The numbers between 0 and 1, without either end."""

    links, least, most, stand_in, extra_zeros, can_be_price = LINKS_OF_RATES, 0.0, 1.0, 0.5, HURDLE, False

    def refusals(self, values: Floats, trials: Floats, trials_column: str | None, takes_zeros: bool) -> Refusals:
        outside = "{value} is not between 0 and 1, as {family!r} needs."
        yield values < 0, outside
        yield values > 1, f"{outside} If the column holds percentages, divide it by 100."
        yield values == 1, f"{{family!r}} cannot take exactly 1. {_REMEDY}"
        if not takes_zeros:
            yield values == 0, f"{{family!r}} takes exactly 0 only with spec.zero_inflated. {_REMEDY}"


@inlined
def _mean_and_rest(log_odds: float) -> tuple[float, float]:
    odds = exp(at_most(at_least(log_odds, -WIDEST_LOG_ODDS), WIDEST_LOG_ODDS))
    return odds / (1.0 + odds), 1.0 / (1.0 + odds)


@inlined
def _excess(value: float) -> float:
    """Nearly value**2 * trigamma(value) - value, which falls from 1 to a half."""
    return 0.5 + 0.5 / (1.0 + 2.5 * value)


class Beta(Family):
    """The variance is mean * (1 - mean) / (1 + precision)."""

    name = "beta"
    support = Shares()
    shapes = (Shape("precision", power=-2.0),)

    @staticmethod
    def log_density(rows: Floats, predictors: Floats, log_width: LogWidth, shapes: Floats, out: Floats) -> None:
        for row in range(TILE):
            precision, share = exp(at(log_width, row)), rows[RESPONSE, row]
            mean, rest = _mean_and_rest(predictors[0, row])
            alpha, beta = precision * mean, precision * rest
            constant = log_gamma(precision) - log_gamma(alpha) - log_gamma(beta)
            out[row] = constant + alpha * log(share) + beta * log1p(-share)

    @staticmethod
    def derivatives(
        rows: Floats, predictors: Floats, log_width: LogWidth, shapes: Floats, scores: Floats, weights: Floats
    ) -> None:
        for row in range(TILE):
            precision, share = exp(at(log_width, row)), rows[RESPONSE, row]
            mean, rest = _mean_and_rest(predictors[0, row])
            alpha, beta = precision * mean, precision * rest
            by_alpha = alpha * (log(share) - digamma(alpha) + digamma(precision))
            by_beta = beta * (log1p(-share) - digamma(beta) + digamma(precision))
            expected = _excess(alpha) + _excess(beta) - _excess(precision)
            scores[0, row] = rest * by_alpha - mean * by_beta
            scores[1, row] = by_alpha + by_beta
            weights[0, row] = rest * rest * (alpha + _excess(alpha)) + mean * mean * (beta + _excess(beta))
            weights[1, row] = at_least(expected - 0.5 * (by_alpha + by_beta), 0.5 * expected)

    @staticmethod
    def draw(generator: np.random.Generator, locations: Floats, shapes: Floats, trials: Floats, out: Floats) -> None:
        for path in range(len(out)):
            mean, rest = _mean_and_rest(locations[0, path])
            share = draw_rate(generator, shapes[0, path] * mean, shapes[0, path] * rest)
            out[path] = at_most(at_least(share, 1e-300), 1.0 - 2.0**-53)  # rounding can reach either end

    def log_constant(self, response: Floats, trials: Floats) -> Floats:
        return -np.log(response) - np.log1p(-response)

    def typical_shapes(self, mean: float, sd: float) -> tuple[float, ...]:
        return (max(mean * (1 - mean) / sd**2 - 1, 0.05),)

    def variance(self, law: Law) -> Floats:
        return np.asarray(self.mean(law) * special.expit(-law.location) / (1 + law.shapes[0]))

    def cdf(self, value: Floats, law: Law) -> Floats:
        return np.asarray(special.betainc(*beta_parameters(law), np.clip(value, 0, 1)), dtype=float)

    def partial_mean(self, value: Floats, law: Law) -> Floats:
        alpha, beta = beta_parameters(law)
        return np.asarray(self.mean(law) * special.betainc(alpha + 1, beta, np.clip(value, 0, 1)), dtype=float)
