"""Giving one individual another history, and bringing the sums up to date."""

import numpy as np

from cilm.calculus.vector_math import saturate
from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import Setup, State, is_there, plus, weight_at
from cilm.likelihood.incremental.between import count_source
from cilm.likelihood.incremental.density import near_rate, set_weights
from cilm.runtime.arrays import Ints
from cilm.runtime.compiled import subroutine

Span = tuple[int, int]


@subroutine(allocates=False, inline=True)
def _sign(old: Span, new: Span, t: int) -> np.int64:
    return np.int64((new[0] <= t) & (t < new[1])) - np.int64((old[0] <= t) & (t < old[1]))


@subroutine(allocates=False, inline=True)
def _move_spark(setup: Setup, state: State, j: int, old: Span, new: Span) -> None:
    cells, own = state.cells, setup.people[j, a.CLUSTER]
    for t in range(setup.first, setup.n_steps):
        sign = _sign(old, new, t)
        if sign and is_there(setup, j, t):
            strength = weight_at(setup, state, a.T, j, t)
            count_source(cells, own, t, sign, strength, setup.positions[0, j], setup.positions[1, j])
            cells[a.STRENGTH, own, t] = state.steps[a.WITH if sign > 0 else a.WITHOUT, t]
            for k in range(len(state.totals)):
                cells[a.BETWEEN, k, t] = plus(cells[a.BETWEEN, k, t], sign * cells[a.CHANGE, k, t])


@subroutine(allocates=False)
def _set_source(history: Ints, j: int, source: int) -> None:
    holder, column = history[j, a.SOURCE], a.CHILD
    if holder >= 0:
        while history[holder, column] != j:
            holder, column = history[holder, column], a.SIBLING
        history[holder, column] = history[j, a.SIBLING]
    if source >= 0:
        history[j, a.SIBLING], history[source, a.CHILD] = history[source, a.CHILD], j
    history[j, a.SOURCE] = source


@subroutine(allocates=False)
def set_member(setup: Setup, state: State, j: int, joins: bool) -> None:
    node, members, history = setup.people[j, a.PATCH], state.people[a.MEMBERS], state.history
    end = setup.tree[node, a.FIRST] + state.filled[node]
    if joins:
        members[end], history[j, a.PLACE] = j, end
        set_weights(setup, state, j)
    else:  # the patch's last takes its place
        last = members[history[j, a.PLACE]] = members[end - 1]
        history[last, a.PLACE] = history[j, a.PLACE]
        history[j, a.PLACE] = -1
    while node >= 0:
        state.filled[node] += 1 if joins else -1
        node = setup.tree[node, a.UP]


@subroutine(allocates=False, inline=True)
def change_history(
    setup: Setup, state: State, j: int, times: tuple[int, int, int, int], source: int, fraction: float
) -> None:
    """`times` are the first columns of `history`. A far `source` struck a `fraction` of the way into its step.

    It must follow `weigh` for the same individual.
    """
    person, own, terms, n_steps = setup.people[j], state.history[j], state.terms, setup.n_steps
    k, old, left = person[a.CLUSTER], (own[a.START], own[a.END]), own[a.LEAVES]
    infected, onset, last, _ = own[a.INFECTED], own[a.ONSET], own[a.LAST_INFECTIOUS], own[a.VISIBLE] = times
    start = max(onset + 1, setup.first)
    new = own[a.START], own[a.END] = (start, last + 1) if start <= last else (n_steps, n_steps)
    leaving = own[a.LEAVES] = min(infected + (source >= 0), person[a.LAST_THERE] + 1)
    is_member = infected < n_steps or person[a.IS_CULLED] > 0
    if is_member != (own[a.PLACE] >= 0):
        set_member(setup, state, j, is_member)
    if source != own[a.SOURCE]:
        _set_source(state.history, j, source)

    for q in range(state.marks[a.N_CASES] if old != new else 0):
        i = np.uint64(state.people[a.CASES, q])
        moved = _sign(old, new, state.history[i, a.LEAVES]) != 0
        terms[i, a.PRESSURE] = state.rows[a.NEW_PRESSURE, q] if moved else terms[i, a.PRESSURE]
        terms[i, a.BY_SPARK] = state.rows[a.NEW_BY_SPARK, q] if moved else terms[i, a.BY_SPARK]
        terms[i, a.CHANCE] = state.rows[a.NEW_CHANCE, q] if moved else terms[i, a.CHANCE]
    if setup.spark >= a.FIXED_CENTROIDS:
        _move_spark(setup, state, j, old, new)
        for t in range(min(left, leaving), max(left, leaving)):
            state.cells[a.MASS, k, t] += (
                weight_at(setup, state, a.Z, j, t) * person[a.IS_PRESENT] * (1 if leaving > left else -1)
            )
    if len(setup.classes):
        set_weights(setup, state, j)
        for t in range(min(left, leaving), max(left, leaving)):
            state.by_step[a.AT_RISK, t, j] = weight_at(setup, state, a.S, j, t) * (leaving > left)
    terms[j, a.IS_CASE] = setup.first <= infected < n_steps and source < 0
    terms[j, a.GONE] = infected + fraction if source >= 0 else leaving
    terms[j, a.PRESSURE] = state.steps[a.OWN, leaving] if terms[j, a.IS_CASE] else 0.0
    terms[j, a.CHANCE] = saturate(near_rate(state, k, j))
