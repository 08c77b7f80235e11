"""Printing results. Standard output gets the result alone; everything else goes to standard error."""

import json
import math
from typing import TYPE_CHECKING, Any

from cilm.runtime.progress import say
from cilm.runtime.time_limit import StoppedBy

if TYPE_CHECKING:
    from cilm.data.outbreak import Outbreak
    from cilm.model.model import Model


def announce(outbreak: "Outbreak", window: Any, model: "Model") -> None:
    """Say what was understood, before any long work starts."""
    from cilm.workflows.typed.outbreak import as_understood

    say(f"Read {as_understood(outbreak, window, model)}")


class Interrupted(Exception):
    """Ctrl-C cut a command short, and it has saved and printed what it had."""


def end_if_interrupted(stopped_by: StoppedBy | None) -> None:
    """After a result has been printed, let the exit status tell a script that Ctrl-C was pressed."""
    if stopped_by is StoppedBy.CTRL_C:
        raise Interrupted


def as_json(result: dict[str, Any]) -> str:
    """A result as strict JSON, which has no NaN or infinity: they become null."""
    return json.dumps(_plain(result), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    """A value made only of what JSON can hold. Dates become text, and NumPy's values become Python's."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "isoformat"):
        return value.isoformat().removesuffix("T00:00:00")
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value
