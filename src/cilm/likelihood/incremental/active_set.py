"""Keeping the active set, whose slots hold the infected and the culled. See `arrays.state.ActiveSet`."""

from cilm.likelihood.incremental.arrays.setup import Setup
from cilm.likelihood.incremental.arrays.state import Slots, State
from cilm.likelihood.incremental.numerics import NOBODY, SPARE_STEPS, unsigned
from cilm.likelihood.incremental.weights import (
    greatest_weights,
    spark_weight_at,
    susceptibility_at,
    zone_at,
)
from cilm.runtime.arrays import Ints
from cilm.runtime.compiled import subroutine

CERTAIN_RATE = 1e3
"""The rate in a slot that has no near case. Its chance is 1, and no change in the pressure can alter that."""


@subroutine(allocates=False, inline=True)
def slot_of(state: State, i: int) -> int:
    """An active individual's slot, as an unsigned index."""
    return unsigned(state.active.slot[i])


@subroutine(allocates=False, inline=True)
def is_active(state: State, i: int) -> bool:
    return state.active.slot[i] != NOBODY


@subroutine(allocates=False, inline=True)
def is_near_case(state: State, i: int) -> bool:
    """Whether i was infected within the window, and not by a far source."""
    return is_active(state, i) and state.cases.is_near_case[slot_of(state, i)] > 0


@subroutine(allocates=False, inline=True)
def squared_distance(slots: Slots, slot: int, x: float, y: float) -> float:
    """The squared distance from a point to the individual in a slot."""
    return (slots.x[slot] - x) ** 2 + (slots.y[slot] - y) ** 2


@subroutine(allocates=False, inline=True)
def cluster_range(setup: Setup, state: State, k: int) -> slice:
    """Where `active.by_cluster` has the active individuals of cluster k."""
    first = setup.tree.first[k]
    return slice(first, first + state.active.n_in_node[k])


@subroutine(allocates=False, inline=True)
def patch_range(setup: Setup, k: int) -> slice:
    """Where `tree.patches` has the patches of cluster k."""
    return slice(setup.clusters.patch_starts[k], setup.clusters.patch_starts[k + 1])


@subroutine(allocates=False)
def list_active(setup: Setup, state: State) -> None:
    """Bring `active.by_cluster` up to date."""
    active, clusters, tree = state.active, setup.clusters, setup.tree
    for k in range(clusters.n):
        place = clusters.individual_starts[k]
        for patch in tree.patches[patch_range(setup, k)]:
            first = tree.first_slot[patch]
            for i in active.individual[first : first + active.n_in_node[patch]]:
                active.by_cluster[place] = i
                place += 1


@subroutine(allocates=False, inline=True)
def _step_or_spare(setup: Setup, step: int, number: int) -> int:
    return step if step < setup.time.horizon else setup.time.n_steps + number % SPARE_STEPS


@subroutine(allocates=False)
def copy_steps(setup: Setup, state: State, i: int) -> None:
    """Copy an active individual's steps from the history to its slot."""
    history, slots, slot = state.history, state.slots, state.active.slot[i]
    slots.infectious_start[slot] = _step_or_spare(setup, history.infectious_start[i], slot)
    slots.infectious_end[slot] = _step_or_spare(setup, history.infectious_end[i], slot + 3)
    slots.risk_end[slot] = _step_or_spare(setup, history.risk_end[i], slot + 6)


@subroutine(allocates=False, inline=True)
def copy_weights(setup: Setup, state: State, i: int) -> None:
    """Copy an active individual's weights to its slot, and keep its cluster's bounds on them true."""
    slots, slot, step = state.slots, slot_of(state, i), state.history.risk_end[i]
    slots.susceptibility[slot] = susceptibility_at(setup, state, i, step)
    slots.spark_weight[slot] = spark_weight_at(setup, state, i, step)
    slots.zone[slot] = state.values.zone[zone_at(setup, i, step)]

    susceptibility, transmissibility = greatest_weights(setup, state, i)
    slots.transmissibility[slot] = transmissibility
    slots.present_susceptibility[slot] = susceptibility if setup.individuals.is_present[i] else 0.0
    slots.marginalised_susceptibility[slot] = susceptibility if setup.record.is_marginalised[i] else 0.0

    far, k = state.far, setup.individuals.cluster[i]
    far.most_susceptible[k] = max(far.most_susceptible[k], susceptibility)
    far.most_transmissible[k] = max(far.most_transmissible[k], transmissibility)


@subroutine(allocates=False, inline=True)
def set_case_rate(state: State, k: int, slot: int) -> float:
    """Set the scale and the spark's rate in a slot of cluster k, and give its whole rate from near sources."""
    cases, slots, cells = state.cases, state.slots, state.cells
    if cases.is_near_case[slot]:
        t = unsigned(slots.risk_end[slot])
        by_spark = slots.spark_weight[slot] * cells.spark_level[k, t] * cells.between[k, t]
        cases.scale[slot] = slots.susceptibility[slot] * cells.level[k, t]
        cases.spark_rate[slot] = by_spark + state.rate_floor[t]
    else:
        cases.scale[slot] = 0.0
        cases.spark_rate[slot] = CERTAIN_RATE
    return cases.scale[slot] * cases.pressure[slot] + cases.spark_rate[slot]


@subroutine(allocates=False, inline=True)
def count_in_nodes(setup: Setup, counts: Ints, patch: int, change: int) -> None:
    """Change a count in a patch, and in every node above it."""
    node = patch
    while node >= 0:
        counts[node] += change
        node = setup.tree.parent[node]


@subroutine(allocates=False)
def activate(setup: Setup, state: State, j: int) -> None:
    """Give j the first vacant slot of its patch."""
    active, patch = state.active, setup.individuals.patch[j]
    slot = setup.tree.first_slot[patch] + active.n_in_node[patch]
    active.individual[slot] = j
    active.slot[j] = slot
    state.slots.x[slot] = setup.individuals.x[j]
    state.slots.y[slot] = setup.individuals.y[j]
    state.slots.site[slot] = setup.individuals.site[j]
    state.slots.rejects_from[slot] = state.history.risk_end[j]
    copy_weights(setup, state, j)
    copy_steps(setup, state, j)
    count_in_nodes(setup, active.n_in_node, patch, 1)


@subroutine(allocates=False)
def deactivate(setup: Setup, state: State, j: int) -> None:
    """Take j's slot away. The last individual of its patch moves there, so that no gap is left."""
    active, patch = state.active, setup.individuals.patch[j]
    slot = active.slot[j]
    last_slot = setup.tree.first_slot[patch] + active.n_in_node[patch] - 1
    last = active.individual[last_slot]
    active.individual[slot] = last
    active.slot[last] = slot
    copy_steps(setup, state, last)
    active.slot[j] = NOBODY
    for row in range(len(active.vacant)):
        active.columns[row, slot] = active.columns[row, last_slot]
        active.columns[row, last_slot] = active.vacant[row]
    count_in_nodes(setup, active.n_in_node, patch, -1)


@subroutine(allocates=False)
def sort_by_risk_end(setup: Setup, state: State) -> None:
    """Sort each patch's slots by `risk_end`, so that a pass can stop at the last who matters.

    They are nearly in order already, so this is an insertion sort.
    """
    active, risk_end = state.active, state.history.risk_end
    order, moved = state.scratch.indices, state.scratch.by_slot
    for patch in setup.tree.patches:
        first, n = setup.tree.first_slot[patch], active.n_in_node[patch]
        for q in range(n):
            i = active.individual[first + q]
            to = q
            while to > 0 and risk_end[order[to - 1]] > risk_end[i]:
                order[to] = order[to - 1]
                to -= 1
            order[to] = i
        for row in range(len(active.vacant)):
            for q in range(n):
                moved[q] = active.columns[row, slot_of(state, order[q])]
            for q in range(n):
                active.columns[row, first + q] = moved[q]
        for q in range(n):
            active.individual[first + q] = order[q]
            active.slot[order[q]] = first + q
            copy_steps(setup, state, order[q])
