import math

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.families.base import Family, Law, Shape
from asaem.families.poisson import draw_count
from asaem.families.supports import COUNTS
from asaem.kernels.callbacks import LogWidth
from asaem.kernels.elementary import digamma, exp, log_gamma, logistic, softplus
from asaem.kernels.simd import at
from asaem.kernels.workspace import RESPONSE, TILE

_LARGEST_RATE = 9e18  # a Poisson draw is an integer of 64 bits


class NegativeBinomial(Family):
    """The variance is mean + mean**2 / size."""

    name = "negative_binomial"
    support = COUNTS
    shapes = (Shape("size", least=1e-4, most=1e5),)

    @staticmethod
    def log_density(rows: Floats, predictors: Floats, log_width: LogWidth, shapes: Floats, out: Floats) -> None:
        for row in range(TILE):
            size = exp(at(log_width, row))
            log_size, constant = at(log_width, row), log_gamma(size)
            count, log_odds = rows[RESPONSE, row], predictors[0, row] - log_size
            out[row] = log_gamma(count + size) - constant + count * log_odds - (count + size) * softplus(log_odds)

    @staticmethod
    def derivatives(
        rows: Floats, predictors: Floats, log_width: LogWidth, shapes: Floats, scores: Floats, weights: Floats
    ) -> None:
        for row in range(TILE):
            size = exp(at(log_width, row))
            log_size, constant = at(log_width, row), digamma(size)
            count, log_odds = rows[RESPONSE, row], predictors[0, row] - log_size
            share = logistic(log_odds)
            by_mean = count - (count + size) * share
            by_size = size * (digamma(count + size) - constant - softplus(log_odds)) - by_mean
            scores[0, row] = by_mean
            scores[1, row] = by_size
            weights[0, row] = 0.5 * share * (size + (count + size) * (1.0 - share))
            weights[1, row] = by_size * by_size

    @staticmethod
    def draw(generator: np.random.Generator, locations: Floats, shapes: Floats, trials: Floats, out: Floats) -> None:
        for path in range(len(out)):
            out[path] = generator.gamma(shapes[0, path], math.exp(locations[0, path]) / shapes[0, path])
        for path in range(len(out)):
            out[path] = draw_count(generator, out[path]) if out[path] < _LARGEST_RATE else math.nan

    def log_constant(self, response: Floats, trials: Floats) -> Floats:
        return -special.gammaln(response + 1)

    def typical_shapes(self, mean: float, sd: float) -> tuple[float, ...]:
        return (5.0,)

    def variance(self, law: Law) -> Floats:
        mean = self.mean(law)
        return mean + mean**2 / law.shapes[0]

    def cdf(self, value: Floats, law: Law) -> Floats:
        return self._cdf(value, law.shapes[0], law)

    def partial_mean(self, value: Floats, law: Law) -> Floats:
        return self.mean(law) * self._cdf(value - 1, law.shapes[0] + 1, law)

    def _cdf(self, value: Floats, stops: Floats, law: Law) -> Floats:
        chance = law.shapes[0] / (law.shapes[0] + self.mean(law))
        return np.where(value < 0, 0.0, special.betainc(stops, np.maximum(value, 0) + 1, chance))
