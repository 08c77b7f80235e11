"""A tree of boxes over each cluster, whose patches say which pairs are near.

Patches hold about equal numbers of likely members. Those that touch are near one another, and the rest of the
cluster is listed for each as a few dozen far nodes, which are larger the further off they are.
"""

from typing import NamedTuple

import numpy as np

from cilm.likelihood.incremental import arrays as a
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.parallel import checkpoint

_LEAF, _LARGEST_PATCH = 32, 2048
_NEAR, _FAR = 0.1, 0.5  # gaps, in diameters


class Tree(NamedTuple):
    order: Ints
    patch: Ints
    """Each individual's, in that order."""
    nodes: Ints
    boxes: Floats
    """Each node's least x and y, and then its greatest."""
    likely: Floats
    """Its total weight."""
    lists: Ints
    n_patches: int


def make_tree(positions: Floats, labels: Ints, weights: Floats, most_weight: float, closest: float) -> Tree:
    """With an infinite `most_weight`, each cluster is one patch. Pairs within `closest` are always near."""
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    nodes = [[first, size, -1, -1] for first, size in zip(np.cumsum(sizes) - sizes, sizes, strict=True)]
    boxes, patch = [], np.full(len(order), -1)
    regions: dict[int, Floats] = {}
    for number, (first, size, _, _) in enumerate(nodes):  # it grows as it is read
        if number % 1024 == 0:
            checkpoint()
        own = order[first : first + size]
        xy, weight = positions[own], weights[own]
        boxes.append(np.concatenate([xy.min(axis=0), xy.max(axis=0)]))
        region = regions.setdefault(number, boxes[-1])
        small = size == 1 or (weight.sum() <= most_weight and size <= _LARGEST_PATCH)
        if patch[first] < 0 and (small or most_weight == np.inf):
            patch[first : first + size] = number
        if patch[first] >= 0 and size <= _LEAF:
            continue
        axis = int(np.argmax(boxes[-1][2:] - boxes[-1][:2]))
        ranks = np.argsort(xy[:, axis], kind="stable")
        own[:], running = own[ranks], np.cumsum(weight[ranks])
        cut = min(
            max(int(np.searchsorted(running, running[-1] / 2)), size // 16, 1), size - max(size // 16, 1)
        )
        nodes[number][a.LEFT] = left = len(nodes)
        nodes += [[first, cut, -1, number], [first + cut, size - cut, -1, number]]
        regions[left], regions[left + 1] = region.copy(), region.copy()
        regions[left][2 + axis] = regions[left + 1][axis] = xy[ranks[cut - 1 : cut + 1], axis].mean()
    table = np.pad(np.array(nodes, np.int64), ((0, 0), (0, 4)))
    patches = patch[np.flatnonzero(np.diff(patch, prepend=-1))]
    places = -(-table[patches, a.SIZE] // a.VECTOR) * a.VECTOR
    table[patches, a.FIRST_PLACE] = np.cumsum(places) - places
    tight, loose = np.array(boxes), np.array([regions[number] for number in range(len(nodes))])
    lists = _list_neighbours(table, patches, labels[order[table[patches, a.FIRST]]], tight, loose, closest)
    running = np.append(0, np.cumsum(weights[order]))
    likely = running[table[:, a.FIRST] + table[:, a.SIZE]] - running[table[:, a.FIRST]]
    return Tree(order, patch, table, tight, likely, np.concatenate([patches, lists]), len(patches))


def _gap(boxes: Floats, one: Ints, other: Ints) -> Floats:
    apart = np.maximum(boxes[one, :2] - boxes[other, 2:], boxes[other, :2] - boxes[one, 2:])
    return np.hypot(*np.maximum(apart, 0).T)


def _list_neighbours(
    nodes: Ints, patches: Ints, roots: Ints, tight: Floats, loose: Floats, closest: float
) -> Ints:
    """Notes each patch's ranges in `nodes`. Nearness is symmetric, as a pair's treatment must be."""
    width, extent = (np.hypot(*(boxes[:, 2:] - boxes[:, :2]).T) for boxes in (tight, loose))
    is_patch, (own, other), found = np.isin(np.arange(len(nodes)), patches), (patches, roots), []
    while len(own):
        gap = _gap(tight, own, other)
        near = (_gap(loose, own, other) <= _NEAR * np.minimum(extent[own], extent[other])) | (gap <= closest)
        done = is_patch[other] | (~near & (gap >= _FAR * width[other]))
        found.append(np.column_stack([2 * own + ~near, other])[done])
        left = nodes[other[~done], a.LEFT]
        own, other = np.tile(own[~done], 2), np.concatenate([left, left + 1])
    keys, listed = np.concatenate(found).T
    order = np.argsort(keys, kind="stable")
    nodes[patches, a.NEAR : a.FAR_END + 1] = len(patches) + np.searchsorted(
        keys[order], 2 * patches[:, None] + np.arange(3)
    )
    return listed[order]
