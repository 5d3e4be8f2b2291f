"""The predictive distribution of each row: a mixture over states, and over the models of an average."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.families.base import Family, Law
from asaem.families.categorical import level_probabilities
from asaem.halting import report_progress
from asaem.kernels import roots, t_mixtures, zero_inflation

_MOST_STEPS = 200
_MOST_CELLS = 200_000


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
        self.has_hurdle = shares[0].family.extra_zeros == zero_inflation.HURDLE

    @cached_property
    def mean(self) -> Floats:
        return self._mixed(lambda family, law: family.mean(law))

    @cached_property
    def variance(self) -> Floats:
        centre = self.mean[:, None]
        return self._mixed(lambda family, law: family.variance(law) + (family.mean(law) - centre) ** 2)

    def rate(self) -> Floats:
        """The chance of success in one trial."""
        return self._mixed(lambda family, law: family.mean(law._replace(trials=np.ones(1))))

    def level_probabilities(self) -> Floats:
        """(rows, levels)."""
        return self._mixed(lambda _, law: np.moveaxis(level_probabilities(law), -1, 0)).T

    def cdf(self, values: Floats) -> Floats:
        return self._mixed(lambda family, law: family.cdf(values[..., None], law))

    def partial_mean(self, values: Floats) -> Floats:
        """E[Y; Y <= value]."""
        return self._mixed(lambda family, law: family.partial_mean(values[..., None], law))

    def of_rows(self, rows: slice) -> "Mixture":
        return Mixture([Share(family, law.of_rows(rows), weights[rows]) for family, law, weights in self.shares])

    def quantiles(self, levels: Floats) -> Floats:
        """(levels, rows): the least values at which the cdf reaches the levels."""
        if (pieced := self._in_pieces(Mixture.quantiles, levels)) is not None:
            return pieced
        sd = np.sqrt(self.variance)
        if (members := self._as_skewed_ts()) is not None:
            found, scratch = np.empty((len(levels), len(sd))), np.empty((members.shape[1], 2))
            t_mixtures.t_quantiles(members, self.mean, sd, levels, special.ndtri(levels), scratch, found)
            return found
        levels = levels[:, None]
        # Cantelli's inequality brackets a quantile of any distribution.
        reach = np.sqrt((1 - levels) / levels)
        low, high = self.mean - 1.01 * sd * reach, self.mean + 1.01 * sd / reach
        if self.is_continuous:
            found = self._solve(levels, low, high, sd)
            if self.has_hurdle:
                found[self.cdf(np.zeros(len(sd))) >= levels] = 0.0
            return np.maximum(found, 0.0) if self.shares[0].family.support == "positive" else found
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
        if (pieced := self._in_pieces(Mixture.expected_shortfalls, levels)) is not None:
            return pieced
        quantiles = self.quantiles(levels)
        return (self.partial_mean(quantiles) - quantiles * (self.cdf(quantiles) - levels[:, None])) / levels[:, None]

    def _in_pieces(self, summary: Callable[["Mixture", Floats], Floats], levels: Floats) -> Floats | None:
        """A few rows at a time, if all at once would make the working arrays large."""
        n_rows, n_states = self.shares[0].weights.shape
        if n_rows <= (length := _MOST_CELLS // (len(levels) * n_states) + 1):
            return None
        values = np.empty((len(levels), n_rows))
        for start in range(0, n_rows, length):
            report_progress(start / n_rows)
            values[:, start : start + length] = summary(self.of_rows(slice(start, start + length)), levels)
        return values

    def _as_skewed_ts(self) -> Floats | None:
        """As `t_quantiles` takes them, if it can."""
        blocks = []
        for family, law, weights in self.shares:
            if (shapes := family.as_skewed_t(law)) is None or not len(weights):
                return None
            blocks.append(block := np.empty((*weights.shape, 5)))
            for field, values in enumerate((weights, law.location, *shapes)):
                block[:, :, field] = values
            if any(t_mixtures.MOST_DF < df < math.inf for df in block[0, :, t_mixtures.DF].tolist()):
                return None
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=1)

    def _mixed(self, quantity: Callable[[Family, Law], Floats]) -> Floats:
        """The weighted sum of what each state has along the last axis."""
        family, law, weights = self.shares[0]
        total: Floats = np.vecdot(weights, quantity(family, law))
        for family, law, weights in self.shares[1:]:
            total += np.vecdot(weights, quantity(family, law))
        return total

    def _solve(self, levels: Floats, low: Floats, high: Floats, sd: Floats) -> Floats:
        """Solved on the normal scale, where the cdf is nearly a straight line."""
        targets = special.ndtri(levels)

        def miss(points: Floats) -> Floats:
            return special.ndtri(np.minimum(self.cdf(points) + 1e-300, 1 - 1e-16)) - targets

        points, states = self.mean + sd * targets, np.empty((*low.shape, 5))
        states[..., roots.NEWEST], states[..., roots.OPPOSITE], states[..., roots.PRECISION] = low, high, 1e-14 * sd
        states[..., roots.NEWEST_VALUE], states[..., roots.OPPOSITE_VALUE], values = miss(np.array((low, high, points)))
        flat_states, flat_points = states.reshape(-1, 5), points.reshape(-1)
        for _ in range(_MOST_STEPS):
            if not roots.narrow_brackets(flat_states, flat_points, values.reshape(-1)):
                break
            values = miss(points)
        return points


def _joined(shares: list[Share]) -> Share:
    laws = [share.law for share in shares]
    shapes = tuple(map(_side_by_side, zip(*(law.shapes for law in laws), strict=True)))
    law = Law(np.concatenate([law.location for law in laws], axis=1), shapes, laws[0].trials)
    return Share(shares[0].family, law, np.concatenate([share.weights for share in shares], axis=1))


def _side_by_side(shapes: tuple[Floats, ...]) -> Floats:
    """Each is by state, or by row and state."""
    rows = max(shape.shape[:-1] for shape in shapes)
    return np.concatenate(
        [np.broadcast_to(shape, (*rows, shape.shape[-1])) for shape in shapes] if rows else shapes, axis=-1
    )
