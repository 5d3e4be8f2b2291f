"""A support is the set of values that a response can take, with all that follows from it.

Code outside this package asks the support, and never which one it is. A new kind of response overrides what differs.
"""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from asaem.arrays import Bools, Floats
from asaem.families.summaries import Columns, Summaries, named_levels, path_bands, row_blocks
from asaem.kernels import zero_inflation

if TYPE_CHECKING:
    from asaem.families.mixture import Mixture

Levels = list[str] | None  # of a response that has them
# Rows, and a complaint that may use {value}, {family}, {trials} and {trials_column}.
Refusals = Iterator[tuple[Bools, str]]

LINKS_OF_SIZES, LINKS_OF_RATES = ("log", "identity", "inverse"), ("logit", "probit", "cloglog", "log", "identity")
_MOST_COUNT = 1e15  # whole numbers are exact in a double up to here


class Support:
    """The whole real line."""

    least, most = -math.inf, math.inf
    links: tuple[str, ...] = ("identity", "log", "inverse")  # the default is first, and is the scale of `Law.location`
    is_continuous = True
    stand_in = 0.0  # a harmless value, for rows without a response
    largest_location = math.inf  # that can be drawn from
    extra_zeros = zero_inflation.NONE  # what spec.zero_inflated would mean
    takes_offset = True
    has_levels = False  # so that it has no mean or quantiles
    has_sum = True  # and so covariances and expected shortfalls
    period: float | None = None  # after which its values repeat
    mixture_type: "type[Mixture] | None" = None  # where its forecasts need more than a `Mixture`
    has_rate = False  # of successes among trials
    can_be_price = True
    overdispersed: str | None = None  # the family to suggest for one that has no dispersion

    @property
    def is_real_line(self) -> bool:
        return (self.least, self.most) == (-math.inf, math.inf)

    def refusals(self, values: Floats, trials: Floats, trials_column: str | None, takes_zeros: bool) -> Refusals:
        """The values that are outside it. NaN is a missing one."""
        yield from ()

    def link_origin(self, link: str, values: Floats, trials: Floats, offset: Floats) -> tuple[float, float, float]:
        """The mean and sd that a fit is standardised by, and what the offset adds to its typical linear predictor."""
        # A start must be inside the link's domain on every row.
        is_bounded = link in ("identity", "inverse") and not self.is_real_line
        if link == "identity" and self.is_real_line:
            values, offset = values - offset, np.zeros(1)
        mean, sd = float(values.sum() / trials.sum()), float((values / trials).std()) or 1.0
        return mean, sd, float(offset.min() if is_bounded else offset.mean())

    def nearest(self, values: Floats, targets: Floats) -> Floats:
        """Of the numbers that stand for each value, the one closest to its target."""
        return values

    def average(self, values: Floats, weights: Floats, axis: int = 0) -> Floats:
        """The weights sum to 1 along the axis."""
        return np.asarray(np.nansum(weights * values, axis=axis))

    def forecast_columns(self, mixture: "Mixture", summaries: Summaries, levels: Levels) -> Columns:
        columns = {"mean": mixture.mean, "variance": mixture.variance}
        if self.has_rate:
            columns["rate"] = mixture.rate()
        if summaries.quantiles:
            columns |= named_levels("q", summaries.quantiles, mixture.quantiles(np.array(summaries.quantiles)))
        if summaries.shortfalls:
            shortfalls = mixture.expected_shortfalls(np.array(summaries.shortfalls))
            columns |= named_levels("es", summaries.shortfalls, shortfalls)
        return columns

    def path_columns(self, drawn: Floats, trials: Floats, summaries: Summaries, levels: Levels) -> Columns:
        """The same columns from simulated paths, (rows, paths)."""
        columns = {"mean": drawn.mean(axis=1)}
        columns["variance"] = np.concatenate([drawn[rows].var(axis=1) for rows in row_blocks(drawn)])
        if self.has_rate:
            columns["rate"] = columns["mean"] / trials
        return columns | path_bands("", drawn, summaries)

    def expectations(self, mixture: "Mixture") -> Columns:
        """What `decode` sums over the models of an average."""
        return {"fitted": mixture.mean} | ({"rate": mixture.rate()} if self.has_rate else {})

    def fitted_columns(self, expectations: Columns, levels: Levels) -> Columns:
        return expectations

    def as_given(self, values: Floats, levels: Levels) -> np.ndarray:
        """Drawn values, as the user's column would hold them."""
        return values

    def predictor_name(self, link: str) -> str:
        """What the linear predictor is, for an axis."""
        mean = "rate" if self.has_rate else "mean"
        return mean if link == "identity" else f"{link} of the {mean}"

    def state_sentence(self, mean: float, sd: float, remark: str) -> str:
        """Of a model's only response in one state. The `remark` compares its spread with the other states'."""
        return f"Its mean is {mean:.4g}, with a standard deviation of {sd:.4g} around the fit. {remark}".strip()

    def response_sentence(self, name: str, mean: float, sd: float, levels: Levels) -> str:
        """Of one of several responses in one state."""
        return f"{name} has a mean of {mean:.4g} and an sd of {sd:.4g}."


class Positive(Support):
    links = LINKS_OF_SIZES
    least = 0.0
    stand_in = 1.0
    largest_location = math.log(1e308)
    extra_zeros = zero_inflation.HURDLE

    def refusals(self, values: Floats, trials: Floats, trials_column: str | None, takes_zeros: bool) -> Refusals:
        yield values < 0, "{value:g} is not positive, as {family!r} needs."
        if not takes_zeros:
            remedy = "With spec.zero_inflated it takes zeros too, and with spec.resolution values that round to zero."
            yield values == 0, f"0 is not positive, as {{family!r}} needs. {remedy}"


class Counts(Support):
    least, is_continuous, extra_zeros, can_be_price = 0.0, False, zero_inflation.EXTRA, False
    links, largest_location, overdispersed = LINKS_OF_SIZES, math.log(1e14), "negative_binomial"

    def refusals(self, values: Floats, trials: Floats, trials_column: str | None, takes_zeros: bool) -> Refusals:
        return count_refusals(values)

    def link_origin(self, link: str, values: Floats, trials: Floats, offset: Floats) -> tuple[float, float, float]:
        mean, sd, shift = super().link_origin(link, values, trials, offset)
        return mean, sd, float(special.logsumexp(offset)) - math.log(len(offset)) if link == "log" else shift


class CountsOfTrials(Support):
    least, is_continuous, extra_zeros, can_be_price = 0.0, False, zero_inflation.EXTRA, False
    links, has_rate, overdispersed = LINKS_OF_RATES, True, "beta_binomial"

    def refusals(self, values: Floats, trials: Floats, trials_column: str | None, takes_zeros: bool) -> Refusals:
        yield from count_refusals(values)
        limit = "the {trials:g} trials in {trials_column!r}" if trials_column else "1, and spec.trials is not set"
        yield values > trials, f"{{value:g}} successes are more than {limit}."

    def state_sentence(self, mean: float, sd: float, remark: str) -> str:
        return f"Its rate is {mean:.1%} on average."

    def response_sentence(self, name: str, mean: float, sd: float, levels: Levels) -> str:
        return f"{name} has a rate of {mean:.1%}."


REAL, POSITIVE, COUNTS, SUCCESSES = Support(), Positive(), Counts(), CountsOfTrials()


def count_refusals(values: Floats) -> Refusals:
    yield values < 0, "{value:g} is negative, and a count cannot be."
    yield values % 1 > 0, "{value} is not a whole number, as a count must be."
    yield values > _MOST_COUNT, "{value:g} is too large for a count."
