"""Lists of neighbouring regions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cilm.reading.contacts.networks import leading_keys
from cilm.reading.formats.opening import open_source
from cilm.reading.formats.sources import Format
from cilm.reading.formats.table import Column
from cilm.reading.formats.tidying import read_table
from cilm.reading.values.ids import locate, read_ids
from cilm.runtime.arrays import Ints
from cilm.runtime.errors import InputError, listing, unknown, warn
from cilm.text.cells import labels
from cilm.text.names import names_rows

_REMEDY = "Give one pair of neighbours in each row, under a row of column names such as region,neighbour."
_USUAL_NAMES = frozenset({"region", "neighbour", "neighbor", "from", "to", "source", "target"})
"""The names by which the row of column names is told from any titles above it."""


class Adjacency(tuple[tuple[str, str], ...]):
    """Pairs of regions that are neighbours, by their names."""

    heading: tuple[str, ...] = ()
    """The first row of their file. Only the regions can tell whether it was a pair too."""


def read_adjacency(source: Any) -> Adjacency:
    """Read a list of pairs, or a file or DataFrame with two columns."""
    if isinstance(source, Adjacency):
        return source
    if isinstance(source, list | tuple | set | np.ndarray):
        return _from_pairs(list(source))
    content = open_source(source, Format(), _USUAL_NAMES, "the adjacency table")
    table = read_table(content, Format(), _USUAL_NAMES, frozenset(leading_keys(content)))
    names = list(table.frame.columns)
    if len(names) == 3 and names_rows(names[0]):
        names = names[1:]
    if len(names) != 2:
        raise InputError(
            f"{table.label} needs two columns, and has {listing(map(repr, names))}.",
            _REMEDY,
            code="invalid-adjacency",
        )
    warn(table.notes)
    regions, others = (read_ids(Column(table, name)).tolist() for name in names)
    pairs = Adjacency(zip(regions, others, strict=True))
    pairs.heading = () if isinstance(source, pd.DataFrame) else tuple(names)
    return pairs


def _from_pairs(pairs: list[Any]) -> Adjacency:
    for pair in pairs:
        if not pd.api.types.is_list_like(pair) or len(pair) != 2 or any(map(pd.isna, pair)):
            raise InputError(
                f"adjacency must list pairs of regions, such as [('a', 'b')], not {pair!r:.60}.",
                code="invalid-adjacency",
            )
    names = labels(pd.Series([str(name) for pair in pairs for name in pair], dtype=object)).tolist()
    return Adjacency(zip(names[::2], names[1::2], strict=True))


def neighbours(adjacency: Adjacency, regions: Sequence[str]) -> Ints:
    """The pairs as places in `regions`, with a row for each."""

    def places(names: Sequence[str]) -> Ints:
        return locate(labels(pd.Series(names, dtype=object)), labels(pd.Series(regions)).to_numpy(object))

    if adjacency.heading and (places(adjacency.heading) >= 0).all():
        raise InputError(
            f"The adjacency list starts with the regions {listing(adjacency.heading)}.",
            _REMEDY,
            code="no-column-names",
        )
    names = [name for pair in adjacency for name in pair]
    found = places(names)
    if len(missing := np.flatnonzero(found < 0)):
        fault = unknown("region", names[missing[0]], regions).notice
        raise InputError(
            f"The adjacency list names a region with no members. {fault.cause}", fault.remedy, code=fault.code
        )
    return found.reshape(-1, 2)
