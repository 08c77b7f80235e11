"""A tree of bounding boxes for each cluster, so that far-off individuals can be passed over together.

Each tree is a k-d tree with several levels merged, so a node has up to 16 children. A node's *parts* are its
children or, if it is a leaf, its members.
"""

from typing import Any, NamedTuple

import numpy as np

from cilm.likelihood.tabled.tree import CHILD, END, START, Tree, build_tree
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import subroutine
from cilm.runtime.machine_code.instructions import trailing_zeros
from cilm.simulation.simulator.interleaved import interleaved

NO_PARENT = -1
NODE_STRIDE = 4  # the interleaved arrays of `Nodes`

_MOST_IN_LEAF = 24  # individuals, unless they share a position
_LEVELS_MERGED = 4  # of the binary tree, between a node and its children
_VECTOR_WIDTH = 8  # A node's children are padded with empty nodes to a multiple of this.
_PADDING = -1  # stands for an empty node while the levels are merged
_WELL_INSIDE = 0.99  # A circle within this share of a box holds nobody from the cluster's other boxes.


class Nodes(NamedTuple):
    """How the trees branch. Each array has an entry for each node, and parents come before their children.

    All but `parent` are interleaved.
    """

    first_member: Ints
    end_member: Ints
    """A node holds the individuals from `first_member` up to, but not including, `end_member`."""
    first_child: Ints
    """It is 0 for a leaf."""
    n_children: Ints
    parent: Ints
    """It is NO_PARENT for a root."""

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickling parts the arrays. Unless they are interleaved again, a Dask worker compiles a second simulator."""
        return _interleaved_nodes, tuple(self)


def _interleaved_nodes(
    first_member: Ints, end_member: Ints, first_child: Ints, n_children: Ints, parent: Ints
) -> Nodes:
    """Short integers keep more of a large tree in the processor's cache. A spare entry is an empty leaf."""
    columns = dict(zip(Nodes._fields, (first_member, end_member, first_child, n_children), strict=False))
    packed = interleaved(len(parent), **dict.fromkeys(columns, np.int32))
    for name, values in columns.items():
        packed[name][: len(values)] = values
    return Nodes(**packed, parent=parent)


class Boxes(NamedTuple):
    """The smallest upright rectangle around each node's members."""

    middle_x: Floats
    middle_y: Floats
    half_width: Floats
    half_height: Floats


class Forest(NamedTuple):
    """The trees, and the individuals in the forest's own order, in which each node holds one range of them."""

    order: Ints
    """Each individual's place in the outbreak."""
    place: Ints
    """The other way round: where each of the outbreak's individuals comes in the forest's order."""
    x: Floats
    y: Floats
    cluster: Ints
    leaf: Ints
    """The leaf that holds each individual."""
    n_clusters: int
    """Node k is the root of cluster k."""
    nodes: Nodes
    boxes: Boxes
    apart: bool
    """Whether the clusters are separate populations, which no ring or zone crosses."""


class _BinaryTrees(NamedTuple):
    """The clusters' k-d trees, with their nodes and their members numbered through all of them."""

    roots: Ints
    first_member: Ints
    end_member: Ints
    left_child: Ints
    """It is 0 for a leaf. The right child follows the left."""
    boxes: Floats
    """A row for each node, with the fields of `Boxes` as columns."""


def grow_forest(positions: Floats, labels: Ints, apart: bool = False) -> Forest:
    """Build a tree for each cluster in `labels`."""
    by_cluster = np.argsort(labels, kind="stable")
    # Building a tree reorders its rows in place, so each row carries its individual's place in the outbreak.
    rows = np.column_stack([positions[by_cluster], by_cluster])
    ends = np.cumsum(np.bincount(labels))
    starts = np.append(0, ends[:-1])
    trees = [build_tree(rows[start:end], _MOST_IN_LEAF) for start, end in zip(starts, ends, strict=True)]
    x, y, places = (column.copy() for column in rows.T)
    order = places.astype(np.int64)
    place = np.empty_like(order)
    place[order] = np.arange(len(order))

    nodes, boxes = _merge_levels(_join(trees, starts))
    margin = 1e-14 * np.abs(positions).max()  # so that rounding leaves nobody outside their box
    return Forest(
        order=order,
        place=place,
        x=x,
        y=y,
        cluster=labels[order],
        leaf=_leaf_of_each(nodes),
        n_clusters=len(trees),
        nodes=nodes,
        boxes=boxes._replace(half_width=boxes.half_width + margin, half_height=boxes.half_height + margin),
        apart=apart,
    )


def _join(trees: list[Tree], first_members: Ints) -> _BinaryTrees:
    sizes = np.array([len(tree.nodes) for tree in trees])
    roots = np.cumsum(sizes) - sizes
    nodes = np.concatenate([tree.nodes for tree in trees])
    earlier_members = np.repeat(first_members, sizes)
    return _BinaryTrees(
        roots=roots,
        first_member=nodes[:, START] + earlier_members,
        end_member=nodes[:, END] + earlier_members,
        left_child=np.where(nodes[:, CHILD] > 0, nodes[:, CHILD] + np.repeat(roots, sizes), 0),
        boxes=np.concatenate([tree.boxes for tree in trees]),
    )


def _merge_levels(binary: _BinaryTrees) -> tuple[Nodes, Boxes]:
    """Keep one level in every few of the binary trees, and number the kept nodes level by level."""
    left_child = np.append(binary.left_child, 0)  # so that _PADDING looks up a leaf
    level = binary.roots
    levels, counts = [], []
    while len(level):
        is_split = left_child[level] > 0
        children = _descendants(level[is_split], left_child, binary.first_member)
        widths = -(-(children != _PADDING).sum(axis=1) // _VECTOR_WIDTH) * _VECTOR_WIDTH
        count = np.zeros(len(level), np.int64)
        count[is_split] = widths
        levels.append(level)
        counts.append(count)
        level = children[np.arange(children.shape[1]) < widths[:, None]]

    kept, n_children = np.concatenate(levels), np.concatenate(counts)
    n_roots = len(binary.roots)
    first_child = n_roots + np.cumsum(n_children) - n_children
    nodes = _interleaved_nodes(
        first_member=np.where(kept == _PADDING, 0, binary.first_member[kept]),
        end_member=np.where(kept == _PADDING, 0, binary.end_member[kept]),
        first_child=np.where(n_children > 0, first_child, 0),
        n_children=n_children,
        parent=np.append(np.full(n_roots, NO_PARENT), np.repeat(np.arange(len(kept)), n_children)),
    )
    return nodes, Boxes(*binary.boxes[kept].T.copy())


def _descendants(nodes: Ints, left_child: Ints, first_member: Ints) -> Ints:
    """A row for each node, of those some levels below it and of any leaves on the way, and then _PADDING."""
    below = nodes[:, None]
    for _ in range(_LEVELS_MERGED):
        left = left_child[below]
        below = np.hstack([np.where(left > 0, left, below), np.where(left > 0, left + 1, _PADDING)])
    in_order = np.lexsort((first_member[below], below == _PADDING))
    return np.take_along_axis(below, in_order, axis=1)


def _leaf_of_each(nodes: Nodes) -> Ints:
    leaves = np.flatnonzero(nodes.first_child == 0)
    leaves = leaves[np.argsort(nodes.first_member[leaves])]
    return np.repeat(leaves, nodes.end_member[leaves] - nodes.first_member[leaves])


@subroutine(allocates=False, inline=True)
def squared_gap(boxes: Boxes, node: np.uint64, x: float, y: float) -> float:
    """The squared distance from a point to the nearest point of a node's box."""
    gap_x = abs(x - boxes.middle_x[node]) - boxes.half_width[node]
    gap_y = abs(y - boxes.middle_y[node]) - boxes.half_height[node]
    gap_x = gap_x if gap_x > 0 else 0.0
    gap_y = gap_y if gap_y > 0 else 0.0
    return gap_x * gap_x + gap_y * gap_y


@subroutine(allocates=False, inline=True)
def squared_distance(forest: Forest, i: np.uint64, x: float, y: float) -> float:
    """The squared distance from a point to an individual."""
    return (forest.x[i] - x) ** 2 + (forest.y[i] - y) ** 2


@subroutine(allocates=False, inline=True)
def is_close(boxes: Boxes, node: np.uint64, squared: float) -> bool:
    """Whether a gap, given as its square, is at most a quarter of the shorter side of a node's box."""
    return (4 * squared <= boxes.half_width[node] ** 2) & (4 * squared <= boxes.half_height[node] ** 2)


@subroutine(allocates=False, inline=True)
def cluster_of(forest: Forest, i: int) -> int:
    """An individual's cluster. With only one cluster it is not looked up, which pays in a large population."""
    return forest.cluster[i] if forest.n_clusters > 1 else 0


@subroutine(allocates=False, inline=True)
def parts_of(nodes: Nodes, node: int) -> tuple[bool, np.uint64, np.uint64]:
    """Whether a node is a leaf, and then the first and the end of the range of its parts."""
    first_child = nodes.first_child[node]
    if first_child > 0:
        return False, np.uint64(first_child), np.uint64(first_child + nodes.n_children[node])
    return True, np.uint64(nodes.first_member[node]), np.uint64(nodes.end_member[node])


@subroutine(allocates=False, inline=True)
def take_bit(bits: np.uint64) -> tuple[np.uint64, np.uint64]:
    """The place of the lowest bit that is set, and the bits without it."""
    return np.uint64(trailing_zeros(bits)), bits & (bits - np.uint64(1))


@subroutine(allocates=False, reorder=True)
def update_total(nodes: Nodes, values: Floats, totals: Floats, node: int) -> None:
    """Set a node's total of its members' values. Its children's totals must be up to date."""
    is_leaf, first, end = parts_of(nodes, node)
    by_part = values if is_leaf else totals
    total = 0.0
    for part in range(first, end):
        total += by_part[part]
    totals[node] = total


@subroutine(allocates=False, reorder=True)
def update_maximum(nodes: Nodes, values: Floats, maxima: Floats, node: int) -> bool:
    """Set a node's maximum of its members' values from those of its parts, and return whether it changed."""
    is_leaf, first, end = parts_of(nodes, node)
    by_part = values if is_leaf else maxima
    maximum = 0.0
    for part in range(first, end):
        maximum = by_part[part] if by_part[part] > maximum else maximum
    changed = maximum != maxima[node]
    maxima[node] = maximum
    return changed


@subroutine(allocates=False)
def find_within(forest: Forest, j: int, radius: float, pending: Ints, found: Ints) -> int:
    """List in `found` the others within a distance of j, in any cluster of its population, and return how many.

    `pending` is room for the stack of nodes that are still to be opened. Lists are lengthened without a
    branch: an entry is always written, and is counted only if it belongs.
    """
    nodes, boxes = forest.nodes, forest.boxes
    x, y = forest.x[j], forest.y[j]

    # In j's own tree, start from the smallest box that holds the whole circle.
    node = forest.leaf[j]
    while nodes.parent[node] != NO_PARENT and (
        abs(x - boxes.middle_x[node]) + radius > _WELL_INSIDE * boxes.half_width[node]
        or abs(y - boxes.middle_y[node]) + radius > _WELL_INSIDE * boxes.half_height[node]
    ):
        node = nodes.parent[node]
    pending[0] = node
    n_pending = 1
    if not forest.apart:
        for root in range(np.uint64(forest.n_clusters)):
            pending[n_pending] = root
            n_pending += (np.int64(root) != forest.cluster[j]) & (squared_gap(boxes, root, x, y) <= radius**2)

    n_found = 0
    while n_pending:
        n_pending -= 1
        node = pending[n_pending]
        is_leaf, first, end = parts_of(nodes, node)
        # Most members of a small box are in the circle, so they are tried without opening its children.
        if is_leaf or max(boxes.half_width[node], boxes.half_height[node]) <= radius / 2:
            for i in range(np.uint64(nodes.first_member[node]), np.uint64(nodes.end_member[node])):
                found[np.uint64(n_found)] = i
                n_found += (np.int64(i) != j) & (squared_distance(forest, i, x, y) <= radius**2)
            continue
        reached = np.uint64(0)  # a bit for each child
        for child in range(first, end):
            reached |= np.uint64(squared_gap(boxes, child, x, y) <= radius**2) << (child - first)
        while reached:
            place, reached = take_bit(reached)
            pending[n_pending] = first + place
            n_pending += 1
    return n_found
