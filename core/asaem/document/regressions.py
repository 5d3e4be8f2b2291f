"""Between a document's regressions and a part's array."""

from collections.abc import Sequence

import numpy as np

from asaem.document.schema import NEVER, Regression
from asaem.errors import field_error
from asaem.terms.linear import Linear


def to_regressions(linear: Linear) -> list[list[Regression]]:
    def regression(row: list[float]) -> Regression:
        return Regression(intercept=max(row[0], NEVER), coefficients=dict(zip(linear.columns, row[1:], strict=True)))

    return [list(map(regression, block)) for block in linear.coefficients.tolist()]


def to_linear(regressions: Sequence[Sequence[Regression]]) -> Linear:
    """A coefficient that one regression lacks and another has is zero in the first."""
    columns = list(dict.fromkeys(name for row in regressions for one in row for name in one.coefficients))
    values = [
        [[one.intercept, *(one.coefficients.get(name, 0.0) for name in columns)] for one in row] for row in regressions
    ]
    return Linear(columns, np.array(values, dtype=float))


def against_zero(logits: Linear, field: str, reference: str, *, drop: bool = False) -> Linear:
    if logits.coefficients[:, 0].any():
        raise field_error(field, f"{reference} is the reference, so its logit must be zero.")
    return Linear(logits.columns, np.ascontiguousarray(logits.coefficients[:, drop:]))
