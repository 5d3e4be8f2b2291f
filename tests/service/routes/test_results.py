"""`Prefer: respond-async` gives a job, whose result is the reply that the request would have had."""

import uuid

import numpy as np
import polars as pl
import pytest

import asaem
from asaem_client import ApiError, Client
from asaem_client.tables import json_table
from asaem_store.store import Store
from asaem_worker.runner import Runner
from tests.support import genome
from tests.support.deployment import Deployment
from tests.support.preloaded import preloaded
from tests.support.servers import wait_until

LATER = {"Prefer": "respond-async"}
ROWS = json_table(genome.calls().head(500))


@pytest.fixture
def model(embedded):
    return embedded.call("POST", "/models", 201, json=genome.MODEL)["id"]


@pytest.mark.parametrize(
    ("action", "accept", "fields"),
    [
        ("decode", "application/json", {"keys": True}),
        ("decode", "text/x-bedgraph", {}),
        ("regions", "text/x-bed", {}),
        ("predict", "text/csv", {"quantiles": [0.1]}),
        ("forecast", "application/json", {"start": "initial", "cumulative": True, "paths": 20}),
        ("simulate", "text/csv", {"paths": 3, "seed": 5}),
        ("transitions", "application/json", {}),
    ],
)
def test_the_result_is_the_reply(embedded, model, action, accept, fields):
    path, body = f"/v1/models/{model}/{action}", {"data": ROWS, **fields}
    at_once = embedded.http.post(path, json=body, headers={"Accept": accept})
    accepted = embedded.http.post(path, json=body, headers={"Accept": accept, "Prefer": "wait=1, Respond-Async"})
    assert (accepted.status_code, accepted.json()["kind"], accepted.json()["model"]) == (202, action, model)
    later = embedded.http.get(f"{accepted.headers['location']}/result?wait=120")
    assert (at_once.status_code, later.content) == (200, at_once.content)
    for name in ("content-type", "asaem-model-id", "asaem-cursor", "asaem-log-likelihood"):
        assert later.headers.get(name) == at_once.headers.get(name)


def test_chromosomes_are_tasks_and_the_client_goes_there_by_itself(distributed, tmp_path):
    calls, model = genome.calls(), distributed.call("POST", "/models", 201, json=genome.MODEL)["id"]
    dataset_id, whole = genome.upload(distributed, calls), asaem.Model(genome.MODEL).decode(calls)
    job = distributed.call("POST", f"/models/{model}/regions", 202, json={"dataset_id": dataset_id}, headers=LATER)
    assert len(distributed.all_items(f"/jobs/{job['id']}/threads")) == 2
    with Client(distributed.url) as client:
        client.download(model, "decode", dataset_id, tmp_path / "sites.parquet")
        regions = client.regions(model, dataset_id)
    sites = pl.read_parquet(tmp_path / "sites.parquet")
    for name in ("state", "site_rate", "residual"):
        np.testing.assert_allclose(sites[name], whole[name], rtol=1e-9)
    assert regions == distributed.call("GET", f"/jobs/{job['id']}/result", params={"wait": 60})
    assert len(regions["columns"]["start"]) == pytest.approx(calls.height / 400, rel=0.02)
    asked = [entry for entry in distributed.log_entries() if entry.get("route", "").endswith("regions")]
    assert sum(entry["status"] == 202 for entry in asked) >= 2
    assert [one["id"] for one in distributed.all_items("/jobs") if one["model"] == model] == [job["id"]]


def test_bad_rows_are_refused_as_they_would_be_at_once(embedded, model):
    path, calls = f"/models/{model}/decode", genome.calls()
    assert (
        embedded.refused("POST", path, json={"data": json_table(calls.head(3).drop("total"))}, headers=LATER)["column"]
        == "total"
    )
    empty = {"data": json_table(calls.head(0))}
    assert embedded.refused("POST", path, json=empty, headers=LATER) == embedded.refused("POST", path, json=empty)
    wrong = genome.upload(embedded, calls.with_columns(calls["methylated"].clone().scatter(200_000, 99)))
    with Client(embedded.url) as client, pytest.raises(ApiError) as refusal:
        client.decode(model, wrong)
    assert (refusal.value.status, refusal.value.problem["row"]) == (422, 200_001)


def test_a_job_waits_is_cancelled_and_its_result_expires(tmp_path):
    with Deployment(tmp_path, preloaded(), workers=0, result_hours=3 / 3600, max_result_cells=8000) as service:
        service.start()
        model = service.call("POST", "/models", 201, json=genome.MODEL)["id"]
        path, sent = (
            f"/models/{model}/decode",
            {"json": {"data": ROWS}, "headers": LATER | {"Idempotency-Key": uuid.uuid4().hex}},
        )
        kept, cancelled = (
            service.call("POST", path, 202, **sent)["id"],
            service.call("POST", path, 202, json={"data": ROWS}, headers=LATER)["id"],
        )
        assert service.call("POST", path, 202, **sent)["id"] == kept
        service.refused("POST", path, 429, json={"data": ROWS}, headers=LATER)
        assert "queued" in service.refused("GET", f"/jobs/{kept}/result", 409)["detail"]
        service.refused("DELETE", f"/models/{model}", 409)
        assert service.call("POST", f"/jobs/{cancelled}/cancel")["status"] == "cancelled"
        service.refused("GET", f"/jobs/{cancelled}/result", 409)
        store = Store(f"sqlite:///{tmp_path}/data/asaem.db")
        while Runner(store).run_next_slice():
            pass
        store.database.close()
        assert len(service.call("GET", f"/jobs/{kept}/result")["columns"]["state"]) == 500
        wait_until(lambda: service.http.get(f"/v1/jobs/{kept}/result").status_code == 410)
