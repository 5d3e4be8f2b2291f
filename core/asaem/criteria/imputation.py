"""How well each site's rate follows from the other sites, which is what fills in those that have no reads."""

import math

import numpy as np
from scipy import special

from asaem.criteria.base import Criterion
from asaem.data.training import TrainingSet
from asaem.errors import InputError
from asaem.families.binomial import log_choose
from asaem.fitting.parameters import Fit
from asaem.model.fitted.rescaling import to_component, training_rows
from asaem.model.prediction.mixture import Mixture, Share
from asaem.spec import Selection

_LEAST_RATE = 1e-3


class Imputation(Criterion):
    """The binomial score of leave-one-out rates, with Akaike's penalty scaled by their overdispersion."""

    guide = "aic"

    @classmethod
    def check(cls, training: TrainingSet, selection: Selection) -> None:
        if training.spec.families[0].support != "successes":
            raise InputError(
                "criterion: 'imputation' scores rates, so it is for counts of successes.", field="criterion"
            )

    @np.errstate(all="ignore")
    def score(self, fit: Fit) -> float:
        component = to_component(self.fitter, fit.structure, fit.parameters)
        rows = training_rows(self.fitter.training, fit.structure.used)
        filtering = component.filter(rows)
        smoothed = component.smooth(filtering, rows.opens)
        others = special.softmax(np.where(smoothed > 0, np.log(smoothed) - filtering.log_densities, -np.inf), axis=1)
        rates = Mixture([Share(component.family, filtering.law, others)]).rate()[rows.responses.observed]
        successes, trials, _, _ = rows.responses.pick(rows.responses.observed)

        def log_score(rate: np.ndarray) -> float:
            return float((special.xlogy(successes, rate) + special.xlog1py(trials - successes, -rate)).sum())

        score = log_score(rates.clip(_LEAST_RATE, 1 - _LEAST_RATE))
        overdispersion = max(2 * (log_score(successes / trials) - score) / len(trials), 1.0)
        total = -2 * (score + float(log_choose(trials, successes).sum())) + overdispersion * self.penalty(fit.structure)
        return total if math.isfinite(total) else math.inf
