"""Checks a job against its data and the limits, and queues it."""

import hashlib
import json
from collections.abc import Callable
from typing import Any

import numpy as np
from pydantic import ConfigDict

from asaem import Spec
from asaem.errors import field_error
from asaem.jobs import stored_request
from asaem.spec import Evaluation, Selection, Train
from asaem.tables import Table
from asaem.validation import Name, Strict
from asaem_service.computing.resources import Resources
from asaem_service.context import Context
from asaem_store.errors import NotFoundError
from asaem_store.jobs import Job, NewJob
from asaem_worker.logs import log
from asaem_worker.plans import make_plan
from asaem_worker.settings import Settings

_COST_OF_A_RESULT = 800.0  # of a feature, however few the rows
_NO_WORKER = "No worker is alive, so the job waits. Start one with `asaem worker`."


class JobRequest(Selection):
    """A search. Only `dataset_id` and the spec's response(s) are required; for `methylation` only the first."""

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
    resources: Resources, workspace: str, body: JobRequest | RefitRequest | EvaluationRequest, key: str | None
) -> Job:
    store = resources.store
    kind = "refit" if isinstance(body, RefitRequest) else "evaluation" if isinstance(body, Evaluation) else "search"
    digest = request_hash(kind, body)

    def create() -> str:
        request = body.model_dump(mode="json", exclude={"dataset_id"})
        if isinstance(body, RefitRequest):
            request["refit"] = store.models.resolve(workspace, body.refit)
        spec = resources.model(workspace, request["refit"]).spec if isinstance(body, RefitRequest) else body.spec
        table = checked_table(resources, workspace, body.dataset_id, spec)
        if not isinstance(body, RefitRequest):
            request = stored_request(table, body) if body.recipe else request
            require_within_limits(request, resources.settings)
        plan = make_plan(store, workspace, kind, table, request)
        max_seconds = None if isinstance(body, RefitRequest) else body.search.max_seconds
        new = NewJob(kind, body.dataset_id, request.get("refit"), request, key, digest, max_seconds, plan.notes)
        return store.jobs.create(workspace, new, plan.n_tasks, resources.settings.max_queued_jobs)

    return admitted(resources, workspace, key, digest, create)


def admitted(resources: Resources, workspace: str, key: str | None, digest: str, create: Callable[[], str]) -> Job:
    """The job that has the idempotency key, or else a new one from `create`."""
    if (job_id := resources.store.jobs.admit(workspace, key, resources.settings.max_queued_jobs)) is None:
        job_id = create()
        log("The job was accepted", job_id=job_id)
    return same_request(resources.store.jobs.get(workspace, job_id), digest)


def same_request(found: dict[str, Any], digest: str) -> dict[str, Any]:
    if found["request_hash"] != digest:
        kind = found["id"].partition("_")[0]
        complaint = f"it was used for the {kind} {found['id']!r}, whose body differs. Use a new key."
        raise field_error("Idempotency-Key", complaint)
    return found


def request_hash(kind: str, body: Strict) -> str:
    has_recipe = getattr(body, "recipe", None) is not None  # to which a default that is given differs from one left out
    given = body.model_dump(mode="json", exclude_defaults=not has_recipe, exclude_unset=has_recipe)
    return hashlib.sha256(json.dumps([kind, given], sort_keys=True).encode()).hexdigest()


def checked_table(resources: Resources, workspace: str, dataset_id: str, spec: Spec | None) -> Table:
    """The dataset's table. Checking a job computes its features, so this may restart in a side process."""
    try:
        table = resources.store.datasets.table(workspace, dataset_id)
    except NotFoundError as error:
        error.args = (f"dataset_id: {error}",)
        raise
    features, n_columns = spec.features if spec else [], len(table.names)
    passes = 1 + sum(1 + (feature.window or 0) / 100 for feature in features)
    named = (feature.columns for feature in features)
    n_results = sum(len(one) if isinstance(one, list) else n_columns if one == "all" else 1 for one in named)
    resources.require_light(n_columns * (table.n_rows + 200) * passes + n_results * _COST_OF_A_RESULT)
    return table


def job_replies(context: Context, jobs: list[Job]) -> list[dict[str, Any]]:
    """Jobs as the API shows them: with their requests' fields, and a note if they wait in vain."""
    is_waiting = any(job["finished_at"] is None for job in jobs)
    waiting_notes = [_NO_WORKER] if is_waiting and not context.dispatcher.has_workers() else []
    is_compiling = is_waiting and context.store.workers.are_compiling()

    def reply(job: Job) -> dict[str, Any]:
        is_active = job["finished_at"] is None
        progress = 1.0 if job["status"] == "succeeded" else job["progress"] or 0.0
        notes = job["notes"] + (waiting_notes if is_active else [])
        state = {"progress": progress, "compiling": is_compiling and is_active, "notes": notes}
        return {"train": {}, **job["request"], **job, **state}

    return list(map(reply, jobs))


def require_within_limits(request: dict[str, Any], settings: Settings) -> None:
    asked = (
        ("spec.states", max(np.atleast_1d(request["spec"]["states"])), "max_states"),
        ("search.threads", request["search"]["threads"], "max_threads"),
    )
    for field, amount, name in asked:
        if amount > (limit := getattr(settings, name)):
            raise field_error(field, f"at most {limit}, the limit set by ASAEM_{name.upper()}.")
