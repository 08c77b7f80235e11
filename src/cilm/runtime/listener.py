"""The one interface through which a caller follows a job, and can cancel it."""

import time
from dataclasses import dataclass, field


class Cancelled(Exception):
    """The job stopped because its listener cancelled it."""


@dataclass(eq=False)
class Stage:
    """A part of a job whose amount of work is known, such as sampling or drawing the report."""

    title: str
    total: int
    """The units of work that it has, such as draws over all chains. A fit that runs until it converges revises it."""
    done: int = 0
    """The units of work that are finished."""
    started: float = field(default_factory=time.monotonic)
    """When it started, by the clock of `time.monotonic`."""
    seconds_left: float | None = None
    """An estimate from its recent pace, which is never past any time limit. None until that pace is known."""
    may_grow: bool = False
    """Whether `total` and `seconds_left` are only the least that it will take."""
    note: str = ""
    """A few words on how it stands, such as which parameter is the slowest to converge."""
    slowest: str | None = None
    """The name of that parameter, once it is known."""


class Listener:
    """Hears how far a job has got. This one does nothing with it: override the methods that you need.

    Jobs report to it inside `with listening(listener):`. The methods are called from the job's own threads, so they
    must be quick. The calls about one stage never overlap. A stage within another is not reported.
    """

    is_cancelled = False
    """Whether `cancel` has been called."""

    def on_message(self, message: str) -> None:
        """The job has something to say about its course, such as that a second model must be fitted."""

    def on_start(self, stage: Stage) -> None:
        """A stage has started."""

    def on_advance(self, stage: Stage) -> None:
        """More of a stage's work is done, or its `total` or `note` has changed."""

    def on_end(self, stage: Stage) -> None:
        """A stage is over, whether it finished, failed or was cancelled. Nothing more is heard of it."""

    def cancel(self) -> None:
        """Make every job that reports here raise `Cancelled`, now and later. Any thread may call this."""
        self.is_cancelled = True
