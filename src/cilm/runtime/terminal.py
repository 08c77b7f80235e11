"""Showing progress on standard error: as bars in a terminal or a notebook, and as lines in a log."""

import sys
import time
from typing import Any

from cilm.runtime.listener import Listener, Stage

_PATIENCE = 1.5
"""Seconds before anything is shown of a stage, so that short ones show nothing."""
_LOG_EVERY = 15.0
"""Seconds between the lines of a log."""


class TerminalListener(Listener):
    """The listener of every job that is given no other."""

    def __init__(self) -> None:
        self._displays: dict[Stage, _Display] = {}

    def on_message(self, message: str) -> None:
        print(message, file=sys.stderr)

    def on_start(self, stage: Stage) -> None:
        self._displays[stage] = _Display(stage)

    def on_advance(self, stage: Stage) -> None:
        self._displays[stage].refresh()

    def on_end(self, stage: Stage) -> None:
        self._displays.pop(stage).close()


class _Display:
    """What is shown of one stage."""

    def __init__(self, stage: Stage) -> None:
        self.stage = stage
        self.due = stage.started + _PATIENCE
        self.bar: Any = None

    def refresh(self) -> None:
        if time.monotonic() < self.due:
            return
        if self.bar is None:
            self.bar = self._new_bar()
        if self.bar is None:
            self._log()
        else:
            self.bar.update(self.bar.task_ids[0], completed=self.stage.done)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.stop()

    def _new_bar(self) -> Any:
        """A running bar, or None if standard error cannot show one."""
        from rich.console import Console
        from rich.progress import Progress

        console = Console(stderr=True)
        if not (console.is_terminal or console.is_jupyter):
            return None
        bar = Progress(console=console, transient=True, redirect_stdout=False)
        bar.add_task(self.stage.title, total=self.stage.total, completed=self.stage.done)
        bar.start()
        return bar

    def _log(self) -> None:
        if self.stage.done < self.stage.total:
            print(f"{self.stage.title}: {self.stage.done / self.stage.total:.0%}", file=sys.stderr)
        self.due = time.monotonic() + _LOG_EVERY
