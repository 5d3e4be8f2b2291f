"""The first half of the E-step: densities, transition probabilities and the forward recursion.

All sequences run as one: the move into a sequence's first row is its initial distribution.
"""

import math

from asaem.arrays import Floats
from asaem.kernels.callbacks import DENSITIES, MOVES, PREPARE, call_step
from asaem.kernels.chain.in_logs import LOG_ZERO, filter_tile_in_logs
from asaem.kernels.chain.repeats import filter_repeats, store_kinds
from asaem.kernels.chain.scaled import LEAST_LOG_DENSITY, LEAST_LOG_MOVE, LEAST_MOVE, filter_tile
from asaem.kernels.compiler import inlined, subroutine
from asaem.kernels.elementary import at_least, exp
from asaem.kernels.emissions import add_log_densities, response_at, set_predictors, set_shapes
from asaem.kernels.regression import add_linear_predictor, clear, dot, fill, has_terms
from asaem.kernels.workspace import CONTINUES, OBSERVED, TILE, Observations, Parts, Regressions, Workspace


def forward(data: Observations, parts: Parts, work: Workspace, initial: Floats) -> float:
    """The log-likelihood less the family's constant. Leaves `moves` and `filtered` for the backward pass."""
    emission, transition, dispersion, _, shapes, _ = parts
    n_states, log_likelihood = len(initial), 0.0
    in_logs = data.in_logs and n_states > 1
    has_repeats = len(data.repeats.kinds) > 0
    known = data.known[: 0 if has_repeats else len(data.known)]
    fill(work.carry, -math.log(n_states) if in_logs else 1.0 / n_states)
    set_shapes(data, dispersion.coefficients, shapes.coefficients, work.shapes)
    if data.coupled:
        call_step(data.coupled, PREPARE, data, parts, work, 0, False)
    for tile in range(len(data.rows)):
        rows, filtered = data.rows[tile], work.filtered[tile]
        _log_densities(data, emission, dispersion, work, tile)
        if data.coupled:
            call_step(data.coupled, DENSITIES, data, parts, work, tile, False)
        _keep_known(known, tile, LOG_ZERO, work.densities)
        if not in_logs:
            counts = data.repeats.counts[tile] if has_repeats else rows[OBSERVED]
            log_likelihood += _scale_densities(counts, work.densities, work.spare[0])
            _keep_known(known, tile, 0.0, work.densities)
        if n_states == 1:
            continue
        _move_probabilities(rows[CONTINUES], transition, tile, work.allowed, initial, work.spare, work.moves[tile])
        if data.fresh_starts:
            call_step(data.fresh_starts, MOVES, data, parts, work, tile, False)
        if has_repeats:
            store_kinds(work.densities, work.moves[tile], tile, work.lookups)
            continue
        if in_logs:
            log_likelihood += filter_tile_in_logs(work.moves[tile], work.densities, work.carry, filtered)
            continue
        for state in range(n_states):
            filtered[state, 0] = work.carry[state]
        following = min(tile + 1, len(data.rows) - 1)
        upcoming = work.moves[following], work.filtered[following], data.rows[following]
        log_likelihood += filter_tile(work.moves[tile], work.densities, filtered, upcoming)
        mass = 0.0
        for state in range(n_states):
            mass += filtered[state, TILE]
        for state in range(n_states):
            work.carry[state] = filtered[state, TILE] / mass
        log_likelihood += math.log(mass)
    if has_repeats and n_states > 1:
        log_likelihood += filter_repeats(data.repeats, data.known, work.lookups, n_states)
    for state in range(n_states if in_logs else 0):
        work.carry[state] = math.exp(work.carry[state])
    return log_likelihood


@inlined
def _log_densities(
    data: Observations, emission: Regressions, dispersion: Regressions, work: Workspace, tile: int
) -> None:
    """Of the independent responses together, in each state."""
    clear(work.densities)
    for index in range(len(data.responses)):
        for state in range(0 if response_at(data, index).is_coupled else len(work.densities)):
            set_predictors(data, emission, dispersion, work, index, tile, state)
            add_log_densities(data, work, index, tile, state)


@subroutine
def _keep_known(known: Floats, tile: int, nothing: float, densities: Floats) -> None:
    """On a row whose state is known, every other state's density is `nothing`."""
    for state in range(len(densities) if len(known) else 0):
        labels, values = known[tile, 0], densities[state]
        for row in range(TILE):
            values[row] = values[row] if labels[row] == 0.0 or labels[row] == state + 1.0 else nothing


@subroutine
def _scale_densities(counts: Floats, densities: Floats, peak: Floats) -> float:
    """Turn log densities into densities relative to each row's largest; return the sum of those logs."""
    fill(peak, -math.inf)
    for state in range(len(densities)):
        values = densities[state]
        for row in range(TILE):
            peak[row] = at_least(values[row], peak[row])
    if len(densities) > 1:
        for state in range(len(densities)):
            values = densities[state]
            for row in range(TILE):
                values[row] = exp(at_least(values[row] - peak[row], LEAST_LOG_DENSITY))
    return dot(peak, counts)


@subroutine
def _move_probabilities(
    continues: Floats, part: Regressions, tile: int, allowed: Floats, initial: Floats, spare: Floats, moves: Floats
) -> None:
    n_states = len(initial)
    # Without covariates every row is alike, so one is computed and repeated.
    n_distinct = TILE if has_terms(part) else 1
    peak, mass = spare[0][:n_distinct], spare[1][:n_distinct]
    for source in range(n_states):
        fill(peak, 0.0)
        fill(mass, 0.0)
        fill(moves[source * n_states][:n_distinct], 0.0)
        for target in range(1, n_states):
            logits = moves[source * n_states + target]
            coefficients = part.coefficients[source, target - 1]
            fill(logits[:n_distinct], coefficients[0])
            add_linear_predictor(part.design[tile], part.columns[1:], coefficients[1:], 1.0, logits)
            for row in range(n_distinct):
                peak[row] = at_least(logits[row], peak[row])
        for target in range(n_states):
            odds, is_open = moves[source * n_states + target], allowed[source, target]
            for row in range(n_distinct):
                odds[row] = is_open * exp(at_least(odds[row] - peak[row], LEAST_LOG_MOVE))
                mass[row] += odds[row]
        for row in range(n_distinct):
            mass[row] = 1.0 / mass[row]
        for target in range(n_states):
            odds, opening = moves[source * n_states + target], at_least(initial[target], LEAST_MOVE)
            if n_distinct == 1:
                constant = odds[0] * mass[0]
                for row in range(TILE):
                    odds[row] = constant if continues[row] > 0.0 else opening
            else:
                for row in range(TILE):
                    probability = odds[row] * mass[row]
                    odds[row] = probability if continues[row] > 0.0 else opening
