"""The service's replies. They are plain dicts, and may hold more than is typed here."""

from typing import Any, Literal, NotRequired, TypedDict


class Column(TypedDict):
    name: str
    type: Literal["number", "text", "date"]
    n_missing: int


class Dataset(TypedDict):
    id: str
    name: str | None
    n_rows: int
    columns: list[Column]
    notes: list[str]


class Job(TypedDict):
    id: str
    kind: Literal["search", "refit", "evaluation"]
    status: Literal["queued", "running", "succeeded", "failed", "cancelled"]
    progress: float
    model_id: str | None
    cpu_seconds: float
    notes: list[str]
    error: str | None
    result: NotRequired[dict[str, Any] | None]  # an evaluation's scores


class Answer(TypedDict):
    model_id: str
    columns: dict[str, list[Any]]  # as pandas.DataFrame and polars.DataFrame take it
    log_likelihood: float | None
    cursor: str | None
    notes: list[str]
