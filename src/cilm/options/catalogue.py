"""Looking up an option by its name, to say how a user gives it in Python or on a form."""

import json
from collections.abc import Mapping
from functools import cache
from typing import Any

from cilm.options.analysis import (
    CompositeOptions,
    HoldoutOptions,
    ReportOptions,
    SearchOptions,
    UpdateOptions,
)
from cilm.options.declaration import Option, options_of
from cilm.options.flag_names import LEAVE_OUT, flag_of, with_arguments_for_flags
from cilm.options.model import MixtureOptions, ModelOptions
from cilm.options.reading import ReadingOptions
from cilm.options.running import RunOptions, SamplingOptions

GROUPS: dict[type, str | None] = {
    ReadingOptions: "read_outbreak",
    ModelOptions: "Model",
    MixtureOptions: "DPMM",
    SamplingOptions: None,
    RunOptions: None,
    SearchOptions: None,
    CompositeOptions: None,
    HoldoutOptions: None,
    UpdateOptions: None,
    ReportOptions: None,
}
"""The groups whose options a notice can advise, with what takes them in Python. None is the job that is running."""


@cache
def _by_name() -> dict[str, tuple[Option, str | None]]:
    return {each.name: (each, taker) for group, taker in GROUPS.items() for each in options_of(group)}


def declaration_of(name: str) -> Option:
    """The declaration of the option that has some name in Python."""
    declared, _ = _by_name()[name]
    return declared


def _look_up(name: str) -> tuple[Option | None, str | None]:
    """An option's declaration and what takes it. An option of one function alone, such as `after`, has neither."""
    return _by_name().get(name, (None, None))


def in_python_terms(text: str, advised: Mapping[str, Any]) -> str:
    """A message with arguments in place of the flags that are declared or advised. Those of other programs stay."""
    return with_arguments_for_flags(text, {**dict.fromkeys(_by_name()), **advised})


def as_arguments(advised: Mapping[str, Any]) -> str:
    """Options as they are given in Python, such as "read_outbreak(never='0'), Model(delay=...), draws=...".

    Three dots stand for a value that only the user can choose.
    """
    by_taker: dict[str | None, list[str]] = {}
    for name, value in advised.items():
        _, taker = _look_up(name)
        if name == "dpmm":  # the flag holds the arguments of DPMM, and is not one itself
            argument = "..."
        elif value is LEAVE_OUT:
            argument = f"without {name}"
        elif value is None:
            argument = f"{name}=..."
        else:
            argument = f"{name}={value!r}"
        by_taker.setdefault(taker, []).append(argument)
    loose = by_taker.pop(None, [])
    calls = [f"{taker}({', '.join(arguments)})" for taker, arguments in by_taker.items()]
    return ", ".join([*calls, *loose])


def as_field(name: str, value: Any) -> dict[str, Any]:
    """An option and the value that is advised for it, as plain data from which a form can draw a field."""
    declared, taker = _look_up(name)
    return {
        "name": name,
        "flag": flag_of(name),
        "value": json.loads(json.dumps(None if value is LEAVE_OUT else value, default=_plain)),
        "leave_out": value is LEAVE_OUT,
        "argument_of": taker,
        "kind": None if declared is None else declared.kind.name.lower(),
        "help": None if declared is None else declared.help,
    }


def _plain(value: Any) -> Any:
    """What stands in JSON for a NumPy value, a date or a path."""
    return value.tolist() if hasattr(value, "tolist") else str(value)
