"""What the density needs to have listed for a history: the members, and the far and recent contacts."""

import numpy as np

from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import Setup, State, roster
from cilm.likelihood.incremental.far import add_pair, draw_wasted, sum_far
from cilm.runtime.compiled import subroutine


@subroutine(allocates=False, inline=True)
def list_members(setup: Setup, state: State) -> None:
    """Bring the roster up to date."""
    clusters = setup.clusters
    for k in range(len(state.totals)):
        n = clusters[k, a.FIRST_INDIVIDUAL]
        for node in setup.lists[clusters[k, a.FIRST_PATCH] : clusters[k + 1, a.FIRST_PATCH]]:
            for i in state.people[a.MEMBERS, setup.tree[node, a.FIRST_PLACE] :][: state.filled[node]]:
                state.people[a.ROSTER, n], n = i, n + 1


@subroutine(allocates=False, inline=True)
def list_pairs(setup: Setup, state: State, rng: np.random.Generator) -> bool:
    """False if the arrays of pairs are too short."""
    history, marks = state.history, state.marks
    marks[a.N_PAIRS] = 0
    list_members(setup, state)
    for k in range(len(state.totals)):
        members = state.people[a.ROSTER, roster(setup, state, k)]
        for epoch in range(
            len(setup.epochs) - 1 if setup.n_kernel_parameters >= 0 and not len(setup.classes) else 0
        ):
            first, last = setup.epochs[epoch], min(setup.epochs[epoch + 1], setup.horizon)
            state.segments[k, epoch, 0] = marks[a.N_PAIRS]
            for j in members[: len(members) * (setup.tree[k, a.FAR_END] == 0)]:  # one patch has nothing far
                start, end = max(history[j, a.START], first), min(history[j, a.END], last)
                if history[j, a.SOURCE] >= 0 and first <= history[j, a.INFECTED] < last:
                    add_pair(setup, state, history[j, a.SOURCE], j, history[j, a.INFECTED])
                if start < end:
                    far = sum_far(setup, state, j)
                    draw_wasted(setup, state, j, far, (float(start), end), (True, True), rng)
            for q in range(marks[a.N_CONTACTS]):
                j, i, step = state.contacts[q, a.FROM], state.contacts[q, a.TO], state.contacts[q, a.STEP]
                if j >= 0 and first <= step < last and setup.people[i, a.CLUSTER] == k:
                    add_pair(setup, state, np.int64(j), np.int64(i), np.int64(step))
            state.segments[k, epoch, 1] = marks[a.N_PAIRS]
    return marks[a.N_PAIRS] < len(state.distances)
