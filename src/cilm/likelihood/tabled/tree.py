"""A tree of boxes, in which a box seen from afar is replaced by a grid of weighted proxy points.

The proxies are the box's Chebyshev points, so the substitution suits any kernel that is smooth across
the box, as in the black-box fast multipole method.
"""

from typing import NamedTuple

import numpy as np

from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import compiled, subroutine

START, END, CHILD, PROXIES = range(4)


class Tree(NamedTuple):
    boxes: Floats
    """For each node: the middle in x and y, then the half-widths."""
    nodes: Ints
    """For each node: its range of points, its first child (0 for a leaf), and where its proxies start."""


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
    """Chebyshev points on [−1, 1], and below them the scale of each one's Lagrange polynomial."""
    points = np.cos(np.pi * (np.arange(order) + 0.5) / order)
    return np.array([points, 1 / np.prod(points[:, None] - points + np.eye(order), axis=1)])


@subroutine(allocates=False)
def proxy_shares(rule: Floats, box: Floats, point: Floats, shares: Floats) -> None:
    """The Lagrange polynomials of a box's proxies at a point: shares[0, a] · shares[1, b] for proxy (a, b)."""
    order = rule.shape[1]
    for axis in range(2):
        t = (point[axis] - box[axis]) / box[2 + axis] if box[2 + axis] > 0 else 0.0
        below = above = 1.0
        for a in range(order):
            shares[axis, a] = below * rule[1, a]
            below *= t - rule[0, a]
        for a in range(order - 1, -1, -1):
            shares[axis, a] *= above
            above *= t - rule[0, a]


@subroutine
def proxy_points(tree: Tree, points: Floats, rule: Floats) -> Floats:
    """Weighted proxies for every node that has children. A node's range in them is noted in the tree."""
    order = rule.shape[1]
    size = order * order
    proxies = np.zeros((size * (len(tree.nodes) // 2), 3))
    shares, weights, used = np.empty((2, order)), np.empty((order, order)), len(proxies)
    for node in range(len(tree.nodes) - 1, -1, -1):
        if tree.nodes[node, CHILD] == 0:
            continue
        box = tree.boxes[node]
        weights[:] = 0.0
        for child in range(tree.nodes[node, CHILD], tree.nodes[node, CHILD] + 2):
            # A child's proxies are exact for polynomials of this order, so they can stand in for its points.
            _, _, has_children, first = tree.nodes[child]
            members = (
                proxies[first : first + size]
                if has_children
                else points[tree.nodes[child, START] : tree.nodes[child, END]]
            )
            for i in range(len(members)):
                proxy_shares(rule, box, members[i], shares)
                for a in range(order):
                    share = members[i, 2] * shares[0, a]
                    for b in range(order):
                        weights[a, b] += share * shares[1, b]
        used -= size
        tree.nodes[node, PROXIES] = used
        for a in range(order):
            for b in range(order):
                proxy = used + a * order + b
                proxies[proxy, 0], proxies[proxy, 1] = (
                    box[0] + box[2] * rule[0, a],
                    box[1] + box[3] * rule[0, b],
                )
                proxies[proxy, 2] = weights[a, b]
    return proxies


@subroutine(allocates=False, inline=True)
def is_far(box: Floats, x: float, y: float, half_width: float, half_height: float) -> bool:
    """Whether the gap from `box` to another box is at least the longer side of `box`."""
    gap_x = max(abs(x - box[0]) - box[2] - half_width, 0.0)
    gap_y = max(abs(y - box[1]) - box[3] - half_height, 0.0)
    return gap_x**2 + gap_y**2 >= 4 * max(box[2], box[3]) ** 2
