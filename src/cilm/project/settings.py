"""A project's settings: the options that it offers, and the TOML file that holds them."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

from cilm.options.analysis import CompositeOptions, HoldoutOptions, ReportOptions, SearchOptions
from cilm.options.declaration import Kind, Option, options_of
from cilm.options.flag_names import LEAVE_OUT, key_of, name_of
from cilm.options.model import MixtureOptions, ModelOptions
from cilm.options.reading import ReadingOptions
from cilm.options.running import RunOptions, SamplingOptions
from cilm.runtime.errors import InputError
from cilm.runtime.files import write_file
from cilm.workflows.typed.options_file import (
    MAIN_FILE,
    read_options_file,
    texts_of,
    with_files_changed,
    with_hyphens,
)
from cilm.workflows.typed.values import value_of

Settings = dict[str, Any]
"""Values as TOML holds them, by their options' names in Python. They are what was entered, and may be wrong."""

SETTINGS_FILE = "analysis.toml"
_HEADING = f"# To repeat this analysis: cilm analyse --config {SETTINGS_FILE} --out again\n"

_FILE = Option(
    MAIN_FILE, str, None, Kind.FILE, "The table of individuals: CSV, a workbook, Parquet or a GIS layer."
)
_WINDOW = Option(
    "window",
    str,
    None,
    Kind.SIGNED_TEXT,
    "The first and last time to use, such as 30:50. Leave out the first to keep its default, as in :2026-01-13.",
)
GROUPS: dict[str, list[Option]] = {
    "Reading the data": [_FILE, _WINDOW, *options_of(ReadingOptions)],
    "The model": [*options_of(ModelOptions), *options_of(MixtureOptions)],
    "Choosing a model": [
        *options_of(SearchOptions),
        *options_of(CompositeOptions),
        *options_of(HoldoutOptions),
    ],
    "The report": options_of(ReportOptions),
    "Sampling": options_of(SamplingOptions),
    # A scheduler would take the data to other machines.
    "Running": [each for each in options_of(RunOptions) if each.name != "scheduler"],
}
"""The options that a form may offer, under their headings."""
OPTIONS = {each.name: each for group in GROUPS.values() for each in group}
"""The same options, by name."""

LISTS = (Kind.TEXTS, Kind.NAMES, Kind.PAIRS)
"""The kinds of option whose setting is a list of texts."""
_NUMBERS = {Kind.WHOLE_NUMBER: int, Kind.NUMBER: float}


def read_settings(path: Path) -> Settings:
    """What a TOML file gives to `cilm analyse`. There are none if it does not exist."""
    if not path.exists():
        return {}
    table = read_options_file(path)
    if isinstance(table.get("analyse"), dict):
        own = with_hyphens(table.pop("analyse"))
        table |= own
    return with_changes({}, {name_of(f"--{key}"): value for key, value in table.items()})


def write_settings(path: Path, settings: Settings) -> None:
    """Write a TOML file that `cilm analyse --config` takes, whole or not at all."""
    text = _HEADING + tomli_w.dumps({key_of(name): value for name, value in settings.items()})
    write_file(path, text.encode(errors="replace"))  # what a browser sends need not be valid Unicode


def with_changes(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """Some settings with new values. One that is None or empty takes its option away."""
    changed = dict(settings)
    for name, value in changes.items():
        if value is None or (isinstance(value, str | list | tuple | dict) and not value):
            changed.pop(name, None)
        else:
            changed[name] = _as_stored(OPTIONS[name], value) if name in OPTIONS else value
    return changed


def _as_stored(declared: Option, value: Any) -> Any:
    """A value in the form that suits its option. One that has no such form is kept as text."""
    if isinstance(value, bool):
        return value
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    texts = texts_of(key_of(declared.name), value)
    if declared.kind in LISTS:
        return texts
    text = ",".join(texts)
    if declared.kind in _NUMBERS:
        for number in (int, float):
            with suppress(ValueError):
                return number(text)
    return text


def as_given(settings: Settings) -> dict[str, Any]:
    """The arguments that the command would make of the same settings. `update` is for a run to decide."""
    return {
        name: _argument(name, value)
        for name, value in settings.items()
        if name != "update" and not _is_off(name, value)
    }


def _is_off(name: str, value: Any) -> bool:
    """Whether a setting is false, and so the same as not given."""
    return value is False and name in OPTIONS and OPTIONS[name].kind is not Kind.ON_OR_OFF


def _argument(name: str, value: Any) -> Any:
    if name not in OPTIONS:
        raise InputError(
            f"{SETTINGS_FILE} sets {key_of(name)!r}, which is not one of the app's settings.",
            "Remove it.",
            code="not-a-setting",
            options={name: LEAVE_OUT},
        )
    declared = OPTIONS[name]
    if declared.kind in (Kind.SWITCH, Kind.ON_OR_OFF):
        needed, is_right = "true or false", isinstance(value, bool)
    elif declared.kind is Kind.WHOLE_NUMBER:
        needed, is_right = "a whole number", type(value) is int
    elif declared.kind is Kind.NUMBER:
        needed, is_right = "a number, such as 2.5", type(value) in (int, float)
    else:
        needed, is_right = "text", not isinstance(value, bool)
    if not is_right:
        raise InputError(
            f"{declared.flag} must be {needed}, not {value!r}.", code="invalid-option", options={name: None}
        )
    if declared.kind in _NUMBERS:
        return _NUMBERS[declared.kind](value)
    return value_of(declared, tuple(value) if declared.kind in LISTS else value)


def with_files(settings: Settings, change: Callable[[str], str]) -> Settings:
    """The settings, with a function applied to the name of each file. An error is laid to the setting at fault."""
    changed = {}
    for name, value in settings.items():
        try:
            changed[name] = with_files_changed(key_of(name), value, change)
        except InputError as error:
            raise InputError.of(error.notice.changed(options={name: None})) from error
    return changed
