"""The main job over HTTP, in both modes."""

import json
import uuid

import numpy as np
import pytest

import asaem
from tests.support.environment import outside_file
from tests.support.servers import wait_until
from tests.support.simulated import prices, true_spec, two_regimes

TABLE, SPEC, _ = two_regimes(n_rows=400)
ENDLESS = {"epochs": 10_000, "threads": 3}


def without_id(document):
    return {name: value for name, value in document.items() if name != "id"}


def test_a_search_ends_when_its_first_threads_agree(service):
    job = service.submit(service.upload(TABLE), SPEC, search={"threads": 16})
    assert without_id(service.model_of(job)) == without_id(asaem.select(TABLE, SPEC, search={"threads": 16}).to_dict())
    ranking, threads = service.call("GET", f"/jobs/{job}/ranking"), service.all_items(f"/jobs/{job}/threads")
    assert (ranking["threads"], ranking["threads_agreeing"]) == (6, 6)
    assert [one["status"] for one in threads[:6]] == ["succeeded"] * 6
    assert "cancelled" in [one["status"] for one in threads[6:]]


def test_upload_submit_wait_and_look(service):
    dataset = service.upload(TABLE)
    response = service.http.post(
        "/v1/jobs", json={"dataset_id": dataset, "spec": SPEC, "search": {"threads": 3, "seed": 7}}
    )
    job = response.json()
    assert (response.status_code, response.headers["location"]) == (202, f"/v1/jobs/{job['id']}")
    assert (job["spec"]["states"], job["criterion"], job["search"]["method"], job["model_id"]) == (
        [1, 2, 3],
        "bic",
        "tuned",
        None,
    )
    job, path = service.wait(job["id"]), f"/jobs/{job['id']}"
    model = service.call("GET", f"/models/{job['model_id']}")
    assert (job["progress"], job["cpu_seconds"] > 0, job["error"]) == (1, True, None)
    assert without_id(model) == without_id(asaem.select(TABLE, SPEC, search={"threads": 3, "seed": 7}).to_dict())

    threads, trace = service.all_items(f"{path}/threads", page_size=2), service.all_items(f"{path}/trace", page_size=50)
    assert [(thread["index"], thread["status"]) for thread in threads] == [(index, "succeeded") for index in range(3)]
    assert min(thread["best"]["criterion"] for thread in threads) == pytest.approx(model["criteria"]["bic"])
    assert trace == service.all_items(f"{path}/trace")
    assert service.all_items(f"{path}/trace", thread=2)[-1]["best_criterion"] == threads[2]["best"]["criterion"]

    ranking = service.call("GET", f"{path}/ranking")
    assert (ranking["models"][0]["emission_terms"], ranking["threads_agreeing"]) == (["x0"], 3)
    third, stored = ranking["models"][2], service.call("POST", f"{path}/ranking/3/model", 201)
    assert (stored["transition_terms"], stored["criteria"]["bic"]) == (third["transition_terms"], third["criterion"])
    assert service.ask(stored["id"], "decode", dataset_id=dataset)["log_likelihood"] == pytest.approx(
        third["log_likelihood"]
    )

    service.call("DELETE", f"/datasets/{dataset}", 204)
    assert "The dataset was deleted" in service.http.get(f"/v1{path}/report").text
    service.call("DELETE", path, 204)
    service.refused("GET", path, 404)
    assert service.call("GET", f"/models/{model['id']}") == model


def test_the_papers_data_gives_the_same_good_models_in_both_modes(embedded, distributed):
    common = {"candidates": "all", "transition_lag": 1, "prior": "none"}
    sites = {"response": "methylated", "family": "binomial", "trials": "total", "states": 2}
    sites |= {part: {"never": ["chrom", "pos"]} for part in ("emission", "transition")}
    returns = {"response": "AMZN", "states": 3} | {part: {"never": ["close"]} for part in ("emission", "transition")}
    as_in_the_paper = {"train": {"until": "2017-01-03"}, "criterion": "aic"}
    for name, spec, fields, criterion, target in (
        ("arabidopsis", sites, {"search": {"threads": 2}}, "bic", 1588.0),
        ("amzn_returns", returns, as_in_the_paper | {"search": {"threads": 2}}, "aic", -6159.914),
    ):
        content = outside_file(f"data/{name}.csv").read_bytes()
        first, second = (
            one.model_of(one.submit(one.upload(content), spec | common, **fields)) for one in (embedded, distributed)
        )
        assert first["criteria"][criterion] <= target
        assert without_id(first) == without_id(second)


def test_cancel_keeps_the_best_model_so_far(service):
    dataset = service.upload(TABLE)
    job_id = service.submit(dataset, SPEC, search=ENDLESS)
    wait_until(lambda: service.call("GET", f"/jobs/{job_id}")["cpu_seconds"], 170)
    for method, path in (
        ("DELETE", f"/datasets/{dataset}"),
        ("DELETE", f"/jobs/{job_id}"),
        ("GET", f"/jobs/{job_id}/ranking"),
    ):
        service.refused(method, path, 409)
    service.wait(service.submit(dataset, true_spec(SPEC), search={"threads": 2}))  # not stuck behind it
    service.call("POST", f"/jobs/{job_id}/cancel")
    job = service.wait(job_id, "cancelled")
    assert service.call("GET", f"/models/{job['model_id']}")["emission_terms"] == ["x0"]
    assert service.call("POST", f"/jobs/{job_id}/cancel") == job


def test_a_time_limit_ends_the_job_with_a_model(service):
    job = service.wait(service.submit(service.upload(TABLE), SPEC, search=ENDLESS | {"max_seconds": 0.5}))
    assert any("stopped early" in note for note in job["notes"])
    assert job["model_id"] is not None


def test_an_idempotency_key_gives_one_job(service):
    body, headers = (
        {"dataset_id": service.upload(TABLE), "spec": true_spec(SPEC)},
        {"Idempotency-Key": str(uuid.uuid4())},
    )
    first, again = (service.call("POST", "/jobs", 202, json=body, headers=headers)["id"] for _ in range(2))
    assert first == again
    assert (
        "body differs" in service.refused("POST", "/jobs", json=body | {"criterion": "aic"}, headers=headers)["detail"]
    )


def test_a_search_with_no_sound_model_fails_readably(service):
    dataset = service.upload(TABLE | {"y": TABLE["x0"] + TABLE["x1"]})
    job = service.wait(
        service.submit(dataset, {"response": "y", "emission": {"always": ["x0", "x1"]}}, search={"threads": 1}),
        "failed",
    )
    assert "exact function" in job["error"]


def test_events_follow_a_job_to_its_end(embedded):
    job_id = embedded.submit(embedded.upload(TABLE), SPEC)
    events = [event.split("\n") for event in embedded.http.get(f"/v1/jobs/{job_id}/events").text.strip().split("\n\n")]
    assert [name for name, _ in events] == ["event: progress"] * (len(events) - 1) + ["event: end"]
    progress = [json.loads(data.removeprefix("data: "))["progress"] for _, data in events]
    assert progress[0] < progress[-1] == 1


def test_a_refit_through_an_alias(service):
    dataset, alias = service.upload(TABLE), f"live-{uuid.uuid4().hex}"
    old = service.model_of(service.submit(dataset, true_spec(SPEC), train={"rows": 250}, search={"threads": 1}))
    service.call("PUT", f"/aliases/{alias}", json={"model_id": old["id"]})
    job = service.call("POST", "/jobs", 202, json={"dataset_id": dataset, "refit": alias})
    new = service.model_of(job["id"])
    assert (job["refit"], without_id(new)) == (old["id"], without_id(asaem.refit(asaem.Model(old), TABLE).to_dict()))
    assert service.ask(alias, "predict", TABLE)["model_id"] == old["id"]
    service.refused("DELETE", f"/models/{old['id']}", 409)
    service.call("PUT", f"/aliases/{alias}", json={"model_id": new["id"]})
    assert service.ask(alias, "predict", TABLE)["model_id"] == new["id"]
    service.call("DELETE", f"/models/{old['id']}", 204)
    service.refused("POST", f"/models/{old['id']}/predict", 404, json={"dataset_id": dataset})
    assert "moves between 2 states" in service.http.get(f"/v1/jobs/{job['id']}/report").text


def test_an_evaluation(service):
    spec = {"response": "stock", "candidates": "all", "features": [{"kind": "log_return", "columns": "all"}]}
    body = {
        "dataset_id": service.upload(prices()),
        "spec": spec,
        "train": {"rows": 300},
        "walk_forward": {"every": 50},
        "search": {"threads": 2},
    }
    job_id = service.call("POST", "/evaluations", 202, json=body)["id"]
    result = service.call("GET", f"/evaluations/{job_id}", params={"wait": 170})["result"]
    forecasts = service.call("GET", f"/evaluations/{job_id}/forecasts")["columns"]
    assert [scores["name"] for scores in result["scores"]] == ["model", "least_squares", "least_squares_t"]
    assert (result["n_windows"], forecasts["at"][0]) == (2, "2020-10-27")
    assert result["scores"][0]["log_score"] == pytest.approx(np.mean(forecasts["model.log_density"]))
    assert job_id in [item["id"] for item in service.all_items("/evaluations")]
    assert "Price paths" in service.http.get(f"/v1/jobs/{job_id}/report").text


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"spec": {"response": "yy"}}, {"field": "spec.response", "column": "yy"}),
        ({"spec": {"response": "y", "candidates": ["word"]}}, {"column": "word", "row": 3}),
        ({"spec": {"response": "y", "family": "poisson"}}, {"column": "y"}),
        ({"spec": {"response": "y", "states": 17}}, {"field": "spec.states"}),
        ({"spec": {"response": "y", "link": "logit"}}, {"field": "spec.link"}),
        ({"search": {"threads": 257}}, {"field": "search.threads"}),
        ({"search": {"sed": 1}}, {"field": "search.sed"}),
        ({"criterion": "fic"}, {"field": "focus"}),
        ({"spec": None}, {"field": "spec"}),
    ],
)
def test_a_bad_job_is_refused_before_it_is_queued(embedded, change, expected):
    dataset = embedded.upload(TABLE | {"word": [1.5, 2.5, "oops", *range(397)]})
    problem = embedded.refused("POST", "/jobs", json={"dataset_id": dataset, "spec": {"response": "y"}} | change)
    assert problem.items() >= expected.items()
    assert dataset not in [job["dataset_id"] for job in embedded.all_items("/jobs")]
