"""Many steps ahead: exact where no term feeds on earlier responses, and from simulated paths otherwise."""

import math
from collections.abc import Iterator
from itertools import pairwise, starmap

import numpy as np

from asaem.arrays import Bools, Floats
from asaem.errors import InputError, TooLargeError
from asaem.parts import DISPERSION, EMISSION, INITIAL, PARTS, TRANSITION
from asaem.prediction.cursor import CursorState
from asaem.prediction.feedback import feedback_terms
from asaem.prediction.joint import PORTFOLIO, numeric_pairs
from asaem.prediction.one_step import Summaries, level_columns
from asaem.prediction.result_columns import Columns, by_response, by_state, ending_in, named_levels
from asaem.prediction.row_reader import Reading, RowReader
from asaem.prediction.simulation import Paths
from asaem.questions.transitions import usual_step_notes
from asaem.tables.frames import as_table
from asaem.tables.table import Table
from asaem.terms import feature_steps
from asaem.validation import listed

MOST_HORIZON = 1_000_000
_MOST_MADE_UP = 100_000_000  # values of features and terms over a horizon
_CELLS_AT_ONCE = 1_000_000


def read_future(reader: RowReader, data: object, horizon: int | None, state: CursorState | None) -> Reading:
    """Rows to come. Their responses are ignored, so a test set may be passed as it is."""
    if (data is None) == (horizon is None):
        raise InputError("Give either the future rows or a `horizon`.", field="horizon")
    if horizon is None:
        return reader.read(as_table(data, reader.spec.response_names[0]), state, unknown=reader.response_sources)
    if not 1 <= horizon <= MOST_HORIZON:
        raise InputError(f"horizon: give from 1 to {MOST_HORIZON:,} rows.", field="horizon")
    n_columns = reader.past.program.n_slots + 2 * len(reader.columns_of(*PARTS))  # a term's is copied as it is filled
    if horizon * n_columns > _MOST_MADE_UP:
        most = _MOST_MADE_UP // n_columns
        raise TooLargeError(
            f"horizon: this model has so many features that it takes at most {most:,}.", field="horizon"
        )
    spec, notes = reader.spec, _lacking_futures(reader, horizon, state)
    names = [*spec.own_row_columns, *(term.name for term in reader.terms)]
    labels = list(state.sequences) if state and spec.sequence is not None else [""]
    if len(labels) != 1:
        columns = spec.sequence_columns
        message = f"horizon: there are several sequences. Give future rows with the column {listed(columns)} instead."
        raise InputError(message, field="horizon", column=columns[0])
    unknown = {*names, *reader.raw_inputs, *reader.response_sources}
    reading = reader.read(Table({}, horizon), state, unknown=unknown, label=labels[0])
    notes += usual_step_notes(reader)
    return reading._replace(notes=notes + reading.notes)


def _lacking_futures(reader: RowReader, horizon: int, state: CursorState | None) -> list[str]:
    """Refuses a horizon that needs other columns' future values; if the model can do without, it notes them."""
    spec, reaches = reader.spec, feature_steps.reaches(reader.steps)
    lacking: dict[str, None] = {}
    own_row = spec.own_row_columns
    at_once = [EMISSION, DISPERSION, *([] if state else [INITIAL] if spec.initial != "stationary" else [TRANSITION])]
    undelayed = {*own_row, *(term.name for term in reader.terms_of(reader.columns_of(*at_once)))}
    calendar = feature_steps.calendar_columns(reader.steps)
    for name in (*own_row, *(term.name for term in reader.terms if not (state and term in reader.opening_terms))):
        delay = 0 if name in undelayed else spec.transition_lag
        for raw, (nearest, _) in reaches.get(name, {name: (0, 0)}).items():
            if nearest + delay >= horizon or raw in reader.response_sources:
                continue
            can_fill = spec.missing_covariates == "mean" and name not in own_row and not reader.past.keeps_rows
            if not (can_fill and (nearest > 0 or raw in calendar)):
                message = f"horizon: the model needs future values of {raw!r}. Give the future rows instead."
                raise InputError(message, field="horizon", column=raw)
            lacking[raw] = None
    if not lacking:
        return []
    return [
        f"The future values of {listed(lacking, 3)} are not known, so their terms follow the response, stay where they "
        "are, or take the training means." + " ModelRows with dates would bring the weekday's effect." * bool(calendar)
    ]


def from_paths(
    reader: RowReader, exact: Columns, paths: Paths, reading: Reading, summaries: Summaries, weights: dict[int, float]
) -> Columns:
    """The exact columns, with all but each sequence's first row, which no feedback reaches, from the paths."""
    opens, own = reading.rows.opens, []
    for drawn, family, levels, responses in zip(
        paths.responses, reader.families, reader.levels, reading.rows.responses, strict=True
    ):
        if levels is None:
            own.append(_of_paths(drawn, summaries, responses.trials if family.support == "successes" else None))
        else:
            own.append(
                level_columns(levels, np.array([(drawn == level).mean(axis=1) for level in range(len(levels))]).T)
            )
    simulated = by_response(reader.spec, own)
    for (one, other), name in numeric_pairs(reader).items():
        departures = (paths.responses[place] - own[place]["mean"][:, None] for place in (one, other))
        simulated[name] = np.vecdot(*departures) / paths.states.shape[1]
    if weights:
        simulated |= ending_in(PORTFOLIO, _of_paths(_weighted(paths, weights), summaries))
    if (best := paths.components == 0).any():
        shares = [(paths.states == state).mean(axis=1, where=best) for state in range(reader.components[0].n_states)]
        simulated |= by_state("predicted", np.array(shares).T)
    return {name: np.where(opens, exact[name], values) for name, values in simulated.items()}


def _of_paths(drawn: Floats, summaries: Summaries, trials: Floats | None = None) -> Columns:
    columns: Columns = {"mean": drawn.mean(axis=1)}
    columns["variance"] = np.concatenate([drawn[rows].var(axis=1) for rows in _stretches(drawn)])
    if trials is not None:
        columns["rate"] = columns["mean"] / trials
    return columns | _bands("", drawn, summaries)


def _weighted(paths: Paths, weights: dict[int, float]) -> Floats:
    return np.asarray(sum(weight * paths.responses[place] for place, weight in weights.items()))


def cumulative_columns(
    reader: RowReader,
    columns: Columns,
    paths: Paths,
    opens: Bools,
    summaries: Summaries,
    prices: list[Floats | None],
    weights: dict[int, float],
) -> Columns:
    """For each response that is a number, and for their weighted sum."""
    own = [
        {} if levels else _cumulative(columns[f"mean{suffix}"], drawn, opens, summaries, start)
        for levels, suffix, drawn, start in zip(
            reader.levels, reader.spec.suffixes, paths.responses, prices, strict=True
        )
    ]
    sums = by_response(reader.spec, own)
    if weights:
        summed = _cumulative(columns[f"mean_{PORTFOLIO}"], _weighted(paths, weights), opens, summaries, None)
        sums |= ending_in(PORTFOLIO, summed)
    return sums


def _cumulative(mean: Floats, drawn: Floats, opens: Bools, summaries: Summaries, prices: Floats | None) -> Columns:
    """`price` is p0 exp(sum of the means), as in the paper; its bands are quantiles of the paths."""
    sums, mean_sum = running_sums(drawn, opens), running_sums(mean, opens)
    columns: Columns = {"cumulative_mean": mean_sum, **_bands("cumulative_", sums, summaries._replace(shortfalls=()))}
    if prices is not None:
        starts = prices[np.cumsum(opens) - 1]
        columns |= {
            name.replace("cumulative_mean", "price").replace("cumulative", "price"): starts * np.exp(values)
            for name, values in columns.items()
        }
        if not all(np.isfinite(values).all() for values in columns.values()):
            raise InputError("price: the path overflows. It needs a response that is a log return.", field="price")
    return columns


def starting_prices(reader: RowReader, reading: Reading, price: float | bool) -> list[Floats | None]:
    """For each response and sequence: the price given or, for `True`, the last one behind a `log_return`."""
    if not isinstance(price, bool):
        if not 0 < price < math.inf:
            raise InputError("price: it must be positive.", field="price")
        return [np.full(len(reading.labels), float(price))] * len(reader.levels)
    prices = [_last_prices(reader, reading, name) if price else None for name in reader.spec.response_names]
    if price and all(own is None for own in prices):
        raise InputError("price: the model does not know the last price. Give it as a number.", field="price")
    return prices


def _last_prices(reader: RowReader, reading: Reading, response: str) -> Floats | None:
    chain = feature_steps.needed_steps(reader.steps, [response])
    if not (reading.computed and [(step.kind, step.rows_back) for step in chain] == [("log_return", 1)]):
        return None
    starts, origins = reading.computed.memory
    prices: Floats = starts[origins, reader.past.program.layout[reader.steps.index(chain[0])].ring]
    if np.isnan(prices).any():
        whose = f" of {response!r}" * bool(reader.spec.responses)
        raise InputError(f"price: the model does not know the last price{whose}. Give it as a number.", field="price")
    return prices


def running_sums(values: Floats, opens: Bools) -> Floats:
    """Along the rows, anew in each sequence."""
    sums = np.empty_like(values)
    for rows in starmap(slice, pairwise([*np.flatnonzero(opens).tolist(), len(opens)])):
        np.cumsum(values[rows], axis=0, out=sums[rows])
    return sums


def needs_paths(reader: RowReader, reading: Reading) -> bool:
    return bool(feedback_terms(reader)) and not reading.rows.opens.all()


def _bands(prefix: str, values: Floats, summaries: Summaries) -> Columns:
    """The quantiles and shortfalls of each row's paths. One sort serves any number of levels."""
    ranks, tails = (np.ceil(np.array(levels) * values.shape[1]).astype(int) for levels in summaries)
    quantiles, shortfalls = np.empty((len(ranks), len(values))), np.empty((len(tails), len(values)))
    for rows in _stretches(values) if any(summaries) else ():
        ordered = np.sort(values[rows], axis=1)
        quantiles[:, rows] = ordered[:, ranks - 1].T
        shortfalls[:, rows] = (ordered[:, : tails.max(initial=0)].cumsum(axis=1)[:, tails - 1] / tails).T
    return named_levels(f"{prefix}q", summaries.quantiles, quantiles) | named_levels(
        f"{prefix}es", summaries.shortfalls, shortfalls
    )


def _stretches(values: Floats) -> Iterator[slice]:
    """Of rows, so that no working array is as large as all the paths."""
    length = _CELLS_AT_ONCE // values.shape[1] + 1
    return (slice(start, start + length) for start in range(0, len(values), length))
