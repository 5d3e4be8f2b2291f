"""First guesses at the rows' states: the response cut into stretches of time, or into clusters of values."""

import numpy as np
from scipy import ndimage, special

from asaem.arrays import Floats, Ints
from asaem.data.ordering import ages
from asaem.data.responses import Responses
from asaem.data.training import TrainingSet

_MOST_BINS, _LEAST_ROWS = 400, 5
_MOST_CLUSTERED, _CENTRES_TRIED, _CLUSTERING_STEPS = 1000, 3, 8
_LEAST_SEPARATION = 2.2  # of neighbouring means, over the sum of their sds. Slices of one smooth density have about 1.7


def best_stretches(training: TrainingSet, n_states: int) -> Ints:
    """Each row's stretch, by dynamic programming. Several sequences are laid over one another, start to end."""
    opens = training.opens
    lengths = np.diff(np.flatnonzero(np.append(opens, True)))
    n_bins = max(min(_MOST_BINS, int(lengths.max())), n_states)
    bins = ages(opens) * n_bins // np.repeat(lengths, lengths)
    costs, most_rows = np.zeros((n_bins + 1,) * 2), np.zeros((n_bins + 1,) * 2)
    for responses in training.responses:
        scores, own_bins = _by_rank(responses), bins[responses.observed]
        sums = (np.append(0, np.bincount(own_bins, scores**power, n_bins).cumsum()) for power in range(3))
        n_rows, total, squares = (values - values[:, None] for values in sums)  # (from, to)
        variances = squares / np.maximum(n_rows, 1) - (total / np.maximum(n_rows, 1)) ** 2
        costs += np.where(n_rows >= _LEAST_ROWS, n_rows * np.log(np.maximum(variances, 0) + 1e-3), 0.0)
        most_rows = np.maximum(most_rows, n_rows)
    costs[most_rows < _LEAST_ROWS] = np.inf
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
    (responses,) = training.responses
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


def normal_scores(training: TrainingSet) -> Floats:
    """(rows, responses), with zero where one is missing."""
    scores = np.zeros((len(training.opens), len(training.responses)))
    for own, responses in zip(scores.T, training.responses, strict=True):
        own[responses.observed] = _by_rank(responses)
    return scores


def random_clusters(scores: Floats, n_states: int, generator: np.random.Generator) -> Ints | None:
    """Each row's cluster by k-means, from centres that are drawn far apart.

    States last, so the rows are mostly averaged with their neighbours first. Sometimes their sizes count too.
    """
    if generator.random() < 0.5:
        scores = np.column_stack((scores, np.sqrt(scores.shape[1] * np.mean(scores**2, axis=1))))
    scores = ndimage.uniform_filter1d(scores, int(generator.choice((1, 3, 9))), axis=0)
    sample = scores[generator.integers(len(scores), size=min(len(scores), _MOST_CLUSTERED))]
    centres, distances = np.empty((n_states, sample.shape[1])), np.full(len(sample), 1e100)
    for centre in centres:
        tried = sample[generator.choice(len(sample), _CENTRES_TRIED, p=distances / distances.sum())]
        left = np.minimum(distances, ((sample - tried[:, None]) ** 2).sum(axis=2) + 1e-12)
        centre[:], distances = tried[best := left.sum(axis=1).argmin()], left[best]
    for _ in range(_CLUSTERING_STEPS):
        is_member = _nearest(sample, centres) == np.arange(n_states)[:, None]
        if is_member.sum(axis=1).min() < _LEAST_ROWS:
            return None
        centres = np.einsum("sr,rc->sc", is_member / is_member.sum(axis=1, keepdims=True), sample)
    return _nearest(scores, centres)


def _nearest(points: Floats, centres: Floats) -> Ints:
    return np.asarray((np.einsum("rc,sc->rs", points, centres) - (centres**2).sum(axis=1) / 2).argmax(axis=1))


def _by_rank(responses: Responses) -> Floats:
    """Normal scores of the observed values, so that any family will do."""
    rates = responses.rates[responses.observed]
    _, places, counts = np.unique(rates, return_inverse=True, return_counts=True)
    return np.asarray(special.ndtri((counts.cumsum() - counts / 2) / len(rates))[places])
