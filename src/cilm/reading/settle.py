"""Finding all that is wrong with a file in one run, and the options that would settle it.

After each fault, the reading is tried again with its likely remedy, or without its rows. What those attempts
read may be shown, and is never analysed: only the user can choose a remedy.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.reading.assemble import assemble
from cilm.reading.request import NothingLeft, Request
from cilm.runtime.errors import InputError, listing
from cilm.text.markers import declared
from cilm.text.shell import command, flags

Check = Callable[[Outbreak], list[InputError]]
"""Finds what else would stop the work for which an outbreak is read."""
_MOST_FAULTS = 12
"""How many faults are found before the search for more ends."""


def read_or_list_faults(request: Request, check: Check | None = None) -> Outbreak:
    """Read an outbreak, or raise one error that lists every fault that could be found."""
    faults = _Faults(request)
    outbreak = _read_past_faults(request, faults)
    if outbreak is None:
        raise faults.as_one_error()

    lacking = check(outbreak) if check else []
    if not faults.errors and not any(error.fix for error in lacking):
        return outbreak  # the work itself will say what it lacks
    for error in lacking:
        faults.go_past(error)
    together = faults.as_one_error()
    if faults.fix_gives_this_reading:
        together.advice = tuple(note for note in outbreak.notices if note.options)
    raise together


def read_as_far_as_possible(request: Request, check: Check) -> tuple[Outbreak | None, list[InputError]]:
    """Every fault that can be found, and what could be read by going past them. That is fit only to be shown."""
    faults = _Faults(request)
    outbreak = _read_past_faults(request, faults)
    return outbreak, faults.errors + ([] if outbreak is None else check(outbreak))


def _read_past_faults(request: Request, faults: "_Faults") -> Outbreak | None:
    """Try again after each fault. The result is None if no attempt gets to the end."""
    while len(faults.errors) < _MOST_FAULTS:
        try:
            return assemble(request)
        except NothingLeft:
            return None
        except InputError as error:
            if faults.has(error) or not faults.go_past(error):
                return None
    return None


class _Faults:
    """The faults that have been found in a request, which is changed to get past each."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.errors: list[InputError] = []
        self.fix: dict[str, Any] = {}
        """The options that would probably settle those that have a likely remedy."""

    def has(self, error: InputError) -> bool:
        """Whether the very same fault was met before, which means that its remedy did not help."""
        return any(error.notice == each.notice for each in self.errors)

    @property
    def fix_gives_this_reading(self) -> bool:
        """Whether `fix` alone leads to the last attempt: no row was set aside, and no value was merely tried."""
        only_tried = any(error.trial and not error.fix for error in self.errors)
        return not self.request.aside and not only_tried

    def go_past(self, error: InputError) -> bool:
        """Record a fault, and change the request so that the next attempt gets further. Return whether it can."""
        self.errors.append(error)
        if error.fix or error.trial:
            return self._change_options(error)
        if error.rows is None:
            return False
        label, rows = error.rows
        earlier = self.request.aside.get(label, rows[:0])
        self.request.aside[label] = np.append(earlier, rows)
        return True

    def _change_options(self, error: InputError) -> bool:
        for name, value in (error.fix or error.trial).items():
            options = self.request.options
            if not hasattr(options, name):
                return False
            value = after_advice(name, getattr(options, name), value)
            self.request.options = replace(options, **{name: value})
            if error.fix:
                self.fix[name] = value
        return True

    def as_one_error(self) -> InputError:
        """The error that the user gets: the only fault, or a numbered list of them."""
        error = self.errors[0] if len(self.errors) == 1 else self._as_list()
        error.left = sum(not each.fix for each in self.errors)
        return error.settled_by(**self.fix)

    def _as_list(self) -> InputError:
        numbered = list(enumerate(self.errors, 1))
        lines = [f"{len(self.errors)} things need settling."]
        lines += [f"{number}. {error}" for number, error in numbered]
        if settled := [number for number, error in numbered if error.fix]:
            lines.append(
                f"The options {command(flags(self.fix))} would settle {listing(settled, _MOST_FAULTS)}."
            )
        advised = {name: value for error in self.errors for name, value in error.notice.options.items()}
        together = InputError("\n".join(lines), code="several-faults", options=advised)
        return together.made_of(error.notice for error in self.errors)


def after_advice(name: str, given: Any, advised: Any) -> Any:
    """An option's value after some advice. Advice adds to a list or to the words for unknown, and replaces the rest."""
    if isinstance(advised, list):
        earlier = [given] if isinstance(given, str) else list(given or ())
        return earlier + advised
    if name == "unknown":  # each column may have its own word
        return ",".join(sorted(declared(given).texts | declared(advised).texts))
    return advised
