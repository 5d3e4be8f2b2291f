"""Searches with `spec.nonlinear` against the same without it, on simulated data and on the paper's.

The search was developed on seeds under 1,000, and on none of the paper's rows.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

import asaem
from benchmarks.bench import N_TRAIN, search_on_one_core
from tests.support.bent import bent_regimes, made_steps, threshold_regimes
from tests.support.simulated import sparse_regimes

SEEDS = range(17_000, 17_020)
WIDTHS = np.linspace(8, 30, len(SEEDS)).round().astype(int).tolist()
N_ROWS, N_NEW = 2000, 10_000
LINEAR = {"response": "y", "candidates": "all"}
NEAR_KNOT = 0.25  # in sds of the column


class Pair(NamedTuple):
    linear: asaem.Model
    nonlinear: asaem.Model
    cost: float  # the second's CPU time over the first's


def both_searches(table, spec=LINEAR, **fields):
    (before, linear, _), (after, nonlinear, _) = (
        search_on_one_core(table, spec | {"nonlinear": is_on}, **fields) for is_on in (False, True)
    )
    return Pair(linear, nonlinear, after / before)


def share_of_gain(seed, n_columns):
    """Of the mean log score that the true terms, fitted to the same rows, gain on new rows over the linear search."""
    table, true, places = bent_regimes(seed, n_columns, N_ROWS + N_NEW)
    rows = pl.DataFrame(table | true)
    pair = both_searches(rows.drop(*true)[:N_ROWS])
    terms = {"emission": {"always": [places["plain"], *true]}, "transition": {"always": [places["driver"]]}}
    truth = asaem.select(rows[:N_ROWS], {"response": "y", "states": 2, **terms}, search={"threads": 2})
    linear, ours, best = (
        np.mean(model.predict(rows, quantiles=[])["log_density"][N_ROWS:]) for model in (*pair[:2], truth)
    )
    return (ours - linear) / (best - linear), pair


def finds_threshold(seed, n_columns):
    table, driver, knot = threshold_regimes(seed, n_columns, N_ROWS)
    pair = both_searches(table)
    steps = [step for step in made_steps(pair.nonlinear) if step.name in pair.nonlinear.transition_terms]
    knots = [(step.origins or [0.0])[0] for step in steps if (step.kind, step.columns) == ("threshold", [driver])]
    return any(abs(found - knot) < NEAR_KNOT for found in knots), pair


def stays_linear(seed, n_columns):
    pair = both_searches(sparse_regimes(seed, n_columns, N_ROWS)[0])
    return not made_steps(pair.nonlinear), pair


def simulated(bench):
    (shares, bent), (found, jumping), (plain, straight) = (
        zip(*map(case, SEEDS, WIDTHS), strict=True) for case in (share_of_gain, finds_threshold, stays_linear)
    )
    bench.row(
        "A product and a hinge in the emission: 90% of the true terms' gain",
        f"{(np.array(shares) >= 0.9).sum()} of 20; median {np.median(shares):.1%}, least {min(shares):.1%}",
        "18",
    )
    bench.row("A threshold in the transitions is found", f"{sum(found)} of 20", "16")
    bench.row("A linear truth gets no made term", f"{sum(plain)} of 20", "19")
    costs = [[pair.cost for pair in pairs] for pairs in (bent, jumping, straight)]
    bench.row(
        "CPU time over the linear search's, in those three",
        f"medians {', '.join(f'{np.median(one):.1f}' for one in costs)}; at most {np.max(costs):.1f}",
        "4",
    )


def held_out(bench, title, splits, spec, **fields):
    """Each split is a table and its number of training rows. The standard error treats the rows as independent."""
    scores, made = [[], []], []
    for table, n_train in splits:
        for is_on in (False, True):
            model = asaem.select(table, spec | {"nonlinear": is_on}, train={"rows": n_train}, **fields)
            scores[is_on] += model.predict(table, quantiles=[])["log_density"][n_train:].tolist()
        terms = [*model.emission_terms, *model.transition_terms, *model.dispersion_terms]
        made.append(", ".join(f"`{step.name}`" for step in made_steps(model) if step.name in terms) or "none")
    linear, ours = np.array(scores, dtype=float)
    gains = (ours - linear)[~np.isnan(linear)]
    measured = f"{np.nanmean(linear):.3f}, {np.nanmean(ours):.3f}; {gains.mean():+.3f}"
    bench.row(title, f"{measured} ± {gains.std() / len(gains) ** 0.5:.3f}; made: {'; '.join(made)}")


def papers_data(bench):
    for stock in ("AMZN", "AAPL"):
        returns = bench.read(f"{stock.lower()}_returns").drop("close")
        held_out(bench, stock, [(returns, N_TRAIN)], {"response": stock, "candidates": "all"})
    for recipe in ("returns", "returns_conditional"):
        prices = [(bench.read("amzn_prices"), N_TRAIN + 1)]
        held_out(bench, f"AMZN, `{recipe}`", prices, {"response": "AMZN"}, recipe=recipe)
    regions = bench.read("arabidopsis").partition_by("chrom")
    splits = [  # each region in turn goes last, and so is held out
        (pl.concat([*(one for one in regions if one is not last), last]), sum(map(len, regions)) - len(last))
        for last in regions
    ]
    splits = [(table.with_columns(pl.col("chrom").rle_id()), n_train) for table, n_train in splits]
    calls = {"response": "methylated", "trials": "total", "sequence": "chrom", "order": "pos"}
    held_out(bench, "Arabidopsis", splits, calls | {"family": "binomial", "candidates": "all"})
    held_out(bench, "Arabidopsis, `methylation`", splits, calls, recipe="methylation")


def run(bench):
    simulated(bench)
    if bench.folder:
        papers_data(bench)
