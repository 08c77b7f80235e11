"""Contact networks."""

import io
import os
import re
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from cilm.data import matrix
from cilm.data.edge_list import ROLES, read_edge_list
from cilm.data.edges import Edges, both_ways, effective, shared_membership
from cilm.data.files import Content, Format, open_source, read_table
from cilm.data.layout import find_separator, sample
from cilm.data.names import bare_key, vocabulary
from cilm.data.outbreak import Outbreak
from cilm.runtime.errors import InputError, unknown, warn

__all__ = ["Edges", "Network"]

_SETTINGS = (*ROLES, "ignore", "sheet", "encoding", "decimal")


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
        if not self._is_table and any(getattr(self, role) for role in ROLES):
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
    def _is_table(self) -> bool:
        return isinstance(self.contacts, str | os.PathLike | pd.DataFrame | io.IOBase)

    def edges(self, outbreak: Outbreak) -> Edges:
        """The directed contacts among an outbreak's individuals."""
        notes: list[str] = []
        if isinstance(self.contacts, str) and self.contacts.startswith(("column:", "undirected:")):
            return self.parse(self.contacts).edges(outbreak)
        if isinstance(self.contacts, Edges):
            edges = _checked(self.contacts, outbreak)
            return edges if self.directed else both_ways(effective(edges), outbreak)
        if self.column is not None:
            edges = shared_membership(outbreak, self.column, self.ignore)
        elif self._is_table:
            edges, notes = self._read(outbreak)
        else:
            edges = matrix.from_array(self.contacts, outbreak)
        edges = effective(edges)
        warn(notes if len(edges.source) else [*notes, f"{self!r} has no contacts between individuals."])
        return edges if self.directed or self.column is not None else both_ways(edges, outbreak)

    def _read(self, outbreak: Outbreak) -> tuple[Edges, list[str]]:
        typed = {role: getattr(self, role) for role in ROLES}
        form = Format(self.sheet, self.encoding, self.decimal, "sheet=")
        ends = vocabulary(["source", "target"], [self.source, self.target])
        expected = vocabulary([*ROLES, "time"], typed.values())
        content = open_source(self.contacts, form, expected, "the network's table")
        named = any(typed.values()) or bool(ends & leading_keys(content))
        if not named and matrix.looks_like_matrix(content, len(outbreak)):
            return matrix.from_table(content, outbreak, form.decimal or content.decimal)
        table = read_table(content, form, expected, ends if named else frozenset(leading_keys(content)))
        return read_edge_list(table, typed, self.directed, outbreak)

    def __repr__(self) -> str:
        shown = []
        if isinstance(self.contacts, str | os.PathLike):
            shown.append(repr(os.fspath(self.contacts)))
        elif self.contacts is not None:
            shown.append(f"<{type(self.contacts).__name__}>")
        settings = ((each.name, getattr(self, each.name), each.default) for each in fields(self)[1:])
        shown += [f"{name}={value!r}" for name, value, default in settings if value != default]
        return f"Network({', '.join(shown)})"


def leading_keys(content: Content) -> set[str]:
    """The keys of everything that could be a column's name."""
    if isinstance(content.body, pd.DataFrame):
        return {bare_key(name) for name in content.body.columns}
    rows = sample(content.body, content.separator or find_separator(content.body))
    return {bare_key(cell) for cell in {cell for row in rows[:50] for cell in row}}


def _checked(edges: Edges, outbreak: Outbreak) -> Edges:
    ends = np.concatenate([edges.source, edges.target])
    if len(set(map(len, edges))) > 1 or ((ends < 0) | (ends >= len(outbreak))).any():
        raise InputError(
            f"The network's edges are for another population than these {len(outbreak):,} individuals. "
            "Give the network again from its file."
        )
    if not (np.isfinite(edges.weight) & (edges.weight >= 0)).all():
        raise InputError(
            "The network has a missing, infinite or negative weight. Weights must be zero or more."
        )
    return edges
