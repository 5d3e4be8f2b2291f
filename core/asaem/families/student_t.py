import math

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.families.base import Family, Law, Shape
from asaem.families.supports import REAL
from asaem.kernels.callbacks import LogWidth
from asaem.kernels.compiler import inlined
from asaem.kernels.elementary import digamma, exp, log1p
from asaem.kernels.simd import at
from asaem.kernels.workspace import RESPONSE, TILE


@inlined
def log_peak(df: float) -> float:
    """Of Student's density."""
    return math.lgamma(0.5 * (df + 1.0)) - math.lgamma(0.5 * df) - 0.5 * math.log(math.pi * df)


class StudentT(Family):
    """Degrees of freedom stay above 2, so that every forecast has a variance."""

    name = "student_t"
    support = REAL
    shapes = (Shape("scale"), Shape("df", least=2.05, most=1e4, prior_sd=1.0))

    @staticmethod
    def log_density(rows: Floats, predictors: Floats, log_width: LogWidth, shapes: Floats, out: Floats) -> None:
        df, constant = shapes[1], log_peak(shapes[1])
        inverse_root = 1.0 / math.sqrt(df)
        for row in range(TILE):
            residual = (rows[RESPONSE, row] - predictors[0, row]) * (inverse_root * exp(-at(log_width, row)))
            out[row] = constant - at(log_width, row) - 0.5 * (df + 1.0) * log1p(residual * residual)

    @staticmethod
    def derivatives(
        rows: Floats, predictors: Floats, log_width: LogWidth, shapes: Floats, scores: Floats, weights: Floats
    ) -> None:
        df = shapes[1]
        constant = df * (digamma(0.5 * (df + 1.0)) - digamma(0.5 * df)) - 1.0
        for row in range(TILE):
            inverse_scale = exp(-at(log_width, row))
            residual = (rows[RESPONSE, row] - predictors[0, row]) * inverse_scale
            square = residual * residual
            trust = (df + 1.0) / (df + square)
            by_df = 0.5 * (constant - df * log1p(square / df) + trust * square)
            scores[0, row] = trust * residual * inverse_scale
            scores[1, row] = trust * square - 1.0
            scores[2, row] = by_df
            weights[0, row] = trust * inverse_scale * inverse_scale
            weights[1, row] = (trust * square + 1.0) * df / (df + 2.0)
            weights[2, row] = by_df * by_df

    @staticmethod
    def draw(generator: np.random.Generator, locations: Floats, shapes: Floats, trials: Floats, out: Floats) -> None:
        for path in range(len(out)):
            out[path] = locations[0, path] + shapes[0, path] * generator.standard_t(shapes[1, path])

    def typical_shapes(self, mean: float, sd: float) -> tuple[float, ...]:
        return sd, 4.0

    def as_skewed_t(self, law: Law) -> tuple[Floats, Floats, float]:
        return law.shapes[0], law.shapes[1], 1.0

    def variance(self, law: Law) -> Floats:
        scale, df = law.shapes
        return scale**2 * df / (df - 2.0)

    def cdf(self, value: Floats, law: Law) -> Floats:
        scale, df = law.shapes
        return special.stdtr(df, (value - law.location) / scale)

    def partial_mean(self, value: Floats, law: Law) -> Floats:
        scale, df = law.shapes
        square = ((value - law.location) / scale) ** 2
        density = np.exp(-0.5 * (df + 1) * np.log1p(square / df) - special.betaln(0.5, 0.5 * df)) / np.sqrt(df)
        return law.location * self.cdf(value, law) - scale * density * (df + square) / (df - 1)
