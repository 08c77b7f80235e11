"""Turning the name of an argument into its flag, and the flags in a sentence back into arguments."""

import re
from collections.abc import Mapping
from enum import Enum
from typing import Any


class _Omission(Enum):
    LEAVE_OUT = "leave out"

    def __repr__(self) -> str:
        return self.name


LEAVE_OUT = _Omission.LEAVE_OUT
"""Stands for the value of an option that a notice advises the user not to give. None is a value for them to choose."""

_IRREGULAR_FLAGS = {
    "priors": "--prior",
    "networks": "--network",
    "controls": "--control",
    "parameters": "--at",
}
"""The flags that are not simply their argument with hyphens. Each is repeated to fill a dict."""
_IRREGULAR_NAMES = {flag: name for name, flag in _IRREGULAR_FLAGS.items()}

FLAG = re.compile(r"(?<![\w-])--[a-z]+(?:-[a-z]+)*")
"""Finds the flags in a sentence."""
_END_OF_VALUE = r"(?![\w-]|[.,:=]\S)"
"""Makes sure that a whole value was matched, and not the start of a longer one."""


def flag_of(name: str) -> str:
    """The flag of an argument, such as --case-id for case_id."""
    return _IRREGULAR_FLAGS.get(name, "--" + name.replace("_", "-"))


def key_of(name: str) -> str:
    """The key of an argument in a TOML file, such as case-id for case_id."""
    return flag_of(name).removeprefix("--")


def off_flag_of(name: str) -> str:
    """The flag that turns a switch off, for those that have one, such as --no-combine for combine."""
    return flag_of(f"no_{name}")


def name_of(flag: str) -> str:
    """The argument of a flag, such as case_id for --case-id."""
    return _IRREGULAR_NAMES.get(flag, flag.removeprefix("--").replace("-", "_"))


def with_arguments_for_flags(text: str, advised: Mapping[str, Any] | None = None) -> str:
    """A text that was written for the command line, reworded for Python.

    A flag becomes the name of its argument, in backticks. If `advised` is given, only the flags of its options
    are changed, and one that is followed by its advised value becomes an argument with that value: so
    "--uncertain infection" becomes "uncertain=['infection']".
    """

    def named(found: re.Match[str]) -> str:
        name = name_of(found[0])
        return f"`{name}`" if advised is None or name in advised else found[0]

    for name, value in (advised or {}).items():
        if value is not None and value is not LEAVE_OUT:
            pieces = re.split(_as_typed(name, value), text)
            text = f"{name}={value!r}".join(pieces)
    return FLAG.sub(named, text)


def _as_typed(name: str, value: Any) -> str:
    """A pattern for the ways in which a flag is written with a value."""
    flag = re.escape(flag_of(name))

    def followed_by(text: str) -> str:
        text = re.escape(text)
        return f"""{flag}[ =](?:"{text}"|'{text}'|{text}{_END_OF_VALUE})"""

    if value is True:
        return flag + _END_OF_VALUE
    if isinstance(value, Mapping):
        items = [f"{key}={item}" for key, item in value.items()]
    elif isinstance(value, list | tuple):
        items = [str(item) for item in value]
    else:
        items = [str(value)]
    joined = followed_by(",".join(items))
    repeated = " ".join(map(followed_by, items))
    return f"{joined}|{repeated}" if items else joined
