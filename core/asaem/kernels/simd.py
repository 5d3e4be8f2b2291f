"""Eight doubles at a time. LLVM maps the vectors onto whatever registers the processor has."""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from asaem.kernels.compiler import instruction

LANES = 8
Lanes = Any  # that many doubles, in a kernel

_DOUBLE = ir.DoubleType()
_VECTOR = ir.VectorType(_DOUBLE, LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


class _LanesModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


extending.register_model(_LanesType)(_LanesModel)
_lanes = _LanesType("Lanes")


@instruction
def zeros(typing: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return ir.Constant(_VECTOR, [0.0] * LANES)

    return _lanes(), generate


@instruction
def load(typing: Any, row: Any, start: Any) -> Any:
    """`row[start:start + LANES]` of a contiguous row, unchecked."""
    if row.ndim != 1 or row.layout != "C" or row.dtype != types.float64:
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(row)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())
        return builder.load(address, align=8)

    return _lanes(row, types.intp), generate


@instruction
def store(typing: Any, row: Any, start: Any, lanes: Any) -> Any:
    """The reverse of `load`."""
    if row.ndim != 1 or row.layout != "C" or row.dtype != types.float64:
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(row)(context, builder, arguments[0]).data
        builder.store(arguments[2], builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.void(row, types.intp, _lanes), generate


@instruction
def repeated(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)([0] * LANES))

    return _lanes(types.float64), generate


@instruction
def lane(typing: Any, lanes: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float64(_lanes, types.intp), generate


@instruction
def add(typing: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(*arguments)

    return _lanes(_lanes, _lanes), generate


@instruction
def multiply(typing: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(*arguments)

    return _lanes(_lanes, _lanes), generate


@instruction
def multiply_add(typing: Any, left: Any, right: Any, addend: Any) -> Any:
    """`left * right + addend` for lanes or scalars, fused where the processor can."""
    operand, value, suffix = (_lanes, _VECTOR, f"v{LANES}f64") if left == _lanes else (types.float64, _DOUBLE, "f64")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        prototype = ir.FunctionType(value, [value] * 3)
        function = cgutils.get_or_insert_function(builder.module, prototype, f"llvm.fmuladd.{suffix}")
        return builder.call(function, arguments)

    return operand(operand, operand, operand), generate


@instruction
def total(typing: Any, lanes: Any) -> Any:
    """The sum of the lanes, always in the same order."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, width = arguments[0], LANES
        while width > 1:
            width //= 2
            picks = ir.VectorType(ir.IntType(32), width)
            low = builder.shuffle_vector(vector, vector, picks(list(range(width))))
            high = builder.shuffle_vector(vector, vector, picks(list(range(width, 2 * width))))
            vector = builder.fadd(low, high)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float64(_lanes), generate


@instruction
def prefetch(typing: Any, values: Any, index: Any) -> Any:
    """Start loading the cache line of a contiguous array's flat `index`. Past the end it does nothing."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(values)(context, builder, arguments[0]).data
        address, word = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t), ir.IntType(32)
        prototype = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(2), word(1)])  # to read, into the second level, as data
        return context.get_dummy_value()

    return types.void(values, types.intp), generate


@instruction
def bits_of(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.IntType(64))

    return types.int64(types.float64), generate


@instruction
def from_bits(typing: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], _DOUBLE)

    return types.float64(types.int64), generate
