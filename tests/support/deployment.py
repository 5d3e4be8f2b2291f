"""The real `asaem serve` and `asaem worker` processes, and short ways to call them."""

import contextlib
import io
import json
import os
import subprocess
import sys
import uuid
from pathlib import Path
from unittest import mock

import httpx
import psutil

from asaem_client.tables import json_table
from asaem_service.cli import main
from tests.support.environment import clean_environment
from tests.support.servers import free_port, wait_until

ASAEM = [str(Path(sys.executable).parent / "asaem")]


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Deployment:
    """Embedded, unless it is given a `broker_url`. Leaving the `with` block ends every process that it started."""

    def __init__(self, folder, command=ASAEM, **settings):
        self.folder, self.command, self.port = Path(folder), command, free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.is_distributed = settings.get("broker_url") is not None
        self.settings = {"data_dir": self.folder / "data", "queue": f"asaem-test-{uuid.uuid4().hex}", **settings}
        self.environment = clean_environment(**self.settings)
        self.http = httpx.Client(base_url=self.url, timeout=180, limits=httpx.Limits(max_keepalive_connections=0))
        self.api = self.worker = None
        self._started = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.http.close()
        started = [psutil.Process(process.pid) for process in self._started if process.poll() is None]
        for process in [*started, *(child for parent in started for child in parent.children(recursive=True))]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        for process in self._started:
            process.wait()

    def start(self, concurrency=2):
        self.start_api()
        if self.is_distributed:
            self.start_worker(concurrency)
        return self

    def start_api(self, *arguments):
        self.api = self.spawn("serve", "--port", str(self.port), *arguments)
        self.wait_for_api()

    def wait_for_api(self):
        def answers():
            assert self.api.poll() is None, self.log_text()[-3000:]
            with contextlib.suppress(httpx.TransportError):
                return self.http.get("/healthz").is_success
            return False

        wait_until(answers, what="the API")

    def start_worker(self, concurrency=2):
        self.worker = self.spawn("worker", "--concurrency", str(concurrency))

    def spawn(self, *arguments):
        with (self.folder / "log").open("ab") as log:
            process = subprocess.Popen(
                [*self.command, *arguments], env=self.environment, cwd=self.folder, stdout=log, stderr=log
            )
        self._started.append(process)
        return process

    def run(self, *arguments, check=True):
        command = [*self.command, *map(str, arguments)]
        return subprocess.run(
            command, env=self.environment, cwd=self.folder, check=check, capture_output=True, text=True, timeout=180
        )

    def run_here(self, *arguments):
        """What the command prints. It runs in this process, which saves the seconds that a new one takes to start."""
        with (
            mock.patch.dict(os.environ, self.environment, clear=True),
            contextlib.redirect_stdout(io.StringIO()) as printed,
        ):
            assert main(list(map(str, arguments))) == 0
        return printed.getvalue()

    def log_text(self):
        return (self.folder / "log").read_text()

    def log_entries(self, containing=""):
        return [
            json.loads(line)
            for line in self.log_text().splitlines(keepends=True)
            if containing in line and line.startswith("{") and line.endswith("\n")
        ]

    def api_process(self):
        """The process that serves. With a preloaded command, `api` is only its launcher."""
        return psutil.Process(self.log_entries(f'"Serving on {self.url}"')[-1]["pid"])

    def worker_processes(self, count=1):
        """The live processes that run slices, once at least `count` are ready."""

        def ready():
            pids = {entry["pid"] for entry in self.log_entries("The worker is ready")}
            parent = psutil.Process(self.worker.pid) if self.is_distributed else self.api_process()
            found = [child for child in parent.children(recursive=True) if child.pid in pids and is_alive(child)]
            return found if len(found) >= count else None

        return wait_until(ready, 180, "the workers")

    def call(self, method, path, expected=200, **arguments):
        response = self.http.request(method, f"/v1{path}", **arguments)
        assert response.status_code == expected, f"{method} {path}: {response.status_code} {response.text[:600]}"
        return response.json() if response.content else None

    def refused(self, method, path, status=422, **arguments):
        """The problem document."""
        response = self.http.request(method, f"/v1{path}", **arguments)
        assert (response.status_code, response.headers["content-type"]) == (status, "application/problem+json"), (
            response.text[:600]
        )
        assert response.json()["status"] == status
        return response.json()

    def upload(self, data, **params):
        body = {"content": data} if isinstance(data, bytes | str) else {"json": json_table(data)}
        return self.call("POST", "/datasets", 201, params=params, **body)["id"]

    def submit(self, dataset_id, spec, **fields):
        return self.call("POST", "/jobs", 202, json={"dataset_id": dataset_id, "spec": spec, **fields})["id"]

    def wait(self, job_id, status="succeeded", seconds=170):
        job = self.call("GET", f"/jobs/{job_id}", params={"wait": seconds})
        assert job["status"] == status, (job, self.log_text()[-2000:])
        return job

    def model_of(self, job_id):
        return self.call("GET", f"/models/{self.wait(job_id)['model_id']}")

    def ask(self, model, action, table=None, **fields):
        rows = {} if table is None else {"data": json_table(table)}
        return self.call("POST", f"/models/{model}/{action}", json=rows | fields)

    def all_items(self, path, **params):
        items, token = [], {}
        while True:
            page = self.call("GET", path, params=params | token)
            items += page["items"]
            if page["next_page_token"] is None:
                return items
            token = {"page_token": page["next_page_token"]}
