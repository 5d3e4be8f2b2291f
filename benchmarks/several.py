"""Several responses: against hmmlearn's full covariances, and replicates of a methylome against one alone.

Seeds from 1000 and masks from 101 played no part in development.
"""

import logging

import numpy as np
import polars as pl
from hmmlearn.hmm import GaussianHMM

import asaem
from asaem.fitting.fitter import Effort
from benchmarks.bench import cpu_seconds, peer_iteration, search_on_one_core
from benchmarks.smoothers import hidden, kernel_rates, log_score
from tests.support.fitting import fitter_for
from tests.support.several import as_columns, gaussian_regimes

ITERATIONS, ROUNDS = 15, 7
SEEDS, MASKS = range(1000, 1020), (101, 102, 103)
SEPARATIONS = 1.0, 0.5, 0.25, 0.0  # of the states' means; at zero they differ in their covariances alone
SIZES = (5000, 10, 4), (1000, 3, 3)  # rows, responses, states
THEIR_TOLERANCE = 0.01


def spec_of(table, n_states, **fields):
    return {"responses": list(table), "covariance": "full", "states": n_states, **fields}


def iteration(bench):
    table = as_columns(values := gaussian_regimes(SEEDS[0], 100_000, 10, 4, 0.25))
    fitter, starts = fitter_for(table, spec_of(table, 4, prior="none"))
    structure, effort = fitter.space.smallest(4), Effort(ITERATIONS, 0.0, accelerate=False)
    trials = (starts.fresh(structure) for _ in range(100))
    start = next(one for one in trials if fitter.fit(structure, one, effort).iterations == ITERATIONS)
    peer = peer_iteration(GaussianHMM(4, "full", implementation="scaling", random_state=0), values, ITERATIONS)
    times = [(cpu_seconds(lambda: fitter.fit(structure, start, effort))[0] / ITERATIONS, peer()) for _ in range(ROUNDS)]
    ours, theirs = np.transpose(times)
    low, middle, high = np.quantile(theirs / ours, [0, 0.5, 1])
    measured = f"{middle:.1f} x faster than hmmlearn ({low:.1f} to {high:.1f}; {1000 * np.median(ours):.0f} ms)"
    bench.row("An iteration with 10 responses, 4 states and full covariances, 100,000 rows", measured, "4 x")


def best_of_ten(values, n_states):
    peers = (
        GaussianHMM(n_states, "full", implementation="scaling", n_iter=500, random_state=seed) for seed in range(10)
    )
    return max(peer.fit(values).score(values) for peer in peers)


def optimum(bench, n_rows, n_responses, n_states, seeds=SEEDS):
    leads, ratios = [], []
    for seed in seeds:
        table = as_columns(values := gaussian_regimes(seed, n_rows, n_responses, n_states, SEPARATIONS[seed % 4]))
        their_seconds, theirs = cpu_seconds(lambda values=values: best_of_ten(values, n_states))
        fits = [search_on_one_core(table, spec_of(table, n_states, prior=prior)) for prior in ("weak", "none")]
        leads.append([model.log_likelihood - theirs for _, model, _ in fits])
        ratios.append([seconds / their_seconds for seconds, _, _ in fits])
    for prior, lead, ratio in zip(("default", "no"), np.transpose(leads), np.transpose(ratios), strict=True):
        bench.row(
            f"{n_rows:,} rows, {n_responses} responses, {n_states} states, {prior} prior: against ten of hmmlearn's",
            f"as likely on {(lead > -THEIR_TOLERANCE).sum()} of {len(lead)}, by {lead.min():.2f} to {lead.max():.2f}; "
            f"{np.median(ratio):.2f} x its CPU time ({ratio.min():.2f} to {ratio.max():.2f})",
            "19 of 20, under 1 x",
        )


def replicates(bench):
    joined = asaem.read_table([bench.folder / f"imr90_replicate{number}.cov.gz" for number in (1, 2)]).frame
    for own, other in (("imr90_replicate1", "imr90_replicate2"), ("imr90_replicate2", "imr90_replicate1")):
        names = {f"methylated_{own}": "methylated", f"total_{own}": "total"}
        calls, scores = joined.rename(names), []
        for mask in MASKS:
            visible, is_hidden = hidden(calls, mask)
            alone, both = (
                visible.select("chrom", "pos", *names.values()),
                visible.rename(dict(map(reversed, names.items()))),
            )
            pooled = alone.with_columns(pl.col(name) + visible[f"{name}_{other}"] for name in names.values())
            rates = [
                asaem.select(both, recipe="methylation").decode(both)[f"site_rate_methylated_{own}"],
                asaem.select(alone, recipe="methylation").decode(alone)["site_rate"],
                asaem.select(pooled, recipe="methylation").decode(pooled)["site_rate"],
                kernel_rates(pooled, ["chrom"])[1],
            ]
            scores.append([log_score(calls, is_hidden, one) for one in rates])
        wins = (np.array(scores)[:, :1] > np.array(scores)[:, 1:]).sum(axis=0).tolist()
        bench.row(
            f"Hidden sites of {own}: as replicates, alone, with the reads summed, and a two-scale kernel on those",
            f"{', '.join(f'{score:.3f}' for score in np.mean(scores, axis=0))}; better on {wins} of {len(MASKS)} masks",
            "better than alone",
        )


def run(bench):
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    iteration(bench)
    for size in SIZES:
        optimum(bench, *size)
    if bench.folder:
        replicates(bench)
