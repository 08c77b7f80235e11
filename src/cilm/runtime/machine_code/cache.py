"""Keeping machine code on disk, where processes share it."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from cilm.runtime.progress import say

_SILENCE, _PATIENCE = 4.0, 120.0  # seconds, for another process that is compiling the same function


class _Cache(FunctionCache):
    def load_overload(self, arguments: Any, context: Any) -> Any:
        """Numba's own first imports its whole compiler, which a run that compiles nothing does not need."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(arguments, context)


def keep_on_disk(dispatcher: Any) -> None:
    """Unless no folder can be written to."""
    with suppress(RuntimeError):
        dispatcher._cache = _Cache(dispatcher.py_func)
        dispatcher.compile = _in_turn(dispatcher, dispatcher.compile)


def is_missing(dispatcher: Any) -> bool:
    """Whether it can be kept on disk, and is not there yet."""
    return isinstance(dispatcher._cache, _Cache) and not dispatcher._cache._cache_file._load_index()


def _in_turn(dispatcher: Any, compile_: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """A process that finds another at work on a function waits, and then loads it."""

    def run(arguments: Any) -> Any:
        with global_compiler_lock, ExitStack() as stack:
            if not dispatcher.overloads and is_missing(dispatcher):
                _take_turn(Path(dispatcher._cache._cache_file._index_path).with_suffix(".lock"), stack)
            return compile_(arguments)

    return run


def _take_turn(path: Path, stack: ExitStack) -> None:
    """With no lock to be had, the only loss is that the work is done twice."""
    from filelock import FileLock, Timeout

    with suppress(OSError, NotImplementedError):
        try:
            stack.enter_context(FileLock(path, timeout=_SILENCE))
        except Timeout:
            say("Waiting for a second process, which is compiling too.")
            stack.enter_context(FileLock(path, timeout=_PATIENCE))
