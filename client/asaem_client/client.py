"""The client: upload data, start jobs, wait for them, and ask their models."""

import math
import os
import re
import sys
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Self, TypeVar, cast
from urllib.parse import quote

import httpx
from tqdm import tqdm

from asaem_client.errors import ApiError, JobError
from asaem_client.files import files_body, paths_in
from asaem_client.replies import Answer, Batch, Columns, Dataset, Document, Job, Problem
from asaem_client.tables import Table, file_bytes, json_table, shape_of
from asaem_client.transport import Transport

Rows = Table | str  # or a dataset's id
Fields = Mapping[str, object]
FilePath = str | os.PathLike[str]
_Reply = TypeVar("_Reply")

PROGRESS_FORMAT = "{desc} {percentage:3.0f}% |{bar}| {elapsed}"
_JSON = "application/json"
_FORMS = {".json": _JSON, ".csv": "text/csv", ".parquet": "application/vnd.apache.parquet", ".bed": "text/x-bed"}
_FORMS |= {".bedgraph": "text/x-bedgraph", ".bigwig": "application/x-bigwig", ".bw": "application/x-bigwig"}
_MOST_ROWS_AT_ONCE, _MOST_CELLS_IN_JSON = 250_000, 4_000_000


class Client:
    """A connection to an asaem service.

    A table is a pandas, polars or Arrow frame, a dict of columns, a list of records, or one record.
    Every method raises `ApiError` if the service refuses the request or cannot be reached.

    Args:
        url: The service's address, with any path prefix.
        api_key: Needed if the service has keys. It defaults to the variable ASAEM_API_KEY.
        timeout: The most seconds to wait for each reply.
        retries: How often to try again while the service is away or busy.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        api_key: str | None = None,
        *,
        timeout: float = 300.0,
        retries: int = 6,
    ) -> None:
        api_key = api_key or os.environ.get("ASAEM_API_KEY")
        headers = {"Authorization": f"Bearer {api_key}"} if api_key else {}
        http = httpx.Client(base_url=url, headers=headers, timeout=httpx.Timeout(timeout, connect=5.0))
        self._transport = Transport(http, retries)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connections. Leaving a `with` block does so too."""
        self._transport.http.close()

    def upload(self, data: Table | FilePath | Sequence[FilePath], **options: object) -> Dataset:
        """Store a file or a table. A file is streamed, and a table's rows keep their order.

        Args:
            data: A table, a file's path, or a list of paths of methylation calls to join by site.
            **options: How to read it, such as `name` or `decimal`. `annotations` and `within` may name files.

        Returns:
            The new dataset.

        Raises:
            OSError: A file cannot be read.
        """
        if not (paths := paths_in(data)):
            return self._new_dataset({"keep_order": True} | options, body=lambda: iter([file_bytes(data)]))
        body, headers = files_body(paths)
        usual = {"name": paths[0].name} if len(paths) == 1 else {}
        return self._new_dataset(usual | options, body=body, headers=headers)

    def join(self, dataset_ids: Iterable[str], **options: object) -> Dataset:
        """Join stored methylation calls by site.

        Args:
            dataset_ids: One dataset for each sample.
            **options: Those of `upload`, such as `samples`.

        Returns:
            The new dataset.
        """
        return self._new_dataset(options | {"join": list(dataset_ids)})

    def submit(self, dataset_id: str, spec: Fields | None = None, **fields: object) -> Job:
        """Start a search for the best model. A retry never makes a second job.

        Args:
            dataset_id: The stored rows.
            spec: What to model, such as `{"response": "y", "candidates": "all"}`.
            **fields: Such as `recipe`, `criterion`, `train`, `search` and `idempotency_key`.

        Returns:
            The queued job. Pass its id to `wait`.
        """
        return self._start(Job, "/jobs", dataset_id=dataset_id, spec=spec, **fields)

    def refit(self, dataset_id: str, model: str, **fields: object) -> Job:
        """Start fitting a model's structure to newer rows.

        Args:
            dataset_id: The stored rows.
            model: A model's id, or an alias.
            **fields: `train` and `idempotency_key`.

        Returns:
            The queued job. Pass its id to `wait`.
        """
        return self._start(Job, "/jobs", dataset_id=dataset_id, refit=model, **fields)

    def evaluate(self, dataset_id: str, spec: Fields, **fields: object) -> Job:
        """Start a backtest.

        Args:
            dataset_id: The stored rows.
            spec: What to model, such as `{"response": "y", "candidates": "all"}`.
            **fields: Those of `submit`, and others such as `rivals` and `walk_forward`.

        Returns:
            The queued job. Once `wait` returns it, its `result` holds the scores.
        """
        return self._start(Job, "/evaluations", dataset_id=dataset_id, spec=spec, **fields)

    def wait(self, job_id: str, *, progress: bool | None = None, timeout: float | None = None) -> Job:
        """Wait for a job to end.

        Args:
            job_id: The job's id.
            progress: Whether to show a bar. By default it shows on a terminal or in a notebook.
            timeout: The most seconds to wait. By default there is no limit.

        Returns:
            The job, with its `model_id`.

        Raises:
            JobError: The job ended without a model.
            TimeoutError: The time ran out. The job goes on.
        """
        job = self._until_ended(Job, _path("jobs", job_id), "Searching", progress, timeout)
        if job["model_id"] is None and job["status"] != "succeeded":
            raise JobError(job)
        return self._call(Job, "GET", _path("evaluations", job["id"])) if job["kind"] == "evaluation" else job

    def cancel(self, job_id: str) -> Job:
        """Stop a job. A search keeps its best model so far.

        Args:
            job_id: The job's id.

        Returns:
            The job, which may take a moment more to end.
        """
        return self._call(Job, "POST", _path("jobs", job_id, "cancel"))

    def submit_batch(self, dataset_id: str, for_each: Fields, **fields: object) -> Batch:
        """Start a job for each response or group.

        Args:
            dataset_id: The stored rows.
            for_each: `{"response": names or "all"}`, or `{"group": column}`.
            **fields: Those of `submit`, or `refit`; and `alias`. In them `{name}` stands for the item's name.

        Returns:
            The queued batch. Pass its id to `wait_batch`.
        """
        return self._start(Batch, "/batches", dataset_id=dataset_id, for_each=for_each, **fields)

    def batch(self, batch_id: str) -> Batch:
        """Look at a batch without waiting.

        Args:
            batch_id: The batch's id.

        Returns:
            The batch and its items.
        """
        return self._call(Batch, "GET", _path("batches", batch_id))

    def wait_batch(self, batch_id: str, *, progress: bool | None = None, timeout: float | None = None) -> Batch:
        """Wait for every item of a batch to end.

        Args:
            batch_id: The batch's id.
            progress: Whether to show a bar. By default it shows on a terminal or in a notebook.
            timeout: The most seconds to wait. By default there is no limit.

        Returns:
            The batch. An item that failed raises nothing: see its `status` and `error`.

        Raises:
            TimeoutError: The time ran out. The batch goes on.
        """
        return self._until_ended(Batch, _path("batches", batch_id), "Searching", progress, timeout)

    def cancel_batch(self, batch_id: str) -> Batch:
        """Stop a batch. Items that have ended keep their models and aliases.

        Args:
            batch_id: The batch's id.

        Returns:
            The batch, which may take a moment more to end.
        """
        return self._call(Batch, "POST", _path("batches", batch_id, "cancel"))

    def ranking(self, job_id: str) -> Document:
        """Get the best distinct models of a search.

        Args:
            job_id: A search that has ended with a model.

        Returns:
            Its `models`, best first, and each term's `inclusion`.
        """
        return self._call(Document, "GET", _path("jobs", job_id, "ranking"))

    def forecasts(self, job_id: str) -> Columns:
        """Get a backtest's forecasts of each test row.

        Args:
            job_id: A backtest that has succeeded.

        Returns:
            Columns named contender.quantity.
        """
        return self._call(Answer, "GET", _path("evaluations", job_id, "forecasts"))["columns"]

    def report(self, job_id: str) -> str:
        """Get a job's report.

        Args:
            job_id: A job that has ended with a model.

        Returns:
            A self-contained HTML page.
        """
        return self._transport.send("GET", _path("jobs", job_id, "report")).text

    def model(self, model: str) -> Document:
        """Get a stored model.

        Args:
            model: A model's id, or an alias.

        Returns:
            The model document, which `asaem.Model` takes.
        """
        return self._call(Document, "GET", _path("models", model))

    def import_model(self, document: Fields) -> Document:
        """Store a model.

        Args:
            document: A model document, as from `asaem.Model.to_dict`.

        Returns:
            The stored document, with its new `id`.
        """
        return self._call(Document, "POST", "/models", repeatable=False, json=document)

    def set_alias(self, name: str, model: str) -> None:
        """Create or move an alias. It then stands wherever a model's id does.

        Args:
            name: The alias.
            model: A model's id, or an alias.
        """
        self._transport.send("PUT", _path("aliases", name), json={"model_id": model})

    def ask(self, model: str, question: str, data: Rows | None = None, **fields: object) -> Answer:
        """Ask a model any question. Work on more than 250,000 rows goes to the workers, and is waited for.

        Args:
            model: A model's id, or an alias.
            question: The last part of its route, such as "decode".
            data: A table, or a dataset's id, if the question takes rows.
            **fields: The question's options.

        Returns:
            The answer.
        """
        n_paths = fields.get("paths", 1) if question == "simulate" else 1
        if self._n_rows(data, fields) * cast(int, n_paths) <= _MOST_ROWS_AT_ONCE:
            return self._call(Answer, "POST", _path("models", model, question), json=_rows(data) | fields)
        with self._answering(model, question, data, fields, _JSON) as job:
            return self._call(Answer, "GET", _path("jobs", job["id"], "result"))

    def decode(self, model: str, data: Rows, **fields: object) -> Answer:
        """Infer each row's state in hindsight.

        Args:
            model: A model's id, or an alias.
            data: A table, or a dataset's id.
            **fields: Such as `segments` and `keys`.

        Returns:
            The columns `state`, `smoothed_k`, `filtered_k`, `fitted` and `residual`.
        """
        return self.ask(model, "decode", data, **fields)

    def regions(self, model: str, data: Rows, **fields: object) -> Answer:
        """Find the stretches of a genome whose rates are low or high.

        Args:
            model: A model's id, or an alias.
            data: A table, or a dataset's id.
            **fields: Such as `kind`, `threshold` and `fdr`.

        Returns:
            A row for each region, with `chrom`, `start`, `end`, `mean_rate` and `q_value`.
        """
        return self.ask(model, "regions", data, **fields)

    def predict(self, model: str, data: Rows, **fields: object) -> Answer:
        """Predict each row one step ahead, from earlier responses only.

        Args:
            model: A model's id, or an alias.
            data: A table, or a dataset's id.
            **fields: Such as `quantiles`, and `start` or `cursor`.

        Returns:
            Each row's `mean`, quantiles and `log_density`, and the `cursor` after the last row.
        """
        return self.ask(model, "predict", data, **fields)

    def forecast(self, model: str, data: Rows | None = None, **fields: object) -> Answer:
        """Forecast many steps past the training data or a cursor.

        Args:
            model: A model's id, or an alias.
            data: The future rows' covariates, as a table or a dataset's id. Without it, give `horizon`.
            **fields: Such as `horizon`, `quantiles` and `cursor`.

        Returns:
            Each step's `mean` and quantiles.
        """
        return self.ask(model, "forecast", data, **fields)

    def simulate(self, model: str, data: Rows | None = None, **fields: object) -> Answer:
        """Draw paths from a model.

        Args:
            model: A model's id, or an alias.
            data: The future rows' covariates, as a table or a dataset's id. Without it, give `horizon`.
            **fields: Such as `horizon`, `paths` and `seed`.

        Returns:
            The columns `path`, `step`, `state` and `response`.
        """
        return self.ask(model, "simulate", data, **fields)

    def transitions(self, model: str, data: Rows | None = None, **fields: object) -> Answer:
        """Get the probabilities of moving between states.

        Args:
            model: A model's id, or an alias.
            data: The covariates, as a table or a dataset's id. By default they are the training means.
            **fields: Such as `intervals`.

        Returns:
            The columns `transition_<from>_<to>`, `stationary_k` and `duration_k`.
        """
        return self.ask(model, "transitions", data, **fields)

    def predict_many(self, models: Iterable[str], data: Rows, **fields: object) -> dict[str, Answer | Problem]:
        """Predict the same rows with many models, in one request.

        Args:
            models: Ids or aliases.
            data: A table, or a dataset's id.
            **fields: Those of `predict`, but with `cursors`, by the names in `models`, in place of `cursor`.

        Returns:
            By each name, its answer or the problem that it had.
        """
        body = _rows(data) | {"models": list(models)} | fields
        return dict(self._call(Document, "POST", "/predictions", json=body)["results"])

    def download(self, model: str, action: str, data: Rows | None, path: FilePath, **fields: object) -> list[str]:
        """Have the workers answer a question, and stream the answer to a file.

        Args:
            model: A model's id, or an alias.
            action: The question, such as "decode".
            data: A table, or a dataset's id.
            path: The file. Its ending gives the format: .parquet, .csv, .json, .bed, .bedgraph or .bigwig.
            **fields: The question's options.

        Returns:
            The answer's notes.

        Raises:
            ValueError: The path has another ending.
        """
        if (form := _FORMS.get(Path(path).suffix.lower())) is None:
            raise ValueError(f"The path must end in one of {', '.join(_FORMS)}.")
        with self._answering(model, action, data, fields, form) as job:
            self._transport.send("GET", _path("jobs", job["id"], "result"), into=Path(path))
        return job["notes"]

    def feed(self, model: str, *, start: str = "after_training", cursor: str | None = None) -> "Feed":
        """Begin to predict rows as they arrive.

        Args:
            model: A model's id, or an alias.
            start: Where to begin without a cursor: "after_training" or "initial".
            cursor: An earlier feed's, to go on from.

        Returns:
            A feed. It stays with the model that an alias names now, since its cursor fits no other.
        """
        return Feed(self, self.model(model)["id"], start, cursor)

    def _new_dataset(self, options: dict[str, Any], **request: Any) -> Dataset:
        if annotations := options.get("annotations"):
            sources = annotations if isinstance(annotations, list | tuple) else [annotations]
            options["annotations"] = list(map(self._intervals, sources))
        if options.get("within"):
            options["within"] = self._intervals(options["within"])
        return self._call(Dataset, "POST", "/datasets", repeatable=False, params=options, **request)

    def _intervals(self, source: FilePath) -> str:
        """A dataset's id in place of a file's path, after any NAME=."""
        name, path = re.findall(r"^([^=/\\]+=)?(.*)", os.fspath(source))[0]
        return str(name + (path if re.fullmatch(r"ds_\w+", path) else self.upload(path, format="intervals")["id"]))

    def _start(self, reply: type[_Reply], path: str, /, **body: object) -> _Reply:
        key = body.pop("idempotency_key", None) or str(uuid.uuid4())
        return self._call(reply, "POST", path, json=body, headers={"Idempotency-Key": key})

    def _n_rows(self, data: Rows | None, fields: Fields) -> int:
        if isinstance(data, str):
            return self._call(Dataset, "GET", _path("datasets", data))["n_rows"]
        if data is not None:
            return shape_of(data)[0]
        return horizon if isinstance(horizon := fields.get("horizon"), int) else 0

    @contextmanager
    def _answering(self, model: str, question: str, data: Rows | None, fields: Fields, form: str) -> Iterator[Job]:
        """The job once it has ended. Afterwards, or on an interruption, nothing of it is left on the service."""
        with ExitStack() as tidying:
            if data is not None and not isinstance(data, str) and math.prod(shape_of(data)) > _MOST_CELLS_IN_JSON:
                data = self._uploaded_if_allowed(data, tidying)
            headers = {"Prefer": "respond-async", "Accept": form, "Idempotency-Key": str(uuid.uuid4())}
            body = {**_rows(data), **fields}
            job = self._call(Job, "POST", _path("models", model, question), json=body, headers=headers)
            tidying.callback(self._tidy, "DELETE", path := _path("jobs", job["id"]))
            tidying.callback(self._tidy, "POST", f"{path}/cancel")
            yield self._until_ended(Job, path, question.capitalize(), None, None)

    def _uploaded_if_allowed(self, data: Table, tidying: ExitStack) -> Rows:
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

    def _until_ended(
        self, reply: type[_Reply], path: str, doing: str, progress: bool | None, timeout: float | None
    ) -> _Reply:
        started, told, tells = time.monotonic(), set[str](), progress is not False
        progress = (sys.stderr.isatty() or "ipykernel" in sys.modules) if progress is None else progress
        with tqdm(total=1.0, desc=doing, bar_format=PROGRESS_FORMAT, disable=not progress) as bar:
            while True:
                work = self._call(Document, "GET", path, params={"wait": 0.5})
                bar.set_description_str("Compiling kernels, this once" if work.get("compiling") else doing)
                bar.update(work["progress"] - bar.n)
                if work["status"] not in ("queued", "running"):
                    return cast(_Reply, work)
                for note in set(work.get("notes", ())) - told if tells and work["status"] == "queued" else ():
                    bar.write(f"Note: {note}", file=sys.stderr)
                    told.add(note)
                if timeout is not None and time.monotonic() - started > timeout:
                    raise TimeoutError(f"The {work['id'].partition('_')[0]} {work['id']} is still {work['status']}.")

    def _call(self, reply: type[_Reply], method: str, path: str, **arguments: Any) -> _Reply:
        return cast(_Reply, self._transport.send(method, path, **arguments).json())


def _path(*parts: str) -> str:
    return "".join(f"/{quote(part, '')}" for part in parts)


def _rows(data: Rows | None) -> dict[str, object]:
    return {} if data is None else {"dataset_id": data} if isinstance(data, str) else {"data": json_table(data)}


class Feed:
    """Predicts rows as they arrive, and keeps the cursor between them. `Client.feed` makes one.

    Every method raises `ApiError` if the service refuses the request or cannot be reached.

    Attributes:
        model_id: The model's id.
        cursor: The state after the last update. Save both to go on in another process.
    """

    def __init__(self, client: Client, model_id: str, start: str, cursor: str | None) -> None:
        self._client, self._start = client, start
        self.model_id, self.cursor = model_id, cursor

    def update(self, data: Rows, **fields: object) -> Answer:
        """Predict rows that have happened, and move past them.

        Args:
            data: The rows, with their responses.
            **fields: Those of `Client.predict`.

        Returns:
            What was predicted for each row before its response was seen.
        """
        answer = self.predict(data, **fields)
        self.cursor = answer["cursor"] or "none"  # past the cursor's limit, fail rather than start again
        return answer

    def predict(self, data: Rows, **fields: object) -> Answer:
        """Predict rows to come. The feed stays where it is.

        Args:
            data: The rows. They need no responses.
            **fields: Those of `Client.predict`.

        Returns:
            The answer of `Client.predict`.
        """
        return self._client.predict(self.model_id, data, **self._position(), **fields)

    def forecast(self, data: Rows | None = None, **fields: object) -> Answer:
        """Forecast many steps ahead. The feed stays where it is.

        Args:
            data: The future rows' covariates. Without it, give `horizon`.
            **fields: Those of `Client.forecast`.

        Returns:
            The answer of `Client.forecast`.
        """
        return self._client.forecast(self.model_id, data, **self._position(), **fields)

    def _position(self) -> dict[str, str]:
        return {"start": self._start} if self.cursor is None else {"cursor": self.cursor}
