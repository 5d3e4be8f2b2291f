"""What the benchmarks share: the paper's data, the unit of time, and the table."""

import time
import warnings
from functools import cached_property

import numpy as np
import polars as pl
from hmmlearn.base import ConvergenceMonitor

from asaem.recipes import apply_recipe
from asaem.search.conclusion import conclude, prepare_search
from asaem.search.quorum import have_agreed, quorum_of
from asaem.search.thread import SearchThread
from asaem.spec import Selection
from asaem.tables.frames import as_table
from asaem.warm_up import warm_up_everything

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
        warm_up_everything()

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


def peer_iteration(peer, values, count):
    """A function that times one of hmmlearn's EM iterations, as the mean of `count`."""
    peer.set_params(n_iter=1).fit(values).set_params(init_params="", n_iter=count)
    peer.monitor_ = ConvergenceMonitor(-np.inf, count, verbose=False)  # `set_params` does not reach it

    def seconds():
        spent = cpu_seconds(lambda: peer.fit(values))[0]
        assert peer.monitor_.iter == count
        return spent / count

    return seconds


def spread(values, digits=2):
    return "{1:.{3}f} ({0:.{3}f} to {2:.{3}f})".format(*np.quantile(values, [0, 0.5, 1]), digits)


def search_on_one_core(table, spec=None, **fields):
    """A whole job, checks and conclusion included: its CPU seconds, its model, and each thread's trace."""

    def job():
        rows = as_table(table)
        selection, notes = apply_recipe(rows, Selection.parse(fields | ({"spec": spec} if spec else {})))
        training = prepare_search(rows, selection, notes)
        states, traces, quorum = [], [], quorum_of(training, selection)
        for index in range(selection.search.threads):
            traces.append((thread := SearchThread(training, selection, index)).run())
            states.append(thread.state)
            if index + 1 == quorum and have_agreed([one.ledger.best and one.ledger.best.criterion for one in states]):
                break
        return conclude(training, selection, states).model, traces

    seconds, (model, traces) = cpu_seconds(job)
    return seconds, model, traces
