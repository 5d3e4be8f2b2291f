import math

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.families.base import Family, Law
from asaem.families.supports import SUCCESSES
from asaem.kernels.callbacks import LogWidth
from asaem.kernels.elementary import exp, softplus
from asaem.kernels.workspace import RESPONSE, TILE, TRIALS

_NEARLY_NORMAL = 1e9  # a variance. The incomplete beta function takes ever longer beyond it


def log_choose(trials: Floats, successes: Floats) -> Floats:
    return np.asarray(-np.log1p(trials) - special.betaln(trials - successes + 1, successes + 1))


class Binomial(Family):
    """Without a column of trials, every row has one."""

    name = "binomial"
    support = SUCCESSES
    takes_trials = True

    @staticmethod
    def log_density(rows: Floats, predictors: Floats, log_width: LogWidth, shapes: Floats, out: Floats) -> None:
        for row in range(TILE):
            out[row] = rows[RESPONSE, row] * predictors[0, row] - rows[TRIALS, row] * softplus(predictors[0, row])

    @staticmethod
    def derivatives(
        rows: Floats, predictors: Floats, log_width: LogWidth, shapes: Floats, scores: Floats, weights: Floats
    ) -> None:
        for row in range(TILE):
            odds = exp(-abs(predictors[0, row]))
            likelier = 1.0 / (1.0 + odds)
            rate = likelier if predictors[0, row] > 0.0 else odds * likelier
            scores[0, row] = rows[RESPONSE, row] - rows[TRIALS, row] * rate
            weights[0, row] = rows[TRIALS, row] * odds * likelier * likelier

    @staticmethod
    def draw(generator: np.random.Generator, locations: Floats, shapes: Floats, trials: Floats, out: Floats) -> None:
        for path in range(len(out)):
            out[path] = generator.binomial(int(trials[path]), 1.0 / (1.0 + math.exp(-locations[0, path])))

    def log_constant(self, response: Floats, trials: Floats) -> Floats:
        return log_choose(trials, response)

    def variance(self, law: Law) -> Floats:
        return self.mean(law) * special.expit(-law.location)

    def cdf(self, value: Floats, law: Law) -> Floats:
        failures, successes = np.maximum(law.trials - value, 1), np.maximum(value, 0) + 1
        miss = special.expit(-law.location)
        if np.count_nonzero(law.trials > _NEARLY_NORMAL):
            variance = self.variance(law)
            scores = ((value + 0.5 - self.mean(law)) / np.sqrt(np.maximum(variance, 1.0))).clip(-40, 40)
            scores -= (2 * miss - 1) / np.sqrt(np.maximum(variance, 1.0)) * (scores**2 - 1) / 6  # Edgeworth's term
            is_deep = variance > _NEARLY_NORMAL
            exact = special.betainc(np.where(is_deep, 1.0, failures), np.where(is_deep, 1.0, successes), miss)
            inside = np.where(is_deep, special.ndtr(scores), exact)
        else:
            inside = special.betainc(failures, successes, miss)
        return np.where(value < 0, 0.0, np.where(value >= law.trials, 1.0, inside))

    def partial_mean(self, value: Floats, law: Law) -> Floats:
        return self.mean(law) * self.cdf(value - 1, law._replace(trials=law.trials - 1))


class Bernoulli(Binomial):
    name = "bernoulli"
    takes_trials = False
