"""The usual way to compile, through Numba's private parts, which makes the first run short and later ones quick.

`linking.py` optimises each piece of code once, `cached_dispatcher.py` keeps it on disk, `packed_type.py` passes
named tuples cheaply, and `announcing.py` tells the user how far compiling has got.
"""

from typing import Any

import numba
from numba.core import event

from cilm.runtime.machine_code import intrinsics, packed_type  # noqa: F401 (so that mode.py sees them fail)
from cilm.runtime.machine_code.announcing import Announcer
from cilm.runtime.machine_code.cached_dispatcher import keep_on_disk
from cilm.runtime.machine_code.linking import SubroutineCompiler, UnitCompiler, make_callable
from cilm.runtime.machine_code.options import Options


def define_unit(unit: Any, function: Any, options: Options) -> Any:
    """Give the dispatcher of a `@compiled` function. Compiled code knows that function as `unit`."""
    dispatcher = numba.njit(pipeline_class=UnitCompiler, **_for_njit(options))(function)
    keep_on_disk(dispatcher)
    make_callable(unit)
    return dispatcher


def define_subroutine(function: Any, options: Options) -> Any:
    """Let compiled code call a function, and give it back."""
    arguments = _for_njit(options) | {"no_cpython_wrapper": True}
    function.dispatcher = numba.njit(pipeline_class=SubroutineCompiler, **arguments)(function)
    make_callable(function)
    return function


def standalone(function: Any) -> Any:
    """Give a new dispatcher for a function, which does not use the disk."""
    arguments = function.dispatcher.targetoptions | {"no_cpython_wrapper": False}
    return numba.jit(pipeline_class=UnitCompiler, **arguments)(function.dispatcher.py_func)


def _for_njit(options: Options) -> Any:
    return options.for_njit() | {"_nrt": options.allocates, "no_cfunc_wrapper": True}


event.register("numba:compile", Announcer())
