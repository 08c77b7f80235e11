"""An option's value in Python, from the text that was typed for it."""

from collections.abc import Mapping, Sequence
from typing import Any

from cilm.options.declaration import Kind, Option, options_of
from cilm.options.flag_names import flag_of
from cilm.runtime.errors import InputError
from cilm.text import shell

Given = Mapping[str, Any]
"""The options that a user gave, by their names in Python, each as `value_of` gives it."""


def among(given: Given, *groups: type) -> dict[str, Any]:
    """Those of the given options that some groups declare."""
    names = {each.name for group in groups for each in options_of(group)}
    return {name: value for name, value in given.items() if name in names}


def value_of(declared: Option, typed: Any) -> Any:
    """An option's value in Python, from its text, its number, or the tuple of its texts if it can be repeated."""
    if declared.kind is Kind.NAMES:
        return [name.strip() for text in typed for name in text.split(",")]
    if declared.kind is Kind.PAIRS:
        return read_pairs(typed, declared.name, declared.example)
    return typed


def read_pairs(texts: Sequence[str], option: str, example: str) -> dict[str, str]:
    """Read an option's NAME=VALUE pairs. One text can hold several, split by commas outside brackets."""
    pairs: dict[str, str] = {}
    for text in texts:
        for item in shell.split_outside(text, ","):
            name, *value = (part.strip() for part in shell.split_outside(item, "="))
            if not name or not value or name in pairs:
                raise InputError(
                    f"Cannot read {flag_of(option)} {text!r}.",
                    f"Name each thing once, as in {flag_of(option)} {example}.",
                    code="unreadable-pairs",
                    options={option: None},
                )
            pairs[name] = "=".join(value)
    return pairs
