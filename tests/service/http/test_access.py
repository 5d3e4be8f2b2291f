"""Keys, workspaces, and what a service without keys refuses."""

import json
import re

import pytest

from tests.support.deployment import Deployment
from tests.support.preloaded import preloaded
from tests.support.simulated import true_spec, two_regimes

TABLE, SPEC, _ = two_regimes(n_rows=120)
PREDICTING = ("regions", "decode", "predict", "forecast", "simulate", "transitions")
SEARCH = {"spec": true_spec(SPEC), "train": {"rows": 100}, "search": {"threads": 1}}
OWNER = "the-key-from-the-settings"
EACH = {"for_each": {"response": ["y"]}}


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


@pytest.fixture(scope="module")
def keyed(tmp_path_factory):
    """A service, its keys, and one of everything in the owner's workspace and in another."""
    with Deployment(tmp_path_factory.mktemp("keyed"), preloaded(), api_key=OWNER, workers=1).start() as service:
        made = {"other": ("--workspace", "other"), "reader": ("--role", "read")}
        service.keys = {
            name: json.loads(service.run_here("keys", "create", "--json", *flags)) for name, flags in made.items()
        }
        service.owned = {}
        for name, key in (("other", service.keys["other"]["key"]), ("owner", OWNER)):
            service.http.headers.update(bearer(key))
            dataset = service.upload(TABLE)
            job = service.call(
                "POST", "/jobs", 202, json={"dataset_id": dataset, **SEARCH}, headers={"Idempotency-Key": "same"}
            )
            evaluation = service.call(
                "POST", "/evaluations", 202, json={"dataset_id": dataset, "rivals": [], **SEARCH}
            )["id"]
            model = service.wait(job["id"])["model_id"]
            service.wait(evaluation)
            service.call("PUT", f"/aliases/{name}s-alias", json={"model_id": model})
            later = {"json": {"dataset_id": dataset}, "headers": {"Prefer": "respond-async"}}
            answer = service.wait(service.call("POST", f"/models/{model}/decode", 202, **later)["id"])["id"]
            batch = service.call("POST", "/batches", 202, json={"dataset_id": dataset, "refit": model, **EACH})["id"]
            service.call("GET", f"/batches/{batch}", params={"wait": 60})
            service.owned[name] = {
                "answer": answer,
                "batch_id": batch,
                "dataset_id": dataset,
                "job_id": job["id"],
                "evaluation": evaluation,
                "model": model,
                "name": f"{name}s-alias",
                "rank": 1,
            }
        del service.http.headers["Authorization"]
        yield service


def operations(service):
    paths = service.http.get("/openapi.json").json()["paths"]
    return [(method.upper(), path) for path, methods in paths.items() for method in methods if path.startswith("/v1")]


def requests_for(method, path, in_path, in_body):
    """Valid requests for an operation. A new route with a body fails here until it is added."""
    job = "evaluation" if "evaluations" in path else "answer" if path.endswith("/result") else "job_id"
    address = path.format(**in_path | {"job_id": in_path[job]})
    source = {"dataset_id": in_body["dataset_id"]}
    bodies = {
        "/v1/datasets": [{"columns": {"y": [1]}}],
        "/v1/jobs": [
            source | SEARCH,
            {"dataset_id": in_path["dataset_id"], "refit": in_body["model"]},
            {"dataset_id": in_path["dataset_id"], "refit": in_body["name"]},
        ],
        "/v1/batches": [source | SEARCH | EACH],
        "/v1/batches/{batch_id}/cancel": [None],
        "/v1/predictions": [source | {"models": [in_path["name"]]}],
        "/v1/evaluations": [source | SEARCH | {"rivals": []}],
        "/v1/models": [
            {
                "format_version": 1,
                "spec": {"response": "y"},
                "parameters": {"initial": [1], "emission": [{"intercept": 0, "sd": 1}]},
            }
        ],
        "/v1/aliases/{name}": [{"model_id": in_body["model"]}],
        **{f"/v1/models/{{model}}/{action}": [source] for action in PREDICTING},
        **{f"/v1/jobs/{{job_id}}/{action}": [None] for action in ("cancel", "ranking/{rank}/model")},
    }
    return [(address, body) for body in (bodies[path] if method in ("POST", "PUT") else [None])]


def test_every_route_needs_a_valid_key(keyed):
    own = keyed.owned["owner"]
    for method, path in [*operations(keyed), ("GET", "/metrics")]:
        for headers in ({}, bearer("asaem_wrong"), {"Authorization": f"Basic {OWNER}"}):
            response = keyed.http.request(method, requests_for(method, path, own, own)[0][0], headers=headers)
            assert (response.status_code, response.headers["www-authenticate"]) == (401, "Bearer"), (method, path)
    assert keyed.http.get("/healthz", headers={"Host": "models.example"}).is_success


def test_nothing_of_another_workspace_is_seen_or_used_on_any_route(keyed):
    theirs, own, headers = keyed.owned["owner"], keyed.owned["other"], bearer(keyed.keys["other"]["key"])
    secrets = [value for value in theirs.values() if isinstance(value, str)]
    assert not set(secrets) & set(own.values())
    n_refused = 0
    for method, path in operations(keyed):
        attempts = requests_for(method, path, theirs, own) + requests_for(method, path, own, theirs) * (
            method in ("POST", "PUT")
        )
        for address, body in attempts:
            # An alias's name is the workspace's own, so setting one of the same name touches nothing of theirs.
            if method == "PUT" and own["model"] in body.values():
                continue
            response = keyed.http.request(method, address, json=body, headers=headers)
            if (
                path == "/v1/predictions"
                and body["dataset_id"] == own["dataset_id"]
                and theirs["name"] in body["models"]
            ):
                assert response.json()["results"][theirs["name"]]["status"] == 404
            elif any(secret in f"{address} {body}" for secret in secrets):
                assert response.status_code == 404, (method, address, body)
                n_refused += 1
            else:
                assert response.is_success, (method, address, response.text)
                assert not any(secret in response.text for secret in secrets)
    assert n_refused > 30
    for page in (f"/console/datasets/{theirs['dataset_id']}", f"/console/jobs/{theirs['job_id']}"):
        assert (
            keyed.http.get(page, headers=headers).status_code,
            keyed.http.get(page, headers=bearer(OWNER)).status_code,
        ) == (404, 200)


def test_a_read_key_reads_and_predicts_only(keyed):
    own = keyed.owned["owner"]
    for method, path in operations(keyed):
        address, body = requests_for(method, path, own, own)[0]
        allowed = method == "GET" or path.rpartition("/")[2] in (*PREDICTING, "predictions")
        answered = 422 if path.endswith("/regions") else 200  # the model is not of reads
        assert keyed.http.request(
            method, address, json=body, headers=bearer(keyed.keys["reader"]["key"])
        ).status_code == (answered if allowed else 403), (method, path)


def test_a_read_key_starts_and_ends_long_work(keyed):
    own, headers = keyed.owned["owner"], bearer(keyed.keys["reader"]["key"]) | {"Prefer": "respond-async"}
    job = keyed.call(
        "POST", f"/models/{own['model']}/decode", 202, json={"dataset_id": own["dataset_id"]}, headers=headers
    )
    keyed.call("POST", f"/jobs/{job['id']}/cancel", headers=headers)
    keyed.call("DELETE", f"/jobs/{job['id']}", 204, headers=headers)


def test_keys_are_listed_revoked_and_never_stored_or_logged(keyed):
    made = json.loads(keyed.run_here("keys", "create", "--json", "--name", "brief"))
    keyed.call("GET", "/jobs", headers=bearer(made["key"]))
    keyed.http.get(f"/v1/jobs/{made['key']}", params={"key": made["key"]})
    keyed.run_here("keys", "revoke", made["id"])
    keyed.refused("GET", "/jobs", 401, headers=bearer(made["key"]))
    listing = keyed.run_here("keys", "list")
    assert re.search(f"{made['id']}.*revoked.*brief", listing)
    written = listing.encode() + b"".join(path.read_bytes() for path in keyed.folder.rglob("*") if path.is_file())
    assert (made["key"].encode() in written, OWNER.encode() in written) == (False, False)


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "rebound.example"}, 403),
        ({"Host": "localhost.rebound.example"}, 403),
        ({"Origin": "https://elsewhere.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://127.0.0.1:1", "Authorization": "Bearer anything"}, 403),
        ({"Host": "localhost:8000", "Origin": "http://localhost:8000"}, 200),
        ({"Host": "[::1]:8000"}, 200),
    ],
)
def test_without_keys_only_this_machine_is_answered(embedded, headers, status):
    assert [embedded.http.get(path, headers=headers).status_code for path in ("/v1/jobs", "/")] == [status] * 2


def test_without_keys_it_will_not_listen_beyond_loopback(tmp_path):
    refused = Deployment(tmp_path, preloaded()).run("serve", "--host", "0.0.0.0", "--port", "0", check=False)
    assert (refused.returncode, "--allow-unauthenticated" in refused.stderr) == (2, True)
