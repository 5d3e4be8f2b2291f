import math

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.families.base import Family, Law
from asaem.families.mixture import Mixture
from asaem.families.summaries import Columns, Summaries
from asaem.families.supports import Levels, Support
from asaem.kernels.callbacks import LogWidth
from asaem.kernels.compiler import subroutine
from asaem.kernels.elementary import exp, softplus
from asaem.kernels.regression import fill
from asaem.kernels.workspace import RESPONSE, TILE


@subroutine
def _log_total_odds(predictors: Floats, out: Floats) -> None:
    fill(out, 0.0)
    for level in range(len(predictors)):
        for row in range(TILE):
            out[row] += softplus(predictors[level, row] - out[row])


class Categories(Support):
    """A few labels. The library holds each as its place among the levels."""

    links = ("logit",)
    least, is_continuous, can_be_price, takes_offset, has_sum, has_levels = 0.0, False, False, False, False, True

    def link_origin(self, link: str, values: Floats, trials: Floats, offset: Floats) -> tuple[float, float, float]:
        return 0.5, 1.0, 0.0  # even odds

    def forecast_columns(self, mixture: Mixture, summaries: Summaries, levels: Levels) -> Columns:
        return self._columns(self.expectations(mixture)["fitted"], levels or [])

    def path_columns(self, drawn: Floats, trials: Floats, summaries: Summaries, levels: Levels) -> Columns:
        chances = [(drawn == level).mean(axis=1) for level in range(len(levels or []))]
        return self._columns(np.array(chances).T, levels or [])

    def expectations(self, mixture: Mixture) -> Columns:
        return {"fitted": mixture.mixed(lambda _, law: np.moveaxis(level_probabilities(law), -1, 0)).T}

    def fitted_columns(self, expectations: Columns, levels: Levels) -> Columns:
        return {"fitted": self.as_given(expectations["fitted"].argmax(axis=1), levels)}

    def as_given(self, values: Floats, levels: Levels) -> np.ndarray:
        return np.take(levels or [], values.astype(int))

    def predictor_name(self, link: str) -> str:
        return "log odds"

    def state_sentence(self, mean: float, sd: float, remark: str) -> str:
        return ""

    def response_sentence(self, name: str, mean: float, sd: float, levels: Levels) -> str:
        return f"{name} is {levels[1]} on {mean:.0%} of them." if levels and len(levels) == 2 else ""

    def _columns(self, chances: Floats, levels: list[str]) -> Columns:
        columns = {"mode": np.array(levels)[chances.argmax(axis=1)]}
        return columns | {f"probability_{level}": chances[:, index] for index, level in enumerate(levels)}


class Categorical(Family):
    """A multinomial logit against the first level. The response is the level's index.

    `Law.location` has one more axis, last, for the other levels. Moments and the cdf are those of the index.
    """

    name = "categorical"
    support = Categories()

    @staticmethod
    def log_density(rows: Floats, predictors: Floats, log_width: LogWidth, shapes: Floats, out: Floats) -> None:
        _log_total_odds(predictors, out)
        for row in range(TILE):
            level = int(rows[RESPONSE, row])
            out[row] = (predictors[level - 1, row] if level > 0 else 0.0) - out[row]

    @staticmethod
    def derivatives(
        rows: Floats, predictors: Floats, log_width: LogWidth, shapes: Floats, scores: Floats, weights: Floats
    ) -> None:
        log_mass = weights[0]  # free until the weights are written
        _log_total_odds(predictors, log_mass)
        for level in range(len(predictors)):
            for row in range(TILE):
                scores[level, row] = exp(predictors[level, row] - log_mass[row])
        pair = 0
        for level in range(len(predictors)):
            for other in range(level + 1):
                same = 1.0 if other == level else 0.0
                for row in range(TILE):
                    weights[pair, row] = scores[level, row] * (same - scores[other, row])
                pair += 1
        for level in range(len(predictors)):
            for row in range(TILE):
                scores[level, row] = (1.0 if rows[RESPONSE, row] == level + 1 else 0.0) - scores[level, row]

    @staticmethod
    def draw(generator: np.random.Generator, locations: Floats, shapes: Floats, trials: Floats, out: Floats) -> None:
        for path in range(len(out)):
            peak = 0.0
            for level in range(len(locations)):
                peak = max(peak, locations[level, path])
            below = mass = math.exp(-peak)
            for level in range(len(locations)):
                mass += math.exp(locations[level, path] - peak)
            drawn, out[path] = generator.random() * mass, 0.0
            for level in range(len(locations)):
                out[path] += below < drawn
                below += math.exp(locations[level, path] - peak)

    def mean(self, law: Law) -> Floats:
        chances = level_probabilities(law)
        return chances @ np.arange(chances.shape[-1], dtype=float)

    def variance(self, law: Law) -> Floats:
        chances = level_probabilities(law)
        return np.maximum(chances @ np.arange(chances.shape[-1], dtype=float) ** 2 - self.mean(law) ** 2, 0.0)

    def cdf(self, value: Floats, law: Law) -> Floats:
        return _sum_up_to(value, level_probabilities(law))

    def partial_mean(self, value: Floats, law: Law) -> Floats:
        chances = level_probabilities(law)
        return _sum_up_to(value, chances * np.arange(chances.shape[-1]))


def level_probabilities(law: Law) -> Floats:
    reference = np.zeros((*law.location.shape[:-1], 1))
    return special.softmax(np.concatenate([reference, law.location], axis=-1), axis=-1)


def _sum_up_to(value: Floats, terms: Floats) -> Floats:
    return np.asarray((terms * (np.arange(terms.shape[-1]) <= value[..., None])).sum(axis=-1))
