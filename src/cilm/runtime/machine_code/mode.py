"""Deciding, once for the process, which way compiled functions run.

The quickest way overrides parts of Numba that are not public, and that any release may change. So it is taken
only with a release that has been tested, and only if each of those parts is still where it was. To allow a new
release, raise `NEWEST_TESTED` and the cap in pyproject.toml, and run verification/numba_versions.py.
"""

import importlib
import inspect
import pkgutil
import re
from enum import Enum

import numba

OLDEST_TESTED = (0, 62)
NEWEST_TESTED = (0, 68)
TESTED_REQUIREMENT = "numba>={}.{},<{}.{}".format(*OLDEST_TESTED, NEWEST_TESTED[0], NEWEST_TESTED[1] + 1)
"""The tested releases, as pip and pyproject.toml spell them."""


class Mode(Enum):
    """The ways to run a compiled function. Each has a module in this folder."""

    TUNED = "tuned"
    """Each piece of code is optimised once, and kept on disk. See `tuned.py`."""
    PLAIN = "plain"
    """Numba's public interface alone is used, and every run compiles afresh. See `plain_njit.py`."""
    UNCOMPILED = "uncompiled"
    """The functions run as Python, because NUMBA_DISABLE_JIT is set. See `uncompiled.py`."""


# The private methods that are overridden or called, each with its number of positional parameters.
_PARAMETER_COUNTS = {
    "caching:CompileResultCacheImpl.check_cachable": 2,
    "caching:CompileResultCacheImpl.rebuild": 3,
    "caching:CompileResultCacheImpl.reduce": 2,
    "caching:NullCache.load_overload": 3,
    "caching:NullCache.save_overload": 3,
    "codegen:JITCodeLibrary.__init__": 3,
    "codegen:JITCodeLibrary._optimize_final_module": 1,
    "codegen:JITCodeLibrary._optimize_functions": 2,
    "codegen:JITCodeLibrary.enable_object_caching": 1,
    "codegen:JITCodeLibrary.finalize": 1,
    "codegen:JITCodeLibrary.get_pointer_to_function": 2,
    "codegen:JITCodeLibrary.serialize_using_object_code": 1,
    "codegen:JITCPUCodegen._function_pass_manager": 1,
    "codegen:JITCPUCodegen.magic_tuple": 1,
    "codegen:JITCPUCodegen.set_env": 3,
    "compiler:Compiler.compile_extra": 2,
    "dispatcher:Dispatcher.compile": 2,
}
# An override does nothing if Numba no longer calls it, and an attribute means nothing if Numba no longer
# reads it. So these methods must still mention these names.
_MENTIONS = {
    "caching:CompileResultCacheImpl.reduce": ["_reduce"],
    "codegen:JITCodeLibrary._ensure_finalized": ["_finalized"],
    "codegen:JITCodeLibrary._optimize_functions": ["_codegen", "_data_layout", "_function_pass_manager"],
    "codegen:JITCodeLibrary.add_llvm_module": ["_optimize_functions"],
    "codegen:JITCodeLibrary.finalize": ["_final_module", "_linking_libraries", "_optimize_final_module"],
    "compiler:CompileResult._reduce": ["serialize_using_object_code"],
    "dispatcher:Dispatcher._compile_for_args": ["compile"],
    "dispatcher:Dispatcher.compile": ["_cache", "load_overload", "save_overload"],
}
_PRIVATE_OPTIONS = ("_nrt", "no_cfunc_wrapper", "no_cpython_wrapper")


def find_obstacle() -> str | None:
    """Say why this Numba's private parts cannot be relied on, or give None if they can."""
    release = tuple(int(number) for number in re.findall(r"\d+", numba.__version__)[:2])
    if not OLDEST_TESTED <= release <= NEWEST_TESTED:
        return "it has not been tested"
    try:
        if (changed := _first_changed_part()) is not None:
            return f"its {changed} has changed"
        importlib.import_module("cilm.runtime.machine_code.tuned")
    except Exception as error:  # a part that has moved or gone can fail in any way
        return f"a part of it is missing or has changed ({type(error).__name__}: {error})"
    return None


def _first_changed_part() -> str | None:
    """Name the first private part of Numba that is not as the tables above have it."""
    for name, expected in _PARAMETER_COUNTS.items():
        if inspect.unwrap(pkgutil.resolve_name(f"numba.core.{name}")).__code__.co_argcount != expected:
            return name.partition(":")[2]
    for name, mentioned in _MENTIONS.items():
        code = inspect.unwrap(pkgutil.resolve_name(f"numba.core.{name}")).__code__
        if not set(mentioned) <= set(code.co_names):
            return name.partition(":")[2]
    known_options = pkgutil.resolve_name("numba.core.cpu:CPUTargetOptions")
    for option in _PRIVATE_OPTIONS:
        if not hasattr(known_options, option):
            return f"option {option}"
    return None


def _choose() -> tuple[Mode, str | None]:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return Mode.UNCOMPILED, None
    obstacle = find_obstacle()
    return (Mode.TUNED if obstacle is None else Mode.PLAIN), obstacle


MODE, OBSTACLE = _choose()
"""The mode of this process and, if that is `Mode.PLAIN`, the reason."""
IS_COMPILED = MODE is not Mode.UNCOMPILED
"""Compiled code can test this at no cost, to take a way that is quicker when it runs as Python."""
