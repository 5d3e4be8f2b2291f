"""Recipes through real processes."""

import asaem
from tests.support.fitting import QUICK
from tests.support.simulated import vendor_prices

TABLE = vendor_prices(500, 3)
SEARCH_FIELDS = ("dataset_id", "spec", "train", "criterion", "average", "search")


def test_the_stored_job_is_in_full_and_repeats_with_or_without_its_recipe(embedded):
    job = embedded.wait(embedded.submit(embedded.upload(TABLE), {"response": "Close"}, recipe="returns", search=QUICK))
    model = embedded.model_of(job["id"])
    assert model | {"id": None} == asaem.select(TABLE, {"response": "Close"}, recipe="returns", search=QUICK).to_dict()
    assert (job["recipe"], job["spec"]["family"], job["notes"]) == ("returns", "skewed_t", model["notes"])
    assert "own asset" in job["notes"][0]
    for fields in (SEARCH_FIELDS, (*SEARCH_FIELDS, "recipe")):
        again = embedded.call("POST", "/jobs", 202, json={name: job[name] for name in fields})
        assert embedded.model_of(again["id"])["average"] == model["average"]
    embedded.call("POST", f"/jobs/{job['id']}/ranking/2/model", 201)


def test_a_backtest_gives_what_the_library_does(embedded):
    fields = {
        "recipe": "returns",
        "train": {"rows": 400},
        "walk_forward": {"every": 50},
        "rivals": ["student_t_regression"],
        "search": QUICK,
    }
    body = {"dataset_id": embedded.upload(TABLE), "spec": {"response": "Close"}, **fields}
    job = embedded.wait(embedded.call("POST", "/evaluations", 202, json=body)["id"])["id"]
    assert (
        embedded.call("GET", f"/evaluations/{job}")["result"] == asaem.evaluate(TABLE, body["spec"], **fields).to_dict()
    )
    report = embedded.http.get(f"/v1/jobs/{job}/report").text
    assert all(
        words in report
        for words in ("Calibration", "Kupiec p", "scaled by forecast volatility", "student_t_regression")
    )
    assert (
        embedded.refused(
            "POST", "/jobs", json={"dataset_id": body["dataset_id"], "spec": body["spec"], "recipe": "garch"}
        )["field"]
        == "recipe"
    )
