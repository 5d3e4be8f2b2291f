"""The columns of `predict`, in modelling order."""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from asaem.arrays import Floats
from asaem.errors import InputError, TooLargeError
from asaem.families.mixture import Mixture, Share
from asaem.hmm.component import Filtering
from asaem.prediction.filtering import filter_rows, require_finite
from asaem.prediction.joint import PORTFOLIO, Outlook, covariance_columns, portfolios
from asaem.prediction.result_columns import Columns, by_response, ending_in, named_levels, together
from asaem.prediction.row_reader import Reading, RowReader
from asaem.spec.evaluation import PointRule

Levels = Sequence[float] | Floats | float | None

DEFAULT_QUANTILES = (0.05, 0.5, 0.95)
_MOST_LEVELS, _MOST_VALUES = 1000, 100_000_000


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
    predictive: list[Mixture]  # for each response
    outlooks: list[Outlook]
    log_density: Floats  # zero where there is no response
    log_likelihood: float  # of the responses and the known states
    log_filtered: list[Floats]


def one_step(reader: RowReader, reading: Reading) -> OneStep:
    rows, outlooks, by_index = reading.rows, [], {}
    for joint, states in reader.pools:
        densities = joint.densities(rows)
        for index, own in states.items():
            by_index[index] = filter_rows(
                reader, reading, index, densities if len(states) == 1 else densities.of_states(own)
            )
        chances = [reader.components[index].weight * np.exp(by_index[index].log_predicted) for index in states]
        outlooks.append(Outlook(joint, densities.laws, np.concatenate(chances, axis=1)))
    filterings = [by_index[index] for index in range(len(reader.components))]
    log_density, log_evidence = filterings[0].log_density, filterings[0].log_evidence
    if len(filterings) > 1:
        log_weights = np.log([[one.weight] for one in reader.components])
        log_density = np.logaddexp.reduce(log_weights + [seen.log_density for seen in filterings])
        log_evidence = log_density = np.where(rows.observed, log_density, 0.0)
        if rows.known is not None:
            log_evidence = np.logaddexp.reduce(log_weights + [seen.log_evidence for seen in filterings])
    log_filtered = [seen.log_filtered for seen in filterings]
    predictive = [
        Mixture([Share(joint.margins[place].family, laws[place], chances) for joint, laws, chances in outlooks])
        for place in range(len(rows.responses))
    ]
    return OneStep(filterings[0], predictive, outlooks, log_density, float(log_evidence.sum()), log_filtered)


def marginal_log_density(step: OneStep, reading: Reading, place: int) -> Floats:
    """Of one response, whatever the row's others are."""
    if len(step.predictive) == 1:
        return step.log_density
    own, logs = reading.rows.responses[place], []
    for component, laws, chances in step.outlooks:
        margin = component.margins[place]
        logs.append(np.log(chances) + margin.log_densities(laws[place], own) + margin.log_constants(own)[:, None])
    return np.asarray(np.logaddexp.reduce(np.concatenate(logs, axis=1), axis=1))


def describe(
    reader: RowReader, reading: Reading, step: OneStep, summaries: Summaries, weights: dict[int, float]
) -> Columns:
    """Each response's distribution; with several, also their covariances and any weighted sum."""
    n_levels = (len(summaries.quantiles) + len(summaries.shortfalls)) * (reader.levels.count(None) + bool(weights))
    if n_levels * len(reading.rows.opens) > _MOST_VALUES:
        raise TooLargeError(
            f"quantiles: {n_levels:,} levels are given for at most {_MOST_VALUES // n_levels:,} rows at once. Ask for "
            "fewer, or send the rows in parts.",
            field="quantiles",
        )
    own = []
    for place, (mixture, levels) in enumerate(zip(step.predictive, reader.levels, strict=True)):
        if levels is None:
            require_finite(reader, reading, mixture.variance, place)
        own.append(
            _of_number(mixture, summaries) if levels is None else level_columns(levels, mixture.level_probabilities())
        )
    if not reader.spec.responses:
        return own[0]
    groups = [by_response(reader.spec, own), covariance_columns(reader, step.outlooks, step.predictive)]
    if pieces := [_of_number(mixture, summaries) for mixture in portfolios(step.outlooks, weights)] if weights else []:
        groups.append(ending_in(PORTFOLIO, {name: np.concatenate([one[name] for one in pieces]) for name in pieces[0]}))
    return together(groups)


def level_columns(levels: list[str], chances: Floats) -> Columns:
    columns: Columns = {"mode": np.array(levels)[chances.argmax(axis=1)]}
    return columns | {f"probability_{level}": chances[:, index] for index, level in enumerate(levels)}


def _of_number(mixture: Mixture, summaries: Summaries) -> Columns:
    columns = {"mean": mixture.mean, "variance": mixture.variance}
    if mixture.shares[0].family.support == "successes":
        columns["rate"] = mixture.rate()
    if summaries.quantiles:
        columns |= named_levels("q", summaries.quantiles, mixture.quantiles(np.array(summaries.quantiles)))
    if summaries.shortfalls:
        columns |= named_levels("es", summaries.shortfalls, mixture.expected_shortfalls(np.array(summaries.shortfalls)))
    return columns


def point_forecast(reader: RowReader, best: Filtering, rule: PointRule, modal_state: int | None) -> Columns:
    """The paper's rules: the mean of one state alone."""
    if rule == "mean":
        return {}
    if rule not in ("most_likely_state", "modal_state") or None not in reader.levels:
        raise InputError(
            "point: give 'mean' or, for a numeric response, 'most_likely_state' or 'modal_state'.",
            field="point",
        )
    if rule == "modal_state" and modal_state is None:
        raise InputError("point: this model's document has no `modal_state`.", field="point")
    rows = np.arange(len(best.log_predicted))
    states = best.log_predicted.argmax(axis=1) if rule == "most_likely_state" else modal_state
    by_place = zip(reader.families, best.laws, reader.levels, strict=True)
    return by_response(
        reader.spec, [{} if levels else {"point": one.mean(law)[rows, states]} for one, law, levels in by_place]
    )
