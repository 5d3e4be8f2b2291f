"""First guesses at the rows' states: the response cut into stretches of time, or into clusters of values."""

import numpy as np
from scipy import special

from asaem.arrays import Ints
from asaem.data.ordering import ages
from asaem.data.training import TrainingSet

_MOST_BINS, _LEAST_ROWS = 400, 5
_LEAST_SEPARATION = 2.2  # of neighbouring means, over the sum of their sds. Slices of one smooth density have about 1.7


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


def plain_clusters(training: TrainingSet, n_states: int) -> Ints | None:
    """Each row's level, or -1 without a response, if the responses fall into that many with clear gaps between."""
    responses = training.responses
    rates = ((responses.values - responses.offset) / np.maximum(responses.trials, 1))[responses.observed]
    ordered = np.sort(rates)
    if len(ordered) < _LEAST_ROWS * n_states:
        return None
    # Gaps are measured over a few rows, so that one stray value neither hides nor makes one.
    widths, cuts = ordered[_LEAST_ROWS:] - ordered[:-_LEAST_ROWS], []
    widths[:_LEAST_ROWS] = widths[-_LEAST_ROWS:] = -1.0
    for _ in range(n_states - 1):
        start = int(widths.argmax())
        cuts.append(start + 1 + int(np.diff(ordered[start : start + _LEAST_ROWS + 1]).argmax()))
        widths[max(start - _LEAST_ROWS, 0) : start + _LEAST_ROWS + 1] = -1.0
    groups = np.split(ordered, np.unique(cuts))
    if len(groups) < n_states or min(map(len, groups)) < _LEAST_ROWS:
        return None
    means, sds = np.array([(group.mean(), group.std()) for group in groups]).T
    if np.median(np.diff(means) / (sds[1:] + sds[:-1] + 1e-300)) < _LEAST_SEPARATION:
        return None
    levels = np.full(len(responses.values), -1)
    levels[responses.observed] = np.searchsorted([group[-1] for group in groups[:-1]], rates)
    return levels
