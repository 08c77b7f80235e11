"""Who is reached by infection in one step.

An individual escapes with probability exp(−rate), and the rate is a sum over sources. So in each step of a source's
infectious life, give every individual a threshold that is exponential with its own weight as rate. It is infected
if the rest of that source's term is above the threshold. The thresholds are the same in every scenario.

Few of them need to be drawn. The lowest in a box is exponential with the box's total weight as rate, it belongs to
a part in proportion to its weight, and those of the other parts start afresh from it. So they are drawn from the
top of the tree, and a box is opened only if a bound on the kernel passes its lowest. The result is exact.
One such walk serves several steps.
"""

import math

import numpy as np

from cilm.likelihood.kernel_bounds import BEYOND, UPPER, KernelBounds, bin_of, fill_table, kernel_at
from cilm.likelihood.tabled.tree import CHILD, END, START
from cilm.runtime.arrays import Floats, as_int
from cilm.runtime.compiled import subroutine
from cilm.simulation.compiled_model import Contacts
from cilm.simulation.control.zones import ContactBan, Zone, is_banned, let_through
from cilm.simulation.forest import Forest, squared_gap
from cilm.simulation.random_numbers import CONTACT, DISTANCE, branch, uniform
from cilm.simulation.state import EDITION, FAULT, N_INFECTIOUS, N_LISTED, N_STRUCK, Epidemic

MOST_IN_BLOCK = 8  # steps
_ROOM = 1.25  # for a source's force to grow before its walk must be made again
_EDITION, _UNTIL, _MOST_FORCE, _FIRST, _END = range(5)  # the columns of `Epidemic.walks`


@subroutine(allocates=False, inline=True)
def _strike(state: Epidemic, i: int) -> None:
    state.struck[state.counters[N_STRUCK]] = i
    state.counters[N_STRUCK] += 1
    state.share[i], state.is_struck[i] = 0.0, True


@subroutine(allocates=False, inline=True)
def _key_of(state: Epidemic, route: int, j: int, age: int) -> np.uint64:
    """By a source's age, so that one which a measure only delays goes on to reach the same individuals."""
    return branch(branch(state.keys[route], j), age)


@subroutine(allocates=False)
def spark_cluster(
    state: Epidemic, first: int, end: int, scale: float, zone: Zone, zoned: bool, t: int
) -> None:
    """The rate is scale · spark_weight(i), for a range of individuals. It wears each one's resistance down."""
    for i in range(np.uint64(first), np.uint64(end)):
        if state.spark_weight[i] > 0:
            state.resistance[i] -= (
                scale * state.spark_weight[i] * (let_through(zone, state, i, t) if zoned else 1.0)
            )
            if state.resistance[i] < 0:
                _strike(state, i)


@subroutine(allocates=False)
def spread_by_contact(contacts: Contacts, state: Epidemic, networks: Floats, ban: ContactBan, t: int) -> None:
    for place in range(state.counters[N_INFECTIOUS]):
        j = state.infectious[place]
        key = _key_of(state, CONTACT, j, t - as_int(state.onset[j]))
        for edge in range(contacts.starts[j], contacts.starts[j + 1]):
            i, network = contacts.target[edge], contacts.network[edge]
            if state.share[i] > 0 and contacts.first[edge] <= t <= contacts.last[edge]:
                rate = state.force[place] * state.share[i] * networks[network] * contacts.weight[edge]
                reached = _threshold(0.0, state.weight[i], rate, uniform(key, edge)) < rate
                if reached and not is_banned(ban, state, network, j, i, t):
                    _strike(state, i)


@subroutine(allocates=False, inline=True)
def _threshold(lowest: float, weight: float, most: float, u: float) -> float:
    """One that starts afresh from `lowest`, or infinity if it is plainly past `most`."""
    return lowest - math.log(1 - u) / weight if u < weight * (most - lowest) else np.inf


@subroutine(allocates=False)
def update_table(bounds: KernelBounds, state: Epidemic, kernel: int, parameters: Floats) -> None:
    stale, tabled = np.isnan(state.tables[kernel, UPPER, 0]), state.tabled[kernel]
    for p in range(len(tabled)):
        stale |= tabled[p] != parameters[kernel * len(tabled) + p]
        tabled[p] = parameters[kernel * len(tabled) + p]
    if stale:
        state.counters[EDITION] += 1
        fill_table(bounds, tabled, state.kernel_values[1], state.kernel_values[2], state.tables[kernel])


@subroutine(allocates=False)
def spread_by_distance(
    forest: Forest, bounds: KernelBounds, state: Epidemic, zone: Zone, block: int, t: int
) -> None:
    """One walk lists the thresholds that a source may pass in a `block` of steps, unless that list lapses."""
    counters, listed, size = state.counters, state.listed, len(state.listed)
    for place in range(counters[N_INFECTIOUS]):
        j, force = state.infectious[place], state.force[place]
        if force == 0 or state.top_share[forest.roots[forest.cluster[j]]] == 0:
            continue
        walk = state.walks[j]
        holds = walk[_EDITION] == counters[EDITION] and t <= walk[_UNTIL] and force <= walk[_MOST_FORCE]
        if holds and counters[N_LISTED] - walk[_FIRST] <= size:
            for entry in range(as_int(walk[_FIRST]), as_int(walk[_END])):
                row = listed[entry & (size - 1)]
                if row[1] == t:
                    _try(state, zone, as_int(row[0]), row[2], force, t)
            continue
        number, now = divmod(t - 1 - as_int(state.onset[j]), block)
        walk[_EDITION], walk[_UNTIL], walk[_MOST_FORCE] = (
            counters[EDITION],
            t - now + block - 1,
            force * _ROOM,
        )
        walk[_FIRST] = counters[N_LISTED]
        _walk(forest, bounds, state, zone, j, force, _key_of(state, DISTANCE, j, number), block, now, t)
        walk[_END] = counters[N_LISTED]


@subroutine(allocates=False, inline=True)
def _try(state: Epidemic, zone: Zone, i: int, needed: float, force: float, t: int) -> None:
    if needed < force * state.share[i] * let_through(zone, state, i, t):
        _strike(state, i)


@subroutine(allocates=False, inline=True)
def _walk(
    forest: Forest,
    bounds: KernelBounds,
    state: Epidemic,
    zone: Zone,
    j: int,
    force: float,
    key: np.uint64,
    block: int,
    now: int,
    t: int,
) -> None:
    """Try the thresholds of step t, which is at the place `now` in its block, and list those of the later steps.

    The lowest of an individual's thresholds in a block is `block` times as small, so all are scaled up by that.
    """
    weight, share, mass, top_share = state.weight, state.share, state.mass, state.top_share
    nodes, boxes, pending, thresholds = forest.nodes, forest.boxes, state.pending, state.thresholds
    x, y, root = forest.x[j], forest.y[j], forest.roots[forest.cluster[j]]
    kernel, scale = forest.cluster[j] if len(state.tables) > 1 else 0, force * _ROOM * block
    table, top = state.tables[kernel], np.uint64(1)
    # Of the key's numbers, each node has two from 0 up, and the root and then each individual one from −1 down.
    pending[0], thresholds[0] = root, -math.log(1 - uniform(key, -1)) / mass[root]
    while top:
        top -= np.uint64(1)
        node, lowest = np.uint64(pending[top]), thresholds[top]
        holder, left = uniform(key, node + node) * mass[node], np.uint64(nodes[node, CHILD])
        if left:
            afresh, other = uniform(key, node + node + np.uint64(1)), left + np.uint64(holder < mass[left])
            for child in range(left, left + np.uint64(2)):
                which = bin_of(squared_gap(boxes, child, x, y), bounds.first_key)
                most = scale * top_share[child] * table[BEYOND, which]  # an empty box gives 0, or NaN
                own = _threshold(lowest, mass[child], most, afresh) if child == other else lowest
                pending[top], thresholds[top] = child, own
                top += np.uint64(own < most)
            continue
        for i in range(np.uint64(nodes[node, START]), np.uint64(nodes[node, END])):
            holds, holder = (holder >= 0) & (holder < weight[i]), holder - weight[i]
            squared, number = (forest.x[i] - x) ** 2 + (forest.y[i] - y) ** 2, -2 - np.int64(i)
            most = scale * share[i] * table[UPPER, bin_of(squared, bounds.first_key)]
            own = _threshold(lowest, weight[i], most, 0.0 if holds else uniform(key, number))
            if not own < most:
                continue
            value = kernel_at(bounds, state.tabled[kernel], state.kernel_values[0], math.sqrt(squared))
            state.counters[FAULT] |= not value >= 0
            own_key = branch(key, number)
            first = as_int(uniform(own_key, -1) * block)
            for place in range(now, block):
                each = _threshold(
                    own, weight[i] / block, most, 0.0 if place == first else uniform(own_key, place)
                )
                if place == now:
                    _try(state, zone, i, each / (block * value), force, t)
                elif each < most and share[i] > 0:
                    entry = state.listed[state.counters[N_LISTED] & (len(state.listed) - 1)]
                    entry[0], entry[1], entry[2] = i, t + place - now, each / (block * value)
                    state.counters[N_LISTED] += 1
