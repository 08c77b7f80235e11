"""The table of members. Each patch's lie side by side, so that a pass over them is made of whole vectors."""

import numpy as np

from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import Setup, State, weight_at
from cilm.runtime.arrays import Ints
from cilm.runtime.compiled import subroutine

_ALWAYS = 1e3  # a rate that nothing can change
VACANT = tuple({a.X: np.nan, a.BY_SPARK: _ALWAYS, a.CHANCE: 1.0}.get(row, 0.0) for row in range(a.N_TERMS))
"""The terms of a place that nobody has."""


@subroutine(allocates=False, inline=True)
def place_of(state: State, i: int) -> np.uint64:
    return np.uint64(state.history[i, a.PLACE])


@subroutine(allocates=False, inline=True)
def is_case(state: State, i: int) -> bool:
    """Whether it was infected within the window, and not by a far source."""
    return state.history[i, a.PLACE] >= 0 and state.terms[a.IS_CASE, place_of(state, i)] > 0


@subroutine(allocates=False)
def note_steps(setup: Setup, state: State, i: int) -> None:
    """Copy a member's steps from its history. Those from the horizon on are spread over the spare ones."""
    place = place_of(state, i)
    for row in range(a.N_SPANS):
        step, spare = state.history[i, a.START + row], (state.history[i, a.PLACE] + 3 * row) % a.SPARE
        state.spans[row, place] = step if step < setup.horizon else setup.n_steps + spare


@subroutine(allocates=False, inline=True)
def set_weights(setup: Setup, state: State, i: int) -> None:
    """As they are at the step of its infection."""
    person, terms, p, t = setup.people[i], state.terms, place_of(state, i), state.history[i, a.LEAVES]
    s, strength = weight_at(setup, state, a.S, i, t), weight_at(setup, state, a.T, i, t)
    terms[a.OWN_S, p], terms[a.OWN_T, p], terms[a.OWN_Z, p] = s, strength, weight_at(setup, state, a.Z, i, t)
    terms[a.PRESENT_S, p], terms[a.PLAIN_S, p] = s * person[a.IS_PRESENT], s * person[a.IS_PLAIN]
    totals = state.totals[person[a.CLUSTER]]
    totals[a.MOST_S], totals[a.MOST_T] = max(totals[a.MOST_S], s), max(totals[a.MOST_T], strength)


@subroutine(allocates=False, inline=True)
def near_rate(state: State, k: int, p: np.uint64) -> float:
    """Of the member in a place. It sets the scales. Any but a near case gets a rate that nothing can change."""
    terms, cells, is_case = state.terms, state.cells, state.terms[a.IS_CASE, p]
    t = np.uint64(state.spans[a.LEAVING, p] if is_case else 0)
    by_spark = terms[a.OWN_Z, p] * cells[a.SPARK_LEVEL, k, t] * cells[a.BETWEEN, k, t]
    terms[a.SCALE, p] = is_case * terms[a.OWN_S, p] * cells[a.LEVEL, k, t]
    terms[a.BY_SPARK, p] = by_spark + state.steps[a.FLOOR, t] if is_case else _ALWAYS
    return terms[a.SCALE, p] * terms[a.PRESSURE, p] + terms[a.BY_SPARK, p]


@subroutine(allocates=False, inline=True)
def count_in(setup: Setup, counts: Ints, node: int, change: int) -> None:
    """In a node and all above it."""
    while node >= 0:
        counts[node] += change
        node = setup.tree[node, a.UP]


@subroutine(allocates=False)
def set_member(setup: Setup, state: State, j: int, joins: bool) -> None:
    node, members, history, terms = (
        setup.people[j, a.PATCH],
        state.people[a.MEMBERS],
        state.history,
        state.terms,
    )
    end = setup.tree[node, a.FIRST_PLACE] + state.filled[node]
    if joins:
        members[end], history[j, a.PLACE] = j, end
        terms[a.X, end], terms[a.Y, end] = setup.positions[0, j], setup.positions[1, j]
        terms[a.GONE, end] = history[j, a.LEAVES]
        set_weights(setup, state, j)
        note_steps(setup, state, j)
    else:  # the patch's last takes its place
        place, last = history[j, a.PLACE], members[end - 1]
        members[place], history[last, a.PLACE] = last, place
        note_steps(setup, state, last)
        history[j, a.PLACE] = -1
        for row in range(a.N_TERMS):
            terms[row, place] = terms[row, end - 1]
            terms[row, end - 1] = VACANT[row]
    count_in(setup, state.filled, node, 1 if joins else -1)


@subroutine(allocates=False)
def sort_members(setup: Setup, state: State) -> None:
    """In each patch, by when they leave, so that runs can stop early. They are nearly in order already."""
    members, order, moved = state.people[a.MEMBERS], state.people[a.AROUND], state.rows[a.REACH]
    for patch in setup.lists[: setup.clusters[-1, a.FIRST_PATCH]]:
        first, n = setup.tree[patch, a.FIRST_PLACE], state.filled[patch]
        for q in range(n):
            i, to = members[first + q], q
            while to and state.history[order[to - 1], a.LEAVES] > state.history[i, a.LEAVES]:
                order[to], to = order[to - 1], to - 1
            order[to] = i
        for row in range(a.N_TERMS):
            for q in range(n):
                moved[q] = state.terms[row, place_of(state, order[q])]
            for q in range(n):
                state.terms[row, first + q] = moved[q]
        for q in range(n):
            members[first + q], state.history[order[q], a.PLACE] = order[q], first + q
            note_steps(setup, state, order[q])


@subroutine(allocates=False, inline=True)
def add_run(state: State, key: int, place: int, length: int) -> int:
    """List a range of places, under a patch's number or that of one member's taken from −1. Gives its number."""
    number, run = state.marks[a.N_RUNS], state.runs[state.marks[a.N_RUNS]]
    run[a.KEY], run[a.RUN_PLACE], run[a.OFFSET], run[a.LENGTH] = key, place, state.marks[a.N_LISTED], length
    state.marks[a.N_RUNS] += 1
    state.marks[a.N_LISTED] += length
    return number


@subroutine(allocates=False, inline=True)
def add_patch(setup: Setup, state: State, patch: int, until: int) -> None:
    """As far as its last member who leaves by a step."""
    first, n = setup.tree[patch, a.FIRST_PLACE], state.filled[patch]
    while n and state.spans[a.LEAVING, np.uint64(first + n - 1)] > until:
        n -= 1
    if n:
        state.run_of[patch] = add_run(state, patch, first, (n + a.VECTOR - 1) // a.VECTOR * a.VECTOR)


@subroutine(allocates=False, inline=True)
def is_listed(state: State, number: int, key: int) -> bool:
    return number < state.marks[a.N_RUNS] and state.runs[number, a.KEY] == key


@subroutine(allocates=False, inline=True)
def run_at(state: State, number: int) -> tuple[np.uint64, np.uint64, np.uint64]:
    """Its first place, where it starts in a scratch row, and its length."""
    run = state.runs[number]
    return np.uint64(run[a.RUN_PLACE]), np.uint64(run[a.OFFSET]), np.uint64(run[a.LENGTH])


@subroutine(allocates=False)
def list_near(setup: Setup, state: State, patch: int, until: int) -> None:
    """Make the runs those of the patches near one."""
    state.marks[a.N_RUNS] = state.marks[a.N_LISTED] = 0
    for other in setup.lists[setup.tree[patch, a.NEAR] : setup.tree[patch, a.FAR]]:
        add_patch(setup, state, other, until)


@subroutine(allocates=False)
def measure_runs(setup: Setup, state: State, j: int) -> None:
    """Give the kernel the distances from j to those in the runs: NaN to itself, and to a vacant place."""
    terms, distances, x, y = state.terms, state.kernel.values, setup.positions[0, j], setup.positions[1, j]
    for number in range(state.marks[a.N_RUNS]):
        p, q, n = run_at(state, number)
        for i in range(n):
            distances[q + i] = np.sqrt((terms[a.X, p + i] - x) ** 2 + (terms[a.Y, p + i] - y) ** 2)
        if place_of(state, j) - p < n:
            distances[q + place_of(state, j) - p] = np.nan
