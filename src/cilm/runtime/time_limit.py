"""Ending long work early and keeping what it has, at a time limit or on Ctrl-C."""

import math
import numbers
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from enum import StrEnum
from typing import Any

from cilm.runtime.errors import InputError
from cilm.runtime.parallel import is_part_of_job
from cilm.runtime.progress import say

_pressed: ContextVar[threading.Event | None] = ContextVar("pressed", default=None)


@contextmanager
def noting_ctrl_c() -> Iterator[threading.Event]:
    """Give an event that is set if a job in the block hears Ctrl-C, even too late for its result to show it."""
    token = _pressed.set(pressed := threading.Event())
    try:
        yield pressed
    finally:
        _pressed.reset(token)


class StoppedBy(StrEnum):
    """What ended the work early. Saved fits hold these values."""

    TIME_LIMIT = "time-limit"
    CTRL_C = "ctrl-c"

    @property
    def words(self) -> str:
        """The phrase that follows "stopped"."""
        return "at the time limit" if self is StoppedBy.TIME_LIMIT else "by Ctrl-C"


class TimeLimit:
    """When a job is to stop sampling. Every fit of one analysis shares it.

    It goes by the time of day, so that a copy on a Dask worker ends at the same moment.

    Args:
        minutes: From now. With None, only Ctrl-C can end the work.

    Attributes:
        has_draws: Whether any fit has got through its warm-up. Until then, Ctrl-C has nothing to keep.
    """

    def __init__(self, minutes: float | None = None) -> None:
        is_number = isinstance(minutes, numbers.Real) and not isinstance(minutes, bool)
        if minutes is not None and not (is_number and minutes > 0):
            raise InputError(
                f"--time-limit must be a number of minutes above 0, not {minutes!r}.",
                "For no limit, leave it out.",
                code="out-of-range",
                options={"time_limit": None},
            )
        self.ends = math.inf if minutes is None else time.time() + 60 * float(minutes)
        self.has_draws = False
        self.is_interrupted = False

    @property
    def seconds_left(self) -> float:
        return 0.0 if self.is_interrupted else max(self.ends - time.time(), 0.0)

    def is_reached(self) -> bool:
        return self.seconds_left == 0

    @property
    def cause(self) -> StoppedBy:
        """What has ended the work, once the limit is reached."""
        return StoppedBy.CTRL_C if self.is_interrupted else StoppedBy.TIME_LIMIT

    @contextmanager
    def hearing_ctrl_c(self) -> Iterator[None]:
        """Inside the block, the first Ctrl-C after a warm-up counts as reaching the limit.

        Ctrl-C keeps its usual meaning if the program has a handler of its own, and in a fit that is only a part of
        another job, such as a study, which would otherwise take a fit that was cut short for a whole one.
        """
        is_ours = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
            and not is_part_of_job()
        )
        if not is_ours:
            yield
            return
        signal.signal(signal.SIGINT, self._on_ctrl_c)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            if self.is_interrupted and (pressed := _pressed.get()) is not None:
                pressed.set()

    def _on_ctrl_c(self, *signal_and_frame: Any) -> None:
        if self.is_interrupted or not self.has_draws:
            raise KeyboardInterrupt
        self.is_interrupted = True
        with suppress(RuntimeError):  # which a stream raises if the signal came while it was being written to
            say("Finishing with the draws so far. Press Ctrl-C again to quit and lose them.")
