"""Stores what this version writes, for every later one to open: python -m tests.support.snapshot NAME"""

import json
import sqlite3
import sys
import tempfile
from contextlib import closing

import numpy as np

import asaem
from asaem_client.tables import json_table
from tests.support.deployment import Deployment
from tests.support.environment import FIXTURES
from tests.support.servers import wait_until
from tests.support.simulated import prices, two_regimes

FOLDER = FIXTURES / "compatibility"
KEY = "a-key-for-the-stored-snapshot"


def write_json(path, value):
    path.write_text(json.dumps(value, indent=1) + "\n")


def main(name):
    folder, table = FOLDER / name, prices(120) | {"venue": ["north", "south"] * 60}
    folder.mkdir(parents=True)
    features = [{"kind": "log_return", "columns": "all"}, {"kind": "lag", "columns": "stock"}]
    spec = {
        "response": "stock",
        "family": ["gaussian", "student_t"],
        "states": [1, 2],
        "features": features,
        "transition_lag": 1,
    }
    spec |= {"emission": {"always": ["peer", "venue"]}, "transition": {"always": ["stock_lag1"]}}
    fields = {"train": {"rows": 110}, "average": 3, "search": {"threads": 1}}
    with tempfile.TemporaryDirectory() as scratch, Deployment(scratch, api_key=KEY, workers=1).start() as service:
        service.http.headers["Authorization"] = f"Bearer {KEY}"
        write_json(folder / "openapi.json", service.http.get("/openapi.json").json())
        dataset = service.upload(table)
        job = service.submit(dataset, spec, **fields)
        model = service.model_of(job)
        evaluation = service.call("POST", "/evaluations", 202, json={"dataset_id": dataset, "spec": spec, **fields})[
            "id"
        ]
        service.wait(evaluation)
        service.call("PUT", "/aliases/kept", json={"model_id": model["id"]})
        paths = [f"/datasets/{dataset}", f"/datasets/{dataset}/rows", "/models/kept", f"/evaluations/{evaluation}"]
        paths += [
            f"/evaluations/{evaluation}/forecasts",
            *(f"/jobs/{job}{part}" for part in ("", "/threads", "/trace", "/ranking")),
        ]
        paths += many_and_later(service, dataset, spec)
        replies = {path: service.call("GET", path) for path in paths}
        unfinished = service.submit(dataset, spec, search={"threads": 1, "epochs": 300})
        wait_until(lambda: service.call("GET", f"/jobs/{unfinished}")["cpu_seconds"])
        service.api.terminate()
        service.api.wait()
        with closing(sqlite3.connect(service.settings["data_dir"] / "asaem.db")) as database:
            database.execute("UPDATE tasks SET worker_id = NULL")
            database.commit()
            database.execute("VACUUM INTO ?", [str(folder / "asaem.db")])
    cursor = asaem.Model(model).predict({name: values[:115] for name, values in table.items()}).cursor
    categorical, categorical_spec, _ = two_regimes("categorical", n_rows=200)
    other = asaem.select(categorical, categorical_spec | {"states": 2}).to_dict()
    predictions = [
        *wider_predictions(),
        prediction(model, {name: values[115:] for name, values in table.items()}, cursor),
        prediction(other, {name: values[:5] for name, values in categorical.items()}, other["training_cursor"]),
    ]
    write_json(
        folder / "expected.json", {"replies": replies, "job": job, "unfinished": unfinished, "predictions": predictions}
    )


def many_and_later(service, dataset, spec):
    """The paths of a batch and of a stored answer's job. The answer itself expires."""
    each = {"dataset_id": dataset, "spec": spec | {"states": 1}, "for_each": {"response": ["stock"]}, "alias": "{name}"}
    batch = f"/batches/{service.call('POST', '/batches', 202, json=each | {'search': {'threads': 1}})['id']}"
    service.call("GET", batch, params={"wait": 120})
    later = service.call(
        "POST", "/models/kept/decode", 202, json={"dataset_id": dataset}, headers={"Prefer": "respond-async"}
    )
    return [batch, "/aliases/stock", f"/jobs/{service.wait(later['id'])['id']}"]


def wider_predictions():
    """Format 2: a recipe with its features' memory, a covariance, made terms, and a decay with a compressed cursor."""
    rng = np.random.default_rng(0)
    (a, b, noise), states = rng.standard_normal((3, 2400)), np.arange(2400) // 20 % 2
    rows = {"a": a, "b": b, "y": 3.0 * states + a * b + 0.5 * noise}
    panel = rows | {"unit": np.arange(2400) % 1200, "at": np.arange(2400)}
    decaying = {"response": "y", "sequence": "unit", "order": "at", "transition": {"decay": True}}
    cases = [
        (prices(300), {"response": "stock"}, {"recipe": "returns", "average": 2}),
        (rows, {"responses": ["y", "a"], "covariance": "full", "family": "student_t", "states": 2}, {}),
        (rows, {"response": "y", "candidates": "all", "nonlinear": True, "states": 2}, {}),
        (panel, decaying | {"states": 2, "dispersion": {"always": ["a"]}}, {}),
    ]
    for table, spec, fields in cases:
        n_rows = len(next(iter(table.values())))
        model = asaem.select(table, spec, train={"rows": n_rows - 5}, **fields).to_dict()
        later = {name: values[-5:] for name, values in table.items()}
        yield prediction(model, later | ({"at": later["at"] + 10} if "at" in later else {}), model["training_cursor"])


def prediction(document, rows, cursor):
    densities = asaem.Model(document).predict(rows, cursor=cursor)["log_density"].tolist()
    return {"model": document, "data": json_table(rows)["columns"], "cursor": cursor, "log_density": densities}


if __name__ == "__main__":
    main(sys.argv[1])
