"""Many searches or refits from one request."""

import datetime
from typing import Annotated, Any

from anyio.to_thread import run_sync
from fastapi import Body, Path, Request, Response
from pydantic import BaseModel

from asaem_service.batch_submission import BatchRequest, RefitBatchRequest, submit_batch
from asaem_service.context import compute, context_of, store_of, workspace_of
from asaem_service.http.paging import Page, PageSize, PageToken, id_token, paged
from asaem_service.http.polling import Wait, once_ended
from asaem_service.http.problems import documented
from asaem_service.http.routing import api_router
from asaem_service.model_cache import wait_out_name_caches
from asaem_service.routes.jobs import BY_KIND, REFIT, SEARCH, SUBMISSION_ERRORS, IdempotencyKey, Status

router = api_router("/batches", "Batches")

BatchId = Annotated[str, Path(description="A batch's id.")]
AnyBatchRequest = Annotated[Annotated[BatchRequest, SEARCH] | Annotated[RefitBatchRequest, REFIT], BY_KIND]
_EACH = {"dataset_id": "ds_0", "for_each": {"response": "all"}, "alias": "daily-{name}"}
_EXAMPLES: dict[str, Any] = {
    "search": {"value": _EACH | {"recipe": "returns"}},
    "refit": {"value": _EACH | {"refit": "daily-{name}"}},
}
_CANCEL_WAIT_SECONDS, _LEAST_PAUSE = 3.0, 0.1


class BatchItem(BaseModel):
    name: str
    job_id: str
    status: Status
    model_id: str | None
    alias: str | None
    error: str | None


class BatchSummary(BaseModel, use_attribute_docstrings=True):
    id: str
    status: Status
    """Once every item has ended: `cancelled` if any was, else `succeeded` if any did, else `failed`."""
    progress: float
    counts: dict[Status, int]
    """Of the items."""
    dataset_id: str
    created_at: datetime.datetime
    finished_at: datetime.datetime | None


class BatchReply(BatchSummary):
    compiling: bool = False
    """Workers are compiling kernels, as on a first start."""
    items: list[BatchItem]


@router.post("", status_code=202, response_model=BatchReply, responses=SUBMISSION_ERRORS)
async def start_batch(
    request: Request,
    response: Response,
    body: Annotated[AnyBatchRequest, Body(openapi_examples=_EXAMPLES)],
    idempotency_key: IdempotencyKey = None,
) -> Any:
    """A job for each response or group. Each is checked when its turn comes, and its failure leaves the others."""
    batch = await compute(request, submit_batch, body, idempotency_key)
    context_of(request).dispatcher.wake()
    response.headers["Location"] = f"/v1/batches/{batch['id']}"
    return await get_batch(request, batch["id"])


@router.get("", response_model=Page[BatchSummary])
def list_batches(request: Request, page_size: PageSize = 100, page_token: PageToken = None) -> Any:
    """Newest first, without their items."""
    size, before = min(page_size, 100), id_token(page_token, "batch_")
    return paged(store_of(request).batches.page(workspace_of(request), size + 1, before), size)


@router.get("/{batch_id}", response_model=BatchReply)
async def get_batch(request: Request, batch_id: BatchId, wait: Wait = 0) -> Any:
    """Its status and progress, and each item's."""
    batches, workspace = store_of(request).batches, workspace_of(request)
    batch = await once_ended(request, lambda: batches.get(workspace, batch_id), wait, _LEAST_PAUSE)
    items = await run_sync(batches.items, batch_id)
    if any(item["alias"] and item["model_id"] for item in items):
        await wait_out_name_caches()
    is_compiling = batch["finished_at"] is None and await run_sync(store_of(request).workers.are_compiling)
    return batch | {"items": items, "compiling": is_compiling}


@router.post("/{batch_id}/cancel", response_model=BatchReply)
async def cancel_batch(request: Request, batch_id: BatchId) -> Any:
    """Items that have ended keep their models and aliases. No other alias moves."""
    await run_sync(store_of(request).batches.cancel, workspace_of(request), batch_id)
    context_of(request).dispatcher.wake()
    return await get_batch(request, batch_id, _CANCEL_WAIT_SECONDS)


@router.delete("/{batch_id}", status_code=204, responses=documented(409))
def delete_batch(request: Request, batch_id: BatchId) -> None:
    """With its jobs. It must have ended. Its models and aliases stay."""
    store_of(request).batches.delete(workspace_of(request), batch_id)
