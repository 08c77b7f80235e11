"""How long work tells its listener what it is doing, and learns that it has been cancelled."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from cilm.runtime.listener import Cancelled, Listener, Stage
from cilm.runtime.terminal import TerminalListener

_TERMINAL = TerminalListener()
_listener: ContextVar[Listener] = ContextVar("listener", default=_TERMINAL)
_hidden: ContextVar[bool] = ContextVar("hidden", default=False)
"""Whether stages go unreported, as those within another stage do."""
_is_time_up: ContextVar[Callable[[], bool] | None] = ContextVar("is_time_up", default=None)
_SECONDS_TO_TIME = 1.0
"""A stage's pace is measured over at least this long."""


class OutOfTime(Exception):
    """Ends work that a job can do without, once the job's time is up."""


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send the progress and messages of the jobs in this block to a listener, in place of standard error.

    It holds for the thread that enters the block, and for the threads that its jobs start.
    """
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def say(message: str) -> None:
    """Tell the user something about the course of the work. It is no part of the result."""
    _listener.get().on_message(message)


def stop_if_cancelled() -> None:
    """Raise `Cancelled` if the listener has cancelled the work, or `OutOfTime` if it is being given up."""
    if _listener.get().is_cancelled:
        raise Cancelled
    if (is_time_up := _is_time_up.get()) is not None and is_time_up():
        raise OutOfTime


@contextmanager
def giving_up(is_time_up: Callable[[], bool] | None) -> Iterator[None]:
    """Make the work in the block raise `OutOfTime` once that is true. None exempts a part of such a block."""
    token = _is_time_up.set(is_time_up)
    try:
        yield
    finally:
        _is_time_up.reset(token)


@contextmanager
def hide_progress(hide: bool = True) -> Iterator[None]:
    """Report no stages from inside the block. Messages are still heard, and the work can still be cancelled."""
    token = _hidden.set(hide or _hidden.get())
    try:
        yield
    finally:
        _hidden.reset(token)


@contextmanager
def progress(title: str, total: int) -> Iterator[Callable[[int], None]]:
    """Report the block as a stage with `total` units of work.

    It yields `advance(n)`, which any thread may call when it has done n more. That raises `Cancelled` if the work
    has been cancelled.
    """
    with reporting(title, total) as report:
        yield report.advance


@contextmanager
def reporting(title: str, total: int) -> Iterator["StageReport"]:
    """The same as `progress`, for a stage whose total or note will change."""
    stop_if_cancelled()
    report = StageReport(_listener.get(), Stage(title, total), is_heard=not _hidden.get())
    report.start()
    try:
        with hide_progress():
            yield report
    finally:
        report.end()


class StageReport:
    """Passes the course of one stage to a listener, one call at a time, and works out the time that is left."""

    def __init__(self, listener: Listener, stage: Stage, is_heard: bool) -> None:
        self.listener = listener
        self.stage = stage
        self.is_heard = is_heard
        self.lock = threading.Lock()
        self._ends_by = math.inf
        self._seconds_each: float | None = None
        # The time and the work done from which the pace is measured. It leaves out any set-up and compiling.
        self._mark: tuple[float, int] | None = None

    def start(self) -> None:
        if self.is_heard:
            self.listener.on_start(self.stage)

    def advance(self, done: int) -> None:
        with self.lock:
            if self.is_heard:
                self.stage.done += done
                self._time()
                self.listener.on_advance(self.stage)
        if self.listener.is_cancelled:
            raise Cancelled

    def revise(self, most_seconds: float | None = None, **fields: Any) -> None:
        """Change some of the stage's fields, and measure its pace afresh. It will end within any `most_seconds`."""
        with self.lock:
            vars(self.stage).update(fields)
            if most_seconds is not None:
                self._ends_by = time.monotonic() + most_seconds
            self._mark = None
            if self.is_heard and self.stage.done:
                self._time()
                self.listener.on_advance(self.stage)

    def _time(self) -> None:
        stage, now = self.stage, time.monotonic()
        since, done_then = self._mark = self._mark or (now, stage.done)
        if now - since >= _SECONDS_TO_TIME and stage.done > done_then:
            self._seconds_each = (now - since) / (stage.done - done_then)
        if self._seconds_each is not None:
            stage.seconds_left = max(
                min(self._seconds_each * (stage.total - stage.done), self._ends_by - now), 0
            )

    def end(self) -> None:
        with self.lock:
            if self.is_heard:
                self.is_heard = False  # an abandoned thread may still report work
                self.listener.on_end(self.stage)
