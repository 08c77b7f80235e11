"""Making flags from the declarations in `cilm.options`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self, TypeVar

from cyclopts import Group, Parameter

from cilm.options.declaration import Kind, Option, options_of
from cilm.text import shell
from cilm.workflows.typed.values import value_of

Signed = Annotated[str | None, Parameter(allow_leading_hyphen=True)]
"""The type of a command's own flag whose text may start with a minus sign."""

_PARSED_AS: dict[Kind, tuple[Any, Any]] = {
    Kind.TEXT: (str | None, None),
    Kind.SIGNED_TEXT: (str | None, None),
    Kind.COLUMN: (str | None, None),
    Kind.FILE: (str | None, None),
    Kind.WHOLE_NUMBER: (int | None, None),
    Kind.NUMBER: (float | None, None),
    Kind.SWITCH: (bool, False),
    Kind.ON_OR_OFF: (bool | None, None),
    Kind.TEXTS: (tuple[str, ...], ()),
    Kind.NAMES: (tuple[str, ...], ()),
    Kind.PAIRS: (tuple[str, ...], ()),
}
"""For each kind of option, the type that the parser gives its flag, and what the flag holds if it is not typed."""


class Flags:
    """What was typed for one group of options. `flags_for` gives a subclass an attribute for each option."""

    declared: ClassVar[list[Option]]

    def __init__(self, **typed: Any) -> None:
        """`flags_for` replaces this with the constructor of a dataclass."""

    def given(self) -> dict[str, Any]:
        """The options that were typed, as arguments for Python."""
        return {each.name: value_of(each, typed) for each, typed in self._typed()}

    def words(self) -> list[str]:
        """The words that would give the same options again, whether these were typed or came from --config."""
        words: list[str] = []
        for each, typed in self._typed():
            for text in typed if isinstance(typed, tuple) else [typed]:
                words += each.off_flags if text is False else shell.flag(each.name, text)
        return words

    def files(self) -> list[str]:
        """The files that these flags name for reading."""
        return [typed for each, typed in self._typed() if each.kind is Kind.FILE and typed]

    def changed(self, **typed: Any) -> Self:
        """The same flags, as if something else had been typed for some."""
        return type(self)(**(vars(self) | typed))

    def _typed(self) -> list[tuple[Option, Any]]:
        """The options whose flags were typed, each with what the parser made of its text."""
        pairs = [(each, getattr(self, each.name)) for each in self.declared]
        return [(each, typed) for each, typed in pairs if typed != _PARSED_AS[each.kind][1]]


FlagsClass = TypeVar("FlagsClass", bound=type[Flags])


def flags_for(*groups: type, heading: Group) -> Callable[[FlagsClass], FlagsClass]:
    """Make a subclass of `Flags` into a dataclass with a field for each option of some groups.

    A command that has an argument of that class takes all those flags, and its help lists them under `heading`.
    """

    def decorate(flags: FlagsClass) -> FlagsClass:
        flags.declared = [each for group in groups for each in options_of(group)]
        annotations = {}
        for each in flags.declared:
            parsed_type, untyped = _PARSED_AS[each.kind]
            may_be_negative = each.kind is Kind.SIGNED_TEXT
            parameter = Parameter(
                name=each.flag,
                negative=each.off_flags,
                help=each.command_help,
                allow_leading_hyphen=may_be_negative,
            )
            annotations[each.name] = Annotated[parsed_type, parameter]
            setattr(flags, each.name, untyped)
        flags.__annotations__ = annotations | flags.__annotations__
        dataclass(frozen=True, eq=False, repr=False, kw_only=True)(flags)
        return Parameter(name="*", group=heading)(
            flags
        )  # the star keeps the argument's name out of the flags

    return decorate
