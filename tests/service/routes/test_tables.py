"""Datasets in, and tables out."""

import gzip
import io
import json

import polars as pl
import pytest

from tests.support.deployment import Deployment
from tests.support.environment import FIXTURES
from tests.support.preloaded import preloaded

CSV = "date,y,label\n2024-01-02,1.5,=1+1\n2024-01-03,,b\n2024-01-04,2,\n"
COLUMNS = {"date": ["2024-01-02", "2024-01-03", "2024-01-04"], "y": [1.5, None, 2.0], "label": ["=1+1", "b", None]}
LOGITS = [[{"intercept": 0}, {"intercept": 0}]] * 2
READS = {
    "format_version": 1,
    "spec": {"response": "methylated", "family": "binomial", "trials": "total", "sequence": "chrom", "order": "pos"},
    "parameters": {"initial": [0.5, 0.5], "emission": [{"intercept": -5}, {"intercept": 5}], "transition": LOGITS},
}


@pytest.mark.parametrize(
    "body",
    [
        {"content": CSV, "headers": {"Content-Type": "application/x-www-form-urlencoded"}},
        {"content": gzip.compress(CSV.encode()), "headers": {"Content-Type": "application/json"}},
        {"files": {"file": ("prices.csv", CSV)}},
        {"json": {"columns": COLUMNS}},
        {"json": {"records": pl.DataFrame(COLUMNS).to_dicts()}},
    ],
)
def test_every_way_in_gives_the_same_dataset(service, body):
    dataset = service.call("POST", "/datasets", 201, **body)
    assert [tuple(column.values()) for column in dataset["columns"]] == [
        ("date", "date", 0),
        ("y", "number", 1),
        ("label", "text", 1),
    ]
    assert (dataset["n_rows"], dataset["name"]) == (3, "prices.csv" if "files" in body else None)
    assert service.call("GET", f"/datasets/{dataset['id']}/rows")["columns"] == COLUMNS
    assert service.all_items("/datasets", page_size=2)[0] == dataset


def test_rows_are_paged_and_come_in_the_format_asked_for(embedded):
    path = f"/datasets/{embedded.upload(CSV)}/rows"
    first = embedded.call("GET", path, params={"page_size": 2})
    rest = embedded.call("GET", path, params={"page_token": first["next_page_token"]})
    assert (first["columns"]["y"], rest["columns"]["y"], rest["next_page_token"]) == ([1.5, None], [2.0], None)
    assert embedded.http.get(f"/v1{path}", headers={"Accept": "text/csv"}).text == CSV.replace("=1", "'=1").replace(
        ",2,", ",2.0,"
    )
    parquet = embedded.http.get(
        f"/v1{path}", headers={"Accept": "text/csv;q=0.5, application/vnd.apache.parquet"}
    ).content
    assert pl.read_parquet(io.BytesIO(parquet))["label"].to_list() == COLUMNS["label"]
    embedded.refused("GET", path, 406, headers={"Accept": "image/png"})


def test_a_guess_is_overridden_by_a_query_parameter(embedded):
    content = "d,y\n01/02/2024,1\n02/02/2024,2\n"
    assert embedded.refused("POST", "/datasets", content=content)["field"] == "day_first"
    assert (
        "Did you mean 'day_first'"
        in embedded.refused("POST", "/datasets", content=content, params={"dayfirst": 1})["detail"]
    )
    assert embedded.call("GET", f"/datasets/{embedded.upload(content, day_first=True)}/rows")["columns"]["d"] == [
        "2024-02-01",
        "2024-02-02",
    ]


@pytest.mark.parametrize("path", sorted((FIXTURES / "reference").glob("*.json")), ids=lambda path: path.stem)
def test_reference_models_import_and_decode(service, path):
    case = json.loads(path.read_text())
    model, expected = service.call("POST", "/models", 201, json=case["model"]), case["expected"]
    assert model["n_parameters"] == expected.pop("n_parameters")
    for source in ({"data": case["data"]}, {"dataset_id": service.upload(case["data"]["columns"])}):
        decoded = service.ask(model["id"], "decode", **source)
        for name, values in expected.items():
            assert (decoded | decoded["columns"])[name] == pytest.approx(values, abs=1e-8)


def test_prediction_routes(embedded):
    case = json.loads((FIXTURES / "reference" / "poisson_missing_responses.json").read_text())
    model, frame = (
        embedded.call("POST", "/models", 201, json=case["model"])["id"],
        pl.DataFrame(case["data"]["columns"]),
    )
    whole, cursor = embedded.ask(model, "predict", frame), {}
    for row in range(5):
        single = embedded.ask(model, "predict", frame[row], **cursor)
        assert single["columns"] == {
            name: pytest.approx(values[row : row + 1]) for name, values in whole["columns"].items()
        }
        cursor = {"cursor": single["cursor"]}
    assert whole["columns"]["log_density"][3] is None
    forecast = embedded.ask(model, "forecast", frame[5:9], cumulative=True, quantiles=[0.9], **cursor)["columns"]
    assert (forecast["mean"][0], forecast["cumulative_mean"][3]) == pytest.approx(
        (whole["columns"]["mean"][5], sum(forecast["mean"]))
    )
    assert embedded.ask(model, "simulate", frame[:4], paths=2, seed=3)["columns"]["path"] == [0] * 4 + [1] * 4
    as_csv = embedded.http.post(
        f"/v1/models/{model}/predict", json={"data": case["data"]}, headers={"Accept": "text/csv"}
    )
    assert (as_csv.headers["asaem-cursor"], pl.read_csv(as_csv.content)["mean"].to_list()) == (
        whole["cursor"],
        whole["columns"]["mean"],
    )
    long = pl.concat([frame] * 500)
    assert embedded.ask(model, "predict", long)["columns"]["mean"][:60] == pytest.approx(
        whole["columns"]["mean"]
    )  # streamed


def test_segments_bed_and_bedgraph(embedded):
    model = embedded.call("POST", "/models", 201, json=READS)["id"]
    body = {
        "dataset_id": embedded.upload(
            "chr1\t10\t10\t100\t9\t0\nchr1\t14\t14\t100\t9\t0\nchr1\t20\t20\t0\t0\t9\nchr2\t1\t1\t0\t0\t9\n"
        )
    }

    def track(kind):
        return [
            line.split("\t")
            for line in embedded.http.post(
                f"/v1/models/{model}/decode", json=body, headers={"Accept": kind}
            ).text.splitlines()
        ]

    assert track("text/x-bed") == [
        ["chr1", "9", "14", "state_1", "1000"],
        ["chr1", "19", "20", "state_0", "1000"],
        ["chr2", "0", "1", "state_0", "1000"],
    ]
    assert [(line[1], line[2], round(float(line[3]), 2)) for line in track("text/x-bedgraph")][1:3] == [
        ("13", "14", 0.99),
        ("19", "20", 0.01),
    ]
    assert embedded.ask(model, "decode", keys=True, **body)["columns"]["pos"] == [10, 14, 20, 1]
    assert embedded.ask(model, "decode", segments=True, **body)["columns"]["n_rows"] == [2, 1, 1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"data": {"columns": {"total": [NaN]}}}', "not valid JSON"),
        ('{"data": {"columns": {"chrom": [1], "total": [1e999]}}}', "'total', row 1"),
        ('{"data": {"columns": {"chrom": [1], "totl": [1]}}}', "Did you mean 'totl'"),
        ('{"data": {"records": []}}', "no rows"),
        ('{"data": {}}', "either `columns` or `records`"),
        ('{"dataset_id": "a", "quantiles": [1e999]}', "quantiles[0]"),
        ('{"dataset_id": "a", "cursor": "\\ud800"}', "not valid JSON"),
        ("[" * 5000, "nested deeper"),
        ("{}", "exactly one of"),
        ("[]", "JSON object"),
        ("", "needs a JSON body"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_bodies(embedded, content, message):
    model = embedded.call("POST", "/models", 201, json=READS)["id"]
    assert message in embedded.refused("POST", f"/models/{model}/predict", content=content)["detail"]


def test_unknown_things_are_problem_documents_too(service):
    for path in ("/nowhere", "/jobs/job_0", "/models/%00", "/aliases/nobody", "/datasets/ds_0/rows"):
        service.refused("GET", path, 404)
    service.refused("PATCH", "/jobs", 405)
    service.refused("GET", "/jobs", params={"page_token": "foreign"})


def test_limits_refuse_clearly_and_store_nothing(tmp_path):
    limits = {
        "max_upload_bytes": 5000,
        "max_json_bytes": 2000,
        "max_rows": 100,
        "max_json_reply_cells": 50,
        "max_queued_jobs": 1,
    }
    with Deployment(tmp_path, preloaded(), workers=0, **limits).start() as small:
        long = b"y\n" + b"1\n" * 4000
        for body, limit in (
            ({"content": long}, "UPLOAD_BYTES"),
            ({"content": iter([long])}, "UPLOAD_BYTES"),
            ({"files": {"file": long}}, "UPLOAD_BYTES"),
            ({"content": long[:400]}, "ROWS"),
        ):
            assert f"ASAEM_MAX_{limit}" in small.refused("POST", "/datasets", 413, **body)["detail"]
        assert "ASAEM_MAX_JSON_BYTES" in small.refused("POST", "/jobs", 413, json={"dataset_id": "x" * 3000})["detail"]
        assert (small.all_items("/datasets"), list((tmp_path / "data" / "tmp").iterdir())) == ([], [])

        dataset = small.upload({"y": list(range(80))})
        assert (
            "Ask for CSV or Parquet"
            in small.refused("GET", f"/datasets/{dataset}/rows", 413, params={"page_size": 80})["detail"]
        )
        job_id = small.submit(dataset, {"response": "y"})
        full = small.http.post("/v1/jobs", json={"dataset_id": dataset, "spec": {"response": "y"}})
        assert (full.status_code, full.headers["retry-after"]) == (429, "5")

        assert "No worker is alive" in small.call("GET", f"/jobs/{job_id}")["notes"][-1]
        assert (small.http.get("/readyz").status_code, small.http.get("/readyz").json()["workers"]) == (503, 0)
        assert [small.call("POST", f"/jobs/{job_id}/cancel")[name] for name in ("status", "model_id")] == [
            "cancelled",
            None,
        ]
        assert [json.loads(small.run_here("prune", "--days", days, "--json"))["jobs"] for days in (1, 0)] == [0, 1]
        assert (small.all_items("/jobs"), len(small.all_items("/datasets"))) == ([], 1)


def test_an_error_about_a_dataset_names_the_row_of_its_file(embedded):
    newest_first = "date,y\n" + "".join(f"2024-01-{day:02},{day - 25}\n" for day in range(28, 0, -1))
    dataset = embedded.call("POST", "/datasets", 201, content=newest_first)
    job = {"dataset_id": dataset["id"], "spec": {"response": "y", "family": "poisson"}}
    problem = embedded.refused("POST", "/jobs", json=job)
    assert (problem["row"], "row 28: -24" in problem["detail"]) == (28, True)
