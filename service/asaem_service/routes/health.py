"""For orchestrators and Prometheus."""

import contextlib
import json

import anyio
from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Gauge, generate_latest
from pydantic import BaseModel, Field
from sqlalchemy.exc import SQLAlchemyError

from asaem_service.context import Context, context_of
from asaem_service.http.problems import MEDIA_TYPE, documented

router = APIRouter(tags=["Operation"], responses=documented(403))

_STATUSES = ("queued", "running", "succeeded", "failed", "cancelled")


class Health(BaseModel):
    status: str


class Readiness(BaseModel):
    database: bool
    broker: bool | None = Field(description="Null in embedded mode, which has none.")
    workers: int = Field(description="Worker processes that were recently seen.")


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def healthz() -> Health:
    """The process answers. It needs no key, and touches nothing else."""
    return Health(status="ok")


@router.get("/readyz", response_model=Readiness, responses=documented(503))
def readyz(request: Request) -> Readiness | Response:
    """Whether a job submitted now would run. It needs no key."""
    state = _readiness(context_of(request))
    wants = {"the database is unavailable": not state.database, "the broker is unavailable": state.broker is False}
    wants["no worker is alive"] = state.database and not state.workers
    if not any(wants.values()):
        return state
    detail = f"Not ready: {'; '.join(want for want, holds in wants.items() if holds)}."
    problem = {
        "type": "about:blank",
        "title": "Service Unavailable",
        "status": 503,
        "detail": detail,
        **state.model_dump(),
    }
    return Response(json.dumps(problem), 503, {"Retry-After": "2"}, MEDIA_TYPE)


@router.get(
    "/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}, **documented(401, 503)}
)
async def metrics(request: Request) -> Response:
    """In Prometheus's text format. Where there are keys it needs one, of any role."""
    context = context_of(request)
    await context.access.caller(request)
    stored = await anyio.to_thread.run_sync(_stored_metrics, context)
    return Response(generate_latest(request.app.state.registry) + stored, media_type=CONTENT_TYPE_LATEST)


def _readiness(context: Context) -> Readiness:
    try:
        return Readiness(
            workers=context.store.workers.count_live(), database=True, broker=context.dispatcher.broker_is_up()
        )
    except SQLAlchemyError:
        return Readiness(workers=0, database=False, broker=context.dispatcher.broker_is_up())


def _stored_metrics(context: Context) -> bytes:
    registry, state = CollectorRegistry(), _readiness(context)
    Gauge("asaem_database_up", "Whether the database answers.", registry=registry).set(state.database)
    Gauge("asaem_workers", "Live worker processes.", registry=registry).set(state.workers)
    if state.broker is not None:
        Gauge("asaem_broker_up", "Whether Redis answers.", registry=registry).set(state.broker)
    with contextlib.suppress(SQLAlchemyError):
        counts, n_due = context.store.jobs.count_by_status(), context.store.tasks.count_due(10**6)
        jobs = Gauge("asaem_jobs", "Stored jobs.", ["status"], registry=registry)
        for status in _STATUSES:
            jobs.labels(status).set(counts.get(status, 0))
        Gauge("asaem_tasks_due", "Threads and other tasks that wait for a worker.", registry=registry).set(n_due)
    return generate_latest(registry)
