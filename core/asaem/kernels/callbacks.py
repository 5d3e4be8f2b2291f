"""The two functions that a family gives the kernels, and how they are called by address.

Both work on one tile and one state, and ignore the flags:

    log_density(rows, predictors, shapes, out)
    derivatives(rows, predictors, shapes, scores, weights)

`scores` takes the derivative of the log density by each linear predictor, then by the log of each
shape. `weights` takes a positive curvature for each pair of predictors, then for each shape; it only
sets the size of a step.
"""

from typing import Any

from llvmlite import ir
from numba import types

from asaem.kernels.compiler import instruction

_ROW = types.float64[::1]
_ROWS = types.float64[:, ::1]
LOG_DENSITY = types.void(_ROWS, _ROWS, _ROW, _ROW)
DERIVATIVES = types.void(_ROWS, _ROWS, _ROW, _ROWS, _ROWS)


def _call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address, *values = arguments
    prototype = ir.FunctionType(context.get_value_type(types.void), [value.type for value in values])
    builder.call(builder.inttoptr(address, prototype.as_pointer()), values)
    return context.get_dummy_value()


@instruction
def call_log_density(typing: Any, address: Any, rows: Any, predictors: Any, shapes: Any, out: Any) -> Any:
    return types.void(types.int64, *LOG_DENSITY.args), _call


@instruction
def call_derivatives(
    typing: Any, address: Any, rows: Any, predictors: Any, shapes: Any, scores: Any, weights: Any
) -> Any:
    return types.void(types.int64, *DERIVATIVES.args), _call
