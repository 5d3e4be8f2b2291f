"""The service's replies. They are plain dicts, and may hold more than is typed here."""

from typing import Any, Literal, NotRequired, TypedDict, final

Document = dict[str, Any]  # nested JSON, whose fields the service's /docs page lists
Columns = dict[str, list[float | str | None]]  # as pandas.DataFrame and polars.DataFrame take it
Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class Column(TypedDict):
    """A column of a stored dataset."""

    name: str
    type: Literal["number", "text", "date"]
    n_missing: int


class Dataset(TypedDict):
    """A stored table. Its `notes` tell each guess that was made in reading the file."""

    id: str
    name: str | None
    n_rows: int
    columns: list[Column]
    notes: list[str]


class Job(TypedDict):
    """Work for the service's workers.

    Attributes:
        kind: "search", "refit", "evaluation", or the question that it answers.
        progress: From 0 to 1.
        compiling: Whether the workers are compiling kernels, as on a first start.
        model_id: Set once the job has ended with a model, as a cancelled one may.
        result: An evaluation's scores, once `Client.wait` has returned it.
    """

    id: str
    kind: str
    status: Status
    progress: float
    compiling: NotRequired[bool]
    model_id: str | None
    cpu_seconds: float
    notes: list[str]
    error: str | None
    result: NotRequired[Document | None]


class BatchItem(TypedDict):
    """A batch's job for the response or group `name`."""

    name: str
    job_id: str
    status: Status
    model_id: str | None
    alias: str | None
    error: str | None


class Batch(TypedDict):
    """Many jobs from one request. `counts` tells how many of its items have each status."""

    id: str
    status: Status
    progress: float
    counts: dict[Status, int]
    items: list[BatchItem]


@final
class Answer(TypedDict):
    """A model's answer to a question.

    Attributes:
        model_id: The model that answered, even if an alias named it.
        columns: The answer's table. Its columns depend on the question.
        log_likelihood: That of the rows, from `decode` and `predict`.
        cursor: From `predict`: the state after these rows. Pass it on to continue from there.
    """

    model_id: str
    columns: Columns
    log_likelihood: float | None
    cursor: str | None
    notes: list[str]


@final
class Problem(TypedDict, total=False):
    """Why a request was refused (RFC 9457). `field`, `column` and `row` locate the cause; rows count from 1."""

    title: str
    status: int
    detail: str
    field: str
    column: str
    row: int
