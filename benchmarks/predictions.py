"""One row of prices for hundreds of models: one request against one for each."""

import time

import numpy as np
import psutil

from asaem_client import Client
from benchmarks.desk import KINDS, N_STOCKS, panel
from benchmarks.watching import running

N_FITTED, ROUNDS = 20, 9


def stored_models(client, prices, fields):
    """By alias. The service shares nothing between copies of a model, so they cost what different ones would."""
    dataset = client.upload(prices)["id"]
    batch = client.submit_batch(dataset, {"response": prices.columns[1 : 1 + N_FITTED]}, **fields)
    fitted = [client.model(item["model_id"]) for item in client.wait_batch(batch["id"], progress=False)["items"]]
    models = {f"daily-{index}": fitted[index % N_FITTED] for index in range(N_STOCKS)}
    for name, model in models.items():
        client.set_alias(name, client.import_model(model)["id"])
    return models


def seconds(service, work):
    """The CPU time of the API and this client together, and the wall time."""

    def clocks():
        api = psutil.Process(service.api.pid)
        spent = sum(
            sum(process.cpu_times()[:2]) for process in (api, *api.children(recursive=True)) if not is_worker(process)
        )
        return np.array([spent + time.process_time(), time.perf_counter()])

    started = clocks()
    work()
    return clocks() - started


def is_worker(process):
    return "asaem_worker.embedded" in process.cmdline()


def compared(service, client, models, row):
    """Each single request carries only the columns that its model uses."""
    cursors = {name: model["training_cursor"] for name, model in models.items()}
    used = {
        name: {"Date", *(one for step in model["spec"]["features"] for one in step["columns"])}
        for name, model in models.items()
    }
    rows = {name: {column: value for column, value in row.items() if column in used[name]} for name in models}
    assert all("columns" in result for result in client.predict_many(models, row, cursors=cursors).values())
    ways = (
        lambda: [client.predict(name, rows[name], cursor=cursors[name]) for name in models],
        lambda: client.predict_many(models, row, cursors=cursors),
    )
    singly, together = np.array([[seconds(service, way) for way in ways] for _ in range(ROUNDS)]).swapaxes(0, 1)
    cpu, wall = (f"{np.median(one):.1f} x ({one.min():.1f} to {one.max():.1f})" for one in (singly / together).T)
    return f"by CPU time {cpu}, by wall time {wall}; {1000 * np.median(together[:, 0]) / N_STOCKS:.2f} ms a model"


def run(bench):
    prices = panel()
    with running("embedded") as service, Client(service.url) as client:
        for title, fields in KINDS.items():
            measured = compared(service, client, stored_models(client, prices[:-1], fields), prices.row(-1, named=True))
            bench.row(f"`POST /predictions` for {N_STOCKS} {title}, against {N_STOCKS} requests", measured, "5 x")
