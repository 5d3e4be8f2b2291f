"""`spec.nonlinear` through real processes, the command and the console's form."""

import numpy as np
import polars as pl
import pytest

import asaem
from asaem_service.cli import main
from asaem_service.console.search_form import BLANK, to_request
from tests.support.bent import BRIEF, NONLINEAR, bent_regimes, made_steps

TABLE, _, PLACES = bent_regimes(0, 5, 400)
SEARCH = BRIEF | {"threads": 2}


def test_a_job_gives_the_model_of_the_library_with_its_ranking_and_curves(embedded):
    job = embedded.submit(embedded.upload(TABLE), NONLINEAR, search=SEARCH)
    document, own = embedded.model_of(job), asaem.select(TABLE, NONLINEAR, search=SEARCH)
    assert document | {"id": None} == own.to_dict()
    ranking = embedded.call("GET", f"/jobs/{job}/ranking")
    assert {step.name for step in made_steps(own)} < set(ranking["charges"])
    second = embedded.call("POST", f"/jobs/{job}/ranking/2/model", 201)
    assert second["emission_terms"] == ranking["models"][1]["emission_terms"]
    assert embedded.ask(document["id"], "predict", TABLE)["columns"]["mean"] == own.predict(TABLE)["mean"].tolist()
    report = embedded.http.get(f"/v1/jobs/{job}/report").text
    assert all(words in report for words in ("What moves the mean", f"{PLACES['factors'][0]} at "))


def test_a_batch_its_refit_and_a_backtest(embedded):
    dataset = embedded.upload(TABLE | {"site": np.repeat(["a", "b"], 200)})
    spec, groups = NONLINEAR | {"candidates": list(TABLE)[:-1]}, {"for_each": {"group": "site"}, "alias": "bent-{name}"}
    for fields in ({"spec": spec, "search": BRIEF}, {"refit": "bent-{name}"}):
        batch = embedded.call("POST", "/batches", 202, json={"dataset_id": dataset, **groups, **fields})
        assert embedded.call("GET", f"/batches/{batch['id']}", params={"wait": 120})["counts"] == {"succeeded": 2}
        assert made_steps(asaem.Model(embedded.call("GET", "/models/bent-b")))
    body = {"dataset_id": dataset, "spec": spec, "train": {"rows": 300}, "search": BRIEF, "rivals": ["full_nhhmm"]}
    evaluation = embedded.call("POST", "/evaluations", 202, json=body)["id"]
    embedded.wait(evaluation)
    ours, linear = embedded.call("GET", f"/evaluations/{evaluation}")["result"]["scores"]
    assert ours["log_score"] > linear["log_score"]
    assert embedded.refused("POST", "/evaluations", json=body | {"criterion": "cv"})["field"] == "criterion"


def test_the_command_has_a_flag_and_draws_each_level_of_a_response(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x, noise = np.random.default_rng(0).standard_normal((2, 300))
    levels = np.array(list("abc"))[np.digitize(x**2 + 0.4 * noise, [0.3, 1.2])]
    pl.DataFrame({"x": x, "y": levels}).write_csv("rows.csv")
    flags = ["--response", "y", "--family", "categorical", "--states", "1", "--threads", "1", "--nonlinear"]
    assert main(["select", "rows.csv", *flags]) == 0
    assert made_steps(asaem.Model.from_json((tmp_path / "model.json").read_text()))
    assert all(f"{level} against a" in (tmp_path / "report.html").read_text() for level in "bc")


@pytest.mark.parametrize("recipe", ["", "returns", "methylation"])
def test_the_console_has_a_tick(recipe):
    form = BLANK | {"response": "y", "family": "gaussian", "states": "2", "criterion": "bic", "recipe": recipe}
    assert [to_request("d", form | {"nonlinear": tick}, ["x"]).spec.nonlinear for tick in ("", "on")] == [False, True]
