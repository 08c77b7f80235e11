"""Spread by distance, drawn exactly by thinning, without visiting every pair.

In each step, a source j infects an individual i if its pressure, force(j) · share(i) · K(distance), passes a
threshold that is exponential with rate weight(i). See `thresholds.py`. Three things make that cheap.

1. **Few thresholds are drawn.** The lowest in a box is exponential with the box's total weight as its rate. It
   belongs to one part, chosen in proportion to weight, and as exponentials have no memory, the lowest of each other
   part is that one plus a fresh exponential. So they are drawn from the root of the tree down, and a box is opened
   only if a bound on the pressure within it passes its lowest. A box close to the source is always opened, so its
   lowest is not drawn, and its parts all start from zero.
2. **Contacts are thinned.** A threshold below the bound proposes a contact. It is accepted if the true pressure
   passes it too, and is otherwise rejected.
3. **One search serves a block of steps.** The lowest of an individual's thresholds in n steps has n times the rate,
   so the search multiplies its bounds by n, and then deals each proposal out among the steps. Those for later steps
   are kept. The search is made again if its bounds cease to hold, and then meets the same thresholds.
4. **One search serves every scenario.** Thresholds go by a source's age, and are the same in all of an epidemic's
   scenarios. So where there are several, a search takes everyone to be still at risk, and is kept for the others.
   Such a search also stays valid as individuals arrive.

Those who are at risk only because they were restocked have a search of their own, with their own weights and keys.

Of a search's random numbers, node n takes 2n to choose the part that holds its lowest threshold, and 2n + 1 for its
own threshold. Individual i takes −1 − i.
"""

import math
from typing import NamedTuple

import numpy as np

from cilm.likelihood.kernel_bounds import BEYOND, UPPER, KernelBounds, bin_of, fill_table, kernel_at
from cilm.runtime.arrays import Floats, as_int
from cilm.runtime.compiled import subroutine
from cilm.runtime.machine_code.instructions import IN_LINE, prefetch
from cilm.simulation.compiled_model import CompiledModel
from cilm.simulation.simulator.forest import (
    NODE_STRIDE,
    Forest,
    cluster_of,
    is_close,
    parts_of,
    squared_distance,
    squared_gap,
    take_bit,
)
from cilm.simulation.simulator.individuals import identity, reach
from cilm.simulation.simulator.random_numbers import DISTANCE, DISTANCE_TO_RESTOCKED, branch, uniform
from cilm.simulation.simulator.state import SEARCH_STRIDE, Epidemic, Weights
from cilm.simulation.simulator.thresholds import draw_threshold, may_be_below, source_key
from cilm.simulation.simulator.zones import zone_factor

LONGEST_BLOCK = 8  # steps that one search serves

_HEADROOM = 1.25  # A source's force can grow by this factor before its search must be made again.
_NOT_DRAWN = -1.0  # stands for the lowest threshold of a box that is close to the source
_SOURCES_AHEAD = 8  # A source's entries are fetched from memory this many turns before they are read.
_LINES_FETCHED = 3  # of the processor's cache, which hold a value for each part of a node
_BITS = np.uint64(64)  # the most parts that can be screened together


class _Search(NamedTuple):
    """One source's search of its cluster's tree."""

    x: float
    y: float
    force: float
    force_bound: float
    """The force with its headroom, times the length of the block."""
    key: np.uint64
    kernel: int
    """Which of the kernels in force is the source's."""
    block_length: int
    place_in_block: int
    t: int
    """The present step, which has that place in the block."""
    is_shared: bool


class _Opened(NamedTuple):
    """A node whose parts are being tried."""

    first: np.uint64
    end: np.uint64
    """The range of its parts."""
    is_drawn: bool
    lowest: float
    """Its lowest threshold, or 0 if that is not drawn."""
    holder: np.uint64
    """The part that holds the lowest threshold, or `end` if that is not drawn."""


@subroutine(allocates=False)
def spread_by_distance(model: CompiledModel, state: Epidemic, block_length: int, t: int) -> None:
    """Try each source's proposed contacts for step t, and first search for them if it has none that are valid."""
    forest, infectious = model.forest, state.cases.infectious
    searches, proposals = state.searches, state.proposals
    for k in range(model.n_kernels):
        if model.n_kernels == 1 or state.step_values.loads[k] > 0:
            _update_bounds(model.bounds, state, k)

    n_infectious, room = infectious.length[0], len(proposals.target)
    has_restocked = state.restocked.returned.length[0] > 0
    can_share = searches.n_blocks > 1 and not has_restocked
    for place in range(n_infectious):
        j, force = infectious.who[place], state.cases.force[place]
        _prefetch_source(state, infectious.who[min(place + _SOURCES_AHEAD, n_infectious - 1)])
        cluster = cluster_of(forest, j)
        if force == 0 or state.susceptibles.node_share[cluster] == 0:
            continue

        block, place_in_block = divmod(t - 1 - as_int(state.times.onset[j]), block_length)
        last = j * searches.n_blocks + (block & (searches.n_blocks - 1))
        version = searches.version[last]
        if (
            searches.block[last] == block
            and (
                version == searches.current_version[0]
                or (can_share and version == searches.shared_version[0])
            )
            and force <= searches.force_bound[last]
            and proposals.n_made[0] - searches.first_proposal[last] <= room  # so none has been overwritten
        ):
            for number in range(searches.first_proposal[last], searches.end_proposal[last]):
                entry = number & (room - 1)
                if proposals.place_in_block[entry] == place_in_block:
                    _accept_or_reject(state, proposals.target[entry], proposals.force_needed[entry], force, t)
            continue

        is_shared = can_share and proposals.n_made[0] < searches.shared_until[0]
        searches.version[last] = searches.shared_version[0] if is_shared else searches.current_version[0]
        searches.block[last] = block
        searches.force_bound[last] = force * _HEADROOM
        searches.first_proposal[last] = proposals.n_made[0]
        weights = searches.shared_weights if is_shared else state.susceptibles.weights
        for is_for_restocked in range(1 + has_restocked):
            route_key = state.keys[DISTANCE_TO_RESTOCKED if is_for_restocked else DISTANCE]
            search = _Search(
                x=forest.x[j],
                y=forest.y[j],
                force=force,
                force_bound=force * _HEADROOM * block_length,
                key=source_key(route_key, identity(state, j), block),
                kernel=cluster if model.n_kernels > 1 else 0,
                block_length=block_length,
                place_in_block=place_in_block,
                t=t,
                is_shared=is_shared,
            )
            _search_tree(
                model, state, state.restocked.weights if is_for_restocked else weights, search, cluster
            )
        searches.end_proposal[last] = proposals.n_made[0]


@subroutine(allocates=False)
def void_searches(state: Epidemic, is_same_epidemic: bool) -> None:
    """As a run begins, void the searches so far. Shared ones stand if it is the last epidemic under other measures."""
    searches, proposals = state.searches, state.proposals
    searches.current_version[0] += 1
    if not is_same_epidemic:
        searches.shared_version[0] -= 1
        # Where nearly everyone is soon infected, it is quicker to search among the few who are left.
        searches.shared_until[0] = proposals.n_made[0] + len(proposals.target) // 2


@subroutine(allocates=False)
def _update_bounds(bounds: KernelBounds, state: Epidemic, kernel: int) -> None:
    """Fill in a kernel's table of bounds, unless its parameters are those for which it was last filled."""
    kernels, in_force = state.kernels, state.step_values.kernel_parameters
    parameters = kernels.parameters[kernel]
    is_stale = np.isnan(kernels.tables[kernel, UPPER, 0])
    for p in range(len(parameters)):
        value = in_force[kernel * len(parameters) + p]
        is_stale |= parameters[p] != value
        parameters[p] = value
    if is_stale:
        state.searches.current_version[0] += 1
        state.searches.shared_version[0] -= 1
        fill_table(bounds, parameters, kernels.lower_values, kernels.upper_values, kernels.tables[kernel])


@subroutine(allocates=False, inline=True)
def _search_tree(model: CompiledModel, state: Epidemic, weights: Weights, search: _Search, root: int) -> None:
    """Find a source's proposed contacts for the rest of its block, and try those of the present step.

    Nodes are opened in the order in which they were listed, which leaves time for their parts to be fetched.
    """
    pending = state.scratch
    pending.nodes[0], pending.thresholds[0] = root, _NOT_DRAWN
    n_listed = 1
    n_opened = 0
    while n_opened < n_listed:
        node, threshold = pending.nodes[n_opened], pending.thresholds[n_opened]
        n_opened += 1
        is_leaf, first, end = parts_of(model.forest.nodes, node)
        is_drawn = threshold >= 0
        holder = end
        if is_drawn:
            # Choose a part in proportion to its weight.
            of_parts = weights.of_each if is_leaf else weights.of_node
            remaining = uniform(search.key, 2 * node) * weights.of_node[node]
            holder = first
            for part in range(first, end - np.uint64(1)):
                remaining -= of_parts[part]
                holder += np.uint64(remaining >= 0)
        opened = _Opened(first, end, is_drawn, max(threshold, 0.0), holder)
        if is_leaf:
            _try_members(model, state, weights, search, opened)
        else:
            n_listed = _list_children(model, state, weights, search, opened, n_listed)


@subroutine(allocates=False, inline=True)
def _list_children(
    model: CompiledModel, state: Epidemic, weights: Weights, search: _Search, node: _Opened, n_listed: int
) -> int:
    """List those of a node's children that must be opened, and return the new length of the list.

    Nearly all are plainly out of reach, so they are first screened together, in a loop that can vectorise.
    """
    boxes, pending = model.forest.boxes, state.scratch
    table = state.kernels.tables[search.kernel]
    screened = np.uint64(0)  # a bit for each child that may have to be opened
    for child in range(node.first, node.end):
        gap, bound, u = _bound_box(model, weights, table, search, child)
        starts_at_lowest = (is_close(boxes, child, gap) & (not node.is_drawn)) | (child == node.holder)
        passes = may_be_below(node.lowest, weights.of_node[child], bound, u) | (
            starts_at_lowest & (bound > node.lowest)
        )
        screened |= np.uint64(passes) << (child - node.first)

    while screened:
        place, screened = take_bit(screened)
        child = node.first + place
        gap, bound, u = _bound_box(model, weights, table, search, child)
        if not node.is_drawn and is_close(boxes, child, gap):
            threshold = _NOT_DRAWN
        elif child == node.holder:
            threshold = node.lowest
        else:
            threshold = draw_threshold(node.lowest, weights.of_node[child], bound, u)
        if threshold < bound:
            pending.nodes[n_listed], pending.thresholds[n_listed] = child, threshold
            n_listed += 1
            _prefetch_parts(model.forest, weights, child)
    return n_listed


@subroutine(allocates=False, inline=True)
def _try_members(
    model: CompiledModel, state: Epidemic, weights: Weights, search: _Search, leaf: _Opened
) -> None:
    """Propose contacts with those of a leaf's members whose thresholds are below their bounds.

    They are screened as children are, but in batches, since any number of individuals can share a position.
    """
    weight, kernels = weights.of_each, state.kernels
    table = kernels.tables[search.kernel]
    first = leaf.first
    while first < leaf.end:
        end = min(first + _BITS, leaf.end)
        screened = np.uint64(0)
        for i in range(first, end):
            _, bound, u = _bound_member(model, weights, table, search, i)
            passes = may_be_below(leaf.lowest, weight[i], bound, u) | (i == leaf.holder)
            screened |= np.uint64(passes) << (i - first)

        while screened:
            place, screened = take_bit(screened)
            i = first + place
            squared, bound, u = _bound_member(model, weights, table, search, i)
            lowest = leaf.lowest if i == leaf.holder else draw_threshold(leaf.lowest, weight[i], bound, u)
            if lowest < bound:
                parameters = kernels.parameters[search.kernel]
                kernel = kernel_at(model.bounds, parameters, kernels.values, math.sqrt(squared))
                state.progress.has_invalid_rate[0] |= not kernel >= 0
                _propose(state, search, as_int(i), weight[i], lowest, bound, kernel)
        first = end


@subroutine(allocates=False, inline=True)
def _bound_box(
    model: CompiledModel, weights: Weights, table: Floats, search: _Search, node: np.uint64
) -> tuple[float, float, float]:
    """A node's squared gap from the source, a bound on the pressure on its members, and its uniform number.

    For a node with nobody at risk the bound is 0 or NaN, and no threshold is below either.
    """
    gap = squared_gap(model.forest.boxes, node, search.x, search.y)
    kernel_bound = table[BEYOND, bin_of(gap, model.bounds.first_key)]
    bound = search.force_bound * weights.most_share_in_node[node] * kernel_bound
    return gap, bound, uniform(search.key, node + node + np.uint64(1))


@subroutine(allocates=False, inline=True)
def _bound_member(
    model: CompiledModel, weights: Weights, table: Floats, search: _Search, i: np.uint64
) -> tuple[float, float, float]:
    """An individual's squared distance from the source, a bound on the pressure on it, and its uniform number."""
    squared = squared_distance(model.forest, i, search.x, search.y)
    kernel_bound = table[UPPER, bin_of(squared, model.bounds.first_key)]
    bound = search.force_bound * weights.most_share[i] * kernel_bound
    return squared, bound, uniform(search.key, -1 - np.int64(i))


@subroutine(allocates=False, inline=True)
def _propose(
    state: Epidemic, search: _Search, i: int, weight: float, lowest: float, bound: float, kernel: float
) -> None:
    """Draw an individual's threshold for each step that is left in the block, given the lowest of them.

    That of the present step is tried at once, and any later one that is below `bound` is kept. A shared search
    keeps those of the whole block. Like the bound, the thresholds are on a scale that is multiplied by its length.
    """
    proposals, susceptibles, length = state.proposals, state.susceptibles, search.block_length
    key = branch(search.key, -1 - i)
    place_of_lowest = as_int(uniform(key, -1) * length)
    for place in range(0 if search.is_shared else search.place_in_block, length):
        if place == place_of_lowest:
            threshold = lowest
        else:
            threshold = draw_threshold(lowest, weight / length, bound, uniform(key, place))
        force_needed = threshold / (length * kernel)
        if place == search.place_in_block:
            _accept_or_reject(state, i, force_needed, search.force, search.t)
        is_wanted = search.is_shared or (place > search.place_in_block and susceptibles.share[i] > 0)
        if threshold < bound and is_wanted:
            entry = proposals.n_made[0] & (len(proposals.target) - 1)
            proposals.target[entry] = i
            proposals.place_in_block[entry] = place
            proposals.force_needed[entry] = force_needed
            proposals.n_made[0] += 1


@subroutine(allocates=False, inline=True)
def _accept_or_reject(state: Epidemic, i: int, force_needed: float, force: float, t: int) -> None:
    """Thin a proposed contact: it infects i only if the true pressure in step t passes its threshold."""
    if force_needed < force * state.susceptibles.share[i] * zone_factor(state.controlled, i, t):
        reach(state, i)


@subroutine(allocates=False, inline=True)
def _prefetch_source(state: Epidemic, j: int) -> None:
    """Ask the processor to fetch what a source's turn will read. This changes only the speed."""
    prefetch(state.times.onset, j)
    prefetch(state.searches.first_proposal, SEARCH_STRIDE * state.searches.n_blocks * j)


@subroutine(allocates=False, inline=True)
def _prefetch_parts(forest: Forest, weights: Weights, node: np.uint64) -> None:
    """Ask the processor to fetch what opening a node will read. This changes only the speed."""
    nodes, boxes = forest.nodes, forest.boxes
    is_leaf, first, end = parts_of(nodes, node)
    for line in range(_LINES_FETCHED):
        part = min(np.int64(first) + IN_LINE * line, np.int64(end) - 1)
        if is_leaf:
            prefetch(forest.x, part)
            prefetch(forest.y, part)
            prefetch(weights.of_each, part)
            prefetch(weights.most_share, part)
        else:
            prefetch(weights.of_node, part)
            prefetch(weights.most_share_in_node, part)
            prefetch(boxes.middle_x, part)
            prefetch(boxes.middle_y, part)
            prefetch(boxes.half_width, part)
            prefetch(boxes.half_height, part)
            prefetch(nodes.first_member, NODE_STRIDE * part)
            prefetch(nodes.first_member, NODE_STRIDE * part + 2 * IN_LINE)  # the next line, of short integers
