"""K-means in the plane: greedy k-means++ starts, Lloyd's iterations, and the best of several runs.

Neighbouring points are held in blocks. The triangle inequality rules out most centres for a whole
block at once, so the work hardly grows with the number of clusters. scikit-learn and SciPy measure every
point against every centre, which takes several times as long: docs/explanations/clusters.md has the figures.

Centres are held as two rows, of x and of y. `squares` always holds each site's squared distance to its centre.
"""

import math
from typing import NamedTuple

import numpy as np

from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import compiled, subroutine
from cilm.runtime.errors import InputError
from cilm.runtime.parallel import checkpoint, run_tasks
from cilm.runtime.seeds import stream
from cilm.text.wording import counted

BLOCK = 32
"""How many neighbouring sites are held together."""
_BLOCKS_IN_GROUP = 12  # neighbouring blocks, for which centres are first ruled out together
_GRID = 2**26  # cells along the map's longer side, to which positions are snapped
_TOLERANCE = 1e-4  # a run ends when an iteration takes less than this share off the sum of squares
_WORK = 50_000_000  # distances between checkpoints
_MANY_SITES = 5_000  # above this, the runs are worth sharing among threads


class Sites(NamedTuple):
    """The distinct positions, in blocks of `BLOCK` that each lie within a circle."""

    x: Floats
    y: Floats
    weight: Floats
    """How many individuals are at each site."""
    block_x: Floats
    """The middle of each block's circle."""
    block_y: Floats
    radius: Floats
    """The radius of each block's circle."""


class _Solution(NamedTuple):
    """Where one run ended."""

    sum_of_squares: float
    labels: Ints
    centres: Floats


def kmeans(positions: Floats, n_clusters: int, seed: int) -> Ints:
    """Give each individual's cluster: from 0, numbered from west to east, with no cluster empty."""
    sites, site_of = find_sites(positions)
    n_sites = len(sites.x)
    if n_clusters > n_sites:
        raise InputError(
            f"K-means cannot make {n_clusters:,} clusters from {counted(n_sites, 'distinct position')}.",
            f"Ask for {n_sites:,} or fewer.",
            code="too-many-clusters",
            options={"clusters": None},
        )

    def run(index: int) -> _Solution:
        centres = spread_centres(sites, n_clusters, stream(seed, "kmeans", index))
        sum_of_squares, labels = lloyd(sites, centres)
        return _Solution(sum_of_squares, labels, centres)

    # With many points the runs differ little, and each costs more.
    restarts = range(min(max(1_000_000 // n_sites, 2), 10))
    runs = run_tasks(run, restarts, "K-means") if n_sites > _MANY_SITES else map(run, restarts)
    best = min(runs, key=lambda solution: solution.sum_of_squares)
    centre_x, centre_y = best.centres
    rank_from_west = np.argsort(np.lexsort((centre_y, centre_x)))
    return rank_from_west[best.labels][site_of]


def find_sites(positions: Floats) -> tuple[Sites, Ints]:
    """Give the sites, and each individual's site.

    Positions are snapped to a fine grid and sorted, so that even ties break the same way whatever
    the order of the rows and the unit and origin of the map.
    """
    shifted = positions - positions.min(axis=0)
    longer_side = shifted.max() if shifted.any() else 1.0
    cells = np.rint(shifted / longer_side * _GRID).astype(np.int64)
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
    return _in_blocks(x, y, weight), place[site_of]


def _in_blocks(x: Floats, y: Floats, weight: Floats) -> Sites:
    """Draw a circle around each block of sites that are already in order."""
    starts = np.arange(0, len(x), BLOCK)
    block_x = (np.minimum.reduceat(x, starts) + np.maximum.reduceat(x, starts)) / 2
    block_y = (np.minimum.reduceat(y, starts) + np.maximum.reduceat(y, starts)) / 2
    block = np.arange(len(x)) // BLOCK
    radius = np.maximum.reduceat(np.hypot(x - block_x[block], y - block_y[block]), starts)
    return Sites(x, y, weight, block_x, block_y, radius + 1)  # one cell covers rounding


def spread_centres(sites: Sites, n_clusters: int, rng: np.random.Generator) -> Floats:
    """Choose first centres by greedy k-means++: each is the best of a few sites drawn by their squared distance."""
    uniforms = rng.random((n_clusters, 2 + int(math.log(n_clusters))))
    squares = np.full(len(sites.x), 2.0 * _GRID**2)  # the map's diagonal, so that the first draw is uniform
    centres = np.empty((2, n_clusters))
    batch = max(_WORK // len(sites.x), 20)
    for first in range(0, n_clusters, batch):
        _add_centres(sites, squares, uniforms[first : first + batch], centres, first)
        checkpoint()
    return centres


def lloyd(sites: Sites, centres: Floats) -> tuple[float, Ints]:
    """Move the centres until they settle. Returns the sum of squares and the sites' labels."""
    labels = np.empty(len(sites.x), np.int64)
    squares = np.empty(len(sites.x))
    cost = math.inf
    while True:
        previous = cost
        cost = _lloyd_step(sites, centres, labels, squares)
        checkpoint()
        if cost >= previous * (1 - _TOLERANCE):
            return cost, labels


@compiled
def _add_centres(sites: Sites, squares: Floats, uniforms: Floats, centres: Floats, first: int) -> None:
    """Add a centre for each row of `uniforms`, from the place `first` on. Each uniform draws one candidate."""
    n_blocks = len(sites.radius)
    mass, reach = np.empty(n_blocks), np.empty(n_blocks)
    for block in range(n_blocks):
        _summarise(sites, squares, block, mass, reach)
    for row in range(len(uniforms)):
        total = mass.sum()
        best = 0
        best_gain = -1.0
        for uniform in uniforms[row]:
            site = _draw_site(sites, squares, mass, uniform * total)
            gain = _try_centre(sites, squares, mass, reach, site, False)
            if gain > best_gain:
                best = site
                best_gain = gain
        _try_centre(sites, squares, mass, reach, best, True)
        centres[0, first + row], centres[1, first + row] = sites.x[best], sites.y[best]


@subroutine
def _summarise(sites: Sites, squares: Floats, block: int, mass: Floats, reach: Floats) -> None:
    """Set a block's `mass`, which is its part of the sum of squares, and its `reach`.

    Only a new centre whose squared distance from the block's middle is below the reach can lower the mass.
    """
    total = largest = 0.0
    for i in range(block * BLOCK, min((block + 1) * BLOCK, len(squares))):
        total += sites.weight[i] * squares[i]
        largest = max(largest, squares[i])
    mass[block] = total
    reach[block] = (math.sqrt(largest) + sites.radius[block]) ** 2


@subroutine
def _draw_site(sites: Sites, squares: Floats, mass: Floats, target: float) -> int:
    """Find the site at which the running sum of squares passes `target`: first its block, and then within that."""
    block = 0
    while block < len(mass) - 1 and target >= mass[block]:
        target -= mass[block]
        block += 1
    site = block * BLOCK
    last = min((block + 1) * BLOCK, len(squares)) - 1
    while site < last and target >= sites.weight[site] * squares[site]:
        target -= sites.weight[site] * squares[site]
        site += 1
    return site


@subroutine
def _try_centre(sites: Sites, squares: Floats, mass: Floats, reach: Floats, site: int, keep: bool) -> float:
    """Give how much a centre at this site would take off the sum of squares. With `keep`, take it off."""
    x, y = sites.x[site], sites.y[site]
    gain = 0.0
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
    """List those of some centres that can be nearest to a point of a circle. The list is held in `found`."""
    nearest = np.inf
    for k in among:
        square = (centres[0, k] - x) ** 2 + (centres[1, k] - y) ** 2
        nearest = square if square < nearest else nearest
    reach = (math.sqrt(nearest) + 2 * radius) ** 2
    count = 0
    for k in among:  # each is written, and kept only if the count moves on, which needs no branch
        found[count] = k
        count += (centres[0, k] - x) ** 2 + (centres[1, k] - y) ** 2 <= reach
    return found[:count]


@subroutine
def _assign(sites: Sites, centres: Floats, labels: Ints, squares: Floats) -> None:
    """Give each site its nearest centre. The choice narrows for a group of blocks, then for each block."""
    n_blocks = len(sites.radius)
    every = np.arange(centres.shape[1])
    for_group, for_block = every.copy(), every.copy()
    for first in range(0, n_blocks, _BLOCKS_IN_GROUP):
        last = min(first + _BLOCKS_IN_GROUP, n_blocks) - 1
        x, y = sites.block_x[(first + last) // 2], sites.block_y[(first + last) // 2]
        radius = 0.0
        for block in range(first, last + 1):
            gap = math.sqrt((sites.block_x[block] - x) ** 2 + (sites.block_y[block] - y) ** 2)
            radius = max(radius, gap + sites.radius[block])
        near = _candidates(centres, every, x, y, radius, for_group)
        for block in range(first, last + 1):
            x, y, radius = sites.block_x[block], sites.block_y[block], sites.radius[block]
            nearer = _candidates(centres, near, x, y, radius, for_block)
            for i in range(block * BLOCK, min((block + 1) * BLOCK, len(labels))):
                label = 0
                least = np.inf
                for k in nearer:
                    square = (sites.x[i] - centres[0, k]) ** 2 + (sites.y[i] - centres[1, k]) ** 2
                    if square < least:
                        label = k
                        least = square
                labels[i] = label
                squares[i] = least


@subroutine
def _fill_empty_clusters(n_clusters: int, labels: Ints, squares: Floats) -> None:
    """Give each empty cluster the worst-placed site that leaves no other cluster empty."""
    members = np.zeros(n_clusters, np.int64)
    for label in labels:
        members[label] += 1
    for k in range(n_clusters):
        if members[k] == 0:
            worst = -1
            for i in range(len(labels)):
                if members[labels[i]] > 1 and (worst < 0 or squares[i] > squares[worst]):
                    worst = i
            members[labels[worst]] -= 1
            members[k] = 1
            labels[worst] = k
            squares[worst] = 0.0


@compiled
def _lloyd_step(sites: Sites, centres: Floats, labels: Ints, squares: Floats) -> float:
    """Give each site its nearest centre, move each centre to its sites' mean, and return the sum of squares."""
    n_clusters = centres.shape[1]
    _assign(sites, centres, labels, squares)
    _fill_empty_clusters(n_clusters, labels, squares)
    sums = np.zeros((3, n_clusters))  # of x, of y and of the weights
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
