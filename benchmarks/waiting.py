"""The jobs that users wait for, with default settings. A time is the median of the jobs, with their range."""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np
import polars as pl
from hmmlearn.hmm import GaussianHMM

import asaem
from benchmarks.bench import cpu_seconds, search_on_one_core, spread
from benchmarks.watching import wall_seconds
from tests.support.environment import clean_environment
from tests.support.simulated import sparse_regimes, two_regimes

SEEDS = range(2001, 2006)
READS = {"response": "methylated", "trials": "total", "family": "beta_binomial", "sequence": "chrom", "order": "pos"}


def plain(bench):
    """hmmlearn's fit is without a prior, so the likelihoods are compared without ours."""
    ratios, leads = [], []
    for seed in range(2000, 2041):
        table, spec = {"y": two_regimes(seed=seed, n_rows=1000)[0]["y"]}, {"response": "y", "states": 2}
        peer = GaussianHMM(2, n_iter=500, random_state=seed)
        theirs = cpu_seconds(lambda peer=peer, table=table: peer.fit(table["y"][:, None]))[0]
        ratios.append(search_on_one_core(table, spec)[0] / theirs)
        ours = search_on_one_core(table, spec | {"prior": "none"})[1]
        leads.append(ours.log_likelihood - peer.score(table["y"][:, None]))
    measured = f"{spread(ratios[1:])} x its CPU time; as likely on {(np.array(leads[1:]) > -0.01).sum()} of 40"
    bench.row("Two Gaussian states, 1,000 rows, against one warm hmmlearn fit", measured, "1 x")


def in_units(bench, title, jobs, target):
    search_on_one_core(**jobs[0])  # which loads its kernels
    bench.row(title, f"{spread([bench.search(**job)[0] for job in jobs], 3)} unit", target)


def on_real_data(bench):
    calls = asaem.read_table(bench.folder / "imr90_chr22.cov.gz").frame
    seeded = [{"table": calls, "search": {"seed": seed}} for seed in SEEDS]
    in_units(
        bench,
        "Two beta-binomial states on imr90_chr22",
        [one | {"spec": READS | {"states": 2}} for one in seeded],
        0.03,
    )
    in_units(bench, "`methylation` on it", [one | {"recipe": "methylation"} for one in seeded], 0.5)
    stocks = pl.read_csv(bench.folder / "stocks_120.csv.gz", infer_schema_length=None)[:1250]
    stocks = stocks.select("date", *stocks.columns[-20:])
    jobs = [{"table": stocks, "spec": {"response": name}, "recipe": "returns"} for name in stocks.columns[1:]]
    in_units(bench, "`returns`, 1,250 days, 20 price columns", jobs, 0.05)


def two_cores(bench):
    cores = os.sched_getaffinity(0)

    def seconds(table, n_cores, **search):
        os.sched_setaffinity(0, sorted(cores)[:n_cores])
        try:
            return wall_seconds(lambda: asaem.select(table, {"response": "y", "candidates": "all"}, search=search))
        finally:
            os.sched_setaffinity(0, cores)

    for title, table, search in (
        ("40,000 rows", sparse_regimes(SEEDS[0], 30, 40_000)[0], {}),
        ("2,000 rows and 60 epochs", sparse_regimes(SEEDS[0], 30)[0], {"epochs": 60}),
    ):
        one, two = np.array([[seconds(table, count, **search) for count in (1, 2)] for _ in range(3)]).T
        bench.row(
            f"`select` on two cores, {title}",
            f"{spread(one / two)} x as fast as its {np.median(one):.0f} s on one",
            1.8,
        )


def first_start(bench):
    with tempfile.TemporaryDirectory() as cache:
        times = []
        for _ in range(2):
            started = time.monotonic()
            command = [sys.executable, "examples/demo.py"]
            subprocess.run(command, env=clean_environment(cache_dir=cache), check=True, capture_output=True)
            times.append(time.monotonic() - started)
    bench.row("The demo, with no kernel compiled; and again", "{:.0f} s; {:.0f} s".format(*times))


def run(bench):
    plain(bench)
    if bench.folder:
        on_real_data(bench)
    two_cores(bench)
    first_start(bench)
