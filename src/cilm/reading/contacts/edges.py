"""Making `Edges`, the one form of contacts that models use: from a column of groups, and in both directions."""

import numpy as np
import pandas as pd

from cilm.data.network import Edges
from cilm.data.outbreak import Outbreak
from cilm.runtime.arrays import Ints
from cilm.runtime.errors import InputError, listing
from cilm.runtime.indices import ranges
from cilm.runtime.limits import require_memory
from cilm.text.cells import as_label, as_text

_BYTES_PER_CONTACT = 100.0
"""Roughly the most memory that one contact takes while a network is made."""


def lasting(source: np.ndarray, target: np.ndarray, weight: np.ndarray) -> Edges:
    """Contacts with no first or last step."""
    always = np.full(len(source), np.inf)
    return Edges(source.astype(np.int64), target.astype(np.int64), weight.astype(float), -always, always)


def able_to_transmit(edges: Edges) -> Edges:
    """The contacts without those of weight zero, and those with oneself."""
    keep = (edges.weight > 0) & (edges.source != edges.target)
    return edges if keep.all() else edges.take(keep)


def both_ways(edges: Edges, outbreak: Outbreak) -> Edges:
    """Each contact in both directions. One that is listed in both already is not counted twice."""
    # A pair is named by its lower and its higher place, and has a weight from low to high and one from high to low.
    is_upward = edges.source < edges.target
    listed = pd.DataFrame(
        {
            "low": np.minimum(edges.source, edges.target),
            "high": np.maximum(edges.source, edges.target),
            "first": edges.first,
            "last": edges.last,
            "up": np.where(is_upward, edges.weight, 0),
            "down": np.where(is_upward, 0, edges.weight),
        }
    )
    pairs = listed.groupby(["low", "high", "first", "last"], as_index=False).sum()
    low, high = pairs["low"].to_numpy(), pairs["high"].to_numpy()
    up, down = pairs["up"].to_numpy(), pairs["down"].to_numpy()

    unequal = np.flatnonzero((up > 0) & (down > 0) & ~np.isclose(up, down, rtol=1e-9, atol=0))
    if len(unequal):
        pair = unequal[0]
        ends = [low[pair], high[pair]]
        raise InputError(
            f"The network is undirected, but the contact between the outbreak's {outbreak.name(ends)} has weight "
            f"{up[pair]:g} one way and {down[pair]:g} the other.",
            "List each pair once, or read the network as directed.",
            code="asymmetric-network",
            rows=outbreak.rows_of(ends),
        )
    return Edges(
        source=np.concatenate([low, high]),
        target=np.concatenate([high, low]),
        weight=np.tile(np.maximum(up, down), 2),
        first=np.tile(pairs["first"].to_numpy(), 2),
        last=np.tile(pairs["last"].to_numpy(), 2),
    )


def shared_membership(outbreak: Outbreak, column: str, ignore: tuple[object, ...]) -> Edges:
    """Contacts between all who share a value of a covariate. A blank, or a value to `ignore`, is no group."""
    members, group = _members_by_group(outbreak, column, ignore)
    sizes = np.bincount(group, minlength=1)
    size_of_own = sizes[group]
    start_of_own = (np.cumsum(sizes) - sizes)[group]
    require_memory(
        _BYTES_PER_CONTACT * size_of_own.sum(),
        f"A network of {size_of_own.sum():,} contacts within {column!r}",
        "Ignore any value that means 'no group', or use the column as clusters instead.",
    )
    # Each member is paired with the whole range of `members` that its group fills.
    source, target = ranges(start_of_own, size_of_own)
    return lasting(members[source], members[target], np.ones(len(source)))


def _members_by_group(outbreak: Outbreak, column: str, ignore: tuple[object, ...]) -> tuple[Ints, Ints]:
    """Those who belong to a group, in order of their groups, and the number of each one's group."""
    group, values = pd.factorize(outbreak.column(column))
    names = [as_label(value) for value in as_text(pd.Series(values)).fillna("")]
    ignored = {as_label(value) for value in ignore}
    if absent := sorted(ignored - set(names)):
        raise InputError(
            f"Column {column!r} never holds {listing(map(repr, absent))}, which the network is to ignore.",
            f"Its values are {listing(names)}.",
            code="unknown-group",
        )
    is_group = np.array(
        [*(bool(name) and name not in ignored for name in names), False]
    )  # the last is for a blank
    members = np.flatnonzero(is_group[group])
    members = members[np.argsort(group[members], kind="stable")]
    return members, group[members]
