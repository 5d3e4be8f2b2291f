"""Upload, submit, wait and predict."""

import math
import os
import re
import sys
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Self, cast
from urllib.parse import quote

import httpx
from tqdm import tqdm

from asaem_client.files import files_body, paths_in
from asaem_client.replies import Answer, Batch, Dataset, Job
from asaem_client.tables import file_bytes, json_table, shape_of
from asaem_client.transport import ApiError, JobError, Transport

PROGRESS_FORMAT = "{desc} {percentage:3.0f}% |{bar}| {elapsed}"
_JSON = "application/json"
_FORMS = {".json": _JSON, ".csv": "text/csv", ".parquet": "application/vnd.apache.parquet", ".bed": "text/x-bed"}
_FORMS |= {".bedgraph": "text/x-bedgraph", ".bigwig": "application/x-bigwig", ".bw": "application/x-bigwig"}
_MOST_ROWS_AT_ONCE, _MOST_CELLS_IN_JSON = 250_000, 4_000_000


class Client:
    """Keyword arguments beyond those named are the route's own fields. `model` is an id or an alias.

    `data` is a pandas or polars frame, a dict of columns, a list of records, one record, or a dataset's id.
    A model's work on more than 250,000 rows goes to the workers, and is waited for.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        api_key: str | None = None,
        *,
        timeout: float = 300.0,
        retries: int = 6,
    ) -> None:
        """The key defaults to ASAEM_API_KEY."""
        api_key = api_key or os.environ.get("ASAEM_API_KEY")
        headers = {"Authorization": f"Bearer {api_key}"} if api_key else {}
        self._transport = Transport(
            httpx.Client(base_url=url, headers=headers, timeout=httpx.Timeout(timeout, connect=5.0)), retries
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._transport.http.close()

    def upload(self, data: Any, **options: Any) -> Dataset:
        """`data` is a file's path, which is streamed, or a table. A table's rows keep their order.

        A list of paths of methylation calls is joined by site. The options `annotations` and `within` may name files,
        which are uploaded first.
        """
        if not (paths := paths_in(data)):
            return self._new_dataset({"keep_order": True} | options, body=lambda: iter([file_bytes(data)]))
        body, headers = files_body(paths)
        usual = {"name": paths[0].name} if len(paths) == 1 else {}
        return self._new_dataset(usual | options, body=body, headers=headers)

    def join(self, dataset_ids: Iterable[str], **options: Any) -> Dataset:
        """A new dataset from stored ones of methylation calls, joined by site. The options are those of `upload`."""
        return self._new_dataset(options | {"join": list(dataset_ids)})

    def submit(self, dataset_id: str, spec: Mapping[str, Any] | None = None, **fields: Any) -> Job:
        """Start a search. Retries carry one `idempotency_key`, so they never make a second job."""
        return cast(Job, self._start("/jobs", dataset_id=dataset_id, spec=spec, **fields))

    def refit(self, dataset_id: str, model: str, **fields: Any) -> Job:
        return cast(Job, self._start("/jobs", dataset_id=dataset_id, refit=model, **fields))

    def evaluate(self, dataset_id: str, spec: Mapping[str, Any], **fields: Any) -> Job:
        """Start a backtest. Once `wait` returns it, its `result` holds the scores."""
        return cast(Job, self._start("/evaluations", dataset_id=dataset_id, spec=spec, **fields))

    def wait(self, job_id: str, *, progress: bool | None = None, timeout: float | None = None) -> Job:
        """The job once it has ended with a model. Raises `JobError` if it has none, and `TimeoutError`.

        By default a progress bar shows on a terminal or in a notebook, and not in a log.
        """
        job: Job = self._until_ended(f"/jobs/{quote(job_id, '')}", "Searching", progress, timeout)
        if job["model_id"] is None and job["status"] != "succeeded":
            raise JobError(job)
        return self._json("GET", f"/evaluations/{job['id']}") if job["kind"] == "evaluation" else job

    def cancel(self, job_id: str) -> Job:
        job: Job = self._json("POST", f"/jobs/{quote(job_id, '')}/cancel")
        return job

    def submit_batch(self, dataset_id: str, for_each: Mapping[str, Any], **fields: Any) -> Batch:
        """A job for each `{"response": names or "all"}` or `{"group": column}`. `alias` and `refit` take `{name}`."""
        batch: Batch = self._start("/batches", dataset_id=dataset_id, for_each=for_each, **fields)
        return batch

    def batch(self, batch_id: str) -> Batch:
        batch: Batch = self._json("GET", f"/batches/{quote(batch_id, '')}")
        return batch

    def wait_batch(self, batch_id: str, *, progress: bool | None = None, timeout: float | None = None) -> Batch:
        """The batch once every item has ended. One that failed raises nothing: see its `status` and `error`."""
        batch: Batch = self._until_ended(f"/batches/{quote(batch_id, '')}", "Searching", progress, timeout)
        return batch

    def cancel_batch(self, batch_id: str) -> Batch:
        batch: Batch = self._json("POST", f"/batches/{quote(batch_id, '')}/cancel")
        return batch

    def ranking(self, job_id: str) -> dict[str, Any]:
        return dict(self._json("GET", f"/jobs/{quote(job_id, '')}/ranking"))

    def forecasts(self, job_id: str) -> dict[str, list[Any]]:
        """A backtest's forecasts of each test row, in columns named contender.quantity."""
        return dict(self._json("GET", f"/evaluations/{quote(job_id, '')}/forecasts")["columns"])

    def report(self, job_id: str) -> str:
        """A self-contained HTML page."""
        return self._transport.send("GET", f"/jobs/{quote(job_id, '')}/report").text

    def model(self, model: str) -> dict[str, Any]:
        """The model document."""
        return dict(self._json("GET", f"/models/{quote(model, '')}"))

    def import_model(self, document: Mapping[str, Any]) -> dict[str, Any]:
        return dict(self._json("POST", "/models", repeatable=False, json=document))

    def set_alias(self, name: str, model: str) -> None:
        self._json("PUT", f"/aliases/{quote(name, '')}", json={"model_id": model})

    def decode(self, model: str, data: Any, **fields: Any) -> Answer:
        return self._ask(model, "decode", data, fields)

    def regions(self, model: str, data: Any, **fields: Any) -> Answer:
        return self._ask(model, "regions", data, fields)

    def predict(self, model: str, data: Any, **fields: Any) -> Answer:
        return self._ask(model, "predict", data, fields)

    def forecast(self, model: str, data: Any = None, **fields: Any) -> Answer:
        return self._ask(model, "forecast", data, fields)

    def simulate(self, model: str, data: Any = None, **fields: Any) -> Answer:
        return self._ask(model, "simulate", data, fields)

    def transitions(self, model: str, data: Any = None, **fields: Any) -> Answer:
        return self._ask(model, "transitions", data, fields)

    def predict_many(self, models: Iterable[str], data: Any, **fields: Any) -> dict[str, dict[str, Any]]:
        """By each name, its `Answer` or, with a `status` and a `detail`, its problem. `cursors` go by name too."""
        return dict(self._json("POST", "/predictions", json=_rows(data) | {"models": list(models)} | fields)["results"])

    def download(self, model: str, action: str, data: Any, path: str | os.PathLike[str], **fields: Any) -> list[str]:
        """Have a worker do an action, such as "decode", and write its answer to a file. Returns the notes.

        The file's ending gives the format: .parquet, .csv, .json, .bed, .bedgraph or .bigwig.
        """
        if (form := _FORMS.get(Path(path).suffix.lower())) is None:
            raise ValueError(f"The path must end in one of {', '.join(_FORMS)}.")
        with self._answering(model, action, data, fields, form) as job:
            self._transport.send("GET", f"/jobs/{job['id']}/result", into=Path(path))
        return job["notes"]

    def feed(self, model: str, *, start: str = "after_training", cursor: str | None = None) -> "Feed":
        """A live feed. It stays with the model that an alias names now, since its cursor fits no other."""
        return Feed(self, self.model(model)["id"], start, cursor)

    def _new_dataset(self, options: dict[str, Any], **request: Any) -> Dataset:
        if annotations := options.get("annotations"):
            sources = annotations if isinstance(annotations, list | tuple) else [annotations]
            options["annotations"] = list(map(self._intervals, sources))
        if options.get("within"):
            options["within"] = self._intervals(options["within"])
        dataset: Dataset = self._json("POST", "/datasets", repeatable=False, params=options, **request)
        return dataset

    def _intervals(self, source: str | os.PathLike[str]) -> str:
        """A dataset's id in place of a file's path, after any NAME=."""
        name, path = re.findall(r"^([^=/\\]+=)?(.*)", os.fspath(source))[0]
        return str(name + (path if re.fullmatch(r"ds_\w+", path) else self.upload(path, format="intervals")["id"]))

    def _start(self, path: str, idempotency_key: str | None = None, **body: Any) -> Any:
        return self._json("POST", path, json=body, headers={"Idempotency-Key": idempotency_key or str(uuid.uuid4())})

    def _ask(self, model: str, action: str, data: Any, fields: dict[str, Any]) -> Answer:
        if self._n_rows(data, fields) * (fields.get("paths", 1) if action == "simulate" else 1) <= _MOST_ROWS_AT_ONCE:
            return cast(Answer, self._json("POST", f"/models/{quote(model, '')}/{action}", json=_rows(data) | fields))
        with self._answering(model, action, data, fields, _JSON) as job:
            return cast(Answer, self._json("GET", f"/jobs/{job['id']}/result"))

    def _n_rows(self, data: Any, fields: dict[str, Any]) -> int:
        if isinstance(data, str):
            return int(self._json("GET", f"/datasets/{quote(data, '')}")["n_rows"])
        return (
            shape_of(data)[0]
            if data is not None
            else horizon
            if isinstance(horizon := fields.get("horizon"), int)
            else 0
        )

    @contextmanager
    def _answering(self, model: str, action: str, data: Any, fields: dict[str, Any], form: str) -> Iterator[Job]:
        """The job once it has ended. Afterwards, or on an interruption, nothing of it is left on the service."""
        with ExitStack() as tidying:
            if data is not None and not isinstance(data, str) and math.prod(shape_of(data)) > _MOST_CELLS_IN_JSON:
                data = self._uploaded_if_allowed(data, tidying)
            headers = {"Prefer": "respond-async", "Accept": form, "Idempotency-Key": str(uuid.uuid4())}
            job = self._json("POST", f"/models/{quote(model, '')}/{action}", json=_rows(data) | fields, headers=headers)
            tidying.callback(self._tidy, "DELETE", path := f"/jobs/{job['id']}")
            tidying.callback(self._tidy, "POST", f"{path}/cancel")
            yield self._until_ended(path, action.capitalize(), None, None)

    def _uploaded_if_allowed(self, data: Any, tidying: ExitStack) -> Any:
        try:
            dataset_id = self.upload(data)["id"]
        except ApiError as error:
            if error.status == 403:
                return data
            raise
        tidying.callback(self._tidy, "DELETE", f"/datasets/{dataset_id}")
        return dataset_id

    def _tidy(self, method: str, path: str) -> None:
        with suppress(httpx.HTTPError):
            self._transport.http.request(method, f"/v1{path}")

    def _until_ended(self, path: str, doing: str, progress: bool | None, timeout: float | None) -> Any:
        started, told, tells = time.monotonic(), set[str](), progress is not False
        progress = (sys.stderr.isatty() or "ipykernel" in sys.modules) if progress is None else progress
        with tqdm(total=1.0, desc=doing, bar_format=PROGRESS_FORMAT, disable=not progress) as bar:
            while True:
                work = self._json("GET", path, params={"wait": 0.5})
                bar.set_description_str("Compiling kernels, this once" if work.get("compiling") else doing)
                bar.update(work["progress"] - bar.n)
                if work["status"] not in ("queued", "running"):
                    return work
                for note in set(work.get("notes", ())) - told if tells and work["status"] == "queued" else ():
                    bar.write(f"Note: {note}", file=sys.stderr)
                    told.add(note)
                if timeout is not None and time.monotonic() - started > timeout:
                    raise TimeoutError(f"The {work['id'].partition('_')[0]} {work['id']} is still {work['status']}.")

    def _json(self, method: str, path: str, **arguments: Any) -> Any:
        return self._transport.send(method, path, **arguments).json()


def _rows(data: Any) -> dict[str, Any]:
    return {} if data is None else {"dataset_id": data} if isinstance(data, str) else {"data": json_table(data)}


class Feed:
    """Keeps the cursor between rows. Save `model_id` and `cursor` to go on in another process."""

    def __init__(self, client: Client, model_id: str, start: str, cursor: str | None) -> None:
        self._client, self._start = client, start
        self.model_id, self.cursor = model_id, cursor

    def update(self, data: Any, **fields: Any) -> Answer:
        """Rows that have happened: they are predicted, and the feed moves past them."""
        answer = self.predict(data, **fields)
        self.cursor = answer["cursor"] or "none"  # past the cursor's limit, fail rather than start again
        return answer

    def predict(self, data: Any, **fields: Any) -> Answer:
        """Rows to come, whose responses are not yet known: the feed stays where it is."""
        return self._client.predict(self.model_id, data, **self._position(), **fields)

    def forecast(self, data: Any = None, **fields: Any) -> Answer:
        return self._client.forecast(self.model_id, data, **self._position(), **fields)

    def _position(self) -> dict[str, str]:
        return {"start": self._start} if self.cursor is None else {"cursor": self.cursor}
