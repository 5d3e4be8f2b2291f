"""Whole searches with the default settings, on one core."""

import numpy as np

from benchmarks.bench import search_on_one_core, spread
from tests.support.simulated import sparse_regimes

ARABIDOPSIS = {
    "response": "methylated",
    "family": "binomial",
    "trials": "total",
    "candidates": "all",
    "states": 2,
    "prior": "none",
}
AMZN = {"response": "AMZN", "candidates": "all", "states": 3, "transition_lag": 1, "prior": "none"}
ALL = {"response": "y", "candidates": "all"}


def cost(jobs):
    return f"{spread([job[0] for job in jobs], 3)} unit"


def on_the_papers_data(bench, title, table, spec, criterion, target, budget):
    jobs = [bench.search(table, spec, criterion=criterion, search={"seed": seed}) for seed in range(1, 11)]
    found = np.array([model.criteria[criterion] for _, model, _ in jobs])
    measured = f"{(found <= target).sum()} of 10 seeds, from {found.min():.2f} to {found.max():.2f}; {cost(jobs)}"
    bench.row(title, measured, f"{criterion.upper()} at most {target}; {budget} unit")
    if spec["states"] == 3:
        states = [(state, model) for _, model, _ in jobs for state in model.to_dict()["states"]]
        rows = min(
            state["occupancy"] * model.n_observations / (len(model.emission_terms) + 2) for state, model in states
        )
        narrowest = min(state["sd"] for state, _ in states) / table[spec["response"]].std()
        bench.row(
            "The weakest state of those ten",
            f"{rows:.1f} rows an emission parameter; sd {narrowest:.2f} of the response's",
            "not degenerate",
        )
    units, model, _ = bench.search(table, spec, criterion=criterion, search={"method": "paper"})
    bench.row("The method `paper` on it, one seed", f"{model.criteria[criterion]:.1f}; {units:.2f} unit")


def run(bench):
    if bench.folder:
        sites = bench.read("arabidopsis").drop("chrom", "pos")
        on_the_papers_data(bench, "Arabidopsis, 2 states, lag 0, no prior", sites, ARABIDOPSIS, "bic", 1543.2, 0.05)
        on_the_papers_data(bench, "AMZN, 3 states, lag 1, no prior", bench.amzn, AMZN, "aic", -6300, 0.2)

    cases = [sparse_regimes(seed, 30) for seed in range(1000, 1020)]
    jobs = [bench.search(table, ALL) for table, _, _ in cases]
    exact = sum(
        (model.n_states, model.emission_terms, model.transition_terms) == (2, *case[1:])
        for (_, model, _), case in zip(jobs, cases, strict=True)
    )
    bench.row(
        "Simulated, 2,000 rows, 30 candidates",
        f"the true structure in {exact} of 20; {cost(jobs)}",
        "19; 0.07 unit",
    )

    cases = [sparse_regimes(seed, 200) for seed in range(1000, 1020)]
    jobs, n_good = [bench.search(table, ALL) for table, _, _ in cases], 0
    for (_, model, _), (table, emission, transition) in zip(jobs, cases, strict=True):
        truth = {"response": "y", "states": 2, "emission": {"always": emission}, "transition": {"always": transition}}
        n_good += model.criteria["bic"] <= search_on_one_core(table, truth)[1].criteria["bic"] + 0.01
    bench.row(
        "The same with 200 candidates",
        f"as good as the true structure in {n_good} of 20; {cost(jobs)}",
        "18; 2 units",
    )
