"""Digests of everything that a function's machine code depends on, which name that code in the cache.

Numba copies constants and small functions into the code that uses them, but its own cache watches only the
file of the function itself. Here the function is followed through every name that it uses, as loaded in this
process. So no change is missed, wherever it was made, and a change to other code costs no compiling.
"""

import hashlib
import inspect
import re
import sys
from collections.abc import Iterator
from enum import EnumType
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np

from cilm.runtime.version import __version__

# The versions of these libraries stand for their code, which is therefore not followed.
_LIBRARIES = {"llvmlite", "numba", "numpy", *sys.stdlib_module_names} - {"__main__"}
# The settings of Numba that change the code that it makes. The processor's are part of `magic_tuple`.
_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE", "USING_SVML")


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


# The files of this folder, and the one that uses them, shape all compiled code without being named in it.
_FOLDER = Path(__file__).parent
_MACHINERY_FILES = sorted([*_FOLDER.glob("*.py"), *_FOLDER.parent.glob("compiled.py")])
_MACHINERY = _digest(*(path.read_bytes() for path in _MACHINERY_FILES))


def of_function(dispatcher: Any) -> str:
    """A digest of a compiled function, of all that it uses, and of the compiler and processor."""
    versions = (__version__, sys.version, llvmlite.__version__, numba.__version__, np.__version__)
    settings = [getattr(numba.config, name, None) for name in _SETTINGS]
    processor = dispatcher.targetctx.codegen().magic_tuple()
    code = _Description().of((dispatcher.py_func, dispatcher.targetoptions))
    return _digest(_MACHINERY, versions, settings, processor, code)


def of_arguments(argument_types: Any) -> str:
    """A digest of the types for which a function is compiled."""
    return _digest(*map(_with_fields, argument_types))


def _with_fields(numba_type: Any) -> object:
    """Describe a type with its fields, which a named tuple's name leaves out though code depends on their order."""
    parts = [_with_fields(part) for part in getattr(numba_type, "types", ())]
    return numba_type, getattr(numba_type, "fields", None), parts


class _Description:
    """Turns a value into plain data that is the same in every process."""

    def __init__(self) -> None:
        self._functions: dict[FunctionType, int] = {}

    def of(self, value: Any, attributes: tuple[str, ...] = ()) -> object:
        """Describe any value. Of a module, only the `attributes` are described: the names that its user mentions."""
        if isinstance(value, int | float | str | None):
            return value
        if isinstance(value, np.ndarray):
            return _digest(value.dtype, value.shape, value.strides, value.tobytes())
        if isinstance(value, tuple | list):
            return getattr(value, "_fields", None), [self.of(part) for part in value]
        if isinstance(value, set | frozenset):
            return sorted(repr(self.of(part)) for part in value)
        if isinstance(value, dict):
            return self.of(list(value.items()))
        if isinstance(value, ModuleType):
            if _is_library(value.__name__):
                return value.__name__
            return self._named(vars(value), attributes)
        if isinstance(value, EnumType):
            return self.of(dict(value.__members__))
        if isinstance(value, type):
            fields = getattr(value, "_fields", None), getattr(value, "_field_defaults", None)
            return value.__module__, value.__qualname__, self.of(fields)
        if isinstance(function := inspect.unwrap(value), FunctionType):
            return self._function(function, getattr(value, "dispatcher", None))
        return re.sub(r" at 0x\w+", "", repr(value))  # an address differs from one process to the next

    def _named(self, namespace: dict[str, Any], names: tuple[str, ...]) -> object:
        """Describe what each of some names stands for, of those that a namespace has."""
        # A name is used up on the way into a module, or two modules that import each other would never end.
        return [
            (name, self.of(namespace[name], names[:place] + names[place + 1 :]))
            for place, name in enumerate(names)
            if name in namespace
        ]

    def _function(self, function: FunctionType, dispatcher: Any) -> object:
        """Describe a function and all that it uses. After the first time, its number stands for it."""
        if _is_library(function.__module__):
            return function.__module__, function.__qualname__
        if function in self._functions:
            return self._functions[function]
        self._functions[function] = len(self._functions)
        body, names = _read_bytecode(function.__code__)
        returns = function.__annotations__.get("return", ...)
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        options = None if dispatcher is None else dispatcher.targetoptions
        return _digest(
            function.__module__,
            function.__qualname__,
            body,
            self.of((function.__defaults__, returns, enclosed, options)),
            self._named(function.__globals__, names),
        )


def _is_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES


@cache
def _read_bytecode(code: CodeType) -> tuple[str, tuple[str, ...]]:
    """A digest of a function's instructions, and the global names and attributes that they mention."""
    blocks = list(_blocks(code))
    instructions = [
        (block.co_code, block.co_exceptiontable, block.co_argcount, block.co_varnames, block.co_names)
        for block in blocks
    ]
    constants = [each for block in blocks for each in block.co_consts if not isinstance(each, CodeType)]
    names = dict.fromkeys(name for block in blocks for name in block.co_names)
    return _digest(instructions, _Description().of(constants)), tuple(names)


def _blocks(code: CodeType) -> Iterator[CodeType]:
    """A function's code, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _blocks(constant)
