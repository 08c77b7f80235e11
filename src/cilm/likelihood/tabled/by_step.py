"""Escapes, step by step, for a rate that changes in time.

Most individuals escape throughout, and a row for each at each step would be far too many. They form the *bulk*:
one stand-in for each kind of them carries their total weight, and their table is made from the sources' side.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cilm.calculus.linear import incidence
from cilm.likelihood.tabled.exposure import Spells
from cilm.likelihood.tabled.tables import NodeWeights, Resolution, make_table
from cilm.likelihood.tabled.timeline import Timeline
from cilm.model.rate import Route
from cilm.runtime.arrays import Ints

_MOST_WEIGHTS = 5e7


class Bulk(NamedTuple):
    members: Spells
    weights: Any
    """A sparse matrix of members by kinds."""
    stand_ins: Spells
    kind: Ints
    """Of each stand-in."""


def split_escapes(
    timeline: Timeline, route: Route, escapes: Spells, weights: Any, allowed: bool
) -> tuple[Spells, Any, Bulk | None]:
    """Single steps and their rows of `weights`. The bulk's stand-ins come last."""
    steady = (escapes.first == 0) & (escapes.last == timeline.n_steps - 1) & allowed
    for edges in timeline.bound.edges.values() if route.within else ():
        steady &= ~np.isin(escapes.who, edges.target[np.isin(edges.source, timeline.sources.who)])
    members, entries = escapes.take(np.flatnonzero(steady)), weights[np.flatnonzero(steady)].tocoo()
    kind = entries.col.astype(np.int64)
    for classes in route.weight.classes(members.who[entries.row]):
        kind = np.unique(kind * (classes.max(initial=0) + 1) + classes, return_inverse=True)[1]
    n_kinds, size = int(kind.max(initial=-1)) + 1, len(members.who)
    cost = n_kinds * (len(timeline.sources.who) + size / 20)
    tabled = route.within and timeline.rate.kernel is not None
    if not n_kinds or (tabled and (2 * cost > size * timeline.n_steps or n_kinds * size > _MOST_WEIGHTS)):
        spells, owner = timeline.resolved(escapes)
        return spells, weights[owner], None

    _, first, which = np.unique(members.cluster[entries.row] * n_kinds + kind, True, True)
    stand_ins, own = timeline.resolved(members.take(entries.row[first]))
    shape = len(own), weights.shape[1]
    totals = incidence(
        np.arange(len(own)), entries.col[first][own], shape, np.bincount(which, entries.data)[own]
    )
    rest, owner = timeline.resolved(escapes.take(np.flatnonzero(~steady)))
    bulk = Bulk(
        members, incidence(entries.row, kind, (size, n_kinds), entries.data), stand_ins, kind[first][own]
    )
    return (
        rest.joined(stand_ins),
        sparse.vstack([weights[np.flatnonzero(~steady)][owner], totals], "csr"),
        bulk,
    )


def bulk_table(
    timeline: Timeline, bulk: Bulk, group: Ints, strengths: Any, resolution: Resolution
) -> tuple[Ints, NodeWeights]:
    """The distinct groups among the stand-ins' `group`, and their weights. A kernel is the same both ways."""
    by_cluster, n_terms = timeline.by_cluster, strengths.shape[1]
    cells = timeline.cells(timeline.sources).tocoo()
    cell = cells.col if by_cluster else cells.col % timeline.n_steps
    entries = strengths.tocsr()[cells.row].tocoo()
    n_cells = timeline.n_steps * (timeline.bound.n_clusters if by_cluster else 1)
    shape = n_cells * n_terms, len(timeline.sources.who)
    gather = incidence(cell[entries.row] * n_terms + entries.col, cells.row[entries.row], shape, entries.data)
    sources, members = (
        each._replace(first=0 * each.who, last=0 * each.who) for each in (timeline.sources, bulk.members)
    )
    table, probes = make_table(timeline.positions, sources, members, gather, bulk.weights, resolution)

    groups, first = np.unique(group, return_index=True)
    own = bulk.stand_ins.take(first)
    table = table.reshape(n_cells, n_terms, *table.shape[1:])
    if probes is not None:
        exact, error = (np.repeat(x.sum(axis=1, keepdims=True), n_terms, axis=1) for x in probes[1:])
        probes = probes._replace(exact=exact, error=error)
    return groups, NodeWeights(
        table[own.cluster * by_cluster * timeline.n_steps + own.first, :, bulk.kind[first]], probes
    )
