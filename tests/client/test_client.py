import http.server
import json
import subprocess
import sys
import threading

import httpx
import pandas as pd
import polars as pl
import pytest

import asaem
from asaem_client import ApiError, Client, JobError
from tests.support.servers import free_port
from tests.support.simulated import prices, true_spec, two_regimes

RETURNS = {
    "response": "stock",
    "candidates": "all",
    "states": 2,
    "features": [{"kind": "log_return", "columns": "all"}],
}


@pytest.fixture
def client(embedded):
    with Client(embedded.url) as client:
        yield client


def test_a_live_feed_equals_one_batch(client, capsys):
    frame = pd.DataFrame(prices()).set_index("date")
    job = client.wait(
        client.submit(client.upload(frame[:390])["id"], RETURNS, search={"threads": 2})["id"], progress=True
    )
    assert "100%" in capsys.readouterr().err
    expected, feed = asaem.Model(client.model(job["model_id"])).predict(frame)["mean"], client.feed(job["model_id"])
    for row in range(390, 400):
        ahead = feed.predict(frame[row : row + 1].drop(columns="stock"))["columns"]
        seen = feed.update(frame[row : row + 1])["columns"]
        assert ahead["mean"] == seen["mean"] == pytest.approx([expected[row]])
        assert (ahead["log_density"][0], seen["log_density"][0] is None) == (None, False)


def test_a_model_is_imported_and_simulated(client):
    parameters = {"initial": [1], "emission": [{"intercept": 5, "sd": 0.01}]}
    model = client.import_model({"format_version": 1, "spec": {"response": "y"}, "parameters": parameters})
    assert client.simulate(model["id"], horizon=2)["columns"]["response"] == pytest.approx([5, 5], abs=0.1)


def test_paths_and_frames_upload_alike(client, embedded, tmp_path):
    table = prices(30)
    table["peer"][3] = float("nan")
    pl.DataFrame(table).write_csv(tmp_path / "prices.csv")
    datasets = [
        client.upload(data) for data in (tmp_path / "prices.csv", pl.DataFrame(table), pd.DataFrame(table), table)
    ]
    rows = [embedded.call("GET", f"/datasets/{dataset['id']}/rows") for dataset in datasets]
    assert (datasets[0]["name"], rows[0]["columns"]["peer"][3], rows) == ("prices.csv", None, [rows[0]] * 4)


def test_errors_carry_the_services_message(client):
    table, _, _ = two_regimes(n_rows=60)
    dataset = client.upload(table | {"sum": table["x0"] + table["x1"]})["id"]
    with pytest.raises(ApiError, match="Did you mean 'x0'") as refusal:
        client.submit(dataset, {"response": "xx0"})
    assert (refusal.value.status, refusal.value.problem["field"]) == (422, "spec.response")
    with pytest.raises(JobError, match="no usable model"):
        client.wait(
            client.submit(dataset, {"response": "sum", "emission": {"always": ["x0", "x1"]}})["id"], progress=False
        )
    with (
        pytest.raises(ApiError, match="did not answer"),
        Client(f"http://127.0.0.1:{free_port()}", retries=1) as lonely,
    ):
        lonely.model("any")


def test_a_retry_after_a_lost_reply_makes_no_second_job(embedded):
    replies = []

    class FlakyProxy(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            replies.append(
                httpx.post(
                    embedded.url + self.path, content=body, headers={"Idempotency-Key": self.headers["Idempotency-Key"]}
                ).json()
            )
            if len(replies) > 1:  # the first connection just closes
                self.send_response(503 if len(replies) == 2 else 202)
                self.end_headers()
                self.wfile.write(json.dumps(replies[-1]).encode())

    table, spec, _ = two_regimes(n_rows=60)
    with (
        http.server.HTTPServer(("127.0.0.1", 0), FlakyProxy) as proxy,
        Client(f"http://127.0.0.1:{proxy.server_port}") as client,
    ):
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        job = client.submit(embedded.upload(table), true_spec(spec), search={"threads": 1})
        proxy.shutdown()
    assert [reply["id"] for reply in replies] == [job["id"]] * 3


@pytest.mark.parametrize(
    "code", ["import asaem_client", "from asaem_service.cli import arguments; arguments.build_parser().format_help()"]
)
def test_the_client_and_the_help_load_nothing_heavy(code):
    heavy = "import sys; print({'numba', 'numpy', 'polars', 'sqlalchemy', 'fastapi'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", f"{code}; {heavy}"], text=True) == "set()\n"


def test_any_question_can_be_asked_by_name(client):
    parameters = {"initial": [1], "emission": [{"intercept": 5, "sd": 1}]}
    model = client.import_model({"format_version": 1, "spec": {"response": "y"}, "parameters": parameters})["id"]
    assert client.ask(model, "forecast", horizon=2)["columns"]["mean"] == pytest.approx([5, 5])
    with pytest.raises(ApiError) as refusal:
        client.ask(model, "divine")
    assert refusal.value.status == 404
