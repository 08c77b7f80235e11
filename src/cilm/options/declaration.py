"""How an option is declared, and how a public function gets its arguments from the declarations.

A group of options is a dataclass, and each option is one of its fields:

    latent: int | None = option("Steps from infection to becoming infectious.")

That line gives the argument `latent=` with its entry in `help()`, the flag `--latent` with its entry in `--help`,
the key `latent` of a TOML file, and the typed attribute that the code reads.
"""

import inspect
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field, fields, is_dataclass, replace
from enum import Enum, auto
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from cilm.options.flag_names import flag_of, off_flag_of, with_arguments_for_flags

Signature = ParamSpec("Signature")
Arguments = TypeVar("Arguments")
Result = TypeVar("Result")

_DOCSTRING_WIDTH = 110


class Kind(Enum):
    """What a user types for an option. It decides how the command's text becomes the value."""

    TEXT = auto()
    """Text, which is passed on as it was typed."""
    SIGNED_TEXT = auto()
    """Text that may start with a minus sign, such as a time."""
    COLUMN = auto()
    """The name of a column."""
    FILE = auto()
    """The name of a file that is read."""
    WHOLE_NUMBER = auto()
    NUMBER = auto()
    SWITCH = auto()
    """A flag with no text after it, which gives True."""
    ON_OR_OFF = auto()
    """A switch that has a second flag, such as --no-combine, which gives False."""
    TEXTS = auto()
    """A flag that can be repeated. It gives a tuple of its texts, as they were typed."""
    NAMES = auto()
    """A flag that can be repeated, and can hold several names split by commas. It gives a list of the names."""
    PAIRS = auto()
    """A flag that can be repeated, and can hold several NAME=VALUE split by commas. It gives a dict."""


_KIND_OF_TYPE = {int: Kind.WHOLE_NUMBER, float: Kind.NUMBER, bool: Kind.SWITCH}


@dataclass(frozen=True)
class Option:
    """All that is declared about one option. `option` describes the attributes that it is given."""

    name: str
    """Its name in Python."""
    type: Any
    """Its type in Python."""
    default: Any
    kind: Kind
    help: str
    on_command: str = ""
    in_python: str = ""
    example: str = ""

    @property
    def flag(self) -> str:
        return flag_of(self.name)

    @property
    def off_flags(self) -> tuple[str, ...]:
        """The flag that gives False, if there is one."""
        return (off_flag_of(self.name),) if self.kind is Kind.ON_OR_OFF else ()

    @property
    def command_help(self) -> str:
        return f"{self.help} {self.on_command}".strip()

    @property
    def python_help(self) -> str:
        return with_arguments_for_flags(f"{self.help} {self.in_python}".strip())


def option(
    help: str,
    kind: Kind = Kind.TEXT,
    *,
    default: Any = None,
    on_command: str = "",
    in_python: str = "",
    example: str = "",
) -> Any:
    """Declare a field of a dataclass as an option. Its name and its type are those of the field.

    Args:
        help: What it means, for every user. It names other options by their flags.
        kind: What a user types for it. An int, a float or a bool needs none.
        default: Its value when it is not given.
        on_command: More help, for the command line alone.
        in_python: More help, for Python alone.
        example: For `Kind.PAIRS`, what to suggest when the text cannot be read.
    """
    unnamed = Option("", None, default, kind, help, on_command, in_python, example)
    return field(default=default, metadata={Option: unnamed})


def options_of(group: Any) -> list[Option]:
    """The options that a dataclass declares or inherits.

    A subclass may repeat a field to narrow its type or to change its default. The help is then inherited.
    """
    declared: dict[str, Option] = {}
    for ancestor in filter(is_dataclass, reversed(group.__mro__)):
        for each in fields(ancestor):
            if Option in each.metadata:
                declared[each.name] = each.metadata[Option]
    return [
        replace(
            declared[each.name],
            name=each.name,
            type=each.type,
            default=each.default,
            kind=_kind_of(each.type, declared[each.name].kind),
        )
        for each in fields(group)
        if each.name in declared
    ]


def values_of(group: Any, arguments: Any) -> dict[str, Any]:
    """The values of one group's options, from arguments that inherit them, to pass on by name."""
    return {each.name: getattr(arguments, each.name) for each in fields(group)}


def _kind_of(annotation: Any, declared: Kind) -> Kind:
    """The kind that an int, a float or a bool implies, even one that may be None. Other types keep theirs."""
    if declared is Kind.ON_OR_OFF:
        return declared
    for simple, kind in _KIND_OF_TYPE.items():
        if annotation in (simple, simple | None):
            return kind
    return declared


def takes(
    group: Callable[Signature, Arguments],
) -> Callable[[Callable[[Arguments], Result]], Callable[Signature, Result]]:
    """Make a public function whose arguments are the fields of a dataclass.

    The decorated function is written to take one instance of `group`. Its callers give the fields one by one, and
    `help`, `inspect.signature` and type checkers show them so. Its docstring must end with the section "Args:",
    for the fields that are not options. The help of each option is added there.
    """

    def decorate(function: Callable[[Arguments], Result]) -> Callable[Signature, Result]:
        returned = inspect.signature(function).return_annotation
        signature = inspect.signature(group).replace(return_annotation=returned)

        @wraps(function)
        def public(*args: Signature.args, **kwargs: Signature.kwargs) -> Result:
            try:
                signature.bind(*args, **kwargs)
            except TypeError as error:
                raise TypeError(f"{function.__name__}() {error}") from None
            return function(group(*args, **kwargs))

        annotations = {name: argument.annotation for name, argument in signature.parameters.items()}
        public.__annotations__ = annotations | {"return": returned}
        public.__signature__ = signature  # type: ignore[attr-defined]
        public.__doc__ = "\n".join(
            [inspect.getdoc(function) or "", *map(_docstring_entry, options_of(group))]
        )
        return public

    return decorate


def _docstring_entry(declared: Option) -> str:
    return textwrap.fill(
        f"{declared.name}: {declared.python_help}",
        _DOCSTRING_WIDTH,
        initial_indent="    ",
        subsequent_indent="        ",
        break_on_hyphens=False,
    )
