"""The public face of a fitted model."""

import json
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from asaem.document.parameters import read_components
from asaem.document.schema import ModelDocument, ResponseTerms
from asaem.document.summary import summarise
from asaem.errors import InputError, TooLargeError
from asaem.genomics.region_calling import RegionKind, RegionOptions, find_regions
from asaem.genomics.site_summaries import chosen_context, require_reads, site_summaries
from asaem.genomics.track import Track
from asaem.hmm.margin import Margin
from asaem.model.result import Result
from asaem.model.viewing import Viewable
from asaem.parts import DISPERSION, EMISSION, PARTS
from asaem.prediction.cursor import CURSOR_LIMIT, CursorState, unpacked_size
from asaem.prediction.joint import read_weights
from asaem.prediction.one_step import DEFAULT_QUANTILES, Levels, OneStep, Summaries, describe, one_step, point_forecast
from asaem.prediction.result_columns import Columns, by_response, by_state
from asaem.prediction.resuming import Cursors, advance
from asaem.prediction.row_reader import Reading, RowReader
from asaem.prediction.simulation import simulate_paths
from asaem.questions import forecast
from asaem.questions.decode import decode_columns
from asaem.questions.transitions import read_covariance, read_drivers, transition_columns
from asaem.spec import Spec
from asaem.spec.evaluation import PointRule
from asaem.tables.frames import as_table
from asaem.tables.table import Table
from asaem.validation import listed

Start = Literal["initial", "after_training"]

_MOST_MIXED_CELLS = 30_000_000


class Model(Viewable):
    """A non-homogeneous hidden Markov model, or a weighted average of several.

    `data` is a frame, a dict of arrays or the response alone, with the raw columns that the model uses. Results
    answer the rows in the order given.
    """

    def __init__(self, document: Mapping[str, Any] | ModelDocument) -> None:
        document = ModelDocument.parse(document)
        self._reader = RowReader(document)
        self._cursors = Cursors(self._reader)
        best = self._reader.components[0]
        self.spec: Spec = document.spec.model_copy(update={"states": best.n_states})
        self.n_states = best.n_states
        self._n_mixed = sum(one.n_predictors for one in self._reader.components)
        self._n_mixed += math.comb(len(best.margins), 2)  # their covariances
        self.n_parameters = best.n_parameters
        terms = {part: self._term_names(best.columns(part)) for part in PARTS}
        self.emission_terms, self.transition_terms, self.dispersion_terms, self.initial_terms = terms.values()
        own = dict(zip(self.spec.response_names, map(self._response_terms, best.margins), strict=True))
        self.shared_terms = list(dict.fromkeys(name for one in own.values() for name in one.shared_terms))
        self.response_terms = own if self.spec.responses else {}
        self.log_likelihood = document.log_likelihood
        self.n_observations = document.n_observations
        self.criteria = document.criteria
        self.notes = document.notes
        if document.modal_state is not None and document.modal_state >= best.n_states:
            raise InputError(f"modal_state: the model has only {best.n_states} states.", field="modal_state")
        derived = (
            "spec",
            "n_states",
            "n_parameters",
            "shared_terms",
            "response_terms",
            *(f"{part.label}_terms" for part in PARTS),
        )
        self._document = document.model_copy(update={name: getattr(self, name) for name in derived})

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        if not text.strip():
            raise InputError("This is not a model document: it is empty.")
        try:
            return cls(json.loads(text))
        except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
            raise InputError(f"This is not a model document: it is not valid JSON ({error}).") from None

    def to_dict(self) -> dict[str, Any]:
        return self._document.to_plain()

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=1)

    def __reduce__(self) -> tuple[type[Self], tuple[dict[str, Any]]]:
        """Pickles and copies go through the document, so they open in any process and any later release."""
        return type(self), (self.to_dict(),)

    def __repr__(self) -> str:
        return summarise(self._document)

    def decode(self, data: Any, *, seed: int = 0) -> Result:
        """In hindsight: `state`, `smoothed_k`, `filtered_k`, `fitted`, `residual`, and the log-likelihood.

        Reads also get `rate`, and `site_rate` with its bounds. `seed` is for the randomised residuals of counts.
        """
        return self._decode(data, seed)

    def segments(self, data: Any) -> Result:
        """Runs of one state on the most likely path: their `sequence`, `start`, `end`, `state` and more."""
        track, decoded = decoded_track(self, self._table(data))
        return Result(track.segments(), data, decoded.log_likelihood, notes=decoded.notes, _n_passes=0)

    def regions(
        self,
        data: Any,
        kind: RegionKind = "low",
        *,
        fdr: float = 0.05,
        threshold: float | None = None,
        max_gap: float | None = None,
        context: str | None = None,
    ) -> Result:
        """Stretches of low or high rates: `chrom`, `start`, `end`, `n_sites`, `mean_rate`, `score` and `q_value`.

        As in BED, they count from 0 and are half-open. `fdr` is the false discovery rate.
        """
        given = {"kind": kind, "fdr": fdr, "threshold": threshold, "max_gap": max_gap, "context": context}
        table, options = self._table(data), RegionOptions.parse(given)
        require_reads(self.spec)
        decoded, (context, said) = self._decode(table, residual_seed=None), chosen_context(table, options.context)
        sites = site_summaries(table, self.spec, decoded, context)
        regions, notes = find_regions([sites.clone], self.spec, options)
        return Result(
            {one.name: one.to_numpy() for one in regions}, data, notes=decoded.notes + said + notes, _n_passes=0
        )

    @np.errstate(all="ignore")
    def predict(
        self,
        data: Any,
        *,
        quantiles: Levels = DEFAULT_QUANTILES,
        expected_shortfall: Levels = (),
        point: PointRule = "mean",
        weights: Mapping[str, float] | None = None,
        cursor: str | None = None,
        start: Start | None = None,
    ) -> Result:
        """One step ahead for each row, from earlier responses only. Pass the result's `cursor` with the next rows.

        Several responses also get their covariances and, with `weights` by name, the columns of a `portfolio`.
        """
        reader, state = self._reader, self._state(cursor, start, "initial")
        reading = reader.read(self._table(data), state)
        self._require_memory(reading)
        step = one_step(reader, reading)
        summaries = Summaries.of(quantiles, expected_shortfall)
        columns = self._predictive_columns(reading, step, summaries, point, read_weights(reader, weights))
        blanks = np.where(reading.rows.observed, 0.0, np.nan)
        columns["log_density"] = step.log_density + blanks
        if reading.rows.known is not None:
            blanks = np.where(reading.rows.has_evidence, 0.0, np.nan)
        columns |= by_state("filtered", np.exp(step.best.log_filtered + blanks[:, None]))
        following = self._cursors.token_of(advance(reader, reading, step.log_filtered, state, self._order_rises))
        notes = reading.notes
        if following is None:
            notes.append(f"There is no cursor, since {CURSOR_LIMIT}.")
        if reading.absent:
            lacking = listed(reading.absent if self.spec.responses else [self.spec.response])
            notes.append(f"The rows have no column for the response {lacking}, so the filter saw none.")
        return Result(_restored(columns, reading), data, step.log_likelihood, following, notes)

    @np.errstate(all="ignore")
    def forecast(
        self,
        data: Any = None,
        *,
        horizon: int | None = None,
        quantiles: Levels = DEFAULT_QUANTILES,
        expected_shortfall: Levels = (),
        point: PointRule = "mean",
        weights: Mapping[str, float] | None = None,
        cumulative: bool = False,
        price: float | bool = False,
        paths: int = 4000,
        seed: int = 0,
        cursor: str | None = None,
        start: Start | None = None,
    ) -> Result:
        """Many steps past the training data or a cursor, over future rows or a `horizon`.

        `cumulative` adds the running sum, and `price` the path from that price (`True`: the last one known).
        Their bands come from simulated `paths`.
        """
        reader, summaries, notes = self._reader, Summaries.of(quantiles, expected_shortfall), []
        has_end = self._document.training_cursor is not None
        if not (has_end or cursor or start):
            notes.append(
                "The model does not say where its training ended, so this starts from the initial distribution."
            )
        state = self._state(cursor, start, "after_training" if has_end else "initial")
        reading = forecast.read_future(reader, data, horizon, state)
        self._require_memory(reading)
        portfolio = read_weights(reader, weights)
        columns = self._predictive_columns(reading, one_step(reader, reading), summaries, point, portfolio)
        opens, prices = reading.rows.opens, forecast.starting_prices(reader, reading, price)
        feeds_back, sums = forecast.needs_paths(reader, reading), cumulative or price is not False
        if sums and None not in reader.levels:
            raise InputError("cumulative: a categorical response has no sum.", field="cumulative")
        if feeds_back and point != "mean":
            raise InputError(
                "point: this model's terms use earlier responses, so only 'mean' looks ahead.", field="point"
            )
        if feeds_back or sums:
            drawn = simulate_paths(reader, reading, paths, seed)
            if feeds_back:
                columns = forecast.from_paths(reader, columns, drawn, reading, summaries, portfolio)
                notes.append(
                    f"The model's terms use earlier responses, so later steps come from {paths} simulated paths."
                )
            if sums:
                columns |= forecast.cumulative_columns(reader, columns, drawn, opens, summaries, prices, portfolio)
        return Result(_restored(columns, reading), data, notes=notes + reading.notes)

    @np.errstate(all="ignore")
    def simulate(
        self,
        data: Any = None,
        *,
        horizon: int | None = None,
        paths: int = 1,
        seed: int = 0,
        cursor: str | None = None,
        start: Start | None = None,
    ) -> Result:
        """Paths, one after another, over covariate rows or a `horizon`: `path`, `step`, `state`, `response`."""
        reader = self._reader
        reading = forecast.read_future(reader, data, horizon, self._state(cursor, start, "initial"))
        drawn, n_rows = simulate_paths(reader, reading, paths, seed), len(reading.rows.opens)
        values = (reading.arrangement.restore(own).T.ravel() for own in drawn.responses)
        responses = [
            {"response": own if levels is None else np.array(levels)[own.astype(int)]}
            for own, levels in zip(values, reader.levels, strict=True)
        ]
        columns = {
            "path": np.repeat(np.arange(paths), n_rows),
            "step": np.tile(np.arange(n_rows), paths),
            "state": reading.arrangement.restore(drawn.states).T.ravel(),
            **by_response(self.spec, responses),
        }
        if len(reader.components) > 1:
            columns["component"] = np.repeat(drawn.components, n_rows)
        notes = reading.notes
        if any(one.n_states != self.n_states for one in reader.components):
            notes.append("The averaged models differ in their number of states, so read `state` with `component`.")
        return Result(columns, data, notes=notes, _n_passes=paths)

    def transitions(self, data: Any = None, *, intervals: bool = False) -> Result:
        """The chain at each row's covariates: `transition_<from>_<to>`, `stationary_k`, and `duration_k` in rows.

        Without `data` there is one row, at the training means. `intervals` adds 95% `_lower` and `_upper` bounds.
        Of an average, they are the best model's.
        """
        reader, table = self._reader, None if data is None else as_table(data)
        covariance = read_covariance(reader, self._document.transition_covariance) if intervals else None
        drivers, n_rows = read_drivers(reader, table), 1 if table is None else table.n_rows
        notes = drivers.notes
        columns = transition_columns(reader.components[0], drivers, n_rows, covariance, reader.means)
        if kept := [state for state in range(self.n_states) if np.isnan(columns[f"duration_{state}"]).any()]:
            notes.append(f"The duration is empty where a state is never left: state(s) {listed(kept)}.")
        return Result(columns, data, notes=notes)

    @np.errstate(all="ignore")
    def _decode(self, data: Any, residual_seed: int | None, n_before: int = 0) -> Result:
        """With no seed there are no residuals, which cost the most where reads are deep."""
        table = self._table(data)
        for name in self._reader.response_sources:
            table.resolve(name)
        reading = self._reader.read(table)
        columns, log_likelihood = decode_columns(
            self._reader, reading, residual_seed, with_sites=True, n_before=n_before
        )
        return Result(_restored(columns, reading), data, log_likelihood, notes=reading.notes)

    def _term_names(self, columns: list[str]) -> list[str]:
        return [term.name for term in self._reader.terms_of(columns)]

    def _response_terms(self, margin: Margin) -> ResponseTerms:
        return ResponseTerms(
            emission_terms=self._term_names(margin.columns(EMISSION)),
            dispersion_terms=self._term_names(margin.columns(DISPERSION)),
            shared_terms=self._term_names([name for names in margin.shared.values() for name in names]),
        )

    def _require_memory(self, reading: Reading) -> None:
        """Every state of every averaged model is held for every row at once."""
        if len(reading.rows.opens) > (most := _MOST_MIXED_CELLS // self._n_mixed):
            raise TooLargeError(f"This model predicts at most {most:,} rows at once. Send them in parts, with cursors.")

    def _predictive_columns(
        self, reading: Reading, step: OneStep, summaries: Summaries, point: PointRule, weights: dict[int, float]
    ) -> Columns:
        columns = describe(self._reader, reading, step, summaries, weights)
        columns |= point_forecast(self._reader, step.best, point, self._document.modal_state)
        return columns | by_state("predicted", np.exp(step.best.log_predicted))

    def _state(self, cursor: str | None, start: Start | None, default: Start) -> CursorState | None:
        if start not in (None, "initial", "after_training") or (cursor is not None and start is not None):
            raise InputError("start: give 'initial' or 'after_training', or else a cursor.", field="start")
        if cursor is None and (start or default) == "after_training":
            if self._document.training_cursor is None:
                raise InputError("start: this model's document has no `training_cursor`.", field="start")
            return self._after_training
        return None if cursor is None else self._cursors.open(cursor)

    @cached_property
    def _after_training(self) -> CursorState:
        return self._cursors.open(self._document.training_cursor or "")

    @cached_property
    def _order_rises(self) -> bool:
        return self._reader.trained is not None and self._reader.trained.rising

    @cached_property
    def _bulk(self) -> "Bulk":
        reader = self._reader
        n_values = sum(component.n_parameters for component in reader.components) + len(reader.steps)
        cursor_bytes = unpacked_size(self._document.training_cursor)
        has_ts = any(
            margin.family.name == "student_t" for one in reader.components if not one.coupling for margin in one.margins
        )
        return Bulk(
            self._n_mixed, n_values, reader.lookback, reader.memory.n_read, reader.memory.n_kept, cursor_bytes, has_ts
        )

    def _table(self, data: Any) -> Table:
        return as_table(data, self.spec.response_names[0])


class Bulk(NamedTuple):
    """What the cost of using a model grows with."""

    n_mixed: int  # the states of all its averaged models
    n_values: int  # its parameters and features
    lookback: int
    n_read: int  # by its features, for each row
    n_kept: int  # in a cursor, for each sequence
    cursor_bytes: int
    has_independent_ts: bool  # whose sum is costly


def document_of(model: Model) -> ModelDocument:
    return model._document


def bulk_of(model: Model) -> Bulk:
    return model._bulk


def can_forecast(model: Model) -> bool:
    """Over a horizon, with no future rows."""
    try:
        forecast.read_future(model._reader, None, 2, model._state(None, None, "after_training"))
    except InputError:
        return False
    return True


def starting_state(model: Model, cursor: str | None, start: Start | None) -> CursorState | None:
    """Of `predict`."""
    return model._state(cursor, start, "initial")


def decoded_rows(model: Model, table: Table, seed: int | None, n_before: int = 0) -> Result:
    """`decode` for the portion of a table that follows `n_before` rows. With no seed it has no residuals."""
    return model._decode(table, seed, n_before)


def decoded_track(model: Model, table: Table, seed: int = 0, n_before: int = 0) -> tuple[Track, Result]:
    """The result has no residuals. The track works them out if it is to draw them."""
    decoded = model._decode(table, residual_seed=None)
    timed, order = model._reader.timed(table)
    return Track(timed, order, model._document, decoded, lambda: model._decode(table, seed, n_before)), decoded


def _restored(columns: Columns, reading: Reading) -> Columns:
    if reading.arrangement.positions is None:
        return columns
    return {name: reading.arrangement.restore(values) for name, values in columns.items()}
