"""Upload, list, read and delete datasets."""

import datetime
import shutil
import tempfile
from pathlib import Path as FilePath
from typing import Annotated, Any, Literal

import anyio
import polars as pl
from fastapi import Path, Query, Request, Response
from pydantic import BaseModel, Field
from starlette.datastructures import UploadFile

from asaem import InputError
from asaem.inner import ReadOptions, open_sheet
from asaem_service.context import context_of, workspace_of
from asaem_service.http.paging import Page, PageSize, PageToken, id_token, number_token, paged
from asaem_service.http.problems import documented
from asaem_service.http.routing import api_router
from asaem_service.http.tables import (
    JSON,
    TableReply,
    require_reply_size,
    table_response,
    table_responses,
    wanted_format,
)
from asaem_store.datasets import Description
from asaem_store.errors import NotFoundError

router = api_router("/datasets", "Datasets")

DatasetId = Annotated[str, Path(description="A dataset's id.")]
_INTERVAL_COLUMNS = [("chrom", False), ("first", True), ("last", True), ("kind", False)]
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

    def intervals(dataset_id: str) -> tuple[str, pl.DataFrame]:
        mend = "Upload the BED or GFF file with format=intervals, and give that dataset's id."
        try:
            found = context.store.datasets.get(workspace_of(request), dataset_id)
        except NotFoundError:
            raise InputError(f"there is no dataset {dataset_id[:100]!r}. {mend}") from None
        if [(column["name"], column["type"] == "number") for column in found["columns"]][:4] != _INTERVAL_COLUMNS:
            raise InputError(f"the dataset {dataset_id!r} holds no intervals. {mend}")
        rows = context.store.datasets.rows(found, 0, found["n_rows"])
        return found["name"] or "", rows.drop_nulls(["chrom", "first", "last"])

    def read_and_store() -> Description:
        with open_sheet(path, options, context.limits, intervals, context.scratch) as sheet:
            return context.store.datasets.create(workspace_of(request), (name or sheet.name or "")[:500] or None, sheet)

    with tempfile.TemporaryDirectory(prefix="asaem-", dir=context.scratch) as folder:
        path = FilePath(folder) / "upload"
        with path.open("wb") as file:
            if upload is None:
                async for chunk in request.stream():
                    file.write(chunk)
            else:
                name = name or upload.filename
                await anyio.to_thread.run_sync(shutil.copyfileobj, upload.file, file)
        return await context.compute(read_and_store)


@router.get("", response_model=Page[Dataset])
def list_datasets(request: Request, page_size: PageSize = 100, page_token: PageToken = None) -> Any:
    """Newest first."""
    rows = context_of(request).store.datasets.page(workspace_of(request), page_size + 1, id_token(page_token, "ds_"))
    return paged(rows, page_size, lambda row: row["id"])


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
    context, kind = context_of(request), wanted_format(request)
    start = number_token(page_token, 1)[0] if page_token else 0

    def answer() -> Response:
        dataset = context.store.datasets.get(workspace_of(request), dataset_id)
        n_columns, n_left = len(dataset["columns"]), max(dataset["n_rows"] - start, 0)
        usual = min(_USUAL_ROWS, max(context.settings.max_json_reply_cells // n_columns, 1)) if kind == JSON else n_left
        count = min(page_size or usual, n_left)
        require_reply_size(context.settings, kind, count * n_columns)
        rows = context.store.datasets.rows(dataset, start, count)
        return table_response(
            request, kind, rows.to_dict(), {"next_page_token": str(start + count) if count < n_left else None}
        )

    return await context.compute(answer)


@router.delete("/{dataset_id}", status_code=204, responses=documented(409))
def delete_dataset(request: Request, dataset_id: DatasetId) -> None:
    """Finished jobs and their models stay."""
    context_of(request).store.datasets.delete(workspace_of(request), dataset_id)
