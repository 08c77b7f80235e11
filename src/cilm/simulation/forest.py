"""A tree of boxes for each cluster, so that far-off individuals can be passed over together."""

from typing import NamedTuple

import numpy as np

from cilm.likelihood.tabled.tree import CHILD, END, START, build_tree
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import subroutine

_MOST_IN_LEAF = 24


class Forest(NamedTuple):
    """Individuals are numbered in the forest's own order, in which each node holds one range of them."""

    order: Ints
    """Each one's place in the outbreak."""
    x: Floats
    y: Floats
    cluster: Ints
    leaf: Ints
    roots: Ints
    """Each cluster's top node."""
    boxes: Floats
    nodes: Ints
    """As in `Tree`."""
    parents: Ints
    """−1 for a root."""
    apart: bool
    """Whether the clusters are separate populations, which no ring crosses."""


def grow_forest(positions: Floats, labels: Ints, apart: bool = False) -> Forest:
    order = np.argsort(labels, kind="stable")
    points = np.column_stack([positions[order], order])
    ends = np.cumsum(np.bincount(labels))
    starts = np.append(0, ends[:-1])
    trees = [build_tree(points[start:end], _MOST_IN_LEAF) for start, end in zip(starts, ends, strict=True)]
    sizes = np.array([len(tree.nodes) for tree in trees])
    roots = np.cumsum(sizes) - sizes
    nodes, boxes = np.concatenate([t.nodes for t in trees]), np.concatenate([t.boxes for t in trees])
    nodes[:, START : END + 1] += np.repeat(starts, sizes)[:, None]
    forks, leaves = np.flatnonzero(nodes[:, CHILD]), np.flatnonzero(nodes[:, CHILD] == 0)
    nodes[forks, CHILD] += np.repeat(roots, sizes)[forks]
    parents = np.full(len(nodes), -1)
    parents[nodes[forks, CHILD]] = parents[nodes[forks, CHILD] + 1] = forks
    leaves = leaves[np.argsort(nodes[leaves, START])]
    boxes[:, 2:] += 1e-14 * np.abs(positions).max()  # so that rounding leaves nobody outside their box
    x, y, order = points[:, 0].copy(), points[:, 1].copy(), points[:, 2].astype(np.int64)
    leaf = np.repeat(leaves, nodes[leaves, END] - nodes[leaves, START])
    return Forest(order, x, y, labels[order], leaf, roots, boxes, nodes, parents, apart)


@subroutine(allocates=False, inline=True)
def squared_gap(boxes: Floats, node: int, x: float, y: float) -> float:
    """From a point to the nearest part of a node's box."""
    across = max(abs(x - boxes[node, 0]) - boxes[node, 2], 0.0)
    along = max(abs(y - boxes[node, 1]) - boxes[node, 3], 0.0)
    return across * across + along * along


@subroutine(allocates=False, reorder=True)
def weigh(nodes: Ints, weight: Floats, mass: Floats, node: int) -> None:
    """Set a node's mass to the total weight of its members, given that of its children."""
    child, total = nodes[node, CHILD], 0.0
    if child:
        total = mass[child] + mass[child + 1]
    else:
        for i in range(np.uint64(nodes[node, START]), np.uint64(nodes[node, END])):
            total += weight[i]
    mass[node] = total


@subroutine(allocates=False, reorder=True)
def find_top(nodes: Ints, values: Floats, tops: Floats, node: int) -> bool:
    """Likewise for the highest of its members' values. Returns whether it changed."""
    child, top = nodes[node, CHILD], 0.0
    if child:
        top = max(tops[child], tops[child + 1])
    else:
        for i in range(np.uint64(nodes[node, START]), np.uint64(nodes[node, END])):
            top = values[i] if values[i] > top else top
    changed, tops[node] = top != tops[node], top
    return changed


@subroutine(allocates=False)
def find_within(forest: Forest, j: int, radius: float, pending: Ints, found: Ints) -> int:
    """List the others within a distance of j, in any cluster of its population. Returns how many."""
    x, y, top, n_found = forest.x[j], forest.y[j], len(forest.roots), 0
    for k in range(top):
        pending[k] = forest.roots[k]
    if forest.apart:
        pending[0], top = forest.roots[forest.cluster[j]], 1
    while top:
        top -= 1
        node = pending[top]
        if squared_gap(forest.boxes, node, x, y) > radius**2:
            continue
        child = forest.nodes[node, CHILD]
        if child and max(forest.boxes[node, 2], forest.boxes[node, 3]) > radius / 2:
            pending[top], pending[top + 1] = child, child + 1
            top += 2
            continue
        for i in range(np.uint64(forest.nodes[node, START]), np.uint64(forest.nodes[node, END])):
            found[np.uint64(n_found)] = i
            n_found += (np.int64(i) != j) & ((forest.x[i] - x) ** 2 + (forest.y[i] - y) ** 2 <= radius**2)
    return n_found
