"""One EM iteration against hmmlearn's, and how it grows with the rows."""

import tracemalloc

import numpy as np
from hmmlearn.hmm import GaussianHMM

from asaem.fitting.fitter import Effort
from benchmarks.bench import EMISSION, TRANSITION, cpu_seconds, peer_iteration, spread
from tests.support.fitting import fitter_for
from tests.support.simulated import true_spec, two_regimes

ITERATIONS, ROUNDS = 15, 9


def our_iteration(table, spec):
    """A function that times one. It is plain EM, so that every iteration builds and solves its Gram matrices."""
    fitter, starts = fitter_for(table, spec | {"states": 3, "prior": "none"})
    structure, effort = fitter.space.smallest(3), Effort(ITERATIONS, 0.0, accelerate=False)
    trials = (starts.fresh(structure) for _ in range(100))
    start = next(one for one in trials if fitter.fit(structure, one, effort).iterations == ITERATIONS)
    return lambda: cpu_seconds(lambda: fitter.fit(structure, start, effort))[0] / ITERATIONS


def their_iteration(responses):
    return peer_iteration(GaussianHMM(3, implementation="scaling", random_state=0), responses[:, None], ITERATIONS)


def in_turns(*timers):
    """(timers, rounds), so that a busy spell of the machine falls on all alike."""
    return np.transpose([[timer() for timer in timers] for _ in range(ROUNDS)])


def peak_bytes(table, spec):
    tracemalloc.start()
    fitter, starts = fitter_for(table, spec | {"states": 3})
    fitter.fit(fitter.space.smallest(3), starts.fresh(fitter.space.smallest(3)), Effort(2, 0.0))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def run(bench):
    spec = {
        "response": "AMZN",
        "emission": {"always": EMISSION},
        "transition": {"always": TRANSITION},
        "transition_lag": 1,
    }
    ours, theirs = in_turns(our_iteration(bench.amzn, spec), their_iteration(100 * bench.amzn["AMZN"].to_numpy()))
    bench.row(
        "An EM iteration of that 128-parameter model",
        f"{spread(ours / theirs)} x hmmlearn's without covariates",
        "at most 1.5 x",
    )
    for n_rows in (1000, 100_000):
        responses = two_regimes(n_rows=n_rows)[0]["y"]
        ours, theirs = in_turns(our_iteration({"y": responses}, {"response": "y"}), their_iteration(responses))
        bench.row(
            f"An iteration with no covariates, {n_rows:,} rows",
            f"{spread(theirs / ours, 1)} x faster than hmmlearn",
            "4 x",
        )

    cases = [two_regimes(n_rows=10**power) for power in range(3, 7)]
    times = np.median(in_turns(*(our_iteration(table, true_spec(spec)) for table, spec, _ in cases)), axis=1)
    sizes = np.array([peak_bytes(table, true_spec(spec)) for table, spec, _ in cases])
    for what, values in (("time an iteration", times), ("memory", sizes)):
        ratios = ", ".join(f"{ratio:.1f} x" for ratio in values[1:] / values[:-1])
        bench.row(f"Ten times the rows, from 1,000 to 1,000,000: {what}", ratios, "at most 12 x")
