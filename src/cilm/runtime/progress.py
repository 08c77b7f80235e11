"""How long work tells its listener what it is doing, and learns that it has been cancelled."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from cilm.runtime.listener import Cancelled, Listener, Stage
from cilm.runtime.terminal import TerminalListener

_TERMINAL = TerminalListener()
_listener: ContextVar[Listener] = ContextVar("listener", default=_TERMINAL)
_hidden: ContextVar[bool] = ContextVar("hidden", default=False)
"""Whether stages go unreported, as those within another stage do."""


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
    """Raise `Cancelled` if the listener has cancelled the work."""
    if _listener.get().is_cancelled:
        raise Cancelled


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
    stop_if_cancelled()
    report = _StageReport(_listener.get(), Stage(title, total), is_heard=not _hidden.get())
    report.start()
    try:
        with hide_progress():
            yield report.advance
    finally:
        report.end()


class _StageReport:
    """Passes the course of one stage to a listener, one call at a time."""

    def __init__(self, listener: Listener, stage: Stage, is_heard: bool) -> None:
        self.listener = listener
        self.stage = stage
        self.is_heard = is_heard
        self.lock = threading.Lock()

    def start(self) -> None:
        if self.is_heard:
            self.listener.on_start(self.stage)

    def advance(self, done: int) -> None:
        with self.lock:
            if self.is_heard:
                self.stage.done += done
                self.listener.on_advance(self.stage)
        if self.listener.is_cancelled:
            raise Cancelled

    def end(self) -> None:
        with self.lock:
            if self.is_heard:
                self.is_heard = False  # an abandoned thread may still report work
                self.listener.on_end(self.stage)
