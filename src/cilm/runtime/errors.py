"""The one error and the one warning that users see."""

import difflib
import numbers
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from types import MappingProxyType
from typing import Any, Self

from cilm.options.catalogue import as_arguments
from cilm.options.flag_names import FLAG, LEAVE_OUT, name_of
from cilm.runtime.notices import Notice, Rows, Severity, as_notice
from cilm.runtime.process_wide import restoring_warnings

_filtering = threading.RLock()
"""Held by the thread that is changing Python's filters of warnings."""


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy.

    Give it the cause and then the remedy, and the other arguments of a `Notice`. `notice` holds them.
    The message names options by their flags. If it
    advises any, a traceback ends with a note that gives them as arguments.
    """

    fix: Mapping[str, Any] = MappingProxyType({})
    """Arguments of `read_outbreak` that would probably settle it."""
    trial: Mapping[str, Any] = MappingProxyType({})
    """Where only the user can choose, arguments with which to go on and look for other faults."""
    rows: tuple[str, Any] | None = None
    """A table's label, and its rows that are at fault."""
    left: int = 0
    """How many of the faults that it lists remain after `fix`."""
    advice: tuple[str, ...] = ()
    """The warnings that would follow `fix`, and that advise an option."""
    _faults: tuple[Notice, ...] = ()
    _notice = Notice("", code="unusable-input", severity=Severity.ERROR)  # until `__init__` has run

    def __init__(
        self,
        *words: object,
        code: str = "unusable-input",
        rows: Rows | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(*words)
        cause, remedy = " ".join(map(str, words[:1])), " ".join(map(str, words[1:]))
        self.notice = Notice(cause, remedy, code=code, severity=Severity.ERROR, rows=rows, options=options)
        if len(words) == 2 and all(isinstance(each, str) for each in words):
            self.args = (str(self.notice),)

    @classmethod
    def of(cls, notice: Notice) -> Self:
        """The error that says what a notice says."""
        return cls(notice.cause, notice.remedy, code=notice.code, rows=notice.rows, options=notice.options)

    @property
    def notice(self) -> Notice:
        """The message, with its code, rows and options."""
        return self._notice

    @notice.setter
    def notice(self, notice: Notice) -> None:
        self._notice = notice
        self.__notes__ = []
        if notice.options:
            self.add_note(f"In Python, these options are arguments: {as_arguments(notice.options)}")

    @property
    def code(self) -> str:
        """The kind of fault, such as "duplicate-ids"."""
        return self.notice.code

    @code.setter
    def code(self, code: str) -> None:
        self._notice = self.notice.changed(code=code)

    @property
    def faults(self) -> tuple[Notice, ...]:
        """A notice for each fault that the message lists. Only reading lists more than one."""
        return self._faults or (self.notice,)

    def as_warning(self, introduction: str) -> Notice:
        """The fault as a warning, for work that goes on without the part that failed."""
        return self.notice.introduced_by(introduction).changed(severity=Severity.WARNING)

    def made_of(self, faults: Iterable[Notice]) -> Self:
        """Name the separate faults that the message lists."""
        self._faults = tuple(faults)
        return self

    def settled_by(self, **options: Any) -> Self:
        """Name the options that would probably settle it. One that is None is to be left out."""
        self.fix = options
        advised = {name: LEAVE_OUT if value is None else value for name, value in options.items()}
        self.notice = self.notice.changed(options={**self.notice.options, **advised})
        return self

    def passed_by(self, **options: Any) -> Self:
        """Name options that only the user can choose, with values that let the search for other faults go on."""
        self.trial = options
        self.notice = self.notice.changed(options={**dict.fromkeys(options), **self.notice.options})
        return self

    def in_rows(self, table: str, rows: Any) -> Self:
        """Name the rows that are at fault."""
        self.rows = table, rows
        self.notice = self.notice.changed(rows=Rows.of(table, rows))
        return self


class Unfittable(InputError):
    """The data are sound, and another model could fit them."""

    @property
    def cause(self) -> str:
        """What is wrong, without the remedy, for a caller that changes the model by itself."""
        return self.notice.cause


class SharedPositions(Unfittable):
    """Two individuals are at distance zero, where the kernel is infinite."""


class NoSource(Unfittable):
    """A case was infected when nobody could have infected it."""


class CilmWarning(UserWarning):
    """A result that stands, but needs care."""

    @property
    def notice(self) -> Notice:
        """The message, with its code, severity, rows and options."""
        return as_notice(self.args[0])


def warn(messages: Iterable[str], wrappers: int = 0) -> None:
    """Raise a result's warnings, from the public function that returns it.

    They point to the user's call of that function. `wrappers` counts any decorators that stand between the two.
    """
    for message in messages:
        warnings.warn(message, CilmWarning, stacklevel=3 + wrappers)


@contextmanager
def ignoring(message: str = "", module: str = "", category: type[Warning] = UserWarning) -> Iterator[None]:
    """Hide one kind of warning inside the block. `message` and `module` are patterns.

    Python's filters belong to the whole process, and two threads that set and restore them at once can
    leave one's filter in force for good. So threads take turns, and the filter must be a narrow one.
    """
    with restoring_warnings(), _filtering, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message, category, module)
        yield


def listing(items: Iterable[object], most: int = 8) -> str:
    """'a, b and c', cut short after `most` items."""
    words = [str(item) for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most:,} more"
    if len(words) <= 1:
        return "".join(words)
    return f"{', '.join(words[:-1])} and {words[-1]}"


def unknown(kind: str, name: object, choices: Iterable[object]) -> InputError:
    """The error for a name that is not among the choices."""
    known = [str(choice) for choice in choices]
    close = difflib.get_close_matches(str(name), known, n=1)
    remedy = f"Choose from {listing(known, 30)}." if known else "There are none to choose from."
    if close:
        remedy = f"Did you mean {close[0]!r}? {remedy}"
    return InputError(f"There is no {kind} {name!r}.", remedy, code="unknown-name", options=_options_in(kind))


def whole_number(name: str, value: object, least: int = 0, most: int | None = None) -> int:
    """A count that the user gave, as an int. It is an error unless it is whole, and from `least` to `most`."""
    options = _options_in(name)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0:
        raise InputError(
            f"{name} must be a whole number, not {value!r}.", code="not-whole-number", options=options
        )
    number = int(float(value)) if isinstance(value, float) else int(value)  # type: ignore[call-overload]
    if number < least:
        raise InputError(
            f"{name} must be at least {least:,}, not {number:,}.", code="too-small", options=options
        )
    if most is not None and number > most:
        raise InputError(
            f"{name} is {number:,}, past the limit of {most:,}.",
            "Ask for fewer.",
            code="too-large",
            options=options,
        )
    return number


def _options_in(subject: str) -> dict[str, None]:
    """The option at fault, if the subject of a message is named by its flag, as in "--latent"."""
    return dict.fromkeys(map(name_of, FLAG.findall(subject)))
