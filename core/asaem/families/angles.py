"""The circle as a support: its means, spreads and intervals. Angles are in radians."""

import math
from functools import cached_property, partial

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.families.base import Family, Law
from asaem.families.mixture import Mixture
from asaem.families.summaries import Columns, Summaries, path_bands
from asaem.families.supports import Levels, Refusals, Support

_ROUNDING = 0.01  # of a whole turn, as 6.29 is
_MOST_SD = math.pi / math.sqrt(3)  # that of an even spread, on a line
_MOST_HARMONIC = 2001


def wrapped(angles: Floats) -> Floats:
    """From -pi to pi."""
    return np.asarray(angles - math.tau * np.round(angles / math.tau))


def _moment(harmonic: int, _: Family, law: Law) -> np.ndarray:
    """E[exp(i n Y)] of a von Mises law."""
    (concentration,) = law.shapes
    length = special.ive(harmonic, concentration) / special.i0e(concentration)
    return np.asarray(length * np.exp(1j * harmonic * law.location))


class AngleMixture(Mixture):
    """The circle is cut opposite the mean, so quantiles rise with their level and lie within pi of the mean."""

    @cached_property
    def resultant(self) -> np.ndarray:
        return self.mixed(partial(_moment, 1))

    @cached_property
    def mean(self) -> Floats:
        return np.asarray(np.angle(self.resultant))

    @cached_property
    def variance(self) -> Floats:
        return np.asarray(2 * (1 - np.abs(self.resultant)))

    def cdf(self, values: Floats) -> Floats:
        return np.maximum(super().cdf(values) - self._below_the_cut, 0.0)

    def randomised_cdf(self, values: Floats, generator: np.random.Generator) -> Floats:
        return super().randomised_cdf(self._support.nearest(values, self.mean), generator)

    def crps(self, outcomes: Floats) -> Floats:
        """With the arc between two angles as their distance, by the Fourier series of that."""
        highest = max(float(np.nanmax(law.shapes[0])) for _, law, _ in self.shares)
        score = np.full(len(outcomes), math.pi / 4)
        for harmonic in range(1, min(int(8 * math.sqrt(highest)) + 12, _MOST_HARMONIC), 2):
            moment = self.mixed(partial(_moment, harmonic))
            misfit = np.abs(moment) ** 2 - 2 * (moment * np.exp(-1j * harmonic * outcomes)).real
            score += 2 / math.pi * misfit / harmonic**2
        return score

    @cached_property
    def _below_the_cut(self) -> Floats:
        return super().cdf(self.mean - math.pi)

    def _bracket(self, levels: Floats, sd: Floats) -> tuple[Floats, Floats]:
        means = np.broadcast_to(self.mean, (len(levels), len(sd)))
        return means - math.pi, means + math.pi


class Angles(Support):
    """They may run from -pi to pi, or from 0 to 2 pi. Means are given from -pi to pi."""

    links, least, most, period = ("identity",), -math.tau - _ROUNDING, math.tau + _ROUNDING, math.tau
    can_be_price, has_sum, mixture_type = False, False, AngleMixture

    def refusals(self, values: Floats, trials: Floats, trials_column: str | None, takes_zeros: bool) -> Refusals:
        remedy = "If the column holds degrees, multiply it by pi / 180."
        yield (
            np.abs(values) > self.most,
            f"{{value:g}} is more than a whole turn, and {{family!r}} takes radians. {remedy}",
        )

    def link_origin(self, link: str, values: Floats, trials: Floats, offset: Floats) -> tuple[float, float, float]:
        mean = float(self.average(values - offset, np.ones(len(values))))
        spread = 2 * float(np.mean(np.sin((values - offset - mean) / 2) ** 2))  # 1 less the resultant's length
        return mean, min(math.sqrt(-2 * math.log1p(-min(spread, 0.99))), _MOST_SD) or 1.0, 0.0

    def nearest(self, values: Floats, targets: Floats) -> Floats:
        return targets + wrapped(values - targets)

    def average(self, values: Floats, weights: Floats, axis: int = 0) -> Floats:
        return np.asarray(np.angle(np.nansum(weights * np.exp(1j * values), axis=axis)))

    def forecast_columns(self, mixture: Mixture, summaries: Summaries, levels: Levels) -> Columns:
        return super().forecast_columns(mixture, summaries._replace(shortfalls=()), levels)

    def path_columns(self, drawn: Floats, trials: Floats, summaries: Summaries, levels: Levels) -> Columns:
        mean = self.average(drawn, np.ones(1), axis=1)[:, None]
        columns = {"mean": mean[:, 0], "variance": 2 * (1 - np.cos(drawn - mean).mean(axis=1))}
        return columns | path_bands("", self.nearest(drawn, mean), summaries._replace(shortfalls=()))

    def expectations(self, mixture: Mixture) -> Columns:
        resultant = mixture.mixed(partial(_moment, 1))
        return {"sine": resultant.imag, "cosine": resultant.real}

    def fitted_columns(self, expectations: Columns, levels: Levels) -> Columns:
        return {"fitted": np.arctan2(expectations["sine"], expectations["cosine"])}

    def predictor_name(self, link: str) -> str:
        return "mean direction"

    def state_sentence(self, mean: float, sd: float, remark: str) -> str:
        return f"Its mean direction is {mean:.3g} radians, with an angular deviation of {sd:.3g}."

    def response_sentence(self, name: str, mean: float, sd: float, levels: Levels) -> str:
        return f"{name} has a mean direction of {mean:.3g} radians and an angular deviation of {sd:.3g}."
