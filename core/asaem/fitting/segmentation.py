"""A first guess at the states of a left-to-right model: the response cut into stretches of like level and spread."""

import numpy as np
from scipy import special

from asaem.arrays import Ints
from asaem.data.ordering import ages
from asaem.data.training import TrainingSet

_MOST_BINS, _LEAST_ROWS = 400, 5


def best_stretches(training: TrainingSet, n_states: int) -> Ints:
    """Each row's stretch, by dynamic programming. Several sequences are laid over one another, start to end."""
    responses, opens = training.responses, training.opens
    lengths = np.diff(np.flatnonzero(np.append(opens, True)))
    n_bins = max(min(_MOST_BINS, int(lengths.max())), n_states)
    bins = ages(opens) * n_bins // np.repeat(lengths, lengths)
    rates = (responses.values / np.maximum(responses.trials, 1))[responses.observed]
    _, places, counts = np.unique(rates, return_inverse=True, return_counts=True)
    scores = special.ndtri((counts.cumsum() - counts / 2) / len(rates))[places]  # by rank, so that any family will do
    sums = (np.append(0, np.bincount(bins[responses.observed], scores**power, n_bins).cumsum()) for power in range(3))
    n_rows, total, squares = (values - values[:, None] for values in sums)  # (from, to)
    variances = squares / np.maximum(n_rows, 1) - (total / np.maximum(n_rows, 1)) ** 2
    costs = np.where(n_rows >= _LEAST_ROWS, n_rows * np.log(np.maximum(variances, 0) + 1e-3), np.inf)
    best, starts = costs[0], []
    for _ in range(n_states - 1):
        starts.append((best[:, None] + costs).argmin(axis=0))
        best = (best[:, None] + costs).min(axis=0)
    cuts = [n_bins]
    for start in reversed(starts):
        cuts.append(start[cuts[-1]])
    return np.asarray(np.searchsorted(cuts[:0:-1], bins, side="right"))
