"""Simulated methylation at the size of a chromosome, through the embedded service. Needs Linux and 10 GB of memory."""

import contextlib
import gzip
import re
import tempfile
import threading
import time
from pathlib import Path

import polars as pl

from asaem_client import Client
from benchmarks.service import wall_seconds
from tests.support.deployment import Deployment
from tests.support.simulated import METHYLATION_SPEC, methylation


def peak_gigabytes(pid):
    return int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) * 1024 / 1e9


@contextlib.contextmanager
def others_asking(service):
    """Yields the times that a light request took meanwhile."""
    times, done = [], threading.Event()

    def ask():
        while not done.wait(0.1):
            times.append(wall_seconds(lambda: service.call("GET", "/jobs")))

    asker = threading.Thread(target=ask)
    asker.start()
    try:
        yield times
    finally:
        done.set()
        asker.join()


def run(bench):
    unit = bench.unit
    with (
        tempfile.TemporaryDirectory() as folder,
        Deployment(folder, workers=2).start() as service,
        Client(service.url, timeout=900) as client,
    ):
        workers, path = service.worker_processes(2), Path(folder) / "sites.csv"
        table, emission, transition = methylation(10**6, seed=1000)
        job = client.wait(
            client.submit(client.upload(pl.DataFrame(table))["id"], METHYLATION_SPEC)["id"], progress=False
        )
        model = client.model(job["model_id"])
        is_true = (model["n_states"], model["emission_terms"], model["transition_terms"]) == (2, emission, transition)
        peak = max(peak_gigabytes(worker.pid) for worker in workers)
        measured = (
            f"{'the' if is_true else 'NOT the'} true structure; {job['cpu_seconds'] / unit:.1f} units, "
            f"{peak:.2f} GB a worker"
        )
        bench.row("A default search of 1 million rows, 17 candidates", measured, "true; 10 units, 2 GB")
        bench.row(
            "Its report",
            f"{wall_seconds(lambda: client.report(job['id'])):.1f} s, {len(client.report(job['id'])) / 1e6:.1f} MB",
        )

        with gzip.open(path, "wb", compresslevel=1) as file:
            file.writelines([b"y\n", *[b"1\n" * 10**6] * 200])
        seconds = wall_seconds(lambda: service.refused("POST", "/datasets", 413, content=path.read_bytes()))
        bench.row(
            "Refuse 200 million gzipped rows",
            f"{seconds:.1f} s, API at most {peak_gigabytes(service.api.pid):.1f} GB so far",
            "quick",
        )

        pl.DataFrame(methylation(10**7, seed=1001)[0]).write_csv(path)
        with others_asking(service) as times:
            started = time.perf_counter()
            body = {"dataset_id": client.upload(path)["id"]}
            measured = f"{time.perf_counter() - started:.0f} s, API at most {peak_gigabytes(service.api.pid):.1f} GB"
            bench.row(
                f"Upload 10 million rows of 21 columns ({path.stat().st_size / 1e6:.0f} MB of CSV)", measured, "4 GB"
            )
            for name, kind in (("Parquet", "application/vnd.apache.parquet"), ("BED", "text/x-bed")):
                started = time.perf_counter()
                with service.http.stream(
                    "POST", f"/v1/models/{model['id']}/decode", json=body, headers={"Accept": kind}
                ) as reply:
                    size = sum(map(len, reply.raise_for_status().iter_bytes()))
                measured = (
                    f"{time.perf_counter() - started:.0f} s for {size / 1e6:.0f} MB, API at most "
                    f"{peak_gigabytes(service.api.pid):.1f} GB"
                )
                bench.row(f"Decode them to {name}", measured, "4 GB")
        bench.row(
            "Other requests meanwhile",
            f"median {sorted(times)[len(times) // 2] * 1e3:.0f} ms, slowest {max(times):.1f} s",
            "answered",
        )
