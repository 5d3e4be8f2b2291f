"""Backtests. Each is a job, so the routes of jobs follow, cancel and delete it too."""

import io
from typing import Annotated, Any

import polars as pl
from anyio.to_thread import run_sync
from fastapi import Body, Request, Response

from asaem.answers import Format, Reply
from asaem.jobs import Backtest
from asaem.spec import PointRule, RivalName, Trading, WalkForward
from asaem_service.computing.resources import ReplyBody, Resources
from asaem_service.context import compute_reply, store_of, workspace_of
from asaem_service.http.paging import Page, PageSize, PageToken
from asaem_service.http.polling import Wait
from asaem_service.http.problems import documented
from asaem_service.http.routing import api_router
from asaem_service.http.tables import TableReply, table_responses, wanted_format
from asaem_service.routes.jobs import SUBMISSION_ERRORS, IdempotencyKey, JobId, JobReply, accept, current, job_page
from asaem_service.submission import EvaluationRequest
from asaem_store.errors import ConflictError, NotFoundError

router = api_router("/evaluations", "Evaluations")

_SEARCH = {"dataset_id": "ds_0", "train": {"rows": 750}, "spec": {"response": "y", "candidates": "all"}}
_EXAMPLE = _SEARCH | {"rivals": ["lasso"]}


class EvaluationReply(JobReply):
    """Its `model_id` is the last window's model."""

    test_rows: int | None
    walk_forward: WalkForward | None
    rivals: list[RivalName] | None
    price: str | None
    trading: Trading | None
    point: PointRule
    intervals: list[float]
    risk_levels: list[float] = []
    regressors: list[str] | None = None
    result: Backtest | None = None
    """Set once it has succeeded; lists leave it out."""


@router.post("", status_code=202, response_model=EvaluationReply, responses=SUBMISSION_ERRORS)
async def submit_evaluation(
    request: Request,
    response: Response,
    body: Annotated[EvaluationRequest, Body(examples=[_EXAMPLE])],
    idempotency_key: IdempotencyKey = None,
) -> Any:
    """Search on the training rows, forecast the later ones one step ahead, and score that against rivals."""
    job = await accept(request, body, idempotency_key)
    response.headers["Location"] = f"/v1/evaluations/{job['id']}"
    return job


@router.get("", response_model=Page[EvaluationReply])
def list_evaluations(request: Request, page_size: PageSize = 100, page_token: PageToken = None) -> Any:
    """Newest first."""
    return job_page(request, page_size, page_token, kind="evaluation")


@router.get("/{job_id}", response_model=EvaluationReply)
async def get_evaluation(request: Request, job_id: JobId, wait: Wait = 0) -> Any:
    """Its status and, in the end, its scores."""
    job = await _evaluation(request, job_id, wait)
    return job | {"result": await run_sync(store_of(request).jobs.result, workspace_of(request), job_id)}


@router.get("/{job_id}/forecasts", response_model=TableReply, responses=table_responses() | documented(409))
async def get_forecasts(request: Request, job_id: JobId) -> Response:
    """Every contender's forecast of each test row, in columns named contender.quantity."""
    form, job = wanted_format(request), await _evaluation(request, job_id)
    if job["model_id"] is None:
        raise ConflictError("The evaluation has no forecasts until it has ended with a result.")
    return await compute_reply(request, _forecasts, job_id, form)


async def _evaluation(request: Request, job_id: str, wait: float = 0.0) -> dict[str, Any]:
    if (job := await current(request, job_id, wait))["kind"] != "evaluation":
        raise NotFoundError("evaluation", job_id)
    return job


def _forecasts(resources: Resources, workspace: str, job_id: str, form: Format) -> ReplyBody:
    resources.require_light(len(stored := resources.store.jobs.attachment(workspace, job_id)) / 4)
    return resources.table_output(Reply.of(pl.read_parquet(io.BytesIO(stored)), {}), form)
