"""How one individual and the rest bear on each other, step by step."""

import numpy as np

from cilm.calculus.vector_math import log
from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import Setup, State, clear, leaves, part
from cilm.likelihood.incremental.background import choose_kernel, dot, fill_kernel, on_background
from cilm.likelihood.incremental.between import change_between
from cilm.likelihood.incremental.pairs import contact_steps
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import subroutine

_MOST_GAIN = 1e4  # in one step. More would only swamp the digits of the running sum.


@subroutine(allocates=False, inline=True)
def infectious_span(setup: Setup, onset: int, last: int) -> tuple[int, int]:
    """Within the window: its first step, and the one after its last. Both are `n_steps` if there is none."""
    start = max(onset + 1, setup.first)
    return (start, last + 1) if start <= last else (setup.n_steps, setup.n_steps)


@subroutine(allocates=False)
def _sum_by_step(slots: Floats, spans: Ints, first: int, n: int, row: Floats, steps: Floats) -> None:
    changes, leaving, fractions = steps[a.FIRST_SUMS], steps[a.SECOND_SUMS], steps[a.THIRD_SUMS]
    starts, ends, left = spans[a.START, first:], spans[a.END, first:], spans[a.LEAVES, first:]
    strengths, weights, shares = slots[a.OWN_T, first:], slots[a.OWN_S, first:], slots[a.FRACTION_S, first:]
    for m in range(n):
        term, t = strengths[m] * row[m], np.uint64(left[m])
        changes[np.uint64(starts[m])] += term
        changes[np.uint64(ends[m])] -= term
        leaving[t] += weights[m] * row[m]
        fractions[t] += shares[m] * row[m]


@subroutine(allocates=False, inline=True)
def _by_distance(setup: Setup, state: State, j: int, epoch: int) -> None:
    k, kernel, slots, steps = setup.people[j, a.CLUSTER], state.kernel, state.slots, state.steps
    start, n, xy = setup.clusters[k, 0], state.filled[k], setup.positions
    first, end, row = setup.epochs[epoch], setup.epochs[epoch + 1], kernel.values[kernel.output :]
    choose_kernel(setup, state, k, epoch)
    on_rest = on_background(setup, state, j, epoch, 0.0)
    fill_kernel(
        kernel,
        xy[0, j],
        xy[1, j],
        slots[a.X, start:],
        slots[a.Y, start:],
        n,
        state.history[j, a.SLOT] - start,
    )
    on_rest = max(on_rest - dot(row, slots[a.BACKGROUND_S, start:], n), 0.0)
    for sums in range(a.FIRST_SUMS, a.THIRD_SUMS + 1):
        clear(steps[sums], setup.n_steps + a.SPARE)
    _sum_by_step(slots, state.spans, start, n, row, steps)
    reach, left = slots[a.REACH, start:], state.spans[a.LEAVES, start:]
    for m in range(n):
        reach[m] = row[m] if left[m] >= first else reach[m] if epoch else 0.0
    pressure = most = 0.0
    for t in range(setup.first, end):
        pressure += steps[a.FIRST_SUMS, t]
        most = max(most, pressure)
        if t >= first:
            steps[a.OWN, t] = pressure if pressure > 1e-3 * a.RESIDUE * most else 0.0
    for t in range(setup.n_steps - 1, first - 1, -1):
        on_rest += steps[a.SECOND_SUMS, t + 1]
        steps[a.ESCAPES, t], steps[a.FRACTIONS, t] = on_rest, steps[a.THIRD_SUMS, t]


@subroutine(allocates=False)
def _by_contact(setup: Setup, state: State, j: int) -> None:
    people, steps, weights = setup.people, state.steps, state.values[part(setup, a.NETWORK_WEIGHTS)]
    for number in range(people[j, a.EDGES_IN], people[j, a.EDGES_IN_END]):
        edge = setup.edges[number]
        m = state.history[int(edge[a.OTHER_END]), a.SLOT]
        if m >= 0:
            start, end = contact_steps(edge, state.spans[a.START, m], state.spans[a.END, m])
            for t in range(start, end):
                steps[a.OWN, t] += weights[int(edge[a.NETWORK])] * edge[a.WEIGHT] * state.slots[a.OWN_T, m]
    for number in range(people[j, a.EDGES_OUT], people[j, a.EDGES_OUT_END]):
        edge = setup.edges[number]
        i, contact = int(edge[a.OTHER_END]), weights[int(edge[a.NETWORK])] * edge[a.WEIGHT]
        start, end = contact_steps(edge, setup.first, setup.n_steps)
        for t in range(start, min(end, leaves(setup, state, i))):
            steps[a.ESCAPES, t] += contact * state.values[setup.parts[a.S] + people[i, a.S_CLASS]]
        if start <= state.history[i, a.INFECTED] < end:
            m = state.history[i, a.SLOT]
            state.slots[a.REACH, m] += contact
            steps[a.FRACTIONS, state.history[i, a.INFECTED]] += contact * state.slots[a.FRACTION_S, m]


@subroutine(allocates=False, inline=True)
def _ratio(share: float, included: bool) -> float:
    """A case's rate with a source's term added or, if that is included, taken out, over its present rate."""
    ratio = 1 - share if included else 1 + share
    return ratio if ratio > a.RESIDUE else a.IMPOSSIBLE


@subroutine(allocates=False)
def _multiply(
    slots: Floats, left: Ints, first: int, n: int, source: tuple[float, int, int], products: Floats
) -> None:
    strength, start, end = source
    reach, shares, ratios = slots[a.REACH, first:], slots[a.SHARE, first:], slots[a.RATIO, first:]
    for m in range(n):
        ratios[m] = _ratio(strength * reach[m] * shares[m], (start <= left[m]) & (left[m] < end))
    for m in range(n):
        products[np.uint64(left[m])] *= ratios[m]


@subroutine(allocates=False)
def _across_clusters(
    setup: Setup, state: State, j: int, source: tuple[float, int, int], products: Floats
) -> None:
    """As `_multiply` for the cases of all clusters. It also takes what the spark adds to the hazard from GAIN."""
    strength, start, end = source
    change_between(setup, state, j, start, end)
    cells, slots, gain, own = state.cells, state.slots, state.steps[a.GAIN], setup.people[j, a.CLUSTER]
    for k in range(len(state.filled)):
        for t in range(setup.first, setup.n_steps):
            gain[t] -= cells[a.SPARK_LEVEL, k, t] * cells[a.CHANGE, k, t] * cells[a.MASS, k, t]
        for m in range(setup.clusters[k, 0], setup.clusters[k, 0] + state.filled[k]):
            if slots[a.IS_CASE, m] and state.spans[a.WHO, m] != j:
                t = state.spans[a.LEAVES, m]
                added = slots[a.OWN_Z, m] * cells[a.SPARK_LEVEL, k, t] * cells[a.CHANGE, k, t]
                share = added / (slots[a.SCALE, m] * slots[a.PRESSURE, m] + slots[a.BY_SPARK, m])
                share += strength * slots[a.REACH, m] * slots[a.SHARE, m] if k == own else 0.0
                products[t] *= _ratio(share, start <= t < end)
                gain[t] -= slots[a.FRACTION, m] * added
    z = state.values[setup.parts[a.Z] + setup.people[j, a.OTHER_CLASS]]
    for t in range(setup.first, leaves(setup, state, j)):  # it is in the MASS itself
        gain[t] += cells[a.SPARK_LEVEL, own, t] * cells[a.CHANGE, own, t] * z


@subroutine(allocates=False, inline=True)
def measure_others(setup: Setup, state: State, j: int) -> None:
    """Fill in, whatever j's own history, and at each step:

    OWN, the pressure on it; ESCAPES, Σ S · K over the others who escape; and GAIN, the running sum of what the
    others' log-likelihood gains when it is infectious. REACH is K to each case of its cluster, at that case's step.
    """
    k, steps, n_steps = setup.people[j, a.CLUSTER], state.steps, setup.n_steps
    first, n, products, gain = setup.clusters[k, 0], state.filled[k], steps[a.TERMS], steps[a.GAIN]
    if setup.n_kernel_parameters < 0:
        for sums in range(a.OWN, a.FRACTIONS + 1):
            clear(steps[sums], n_steps)
        clear(state.slots[a.REACH, first:], n)
    else:
        for epoch in range(len(setup.epochs) - 1):
            _by_distance(setup, state, j, epoch)
    if len(setup.edges):
        _by_contact(setup, state, j)

    strength = state.values[setup.parts[a.T] + setup.people[j, a.OTHER_CLASS]]
    start, end = infectious_span(setup, state.history[j, a.ONSET], state.history[j, a.LAST_INFECTIOUS])
    level, escapes, fractions = state.cells[a.LEVEL, k], steps[a.ESCAPES], steps[a.FRACTIONS]
    for t in range(n_steps + 1):
        products[t], gain[t] = 1.0, -strength * level[t] * (escapes[t] + fractions[t])
    if setup.spark >= a.FIXED_CENTROIDS:
        _across_clusters(setup, state, j, (strength, start, end), products)
    else:
        _multiply(state.slots, state.spans[a.LEAVES, first:], first, n, (strength, start, end), products)
    for t in range(n_steps):
        product = products[t] if products[t] > 1e-300 else 1e-300
        logarithm = log(product if product < 1e300 else 1e300)
        total = gain[t] + (-logarithm if (start <= t) & (t < end) else logarithm)
        gain[t] = total if total > -_MOST_GAIN else -_MOST_GAIN
    for t in range(1, n_steps):
        gain[t] += gain[t - 1]
