"""Upload, list, read and delete datasets."""

import datetime
import shutil
import tempfile
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path as FilePath
from typing import Annotated, Any, Literal

import polars as pl
from anyio.to_thread import run_sync
from fastapi import Path, Query, Request, Response
from pydantic import BaseModel, Field
from starlette.datastructures import UploadFile

from asaem.answers import Format, Reply
from asaem.datasets import MOST_SAMPLES, ReadOptions
from asaem.errors import field_error
from asaem_service.computing.resources import ReplyBody, Resources
from asaem_service.context import compute, compute_reply, context_of, store_of, workspace_of
from asaem_service.http.paging import Page, PageSize, PageToken, id_token, number_token, paged
from asaem_service.http.problems import documented
from asaem_service.http.routing import api_router
from asaem_service.http.tables import TableReply, table_responses, wanted_format
from asaem_service.uploading import join_and_store, read_and_store
from asaem_store.datasets import Description

router = api_router("/datasets", "Datasets")

DatasetId = Annotated[str, Path(description="A dataset's id.")]
RowCount = Annotated[
    int | None, Query(ge=1, le=2**31, description="Rows: by default 10,000 in JSON, and all in a file.")
]
_USUAL_ROWS = 10_000
_FILE = {"type": "string", "format": "binary"}
_FILES = {"anyOf": [_FILE, {"type": "array", "items": _FILE, "maxItems": MOST_SAMPLES}]}
_UPLOAD_BODY = {
    "required": False,  # with `join`
    "content": {
        Format.JSON: {
            "schema": {"$ref": "#/components/schemas/TableBody"},
            "example": {"columns": {"y": [0.1, None, 2.3], "x": [1, 2, 3]}},
        },
        "application/octet-stream": {"schema": _FILE},
        "multipart/form-data": {"schema": {"type": "object", "properties": {"file": _FILES}, "required": ["file"]}},
    },
}


class UploadOptions(ReadOptions):
    name: Annotated[str, Field(max_length=500)] | None = None
    """A name to show; by default the multipart file's."""


class DatasetOptions(UploadOptions):
    join: Annotated[list[Annotated[str, Field(max_length=100)]], Field(max_length=MOST_SAMPLES)] = []
    """The ids of stored datasets of methylation calls, to join by site. The request then has no body."""


class Column(BaseModel):
    name: str
    type: Literal["number", "text", "date"]
    n_missing: int


class Dataset(BaseModel):
    id: str
    name: str | None
    n_rows: int
    columns: list[Column]
    notes: list[str] = Field(description="Each guess made in reading the file, with the parameter that overrides it.")
    created_at: datetime.datetime


class Rows(TableReply):
    next_page_token: str | None
    """Null on the last page."""


@router.post(
    "",
    status_code=201,
    response_model=Dataset,
    responses=documented(400, 413, 507),
    openapi_extra={"requestBody": _UPLOAD_BODY},
)
async def upload_dataset(
    request: Request, response: Response, options: Annotated[DatasetOptions, Query()]
) -> Description:
    """Send a file as the raw body or as the multipart field `file`, or a JSON table. The content decides the format.

    Several files of methylation calls, each in a field `file`, are joined by site.
    """
    if options.join:
        dataset = await _store_joined(request, options)
    elif request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        async with request.form(max_files=MOST_SAMPLES, max_fields=20) as form:
            if stray := [name[:100] for name in sorted(set(form) - {"file"})]:
                raise field_error(stray[0], "the form takes only `file`. Options are query parameters.")
            dataset = await store_upload(request, form.getlist("file"), options)
    else:
        dataset = await store_upload(request, None, options)
    response.headers["Location"] = f"/v1/datasets/{dataset['id']}"
    return dataset


async def store_upload(
    request: Request, uploads: Sequence[UploadFile | str] | None, options: UploadOptions
) -> Description:
    """Store a form's uploads as a dataset or, with None, the request's body. They are first copied to disk."""
    context, sent = context_of(request), [one for one in uploads or () if isinstance(one, UploadFile)]
    if uploads is not None and len(sent) < max(len(uploads), 1):
        raise field_error("file", "the form needs a file in this field.")

    with tempfile.TemporaryDirectory(prefix="asaem-", dir=context.scratch) as folder:
        files = [(one.filename or "", FilePath(folder) / f"upload-{index}") for index, one in enumerate(sent)]
        for upload, (_, path) in zip(sent, files, strict=True):
            with path.open("wb") as file:
                await run_sync(shutil.copyfileobj, upload.file, file)
            await upload.close()  # or the disk would hold it twice
        if uploads is None:
            files = [("", FilePath(folder) / "upload")]
            with files[0][1].open("wb") as file:
                async for chunk in request.stream():
                    file.write(chunk)
        return await compute(request, read_and_store, files, options.name, options)


async def _store_joined(request: Request, options: DatasetOptions) -> Description:
    async for chunk in request.stream():
        if chunk:
            raise field_error("join", "it joins stored datasets, and takes no body. Upload the file first.")
    if unused := [name for name in ("format", "zero_based", "mod_code", "per_sample") if name in request.query_params]:
        raise field_error(unused[0], "stored datasets are read already. Upload the file again with it.")
    return await compute(request, join_and_store, options.join, options.name, options)


@router.get("", response_model=Page[Dataset])
def list_datasets(request: Request, page_size: PageSize = 100, page_token: PageToken = None) -> Any:
    """Newest first."""
    return paged(*store_of(request).datasets.page(workspace_of(request), page_size, id_token(page_token, "ds_")))


@router.get("/{dataset_id}", response_model=Dataset)
def get_dataset(request: Request, dataset_id: DatasetId) -> Description:
    """Its columns, and how its file was read."""
    return store_of(request).datasets.get(workspace_of(request), dataset_id)


@router.get("/{dataset_id}/rows", response_model=Rows, responses=table_responses())
async def get_rows(
    request: Request, dataset_id: DatasetId, page_size: RowCount = None, page_token: PageToken = None
) -> Response:
    """The rows as they were stored."""
    start, form = number_token(page_token, 1)[0] if page_token else 0, wanted_format(request)
    return await compute_reply(request, _rows, dataset_id, start, page_size, form)


def _rows(
    resources: Resources, workspace: str, dataset_id: str, start: int, size: int | None, form: Format
) -> ReplyBody:
    dataset = resources.store.datasets.get(workspace, dataset_id)
    n_columns, n_left = len(dataset["columns"]), max(dataset["n_rows"] - start, 0)
    most = min(_USUAL_ROWS, max(resources.settings.max_json_reply_cells // n_columns, 1))
    usual = most if form == Format.JSON else n_left
    count, fields = min(size or usual, n_left), {}
    resources.require_room(form, count * n_columns)
    resources.require_light_rows(dataset, count)
    fields["next_page_token"] = str(start + count) if count < n_left else None
    step = max(count, 1) if form == Format.JSON else dataset["chunk_rows"]

    @lru_cache(maxsize=1)
    def rows_from(offset: int) -> pl.DataFrame:
        return resources.store.datasets.rows(dataset, start + offset, min(step, count - offset))

    offsets = range(0, max(count, 1), step)
    return resources.table_output(Reply(fields, count * n_columns, lambda: map(rows_from, offsets)), form)


@router.delete("/{dataset_id}", status_code=204, responses=documented(409))
def delete_dataset(request: Request, dataset_id: DatasetId) -> None:
    """Finished jobs and their models stay."""
    store_of(request).datasets.delete(workspace_of(request), dataset_id)
