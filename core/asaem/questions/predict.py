"""Predict each row from the responses before it."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Annotated, Any, TypeVar

import numpy as np
import polars as pl
from pydantic import AfterValidator, Field

from asaem.answers.formats import Reply
from asaem.answers.options import Continuing, Keyed
from asaem.answers.question import FramesOf, Piece, Question
from asaem.errors import TooLargeError
from asaem.families.summaries import Columns, Summaries
from asaem.finance.portfolio import portfolio_columns, portfolio_cost, read_weights
from asaem.prediction.cursor import CURSOR_LIMIT, decode_cursor, encode_cursor
from asaem.prediction.filtering import require_finite
from asaem.prediction.joint import covariance_columns
from asaem.prediction.one_step import OneStep, one_step, point_forecast
from asaem.prediction.result_columns import by_response, by_state, together
from asaem.prediction.resuming import advance
from asaem.prediction.row_reader import Reading
from asaem.spec import PointRule
from asaem.spec.responses import MOST_RESPONSES
from asaem.tables import Table
from asaem.validation import Name, listed

_MOST_LEVELS, _MOST_VALUES = 1000, 100_000_000
_NO_CURSOR = f"There is no cursor, since {CURSOR_LIMIT}."
DEFAULT_QUANTILES = (0.05, 0.5, 0.95)


def _not_too_extreme(levels: list[float]) -> list[float]:
    if not all(1e-12 <= level <= 1 - 1e-12 for level in levels):
        raise ValueError("give levels between 1e-12 and 1 - 1e-12.")
    return levels


Probability = Annotated[float, Field(gt=0, lt=1)]
Probabilities = Annotated[list[Probability], Field(max_length=_MOST_LEVELS), AfterValidator(_not_too_extreme)]


class PredictiveOptions(Keyed, Continuing):
    quantiles: Probabilities = list(DEFAULT_QUANTILES)
    """The levels of the quantiles."""
    expected_shortfall: Probabilities = []
    """For each level, the mean of that lowest share of outcomes."""
    point: PointRule = "mean"
    """The other two rules, the paper's, add the column `point`: the mean of that one state."""
    weights: Annotated[dict[Name, float], Field(max_length=MOST_RESPONSES)] | None = None
    """For several responses, by name: add the columns of their weighted sum, which end in `_portfolio`."""

    @property
    def summaries(self) -> Summaries:
        return Summaries(self.quantiles, self.expected_shortfall)


class PredictOptions(PredictiveOptions):
    cursor_column: bool = False
    """End the table with a column `cursor`, filled in its last row: for CSV, where a header has no room for it."""


OwnOptions = TypeVar("OwnOptions", bound=PredictiveOptions)


class Predictive(Question[OwnOptions]):
    """A question whose answer is each row's distribution."""

    @property
    def _n_levels(self) -> int:
        return len(self.options.quantiles) + len(self.options.expected_shortfall)

    def n_cells(self) -> int:
        n_numbers = len(self.reader.numeric)
        width = 2 * len(self.reader.families) + self._n_levels * n_numbers + math.comb(n_numbers, 2)
        return self.n_rows * (width + self.model.n_states)

    def cost(self) -> float:
        is_compiled = all(one.has_compiled_quantiles for one in self.reader.families)
        each_state: float = self._n_levels * (1 if is_compiled else 4)
        if self.options.weights:
            each_state += (1 + self._n_levels) * portfolio_cost(self.reader.components)
        of_levels = self.n_rows * self.model.size.n_mixed * each_state + self._n_levels * self._cost_of_trials()
        return super().cost() + of_levels

    def _distributions(self, reading: Reading) -> tuple[OneStep, Columns]:
        """Each response's columns; with several, also their covariances and any weighted sum. Then the states'."""
        reader, summaries, n_rows = self.reader, self.options.summaries, len(reading.rows.opens)
        self.model.require_memory(n_rows)
        step, weights = one_step(reader, reading), read_weights(reader, self.options.weights)
        if (n_levels := self._n_levels * (len(reader.numeric) + bool(weights))) * n_rows > _MOST_VALUES:
            raise TooLargeError(
                f"quantiles: {n_levels:,} levels are given for at most {_MOST_VALUES // n_levels:,} rows at once. Ask "
                "for fewer, or send the rows in parts.",
                field="quantiles",
            )
        for place in reader.numeric:
            require_finite(reader, reading, step.predictive[place].variance, place)
        by_place = zip(reader.families, step.predictive, reader.levels, strict=True)
        own = [family.support.forecast_columns(mixture, summaries, levels) for family, mixture, levels in by_place]
        columns = by_response(reader.spec, own)
        if reader.spec.responses:
            covariances = covariance_columns(reader, step.outlooks, step.predictive)
            columns = together([columns, covariances, portfolio_columns(step.outlooks, weights, summaries)])
        columns |= point_forecast(reader, step.best, self.options.point, self.model.document.modal_state)
        return step, columns | by_state("predicted", np.exp(step.best.states.log_predicted))


class Predict(Predictive[PredictOptions]):
    """One step ahead for each row, from earlier responses only; where a row has a response, also its `log_density`."""

    options_type = PredictOptions

    def n_cells(self) -> int:
        return super().n_cells() + self.n_rows * (1 + self.model.n_states)

    def answer(self, table: Table | None, first_row: int) -> Piece:
        assert table is not None
        reader, state = self.reader, self.model.starting_state(self.options.cursor, self.options.start)
        reading = reader.read(table, state)
        step, columns = self._distributions(reading)
        blanks = np.where(reading.rows.observed, 0.0, np.nan)
        columns["log_density"] = step.log_density + blanks
        if reading.rows.known is not None:
            blanks = np.where(reading.rows.has_evidence, 0.0, np.nan)
        columns |= by_state("filtered", np.exp(step.best.states.log_filtered + blanks[:, None]))
        rising = reader.trained is not None and reader.trained.rising
        cursor = self.model.cursors.token_of(advance(reader, reading, step.ends, state, rising))
        notes = reading.notes
        if cursor is None:
            notes.append(_NO_CURSOR)
        if reading.absent:
            lacking = listed(reading.absent if reader.spec.responses else [reader.spec.response])
            notes.append(f"The rows have no column for the response {lacking}, so the filter saw none.")
        return Piece(reading.in_given_order(columns), notes, step.log_likelihood, cursor)

    def merge(self, spans: Sequence[range], fields: Sequence[dict[str, Any]], n_cells: int, frames: FramesOf) -> Reply:
        reply, cursors = super().merge(spans, fields, n_cells, frames), [one["cursor"] for one in fields]
        if len(cursors) > 1 and all(cursors):
            reply.fields["cursor"] = self._merged_cursor(cursors)
            reply.fields["notes"] += [_NO_CURSOR] * (reply.fields["cursor"] is None)
        return reply._replace(frames=partial(self._with_cursor, reply)) if self.options.cursor_column else reply

    def _merged_cursor(self, cursors: list[str]) -> str | None:
        """Each portion's also holds the sequences that it did not see, as they were before."""
        start = self.model.starting_state(self.options.cursor, self.options.start)
        before = start.sequences if start else {}
        ends = dict(before)
        for state in map(decode_cursor, cursors):
            ends |= {label: end for label, end in state.sequences.items() if end != before.get(label)}
        return encode_cursor(state.model_copy(update={"sequences": ends}))

    def _with_cursor(self, reply: Reply) -> Iterator[pl.DataFrame]:
        n_left = self.n_rows
        for frame in reply.frames():
            is_last, n_left = pl.int_range(1, frame.height + 1) == n_left, n_left - frame.height
            yield frame.with_columns(cursor=pl.when(is_last).then(pl.lit(reply.fields["cursor"], pl.String)))
