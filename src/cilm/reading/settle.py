"""Finding all that is wrong with a file in one run, and the options that would settle it.

After each fault, the reading is tried again with its likely remedy, or without its rows. What those attempts
read is never returned: only the user can choose a remedy.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.reading.assemble import assemble
from cilm.reading.request import NothingLeft, Request
from cilm.runtime.errors import InputError, listing
from cilm.text.markers import declared
from cilm.text.shell import command, flags

Check = Callable[[Outbreak], list[InputError]]
"""What else would stop the work for which the outbreak is read."""
_MOST_FAULTS = 12


def read_or_list_faults(request: Request, check: Check | None = None) -> Outbreak:
    faults: list[InputError] = []
    fix: dict[str, Any] = {}
    advice: tuple[str, ...] = ()
    while len(faults) < _MOST_FAULTS:
        try:
            outbreak = assemble(request)
        except NothingLeft:
            break
        except InputError as error:
            if str(error) in map(str, faults):
                break
            faults.append(error)
            if not _go_past(error, request, fix):
                break
            continue
        later = check(outbreak) if check else []
        if not faults and not any(fault.fix for fault in later):
            return outbreak  # the work itself will say what it lacks
        for fault in later:
            faults.append(fault)
            _go_past(fault, request, fix)
        if not request.aside and not any(fault.trial and not fault.fix for fault in faults):
            advice = tuple(note for note in outbreak.warnings if " --" in note)
        break
    together = faults[0] if len(faults) == 1 else InputError(_as_list(faults, fix))
    together.advice, together.left = advice, sum(not fault.fix for fault in faults)
    raise together.settled_by(**fix)


def _go_past(error: InputError, request: Request, fix: dict[str, Any]) -> bool:
    """Change the request, and `fix`, so that the next attempt gets further. Return whether it can."""
    options = vars(request.options)
    for name, value in (error.fix or error.trial).items():
        if name not in options:
            return False
        if isinstance(value, list):
            value = [*([options[name]] if isinstance(options[name], str) else options[name] or ()), *value]
        elif name == "unknown":  # each column may have its own word
            value = ",".join(sorted(declared(options[name]).texts | declared(value).texts))
        options[name] = value
        if error.fix:
            fix[name] = value
    if error.fix or error.trial:
        return True
    if error.rows is not None:
        label, rows = error.rows
        request.aside[label] = np.append(request.aside.get(label, rows[:0]), rows)
    return error.rows is not None


def _as_list(faults: list[InputError], fix: dict[str, Any]) -> str:
    lines = [f"{len(faults)} things need settling."]
    lines += [f"{number}. {fault}" for number, fault in enumerate(faults, 1)]
    if settled := [number for number, fault in enumerate(faults, 1) if fault.fix]:
        lines.append(f"The options {command(flags(fix))} would settle {listing(settled, _MOST_FAULTS)}.")
    return "\n".join(lines)
