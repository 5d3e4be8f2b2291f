"""What stored models say about rows."""

import contextlib
import re
from typing import Annotated, Any

from fastapi import Body, Request, Response
from pydantic import BaseModel

from asaem.answers import Format, Question
from asaem.compilation import NotCompiledError, without_compiling
from asaem.errors import field_error
from asaem.questions import QUESTIONS
from asaem_service.answering import Incoming, PredictionsRequest, answer, answer_later, answer_many, answer_plainly
from asaem_service.context import compute_reply, context_of, workspace_of
from asaem_service.http.problems import Problem, documented
from asaem_service.http.routing import PredictionRoute, api_router, json_body_of
from asaem_service.http.tables import TableReply, table_responses, wanted_format
from asaem_service.routes.jobs import KEY_PATTERN, JobReply, shown
from asaem_service.routes.models import ModelName

router = api_router("", "Prediction", PredictionRoute)

_MANY_EXAMPLE = {"models": ["daily-ACME", "daily-INIT"], "start": "after_training", **Question.example}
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


def _add_route(name: str, kind: type[Question[Any]]) -> None:
    async def endpoint(request: Request, model: ModelName, body: None) -> Response:
        return await _serve(request, model, name)

    endpoint.__annotations__["body"] = Annotated[kind.request_type(), Body(examples=[kind.example])]
    later = {202: {"model": JobReply, "description": "For `Prefer: respond-async`."}, **documented(429, 507)}
    headers = [
        {"name": header, "in": "header", "description": text, "schema": {"type": "string"}}
        for header, text in _HEADERS.items()
    ]
    router.post(
        f"/models/{{model}}/{name}",
        name=name,
        description=kind.__doc__,
        response_model=ModelReply,
        responses=table_responses(kind.formats) | later,
        openapi_extra={"parameters": headers},
    )(endpoint)


for _name, _kind in QUESTIONS.items():
    _add_route(_name, _kind)


@router.post("/predictions", response_model=PredictionsReply, responses=documented(413))
async def predict_many(
    request: Request, body: Annotated[PredictionsRequest, Body(examples=[_MANY_EXAMPLE])]
) -> Response:
    """`predict` for many models at once. Each result is that route's reply or, with a `status`, its problem."""
    return await compute_reply(request, answer_many, json_body_of(request))


async def _serve(request: Request, model_name: str, name: str) -> Response:
    context, workspace = context_of(request), workspace_of(request)
    form = wanted_format(request, QUESTIONS[name].formats)
    model_id = await context.names.resolve(workspace, model_name)
    incoming = Incoming(workspace, model_id, name, form, json_body_of(request))
    if "prefer" in request.headers and _LATER.search(",".join(request.headers.getlist("prefer"))):
        return await _later(request, incoming, model_name)
    is_ready = context.is_compiled.is_set() and context.models.cached(incoming.model_id)
    # A live feed's few rows are answered in the event loop.
    if name == "predict" and form == Format.JSON and incoming.sent.is_short and is_ready:
        body = QUESTIONS[name].request_type().parse(incoming.sent.parsed(context))
        question = incoming.question(context, body) if body.data else None
        if question and not question.options.cursor_column and question.cost() < _MOST_COST_IN_LOOP:
            context.require_room(form, question.n_cells())
            with contextlib.suppress(NotCompiledError), without_compiling():
                return Response(answer_plainly(incoming.model_id, question), media_type=form)
    return await context.executor.respond(request, answer, incoming)


async def _later(request: Request, incoming: Incoming, model_name: str) -> Response:
    if (key := request.headers.get("idempotency-key")) is not None and not re.fullmatch(KEY_PATTERN, key):
        raise field_error("Idempotency-Key", "give from 1 to 255 ASCII characters.")
    job = await shown(request, await context_of(request).executor.run(request, answer_later, incoming, model_name, key))
    headers = {"Location": f"/v1/jobs/{job['id']}", "Preference-Applied": "respond-async"}
    return Response(JobReply(**job).model_dump_json(), 202, headers, Format.JSON)
