"""The Numba type by which a named tuple reaches compiled code as one address.

The address is that of a block of 64-bit words, which describe the fields in order. A number takes one word. An
array takes its own address, its shape and its strides. A tuple inside the tuple takes the words of its fields.
Reading a field compiles to loads from that block.
"""

import hashlib
import operator
import struct
from functools import cache, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, lower_getattr_generic, models, register_model, unbox

from cilm.runtime.arrays import Ints

_WORD = ir.IntType(64)
_NUMBER_TYPES = {bool: types.boolean, int: types.int64, float: types.float64}


def lay_out(record: Any) -> tuple[Any, Ints]:
    """Give a named tuple's Numba type, and its block of words."""
    words: list[Any] = []
    numba_type, layout = _type_and_layout(_flatten(record, words))
    return numba_type, np.frombuffer(layout.pack(*words), np.int64)


def _flatten(value: Any, words: list[Any]) -> Any:
    """Append a value's words, and return its form: all that its Numba type depends on.

    The form is made of plain tuples, which are much quicker to build and look up than Numba's types.
    """
    if isinstance(value, np.ndarray):
        words += (value.ctypes.data, *value.shape, *value.strides)
        return np.ndarray, value.dtype, value.ndim, value.flags.c_contiguous, value.flags.writeable
    if isinstance(value, tuple):
        return type(value), *[_flatten(part, words) for part in value]
    if isinstance(value, float):
        words.append(value)
        return float
    if isinstance(value, bool | np.bool_):
        words.append(int(value))
        return bool
    words.append(operator.index(value))
    return int


@cache
def _type_and_layout(form: Any) -> tuple[Any, struct.Struct]:
    numba_type = _type_of(form)
    return numba_type, struct.Struct("=" + _word_formats(numba_type))


def _type_of(form: Any) -> Any:
    """Give the Numba type for a form from `_flatten`."""
    if not isinstance(form, tuple):
        return _NUMBER_TYPES[form]
    if form[0] is np.ndarray:
        _, dtype, n_axes, contiguous, writeable = form
        return types.Array(from_dtype(dtype), n_axes, "C" if contiguous else "A", readonly=not writeable)
    parts = [_type_of(part) for part in form[1:]]
    return types.Tuple(parts) if form[0] is tuple else _PackedType(form[0], parts)


def _word_formats(numba_type: Any) -> str:
    """Give a letter for each word that a value takes, as `struct` has them: "d" for a float, or else "q"."""
    if isinstance(numba_type, types.Array):
        return "q" * (1 + 2 * numba_type.ndim)
    if isinstance(numba_type, _PackedType | types.Tuple | types.UniTuple):
        return "".join(map(_word_formats, numba_type.types))
    return "d" if numba_type == types.float64 else "q"


class _PackedType(types.Type):
    """Numba tells types apart by name, so the name holds a digest of the fields and their types."""

    def __init__(self, record_class: Any, parts: list[Any]) -> None:
        self.fields = record_class._fields
        self.types = tuple(parts)
        digest = hashlib.sha256(repr((self.fields, self.types)).encode()).hexdigest()[:16]
        super().__init__(f"{record_class.__name__}_{digest}")


@register_model(_PackedType)
class _PointerModel(models.PrimitiveModel):
    """In machine code, a packed tuple is a pointer to its first word."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _WORD.as_pointer())


@unbox(_PackedType)
def _unbox(numba_type: Any, packed: Any, unboxer: Any) -> Any:
    """Emit the code that takes the pointer from a Python `Packed`."""
    address = unboxer.pyapi.object_getattr_string(packed, "address")
    pointer = unboxer.builder.bitcast(unboxer.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    unboxer.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _FieldTypes(AttributeTemplate):
    """Tells Numba the type of each field."""

    key = _PackedType

    def generic_resolve(self, packed: _PackedType, name: str) -> Any:  # type: ignore[override]
        return packed.types[packed.fields.index(name)] if name in packed.fields else None


@lower_getattr_generic(_PackedType)
def _read_field(context: Any, builder: Any, packed: _PackedType, words: Any, name: str) -> Any:
    return _read_part(context, builder, packed, words, packed.fields.index(name))


def _read_part(context: Any, builder: Any, whole: Any, words: Any, place: int) -> Any:
    """Emit the code that reads one part of a tuple, of the type `whole`, whose block starts at `words`."""
    part = whole.types[place]
    n_before = sum(len(_word_formats(earlier)) for earlier in whole.types[:place])
    words = builder.gep(words, [_WORD(n_before)], inbounds=True)
    if isinstance(part, _PackedType):
        return words
    if isinstance(part, types.BaseTuple):
        items = [_read_part(context, builder, part, words, item) for item in range(len(part))]
        return context.make_tuple(builder, part, items)
    if isinstance(part, types.Array):
        return _read_array(context, builder, part, words)
    if part == types.boolean:
        return builder.trunc(_read_word(builder, words, 0), cgutils.bool_t)
    return _read_word(builder, words, 0, context.get_value_type(part))


def _read_word(builder: Any, words: Any, place: int, llvm_type: Any = _WORD) -> Any:
    address = builder.gep(words, [_WORD(place)], inbounds=True)
    value = builder.load(builder.bitcast(address, llvm_type.as_pointer()))
    # The block never changes, and saying so lets the optimiser move the load out of a loop.
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _read_array(context: Any, builder: Any, array_type: Any, words: Any) -> Any:
    """Emit the code that makes an array from its words. It has no owner, so no references to it are counted."""
    n_axes = array_type.ndim
    element = context.get_data_type(array_type.dtype)
    item_size = _WORD(context.get_abi_sizeof(element))
    shape = [_read_word(builder, words, 1 + axis) for axis in range(n_axes)]
    if array_type.layout == "C":
        strides = [reduce(builder.mul, shape[axis + 1 :], item_size) for axis in range(n_axes)]
    else:
        strides = [_read_word(builder, words, 1 + n_axes + axis) for axis in range(n_axes)]
    members = {
        "nitems": reduce(builder.mul, shape),
        "itemsize": item_size,
        "data": _read_word(builder, words, 0, element.as_pointer()),
        "shape": cgutils.pack_array(builder, shape),
        "strides": cgutils.pack_array(builder, strides),
    }
    model = context.data_model_manager[array_type]
    array = context.get_value_type(array_type)(None)
    for member, value in members.items():
        array = builder.insert_value(array, value, model.get_field_position(member))
    return array
