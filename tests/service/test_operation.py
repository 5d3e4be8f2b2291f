"""Health, metrics, logs, and the promises that the OpenAPI schema makes."""

import json
import re
import subprocess
import sys

from prometheus_client.parser import text_string_to_metric_families

from tests.support.environment import ROOT
from tests.support.servers import wait_until
from tests.support.simulated import true_spec, two_regimes

TABLE, SPEC, _ = two_regimes(n_rows=150)


def test_readiness_metrics_and_logs(service):
    wait_until(lambda: service.http.get("/readyz").json()["workers"] == 2)
    assert service.http.get("/readyz").json() == {
        "database": True,
        "broker": service.is_distributed or None,
        "workers": 2,
    }
    body = {"dataset_id": service.upload(TABLE), "spec": true_spec(SPEC)}
    response = service.http.post("/v1/jobs", json=body, headers={"X-Request-Id": "from-the-caller"})
    job_id = service.wait(response.json()["id"])["id"]
    samples = [
        sample
        for family in text_string_to_metric_families(service.http.get("/metrics").text)
        for sample in family.samples
    ]
    values = {(sample.name, *sample.labels.values()): sample.value for sample in samples}
    assert (
        min(
            values["asaem_jobs", "succeeded"],
            values["asaem_http_requests_total", "POST", "/v1/jobs", "202"],
            values["asaem_workers",],
        )
        >= 1
    )
    entries = [entry for entry in service.log_entries() if entry.get("job_id") == job_id]
    assert entries[0]["request_id"] == response.headers["x-request-id"] == "from-the-caller"
    assert {entry.get("thread") for entry in entries} >= set(range(3))
    assert all(line.startswith("{") for line in service.log_text().splitlines())


def test_the_docs_page_needs_no_other_host(embedded):
    links = re.findall(r'(?:src|href)="([^"]+)"', embedded.http.get("/docs").text)
    assert len(links) >= 2
    assert all(link.startswith("/") and embedded.http.get(link).is_success for link in links)


def test_every_operation_is_described_with_its_errors(embedded):
    for path, methods in embedded.http.get("/openapi.json").json()["paths"].items():
        for operation in methods.values():
            assert operation["description"], path
            assert all(
                parameter.get("description") or parameter["schema"].get("description")
                for parameter in operation.get("parameters", [])
            ), path
            errors = [reply for status, reply in operation["responses"].items() if status >= "400"]
            assert errors, path
            assert all(list(reply["content"]) == ["application/problem+json"] for reply in errors), path
            assert "example" in json.dumps(operation.get("requestBody", "example")), path


def test_schemathesis_finds_no_crash_and_no_reply_outside_the_schema(embedded, tmp_path):
    dataset = embedded.upload(TABLE | {"x": TABLE["x2"]})
    job = embedded.wait(embedded.submit(dataset, SPEC, search={"threads": 1}))
    known = {"dataset_id": dataset, "job_id": job["id"], "model": job["model_id"], "wait": 0}
    (tmp_path / "schemathesis.toml").write_text(
        "[parameters]\n" + "".join(f"{name} = {json.dumps(value)}\n" for name, value in known.items())
    )
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    # The command itself, but for the collector, which would take a third of its time.
    command = [sys.executable, "-c", "import gc; gc.disable(); from schemathesis.cli import schemathesis as run; run()"]
    command += ["run", f"{embedded.url}/openapi.json", "--checks", checks, "--phases", "examples,fuzzing"]
    command += ["--seed", "1", "--max-examples", "12", "--exclude-method", "DELETE", "--suppress-health-check", "all"]
    finished = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert finished.returncode == 0, finished.stdout[-6000:]
    assert int(re.search(r"(\d+) generated", finished.stdout)[1]) > 200


def test_nothing_is_unpickled_or_evaluated():
    sources = [
        path for folder in ("core", "store", "worker", "service", "client") for path in (ROOT / folder).rglob("*.py")
    ]
    assert len(sources) > 50
    assert [
        path
        for path in sources
        if re.search(r"import (pickle|marshal)|from pickle|(?<![.\w])(eval|exec)\(", path.read_text())
    ] == []
