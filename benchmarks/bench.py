"""What the benchmarks share: the paper's data, the unit of time, and the table."""

import time
import warnings
from functools import cached_property

import numpy as np
import polars as pl

from asaem.search.conclusion import conclude
from asaem.search.thread import SearchThread
from asaem.warm_up import warm_up_fitting, warm_up_serving
from tests.support.fitting import prepared

N_TRAIN = 982
# The structure of the paper's Table 3.
EMISSION = [
    "ADBE",
    "APH",
    "ATVI",
    "BLK",
    "CA",
    "FB",
    "GOOGL",
    "ITW",
    "MA",
    "MMC",
    "NFLX",
    "PCLN",
    "SBUX",
    "SNPS",
    "SYK",
    "TEL",
    "VRSN",
    "V",
]
TRANSITION = ["BLK", "FISV", "GOOG", "MA", "MHK", "MMC", "NFLX", "SBUX", "TEL", "TMO"]


class Bench:
    def __init__(self, folder):
        self.folder = folder
        warm_up_fitting()
        warm_up_serving()

    def row(self, work, measured, target=""):
        print(f"| {work} | {measured} | {target} |", flush=True)

    def read(self, name):
        return pl.read_csv(self.folder / f"{name}.csv", infer_schema_length=None)

    @cached_property
    def amzn(self):
        """The training rows or, without the file, simulated returns of the same shape."""
        if self.folder:
            return self.read("amzn_returns").drop("close")[:N_TRAIN]
        names, rng = list(dict.fromkeys(["AMZN", *EMISSION, *TRANSITION])), np.random.default_rng(0)
        return pl.DataFrame(0.007 * (rng.standard_t(4, (N_TRAIN, 1)) + rng.standard_t(4, (N_TRAIN, len(names)))), names)

    @cached_property
    def unit(self):
        """The CPU seconds of one statsmodels fit of that structure."""
        import statsmodels.api as sm

        percent = {
            name: 100 * self.amzn[columns].to_numpy()
            for name, columns in (("y", "AMZN"), ("e", EMISSION), ("t", TRANSITION))
        }
        peer = sm.tsa.MarkovRegression(
            percent["y"], 3, exog=percent["e"], exog_tvtp=sm.add_constant(percent["t"]), switching_variance=True
        )
        with warnings.catch_warnings(action="ignore"):
            seconds = cpu_seconds(lambda: peer.fit(cov_type="none"))[0]
        self.row(
            f"One **unit**: a statsmodels fit of the paper's AMZN structure{'' if self.folder else ', simulated'}",
            f"{seconds:.1f} s",
        )
        return seconds


def cpu_seconds(work):
    started = time.process_time()
    result = work()
    return time.process_time() - started, result


def search_on_one_core(table, spec, **fields):
    """A whole job, checks and conclusion included: its CPU seconds, its model, and each thread's trace."""

    def job():
        training, selection = prepared(table, spec, **fields)
        threads = [SearchThread(training, selection, index) for index in range(selection.search.threads)]
        traces = [thread.run() for thread in threads]
        return conclude(training, selection, [thread.state for thread in threads]).model, traces

    seconds, (model, traces) = cpu_seconds(job)
    return seconds, model, traces
