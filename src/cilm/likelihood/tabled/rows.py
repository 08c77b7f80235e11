"""The compiled set-up pass: for each target, its row of weights on the grid's nodes."""

from typing import NamedTuple

import numpy as np

from cilm.calculus.pairs import PairList
from cilm.likelihood.tabled import tree as trees
from cilm.likelihood.tabled.grid import Grid
from cilm.likelihood.tabled.moments import add_pairs, drain, empty_moments
from cilm.likelihood.tabled.tree import CHILD, END, PROXIES, START, Tree, is_far, proxy_points
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import compiled, subroutine

_TARGETS_IN_BLOCK = 2048


class _Sources(NamedTuple):
    tree: Tree
    points: Floats
    proxies: Floats
    n_proxies: int
    stack: Ints


@compiled
def fill_rows(
    pairs: PairList, strength: Floats, grid: Grid, rule: Floats, least_for_tree: int, rows: Floats
) -> bool:
    """Add Σ weight · strength · (the node weights of d) to each target's row. Returns whether proxies were used."""
    moments, approximate = empty_moments(grid), False
    for run in range(len(pairs.target_starts) - 1):
        points, n = np.empty((pairs.listed_starts[run + 1] - pairs.listed_starts[run], 3)), 0
        for entry in range(pairs.listed_starts[run], pairs.listed_starts[run + 1]):
            j = pairs.listed[entry]
            points[n, 0], points[n, 1] = pairs.sources[j, 0], pairs.sources[j, 1]
            points[n, 2] = pairs.listed_weight[entry] * strength[j]
            n += strength[j] != 0.0
        first, last = pairs.target_starts[run], pairs.target_starts[run + 1]
        if n >= least_for_tree and 10 * (last - first) >= least_for_tree:
            _fill_by_tree(pairs.targets[first:last], points[:n], grid, rule, moments, rows[first:last])
            approximate = True
        elif n > 0:
            for i in range(first, last):
                add_pairs(grid, moments, pairs.targets[i, 0], pairs.targets[i, 1], points, 0, n)
                drain(grid, moments, rows[i])
    return approximate


@subroutine(reorder=True)
def _fill_by_tree(
    targets: Floats, points: Floats, grid: Grid, rule: Floats, moments: Floats, rows: Floats
) -> None:
    """Targets go in compact blocks. What is far from a block is summed at its proxies, then interpolated."""
    order = rule.shape[1]
    tree = trees.build_tree(points, order * order)
    stack = np.empty(len(tree.nodes) + 1, np.int64)
    sources = _Sources(tree, points, proxy_points(tree, points, rule), order * order, stack)
    placed = np.empty((len(targets), 3))
    for i in range(len(targets)):
        placed[i, 0], placed[i, 1], placed[i, 2] = targets[i, 0], targets[i, 1], i
    blocks = trees.build_tree(placed, _TARGETS_IN_BLOCK)
    far, near = np.empty(len(tree.nodes), np.int64), np.zeros(len(tree.nodes), np.int64)
    far_rows, shares = np.empty((order, order, rows.shape[1])), np.empty((2, order))

    for block in range(len(blocks.nodes)):
        start, end, box = blocks.nodes[block, START], blocks.nodes[block, END], blocks.boxes[block]
        if blocks.nodes[block, CHILD]:
            continue
        n_far, n_near, near[0] = 0, 1, 0
        if end - start > 2 * order * order:
            n_far, n_near = _split(sources, box, far, near)
        for a in range(order if n_far else 0):
            for b in range(order):
                x, y = box[0] + box[2] * rule[0, a], box[1] + box[3] * rule[0, b]
                _add_nodes(sources, far[:n_far], x, y, grid, moments)
                far_rows[a, b] = 0.0
                drain(grid, moments, far_rows[a, b])
        for i in range(start, end):
            row = rows[int(placed[i, 2])]
            _add_nodes(sources, near[:n_near], placed[i, 0], placed[i, 1], grid, moments)
            drain(grid, moments, row)
            if n_far:
                trees.proxy_shares(rule, box, placed[i], shares)
                _interpolate(far_rows, shares, row)


@subroutine(allocates=False)
def _interpolate(far_rows: Floats, shares: Floats, row: Floats) -> None:
    """The order is a multiple of 4."""
    for a in range(shares.shape[1]):
        for b in range(0, shares.shape[1], 4):
            r0, r1, r2, r3 = far_rows[a, b], far_rows[a, b + 1], far_rows[a, b + 2], far_rows[a, b + 3]
            x, y0, y1 = shares[0, a], shares[1, b], shares[1, b + 1]
            y2, y3 = shares[1, b + 2], shares[1, b + 3]
            for node in range(len(row)):
                row[node] += x * (y0 * r0[node] + y1 * r1[node] + y2 * r2[node] + y3 * r3[node])


@subroutine(allocates=False)
def _split(sources: _Sources, box: Floats, far: Ints, near: Ints) -> tuple[int, int]:
    """Sort the sources into nodes that are far from a box and nodes that are near it."""
    stack, depth, n_far, n_near = sources.stack, 1, 0, 0
    stack[0] = 0
    while depth:
        depth -= 1
        node = stack[depth]
        other, child = sources.tree.boxes[node], sources.tree.nodes[node, CHILD]
        if is_far(box, other[0], other[1], other[2], other[3]):
            far[n_far] = node
            n_far += 1
        elif child == 0 or 2 * max(other[2], other[3]) < max(box[2], box[3]):
            near[n_near] = node
            n_near += 1
        else:
            stack[depth], stack[depth + 1] = child, child + 1
            depth += 2
    return n_far, n_near


@subroutine(allocates=False)
def _add_nodes(sources: _Sources, roots: Ints, x: float, y: float, grid: Grid, moments: Floats) -> None:
    """Add the pairs between (x, y) and the sources under some nodes, through proxies where they are far."""
    stack, nodes, depth = sources.stack, sources.tree.nodes, len(roots)
    for place in range(depth):
        stack[place] = roots[place]
    while depth:
        depth -= 1
        node = stack[depth]
        if nodes[node, CHILD] == 0:
            add_pairs(grid, moments, x, y, sources.points, nodes[node, START], nodes[node, END])
        elif is_far(sources.tree.boxes[node], x, y, 0.0, 0.0):
            first = nodes[node, PROXIES]
            add_pairs(grid, moments, x, y, sources.proxies, first, first + sources.n_proxies)
        else:
            stack[depth], stack[depth + 1] = nodes[node, CHILD], nodes[node, CHILD] + 1
            depth += 2
