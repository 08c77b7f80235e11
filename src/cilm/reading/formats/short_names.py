"""Columns of times that go unrecognised because a shapefile has shortened their names."""

import re
from collections.abc import Mapping

from cilm.reading.formats.table import Table
from cilm.text.names import OBVIOUS, USUAL, key, match, suggesting, usual
from cilm.text.shell import option

_CUT_TO = 10  # characters, the most that a shapefile allows
_ABBREVIATED_TO = 7  # characters, by R's package sf, which drops vowels first


def shortened_times(table: Table, typed: Mapping[str, str | None]) -> list[str]:
    """A note on each such column. `typed` has, for each role to look for, the column that the user named."""
    columns = list(table.frame.columns)
    taken = {match(name, columns) for name in typed.values() if name is not None}
    taken |= {name for role in typed for name in suggesting(role, columns) + usual(role, columns)}
    open_roles = [role for role, name in typed.items() if name is None and not suggesting(role, columns)]
    notes = []
    for name in columns:
        roles = [role for role in open_roles if _could_be_short_for(name, role)]
        if roles and name not in taken and table.frame[name].notna().any():
            choices = " or ".join(option(role, name) for role in roles)
            silence = " ".join(option(role, "none") for role in roles)
            notes.append(
                f"Column {name!r} of {table.label} looks like a name that the shapefile has cut short, and was not "
                f"used. Give {choices} to use it, or {silence} to silence this."
            )
    return notes


def _could_be_short_for(name: str, role: str) -> bool:
    full_names = (*OBVIOUS[role], *USUAL.get(role, ()))
    if len(name) == _CUT_TO:
        return any(full.startswith(key(name)) for full in full_names)
    return len(name) == _ABBREVIATED_TO and _consonants(key(name)) in map(_consonants, full_names)


def _consonants(word: str) -> str:
    return re.sub(r"\B[aeiou]", "", word)
