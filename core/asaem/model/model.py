"""The public face of a fitted model. Stored pickles name this module, so `Model` stays here."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, NotRequired, Self, TypedDict, cast

import numpy as np

from asaem.answers.question import Question
from asaem.arrays import Floats
from asaem.document.schema import Estimate, ModelDocument
from asaem.document.summary import summarise
from asaem.errors import InputError, field_error
from asaem.genomics.region_calling import RegionKind
from asaem.model.result import Result
from asaem.parts import PARTS
from asaem.prediction.fitted_model import FittedModel, Start, parse_document
from asaem.questions.decode import Decode
from asaem.questions.forecast import Forecast
from asaem.questions.predict import DEFAULT_QUANTILES, Predict
from asaem.questions.regions import Regions
from asaem.questions.simulate import Simulate
from asaem.questions.transitions import Transitions
from asaem.report.plot_kinds import PLOTS_OF_THE_SEARCH, PlotKind
from asaem.search.findings import SearchRecord, fields_in_use
from asaem.spec import PointRule
from asaem.spec.dynamics import Dynamics
from asaem.tables import Table
from asaem.tables.frames import Frame, TableLike, as_table, frame_like
from asaem.validation import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Levels = Sequence[float] | Floats | float | None


class State(TypedDict):
    """One entry of `Model.states`. The fields are those of `states` in the model document."""

    occupancy: float
    mean_duration: float | None
    mean: float
    sd: float
    responses: NotRequired[dict[str, dict[str, float]]]


class Origin(NamedTuple):
    """What a model keeps of `select` or `refit`. It is no part of the document, so it is not saved or pickled."""

    given: TableLike | None = None  # the rows, as the caller has them
    table: Table | None = None
    search: SearchRecord | None = None


class Model:
    """A non-homogeneous hidden Markov model, or a weighted average of several.

    `asaem.select` returns one. Its methods take rows as a frame, a dict of arrays or the response alone, with the raw
    columns that the model uses, and answer them in the order given. Of an average, the attributes are the best model's.

    Args:
        document: A model document, as `to_dict` and the service return it.

    Attributes:
        spec: The response, the family, the features and the constraints.
        n_states: The number of regimes.
        states: Each regime's `occupancy` of the training rows, its `mean_duration` in rows, and the `mean` and `sd` of
            its response. It is empty for a model that was written by hand.
        emission_terms, transition_terms, dispersion_terms, initial_terms: The terms in each part.
        shared_terms: What has one value for all states.
        response_terms: With several responses, each one's own terms.
        n_parameters, n_observations, log_likelihood: The size and the fit, on the training rows.
        criteria: Each criterion's value by name. Lower is better.
        notes: What the caller should know about the data and the search.

    Raises:
        InputError: The document is not a valid model.
    """

    def __init__(self, document: Mapping[str, object] | ModelDocument) -> None:
        self._hold(FittedModel(document), Origin())

    def _hold(self, fitted: FittedModel, origin: Origin) -> None:
        self._fitted, self._origin, document = fitted, origin, fitted.document
        self.spec, self.n_states, self.n_parameters = fitted.spec, fitted.n_states, document.n_parameters or 0
        self.states = [cast(State, state.model_dump()) for state in document.states]
        self.emission_terms, self.transition_terms, self.dispersion_terms, self.initial_terms = map(
            document.terms, PARTS
        )
        self.shared_terms, self.response_terms = document.shared_terms or [], document.response_terms
        self.log_likelihood, self.n_observations = document.log_likelihood, document.n_observations
        self.criteria, self.notes = document.criteria, document.notes

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Load a model that was saved as JSON.

        Args:
            text: What `to_json`, the command or the service wrote: the text itself, and not a file's name.

        Returns:
            The model.

        Raises:
            InputError: The text is not a valid model document.
        """
        if not isinstance(text, str | bytes | bytearray):
            raise InputError("Give the document's text, such as `path.read_text()`.")
        return cls(parse_document(text))

    def to_dict(self) -> dict[str, Any]:
        """Return the model document as plain JSON values. It holds all that prediction needs."""
        return self._fitted.document.to_plain()

    def to_json(self) -> str:
        """Return the model document as JSON text, which `from_json` loads in this and any later release."""
        return json.dumps(self.to_dict(), indent=1)

    def decode(self, data: TableLike, *, seed: int = 0) -> Result:
        """Find each row's state in hindsight, from all the rows of its sequence.

        Args:
            data: The rows, with their responses.
            seed: For the residuals of counts, which are randomised.

        Returns:
            `state` on the most likely path, the probabilities `smoothed_k` and `filtered_k`, `fitted` and `residual`,
            with the `log_likelihood`. Read counts also get `rate`, and `site_rate` with its 95% bounds.

        Raises:
            InputError: A column is missing, or a value or an option is wrong.
        """
        return self._ask(Decode, data, seed=seed)

    def segments(self, data: TableLike) -> Result:
        """Find the runs of one state on the most likely path.

        Args:
            data: The rows, with their responses.

        Returns:
            For each run its `sequence`, `start`, `end`, `n_rows`, `state`, mean `probability` and mean `fitted` value.

        Raises:
            InputError: A column is missing, or a value is wrong.
        """
        return self._ask(Decode, data, segments=True)

    def regions(
        self,
        data: TableLike,
        kind: RegionKind = "low",
        *,
        fdr: float = 0.05,
        threshold: float | None = None,
        max_gap: float | None = None,
        context: str | None = None,
    ) -> Result:
        """Find stretches of low or high methylation.

        Args:
            data: Methylation calls.
            kind: Whether to find "low" rates or "high" ones.
            fdr: The false discovery rate, against sites in random order.
            threshold: The rate between low and high. By default it is midway between the sites' two groups.
            max_gap: No region spans a longer step. By default it is ten median steps, from 1,000 to 10,000.
            context: The one to use where the column `context` has several. By default it is CG.

        Returns:
            `chrom`, `start`, `end`, `n_sites`, `mean_rate`, `score` and `q_value`. Positions are as in BED.

        Raises:
            InputError: The model is not of read counts, a column is missing, or a value or an option is wrong.
        """
        return self._ask(Regions, data, kind=kind, fdr=fdr, threshold=threshold, max_gap=max_gap, context=context)

    def predict(
        self,
        data: TableLike,
        *,
        quantiles: Levels = DEFAULT_QUANTILES,
        expected_shortfall: Levels = (),
        point: PointRule = "mean",
        weights: Mapping[str, float] | None = None,
        cursor: str | None = None,
        start: Start | None = None,
    ) -> Result:
        """Predict each row one step ahead, from earlier responses only.

        Args:
            data: The rows. A response may be missing.
            quantiles: The levels of the columns `q0.05` and so on.
            expected_shortfall: The levels of the columns `es0.05` and so on: the mean of that lowest share of outcomes.
            point: Adds the column `point`, the mean of one state: each row's "most_likely_state", or the
                "modal_state", which was the commonest in training.
            weights: By response. They add the columns of that weighted sum, which end in `_portfolio`.
            cursor: Go on after the rows of an earlier call, whose result has it.
            start: In place of a cursor: "initial", which is the default, or "after_training".

        Returns:
            `mean`, `variance`, the quantiles and `predicted_k`; for a row with a response, also `log_density` and
            `filtered_k`. Several responses also get their covariances. The result's `cursor` goes with the next rows.

        Raises:
            InputError: A column is missing, a value or an option is wrong, or the rows do not follow the cursor's.
        """
        levels = {"quantiles": _levels(quantiles), "expected_shortfall": _levels(expected_shortfall)}
        return self._ask(Predict, data, **levels, point=point, weights=weights, cursor=cursor, start=start)

    def forecast(
        self,
        data: TableLike | None = None,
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
        """Forecast many steps past the training rows, or past a cursor.

        Args:
            data: The future rows. Their responses are ignored.
            horizon: In place of `data`, the number of rows, for a model that needs no future covariates.
            quantiles, expected_shortfall, point, weights: As for `predict`.
            cumulative: Add the running sum of the response and its quantiles, in columns named `cumulative_*`.
            price: For log returns, add the price's path in the columns `price*`. `True` starts it from the last price.
            paths, seed: For the simulation behind sums, prices, and terms that use earlier responses.
            cursor: Go on after the rows of an earlier `predict`.
            start: In place of a cursor: "after_training", which is the default, or "initial".

        Returns:
            A row for each step, with `mean`, `variance`, the quantiles and `predicted_k`.

        Raises:
            InputError: The model needs future values that were not given, or a value or an option is wrong.
        """
        levels = {"quantiles": _levels(quantiles), "expected_shortfall": _levels(expected_shortfall)}
        sums = {"cumulative": cumulative, "price": price, "paths": paths, "seed": seed}
        return self._ask(
            Forecast, data, **levels, **sums, horizon=horizon, point=point, weights=weights, cursor=cursor, start=start
        )

    def simulate(
        self,
        data: TableLike | None = None,
        *,
        horizon: int | None = None,
        paths: int = 1,
        seed: int = 0,
        cursor: str | None = None,
        start: Start | None = None,
    ) -> Result:
        """Draw paths of states and responses.

        Args:
            data: Rows with the covariates. Their responses are ignored.
            horizon: In place of `data`, the number of rows, for a model that needs no covariates.
            paths: How many to draw.
            seed: The same seed draws the same paths.
            cursor: Go on after the rows of an earlier `predict`.
            start: In place of a cursor: "initial", which is the default, or "after_training".

        Returns:
            `path`, `step`, `state` and `response`, one path after another.

        Raises:
            InputError: The model needs values that were not given, or a value or an option is wrong.
        """
        return self._ask(Simulate, data, horizon=horizon, paths=paths, seed=seed, cursor=cursor, start=start)

    def transitions(self, data: TableLike | None = None, *, intervals: bool = False) -> Result:
        """Describe the chain at each row's covariates.

        Args:
            data: The rows. Without them there is one, at the training means.
            intervals: Add each column's 95% `_lower` and `_upper` bound.

        Returns:
            `transition_<from>_<to>`, the long-run shares `stationary_k`, and `duration_k` in rows.

        Raises:
            InputError: A column is missing, or a value or an option is wrong.
        """
        return self._ask(Transitions, data, intervals=intervals)

    def plot(self, data: TableLike | None = None, kind: PlotKind = "states") -> "list[Axes]":
        """Draw one of the report's figures with pyplot.

        Args:
            data: The rows to draw. By default they are those that were searched.
            kind: Which figure. "inclusion", "threads" and "trace" need a model straight from `select`.

        Returns:
            The figure's axes.

        Raises:
            InputError: The model has no such figure, or it was loaded from a document and no rows were given.
        """
        from asaem.report.figures import Figures  # slow to import

        if isinstance(data, str):
            raise InputError(f"The first argument is the rows. Did you mean kind={data!r}?", field="data")
        search = self._search() if kind in PLOTS_OF_THE_SEARCH else None
        if not (plots := Figures(self._fitted.document, self._rows(data), search).of(kind)):
            raise field_error("kind", f"this model has no terms or estimates for a plot of {kind!r}.")
        return [axes for plot in plots for axes in plot.axes()]

    def report(self, path: str | os.PathLike[str] = "report.html", data: TableLike | None = None) -> Path:
        """Write the report: one HTML file, with its figures inside.

        Args:
            path: Where to write it.
            data: The rows to draw. By default they are those that were searched.

        Returns:
            The path.

        Raises:
            OSError: The file cannot be written.
        """
        from asaem.report.page import render_model_report

        table = self._rows(data)
        source = f"{table.n_rows:,} rows" if table else "a stored model"
        Path(path).write_text(render_model_report(self._fitted.document, table, source, self._origin.search), "utf-8")
        return Path(path)

    def estimates(self) -> Frame:
        """Return each parameter with its standard error and 95% interval, which ignore the selection of the model.

        This frame, like those of `ranking` and `trace`, is pandas' if the rows searched were, and otherwise polars'.
        """
        own = (dict(one) | {"to": None if one.to is None else str(one.to)} for one in self._fitted.document.estimates)
        return self._frame(own, Estimate.model_fields)

    def ranking(self) -> Frame:
        """Return the search's best models, with their terms, criteria and weights.

        Raises:
            InputError: The model is not straight from `select`.
        """
        models = self._search().ranking.models
        names = ["rank", "criterion", "weight", "n_states", *type(models[0]).model_fields]
        unused = [] if self.spec.responses else ["covariance", "response_terms"]
        unused += {*Dynamics._fields, "effective_parameters"} - fields_in_use(models)
        rows = (dict(one) | one.model_dump() for one in models)
        return self._frame(rows, [name for name in dict.fromkeys(names) if name not in unused])

    def trace(self) -> Frame:
        """Return the search's criterion over time, thread by thread.

        Raises:
            InputError: The model is not straight from `select`.
        """
        points = self._search().trace
        return self._frame(points, points[0] if points else ())

    def __reduce__(self) -> tuple[type[Self], tuple[dict[str, Any]]]:
        """Pickles and copies go through the document, so they open in any process and any later release."""
        return type(self), (self.to_dict(),)

    def __repr__(self) -> str:
        return summarise(self._fitted.document)

    def _repr_html_(self) -> str:
        from asaem.report.page import render_summary

        return render_summary(self._fitted.document)

    def _ask(self, kind: type[Question[Any]], data: TableLike | None, /, **given: object) -> Result:
        """With the checks of the question's route. An option that is None takes its default."""
        try:
            options = kind.options_type.parse({name: plain(one) for name, one in given.items() if one is not None})
        except InputError as error:
            error.field = error.field and error.field.partition("[")[0]  # the argument, and not its item
            raise
        table = None if data is None and options.without_rows else as_table(data, self.spec.response_names[0])
        piece = (question := kind(self._fitted, table, options)).whole()
        return Result(dict(piece.columns), data, piece.log_likelihood, piece.cursor, piece.notes, question.n_passes)

    def _rows(self, data: TableLike | None) -> Table | None:
        return self._origin.table if data is None else as_table(data, self.spec.response_names[0])

    def _search(self) -> SearchRecord:
        if self._origin.search is None:
            raise InputError("Only a model straight from `select` has its search. On a service, ask the job.")
        return self._origin.search

    def _frame(self, rows: Iterable[dict[str, Any]], names: Iterable[str]) -> Frame:
        return frame_like(self._origin.given, list(rows), list(names))


def public_model(fitted: FittedModel, origin: Origin) -> Model:
    """Without checking its document again."""
    (model := Model.__new__(Model))._hold(fitted, origin)
    return model


def fitted_model(model: Model) -> FittedModel:
    return model._fitted


def _levels(given: Levels) -> object:
    """One level may be given by itself, and None is none."""
    return given if isinstance(given, list | tuple) else [] if given is None else np.ravel(np.array(given, object))
