import math

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.families.base import Family, Law, Shape
from asaem.families.supports import REAL
from asaem.kernels.callbacks import LogWidth
from asaem.kernels.elementary import HALF_LOG_TWO_PI, exp
from asaem.kernels.simd import at
from asaem.kernels.workspace import RESPONSE, TILE


class Gaussian(Family):
    name = "gaussian"
    support = REAL
    shapes = (Shape("sd"),)

    @staticmethod
    def log_density(rows: Floats, predictors: Floats, log_width: LogWidth, shapes: Floats, out: Floats) -> None:
        for row in range(TILE):
            inverse_sd, constant = exp(-at(log_width, row)), at(log_width, row) + HALF_LOG_TWO_PI
            residual = (rows[RESPONSE, row] - predictors[0, row]) * inverse_sd
            out[row] = -0.5 * residual * residual - constant

    @staticmethod
    def derivatives(
        rows: Floats, predictors: Floats, log_width: LogWidth, shapes: Floats, scores: Floats, weights: Floats
    ) -> None:
        for row in range(TILE):
            inverse_sd = exp(-at(log_width, row))
            residual = (rows[RESPONSE, row] - predictors[0, row]) * inverse_sd
            scores[0, row] = residual * inverse_sd
            scores[1, row] = residual * residual - 1.0
            weights[0, row] = inverse_sd * inverse_sd
            # Halfway between observed and expected curvature, the step is the exact M-step to third order.
            weights[1, row] = residual * residual + 1.0

    @staticmethod
    def draw(generator: np.random.Generator, locations: Floats, shapes: Floats, trials: Floats, out: Floats) -> None:
        for path in range(len(out)):
            out[path] = generator.normal(locations[0, path], shapes[0, path])

    def typical_shapes(self, mean: float, sd: float) -> tuple[float, ...]:
        return (sd,)

    def as_skewed_t(self, law: Law) -> tuple[Floats, float, float]:
        return law.shapes[0], math.inf, 1.0

    def variance(self, law: Law) -> Floats:
        return law.shapes[0] ** 2

    def cdf(self, value: Floats, law: Law) -> Floats:
        return special.ndtr((value - law.location) / law.shapes[0])

    def partial_mean(self, value: Floats, law: Law) -> Floats:
        residual = (value - law.location) / law.shapes[0]
        return law.location * special.ndtr(residual) - law.shapes[0] * np.exp(-0.5 * residual**2 - HALF_LOG_TWO_PI)
