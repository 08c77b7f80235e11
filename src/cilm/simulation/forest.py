"""A tree of boxes for each cluster, so that far-off individuals can be passed over together."""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from cilm.likelihood.tabled.tree import CHILD, END, START, Tree, build_tree
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import subroutine

N_CHILDREN = 3  # the last column of `Forest.nodes`
_MOST_IN_LEAF = 24
_INSIDE = 0.99  # a circle within this share of a box holds nobody of another in that cluster
_HALVINGS, _VECTOR = 4, 8  # from a node to its children, whose number is padded to whole vectors


class Forest(NamedTuple):
    """Individuals are numbered in the forest's own order, in which each node holds one range of them."""

    order: Ints
    """Each one's place in the outbreak."""
    x: Floats
    y: Floats
    cluster: Ints
    leaf: Ints
    n_roots: int
    """Node k is the top of cluster k."""
    boxes: Floats
    """Rows of the nodes' middles in x and y, and then their half-widths."""
    nodes: Ints
    """Each one's range, its first child (0 for a leaf), and how many it has. Those that pad are empty."""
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
    nodes, boxes = _widen(*_joined(trees, starts))
    boxes[2:] += 1e-14 * np.abs(positions).max()  # so that rounding leaves nobody outside their box
    parents = np.append(np.full(len(trees), -1), np.repeat(np.arange(len(nodes)), nodes[:, N_CHILDREN]))
    leaves = np.flatnonzero(nodes[:, CHILD] == 0)
    leaves = leaves[np.argsort(nodes[leaves, START])]
    x, y, order = points[:, 0].copy(), points[:, 1].copy(), points[:, 2].astype(np.int64)
    leaf = np.repeat(leaves, nodes[leaves, END] - nodes[leaves, START])
    return Forest(order, x, y, labels[order], leaf, len(trees), boxes, nodes, parents, apart)


def _joined(trees: list[Tree], starts: Ints) -> tuple[Tree, Ints]:
    """In one table, and their roots."""
    sizes = np.array([len(tree.nodes) for tree in trees])
    roots = np.cumsum(sizes) - sizes
    nodes = np.concatenate([tree.nodes for tree in trees])
    nodes[:, START : END + 1] += np.repeat(starts, sizes)[:, None]
    nodes[:, CHILD] += np.repeat(roots, sizes) * (nodes[:, CHILD] > 0)
    return Tree(np.concatenate([tree.boxes for tree in trees]), nodes), roots


def _widen(halves: Tree, roots: Ints) -> tuple[Ints, Floats]:
    """The nodes and boxes of a tree with many children to a node. In the lists, −1 is an empty node."""
    lefts, levels, counts = np.append(halves.nodes[:, CHILD], 0), [roots], []
    while len(level := levels[-1]):
        below = level[lefts[level] > 0, None]
        for _ in range(_HALVINGS):
            left = lefts[below]
            below = np.hstack([np.where(left, left, below), np.where(left, left + 1, -1)])
        below = np.take_along_axis(below, np.lexsort((halves.nodes[below, START], below < 0)), axis=1)
        counts.append(np.zeros(len(level), np.int64))
        widths = counts[-1][lefts[level] > 0] = -(-(below >= 0).sum(axis=1) // _VECTOR) * _VECTOR
        levels.append(below[np.arange(below.shape[1]) < widths[:, None]])
    listed, n_children = np.concatenate(levels), np.concatenate(counts)
    nodes = halves.nodes[listed] * (listed >= 0)[:, None]
    nodes[:, CHILD] = (len(roots) + np.cumsum(n_children) - n_children) * (n_children > 0)
    nodes[:, N_CHILDREN] = n_children
    return nodes.astype(np.int32), halves.boxes[listed].T.copy()


@subroutine(allocates=False, inline=True)
def squared_gap(boxes: Floats, node: np.uint64, x: float, y: float) -> float:
    """From a point to the nearest part of a node's box."""
    across, along = abs(x - boxes[0, node]) - boxes[2, node], abs(y - boxes[1, node]) - boxes[3, node]
    across, along = across if across > 0 else 0.0, along if along > 0 else 0.0
    return across * across + along * along


@subroutine(allocates=False, inline=True)
def is_close(boxes: Floats, node: np.uint64, squared: float) -> bool:
    """Whether a squared gap is within a quarter of a box's shorter side."""
    return (4 * squared <= boxes[2, node] ** 2) & (4 * squared <= boxes[3, node] ** 2)


@subroutine(allocates=False, inline=True)
def cluster_of(forest: Forest, i: int) -> int:
    """In a large population it pays not to look this up."""
    return forest.cluster[i] if forest.n_roots > 1 else 0


@subroutine(allocates=False, inline=True)
def parts_of(nodes: Ints, node: int) -> tuple[bool, np.uint64, np.uint64]:
    """Whether it is a leaf, and the range of its members if so, or else of its children."""
    if nodes[node, CHILD] > 0:
        return False, np.uint64(nodes[node, CHILD]), np.uint64(nodes[node, CHILD] + nodes[node, N_CHILDREN])
    return True, np.uint64(nodes[node, START]), np.uint64(nodes[node, END])


@subroutine(allocates=False, inline=True)
def take_bit(bits: np.uint64) -> tuple[np.uint64, np.uint64]:
    """The place of the lowest that is set, and the rest."""
    return np.uint64(trailing_zeros(bits)), bits & (bits - np.uint64(1))  # type: ignore[call-arg]


@subroutine(allocates=False, reorder=True)
def weigh(nodes: Ints, weight: Floats, mass: Floats, node: int) -> None:
    """Set a node's mass to the total weight of its members, given that of its children."""
    (is_leaf, first, end), total = parts_of(nodes, node), 0.0
    own = weight if is_leaf else mass
    for part in range(first, end):
        total += own[part]
    mass[node] = total


@subroutine(allocates=False, reorder=True)
def find_top(nodes: Ints, values: Floats, tops: Floats, node: int) -> bool:
    """Likewise for the highest of its members' values. Returns whether it changed."""
    (is_leaf, first, end), top = parts_of(nodes, node), 0.0
    own = values if is_leaf else tops
    for part in range(first, end):
        top = own[part] if own[part] > top else top
    changed, tops[node] = top != tops[node], top
    return changed


@subroutine(allocates=False)
def find_within(forest: Forest, j: int, radius: float, pending: Ints, found: Ints) -> int:
    """List the others within a distance of j, in any cluster of its population. Returns how many."""
    x, y, boxes, top, n_found = forest.x[j], forest.y[j], forest.boxes, 1, 0
    node = forest.leaf[j]
    while forest.parents[node] >= 0 and (
        abs(x - boxes[0, node]) + radius > _INSIDE * boxes[2, node]
        or abs(y - boxes[1, node]) + radius > _INSIDE * boxes[3, node]
    ):
        node = forest.parents[node]
    pending[0] = node
    for root in range(np.uint64(0 if forest.apart else forest.n_roots)):
        pending[top] = root
        top += (np.int64(root) != forest.cluster[j]) & (squared_gap(boxes, root, x, y) <= radius**2)
    while top:
        top -= 1
        node = pending[top]
        is_leaf, first, end = parts_of(forest.nodes, node)
        if is_leaf or max(boxes[2, node], boxes[3, node]) <= radius / 2:
            for i in range(np.uint64(forest.nodes[node, START]), np.uint64(forest.nodes[node, END])):
                found[np.uint64(n_found)] = i
                n_found += (np.int64(i) != j) & ((forest.x[i] - x) ** 2 + (forest.y[i] - y) ** 2 <= radius**2)
            continue
        reached = np.uint64(0)
        for child in range(first, end):
            reached |= np.uint64(squared_gap(boxes, child, x, y) <= radius**2) << (child - first)
        while reached:
            place, reached = take_bit(reached)
            pending[top], top = first + place, top + 1
    return n_found
