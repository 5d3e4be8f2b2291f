"""Submit, follow, cancel and delete jobs."""

import datetime
import time
from collections.abc import AsyncIterator
from typing import Annotated, Any, Literal

import anyio
from fastapi import Body, Header, Path, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, ConfigDict, Discriminator, Tag

from asaem import Search, Spec
from asaem.inner import CriterionName, Focus, RecipeName, Train
from asaem_service.context import context_of, workspace_of
from asaem_service.http.paging import Page, PageSize, PageToken, id_token, paged
from asaem_service.http.problems import UNION_TAGS, documented
from asaem_service.http.routing import api_router
from asaem_service.submission import EvaluationRequest, JobRequest, RefitRequest, presented, submit

router = api_router("/jobs", "Jobs")

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
JobId = Annotated[str, Path(description="The id of a job or an evaluation.")]
Wait = Annotated[
    float, Query(ge=0, le=3600, description="Hold the reply until the job ends, for at most this many seconds.")
]
IdempotencyKey = Annotated[
    str | None,
    Header(
        pattern=r"^[!-~][ -~]{0,254}$",
        description="Sending the same key and body again gives the same job, not a second.",
    ),
]
AnyJobRequest = Annotated[
    Annotated[JobRequest, Tag(UNION_TAGS[0])] | Annotated[RefitRequest, Tag(UNION_TAGS[1])],
    Discriminator(lambda body: UNION_TAGS["refit" in body]),
]
SUBMISSION_ERRORS = documented(413, 429, 507)

_CANCEL_WAIT_SECONDS = 3.0
_EVENT_SECONDS, _KEEP_ALIVE_SECONDS = 0.25, 10.0
_EXAMPLES: dict[str, Any] = {
    "search": {"value": {"dataset_id": "ds_0", "spec": {"response": "y", "candidates": "all"}}},
    "refit": {"value": {"dataset_id": "ds_0", "refit": "production"}},
}


class JobReply(BaseModel):
    """A job's state, and its request with the defaults filled in."""

    model_config = ConfigDict(use_attribute_docstrings=True, protected_namespaces=())

    id: str
    kind: Literal["search", "refit", "evaluation"]
    status: Status
    progress: float
    """From 0 to 1."""
    model_id: str | None
    """Set once the job has ended with a model, as a cancelled one may."""
    cpu_seconds: float
    notes: list[str]
    error: str | None
    created_at: datetime.datetime
    started_at: datetime.datetime | None
    finished_at: datetime.datetime | None
    dataset_id: str
    train: Train
    refit: str | None = None
    spec: Spec | None = None
    recipe: RecipeName | None = None
    """The other fields then show what it filled in, so the job can be repeated as it was."""
    criterion: CriterionName | None = None
    focus: Focus | None = None
    prior_inclusion: float | None = None
    folds: int | None = None
    average: int | None = None
    search: Search | None = None


async def accept(
    request: Request, body: JobRequest | RefitRequest | EvaluationRequest, key: str | None
) -> dict[str, Any]:
    context = context_of(request)
    return await context.compute(lambda: presented(context, [submit(context, workspace_of(request), body, key)])[0])


async def current(request: Request, job_id: str, wait: float = 0.0) -> dict[str, Any]:
    """The job, once it has ended or `wait` seconds have passed."""
    context, workspace, started = context_of(request), workspace_of(request), time.monotonic()
    while True:
        job, waited = (
            await anyio.to_thread.run_sync(context.store.jobs.get, workspace, job_id),
            time.monotonic() - started,
        )
        if job["finished_at"] is not None or waited >= wait or context.is_closing or await request.is_disconnected():
            return (await anyio.to_thread.run_sync(presented, context, [job]))[0]
        # Looking often would take time from the search itself, so it is kept for the start and the end.
        pause = 0.02 + 0.005 * waited if job["progress"] is None or job["progress"] > 0.8 else 0.04 + 0.5 * waited
        await anyio.sleep(min(pause, 0.25, wait - waited))


def job_page(request: Request, size: int, token: str | None, **equal: str | None) -> dict[str, Any]:
    context = context_of(request)
    jobs = context.store.jobs.page(workspace_of(request), size + 1, id_token(token, "job_"), **equal)
    return paged(presented(context, jobs), size, lambda job: job["id"])


@router.post("", status_code=202, response_model=JobReply, responses=SUBMISSION_ERRORS)
async def submit_job(
    request: Request,
    response: Response,
    body: Annotated[AnyJobRequest, Body(openapi_examples=_EXAMPLES)],
    idempotency_key: IdempotencyKey = None,
) -> Any:
    """Start a search or a refit. All that can be checked is checked before it is queued."""
    job = await accept(request, body, idempotency_key)
    response.headers["Location"] = f"/v1/jobs/{job['id']}"
    return job


@router.get("", response_model=Page[JobReply])
def list_jobs(
    request: Request,
    status: Annotated[Status | None, Query(description="Only jobs in this state.")] = None,
    page_size: PageSize = 100,
    page_token: PageToken = None,
) -> Any:
    """Newest first, evaluations included."""
    return job_page(request, page_size, page_token, status=status)


@router.get("/{job_id}", response_model=JobReply)
async def get_job(request: Request, job_id: JobId, wait: Wait = 0) -> Any:
    """Its status and progress and, in the end, its `model_id`."""
    return await current(request, job_id, wait)


@router.get(
    "/{job_id}/events", response_class=StreamingResponse, responses={200: {"content": {"text/event-stream": {}}}}
)
async def follow_job(request: Request, job_id: JobId) -> Response:
    """Server-sent events: `progress` with the job whenever it changes, and last `end`."""
    first = await current(request, job_id)

    async def events() -> AsyncIterator[str]:
        job, sent, sent_at = first, "", 0.0
        while not context_of(request).is_closing:
            data, has_ended = JobReply(**job).model_dump_json(), job["finished_at"] is not None
            if data != sent or time.monotonic() > sent_at + _KEEP_ALIVE_SECONDS:
                yield f"event: {'end' if has_ended else 'progress'}\ndata: {data}\n\n"
                sent, sent_at = data, time.monotonic()
            if has_ended:
                return
            job = await current(request, job_id, _EVENT_SECONDS)

    return StreamingResponse(
        events(), headers={"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}, media_type="text/event-stream"
    )


@router.post("/{job_id}/cancel", response_model=JobReply)
async def cancel_job(request: Request, job_id: JobId) -> Any:
    """Stop it, and keep its best model so far. The reply waits a moment for that; a job that has ended is unchanged."""
    context = context_of(request)
    await anyio.to_thread.run_sync(context.store.jobs.cancel, workspace_of(request), job_id)
    context.dispatcher.wake()
    return await current(request, job_id, _CANCEL_WAIT_SECONDS)


@router.delete("/{job_id}", status_code=204, responses=documented(409))
def delete_job(request: Request, job_id: JobId) -> None:
    """It must have ended. Its model stays."""
    context_of(request).store.jobs.delete(workspace_of(request), job_id)
