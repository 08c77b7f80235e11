"""Compiling by Numba's public interface alone, for a Numba whose private parts are not as expected.

Nothing is read from or written to disk. Numba's own cache would not notice a change to a subroutine or a
constant in another file, and could load stale code.

Numba optimises a function again inside each caller, and inside each caller of those, which would make the sampler of
hidden times take far longer to compile. So most functions are compiled apart, as C callbacks, and called by address.
"""

import inspect
import threading
from functools import cache
from typing import Any

import numba
from numba.core import types
from numba.extending import overload

from cilm.runtime.machine_code.mode import OBSTACLE, TESTED_REQUIREMENT
from cilm.runtime.machine_code.options import Options
from cilm.runtime.machine_code.packing import as_argument
from cilm.runtime.notices import Notice
from cilm.runtime.progress import say

_ANNOTATED_TYPES: dict[Any, Any] = {None: types.none, float: types.float64, bool: types.boolean}
"""The annotations that tell the type of a result. `int` does not, as it stands for every width, signed or not."""

_first_call = threading.Lock()  # taken by the first call of a compiled function, and never released


def define_unit(unit: Any, function: Any, options: Options) -> Any:
    """Give what runs a `@compiled` function for Python. Compiled code knows that function as `unit`."""
    _make_callable(unit, function, options)
    dispatcher = numba.njit(**options.for_njit())(function)

    def run(*arguments: Any) -> Any:
        if _first_call.acquire(blocking=False):
            say(_notice())
        return dispatcher(*arguments)

    return run


def define_subroutine(function: Any, options: Options) -> Any:
    """Let compiled code call a function, and give it back."""
    _make_callable(function, function, options)
    return function


def standalone(function: Any) -> Any:
    """Compile a function afresh, for Python to call."""
    dispatcher = numba.njit(**function.options.for_njit())(inspect.unwrap(function))
    return lambda *arguments: dispatcher(*map(as_argument, arguments))


def _make_callable(name: Any, function: Any, options: Options) -> None:
    """Have compiled code run `function` wherever it calls `name`."""
    name.options = options
    jit_options = options._replace(inline=False).for_njit()  # forced copies would only lengthen the compiling
    signature = inspect.signature(function)
    returned = _ANNOTATED_TYPES.get(signature.return_annotation)
    # A C callback cannot pass on an exception, so a function that could run out of memory is not made one.
    can_be_apart = returned is not None and not options.allocates and not options.inline

    @cache
    def by_address(*argument_types: Any) -> Any:
        callback = numba.cfunc(returned(*argument_types), nopython=True, **jit_options)(function)  # type: ignore[misc, call-arg]
        return lambda *arguments: callback(*arguments)

    def implementation(*argument_types: Any) -> Any:
        if can_be_apart and len(argument_types) == len(signature.parameters):
            return by_address(*map(types.unliteral, argument_types))
        return function

    overload(name, jit_options=jit_options, strict=False)(implementation)


def _notice() -> Notice:
    return Notice(
        f"cilm cannot keep its compiled code with Numba {numba.__version__}, as {OBSTACLE}. "
        "The results are as good, but every run must compile afresh, which can take many minutes.",
        f'To avoid that, run: pip install --force-reinstall "{TESTED_REQUIREMENT}"',
        code="unexpected-numba",
    )
