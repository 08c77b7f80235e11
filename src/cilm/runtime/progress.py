"""Messages and progress bars, all on standard error."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_PATIENCE = 1.5  # seconds before a bar appears
_LOG_EVERY = 15.0  # seconds between lines, when standard error is not a terminal
_hidden: ContextVar[bool] = ContextVar("hidden", default=False)


def say(message: str) -> None:
    print(message, file=sys.stderr)


@contextmanager
def hide_progress(hide: bool = True) -> Iterator[None]:
    token = _hidden.set(hide or _hidden.get())
    try:
        yield
    finally:
        _hidden.reset(token)


@contextmanager
def progress(title: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield `advance(n)`, safe to call from any thread. Short jobs and nested jobs show nothing."""
    if _hidden.get():
        yield lambda done: None
        return
    bar = _Bar(title, total)
    try:
        with hide_progress():
            yield bar.advance
    finally:
        bar.close()


class _Bar:
    def __init__(self, title: str, total: int) -> None:
        self.title, self.total, self.done = title, total, 0
        self.due = time.monotonic() + _PATIENCE
        self.lock = threading.Lock()
        self.display: Any = None

    def advance(self, done: int) -> None:
        with self.lock:
            self.done += done
            if time.monotonic() >= self.due:
                self._draw()

    def _draw(self) -> None:
        if self.display is None:
            from rich.console import Console
            from rich.progress import Progress

            console = Console(stderr=True)
            if not (console.is_terminal or console.is_jupyter):
                if self.done < self.total:
                    say(f"{self.title}: {self.done / self.total:.0%}")
                self.due = time.monotonic() + _LOG_EVERY
                return
            self.display = Progress(console=console, transient=True, redirect_stdout=False)
            self.display.add_task(self.title, total=self.total, completed=self.done)
            self.display.start()
        self.display.update(self.display.task_ids[0], completed=self.done)

    def close(self) -> None:
        with self.lock:
            self.due = float("inf")
            if self.display is not None:
                self.display.stop()
