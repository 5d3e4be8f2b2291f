"""An interpreter of feature steps.

`values` is (slots, lanes): a slot for each raw column and each result, and a lane for each row or simulated path.
`memory` is (cells, owners). A step keeps its earlier values there in a ring, of which `oldest` is the next to go.
"""

import math
from typing import NamedTuple

from asaem.arrays import Bools, Floats, Ints
from asaem.kernels.compiler import inlined, kernel, subroutine

(
    LAG, DIFFERENCE, DISTANCE, LOG_RETURN, RETURN_OVER_GAPS, ROLLING_MEAN, ROLLING_SD, EWM_MEAN, LOG, ABS, SQUARE,
    POSITIVE_PART, NEGATIVE_PART, PRODUCT, SUM, MEAN, FALLBACK, RATIO, RANGE, DAY_OF_WEEK, BINS, THRESHOLD,
    SPLINE, CYCLE,
) = range(24)  # fmt: skip
_FIRST_DAY = 3  # 1970 began on a Thursday

# A line of `Step`'s fields for each step; the slots that the steps read; and their constants.
Code = tuple[Ints, Ints, Floats]


class Step(NamedTuple):
    kind: int
    slot: int  # of its result
    first_input: int
    n_inputs: int
    first_constant: int  # they are its weights, edges, shift, decay or period
    n_constants: int
    lag: int
    first_cell: int  # a weighted mean keeps its value and its total weight before its ring
    ring: int
    end: int
    first_hold: int  # among the constants: each input's least, most and origin. It is -1 if there are none


@inlined
def step_at(code: Code, index: int) -> Step:
    line = code[0][index]
    return Step(line[0], line[1], line[2], line[3], line[4], line[5], line[6], line[7], line[8], line[9], line[10])


@kernel
def run_steps(
    code: Code, opens: Bools, starts: Floats, origins: Ints, values: Floats, memory: Floats, ends: Floats, lines: Ints
) -> tuple[int, int]:
    """Fill in the results. Returns the first step and row that lack a logarithm, or -1 twice.

    Each sequence starts from the line of `starts` that `origins` names, and ends in that of `ends` that `lines` names,
    unless that is -1. In both, the oldest value comes first. `memory` is scratch for one owner.
    """
    refused = (-1, -1)
    for index in range(len(code[0])):
        step, sequence, oldest = step_at(code, index), -1, 0
        takes_log = step.kind in (LOG, LOG_RETURN, RETURN_OVER_GAPS)
        for row in range(len(opens)):
            if opens[row]:
                sequence, oldest = sequence + 1, 0
                for cell in range(step.first_cell, step.end):
                    memory[cell, 0] = starts[origins[sequence], cell]
            if takes_log and refused[0] < 0 and _held(code, step, 0, values, row) <= -_constant(code, step, 0):
                refused = (index, row)
            values[step.slot, row] = result(code, step, values, row, memory, 0, oldest)
            if step.first_cell == step.end:
                continue
            remember(code, step, values, row, memory, 0, oldest)
            oldest = oldest + 1 if step.ring + oldest + 1 < step.end else 0
            if (row + 1 == len(opens) or opens[row + 1]) and lines[sequence] >= 0:
                for cell in range(step.first_cell, step.end):
                    ends[lines[sequence], cell] = memory[cell if cell < step.ring else _wrapped(step, cell + oldest), 0]
    return refused


@inlined
def result(code: Code, step: Step, values: Floats, lane: int, memory: Floats, owner: int, oldest: int) -> float:
    """A step that lags its input gives its result before that input is known."""
    kind, value = step.kind, _input(code, step, 0, values, lane)
    if kind > EWM_MEAN:
        return _within_row(code, step, _held(code, step, 0, values, lane), values, lane)
    if kind == EWM_MEAN and step.lag == 0:
        return _weighted(code, step, value, memory, owner)[0]
    if kind in (ROLLING_MEAN, ROLLING_SD):
        return _rolling(step, value, memory, owner, oldest)
    earlier: float = memory[step.ring + oldest, owner]
    if kind in (LAG, EWM_MEAN):
        return earlier
    if kind == DIFFERENCE:
        return value - earlier
    return abs(value - earlier) if kind == DISTANCE else math.log(value / earlier)


@inlined
def remember(code: Code, step: Step, values: Floats, lane: int, memory: Floats, owner: int, oldest: int) -> None:
    value = _input(code, step, 0, values, lane)
    if step.kind == EWM_MEAN:
        value, weight = _weighted(code, step, value, memory, owner)
        memory[step.first_cell, owner], memory[step.first_cell + 1, owner] = value, weight
    if step.ring < step.end and (step.kind != RETURN_OVER_GAPS or value == value):
        memory[step.ring + oldest, owner] = value


@inlined
def _input(code: Code, step: Step, place: int, values: Floats, lane: int) -> float:
    value: float = values[code[1][step.first_input + place], lane]
    return value


@inlined
def _held(code: Code, step: Step, place: int, values: Floats, lane: int) -> float:
    """An input within its bounds, less its origin. A missing one stays so."""
    value, first = _input(code, step, place, values, lane), step.first_hold + 3 * place
    if step.first_hold < 0:
        return value
    least, most, origin = code[2][first], code[2][first + 1], code[2][first + 2]
    return float((least if value < least else most if value > most else value) - origin)


@inlined
def _constant(code: Code, step: Step, place: int) -> float:
    constant: float = code[2][step.first_constant + place]
    return constant


@inlined
def _wrapped(step: Step, cell: int) -> int:
    return cell if cell < step.end else cell - (step.end - step.ring)


@inlined
def _weighted(code: Code, step: Step, value: float, memory: Floats, owner: int) -> tuple[float, float]:
    """The mean and the total weight after `value`. A missing one changes neither."""
    mean, weight = memory[step.first_cell, owner], memory[step.first_cell + 1, owner]
    if value != value:
        return mean, weight
    total = _constant(code, step, 0) * weight + 1.0
    return (mean + (value - mean) / total if weight > 0.0 else value), total


@inlined
def _rolling(step: Step, value: float, memory: Floats, owner: int, oldest: int) -> float:
    """Each window on its own: a running sum would make a row's value depend on where the batch began."""
    first, n_earlier = step.ring + oldest, step.end - step.ring - step.lag
    newest: float = memory[_wrapped(step, first + n_earlier), owner] if step.lag else value
    total = 0.0
    for cell in range(first, first + n_earlier):
        total += memory[_wrapped(step, cell), owner]
    mean = (total + newest) / (n_earlier + 1)
    if step.kind == ROLLING_MEAN:
        return mean
    squares = 0.0
    for cell in range(first, first + n_earlier):
        squares += (memory[_wrapped(step, cell), owner] - mean) ** 2
    return math.sqrt((squares + (newest - mean) ** 2) / n_earlier)


@inlined
def _within_row(code: Code, step: Step, value: float, values: Floats, lane: int) -> float:
    kind = step.kind
    if kind == LOG:
        return math.log(value + _constant(code, step, 0))
    if kind == ABS:
        return abs(value)
    if kind == SQUARE:
        return value * value
    if kind == POSITIVE_PART:
        return 0.0 if value <= 0.0 else value
    if kind == NEGATIVE_PART:
        return 0.0 if value >= 0.0 else -value
    if kind == THRESHOLD:
        return 1.0 if value > 0.0 else 0.0 if value <= 0.0 else value
    if kind == DAY_OF_WEEK:
        return (value // 1.0 + _FIRST_DAY) % 7.0
    if kind == SPLINE:  # its term makes the curve
        return value
    if kind == CYCLE:
        return (_months(value) if _constant(code, step, 1) else value) / _constant(code, step, 0) % 1.0
    if kind == BINS:
        level = 0.0
        for edge in range(step.n_constants):
            level += _constant(code, step, edge) < value
        return level if value == value else value
    return _joined(code, step, value, values, lane)


@inlined
def _first_day(month: float) -> float:
    """Both count from the start of 1970. Years that begin in March end with their leap day."""
    year, later = 1970.0 + (month - 2.0) // 12.0, (month - 2.0) % 12.0
    return 365.0 * year + year // 4.0 - year // 100.0 + year // 400.0 + (153.0 * later + 2.0) // 5.0 - 719_468.0


@subroutine
def _months(days: float) -> float:
    month = days // 30.436875 - 1.0
    for _ in range(2):
        month += _first_day(month + 1.0) <= days
    return month + (days - _first_day(month)) / (_first_day(month + 1.0) - _first_day(month))


@inlined
def _joined(code: Code, step: Step, value: float, values: Floats, lane: int) -> float:
    kind = step.kind
    if kind == PRODUCT:
        for place in range(1, step.n_inputs):
            value *= _held(code, step, place, values, lane)
        return value
    if kind in (SUM, MEAN):
        total, weight = 0.0, 0.0
        for place in range(step.n_inputs):
            value = _input(code, step, place, values, lane)
            if kind == SUM or value == value:
                total += _constant(code, step, place) * value
                weight += _constant(code, step, place)
        return total if kind == SUM else total / weight
    other = _input(code, step, 1, values, lane)
    if kind == FALLBACK:
        return _constant(code, step, 0) * value if abs(value) > 0.0 else _constant(code, step, 1) * other
    if kind == RATIO:
        return math.nan if other == 0.0 else value / other
    return math.log(value / other) if value >= other > 0.0 else math.nan  # vendors write zeros for no high or low
