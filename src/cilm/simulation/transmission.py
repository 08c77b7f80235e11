"""Who is reached by infection in one step.

An individual escapes with probability exp(−rate), and the rate is a sum over sources. So in each step of a source's
infectious life, give every individual a threshold that is exponential with its own weight as rate. It is infected
if the rest of that source's term is above the threshold. The thresholds are the same in every scenario.

Few of them need to be drawn. The lowest in a box is exponential with the box's total weight as rate, it belongs to
a part in proportion to its weight, and those of the other parts start afresh from it. So they are drawn from the
top of the tree, and a box is opened only if a bound on the kernel passes its lowest. One close to the source is
always opened, so its parts all start from zero. The result is exact. One such walk serves several steps.
"""

import math

import numpy as np

from cilm.likelihood.kernel_bounds import BEYOND, UPPER, KernelBounds, bin_of, fill_table, kernel_at
from cilm.runtime.arrays import Floats, as_int
from cilm.runtime.compiled import subroutine
from cilm.runtime.machine_code.prefetch import IN_LINE, prefetch
from cilm.simulation.compiled_model import Contacts
from cilm.simulation.control.zones import ContactBan, Zone, is_banned, let_through
from cilm.simulation.forest import Forest, cluster_of, is_close, parts_of, squared_gap, take_bit
from cilm.simulation.random_numbers import CONTACT, DISTANCE, branch, uniform
from cilm.simulation.state import EDITION, FAULT, N_INFECTIOUS, N_LISTED, N_STRUCK, Epidemic

MOST_IN_BLOCK = 8  # steps
_ROOM = 1.25  # for a source's force to grow before its walk must be made again
_NOT_DRAWN = -1.0  # the lowest threshold of a box close to the source
_AHEAD = 8  # sources, whose rows are fetched early
_BITS = np.uint64(64)
_Probe = tuple[float, float, float, np.uint64, int]
"""The source's x and y, what multiplies its kernel, its key, and the bounds' first key."""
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
        later = state.infectious[min(place + _AHEAD, counters[N_INFECTIOUS] - 1)]
        prefetch(state.walks, later * state.walks.shape[1])
        prefetch(state.onset, later)
        if force == 0 or state.top_share[cluster_of(forest, j)] == 0:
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
def _holder(weights: Floats, first: np.uint64, end: np.uint64, level: float) -> np.uint64:
    """The part in which the running sum of the weights passes a level."""
    holder = first
    for part in range(first, end - np.uint64(1)):
        level -= weights[part]
        holder += np.uint64(level >= 0)
    return holder


@subroutine(allocates=False, inline=True)
def _box(
    forest: Forest, state: Epidemic, table: Floats, node: np.uint64, probe: _Probe
) -> tuple[float, float, float]:
    """Its squared gap from the source, the most that can be asked of its thresholds, and its uniform number.

    Of the key's numbers, each node has two from 0 up, and each individual one from −1 down.
    """
    x, y, scale, key, first_key = probe
    gap = squared_gap(forest.boxes, node, x, y)
    most = scale * state.top_share[node] * table[BEYOND, bin_of(gap, first_key)]  # if empty, 0 or NaN
    return gap, most, uniform(key, node + node + np.uint64(1))


@subroutine(allocates=False, inline=True)
def _member(
    forest: Forest, state: Epidemic, table: Floats, i: np.uint64, probe: _Probe
) -> tuple[float, float, float]:
    """The same for an individual."""
    x, y, scale, key, first_key = probe
    squared = (forest.x[i] - x) ** 2 + (forest.y[i] - y) ** 2
    return (
        squared,
        scale * state.share[i] * table[UPPER, bin_of(squared, first_key)],
        uniform(key, -1 - np.int64(i)),
    )


@subroutine(allocates=False, inline=True)
def _fetch(forest: Forest, state: Epidemic, node: np.uint64) -> None:
    is_leaf, first, end = parts_of(forest.nodes, node)
    for line in range(3):
        part = min(np.int64(first) + IN_LINE * line, np.int64(end) - 1)
        if is_leaf:
            for row in (forest.x, forest.y, state.weight, state.share):
                prefetch(row, part)
            continue
        prefetch(state.mass, part)
        prefetch(state.top_share, part)
        prefetch(forest.nodes, 4 * part)
        prefetch(forest.nodes, 4 * part + 2 * IN_LINE)
        for side in range(4):
            prefetch(forest.boxes, side * len(forest.nodes) + part)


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
    A node's parts are sifted together, as bits, since nearly all of them are plainly out of reach.
    """
    weight, mass, pending, thresholds = state.weight, state.mass, state.pending, state.thresholds
    kernel = cluster_of(forest, j) if len(state.tables) > 1 else 0
    table, probe = (
        state.tables[kernel],
        (forest.x[j], forest.y[j], force * _ROOM * block, key, bounds.first_key),
    )
    pending[0], thresholds[0], top = cluster_of(forest, j), _NOT_DRAWN, 1
    turn = 0
    while turn < top:  # in order of listing, which leaves time for each node's parts to be fetched
        node, is_drawn, lowest = pending[turn], thresholds[turn] >= 0, max(thresholds[turn], 0.0)
        turn += 1
        is_leaf, first, end = parts_of(forest.nodes, node)
        holder = end
        if is_drawn:
            holder = _holder(weight if is_leaf else mass, first, end, uniform(key, 2 * node) * mass[node])
        while first < end:
            passed, stop = np.uint64(0), min(first + _BITS, end)
            if is_leaf:
                for i in range(first, stop):
                    _, most, u = _member(forest, state, table, i, probe)
                    passed |= np.uint64((u < weight[i] * (most - lowest)) | (i == holder)) << (i - first)
            else:
                for child in range(first, stop):
                    gap, most, u = _box(forest, state, table, child, probe)
                    sure = ((is_close(forest.boxes, child, gap) & (not is_drawn)) | (child == holder)) & (
                        most > lowest
                    )
                    passed |= np.uint64((u < mass[child] * (most - lowest)) | sure) << (child - first)
            while passed:
                place, passed = take_bit(passed)
                part = first + place
                if is_leaf:
                    squared, most, u = _member(forest, state, table, part, probe)
                    own = lowest if part == holder else _threshold(lowest, weight[part], most, u)
                    if own < most:
                        distance = math.sqrt(squared)
                        value = kernel_at(bounds, state.tabled[kernel], state.kernel_values[0], distance)
                        state.counters[FAULT] |= not value >= 0
                        reach = own, most, block * value
                        _reach(
                            state, zone, part, branch(key, -1 - np.int64(part)), reach, force, (block, now, t)
                        )
                    continue
                gap, most, u = _box(forest, state, table, part, probe)
                if not is_drawn and is_close(forest.boxes, part, gap):
                    own = _NOT_DRAWN
                else:
                    own = lowest if part == holder else _threshold(lowest, mass[part], most, u)
                pending[top], thresholds[top] = part, own
                if own < most:
                    top += 1
                    _fetch(forest, state, part)
            first = stop


@subroutine(allocates=False, inline=True)
def _reach(
    state: Epidemic,
    zone: Zone,
    i: np.uint64,
    key: np.uint64,
    reach: tuple[float, float, float],
    force: float,
    when: tuple[int, int, int],
) -> None:
    """`reach` has an individual's lowest threshold in the block, the most that can be asked, and the kernel."""
    (lowest, most, value), (block, now, t) = reach, when
    first = as_int(uniform(key, -1) * block)
    for place in range(now, block):
        each = (
            lowest
            if place == first
            else _threshold(lowest, state.weight[i] / block, most, uniform(key, place))
        )
        if place == now:
            _try(state, zone, i, each / value, force, t)
        elif each < most and state.share[i] > 0:
            entry = state.listed[state.counters[N_LISTED] & (len(state.listed) - 1)]
            entry[0], entry[1], entry[2] = i, t + place - now, each / value
            state.counters[N_LISTED] += 1
