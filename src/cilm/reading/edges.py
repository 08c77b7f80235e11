"""Contacts in the one form that models use."""

import numpy as np
import pandas as pd

from cilm.data.network import Edges
from cilm.data.outbreak import Outbreak
from cilm.runtime.errors import InputError, listing
from cilm.runtime.limits import require_memory
from cilm.text.cells import as_label, as_text


def lasting(source: np.ndarray, target: np.ndarray, weight: np.ndarray) -> Edges:
    """Contacts with no first or last step."""
    always = np.full(len(source), np.inf)
    return Edges(source.astype(np.int64), target.astype(np.int64), weight.astype(float), -always, always)


def effective(edges: Edges) -> Edges:
    """Without the contacts that cannot transmit: those of weight zero, and those with oneself."""
    keep = (edges.weight > 0) & (edges.source != edges.target)
    return edges if keep.all() else edges.take(keep)


def both_ways(edges: Edges, outbreak: Outbreak) -> Edges:
    """Each contact in both directions. One that is listed in both already is not counted twice."""
    forward = edges.source < edges.target
    listed = pd.DataFrame(
        {
            "low": np.minimum(edges.source, edges.target),
            "high": np.maximum(edges.source, edges.target),
            "first": edges.first,
            "last": edges.last,
            "up": np.where(forward, edges.weight, 0),
            "down": np.where(forward, 0, edges.weight),
        }
    )
    pairs = listed.groupby(["low", "high", "first", "last"], as_index=False).sum()
    low, high, first, last, up, down = (pairs[name].to_numpy() for name in listed.columns)
    unequal = np.flatnonzero((up > 0) & (down > 0) & ~np.isclose(up, down, rtol=1e-9, atol=0))
    if len(unequal):
        pair = unequal[0]
        raise InputError(
            f"The network is undirected, but the contact between the outbreak's "
            f"{outbreak.name([low[pair], high[pair]])} has weight {up[pair]:g} one way and {down[pair]:g} "
            "the other. List each pair once, or read the network as directed."
        )
    shared = (np.tile(values, 2) for values in (np.maximum(up, down), first, last))
    return Edges(np.concatenate([low, high]), np.concatenate([high, low]), *shared)


def shared_membership(outbreak: Outbreak, column: str, ignore: tuple[object, ...]) -> Edges:
    """Contacts between all who share a value. A blank belongs to no group."""
    group, values = pd.factorize(outbreak.column(column))
    names = [as_label(value) for value in as_text(pd.Series(values)).fillna("")]
    ignored = {as_label(value) for value in ignore}
    if absent := sorted(ignored - set(names)):
        raise InputError(
            f"Column {column!r} never holds {listing(map(repr, absent))}, which the network is to ignore. "
            f"Its values are {listing(names)}."
        )
    counts = np.array([bool(name) and name not in ignored for name in names] + [False])
    members = np.flatnonzero(counts[group])
    members = members[np.argsort(group[members], kind="stable")]
    sizes = np.bincount(group[members], minlength=1)
    size, start = sizes[group[members]], (np.cumsum(sizes) - sizes)[group[members]]
    require_memory(
        100.0 * size.sum(),
        f"A network of {size.sum():,} contacts within {column!r}",
        "Ignore any value that means 'no group', or use the column as clusters instead.",
    )
    # Each member is repeated once for everyone in its group, and paired with them in turn.
    turn = np.arange(size.sum()) - np.repeat(np.cumsum(size) - size, size)
    return lasting(np.repeat(members, size), members[np.repeat(start, size) + turn], np.ones(len(turn)))
