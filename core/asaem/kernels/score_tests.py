"""Wald and score statistics for every column of a part, from the sums that an E-step leaves."""

from asaem.arrays import Floats
from asaem.kernels.compiler import kernel, subroutine
from asaem.kernels.layout import Part
from asaem.kernels.newton import assemble, cholesky, inner, substitute_forward
from asaem.kernels.regression import fill

# Keeps a column that is nearly a copy of the model's own, or that separates a logit, from looking decisive.
_RIDGE = 0.05


@kernel
def column_statistics(part: Part, vector: Floats, whitened: Floats, small: Floats, out: Floats) -> None:
    """Add to `out`, by design column: the loss from dropping an active one, or the gain from a screened one.

    For m predictors, `whitened` is (m, m * active) and `small` is (m + 1, m).
    """
    n_predictors, n_active = part.n_predictors, part.n_active
    matrix, values = small[:n_predictors], small[n_predictors]
    for state in range(len(part.factors)):
        assemble(part, state)
        cholesky(part.factors[state], _RIDGE)
        for column in range(1, len(part.columns)):
            is_active = column < n_active
            for predictor in range(n_predictors):
                _against_active(part, state, column, predictor, whitened[predictor])
                substitute_forward(part.factors[state], whitened[predictor])
                for other in range(predictor + 1):
                    product = inner(whitened[predictor], whitened[other])
                    own = 0.0 if is_active else part.gram[column, n_active, _pair(part, state, predictor, other)]
                    # An active column's covariance, or the information that a screened one would add.
                    matrix[predictor, other] = product if is_active else own - product
                index = state * n_predictors + predictor
                values[predictor] = (
                    vector[part.start + index * n_active + column] if is_active else part.score_sums[column, index]
                )
            cholesky(matrix, 1e-300 if is_active else _RIDGE)
            substitute_forward(matrix, values)
            out[part.columns[column]] += inner(values, values)


@subroutine
def _against_active(part: Part, state: int, column: int, predictor: int, out: Floats) -> None:
    """A unit vector for an active column; for a screened one, its information with each active coefficient."""
    n_active = part.n_active
    if column < n_active:
        fill(out, 0.0)
        out[predictor * n_active + column] = 1.0
        return
    for other in range(part.n_predictors):
        for active in range(n_active):
            out[other * n_active + active] = part.gram[column, active, _pair(part, state, predictor, other)]


@subroutine
def _pair(part: Part, state: int, one: int, other: int) -> int:
    larger = max(one, other)
    return (state * part.n_predictors * (part.n_predictors + 1) + larger * (larger + 1)) // 2 + min(one, other)
