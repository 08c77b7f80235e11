"""Rows for many targets and many sources, with a tree of boxes over each.

Going down the targets' tree, sources that are far from a box are summed at its proxies, once for all its members.
A box hands those sums on to its children by interpolation, with the list of the sources that are still near.
"""

from typing import NamedTuple

import numpy as np

from cilm.likelihood.tabled.grid import Grid
from cilm.likelihood.tabled.moments import Rows, Scratch, add_pairs, add_product, drain
from cilm.likelihood.tabled.tree import (
    CHILD,
    END,
    PROXIES,
    START,
    Tree,
    build_tree,
    is_far,
    proxy_at,
    proxy_shares,
    with_proxies,
)
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import compiled, subroutine

_SOURCES_IN_LEAF = 64
"""A box of sources is not split if it holds no more than this."""
_TARGETS_IN_LEAF = 5
"""A box of targets is not split if it holds no more than this many for each of its proxies."""


class _Pass(NamedTuple):
    """What the compiled loops of one pass share, with the arrays that they work in."""

    grid: Grid
    rule: Floats
    """The proxies' positions, from `chebyshev_rule`."""
    scratch: Scratch
    sources: Tree
    points: Floats
    """The sources and then their proxies, from `with_proxies`."""
    stack: Ints
    """The nodes of the sources' tree that are still to be visited."""
    far: Ints
    """The nodes that were found to be far from a box of targets."""
    shares: Floats
    """The share of each proxy in one target, from `proxy_shares`."""
    gathered: Floats
    """The shares of each proxy, summed over targets that add to the same row."""


def fill_by_tree(
    targets: Floats, sources: Floats, grid: Grid, rule: Floats, scratch: Scratch, rows: Rows
) -> None:
    """Add the pairs between every target and every source to `rows`.

    The columns of `targets` are x, y and the target's number, and those of `sources` are x, y and weight. Both
    arrays are reordered.
    """
    n_proxies = rule.shape[1] ** 2
    n_columns = rows.sums.shape[1]
    source_tree = build_tree(sources, _SOURCES_IN_LEAF)
    target_tree = build_tree(targets, _TARGETS_IN_LEAF * n_proxies)
    stack, far, near = np.empty((3, len(source_tree.nodes) + 1), np.int64)
    work = _Pass(
        grid=grid,
        rule=rule,
        scratch=scratch,
        sources=source_tree,
        points=with_proxies(source_tree, sources, rule),
        stack=stack,
        far=far,
        shares=np.empty_like(rule),
        gathered=np.zeros(n_proxies),
    )
    # Each box of targets waits with the nodes of sources that are not yet summed, its parent's sums, and that
    # parent's box. The root starts with the root of the sources, and with no sums.
    pending = [(0, np.zeros(1, np.int64), np.zeros((0, n_columns)), target_tree.boxes[0])]
    while pending:
        node, unsummed, inherited, parent_box = pending.pop()
        box = target_tree.boxes[node]
        start, end, child, _ = target_tree.nodes[node]
        sums = _hand_on(rule, parent_box, box, inherited)
        if end - start > 2 * n_proxies:  # with fewer targets, it is quicker to sum at each of them
            if not len(sums):
                sums = np.zeros((n_proxies, n_columns))
            n_near = _add_far(work, box, unsummed, near, rows.projection, sums)
            unsummed = near[:n_near].copy()
        if child:
            pending += [(each, unsummed, sums, box) for each in (child, child + 1)]
        else:
            _add_near(work, box, unsummed, sums, targets[start:end], rows)


def _hand_on(rule: Floats, outer: Floats, box: Floats, sums: Floats) -> Floats:
    """Interpolate sums from the proxies of the `outer` box to those of a box inside it. This adds no error."""
    if not len(sums):
        return sums
    order = rule.shape[1]
    shares = np.empty((order, 2, order))
    _shares_of_proxies(rule, outer, box, shares)
    by_column = (shares[:, 0] @ sums.reshape(order, -1)).reshape(order, order, -1)
    return (shares[:, 1] @ by_column).reshape(sums.shape)


@compiled(allocates=False)
def _shares_of_proxies(rule: Floats, outer: Floats, box: Floats, shares: Floats) -> None:
    # The grids of proxies are products of two lines of points, so the diagonal gives the shares along both axes.
    for a in range(len(shares)):
        x, y = proxy_at(rule, box, a, a)
        proxy_shares(rule, outer, x, y, shares[a])


@compiled(allocates=False)
def _add_far(work: _Pass, box: Floats, listed: Ints, near: Ints, projection: Floats, sums: Floats) -> int:
    """Add the listed sources that are far from a box to its proxies' sums. Returns how many it put in `near`."""
    stack = work.stack
    depth = len(listed)
    n_far = n_near = 0
    for place in range(depth):
        stack[place] = listed[place]
    while depth:
        depth -= 1
        node = stack[depth]
        other, child = work.sources.boxes[node], work.sources.nodes[node, CHILD]
        if is_far(box, other[0], other[1], other[2], other[3]):
            work.far[n_far] = node
            n_far += 1
        elif child == 0 or 2 * max(other[2], other[3]) < max(box[2], box[3]):
            near[n_near] = node
            n_near += 1
        else:
            stack[depth], stack[depth + 1] = child, child + 1
            depth += 2
    if n_far == 0:
        return n_near
    for proxy in range(len(sums)):
        x, y = proxy_at(work.rule, box, proxy // work.rule.shape[1], proxy % work.rule.shape[1])
        _add_nodes(work, work.far[:n_far], x, y, 1.0)
        drain(work.grid, work.scratch, projection, sums[proxy])
    return n_near


@compiled(allocates=False)
def _add_near(work: _Pass, box: Floats, listed: Ints, sums: Floats, targets: Floats, rows: Rows) -> None:
    # Finish the rows of the targets in a leaf: add the listed sources, which are near, and interpolate the far
    # ones from the `sums` at the leaf's proxies. Targets that add to one row are finished together, after the last.
    order, shares, gathered = work.rule.shape[1], work.shares, work.gathered
    for member in range(len(targets)):
        x, y, i = targets[member, 0], targets[member, 1], int(targets[member, 2])
        _add_nodes(work, listed, x, y, rows.scale[i])
        proxy_shares(work.rule, box, x, y, shares)
        for a in range(order):
            share, line = rows.scale[i] * shares[0, a], gathered[a * order :]
            for b in range(order):
                line[b] += share * shares[1, b]
        if member + 1 == len(targets) or rows.place[int(targets[member + 1, 2])] != rows.place[i]:
            drain(work.grid, work.scratch, rows.projection, rows.sums[rows.place[i]])
            add_product(gathered[: len(sums)], sums, rows.sums[rows.place[i]])
            for proxy in range(len(gathered)):
                gathered[proxy] = 0.0


@subroutine(allocates=False)
def _add_nodes(work: _Pass, roots: Ints, x: float, y: float, scale: float) -> None:
    """Add the pairs between (x, y) and the sources under some nodes, through proxies where they are far."""
    stack, nodes, depth = work.stack, work.sources.nodes, len(roots)
    for place in range(depth):
        stack[place] = roots[place]
    low = high = 0  # ranges of points that touch are added together
    while depth:
        depth -= 1
        node = stack[depth]
        start, end = nodes[node, START], nodes[node, END]
        first_proxy = nodes[node, PROXIES]
        if first_proxy and is_far(work.sources.boxes[node], x, y, 0.0, 0.0):
            start, end = first_proxy, first_proxy + len(work.gathered)
        elif first_proxy and nodes[node, CHILD]:
            stack[depth], stack[depth + 1] = nodes[node, CHILD], nodes[node, CHILD] + 1
            depth += 2
            continue
        if end != low and start != high:
            add_pairs(work.grid, work.scratch, x, y, scale, work.points, low, high)
            low, high = start, end
        low, high = min(low, start), max(high, end)
    add_pairs(work.grid, work.scratch, x, y, scale, work.points, low, high)
