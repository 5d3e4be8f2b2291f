"""Health, readiness and metrics, for orchestrators and Prometheus."""

import asyncio
import contextlib
import json
from collections.abc import AsyncIterator
from typing import get_args

from anyio.to_thread import run_sync
from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Gauge, generate_latest
from pydantic import BaseModel, Field
from sqlalchemy.exc import SQLAlchemyError

from asaem_service.context import Context, context_of
from asaem_service.http.problems import MEDIA_TYPE, Problem, documented
from asaem_service.routes.jobs import Status

router = APIRouter(tags=["Operation"], responses=documented(403))

_DATABASE_SECONDS = 5.0  # with the broker's two, within the ten that Prometheus waits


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
async def readyz(request: Request) -> Readiness | Response:
    """Whether a job submitted now would run. It needs no key."""
    context, workers = context_of(request), None
    async with _unless_database_is_down():
        workers = await run_sync(context.store.workers.count_live)
    state = await _readiness(context, workers)
    wants = {"the database is unavailable": not state.database, "the broker is unavailable": state.broker is False}
    wants["no worker is alive"] = state.database and not state.workers
    if not any(wants.values()):
        return state
    detail = f"Not ready: {'; '.join(want for want, holds in wants.items() if holds)}."
    problem = Problem(title="Service Unavailable", status=503, detail=detail).model_dump(exclude_none=True)
    return Response(json.dumps(problem | state.model_dump()), 503, {"Retry-After": "2"}, MEDIA_TYPE)


@router.get(
    "/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}, **documented(401, 503)}
)
async def metrics(request: Request) -> Response:
    """In Prometheus's text format. Where there are keys it needs one, of any role.

    While the database is down a key cannot be checked, and the reply holds only what `/readyz` tells anyone.
    """
    context, guarded, workers = context_of(request), b"", None
    async with _unless_database_is_down():
        await context.access.caller(request)
        guarded = generate_latest(request.app.state.registry)
        guarded += await run_sync(_stored_metrics, context)
        workers = await run_sync(context.store.workers.count_live)
    return Response(guarded + _readiness_metrics(await _readiness(context, workers)), media_type=CONTENT_TYPE_LATEST)


@contextlib.asynccontextmanager
async def _unless_database_is_down() -> AsyncIterator[None]:
    """A silent database is down too: PgBouncer would hold a query for minutes while PostgreSQL is away."""
    with contextlib.suppress(SQLAlchemyError, TimeoutError):
        async with asyncio.timeout(_DATABASE_SECONDS):  # anyio's own timeouts would wait for the thread
            yield


async def _readiness(context: Context, workers: int | None) -> Readiness:
    """`workers` is None if the database did not answer."""
    broker = await run_sync(context.dispatcher.broker_is_up)
    return Readiness(database=workers is not None, broker=broker, workers=workers or 0)


def _stored_metrics(context: Context) -> bytes:
    registry, store = CollectorRegistry(), context.store
    counts, jobs = store.jobs.count_by_status(), Gauge("asaem_jobs", "Stored jobs.", ["status"], registry=registry)
    for status in get_args(Status):
        jobs.labels(status).set(counts.get(status, 0))
    due = Gauge("asaem_tasks_due", "Threads and other tasks that wait for a worker.", registry=registry)
    due.set(store.tasks.count_due(10**6))
    return generate_latest(registry)


def _readiness_metrics(state: Readiness) -> bytes:
    registry = CollectorRegistry()
    Gauge("asaem_database_up", "Whether the database answers.", registry=registry).set(state.database)
    Gauge("asaem_workers", "Live worker processes.", registry=registry).set(state.workers)
    if state.broker is not None:
        Gauge("asaem_broker_up", "Whether Redis answers.", registry=registry).set(state.broker)
    return generate_latest(registry)
