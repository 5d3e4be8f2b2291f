"""The columns of `decode` and `predict`, in modelling order."""

import contextlib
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
from asaem.model.simulating import seeded

PointRule = Literal["mean", "most_likely_state", "modal_state"]
Levels = Sequence[float] | Floats | float | None
Columns = dict[str, np.ndarray]

DEFAULT_QUANTILES = (0.05, 0.5, 0.95)
_MOST_LEVELS = 1000
_STRETCH = 50_000


class Summaries(NamedTuple):
    """What to say about each predictive distribution, besides its mean and variance."""

    quantiles: Sequence[float]
    shortfalls: Sequence[float]

    @classmethod
    def of(cls, quantiles: Levels, shortfalls: Levels) -> "Summaries":
        return cls(_checked("quantiles", quantiles), _checked("expected_shortfall", shortfalls))


def _checked(field: str, given: Levels) -> list[float]:
    with contextlib.suppress(TypeError, ValueError):
        levels = (
            [] if given is None else list(map(float, given if isinstance(given, list | tuple) else np.ravel(given)))
        )
        if len(levels) <= _MOST_LEVELS and all(1e-12 <= level <= 1 - 1e-12 for level in levels):
            return levels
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
    responses, sums = reading.rows.responses, _RowSums(reader, reading, seed)
    # The best comes last, so that only one model's probabilities are held at a time.
    for index in range(len(reader.components) - 1, 0, -1):
        sums.add(index)
    columns = sums.add(0)
    if reader.response_levels is None:
        reader.require_finite(reading, np.where(responses.observed, sums.fitted, 0.0))
        columns["fitted"] = sums.fitted
    else:
        columns["fitted"] = np.array(reader.response_levels)[sums.fitted.argmax(axis=1)]
    if sums.rate is not None:
        columns["rate"] = sums.rate
    scores = special.ndtri(np.clip(sums.places, 1e-16, 1 - 1e-16, out=sums.places), out=sums.places)
    scores[~responses.observed] = np.nan
    return columns | {"residual": scores}, float(sums.log_density.sum(where=responses.observed))


class _RowSums:
    """What `decode` sums over an average's models, a stretch of rows at a time to keep a chromosome in memory."""

    def __init__(self, reader: Reader, reading: Reading, seed: int) -> None:
        self._reader, self._reading, self._seed = reader, reading, seed
        n_rows, levels = len(reading.rows.opens), reader.response_levels
        self.fitted = np.zeros(n_rows if levels is None else (n_rows, len(levels)))
        self.rate = np.zeros(n_rows) if reader.components[0].family.support == "successes" else None
        self.places = np.zeros(n_rows)  # of each response in its one-step distribution
        self.log_density = np.full(n_rows, -np.inf)

    def add(self, index: int) -> Columns:
        """Returns the columns of the states for the best model."""
        component, opens = self._reader.components[index], self._reading.rows.opens
        filtering = self._reader.filter(self._reading, index)
        smoothed, generator = component.smooth(filtering, opens), seeded(self._seed)
        for start in range(0, len(opens), _STRETCH):
            rows = slice(start, start + _STRETCH)
            law = filtering.law._replace(location=filtering.law.location[rows], trials=filtering.law.trials[rows])
            hindsight = Mixture([Share(component.family, law, component.weight * smoothed[rows])])
            self.fitted[rows] += hindsight.mean if self.fitted.ndim == 1 else hindsight.level_probabilities()
            if self.rate is not None:
                self.rate[rows] += hindsight.rate()
            ahead = Mixture([Share(component.family, law, component.weight * np.exp(filtering.log_predicted[rows]))])
            self.places[rows] += _places(ahead, self._reading.rows.responses.values[rows], generator)
            evidence = math.log(component.weight) + filtering.log_evidence[rows]
            self.log_density[rows] = np.logaddexp(self.log_density[rows], evidence)
        if index > 0:
            return {}
        states = component.most_likely_path(filtering, opens)
        filtered = np.exp(filtering.log_filtered, out=filtering.log_filtered)
        return {"state": states} | by_state("smoothed", smoothed) | by_state("filtered", filtered)


def _places(predictive: Mixture, values: Floats, generator: np.random.Generator) -> Floats:
    """The cdf at each value; for a count, a random point of its own step."""
    places = predictive.cdf(values)
    if not predictive.is_continuous:
        places -= generator.random(len(places)) * (places - predictive.cdf(values - 1))
    return places
