"""One workspace's heavy requests leave room for another's, and end with their callers."""

import json
import socket

import pydantic
import pytest

from asaem.questions import QUESTIONS
from asaem_service.submission import JobRequest
from asaem_store.store import Store
from tests.support import genome
from tests.support.deployment import Deployment, is_alive
from tests.support.preloaded import preloaded
from tests.support.servers import wait_until

MODEL = genome.MODEL | {"spec": {"response": "y", "family": "poisson"}}
HEAVY = {"horizon": 1_000_000, "paths": 10}


def side_processes(service):
    children = service.api_process().children()
    return [child for child in children if is_alive(child) and "side_process" in " ".join(child.cmdline())]


def test_heavy_requests_take_half_the_slots_and_end_with_their_callers(tmp_path):
    with Deployment(tmp_path, preloaded(), workers=0, max_wait_seconds=0.5) as service:
        service.start()
        store = Store(f"sqlite:///{tmp_path}/data/asaem.db")
        greedy, other = ({"Authorization": f"Bearer {store.keys.create(name, 'full', '')[1]}"} for name in ("a", "b"))
        store.database.close()
        wait_until(lambda: service.http.get("/v1/jobs").status_code == 401)
        model, body = service.call("POST", "/models", 201, json=MODEL, headers=greedy)["id"], json.dumps(HEAVY)
        head = f"POST /v1/models/{model}/simulate HTTP/1.1\r\nHost: localhost\r\nAccept: text/csv\r\n"
        head += f"Authorization: {greedy['Authorization']}\r\nContent-Length: {len(body)}\r\n\r\n"
        with (
            socket.create_connection(("127.0.0.1", service.port)) as first,
            socket.create_connection(("127.0.0.1", service.port)) as second,
        ):
            for connection in (first, second):
                connection.sendall((head + body).encode())
            busy = wait_until(lambda: len(found := side_processes(service)) == 2 and found)
            for process in busy:
                process.suspend()  # so that they last, on any machine
            third = service.http.post(
                f"/v1/models/{model}/simulate", json=HEAVY, headers=greedy | {"Accept": "text/csv"}
            )
            assert (third.status_code, third.headers["retry-after"]) == (503, "2")
            assert (
                len(
                    service.call("POST", f"/models/{model}/simulate", json={"horizon": 5}, headers=greedy)["columns"][
                        "state"
                    ]
                )
                == 5
            )
            service.http.headers.update(other)
            assert genome.upload(service, genome.calls().head(10))
        wait_until(lambda: not any(map(is_alive, busy)))


def test_a_request_has_a_time_limit(tmp_path):
    with Deployment(tmp_path, preloaded(), workers=0, max_request_seconds=0.05) as service:
        model = service.start().call("POST", "/models", 201, json=MODEL)["id"]
        problem = service.refused("POST", f"/models/{model}/simulate", 413, json=HEAVY, headers={"Accept": "text/csv"})
        assert "ASAEM_MAX_REQUEST_SECONDS" in problem["detail"]
        wait_until(lambda: not side_processes(service))


@pytest.mark.parametrize(
    ("kind", "body"),
    [
        (QUESTIONS["decode"].request_type(), {"data": {"records": [1] * 100}}),
        (QUESTIONS["decode"].request_type(), {"data": {"columns": dict.fromkeys(map(str, range(100)), 1)}}),
        (JobRequest, {"dataset_id": "ds_0", "spec": {"response": "y", "emission": {"always": [1] * 100}}}),
    ],
)
def test_a_long_list_of_wrong_items_makes_one_error(kind, body):
    with pytest.raises(pydantic.ValidationError) as refusal:
        kind.model_validate(body)
    assert refusal.value.error_count() == 1


@pytest.mark.parametrize("count", [40_000, 2_500_000], ids=["in a thread", "in a side process"])
def test_long_bodies_get_the_refusals_of_short_ones(embedded, count):
    model = embedded.call("POST", "/models", 201, json=MODEL)["id"]
    assert (
        embedded.refused("POST", f"/models/{model}/predict", json={"data": {"records": [1] * count}})["field"]
        == "data.records[0]"
    )
    job = {"dataset_id": "ds_0", "spec": {"response": "y", "emission": {"always": [1] * count}}}
    problem = embedded.refused("POST", "/jobs", 422 if count < 10**6 else 413, json=job)
    assert problem["detail"].startswith(("spec.emission.always[0]", "The body has more than 2,000,000 values"))
