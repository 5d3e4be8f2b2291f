"""Filtering, smoothing and Viterbi for serving. They work in logarithms, so they are exact for any model.

`log_densities` and the results are (rows, states), `opens` marks the first row of each sequence, and `scratch`
is (states + 3, states).
"""

import math

import numpy as np
from numpy.typing import NDArray

from asaem.arrays import Bools, Floats, Ints
from asaem.kernels.chain.in_logs import log_inflow
from asaem.kernels.chain.moves import Moves, log_softmax, move_matrix, moves_from
from asaem.kernels.compiler import kernel, subroutine
from asaem.kernels.regression import copy, fill


@subroutine
def _log_sources(log_before: Floats, log_moves: Floats, target: int, shares: Floats) -> None:
    """The log share that each source has in the arrivals at `target`."""
    for source in range(len(shares)):
        shares[source] = log_before[source] + log_moves[source, target]
    log_softmax(shares)


@kernel
def filter_states(
    origins: Floats,
    resumed: Bools,
    moves: Moves,
    opens: Bools,
    log_densities: Floats,
    scratch: Floats,
    log_predicted: Floats,
    log_filtered: Floats,
    log_evidence: Floats,
) -> None:
    """State probabilities before and after each response, and its log density given the earlier ones.

    For each sequence, `origins` holds the log probabilities of its first row or, where it is `resumed`, those
    filtered at the row before.
    """
    n_states = origins.shape[1]
    log_moves, sequence = scratch[:n_states], -1
    for row in range(len(opens)):
        sequence += opens[row]
        before = origins[sequence] if opens[row] else log_filtered[row - 1]
        if opens[row] and not resumed[sequence]:
            copy(before, log_predicted[row])
        else:
            move_matrix(moves, row, True, log_moves)
            for state in range(n_states):
                log_predicted[row, state] = log_inflow(before, log_moves[:, state])
        for state in range(n_states):
            log_filtered[row, state] = log_predicted[row, state] + log_densities[row, state]
        log_evidence[row] = log_softmax(log_filtered[row])


@kernel
def smooth_states(moves: Moves, opens: Bools, log_filtered: Floats, scratch: Floats, smoothed: Floats) -> None:
    """State probabilities given every response of the sequence. `smoothed` must enter as zeros."""
    n_rows, n_states = smoothed.shape
    log_moves, shares = scratch[:n_states], scratch[n_states]
    for row in range(n_rows - 1, -1, -1):
        if row == n_rows - 1 or opens[row + 1]:
            for state in range(n_states):
                smoothed[row, state] = math.exp(log_filtered[row, state])
            continue
        move_matrix(moves, row + 1, True, log_moves)
        for target in range(n_states):
            _log_sources(log_filtered[row], log_moves, target, shares)
            for source in range(n_states):
                smoothed[row, source] += math.exp(shares[source]) * smoothed[row + 1, target]


@kernel
def most_likely_path(
    origins: Floats,
    moves: Moves,
    opens: Bools,
    log_densities: Floats,
    scratch: Floats,
    sources: NDArray[np.int16],
    path: Ints,
) -> None:
    """Viterbi. `sources` is scratch of the shape of `log_densities`."""
    n_rows, n_states = log_densities.shape
    log_moves, best, following = scratch[:n_states], scratch[n_states], scratch[n_states + 1]
    sequence = -1
    for row in range(n_rows):
        sequence += opens[row]
        if not opens[row]:
            move_matrix(moves, row, True, log_moves)
        for target in range(n_states):
            score, chosen = -math.inf, 0
            if opens[row]:
                score = origins[sequence, target]
            else:
                for source in range(n_states):
                    if best[source] + log_moves[source, target] > score:
                        score, chosen = best[source] + log_moves[source, target], source
            following[target], sources[row, target] = score + log_densities[row, target], chosen
        leader = 0
        for state in range(n_states):
            leader = state if following[state] > following[leader] else leader
        # Scores are kept relative to the leader, so one gross outlier cannot swamp the rows after it.
        for state in range(n_states):
            best[state] = following[state] - following[leader]
        path[row] = leader
    for row in range(n_rows - 2, -1, -1):
        if not opens[row + 1]:
            path[row] = sources[row + 1, path[row + 1]]


@kernel
def path_entropy(moves: Moves, opens: Bools, log_filtered: Floats, scratch: Floats) -> float:
    """The entropy of the whole state path given all responses."""
    n_rows, n_states = log_filtered.shape
    log_moves, shares = scratch[:n_states], scratch[n_states]
    # The entropy of the path so far, given the state that it has reached.
    so_far, following = scratch[n_states + 1], scratch[n_states + 2]
    entropy = 0.0
    for row in range(n_rows):
        if opens[row]:
            fill(so_far, 0.0)
        else:
            move_matrix(moves, row, True, log_moves)
            for target in range(n_states):
                _log_sources(log_filtered[row - 1], log_moves, target, shares)
                following[target] = _entropy_through(shares, so_far)
            copy(following, so_far)
        if row == n_rows - 1 or opens[row + 1]:
            entropy += _entropy_through(log_filtered[row], so_far)
    return entropy


@subroutine
def _entropy_through(log_shares: Floats, so_far: Floats) -> float:
    entropy = 0.0
    for state in range(len(so_far)):
        if log_shares[state] > -math.inf:
            entropy += math.exp(log_shares[state]) * (so_far[state] - log_shares[state])
    return entropy


@kernel
def add_expected_moves(moves: Moves, opens: Bools, smoothed: Floats, scratch: Floats, out: Floats) -> None:
    """Add each row's transition matrix to `out`, weighting its lines by the previous row's probabilities."""
    for row in range(1, len(opens)):
        for source in range(0 if opens[row] else len(out)):
            moves_from(moves, row, source, False, scratch[0])
            for target in range(len(out)):
                out[source, target] += smoothed[row - 1, source] * scratch[0, target]
