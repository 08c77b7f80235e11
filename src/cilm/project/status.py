"""How a run stands. It is kept in the run's folder, where any page and any app can find it."""

import json
from contextlib import suppress
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

from cilm.project.concerns import Concern, Fix
from cilm.runtime.files import write_file
from cilm.runtime.notices import Severity

START = "start.json"
"""Written once, when the run's folder is complete."""
PROGRESS = "progress.json"
"""Written again whenever the work moves on."""
ENDING = "ending.json"
"""Written once, when the run is over."""
CANCEL = "cancel"
"""Its presence asks the app that started the run to end it."""
LOCK = ".lock"
"""Held by that app for as long as the run lasts. The system frees it if the app is killed."""


class State(StrEnum):
    RUNNING = "running"
    FINISHED = "finished"
    FAILED = "failed"
    CANCELLED = "cancelled"
    INTERRUPTED = "interrupted"
    """The app was closed or killed, or the machine went off, before the run was over."""


class Status(NamedTuple):
    """How a run stands."""

    state: State
    started: datetime
    ended: datetime | None = None
    """None while it runs, and if it was interrupted."""
    stage: str = "Starting"
    """What it is doing, or was doing last."""
    share: float | None = None
    """How much of that stage is done, if that is known."""
    progress: str = ""
    """The same in words, such as "40%, about 3 min left"."""
    messages: tuple[str, ...] = ()
    """What the command would have printed on the way."""
    concerns: tuple[Concern, ...] = ()
    """Why it failed, or else its report's warnings."""
    answers: dict[str, str] = {}
    """The report's first answers, by their questions."""
    updates: str | None = None
    """The name of the run that it updates."""


def now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


def write_record(path: Path, **fields: Any) -> None:
    write_file(path, json.dumps(fields, indent=1))


def read_record(path: Path) -> dict[str, Any]:
    """The fields in one of a run's files, or none if it is not there, or is a link to some other file."""
    with suppress(OSError, ValueError):
        if not path.is_symlink():
            return json.loads(path.read_bytes())
    return {}


def write_ending(folder: Path, state: State, **fields: Any) -> None:
    write_record(folder / ENDING, state=state, ended=now(), **fields)


def is_held(lock: Path) -> bool:
    """Whether some process holds a lock."""
    try:
        with FileLock(lock, blocking=False):
            return False
    except Timeout:
        return True


def read_status(folder: Path) -> Status:
    """How the run in a folder stands."""
    # The lock is tried first, as the ending is written before the lock is freed.
    is_alive = not (folder / ENDING).exists() and is_held(folder / LOCK)
    start, ending = read_record(folder / START), read_record(folder / ENDING)
    progress = read_record(folder / PROGRESS)
    progress["messages"] = tuple(progress.get("messages", ()))
    status = Status(
        state=State.RUNNING if is_alive else State.INTERRUPTED,
        started=datetime.fromisoformat(start["started"]),
        updates=start["updates"],
        **progress,
    )
    if not ending:
        return status
    return status._replace(
        state=State(ending["state"]),
        ended=datetime.fromisoformat(ending["ended"]),
        concerns=tuple(_concern(*each) for each in ending.get("concerns", ())),
        answers=ending.get("answers", {}),
    )


def _concern(
    severity: int, code: str, cause: str, remedy: str, options: list[str], fixes: list[Any]
) -> Concern:
    """A concern from the list that JSON makes of it."""
    return Concern(
        Severity(severity), code, cause, remedy, tuple(options), tuple(Fix(*each) for each in fixes)
    )
