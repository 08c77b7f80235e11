"""A tree of boxes, in which a box seen from afar is replaced by a grid of weighted proxy points.

The proxies are the box's Chebyshev points, so the substitution suits any kernel that is smooth across
the box, as in the black-box fast multipole method.
"""

from typing import NamedTuple

import numpy as np

from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import compiled, subroutine

# The columns of `Tree.nodes`:
#   START, END   the range of the node's points, with END not included
#   CHILD        the first of its two children, which are numbered in turn, or 0 for a leaf
#   PROXIES      where its proxies start in the array from `with_proxies`, or 0 if it has none
START, END, CHILD, PROXIES = range(4)


class Tree(NamedTuple):
    """Nested boxes over some points. Node 0 is the root, and each node comes before its children."""

    boxes: Floats
    """For each node, the middle of its box in x and y, and then its half-width and half-height."""
    nodes: Ints
    """For each node, the columns START, END, CHILD and PROXIES."""


@compiled
def build_tree(points: Floats, most_in_leaf: int) -> Tree:
    """Halve boxes along their longer side. The rows of `points` (x, y, anything) are reordered."""
    boxes, nodes = np.empty((64, 4)), np.zeros((64, 4), np.int64)
    nodes[0, END] = len(points)
    node, n_nodes = 0, 1
    while node < n_nodes:
        start, end = nodes[node, START], nodes[node, END]
        for axis in range(2):
            low, high = np.inf, -np.inf
            for i in range(start, end):
                low, high = min(low, points[i, axis]), max(high, points[i, axis])
            boxes[node, axis], boxes[node, 2 + axis] = (low + high) / 2, (high - low) / 2
        axis, split = int(boxes[node, 3] > boxes[node, 2]), start
        if end - start > most_in_leaf:
            for i in range(start, end):
                if points[i, axis] < boxes[node, axis]:
                    for column in range(3):
                        points[i, column], points[split, column] = points[split, column], points[i, column]
                    split += 1
        if start < split < end:
            if n_nodes + 2 > len(nodes):
                boxes, nodes = np.concatenate((boxes, boxes)), np.concatenate((nodes, nodes * 0))
            nodes[node, CHILD] = n_nodes
            nodes[n_nodes, START], nodes[n_nodes, END] = start, split
            nodes[n_nodes + 1, START], nodes[n_nodes + 1, END] = split, end
            n_nodes += 2
        node += 1
    return Tree(boxes[:n_nodes], nodes[:n_nodes])


def chebyshev_rule(order: int) -> Floats:
    """Two rows: `order` Chebyshev points on [−1, 1], and the scale of each one's Lagrange polynomial."""
    points = np.cos(np.pi * (np.arange(order) + 0.5) / order)
    return np.array([points, 1 / np.prod(points[:, None] - points + np.eye(order), axis=1)])


@subroutine(allocates=False)
def proxy_shares(rule: Floats, box: Floats, x: float, y: float, shares: Floats) -> None:
    """The Lagrange polynomials of a box's proxies at a point: shares[0, a] · shares[1, b] for proxy (a, b)."""
    order = rule.shape[1]
    for axis in range(2):
        t = ((y if axis else x) - box[axis]) / box[2 + axis] if box[2 + axis] > 0 else 0.0
        below = above = 1.0
        for a in range(order):
            shares[axis, a] = below * rule[1, a]
            below *= t - rule[0, a]
        for a in range(order - 1, -1, -1):
            shares[axis, a] *= above
            above *= t - rule[0, a]


@subroutine(allocates=False, inline=True)
def proxy_at(rule: Floats, box: Floats, a: int, b: int) -> tuple[float, float]:
    # The position of a box's proxy (a, b).
    return box[0] + box[2] * rule[0, a], box[1] + box[3] * rule[0, b]


def with_proxies(tree: Tree, points: Floats, rule: Floats) -> Floats:
    """Rows of x, y and weight: the points, and then the proxies of each node that has more points than proxies.

    Where a node's proxies start is noted in the tree, and is 0 if it has none.
    """
    size = rule.shape[1] ** 2
    large = np.flatnonzero(tree.nodes[:, END] - tree.nodes[:, START] > size)
    tree.nodes[large, PROXIES] = len(points) + size * np.arange(len(large))
    both = np.zeros((3, len(points) + size * len(large)))
    both[:, : len(points)] = points.T
    _weigh_proxies(tree, both, rule, large, np.empty_like(rule))
    return both


@compiled(allocates=False)
def _weigh_proxies(tree: Tree, points: Floats, rule: Floats, large: Ints, shares: Floats) -> None:
    # Place the proxies of each large node, and share the weight of its points among them. Children come first, so
    # that a parent can take their proxies in place of their points.
    order, nodes = rule.shape[1], tree.nodes
    for node in large[::-1]:
        box, first, child = tree.boxes[node], nodes[node, PROXIES], nodes[node, CHILD]
        for a in range(order):
            for b in range(order):
                points[0, first + a * order + b], points[1, first + a * order + b] = proxy_at(rule, box, a, b)
        for part in range(child, child + 2) if child else range(node, node + 1):
            start, end = nodes[part, START], nodes[part, END]
            if child and nodes[part, PROXIES]:  # this is exact for polynomials of the proxies' order
                start, end = nodes[part, PROXIES], nodes[part, PROXIES] + order * order
            for i in range(start, end):
                proxy_shares(rule, box, points[0, i], points[1, i], shares)
                for a in range(order):
                    share, weights = points[2, i] * shares[0, a], points[2, first + a * order :]
                    for b in range(order):
                        weights[b] += share * shares[1, b]


@subroutine(allocates=False, inline=True)
def is_far(box: Floats, x: float, y: float, half_width: float, half_height: float) -> bool:
    """Whether the gap from `box` to another box is at least the longer side of `box`."""
    gap_x = max(abs(x - box[0]) - box[2] - half_width, 0.0)
    gap_y = max(abs(y - box[1]) - box[3] - half_height, 0.0)
    return gap_x**2 + gap_y**2 >= 4 * max(box[2], box[3]) ** 2
