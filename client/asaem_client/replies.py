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


Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class Job(TypedDict):
    id: str
    kind: Literal[
        "search", "refit", "evaluation", "decode", "regions", "predict", "forecast", "simulate", "transitions"
    ]
    status: Status
    progress: float
    compiling: NotRequired[bool]
    model_id: str | None
    cpu_seconds: float
    notes: list[str]
    error: str | None
    result: NotRequired[dict[str, Any] | None]  # an evaluation's scores


class BatchItem(TypedDict):
    name: str
    job_id: str
    status: Status
    model_id: str | None
    alias: str | None
    error: str | None


class Batch(TypedDict):
    id: str
    status: Status
    progress: float
    counts: dict[Status, int]
    items: list[BatchItem]


class Answer(TypedDict):
    model_id: str
    columns: dict[str, list[Any]]  # as pandas.DataFrame and polars.DataFrame take it
    log_likelihood: float | None
    cursor: str | None
    notes: list[str]
