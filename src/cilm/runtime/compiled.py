"""The decorator for all compiled code: cached on disk, and free of the GIL."""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from cilm.runtime.progress import say

# Sums may be reordered and fused, which lets them vectorise. NaN and infinity keep their meaning.
_REORDER = {"reassoc", "contract", "nsz"}
_compiled_modules: set[str] = set()


def compiled(
    function: Any = None, *, reorder: bool = False, inline: bool = False, allocates: bool = True
) -> Any:
    """Compile a function with Numba, as `@compiled` or `@compiled(reorder=True)`.

    A function that neither makes nor returns an array can say `allocates=False`. It then skips the
    atomic reference counts, for which threads that share an array would otherwise queue.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        # Numba's cache notices changes to a function's own file only. Its file name follows the
        # qualified name, so a digest there also catches changes to the code and constants that it uses.
        _compiled_modules.add(function.__module__)
        function.__qualname__ += f"_{_digest(function.__module__)}"
        options: dict[str, Any] = {
            "nogil": True,
            "error_model": "numpy",
            "fastmath": _REORDER if reorder else {"contract"},
            "forceinline": inline,
            "_nrt": allocates,
            "no_cfunc_wrapper": True,
        }
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # no folder can be written to
            return numba.njit(**options)(function)

    return decorate(function) if function else decorate


@cache
def _digest(name: str, follow: bool = True) -> str:
    """Of a module and of those that it imports from. The imports of compiled modules are followed further."""
    path = Path(getattr(sys.modules[name], "__file__", None) or "")
    source = path.read_bytes() if path.is_file() else b""
    digest = hashlib.sha256(source)
    for other in map(bytes.decode, re.findall(rb"^from (cilm[\w.]+) import", source * follow, re.M)):
        digest.update(_digest(other, other in _compiled_modules).encode())
    return digest.hexdigest()[:8]


class _CompileNotice(event.Listener):
    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith("cilm."):
            self.said = True
            say("Compiling for this machine. This can take a minute, and later runs skip it.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
