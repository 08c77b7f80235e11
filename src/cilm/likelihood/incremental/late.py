"""Simulating forward: the contacts that `recent.py` needs, and infections from the horizon on, which leave no trace.

Each individual resists each source up to a random threshold of hazard. Where the hazard has a small bound, those
whose thresholds lie below it are found by skipping.
"""

import numpy as np

from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import Setup, State, part, roster, weight_at
from cilm.likelihood.incremental.far import exceeds, squared_gap
from cilm.likelihood.incremental.pairs import contact_steps
from cilm.likelihood.incremental.recent import PROPOSED, SPARE, add_contact
from cilm.likelihood.kernel_bounds import bin_of
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import subroutine

_CERTAIN = 50.0  # no threshold is as high
_MOST_CONTACTS = 2_000  # of one pair
_WORTH_OPENING = 2.0  # candidates in a node


@subroutine(allocates=False, inline=True)
def _strike(setup: Setup, state: State, i: int, step: int) -> None:
    own = state.history[i]
    if (
        min(own[a.INFECTED], own[a.RECENT]) == setup.n_steps
        and step <= setup.people[i, a.LAST_THERE]
        and step < own[a.LATE]
    ):
        if own[a.LATE] == setup.n_steps:
            state.people[a.LATE_ONES, state.marks[a.N_LATE]] = i
            state.marks[a.N_LATE] += 1
        own[a.LATE] = step


@subroutine(allocates=False)
def _reached(running: Floats, start: int, end: int, needed: float) -> int:
    """The step in which the levels add up to what is needed, or one that is past any window."""
    for t in range(start, end):
        if running[t + 1] - running[start] > needed:
            return t
    return len(running)


@subroutine(allocates=False, inline=True)
def _add_contacts(
    state: State,
    pair: tuple[int, int],
    running: Floats,
    span: tuple[int, int],
    needed: float,
    gap: float,
    rng: np.random.Generator,
) -> None:
    """The first comes when the levels add up to what is `needed`, and the rest follow at a mean `gap`."""
    for _ in range(_MOST_CONTACTS):
        step = _reached(running, span[0], span[1], needed)
        if step >= span[1]:
            return
        fraction = (needed + running[span[0]] - running[step]) / (running[step + 1] - running[step])
        kind = PROPOSED if rng.random() < 0.5 else SPARE
        add_contact(state, pair[0], pair[1], step + min(max(fraction, 0.0), 1 - 1e-9), np.int64(kind))
        needed += gap * rng.standard_exponential()
    state.marks[a.UNBOUNDED] = 1


@subroutine(allocates=False, inline=True)
def _by_distance(
    setup: Setup, state: State, j: int, span: tuple[int, int], most_s: float, rng: np.random.Generator
) -> None:
    (start, end), k, tree, xy = span, setup.people[j, a.CLUSTER], setup.tree, setup.positions
    running, stack, depth = state.cells[a.RUNNING, k], state.people[a.AROUND], 1
    recent = start < setup.horizon
    strength = weight_at(setup, state, a.T, j, start) * (1 + recent)
    measure, stack[0] = running[end] - running[start], k
    most, level, ceilings = strength * measure * most_s, rng.standard_exponential(), state.ceilings[k]
    while depth and most > 0:
        depth -= 1
        node = stack[depth]
        gap = squared_gap(setup.boxes, node, xy[0, j], xy[1, j])
        bound = min(most * ceilings[bin_of(gap, setup.bounds.first_key)], _CERTAIN)
        if bound * tree[node, a.SIZE] > _WORTH_OPENING and tree[node, a.LEFT] >= 0:
            stack[depth], stack[depth + 1], depth = tree[node, a.LEFT], tree[node, a.LEFT] + 1, depth + 2
            continue
        while level < bound * tree[node, a.SIZE]:
            q = min(int(level / bound), tree[node, a.SIZE] - 1)
            i, threshold = tree[node, a.FIRST] + q, level - q * bound
            level = (q + 1) * bound + rng.standard_exponential()
            squared = (xy[0, i] - xy[0, j]) ** 2 + (xy[1, i] - xy[1, j]) ** 2
            if not threshold < most * ceilings[bin_of(squared, setup.bounds.first_key)]:
                continue
            if state.history[i, a.INFECTED] == setup.n_steps and (setup.people[i, a.IS_PLAIN] or not recent):
                scale = strength * weight_at(setup, state, a.S, i, start)
                threshold /= scale
                kernel = exceeds(setup, state, k, start, squared, threshold / measure)
                if kernel > 0 and recent:
                    _add_contacts(state, (j, i), running, span, threshold / kernel, 1 / (scale * kernel), rng)
                elif kernel > 0:
                    _strike(setup, state, i, _reached(running, start, end, threshold / kernel))
        level -= bound * tree[node, a.SIZE]  # what is left over is exponential still


@subroutine(allocates=False, inline=True)
def _by_spark(
    setup: Setup, state: State, k: int, span: tuple[int, int], most_z: float, rng: np.random.Generator
) -> None:
    first, size = setup.tree[k, a.FIRST], setup.tree[k, a.SIZE]
    for t in range(span[0], span[1]):
        rate = state.cells[a.SPARK_LEVEL, k, t] * state.cells[a.BETWEEN, k, t]
        bound, level = min(rate * most_z, _CERTAIN), rng.standard_exponential()
        while level < bound * size:
            q = min(int(level / bound), size - 1)
            i, threshold = first + q, level - q * bound
            own = rate * weight_at(setup, state, a.Z, i, t)
            if threshold < own and t >= setup.horizon:
                _strike(setup, state, i, t)
            elif setup.people[i, a.IS_PLAIN] and state.history[i, a.INFECTED] == setup.n_steps:
                while threshold < own:  # none is near, so none is spare
                    add_contact(state, -1, i, t + min(threshold / own, 1 - 1e-9), np.int64(PROPOSED))
                    threshold += rng.standard_exponential()
            level = (q + 1) * bound + rng.standard_exponential()


@subroutine(allocates=False)
def simulate(setup: Setup, state: State, late: bool, rng: np.random.Generator) -> None:
    """List the LATE_ONES, with their steps in LATE, or else add recent contacts. The roster must be up to date."""
    span = (setup.horizon, setup.n_steps) if late else (setup.recent, setup.horizon)
    history, people, s, most_z = state.history, setup.people, state.values[part(setup, a.S)], 0.0
    for i in state.people[a.LATE_ONES, : state.marks[a.N_LATE]]:
        history[i, a.LATE] = setup.n_steps
    state.marks[a.N_LATE] = 0
    for z in state.values[part(setup, a.Z)]:
        most_z = max(most_z, z)
    for k in range(len(state.totals)):
        most_s, running = 0.0, state.cells[a.RUNNING, k]
        for own in range(setup.clusters[k, a.FIRST_S_CLASS], setup.clusters[k + 1, a.FIRST_S_CLASS]):
            most_s = max(most_s, s[own])
        _by_spark(setup, state, k, span, most_z, rng)
        for j in state.people[a.ROSTER, roster(setup, state, k)]:
            first, last = history[j, a.START], history[j, a.END]
            if history[j, a.RECENT] < setup.n_steps:
                first = history[j, a.RECENT] + people[j, a.LAG] + 1
                last = first + setup.fixed_lengths[a.PERIOD]
            first, last = max(first, span[0]), min(last, span[1])
            for epoch in range(len(setup.epochs) - 1 if setup.n_kernel_parameters >= 0 else 0):
                start, end = max(first, setup.epochs[epoch]), min(last, setup.epochs[epoch + 1])
                stride = 1 if len(setup.classes) else setup.n_steps
                for t in range(start, end, stride):
                    _by_distance(setup, state, j, (t, min(t + stride, end)), most_s, rng)
            for number in range(people[j, a.EDGES_OUT], people[j, a.EDGES_OUT_END] if first < last else 0):
                edge = setup.edges[number]
                (start, end), i = contact_steps(edge, first, last), np.int64(edge[a.OTHER_END])
                rate = state.values[setup.parts[a.NETWORK_WEIGHTS] + int(edge[a.NETWORK])] * edge[a.WEIGHT]
                needed = rng.standard_exponential() / rate
                for t in range(start, end):
                    both = weight_at(setup, state, a.T, j, t) * weight_at(setup, state, a.S, i, t)
                    needed -= both * (running[t + 1] - running[t])
                    if needed < 0:
                        _strike(setup, state, i, t)
