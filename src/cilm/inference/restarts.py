"""Running chains again on a more accurate likelihood, without losing the last run to a time limit or Ctrl-C."""

from collections.abc import Callable
from typing import NoReturn

from cilm.inference.chains import Chains
from cilm.inference.stopping import Stopped
from cilm.runtime.time_limit import TimeLimit


class NoTimeToRestart(Exception):
    """The run that is kept will have to do."""


class Attempts:
    """The runs of one fit's chains, each of which is meant to replace the last.

    Attributes:
        stopped: How the run that is kept was cut short, or the one that was to replace it.
    """

    def __init__(self, limit: TimeLimit | None) -> None:
        self._limit = limit
        self._kept: Chains | None = None
        self.stopped: Stopped | None = None

    @property
    def kept(self) -> Chains:
        """The best run so far."""
        assert self._kept is not None
        return self._kept

    def require_time(self) -> None:
        """Raise `NoTimeToRestart` if there is a run to keep, and no time for another."""
        if self._kept is not None and self._limit is not None and (self.stopped or self._limit.is_reached()):
            self._give_up()

    def offer(self, chains: Chains, has_mixed: Callable[[Chains], bool]) -> None:
        """Keep a run if it is the first, or finished, or mixed before its stop. Otherwise raise `NoTimeToRestart`."""
        stopped = chains.stopped
        if self._kept is not None and stopped is not None and (stopped.in_warmup or not has_mixed(chains)):
            self._give_up()
        self._kept, self.stopped = chains, chains.stopped

    def _give_up(self) -> NoReturn:
        assert self._limit is not None
        self.stopped = self.stopped or Stopped(self._limit.cause, in_warmup=False)
        raise NoTimeToRestart
