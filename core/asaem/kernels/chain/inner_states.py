"""The recursions over inner states, for fitting and serving alike. They take up to a tile of rows at once.

An inner state is a history and an age. A history is the regimes of a row and of its lags, as the digits of one number,
with the row's own last. The age counts the earlier rows of the stay. From each inner state the chain either stays, or
leaves for the first age of another regime. So a row costs as much as there are possible moves, and only the ages up to
the last that matters are `live`.

A sequence begins in the middle of a stay, with the ages in proportion to their long-run shares.
"""

import math
from typing import NamedTuple

import numpy as np

from asaem.arrays import Bools, Floats, Ints
from asaem.kernels.chain.dwell import LEAST_HAZARD, set_hazards
from asaem.kernels.chain.stationary import eliminate, solve_potentials
from asaem.kernels.compiler import inlined, subroutine
from asaem.kernels.elementary import at_least, exp
from asaem.kernels.regression import copy, fill

# How the chain comes to a row. Where the row before has no response, its regime is replaced in the history.
REPLACES, ADVANCES, OPENS = range(3)
LEAST_LOG_DENSITY, NEGLIGIBLE_AGE, LEAST_CHANCE = -600.0, 1e-16, 1e-290
_IMPOSSIBLE = -1e100
_MEANS, _SHARES, _POTENTIALS = -3, -2, -1  # lines of `small`


class Inner(NamedTuple):
    """Working memory. What follows from the moves has one column where all rows are alike."""

    min_dwell: int
    is_stationary: bool
    regimes: Ints  # of each history
    bases: Ints  # (REPLACES or ADVANCES, histories): the next history, less its regime
    sizes: Floats  # of each regime's negative binomial
    odds: Floats  # (regimes, rows), of staying
    destinations: Floats  # (from * to, rows): where a stay leads when it ends
    hazards: Floats  # (regimes, ages, rows)
    firsts: Floats  # (regimes, rows): the chances of a sequence's first, unless they are stationary
    densities: Floats  # (histories, rows): their logs enter, and their ratios to the row's evidence are left
    chances: Floats  # (1 + rows, histories, ages), filtered. The row before comes first
    live: Ints  # (1 + rows, histories)
    predicted: Floats  # (histories, rows)
    smoothed: Floats  # likewise
    log_evidence: Floats  # (rows,)
    later: Floats  # (2, histories, ages): the backward variables of the row last done, and scratch
    later_live: Ints
    slopes: Floats  # as `hazards`: the log-likelihood's derivatives by their logs
    flows: Floats  # as `destinations`: the expected moves
    exposure: Floats  # as `odds`: the expected rows that a move is made from
    survival: Floats  # (regimes, ages)
    small: Floats  # (regimes + 3, regimes)
    spare: Floats  # (2, rows)


def entries_of(opens: Bools, advances: Bools) -> Ints:
    return np.where(opens, OPENS, np.where(advances, ADVANCES, REPLACES))


def new_inner(n_states: int, order: int, n_ages: int, min_dwell: int, is_stationary: bool, n_rows: int) -> Inner:
    histories = np.arange(n_histories := n_states ** (order + 1))
    bases = np.array([histories - histories % n_states, histories * n_states % n_histories])
    odds, firsts, exposure = np.zeros((3, n_states, n_rows))
    destinations, flows = np.zeros((2, n_states**2, n_rows))
    hazards, slopes = np.zeros((2, n_states, n_ages, n_rows))
    densities, predicted, smoothed = np.zeros((3, n_histories, n_rows))
    return Inner(
        min_dwell if n_states > 1 else 1, is_stationary, histories % n_states, bases, np.ones(n_states), odds,
        destinations, hazards, firsts, densities, np.zeros((1 + n_rows, n_histories, n_ages)),
        np.zeros((1 + n_rows, n_histories), dtype=np.int64), predicted, smoothed, np.zeros(n_rows),
        np.zeros((2, n_histories, n_ages)), np.zeros(n_histories, dtype=np.int64), slopes, flows, exposure,
        np.zeros((n_states, n_ages)), np.zeros((n_states + 3, n_states)), np.zeros((2, n_rows)),
    )  # fmt: skip


@subroutine
def set_inner_moves(inner: Inner, n_columns: int) -> None:
    """`destinations` enter as the Markov chain's moves, and `odds` as what is added to the log odds of staying."""
    n_states, leaving = len(inner.sizes), inner.spare[0][:n_columns]
    for source in range(n_states):
        odds, staying = inner.odds[source][:n_columns], inner.destinations[source * n_states + source]
        fill(leaving, LEAST_HAZARD)
        for target in range(n_states):
            moves = inner.destinations[source * n_states + target]
            for row in range(n_columns if target != source else 0):
                leaving[row] += moves[row]
        for row in range(n_columns):
            odds[row], staying[row] = exp(odds[row]) * staying[row] / leaving[row], 0.0
        for target in range(n_states):
            moves = inner.destinations[source * n_states + target]
            for row in range(n_columns):
                moves[row] /= leaving[row]
        set_hazards(odds, inner.sizes[source], inner.min_dwell, inner.hazards[source])


@inlined
def steady_history(inner: Inner, state: int) -> int:
    """The one in which every regime is this."""
    return state * ((len(inner.regimes) - 1) // max(len(inner.sizes) - 1, 1))


@subroutine
def open_sequence(inner: Inner, row: int, column: int) -> None:
    """Sets the row's chances. It leaves each regime's ages in `survival`, and its mean stay and share in `small`."""
    (n_states, n_ages), small = inner.survival.shape, inner.small
    for state in range(n_states):
        lasting, total = 1.0, 0.0
        for age in range(n_ages):
            hazard = inner.hazards[state, age, column]
            inner.survival[state, age] = lasting if age + 1 < n_ages else lasting / hazard
            total += inner.survival[state, age]
            lasting = lasting * (1.0 - hazard) if lasting > 1e-200 else 0.0
        small[_MEANS, state], small[_SHARES, state] = total, inner.firsts[state, row]
        for target in range(n_states):
            small[state, target] = inner.destinations[state * n_states + target, column] / total
    if inner.is_stationary:
        eliminate(small[:n_states], small[_SHARES])
    for state in range(n_states):
        history = steady_history(inner, state)
        inner.live[row + 1, history] = n_ages
        for age in range(n_ages):
            inner.survival[state, age] /= small[_MEANS, state]
            inner.chances[row + 1, history, age] = small[_SHARES, state] * inner.survival[state, age]


@inlined
def _move(inner: Inner, row: int, column: int, bases: Ints) -> None:
    chances, live, hazards, (n_states, n_ages) = inner.chances, inner.live, inner.hazards, inner.survival.shape
    for history in range(len(bases)):
        count, state, base, mass, leaving = live[row, history], inner.regimes[history], bases[history], 0.0, 0.0
        for age in range(count):
            mass += chances[row, history, age]
            leaving += chances[row, history, age] * hazards[state, age, column]
        while count > 1 and chances[row, history, count - 1] < NEGLIGIBLE_AGE * mass:
            if not chances[row, history, count - 1] * hazards[state, count - 1, column] < NEGLIGIBLE_AGE * leaving:
                break
            count -= 1
        live[row, history] = count = count if mass > LEAST_CHANCE else 0
        for target in range(n_states if count else 0):
            following, needed = base + target, min(count + 1, n_ages) if target == state else 1
            for age in range(live[row + 1, following], needed):
                chances[row + 1, following, age] = 0.0
            live[row + 1, following] = max(live[row + 1, following], needed)
            chances[row + 1, following, 0] += leaving * inner.destinations[state * n_states + target, column]
        for age in range(count):
            staying = chances[row, history, age] * (1.0 - hazards[state, age, column])
            chances[row + 1, base + state, min(age + 1, n_ages - 1)] += staying


@subroutine
def relative_densities(inner: Inner, n_rows: int) -> None:
    """From their logs to their ratios to each row's largest, whose log is left in `log_evidence`."""
    peaks = inner.log_evidence[:n_rows]
    fill(peaks, -math.inf)
    for history in range(len(inner.regimes)):
        logs = inner.densities[history]
        for row in range(n_rows):
            peaks[row] = at_least(logs[row], peaks[row]) if peaks[row] == peaks[row] else peaks[row]
    for history in range(len(inner.regimes)):
        logs = inner.densities[history]
        for row in range(n_rows):
            ratio = exp(at_least(logs[row] - peaks[row], LEAST_LOG_DENSITY))
            logs[row] = 0.0 if logs[row] < _IMPOSSIBLE and logs[row] < peaks[row] else ratio


@subroutine
def filter_inner(inner: Inner, entries: Ints, varies: bool) -> None:
    """Goes on from the first line of `chances`, over as many rows as there are `entries`."""
    chances, live, n_histories, masses = inner.chances, inner.live, len(inner.regimes), inner.spare[0]
    relative_densities(inner, len(entries))
    for row in range(len(entries)):
        for history in range(n_histories):
            live[row + 1, history] = 0
        if entries[row] == OPENS:
            open_sequence(inner, row, row * varies)
        else:
            _move(inner, row, row * varies, inner.bases[entries[row]])
        mass = 0.0
        for history in range(n_histories):
            predicted = 0.0
            for age in range(live[row + 1, history]):
                predicted += chances[row + 1, history, age]
            inner.predicted[history, row] = predicted
            mass += predicted * inner.densities[history, row]
        masses[row], inverse = mass, 1.0 / mass if mass else 0.0
        for history in range(n_histories):
            inner.densities[history, row] = ratio = inner.densities[history, row] * inverse
            for age in range(live[row + 1, history]):
                chances[row + 1, history, age] *= ratio
    for row in range(len(entries)):
        inner.log_evidence[row] += math.log(masses[row])


@subroutine
def keep_line(inner: Inner, line: int, kept: Floats) -> None:
    """Of `chances`, as (histories, ages)."""
    for history in range(len(kept)):
        count = inner.live[line, history]
        copy(inner.chances[line, history][:count], kept[history])
        fill(kept[history][count:], 0.0)


@subroutine
def resume_from(inner: Inner, kept: Floats) -> None:
    for history in range(len(kept)):
        count = kept.shape[1]
        while count and not kept[history, count - 1]:
            count -= 1
        inner.live[0, history] = count
        copy(kept[history], inner.chances[0, history])


@subroutine
def end_sequence(inner: Inner) -> None:
    """Nothing follows the next row that `smooth_inner` takes."""
    for history in range(len(inner.regimes)):
        inner.later_live[history] = inner.later.shape[2]
        fill(inner.later[0, history], 1.0)


@inlined
def _entropy(part: float, whole: float) -> float:
    return part * math.log(whole / part) if part > 1e-250 else 0.0


@subroutine
def smooth_inner(inner: Inner, entries: Ints, varies: bool, with_entropy: bool) -> float:
    """After `filter_inner` on the same rows. Fills `smoothed`, and adds to `slopes`, `flows` and `exposure`.

    It can return these rows' share of the entropy of the path of regimes, given each sequence's first age.
    """
    chances, live, ahead, (n_states, n_ages) = inner.chances, inner.live, inner.later[1], inner.survival.shape
    later, later_live, n_histories, entropy = inner.later[0], inner.later_live, len(inner.regimes), 0.0
    for row in range(len(entries) - 1, -1, -1):
        column = row * varies
        for history in range(n_histories):
            count, total = min(later_live[history], live[row + 1, history]), 0.0
            later_live[history], ahead[history, 0] = count, 0.0
            for age in range(count):
                total += chances[row + 1, history, age] * later[history, age]
                ahead[history, age] = inner.densities[history, row] * later[history, age]
            inner.smoothed[history, row] = total
            entropy += _entropy(total, 1.0) if with_entropy and entries[row] == OPENS else 0.0
        if entries[row] == OPENS:
            _add_opening_slopes(inner, row, column)
            end_sequence(inner)
            continue
        for history in range(n_histories):
            state, base, by_leaving = inner.regimes[history], inner.bases[entries[row], history], 0.0
            for target in range(n_states):
                by_leaving += inner.destinations[state * n_states + target, column] * ahead[base + target, 0]
            leaving, exposure, reach = 0.0, 0.0, later_live[base + state]
            for age in range(live[row, history]):
                chance, hazard = chances[row, history, age], inner.hazards[state, age, column]
                by_staying = ahead[base + state, min(age + 1, n_ages - 1)] if min(age + 1, n_ages - 1) < reach else 0.0
                later[history, age] = value = hazard * by_leaving + (1.0 - hazard) * by_staying
                inner.slopes[state, age, column] += chance * hazard * (by_leaving - by_staying)
                leaving, exposure = leaving + chance * hazard, exposure + chance * value
                if with_entropy:
                    entropy += _entropy(chance * hazard * by_leaving, chance * value)
                    entropy += _entropy(chance * (1.0 - hazard) * by_staying, chance * value)
            inner.exposure[state, column] += exposure
            for target in range(n_states):
                flow = leaving * inner.destinations[state * n_states + target, column] * ahead[base + target, 0]
                inner.flows[state * n_states + target, column] += flow
                entropy += _entropy(flow, leaving * by_leaving) if with_entropy else 0.0
        for history in range(n_histories):
            later_live[history] = live[row, history]
    return entropy


@subroutine
def _add_opening_slopes(inner: Inner, row: int, column: int) -> None:
    """A first row's ages follow from the hazards, and so does its regime if that is stationary."""
    (n_states, n_ages), small, posterior = inner.survival.shape, inner.small, inner.later[1]
    if n_ages == 1 and not inner.is_stationary:
        return
    open_sequence(inner, row, column)  # again, for what it leaves
    for state in range(n_states):
        share = inner.smoothed[steady_history(inner, state), row]
        small[_POTENTIALS, state] = share / max(small[_SHARES, state], LEAST_CHANCE) - 1.0
    if inner.is_stationary:
        solve_potentials(small[:n_states], small[_POTENTIALS])
    for state in range(n_states):
        history = steady_history(inner, state)
        weight, beyond = inner.smoothed[history, row], 0.0
        for target in range(n_states if inner.is_stationary else 0):
            rate = small[_SHARES, state] * inner.destinations[state * n_states + target, column] / small[_MEANS, state]
            flow = rate * (small[_POTENTIALS, target] - small[_POTENTIALS, state])
            inner.flows[state * n_states + target, column] += flow
            weight += flow
        for age in range(n_ages - 1, inner.min_dwell - 2, -1):
            found = inner.chances[row + 1, history, age] * posterior[history, age]
            excess = (found if age < inner.later_live[history] else 0.0) - weight * inner.survival[state, age]
            hazard = inner.hazards[state, age, column]
            inner.slopes[state, age, column] -= (
                excess if age + 1 == n_ages else beyond * hazard / max(1.0 - hazard, 1e-300)
            )
            beyond += excess
