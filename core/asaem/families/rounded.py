"""A response that was recorded to a step. Its likelihood is the probability of the interval that rounds to it."""

from functools import cache
from typing import Any

import numpy as np

from asaem.arrays import Floats
from asaem.families.base import Family, Law
from asaem.kernels import callbacks, rounding, zero_inflation
from asaem.kernels.compiler import callback_address

_AXES = {"identity": rounding.LINE, "log": rounding.LOG, "logit": rounding.LOGIT}


class Rounded(Family):
    """Its mean, variance and cdf are those of the value before it was rounded."""

    resolution: float

    def __init__(self, plain: Family, resolution: float) -> None:
        self._plain, self.resolution = plain, resolution
        self.name, self.support, self.shapes = plain.name, plain.support, plain.shapes

    @property
    def kind_of_zeros(self) -> int:
        """Small values round to zero, so a zero can come from the family too."""
        return zero_inflation.EXTRA if self.support.extra_zeros else zero_inflation.NONE

    def log_density_address(self, width_varies: bool) -> int:
        return callback_address(_callbacks(self._plain, width_varies)[0], callbacks.LOG_DENSITY[width_varies])

    def derivatives_address(self, width_varies: bool) -> int:
        return callback_address(_callbacks(self._plain, width_varies)[1], callbacks.DERIVATIVES[width_varies])

    def draw_address(self) -> int:
        return callback_address(_rounded_draw(self._plain), callbacks.DRAW)

    def typical_shapes(self, mean: float, sd: float) -> tuple[float, ...]:
        return self._plain.typical_shapes(mean, sd)

    def as_skewed_t(self, law: Law) -> tuple[Floats, Floats | float, Floats | float] | None:
        return self._plain.as_skewed_t(law)

    @property
    def has_compiled_quantiles(self) -> bool:
        return self._plain.has_compiled_quantiles

    def mean(self, law: Law) -> Floats:
        return self._plain.mean(law)

    def variance(self, law: Law) -> Floats:
        return self._plain.variance(law)

    def cdf(self, value: Floats, law: Law) -> Floats:
        return self._plain.cdf(value, law)

    def partial_mean(self, value: Floats, law: Law) -> Floats:
        return self._plain.partial_mean(value, law)


@cache
def _callbacks(plain: Family, width_varies: bool) -> tuple[Any, Any]:
    """What `log_density` leaves out, with the change to the axis of the default link, is linear along that axis."""
    axis = rounding.CIRCLE if plain.support.period else _AXES[plain.links[0]]
    values = plain.mean(Law(np.array([0.0, 1.0]), (), np.ones(2)))  # at 0 and 1 on the axis
    slopes = values if axis == rounding.LOG else values * (1 - values) if axis == rounding.LOGIT else 1.0
    at_zero, at_one = (plain.log_constant(values, np.ones(2)) + np.log(slopes)).tolist()
    form = rounding.Integrand(axis, at_zero, round(at_one - at_zero, 12), plain.shapes[0].power, 1 + len(plain.shapes))
    return rounding.interval_callbacks(type(plain).log_density, type(plain).derivatives, form, width_varies)


@cache
def _rounded_draw(plain: Family) -> Any:
    return rounding.rounded_draw(type(plain).draw)


def step_of(values: Floats) -> float | None:
    """The step that the values seem to be rounded to, if they lie on an even grid and repeat widely."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < 3 or np.count_nonzero(counts > 1) < max(3, len(distinct) / 4):
        return None
    spans = distinct - distinct[0]
    for step in np.diff(distinct).min() / np.arange(1, 3):
        step = float(f"{spans[-1] / round(spans[-1] / step):.6g}")
        if are_multiples(spans, step):
            return step
    return None


def are_multiples(values: Floats, step: float) -> bool:
    return bool(np.abs(values / step - np.round(values / step)).max() < 0.1)
