"""Eight doubles at a time. LLVM maps the vectors onto whatever registers the processor has."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba.types import float64, int64, intp, void

from asaem.kernels.compiler import instruction
from asaem.kernels.numba_internals import register_type

LANES = 8
Lanes = Any  # that many doubles, in a kernel

_DOUBLE, _WORD = ir.DoubleType(), ir.IntType(32)
_VECTOR = ir.VectorType(_DOUBLE, LANES)
_lanes = register_type("Lanes", _VECTOR)


def _pointer(builder: Any, values: Any, index: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(values, [index]), kind.as_pointer())


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    prototype = ir.FunctionType(result, [one.type for one in arguments])
    return builder.call(builder.module.globals.get(name) or ir.Function(builder.module, prototype, name), arguments)


def _shuffled(builder: Any, lanes: Any, picks: Sequence[int]) -> Any:
    return builder.shuffle_vector(lanes, lanes, ir.VectorType(_WORD, len(picks))(list(picks)))


@instruction(lambda: _lanes(), lambda: np.zeros(LANES))
def zeros(builder: Any) -> Any:
    return _VECTOR([0.0] * LANES)


@instruction(lambda row, _: _lanes(row, intp), lambda row, start: row[start : start + LANES].copy())
def load(builder: Any, row: Any, start: Any) -> Any:
    """The bounds are not checked."""
    return builder.load(_pointer(builder, row, start, _VECTOR), align=8)


@instruction(lambda row, *_: void(row, intp, _lanes), lambda row, start, lanes: np.copyto(row[start:][:LANES], lanes))
def store(builder: Any, row: Any, start: Any, lanes: Any) -> None:
    builder.store(lanes, _pointer(builder, row, start, _VECTOR), align=8)


@instruction(lambda _: _lanes(float64), lambda value: np.full(LANES, value))
def repeated(builder: Any, value: Any) -> Any:
    return _shuffled(builder, builder.insert_element(_VECTOR(ir.Undefined), value, _WORD(0)), [0] * LANES)


@instruction(lambda *_: float64(_lanes, intp), np.take)
def lane(builder: Any, lanes: Any, index: Any) -> Any:
    return builder.extract_element(lanes, index)


@instruction(lambda *_: _lanes(_lanes, _lanes), np.add)
def add(builder: Any, left: Any, right: Any) -> Any:
    return builder.fadd(left, right)


@instruction(lambda *_: _lanes(_lanes, _lanes), np.multiply)
def multiply(builder: Any, left: Any, right: Any) -> Any:
    return builder.fmul(left, right)


@instruction(
    lambda left, *_: _lanes(_lanes, _lanes, _lanes) if left == _lanes else float64(float64, float64, float64),
    lambda left, right, addend: left * right + addend,
)
def multiply_add(builder: Any, left: Any, right: Any, addend: Any) -> Any:
    """For lanes or scalars, fused where the processor can."""
    name = f"llvm.fmuladd.v{LANES}f64" if left.type == _VECTOR else "llvm.fmuladd.f64"
    return _call(builder, name, left.type, left, right, addend)


@instruction(lambda _: float64(_lanes), np.sum)
def total(builder: Any, lanes: Any) -> Any:
    """The sum of the lanes, always in the same order."""
    while half := lanes.type.count // 2:
        lanes = builder.fadd(_shuffled(builder, lanes, range(half)), _shuffled(builder, lanes, range(half, 2 * half)))
    return builder.extract_element(lanes, _WORD(0))


@instruction(lambda values, _: void(values, intp), lambda *_: None)
def prefetch(builder: Any, values: Any, index: Any) -> None:
    """Start loading the cache line of an array's flat `index`. Past the end it does nothing."""
    how = _WORD(0), _WORD(2), _WORD(1)  # to read, into the second level, as data
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), _pointer(builder, values, index, ir.IntType(8)), *how)


@instruction(lambda values, _: float64(values, intp), lambda values, row: values[row] if np.ndim(values) else values)
def at(builder: Any, values: Any, row: Any) -> Any:
    """`values[row]`, or `values` if that is one number."""
    return values if values.type == _DOUBLE else builder.load(builder.gep(values, [row]))


@instruction(lambda _: int64(float64), lambda value: np.float64(value).view(np.int64))
def bits_of(builder: Any, value: Any) -> Any:
    return builder.bitcast(value, ir.IntType(64))


@instruction(lambda _: float64(int64), lambda bits: np.int64(bits).view(np.float64))
def from_bits(builder: Any, bits: Any) -> Any:
    return builder.bitcast(bits, _DOUBLE)
