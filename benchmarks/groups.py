"""Random effects: whether subjects who differ still bring noise into the model, and the cost of many groups.

Seeds from 1000 played no part in development.
"""

import numpy as np

from asaem.fitting.fitter import Effort
from benchmarks.bench import cpu_seconds, search_on_one_core, spread
from tests.support import dynamics
from tests.support.fitting import fitter_for

SEEDS, N_NOISE = range(1000, 1020), 6
DIFFERENCES = {"means": {"mean_sd": 1.0}, "transitions": {"staying_sd": 1.0}}


def noise(bench, name, seeds=SEEDS):
    spec = {"response": "y", "sequence": "subject", "candidates": [f"x{column}" for column in range(N_NOISE)]}
    for label, more in (("without", {}), ("with", {"random_effects": {"parts": "search"}})):
        tables = (dynamics.subjects(seed, n_noise=N_NOISE, **DIFFERENCES[name]) for seed in seeds)
        seconds, models, _ = zip(*(search_on_one_core(table, spec | more) for table in tables), strict=True)
        n_noisy = sum(bool(one.emission_terms or one.transition_terms) for one in models)
        n_right = sum(one.n_states == 2 for one in models)
        measured = f"noise in {n_noisy} and two states in {n_right} of {len(seeds)}; {np.median(seconds):.1f} s"
        bench.row(
            f"20 subjects who differ in their {name}, {label} random effects", measured, "noise in 2" * bool(more)
        )


def growth(bench):
    spec, seconds = {"response": "y", "states": 2, "random_effects": {"group": "subject"}}, []
    for n_groups in (500, 5000):
        table = dynamics.subjects(SEEDS[0], n_groups, 20, mean_sd=0.5, staying_sd=0.7)
        seconds.append(search_on_one_core(table, spec, search={"threads": 1})[0])
    measured = f"{seconds[1] / seconds[0]:.1f} x ({seconds[1]:.0f} s)"
    bench.row("One thread's job on 5,000 groups of 20 rows, over that on 500", measured, "10 x")


def inner_states(bench):
    """A dense chain would cost the square of each factor."""
    table, effort = {"y": dynamics.subjects(SEEDS[0], 1, 20_000)["y"]}, Effort(5, 0.0, accelerate=False)

    def timer(**more):
        fitter, starts = fitter_for(table, {"response": "y", "states": 2} | more)
        start = starts.fresh(structure := fitter.space.smallest(2))
        return lambda: cpu_seconds(lambda: fitter.fit(structure, start, effort))[0]

    for work, fewer, more in (
        ("an autoregression of order 6 over 3", {"autoregression": 3}, {"autoregression": 6}),
        ("a horizon of 400 over 50", *({"dwell": "negative_binomial", "dwell_horizon": rows} for rows in (50, 400))),
    ):
        small, large = timer(**fewer), timer(**more)
        bench.row(
            f"Iterations with 8 times the inner states: {work}", spread([large() / small() for _ in range(5)], 1), "8 x"
        )


def run(bench):
    inner_states(bench)
    growth(bench)
    for name in DIFFERENCES:
        noise(bench, name)
