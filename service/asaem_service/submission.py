"""Checks a job against its data and the limits, and queues it."""

import hashlib
import json
from typing import Any

import numpy as np
from pydantic import ConfigDict

from asaem import InputError
from asaem.inner import Evaluation, Name, Selection, Strict, Train, in_full
from asaem_service.context import Context
from asaem_store.errors import NotFoundError
from asaem_store.jobs import Job, NewJob
from asaem_worker.logs import log
from asaem_worker.plans import make_plan
from asaem_worker.settings import Settings

_NO_WORKER = "No worker is alive, so the job waits. Start one with `asaem worker`."


class JobRequest(Selection):
    """A search. Only `dataset_id` and `spec.response` are required, and for the recipe `methylation` only the first."""

    model_config = ConfigDict(json_schema_extra={"required": ["dataset_id"]})

    dataset_id: Name


class RefitRequest(Strict):
    """A stored model's structure on newer data. It starts from the model's parameters, and keeps its state labels."""

    dataset_id: Name
    refit: Name
    """The model's id, or an alias."""
    train: Train = Train()


class EvaluationRequest(Evaluation):
    """A backtest of a search against its rivals."""

    dataset_id: Name


def submit(
    context: Context, workspace: str, body: JobRequest | RefitRequest | EvaluationRequest, key: str | None
) -> Job:
    store, most_jobs = context.store, context.settings.max_queued_jobs
    kind = "refit" if isinstance(body, RefitRequest) else "evaluation" if isinstance(body, Evaluation) else "search"
    request = body.model_dump(mode="json", exclude={"dataset_id"})
    has_recipe = "recipe" in request  # to which a default that is given differs from one left out
    given = json.dumps(
        [kind, body.model_dump(mode="json", exclude_defaults=not has_recipe, exclude_unset=has_recipe)], sort_keys=True
    )
    digest = hashlib.sha256(given.encode()).hexdigest()
    job_id = store.jobs.admit(workspace, key, most_jobs)
    if job_id is None:
        if isinstance(body, RefitRequest):
            request["refit"] = store.models.resolve(workspace, body.refit)
        try:
            if not isinstance(body, RefitRequest):
                request = in_full(store.datasets.table(workspace, body.dataset_id), body) if has_recipe else request
                _require_within_limits(request, context.settings)
            plan = make_plan(store, workspace, kind, body.dataset_id, request)
        except NotFoundError as error:
            error.args = (f"dataset_id: {error}",)
            raise
        max_seconds = None if isinstance(body, RefitRequest) else body.search.max_seconds
        new = NewJob(kind, body.dataset_id, request.get("refit"), request, key, digest, max_seconds, plan.notes)
        job_id = store.jobs.create(workspace, new, plan.n_tasks, most_jobs)
        context.dispatcher.wake()
        log("The job was accepted", job_id=job_id, kind=kind)
    job = store.jobs.get(workspace, job_id)
    if job["request_hash"] != digest:
        message = f"Idempotency-Key: it was used for the job {job_id!r}, whose body differs. Use a new key."
        raise InputError(message, field="Idempotency-Key")
    return job


def presented(context: Context, jobs: list[Job]) -> list[dict[str, Any]]:
    """Jobs as the API shows them: with their requests' fields, and a note if they wait in vain."""
    is_waiting = any(job["finished_at"] is None for job in jobs)
    waiting_notes = [_NO_WORKER] if is_waiting and not context.dispatcher.has_workers() else []
    return [
        job["request"]
        | job
        | {
            "progress": 1.0 if job["status"] == "succeeded" else job["progress"] or 0.0,
            "notes": job["notes"] + (waiting_notes if job["finished_at"] is None else []),
        }
        for job in jobs
    ]


def _require_within_limits(request: dict[str, Any], settings: Settings) -> None:
    asked = (
        ("spec.states", max(np.atleast_1d(request["spec"]["states"])), "max_states"),
        ("search.threads", request["search"]["threads"], "max_threads"),
    )
    for field, amount, name in asked:
        if amount > (limit := getattr(settings, name)):
            raise InputError(f"{field}: at most {limit}, the limit set by ASAEM_{name.upper()}.", field=field)
