"""What a job found: its threads, trace, ranking and report."""

from typing import Annotated, Any

from fastapi import Path, Query, Request, Response
from fastapi.responses import HTMLResponse
from pydantic import BaseModel

from asaem.document.schema import ModelDocument
from asaem.jobs import Ranking, ScoredModel, ranked_model
from asaem_service.computing.resources import ReplyBody, Resources
from asaem_service.context import compute, compute_reply, store_of, workspace_of
from asaem_service.http.paging import Page, PageSize, PageToken, number_token, paged
from asaem_service.http.problems import documented
from asaem_service.http.routing import api_router
from asaem_service.reporting import report_of_job
from asaem_service.routes.jobs import JobId, Status
from asaem_service.routes.models import new_model
from asaem_store.errors import ConflictError, NotFoundError
from asaem_store.jobs import Job
from asaem_store.store import Store
from asaem_worker.plans import job_table

router = api_router("/jobs/{job_id}", "Jobs")

_REPORT_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


class Thread(BaseModel, use_attribute_docstrings=True):
    index: int
    status: Status
    progress: float
    cpu_seconds: float
    error: str | None
    best: ScoredModel | None = None
    n_fits: int = 0
    hyperparameters: dict[str, float | list[float]] = {}
    """As given, drawn or chosen for this thread."""


class TraceEntry(BaseModel, use_attribute_docstrings=True):
    thread: int
    step: int
    """The thread's fits so far."""
    epoch: int
    temperature: float | None
    """Null once the annealing is over."""
    n_states: int | None
    criterion: float | None
    """Of the current model; null while that is degenerate, or fitted to blocks."""
    best_criterion: float | None
    cpu_seconds: float


@router.get("/threads", response_model=Page[Thread])
def list_threads(request: Request, job_id: JobId, page_size: PageSize = 1000, page_token: PageToken = None) -> Any:
    """Each thread's best model so far."""
    after = number_token(page_token, 1)[0] if page_token else -1
    rows = store_of(request).jobs.threads(workspace_of(request), job_id, page_size + 1, after)
    threads = [{"index": row["position"], **row, **(row["summary"] or {})} for row in rows]
    return paged(threads, page_size, lambda thread: str(thread["index"]))


@router.get("/trace", response_model=Page[TraceEntry])
def list_trace(
    request: Request,
    job_id: JobId,
    thread: Annotated[int | None, Query(ge=0, le=4096, description="Only this thread's points.")] = None,
    page_size: PageSize = 2000,
    page_token: PageToken = None,
) -> Any:
    """The criterion over time, thread by thread. A long search is thinned more and more."""
    thread_seen, step_seen = number_token(page_token, 2) if page_token else (-1, 0)
    rows = store_of(request).jobs.trace(workspace_of(request), job_id, page_size + 1, (thread_seen, step_seen), thread)
    return paged(rows, page_size, lambda row: f"{row['thread']}.{row['step']}")


@router.get("/ranking", response_model=Ranking, responses=documented(409))
def get_ranking(request: Request, job_id: JobId) -> Any:
    """The best distinct models of a search that has ended, with their criterion weights."""
    return _ranked_job(store_of(request), workspace_of(request), job_id)[1]


@router.post("/ranking/{rank}/model", status_code=201, response_model=ModelDocument, responses=documented(409, 507))
async def store_ranked_model(
    request: Request, job_id: JobId, rank: Annotated[int, Path(ge=1, description="1 is the best.")]
) -> Response:
    """Store any ranked model as a model of its own. The job's dataset must still exist."""
    return await compute_reply(request, _store_ranked, job_id, rank)


@router.get("/report", response_class=HTMLResponse, responses=documented(409))
async def get_report(request: Request, job_id: JobId) -> Response:
    """One self-contained HTML page, which also opens offline."""
    page = await compute(request, report_of_job, job_id)
    return HTMLResponse(page, headers={"Content-Security-Policy": _REPORT_POLICY})


def _store_ranked(resources: Resources, workspace: str, job_id: str, rank: int) -> ReplyBody:
    store = resources.store
    job, ranking = _ranked_job(store, workspace, job_id)
    if rank > len(ranking["models"]):
        raise NotFoundError("rank", str(rank))
    dataset, n_features = store.datasets.get(workspace, job["dataset_id"]), len(job["request"]["spec"]["features"])
    resources.require_light(dataset["n_rows"] * len(dataset["columns"]) * (10 + n_features / 10))
    table = job_table(store, workspace, job["dataset_id"], job["request"])
    leaders = store.jobs.attachment(workspace, job_id)
    return new_model(resources, workspace, ranked_model(table, job["request"], leaders, rank), job_id)


def _ranked_job(store: Store, workspace: str, job_id: str) -> tuple[Job, dict[str, Any]]:
    job = store.jobs.get(workspace, job_id)
    ranking = store.jobs.result(workspace, job_id) if job["kind"] == "search" else None
    if ranking is None:
        state = f"this {job['kind']} is {job['status']}"
        raise ConflictError(f"Only a search that has ended with a model has a ranking; {state}.")
    return job, ranking
