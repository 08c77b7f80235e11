"""The way in which a named tuple reaches compiled code in the plain mode: as a `StructRef`, which is one address.

This uses only what Numba documents. Unlike `packed_type.py`, it counts a reference at each reading of a field, so the
code runs more slowly.
"""

import hashlib
from functools import cache
from typing import Any

from numba.core import types
from numba.experimental import structref


def as_struct_ref(record_class: Any, parts: list[Any]) -> Any:
    """Give the `StructRef` that stands for a named tuple of some class, with these values in its fields."""
    return _proxy_for(record_class)(*parts)


@cache
def _proxy_for(record_class: Any) -> Any:
    """Make the Numba type for one class of named tuples, and give the Python class of its values."""

    @structref.register
    class RecordType(types.StructRef):
        def __init__(self, fields: Any) -> None:
            super().__init__(fields)
            # Numba's own name spells out every field within, and goes into the name of each compiled function.
            digest = hashlib.sha256(f"{record_class.__module__}.{self.name}".encode()).hexdigest()[:16]
            self.name = f"{record_class.__name__}_{digest}"

        def preprocess_fields(self, fields: Any) -> Any:
            return tuple((name, types.unliteral(kind)) for name, kind in fields)

    class Proxy(structref.StructRefProxy):
        pass

    structref.define_proxy(Proxy, RecordType, list(record_class._fields))
    return Proxy
