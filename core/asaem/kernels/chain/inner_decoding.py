"""Filtering, smoothing and Viterbi over inner states, for serving. Memory grows with the histories, not the ages."""

from typing import NamedTuple

from asaem.arrays import Floats, Ints
from asaem.kernels.chain.inner_states import (
    LEAST_CHANCE,
    OPENS,
    Inner,
    end_sequence,
    filter_inner,
    keep_line,
    open_sequence,
    relative_densities,
    resume_from,
    set_inner_moves,
    smooth_inner,
    steady_history,
)
from asaem.kernels.chain.moves import Moves, moves_from
from asaem.kernels.compiler import inlined, kernel, subroutine
from asaem.kernels.regression import clear, copy


class InnerRows(NamedTuple):
    moves: Moves  # a first row has its own covariates
    shifts: Floats  # (rows, regimes): of the log odds of staying. It has no rows if there are none
    entries: Ints  # of each row, as in inner_states.py
    edges: Ints  # the first row of each sequence, and then the end
    firsts: Floats  # (sequences, regimes)
    log_densities: Floats  # (rows, histories)


@subroutine
def _load(inner: Inner, rows: InnerRows, sequence: int, start: int) -> tuple[int, bool]:
    """Returns how many of the sequence's rows from `start` on it took, and whether their moves differ."""
    n_states, count = len(inner.sizes), min(len(inner.log_evidence), rows.edges[sequence + 1] - start)
    varies, chances = rows.moves.covariates.shape[1] > 1, inner.small[0]
    for state in range(n_states):
        inner.firsts[state, 0] = rows.firsts[sequence, state]
        for row in range(count if varies else 1):
            moves_from(rows.moves, start + row, state, False, chances)
            inner.odds[state, row] = rows.shifts[start + row, state] if len(rows.shifts) else 0.0
            for target in range(n_states):
                inner.destinations[state * n_states + target, row] = chances[target]
    set_inner_moves(inner, count if varies else 1)
    for history in range(len(inner.regimes)):
        for row in range(count):
            inner.densities[history, row] = rows.log_densities[start + row, history]
    return count, varies


@kernel
def infer_inner(
    inner: Inner, rows: InnerRows, ends: Floats, checkpoints: Floats, results: Floats, log_evidence: Floats
) -> float:
    """`results` takes the predicted, the filtered and, if it has room, the smoothed chances: (rows, histories) each.

    `ends` is (sequences, histories, ages). It enters with the chances before each sequence that goes on, and leaves
    with those after every sequence. With smoothing, it returns the entropy of the path.
    """
    entropy, length = 0.0, len(inner.log_evidence)
    for sequence in range(len(ends)):
        first, end = rows.edges[sequence], rows.edges[sequence + 1]
        for start in range(first, end, length):
            resume_from(inner, ends[sequence])
            if len(checkpoints):
                keep_line(inner, 0, checkpoints[(start - first) // length])
            count, varies = _load(inner, rows, sequence, start)
            filter_inner(inner, rows.entries[start : start + count], varies)
            keep_line(inner, count, ends[sequence])
            copy(inner.log_evidence[:count], log_evidence[start:])
            for history in range(len(inner.regimes)):
                for row in range(count):
                    results[0, start + row, history] = inner.predicted[history, row]
                    results[1, start + row, history] = inner.predicted[history, row] * inner.densities[history, row]
        end_sequence(inner)
        for chunk in range((end - first - 1) // length if len(checkpoints) else -1, -1, -1):
            resume_from(inner, checkpoints[chunk])
            start = first + chunk * length
            count, varies = _load(inner, rows, sequence, start)
            filter_inner(inner, rows.entries[start : start + count], varies)
            entropy += smooth_inner(inner, rows.entries[start : start + count], varies, True)
            for history in range(len(inner.regimes)):
                for row in range(count):
                    results[2, start + row, history] = inner.smoothed[history, row]
    return entropy


@kernel
def most_likely_regimes(inner: Inner, rows: InnerRows, scores: Floats, stays: Ints, earlier: Ints, path: Ints) -> None:
    """Viterbi. A first stay's ages are one path of regimes, so their chances are summed, apart from the other paths.

    `scores` is (2 rows, 2 kinds, histories, ages), with the first stays as the second kind. `stays` is (2 rows,
    histories, ages): the row and history, as one number, at which each best path began its stay. `earlier` takes, for
    each such number, that of the stay before, or -1 less the regime of a first stay.
    """
    n_states, n_histories = len(inner.sizes), len(inner.regimes)
    for sequence in range(len(rows.firsts)):
        first, end = rows.edges[sequence], rows.edges[sequence + 1]
        for start in range(first, end, len(inner.log_evidence)):
            count, varies = _load(inner, rows, sequence, start)
            relative_densities(inner, count)
            for row in range(start, start + count):
                before, after = scores[row % 2], scores[1 - row % 2]
                clear(after[0])
                clear(after[1])
                if rows.entries[row] == OPENS:
                    open_sequence(inner, 0, 0)
                    for state in range(n_states):
                        history = steady_history(inner, state)
                        copy(inner.chances[1, history], after[1, history])
                else:
                    links = stays[row % 2], stays[1 - row % 2], earlier
                    _best_moves(
                        inner, rows.entries[row], (row - start) * varies, row * n_histories, before, after, links
                    )
                _weigh(inner, row - start, after)
        stay = _best_end(inner, scores[end % 2], stays[end % 2])
        for row in range(end - 1, first - 1, -1):
            path[row] = stay % n_states if stay >= 0 else -1 - stay
            stay = earlier[stay] if stay // n_histories == row else stay


@inlined
def _best_moves(
    inner: Inner, entry: int, column: int, offset: int, before: Floats, after: Floats, links: tuple[Ints, Ints, Ints]
) -> None:
    (stays, next_stays, earlier), (n_states, n_ages) = links, inner.survival.shape
    for history in range(len(inner.regimes)):
        state, base = inner.regimes[history], inner.bases[entry, history]
        best, best_stay, from_first = 0.0, 0, 0.0
        for age in range(n_ages):
            hazard, score, older = inner.hazards[state, age, column], before[0, history, age], min(age + 1, n_ages - 1)
            from_first += before[1, history, age] * hazard
            after[1, base + state, older] += before[1, history, age] * (1.0 - hazard)
            if score * hazard > best:
                best, best_stay = score * hazard, stays[history, age]
            if score * (1.0 - hazard) > after[0, base + state, older]:
                after[0, base + state, older] = score * (1.0 - hazard)
                next_stays[base + state, older] = stays[history, age]
        if from_first > best:
            best, best_stay = from_first, -1 - state
        for target in range(n_states):
            entering = best * inner.destinations[state * n_states + target, column]
            if entering > after[0, base + target, 0]:
                after[0, base + target, 0], next_stays[base + target, 0] = entering, offset + base + target
                earlier[offset + base + target] = best_stay


@inlined
def _weigh(inner: Inner, row: int, scores: Floats) -> None:
    """By the row's densities, and so that the largest is 1."""
    peak = 0.0
    for kind in range(2):
        for history in range(scores.shape[1]):
            for age in range(scores.shape[2]):
                peak = max(peak, scores[kind, history, age] * inner.densities[history, row])
    for kind in range(2):
        for history in range(scores.shape[1]):
            ratio = inner.densities[history, row] / peak
            for age in range(scores.shape[2]):
                score = scores[kind, history, age] * ratio
                scores[kind, history, age] = score if score > LEAST_CHANCE else 0.0


@inlined
def _best_end(inner: Inner, scores: Floats, stays: Ints) -> int:
    best, best_stay = 0.0, -1
    for history in range(len(stays)):
        of_first = 0.0
        for age in range(stays.shape[1]):
            of_first += scores[1, history, age]
            if scores[0, history, age] > best:
                best, best_stay = scores[0, history, age], stays[history, age]
        if of_first > best:
            best, best_stay = of_first, -1 - inner.regimes[history]
    return best_stay
