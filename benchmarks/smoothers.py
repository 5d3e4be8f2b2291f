"""The rivals for imputing methylation, and the statistic: the mean binomial log score of hidden sites."""

import itertools

import numba
import numpy as np
import polars as pl
from scipy import special, stats

LENGTHS = (1.0, 2.0, 5.0, 10.0, 20.0, 35.0, 50.0, 100.0, 200.0, 400.0, 1000.0, 3000.0, 10_000.0)
PSEUDO_READS = (0.003, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0)


def hidden(calls, seed):
    """The calls with no reads at a fifth of the sites that had some, and which those are."""
    is_hidden = (np.random.default_rng(seed).random(len(calls)) < 0.2) & (calls["total"].to_numpy() > 0)
    return calls.with_columns(pl.col("methylated", "total") * pl.Series(~is_hidden)), is_hidden


def log_score(calls, rows, rates):
    successes, trials = (calls[name].to_numpy()[rows] for name in ("methylated", "total"))
    return stats.binom.logpmf(successes, trials, rates[rows].clip(0.001, 0.999)).mean()


def kernel_rates(calls, by):
    """(2, sites): from a coverage-weighted exponential kernel, and from one that is shrunk towards a wider one.

    Each group of the columns `by` is tuned by leaving out each of its visible sites in turn.
    """
    rates = np.empty((2, len(calls)))
    for _, group in calls.with_row_index().group_by(by):
        rates[:, group["index"]] = _tuned(
            *(group[name].to_numpy().astype(float) for name in ("pos", "methylated", "total"))
        )
    return rates


def _tuned(positions, successes, trials):
    sums = {
        length: [_sums_of_others(positions, values, length) for values in (successes, trials)] for length in LENGTHS
    }

    def shrunk(length, reads, towards):
        return (sums[length][0] + reads * towards) / (sums[length][1] + reads)

    def score(rates):
        rates = rates.clip(0.001, 0.999)
        return (special.xlogy(successes, rates) + special.xlog1py(trials - successes, -rates)).sum()

    overall, choices = successes.sum() / trials.sum(), list(itertools.product(LENGTHS, PSEUDO_READS))
    wider = {length: shrunk(length, 1.0, overall) for length in LENGTHS}
    two_scales = (shrunk(*choice, wider[length]) for choice in choices for length in LENGTHS if length > choice[0])
    return max((shrunk(*choice, overall) for choice in choices), key=score), max(two_scales, key=score)


@numba.njit
def _sums_of_others(positions, values, length):
    sums, last = np.zeros(len(values)), len(values) - 1
    before = after = 0.0
    for row in range(1, len(values)):
        before = (before + values[row - 1]) * np.exp((positions[row - 1] - positions[row]) / length)
        after = (after + values[last - row + 1]) * np.exp((positions[last - row] - positions[last - row + 1]) / length)
        sums[row] += before
        sums[last - row] += after
    return sums
