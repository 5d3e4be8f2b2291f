"""The columns of `decode` and `predict`, in modelling order."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.errors import InputError
from asaem.model.component import Filtering
from asaem.model.mixture import Mixture, Share
from asaem.model.reading import Reader, Reading

PointRule = Literal["mean", "most_likely_state", "modal_state"]
Columns = dict[str, np.ndarray]

DEFAULT_QUANTILES = (0.05, 0.5, 0.95)
_MOST_LEVELS = 1000


class Summaries(NamedTuple):
    """What to say about each predictive distribution, besides its mean and variance."""

    quantiles: Sequence[float]
    shortfalls: Sequence[float]

    def check(self) -> None:
        for field, levels in (("quantiles", self.quantiles), ("expected_shortfall", self.shortfalls)):
            if len(levels) > _MOST_LEVELS or not all(1e-12 <= level <= 1 - 1e-12 for level in levels):
                raise InputError(f"{field}: give at most {_MOST_LEVELS} levels, each between 0 and 1.", field=field)


class OneStep(NamedTuple):
    """What all of a model's components say about the rows, each from the earlier responses only."""

    best: Filtering
    predictive: Mixture
    log_density: Floats  # zero where there is no response
    log_filtered: list[Floats]


def one_step(reader: Reader, reading: Reading) -> OneStep:
    filterings = [reader.filter(reading, index) for index in range(len(reader.components))]
    pairs = list(zip(reader.components, filterings, strict=True))
    predictive = Mixture([Share(one.family, seen.law, one.weight * np.exp(seen.log_predicted)) for one, seen in pairs])
    log_density = filterings[0].log_evidence
    if len(pairs) > 1:
        log_density = np.logaddexp.reduce([math.log(one.weight) + seen.log_evidence for one, seen in pairs])
        log_density = np.where(reading.rows.responses.observed, log_density, 0.0)
    return OneStep(filterings[0], predictive, log_density, [seen.log_filtered for seen in filterings])


def describe(reader: Reader, reading: Reading, mixture: Mixture, summaries: Summaries) -> Columns:
    if (levels := reader.response_levels) is not None:
        chances = mixture.level_probabilities()
        columns: Columns = {"mode": np.array(levels)[chances.argmax(axis=1)]}
        return columns | {f"probability_{level}": chances[:, index] for index, level in enumerate(levels)}
    reader.require_finite(reading, mixture.variance)
    columns = {"mean": mixture.mean, "variance": mixture.variance}
    if mixture.shares[0].family.support == "successes":
        columns["rate"] = mixture.rate()
    if summaries.quantiles:
        columns |= named_levels("q", summaries.quantiles, mixture.quantiles(np.array(summaries.quantiles)))
    if summaries.shortfalls:
        columns |= named_levels("es", summaries.shortfalls, mixture.expected_shortfalls(np.array(summaries.shortfalls)))
    return columns


def named_levels(prefix: str, levels: Sequence[float], values: Floats) -> Columns:
    return {f"{prefix}{level:.12g}": row for level, row in zip(levels, values, strict=True)}


def by_state(prefix: str, values: Floats) -> Columns:
    return {f"{prefix}_{state}": values[:, state] for state in range(values.shape[1])}


def point_forecast(reader: Reader, best: Filtering, rule: PointRule, modal_state: int | None) -> Columns:
    """The paper's rules: the mean of one state alone."""
    if rule == "mean":
        return {}
    if rule not in ("most_likely_state", "modal_state") or reader.response_levels is not None:
        raise InputError(
            "point: give 'mean' or, for a numeric response, 'most_likely_state' or 'modal_state'.",
            field="point",
        )
    means = reader.components[0].family.mean(best.law)
    if rule == "most_likely_state":
        return {"point": means[np.arange(len(means)), best.log_predicted.argmax(axis=1)]}
    if modal_state is None:
        raise InputError("point: this model's document has no `modal_state`.", field="point")
    return {"point": means[:, modal_state]}


def decode_columns(reader: Reader, reading: Reading, seed: int) -> tuple[Columns, float]:
    """States are those of the best model. The other columns, and the log-likelihood, are the average's."""
    opens, step = reading.rows.opens, one_step(reader, reading)
    best = reader.components[0]
    smoothed = best.smooth(step.best, opens)
    shares = [Share(best.family, step.best.law, best.weight * smoothed)]
    for index, other in enumerate(reader.components[1:], start=1):
        filtering = reader.filter(reading, index)
        shares.append(Share(other.family, filtering.law, other.weight * other.smooth(filtering, opens)))
    columns: Columns = {"state": best.most_likely_path(step.best, opens)}
    columns |= by_state("smoothed", smoothed) | by_state("filtered", np.exp(step.best.log_filtered))
    hindsight = Mixture(shares)
    if reader.response_levels is not None:
        columns["fitted"] = np.array(reader.response_levels)[hindsight.level_probabilities().argmax(axis=1)]
    else:
        reader.require_finite(reading, hindsight.mean)
        columns["fitted"] = hindsight.mean
    if best.family.support == "successes":
        columns["rate"] = hindsight.rate()
    columns["residual"] = _pseudo_residuals(reading, step.predictive, seed)
    return columns, float(step.log_density.sum())


def _pseudo_residuals(reading: Reading, predictive: Mixture, seed: int) -> Floats:
    """The normal score of each response in its one-step distribution; a count's is spread over its own step."""
    responses = reading.rows.responses
    places = predictive.cdf(responses.values)
    if not predictive.is_continuous:
        places -= np.random.default_rng(seed).random(len(places)) * (places - predictive.cdf(responses.values - 1))
    return np.where(responses.observed, special.ndtri(np.clip(places, 1e-16, 1 - 1e-16)), np.nan)
