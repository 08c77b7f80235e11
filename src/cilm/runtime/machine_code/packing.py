"""A named tuple goes to compiled code as one address, of a block of words that describe its fields.

Numba would pass every number in it, and seven or more for each array, at every call. For tuples with
dozens of arrays that takes most of the time of compiling.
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

_WORD = ir.IntType(64)
_NUMBERS = {"?": types.boolean, "q": types.int64, "d": types.float64}


class Packed:
    """A compiled function packs its arguments by itself. One that is called very often can be given them packed."""

    def __init__(self, record: Any) -> None:
        self.record = record
        words: list[Any] = []
        self._numba_type_, layout = _compile_form(_flatten(record, words))
        self._words = np.frombuffer(layout.pack(*words), np.int64)
        self.address = self._words.ctypes.data

    def __reduce__(self) -> tuple[Any, ...]:
        return Packed, (self.record,)


def is_record(value: Any) -> bool:
    return isinstance(value, tuple) and hasattr(value, "_fields")


def _flatten(value: Any, words: list[Any]) -> Any:
    """Append a value's words, and return its form: all that its compiled type depends on."""
    if isinstance(value, np.ndarray):
        words += (value.ctypes.data, *value.shape, *value.strides)
        return np.ndarray, value.dtype, value.ndim, value.flags.c_contiguous, value.flags.writeable
    if isinstance(value, tuple):
        return type(value), *[_flatten(part, words) for part in value]
    if isinstance(value, float):
        words.append(value)
        return "d"
    truth = isinstance(value, bool | np.bool_)
    words.append(int(value) if truth else operator.index(value))
    return "?" if truth else "q"


@cache
def _compile_form(form: Any) -> tuple[Any, struct.Struct]:
    kind = _type_of(form)
    return kind, struct.Struct("=" + _layout(kind))


def _type_of(form: Any) -> Any:
    if isinstance(form, str):
        return _NUMBERS[form]
    if form[0] is np.ndarray:
        _, dtype, n_axes, contiguous, writeable = form
        return types.Array(from_dtype(dtype), n_axes, "C" if contiguous else "A", readonly=not writeable)
    parts = [_type_of(part) for part in form[1:]]
    return types.Tuple(parts) if form[0] is tuple else _PackedType(form[0], parts)


def _layout(kind: Any) -> str:
    """A letter for each word, as `struct` has them."""
    if isinstance(kind, types.Array):
        return "q" * (1 + 2 * kind.ndim)
    if isinstance(kind, _PackedType | types.Tuple | types.UniTuple):
        return "".join(map(_layout, kind.types))
    return "d" if kind == types.float64 else "q"


class _PackedType(types.Type):
    def __init__(self, record_class: Any, parts: list[Any]) -> None:
        self.fields, self.types = record_class._fields, tuple(parts)
        digest = hashlib.sha256(repr((self.fields, self.types)).encode()).hexdigest()[:16]
        super().__init__(f"{record_class.__name__}_{digest}")


@register_model(_PackedType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(_PackedType)
def _unbox(kind: Any, packed: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(packed, "address")
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _PackedType

    def generic_resolve(self, kind: _PackedType, name: str) -> Any:  # type: ignore[override]
        return kind.types[kind.fields.index(name)] if name in kind.fields else None


@lower_getattr_generic(_PackedType)
def _field(context: Any, builder: Any, kind: _PackedType, words: Any, name: str) -> Any:
    return _read_part(context, builder, kind, words, kind.fields.index(name))


def _read_part(context: Any, builder: Any, whole: Any, words: Any, place: int) -> Any:
    before = sum(len(_layout(earlier)) for earlier in whole.types[:place])
    kind, words = whole.types[place], builder.gep(words, [_WORD(before)], inbounds=True)
    if isinstance(kind, _PackedType):
        return words
    if isinstance(kind, types.BaseTuple):
        parts = [_read_part(context, builder, kind, words, p) for p in range(len(kind))]
        return context.make_tuple(builder, kind, parts)

    def read(word: int, of: Any = _WORD) -> Any:
        value = builder.load(builder.bitcast(builder.gep(words, [_WORD(word)], True), of.as_pointer()))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))  # so it can leave a loop
        return value

    if kind == types.boolean:
        return builder.trunc(read(0), cgutils.bool_t)
    if not isinstance(kind, types.Array):
        return read(0, context.get_value_type(kind))
    element = context.get_data_type(kind.dtype)
    size, shape = _WORD(context.get_abi_sizeof(element)), [read(1 + axis) for axis in range(kind.ndim)]
    if kind.layout == "C":
        strides = [reduce(builder.mul, shape[axis + 1 :], size) for axis in range(kind.ndim)]
    else:
        strides = [read(1 + kind.ndim + axis) for axis in range(kind.ndim)]
    # It has no owner, so no references are counted.
    array = context.get_value_type(kind)(None)
    members = {
        "nitems": reduce(builder.mul, shape),
        "itemsize": size,
        "data": read(0, element.as_pointer()),
        "shape": cgutils.pack_array(builder, shape),
        "strides": cgutils.pack_array(builder, strides),
    }
    for member, value in members.items():
        array = builder.insert_value(
            array, value, context.data_model_manager[kind].get_field_position(member)
        )
    return array
