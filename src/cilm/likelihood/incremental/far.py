"""Far pairs, which are sampled instead of summed. Nothing is approximated.

Think of each source as making contacts with everyone far from it, at random times and at the model's rate. The
chance of its contacts is exp(−its pressure on everyone) times the rate of each. A contact with someone at risk
infects, so it is part of the history: a case is either near, or has a far SOURCE. A contact with someone who
is GONE is wasted. The wasted ones are few, and are drawn afresh by thinning whenever a move needs them. Given
both kinds, a move need only keep each source infectious, and each wasted target gone, at those times.
"""

import math

import numpy as np

from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import Setup, State, squared_distance
from cilm.likelihood.incremental.background import epoch_of, kernel_place
from cilm.likelihood.kernel_bounds import BEYOND, bin_of, fill_table, kernel_at
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import subroutine

MOST_CONTACTS = 1e6


@subroutine(allocates=False, inline=True)
def set_ceilings(setup: Setup, state: State, k: int) -> None:
    ceiling, table = state.ceilings[k], state.ceilings[-2:]
    for epoch in range(len(setup.epochs) - 1):
        parameters = state.values[kernel_place(setup, k, epoch) :][: setup.n_kernel_parameters]
        fill_table(setup.bounds, parameters, state.intervals[0], state.intervals[1], table)
        for i in range(len(ceiling)):
            ceiling[i] = max(table[BEYOND, i], ceiling[i] if epoch else 0.0)


@subroutine(allocates=False, inline=True)
def squared_gap(boxes: Floats, node: int, x: float, y: float) -> float:
    across = max(max(boxes[node, 0] - x, x - boxes[node, 2]), 0.0)
    along = max(max(boxes[node, 1] - y, y - boxes[node, 3]), 0.0)
    return across * across + along * along


@subroutine(allocates=False, inline=True)
def exceeds(setup: Setup, state: State, k: int, step: int, squared: float, least: float) -> float:
    """The kernel at a step and distance, or 0 if a bound shows that it is at most `least`."""
    if not state.ceilings[k, bin_of(squared, setup.bounds.first_key)] > least:
        return 0.0
    place = kernel_place(setup, k, epoch_of(setup, step))
    parameters = state.values[place : place + setup.n_kernel_parameters]
    return kernel_at(setup.bounds, parameters, state.intervals[0], math.sqrt(squared))


@subroutine(allocates=False, inline=True)
def far_nodes(setup: Setup, j: int) -> slice:
    patch = setup.people[j, a.PATCH]
    return slice(setup.tree[patch, a.FAR], setup.tree[patch, a.FAR_END])


@subroutine(allocates=False, inline=True)
def sum_far(setup: Setup, state: State, j: int) -> float:
    """Fill in FAR_SUMS: over j's far nodes, the running sum of their members times a bound on the kernel."""
    nodes, sums, total = setup.lists[far_nodes(setup, j)], state.rows[a.FAR_SUMS], 0.0
    ceiling, x, y = state.ceilings[setup.people[j, a.CLUSTER]], setup.positions[0, j], setup.positions[1, j]
    for q in range(len(nodes)):
        node = np.uint64(nodes[q])
        bound = ceiling[bin_of(squared_gap(setup.boxes, node, x, y), setup.bounds.first_key)]
        total, state.rows[a.FAR_CEILINGS, q] = total + state.filled[node] * bound, bound
        sums[q] = total
    return total


@subroutine(allocates=False, inline=True)
def are_near(setup: Setup, i: int, j: int) -> bool:
    patch, found = setup.people[i, a.PATCH], False
    for node in setup.lists[setup.tree[patch, a.NEAR] : setup.tree[patch, a.FAR]]:
        found |= node == setup.people[j, a.PATCH]
    return found


@subroutine(allocates=False, inline=True)
def place_by_rank(setup: Setup, counts: Ints, top: int, rank: int) -> int:
    """Of one of those counted in a node, who lie together from each patch's FIRST_PLACE."""
    tree, node = setup.tree, np.uint64(top)
    while tree[node, a.FAR_END] == 0:
        left = np.uint64(tree[node, a.LEFT])
        right = np.int64(rank >= counts[left])
        rank, node = rank - right * counts[left], left + np.uint64(right)
    return tree[node, a.FIRST_PLACE] + rank


@subroutine(allocates=False, inline=True)
def next_member(setup: Setup, state: State, j: int, q: int, level: float) -> tuple[int, int]:
    """From the q-th on, the far node in which FAR_SUMS passes a level, and the place of the member at that level."""
    sums = state.rows[a.FAR_SUMS]
    while sums[np.uint64(q)] <= level:
        q += 1
    node = setup.lists[far_nodes(setup, j)][np.uint64(q)]
    rank = np.int64((sums[np.uint64(q)] - level) / state.rows[a.FAR_CEILINGS, np.uint64(q)])
    return q, place_by_rank(setup, state.filled, node, min(rank, state.filled[node] - 1))


@subroutine(allocates=False)
def passes(setup: Setup, state: State, j: int, place: int, step: int, least: float) -> bool:
    """Whether the kernel between j and a member is above `least`."""
    squared = squared_distance(state.terms, np.uint64(place), setup.positions[0, j], setup.positions[1, j])
    return exceeds(setup, state, setup.people[j, a.CLUSTER], step, squared, least) > least


@subroutine(allocates=False, inline=True)
def list_candidates(setup: Setup, state: State, j: int, total: float, rng: np.random.Generator) -> int:
    """Put some far members AROUND j, at random, and its own far source. One of them may become that.

    Each one's weight is T over how many times it was expected to be drawn. Gives how many there are.
    """
    nodes, ceilings = setup.lists[far_nodes(setup, j)], state.rows[a.FAR_CEILINGS]
    around, weights, strengths = state.people[a.AROUND], state.rows[a.CANDIDATE_WEIGHTS], state.terms[a.OWN_T]
    source, spacing = state.history[j, a.SOURCE], total / state.history[j, a.N_CANDIDATES]
    n, q, level = 0, 0, spacing * rng.standard_exponential()
    for p in range(len(nodes) if source >= 0 else 0):
        if 0 <= source - setup.tree[nodes[p], a.FIRST] < setup.tree[nodes[p], a.SIZE]:
            place = state.history[source, a.PLACE]
            around[0], weights[0], n = place, strengths[place] * spacing / ceilings[p], 1
            break
    while level < total and n < a.MOST_CANDIDATES:
        q, place = next_member(setup, state, j, q, level)
        around[n], weights[n] = place, strengths[place] * spacing / ceilings[q]
        n += state.spans[a.STARTING, place] <= setup.people[j, a.INFECTED_BY]
        level += spacing * rng.standard_exponential()
    return n


@subroutine(allocates=False)
def add_pair(setup: Setup, state: State, source: int, target: int, step: int) -> None:
    """Past the end of the arrays they are only counted."""
    n, xy = min(state.marks[a.N_PAIRS], len(state.distances) - 1), setup.positions
    state.pairs[n, a.FROM], state.pairs[n, a.TO], state.pairs[n, a.STEP] = source, target, step
    state.distances[n] = math.sqrt(
        (xy[0, source] - xy[0, target]) ** 2 + (xy[1, source] - xy[1, target]) ** 2
    )
    state.marks[a.N_PAIRS] += 1


@subroutine(allocates=False, inline=True)
def draw_wasted(
    setup: Setup,
    state: State,
    j: int,
    total: float,
    span: tuple[float, int],
    how: tuple[bool, bool],
    rng: np.random.Generator,
) -> tuple[float, float]:
    """The first and last times within a span of the wasted contacts that j makes, or else that it receives.

    `how` says whether they are those that it makes, and whether to add them to the pairs.
    """
    (start, end), (outward, listed), k = span, how, setup.people[j, a.CLUSTER]
    terms, spans, members, own = state.terms, state.spans, state.people[a.MEMBERS], state.history[j, a.PLACE]
    running, levels, first, last = state.cells[a.RUNNING, k], state.cells[a.LEVEL, k], np.inf, -np.inf
    if not (start < end and total != 0):
        return first, last
    before = running[int(start)] + (start - int(start)) * levels[int(start)]
    most = (
        state.totals[k, a.MOST_S] * terms[a.OWN_T, own]
        if outward
        else state.totals[k, a.MOST_T] * terms[a.PRESENT_S, own]
    )
    spacing = 1 / (most * (running[end] - before))
    if not total / spacing < MOST_CONTACTS:
        state.marks[a.UNBOUNDED] = 1
        return first, last
    q, level = 0, spacing * rng.standard_exponential()
    while level < total:
        q, other = next_member(setup, state, j, q, level)
        level += spacing * rng.standard_exponential()
        reached, step = before + rng.random() * (running[end] - before), int(start)
        while step < end - 1 and running[step + 1] <= reached:
            step += 1
        time = step + min((reached - running[step]) / levels[step], 1 - 1e-9)
        source, target = (own, other) if outward else (other, own)
        if spans[a.STARTING, source] <= step < spans[a.ENDING, source] and time >= terms[a.GONE, target]:
            least = rng.random() * most * state.rows[a.FAR_CEILINGS, q]
            least /= terms[a.OWN_T, source] * terms[a.PRESENT_S, target]
            if passes(setup, state, j, other, step, least):
                first, last = min(first, time), max(last, time)
                if listed:
                    add_pair(setup, state, members[source], members[target], step)
    return first, last
