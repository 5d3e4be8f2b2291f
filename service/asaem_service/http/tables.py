"""Tables in requests, and in replies as JSON, CSV or Parquet."""

import json
import tempfile
from collections.abc import Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import IO, Any, Self

import polars as pl
from fastapi import Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, ConfigDict, model_validator
from starlette.exceptions import HTTPException

from asaem.inner import (
    Limits,
    Strict,
    Table,
    TooLargeError,
    as_table,
    csv_pieces,
    json_columns,
    json_pieces,
    json_table,
    tab_separated_pieces,
    to_frame,
    write_big_wig,
)
from asaem_service.context import context_of
from asaem_service.http.field_headers import field_headers
from asaem_service.http.problems import documented
from asaem_worker.settings import Settings

JSON, CSV, PARQUET = "application/json", "text/csv", "application/vnd.apache.parquet"
BED, BED_GRAPH, BIG_WIG = "text/x-bed", "text/x-bedgraph", "application/x-bigwig"
_ALIASES = {
    "*/*": JSON,
    "application/*": JSON,
    "text/html": JSON,
    "application/x-parquet": PARQUET,
    "application/parquet": PARQUET,
}
_MOST_CELLS_AT_ONCE = 100_000


class TableBody(Strict):
    """Give one of the two. A missing value is null, and dates are ISO text."""

    columns: dict[str, list[Any]] | None = None
    records: list[dict[str, Any]] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.columns is None) == (self.records is None):
            raise ValueError("give either `columns` or `records`.")
        return self

    @property
    def n_rows(self) -> int:
        return len(self.records or []) if self.columns is None else max(map(len, self.columns.values()), default=0)

    def to_table(self, limits: Limits) -> Table:
        return as_table(
            json_columns({"records": self.records} if self.columns is None else {"columns": self.columns}, limits)
        )


class TableReply(BaseModel):
    """In CSV and Parquet the other fields are headers, such as Asaem-Model-Id. Asaem-Omitted names any too long."""

    model_config = ConfigDict(use_attribute_docstrings=True, protected_namespaces=())

    columns: dict[str, list[float | str | None]]


def table_responses(*more_types: str) -> dict[int | str, dict[str, Any]]:
    formats = {kind: {"schema": {"type": "string", "format": "binary"}} for kind in (CSV, PARQUET, *more_types)}
    return {
        200: {"description": "A table, in the format that Accept asks for.", "content": formats},
        **documented(406, 413),
    }


def wanted_format(request: Request, *more_types: str) -> str:
    return _best_format(request.headers.get("accept") or JSON, (JSON, CSV, PARQUET, *more_types))


@lru_cache(maxsize=64)
def _best_format(accept: str, offered: tuple[str, ...]) -> str:
    wishes = []
    for entry in accept.lower().split(","):
        kind, _, parameters = entry.partition(";")
        weight = parameters.partition("q=")[2].split(";")[0].strip()
        if _ALIASES.get(kind.strip(), kind.strip()) in offered:
            wishes.append(
                (float(weight) if weight.replace(".", "", 1).isdecimal() else 1.0, "*" not in kind, kind.strip())
            )
    if not wishes:
        raise HTTPException(406, f"Accept must allow one of {', '.join(offered)}.")
    best = max(wishes, key=lambda wish: wish[:2])[2]
    return _ALIASES.get(best, best)


def require_reply_size(settings: Settings, kind: str, cells: int) -> None:
    name = "max_json_reply_cells" if kind == JSON else "max_reply_cells"
    if cells > (limit := getattr(settings, name)):
        mend = "Ask for CSV or Parquet with Accept, or for fewer rows." if kind == JSON else "Ask for fewer rows."
        raise TooLargeError(
            f"The reply would have more than {limit:,} cells, the limit set by ASAEM_{name.upper()}. {mend}"
        )


def table_response(request: Request, kind: str, columns: Mapping[str, Any], fields: dict[str, Any]) -> Response:
    """`columns` are NumPy arrays or polars Series."""
    context, cells = context_of(request), sum(map(len, columns.values()))
    require_reply_size(context.settings, kind, cells)
    if kind == JSON and cells <= _MOST_CELLS_AT_ONCE:
        return Response(json_table(columns, fields), media_type=JSON)
    if kind == JSON:
        return StreamingResponse(json_pieces(columns, fields), media_type=JSON)
    headers = field_headers(fields, context.settings.max_reply_header_bytes)
    if kind == CSV:
        return StreamingResponse(csv_pieces(to_frame(columns)), headers=headers, media_type=CSV)
    file = tempfile.TemporaryFile(dir=context.scratch)  # noqa: SIM115 (the reply closes it)
    to_frame(columns).write_parquet(file, compression_level=1, metadata={"asaem": json.dumps(fields)})
    return StreamingResponse(_file_pieces(file), headers=headers, media_type=PARQUET)


def track_response(request: Request, kind: str, lines: pl.DataFrame, fields: dict[str, Any]) -> Response:
    context = context_of(request)
    require_reply_size(context.settings, kind, lines.height * lines.width)
    headers = field_headers(fields, context.settings.max_reply_header_bytes)
    if kind != BIG_WIG:
        return StreamingResponse(tab_separated_pieces(lines), headers=headers, media_type=kind)
    with tempfile.TemporaryDirectory(dir=context.scratch) as folder:
        write_big_wig(lines, path := Path(folder) / "track.bw")
        return StreamingResponse(_file_pieces(path.open("rb")), headers=headers, media_type=kind)


def in_last_row(text: str | None, n_rows: int) -> pl.Series:
    return pl.repeat(None, n_rows - 1, dtype=pl.String, eager=True).append(pl.Series([text], dtype=pl.String))


def _file_pieces(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        while piece := file.read(2**20):
            yield piece
