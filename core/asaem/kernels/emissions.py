"""One response in one state over one tile: its log densities, and its derivatives for the M-step."""

import math

from asaem.arrays import Floats
from asaem.kernels import links, zero_inflation
from asaem.kernels.callbacks import call_derivatives, call_log_density
from asaem.kernels.compiler import inlined, subroutine
from asaem.kernels.elementary import at_least, at_most
from asaem.kernels.regression import add_linear_predictor, copy, dot, fill, line_of, score_line
from asaem.kernels.workspace import OBSERVED, OFFSET, RESPONSE, TILE, Observations, Regressions, Response, Workspace

# The lines of `work.spare`.
SHARE, LINK_SLOPES, LOG_WIDTHS, _WIDTH_SLOPES = range(4)
# Only a row with this much of its probability in a state can show that the state has collapsed.
_OWN_ROW = 0.1


@inlined
def response_at(data: Observations, index: int) -> Response:
    line = data.responses[index]
    return Response(
        line[0], line[1], line[2], line[3], line[4], line[5], line[6], line[7], line[8], line[9], line[10], line[11]
    )


@subroutine
def shape_value(shape_map: Floats, parameter: float) -> float:
    """exp(centre + power * parameter), bent so as to stay between a least and a most value."""
    centre, power, least, most = shape_map[0], shape_map[1], shape_map[2], shape_map[3]
    return float(least + 1.0 / (1.0 / (most - least) + math.exp(min(-centre - power * parameter, 700.0))))


@inlined
def log_shape_slope(shape_map: Floats, value: float) -> float:
    """Families differentiate by the log of a shape; this carries that over to the parameter behind it."""
    power, least, most = shape_map[1], shape_map[2], shape_map[3]
    return float(power * (1.0 - least / value) * (1.0 - (value - least) / (most - least)))


@subroutine
def set_shapes(data: Observations, dispersion: Floats, others: Floats, shapes: Floats) -> None:
    """From the intercepts among the two parts' coefficients."""
    for index in range(len(data.responses)):
        own = response_at(data, index)
        for state in range(len(shapes)):
            for shape in range(own.n_shapes):
                other = shape - (own.width >= 0)
                parameter = dispersion[state, own.width, 0] if other < 0 else others[state, own.other + other, 0]
                shapes[state, own.shape + shape] = shape_value(data.shape_maps[own.shape + shape], parameter)


@inlined
def set_predictors(
    data: Observations,
    emission: Regressions,
    dispersion: Regressions,
    work: Workspace,
    index: int,
    tile: int,
    state: int,
) -> None:
    """Fill `work.predictors` on the family's own scale, and the log widths if they have terms."""
    predictors_with_offset(data, emission, dispersion, work, index, tile, state, data.own_rows[index, tile, OFFSET])


@inlined
def predictors_with_offset(
    data: Observations,
    emission: Regressions,
    dispersion: Regressions,
    work: Workspace,
    index: int,
    tile: int,
    state: int,
    offset: Floats,
) -> None:
    own, unit = response_at(data, index), data.units[index]
    for predictor in range(own.n_predictors):
        out = work.predictors[predictor][:TILE]
        copy(offset, out)
        coefficients = emission.coefficients[state, own.predictor + predictor]
        add_linear_predictor(emission.design[tile], emission.columns, coefficients, unit, out)
        if own.conversion != links.NONE:
            links.convert(own.conversion, out, work.spare[LINK_SLOPES], 1e-9 * unit)
    if not own.varies:
        return
    shape_map, log_widths, slopes = data.shape_maps[own.shape], work.spare[LOG_WIDTHS], work.spare[_WIDTH_SLOPES]
    power, coefficients = shape_map[1], dispersion.coefficients[state, own.width]
    fill(log_widths, shape_map[0])
    add_linear_predictor(dispersion.design[tile], dispersion.columns, coefficients, power, log_widths)
    # Cut off and not bent, so that the log stays linear in the terms.
    least, most = math.log(max(shape_map[2], 1e-150)), math.log(min(shape_map[3], 1e150))
    for row in range(TILE):
        held = at_most(at_least(log_widths[row], least), most)
        slopes[row] = power if held == log_widths[row] else 0.0
        log_widths[row] = held


@inlined
def add_log_densities(data: Observations, work: Workspace, index: int, tile: int, state: int) -> None:
    """After `set_predictors`: to the state's line of `work.densities`, on the rows that have the response."""
    own, rows, values = response_at(data, index), data.own_rows[index, tile], work.spare[SHARE]
    _family_log_densities(own, rows, work, state, values)
    if own.zeros != zero_inflation.NONE:
        zero_inflation.add_zeros(own.zeros, work.shapes[state, own.shape + own.n_shapes - 1], rows[RESPONSE], values)
    densities, observed = work.densities[state], rows[OBSERVED]
    for row in range(TILE):
        value = values[row]
        densities[row] += value if observed[row] > 0.0 else 0.0


@inlined
def _family_log_densities(own: Response, rows: Floats, work: Workspace, state: int, out: Floats) -> None:
    """Extra zeros are not yet in them."""
    predictors, shapes = work.predictors[: own.n_predictors], work.shapes[state][own.shape : own.shape + own.n_shapes]
    if own.varies:
        call_log_density(own.log_density, rows, predictors, work.spare[LOG_WIDTHS], shapes, out)
    else:
        call_log_density(own.log_density, rows, predictors, _log_width(shapes), shapes, out)


@inlined
def _log_width(shapes: Floats) -> float:
    return math.log(shapes[0]) if len(shapes) else 0.0


@inlined
def response_scores(
    data: Observations,
    emission: Regressions,
    dispersion: Regressions,
    others: Regressions,
    work: Workspace,
    index: int,
    tile: int,
    state: int,
    with_gram: bool,
) -> None:
    """After `set_predictors`: the family's derivatives, weighted by the state's probability on each row."""
    own, rows, unit, share = response_at(data, index), data.own_rows[index, tile], data.units[index], work.spare[SHARE]
    predictors, shapes = work.predictors[: own.n_predictors], work.shapes[state][own.shape : own.shape + own.n_shapes]
    scores, weights, n_predictors = work.family_scores, work.family_weights, own.n_predictors
    n_widths, n_pairs = int(own.width >= 0), n_predictors * (n_predictors + 1) // 2
    _weigh(rows[OBSERVED], 1.0, work.smoothed[state], share)
    work.own_occupancy[index, state] += dot(share, rows[OBSERVED])
    if own.zeros != zero_inflation.NONE:
        _family_log_densities(own, rows, work, state, scores[0])
        last = own.other + own.n_shapes - n_widths - 1
        by_chance = others.scores[score_line(others, state, last)], others.weights[line_of(others, state, last, last)]
        zero_inflation.split_zeros(own.zeros, shapes[-1], rows[RESPONSE], scores[0], share, by_chance[0], by_chance[1])
    if own.varies:
        call_derivatives(own.derivatives, rows, predictors, work.spare[LOG_WIDTHS], shapes, scores, weights)
        _chain(work.spare[_WIDTH_SLOPES], scores[n_predictors], weights[n_pairs])
        watch_widths(data, work, index, state, share)
    else:
        call_derivatives(own.derivatives, rows, predictors, _log_width(shapes), shapes, scores, weights)
    if own.conversion != links.NONE:
        _chain(work.spare[LINK_SLOPES], scores[0], weights[0])
    for predictor in range(n_predictors):
        _weigh(share, unit, scores[predictor], emission.scores[score_line(emission, state, own.predictor + predictor)])
    first_line = line_of(emission, state, own.predictor, own.predictor)
    for pair in range(n_pairs if with_gram else 0):
        _weigh(share, unit * unit, weights[pair], emission.weights[first_line + pair])
    for shape in range(len(shapes) - (own.zeros != zero_inflation.NONE)):
        slope, other = log_shape_slope(data.shape_maps[own.shape + shape], shapes[shape]), own.other + shape - n_widths
        if shape < n_widths:
            slope = 1.0 if own.varies else slope
            own_scores = dispersion.scores[score_line(dispersion, state, own.width)]
            own_weights = dispersion.weights[line_of(dispersion, state, own.width, own.width)]
        else:
            own_scores = others.scores[score_line(others, state, other)]
            own_weights = others.weights[line_of(others, state, other, other)]
        _weigh(share, slope, scores[n_predictors + shape], own_scores)
        _weigh(share, slope * slope, weights[n_pairs + shape], own_weights)


@subroutine
def watch_widths(data: Observations, work: Workspace, index: int, state: int, share: Floats) -> None:
    """After `set_predictors`, of a width with terms."""
    shape_map, log_widths = data.shape_maps[response_at(data, index).shape], work.spare[LOG_WIDTHS]
    centre, power, least = shape_map[0], shape_map[1], data.least_widths[index]
    for row in range(TILE):
        if share[row] > _OWN_ROW:
            work.narrowest[state] = min(work.narrowest[state], (log_widths[row] - centre) / power - least)


@subroutine
def _chain(slopes: Floats, scores: Floats, weights: Floats) -> None:
    for row in range(TILE):
        scores[row] *= slopes[row]
        weights[row] *= slopes[row] * slopes[row]


@subroutine
def _weigh(share: Floats, unit: float, values: Floats, out: Floats) -> None:
    """A product in which a share of zero wins over whatever the family made of a row without a response."""
    for row in range(TILE):
        product = share[row] * unit * values[row]
        out[row] = product if share[row] > 0.0 else 0.0
