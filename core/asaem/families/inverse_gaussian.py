import math

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.families.base import Family, Law, Shape
from asaem.families.supports import POSITIVE
from asaem.kernels.callbacks import LogWidth
from asaem.kernels.elementary import HALF_LOG_TWO_PI, exp
from asaem.kernels.simd import at
from asaem.kernels.workspace import RESPONSE, TILE


class InverseGaussian(Family):
    """The variance is mean**3 / shape."""

    name = "inverse_gaussian"
    support = POSITIVE
    shapes = (Shape("shape", power=-2.0),)

    @staticmethod
    def log_density(rows: Floats, predictors: Floats, log_width: LogWidth, shapes: Floats, out: Floats) -> None:
        for row in range(TILE):
            shape, constant = exp(at(log_width, row)), 0.5 * at(log_width, row)
            excess = rows[RESPONSE, row] * exp(-predictors[0, row]) - 1.0
            out[row] = constant - 0.5 * shape * excess * excess / rows[RESPONSE, row]

    @staticmethod
    def derivatives(
        rows: Floats, predictors: Floats, log_width: LogWidth, shapes: Floats, scores: Floats, weights: Floats
    ) -> None:
        for row in range(TILE):
            shape = exp(at(log_width, row))
            inverse_mean = exp(-predictors[0, row])
            excess = rows[RESPONSE, row] * inverse_mean - 1.0
            deviance = shape * excess * excess / rows[RESPONSE, row]
            scores[0, row] = shape * excess * inverse_mean
            scores[1, row] = 0.5 * (1.0 - deviance)
            weights[0, row] = shape * inverse_mean * (1.0 + 0.5 * excess)
            weights[1, row] = 0.25 * (1.0 + deviance)

    @staticmethod
    def draw(generator: np.random.Generator, locations: Floats, shapes: Floats, trials: Floats, out: Floats) -> None:
        for path in range(len(out)):
            # Michael, Schucany and Haas's. Numba's `wald` takes the root in a form that cancels.
            mean, normal = math.exp(locations[0, path]), generator.standard_normal()
            root = mean * (1.0 - 2.0 / (1.0 + math.sqrt(1.0 + 4.0 * shapes[0, path] / (mean * normal * normal))))
            out[path] = root if generator.random() <= mean / (mean + root) else mean * mean / root

    def log_constant(self, response: Floats, trials: Floats) -> Floats:
        return -1.5 * np.log(response) - HALF_LOG_TWO_PI

    def typical_shapes(self, mean: float, sd: float) -> tuple[float, ...]:
        return (mean * (mean / sd) ** 2,)

    def variance(self, law: Law) -> Floats:
        return np.exp(3 * law.location) / law.shapes[0]

    def cdf(self, value: Floats, law: Law) -> Floats:
        main, reflected = self._cdf_terms(value, law)
        return main + reflected

    def partial_mean(self, value: Floats, law: Law) -> Floats:
        main, reflected = self._cdf_terms(value, law)
        return self.mean(law) * (main - reflected)

    def _cdf_terms(self, value: Floats, law: Law) -> tuple[Floats, Floats]:
        value = np.maximum(value, 1e-150)
        ratio, root = value / self.mean(law), np.sqrt(law.shapes[0] / value)
        below = root * (ratio - 1)
        return special.ndtr(below), 0.5 * np.exp(-0.5 * below**2) * special.erfcx(root * (ratio + 1) / math.sqrt(2))
