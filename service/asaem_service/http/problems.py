"""Every error as an RFC 9457 problem document."""

import json
import logging
from collections.abc import Iterable, Iterator, Mapping
from http import HTTPStatus
from typing import Any

from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.responses import Response

from asaem import InputError, SearchError
from asaem.errors import TooLargeError
from asaem.validation import first_problem
from asaem_store.database import is_disk_full, is_unavailable
from asaem_store.errors import ConflictError, GoneError, LeaseLostError, NotFoundError, QueueFullError
from asaem_worker.logs import log

MEDIA_TYPE = "application/problem+json"
OUT_OF_MEMORY = "The service has too little memory for this request. Send less at once."
UNION_TAGS = ("<search>", "<refit>")
_STATUSES: dict[type[Exception], int] = {
    TooLargeError: 413,
    InputError: 422,
    SearchError: 422,
    NotFoundError: 404,
    LeaseLostError: 404,
    ConflictError: 409,
    GoneError: 410,
    QueueFullError: 429,
    ClientDisconnect: 400,
}
_RETRY_SECONDS = {429: "5", 503: "2"}
_MEANINGS = {
    400: "The request cannot be parsed.",
    401: "The service has keys, and the request has no valid one.",
    403: "The key may only read and predict, or the request comes from a foreign host or origin.",
    404: "There is no such thing in the key's workspace.",
    406: "The reply cannot be had in the format asked for.",
    409: "The state of a job, an alias or a dataset forbids it.",
    410: "The result is older than ASAEM_RESULT_HOURS, and was deleted.",
    413: "The request or its reply is past a limit.",
    422: "The request or its data cannot be used.",
    429: "The queue is full. See Retry-After.",
    503: "The database is unavailable, or the service is busy. See Retry-After.",
    507: "The disk is full. Nothing was stored.",
}


class Problem(BaseModel, use_attribute_docstrings=True):
    type: str = "about:blank"
    title: str
    status: int
    detail: str
    """The cause, and the mend."""
    field: str | None = None
    column: str | None = None
    row: int | None = None
    """From 1, among the rows of data."""


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """Error replies for the OpenAPI schema."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": _MEANINGS[status], "content": content} for status in statuses}


def without_union_tags(errors: Iterable[Mapping[str, Any]]) -> Iterator[dict[str, Any]]:
    return ({**one, "loc": [step for step in one["loc"] if step not in UNION_TAGS]} for one in errors)


def problem_of(error: Exception) -> Problem:
    if isinstance(error, RequestValidationError):
        error = first_problem(without_union_tags({**one, "loc": one["loc"][1:]} for one in error.errors()))
    where = {name: getattr(error, name) for name in ("field", "column", "row")} if isinstance(error, InputError) else {}
    status = next((status for kind, status in _STATUSES.items() if isinstance(error, kind)), None)
    detail = str(error)
    if isinstance(error, HTTPException):
        status, detail = error.status_code, error.detail
    elif is_disk_full(error):
        status, detail = 507, "The disk is full, so nothing was stored. Free some space, and try again."
    elif is_unavailable(error):
        status, detail = 503, "The database is unavailable. Try again shortly."
    elif isinstance(error, MemoryError):
        status, detail = 413, OUT_OF_MEMORY
    elif status is None:
        log("A request crashed", logging.ERROR, exc_info=True)
        status, detail = 500, "The service failed. Its log has the cause, under this reply's X-Request-Id."
    return Problem(title=HTTPStatus(status).phrase, status=status, detail=detail, **where)


def problem_response(error: Exception) -> Response:
    problem = problem_of(error)
    headers = dict(getattr(error, "headers", None) or {})
    if problem.status in _RETRY_SECONDS:
        headers["Retry-After"] = _RETRY_SECONDS[problem.status]
    return Response(json.dumps(problem.model_dump(exclude_none=True)), problem.status, headers, MEDIA_TYPE)
