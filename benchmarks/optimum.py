"""Whether the answers are right. Nothing here is timed."""

import numpy as np

import asaem
from asaem.fitting.fitter import Effort
from tests.support.fitting import every_structure
from tests.support.simulated import FAMILY_CASES, PUSH, SLOPES, STAYING, covariates, true_spec, two_regimes
from tests.support.wide import PANEL_SPEC, panel, panel_hits

SEEDS = range(1000, 2000)
ONE_EPOCH = {"threads": 1, "epochs": 1}


def run(bench):
    missed = []
    for family in FAMILY_CASES:
        table, spec, _ = two_regimes(family, n_rows=500, n_columns=6, seed=1000)
        table |= {"x2": table["x0"] + 0.5 * table["x2"], "x3": table["x1"] + 0.5 * table["x3"]}
        best = min(every_structure(table, spec | {"states": 2}, n_starts=2, effort=Effort(150, 1e-3)).values())
        missed += [family] * (asaem.select(table, spec | {"states": 2}).criteria["bic"] > best + 0.05)
    measured = f"{len(FAMILY_CASES) - len(missed)} of {len(FAMILY_CASES)} families" + (
        f"; not {', '.join(missed)}" if missed else ""
    )
    bench.row("6 candidates: the optimum of all 4^6 structures", measured, "all")

    n_single = 0
    for seed in range(1000, 1020):
        rng = np.random.default_rng(seed)
        table = {f"x{index}": column for index, column in enumerate(covariates(rng, 2000, 30, 0.5).T)}
        n_single += (
            asaem.select(table | {"y": rng.standard_normal(2000)}, {"response": "y", "candidates": "all"}).n_states == 1
        )
    bench.row("Pure noise, 2,000 rows, 30 candidates", f"one state in {n_single} of 20", "19")

    truths = {
        "emission": {"intercept": (0.0, 3.0), "x0": SLOPES, "sd": (0.8, 0.8)},
        "transition": {"intercept": (-STAYING, STAYING), "x1": (PUSH, PUSH)},
    }
    hits = []
    for seed in SEEDS:
        table, spec, _ = two_regimes(n_rows=1000, seed=seed)
        estimates = asaem.select(table, true_spec(spec), search=ONE_EPOCH).to_dict()["estimates"]
        hits.append(
            [
                one["lower"] <= truths[one["part"]][one["name"]][one["state"]] <= one["upper"]
                for one in estimates
                if one["part"] in truths
            ]
        )
    shares = np.mean(hits, axis=0)
    bench.row(
        "95% intervals of a true structure's 10 parameters, 1,000 data sets",
        f"cover {shares.min():.1%} to {shares.max():.1%}",
        "92% to 98%",
    )

    panels = [panel_hits(asaem.select(panel(seed), PANEL_SPEC, search=ONE_EPOCH)) for seed in SEEDS]
    new = [key for key in panels[0] if key[0] in ("dispersion", "initial") or key[1] in ("x0", "zero_probability")]
    chain = [key for key in panels[0] if isinstance(key, str)]
    for what, keys in (
        ("a panel's shared, dispersion, initial and hurdle parameters", new),
        ("its transition probability, long-run share and duration", chain),
    ):
        shares = [np.mean([hits[key] for hits in panels]) for key in keys]
        bench.row(f"The same of {what}", f"cover {min(shares):.1%} to {max(shares):.1%}", "92% to 98%")
