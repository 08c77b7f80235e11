"""The one pass over the pairs, split into independent chunks whose tables add."""

from collections.abc import Iterable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cilm.likelihood.tabled.exposure import Spells, list_pairs
from cilm.likelihood.tabled.grid import Grid
from cilm.likelihood.tabled.moments import Rows
from cilm.likelihood.tabled.rows import fill_rows
from cilm.likelihood.tabled.tree import chebyshev_rule
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.limits import require_memory
from cilm.runtime.parallel import checkpoint, run_tasks

LEAST_SOURCES_FOR_TREE = 1500
ROW_COST = 2.0
_LEAST_CHUNK, _MOST_CHUNK = 2048, 65536
_SPELLS_IN_GROUP = 16
_NEVER = 2**62


class Resolution(NamedTuple):
    grid: Grid
    order: int
    """Proxies along each side of a far box, or 0 to visit every pair."""
    nodes: Floats
    projection: Floats | None = None
    """If given, maps weights on the grid's nodes to weights on `nodes`, which are then fewer."""
    row_cost: float = ROW_COST
    """Of one term's row once it is compressed, in pairs of a direct sum."""


class Probes(NamedTuple):
    """Some spells whose rows were made both ways, to measure what the proxies cost in accuracy."""

    spells: Spells
    exact: Floats
    error: Floats

    @classmethod
    def join(cls, parts: "Iterable[Probes | None]") -> "Probes | None":
        if not (made := [part for part in parts if part is not None]):
            return None
        spells, exact, error = zip(*made, strict=True)
        return cls(Spells.joined(*spells), np.concatenate(exact), np.concatenate(error))


class NodeWeights(NamedTuple):
    weights: Floats
    """By group, term of transmissibility, and node."""
    probes: Probes | None


class _Pass(NamedTuple):
    sources: Spells
    positions: Floats
    strengths: Any
    resolution: Resolution


class _Chunk(NamedTuple):
    at_risk: Spells
    positions: Floats
    gather: Any


def make_table(
    positions: Floats, at_risk: Spells, sources: Spells, gather: Any, strengths: Any, resolution: Resolution
) -> NodeWeights:
    """`gather` sums spells into groups, and `strengths` has a row for each source and a column for each term."""
    shape = (gather.shape[0], strengths.shape[1], len(resolution.nodes))
    require_memory(
        24.0 * np.prod(shape, dtype=float), "The table of distances", "Round or group the covariates."
    )
    gather = gather.tocsc()
    chunks = [
        _Chunk(at_risk.take(slice(a, b)), positions[at_risk.who[a:b]], gather[:, a:b])
        for a, b in _cuts(at_risk, sources)
    ]
    task = partial(_tabulate, _Pass(sources, positions[sources.who], strengths.tocsc(), resolution))
    weights, probes = np.zeros(shape), []
    for groups, part, probed in run_tasks(task, chunks, "Measuring distances", remote=len(chunks) > 1):
        together = len(groups) and groups[-1] - groups[0] < len(groups)
        weights[slice(groups[0], groups[-1] + 1) if together else groups] += part
        probes.append(probed)
    return NodeWeights(weights, Probes.join(probes))


def _cuts(at_risk: Spells, sources: Spells) -> list[tuple[int, int]]:
    """Chunks of about equal work, which depend on the data alone."""
    work, starts = np.ones(len(at_risk.who)), at_risk.run_starts()[:-1]
    in_cluster = np.bincount(sources.cluster, minlength=at_risk.cluster.max(initial=0) + 1)
    work[starts] += 0.05 * in_cluster[at_risk.cluster[starts]]  # listing the sources and building their tree
    done = np.cumsum(work)
    # Each chunk builds the tree again, so it needs enough targets to be worth that.
    size = min(max(work.sum() / 16, _LEAST_CHUNK, in_cluster.max() / 3), _MOST_CHUNK)
    cuts = np.searchsorted(done, np.arange(size, work.sum(), size))
    return list(pairwise(sorted({0, *cuts.tolist(), len(work)})))


def _tabulate(shared: _Pass, chunk: _Chunk) -> tuple[Ints, Floats, Probes | None]:
    grid, order, _, projection, _ = shared.resolution
    rule, n_nodes = chebyshev_rule(order or 4), len(grid.nodes())
    pairs = list_pairs(chunk.at_risk, chunk.positions, shared.sources, shared.positions)
    groups = np.unique(chunk.gather.indices)
    gather = chunk.gather.tocsr()[groups]
    strengths, size = shared.strengths.toarray().T.copy(), len(chunk.positions)
    probed = np.zeros(0, np.int64)
    if adding := _SPELLS_IN_GROUP * len(groups) <= size and (np.diff(chunk.gather.indptr) == 1).all():
        # Rows are added as they are made, but for those that are probed.
        probed = _evenly(size)
        place, scale = np.searchsorted(groups, chunk.gather.indices), chunk.gather.data.copy()
        place[probed], scale[probed] = len(groups) + np.arange(len(probed)), 1.0
        gather = sparse.hstack([sparse.eye_array(len(groups)), gather[:, probed]], "csr")
    if gather.nnz > 0.2 * np.prod(gather.shape):
        gather = gather.toarray()
    parts, found = [], {}
    for term, strength in enumerate(strengths):
        checkpoint()
        rows = (
            Rows.added(place, scale, n_nodes, projection) if adding else Rows.apart(size, n_nodes, projection)
        )
        approximate = fill_rows(
            pairs, strength, grid, rule, LEAST_SOURCES_FOR_TREE if order else _NEVER, rows
        )
        parts.append(gather @ rows.sums)
        if approximate and projection is None:
            probed = probed if len(probed) else _choose_probes(rows.sums)
            found[term] = rows.sums[rows.place[probed]]
    if not found:
        return groups, np.stack(parts, axis=1), None

    pairs = list_pairs(chunk.at_risk.take(probed), chunk.positions[probed], shared.sources, shared.positions)
    exact, error = np.zeros((2, len(probed), len(strengths), n_nodes))
    for term, strength in enumerate(strengths):
        fill_rows(pairs, strength, grid, rule, _NEVER, rows := Rows.apart(len(probed), n_nodes))
        exact[:, term], error[:, term] = rows.sums, found.get(term, rows.sums) - rows.sums
    return groups, np.stack(parts, axis=1), Probes(chunk.at_risk.take(probed), exact, error)


def _evenly(size: int) -> Ints:
    return np.unique(np.linspace(0, size - 1, 12).astype(np.int64))


def _choose_probes(rows: Floats) -> Ints:
    """Some spread evenly, and those farthest from any source, which lean most on the proxies."""
    isolated = np.argsort(np.argmax(rows != 0, axis=1), kind="stable")[-4:]
    return np.union1d(isolated, _evenly(len(rows)))
