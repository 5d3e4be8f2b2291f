"""The second half of the E-step: smoothed probabilities, reduced at once to the sums that the M-step needs."""

from asaem.arrays import Floats
from asaem.kernels import links
from asaem.kernels.callbacks import call_derivatives
from asaem.kernels.compiler import subroutine
from asaem.kernels.forward import emission_predictors
from asaem.kernels.layout import CONTINUES, OBSERVED, OPENS, TILE, Observations, Part, Workspace
from asaem.kernels.recursions import smooth_tile
from asaem.kernels.regression import accumulate, clear, dot, fill
from asaem.kernels.simd import multiply_add


@subroutine
def backward(
    data: Observations, emission: Part, transition: Part, work: Workspace, vector: Floats, with_gram: bool
) -> None:
    """Follow `forward` at the same parameters. The score sums are the log-likelihood's exact gradient."""
    n_states = len(work.carry)
    _reset(emission, with_gram)
    _reset(transition, with_gram)
    fill(work.occupancy, 0.0)
    fill(work.openings, 0.0)
    clear(work.shape_scores)
    clear(work.shape_information)
    if n_states == 1:
        fill(work.smoothed[0], 1.0)
    for tile in range(len(data.rows) - 1, -1, -1):
        rows = data.rows[tile]
        if n_states > 1:
            _reverse_moves(work.moves[tile], work.filtered[tile], work.spare[0], work.reverse)
            following = max(tile - 1, 0)
            upcoming = work.moves[following], work.filtered[following], data.rows[following]
            smooth_tile(work.reverse, work.carry, work.smoothed, upcoming)
            _transition_scores(rows[CONTINUES], work, tile, transition, with_gram)
            accumulate(transition, tile, with_gram)
        for state in range(n_states):
            work.openings[state] += dot(work.smoothed[state], rows[OPENS])
            emission_predictors(data, emission, work, tile, state, vector)
            scores, weights = work.family_scores, work.family_weights
            call_derivatives(data.derivatives, rows, work.predictors, work.shapes[state], scores, weights)
            if data.conversion != links.NONE:
                for row in range(TILE):
                    scores[0, row] *= work.spare[1, row]
                    weights[0, row] *= work.spare[1, row] * work.spare[1, row]
            _emission_scores(rows[OBSERVED], data.unit, work, state, emission, with_gram)
        accumulate(emission, tile, with_gram)
    _chain_shapes(data.shape_maps, work)


@subroutine
def _chain_shapes(shape_maps: Floats, work: Workspace) -> None:
    """Families differentiate by the log of a shape; carry that over to the parameter behind it."""
    for state in range(len(work.shapes)):
        for shape in range(len(shape_maps)):
            value = work.shapes[state, shape]
            power, least, most = shape_maps[shape, 1], shape_maps[shape, 2], shape_maps[shape, 3]
            slope = power * (1.0 - least / value) * (1.0 - (value - least) / (most - least))
            work.shape_scores[state, shape] *= slope
            work.shape_information[state, shape] *= slope * slope


@subroutine
def _reset(part: Part, with_gram: bool) -> None:
    clear(part.score_sums)
    if with_gram:
        for column in range(len(part.gram)):
            clear(part.gram[column])


@subroutine
def _reverse_moves(moves: Floats, filtered: Floats, inflow: Floats, reverse: Floats) -> None:
    n_states = len(filtered)
    for target in range(n_states):
        fill(inflow, 0.0)
        for source in range(n_states):
            before, move = filtered[source], moves[source * n_states + target]
            for row in range(TILE):
                inflow[row] = multiply_add(before[row], move[row], inflow[row])
        for row in range(TILE):
            inflow[row] = 1.0 / inflow[row]
        for source in range(n_states):
            before, move = filtered[source], moves[source * n_states + target]
            out = reverse[source * n_states + target]
            for row in range(TILE):
                out[row] = before[row] * inflow[row] * move[row]


@subroutine
def _transition_scores(continues: Floats, work: Workspace, tile: int, part: Part, with_gram: bool) -> None:
    """For each move, its expected count less what the model gives it; and the multinomial's curvature."""
    n_states = len(work.smoothed)
    moves, leaving = work.moves[tile], work.spare[0]
    pair = 0
    for source in range(n_states):
        fill(leaving, 0.0)
        for target in range(n_states):
            counts, arrived = work.reverse[source * n_states + target], work.smoothed[target]
            for row in range(TILE):
                counts[row] *= arrived[row] * continues[row]
                leaving[row] += counts[row]
        for target in range(1, n_states):
            counts, move = work.reverse[source * n_states + target], moves[source * n_states + target]
            scores = part.scores[source * (n_states - 1) + target - 1]
            for row in range(TILE):
                scores[row] = counts[row] - leaving[row] * move[row]
            if not with_gram:
                continue
            for other in range(1, target + 1):
                other_move, weights = moves[source * n_states + other], part.weights[pair]
                same = 1.0 if other == target else 0.0
                for row in range(TILE):
                    weights[row] = leaving[row] * move[row] * (same - other_move[row])
                pair += 1


@subroutine
def _emission_scores(observed: Floats, unit: float, work: Workspace, state: int, part: Part, with_gram: bool) -> None:
    """The family's derivatives, weighted by the state's probability on the rows with a response."""
    share = work.spare[0]
    _weigh(observed, 1.0, work.smoothed[state], share)
    work.occupancy[state] += dot(share, observed)
    n_predictors = part.n_predictors
    n_pairs = n_predictors * (n_predictors + 1) // 2
    for predictor in range(n_predictors):
        _weigh(share, unit, work.family_scores[predictor], part.scores[state * n_predictors + predictor])
    if with_gram:
        for pair in range(n_pairs):
            _weigh(share, unit * unit, work.family_weights[pair], part.weights[state * n_pairs + pair])
    for shape in range(work.shapes.shape[1]):
        work.shape_scores[state, shape] += _weighted_sum(share, work.family_scores[n_predictors + shape], work)
        work.shape_information[state, shape] += _weighted_sum(share, work.family_weights[n_pairs + shape], work)


@subroutine
def _weighted_sum(share: Floats, values: Floats, work: Workspace) -> float:
    kept = work.spare[1]
    for row in range(TILE):
        value = values[row]
        kept[row] = value if share[row] > 0.0 else 0.0
    return dot(share, kept)


@subroutine
def _weigh(share: Floats, unit: float, values: Floats, out: Floats) -> None:
    """A product in which a share of zero wins over whatever the family made of a row without a response."""
    for row in range(TILE):
        product = share[row] * unit * values[row]
        out[row] = product if share[row] > 0.0 else 0.0
