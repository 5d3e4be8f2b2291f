import math

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.families.base import Family, Law, Shape
from asaem.families.supports import POSITIVE
from asaem.kernels.callbacks import LogWidth
from asaem.kernels.elementary import at_most, digamma, exp, log, log_gamma
from asaem.kernels.simd import at
from asaem.kernels.workspace import RESPONSE, TILE

_MOST_LOG_HAZARD = 300.0  # so that a row's scores stay finite


class Weibull(Family):
    """The usual scale parameter is mean / gamma(1 + 1 / shape)."""

    name = "weibull"
    support = POSITIVE
    shapes = (Shape("shape", power=-1.0, least=0.02),)  # below that, its variance overflows

    @staticmethod
    def log_density(rows: Floats, predictors: Floats, log_width: LogWidth, shapes: Floats, out: Floats) -> None:
        for row in range(TILE):
            shape = exp(at(log_width, row))
            log_hazard = shape * (log(rows[RESPONSE, row]) - predictors[0, row] + log_gamma(1.0 + 1.0 / shape))
            log_hazard = at_most(log_hazard, _MOST_LOG_HAZARD)
            out[row] = at(log_width, row) + log_hazard - exp(log_hazard)

    @staticmethod
    def derivatives(
        rows: Floats, predictors: Floats, log_width: LogWidth, shapes: Floats, scores: Floats, weights: Floats
    ) -> None:
        for row in range(TILE):
            shape = exp(at(log_width, row))
            log_hazard = shape * (log(rows[RESPONSE, row]) - predictors[0, row] + log_gamma(1.0 + 1.0 / shape))
            log_hazard = at_most(log_hazard, _MOST_LOG_HAZARD)
            hazard, slope = exp(log_hazard), log_hazard - digamma(1.0 + 1.0 / shape)
            scores[0, row] = shape * (hazard - 1.0)
            scores[1, row] = 1.0 + (1.0 - hazard) * slope
            weights[0, row] = 0.5 * shape * shape * (hazard + 1.0)
            weights[1, row] = 1.0 + hazard * slope * slope

    @staticmethod
    def draw(generator: np.random.Generator, locations: Floats, shapes: Floats, trials: Floats, out: Floats) -> None:
        for path in range(len(out)):
            scale = math.exp(locations[0, path] - math.lgamma(1.0 + 1.0 / shapes[0, path]))
            out[path] = max(scale * generator.weibull(shapes[0, path]), 1e-300)

    def log_constant(self, response: Floats, trials: Floats) -> Floats:
        return -np.log(response)

    def typical_shapes(self, mean: float, sd: float) -> tuple[float, ...]:
        return (max((mean / sd) ** 1.086, 0.2),)  # close to the shape with that ratio

    def variance(self, law: Law) -> Floats:
        log_ratio = special.gammaln(1 + 2 / law.shapes[0]) - 2 * special.gammaln(1 + 1 / law.shapes[0])
        return np.exp(2 * law.location) * np.expm1(log_ratio)

    def cdf(self, value: Floats, law: Law) -> Floats:
        return -np.expm1(-_cumulative_hazard(value, law))

    def partial_mean(self, value: Floats, law: Law) -> Floats:
        return self.mean(law) * special.gammainc(1 + 1 / law.shapes[0], _cumulative_hazard(value, law))


def _cumulative_hazard(value: Floats, law: Law) -> Floats:
    log_ratio = np.log(np.maximum(value, 1e-300)) - law.location + special.gammaln(1 + 1 / law.shapes[0])
    return np.where(value > 0, np.exp(np.minimum(law.shapes[0] * log_ratio, _MOST_LOG_HAZARD)), 0.0)
