"""What a stored model says about rows."""

from collections.abc import Callable
from typing import Annotated, Any, Self

from fastapi import Body, Request, Response
from pydantic import Field, StrictBool, model_validator

from asaem import Model, Result
from asaem.inner import (
    DEFAULT_QUANTILES,
    MOST_HORIZON,
    Name,
    PointRule,
    RegionOptions,
    Start,
    Strict,
    Table,
    decoded_track,
    expecting,
    key_columns,
    regions_bed,
)
from asaem_service.context import context_of, workspace_of
from asaem_service.http import tables
from asaem_service.http.routing import PredictionRoute, api_router
from asaem_service.http.tables import BED, BED_GRAPH, BIG_WIG, TableBody, TableReply, table_responses
from asaem_service.routes.models import ModelName

router = api_router("/models/{model}", "Prediction", PredictionRoute)

Levels = Annotated[list[Annotated[float, Field(gt=0, lt=1)]], Field(max_length=1000)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
_EXAMPLE = {"data": {"columns": {"x": [0.3, -1.2, 0.8], "y": [0.1, 3.9, None]}}}
_FUTURE_EXAMPLE = {"data": {"columns": {"x": [0.3, -1.2, 0.8]}}}
_REGIONS_EXAMPLE = {"dataset_id": "ds_0", "kind": "low"}
# A few rows cost less than the hand-over to a thread.
_MOST_ROWS_IN_LOOP = 8
_TRACKS = BED, BED_GRAPH, BIG_WIG
_NOT_OPTIONS = {"dataset_id", "data", "keys", "cursor_column"}


class RowsRequest(Strict):
    dataset_id: Name | None = None
    data: TableBody | None = None
    """Rows with the raw columns that the model uses, in place of `dataset_id`."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        sources = [name for name in ("dataset_id", "data", "horizon") if name in vars(self)]
        if sum(getattr(self, name) is not None for name in sources) != 1:
            raise ValueError(f"Give exactly one of {', '.join(f'`{name}`' for name in sources)}.")
        return self

    def options(self) -> dict[str, Any]:
        """What was given besides the rows, named as the library's arguments are."""
        return {name: getattr(self, name) for name in self.model_fields_set - _NOT_OPTIONS}


class DecodeRequest(RowsRequest):
    keys: bool = False
    """Begin the table with the rows' sequence and order columns."""
    segments: bool = False
    """Answer with runs of one state, in place of rows."""
    value: Name | None = None
    """For bedGraph and bigWig: the column to draw. The default is `site_rate` for a model with `decay` or `max_gap`,
    and otherwise `rate`, or else `fitted`."""
    seed: Seed = 0
    """For the residuals of counts, which are randomised."""


class RegionsRequest(RowsRequest, RegionOptions):
    pass


class Continuing(RowsRequest):
    cursor: str | None = None
    """Go on after the rows of an earlier `predict`."""
    start: Start | None = None
    """In place of a cursor. The default is `after_training` for a forecast, and otherwise `initial`."""


class Predicting(Continuing):
    keys: bool = False
    """Begin the table with the rows' sequence and order columns."""
    quantiles: Levels = list(DEFAULT_QUANTILES)
    expected_shortfall: Levels = []
    """For each level, the mean of that lowest share of outcomes."""
    point: PointRule = "mean"
    """The other two rules, the paper's, add the column `point`: the mean of that one state."""


class PredictRequest(Predicting):
    cursor_column: bool = False
    """End the table with a column `cursor`, filled in its last row: for CSV, where a header has no room for it."""


class Future(Strict):
    horizon: Annotated[int, Field(ge=1, le=MOST_HORIZON)] | None = None
    """The number of rows, for a model that needs no future covariates."""
    seed: Seed = 0

    def n_steps(self, table: Table | None) -> int:
        return table.n_rows if table else self.horizon or 0


class ForecastRequest(Predicting, Future):
    cumulative: bool = False
    """Add the running sum of the response, with bands."""
    price: Annotated[StrictBool | float, expecting("true, false or a price")] = False
    """Add the path price * exp(running sum), with bands. `true` starts from the last price behind a `log_return`."""
    paths: Annotated[int, Field(ge=1)] = 4000
    """Simulated paths, for the bands."""


class SimulateRequest(Continuing, Future):
    paths: Annotated[int, Field(ge=1)] = 1


class TransitionsRequest(RowsRequest):
    """With no rows, the answer is one row at the covariates' training means."""

    keys: bool = False
    """Begin the table with the rows' sequence and order columns."""
    intervals: bool = False
    """Add each column's 95% `_lower` and `_upper` bound."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.dataset_id is not None and self.data is not None:
            raise ValueError("Give at most one of `dataset_id`, `data`.")
        return self


class ModelReply(TableReply):
    model_id: str
    """The model used, even if an alias named it."""
    notes: list[str]
    log_likelihood: float | None = None
    """From `decode` and `predict`."""
    cursor: str | None = None
    """From `predict`: the state after these rows."""


@router.post("/decode", response_model=ModelReply, responses=table_responses(*_TRACKS))
async def decode(
    request: Request, model: ModelName, body: Annotated[DecodeRequest, Body(examples=[_EXAMPLE])]
) -> Response:
    """In hindsight: `state` (Viterbi), `smoothed_k`, `filtered_k`, `fitted` and `residual`; or segments."""
    kind = tables.wanted_format(request, *_TRACKS)

    def answer(model_id: str, found: Model, table: Table | None) -> Response:
        assert table is not None
        if kind not in _TRACKS:
            if body.segments:
                return _reply(request, kind, model_id, found.segments(table))
            _require_room(request, kind, table.n_rows * (2 * found.n_states + 3))
            return _reply(request, kind, model_id, found.decode(table, seed=body.seed), _keys(body, found, table))
        track, decoded = decoded_track(found, table, body.seed)
        fields = {"model_id": model_id, "log_likelihood": decoded.log_likelihood, "notes": decoded.notes}
        return tables.track_response(request, kind, track.bed() if kind == BED else track.bed_graph(body.value), fields)

    return await _serve(request, model, body, answer)


@router.post("/regions", response_model=ModelReply, responses=table_responses(BED))
async def regions(
    request: Request, model: ModelName, body: Annotated[RegionsRequest, Body(examples=[_REGIONS_EXAMPLE])]
) -> Response:
    """Stretches of low or high rates: `chrom`, `start`, `end`, `n_sites`, `mean_rate`, `score`, `q_value`."""
    kind = tables.wanted_format(request, BED)

    def answer(model_id: str, found: Model, table: Table | None) -> Response:
        result = found.regions(table, **body.options())
        if kind != BED:
            return _reply(request, kind, model_id, result)
        fields = {"model_id": model_id, "notes": result.notes}
        return tables.track_response(request, kind, regions_bed(result, body.kind), fields)

    return await _serve(request, model, body, answer)


@router.post("/predict", response_model=ModelReply, responses=table_responses())
async def predict(
    request: Request, model: ModelName, body: Annotated[PredictRequest, Body(examples=[_EXAMPLE])]
) -> Response:
    """One step ahead for each row, from earlier responses only; where a row has a response, also its `log_density`."""
    kind, width = tables.wanted_format(request), len(body.quantiles) + len(body.expected_shortfall) + 3

    def answer(model_id: str, found: Model, table: Table | None) -> Response:
        assert table is not None
        _require_room(request, kind, table.n_rows * (width + 2 * found.n_states))
        result = found.predict(table, **body.options())
        if body.cursor_column:
            last: dict[str, Any] = {"cursor": tables.in_last_row(result.cursor, table.n_rows)}
            result.columns |= last
        return _reply(request, kind, model_id, result, _keys(body, found, table))

    return await _serve(request, model, body, answer, is_quick=kind == tables.JSON and width < 30)


@router.post("/forecast", response_model=ModelReply, responses=table_responses())
async def forecast(
    request: Request, model: ModelName, body: Annotated[ForecastRequest, Body(examples=[_FUTURE_EXAMPLE])]
) -> Response:
    """Many steps past the training data or a cursor. Responses among the rows are ignored."""
    kind, width = tables.wanted_format(request), len(body.quantiles) + len(body.expected_shortfall) + 2

    def answer(model_id: str, found: Model, table: Table | None) -> Response:
        _require_room(request, kind, body.n_steps(table) * (width + found.n_states))
        return _reply(request, kind, model_id, found.forecast(table, **body.options()), _keys(body, found, table))

    return await _serve(request, model, body, answer)


@router.post("/simulate", response_model=ModelReply, responses=table_responses())
async def simulate(
    request: Request, model: ModelName, body: Annotated[SimulateRequest, Body(examples=[_FUTURE_EXAMPLE])]
) -> Response:
    """Seeded paths, one after another: `path`, `step`, `state` and `response`."""
    kind = tables.wanted_format(request)

    def answer(model_id: str, found: Model, table: Table | None) -> Response:
        _require_room(request, kind, body.n_steps(table) * body.paths * 4)
        return _reply(request, kind, model_id, found.simulate(table, **body.options()))

    return await _serve(request, model, body, answer)


@router.post("/transitions", response_model=ModelReply, responses=table_responses())
async def transitions(
    request: Request, model: ModelName, body: Annotated[TransitionsRequest, Body(examples=[_FUTURE_EXAMPLE])]
) -> Response:
    """At each row's covariates: `transition_<from>_<to>`, long-run shares `stationary_k`, and `duration_k` in rows."""
    kind = tables.wanted_format(request)

    def answer(model_id: str, found: Model, table: Table | None) -> Response:
        width = found.n_states * (found.n_states + 2) * (3 if body.intervals else 1)
        _require_room(request, kind, (table.n_rows if table else 1) * width)
        return _reply(request, kind, model_id, found.transitions(table, **body.options()), _keys(body, found, table))

    return await _serve(request, model, body, answer)


async def _serve(
    request: Request,
    name: str,
    body: RowsRequest,
    answer: Callable[[str, Model, Table | None], Response],
    *,
    is_quick: bool = False,
) -> Response:
    context, workspace = context_of(request), workspace_of(request)
    model_id, model = await context.models.get(workspace, name)

    def work() -> Response:
        if body.dataset_id is not None:
            return answer(model_id, model, context.store.datasets.table(workspace, body.dataset_id))
        return answer(model_id, model, body.data.to_table(context.limits) if body.data else None)

    # Read counts are left to a thread: a beta-binomial's cost grows with its trials.
    if (
        is_quick
        and body.data
        and body.data.n_rows <= _MOST_ROWS_IN_LOOP
        and context.is_compiled.is_set()
        and not model.spec.trials
    ):
        return work()
    return await context.compute(work)


def _require_room(request: Request, kind: str, cells: int) -> None:
    tables.require_reply_size(context_of(request).settings, kind, cells)


def _keys(body: DecodeRequest | Predicting | TransitionsRequest, model: Model, table: Table | None) -> dict[str, Any]:
    return key_columns(table, model.spec) if body.keys and table is not None else {}


def _reply(request: Request, kind: str, model_id: str, result: Result, keys: dict[str, Any] | None = None) -> Response:
    fields = {
        "model_id": model_id,
        "notes": result.notes,
        "log_likelihood": result.log_likelihood,
        "cursor": result.cursor,
    }
    return tables.table_response(request, kind, (keys or {}) | result.columns, fields)
