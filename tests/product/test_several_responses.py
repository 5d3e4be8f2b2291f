"""Several responses, through real processes and the command."""

import polars as pl
import pytest

import asaem
from asaem_service.cli import main
from tests.support.several import NUMBERS, mixed_rows, mixed_spec

TABLE, QUICK = mixed_rows(n_rows=500, gaps=0.1), {"threads": 2, "epochs": 1}
WEIGHTS = {"a": 1.0, "b": -0.5}


def test_a_job_gives_the_librarys_model_and_serves_it(embedded):
    spec, dataset = mixed_spec(["diagonal", "full"]), embedded.upload(pl.DataFrame(TABLE).write_csv().encode())
    document = embedded.model_of(job := embedded.submit(dataset, spec, search=QUICK))
    model = asaem.select(TABLE, spec, search=QUICK)
    assert document | {"id": None} == model.to_dict()
    in_job = embedded.call("GET", f"/jobs/{job}")["spec"]
    assert (in_job["response"], document["spec"]["response"], document["parameters"]["emission"]) == ("", "", [])
    assert embedded.call("GET", "/models", params={"page_size": 1})["items"][0]["response"].startswith("a, level, b")
    assert embedded.call("GET", f"/jobs/{job}/ranking")["models"][0]["response_terms"] == document["response_terms"]
    expected = model.predict(TABLE, weights=WEIGHTS)
    body = {"dataset_id": dataset, "weights": WEIGHTS}
    one = embedded.call("POST", f"/models/{document['id']}/predict", json=body)
    many = embedded.call("POST", "/predictions", json=body | {"models": [document["id"]]})["results"][document["id"]]
    for name in ("q0.05_portfolio", "covariance_a_c", "mode_level"):
        assert one["columns"][name] == many["columns"][name] == expected[name].tolist()
    refused = embedded.refused("POST", f"/models/{document['id']}/predict", json=body | {"weights": {"z": 1}})
    assert refused["field"] == "weights"
    report = embedded.http.get(f"/v1/jobs/{job}/report").text
    assert all(words in report for words in ("6 responses move together", "Correlations", "mean correlation is 0."))


def test_a_backtest_and_batches(embedded):
    dataset = embedded.upload(pl.DataFrame(TABLE).with_columns(half=pl.int_range(500) // 250).write_csv().encode())
    spec = {"responses": NUMBERS, "covariance": "full", "states": 2}
    body = {"dataset_id": dataset, "spec": spec, "search": QUICK}
    evaluation = embedded.call("POST", "/evaluations", 202, json=body | {"train": {"rows": 400}})["id"]
    embedded.wait(evaluation)
    assert list(embedded.call("GET", f"/evaluations/{evaluation}")["result"]["scores"][1]["responses"]) == NUMBERS
    assert "b: least_squares_t" in embedded.http.get(f"/v1/jobs/{evaluation}/report").text

    def responses_of(**fields):
        batch = embedded.call("POST", "/batches", 202, json=body | fields)["id"]
        items = embedded.call("GET", f"/batches/{batch}", params={"wait": 120})["items"]
        return [list(embedded.call("GET", f"/models/{item['model_id']}")["response_terms"]) for item in items]

    assert responses_of(for_each={"group": "half"}) == [NUMBERS] * 2
    pairs = {"spec": spec | {"responses": ["{name}", "a"]}, "for_each": {"response": ["b", "c"]}}
    assert responses_of(**pairs) == [["b", "a"], ["c", "a"]]
    assert "{name}" in embedded.refused("POST", "/batches", json=body | {"for_each": {"response": "all"}})["detail"]


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pl.DataFrame(TABLE).write_csv("data.csv")
    responses = ["--responses", "a,b", "level:categorical", "hits:binomial:trials", "--covariance", "full"]
    assert main(["select", "data.csv", *responses, "--candidates", "x0", "--states", "2", "--threads", "1"]) == 0
    assert "correlation: a, b" in capsys.readouterr().out
    model = asaem.Model.from_json((tmp_path / "model.json").read_text())
    assert main(["predict", "model.json", "data.csv", "--weights", "a=1", "b=-0.5", "-o", "out.csv"]) == 0
    expected = model.predict(TABLE, weights=WEIGHTS)["q0.05_portfolio"]
    assert pl.read_csv("out.csv")["q0.05_portfolio"].to_numpy() == pytest.approx(expected)
    assert main(["predict", "model.json", "data.csv", "--weights", "a"]) != 0
    assert "--weights takes each name once" in capsys.readouterr().err
