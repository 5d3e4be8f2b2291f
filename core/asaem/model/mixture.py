"""The predictive distribution of each row: a mixture over states, and over the models of an average."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.families.base import Family, Law
from asaem.families.categorical import level_probabilities
from asaem.kernels import roots

_MOST_STEPS = 200


class Share(NamedTuple):
    family: Family
    law: Law  # (rows, states)
    weights: Floats  # (rows, states)


class Mixture:
    """Values and levels are (any, rows) or broadcast to it."""

    def __init__(self, shares: list[Share]) -> None:
        by_family: dict[str, list[Share]] = {}
        for share in shares:
            by_family.setdefault(share.family.name, []).append(share)
        self.shares = [group[0] if len(group) == 1 else _joined(group) for group in by_family.values()]
        self.is_continuous = shares[0].family.is_continuous

    @cached_property
    def mean(self) -> Floats:
        return _total([(weights * family.mean(law)).sum(axis=-1) for family, law, weights in self.shares])

    @cached_property
    def variance(self) -> Floats:
        centre = self.mean[:, None]
        return _total(
            [
                (weights * (family.variance(law) + (family.mean(law) - centre) ** 2)).sum(axis=-1)
                for family, law, weights in self.shares
            ]
        )

    def rate(self) -> Floats:
        """The chance of success in one trial."""
        return _total([(weights * special.expit(law.location)).sum(axis=-1) for _, law, weights in self.shares])

    def level_probabilities(self) -> Floats:
        return _total([(weights[..., None] * level_probabilities(law)).sum(axis=1) for _, law, weights in self.shares])

    def cdf(self, values: Floats) -> Floats:
        at = values[..., None]
        return _total([(weights * family.cdf(at, law)).sum(axis=-1) for family, law, weights in self.shares])

    def partial_mean(self, values: Floats) -> Floats:
        """E[Y; Y <= value]."""
        at = values[..., None]
        return _total([(weights * family.partial_mean(at, law)).sum(axis=-1) for family, law, weights in self.shares])

    def of_rows(self, rows: slice) -> "Mixture":
        return Mixture(
            [
                Share(family, Law(law.location[rows], law.shapes, law.trials[rows]), weights[rows])
                for family, law, weights in self.shares
            ]
        )

    def quantiles(self, levels: Floats) -> Floats:
        """(levels, rows): the least values at which the cdf reaches the levels."""
        levels, sd = levels[:, None], np.sqrt(self.variance)
        # Cantelli's inequality brackets a quantile of any distribution.
        reach = np.sqrt((1 - levels) / levels)
        low, high = self.mean - 1.01 * sd * reach, self.mean + 1.01 * sd / reach
        if self.is_continuous:
            return self._solve(levels, low, high, sd)
        low, high = np.maximum(np.floor(low) - 1, -1), np.ceil(high)
        for _ in range(_MOST_STEPS):
            if not (high - low > 1).any():
                break
            middle = np.floor((low + high) / 2)
            reached = self.cdf(middle) >= levels * (1 - 1e-14)
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return high

    def expected_shortfalls(self, levels: Floats) -> Floats:
        """(levels, rows): the mean of the lowest `level` share of outcomes."""
        quantiles = self.quantiles(levels)
        return (self.partial_mean(quantiles) - quantiles * (self.cdf(quantiles) - levels[:, None])) / levels[:, None]

    def _solve(self, levels: Floats, low: Floats, high: Floats, sd: Floats) -> Floats:
        """Solved on the normal scale, where the cdf is nearly a straight line."""
        targets = special.ndtri(levels)

        def miss(points: Floats) -> Floats:
            return special.ndtri(np.minimum(np.maximum(self.cdf(points), 1e-300), 1 - 1e-16)) - targets

        states = np.empty((*low.shape, 5))
        states[..., roots.NEWEST], states[..., roots.OPPOSITE], states[..., roots.PRECISION] = (
            low,
            high,
            1e-14 * sd,
        )
        states[..., roots.NEWEST_VALUE], states[..., roots.OPPOSITE_VALUE] = miss(np.array((low, high)))
        points = self.mean + sd * targets
        for _ in range(_MOST_STEPS):
            if not roots.narrow_brackets(states.reshape(-1, 5), points.reshape(-1), miss(points).reshape(-1)):
                break
        return points


def _total(parts: list[Floats]) -> Floats:
    return sum(parts[1:], parts[0])


def _joined(shares: list[Share]) -> Share:
    laws = [share.law for share in shares]
    shapes = tuple(np.concatenate(values) for values in zip(*(law.shapes for law in laws), strict=True))
    law = Law(np.concatenate([law.location for law in laws], axis=1), shapes, laws[0].trials)
    return Share(shares[0].family, law, np.concatenate([share.weights for share in shares], axis=1))
