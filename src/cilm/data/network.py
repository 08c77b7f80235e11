"""Contact networks: `Network` is what the user asks for, and `Edges` the contacts once they have been read."""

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
"""What the columns of an edge list can hold."""

_SETTINGS = (*ROLES, "ignore", "sheet", "encoding", "decimal")
"""The keys that may follow a network's file or column, as in moves.csv,weight=animals."""


class Edges(NamedTuple):
    """Directed contacts between places in the outbreak: `source` can infect `target` from `first` to `last`."""

    source: Ints
    target: Ints
    weight: Floats
    first: Floats
    """The first step of the contact, or -inf if it has always been there."""
    last: Floats
    """The last step of the contact, or inf if it never ends."""

    def take(self, index: np.ndarray) -> "Edges":
        """Some of the contacts, chosen by a mask or by their places."""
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
        has_several = isinstance(self.ignore, Iterable) and not isinstance(self.ignore, str)
        object.__setattr__(self, "ignore", tuple(self.ignore) if has_several else (self.ignore,))
        if (self.contacts is None) == (self.column is None):
            raise InputError(
                "A network needs either its contacts or a column of groups, as in column:class.",
                code="invalid-network",
            )
        if self.column is None and self.ignore:
            raise InputError(
                "ignore= is for a network of groups, as in column:class,ignore=0.", code="invalid-network"
            )
        if not self.is_table and any(getattr(self, role) for role in ROLES):
            raise InputError(
                "source=, target=, weight=, first= and last= name the columns of an edge list.",
                code="invalid-network",
            )

    @classmethod
    def parse(cls, text: str) -> "Network":
        """The network that a flag gives as `[undirected:]FILE` or `column:NAME`, with any `,KEY=VALUE` after it.

        For example `moves.csv,weight=animals` or `column:class,ignore=0`. `ignore` may be repeated.
        """
        head, *pairs = re.split(r",\s*(?=[A-Za-z]+=)", text.strip())
        settings = _read_settings(pairs)
        kind, _, rest = head.partition(":")
        if kind not in ("column", "directed", "undirected"):
            kind, rest = "directed", head
        if not rest.strip():
            raise InputError(
                f"The network {text!r} names no file or column.",
                "Write edges.csv, undirected:edges.csv or column:class.",
                code="invalid-network",
            )
        if kind == "column":
            return cls(column=rest, **settings)
        return cls(rest, directed=kind == "directed", **settings)

    @property
    def is_table(self) -> bool:
        """Whether the contacts are in a file or a DataFrame, and not in an array or a column of groups."""
        return isinstance(self.contacts, str | os.PathLike | pd.DataFrame | io.IOBase)

    def __repr__(self) -> str:
        shown = []
        if isinstance(self.contacts, str | os.PathLike):
            shown.append(repr(os.fspath(self.contacts)))
        elif self.contacts is not None:
            shown.append(f"<{type(self.contacts).__name__}>")
        for setting in fields(self)[1:]:
            value = getattr(self, setting.name)
            if value != setting.default:
                shown.append(f"{setting.name}={value!r}")
        return f"Network({', '.join(shown)})"


def _read_settings(pairs: list[str]) -> dict[str, Any]:
    """The arguments of `Network` that some texts such as "weight=animals" give."""
    settings: dict[str, Any] = {"ignore": []}
    for pair in pairs:
        name, _, value = pair.partition("=")
        if name not in _SETTINGS:
            raise unknown("network setting", name, _SETTINGS)
        if name == "ignore":
            settings["ignore"] += value.split(",")
        else:
            settings[name] = value.strip()
    return settings
