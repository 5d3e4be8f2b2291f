"""Submit, follow, cancel and delete jobs."""

import contextlib
import datetime
import time
from collections.abc import AsyncIterator
from typing import Annotated, Any, Literal

from anyio.to_thread import run_sync
from fastapi import Body, Header, HTTPException, Path, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Discriminator, Field, Tag

from asaem import Search, Spec
from asaem.questions import QUESTIONS
from asaem.spec import CriterionName, Focus, RecipeName, Train
from asaem_service.context import compute, context_of, store_of, workspace_of
from asaem_service.http.paging import Page, PageSize, PageToken, id_token, paged
from asaem_service.http.polling import Wait, once_ended
from asaem_service.http.problems import UNION_TAGS, documented
from asaem_service.http.routing import ONLY_READS, ReaderRoute, api_router
from asaem_service.submission import EvaluationRequest, JobRequest, RefitRequest, job_replies, submit
from asaem_store.errors import NotFoundError
from asaem_store.jobs import Job

router, reader_router = api_router("/jobs", "Jobs"), api_router("/jobs", "Jobs", ReaderRoute)

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
JobId = Annotated[str, Path(description="The id of a job or an evaluation.")]
KEY_PATTERN = r"^[!-~][ -~]{0,254}$"
_KEY_MEANING = "Sending the same key and body again gives the same job, not a second."
IdempotencyKey = Annotated[str | None, Header(pattern=KEY_PATTERN, description=_KEY_MEANING)]
SEARCH, REFIT = map(Tag, UNION_TAGS)
BY_KIND = Discriminator(lambda body: UNION_TAGS["refit" in (body if isinstance(body, dict) else vars(body))])
AnyJobRequest = Annotated[Annotated[JobRequest, SEARCH] | Annotated[RefitRequest, REFIT], BY_KIND]
SUBMISSION_ERRORS = documented(413, 429, 507)

_EVENTS = "text/event-stream"
_CANCEL_WAIT_SECONDS = 3.0
_EVENT_SECONDS, _KEEP_ALIVE_SECONDS = 0.25, 10.0
_EXAMPLES: dict[str, Any] = {
    "search": {"value": {"dataset_id": "ds_0", "spec": {"response": "y", "candidates": "all"}}},
    "refit": {"value": {"dataset_id": "ds_0", "refit": "production"}},
}


class Group(BaseModel):
    column: str
    name: str


class JobReply(BaseModel, use_attribute_docstrings=True):
    """A job's state, and its request with the defaults filled in."""

    id: str
    kind: Annotated[str, Field(json_schema_extra={"enum": ["search", "refit", "evaluation", *QUESTIONS]})]
    """After the first three come the questions to a model that were sent with `Prefer: respond-async`."""
    status: Status
    progress: float
    """From 0 to 1."""
    compiling: bool = False
    """Workers are compiling kernels, as on a first start, so the job may stand still for a minute."""
    model_id: str | None
    """Set once the job has ended with a model, as a cancelled one may."""
    cpu_seconds: float
    notes: list[str]
    error: str | None
    created_at: datetime.datetime
    started_at: datetime.datetime | None
    finished_at: datetime.datetime | None
    dataset_id: str
    """Empty where the request held its rows."""
    batch_id: str | None = None
    group: Group | None = None
    """Of a batch's job: the rows that it is for."""
    model: str | None = None
    """The id of the model that is asked."""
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

    @property
    def subject(self) -> str:
        return ", ".join(self.spec.response_names) if self.spec else self.refit or self.model or "a batch's item"


async def accept(request: Request, body: JobRequest | RefitRequest | EvaluationRequest, key: str | None) -> Job:
    """Check and queue a job, and return it as the API shows it."""
    return await shown(request, await compute(request, submit, body, key))


async def shown(request: Request, job: Job) -> dict[str, Any]:
    """Wake the workers for a job that was just queued, and return it as the API shows it."""
    context = context_of(request)
    context.dispatcher.wake()
    return (await run_sync(job_replies, context, [job]))[0]


async def current(request: Request, job_id: str, wait: float = 0.0) -> dict[str, Any]:
    """The job, once it has ended or `wait` seconds have passed."""
    context, workspace = context_of(request), workspace_of(request)
    if wait:
        await once_ended(request, lambda: context.store.jobs.state(workspace, job_id), wait)
    return await run_sync(lambda: job_replies(context, [context.store.jobs.get(workspace, job_id)])[0])


def job_page(request: Request, size: int, token: str | None, **equal: str | None) -> dict[str, Any]:
    context = context_of(request)
    jobs, size = context.store.jobs.page(workspace_of(request), size, id_token(token, "job_"), **equal)
    return paged(job_replies(context, jobs), size)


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


@router.get("/{job_id}/events", response_class=StreamingResponse, responses={200: {"content": {_EVENTS: {}}}})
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

    unbuffered = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
    return StreamingResponse(events(), headers=unbuffered, media_type=_EVENTS)


@reader_router.post("/{job_id}/cancel", response_model=JobReply)
async def cancel_job(request: Request, job_id: JobId) -> Any:
    """Stop it, and keep its best model so far. The reply waits a moment for that; a job that has ended is unchanged."""
    await run_sync(_require_right_to_end, request, job_id)
    await run_sync(store_of(request).jobs.cancel, workspace_of(request), job_id)
    context_of(request).dispatcher.wake()
    return await current(request, job_id, _CANCEL_WAIT_SECONDS)


@reader_router.delete("/{job_id}", status_code=204, responses=documented(409))
def delete_job(request: Request, job_id: JobId) -> None:
    """It must have ended. Its model stays."""
    _require_right_to_end(request, job_id)
    store_of(request).jobs.delete(workspace_of(request), job_id)


def _require_right_to_end(request: Request, job_id: str) -> None:
    """A `read` key may end the kinds of job that it may start."""
    if request.scope["caller"].role != "full":
        with contextlib.suppress(NotFoundError):
            if store_of(request).jobs.state(workspace_of(request), job_id)["kind"] in QUESTIONS:
                return
        raise HTTPException(403, ONLY_READS)
