"""Showing progress on standard error: as bars in a terminal or a notebook, and as lines in a log."""

import sys
import time
from importlib.util import find_spec
from typing import Any

from cilm.runtime.listener import Listener, Stage

_PATIENCE = 1.5
"""Seconds before anything is shown of a stage, so that short ones show nothing."""
_FIRST_GAP, _LONGEST_GAP = 15.0, 900.0
"""Seconds between a stage's lines in a log. Each gap is twice the last, so that a long wait has few lines."""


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
        self.gap = _FIRST_GAP
        self.bar: Any = None

    def refresh(self) -> None:
        if time.monotonic() < self.due:
            return
        if self.bar is None:
            self.bar = self._new_bar()
        if self.bar is None:
            self._log()
        else:
            self.bar.update(self.bar.task_ids[0], **self._fields())

    def close(self) -> None:
        if self.bar is not None:
            self.bar.stop()

    def _new_bar(self) -> Any:
        """A running bar, or None if standard error cannot show one."""
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn
        from rich.table import Column

        console = Console(stderr=True)
        can_show = find_spec("ipywidgets") is not None if console.is_jupyter else console.is_terminal
        if not can_show:
            return None
        words = TextColumn("{task.fields[words]}", markup=False, table_column=Column(no_wrap=True))
        bar = Progress(
            TextColumn("{task.description}"),
            BarColumn(bar_width=10),
            words,
            console=console,
            transient=True,
            redirect_stdout=False,
        )
        bar.add_task(self.stage.title, **self._fields())
        bar.start()
        return bar

    def _fields(self) -> dict[str, Any]:
        return {"total": self.stage.total, "completed": self.stage.done, "words": in_words(self.stage)}

    def _log(self) -> None:
        if self.stage.done < self.stage.total:
            print(f"{self.stage.title}: {in_words(self.stage)}", file=sys.stderr)
        self.due = time.monotonic() + self.gap
        self.gap = min(2 * self.gap, _LONGEST_GAP)


def in_words(stage: Stage) -> str:
    """How a stage stands, such as "40%, about 3 min left, slowest is beta (ESS 120 of 400)"."""
    # A share of a total that is only a lower bound would promise too much.
    parts = [] if stage.may_grow else [f"{stage.done / max(stage.total, 1):.0%}"]
    if stage.seconds_left is not None:
        parts.append(f"{'at least' if stage.may_grow else 'about'} {_duration(stage.seconds_left)} left")
    if stage.note:
        parts.append(stage.note)
    return ", ".join(parts) or "under way"


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
