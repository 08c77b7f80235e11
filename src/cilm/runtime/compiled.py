"""The decorators for all compiled code: cached on disk, and free of the GIL."""

from functools import partial, wraps
from typing import Any

import numba
from numba.core import event

from cilm.runtime.machine_code.cache import keep_on_disk
from cilm.runtime.machine_code.linking import PartCompiler, UnitCompiler, make_callable
from cilm.runtime.machine_code.notice import Notice
from cilm.runtime.machine_code.packing import Packed, is_record

# Sums may be reordered and fused, which lets them vectorise. NaN and infinity keep their meaning.
_REORDER = {"reassoc", "contract", "nsz"}


def compiled(function: Any = None, **choices: bool) -> Any:
    """Compile a function on its own, as `@compiled` or `@compiled(reorder=True)`. See `_options`.

    Python and compiled code can both call it. Its callers share one copy, and cannot inline it.
    """
    if function is None:
        return partial(compiled, **choices)
    options: dict[str, Any] = _options(**choices) | {"pipeline_class": UnitCompiler}

    @wraps(function)
    def unit(*arguments: Any) -> Any:
        return dispatcher(*[Packed(each) if is_record(each) else each for each in arguments])

    dispatcher = vars(unit)["dispatcher"] = numba.njit(**options)(function)
    keep_on_disk(dispatcher)
    make_callable(unit)
    return unit


def subroutine(function: Any = None, **choices: bool) -> Any:
    """As `compiled`, for a function that only compiled code calls. Each that uses it gets a copy to inline."""
    if function is None:
        return partial(subroutine, **choices)
    options: dict[str, Any] = _options(**choices) | {"no_cpython_wrapper": True}
    function.dispatcher = numba.njit(pipeline_class=PartCompiler, **options)(function)
    make_callable(function)
    return function


def standalone(function: Any) -> Any:
    """Either kind of function, compiled afresh for Python to call, so that it can be tested or inspected."""
    options = function.dispatcher.targetoptions | {"no_cpython_wrapper": False}
    return numba.jit(pipeline_class=UnitCompiler, **options)(function.dispatcher.py_func)


def _options(reorder: bool = False, inline: bool = False, allocates: bool = True) -> dict[str, Any]:
    """A function that neither makes nor returns an array can say `allocates=False`.

    It then skips the atomic reference counts, for which threads that share an array would otherwise queue.
    """
    return {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": _REORDER if reorder else {"contract"},
        "forceinline": inline,
        "_nrt": allocates,
        "no_cfunc_wrapper": True,
    }


event.register("numba:compile", Notice())
