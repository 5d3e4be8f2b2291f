"""Many clients, and several instances."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.deployment import Deployment
from tests.support.simulated import true_spec, two_regimes

pytestmark = [pytest.mark.slow_fault, pytest.mark.parametrize("mode", ["embedded", "distributed"])]
TABLE, SPEC, _ = two_regimes(n_rows=200)


def test_200_jobs_from_20_clients_each_sent_twice(deploy, mode):
    service = deploy(mode, lease_seconds=None).start()
    body = {"dataset_id": service.upload(TABLE), "spec": true_spec(SPEC)}

    def send(attempt):
        number = attempt // 2
        job = body | {"search": {"threads": 2, "seed": number}}
        return service.call("POST", "/jobs", 202, json=job, headers={"Idempotency-Key": f"key-{number}"})["id"]

    with ThreadPoolExecutor(20) as pool:
        ids = list(pool.map(send, range(400)))
        jobs = list(pool.map(service.wait, ids[::2]))
    assert ids[::2] == ids[1::2]
    assert [job["search"]["seed"] for job in jobs] == list(range(200))
    assert len(service.all_items("/jobs")) == 200
    assert sorted(model["job_id"] for model in service.all_items("/models")) == sorted(ids[::2])
    assert [entry for entry in service.log_entries() if entry["level"] != "info"] == []


def test_two_instances_start_together_and_share_the_work(deploy, mode, tmp_path):
    first = deploy(mode, workers=1)
    with Deployment(tmp_path, **first.settings) as second:
        for instance in (first, second):
            instance.api = instance.spawn("serve", "--port", str(instance.port))
        if first.is_distributed:
            first.start_worker(1)
        for instance in (first, second):
            instance.wait_for_api()
        assert second.model_of(first.submit(second.upload(TABLE), true_spec(SPEC)))["n_states"] == 2
