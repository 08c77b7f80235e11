"""The pairs of members that the density needs for a history: the near ones, and the far contacts."""

import numpy as np

from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import Setup, State, roster
from cilm.likelihood.incremental.far import add_pair, draw_wasted, sum_far
from cilm.runtime.compiled import subroutine


@subroutine(allocates=False, inline=True)
def _list_near(setup: Setup, state: State, j: int, start: int, end: int) -> None:
    """Those that the table counts at risk from j for steps in which they are not."""
    patch, history = setup.people[j, a.PATCH], state.history
    around, n = state.people[a.AROUND], 0
    for node in setup.lists[setup.tree[patch, a.NEAR] : setup.tree[patch, a.FAR]]:
        for i in state.people[a.MEMBERS, setup.tree[node, a.FIRST] :][: state.filled[node]]:
            around[n] = i
            n += (history[i, a.LEAVES] < end) & (i != j)
    for i in around[:n]:
        add_pair(state, j, i, max(start, history[i, a.LEAVES]), end)


@subroutine(allocates=False, inline=True)
def list_members(setup: Setup, state: State) -> None:
    """Bring the roster up to date."""
    clusters = setup.clusters
    for k in range(len(state.totals)):
        n = clusters[k, a.FIRST_INDIVIDUAL]
        for node in setup.lists[clusters[k, a.FIRST_PATCH] : clusters[k + 1, a.FIRST_PATCH]]:
            for i in state.people[a.MEMBERS, setup.tree[node, a.FIRST] :][: state.filled[node]]:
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
            for far in range(2):
                state.segments[k, epoch, far] = marks[a.N_PAIRS]
                for j in members:
                    start, end = max(history[j, a.START], first), min(history[j, a.END], last)
                    if far and history[j, a.SOURCE] >= 0 and first <= history[j, a.INFECTED] < last:
                        add_pair(state, history[j, a.SOURCE], j, history[j, a.INFECTED], history[j, a.LEAVES])
                    if start < end and far:
                        draw_wasted(
                            setup, state, j, sum_far(setup, state, j), (float(start), end), (True, True), rng
                        )
                    elif start < end:
                        _list_near(setup, state, j, start, end)
            for q in range(marks[a.N_CONTACTS]):
                j, i, step = state.contacts[q, a.FROM], state.contacts[q, a.TO], state.contacts[q, a.STEP]
                if j >= 0 and first <= step < last and setup.people[i, a.CLUSTER] == k:
                    add_pair(state, np.int64(j), np.int64(i), np.int64(step), np.int64(step) + 1)
            state.segments[k, epoch, 2] = marks[a.N_PAIRS]
    return marks[a.N_PAIRS] < len(state.distances)
