"""One pass over the pairs of slots, which gives each case's pressure, the exposure of the rest, and gradients."""

import math

import numpy as np

from cilm.calculus.row_formula import differentiate
from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import Setup, State, clear, leaves, part
from cilm.likelihood.incremental.background import (
    choose_kernel,
    fill_kernel,
    kernel_at_nodes,
    kernel_place,
    on_background,
)
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import subroutine

# The rows of `State.sources`. _BEFORE and _AFTER are the running sums of the level at its start and end.
_X, _Y, _T, _START, _END, _BEFORE, _AFTER, _AT_START, _AT_END, _D_T, _WHO = range(11)
N_SOURCE_ROWS = 12


@subroutine(allocates=False, inline=True)
def _list_sources(setup: Setup, state: State, k: int, first: int, end: int) -> int:
    """A cluster's infectious within an epoch, in order of their start. FIRST_SUMS[t] have started by step t."""
    spans, slots, sources, places = state.spans, state.slots, state.sources, state.steps[a.FIRST_SUMS]
    own, running = (
        range(setup.clusters[k, 0], setup.clusters[k, 0] + state.filled[k]),
        state.cells[a.RUNNING, k],
    )
    clear(places, end + 1)
    for m in own:
        start = max(spans[a.START, m], first)
        if start < min(spans[a.END, m], end):
            places[start + 1] += 1
    for t in range(first, end):
        places[t + 1] += places[t]
    for m in own:
        start, stop = max(spans[a.START, m], first), min(spans[a.END, m], end)
        q = spans[a.SOURCE, m] = int(places[start]) if start < stop else -1
        if q >= 0:
            places[start] += 1
            sources[_X, q], sources[_Y, q], sources[_T, q] = slots[a.X, m], slots[a.Y, m], slots[a.OWN_T, m]
            sources[_START, q], sources[_END, q], sources[_WHO, q] = start, stop, spans[a.WHO, m]
            sources[_BEFORE, q], sources[_AFTER, q] = running[start], running[stop]
            sources[_AT_START, q] = sources[_AT_END, q] = sources[_D_T, q] = 0.0
    return int(places[end - 1])


@subroutine(allocates=False, reorder=True)
def _pressure(sources: Floats, row: Floats, n: int, step: float) -> float:
    total, starts, ends, strengths = 0.0, sources[_START], sources[_END], sources[_T]
    for q in range(n):
        term = strengths[q] * row[q]
        total += term if (starts[q] <= step) & (step < ends[q]) else 0.0
    return total


@subroutine(allocates=False, reorder=True)
def _expose(
    sources: Floats, row: Floats, d_row: Floats, n: int, target: tuple[float, float, float, float, float]
) -> tuple[float, float]:
    """Add a target's terms to its sources' sums. Gives its exposure when it leaves, and its hazard over S.

    One of the background is in the table for every step, so what it adds here is negative.
    """
    weight, counted, step, level, slope = target
    starts, ends, strengths, before, after = (
        sources[_START],
        sources[_END],
        sources[_T],
        sources[_BEFORE],
        sources[_AFTER],
    )
    at_start, at_end, d_strengths, cut, hazard = sources[_AT_START], sources[_AT_END], sources[_D_T], 0.0, 0.0
    for q in range(n):
        shared = (after[q] if after[q] < level else level) - before[q]
        shared = (shared if shared > 0.0 else 0.0) - counted * (after[q] - before[q])
        adjoint = (slope if (starts[q] <= step) & (step < ends[q]) else 0.0) - weight * shared
        d_row[q] = strengths[q] * adjoint
        d_strengths[q] += row[q] * adjoint
        hazard += strengths[q] * row[q] * shared
    for q in range(n):
        opened, closed, term = (
            1.0 if starts[q] < step else 0.0,
            1.0 if ends[q] <= step else 0.0,
            weight * row[q],
        )
        at_start[q] += term * (opened - counted)
        at_end[q] += term * (closed - counted)
        cut += strengths[q] * term * (opened - closed)
    return cut, hazard


@subroutine(allocates=False, inline=True)
def sum_by_distance(setup: Setup, state: State, k: int, epoch: int) -> None:
    """Add to PRESSURE and EXPOSURE. Each case's SCALE and BY_SPARK must be set, and its contacts' pressure."""
    slots, sources, kernel, people = state.slots, state.sources, state.kernel, setup.people
    first, end, changes = setup.epochs[epoch], setup.epochs[epoch + 1], state.steps[a.SECOND_SUMS]
    n_sources, started = _list_sources(setup, state, k, first, end), state.steps[a.FIRST_SUMS]
    row, d_row = kernel.values[kernel.output :], kernel.adjoints[kernel.output :]
    d_s, d_t = state.adjoints[part(setup, a.S)], state.adjoints[part(setup, a.T)]
    choose_kernel(setup, state, k, epoch)
    kernel_at_nodes(setup, state, k, epoch, False)
    clear(changes, end + 1)
    for m in range(setup.clusters[k, 0], setup.clusters[k, 0] + (state.filled[k] if n_sources else 0)):
        i, step = state.spans[a.WHO, m], state.spans[a.LEAVES, m]
        counted = people[i, a.IN_BACKGROUND]
        if step >= end if counted else step < first:
            continue
        n, slope, own = (
            n_sources if counted else int(started[min(step, end - 1)]),
            0.0,
            state.spans[a.SOURCE, m],
        )
        fill_kernel(kernel, slots[a.X, m], slots[a.Y, m], sources[_X], sources[_Y], n, own)
        if slots[a.IS_CASE, m] and first <= step < end:
            slots[a.PRESSURE, m] += _pressure(sources, row, n, float(step))
            slope = slots[a.SCALE, m] / math.expm1(
                slots[a.SCALE, m] * slots[a.PRESSURE, m] + slots[a.BY_SPARK, m]
            )
        target = slots[a.OWN_S, m], float(counted), float(step), state.cells[a.RUNNING, k, step], slope
        cut, hazard = _expose(sources, row, d_row, n, target)
        changes[min(step, end)] -= cut
        d_s[people[i, a.S_CLASS]] -= hazard
        if 0 <= own < n:
            d_row[own] = 0.0
        differentiate(kernel, n)

    for q in range(n_sources):
        j, strength, levels = int(sources[_WHO, q]), sources[_T, q], sources[_AFTER, q] - sources[_BEFORE, q]
        on_others = on_background(setup, state, j, epoch, -strength * levels)
        changes[int(sources[_START, q])] += strength * (sources[_AT_START, q] + on_others)
        changes[int(sources[_END, q])] -= strength * (sources[_AT_END, q] + on_others)
        d_t[people[j, a.OTHER_CLASS]] += sources[_D_T, q] - on_others * levels
    exposure = 0.0
    for t in range(first, end):
        exposure += changes[t]
        state.cells[a.EXPOSURE, k, t] += exposure
    kernel_at_nodes(setup, state, k, epoch, True)
    for p in range(setup.n_kernel_parameters):
        state.adjoints[kernel_place(setup, k, epoch) + p] += kernel.adjoints[kernel.width + p]
        kernel.adjoints[kernel.width + p] = 0.0


@subroutine(allocates=False, inline=True)
def contact_steps(edge: Floats, start: int, end: int) -> tuple[int, int]:
    """Of the steps from `start` until before `end`, those in which a contact is open."""
    return max(start, int(edge[a.OPENS])), min(end, int(edge[a.CLOSES]))


@subroutine(allocates=False)
def sum_by_contact(setup: Setup, state: State, k: int, back: bool) -> None:
    """Add to PRESSURE and EXPOSURE or, going back with each case's SLOPE, to the adjoints."""
    slots, people, running, exposure = (
        state.slots,
        setup.people,
        state.cells[a.RUNNING, k],
        state.cells[a.EXPOSURE, k],
    )
    weights, d_weights = (
        state.values[part(setup, a.NETWORK_WEIGHTS)],
        state.adjoints[part(setup, a.NETWORK_WEIGHTS)],
    )
    s, d_s, d_t = (
        state.values[part(setup, a.S)],
        state.adjoints[part(setup, a.S)],
        state.adjoints[part(setup, a.T)],
    )
    spans = state.spans
    for m in range(setup.clusters[k, 0], setup.clusters[k, 0] + state.filled[k]):
        j, strength = spans[a.WHO, m], slots[a.OWN_T, m]
        for number in range(people[j, a.EDGES_OUT], people[j, a.EDGES_OUT_END]):
            edge = setup.edges[number]
            start, end = contact_steps(edge, spans[a.START, m], spans[a.END, m])
            i, network = np.int64(edge[a.OTHER_END]), np.int64(edge[a.NETWORK])
            slot, own, step = state.history[i, a.SLOT], people[i, a.S_CLASS], leaves(setup, state, i)
            struck, contact = start <= state.history[i, a.INFECTED] < end, weights[network] * edge[a.WEIGHT]
            if not back:
                for t in range(start, min(end, step)):
                    exposure[t] += s[own] * strength * contact
                if struck:
                    slots[a.PRESSURE, slot] += strength * contact
                continue
            shared = running[min(end, step)] - running[start] if start < min(end, step) else 0.0
            adjoint = (slots[a.SLOPE, slot] * slots[a.SCALE, slot] if struck else 0.0) - s[own] * shared
            d_weights[network] += strength * edge[a.WEIGHT] * adjoint
            d_t[people[j, a.OTHER_CLASS]] += contact * adjoint
            d_s[own] -= strength * contact * shared
