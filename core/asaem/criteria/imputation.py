"""A criterion for read counts: how well each site's rate is predicted from the other sites."""

import math

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.criteria.base import Criterion
from asaem.data.responses import Responses
from asaem.data.training import TrainingSet
from asaem.errors import field_error
from asaem.estimation.rescaling import to_component, training_rows
from asaem.families.binomial import log_choose
from asaem.families.mixture import Mixture, Share
from asaem.fitting.parameters import Fit
from asaem.spec import Selection

_LEAST_RATE = 1e-3


class Imputation(Criterion):
    """The binomial score of leave-one-out rates, with Akaike's penalty scaled by their overdispersion.

    Several responses are left out one at a time, and their scores summed.
    """

    guide = "aic"

    @classmethod
    def check(cls, training: TrainingSet, selection: Selection) -> None:
        if not all(family.support.has_rate for family in training.spec.family_choices[0]):
            raise field_error("criterion", "'imputation' scores rates, so it is for counts of successes.")

    @np.errstate(all="ignore")
    def score(self, fit: Fit) -> float:
        component = to_component(self.fitter, fit.structure, fit.parameters)
        rows = training_rows(self.fitter.training, fit.structure.used)
        filtering = component.filter(rows)
        smoothed = filtering.states.smoothed_laws
        scores = []
        for margin, law, reads in zip(component.margins, filtering.laws, rows.responses, strict=True):
            own = filtering.log_densities if len(rows.responses) == 1 else margin.log_densities(law, reads)
            others = special.softmax(np.where(smoothed > 0, np.log(smoothed) - own, -np.inf), axis=1)
            scores.append(_scores(reads, Mixture([Share(margin.family, law, others)]).rate()))
        score, saturated, constant, n_sites = map(sum, zip(*scores, strict=True))
        overdispersion = max(2 * (saturated - score) / n_sites, 1.0)
        total = -2 * (score + constant) + overdispersion * self.penalty(fit.structure, fit.spared)
        return total if math.isfinite(total) else math.inf


def _scores(reads: Responses, rates: Floats) -> tuple[float, float, float, int]:
    """Returns the log score of the rates, the saturated score, the constant that both lack, and the site count."""
    successes, trials, _, _ = reads.pick(reads.observed)

    def log_score(rate: Floats) -> float:
        return float((special.xlogy(successes, rate) + special.xlog1py(trials - successes, -rate)).sum())

    held = rates[reads.observed].clip(_LEAST_RATE, 1 - _LEAST_RATE)
    return log_score(held), log_score(successes / trials), float(log_choose(trials, successes).sum()), len(trials)
