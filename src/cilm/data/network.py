"""Contact networks."""

import io
import os
import re
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError, unknown

ROLES = ("source", "target", "weight", "first", "last")
_SETTINGS = (*ROLES, "ignore", "sheet", "encoding", "decimal")


class Edges(NamedTuple):
    """Directed contacts by position in the outbreak: `source` can infect `target` from `first` to `last`."""

    source: Ints
    target: Ints
    weight: Floats
    first: Floats
    """-inf for a contact that has always been there."""
    last: Floats
    """inf for one that never ends."""

    def take(self, index: np.ndarray) -> "Edges":
        columns: list[np.ndarray] = [column[index] for column in self]
        return Edges(*columns)


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """Who can infect whom, apart from distance.

        Network("movements.csv", weight="animals")
        Network(matrix, directed=False)
        Network(column="class", ignore=0)

    Args:
        contacts: An edge list or a square matrix, as a file or DataFrame; a 2-D array; or a SciPy sparse
            matrix. In a matrix the row is the susceptible and the column the infectious individual.
        directed: If false, each contact works both ways.
        source, target: The edge list's columns of ids. `source` can infect `target`.
        weight: Its column of weights. Without one, each row has weight 1.
        first, last: Its columns of times between which a contact can transmit, both included.
        column: In place of `contacts`, a column of the outbreak. All who share a value are in contact.
        ignore: A value of that column, or several, that means no group.
        sheet, encoding, decimal: As in `read_outbreak`.
    """

    contacts: Any = None
    directed: bool = True
    _: KW_ONLY
    source: str | None = None
    target: str | None = None
    weight: str | None = None
    first: str | None = None
    last: str | None = None
    column: str | None = None
    ignore: Any = ()
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        several = isinstance(self.ignore, Iterable) and not isinstance(self.ignore, str)
        object.__setattr__(self, "ignore", tuple(self.ignore) if several else (self.ignore,))
        if (self.contacts is None) == (self.column is None):
            raise InputError("A network needs either its contacts or a column of groups, as in column:class.")
        if self.column is None and self.ignore:
            raise InputError("ignore= is for a network of groups, as in column:class,ignore=0.")
        if not self.is_table and any(getattr(self, role) for role in ROLES):
            raise InputError("source=, target=, weight=, first= and last= name the columns of an edge list.")

    @classmethod
    def parse(cls, text: str) -> "Network":
        """From `[undirected:]FILE` or `column:NAME`, followed by any settings as `,KEY=VALUE`.

        For example `moves.csv,weight=animals` or `column:class,ignore=0`. `ignore` may be repeated.
        """
        head, *pairs = re.split(r",\s*(?=[A-Za-z]+=)", text.strip())
        settings: dict[str, Any] = {"ignore": []}
        for name, _, value in (pair.partition("=") for pair in pairs):
            if name not in _SETTINGS:
                raise unknown("network setting", name, _SETTINGS)
            settings[name] = [*settings[name], *value.split(",")] if name == "ignore" else value.strip()
        kind, _, rest = head.partition(":")
        if kind not in ("column", "directed", "undirected"):
            kind, rest = "directed", head
        if not rest.strip():
            raise InputError(
                f"The network {text!r} names no file or column. "
                "Write edges.csv, undirected:edges.csv or column:class."
            )
        if kind == "column":
            return cls(column=rest, **settings)
        return cls(rest, kind == "directed", **settings)

    @property
    def is_table(self) -> bool:
        return isinstance(self.contacts, str | os.PathLike | pd.DataFrame | io.IOBase)

    def __repr__(self) -> str:
        shown = []
        if isinstance(self.contacts, str | os.PathLike):
            shown.append(repr(os.fspath(self.contacts)))
        elif self.contacts is not None:
            shown.append(f"<{type(self.contacts).__name__}>")
        settings = ((each.name, getattr(self, each.name), each.default) for each in fields(self)[1:])
        shown += [f"{name}={value!r}" for name, value, default in settings if value != default]
        return f"Network({', '.join(shown)})"
