"""The tree of boxes over each cluster, whose patches say which pairs are near.

Patches hold about equal numbers of the individuals who are expected to be active. Patches that touch are near one
another. For each patch, the rest of its cluster is listed as a few dozen far nodes, which are larger the further off
they are.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cilm.likelihood.incremental.arrays.setup import Boxes, Neighbourhoods, Tree
from cilm.likelihood.incremental.numerics import VECTOR
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.parallel import checkpoint

_LEAF = 32  # Below a patch, nodes are split until they hold no more than this. Simulating forward uses them.
_LARGEST_PATCH = 2048
_NEAR = (
    0.1  # Two patches are near if the gap between them is at most this share of the smaller one's diameter.
)
_FAR = 0.5  # A far node is listed whole if its gap from the patch is at least this share of its own diameter.


class Arrangement(NamedTuple):
    """The tree, and how it orders the individuals."""

    order: Ints
    """The outbreak's individuals, in the order in which the compiled code numbers them."""
    patch: Ints
    """Each one's patch, in that order."""
    tree: Tree
    neighbourhoods: Neighbourhoods


@dataclass
class _Node:
    first: int
    size: int
    parent: int = -1
    left: int = -1
    region: Floats | None = None
    """Its share of its parent's rectangle. Regions leave no gaps between them, as the tight boxes do."""


def arrange(
    positions: Floats, clusters: Ints, weights: Floats, patch_weight: float, always_near: float
) -> Arrangement:
    """Build the tree, by cutting each box across its longer side into two halves of about equal weight.

    Args:
        positions: By individual, x and y.
        clusters: Each individual's cluster.
        weights: About how likely each is to be active.
        patch_weight: The most weight in one patch. If it is infinite, each cluster is one patch, and no pair is far.
        always_near: The distance within which every pair is near.
    """
    order, sizes = np.argsort(clusters, kind="stable"), np.bincount(clusters)
    nodes = [_Node(first, size) for first, size in zip(np.cumsum(sizes) - sizes, sizes, strict=True)]
    patch, boxes = np.full(len(order), -1), []
    for number, node in enumerate(nodes):  # The list grows as it is read.
        if number % 1024 == 0:
            checkpoint()
        span = slice(node.first, node.first + node.size)
        points, own_weights = positions[order[span]], weights[order[span]]
        box = np.concatenate([points.min(axis=0), points.max(axis=0)])
        boxes.append(box)
        if node.region is None:
            node.region = box
        is_small = node.size == 1 or (own_weights.sum() <= patch_weight and node.size <= _LARGEST_PATCH)
        if patch[node.first] < 0 and (is_small or patch_weight == np.inf):
            patch[span] = number
        if patch[node.first] >= 0 and node.size <= _LEAF:
            continue

        axis = int(np.argmax(box[2:] - box[:2]))
        ranks = np.argsort(points[:, axis], kind="stable")
        order[span] = order[span][ranks]
        n_left = _size_of_left_half(own_weights[ranks])
        left_region, right_region = node.region.copy(), node.region.copy()
        left_region[2 + axis] = right_region[axis] = points[ranks[n_left - 1 : n_left + 1], axis].mean()
        node.left = len(nodes)
        nodes.append(_Node(node.first, n_left, number, region=left_region))
        nodes.append(_Node(node.first + n_left, node.size - n_left, number, region=right_region))

    tree = _as_arrays(nodes, np.array(boxes), patch, weights[order])
    roots = clusters[order[tree.first[tree.patches]]]
    regions = np.array([node.region for node in nodes])
    return Arrangement(
        order, patch, tree, _neighbourhoods(tree, roots, np.array(boxes), regions, always_near)
    )


def _size_of_left_half(weights: Floats) -> int:
    """Where half the weight is reached, but leaving a sixteenth on each side, so that the tree stays shallow."""
    cumulative, fewest = np.cumsum(weights), max(len(weights) // 16, 1)
    return int(np.clip(np.searchsorted(cumulative, cumulative[-1] / 2), fewest, len(weights) - fewest))


def _as_arrays(nodes: list[_Node], boxes: Floats, patch: Ints, weights: Floats) -> Tree:
    first = np.array([node.first for node in nodes], np.int64)
    size = np.array([node.size for node in nodes], np.int64)
    patches = patch[np.flatnonzero(np.diff(patch, prepend=-1))]
    n_slots = (size[patches] + VECTOR - 1) // VECTOR * VECTOR
    first_slot = np.zeros(len(nodes), np.int64)
    first_slot[patches] = np.cumsum(n_slots) - n_slots
    cumulative_weight = np.append(0, np.cumsum(weights))
    return Tree(
        first=first,
        size=size,
        left=np.array([node.left for node in nodes], np.int64),
        parent=np.array([node.parent for node in nodes], np.int64),
        is_patch=np.isin(np.arange(len(nodes)), patches),
        first_slot=first_slot,
        expected_active=cumulative_weight[first + size] - cumulative_weight[first],
        boxes=Boxes(*(np.array(side) for side in boxes.T)),
        patches=patches,
    )


def _gaps(rectangles: Floats, one: Ints, other: Ints) -> Floats:
    """The distances between pairs of rectangles. Each is a row of its least x and y, and then its greatest."""
    apart = np.maximum(
        rectangles[one, :2] - rectangles[other, 2:], rectangles[other, :2] - rectangles[one, 2:]
    )
    return np.hypot(*np.maximum(apart, 0).T)


def _diameters(rectangles: Floats) -> Floats:
    return np.hypot(*(rectangles[:, 2:] - rectangles[:, :2]).T)


def _neighbourhoods(
    tree: Tree, roots: Ints, boxes: Floats, regions: Floats, always_near: float
) -> Neighbourhoods:
    """Go down from each patch's root, and open every node that is neither a patch nor well away from it.

    Nearness is symmetric, as it must be for both individuals of a pair to treat it in the same way.
    """
    box_diameter, region_diameter = _diameters(boxes), _diameters(regions)
    patch, node = tree.patches, roots
    keys, listed = [], []
    while len(patch):
        gap = _gaps(boxes, patch, node)
        smaller = np.minimum(region_diameter[patch], region_diameter[node])
        is_near = (_gaps(regions, patch, node) <= _NEAR * smaller) | (gap <= always_near)
        is_listed = tree.is_patch[node] | (~is_near & (gap >= _FAR * box_diameter[node]))
        # Sorting by this key puts each patch's near nodes first, and then its far ones.
        keys.append(np.where(is_near, 2 * patch, 2 * patch + 1)[is_listed])
        listed.append(node[is_listed])
        left = tree.left[node[~is_listed]]
        patch, node = np.tile(patch[~is_listed], 2), np.concatenate([left, left + 1])

    key = np.concatenate(keys)
    order = np.argsort(key, kind="stable")
    near_keys = 2 * np.arange(len(tree.first))
    near_start, far_start, far_end = (np.searchsorted(key[order], near_keys + later) for later in range(3))
    return Neighbourhoods(np.concatenate(listed)[order], near_start, far_start, far_end)
