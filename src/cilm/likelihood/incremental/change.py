"""Giving one individual another history, and bringing the sums up to date."""

import numpy as np

from cilm.calculus.vector_math import saturate
from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import Setup, State, is_there, plus, weight_at
from cilm.likelihood.incremental.between import count_source
from cilm.likelihood.incremental.members import (
    near_rate,
    note_steps,
    place_of,
    run_at,
    set_member,
    set_weights,
)
from cilm.runtime.compiled import subroutine

Span = tuple[int, int]


@subroutine(allocates=False, inline=True)
def _sign(old: Span, new: Span, t: int) -> np.int64:
    return np.int64((new[0] <= t) & (t < new[1])) - np.int64((old[0] <= t) & (t < old[1]))


@subroutine(allocates=False, inline=True)
def _move_spark(setup: Setup, state: State, j: int, old: Span, new: Span) -> None:
    cells, own = state.cells, setup.people[j, a.CLUSTER]
    for number in range(state.marks[a.N_RUNS]):
        p, q, n = run_at(state, number)
        for i in range(n):
            if _sign(old, new, state.spans[a.LEAVING, p + i]):
                state.terms[a.BY_SPARK, p + i] = state.rows[a.NEW_BY_SPARK, q + i]
    for t in range(setup.first, setup.n_steps):
        sign = _sign(old, new, t)
        if sign and is_there(setup, j, t):
            strength = weight_at(setup, state, a.T, j, t)
            count_source(cells, own, t, sign, strength, setup.positions[0, j], setup.positions[1, j])
            cells[a.STRENGTH, own, t] = state.steps[a.WITH if sign > 0 else a.WITHOUT, t]
            for k in range(len(state.totals)):
                cells[a.BETWEEN, k, t] = plus(cells[a.BETWEEN, k, t], sign * cells[a.CHANGE, k, t])


@subroutine(allocates=False)
def _move_pressure(state: State, old: Span, new: Span) -> None:
    """Those listed take their toggled terms, if they leave in a step that the change adds or removes."""
    terms, rows, leaving = state.terms, state.rows, state.spans[a.LEAVING]
    for number in range(state.marks[a.N_RUNS]):
        p, q, n = run_at(state, number)
        for i in range(n):
            pressure, chance = terms[a.PRESSURE, p + i], terms[a.CHANCE, p + i]
            toggled = rows[a.NEW_PRESSURE, q + i], rows[a.NEW_CHANCE, q + i]
            moved = _sign(old, new, leaving[p + i]) != 0
            terms[a.PRESSURE, p + i] = toggled[0] if moved else pressure
            terms[a.CHANCE, p + i] = toggled[1] if moved else chance


@subroutine(allocates=False, inline=True)
def _move_exposure(setup: Setup, state: State, j: int, old: Span, new: Span, leaves: Span) -> None:
    """`leaves` has the old step and the new."""
    exposure, steps = state.cells[a.EXPOSURE, setup.people[j, a.CLUSTER]], state.steps
    last = max(old[0], new[0]) if old[1] == new[1] else setup.horizon
    for t in range(min(old[0], new[0]), min(last, setup.horizon)):
        sign = _sign(old, new, t)
        if sign:
            exposure[t] += sign * weight_at(setup, state, a.T, j, t) * steps[a.ESCAPES, t]
    sign = 1 if leaves[1] > leaves[0] else -1
    for t in range(
        max(min(leaves[0], leaves[1]), setup.first), min(max(leaves[0], leaves[1]), setup.horizon)
    ):
        exposure[t] += sign * weight_at(setup, state, a.S, j, t) * steps[a.OWN, t]


@subroutine(allocates=False)
def change_history(
    setup: Setup,
    state: State,
    j: int,
    times: tuple[int, int, int, int],
    source: int,
    fraction: float,
    absent: bool,
) -> None:
    """`times` are the first columns of `history`. A far `source` struck a `fraction` of the way into its step.

    One that is `absent` is never at risk. It must follow `weigh` for the same individual.
    """
    person, own, terms, n_steps = setup.people[j], state.history[j], state.terms, setup.n_steps
    k, old, left = person[a.CLUSTER], (own[a.START], own[a.END]), own[a.LEAVES]
    infected, onset, last, _ = own[a.INFECTED], own[a.ONSET], own[a.LAST_INFECTIOUS], own[a.VISIBLE] = times
    start = max(onset + 1, setup.first)
    new = own[a.START], own[a.END] = (start, last + 1) if start <= last else (n_steps, n_steps)
    leaving = own[a.LEAVES] = 0 if absent else min(infected + (source >= 0), person[a.LAST_THERE] + 1)
    if old != new:
        _move_pressure(state, old, new)
    _move_exposure(setup, state, j, old, new, (left, leaving))
    own[a.SOURCE] = source
    if setup.spark >= a.FIXED_CENTROIDS:
        _move_spark(setup, state, j, old, new)
        for t in range(min(left, leaving), max(left, leaving)):
            state.cells[a.MASS, k, t] += (
                weight_at(setup, state, a.Z, j, t) * person[a.IS_PRESENT] * (1 if leaving > left else -1)
            )
    for t in range(min(left, leaving), max(left, leaving) if len(setup.classes) else 0):
        state.by_step[a.AT_RISK, t, j] = weight_at(setup, state, a.S, j, t) * (leaving > left)

    is_member = infected < n_steps or person[a.IS_CULLED] > 0 or absent
    if is_member != (own[a.PLACE] >= 0):
        set_member(setup, state, j, is_member)
    if not is_member:
        return
    if len(setup.classes):
        set_weights(setup, state, j)
    note_steps(setup, state, j)
    p, is_near = place_of(state, j), setup.first <= infected < n_steps and source < 0
    terms[a.IS_CASE, p], terms[a.PRESSURE, p] = is_near, state.steps[a.OWN, leaving] if is_near else 0.0
    terms[a.GONE, p] = infected + fraction if source >= 0 else leaving
    terms[a.CHANCE, p] = saturate(near_rate(state, k, p))
