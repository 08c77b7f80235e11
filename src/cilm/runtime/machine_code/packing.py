"""Handing named tuples of arrays and numbers to compiled code.

Numba would pass every number in such a tuple, and seven or more for each array, at every call. For tuples with
dozens of arrays that takes most of the time of compiling. So in the tuned mode a named tuple goes as one address,
as `packed_type.py` explains. In the other modes it goes as itself.

Either way, its fields can be arrays, floats, integers, booleans, and tuples or named tuples of these. Compiled
code must read them by name, and must not unpack or return the named tuple.
"""

import operator
from typing import Any

import numpy as np

from cilm.runtime.machine_code.mode import MODE, Mode

if MODE is Mode.TUNED:
    from cilm.runtime.machine_code.packed_type import lay_out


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
            self.unpacked = _with_wide_numbers(record)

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
    return _with_wide_numbers(value) if is_named_tuple else value


def _with_wide_numbers(value: Any) -> Any:
    """Give the numbers in a tuple the types that packing would: a 32-bit count, for one, must not overflow."""
    if isinstance(value, np.ndarray):
        return value
    if isinstance(value, tuple):
        parts = [_with_wide_numbers(part) for part in value]
        return type(value)(*parts) if hasattr(value, "_fields") else tuple(parts)
    if isinstance(value, bool | np.bool_):
        return bool(value)
    return float(value) if isinstance(value, float) else operator.index(value)
