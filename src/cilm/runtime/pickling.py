"""The hooks by which an object from an older pickle is brought up to date. `cilm/older_pickles.py` says how.

This module is loaded at every start, so it must stay light.
"""

from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)

UPGRADES: dict[str, Callable[[Any, dict[str, Any]], None]] = {}
"""Under "rebuild", the function that fills an empty object from an older state. `cilm/__init__.py` supplies it."""


class KeptInPickles:
    """The base of a public class that users may have pickled with an earlier version of cilm."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Python would otherwise open it with no error, and leave out the fields that it lacks.
        if self._required_in_pickle() <= state.keys():
            vars(self).update(state)
        else:
            UPGRADES["rebuild"](self, state)

    def _required_in_pickle(self) -> set[str]:
        """The attributes that a pickle from this version has."""
        assert is_dataclass(self)
        return {field.name for field in fields(self)}


def shorter_in_older_pickles(n_fields: int) -> Callable[[Class], Class]:
    """Mark a private named tuple that once had only `n_fields`, and that an older pickle may hold.

    It is made with None for the rest, so that the pickle opens. The object that holds it then works it out afresh.
    """

    def decorate(kind: Any) -> Any:
        defaults = (kind._field_defaults.get(name) for name in kind._fields[n_fields:])
        kind.__new__.__defaults__ = tuple(defaults)
        return kind

    return decorate
