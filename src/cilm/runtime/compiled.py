"""The decorators for all compiled code, which take the place of `numba.njit`.

What they do depends on the Numba that is installed, as `machine_code/mode.py` decides: they compile through
its private parts and keep the result on disk, or compile by its public interface alone, or compile nothing.
The answers are the same each way, up to rounding.
"""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any

from cilm.runtime.machine_code.mode import MODE, Mode
from cilm.runtime.machine_code.options import Options
from cilm.runtime.machine_code.packing import as_argument

_backend: Any
if MODE is Mode.TUNED:
    from cilm.runtime.machine_code import tuned as _backend
elif MODE is Mode.PLAIN:
    from cilm.runtime.machine_code import plain_njit as _backend
else:
    from cilm.runtime.machine_code import uncompiled as _backend


def compiled(function: Any = None, **options: bool) -> Any:
    """Compile a function on its own, as `@compiled` or `@compiled(reorder=True)`. `Options` lists the options.

    Python and compiled code can both call it, with unnamed arguments only. Its callers share one copy, and
    cannot inline it. It releases the GIL, so threads can run it at once. Its `dispatcher` is for `is_missing`.
    """
    if function is None:
        return partial(compiled, **options)

    @wraps(function)
    def unit(*arguments: Any) -> Any:
        return dispatcher(*map(as_argument, arguments))

    dispatcher: Callable[..., Any] = _backend.define_unit(unit, function, Options(**options))
    vars(unit)["dispatcher"] = dispatcher
    return unit


def subroutine(function: Any = None, **options: bool) -> Any:
    """Mark a function that only compiled code calls. Each caller gets a copy of it, which can be inlined.

    It takes the same options as `compiled`. A call from Python runs it as Python.
    """
    if function is None:
        return partial(subroutine, **options)
    return _backend.define_subroutine(function, Options(**options))


def standalone(function: Any) -> Any:
    """Compile either kind of function afresh for Python to call, so that it can be tested or inspected.

    Named tuples must be given to it as `Packed`.
    """
    return _backend.standalone(function)
