"""The decorators for all compiled code: cached on disk, and free of the GIL."""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache, partial, wraps
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from cilm.runtime.machine_code.cache import keep_on_disk
from cilm.runtime.machine_code.linking import PartCompiler, UnitCompiler, make_callable
from cilm.runtime.machine_code.notice import Notice
from cilm.runtime.machine_code.packing import Packed, is_record

# Sums may be reordered and fused, which lets them vectorise. NaN and infinity keep their meaning.
_REORDER = {"reassoc", "contract", "nsz"}
_compiled_modules: set[str] = set()


def compiled(function: Any = None, **choices: bool) -> Any:
    """Compile a function on its own, as `@compiled` or `@compiled(reorder=True)`. See `_options`.

    Python and compiled code can both call it. Its callers share one copy, and cannot inline it.
    """
    if function is None:
        return partial(compiled, **choices)
    options: dict[str, Any] = _options(function, **choices) | {"pipeline_class": UnitCompiler}

    @wraps(function)
    def unit(*arguments: Any) -> Any:
        return dispatcher(*[Packed(each) if is_record(each) else each for each in arguments])

    # Numba's cache notices changes to a function's own file only. Its file name follows the
    # qualified name, so a digest there also catches changes to the code and constants that it uses.
    function.__qualname__ += f"_{_digest(function.__module__)}"
    dispatcher = vars(unit)["dispatcher"] = numba.njit(**options)(function)
    keep_on_disk(dispatcher)
    make_callable(unit)
    return unit


def subroutine(function: Any = None, **choices: bool) -> Any:
    """As `compiled`, for a function that only compiled code calls. Each that uses it gets a copy to inline."""
    if function is None:
        return partial(subroutine, **choices)
    options: dict[str, Any] = _options(function, **choices) | {"no_cpython_wrapper": True}
    function.dispatcher = numba.njit(pipeline_class=PartCompiler, **options)(function)
    make_callable(function)
    return function


def standalone(function: Any) -> Any:
    """Either kind of function, compiled afresh for Python to call, so that it can be tested or inspected."""
    options = function.dispatcher.targetoptions | {"no_cpython_wrapper": False}
    return numba.jit(pipeline_class=UnitCompiler, **options)(function.dispatcher.py_func)


def _options(
    function: Callable[..., Any], reorder: bool = False, inline: bool = False, allocates: bool = True
) -> dict[str, Any]:
    """A function that neither makes nor returns an array can say `allocates=False`.

    It then skips the atomic reference counts, for which threads that share an array would otherwise queue.
    """
    _compiled_modules.add(function.__module__)
    return {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": _REORDER if reorder else {"contract"},
        "forceinline": inline,
        "_nrt": allocates,
        "no_cfunc_wrapper": True,
    }


@cache
def _digest(module: str) -> str:
    """Of a compiled module, the modules that it imports from and, for those that are compiled, theirs."""
    source = _source(module)
    digest = hashlib.sha256(source)
    for parent, names in re.findall(r"^from (cilm[\w.]+) import (\([^)]*|.*)", source.decode(), re.M):
        for other in (parent, *(f"{parent}.{name}" for name in re.findall(r"\w+", names))):
            digest.update(_digest(other).encode() if other in _compiled_modules else _source(other))
    return digest.hexdigest()[:8]


def _source(module: str) -> bytes:
    path = Path(getattr(sys.modules.get(module), "__file__", None) or "")
    return path.read_bytes() if path.is_file() else b""


event.register("numba:compile", Notice())
