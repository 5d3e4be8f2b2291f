"""What stored models say about rows."""

import contextlib
import re
from typing import Annotated, Any

from fastapi import Body, Request, Response
from pydantic import BaseModel

from asaem import InputError
from asaem.inner import (
    BED,
    JSON,
    TRACKS,
    DecodeRequest,
    ForecastRequest,
    NotCompiledError,
    PredictRequest,
    RegionsRequest,
    SimulateRequest,
    TransitionsRequest,
    cost_of,
    reply_cells,
    without_compiling,
)
from asaem_service.answering import Ask, PredictionsRequest, answer, answer_later, answer_many, answer_plainly
from asaem_service.context import context_of, workspace_of
from asaem_service.http.problems import Problem, documented
from asaem_service.http.routing import PredictionRoute, api_router, json_body_of
from asaem_service.http.tables import TableReply, table_responses, wanted_format
from asaem_service.routes.jobs import KEY_PATTERN, JobReply, shown
from asaem_service.routes.models import ModelName

router = api_router("", "Prediction", PredictionRoute)

_EXAMPLE = {"data": {"columns": {"x": [0.3, -1.2, 0.8], "y": [0.1, 3.9, None]}}}
_FUTURE_EXAMPLE = {"data": {"columns": {"x": [0.3, -1.2, 0.8]}}}
_REGIONS_EXAMPLE = {"dataset_id": "ds_0", "kind": "low"}
_MANY_EXAMPLE = {"models": ["daily-ACME", "daily-INIT"], "start": "after_training", **_EXAMPLE}
_HEADERS = {
    "Prefer": "With `respond-async`, a worker does it: the reply is a job, and `GET /jobs/{id}/result` the answer.",
    "Idempotency-Key": "With `respond-async`: the same key and request again give the same job.",
}
_LATER = re.compile(r"(?i)(^|,)\s*respond-async\s*($|[,;])")
_MOST_COST_IN_LOOP = 5000.0  # less than the hand-over to a thread is worth


class ModelReply(TableReply):
    model_id: str
    """The model used, even if an alias named it."""
    notes: list[str]
    log_likelihood: float | None = None
    """From `decode` and `predict`."""
    cursor: str | None = None
    """From `predict`: the state after these rows."""


class PredictionsReply(BaseModel):
    results: dict[str, ModelReply | Problem]


def _schema(*more_forms: str) -> dict[str, Any]:
    later = {202: {"model": JobReply, "description": "For `Prefer: respond-async`."}, **documented(429, 507)}
    headers = [
        {"name": name, "in": "header", "description": text, "schema": {"type": "string"}}
        for name, text in _HEADERS.items()
    ]
    responses = table_responses(*more_forms) | later
    return {"response_model": ModelReply, "responses": responses, "openapi_extra": {"parameters": headers}}


@router.post("/models/{model}/decode", **_schema(*TRACKS))
async def decode(
    request: Request, model: ModelName, body: Annotated[DecodeRequest, Body(examples=[_EXAMPLE])]
) -> Response:
    """In hindsight: `state` (Viterbi), `smoothed_k`, `filtered_k`, `fitted` and `residual`; or segments."""
    return await _serve(request, model, "decode", *TRACKS)


@router.post("/models/{model}/regions", **_schema(BED))
async def regions(
    request: Request, model: ModelName, body: Annotated[RegionsRequest, Body(examples=[_REGIONS_EXAMPLE])]
) -> Response:
    """Stretches of low or high rates: `chrom`, `start`, `end`, `n_sites`, `mean_rate`, `score`, `q_value`."""
    return await _serve(request, model, "regions", BED)


@router.post("/models/{model}/predict", **_schema())
async def predict(
    request: Request, model: ModelName, body: Annotated[PredictRequest, Body(examples=[_EXAMPLE])]
) -> Response:
    """One step ahead for each row, from earlier responses only; where a row has a response, also its `log_density`."""
    return await _serve(request, model, "predict")


@router.post("/models/{model}/forecast", **_schema())
async def forecast(
    request: Request, model: ModelName, body: Annotated[ForecastRequest, Body(examples=[_FUTURE_EXAMPLE])]
) -> Response:
    """Many steps past the training data or a cursor. Responses among the rows are ignored."""
    return await _serve(request, model, "forecast")


@router.post("/models/{model}/simulate", **_schema())
async def simulate(
    request: Request, model: ModelName, body: Annotated[SimulateRequest, Body(examples=[_FUTURE_EXAMPLE])]
) -> Response:
    """Seeded paths, one after another: `path`, `step`, `state` and `response`."""
    return await _serve(request, model, "simulate")


@router.post("/models/{model}/transitions", **_schema())
async def transitions(
    request: Request, model: ModelName, body: Annotated[TransitionsRequest, Body(examples=[_FUTURE_EXAMPLE])]
) -> Response:
    """At each row's covariates: `transition_<from>_<to>`, long-run shares `stationary_k`, and `duration_k` in rows."""
    return await _serve(request, model, "transitions")


@router.post("/predictions", response_model=PredictionsReply, responses=documented(413))
async def predict_many(
    request: Request, body: Annotated[PredictionsRequest, Body(examples=[_MANY_EXAMPLE])]
) -> Response:
    """`predict` for many models at once. Each result is that route's reply or, with a `status`, its problem."""
    return await context_of(request).executor.respond(
        request, answer_many, workspace_of(request), json_body_of(request)
    )


async def _serve(request: Request, name: str, action: str, *more_forms: str) -> Response:
    context, workspace, form = context_of(request), workspace_of(request), wanted_format(request, *more_forms)
    ask = Ask(workspace, await context.names.resolve(workspace, name), action, form, json_body_of(request))
    if "prefer" in request.headers and _LATER.search(",".join(request.headers.getlist("prefer"))):
        return await _later(request, ask, name)
    is_at_hand = context.is_compiled.is_set() and context.models.cached(ask.model_id)
    if action == "predict" and form == JSON and ask.sent.is_short and is_at_hand:
        body = PredictRequest.parse(ask.sent.parsed(context))
        if (
            body.data
            and not body.cursor_column
            and cost_of(question := ask.question(context, body)) < _MOST_COST_IN_LOOP
        ):
            context.require_room(form, reply_cells(question))
            with contextlib.suppress(NotCompiledError), without_compiling():
                return Response(answer_plainly(ask.model_id, question), media_type=JSON)
    return await context.executor.respond(request, answer, ask)


async def _later(request: Request, ask: Ask, name: str) -> Response:
    if (key := request.headers.get("idempotency-key")) is not None and not re.fullmatch(KEY_PATTERN, key):
        raise InputError("Idempotency-Key: give from 1 to 255 ASCII characters.", field="Idempotency-Key")
    job = await shown(request, await context_of(request).executor.run(request, answer_later, ask, name, key))
    headers = {"Location": f"/v1/jobs/{job['id']}", "Preference-Applied": "respond-async"}
    return Response(JobReply(**job).model_dump_json(), 202, headers, JSON)
