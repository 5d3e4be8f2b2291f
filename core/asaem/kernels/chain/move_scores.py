"""The derivatives of the log-likelihood by the logits of the moves."""

from asaem.arrays import Floats
from asaem.kernels.compiler import subroutine
from asaem.kernels.regression import dot, fill, pair_of
from asaem.kernels.workspace import TILE, Regressions, Workspace


@subroutine
def transition_scores(continues: Floats, work: Workspace, tile: int, part: Regressions, with_gram: bool) -> None:
    """For each move, its expected count less what the model gives it; and the multinomial's curvature."""
    n_states = len(work.smoothed)
    moves, leaving = work.chain.moves[tile], work.spare[0]
    pair = 0
    for source in range(n_states):
        fill(leaving, 0.0)
        for target in range(n_states):
            counts, arrived = work.chain.reverse[source * n_states + target], work.smoothed[target]
            for row in range(TILE):
                counts[row] *= arrived[row] * continues[row]
                leaving[row] += counts[row]
        for target in range(1, n_states):
            counts, move = work.chain.reverse[source * n_states + target], moves[source * n_states + target]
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
def add_constant_move_scores(continues: Floats, work: Workspace, tile: int, part: Regressions, with_gram: bool) -> None:
    """The same sums where every row has the same moves, so that the tile's counts are enough."""
    n_states, arrived, row = len(work.smoothed), work.spare[0], 0
    while row < TILE - 1 and not continues[row] > 0.0:
        row += 1
    for target in range(n_states):
        for index in range(TILE):
            arrived[index] = work.smoothed[target, index] * continues[index]
        for source in range(n_states):
            work.chain.small[source, target] = dot(work.chain.reverse[source * n_states + target], arrived)
    for source in range(n_states):
        counts, moves, leaving = work.chain.small[source], work.chain.moves[tile, source * n_states :], 0.0
        for target in range(n_states):
            leaving += counts[target]
        for target in range(1, n_states):
            expected = leaving * moves[target, row]
            part.score_sums[0, source * (n_states - 1) + target - 1] += counts[target] - expected
            for other in range(1, target + 1 if with_gram else 0):
                pair = pair_of(n_states - 1, source, target - 1, other - 1)
                part.gram[0, 0, pair] += expected * ((1.0 if other == target else 0.0) - moves[other, row])
