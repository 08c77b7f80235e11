"""Picking far individuals at random, each at a rate in proportion to the kernel, without visiting them all.

This is thinning (Lewis and Shedler 1979). The kernel has an upper bound over each far node of the tree. Lay the active
individuals of those nodes end to end, each on a stretch as long as its bound. The points of a Poisson process on that
line then pick individuals, and each pick is kept with the chance kernel / bound.
"""

import math

from cilm.likelihood.incremental.active_set import squared_distance
from cilm.likelihood.incremental.arrays.setup import Boxes, Setup
from cilm.likelihood.incremental.arrays.state import State
from cilm.likelihood.incremental.numerics import unsigned
from cilm.likelihood.incremental.weights import epoch_of, n_epochs
from cilm.likelihood.kernel_bounds import BEYOND, bin_of, fill_table, kernel_at
from cilm.runtime.arrays import Ints, as_int
from cilm.runtime.compiled import subroutine

MOST_PICKS = 1e6
"""If one draw would need more picks than this, the bound is too loose to use."""

WORTH_OPENING = 2.0
"""In going down the tree, a node that expects more picks than this is split, for tighter bounds."""


@subroutine(allocates=False, inline=True)
def set_kernel_bounds(setup: Setup, state: State, k: int) -> None:
    """Bound a cluster's kernel at each distance and beyond, over all epochs, at the present parameters."""
    bound, table = state.far.kernel_bound[k], state.scratch.kernel_bounds
    low, high = state.scratch.kernel_intervals
    for epoch in range(n_epochs(setup)):
        fill_table(setup.kernel_bounds, state.values.kernel[k, epoch], low, high, table)
        for i in range(len(bound)):
            bound[i] = max(table[BEYOND, i], bound[i] if epoch else 0.0)


@subroutine(allocates=False, inline=True)
def kernel_bound_at(setup: Setup, state: State, k: int, squared: float) -> float:
    """A bound on cluster k's kernel at a squared distance, and at any greater one."""
    return state.far.kernel_bound[k, bin_of(squared, setup.kernel_bounds.first_key)]


@subroutine(allocates=False, inline=True)
def squared_gap(boxes: Boxes, node: int, x: float, y: float) -> float:
    """The squared distance from a point to a node's box."""
    across = max(max(boxes.west[node] - x, x - boxes.east[node]), 0.0)
    along = max(max(boxes.south[node] - y, y - boxes.north[node]), 0.0)
    return across * across + along * along


@subroutine(allocates=False, inline=True)
def kernel_unless_below(setup: Setup, state: State, k: int, step: int, squared: float, least: float) -> float:
    """The kernel at a step and squared distance, or 0 if its bound already shows that it is at most `least`."""
    if not kernel_bound_at(setup, state, k, squared) > least:
        return 0.0
    parameters = state.values.kernel[k, epoch_of(setup, step)]
    return kernel_at(setup.kernel_bounds, parameters, state.scratch.kernel_intervals[0], math.sqrt(squared))


@subroutine(allocates=False)
def kernel_exceeds(setup: Setup, state: State, j: int, slot: int, step: int, least: float) -> bool:
    """Whether the kernel between j and the individual in a slot is above `least`."""
    individuals = setup.individuals
    squared = squared_distance(state.slots, unsigned(slot), individuals.x[j], individuals.y[j])
    return kernel_unless_below(setup, state, individuals.cluster[j], step, squared, least) > least


@subroutine(allocates=False, inline=True)
def far_range(setup: Setup, j: int) -> slice:
    """Where `neighbourhoods.nodes` has the nodes that are far from j."""
    patch = setup.individuals.patch[j]
    return slice(setup.neighbourhoods.far_start[patch], setup.neighbourhoods.far_end[patch])


@subroutine(allocates=False)
def are_near(setup: Setup, i: int, j: int) -> bool:
    around, patch, other = setup.neighbourhoods, setup.individuals.patch[i], setup.individuals.patch[j]
    is_near = False
    for node in around.nodes[around.near_start[patch] : around.far_start[patch]]:
        is_near |= node == other
    return is_near


@subroutine(allocates=False)
def lay_out_far(setup: Setup, state: State, j: int) -> float:
    """Lay out the line of the active individuals who are far from j, and give its length.

    That length is a bound on the sum of the kernel between j and them. `pick_far` reads the line.
    """
    nodes, boxes = setup.neighbourhoods.nodes[far_range(setup, j)], setup.tree.boxes
    k, x, y = setup.individuals.cluster[j], setup.individuals.x[j], setup.individuals.y[j]
    total = 0.0
    for q in range(len(nodes)):
        node = unsigned(nodes[q])
        bound = kernel_bound_at(setup, state, k, squared_gap(boxes, node, x, y))
        total += state.active.n_in_node[node] * bound
        state.far.node_bound[q] = bound
        state.far.cumulative_bound[q] = total
    return total


@subroutine(allocates=False, inline=True)
def slot_by_rank(setup: Setup, counts: Ints, top: int, rank: int) -> int:
    """The slot of one of those whom `counts` counts in a node, by its rank among them."""
    tree, node = setup.tree, unsigned(top)
    is_patch, lefts = tree.is_patch, tree.left
    while not is_patch[node]:
        left = unsigned(lefts[node])
        goes_right = as_int(rank >= counts[left])  # as a number, since a branch here could not be predicted
        rank -= goes_right * counts[left]
        node = left + unsigned(goes_right)
    return tree.first_slot[node] + rank


@subroutine(allocates=False, inline=True)
def pick_far(setup: Setup, state: State, j: int, q: int, point: float) -> tuple[int, int]:
    """Find who is at a point of j's line, looking from its q-th far node on. It gives that node's q, and the slot."""
    cumulative, counts = state.far.cumulative_bound, state.active.n_in_node
    while cumulative[unsigned(q)] <= point:
        q += 1
    node = setup.neighbourhoods.nodes[far_range(setup, j)][unsigned(q)]
    rank = as_int((cumulative[unsigned(q)] - point) / state.far.node_bound[unsigned(q)])
    return q, slot_by_rank(setup, counts, node, min(rank, counts[node] - 1))
