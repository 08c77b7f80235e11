"""Waiting for threads in a way that Ctrl-C can end."""

from collections.abc import Collection
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import TypeVar

from cilm.runtime.progress import stop_if_cancelled

Result = TypeVar("Result")
_WAKE_SECONDS = 0.1


def first_finished(futures: Collection[Future[Result]]) -> set[Future[Result]]:
    """Wait until at least one of the futures is done, and give those that are.

    It waits in short spells: on Windows, Ctrl-C cannot end a wait that has no time limit.
    """
    while not (done := wait(futures, _WAKE_SECONDS, FIRST_COMPLETED).done):
        stop_if_cancelled()
    return done


def result_of(future: Future[Result]) -> Result:
    """Wait for a future, and give its result or raise its error."""
    return first_finished([future]).pop().result(timeout=0)
