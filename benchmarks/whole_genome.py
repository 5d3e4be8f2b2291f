"""28 million simulated CpGs from upload to tracks, in both modes and by the command. Needs 30 GB of disk."""

import subprocess
import tempfile
from pathlib import Path

import polars as pl

from asaem_client import Client
from benchmarks.genome import write_bismark_coverage
from benchmarks.watching import Watch, running
from tests.support.deployment import ASAEM

ANSWERS = {"sites.parquet": "decode", "states.bed": "decode", "low.bed": "regions"}


def through_the_service(bench, mode, calls):
    with running(mode) as service, Client(service.url, timeout=900) as client:
        with Watch.of(service) as watch:
            dataset = client.upload(calls)
        bench.row(f"Upload {dataset['n_rows']:,} sites, {mode}", watch, "2 GB")
        with Watch.of(service) as watch:
            job = client.wait(client.submit(dataset["id"], recipe="methylation")["id"], progress=False)
            client.report(job["id"])
        bench.row(f"The recipe ({client.model(job['model_id'])['n_states']} states) and its report", watch, "2 GB")
        for name, action in ANSWERS.items():
            with Watch.of(service) as watch:
                client.download(job["model_id"], action, dataset["id"], path := calls.with_name(name))
            bench.row(f"`{action}` to {described(path)}", watch, "2 GB")


def by_the_command(bench, calls):
    commands = {"model.json": ["select", calls, "--recipe", "methylation"]}
    commands |= {name: [action, "model.json", calls, "-o", name] for name, action in ANSWERS.items()}
    for name, command in commands.items():
        process = subprocess.Popen(
            [*ASAEM, *command], cwd=calls.parent, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        with Watch([process]) as watch:
            assert process.wait() == 0
        bench.row(f"`asaem {command[0]}` to {described(calls.with_name(name))}", watch, "2 GB")


def described(path):
    if path.suffix == ".json":
        return path.name
    scan = pl.scan_parquet(path) if path.suffix == ".parquet" else pl.scan_csv(path, has_header=False, separator="\t")
    return f"{path.name}: {scan.select(pl.len()).collect().item():,} rows, {path.stat().st_size / 1e6:,.0f} MB"


def run(bench):
    with tempfile.TemporaryDirectory() as folder:
        write_bismark_coverage(calls := Path(folder) / "genome.cov")
        for mode in ("embedded", "distributed"):
            through_the_service(bench, mode, calls)
        by_the_command(bench, calls)
