import math

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.families.base import Family, Law, Shape
from asaem.families.supports import POSITIVE
from asaem.kernels.callbacks import LogWidth
from asaem.kernels.elementary import digamma, exp, log, log_gamma
from asaem.kernels.simd import at
from asaem.kernels.workspace import RESPONSE, TILE


class Gamma(Family):
    """The variance is mean**2 / shape."""

    name = "gamma"
    support = POSITIVE
    shapes = (Shape("shape", power=-2.0),)

    @staticmethod
    def log_density(rows: Floats, predictors: Floats, log_width: LogWidth, shapes: Floats, out: Floats) -> None:
        for row in range(TILE):
            shape = exp(at(log_width, row))
            constant = shape * at(log_width, row) - log_gamma(shape)
            log_ratio = log(rows[RESPONSE, row]) - predictors[0, row]
            out[row] = constant + shape * (log_ratio - exp(log_ratio))

    @staticmethod
    def derivatives(
        rows: Floats, predictors: Floats, log_width: LogWidth, shapes: Floats, scores: Floats, weights: Floats
    ) -> None:
        for row in range(TILE):
            shape = exp(at(log_width, row))
            expected = shape * (at(log_width, row) - digamma(shape))
            log_ratio = log(rows[RESPONSE, row]) - predictors[0, row]
            ratio = exp(log_ratio)
            deviance = shape * (ratio - 1.0 - log_ratio)
            scores[0, row] = shape * (ratio - 1.0)
            scores[1, row] = expected - deviance
            weights[0, row] = 0.5 * shape * (ratio + 1.0)
            weights[1, row] = 0.5 * (expected + deviance)

    @staticmethod
    def draw(generator: np.random.Generator, locations: Floats, shapes: Floats, trials: Floats, out: Floats) -> None:
        for path in range(len(out)):
            out[path] = generator.gamma(shapes[0, path], math.exp(locations[0, path]) / shapes[0, path])

    def log_constant(self, response: Floats, trials: Floats) -> Floats:
        return -np.log(response)

    def typical_shapes(self, mean: float, sd: float) -> tuple[float, ...]:
        return ((mean / sd) ** 2,)

    def variance(self, law: Law) -> Floats:
        return np.exp(2 * law.location) / law.shapes[0]

    def cdf(self, value: Floats, law: Law) -> Floats:
        return special.gammainc(law.shapes[0], np.maximum(value, 0) * law.shapes[0] / self.mean(law))

    def partial_mean(self, value: Floats, law: Law) -> Floats:
        mean = self.mean(law)
        return mean * special.gammainc(law.shapes[0] + 1, np.maximum(value, 0) * law.shapes[0] / mean)
