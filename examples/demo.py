"""Starts the embedded service, searches simulated data through HTTP, and shows what it found beside the truth."""

import itertools
import os
import socket
import subprocess
import sys
import tempfile

from simulated import regimes, true_regimes

import asaem
from asaem_client import Client

N_TRAIN = 1495


def main():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:
        settings = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith("ASAEM_") or name == "ASAEM_CACHE_DIR"
        }
        settings |= {"ASAEM_DATA_DIR": folder, "ASAEM_LOG_LEVEL": "warning"}
        print("Starting the service.", flush=True)
        with subprocess.Popen(
            [sys.executable, "-m", "asaem_service", "serve", "--port", str(port)], env=settings
        ) as service:
            try:
                with Client(f"http://127.0.0.1:{port}", retries=12) as client:
                    search_and_show(client)
            finally:
                service.terminate()


def search_and_show(client):
    table = regimes()
    dataset = client.upload(table, name="simulated regimes")
    print(
        f"Uploaded {dataset['n_rows']:,} simulated rows with 10 candidates: 4^10 structures, for 1 to 3 states.",
        flush=True,
    )
    job = client.wait(
        client.submit(dataset["id"], {"response": "y", "candidates": "all"}, train={"rows": N_TRAIN})["id"],
        progress=True,
    )

    found = asaem.Model(client.model(job["model_id"]))
    print(f"\n{'Found, in ' + format(job['cpu_seconds'], '.1f') + ' CPU seconds':<46}True")
    sides = [[line for line in repr(model).splitlines() if len(line) < 46] for model in (found, true_regimes())]
    sides[0] = [line for line in sides[0] if not line.lstrip().startswith(("share", "mean duration"))]
    for left, right in itertools.zip_longest(*sides, fillvalue=""):
        print(f"{left:<46}{right}")

    later = table[N_TRAIN:]
    predicted = client.predict(job["model_id"], later, start="after_training")["columns"]
    print(
        "\nThe last rows, each predicted before its response was "
        f"seen:\n{'P(state 1)':>12}{'5%':>8}{'mean':>8}{'95%':>8}{'actual':>8}"
    )
    for chance, *values in zip(
        *(predicted[name] for name in ("predicted_1", "q0.05", "mean", "q0.95")), later["y"], strict=True
    ):
        print(f"{chance:>12.2f}" + "".join(f"{value:>8.2f}" for value in values))


if __name__ == "__main__":
    main()
