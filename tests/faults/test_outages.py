"""Redis, PostgreSQL and the disk failing under a running service."""

import signal
import sys

import numpy as np
import pytest

from asaem_worker.distributed import TASK_NAME, make_app
from asaem_worker.settings import Settings
from tests.faults.watched_job import assert_ends_once_and_unchanged, in_mid_search, submit
from tests.support.deployment import ASAEM, Deployment
from tests.support.servers import wait_until

slow = pytest.mark.slow_fault


@slow
def test_redis_is_down_at_submission_and_then_restarts_empty(deploy, broker):
    service = deploy("distributed").start()
    service.worker_processes(2)
    broker.stop()
    job_id = submit(service)
    assert service.http.get("/readyz").json()["broker"] is False
    broker.start()
    in_mid_search(service, job_id)
    broker.stop()
    broker.start()
    assert_ends_once_and_unchanged(service, job_id)


@slow
def test_redis_is_frozen(deploy, broker):
    service = deploy("distributed").start()
    running = in_mid_search(service)
    broker.process.send_signal(signal.SIGSTOP)
    accepted = submit(service)
    for _ in range(4):  # each waits out a socket's timeout
        assert service.http.get("/readyz").status_code == 503
    broker.process.send_signal(signal.SIGCONT)
    for job_id in (running, accepted):
        assert_ends_once_and_unchanged(service, job_id)


@slow
def test_tasks_are_delivered_many_times(deploy):
    service = deploy("distributed")
    job_id = in_mid_search(service.start(concurrency=4))
    app = make_app(Settings(**service.settings))
    for _ in range(100):
        app.send_task(TASK_NAME)
    assert_ends_once_and_unchanged(service, job_id)


@slow
def test_postgresql_restarts(deploy, postgres):
    service = deploy("distributed").start()
    job_id = in_mid_search(service)
    postgres.stop()
    try:
        for method, path in (("GET", f"/v1/jobs/{job_id}"), ("POST", "/v1/datasets"), ("GET", "/readyz")):
            response = service.http.request(method, path, content=b"y\n1\n" * (method == "POST"))
            assert (response.status_code, response.headers["retry-after"]) == (503, "2")
        assert service.http.get("/healthz").is_success
        wait_until(lambda: "The database is unavailable" in service.log_text())
    finally:
        postgres.start()
    assert_ends_once_and_unchanged(service, job_id)


@slow
def test_a_full_disk_is_a_clear_error_and_corrupts_nothing(tmp_path):
    """A limit on the size of a file stands in for the disk, since mounting one needs privileges."""
    limited = (
        "import os, resource, sys; resource.setrlimit(resource.RLIMIT_FSIZE, (3 * 2**20,) * 2); "
        "os.execv(sys.argv[1], sys.argv[1:])"
    )
    with Deployment(tmp_path, [sys.executable, "-c", limited, *ASAEM]).start() as service:
        job_id = in_mid_search(service)
        service.refused("POST", "/datasets", 507, content=b"y\n" + b"1\n" * 2**21)
        content, stored = "y\n" + "\n".join(map(str, np.random.default_rng(0).random(60_000))), 1
        while (response := service.http.post("/v1/datasets", content=content)).status_code == 201:
            stored += 1
            assert stored < 50
        assert (response.status_code, "disk is full" in response.json()["detail"]) == (507, True)
        service.api.terminate()
        service.api.wait(20)
        service.command = ASAEM
        service.start_api()
        assert_ends_once_and_unchanged(service, job_id)
        datasets = service.all_items("/datasets")
        assert len(datasets) == stored
        assert (
            len(service.call("GET", f"/datasets/{datasets[0]['id']}/rows", params={"page_size": 10**6})["columns"]["y"])
            == 60_000
        )
