"""The first half of the E-step: the log-likelihood, tile by tile.

The parameter vector holds the emission coefficients, then the shapes (states, shapes), then the transition
coefficients. All sequences run as one: the move into a sequence's first row is the initial distribution.
"""

import math

from asaem.arrays import Floats
from asaem.kernels import links
from asaem.kernels.callbacks import call_log_density
from asaem.kernels.compiler import inlined, subroutine
from asaem.kernels.elementary import at_least, exp
from asaem.kernels.layout import CONTINUES, OBSERVED, OFFSET, TILE, Observations, Part, Workspace
from asaem.kernels.recursions import LEAST_LOG_DENSITY, LEAST_LOG_MOVE, filter_tile
from asaem.kernels.regression import add_linear_predictor, copy, dot, fill

_LEAST_MOVE = math.exp(LEAST_LOG_MOVE)


@subroutine
def forward(
    data: Observations, emission: Part, transition: Part, work: Workspace, vector: Floats, initial: Floats
) -> float:
    """The log-likelihood less the family's constant. Leaves `moves` and `filtered` for the backward pass."""
    n_states = len(initial)
    log_likelihood = 0.0
    fill(work.carry, 1.0 / n_states)
    for state in range(n_states):
        for shape in range(len(data.shape_maps)):
            parameter = vector[shapes_start(emission) + state * len(data.shape_maps) + shape]
            work.shapes[state, shape] = shape_value(data.shape_maps[shape], parameter)
    for tile in range(len(data.rows)):
        rows = data.rows[tile]
        for state in range(n_states):
            emission_predictors(data, emission, work, tile, state, vector)
            call_log_density(data.log_density, rows, work.predictors, work.shapes[state], work.densities[state])
        log_likelihood += _scale_densities(rows[OBSERVED], work.densities, work.spare[0])
        if n_states == 1:
            continue
        _move_probabilities(rows[CONTINUES], transition, tile, vector, initial, work.spare, work.moves[tile])
        filtered = work.filtered[tile]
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
    return log_likelihood


@inlined
def _first_coefficient(part: Part, state: int, predictor: int) -> int:
    return part.start + (state * part.n_predictors + predictor) * part.n_active


@subroutine
def shapes_start(emission: Part) -> int:
    return emission.start + len(emission.scores) * emission.n_active


@subroutine
def shape_value(shape_map: Floats, parameter: float) -> float:
    """exp(centre + power * parameter), bent so as to stay between a least and a most value."""
    centre, power, least, most = shape_map[0], shape_map[1], shape_map[2], shape_map[3]
    return float(least + 1.0 / (1.0 / (most - least) + math.exp(min(-centre - power * parameter, 700.0))))


@subroutine
def emission_predictors(data: Observations, part: Part, work: Workspace, tile: int, state: int, vector: Floats) -> None:
    """Fill `work.predictors` on the family's own scale. A conversion leaves its slopes in `work.spare[1]`."""
    for predictor in range(part.n_predictors):
        out = work.predictors[predictor][:TILE]
        copy(data.rows[tile, OFFSET], out)
        coefficients = vector[_first_coefficient(part, state, predictor) :][: part.n_active]
        add_linear_predictor(part.design[tile], part.columns, coefficients, data.unit, out)
        if data.conversion != links.NONE:
            links.convert(data.conversion, out, work.spare[1], 1e-9 * data.unit)


@subroutine
def _scale_densities(observed: Floats, densities: Floats, peak: Floats) -> float:
    """Turn log densities into densities relative to each row's largest; return the sum of those logs."""
    fill(peak, -math.inf)
    for state in range(len(densities)):
        values = densities[state]
        for row in range(TILE):
            values[row] = values[row] if observed[row] > 0.0 else 0.0
            peak[row] = at_least(values[row], peak[row])
    if len(densities) > 1:
        for state in range(len(densities)):
            values = densities[state]
            for row in range(TILE):
                values[row] = exp(at_least(values[row] - peak[row], LEAST_LOG_DENSITY))
    return dot(peak, observed)


@subroutine
def _move_probabilities(
    continues: Floats, part: Part, tile: int, vector: Floats, initial: Floats, spare: Floats, moves: Floats
) -> None:
    n_states = len(initial)
    # Without covariates every row is alike, so one is computed and repeated.
    n_distinct = 1 if part.n_active == 1 else TILE
    peak, mass = spare[0][:n_distinct], spare[1][:n_distinct]
    for source in range(n_states):
        fill(peak, 0.0)
        fill(mass, 0.0)
        fill(moves[source * n_states][:n_distinct], 0.0)
        for target in range(1, n_states):
            logits = moves[source * n_states + target]
            coefficients = vector[_first_coefficient(part, source, target - 1) :][: part.n_active]
            fill(logits[:n_distinct], coefficients[0])
            add_linear_predictor(part.design[tile], part.columns[1:], coefficients[1:], 1.0, logits)
            for row in range(n_distinct):
                peak[row] = at_least(logits[row], peak[row])
        for target in range(n_states):
            odds = moves[source * n_states + target]
            for row in range(n_distinct):
                odds[row] = exp(at_least(odds[row] - peak[row], LEAST_LOG_MOVE))
                mass[row] += odds[row]
        for row in range(n_distinct):
            mass[row] = 1.0 / mass[row]
        for target in range(n_states):
            odds, opening = moves[source * n_states + target], at_least(initial[target], _LEAST_MOVE)
            if n_distinct == 1:
                constant = odds[0] * mass[0]
                for row in range(TILE):
                    odds[row] = constant if continues[row] > 0.0 else opening
            else:
                for row in range(TILE):
                    probability = odds[row] * mass[row]
                    odds[row] = probability if continues[row] > 0.0 else opening
