"""The wider model, through real processes."""

import pytest

import asaem
from tests.support.wide import SEARCHING_ALL, is_three_kinds, three_kinds, wide_case


def test_a_search_tells_shared_switching_and_dispersion_terms_apart(embedded):
    table, *truth = three_kinds(0)
    job = embedded.submit(embedded.upload(table), SEARCHING_ALL, search={"threads": 2})
    document = embedded.model_of(job)
    assert is_three_kinds(document, *truth)
    assert document | {"id": None} == asaem.select(table, SEARCHING_ALL, search={"threads": 2}).to_dict()
    ranking = embedded.call("GET", f"/jobs/{job}/ranking")
    assert (ranking["models"][0]["shared_terms"], ranking["models"][0]["dispersion_terms"]) == ([truth[0]], [truth[2]])
    assert [one["term"] for one in ranking["inclusion"] if one["emission_shared"] > 0.5] == [truth[0]]
    assert embedded.call("GET", "/models", params={"page_size": 1})["items"][0]["dispersion_terms"] == [truth[2]]
    report = embedded.http.get(f"/v1/jobs/{job}/report").text
    assert all(words in report for words in ("What moves the spread", f"all states share {truth[0]}"))


def test_constraints_survive_a_refit_an_import_and_a_backtest(embedded):
    table, spec = wide_case("everything")
    dataset, quick = embedded.upload(table), {"threads": 1, "epochs": 1}
    first = embedded.model_of(embedded.submit(dataset, spec, search=quick))
    imported = embedded.call("POST", "/models", 201, json=first)
    refit = embedded.call("POST", "/jobs", 202, json={"dataset_id": dataset, "refit": imported["id"]})["id"]
    model = embedded.model_of(refit)
    assert "no move goes from 2 to 0" in embedded.http.get(f"/v1/jobs/{refit}/report").text
    found = embedded.ask(model["id"], "transitions", {"x1": [0.0, 1.0]}, intervals=True)["columns"]
    assert found["transition_2_0"] == found["transition_2_0_upper"] == [0.0, 0.0]
    assert found["duration_0"] == pytest.approx(asaem.Model(model).transitions({"x1": [0.0, 1.0]})["duration_0"])
    assert len(embedded.ask(model["id"], "transitions")["columns"]["stationary_0"]) == 1
    body = {"dataset_id": dataset, "spec": spec, "train": {"rows": 600}, "search": quick, "rivals": ["full_nhhmm"]}
    evaluation = embedded.call("POST", "/evaluations", 202, json=body)["id"]
    embedded.wait(evaluation)
    ours, full = embedded.call("GET", f"/evaluations/{evaluation}")["result"]["scores"]
    assert ("2 dispersion and 1 initial" in ours["description"], "2 dispersion" in full["description"]) == (True, True)


def test_nonsense_is_refused_at_submission(embedded):
    table, spec = wide_case("left to right")
    body = {"dataset_id": embedded.upload(table), "spec": spec | {"initial": "stationary"}}
    assert embedded.refused("POST", "/jobs", json=body)["field"] == "spec.initial"
