"""Handing named tuples of arrays and numbers to compiled code.

Numba would pass every number in such a tuple, and seven or more for each array, at every call. For tuples with
dozens of arrays that takes most of the time of compiling. So in the tuned mode a named tuple goes as one address,
as `packed_type.py` explains, and in the plain mode as `struct_refs.py` does. Uncompiled, it goes as itself.

In every mode, its fields can be arrays, floats, integers, booleans, and tuples or named tuples of these. Compiled
code must read them by name, and must not unpack or return the named tuple.
"""

import operator
from typing import Any

import numpy as np

from cilm.runtime.machine_code.mode import MODE, Mode

if MODE is Mode.TUNED:
    from cilm.runtime.machine_code.packed_type import lay_out
elif MODE is Mode.PLAIN:
    from cilm.runtime.machine_code.struct_refs import as_struct_ref


class Packed:
    """A named tuple, made ready for compiled code.

    A compiled function packs its arguments by itself. One that is called very often can be given them packed.

    Attributes:
        record: The named tuple. Its arrays are shared with compiled code, and not copied.
        address: In the tuned mode, where the words that describe it are.
        unpacked: In the other modes, the named tuple as compiled code is given it.
    """

    def __init__(self, record: Any) -> None:
        self.record = record
        if MODE is Mode.TUNED:
            # Numba looks for the attribute `_numba_type_`. The words are held so that the address stays valid.
            self._numba_type_, self._words = lay_out(record)
            self.address = self._words.ctypes.data
        else:
            self.unpacked = _converted(record)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pack it afresh in another process, where the addresses differ."""
        return Packed, (self.record,)


def as_argument(value: Any) -> Any:
    """Give a value from Python in the form that compiled code takes in this mode."""
    is_named_tuple = isinstance(value, tuple) and hasattr(value, "_fields")
    if MODE is Mode.TUNED:
        return Packed(value) if is_named_tuple else value
    if isinstance(value, Packed):
        return value.unpacked
    return _converted(value) if is_named_tuple else value


def _converted(value: Any) -> Any:
    """Give a named tuple, or one of its fields, as the modes other than the tuned one take it.

    Its numbers get the types that packing would give them: a 32-bit count, for one, must not overflow.
    """
    if isinstance(value, np.ndarray):
        return value
    if isinstance(value, tuple):
        parts = [_converted(part) for part in value]
        if not hasattr(value, "_fields"):
            return tuple(parts)
        return as_struct_ref(type(value), parts) if MODE is Mode.PLAIN else type(value)(*parts)
    if isinstance(value, bool | np.bool_):
        return bool(value)
    return float(value) if isinstance(value, float) else operator.index(value)
