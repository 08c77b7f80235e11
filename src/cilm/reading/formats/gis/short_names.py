"""Columns of times that go unrecognised because a shapefile has shortened their names."""

import re
from collections.abc import Mapping

from cilm.reading.formats.table import Table
from cilm.runtime.notices import Notice
from cilm.text.names import OBVIOUS, USUAL, key, match, suggesting, usual
from cilm.text.shell import option

_CUT_TO = 10
"""The most characters that a shapefile allows in a name. Most programs cut off the rest."""
_ABBREVIATED_TO = 7
"""The characters to which R's package sf shortens a name. It drops the vowels first."""


def shortened_times(table: Table, typed: Mapping[str, str | None]) -> list[Notice]:
    """A warning on each unused column whose name could be a shortened name of a time.

    `typed` has, for each role to look for, the column that the user named for it, or None.
    """
    columns = list(table.frame.columns)
    used = {match(name, columns) for name in typed.values() if name is not None}
    used |= {name for role in typed for name in suggesting(role, columns) + usual(role, columns)}
    unfilled_roles = [role for role, name in typed.items() if name is None and not suggesting(role, columns)]

    notes = []
    for name in columns:
        roles = [role for role in unfilled_roles if _could_be_short_for(name, role)]
        if roles and name not in used and table.frame[name].notna().any():
            to_use = " or ".join(option(role, name) for role in roles)
            to_silence = " ".join(option(role, "none") for role in roles)
            notes.append(
                Notice(
                    f"Column {name!r} of {table.label} looks like a name that the shapefile has cut short, and was "
                    "not used.",
                    f"Give {to_use} to use it, or {to_silence} to silence this.",
                    code="shortened-column-name",
                    options={roles[0]: name} if len(roles) == 1 else dict.fromkeys(roles),
                )
            )
    return notes


def _could_be_short_for(name: str, role: str) -> bool:
    full_names = (*OBVIOUS[role], *USUAL.get(role, ()))
    if len(name) == _CUT_TO:
        return any(full.startswith(key(name)) for full in full_names)
    if len(name) == _ABBREVIATED_TO:
        return _without_vowels(key(name)) in map(_without_vowels, full_names)
    return False


def _without_vowels(word: str) -> str:
    """A word without its vowels, other than one that starts it."""
    return re.sub(r"\B[aeiou]", "", word)
