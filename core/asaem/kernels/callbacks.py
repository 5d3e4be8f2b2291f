"""The three functions that a family gives the kernels, and how they are called by address.

Two work on one tile and one state, and ignore the flags:

    log_density(rows, predictors, log_width, shapes, out)
    derivatives(rows, predictors, log_width, shapes, scores, weights)

The first shape is read as `at(log_width, row)`, and the others from `shapes`. Each function is compiled twice: for
a `log_width` that is a row of values, and for one number, where LLVM moves all that depends on it out of the loop.

`scores` takes the derivative of the log density by each linear predictor, then by the log of each
shape. `weights` takes a positive curvature for each pair of predictors, then for each shape; it only
sets the size of a step.

The third draws a response for each path, from (predictors, paths) and (shapes, paths):

    draw(generator, locations, shapes, trials, out)

Each path has its own number of trials.

Responses that a covariance holds have `coupled_step` in place of the first two.

EM calls the two passes of the E-step by address too. LLVM then optimises each only once, and processes can
share that work.
"""

from collections.abc import Callable
from typing import Any

from numba import typeof, types

from asaem.arrays import Floats
from asaem.kernels.compiler import by_address, callback_address

LogWidth = Floats | float

_ROW = types.float64[::1]
_ROWS = types.float64[:, ::1]
# By whether the width varies.
LOG_DENSITY = [types.void(_ROWS, _ROWS, width, _ROW, _ROW) for width in (types.float64, _ROW)]
DERIVATIVES = [types.void(_ROWS, _ROWS, width, _ROW, _ROWS, _ROWS) for width in (types.float64, _ROW)]
DRAW = types.void(types.NumPyRandomGeneratorType("NumPyRandomGeneratorType"), _ROWS, _ROWS, _ROW, _ROW)
PREPARE, DENSITIES, SCORES, FINISH = range(4)  # the steps of `coupled_step`
MOVES, RESTARTS, OPENINGS = range(3)  # and of `fresh_start_step`


@by_address
def call_log_density(address: Any, rows: Any, predictors: Any, width: Any, shapes: Any, out: Any) -> Any:
    return LOG_DENSITY[width != types.float64]


@by_address
def call_derivatives(
    address: Any, rows: Any, predictors: Any, width: Any, shapes: Any, scores: Any, weights: Any
) -> Any:
    return DERIVATIVES[width != types.float64]


@by_address
def call_draw(address: Any, generator: Any, locations: Any, shapes: Any, trials: Any, out: Any) -> Any:
    return DRAW


def step_address(step: Callable[..., None], data: Any, parts: Any, work: Any) -> int:
    """Of `coupled_step` or `fresh_start_step`, for arguments like these."""
    return callback_address(step, _step_signature(*map(typeof, (data, parts, work))))


def _step_signature(data: Any, parts: Any, work: Any) -> Any:
    return types.void(types.int64, data, parts, work, types.int64, types.boolean)


@by_address
def call_step(address: Any, step: Any, data: Any, parts: Any, work: Any, tile: Any, flag: Any) -> Any:
    return _step_signature(data, parts, work)


def pass_signatures(data: Any, parts: Any, work: Any) -> tuple[Any, Any]:
    """Of `forward` and `backward`."""
    return types.float64(data, parts, work, _ROW), types.void(data, parts, work, types.boolean)


@by_address
def call_forward(address: Any, data: Any, parts: Any, work: Any, initial: Any) -> Any:
    return pass_signatures(data, parts, work)[0]


@by_address
def call_backward(address: Any, data: Any, parts: Any, work: Any, with_gram: Any) -> Any:
    return pass_signatures(data, parts, work)[1]
