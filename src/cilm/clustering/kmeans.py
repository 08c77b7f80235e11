"""K-means in the plane: greedy k-means++ starts, Lloyd's iterations, and the best of several runs.

Neighbouring points are held in blocks. The triangle inequality rules out most centres for a whole
block at once, so the work hardly grows with the number of clusters. SciPy's kmeans2 measures every
point against every centre, and has neither greedy starts nor a test of convergence.
"""

import math
from typing import NamedTuple

import numpy as np

from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import compiled, subroutine
from cilm.runtime.errors import InputError
from cilm.runtime.parallel import checkpoint, run_tasks
from cilm.runtime.seeds import stream

BLOCK = 32
_RUN = 12  # blocks
_GRID = 2**26  # cells along the map's longer side
_TOLERANCE = 1e-4  # a run ends when an iteration takes less than this share off the sum of squares
_WORK = 50_000_000  # distances between checkpoints


class Sites(NamedTuple):
    """The distinct positions, in blocks of `BLOCK` that each lie within a circle."""

    x: Floats
    y: Floats
    weight: Floats
    block_x: Floats
    block_y: Floats
    radius: Floats


def kmeans(positions: Floats, n_clusters: int, seed: int) -> Ints:
    """Labels from 0, numbered from west to east, with no cluster empty."""
    sites, site_of = find_sites(positions)
    n_sites = len(sites.x)
    if n_clusters > n_sites:
        raise InputError(
            f"K-means cannot make {n_clusters:,} clusters from {n_sites:,} distinct "
            f"position{'s' if n_sites > 1 else ''}. Ask for {n_sites:,} or fewer."
        )

    def run(index: int) -> tuple[float, Ints, Floats]:
        centres = spread_centres(sites, n_clusters, stream(seed, "kmeans", index))
        return *lloyd(sites, centres), centres

    # With many points the runs differ little, and each costs more.
    restarts = range(min(max(1_000_000 // n_sites, 2), 10))
    runs = run_tasks(run, restarts, "K-means") if n_sites > 5_000 else map(run, restarts)
    _, labels, centres = min(runs, key=lambda result: result[0])
    return np.argsort(np.lexsort(centres[::-1]))[labels][site_of]


def find_sites(positions: Floats) -> tuple[Sites, Ints]:
    """The sites, and each individual's site.

    Positions are snapped to a fine grid and sorted, so that even ties break the same way whatever
    the order of the rows and the unit and origin of the map.
    """
    shifted = positions - positions.min(axis=0)
    cells = np.rint(shifted / (shifted.max() or 1.0) * _GRID).astype(np.int64)
    keys, site_of, repeats = np.unique(
        cells[:, 0] * 2 * _GRID + cells[:, 1], return_inverse=True, return_counts=True
    )
    x, y = np.divmod(keys, 2 * _GRID)
    # Strips from west to east, each sorted from south to north, make compact blocks.
    strip = np.arange(len(keys)) // (BLOCK * math.ceil(math.sqrt(len(keys) / BLOCK)))
    order = np.argsort(strip * 2 * _GRID + y, kind="stable")
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    x, y, weight = (values[order].astype(float) for values in (x, y, repeats))
    starts, block = np.arange(0, len(x), BLOCK), np.arange(len(x)) // BLOCK
    block_x, block_y = ((np.minimum.reduceat(v, starts) + np.maximum.reduceat(v, starts)) / 2 for v in (x, y))
    radius = np.maximum.reduceat(np.hypot(x - block_x[block], y - block_y[block]), starts)
    return Sites(x, y, weight, block_x, block_y, radius + 1), place[site_of]  # one cell covers rounding


def spread_centres(sites: Sites, n_clusters: int, rng: np.random.Generator) -> Floats:
    """Greedy k-means++: each centre is the best of a few sites drawn by their squared distance."""
    uniforms = rng.random((n_clusters, 2 + int(math.log(n_clusters))))
    squares = np.full(len(sites.x), 2.0 * _GRID**2)
    centres = np.empty((2, n_clusters))
    batch = max(_WORK // len(sites.x), 20)
    for first in range(0, n_clusters, batch):
        _add_centres(sites, squares, uniforms[first : first + batch], centres, first)
        checkpoint()
    return centres


def lloyd(sites: Sites, centres: Floats) -> tuple[float, Ints]:
    """Move the centres until they settle. Returns the sum of squares and the sites' labels."""
    labels, squares = np.empty(len(sites.x), np.int64), np.empty(len(sites.x))
    cost = math.inf
    while True:
        previous, cost = cost, _lloyd_step(sites, centres, labels, squares)
        checkpoint()
        if cost >= previous * (1 - _TOLERANCE):
            return cost, labels


@compiled
def _add_centres(sites: Sites, squares: Floats, uniforms: Floats, centres: Floats, first: int) -> None:
    """`squares` holds each site's squared distance to its nearest centre so far."""
    n_blocks = len(sites.radius)
    mass, reach = np.empty(n_blocks), np.empty(n_blocks)
    for block in range(n_blocks):
        _summarise(sites, squares, block, mass, reach)
    for row in range(len(uniforms)):
        total, best, best_gain = mass.sum(), 0, -1.0
        for uniform in uniforms[row]:
            site = _draw_site(sites, squares, mass, uniform * total)
            gain = _try_centre(sites, squares, mass, reach, site, False)
            if gain > best_gain:
                best, best_gain = site, gain
        _try_centre(sites, squares, mass, reach, best, True)
        centres[0, first + row], centres[1, first + row] = sites.x[best], sites.y[best]


@subroutine
def _summarise(sites: Sites, squares: Floats, block: int, mass: Floats, reach: Floats) -> None:
    """A block's share of the sum of squares, and the squared distance within which a centre lowers it."""
    total = largest = 0.0
    for i in range(block * BLOCK, min((block + 1) * BLOCK, len(squares))):
        total += sites.weight[i] * squares[i]
        largest = max(largest, squares[i])
    mass[block], reach[block] = total, (math.sqrt(largest) + sites.radius[block]) ** 2


@subroutine
def _draw_site(sites: Sites, squares: Floats, mass: Floats, target: float) -> int:
    block = 0
    while block < len(mass) - 1 and target >= mass[block]:
        target -= mass[block]
        block += 1
    site, last = block * BLOCK, min((block + 1) * BLOCK, len(squares)) - 1
    while site < last and target >= sites.weight[site] * squares[site]:
        target -= sites.weight[site] * squares[site]
        site += 1
    return site


@subroutine
def _try_centre(sites: Sites, squares: Floats, mass: Floats, reach: Floats, site: int, keep: bool) -> float:
    """How much a centre at this site takes off the sum of squares."""
    x, y, gain = sites.x[site], sites.y[site], 0.0
    for block in range(len(mass)):
        if (sites.block_x[block] - x) ** 2 + (sites.block_y[block] - y) ** 2 < reach[block]:
            for i in range(block * BLOCK, min((block + 1) * BLOCK, len(squares))):
                square = min(squares[i], (sites.x[i] - x) ** 2 + (sites.y[i] - y) ** 2)
                gain += sites.weight[i] * (squares[i] - square)
                if keep:
                    squares[i] = square
            if keep:
                _summarise(sites, squares, block, mass, reach)
    return gain


@subroutine
def _candidates(centres: Floats, among: Ints, x: float, y: float, radius: float, found: Ints) -> Ints:
    """Those of the centres that can be nearest to some point of a circle, written into `found`."""
    nearest = np.inf
    for k in among:
        square = (centres[0, k] - x) ** 2 + (centres[1, k] - y) ** 2
        nearest = square if square < nearest else nearest
    reach, count = (math.sqrt(nearest) + 2 * radius) ** 2, 0
    for k in among:
        found[count] = k
        count += (centres[0, k] - x) ** 2 + (centres[1, k] - y) ** 2 <= reach
    return found[:count]


@subroutine
def _assign(sites: Sites, centres: Floats, labels: Ints, squares: Floats) -> None:
    """Give each site its nearest centre. The choice narrows for a run of blocks, then for each block."""
    every, n_blocks = np.arange(centres.shape[1]), len(sites.radius)
    for_run, for_block = every.copy(), every.copy()
    for first in range(0, n_blocks, _RUN):
        last = min(first + _RUN, n_blocks) - 1
        x, y, radius = sites.block_x[(first + last) // 2], sites.block_y[(first + last) // 2], 0.0
        for block in range(first, last + 1):
            gap = math.sqrt((sites.block_x[block] - x) ** 2 + (sites.block_y[block] - y) ** 2)
            radius = max(radius, gap + sites.radius[block])
        near = _candidates(centres, every, x, y, radius, for_run)
        for block in range(first, last + 1):
            x, y, radius = sites.block_x[block], sites.block_y[block], sites.radius[block]
            nearer = _candidates(centres, near, x, y, radius, for_block)
            for i in range(block * BLOCK, min((block + 1) * BLOCK, len(labels))):
                label, least = 0, np.inf
                for k in nearer:
                    square = (sites.x[i] - centres[0, k]) ** 2 + (sites.y[i] - centres[1, k]) ** 2
                    label, least = (k, square) if square < least else (label, least)
                labels[i], squares[i] = label, least


@compiled
def _lloyd_step(sites: Sites, centres: Floats, labels: Ints, squares: Floats) -> float:
    _assign(sites, centres, labels, squares)
    n_clusters = centres.shape[1]
    members = np.zeros(n_clusters, np.int64)
    for label in labels:
        members[label] += 1
    for k in range(n_clusters):
        if members[k] == 0:  # it takes the worst-placed site that leaves no other cluster empty
            worst = -1
            for i in range(len(labels)):
                if members[labels[i]] > 1 and (worst < 0 or squares[i] > squares[worst]):
                    worst = i
            members[labels[worst]] -= 1
            labels[worst], members[k], squares[worst] = k, 1, 0.0
    sums = np.zeros((3, n_clusters))
    for i, k in enumerate(labels):
        sums[0, k] += sites.weight[i] * sites.x[i]
        sums[1, k] += sites.weight[i] * sites.y[i]
        sums[2, k] += sites.weight[i]
    for k in range(n_clusters):
        centres[0, k], centres[1, k] = sums[0, k] / sums[2, k], sums[1, k] / sums[2, k]
    cost = 0.0
    for i, k in enumerate(labels):
        cost += sites.weight[i] * ((sites.x[i] - centres[0, k]) ** 2 + (sites.y[i] - centres[1, k]) ** 2)
    return cost
