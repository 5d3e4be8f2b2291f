"""Filtering, smoothing and Viterbi for serving. They work in logarithms, so they are exact for any model.

Shapes: `log_densities` and the results are (rows, states), and `opens` marks the first row of each sequence.
"""

import math

import numpy as np
from numpy.typing import NDArray

from asaem.arrays import Bools, Floats, Ints
from asaem.kernels import zero_inflation
from asaem.kernels.callbacks import call_log_density
from asaem.kernels.compiler import kernel, subroutine
from asaem.kernels.newton import inner
from asaem.kernels.regression import copy, fill
from asaem.kernels.workspace import RESPONSE, TILE, TRIALS

# The logits, (from, to, columns), in which a forbidden move's intercept is minus infinity; the covariates, (rows,
# columns), with row t driving the move into t; for a chain that decays, each row's step times its rate; and the initial
# distribution.
Chain = tuple[Floats, Floats, Floats, Floats]


@kernel
def linear_predictors(emission: Floats, columns: Floats, out: Floats) -> None:
    """`emission` is (states, predictors, 1 + terms). `columns` is (1 + terms, rows), with the offset first."""
    for row in range(len(out)):
        for state in range(emission.shape[0]):
            for predictor in range(emission.shape[1]):
                value = emission[state, predictor, 0] + columns[0, row]
                for column in range(1, len(columns)):
                    value += emission[state, predictor, column] * columns[column, row]
                out[row, state, predictor] = value


@kernel
def family_log_densities(
    address: int,
    extra_zeros: int,
    responses: Floats,
    trials: Floats,
    observed: Bools,
    locations: Floats,
    log_widths: Floats,
    shapes: Floats,
    rows: Floats,
    scratch: Floats,
    out: Floats,
) -> None:
    """Zero where not `observed`. `rows` and `scratch` hold a tile.

    `locations` is (rows, states, predictors). `log_widths` is (rows, states), or empty if they are in `shapes`.
    """
    n_rows, n_states, n_predictors = locations.shape
    predictors, widths, densities = scratch[:n_predictors], scratch[n_predictors], scratch[n_predictors + 1]
    for first in range(0, n_rows, TILE):
        count = min(TILE, n_rows - first)
        copy(responses[first : first + count], rows[RESPONSE])
        copy(trials[first : first + count], rows[TRIALS])
        for state in range(n_states):
            for predictor in range(n_predictors):
                for row in range(count):
                    predictors[predictor, row] = locations[first + row, state, predictor]
            if len(log_widths):
                for row in range(count):
                    widths[row] = log_widths[first + row, state]
                call_log_density(address, rows, predictors, widths, shapes[state], densities)
            else:
                log_width = math.log(shapes[state, 0]) if shapes.shape[1] else 0.0
                call_log_density(address, rows, predictors, log_width, shapes[state], densities)
            if extra_zeros != zero_inflation.NONE:
                zero_inflation.add_zeros(extra_zeros, shapes[state, -1], rows[RESPONSE], densities)
            for row in range(count):
                out[first + row, state] = densities[row] if observed[first + row] else 0.0


@subroutine
def _log_normalise(values: Floats) -> float:
    """Make log weights into log probabilities, and return the log of their total."""
    peak = -math.inf
    for index in range(len(values)):
        peak = max(peak, values[index])
    if peak == -math.inf:
        return peak
    mass = 0.0
    for index in range(len(values)):
        mass += math.exp(values[index] - peak)
    for index in range(len(values)):
        values[index] = values[index] - peak - math.log(mass)
    return peak + math.log(mass)


@subroutine
def _log_moves(chain: Chain, row: int, out: Floats) -> None:
    logits, covariates, lapses, initial = chain
    for source in range(len(out)):
        for target in range(len(out)):
            out[source, target] = inner(logits[source, target], covariates[row])
        if len(lapses) and lapses[row] > 0.0:
            _with_restarts(lapses[row], initial, out[source])
        else:
            _log_normalise(out[source])


@subroutine
def _with_restarts(lapse: float, initial: Floats, logits: Floats) -> None:
    """Make logits into log probabilities, mixed with the initial distribution."""
    peak, mass = -math.inf, 0.0
    for target in range(len(logits)):
        peak = max(peak, logits[target])
    for target in range(len(logits)):
        logits[target] = math.exp(logits[target] - peak)
        mass += logits[target]
    kept, forgotten = math.exp(-lapse) / mass, -math.expm1(-lapse)
    for target in range(len(logits)):
        logits[target] = math.log(kept * logits[target] + forgotten * initial[target])


@subroutine
def _log_inflow(log_before: Floats, log_moves: Floats, target: int, shares: Floats) -> float:
    """The log probability of arriving in `target`; `shares` takes the log share of each source in it."""
    for source in range(len(shares)):
        shares[source] = log_before[source] + log_moves[source, target]
    return _log_normalise(shares)


@kernel
def filter_states(
    origins: Floats,
    resumed: Bools,
    chain: Chain,
    opens: Bools,
    log_densities: Floats,
    scratch: Floats,
    log_predicted: Floats,
    log_filtered: Floats,
    log_evidence: Floats,
) -> None:
    """State probabilities before and after each response, and its log density given the earlier ones.

    For each sequence, `origins` holds the log probabilities of its first row or, where it is `resumed`, those
    filtered at the row before. `scratch` is (states + 1, states).
    """
    n_states = origins.shape[1]
    log_moves, shares = scratch[:n_states], scratch[n_states]
    sequence = -1
    for row in range(len(opens)):
        sequence += opens[row]
        before = origins[sequence] if opens[row] else log_filtered[row - 1]
        if opens[row] and not resumed[sequence]:
            copy(before, log_predicted[row])
        else:
            _log_moves(chain, row, log_moves)
            for state in range(n_states):
                log_predicted[row, state] = _log_inflow(before, log_moves, state, shares)
        for state in range(n_states):
            log_filtered[row, state] = log_predicted[row, state] + log_densities[row, state]
        log_evidence[row] = _log_normalise(log_filtered[row])


@kernel
def smooth_states(chain: Chain, opens: Bools, log_filtered: Floats, scratch: Floats, smoothed: Floats) -> None:
    """State probabilities given every response of the sequence. `smoothed` must enter as zeros."""
    n_rows, n_states = smoothed.shape
    log_moves, shares = scratch[:n_states], scratch[n_states]
    for row in range(n_rows - 1, -1, -1):
        if row == n_rows - 1 or opens[row + 1]:
            for state in range(n_states):
                smoothed[row, state] = math.exp(log_filtered[row, state])
            continue
        _log_moves(chain, row + 1, log_moves)
        for target in range(n_states):
            _log_inflow(log_filtered[row], log_moves, target, shares)
            for source in range(n_states):
                smoothed[row, source] += math.exp(shares[source]) * smoothed[row + 1, target]


@kernel
def most_likely_path(
    origins: Floats,
    chain: Chain,
    opens: Bools,
    log_densities: Floats,
    scratch: Floats,
    sources: NDArray[np.int16],
    path: Ints,
) -> None:
    """Viterbi. `scratch` is (states + 2, states), and `sources` is (rows, states)."""
    n_rows, n_states = log_densities.shape
    log_moves, best, following = scratch[:n_states], scratch[n_states], scratch[n_states + 1]
    sequence = -1
    for row in range(n_rows):
        sequence += opens[row]
        if not opens[row]:
            _log_moves(chain, row, log_moves)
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
def path_entropy(chain: Chain, opens: Bools, log_filtered: Floats, scratch: Floats) -> float:
    """The entropy of the whole state path given all responses. `scratch` is (states + 3, states)."""
    n_rows, n_states = log_filtered.shape
    log_moves, shares = scratch[:n_states], scratch[n_states]
    # The entropy of the path so far, given the state that it has reached.
    so_far, following = scratch[n_states + 1], scratch[n_states + 2]
    entropy = 0.0
    for row in range(n_rows):
        if opens[row]:
            fill(so_far, 0.0)
        else:
            _log_moves(chain, row, log_moves)
            for target in range(n_states):
                _log_inflow(log_filtered[row - 1], log_moves, target, shares)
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
def add_expected_moves(chain: Chain, opens: Bools, smoothed: Floats, log_moves: Floats, out: Floats) -> None:
    """Add each row's transition matrix to `out`, weighting its lines by the previous row's probabilities."""
    for row in range(1, len(opens)):
        if not opens[row]:
            _log_moves(chain, row, log_moves)
            for source in range(len(out)):
                for target in range(len(out)):
                    out[source, target] += smoothed[row - 1, source] * math.exp(log_moves[source, target])


@kernel
def sample_paths(
    origins: Floats,
    resumed: Bools,
    chain: Chain,
    opens: Bools,
    uniforms: Floats,
    scratch: Floats,
    states: Ints,
) -> None:
    """Draw `states`, (rows, paths), by inverting `uniforms`. The rest is as for `filter_states`."""
    n_states = origins.shape[1]
    log_moves, shares, first = scratch[:n_states], scratch[n_states], scratch[n_states + 1]
    sequence = -1
    for row in range(len(opens)):
        sequence += opens[row]
        _log_moves(chain, row, log_moves)
        for state in range(n_states if opens[row] else 0):
            origin = origins[sequence]
            first[state] = _log_inflow(origin, log_moves, state, shares) if resumed[sequence] else origin[state]
        for path in range(states.shape[1]):
            log_chances = first if opens[row] else log_moves[states[row - 1, path]]
            states[row, path], below = 0, 0.0
            for state in range(n_states):
                if log_chances[state] > -math.inf:  # so that rounding cannot end on a forbidden move
                    states[row, path] = state
                    below += math.exp(log_chances[state])
                    if below > uniforms[row, path]:
                        break
