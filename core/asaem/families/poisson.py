import math

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.families.base import Family, Law
from asaem.families.supports import COUNTS
from asaem.kernels.callbacks import LogWidth
from asaem.kernels.compiler import allocating
from asaem.kernels.elementary import exp
from asaem.kernels.workspace import RESPONSE, TILE


@allocating
def draw_count(generator: np.random.Generator, rate: float) -> float:
    return float(generator.poisson(rate))


class Poisson(Family):
    name = "poisson"
    support = COUNTS

    @staticmethod
    def log_density(rows: Floats, predictors: Floats, log_width: LogWidth, shapes: Floats, out: Floats) -> None:
        for row in range(TILE):
            out[row] = rows[RESPONSE, row] * predictors[0, row] - exp(predictors[0, row])

    @staticmethod
    def derivatives(
        rows: Floats, predictors: Floats, log_width: LogWidth, shapes: Floats, scores: Floats, weights: Floats
    ) -> None:
        for row in range(TILE):
            mean = exp(predictors[0, row])
            scores[0, row] = rows[RESPONSE, row] - mean
            weights[0, row] = mean

    @staticmethod
    def draw(generator: np.random.Generator, locations: Floats, shapes: Floats, trials: Floats, out: Floats) -> None:
        for path in range(len(out)):
            out[path] = draw_count(generator, math.exp(locations[0, path]))

    def log_constant(self, response: Floats, trials: Floats) -> Floats:
        return -special.gammaln(response + 1)

    def variance(self, law: Law) -> Floats:
        return np.exp(law.location)

    def cdf(self, value: Floats, law: Law) -> Floats:
        return np.where(value < 0, 0.0, special.gammaincc(np.maximum(value, 0) + 1, self.mean(law)))

    def partial_mean(self, value: Floats, law: Law) -> Floats:
        return self.mean(law) * self.cdf(value - 1, law)
