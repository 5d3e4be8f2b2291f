"""Batches of many models, and requests that might starve the rest."""

import contextlib
import json
import socket

import numpy as np
import polars as pl

import asaem
from asaem_client import Client
from benchmarks.bench import cpu_seconds
from benchmarks.watching import Watch, running, wall_seconds
from tests.support import genome
from tests.support.simulated import sparse_regimes, vendor_prices

N_STOCKS, ROUNDS = 500, 5
KINDS = {
    "plain two-state models": {"spec": {"states": 2, "features": [{"kind": "log_return", "columns": "{name}"}]}},
    "models of `returns`": {"recipe": "returns"},
}
LAGGED = {
    "response": "y",
    "states": 2,
    "features": [{"kind": "lag", "columns": "y"}],
    "emission": {"always": ["y_lag1"]},
}


def panel():
    prices = vendor_prices(501, N_STOCKS, seed=1000)
    return pl.DataFrame({name: values for name, values in prices.items() if name[0] in "DP"})


def many_models(bench, service, other, client):
    prices, table = panel(), sparse_regimes(1000, 8)[0]
    dataset, own = client.upload(prices[:-1])["id"], other.upload(table)["id"]

    def other_job():
        other.wait(other.submit(own, {"response": "y", "candidates": "all"})["id"], progress=False)

    alone = np.median([wall_seconds(other_job) for _ in range(ROUNDS)])
    for title, fields in KINDS.items():
        with Watch.of(service) as watch:
            batch = client.submit_batch(dataset, {"response": "all"}, alias="daily-{name}", **fields)
            beside = np.median([wall_seconds(other_job) for _ in range(ROUNDS)])
            batch = client.wait_batch(batch["id"], progress=False)
        bench.row(f"A batch of {N_STOCKS} {title}, 500 days", f"{batch['counts']}; {watch}")
        bench.row("Another workspace's job meanwhile", f"{beside / alone:.1f} x its {alone:.1f} s alone", "not held up")


def long_bodies(bench, service, client):
    model = client.import_model(genome.MODEL)["id"]
    bodies = {
        "numbers in place of records": {"records": [1] * 9_000_000},
        "valid records": {"records": genome.calls(6).to_dicts()},
        "empty lists": {"columns": {"total": [[]] * 20_000_000}},
    }
    for title, data in bodies.items():
        content = json.dumps({"data": data}, separators=(",", ":"))
        with Watch.of(service) as watch:
            status = service.http.post(f"/v1/models/{model}/decode", content=content).status_code
        bench.row(f"{len(content) / 1e6:.0f} MB of {title}", f"{status} in {watch}", "1 s")


def hanging_up(bench, service, other, client):
    table = sparse_regimes(1000, 8)[0]
    model = client.wait(client.submit(client.upload(table)["id"], LAGGED)["id"], progress=False)["model_id"]
    body, key = json.dumps({"horizon": 1_000_000, "paths": 20}), service.http.headers["Authorization"]
    head = (
        f"POST /v1/models/{model}/simulate HTTP/1.1\r\nHost: localhost\r\nAccept: text/csv\r\nAuthorization: {key}\r\n"
    )
    library = asaem.Model(client.model(model))
    steps = [cpu_seconds(lambda: library.simulate(horizon=1_000_000))[0] for _ in range(ROUNDS)]
    bench.row("A step of one simulated path with a lagged response", f"{np.median(steps):.1f} µs")
    alone = np.median([wall_seconds(lambda: other.upload(table)) for _ in range(ROUNDS)])
    with Watch.of(service) as watch, contextlib.ExitStack() as stack:
        for _ in range(8):
            connection = stack.enter_context(socket.create_connection(("127.0.0.1", service.port)))
            connection.sendall(f"{head}Content-Length: {len(body)}\r\n\r\n{body}".encode())
        beside = max(wall_seconds(lambda: other.upload(table)) for _ in range(10 * ROUNDS))
    measured = f"at most {beside:.2f} s, against {alone:.2f} s alone; {watch}"
    bench.row("Another workspace's uploads beside eight `simulate`s of 20 million lagged steps", measured, "answered")


def run(bench):
    with running("embedded") as service:
        keys = [json.loads(service.run("keys", "create", "--workspace", name, "--json").stdout)["key"] for name in "ab"]
        service.http.headers["Authorization"] = f"Bearer {keys[0]}"
        with Client(service.url, keys[0]) as client, Client(service.url, keys[1]) as other:
            long_bodies(bench, service, client)
            hanging_up(bench, service, other, client)
            many_models(bench, service, other, client)
