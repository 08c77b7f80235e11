"""A hint to the processor, from compiled code, that part of an array will soon be read."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

IN_LINE = 8
"""Numbers in a line of the processor's cache."""
_WHOLE = ir.IntType(32)
_READ, _KEEP_CLOSE, _DATA = (_WHOLE(choice) for choice in (0, 3, 1))


def _prefetch(_: Any, array: Any, place: Any) -> Any:
    """`place` counts elements from the array's first. It may lie outside the array."""

    def lower(context: Any, builder: Any, typed: Any, values: Any) -> Any:
        data = context.make_array(typed.args[0])(context, builder, values[0]).data
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _WHOLE, _WHOLE, _WHOLE])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        address = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
        builder.call(hint, [address, _READ, _KEEP_CLOSE, _DATA])
        return context.get_dummy_value()

    return types.none(array, types.int64), lower


prefetch: Any = intrinsic(_prefetch)
