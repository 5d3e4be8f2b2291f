"""One state's responses over one tile: their log densities, and their derivatives for the M-step."""

import math

from asaem.arrays import Floats
from asaem.kernels import links, zeros
from asaem.kernels.callbacks import call_derivatives, call_log_density
from asaem.kernels.compiler import inlined, subroutine
from asaem.kernels.elementary import at_least, at_most
from asaem.kernels.layout import OBSERVED, OFFSET, RESPONSE, TILE, Observations, Regressions, Workspace
from asaem.kernels.regression import add_linear_predictor, copy, dot, fill, has_terms, pair_of

# The lines of `work.spare`.
_SHARE, _LINK_SLOPES, _LOG_WIDTHS, _WIDTH_SLOPES = range(4)
# Only a row with this much of its probability in a state can show that the state has collapsed.
_OWN_ROW = 0.1


@subroutine
def shape_value(shape_map: Floats, parameter: float) -> float:
    """exp(centre + power * parameter), bent so as to stay between a least and a most value."""
    centre, power, least, most = shape_map[0], shape_map[1], shape_map[2], shape_map[3]
    return float(least + 1.0 / (1.0 / (most - least) + math.exp(min(-centre - power * parameter, 700.0))))


@inlined
def _log_shape_slope(shape_map: Floats, value: float) -> float:
    """Families differentiate by the log of a shape; this carries that over to the parameter behind it."""
    power, least, most = shape_map[1], shape_map[2], shape_map[3]
    return float(power * (1.0 - least / value) * (1.0 - (value - least) / (most - least)))


@subroutine
def set_shapes(shape_maps: Floats, dispersion: Floats, others: Floats, shapes: Floats) -> None:
    """From the intercepts among the two parts' coefficients."""
    n_widths = dispersion.shape[1]
    for state in range(len(shapes)):
        for shape in range(len(shape_maps)):
            parameter = dispersion[state, 0, 0] if shape < n_widths else others[state, shape - n_widths, 0]
            shapes[state, shape] = shape_value(shape_maps[shape], parameter)


@subroutine
def set_predictors(
    data: Observations, emission: Regressions, dispersion: Regressions, work: Workspace, tile: int, state: int
) -> None:
    """Fill `work.predictors` on the family's own scale, and the log widths if they have terms."""
    for predictor in range(emission.coefficients.shape[1]):
        out = work.predictors[predictor][:TILE]
        copy(data.rows[tile, OFFSET], out)
        coefficients = emission.coefficients[state, predictor]
        add_linear_predictor(emission.design[tile], emission.columns, coefficients, data.unit, out)
        if data.conversion != links.NONE:
            links.convert(data.conversion, out, work.spare[_LINK_SLOPES], 1e-9 * data.unit)
    if not has_terms(dispersion):
        return
    shape_map, log_widths, slopes = data.shape_maps[0], work.spare[_LOG_WIDTHS], work.spare[_WIDTH_SLOPES]
    power, coefficients = shape_map[1], dispersion.coefficients[state, 0]
    fill(log_widths, shape_map[0])
    add_linear_predictor(dispersion.design[tile], dispersion.columns, coefficients, power, log_widths)
    # Cut off and not bent, so that the log stays linear in the terms.
    least, most = math.log(max(shape_map[2], 1e-150)), math.log(min(shape_map[3], 1e150))
    for row in range(TILE):
        held = at_most(at_least(log_widths[row], least), most)
        slopes[row] = power if held == log_widths[row] else 0.0
        log_widths[row] = held


@subroutine
def family_log_densities(data: Observations, varies: bool, work: Workspace, tile: int, state: int, out: Floats) -> None:
    """After `set_predictors`. Extra zeros are not yet in them."""
    rows, shapes = data.rows[tile], work.shapes[state]
    if varies:
        call_log_density(data.log_density, rows, work.predictors, work.spare[_LOG_WIDTHS], shapes, out)
    else:
        call_log_density(data.log_density, rows, work.predictors, _log_width(shapes), shapes, out)


@inlined
def _log_width(shapes: Floats) -> float:
    return math.log(shapes[0]) if len(shapes) else 0.0


@subroutine
def response_scores(
    data: Observations,
    emission: Regressions,
    dispersion: Regressions,
    others: Regressions,
    work: Workspace,
    tile: int,
    state: int,
    with_gram: bool,
) -> None:
    """After `set_predictors`: the family's derivatives, weighted by the state's probability on each row."""
    rows, shapes, share, varies = data.rows[tile], work.shapes[state], work.spare[_SHARE], has_terms(dispersion)
    scores, weights = work.family_scores, work.family_weights
    n_predictors, n_widths = emission.coefficients.shape[1], dispersion.coefficients.shape[1]
    n_others, n_pairs = others.coefficients.shape[1], n_predictors * (n_predictors + 1) // 2
    _weigh(rows[OBSERVED], 1.0, work.smoothed[state], share)
    work.occupancy[state] += dot(share, rows[OBSERVED])
    if data.zeros != zeros.NONE:
        family_log_densities(data, varies, work, tile, state, scores[0])
        last = n_others - 1
        by_chance = others.scores[state * n_others + last], others.weights[pair_of(n_others, state, last, last)]
        zeros.split_zeros(data.zeros, shapes[-1], rows[RESPONSE], scores[0], share, by_chance[0], by_chance[1])
    if varies:
        call_derivatives(data.derivatives, rows, work.predictors, work.spare[_LOG_WIDTHS], shapes, scores, weights)
        _chain(work.spare[_WIDTH_SLOPES], scores[n_predictors], weights[n_pairs])
        centre, power, log_widths = data.shape_maps[0, 0], data.shape_maps[0, 1], work.spare[_LOG_WIDTHS]
        for row in range(TILE):
            if share[row] > _OWN_ROW:
                work.narrowest[state] = min(work.narrowest[state], (log_widths[row] - centre) / power)
    else:
        call_derivatives(data.derivatives, rows, work.predictors, _log_width(shapes), shapes, scores, weights)
    if data.conversion != links.NONE:
        _chain(work.spare[_LINK_SLOPES], scores[0], weights[0])
    for predictor in range(n_predictors):
        _weigh(share, data.unit, scores[predictor], emission.scores[state * n_predictors + predictor])
    for pair in range(n_pairs if with_gram else 0):
        _weigh(share, data.unit * data.unit, weights[pair], emission.weights[state * n_pairs + pair])
    for shape in range(len(shapes) - (data.zeros != zeros.NONE)):
        slope, other = _log_shape_slope(data.shape_maps[shape], shapes[shape]), shape - n_widths
        if other < 0:
            slope = 1.0 if varies else slope
            own_scores, own_weights = dispersion.scores[state], dispersion.weights[state]
        else:
            own_scores = others.scores[state * n_others + other]
            own_weights = others.weights[pair_of(n_others, state, other, other)]
        _weigh(share, slope, scores[n_predictors + shape], own_scores)
        _weigh(share, slope * slope, weights[n_pairs + shape], own_weights)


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
