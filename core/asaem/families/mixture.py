"""The predictive distribution of each row: a mixture over states, and over the models of an average."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.families.base import Family, Law
from asaem.halting import report_progress
from asaem.kernels import roots, t_mixtures

# Offsets from the mean in sds: fine near it, and reaching far enough for heavy tails.
_GRID = 0.02 * np.sinh(np.linspace(-10.0, 10.0, 801))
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
        self._family = shares[0].family
        self._support, self._has_hurdle = self._family.support, self._family.has_hurdle

    @property
    def has_density(self) -> bool:
        """Whether no single value has a probability of its own, so that the cdf of an outcome is uniform."""
        return self._support.is_continuous and not (self._has_hurdle or self._family.resolution)

    @cached_property
    def mean(self) -> Floats:
        return self.mixed(lambda family, law: family.mean(law))

    @cached_property
    def variance(self) -> Floats:
        centre = self.mean[:, None]
        return self.mixed(lambda family, law: family.variance(law) + (family.mean(law) - centre) ** 2)

    def rate(self) -> Floats:
        """The chance of success in one trial."""
        return self.mixed(lambda family, law: family.mean(law._replace(trials=np.ones(1))))

    def cdf(self, values: Floats) -> Floats:
        return self.mixed(lambda family, law: family.cdf(values[..., None], law))

    def randomised_cdf(self, values: Floats, generator: np.random.Generator) -> Floats:
        """For a count, a rounded value or a hurdle's zero, it is a random point of that value's own step."""
        half_step = (self._family.resolution or 0.0) / 2
        places = self.cdf(values + half_step)
        if half_step or not self._support.is_continuous:
            places -= generator.random(len(places)) * (places - self.cdf(values - (half_step or 1)))
        elif self._has_hurdle:
            places *= np.where(values == 0, generator.random(len(places)), 1.0)
        return places

    def partial_mean(self, values: Floats) -> Floats:
        """E[Y; Y <= value]."""
        return self.mixed(lambda family, law: family.partial_mean(values[..., None], law))

    def of_rows(self, rows: slice) -> "Mixture":
        return type(self)([Share(family, law.of_rows(rows), weights[rows]) for family, law, weights in self.shares])

    def quantiles(self, levels: Floats) -> Floats:
        """(levels, rows): the least values at which the cdf reaches the levels."""
        return self._family.as_recorded(self._exact_quantiles(levels))

    def _exact_quantiles(self, levels: Floats) -> Floats:
        if (pieced := self._in_pieces(Mixture._exact_quantiles, levels)) is not None:
            return pieced
        sd = np.sqrt(self.variance)
        if (members := self._as_skewed_ts()) is not None:
            found, scratch = np.empty((len(levels), len(sd))), np.empty((members.shape[1], 2))
            t_mixtures.t_quantiles(members, self.mean, sd, levels, special.ndtri(levels), scratch, found)
            return found
        levels = levels[:, None]
        low, high = self._bracket(levels, sd)
        if self._support.is_continuous:
            found = self._solve(levels, low, high, sd)
            if self._has_hurdle:
                found[self.cdf(np.zeros(len(sd))) >= levels] = 0.0
            return found.clip(self._support.least, self._support.most)
        low, high = np.maximum(np.floor(low) - 1, -1), np.ceil(high)
        for _ in range(_MOST_STEPS):
            if not (high - low > 1).any():
                break
            middle = np.floor((low + high) / 2)
            reached = self.cdf(middle) >= levels * (1 - 1e-14)
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return high

    def _bracket(self, levels: Floats, sd: Floats) -> tuple[Floats, Floats]:
        """By Cantelli's inequality, which holds for any distribution."""
        reach = np.sqrt((1 - levels) / levels)
        return self.mean - 1.01 * sd * reach, self.mean + 1.01 * sd / reach

    def expected_shortfalls(self, levels: Floats) -> Floats:
        """(levels, rows): the mean of the lowest `level` share of outcomes."""
        if (pieced := self._in_pieces(Mixture.expected_shortfalls, levels)) is not None:
            return pieced
        quantiles = self._exact_quantiles(levels)
        return (self.partial_mean(quantiles) - quantiles * (self.cdf(quantiles) - levels[:, None])) / levels[:, None]

    def crps(self, outcomes: Floats) -> Floats:
        """E|X - y| in closed form, less E|X - X'| / 2, which is the integral of F (1 - F)."""
        distance = outcomes * (2 * self.cdf(outcomes) - 1) + self.mean - 2 * self.partial_mean(outcomes)
        sd, spread = np.sqrt(self.variance), np.zeros(len(outcomes))
        points = (self.mean + offset * sd for offset in _GRID)
        if not self._support.is_continuous:
            points = (np.maximum(np.floor(values), -1) for values in points)
        elif self._has_hurdle:
            points = (np.maximum(values, 0.0) for values in points)
        last, last_height = next(points), np.zeros(len(outcomes))
        if self._has_hurdle:  # the cdf jumps at zero, where the integral starts
            last_height = self.cdf(last) * (1 - self.cdf(last))
        for values in points:
            if (values != last).any():
                below = self.cdf(values)
                height, width = below * (1 - below), values - last
                # A count's cdf is a staircase, so of each stretch the first unit is at the earlier height exactly.
                flat = 0.0 if self._support.is_continuous else np.minimum(width, 1.0)
                spread += width * (last_height + height) / 2 + flat * (last_height - height) / 2
                last, last_height = values, height
        return distance - spread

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

    def mixed(self, quantity: Callable[[Family, Law], Floats]) -> Floats:
        """The weighted sum of what each state has along the last axis."""
        first, *others = (np.vecdot(weights, quantity(family, law)) for family, law, weights in self.shares)
        return np.asarray(sum(others, first))

    def _solve(self, levels: Floats, low: Floats, high: Floats, sd: Floats) -> Floats:
        """Solved on the normal scale, where the cdf is nearly a straight line."""
        targets = special.ndtri(levels)

        def miss(points: Floats) -> Floats:
            return special.ndtri(np.minimum(self.cdf(points) + 1e-300, 1 - 1e-16)) - targets

        points, states = self.mean + sd * targets, np.empty((*low.shape, 5))
        points = np.where((low < points) & (points < high), points, (low + high) / 2)
        states[..., roots.NEWEST], states[..., roots.OPPOSITE], states[..., roots.PRECISION] = low, high, 1e-14 * sd
        states[..., roots.NEWEST_VALUE], states[..., roots.OPPOSITE_VALUE], values = miss(np.array((low, high, points)))
        flat_states, flat_points = states.reshape(-1, 5), points.reshape(-1)
        for _ in range(_MOST_STEPS):
            if not roots.narrow_brackets(flat_states, flat_points, values.reshape(-1)):
                break
            values = miss(points)
        return points


def mixture_of(shares: list[Share]) -> Mixture:
    return (shares[0].family.support.mixture_type or Mixture)(shares)


def _joined(shares: list[Share]) -> Share:
    laws = [share.law for share in shares]
    shapes = tuple(map(_side_by_side, zip(*(law.shapes for law in laws), strict=True)))
    law = Law(np.concatenate([law.location for law in laws], axis=1), shapes, laws[0].trials)
    return Share(shares[0].family, law, np.concatenate([share.weights for share in shares], axis=1))


def _side_by_side(shapes: tuple[Floats, ...]) -> Floats:
    """Each is by state, or by row and state."""
    rows = max(shape.shape[:-1] for shape in shapes)
    return np.concatenate([np.broadcast_to(one, (*rows, one.shape[-1])) for one in shapes] if rows else shapes, axis=-1)
