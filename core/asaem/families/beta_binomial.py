import math

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.families.base import Family, Law, Shape
from asaem.families.binomial import log_choose
from asaem.families.supports import SUCCESSES
from asaem.kernels.callbacks import LogWidth
from asaem.kernels.compiler import subroutine
from asaem.kernels.elementary import at_least, at_most, digamma, exp, log_gamma
from asaem.kernels.simd import at
from asaem.kernels.workspace import RESPONSE, TILE, TRIALS

WIDEST_LOG_ODDS = 500.0  # keeps both of the beta's parameters above the least double
_MOST_SUMMED = 200  # masses; beyond that, quadrature is quicker
_NODES, _NODE_WEIGHTS = special.roots_hermitenorm(20)


class BetaBinomial(Family):
    """Each row's rate is beta distributed, with parameters that sum to `precision`."""

    name = "beta_binomial"
    support = SUCCESSES
    shapes = (Shape("precision", least=1e-3, most=1e5),)
    takes_trials = True

    @staticmethod
    def log_density(rows: Floats, predictors: Floats, log_width: LogWidth, shapes: Floats, out: Floats) -> None:
        for row in range(TILE):
            precision = exp(at(log_width, row))
            constant = log_gamma(precision)
            successes, trials = rows[RESPONSE, row], rows[TRIALS, row]
            odds = exp(at_most(at_least(predictors[0, row], -WIDEST_LOG_ODDS), WIDEST_LOG_ODDS))
            beta = precision / (1.0 + odds)
            alpha = beta * odds
            out[row] = (
                (log_gamma(successes + alpha) - log_gamma(alpha))
                + (log_gamma(trials - successes + beta) - log_gamma(beta))
                - (log_gamma(trials + precision) - constant)
            )

    @staticmethod
    def derivatives(
        rows: Floats, predictors: Floats, log_width: LogWidth, shapes: Floats, scores: Floats, weights: Floats
    ) -> None:
        for row in range(TILE):
            precision = exp(at(log_width, row))
            constant = digamma(precision)
            successes, trials = rows[RESPONSE, row], rows[TRIALS, row]
            odds = exp(at_most(at_least(predictors[0, row], -WIDEST_LOG_ODDS), WIDEST_LOG_ODDS))
            miss = 1.0 / (1.0 + odds)
            rate = miss * odds
            alpha, beta = precision * rate, precision * miss
            by_alpha = alpha * (digamma(successes + alpha) - digamma(alpha))
            by_beta = beta * (digamma(trials - successes + beta) - digamma(beta))
            by_precision = by_alpha + by_beta - precision * (digamma(trials + precision) - constant)
            scores[0, row] = miss * by_alpha - rate * by_beta
            scores[1, row] = by_precision
            by_moments = trials * (precision + 1.0) / (precision + trials)
            weights[0, row] = rate * miss * 0.5 * (by_moments + at_most(by_alpha + by_beta, trials))
            weights[1, row] = by_precision * by_precision

    @staticmethod
    def draw(generator: np.random.Generator, locations: Floats, shapes: Floats, trials: Floats, out: Floats) -> None:
        for path in range(len(out)):
            odds = math.exp(at_most(at_least(locations[0, path], -WIDEST_LOG_ODDS), WIDEST_LOG_ODDS))
            out[path] = draw_rate(generator, shapes[0, path] * odds / (1.0 + odds), shapes[0, path] / (1.0 + odds))
        for path in range(len(out)):
            out[path] = generator.binomial(int(trials[path]), out[path])

    def log_constant(self, response: Floats, trials: Floats) -> Floats:
        return log_choose(trials, response)

    def typical_shapes(self, mean: float, sd: float) -> tuple[float, ...]:
        return (10.0,)

    def variance(self, law: Law) -> Floats:
        precision = law.shapes[0]
        return self.mean(law) * special.expit(-law.location) * (precision + law.trials) / (precision + 1)

    def cdf(self, value: Floats, law: Law) -> Floats:
        return _cdf(value, law.trials, *beta_parameters(law))

    def partial_mean(self, value: Floats, law: Law) -> Floats:
        alpha, beta = beta_parameters(law)
        return self.mean(law) * _cdf(value - 1, law.trials - 1, alpha + 1, beta)


@subroutine
def draw_rate(generator: np.random.Generator, alpha: float, beta: float) -> float:
    """Small parameters take Johnk's method in logarithms. Numba's starts again on each underflow, perhaps for ever."""
    while alpha <= 1.0 and beta <= 1.0:
        log_up, log_down = math.log(generator.random()) / alpha, math.log(generator.random()) / beta
        if math.exp(log_up) + math.exp(log_down) <= 1.0:
            return 1.0 / (1.0 + math.exp(log_down - log_up))
    return generator.beta(alpha, beta)


def beta_parameters(law: Law) -> tuple[Floats, Floats]:
    log_odds = np.clip(law.location, -WIDEST_LOG_ODDS, WIDEST_LOG_ODDS)
    return law.shapes[0] * special.expit(log_odds), law.shapes[0] * special.expit(-log_odds)


def _cdf(value: Floats, trials: Floats, alpha: Floats, beta: Floats) -> Floats:
    """There is no closed form. A short tail is summed and the rest integrated, so the cost does not grow with depth."""
    broadcast = np.broadcast_arrays(np.floor(value), trials, alpha, beta)
    value, trials, alpha, beta = (array.ravel() for array in broadcast)
    total = np.where((value >= trials) & (value >= 0), 1.0, 0.0)
    inside = (value >= 0) & (value < trials)
    low = inside & (value < _MOST_SUMMED)
    high = inside & ~low & (trials - value <= _MOST_SUMMED)
    middle = inside & ~low & ~high
    total[low] = _summed(value[low], trials[low], alpha[low], beta[low])
    if high.any():
        total[high] = 1 - _summed(trials[high] - value[high] - 1, trials[high], beta[high], alpha[high])
    if middle.any():
        # At most k of n trials succeed if the rate lies below the (k + 1)th of n uniform numbers.
        total[middle] = _chance_below(alpha[middle], beta[middle], value[middle] + 1, trials[middle] - value[middle])
    return total.clip(0.0, 1.0).reshape(broadcast[0].shape)


def _chance_below(alpha: Floats, beta: Floats, other_alpha: Floats, other_beta: Floats) -> Floats:
    """That one beta variable is below another. Gauss-Hermite quadrature over the logit of the narrower of the two."""
    swap = 1 / alpha + 1 / beta < 1 / other_alpha + 1 / other_beta  # X < Y is also 1 - Y < 1 - X
    wide = np.where(swap, other_beta, alpha), np.where(swap, other_alpha, beta)
    ups, downs = np.where(swap, beta, other_alpha), np.where(swap, alpha, other_beta)
    mode, sd = np.log(ups / downs), np.sqrt(1 / ups + 1 / downs)
    chance, weight = np.zeros(len(mode)), np.zeros(len(mode))
    for node, node_weight in zip(_NODES, _NODE_WEIGHTS, strict=True):
        shift = sd * node
        log_density = ups * shift - (ups + downs) * np.log1p(special.expit(mode) * np.expm1(shift))
        own = node_weight * np.exp(log_density + node**2 / 2)
        chance += own * special.betainc(*wide, special.expit(mode + shift))
        weight += own
    return chance / weight


def _summed(value: Floats, trials: Floats, alpha: Floats, beta: Floats) -> Floats:
    """The masses up to each value, each count over only the rows that still need it."""
    total, rows = np.zeros(len(value)), np.arange(len(value))
    log_mass = special.betaln(alpha, trials + beta) - special.betaln(alpha, beta)
    first = 0
    while len(rows):
        # Few rows take many counts a pass, so that deep coverage does not mean a long loop.
        counts = first + np.arange(min(max(65536 // len(rows), 1), int(value[rows].max()) - first + 1))[:, None]
        left = np.maximum(trials[rows] - counts, 1)
        steps = np.log(left / (counts + 1)) + np.log(counts + alpha[rows]) - np.log(left - 1 + beta[rows])
        following = log_mass + np.cumsum(steps, axis=0)
        log_masses = np.vstack([log_mass, following[:-1]])
        total[rows] += np.exp(np.where(counts <= value[rows], log_masses, -np.inf)).sum(axis=0)
        first += len(counts)
        unfinished = value[rows] >= first
        rows, log_mass = rows[unfinished], following[-1, unfinished]
    return total
