"""What cilm tells a user about their input or their result, in a form that a program can act on."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from cilm.options.catalogue import as_field, in_python_terms
from cilm.runtime.pickling import KeptInPickles


class Severity(IntEnum):
    """How much a notice matters."""

    NOTE = 1
    """Something was done that the user should know of, such as a conversion."""
    WARNING = 2
    """The result stands, but needs care."""
    ERROR = 3
    """The work could not be done."""


class Rows(NamedTuple):
    """The rows of one of the user's tables that a notice is about."""

    table: str
    """The table's label, as messages give it. It is empty for the main table."""
    numbers: tuple[int, ...]
    """The rows' numbers, as messages give them."""

    @classmethod
    def of(cls, table: str, numbers: Iterable[Any]) -> "Rows":
        """From row numbers of any integer type, such as an array of them."""
        return cls(table, tuple(int(number) for number in numbers))


class Notice(str):
    """A warning or a fault. It is the string of its cause and its remedy, and also carries them as values.

    Code that must tell notices apart reads `code` or `options`, and never the words. The words are those of the
    command line. `in_python` and `as_data` give the same notice for Python and for a form.

    Attributes:
        code: The kind of notice, such as "not-converged". It stays the same when the wording changes.
        severity: How much it matters.
        cause: What is wrong, or what was done.
        remedy: What the user can do. It names options by their flags, and is empty if nothing need be done.
        rows: The rows at fault, if it is about some.
        options: The options that the remedy advises, by their names in Python. Each has the value that it
            advises, or None if only the user can choose one, or `LEAVE_OUT` if it is not to be given.
    """

    code: str
    severity: Severity
    cause: str
    remedy: str
    rows: Rows | None
    options: Mapping[str, Any]

    def __new__(
        cls,
        cause: str,
        remedy: str = "",
        *,
        code: str,
        severity: Severity = Severity.WARNING,
        rows: Rows | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> Self:
        notice = super().__new__(cls, f"{cause} {remedy}" if remedy else cause)
        notice.cause = str(cause)
        notice.remedy = str(remedy)
        notice.code = code
        notice.severity = severity
        notice.rows = rows
        notice.options = dict(options or {})
        return notice

    def __getnewargs_ex__(self) -> tuple[tuple[str, str], dict[str, Any]]:
        """Let it be copied, and sent to other processes."""
        return (self.cause, self.remedy), {"code": self.code}

    def changed(self, **fields: Any) -> "Notice":
        """The same notice, with other values for some of its attributes."""
        return Notice(**(vars(self) | fields))

    def introduced_by(self, words: str) -> "Notice":
        """The same notice, with words in front that say what it is about, such as "Model 'full': "."""
        return self.changed(cause=words + self.cause)

    def with_code(self) -> str:
        """Its words, and then its code in brackets, by which the manual's troubleshooting page lists it."""
        return f"{self} [{self.code}]"

    def in_python(self) -> str:
        """Its words, with arguments in place of flags."""
        return in_python_terms(str(self), self.options)

    def as_data(self) -> dict[str, Any]:
        """Its values as dicts, lists, strings and numbers, for a form or for JSON."""
        rows = None if self.rows is None else {"table": self.rows.table, "numbers": list(self.rows.numbers)}
        return {
            "code": self.code,
            "severity": self.severity.name.lower(),
            "cause": self.cause,
            "remedy": self.remedy,
            "rows": rows,
            "options": [as_field(name, value) for name, value in self.options.items()],
        }


def as_notice(warning: str) -> Notice:
    """A notice as it is, or one for the text of a warning that came from elsewhere, such as from a library."""
    return warning if isinstance(warning, Notice) else Notice(warning, code="other")


@dataclass(frozen=True, eq=False, repr=False)
class HasWarnings(KeptInPickles):
    """The base of every result with a field `warnings`, which can be given notices or text.

    That field holds them as plain strings, since libraries such as h5py and PyYAML refuse a subclass of `str`.
    `notices` has the same warnings with their values.
    """

    _notices: tuple[Notice, ...] = field(default=(), kw_only=True)
    """It is a field so that `dataclasses.replace` hands it on. A warning that the copy keeps then keeps its values."""

    if TYPE_CHECKING:

        @property
        def warnings(self) -> tuple[str, ...]:
            """Each subclass declares this field, in its own place among its arguments."""

    def __post_init__(self) -> None:
        earlier = {str(notice): notice for notice in self._notices}
        notices = tuple(
            warning if isinstance(warning, Notice) else as_notice(earlier.get(warning, warning))
            for warning in self.warnings
        )
        vars(self).update(warnings=as_strings(notices), _notices=notices)

    @property
    def notices(self) -> tuple[Notice, ...]:
        """The `warnings`, in the same order, each with its code and its other values."""
        return self._notices


def as_strings(notices: Iterable[str]) -> tuple[str, ...]:
    """The words of some notices, with the exact type `str`."""
    return tuple(str(notice) for notice in notices)
