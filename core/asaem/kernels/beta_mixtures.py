"""Quantiles of mixtures of beta distributions, one for each of millions of sites.

SciPy has none for mixtures, and solving with its `betainc` takes several times as long as the rest of a decoding.
"""

import math

from asaem.arrays import Floats
from asaem.kernels.compiler import kernel, subroutine

_LEAST_WEIGHT = 1e-6
_LEAST_TAIL = 1e-5  # a smaller one is mostly the weights left out
_WIDEST_LOGIT = 25.0
_TOLERANCE = 1e-4  # of the cdf, before a last Newton step


@kernel
def mixture_quantiles(
    weights: Floats, alphas: Floats, betas: Floats, levels: Floats, scores: Floats, log_betas: Floats, out: Floats
) -> None:
    """From (rows, components) into (levels, rows). `scores` are the levels' normal ones, and `log_betas` is scratch."""
    for row in range(len(weights)):
        weight, alpha, beta = weights[row], alphas[row], betas[row]
        mean, square = 0.0, 0.0
        for one in range(len(weight)):
            if weight[one] > _LEAST_WEIGHT:
                total = alpha[one] + beta[one]
                log_betas[one] = math.lgamma(alpha[one]) + math.lgamma(beta[one]) - math.lgamma(total)
                mean += weight[one] * alpha[one] / total
                square += weight[one] * alpha[one] * (alpha[one] + 1.0) / (total * (total + 1.0))
        mean = min(max(mean, 1e-9), 1.0 - 1e-9)
        spread = math.sqrt(max(square - mean * mean, 0.0)) / (mean * (1.0 - mean))
        for index in range(len(levels)):
            guess = math.log(mean / (1.0 - mean)) + scores[index] * min(spread, 2.0)
            out[index, row] = _quantile(weight, alpha, beta, log_betas, levels[index], guess)


@subroutine
def _quantile(weight: Floats, alpha: Floats, beta: Floats, log_betas: Floats, level: float, guess: float) -> float:
    """Newton's method from the logit to the log of the nearer tail, kept within a bracket."""
    low, high, logit = -_WIDEST_LOGIT, _WIDEST_LOGIT, min(max(guess, -20.0), 20.0)
    for _ in range(60):
        log_rate = -math.log1p(math.exp(-logit))
        rate, log_rest = math.exp(log_rate), log_rate - logit
        below, slope = 0.0, 0.0
        for one in range(len(weight)):
            if weight[one] > _LEAST_WEIGHT:
                front = math.exp(alpha[one] * log_rate + beta[one] * log_rest - log_betas[one])
                below += weight[one] * _cdf(rate, alpha[one], beta[one], front)
                slope += weight[one] * front
        low, high = (logit, high) if below < level else (low, logit)
        if not _LEAST_TAIL < below < 1.0 - _LEAST_TAIL:
            step = 0.5 * (low + high) - logit
        elif level < 0.5:
            step = math.log(level / below) * below / slope
        else:
            step = -math.log((1.0 - level) / (1.0 - below)) * (1.0 - below) / slope
        if abs(below - level) < _TOLERANCE and abs(step) < 0.1:
            logit += step
            break
        if (logit + step < low == -_WIDEST_LOGIT) or (logit + step > high == _WIDEST_LOGIT):
            logit = math.copysign(_WIDEST_LOGIT, step)
        else:
            logit = logit + step if low < logit + step < high else 0.5 * (low + high)
        if high - low < 1e-6:
            break
    return 0.0 if logit <= -_WIDEST_LOGIT else 1.0 if logit >= _WIDEST_LOGIT else 1.0 / (1.0 + math.exp(-logit))


@subroutine
def _cdf(rate: float, alpha: float, beta: float, front: float) -> float:
    """`front` is the density times rate (1 - rate)."""
    if rate * (alpha + beta + 2.0) < alpha + 1.0:
        return front * continued_fraction(rate, alpha, beta, 1e-7) / alpha if front > 1e-10 else 0.0
    return 1.0 - front * continued_fraction(1.0 - rate, beta, alpha, 1e-7) / beta if front > 1e-10 else 1.0


@subroutine
def continued_fraction(rate: float, alpha: float, beta: float, tolerance: float) -> float:
    """The continued fraction of DLMF 8.17.22, by its convergents."""
    upper, lower, earlier_upper, earlier_lower = 1.0, 1.0, 0.0, 1.0
    for count in range(1000):
        base, value = alpha + 2.0 * count, upper
        odd = -(alpha + count) * (alpha + beta + count) * rate / (base * (base + 1.0))
        even = (count + 1.0) * (beta - count - 1.0) * rate / ((base + 1.0) * (base + 2.0))
        earlier_upper, earlier_lower = upper + odd * earlier_upper, lower + odd * earlier_lower
        scale = 1.0 / (earlier_lower + even * lower)
        upper = (earlier_upper + even * upper) * scale
        earlier_upper, earlier_lower = earlier_upper * scale, earlier_lower * scale
        if abs(upper - value) < tolerance * upper:
            break
    return upper
