"""Escapes, step by step, for a rate that changes in time.

Most individuals escape throughout the window, and a row for each at each step would be far too many. They form the
*bulk*. Those of them whom the parameters cannot tell apart are of one *kind*. In each cluster, one *stand-in* for
each kind carries its total weight at each step, and the bulk's table is made from the sources' side.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cilm.calculus.linear import incidence
from cilm.likelihood.tabled.exposure import Spells
from cilm.likelihood.tabled.tables import NodeWeights, Resolution, make_table
from cilm.likelihood.tabled.timeline import Timeline
from cilm.model.rate import Route
from cilm.runtime.arrays import Bools, Ints

_MOST_WEIGHTS = 5e7
"""There is no bulk if its members times its kinds would be more than this."""


class Bulk(NamedTuple):
    """Those who escape throughout the window, and the spells that stand in for them."""

    members: Spells
    weights: Any
    """A sparse matrix of members by kinds."""
    stand_ins: Spells
    """A spell of one step for each cluster, kind and step."""
    kind: Ints
    """The kind of each stand-in."""


def split_escapes(
    timeline: Timeline, route: Route, escapes: Spells, weights: Any, allowed: bool
) -> tuple[Spells, Any, Bulk | None]:
    """Cut the escapes into single steps, with stand-ins for the bulk if that is `allowed` and saves work.

    `weights` is a sparse matrix of escapes by the terms of the route's covariates. The result is the new spells,
    with any stand-ins last, their rows of weights, and the bulk or None.
    """
    in_bulk = _escape_throughout(timeline, route, escapes) & allowed
    members = escapes.take(np.flatnonzero(in_bulk))
    # A member has an entry for each of its terms, and each entry has a kind.
    entries = weights[np.flatnonzero(in_bulk)].tocoo()
    kind = entries.col.astype(np.int64)
    for classes in timeline.classes(route, members.take(entries.row)):
        _, kind = np.unique(kind * (classes.max(initial=0) + 1) + classes, return_inverse=True)
    n_kinds = int(kind.max(initial=-1)) + 1
    if not _is_worth_a_bulk(timeline, route, len(members.who), n_kinds):
        spells, owner = timeline.resolved(escapes)
        return spells, weights[owner], None

    # The first entry of each cluster and kind stands in for them all, with the sum of their weights.
    keys = members.cluster[entries.row] * n_kinds + kind
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    stand_ins, stands_for = timeline.resolved(members.take(entries.row[first]))
    totals = np.bincount(which, entries.data)[stands_for]
    shape = (len(stands_for), weights.shape[1])
    stand_in_weights = incidence(np.arange(len(stands_for)), entries.col[first][stands_for], shape, totals)
    bulk = Bulk(
        members=members,
        weights=incidence(entries.row, kind, (len(members.who), n_kinds), entries.data),
        stand_ins=stand_ins,
        kind=kind[first][stands_for],
    )

    rest, owner = timeline.resolved(escapes.take(np.flatnonzero(~in_bulk)))
    rest_weights = weights[np.flatnonzero(~in_bulk)][owner]
    return rest.joined(stand_ins), sparse.vstack([rest_weights, stand_in_weights], "csr"), bulk


def _escape_throughout(timeline: Timeline, route: Route, escapes: Spells) -> Bools:
    """Which escapes last the whole window, with no contact from a source that would set them apart."""
    steady = (escapes.first == 0) & (escapes.last == timeline.n_steps - 1)
    if route.within:
        for edges in timeline.bound.edges.values():
            contacted = edges.target[np.isin(edges.source, timeline.sources.who)]
            steady &= ~np.isin(escapes.who, contacted)
    return steady


def _is_worth_a_bulk(timeline: Timeline, route: Route, n_members: int, n_kinds: int) -> bool:
    """Whether stand-ins cost less than a row for each member at each step. Only a table makes them cost anything."""
    if not n_kinds:
        return False
    if not route.within or timeline.rate.kernel is None:
        return True
    cost = n_kinds * (len(timeline.sources.who) + n_members / 20)
    return 2 * cost <= n_members * timeline.n_steps and n_kinds * n_members <= _MOST_WEIGHTS


def bulk_table(
    timeline: Timeline, bulk: Bulk, group: Ints, strengths: Any, resolution: Resolution
) -> tuple[Ints, NodeWeights]:
    """The rows of the table that the bulk adds to, and what it adds to them.

    A kernel is the same both ways, so the roles are swapped. Each source gets a row of its distances to the members
    of each kind, and these rows are summed over the sources who are infectious at each step.

    Args:
        group: The row of the table that each stand-in belongs to.
        strengths: A sparse matrix of sources by the terms of their transmissibility.
    """
    n_terms = strengths.shape[1]
    infectious = timeline.cells(timeline.sources).tocoo()
    stand_ins = bulk.stand_ins
    if timeline.by_cluster:
        n_cells = timeline.bound.n_clusters * timeline.n_steps
        source_cell = infectious.col
        stand_in_cell = stand_ins.cluster * timeline.n_steps + stand_ins.first
    else:  # all the clusters at a step count as one cell
        n_cells = timeline.n_steps
        source_cell = infectious.col % timeline.n_steps
        stand_in_cell = stand_ins.first

    entries = strengths.tocsr()[infectious.row].tocoo()
    cell_and_term = source_cell[entries.row] * n_terms + entries.col
    shape = (n_cells * n_terms, len(timeline.sources.who))
    gather = incidence(cell_and_term, infectious.row[entries.row], shape, entries.data)
    table, probes = make_table(
        timeline.positions,
        at_risk=_at_one_step(timeline.sources),
        sources=_at_one_step(bulk.members),
        gather=gather,
        strengths=bulk.weights,
        resolution=resolution,
    )

    table = table.reshape(n_cells, n_terms, *table.shape[1:])  # by cell, term, kind and node
    if probes is not None:
        # These probes are by kind, where the table's others are by term. Each term takes the sum over the kinds.
        exact, error = (
            np.repeat(x.sum(axis=1, keepdims=True), n_terms, axis=1) for x in (probes.exact, probes.error)
        )
        probes = probes._replace(exact=exact, error=error)
    groups, first = np.unique(group, return_index=True)
    return groups, NodeWeights(table[stand_in_cell[first], :, bulk.kind[first]], probes)


def _at_one_step(spells: Spells) -> Spells:
    """The same spells moved to step 0, so that each pair of them in a cluster counts exactly once."""
    return spells._replace(first=np.zeros_like(spells.who), last=np.zeros_like(spells.who))
