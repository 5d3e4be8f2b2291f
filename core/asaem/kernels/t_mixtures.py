"""Quantiles of mixtures of skewed t distributions, of which Student's and the normal are special cases.

A root finder over SciPy's cdf takes as long as all the rest of a one-row prediction.
"""

import math

from asaem.arrays import Floats
from asaem.kernels.beta_mixtures import continued_fraction
from asaem.kernels.compiler import kernel, subroutine

MOST_DF = 1e4  # of a t: with more, the fraction loses digits
WEIGHT, MEAN, SCALE, DF, SKEW = range(5)
_PEAK, _SHIFT = range(2)


@kernel
def t_quantiles(
    members: Floats, means: Floats, sds: Floats, levels: Floats, scores: Floats, constants: Floats, out: Floats
) -> None:
    """From (rows, members, fields) and each row's moments into (levels, rows). `scores` are the levels' normal ones.

    A member's `DF`, which is infinite for a normal, and its `SKEW` are the same on every row. `constants` is scratch
    of (members, 2).
    """
    for one in range(len(constants)):
        df, skew = members[0, one, DF], members[0, one, SKEW]
        constants[one, _PEAK], constants[one, _SHIFT] = 1.0 / math.sqrt(2.0 * math.pi), 0.0
        if df < math.inf:
            peak = math.exp(math.lgamma(0.5 * (df + 1.0)) - math.lgamma(0.5 * df)) / math.sqrt(math.pi * df)
            constants[one, _PEAK], constants[one, _SHIFT] = peak, 2.0 * peak * df / (df - 1.0) * (skew - 1.0 / skew)
    for row in range(len(members)):
        for index in range(len(levels)):
            out[index, row] = _quantile(members[row], constants, means[row], sds[row], levels[index], scores[index])


@subroutine
def _quantile(members: Floats, constants: Floats, mean: float, sd: float, level: float, score: float) -> float:
    """Newton's method on the log of the nearer tail, with bisection where that is slow or leaves the bracket."""
    side, target = (1.0, level) if level <= 0.5 else (-1.0, 1.0 - level)
    # Cantelli's inequality brackets a quantile of any distribution.
    reach = math.sqrt((1.0 - level) / level)
    low, high, point = mean - 1.01 * sd * reach, mean + 1.01 * sd / reach, mean + sd * score
    last = before_last = high - low
    for _ in range(200):
        tail, density = _tail(members, constants, point, side)
        miss = side * math.log(tail / target)
        low, high = (point, high) if miss < 0.0 else (low, point)
        if not (abs(miss) > 1e-11 and high - low > 1e-14 * sd + 4e-16 * abs(point)):
            break
        step = -miss * tail / density
        if not (low <= point + step <= high and abs(step) < 0.5 * before_last):
            step = 0.5 * (low + high) - point
        if point + step == point:
            break
        point, last, before_last = point + step, abs(step), last
    return point


@subroutine
def _tail(members: Floats, constants: Floats, point: float, side: float) -> tuple[float, float]:
    """The mass below the point or, on the `side` -1, above it; and the density there."""
    tail, density = 0.0, 0.0
    for one in range(len(members)):
        weight, scale, skew = members[one, WEIGHT], members[one, SCALE], members[one, SKEW]
        from_mode = (point - members[one, MEAN]) / scale + constants[one, _SHIFT]
        stretch, height = (skew if from_mode > 0.0 else 1.0 / skew), 2.0 / (skew + 1.0 / skew)
        beyond, own_density = _student(abs(from_mode) / stretch, members[one, DF], constants[one, _PEAK])
        beyond *= height * stretch
        tail += weight * (1.0 - beyond if side * from_mode > 0.0 or (from_mode == 0.0 and side < 0.0) else beyond)
        density += weight * height * own_density / scale
    return tail, density


@subroutine
def _student(size: float, df: float, peak: float) -> tuple[float, float]:
    """The mass above a point that is not negative, and the density."""
    square = size * size
    if df == math.inf:
        return 0.5 * math.erfc(size * math.sqrt(0.5)), peak * math.exp(-0.5 * square)
    density = peak * math.exp(-0.5 * (df + 1.0) * math.log1p(square / df))
    if not density > 0.0:
        return 0.0, 0.0
    if square * (df + 2.0) > 3.0 * df:
        return size * density * continued_fraction(df / (df + square), 0.5 * df, 0.5, 1e-14) / df, density
    return 0.5 - size * density * continued_fraction(square / (df + square), 0.5, 0.5 * df, 1e-14), density
