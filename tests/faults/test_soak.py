"""Hundreds of random kills leave every result as it would have been. `make soak` runs it."""

import contextlib
import hashlib
import random
import time

import psutil
import pytest

from asaem_client.tables import json_table
from tests.support import genome
from tests.support.simulated import two_regimes

N_JOBS, N_KILLS = 50, 150  # in each mode
TABLE, SPEC, _ = two_regimes(n_rows=1500, n_columns=4)
PANEL = {f"y{seed}": two_regimes(n_rows=400, seed=seed)[0]["y"] for seed in range(3)}
FORMS = [("decode", "application/vnd.apache.parquet"), ("decode", "text/x-bed"), ("regions", "application/json")]
_LONGEST_SECONDS = 3000


def requests(service):
    """Searches, batches and decodings in turn: each a path, a body and headers."""
    rows, panel, calls = service.upload(TABLE), service.upload(PANEL), genome.upload(service, genome.calls(3))
    model = service.call("POST", "/models", 201, json=genome.MODEL)["id"]
    for index in range(N_JOBS):
        search, (action, form) = {"threads": 2, "seed": index, "epochs": 30}, FORMS[index // 5 % 3]
        later = {"Prefer": "respond-async", "Accept": form}
        yield [
            ("/jobs", {"dataset_id": rows, "spec": SPEC, "search": search}, {}),
            ("/jobs", {"dataset_id": rows, "spec": SPEC, "search": {"seed": index}}, {}),  # which may end early
            ("/batches", {"dataset_id": panel, "for_each": {"response": "all"}, "search": search}, {}),
            (f"/models/{model}/{action}", {"dataset_id": calls}, later),
            (
                f"/models/{model}/simulate",
                {"data": json_table(genome.calls().head(2000)), "paths": 50, "seed": index},
                later | {"Accept": "text/csv"},
            ),
        ][index % 5]


def submit(service, request, key):
    path, body, headers = request
    body = body | ({"alias": f"{key}-{{name}}"} if path == "/batches" else {})
    reply = service.http.post(f"/v1{path}", json=body, headers=headers | {"Idempotency-Key": key})
    assert reply.status_code == 202, reply.text
    return reply.headers["location"].removeprefix("/v1")


def outcome(service, path):
    ended = service.call("GET", path, params={"wait": 170})
    assert ended["status"] == "succeeded", ended
    if "items" in ended:
        assert all(
            service.call("GET", f"/aliases/{one['alias']}")["model_id"] == one["model_id"] for one in ended["items"]
        )
        return [outcome(service, f"/jobs/{item['job_id']}") for item in ended["items"]]
    if ended["model_id"] is None:
        return hashlib.sha256(service.http.get(f"/v1{path}/result").raise_for_status().content).hexdigest()
    n_counted, points = service.call("GET", f"{path}/ranking")["threads"], service.all_items(f"{path}/trace")
    trace = [(one["thread"], one["step"], one["best_criterion"]) for one in points if one["thread"] < n_counted]
    return service.call("GET", f"/models/{ended['model_id']}") | {"id": None}, trace


def kill_one(service, rng):
    """The API, a whole worker, or one worker process. What an operator's supervisor would restart is restarted."""
    dice = rng.random()
    if dice < 0.2:
        service.api.kill()
        service.api.wait()
        service.start_api()
    elif dice < 0.3 and service.is_distributed:
        service.worker.kill()
        service.worker.wait()
        service.start_worker()
    else:
        with contextlib.suppress(psutil.NoSuchProcess):
            rng.choice(service.worker_processes()).kill()


@pytest.mark.soak
@pytest.mark.parametrize("mode", ["embedded", "distributed"])
def test_random_kills_change_no_result(deploy, mode):
    service, rng = deploy(mode, workers=2).start(), random.Random(mode)
    service.worker_processes(2)
    asked = list(requests(service))
    expected = [outcome(service, submit(service, request, f"calm-{index}")) for index, request in enumerate(asked)]
    paths, n_kills, deadline = [], 0, time.monotonic() + _LONGEST_SECONDS

    def is_busy():
        return any(service.all_items("/jobs", status=status) for status in ("running", "queued"))

    while n_kills < N_KILLS:  # if the work runs out first, it is done again
        assert time.monotonic() < deadline
        service.worker_processes()
        if len(paths) < N_JOBS * (n_kills + 1) / N_KILLS or not is_busy():
            paths.append(submit(service, asked[len(paths) % N_JOBS], f"stormy-{len(paths)}"))
        time.sleep(rng.uniform(0.0, 2.5))
        if is_busy():
            kill_one(service, rng)
            n_kills += 1
    for index, path in enumerate(paths):
        assert outcome(service, path) == expected[index % N_JOBS], path
    made = [model["job_id"] for model in service.all_items("/models") if model["job_id"]]
    assert len(paths) >= N_JOBS
    assert len(made) == len(set(made))
    print(f"{mode}: {n_kills} kills over {len(paths)} requests")
