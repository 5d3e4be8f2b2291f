"""Wald and score statistics for every column of a part, from the sums that an E-step leaves."""

from asaem.arrays import Bools, Floats, Ints
from asaem.kernels.compiler import kernel_of_one_type, subroutine
from asaem.kernels.newton import assemble, cholesky, inner, substitute_forward
from asaem.kernels.regression import pair_of
from asaem.kernels.workspace import COLUMN, PREDICTOR, Regressions, System

# Keeps a column that is nearly a copy of the model's own, or that separates a logit, from looking decisive.
_RIDGE = 0.05


@kernel_of_one_type
def column_statistics(
    part: Regressions, system: System, is_shared: Bools, whitened: Floats, small: Floats, zeros: Ints, out: Floats
) -> None:
    """Add to `out[0]`, by design column, the worth of a coefficient in each block: active or screened.

    The part is one response's, or the chain's.

    `system` shares nothing; `is_shared` marks the active columns that were fitted as shared. For each of the m
    predictors, two more lines of `out` take the score and the information of one coefficient for all blocks.
    `whitened` is (m, parameters), `small` is (m + 1, m), and there are m `zeros`.
    """
    n_blocks, n_predictors, n_active = part.coefficients.shape
    matrix, values, start = small[:n_predictors], small[n_predictors], 0
    assemble(system, part)
    for block in range(n_blocks):
        end, scores = system.group_ends[block], part.score_sums[:, block * n_predictors :]
        cholesky(system.factors, system.firsts, start, end, _RIDGE)
        for column in range(1, len(part.columns)):
            is_active = column < n_active
            for predictor in range(n_predictors):
                _against_active(part, system.links, start, end, block, column, predictor, whitened[predictor])
                substitute_forward(system.factors, system.firsts, start, end, whitened[predictor])
                own_score = scores[column, predictor]
                values[predictor] = part.coefficients[block, predictor, column] if is_active else own_score
                for other in range(predictor + 1):
                    product = inner(whitened[predictor][start:end], whitened[other][start:])
                    pair = pair_of(n_predictors, block, predictor, other)
                    # An active column's covariance, or the information that a screened one would add.
                    matrix[predictor, other] = product if is_active else part.gram[column, n_active, pair] - product
                if is_active and is_shared[column]:  # where the block would take it by itself
                    values[predictor] += matrix[predictor, predictor] * own_score
            cholesky(matrix, zeros, 0, n_predictors, 1e-300 if is_active else _RIDGE)
            substitute_forward(matrix, zeros, 0, n_predictors, values)
            out[0, part.columns[column]] += inner(values, values)
            for predictor in range(n_predictors):
                weight = matrix[predictor, predictor] if is_active else 1.0 / matrix[predictor, predictor]
                out[1 + 2 * predictor, part.columns[column]] += weight * values[predictor]
                out[2 + 2 * predictor, part.columns[column]] += weight * weight
        start = end


@subroutine
def _against_active(
    part: Regressions, links: Ints, start: int, end: int, block: int, column: int, predictor: int, out: Floats
) -> None:
    """A unit vector for an active column; for a screened one, its information with each of the block's parameters."""
    _, n_predictors, n_active = part.coefficients.shape
    for row in range(start, end):
        other, active = links[row, PREDICTOR], links[row, COLUMN]
        if column < n_active:
            out[row] = 1.0 if other == predictor and active == column else 0.0
        else:
            out[row] = part.gram[column, active, pair_of(n_predictors, block, predictor, other)]
