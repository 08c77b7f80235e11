"""The one pass over the pairs, split into independent chunks whose tables add."""

from collections.abc import Iterable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cilm.likelihood.tabled.exposure import Spells, list_pairs
from cilm.likelihood.tabled.grid import Grid
from cilm.likelihood.tabled.rows import fill_rows
from cilm.likelihood.tabled.tree import chebyshev_rule
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.limits import require_memory
from cilm.runtime.parallel import checkpoint, run_tasks

LEAST_SOURCES_FOR_TREE = 1500
_LEAST_CHUNK, _MOST_CHUNK = 2048, 65536
_NEVER = 2**62


class Resolution(NamedTuple):
    grid: Grid
    order: int
    """Proxies along each side of a far box, or 0 to visit every pair."""
    nodes: Floats
    projection: Floats | None = None
    """If given, maps weights on the grid's nodes to weights on `nodes`, which are then fewer."""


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
        weights[groups] += part
        probes.append(probed)
    return NodeWeights(weights, Probes.join(probes))


def _cuts(at_risk: Spells, sources: Spells) -> list[tuple[int, int]]:
    """Chunks of about equal work, which depend on the data alone."""
    work, starts = np.ones(len(at_risk.who)), at_risk.run_starts()[:-1]
    in_cluster = np.bincount(sources.cluster, minlength=at_risk.cluster.max(initial=0) + 1)
    work[starts] += 0.05 * in_cluster[at_risk.cluster[starts]]  # listing the sources and building their tree
    done = np.cumsum(work)
    size = np.clip(work.sum() / 16, _LEAST_CHUNK, _MOST_CHUNK)
    cuts = np.searchsorted(done, np.arange(size, work.sum(), size))
    return list(pairwise(sorted({0, *cuts.tolist(), len(work)})))


def _tabulate(shared: _Pass, chunk: _Chunk) -> tuple[Ints, Floats, Probes | None]:
    grid, order, _, projection = shared.resolution
    rule, n_nodes = chebyshev_rule(order or 4), len(grid.nodes())
    pairs = list_pairs(chunk.at_risk, chunk.positions, shared.sources, shared.positions)
    groups = np.unique(chunk.gather.indices)
    gather = chunk.gather.tocsr()[groups]
    strengths = shared.strengths.toarray().T.copy()
    parts, probed, found = [], None, np.zeros((0, len(strengths), n_nodes))
    for term, strength in enumerate(strengths):
        checkpoint()
        rows = np.zeros((len(chunk.positions), n_nodes))
        approximate = fill_rows(
            pairs, strength, grid, rule, LEAST_SOURCES_FOR_TREE if order else _NEVER, rows
        )
        parts.append(gather @ (rows if projection is None else rows @ projection))
        if approximate and probed is None and projection is None:
            probed = _choose_probes(rows)
            found = np.full((len(probed), len(strengths), n_nodes), np.nan)
        if probed is not None:
            found[:, term] = rows[probed]
    if probed is None:
        return groups, np.stack(parts, axis=1), None

    pairs = list_pairs(chunk.at_risk.take(probed), chunk.positions[probed], shared.sources, shared.positions)
    exact = np.zeros((len(strengths), len(probed), n_nodes))
    for strength, rows in zip(strengths, exact, strict=True):
        fill_rows(pairs, strength, grid, rule, _NEVER, rows)
    exact = exact.swapaxes(0, 1)
    # Terms before the first that used proxies are exact.
    return (
        groups,
        np.stack(parts, axis=1),
        Probes(chunk.at_risk.take(probed), exact, np.nan_to_num(found - exact)),
    )


def _choose_probes(rows: Floats) -> Ints:
    """Some spread evenly, and those farthest from any source, which lean most on the proxies."""
    isolated = np.argsort(np.argmax(rows != 0, axis=1), kind="stable")[-4:]
    return np.union1d(isolated, np.linspace(0, len(rows) - 1, 12).astype(np.int64))
