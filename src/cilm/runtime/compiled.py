"""The decorators for all compiled code: cached on disk, and free of the GIL."""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import register_jitable

from cilm.runtime.progress import say

# Sums may be reordered and fused, which lets them vectorise. NaN and infinity keep their meaning.
_REORDER = {"reassoc", "contract", "nsz"}
_compiled_modules: set[str] = set()


def compiled(function: Any = None, **choices: bool) -> Any:
    """Compile a function with Numba, as `@compiled` or `@compiled(reorder=True)`. See `_options`."""
    if function is None:
        return partial(compiled, **choices)
    # Numba's cache notices changes to a function's own file only. Its file name follows the
    # qualified name, so a digest there also catches changes to the code and constants that it uses.
    options: dict[str, Any] = _options(function, **choices) | {"pipeline_class": _Compiler}
    function.__qualname__ += f"_{_digest(function.__module__)}"
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can be written to
        return numba.njit(**options)(function)


def subroutine(function: Any = None, **choices: bool) -> Any:
    """As `compiled`, for a function that only compiled code calls. It needs no wrapper, so it compiles sooner."""
    if function is None:
        return partial(subroutine, **choices)
    return register_jitable(**_options(function, **choices))(function)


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


class _SelfContained(JITCodeLibrary):
    """Machine code that calls its own copies of the functions that it uses.

    Numba optimises a function again inside each caller, so the copies round differently, and it runs whichever
    was loaded first. A seed would then give other draws on the first run, or after other work.
    """

    def _finalize_specific(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # kept for later callers, who still merge their copies
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        super()._finalize_specific()


class _Compiler(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _SelfContained(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _CompileNotice(event.Listener):
    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith("cilm."):
            self.said = True
            say("Compiling for this machine. This can take a few minutes, and later runs skip it.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
