"""Forecast many steps past the training rows, or past a cursor.

The forecast is exact where it can be. It comes from simulated paths where a term feeds on earlier responses, and
where autoregressive errors do not add up to a normal.
"""

from itertools import pairwise, starmap
from typing import Annotated

import numpy as np
from pydantic import Field, StrictBool

from asaem.answers.options import Future
from asaem.answers.question import Piece
from asaem.arrays import Bools, Floats
from asaem.errors import field_error
from asaem.families.summaries import Columns, Summaries, path_bands
from asaem.finance.portfolio import PORTFOLIO, read_weights
from asaem.hmm.component import Component
from asaem.parts import DISPERSION
from asaem.prediction.feedback import feedback_terms
from asaem.prediction.future_rows import read_future
from asaem.prediction.joint import numeric_pairs
from asaem.prediction.result_columns import by_response, by_state, ending_in
from asaem.prediction.row_reader import Reading, RowReader
from asaem.prediction.simulation import Paths, simulate_paths
from asaem.questions.predict import Predictive, PredictiveOptions
from asaem.tables import Table
from asaem.terms import feature_steps
from asaem.validation import expecting


class ForecastOptions(PredictiveOptions, Future):
    cumulative: bool = False
    """Add the running sum of the response, with bands."""
    price: Annotated[StrictBool | float, expecting("true, false or a price")] = False
    """Add the path price * exp(running sum), with bands. `true` starts from the last price behind a `log_return`."""
    paths: Annotated[int, Field(ge=1)] = 4000
    """Simulated paths, for the bands."""

    @property
    def wants_sums(self) -> bool:
        return self.cumulative or self.price is not False


class Forecast(Predictive[ForecastOptions]):
    """Many steps past the training data or a cursor. Responses among the rows are ignored."""

    options_type = ForecastOptions
    example = {"data": {"columns": {"x": [0.3, -1.2, 0.8]}}}

    def cost(self) -> float:
        may_simulate = self.options.wants_sums or self.model.size.lookback > 0 or self.reader.order > 0
        return super().cost() + self._cost_of_paths(self.options.paths * may_simulate)

    def split(self) -> list[range]:
        return [range(self.n_rows)]

    def answer(self, table: Table | None, first_row: int) -> Piece:
        reader, options, notes = self.reader, self.options, []
        has_end = self.model.document.training_cursor is not None
        if not (has_end or options.cursor or options.start):
            notes.append(
                "The model does not say where its training ended, so this starts from the initial distribution."
            )
        state = self.model.starting_state(options.cursor, options.start, "after_training" if has_end else "initial")
        reading = read_future(reader, table, options.horizon, state)
        columns, weights = self._distributions(reading)[1], read_weights(reader, options.weights)
        prices = starting_prices(reader, reading, options.price)
        feeds_back = bool(feedback_terms(reader)) and not reading.rows.opens.all()
        if options.wants_sums and not reader.summable:
            raise field_error("cumulative", "a categorical response or an angle has no sum.")
        if feeds_back and options.point != "mean":
            raise field_error("point", "this model's terms use earlier responses, so only 'mean' looks ahead.")
        has_odd_errors = not (reading.rows.opens.all() or all(map(_has_normal_errors, reader.components)))
        if feeds_back or has_odd_errors or options.wants_sums:
            paths, opens = simulate_paths(reader, reading, options.paths, options.seed), reading.rows.opens
            if feeds_back or has_odd_errors:  # which do not reach a sequence's first row
                exact = {name: own for name, own in columns.items() if name.startswith(("mean", "point", "predicted_"))}
                simulated = self._from_paths(paths, reading, weights) | ({} if feeds_back else exact)
                columns = {name: np.where(opens, columns[name], values) for name, values in simulated.items()}
                cause, source = "terms use" if feeds_back else "errors depend on", f"{options.paths} simulated paths"
                notes.append(f"The model's {cause} earlier responses, so later steps come from {source}.")
            if options.wants_sums:
                columns |= self._sums(columns, paths, opens, prices, weights)
        return Piece(reading.in_given_order(columns), notes + reading.notes)

    def _from_paths(self, paths: Paths, reading: Reading, weights: dict[int, float]) -> Columns:
        reader, summaries, responses = self.reader, self.options.summaries, reading.rows.responses
        by_place = zip(reader.families, paths.responses, responses, reader.levels, strict=True)
        own = [one.support.path_columns(drawn, rows.trials, summaries, levels) for one, drawn, rows, levels in by_place]
        columns = by_response(reader.spec, own)
        for (one, other), name in numeric_pairs(reader).items():
            departures = (paths.responses[place] - own[place]["mean"][:, None] for place in (one, other))
            columns[name] = np.vecdot(*departures) / paths.states.shape[1]
        if weights:  # the sum has the support of its terms
            support, trials = reader.families[min(weights)].support, responses[min(weights)].trials
            columns |= ending_in(PORTFOLIO, support.path_columns(_weighted(paths, weights), trials, summaries, None))
        if (best := paths.components == 0).any():
            shares = [(paths.states == state).mean(axis=1, where=best) for state in range(self.model.n_states)]
            columns |= by_state("predicted", np.array(shares).T)
        return columns

    def _sums(
        self, columns: Columns, paths: Paths, opens: Bools, prices: list[Floats | None], weights: dict[int, float]
    ) -> Columns:
        """For each response that has a sum, and for their weighted sum."""
        spec, summaries = self.reader.spec, self.options.summaries
        own = [Columns() for _ in prices]
        for place in self.reader.summable:
            mean = columns[f"mean{spec.suffixes[place]}"]
            own[place] = _cumulative(mean, paths.responses[place], opens, summaries, prices[place])
        sums = by_response(spec, own)
        if weights:
            summed = _cumulative(columns[f"mean_{PORTFOLIO}"], _weighted(paths, weights), opens, summaries, None)
            sums |= ending_in(PORTFOLIO, summed)
        return sums


def _has_normal_errors(component: Component) -> bool:
    """Whether what an autoregression carries on to later rows is normal, whichever states it passes through."""
    margin = component.margins[0]
    is_normal = margin.family.name == "gaussian" and not margin.columns(DISPERSION) and not np.ptp(margin.shapes)
    return is_normal or not component.autoregression.order


def _weighted(paths: Paths, weights: dict[int, float]) -> Floats:
    return np.asarray(sum(weight * paths.responses[place] for place, weight in weights.items()))


def _cumulative(mean: Floats, drawn: Floats, opens: Bools, summaries: Summaries, prices: Floats | None) -> Columns:
    """`price` is p0 exp(sum of the means), as in the paper; its bands are quantiles of the paths."""
    sums, mean_sum = running_sums(drawn, opens), running_sums(mean, opens)
    columns = {"cumulative_mean": mean_sum, **path_bands("cumulative_", sums, summaries._replace(shortfalls=()))}
    if prices is not None:
        starts = prices[np.cumsum(opens) - 1]
        for name, values in list(columns.items()):
            columns[name.removesuffix("_mean").replace("cumulative", "price")] = starts * np.exp(values)
        if not all(np.isfinite(values).all() for values in columns.values()):
            raise field_error("price", "the path overflows. It needs a response that is a log return.")
    return columns


def starting_prices(reader: RowReader, reading: Reading, price: float | bool) -> list[Floats | None]:
    """For each response and sequence: the price given or, for `True`, the last one behind a `log_return`."""
    if not isinstance(price, bool):
        if price <= 0:
            raise field_error("price", "it must be positive.")
        return [np.full(len(reading.labels), float(price))] * len(reader.levels)
    prices = [_last_prices(reader, reading, name) if price else None for name in reader.spec.response_names]
    if price and all(own is None for own in prices):
        raise field_error("price", "the model does not know the last price. Give it as a number.")
    return prices


def _last_prices(reader: RowReader, reading: Reading, response: str) -> Floats | None:
    chain = feature_steps.needed_steps(reader.steps, [response])
    if not (reading.computed and [(step.kind, step.rows_back) for step in chain] == [("log_return", 1)]):
        return None
    starts, origins = reading.computed.memory
    prices: Floats = starts[origins, reader.memory.program.layout[reader.steps.index(chain[0])].ring]
    if np.isnan(prices).any():
        whose = f" of {response!r}" * bool(reader.spec.responses)
        raise field_error("price", f"the model does not know the last price{whose}. Give it as a number.")
    return prices


def running_sums(values: Floats, opens: Bools) -> Floats:
    """Along the rows, anew in each sequence."""
    sums = np.empty_like(values)
    for rows in starmap(slice, pairwise([*np.flatnonzero(opens).tolist(), len(opens)])):
        np.cumsum(values[rows], axis=0, out=sums[rows])
    return sums
