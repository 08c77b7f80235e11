"""The one pass over the pairs, split into independent chunks whose tables add."""

from collections.abc import Iterable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cilm.calculus.pairs import PairList
from cilm.likelihood.tabled.exposure import Spells, list_pairs
from cilm.likelihood.tabled.grid import Grid
from cilm.likelihood.tabled.moments import Rows
from cilm.likelihood.tabled.rows import fill_rows
from cilm.likelihood.tabled.tree import chebyshev_rule
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.limits import require_memory
from cilm.runtime.parallel import checkpoint, run_tasks

LEAST_SOURCES_FOR_TREE = 1500
"""With fewer sources than this, it is quicker to visit every pair than to use proxies."""
ROW_COST = 2.0
"""The default for `Resolution.row_cost`."""
_LEAST_CHUNK = 2048
"""The least work in a chunk, in spells."""
_MOST_CHUNK = 65536
"""The most work in a chunk, in spells."""
_SPELLS_IN_GROUP = 16
"""If groups have this many spells on average, their rows are added up as they are made."""
_NEVER = 2**62
"""A number of sources that is never reached, so that no proxies are used."""


class Resolution(NamedTuple):
    """How finely a table is made."""

    grid: Grid
    order: int
    """The number of proxies along each side of a far box, or 0 to visit every pair."""
    nodes: Floats
    """The distances at which the kernel is evaluated."""
    projection: Floats | None = None
    """If given, the matrix from weights on the grid's nodes to weights on `nodes`, which are then fewer."""
    row_cost: float = ROW_COST
    """What it costs to evaluate one term's row once it is compressed, in pairs of a direct sum."""


class Probes(NamedTuple):
    """Some spells whose rows were made both ways, to measure what the proxies cost in accuracy."""

    spells: Spells
    exact: Floats
    """Their rows from visiting every pair, by spell, term and node."""
    error: Floats
    """Their rows through the proxies, less the exact ones."""

    @classmethod
    def join(cls, parts: "Iterable[Probes | None]") -> "Probes | None":
        """All the probes of some parts of a table, or None if none of them has any."""
        if not (made := [part for part in parts if part is not None]):
            return None
        spells, exact, error = zip(*made, strict=True)
        return cls(Spells.joined(*spells), np.concatenate(exact), np.concatenate(error))


class NodeWeights(NamedTuple):
    """A table, with its probes if any proxies were used."""

    weights: Floats
    """By group, term of transmissibility, and node."""
    probes: Probes | None


class _Sources(NamedTuple):
    """The sources, which every chunk needs."""

    spells: Spells
    positions: Floats
    strengths: Any
    """A sparse matrix of sources by terms."""


class _Chunk(NamedTuple):
    """Some of the spells at risk, which one task tabulates."""

    at_risk: Spells
    positions: Floats
    gather: Any
    """A sparse matrix of all the groups by these spells, in compressed columns."""


class _Part(NamedTuple):
    """What one chunk adds to the table."""

    groups: Ints
    """The groups that it has spells in, in order."""
    weights: Floats
    """What it adds to each of those, by term and node."""
    probes: Probes | None


class _Destination(NamedTuple):
    """Where the row of each of a chunk's spells is put as it is made. See `Rows`."""

    place: Ints
    scale: Floats
    to_groups: Any
    """The matrix that sums the resulting rows into the chunk's groups."""
    probed: Ints | None
    """The spells that keep rows of their own, so that they can be probed. None if they all do."""


def make_table(
    positions: Floats, at_risk: Spells, sources: Spells, gather: Any, strengths: Any, resolution: Resolution
) -> NodeWeights:
    """Sum the pairs of a spell at risk and a source into a table.

    Args:
        positions: Those of the whole population.
        gather: A sparse matrix of groups by spells at risk, which sums the spells into the table's rows.
        strengths: A sparse matrix of sources by the terms of their transmissibility.
    """
    shape = (gather.shape[0], strengths.shape[1], len(resolution.nodes))
    require_memory(
        24.0 * np.prod(shape, dtype=float), "The table of distances", "Round or group the covariates."
    )
    gather = gather.tocsc()
    chunks = [
        _Chunk(at_risk.take(slice(start, end)), positions[at_risk.who[start:end]], gather[:, start:end])
        for start, end in _cuts(at_risk, sources)
    ]
    task = partial(_tabulate, _Sources(sources, positions[sources.who], strengths.tocsc()), resolution)
    weights = np.zeros(shape)
    probes = []
    for part in run_tasks(task, chunks, "Measuring distances", remote=len(chunks) > 1):
        groups = part.groups
        if len(groups) and groups[-1] - groups[0] < len(
            groups
        ):  # they are consecutive, and a slice is quicker
            weights[groups[0] : groups[-1] + 1] += part.weights
        else:
            weights[groups] += part.weights
        probes.append(part.probes)
    return NodeWeights(weights, Probes.join(probes))


def _cuts(at_risk: Spells, sources: Spells) -> list[tuple[int, int]]:
    """The ranges of spells for chunks of about equal work.

    They depend on the data alone, so that the number of threads cannot change the rounding.
    """
    work = np.ones(len(at_risk.who))
    starts = at_risk.run_starts()[:-1]
    in_cluster = np.bincount(sources.cluster, minlength=at_risk.cluster.max(initial=0) + 1)
    work[starts] += 0.05 * in_cluster[at_risk.cluster[starts]]  # listing the sources and building their tree
    done = np.cumsum(work)
    # Each chunk builds the tree again, so it needs enough targets to be worth that.
    size = min(max(work.sum() / 16, _LEAST_CHUNK, in_cluster.max() / 3), _MOST_CHUNK)
    cuts = np.searchsorted(done, np.arange(size, work.sum(), size))
    return list(pairwise(sorted({0, *cuts.tolist(), len(work)})))


def _tabulate(sources: _Sources, resolution: Resolution, chunk: _Chunk) -> _Part:
    """Make a chunk's rows, for one term of the transmissibility after another."""
    pairs = list_pairs(chunk.at_risk, chunk.positions, sources.spells, sources.positions)
    groups = np.unique(chunk.gather.indices)
    destination = _choose_destination(chunk, groups)
    strengths = sources.strengths.toarray().T.copy()
    probed = destination.probed
    by_term = []
    through_proxies: dict[int, Floats] = {}  # the probed rows of each term that used proxies
    for term, strength in enumerate(strengths):
        checkpoint()
        rows = Rows.added(
            destination.place, destination.scale, len(resolution.grid.nodes()), resolution.projection
        )
        used_proxies = _fill(pairs, strength, resolution, rows, exactly=not resolution.order)
        by_term.append(destination.to_groups @ rows.sums)
        if used_proxies and resolution.projection is None:
            if probed is None:
                probed = _choose_probes(rows.sums)
            through_proxies[term] = rows.sums[rows.place[probed]]
    weights = np.stack(by_term, axis=1)
    if probed is None or not through_proxies:
        return _Part(groups, weights, None)

    spells = chunk.at_risk.take(probed)
    pairs = list_pairs(spells, chunk.positions[probed], sources.spells, sources.positions)
    exact = _exact_rows(pairs, strengths, resolution)
    error = np.zeros_like(exact)
    for term, approximate in through_proxies.items():
        error[:, term] = approximate - exact[:, term]
    return _Part(groups, weights, Probes(spells, exact, error))


def _choose_destination(chunk: _Chunk, groups: Ints) -> _Destination:
    """Where each spell is in one large group, its row is added to that group's at once. Otherwise each is kept."""
    n_spells = len(chunk.positions)
    to_groups = chunk.gather.tocsr()[groups]
    each_in_one_group = (np.diff(chunk.gather.indptr) == 1).all()
    if each_in_one_group and _SPELLS_IN_GROUP * len(groups) <= n_spells:
        probed = _evenly(n_spells)
        place = np.searchsorted(groups, chunk.gather.indices)
        scale = chunk.gather.data.copy()
        place[probed] = len(groups) + np.arange(len(probed))
        scale[probed] = 1.0
        to_groups = sparse.hstack([sparse.eye_array(len(groups)), to_groups[:, probed]], "csr")
    else:
        probed = None
        place = np.arange(n_spells)
        scale = np.ones(n_spells)
    if to_groups.nnz > 0.2 * np.prod(to_groups.shape):
        to_groups = to_groups.toarray()
    return _Destination(place, scale, to_groups, probed)


def _fill(pairs: PairList, strength: Floats, resolution: Resolution, rows: Rows, exactly: bool) -> bool:
    """Call `fill_rows` at a resolution or, if `exactly`, with no proxies."""
    rule = chebyshev_rule(resolution.order or 4)  # with no proxies, any rule will do
    return fill_rows(
        pairs, strength, resolution.grid, rule, _NEVER if exactly else LEAST_SOURCES_FOR_TREE, rows
    )


def _exact_rows(pairs: PairList, strengths: Floats, resolution: Resolution) -> Floats:
    """The targets' rows from visiting every pair, by target, term and node of the grid."""
    by_term = []
    for strength in strengths:
        rows = Rows.apart(len(pairs.targets), len(resolution.grid.nodes()))
        _fill(pairs, strength, resolution, rows, exactly=True)
        by_term.append(rows.sums)
    return np.stack(by_term, axis=1)


def _evenly(size: int) -> Ints:
    """A dozen places spread evenly over a length, or all of them if there are fewer."""
    return np.unique(np.linspace(0, size - 1, 12).astype(np.int64))


def _choose_probes(rows: Floats) -> Ints:
    """Choose rows to probe: some spread evenly, and those farthest from any source, which lean most on the proxies."""
    isolated = np.argsort(np.argmax(rows != 0, axis=1), kind="stable")[-4:]
    return np.union1d(isolated, _evenly(len(rows)))
