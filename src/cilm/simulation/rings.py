"""Ring culling and ring vaccination."""

import numpy as np

from cilm.likelihood.tabled.tree import CHILD, END, START
from cilm.model.covariates.episodes import ABSENT
from cilm.runtime.arrays import Ints
from cilm.runtime.compiled import subroutine
from cilm.simulation.control import Policy
from cilm.simulation.forest import Forest, squared_gap
from cilm.simulation.state import N_ACTIVE, Epidemic


@subroutine(allocates=False)
def apply_rings(
    forest: Forest, state: Epidemic, policy: Policy, t: int, catch_up: bool, rng: np.random.Generator
) -> None:
    """Act at step t around the cases that are due. `catch_up` adds overdue ones that are still infectious."""
    due, n_due = state.struck, 0
    for j in state.active[: state.counters[N_ACTIVE]]:
        step = state.signal[j] + policy.delay
        noticed = state.signal[j] <= state.gone[j]
        if noticed and (step == t or (catch_up and step < t < state.removed[j])):
            due[n_due] = j
            n_due += 1
    # All culling comes first, so that nobody is vaccinated and culled in one step.
    for vaccinating in range(2):
        radius = policy.vaccinate_radius if vaccinating else policy.cull_radius
        if radius < 0:
            continue
        for j in due[:n_due]:
            # The list of the infectious is free until the next census.
            for i in state.infectious[: _find_within(forest, j, radius, state.pending, state.infectious)]:
                if state.gone[i] <= t or state.episode[i] == ABSENT:
                    continue
                if not vaccinating:
                    state.removed[i], state.gone[i], state.culled[i] = min(state.removed[i], t), t, True
                elif state.signal[i] > t and not state.vaccinated[i]:
                    state.vaccinated[i] = True
                    if rng.random() < policy.efficacy:
                        state.weight[i], state.spark_weight[i], state.is_open[i] = 0.0, 0.0, False


@subroutine(allocates=False)
def _find_within(forest: Forest, j: int, radius: float, pending: Ints, found: Ints) -> int:
    """List the others within a distance of j, in any cluster of its population. Returns how many."""
    x, y, top, n_found = forest.x[j], forest.y[j], len(forest.roots), 0
    for k in range(top):
        pending[k] = forest.roots[k]
    if forest.apart:
        pending[0], top = forest.roots[forest.cluster[j]], 1
    while top:
        top -= 1
        node = pending[top]
        if squared_gap(forest.boxes, node, x, y) > radius**2:
            continue
        child = forest.nodes[node, CHILD]
        if child:
            pending[top], pending[top + 1] = child, child + 1
            top += 2
            continue
        for i in range(forest.nodes[node, START], forest.nodes[node, END]):
            if i != j and (forest.x[i] - x) ** 2 + (forest.y[i] - y) ** 2 <= radius**2:
                found[n_found] = i
                n_found += 1
    return n_found
