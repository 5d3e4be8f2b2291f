"""What the benchmarks share: the paper's data, the unit of time, and the table."""

import time
import warnings
from functools import cached_property

import numpy as np
import polars as pl
from hmmlearn.base import ConvergenceMonitor

from asaem import Model
from asaem.compilation import warm_up_everything
from asaem.jobs.recipes import apply_recipe
from asaem.search.conclusion import conclude, prepare_search
from asaem.search.quorum import have_agreed, quorum_of
from asaem.search.thread import SearchThread
from asaem.spec import Selection
from asaem.tables.frames import as_table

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

    def in_units(self, work):
        """Its CPU time and its result. The machine's speed drifts, so a piece of the unit is timed on either side."""
        piece, n_pieces = self._unit
        before, (seconds, result), after = piece(), cpu_seconds(work), piece()
        return seconds / (n_pieces * (before + after) / 2), result

    @cached_property
    def _unit(self):
        """A timer of a few of the peer's likelihoods, and how many of those its whole fit takes."""
        import statsmodels.api as sm

        percent = {
            name: 100 * self.amzn[columns].to_numpy()
            for name, columns in (("y", "AMZN"), ("e", EMISSION), ("t", TRANSITION))
        }
        peer = sm.tsa.MarkovRegression(
            percent["y"], 3, exog=percent["e"], exog_tvtp=sm.add_constant(percent["t"]), switching_variance=True
        )
        start, pieces = peer.start_params, []

        def piece():
            return cpu_seconds(lambda: [peer.loglike(start) for _ in range(30)])[0]

        with warnings.catch_warnings(action="ignore"):
            seconds = cpu_seconds(lambda: peer.fit(cov_type="none", callback=lambda _: pieces.append(piece())))[0]
        seconds -= sum(pieces)
        simulated = "" if self.folder else ", simulated"
        self.row(f"One **unit**: a statsmodels fit of the paper's AMZN structure{simulated}", f"{seconds:.1f} s")
        self._seconds = seconds
        return piece, seconds / np.mean(pieces)

    @property
    def unit(self):
        """In CPU seconds, as it was when it was measured."""
        return self._unit and self._seconds

    def search(self, table, spec=None, **fields):
        """`search_on_one_core`, in units."""
        units, (_, model, traces) = self.in_units(lambda: search_on_one_core(table, spec, **fields))
        return units, model, traces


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

    seconds, (fitted, traces) = cpu_seconds(job)
    return seconds, Model(fitted.document), traces
