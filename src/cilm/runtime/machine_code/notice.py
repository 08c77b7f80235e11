"""Telling the user how far compiling has got."""

import gc
import time
from typing import Any

from numba.core import event

from cilm.runtime.progress import say

_LINE_EVERY = 4.0  # seconds
_SUBJECTS = {
    "cilm.attribution": "the tracing of sources",
    "cilm.clustering": "the clustering",
    "cilm.inference.hidden": "the sampler of hidden times",
    "cilm.inference": "the sampler",
    "cilm.likelihood.incremental": "the likelihood of hidden times",
    "cilm.simulation": "the simulator",
    "cilm": "the likelihood",
}


def _sizes(function: Any, found: dict[Any, int]) -> dict[Any, int]:
    """The length of a function's code, and of those that it reaches and that are yet to be compiled."""
    found[function] = len(function.__code__.co_code)
    for name in function.__code__.co_names:
        dispatcher = getattr(function.__globals__.get(name), "dispatcher", None)
        if dispatcher is not None and not dispatcher.overloads and dispatcher.py_func not in found:
            _sizes(dispatcher.py_func, found)
    return found


class Notice(event.Listener):
    """Numba compiles under one lock, so the events of two threads never mix."""

    def __init__(self) -> None:
        self.depth, self.due = 0, 0.0

    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"].py_func
        if self.depth:
            self.depth += 1
        elif function.__module__.startswith("cilm."):
            if not self.due:
                say("Compiling for this machine. Later runs skip this.")
                self.due = time.monotonic() + _LINE_EVERY
            self.subject = next(x for start, x in _SUBJECTS.items() if function.__module__.startswith(start))
            self.left = _sizes(function, {})
            self.left[function] += sum(self.left.values()) // 2  # it is optimised last, with all its parts
            self.depth, self.total, self.collecting = 1, sum(self.left.values()), gc.isenabled()
            gc.disable()  # which would scan the compiler's many objects over and over

    def on_end(self, ended: Any) -> None:
        if not self.depth:
            return
        self.depth -= 1
        self.left.pop(ended.data["dispatcher"].py_func, None)
        if not self.depth and self.collecting:
            gc.enable()
        if self.depth and time.monotonic() >= self.due:
            say(f"Compiling {self.subject}: {1 - sum(self.left.values()) / self.total:.0%}")
            self.due = time.monotonic() + _LINE_EVERY
