"""How one individual and the rest bear on each other, step by step."""

import numpy as np

from cilm.calculus.row_formula import apply
from cilm.calculus.vector_math import log
from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import Setup, State, clear, part, squared_distance, weight_at
from cilm.likelihood.incremental.background import choose_kernel, on_everyone, on_plain_nearby
from cilm.likelihood.incremental.between import change_between
from cilm.likelihood.incremental.changing import measure_changing
from cilm.likelihood.incremental.far import list_candidates
from cilm.likelihood.incremental.members import (
    add_patch,
    add_run,
    is_case,
    is_listed,
    list_near,
    measure_runs,
    run_at,
)
from cilm.likelihood.incremental.pairs import contact_steps
from cilm.likelihood.incremental.toggle import toggle
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import subroutine

_NEVER = 2**62
_MOST_GAIN = 1e4  # in one step. More would only swamp the digits of the running sum.


@subroutine(allocates=False, inline=True)
def kernel_around(setup: Setup, state: State, j: int, first: int) -> None:
    """Run the chosen kernel on its first distances, and then on those to the candidates AROUND j."""
    distances, around, n = state.kernel.values[first:], state.people[a.AROUND], state.marks[a.N_AROUND]
    x, y = setup.positions[0, j], setup.positions[1, j]
    for q in range(n):
        distances[q] = np.sqrt(squared_distance(state.terms, np.uint64(around[q]), x, y))
    apply(state.kernel, (first + n + a.VECTOR - 1) // a.VECTOR * a.VECTOR)


@subroutine(allocates=False, inline=True)
def _accumulate(running: tuple[float, float], change: float) -> tuple[float, float]:
    """A running sum, and the highest that it has been."""
    total = running[0] + change
    return total, total if total > running[1] else running[1]


@subroutine(allocates=False, inline=True)
def _kept(running: tuple[float, float]) -> float:
    return running[0] if running[0] > 1e-3 * a.RESIDUE * running[1] else 0.0


@subroutine(allocates=False, reorder=True)
def _set_reach(state: State, strength: float, since: int) -> float:
    """For those who leave from a step on. It puts 0 in the kernel's row for nobody, and gives Σ PLAIN_S · K."""
    distances, row, reach = (
        state.kernel.values,
        state.kernel.values[state.kernel.output :],
        state.rows[a.REACH],
    )
    terms, leaving, total = state.terms, state.spans[a.LEAVING], 0.0
    for number in range(state.marks[a.N_RUNS]):
        p, q, n = run_at(state, number)
        for i in range(n):
            value, earlier = row[q + i], reach[q + i]
            value = row[q + i] = value if distances[q + i] >= 0 else 0.0
            reach[q + i] = strength * value if leaving[p + i] >= since else earlier
            total += terms[a.PLAIN_S, p + i] * value
    return total


@subroutine(allocates=False)
def _add_by_step(state: State, near: Floats, gone: Floats) -> None:
    """The steps at which the pressure from those listed rises and falls, and at which they leave."""
    row, spans, terms = state.kernel.values[state.kernel.output :], state.spans, state.terms
    for number in range(state.marks[a.N_RUNS]):
        p, q, n = run_at(state, number)
        for i in range(n):
            term, escape = terms[a.OWN_T, p + i] * row[q + i], terms[a.PRESENT_S, p + i] * row[q + i]
            near[np.uint64(spans[a.STARTING, p + i])] += term
            near[np.uint64(spans[a.ENDING, p + i])] -= term
            gone[np.uint64(spans[a.LEAVING, p + i])] += escape


@subroutine(allocates=False, inline=True)
def _by_distance(setup: Setup, state: State, j: int, epoch: int, until: int) -> None:
    steps, spans, n_near = state.steps, state.spans, state.marks[a.N_LISTED]
    first, end = setup.epochs[epoch], min(setup.epochs[epoch + 1], until + 1)
    near, far, gone = steps[a.FIRST_SUMS], steps[a.SECOND_SUMS], steps[a.THIRD_SUMS]
    choose_kernel(setup, state, setup.people[j, a.CLUSTER], epoch)
    escapes = on_everyone(setup, state, j, epoch, 0.0)
    measure_runs(setup, state, j)
    kernel_around(setup, state, j, n_near)
    forgotten = -_set_reach(state, weight_at(setup, state, a.T, j, first), first if epoch else 0)
    forgotten += on_plain_nearby(setup, state, j, epoch) if setup.recent < end else 0.0
    for sums in range(a.FIRST_SUMS, a.THIRD_SUMS + 1):
        clear(steps[sums], setup.n_steps + a.SPARE)
    _add_by_step(state, near, gone)
    row = state.kernel.values[state.kernel.output + n_near :]
    for q in range(state.marks[a.N_AROUND]):
        place, term = state.people[a.AROUND, q], state.rows[a.CANDIDATE_WEIGHTS, q] * row[q]
        far[spans[a.STARTING, place]] += term
        far[spans[a.ENDING, place]] -= term
    for t in range(min(first, end)):
        escapes -= gone[t]
    own = afar = (0.0, 0.0)
    for t in range(np.uint64(setup.first), np.uint64(max(end, 0))):
        own, afar = _accumulate(own, near[t]), _accumulate(afar, far[t])
        if t >= first:
            escapes -= gone[t]
            steps[a.OWN, t], steps[a.FROM_AFAR, t], steps[a.ESCAPES, t] = _kept(own), _kept(afar), escapes
    for t in range(max(first, setup.recent), end):
        steps[a.FORGOTTEN, t] = steps[a.QUIET, t] * forgotten


@subroutine(allocates=False, inline=True)
def _offset_of(setup: Setup, state: State, i: int) -> int:
    """A member's, in the scratch rows. It is listed if need be."""
    own, patch = state.history[i], setup.people[i, a.PATCH]
    number = state.run_of[patch]
    if not is_listed(state, number, patch):
        if not is_listed(state, own[a.LISTED], -1 - i):
            state.rows[a.REACH, state.marks[a.N_LISTED]] = 0.0
            own[a.LISTED] = add_run(state, -1 - i, own[a.PLACE], 1)
        number = own[a.LISTED]
    return state.runs[number, a.OFFSET] + own[a.PLACE] - state.runs[number, a.RUN_PLACE]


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
        if start <= history[i, a.LEAVES] < end and is_case(state, i):
            strength = weight_at(setup, state, a.T, j, history[i, a.LEAVES])
            state.rows[a.REACH, _offset_of(setup, state, i)] += strength * contact


@subroutine(allocates=False, inline=True)
def _across_clusters(setup: Setup, state: State, j: int, until: int) -> None:
    """List every case, and take what j's spark adds to the hazard from GAIN."""
    change_between(setup, state, j, state.history[j, a.START], state.history[j, a.END])
    cells, gain, own = state.cells, state.steps[a.GAIN], setup.people[j, a.CLUSTER]
    for k in range(len(state.totals)):
        for t in range(setup.first, until + 1):
            gain[t] -= cells[a.SPARK_LEVEL, k, t] * cells[a.CHANGE, k, t] * cells[a.MASS, k, t]
    n_near = state.marks[a.N_LISTED]
    for patch in setup.lists[: setup.clusters[-1, a.FIRST_PATCH]]:
        if not is_listed(state, state.run_of[patch], patch):
            add_patch(setup, state, patch, until)
    clear(state.rows[a.REACH, n_near:], state.marks[a.N_LISTED] - n_near)
    for t in range(setup.first, min(state.history[j, a.LEAVES], until + 1)):  # it is in the MASS itself
        gain[t] += cells[a.SPARK_LEVEL, own, t] * cells[a.CHANGE, own, t] * weight_at(setup, state, a.Z, j, t)


@subroutine(allocates=False, inline=True)
def measure_others(
    setup: Setup, state: State, j: int, span: tuple[int, int], far: float, rng: np.random.Generator
) -> None:
    """Fill in, whatever j's own history, and at each step up to the end of the `span`:

    OWN, the near pressure on it; FROM_AFAR, that of the candidates; and GAIN, the running sum of what the others'
    log-likelihood gains when it is infectious, from the span's start. `far` is from `sum_far`.
    """
    (since, until), k, steps, marks = span, setup.people[j, a.CLUSTER], state.steps, state.marks
    products, gain, between = steps[a.TERMS], steps[a.GAIN], setup.spark >= a.FIXED_CENTROIDS
    marks[a.N_RUNS] = marks[a.N_LISTED] = 0
    if setup.n_kernel_parameters < 0 or len(setup.classes):
        for sums in range(a.OWN, a.ESCAPES + 1):
            clear(steps[sums], until + 1)
        if setup.n_kernel_parameters >= 0:
            measure_changing(setup, state, j, since, until)
    else:
        # Members who never leave still matter if recent, since they are not forgotten.
        list_near(setup, state, setup.people[j, a.PATCH], until if until < setup.recent else _NEVER)
        marks[a.N_AROUND] = list_candidates(setup, state, j, far, rng) if 0 < far < np.inf else 0
        for epoch in range(max(min(len(setup.epochs) - 1, until + 1 - setup.first), 1)):
            _by_distance(setup, state, j, epoch, until)
    clear(gain, until + 1)
    if between:
        _across_clusters(setup, state, j, until)
    if len(setup.edges):
        _by_contact(setup, state, j, until)

    start, end = state.history[j, a.START], state.history[j, a.END]
    toggle(setup, state, j, products)
    for q in range(marks[a.N_OFFERED]):
        t, ratio = state.history[state.offered[q], a.LINKED_AT], state.offered_ratios[q]
        products[t] *= 1 / ratio if start <= t < end else ratio
    level, escapes, forgotten = state.cells[a.LEVEL, k], steps[a.ESCAPES], steps[a.FORGOTTEN]
    strength, padded = weight_at(setup, state, a.T, j, 0), (until - since + 4) // 4 * 4
    for t in range(np.uint64(since), np.uint64(max(until + 1, 0))):
        strength = weight_at(setup, state, a.T, j, np.int64(t)) if len(setup.classes) else strength
        gain[t] -= strength * level[t] * max(escapes[t] - forgotten[t], 0.0)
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
