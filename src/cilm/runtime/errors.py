"""The one error and the one warning that users see."""

import difflib
import numbers
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from types import MappingProxyType
from typing import Any, Self

from cilm.runtime.notices import Notice, Rows, Severity

_filtering = threading.RLock()


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy.

    The arguments are those of a `Notice`, and `notice` holds them.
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

    def __init__(
        self,
        cause: str = "",
        remedy: str = "",
        *,
        code: str = "unusable-input",
        rows: Rows | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.notice = Notice(cause, remedy, code=code, severity=Severity.ERROR, rows=rows, options=options)
        super().__init__(str(self.notice))

    @property
    def code(self) -> str:
        return self.notice.code

    def settled_by(self, **options: Any) -> Self:
        """Name the options that would probably settle it."""
        self.fix = options
        self.notice = self.notice.changed(options={**self.notice.options, **options})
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
        return self.notice.cause


class SharedPositions(Unfittable):
    pass


class NoSource(Unfittable):
    pass


class CilmWarning(UserWarning):
    """A result that stands, but needs care."""


def warn(messages: Iterable[str]) -> None:
    """Raise a result's warnings, from the public function that returns it."""
    for message in messages:
        warnings.warn(message, CilmWarning, stacklevel=3)


@contextmanager
def ignoring(message: str = "", module: str = "", category: type[Warning] = UserWarning) -> Iterator[None]:
    """Hide one kind of warning inside the block. `message` and `module` are patterns.

    Python's filters belong to the whole process, and two threads that set and restore them at once can
    leave one's filter in force for good. So threads take turns, and the filter must be a narrow one.
    """
    with _filtering, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message, category, module)
        yield


def listing(items: Iterable[object], most: int = 8) -> str:
    """'a, b and c', cut short after `most` items."""
    words = [str(item) for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most:,} more"
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def unknown(kind: str, name: object, choices: Iterable[object]) -> InputError:
    """The error for a name that is not among the choices."""
    known = [str(choice) for choice in choices]
    close = difflib.get_close_matches(str(name), known, n=1)
    guess = f" Did you mean {close[0]!r}?" if close else ""
    offer = f" Choose from {listing(known, 30)}." if known else " There are none to choose from."
    return InputError(f"There is no {kind} {name!r}.", f"{guess}{offer}".lstrip(), code="unknown-name")


def whole_number(name: str, value: object, least: int = 0, most: int | None = None) -> int:
    """Check a count given by the user."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0:
        raise InputError(f"{name} must be a whole number, not {value!r}.", code="not-whole-number")
    number = int(float(value)) if isinstance(value, float) else int(value)  # type: ignore[call-overload]
    if number < least:
        raise InputError(f"{name} must be at least {least:,}, not {number:,}.", code="too-small")
    if most is not None and number > most:
        raise InputError(
            f"{name} is {number:,}, past the limit of {most:,}.", "Ask for fewer.", code="too-large"
        )
    return number
