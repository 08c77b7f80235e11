"""The processor's own instructions for the functions of `instructions.py`, which says what each one does.

Each function here is given the types of the arguments. It returns a signature, and a function that emits LLVM code.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

_INT32 = ir.IntType(32)
_INT64 = ir.IntType(64)
_FOUR_FLOATS = ir.VectorType(ir.DoubleType(), 4)

# The settings of llvm.prefetch.
_FOR_READING = _INT32(0)
_INTO_NEAREST_CACHE = _INT32(3)
_AS_DATA = _INT32(1)


def prefetch(typing_context: Any, array: Any, place: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        hint_type = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
        hint = cgutils.get_or_insert_function(builder.module, hint_type, "llvm.prefetch.p0")
        address = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
        builder.call(hint, [address, _FOR_READING, _INTO_NEAREST_CACHE, _AS_DATA])
        return context.get_dummy_value()

    return types.none(array, types.int64), emit


def trailing_zeros(typing_context: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        zero_is_undefined = cgutils.false_bit
        return builder.cttz(values[0], zero_is_undefined)

    return types.uint64(types.uint64), emit


def add_powers(typing_context: Any, moments: Any, at: Any, powers: Any, start: Any, fourth: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def pointer(argument: int, offset: int) -> Any:
            """Point into the array that is one argument, at the place that is the next, plus an offset."""
            data = context.make_array(signature.args[argument])(context, builder, values[argument]).data
            place = builder.add(values[argument + 1], _INT64(offset))
            return builder.bitcast(builder.gep(data, [place]), _FOUR_FLOATS.as_pointer())

        in_first_lane = builder.insert_element(_FOUR_FLOATS(ir.Undefined), values[4], _INT32(0))
        in_all_lanes = builder.shuffle_vector(in_first_lane, in_first_lane, ir.VectorType(_INT32, 4)([0] * 4))
        low = builder.load(pointer(2, 0), align=8, typ=_FOUR_FLOATS)
        high = builder.fmul(low, in_all_lanes)
        for offset, terms in ((0, low), (4, high)):
            target = pointer(0, offset)
            before = builder.load(target, align=8, typ=_FOUR_FLOATS)
            builder.store(builder.fadd(before, terms), target, align=8)

    return types.void(moments, types.int64, powers, types.int64, types.float64), emit
