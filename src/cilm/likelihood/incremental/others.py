"""How one individual and the rest bear on each other, step by step."""

import numpy as np

from cilm.calculus.row_formula import apply
from cilm.calculus.vector_math import log, saturate
from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import Setup, State, clear, part, plus, squared_distance, weight_at
from cilm.likelihood.incremental.background import choose_kernel, on_everyone, on_plain_nearby
from cilm.likelihood.incremental.between import change_between
from cilm.likelihood.incremental.changing import measure_changing
from cilm.likelihood.incremental.far import list_candidates
from cilm.likelihood.incremental.pairs import contact_steps
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import subroutine

_MOST_GAIN = 1e4  # in one step. More would only swamp the digits of the running sum.


@subroutine(allocates=False, inline=True)
def _list_around(
    setup: Setup, state: State, j: int, until: int, far: float, rng: np.random.Generator
) -> None:
    """The near members who are no longer at risk by step `until`, and then the candidates for a far source."""
    patch, around, n = setup.people[j, a.PATCH], state.people[a.AROUND], 0
    for node in setup.lists[setup.tree[patch, a.NEAR] : setup.tree[patch, a.FAR]]:
        for i in state.people[a.MEMBERS, setup.tree[node, a.FIRST] :][: state.filled[node]]:
            around[np.uint64(n)] = i
            own = state.history[np.uint64(i)]
            n += (min(own[a.LEAVES], own[a.RECENT]) <= until) & (i != j)
    state.marks[a.N_NEAR] = n
    n = state.marks[a.N_AROUND] = list_candidates(setup, state, j, far, n, rng) if 0 < far < np.inf else n
    distances, x, y = state.rows[a.DISTANCE], setup.positions[0, j], setup.positions[1, j]
    for q in range(n):
        distances[q] = squared_distance(state.terms, np.uint64(around[q]), x, y)


@subroutine(allocates=False, inline=True)
def kernel_around(setup: Setup, state: State, j: int, epoch: int, first: int) -> None:
    """Run the kernel for those AROUND j, from a place in that list on."""
    kernel, distances, n = state.kernel, state.rows[a.DISTANCE, first:], state.marks[a.N_AROUND] - first
    choose_kernel(setup, state, setup.people[j, a.CLUSTER], epoch)
    n = (n + 3) // 4 * 4  # whole vectors are quicker
    for q in range(n):
        kernel.values[q] = np.sqrt(distances[q])
    apply(kernel, n)


@subroutine(allocates=False, inline=True)
def _accumulate(changes: Floats, sums: Floats, first: int, start: int, end: int) -> None:
    total = most = 0.0
    for t in range(first, end):
        total += changes[t]
        most = max(most, total)
        if t >= start:
            sums[t] = total if total > 1e-3 * a.RESIDUE * most else 0.0


@subroutine(allocates=False, inline=True)
def _by_distance(setup: Setup, state: State, j: int, epoch: int, until: int) -> None:
    steps, history, terms, around = state.steps, state.history, state.terms, state.people[a.AROUND]
    first, end, reach = setup.epochs[epoch], min(setup.epochs[epoch + 1], until + 1), state.rows[a.REACH]
    near, far, gone = steps[a.FIRST_SUMS], steps[a.SECOND_SUMS], steps[a.THIRD_SUMS]
    choose_kernel(setup, state, setup.people[j, a.CLUSTER], epoch)
    escapes = on_everyone(setup, state, j, epoch, 0.0)
    kernel_around(setup, state, j, epoch, 0)
    row = state.kernel.values[state.kernel.output :]
    for sums in range(a.FIRST_SUMS, a.THIRD_SUMS + 1):
        clear(steps[sums], end)
    forgotten = on_plain_nearby(setup, state, j, epoch) if setup.recent < end else 0.0
    for q in range(state.marks[a.N_NEAR]):
        i, spare = np.uint64(around[q]), end + (q & 7)
        term, left = terms[i, a.OWN_T] * row[q], history[i, a.LEAVES]
        near[np.uint64(min(history[i, a.START], spare))] += term
        near[np.uint64(min(history[i, a.END], spare + 8))] -= term
        gone[np.uint64(left)] += terms[i, a.PRESENT_S] * row[q]
        forgotten -= terms[i, a.PLAIN_S] * row[q]
        reach[q] = row[q] if left >= first else reach[q]
    for q in range(state.marks[a.N_NEAR], state.marks[a.N_AROUND]):
        far[history[around[q], a.START]] += state.rows[a.NEW_CHANCE, q] * row[q]
        far[history[around[q], a.END]] -= state.rows[a.NEW_CHANCE, q] * row[q]
        reach[q] = state.rows[a.NEW_CHANCE, q]
    _accumulate(near, steps[a.OWN], setup.first, first, end)
    _accumulate(far, steps[a.FROM_AFAR], setup.first, first, end)
    for t in range(end):
        escapes -= gone[t]
        if t >= first:
            steps[a.ESCAPES, t] = max(escapes - steps[a.QUIET, t] * forgotten, 0.0)


@subroutine(allocates=False, inline=True)
def _place(state: State, i: int) -> int:
    """Among the CASES, to which it is added if need be."""
    q, n = state.history[i, a.LISTED], state.marks[a.N_CASES]
    if q >= n or state.people[a.CASES, q] != i:
        q, state.marks[a.N_CASES] = n, n + 1
        state.people[a.CASES, q], state.rows[a.NEW_PRESSURE, q], state.history[i, a.LISTED] = i, 0.0, q
    return q


@subroutine(allocates=False, inline=True)
def _by_contact(setup: Setup, state: State, j: int, until: int) -> None:
    people, history, steps = setup.people, state.history, state.steps
    weights = state.values[part(setup, a.NETWORK_WEIGHTS)]
    for number in range(people[j, a.EDGES_IN], people[j, a.EDGES_IN_END]):
        edge = setup.edges[number]
        i = np.int64(edge[a.OTHER_END])
        start, end = contact_steps(edge, history[i, a.START], min(history[i, a.END], until + 1))
        for t in range(start, end):
            steps[a.OWN, t] += (
                weights[int(edge[a.NETWORK])] * edge[a.WEIGHT] * weight_at(setup, state, a.T, i, t)
            )
    for number in range(people[j, a.EDGES_OUT], people[j, a.EDGES_OUT_END]):
        edge = setup.edges[number]
        i, contact = np.int64(edge[a.OTHER_END]), weights[int(edge[a.NETWORK])] * edge[a.WEIGHT]
        start, end = contact_steps(edge, setup.first, until + 1)
        for t in range(start, min(end, history[i, a.LEAVES])):
            steps[a.ESCAPES, t] += contact * weight_at(setup, state, a.S, i, t)
        if start <= history[i, a.LEAVES] < end and state.terms[i, a.IS_CASE]:
            state.rows[a.NEW_PRESSURE, _place(state, i)] += contact


@subroutine(allocates=False, inline=True)
def _across_clusters(setup: Setup, state: State, j: int, until: int) -> None:
    """List every near case, and take what j's spark adds to the hazard from GAIN."""
    change_between(setup, state, j, state.history[j, a.START], state.history[j, a.END])
    cells, gain, own = state.cells, state.steps[a.GAIN], setup.people[j, a.CLUSTER]
    for k in range(len(state.totals)):
        for t in range(setup.first, until + 1):
            gain[t] -= cells[a.SPARK_LEVEL, k, t] * cells[a.CHANGE, k, t] * cells[a.MASS, k, t]
    for node in setup.lists[: setup.clusters[-1, a.FIRST_PATCH]]:
        for i in state.people[a.MEMBERS, setup.tree[node, a.FIRST] :][: state.filled[node]]:
            if state.terms[i, a.IS_CASE] and state.history[i, a.LEAVES] <= until and i != j:
                _place(state, i)
    for t in range(setup.first, min(state.history[j, a.LEAVES], until + 1)):  # it is in the MASS itself
        gain[t] += cells[a.SPARK_LEVEL, own, t] * cells[a.CHANGE, own, t] * weight_at(setup, state, a.Z, j, t)


@subroutine(allocates=False, inline=True)
def _toggle(setup: Setup, state: State, j: int, products: Floats) -> None:
    """Each listed case's terms if j were infectious at its step, or were not if it is, and the ratio of chances."""
    cases, terms, cells, n = state.people[a.CASES], state.terms, state.cells, state.marks[a.N_CASES]
    pressures, by_spark, chances = (
        state.rows[a.NEW_PRESSURE],
        state.rows[a.NEW_BY_SPARK],
        state.rows[a.NEW_CHANCE],
    )
    start, end = state.history[j, a.START], state.history[j, a.END]
    for q in range(n):
        i = np.uint64(cases[q])
        t = state.history[i, a.LEAVES]
        sign, strength = -1.0 if (start <= t) & (t < end) else 1.0, weight_at(setup, state, a.T, j, t)
        pressures[q], by_spark[q] = (
            plus(terms[i, a.PRESSURE], sign * strength * pressures[q]),
            terms[i, a.BY_SPARK],
        )
        if setup.spark >= a.FIXED_CENTROIDS:
            k = setup.people[i, a.CLUSTER]
            between = plus(cells[a.BETWEEN, k, t], sign * cells[a.CHANGE, k, t])
            by_spark[q] = terms[i, a.OWN_Z] * cells[a.SPARK_LEVEL, k, t] * between + state.steps[a.FLOOR, t]
        chances[q] = terms[i, a.SCALE] * pressures[q] + by_spark[q]
    for q in range((n + 3) // 4 * 4):
        chances[q] = saturate(chances[q])
    for q in range(n):
        i = np.uint64(cases[q])
        products[np.uint64(state.history[i, a.LEAVES])] *= chances[q] / terms[i, a.CHANCE]


@subroutine(allocates=False, inline=True)
def measure_others(
    setup: Setup, state: State, j: int, span: tuple[int, int], far: float, rng: np.random.Generator
) -> None:
    """Fill in, whatever j's own history, and at each step up to the end of the `span`:

    OWN, the near pressure on it; FROM_AFAR, that of the candidates; and GAIN, the running sum of what the others'
    log-likelihood gains when it is infectious, from the span's start. `far` is from `sum_far`.
    """
    (since, until), k, steps, marks = span, setup.people[j, a.CLUSTER], state.steps, state.marks
    products, gain, n = steps[a.TERMS], steps[a.GAIN], 0
    if setup.n_kernel_parameters < 0 or len(setup.classes):
        for sums in range(a.OWN, a.ESCAPES + 1):
            clear(steps[sums], until + 1)
        n = measure_changing(setup, state, j, since, until) if setup.n_kernel_parameters >= 0 else 0
    else:
        _list_around(setup, state, j, until, far, rng)
        for epoch in range(min(len(setup.epochs) - 1, until + 1 - setup.first)):
            _by_distance(setup, state, j, epoch, until)
        for q in range(marks[a.N_NEAR]):
            i = np.uint64(state.people[a.AROUND, q])
            state.people[a.CASES, np.uint64(n)], state.rows[a.NEW_PRESSURE, np.uint64(n)] = (
                i,
                state.rows[a.REACH, q],
            )
            n += state.terms[i, a.IS_CASE] > 0
    marks[a.N_CASES], between = n, setup.spark >= a.FIXED_CENTROIDS
    for q in range(n if between or len(setup.edges) else 0):
        state.history[state.people[a.CASES, q], a.LISTED] = q
    _by_contact(setup, state, j, until)

    level, escapes, padded = state.cells[a.LEVEL, k], steps[a.ESCAPES], (until - since + 4) // 4 * 4
    for t in range(until + 1):
        products[t], gain[t] = 1.0, -weight_at(setup, state, a.T, j, t) * level[t] * escapes[t]
    if between:
        _across_clusters(setup, state, j, until)
    _toggle(setup, state, j, products)
    start, end = state.history[j, a.START], state.history[j, a.END]
    ratios, gains, start, end = products[since:], gain[since:], start - since, end - since
    for t in range(padded):
        product = ratios[t] if ratios[t] > 1e-300 else 1e-300
        logarithm = log(product if product < 1e300 else 1e300)
        total = gains[t] + (-logarithm if (start <= t) & (t < end) else logarithm)
        gains[t] = total if total > -_MOST_GAIN else -_MOST_GAIN
    total = 0.0
    for t in range(since, until + 1):
        total = gain[t] = total + gain[t]
    for t in range(until + 1, setup.n_steps):
        gain[t] = total
