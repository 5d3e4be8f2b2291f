"""Upload, submit, wait and predict."""

import os
import re
import sys
import time
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

import httpx
from tqdm import tqdm

from asaem_client.replies import Answer, Dataset, Job
from asaem_client.tables import file_bytes, json_table
from asaem_client.transport import JobError, Transport

PROGRESS_FORMAT = "{desc} {percentage:3.0f}% |{bar}| {elapsed}"


class Client:
    """Keyword arguments beyond those named are the route's own fields. `model` is an id or an alias.

    `data` is a pandas or polars frame, a dict of columns, a list of records, one record, or a dataset's id.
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

        The options `annotations` and `within` may name files, which are uploaded first.
        """
        if annotations := options.get("annotations"):
            sources = annotations if isinstance(annotations, list | tuple) else [annotations]
            options["annotations"] = list(map(self._intervals, sources))
        if options.get("within"):
            options["within"] = self._intervals(options["within"])
        is_path = isinstance(data, str | os.PathLike)
        usual = {"name": Path(data).name} if is_path else {"keep_order": True}
        headers = {"Content-Length": str(Path(data).stat().st_size)} if is_path else {}

        def pieces() -> Iterator[bytes]:
            if not is_path:
                yield file_bytes(data)
                return
            with Path(data).open("rb") as file:
                yield from iter(lambda: file.read(2**20), b"")

        dataset: Dataset = self._json(
            "POST", "/datasets", repeatable=False, body=pieces, params=usual | options, headers=headers
        )
        return dataset

    def submit(self, dataset_id: str, spec: Mapping[str, Any] | None = None, **fields: Any) -> Job:
        """Start a search. Retries carry one `idempotency_key`, so they never make a second job."""
        return self._start("/jobs", dataset_id=dataset_id, spec=spec, **fields)

    def refit(self, dataset_id: str, model: str, **fields: Any) -> Job:
        return self._start("/jobs", dataset_id=dataset_id, refit=model, **fields)

    def evaluate(self, dataset_id: str, spec: Mapping[str, Any], **fields: Any) -> Job:
        """Start a backtest. Once `wait` returns it, its `result` holds the scores."""
        return self._start("/evaluations", dataset_id=dataset_id, spec=spec, **fields)

    def wait(self, job_id: str, *, progress: bool | None = None, timeout: float | None = None) -> Job:
        """The job once it has ended with a model. Raises `JobError` if it has none, and `TimeoutError`.

        By default a progress bar shows on a terminal or in a notebook, and not in a log.
        """
        started, told, tells = time.monotonic(), set[str](), progress is not False
        progress = (sys.stderr.isatty() or "ipykernel" in sys.modules) if progress is None else progress
        with tqdm(total=1.0, desc="Searching", bar_format=PROGRESS_FORMAT, disable=not progress) as bar:
            while True:
                job: Job = self._json("GET", f"/jobs/{quote(job_id, '')}", params={"wait": 0.5})
                bar.update(job["progress"] - bar.n)
                if job["status"] not in ("queued", "running"):
                    break
                for note in set(job["notes"]) - told if tells and job["status"] == "queued" else ():
                    bar.write(f"Note: {note}", file=sys.stderr)
                    told.add(note)
                if timeout is not None and time.monotonic() - started > timeout:
                    raise TimeoutError(f"The job {job_id} is still {job['status']}.")
        if job["model_id"] is None:
            raise JobError(job)
        return self._json("GET", f"/evaluations/{job['id']}") if job["kind"] == "evaluation" else job

    def cancel(self, job_id: str) -> Job:
        job: Job = self._json("POST", f"/jobs/{quote(job_id, '')}/cancel")
        return job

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

    def feed(self, model: str, *, start: str = "after_training", cursor: str | None = None) -> "Feed":
        """A live feed. It stays with the model that an alias names now, since its cursor fits no other."""
        return Feed(self, self.model(model)["id"], start, cursor)

    def _intervals(self, source: str | os.PathLike[str]) -> str:
        """A dataset's id in place of a file's path, after any NAME=."""
        name, path = re.findall(r"^([^=/\\]+=)?(.*)", os.fspath(source))[0]
        return str(name + (path if re.fullmatch(r"ds_\w+", path) else self.upload(path, format="intervals")["id"]))

    def _start(self, path: str, idempotency_key: str | None = None, **body: Any) -> Job:
        job: Job = self._json(
            "POST", path, json=body, headers={"Idempotency-Key": idempotency_key or str(uuid.uuid4())}
        )
        return job

    def _ask(self, model: str, action: str, data: Any, fields: dict[str, Any]) -> Answer:
        rows = {} if data is None else {"dataset_id": data} if isinstance(data, str) else {"data": json_table(data)}
        answer: Answer = self._json("POST", f"/models/{quote(model, '')}/{action}", json=rows | fields)
        return answer

    def _json(self, method: str, path: str, **arguments: Any) -> Any:
        return self._transport.send(method, path, **arguments).json()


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
