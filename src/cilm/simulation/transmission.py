"""Who is reached by infection in one step.

An individual escapes with probability exp(−rate), and the rate is a sum over sources. So lay every term
end to end along a line, and scatter points on the line at rate 1: whoever's stretch holds a point is
infected. The `clock` is the way left to the next point. A stretch may be made too long, so long as a point
counts only in its true part. That lets a whole box of individuals take one stretch, from a bound on the
kernel, and the box is opened only if a point falls in it. The result is exact.
"""

import math

import numpy as np

from cilm.likelihood.kernel_bounds import BEYOND, LOWER, UPPER, KernelBounds, bin_of, fill_table, kernel_at
from cilm.likelihood.tabled.tree import CHILD, END, START
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import subroutine
from cilm.simulation.compiled_model import Contacts
from cilm.simulation.forest import Forest, squared_gap
from cilm.simulation.state import FAULT, N_INFECTIOUS, N_STRUCK, Epidemic

_ALWAYS_OPEN = 1.0  # a box with a longer stretch than this takes none of its own, only those of its parts
_SPARE = -1  # on the stack, the end of an opened box's stretch that its parts do not need


@subroutine(allocates=False)
def spark_cluster(state: Epidemic, first: int, end: int, scale: float, rng: np.random.Generator) -> None:
    """The rate is scale · spark_weight(i), for a range of individuals."""
    clock = rng.standard_exponential() / scale
    for i in range(np.uint64(first), np.uint64(end)):
        clock -= state.spark_weight[i]
        if clock < 0:
            state.struck[state.counters[N_STRUCK]] = i
            state.counters[N_STRUCK] += 1
            state.weight[i], clock = 0.0, rng.standard_exponential() / scale


@subroutine(allocates=False)
def spread_by_contact(
    contacts: Contacts, state: Epidemic, networks: Floats, t: int, rng: np.random.Generator
) -> None:
    clock = rng.standard_exponential()
    for place in range(state.counters[N_INFECTIOUS]):
        j = state.infectious[place]
        for edge in range(contacts.starts[j], contacts.starts[j + 1]):
            i = contacts.target[edge]
            if state.weight[i] > 0 and contacts.first[edge] <= t <= contacts.last[edge]:
                rate = state.force[place] * state.weight[i] * networks[contacts.network[edge]]
                clock -= rate * contacts.weight[edge]
                if clock < 0:
                    state.struck[state.counters[N_STRUCK]] = i
                    state.counters[N_STRUCK] += 1
                    state.weight[i], clock = 0.0, rng.standard_exponential()


@subroutine(allocates=False)
def update_table(bounds: KernelBounds, state: Epidemic, kernel: int, parameters: Floats) -> None:
    stale, tabled = np.isnan(state.tables[kernel, UPPER, 0]), state.tabled[kernel]
    for p in range(len(tabled)):
        stale |= tabled[p] != parameters[kernel * len(tabled) + p]
        tabled[p] = parameters[kernel * len(tabled) + p]
    if stale:
        fill_table(bounds, tabled, state.kernel_values[1], state.kernel_values[2], state.tables[kernel])


@subroutine(allocates=False)
def spread_by_distance(
    forest: Forest, bounds: KernelBounds, state: Epidemic, rng: np.random.Generator
) -> None:
    weight, mass, pending, rates = state.weight, state.mass, state.pending, state.pending_rates
    nodes, boxes, key = forest.nodes, forest.boxes, bounds.first_key
    clock = rng.standard_exponential()
    for place in range(state.counters[N_INFECTIOUS]):
        j, scale = state.infectious[place], state.force[place]
        x, y, root = forest.x[j], forest.y[j], forest.roots[forest.cluster[j]]
        if scale == 0 or mass[root] == 0:
            continue
        kernel = forest.cluster[j] if len(state.tables) > 1 else 0
        table = state.tables[kernel]
        pending[0], rates[0], top = root, np.inf, np.uint64(1)
        while top:
            top -= np.uint64(1)
            node, stretch = pending[top], rates[top]
            spare = stretch if stretch <= _ALWAYS_OPEN else 0.0
            if spare > 0 and clock >= spare:
                clock -= spare
            elif node == _SPARE:
                clock = rng.standard_exponential()
            elif nodes[node, CHILD]:
                rest, top = top, top + np.uint64(spare > 0)
                for child in range(np.uint64(nodes[node, CHILD]), np.uint64(nodes[node, CHILD] + 2)):
                    rate = scale * mass[child] * table[BEYOND, bin_of(squared_gap(boxes, child, x, y), key)]
                    if rate > 0:  # an empty box gives 0, or NaN
                        pending[top], rates[top] = child, rate
                        spare -= rate
                        top += np.uint64(1)
                if stretch <= _ALWAYS_OPEN:
                    pending[rest], rates[rest] = _SPARE, max(spare, 1e-300)
            else:
                for i in range(np.uint64(nodes[node, START]), np.uint64(nodes[node, END])):
                    squared = (forest.x[i] - x) ** 2 + (forest.y[i] - y) ** 2
                    factor, which = scale * weight[i], bin_of(squared, key)
                    rate = factor * table[UPPER, which]
                    rate = rate if rate > 0 else 0.0
                    spare -= rate
                    if clock >= rate:
                        clock -= rate
                        continue
                    value = table[LOWER, which]
                    if not clock < factor * value:
                        value = kernel_at(
                            bounds, state.tabled[kernel], state.kernel_values[0], math.sqrt(squared)
                        )
                        state.counters[FAULT] |= not value >= 0
                    if clock < factor * value:
                        state.struck[state.counters[N_STRUCK]] = i
                        state.counters[N_STRUCK] += 1
                        weight[i] = 0.0
                    clock = rng.standard_exponential()
                if spare > 0:
                    clock = clock - spare if clock >= spare else rng.standard_exponential()
