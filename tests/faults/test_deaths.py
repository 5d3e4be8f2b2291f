"""Processes that are killed, paused or told to stop."""

import signal

import psutil
import pytest

import asaem
from tests.faults.watched_job import SPEC, TABLE, assert_ends_once_and_unchanged, in_mid_search
from tests.support.deployment import is_alive
from tests.support.servers import wait_until

slow = pytest.mark.slow_fault


def end_and_see_no_orphan(process, how):
    family = psutil.Process(process.pid).children(recursive=True)
    assert family
    process.send_signal(how)
    code = process.wait(15)
    wait_until(lambda: not any(map(is_alive, family)), 15, "the children to exit")
    return code


def test_a_short_job_outlives_the_workers_that_began_it(embedded):
    children, search = embedded.worker_processes(2), {"threads": 2, "epochs": 15}
    job_id = embedded.submit(embedded.upload(TABLE), SPEC, search=search)
    wait_until(lambda: any(one["status"] == "running" for one in embedded.all_items(f"/jobs/{job_id}/threads")))
    for child in children:
        child.kill()
    expected = asaem.select(TABLE, SPEC, search=search).to_dict()
    assert embedded.model_of(job_id) | {"id": None} == expected
    assert len(embedded.worker_processes(2)) == 2


@slow
@pytest.mark.parametrize("mode", ["embedded", "distributed"])
def test_a_worker_child_is_killed(deploy, mode):
    service = deploy(mode).start()
    job_id = in_mid_search(service)
    service.worker_processes(2)[0].kill()
    assert_ends_once_and_unchanged(service, job_id)
    assert len(service.worker_processes(2)) == 2


@slow
@pytest.mark.parametrize("lease", [4, pytest.param(None, id="the default lease")])
def test_the_whole_embedded_service_is_killed(deploy, lease):
    service = deploy("embedded", lease_seconds=lease).start()
    job_id = in_mid_search(service)
    before, children = service.call("GET", f"/jobs/{job_id}")["progress"], service.worker_processes(2)
    children[0].kill()
    end_and_see_no_orphan(service.api, signal.SIGKILL)
    service.start_api()
    assert service.call("GET", f"/jobs/{job_id}")["progress"] >= before > 0
    service.wait(job_id, seconds=60)
    assert_ends_once_and_unchanged(service, job_id)


@slow
def test_a_whole_worker_is_killed(deploy):
    service = deploy("distributed", lease_seconds=None).start()
    job_id = in_mid_search(service)
    end_and_see_no_orphan(service.worker, signal.SIGKILL)
    service.start_worker(3)
    service.wait(job_id, seconds=60)
    assert_ends_once_and_unchanged(service, job_id)


@slow
def test_the_api_is_killed_and_the_workers_carry_on(deploy):
    service = deploy("distributed").start()
    job_id = in_mid_search(service)
    service.api.kill()
    wait_until(lambda: any(entry["message"] == "The job ended" for entry in service.log_entries()), 120)
    service.start_api()
    assert_ends_once_and_unchanged(service, job_id)


@slow
@pytest.mark.parametrize("mode", ["embedded", "distributed"])
def test_sigterm_checkpoints_and_exits(deploy, mode):
    service = deploy(mode, lease_seconds=3600).start()  # so only a task that was handed back can go on
    job_id = in_mid_search(service)
    assert end_and_see_no_orphan(service.worker or service.api, signal.SIGTERM) == 0
    (service.start_worker if service.is_distributed else service.start_api)()
    assert_ends_once_and_unchanged(service, job_id)


@slow
def test_a_paused_worker_wakes_after_its_lease_and_writes_nothing(deploy):
    service = deploy("distributed").start()
    job_id = in_mid_search(service)
    sleeper = service.worker_processes(2)[0]
    sleeper.suspend()
    service.start_worker(1)
    job = service.wait(job_id)
    sleeper.resume()
    wait_until(lambda: any(entry["pid"] == sleeper.pid and entry["level"] != "info" for entry in service.log_entries()))
    assert service.call("GET", f"/jobs/{job_id}") == job
    assert_ends_once_and_unchanged(service, job_id)
