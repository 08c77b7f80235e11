"""Infections from the horizon on. None can have shown or infected another, so they are simulated forward.

Each individual resists each source up to a random threshold of hazard. Where the hazard has a small bound, those
whose thresholds lie below it are found by skipping.
"""

import numpy as np

from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import Setup, State, part, roster
from cilm.likelihood.incremental.far import exceeds, squared_gap
from cilm.likelihood.incremental.pairs import contact_steps
from cilm.likelihood.kernel_bounds import bin_of
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import subroutine

_CERTAIN = 50.0  # no threshold is as high
_WORTH_OPENING = 2.0  # candidates in a node


@subroutine(allocates=False, inline=True)
def _strike(setup: Setup, state: State, i: int, step: int) -> None:
    own = state.history[i]
    if own[a.INFECTED] == setup.n_steps and step <= setup.people[i, a.LAST_THERE] and step < own[a.LATE]:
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
def _by_distance(
    setup: Setup, state: State, j: int, span: tuple[int, int], most_s: float, rng: np.random.Generator
) -> None:
    (start, end), k, tree, xy = span, setup.people[j, a.CLUSTER], setup.tree, setup.positions
    running, stack, depth = state.cells[a.RUNNING, k], state.people[a.AROUND], 1
    strength, measure, stack[0] = state.terms[j, a.OWN_T], running[end] - running[start], k
    while depth and strength * measure * most_s > 0:
        depth -= 1
        node = stack[depth]
        ceiling = state.ceilings[
            k, bin_of(squared_gap(setup.boxes, node, xy[0, j], xy[1, j]), setup.bounds.first_key)
        ]
        bound = min(strength * measure * most_s * ceiling, _CERTAIN)
        if bound * tree[node, a.SIZE] > _WORTH_OPENING and tree[node, a.LEFT] >= 0:
            stack[depth], stack[depth + 1], depth = tree[node, a.LEFT], tree[node, a.LEFT] + 1, depth + 2
            continue
        level = rng.standard_exponential()
        while level < bound * tree[node, a.SIZE]:
            q = min(int(level / bound), tree[node, a.SIZE] - 1)
            i, threshold = tree[node, a.FIRST] + q, level - q * bound
            level = (q + 1) * bound + rng.standard_exponential()
            if state.history[i, a.INFECTED] == setup.n_steps:
                threshold /= strength * state.values[setup.parts[a.S] + setup.people[i, a.S_CLASS]]
                squared = (xy[0, i] - xy[0, j]) ** 2 + (xy[1, i] - xy[1, j]) ** 2
                kernel = exceeds(setup, state, k, start, squared, threshold / measure)
                if kernel > 0:
                    _strike(setup, state, i, _reached(running, start, end, threshold / kernel))


@subroutine(allocates=False, inline=True)
def _by_spark(setup: Setup, state: State, k: int, most_z: float, rng: np.random.Generator) -> None:
    first, size, z = setup.tree[k, a.FIRST], setup.tree[k, a.SIZE], state.values[part(setup, a.Z)]
    for t in range(setup.horizon, setup.n_steps):
        rate = state.cells[a.SPARK_LEVEL, k, t] * state.cells[a.BETWEEN, k, t]
        bound, level = min(rate * most_z, _CERTAIN), rng.standard_exponential()
        while level < bound * size:
            q = min(int(level / bound), size - 1)
            if level - q * bound < rate * z[setup.people[first + q, a.OTHER_CLASS]]:
                _strike(setup, state, first + q, t)
            level = (q + 1) * bound + rng.standard_exponential()


@subroutine(allocates=False, inline=True)
def simulate_late(setup: Setup, state: State, rng: np.random.Generator) -> None:
    """List the LATE_ONES, with their steps in LATE. The state's sums and roster must be up to date."""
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
        _by_spark(setup, state, k, most_z, rng)
        for j in state.people[a.ROSTER, roster(setup, state, k)]:
            first, last = max(history[j, a.START], setup.horizon), min(history[j, a.END], setup.n_steps)
            for epoch in range(len(setup.epochs) - 1 if setup.n_kernel_parameters >= 0 else 0):
                start, end = max(first, setup.epochs[epoch]), min(last, setup.epochs[epoch + 1])
                if start < end:
                    _by_distance(setup, state, j, (start, end), most_s, rng)
            for number in range(people[j, a.EDGES_OUT], people[j, a.EDGES_OUT_END] if first < last else 0):
                edge = setup.edges[number]
                (start, end), i = contact_steps(edge, first, last), np.int64(edge[a.OTHER_END])
                rate = state.values[setup.parts[a.NETWORK_WEIGHTS] + int(edge[a.NETWORK])] * edge[a.WEIGHT]
                rate *= state.terms[j, a.OWN_T] * s[people[i, a.S_CLASS]]
                _strike(setup, state, i, _reached(running, start, end, rng.standard_exponential() / rate))
