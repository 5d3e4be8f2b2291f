"""Many models from one request, and one row for all of them."""

import contextlib
import json
import uuid

import numpy as np
import polars as pl
import pytest

import asaem
from asaem.reading.sheet import Sheet
from asaem_client import Client
from asaem_client.tables import json_table
from asaem_service.batch_submission import RefitBatchRequest, submit_batch
from asaem_service.computing.resources import Resources
from asaem_worker.runner import Runner
from asaem_worker.settings import Settings
from tests.support.simulated import two_regimes

QUICK = {"threads": 2, "epochs": 1}
PANEL = {name: two_regimes(n_rows=150, seed=seed)[0]["y"] for seed, name in enumerate(["A", "B/C", "D"])}
PANEL["flat"] = np.ones(150)
SPEC = {"states": 2, "features": [{"kind": "lag", "columns": "{name}"}], "candidates": ["{name}_lag1", "A"]}


def run(service, dataset_id, **fields):
    batch = service.call("POST", "/batches", 202, json={"dataset_id": dataset_id, **fields})
    return service.call("GET", f"/batches/{batch['id']}", params={"wait": 120})


def test_each_response_gets_the_model_of_its_own_job_and_a_failure_leaves_the_others(service):
    dataset_id, pattern = service.upload(PANEL), f"{uuid.uuid4().hex}-{{name}}"
    batch = run(service, dataset_id, spec=SPEC, search=QUICK, for_each={"response": "all"}, alias=pattern)
    assert (batch["status"], batch["progress"], batch["counts"]) == ("succeeded", 1.0, {"succeeded": 3, "failed": 1})
    assert [item["name"] for item in batch["items"]] == list(PANEL)
    *good, bad = batch["items"]
    assert "constant" in bad["error"]
    service.refused("GET", f"/aliases/{bad['alias']}", 404)
    assert good[1]["alias"] == pattern.format(name="B_C")
    own = {"response": "D", "states": 2, "features": [{"kind": "lag", "columns": "D"}], "candidates": ["D_lag1", "A"]}
    assert service.call("GET", f"/models/{good[2]['alias']}") == asaem.select(PANEL, own, search=QUICK).to_dict() | {
        "id": good[2]["model_id"]
    }

    refitted = run(service, dataset_id, refit=pattern, alias=pattern, for_each={"response": "all"}, train={"rows": 120})
    assert refitted["counts"] == {"succeeded": 3, "failed": 1}
    assert service.call("GET", f"/models/{good[0]['alias']}")["id"] == refitted["items"][0]["model_id"]
    service.refused("DELETE", f"/jobs/{good[0]['job_id']}", 409)
    service.call("DELETE", f"/batches/{batch['id']}", 204)
    for path in (f"/batches/{batch['id']}", f"/jobs/{good[0]['job_id']}"):
        service.refused("GET", path, 404)


def test_each_group_is_fitted_to_its_own_rows(embedded):
    table = {"site": np.tile([7, 3], 150), "y": np.column_stack([PANEL["A"], PANEL["D"]]).ravel()}
    spec = {"response": "y", "states": 1, "prior": "none", "candidates": "all"}
    batch = run(embedded, embedded.upload(table), spec=spec, search=QUICK, for_each={"group": "site"})
    for item, name, column in zip(batch["items"], "73", "AD", strict=True):
        job, model = embedded.wait(item["job_id"]), embedded.model_of(item["job_id"])
        assert (job["group"], job["batch_id"], job["notes"]) == ({"column": "site", "name": name}, batch["id"], [])
        assert model["parameters"]["emission"][0]["intercept"] == pytest.approx(PANEL[column].mean())
    assert embedded.call("POST", f"/jobs/{job['id']}/ranking/1/model", 201)["n_observations"] == 150


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"for_each": {"response": ["A", "Z"]}}, "for_each.response"),
        ({"for_each": {"response": ["A", "a"]}}, "for_each.response"),
        ({"for_each": {}, "spec": {"response": "A"}}, "for_each"),
        ({"for_each": {"group": "flat"}}, "spec"),
        ({"for_each": {"group": "flat", "response": None}, "spec": {"states": 1}}, "spec.response"),
        ({"recipe": "methylation"}, "recipe"),
        ({"alias": "daily"}, "alias"),
        ({"alias": "model_{name}"}, "alias"),
        ({"spec": {"candidates": ["Z"]}}, "spec.candidates"),
        ({"refit": "nobody-{name}"}, "refit"),
        ({"search": {"threads": 300}}, "search.threads"),
    ],
)
def test_what_is_wrong_for_every_item_is_refused(embedded, fields, field):
    body = {"dataset_id": embedded.upload(PANEL), "for_each": {"response": "all"}} | fields
    assert embedded.refused("POST", "/batches", json=body)["field"] == field


def test_a_thousand_items_let_a_job_pass_and_are_cancelled_together(embedded):
    table = {"id": np.repeat(np.arange(1000), 150), "y": np.tile(PANEL["A"], 1000)}
    body = {"dataset_id": embedded.upload(table), "spec": {"response": "y"}, "for_each": {"group": "id"}}
    sent = {"json": body, "headers": {"Idempotency-Key": uuid.uuid4().hex}}
    batch = embedded.call("POST", "/batches", 202, **sent)
    assert embedded.call("POST", "/batches", 202, **sent)["id"] == batch["id"]
    embedded.wait(embedded.submit(embedded.upload(PANEL), {"response": "A"}, search=QUICK))
    embedded.refused("DELETE", f"/datasets/{body['dataset_id']}", 409)
    embedded.call("POST", f"/batches/{batch['id']}/cancel")
    batch = embedded.call("GET", f"/batches/{batch['id']}", params={"wait": 60})
    assert (batch["status"], len(batch["items"])) == ("cancelled", 1000)
    assert batch["counts"]["cancelled"] > 900


def test_many_models_answer_as_each_does_alone(embedded):
    with Client(embedded.url) as client:
        started = client.submit_batch(
            client.upload(PANEL)["id"], {"response": ["A", "B/C", "D"]}, spec=SPEC, search=QUICK
        )
        first, second, third = (item["model_id"] for item in client.wait_batch(started["id"])["items"])
        row = {"A": 0.5, "B/C": 2.0, "D": 1.0}
        cursor = client.predict(first, row)["cursor"]
        options = {"quantiles": [0.01], "expected_shortfall": [0.05]}
        cursors = {first: cursor, third: cursor}
        results = client.predict_many(
            [first, second, third, "nobody"], row, cursors=cursors, start="after_training", **options
        )
        assert results[first] == client.predict(first, row, cursor=cursor, **options)
        assert results[second] == client.predict(second, row, start="after_training", **options)
    assert (results[third]["status"], results[third]["field"], results["nobody"]["status"]) == (422, "cursor", 404)
    body = {"models": [first], "data": json_table(row), "cursors": {second: cursor}}
    assert embedded.refused("POST", "/predictions", json=body)["field"] == "cursors"


def test_the_command_runs_a_batch_and_predicts_with_it(embedded, tmp_path):
    pl.DataFrame(PANEL).write_csv(data := tmp_path / "panel.csv")
    pl.DataFrame(PANEL).tail(1).write_csv(row := tmp_path / "row.csv")
    flags = ["--each-response", "A,D,flat", "--states", 2, "--threads", 1, "--candidates", "none", "--json"]
    done = embedded.run("batch", data, *flags, "--url", embedded.url, check=False)
    batch = json.loads(done.stdout)
    assert (done.returncode, batch["counts"]) == (1, {"succeeded": 2, "failed": 1})
    cursors, output = tmp_path / "cursors.json", tmp_path / "next.csv"
    embedded.run_here(
        "predictions", row, "--batch", batch["id"], "--cursors", cursors, "-o", output, "--url", embedded.url
    )
    alone = embedded.ask(model := batch["items"][1]["model_id"], "predict", pl.read_csv(row))
    assert pl.read_csv(output).filter(model=model)["log_density"].to_list() == alone["columns"]["log_density"]
    assert json.loads(cursors.read_text())[model] == alone["cursor"]


def test_an_items_refit_takes_one_turn(tmp_path):
    """In a second, another worker would read the model and the rows again."""
    store = (resources := Resources(Settings(data_dir=tmp_path))).store
    with contextlib.closing(store.database):
        store.database.migrate()
        dataset_id = store.datasets.create("desk", None, Sheet.of(pl.DataFrame(PANEL), []))["id"]
        model = store.models.create("desk", asaem.select(PANEL, {"response": "A"}, search=QUICK).to_dict())
        body = {"dataset_id": dataset_id, "refit": model["id"], "for_each": {"response": ["A"]}, "train": {"rows": 120}}
        batch = submit_batch(resources, "desk", RefitBatchRequest.parse(body), None)
        assert Runner(store).run_next_slice()
        assert store.models.document("desk", store.batches.items(batch["id"])[0]["model_id"])["n_observations"] == 120
