import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.families.base import Family, Law
from asaem.kernels.callbacks import LogWidth
from asaem.kernels.elementary import exp, softplus
from asaem.kernels.layout import RESPONSE, TILE, TRIALS


def log_choose(trials: Floats, successes: Floats) -> Floats:
    return np.asarray(-np.log1p(trials) - special.betaln(trials - successes + 1, successes + 1))


class Binomial(Family):
    """Without a column of trials, every row has one."""

    name = "binomial"
    support = "successes"
    links = ("logit", "probit", "cloglog", "log", "identity")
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

    def log_constant(self, response: Floats, trials: Floats) -> Floats:
        return log_choose(trials, response)

    def mean(self, law: Law) -> Floats:
        return law.trials * special.expit(law.location)

    def variance(self, law: Law) -> Floats:
        return self.mean(law) * special.expit(-law.location)

    def cdf(self, value: Floats, law: Law) -> Floats:
        failures, successes = np.maximum(law.trials - value, 1), np.maximum(value, 0) + 1
        inside = special.betainc(failures, successes, special.expit(-law.location))
        return np.where(value < 0, 0.0, np.where(value >= law.trials, 1.0, inside))

    def partial_mean(self, value: Floats, law: Law) -> Floats:
        return self.mean(law) * self.cdf(value - 1, law._replace(trials=law.trials - 1))

    def sample(self, generator: np.random.Generator, law: Law) -> Floats:
        return generator.binomial(law.trials.astype(np.int64), special.expit(law.location)).astype(float)


class Bernoulli(Binomial):
    name = "bernoulli"
    takes_trials = False
