"""A search of all the rows of a long table, through the embedded service."""

import gzip

import polars as pl

from asaem_client import Client
from benchmarks.watching import Watch, running
from tests.support.simulated import METHYLATION_SPEC, methylation


def run(bench):
    unit, (table, emission, transition) = bench.unit, methylation(10**6, seed=1000)
    with running("embedded") as service, Client(service.url, timeout=900) as client:
        dataset = client.upload(pl.DataFrame(table))
        with Watch.of(service) as watch:
            job = client.wait(client.submit(dataset["id"], METHYLATION_SPEC)["id"], progress=False)
        model = client.model(job["model_id"])
        is_true = (model["n_states"], model["emission_terms"], model["transition_terms"]) == (2, emission, transition)
        measured = f"{'the' if is_true else 'NOT the'} true structure; {job['cpu_seconds'] / unit:.1f} units, {watch}"
        bench.row("A default search of 1 million rows, 17 candidates", measured, "true; 10 units, 2 GB")
        content = gzip.compress(b"y\n" + b"1\n" * 200_000_000, 1)
        with Watch.of(service) as watch:
            service.refused("POST", "/datasets", 413, content=content)
        bench.row("Refuse 200 million gzipped rows", watch, "quick")
