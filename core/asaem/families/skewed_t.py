import math

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.families.base import Family, Law, Shape
from asaem.families.student_t import StudentT, log_peak
from asaem.families.supports import REAL
from asaem.kernels.callbacks import LogWidth
from asaem.kernels.elementary import digamma, exp, log1p
from asaem.kernels.simd import at
from asaem.kernels.workspace import RESPONSE, TILE


class SkewedT(Family):
    """Fernandez and Steel's: a t stretched by `skew` above its mode and by 1 / `skew` below.

    It is moved so that its location is its mean. A skew under 1 gives the longer left tail of most returns.
    """

    name = "skewed_t"
    support = REAL
    shapes = (*StudentT.shapes, Shape("skew", least=1e-2, most=1e2, prior_sd=0.25))

    @staticmethod
    def log_density(rows: Floats, predictors: Floats, log_width: LogWidth, shapes: Floats, out: Floats) -> None:
        df, skew, inverse_skew = shapes[1], shapes[2], 1.0 / shapes[2]
        shift = 2.0 * math.exp(log_peak(df)) * df / (df - 1.0) * (skew - inverse_skew)
        constant, inverse_df = log_peak(df) - math.log(0.5 * (skew + inverse_skew)), 1.0 / df
        for row in range(TILE):
            from_mode = (rows[RESPONSE, row] - predictors[0, row]) * exp(-at(log_width, row)) + shift
            residual = from_mode * (inverse_skew if from_mode > 0.0 else skew)
            out[row] = constant - at(log_width, row) - 0.5 * (df + 1.0) * log1p(residual * residual * inverse_df)

    @staticmethod
    def derivatives(
        rows: Floats, predictors: Floats, log_width: LogWidth, shapes: Floats, scores: Floats, weights: Floats
    ) -> None:
        df, skew, inverse_skew = shapes[1], shapes[2], 1.0 / shapes[2]
        mean_size = 2.0 * math.exp(log_peak(df)) * df / (df - 1.0)
        constant = df * (digamma(0.5 * (df + 1.0)) - digamma(0.5 * df)) - 1.0
        shift, shift_by_skew = mean_size * (skew - inverse_skew), mean_size * (skew + inverse_skew)
        shift_by_df, lean = shift * (0.5 * constant - 1.0 / (df - 1.0)), shift / shift_by_skew
        for row in range(TILE):
            inverse_scale = exp(-at(log_width, row))
            from_mode = (rows[RESPONSE, row] - predictors[0, row]) * inverse_scale + shift
            squeeze = inverse_skew if from_mode > 0.0 else skew
            square = from_mode * from_mode * squeeze * squeeze
            trust = (df + 1.0) / (df + square)
            pull = trust * from_mode * squeeze * squeeze
            by_df = 0.5 * (constant - df * log1p(square / df) + trust * square) - pull * shift_by_df
            by_skew = pull * (abs(from_mode) - shift_by_skew) - lean
            scores[0, row] = pull * inverse_scale
            scores[1, row] = pull * (from_mode - shift) - 1.0
            scores[2, row] = by_df
            scores[3, row] = by_skew
            weights[0, row] = trust * (squeeze * inverse_scale) ** 2
            weights[1, row] = (trust * square + 1.0) * df / (df + 2.0)
            weights[2, row] = by_df * by_df
            weights[3, row] = by_skew * by_skew

    @staticmethod
    def draw(generator: np.random.Generator, locations: Floats, shapes: Floats, trials: Floats, out: Floats) -> None:
        for path in range(len(out)):
            out[path] = abs(generator.standard_t(shapes[1, path]))
        for path in range(len(out)):
            scale, df, skew = shapes[0, path], shapes[1, path], shapes[2, path]
            shift = 2.0 * math.exp(log_peak(df)) * df / (df - 1.0) * (skew - 1.0 / skew)
            stretch = skew if generator.random() < skew**2 / (1.0 + skew**2) else -1.0 / skew
            out[path] = locations[0, path] + scale * (out[path] * stretch - shift)

    def typical_shapes(self, mean: float, sd: float) -> tuple[float, ...]:
        return sd, 4.0, 1.0

    def as_skewed_t(self, law: Law) -> tuple[Floats, Floats, Floats]:
        return law.shapes[0], law.shapes[1], law.shapes[2]

    def variance(self, law: Law) -> Floats:
        scale, df, skew = law.shapes
        return np.asarray(scale**2 * (df / (df - 2.0) * (skew**2 - 1 + skew**-2) - _shift(df, skew) ** 2))

    def cdf(self, value: Floats, law: Law) -> Floats:
        is_above, _, weight, residual = _side(value, law)
        tail = weight * special.stdtr(law.shapes[1], -np.abs(residual))
        return np.asarray(np.where(is_above, 1 - tail, tail))

    def partial_mean(self, value: Floats, law: Law) -> Floats:
        (scale, df, skew), (is_above, stretch, weight, residual) = law.shapes, _side(value, law)
        density = np.exp(-0.5 * (df + 1) * np.log1p(residual**2 / df) - special.betaln(0.5, 0.5 * df)) / np.sqrt(df)
        tail = weight * stretch * density * (df + residual**2) / (df - 1)
        shift, below = _shift(df, skew), self.cdf(value, law)
        return np.asarray(law.location * below + scale * (shift * (is_above - below) - tail))


def _shift(df: Floats, skew: Floats) -> Floats:
    """The mean less the mode, in scales."""
    return np.asarray(2 * np.sqrt(df) / ((df - 1) * special.beta(0.5, 0.5 * df)) * (skew - 1 / skew))


def _side(value: Floats, law: Law) -> tuple[np.ndarray, Floats, Floats, Floats]:
    """Whether it is above the mode; that side's stretch, and twice its mass; and its place in Student's t."""
    scale, df, skew = law.shapes
    from_mode = (value - law.location) / scale + _shift(df, skew)
    stretch = np.where(from_mode > 0, skew, 1 / skew)
    return from_mode > 0, stretch, 2 * stretch / (skew + 1 / skew), from_mode / stretch
