"""Upload, list, read and delete datasets."""

import datetime
import shutil
import tempfile
from functools import lru_cache
from pathlib import Path as FilePath
from typing import Annotated, Any, Literal

import anyio
import polars as pl
from fastapi import Path, Query, Request, Response
from pydantic import BaseModel, Field
from starlette.datastructures import UploadFile

from asaem import InputError
from asaem.inner import JSON, ReadOptions, Reply
from asaem_service.computing.desk import Desk, Output
from asaem_service.context import context_of, workspace_of
from asaem_service.http.paging import Page, PageSize, PageToken, id_token, number_token, paged
from asaem_service.http.problems import documented
from asaem_service.http.routing import api_router
from asaem_service.http.tables import TableReply, table_responses, wanted_format
from asaem_service.uploading import read_and_store
from asaem_store.datasets import Description

router = api_router("/datasets", "Datasets")

DatasetId = Annotated[str, Path(description="A dataset's id.")]
_USUAL_ROWS = 10_000
_FILE = {"type": "string", "format": "binary"}
_UPLOAD_BODY = {
    "required": True,
    "content": {
        JSON: {
            "schema": {"$ref": "#/components/schemas/TableBody"},
            "example": {"columns": {"y": [0.1, None, 2.3], "x": [1, 2, 3]}},
        },
        "application/octet-stream": {"schema": _FILE},
        "multipart/form-data": {"schema": {"type": "object", "properties": {"file": _FILE}, "required": ["file"]}},
    },
}


class UploadOptions(ReadOptions):
    name: Annotated[str, Field(max_length=500)] | None = None
    """A name to show; by default the multipart file's."""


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
    request: Request, response: Response, options: Annotated[UploadOptions, Query()]
) -> Description:
    """Send a file as the raw body or as the multipart field `file`, or a JSON table. The content decides the format."""
    if request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        async with request.form(max_files=1, max_fields=20) as form:
            if stray := set(form) - {"file"}:
                raise InputError(
                    f"{min(stray)[:100]}: the form takes only `file`. Options are query parameters.",
                    field=min(stray)[:100],
                )
            dataset = await store_upload(request, form.get("file") or "", options)
    else:
        dataset = await store_upload(request, None, options)
    response.headers["Location"] = f"/v1/datasets/{dataset['id']}"
    return dataset


async def store_upload(request: Request, upload: UploadFile | str | None, options: UploadOptions) -> Description:
    """Through a file on disk: a form's upload, or with None the request's body."""
    context, name = context_of(request), options.name
    if isinstance(upload, str):
        raise InputError("file: the form needs a file in this field.", field="file")

    with tempfile.TemporaryDirectory(prefix="asaem-", dir=context.scratch) as folder:
        path = FilePath(folder) / "upload"
        with path.open("wb") as file:
            if upload is None:
                async for chunk in request.stream():
                    file.write(chunk)
            else:
                name = name or upload.filename
                await anyio.to_thread.run_sync(shutil.copyfileobj, upload.file, file)
        return await context.computer.run(request, read_and_store, workspace_of(request), path, name, options)


@router.get("", response_model=Page[Dataset])
def list_datasets(request: Request, page_size: PageSize = 100, page_token: PageToken = None) -> Any:
    """Newest first."""
    rows, size = context_of(request).store.datasets.page(workspace_of(request), page_size, id_token(page_token, "ds_"))
    return paged(rows, size, lambda row: row["id"])


@router.get("/{dataset_id}", response_model=Dataset)
def get_dataset(request: Request, dataset_id: DatasetId) -> Description:
    """Its columns, and how its file was read."""
    return context_of(request).store.datasets.get(workspace_of(request), dataset_id)


@router.get("/{dataset_id}/rows", response_model=Rows, responses=table_responses())
async def get_rows(
    request: Request,
    dataset_id: DatasetId,
    page_size: Annotated[
        int | None, Query(ge=1, le=2**31, description="Rows: by default 10,000 in JSON, and all in a file.")
    ] = None,
    page_token: PageToken = None,
) -> Response:
    """The rows as they were stored."""
    start, form = number_token(page_token, 1)[0] if page_token else 0, wanted_format(request)
    computer = context_of(request).computer
    return await computer.respond(request, _rows, workspace_of(request), dataset_id, start, page_size, form)


def _rows(desk: Desk, workspace: str, dataset_id: str, start: int, size: int | None, form: str) -> Output:
    dataset = desk.store.datasets.get(workspace, dataset_id)
    n_columns, n_left = len(dataset["columns"]), max(dataset["n_rows"] - start, 0)
    usual = min(_USUAL_ROWS, max(desk.settings.max_json_reply_cells // n_columns, 1)) if form == JSON else n_left
    count, fields = min(size or usual, n_left), {}
    desk.require_room(form, count * n_columns)
    desk.require_light_rows(dataset, count)
    fields["next_page_token"] = str(start + count) if count < n_left else None
    step = max(count, 1) if form == JSON else dataset["chunk_rows"]

    @lru_cache(maxsize=1)
    def rows_from(offset: int) -> pl.DataFrame:
        return desk.store.datasets.rows(dataset, start + offset, min(step, count - offset))

    return desk.table_output(
        Reply(fields, count * n_columns, lambda: map(rows_from, range(0, max(count, 1), step))), form
    )


@router.delete("/{dataset_id}", status_code=204, responses=documented(409))
def delete_dataset(request: Request, dataset_id: DatasetId) -> None:
    """Finished jobs and their models stay."""
    context_of(request).store.datasets.delete(workspace_of(request), dataset_id)
