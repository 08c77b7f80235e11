"""What a form calls each option, and messages with those names in place of flags."""

import re

from cilm.options.flag_names import FLAG, name_of

LABELS: dict[str, str] = {
    "file": "Main table",
    "window": "Dates to use",
    "update": "Update",
    "out": "Folder of results",
}
"""The names of the fields whose options' own names would not do."""


def label_of(name: str) -> str:
    """The name of an option's field."""
    return LABELS.get(name, name.replace("_", " ").capitalize())


def without_flags(text: str) -> str:
    """A text that was written for the command line, with each flag replaced by its field's name in quotation marks."""

    def named(found: re.Match[str]) -> str:
        name = name_of(found[0])
        if name.startswith("no_"):
            return f"“{label_of(name.removeprefix('no_'))}” turned off"
        return f"“{label_of(name)}”"

    return FLAG.sub(named, text)
