"""Linear predictors on the user's scale, for serving."""

from asaem.arrays import Floats
from asaem.kernels.compiler import kernel


@kernel
def linear_predictors(emission: Floats, columns: Floats, out: Floats) -> None:
    """`emission` is (states, predictors, 1 + terms). `columns` is (1 + terms, rows), with the offset first."""
    for row in range(len(out)):
        for state in range(emission.shape[0]):
            for predictor in range(emission.shape[1]):
                value = emission[state, predictor, 0] + columns[0, row]
                for column in range(1, len(columns)):
                    value += emission[state, predictor, column] * columns[column, row]
                out[row, state, predictor] = value
