"""Telling the user that compiling has started, and how far it has got."""

import gc
import time
from typing import Any

from numba.core import event

from cilm.runtime.progress import say

_SECONDS_BETWEEN_LINES = 4.0
# What the user is told is being compiled. The first package that holds the function is taken.
_SUBJECTS = {
    "cilm.attribution": "the tracing of sources",
    "cilm.clustering": "the clustering",
    "cilm.inference.hidden": "the sampler of hidden times",
    "cilm.inference": "the sampler",
    "cilm.likelihood.incremental": "the likelihood of hidden times",
    "cilm.simulation": "the simulator",
    "cilm": "the likelihood",
}


class Announcer(event.Listener):
    """Hears from Numba whenever it starts or ends compiling a function.

    The functions that one calls are compiled within its own compiling, so the events nest. Numba compiles under
    one lock, so those of two threads never mix.
    """

    def __init__(self) -> None:
        self._depth = 0  # how many functions are being compiled, one within another
        self._next_line_at: float | None = None
        self._subject = ""
        self._work_left: dict[Any, int] = {}
        self._work_in_all = 0
        self._was_collecting = False

    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"].py_func
        if self._depth > 0:
            self._depth += 1
        elif function.__module__.startswith("cilm."):
            self._depth = 1
            self._begin(function)

    def _begin(self, function: Any) -> None:
        """Start to follow a function that Python has called."""
        if self._next_line_at is None:
            self._say("Compiling for this machine. Later runs skip this.")
        package = next(package for package in _SUBJECTS if function.__module__.startswith(package))
        self._subject = _SUBJECTS[package]
        self._work_left = {}
        _add_code_sizes(function, self._work_left)
        # It is optimised last, together with all its subroutines.
        self._work_left[function] += sum(self._work_left.values()) // 2
        self._work_in_all = sum(self._work_left.values())
        # The garbage collector would scan the compiler's many objects over and over.
        self._was_collecting = gc.isenabled()
        gc.disable()

    def on_end(self, ended: Any) -> None:
        if self._depth == 0:
            return
        self._depth -= 1
        self._work_left.pop(ended.data["dispatcher"].py_func, None)
        if self._depth == 0:
            if self._was_collecting:
                gc.enable()
        elif self._next_line_at is not None and time.monotonic() >= self._next_line_at:
            share_done = 1 - sum(self._work_left.values()) / self._work_in_all
            self._say(f"Compiling {self._subject}: {share_done:.0%}")

    def _say(self, line: str) -> None:
        say(line)
        self._next_line_at = time.monotonic() + _SECONDS_BETWEEN_LINES


def _add_code_sizes(function: Any, sizes: dict[Any, int]) -> None:
    """Enter the length of a function's bytecode, and of those that it reaches and that are yet to be compiled."""
    sizes[function] = len(function.__code__.co_code)
    for name in function.__code__.co_names:
        dispatcher = getattr(function.__globals__.get(name), "dispatcher", None)
        if dispatcher is not None and not dispatcher.overloads and dispatcher.py_func not in sizes:
            _add_code_sizes(dispatcher.py_func, sizes)
