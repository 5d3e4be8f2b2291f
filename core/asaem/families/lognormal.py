import math

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.families.base import Family, Law, Shape
from asaem.families.supports import POSITIVE
from asaem.kernels.callbacks import LogWidth
from asaem.kernels.elementary import HALF_LOG_TWO_PI, exp, log
from asaem.kernels.simd import at
from asaem.kernels.workspace import RESPONSE, TILE


class Lognormal(Family):
    """The log of the response is normal with the sd `sdlog`, around log(mean) - sdlog**2 / 2."""

    name = "lognormal"
    support = POSITIVE
    shapes = (Shape("sdlog", most=15.0),)  # beyond that, its variance overflows

    @staticmethod
    def log_density(rows: Floats, predictors: Floats, log_width: LogWidth, shapes: Floats, out: Floats) -> None:
        for row in range(TILE):
            sd, inverse_sd = exp(at(log_width, row)), exp(-at(log_width, row))
            residual = (log(rows[RESPONSE, row]) - predictors[0, row]) * inverse_sd + 0.5 * sd
            out[row] = -0.5 * residual * residual - at(log_width, row) - HALF_LOG_TWO_PI

    @staticmethod
    def derivatives(
        rows: Floats, predictors: Floats, log_width: LogWidth, shapes: Floats, scores: Floats, weights: Floats
    ) -> None:
        for row in range(TILE):
            sd, inverse_sd = exp(at(log_width, row)), exp(-at(log_width, row))
            residual = (log(rows[RESPONSE, row]) - predictors[0, row]) * inverse_sd + 0.5 * sd
            scores[0, row] = residual * inverse_sd
            scores[1, row] = residual * (residual - sd) - 1.0
            weights[0, row] = inverse_sd * inverse_sd
            weights[1, row] = (residual - sd) * (residual - sd) + 1.0

    @staticmethod
    def draw(generator: np.random.Generator, locations: Floats, shapes: Floats, trials: Floats, out: Floats) -> None:
        for path in range(len(out)):
            out[path] = math.exp(generator.normal(locations[0, path] - 0.5 * shapes[0, path] ** 2, shapes[0, path]))

    def log_constant(self, response: Floats, trials: Floats) -> Floats:
        return -np.log(response)

    def typical_shapes(self, mean: float, sd: float) -> tuple[float, ...]:
        return (math.sqrt(math.log1p((sd / mean) ** 2)),)

    def variance(self, law: Law) -> Floats:
        return np.exp(2 * law.location) * np.expm1(law.shapes[0] ** 2)

    def cdf(self, value: Floats, law: Law) -> Floats:
        return special.ndtr(_from_the_mean(value, law) + law.shapes[0] / 2)

    def partial_mean(self, value: Floats, law: Law) -> Floats:
        return self.mean(law) * special.ndtr(_from_the_mean(value, law) - law.shapes[0] / 2)


def _from_the_mean(value: Floats, law: Law) -> Floats:
    return np.asarray((np.log(np.maximum(value, 1e-300)) - law.location) / law.shapes[0])
