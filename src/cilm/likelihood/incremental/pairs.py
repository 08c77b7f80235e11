"""Sums over pairs of members and over contacts: each case's pressure, the exposure of the rest, and gradients."""

import numpy as np

from cilm.calculus.row_formula import apply, differentiate
from cilm.calculus.vector_math import sum_of_logs
from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import Setup, State, add_adjoint, clear, part, roster, weight_at
from cilm.likelihood.incremental.background import kernel_at_nodes, on_everyone
from cilm.likelihood.incremental.members import is_case, list_near, measure_runs, place_of, run_at
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import subroutine

_CHUNK = 256


@subroutine(allocates=False, reorder=True)
def _add_near(state: State, strength: float, start: int, end: int) -> tuple[float, float]:
    """Add a source's PRESSURE. Gives Σ S · K over those who leave before its steps, and within them."""
    terms, spans, distances = state.terms, state.spans, state.kernel.values
    row, before, within = state.kernel.values[state.kernel.output :], 0.0, 0.0
    for number in range(state.marks[a.N_RUNS]):
        p, q, n = run_at(state, number)
        for i in range(n):
            value, left, weight = row[q + i], spans[a.LEAVING, p + i], terms[a.PRESENT_S, p + i]
            value = value if (distances[q + i] >= 0) & (left < end) else 0.0
            early = value if left < start else 0.0
            late = 0.0 if left < start else value
            terms[a.PRESSURE, p + i] += strength * late
            before, within = before + weight * early, within + weight * late
    return before, within


@subroutine(allocates=False, reorder=True)
def _pass_back_near(state: State, strength: float, running: Floats, start: int, end: int) -> float:
    """To D_S and the kernel's output. Gives the adjoint of the source's strength."""
    terms, spans, kernel, total = state.terms, state.spans, state.kernel, 0.0
    distances, row, d_row = kernel.values, kernel.values[kernel.output :], kernel.adjoints[kernel.output :]
    at_start, at_end = running[start], running[end]
    for number in range(state.marks[a.N_RUNS]):
        p, q, n = run_at(state, number)
        for i in range(n):
            value, left, so_far = row[q + i], spans[a.LEAVING, p + i], terms[a.SO_FAR, p + i]
            counts, pull = (
                (distances[q + i] >= 0) & (left < end),
                terms[a.SLOPE, p + i] * terms[a.SCALE, p + i],
            )
            spared = at_end - (at_start if left < start else so_far)
            adjoint = terms[a.PRESENT_S, p + i] * spared + (0.0 if left < start else pull)
            d_row[q + i] = strength * adjoint if counts else 0.0
            terms[a.D_S, p + i] += strength * value * spared if counts else 0.0
            total += value * adjoint if counts else 0.0
    return total


@subroutine(allocates=False, inline=True)
def sum_by_distance(setup: Setup, state: State, k: int, epoch: int, back: bool) -> None:
    """Add to PRESSURE and EXPOSURE or, going back with each case's SLOPE, to the adjoints.

    The table counts everyone at risk throughout, so the near members are taken off from when they leave.
    """
    history, terms, changes, running = (
        state.history,
        state.terms,
        state.steps[a.FIRST_SUMS],
        state.cells[a.RUNNING, k],
    )
    first, last = setup.epochs[epoch], min(setup.epochs[epoch + 1], setup.horizon)
    members = state.people[a.ROSTER, roster(setup, state, k)]
    clear(changes, last + 1)
    kernel_at_nodes(setup, state, k, epoch, False)
    for j in members:
        start, end = max(history[j, a.START], first), min(history[j, a.END], last)
        if start >= end:
            continue
        strength, levels = terms[a.OWN_T, place_of(state, j)], running[end] - running[start]
        on_all = on_everyone(setup, state, j, epoch, -strength * levels if back else 0.0)
        list_near(setup, state, setup.people[j, a.PATCH], end - 1)
        measure_runs(setup, state, j)
        apply(state.kernel, state.marks[a.N_LISTED])
        if back:
            adjoint = _pass_back_near(state, strength, running, start, end) - on_all * levels
            state.adjoints[setup.parts[a.T] + setup.people[j, a.OTHER_CLASS]] += adjoint
            differentiate(state.kernel, state.marks[a.N_LISTED])
        else:
            before, within = _add_near(state, strength, start, end)
            changes[start] += strength * (on_all - before)
            changes[end] -= strength * (on_all - before - within)
    if back:
        kernel_at_nodes(setup, state, k, epoch, True)
        return
    for i in members:
        if first <= history[i, a.LEAVES] < last:
            p = place_of(state, i)
            changes[history[i, a.LEAVES]] -= terms[a.PRESENT_S, p] * terms[a.PRESSURE, p]
    exposure = 0.0
    for t in range(first, last):
        exposure += changes[t]
        state.cells[a.EXPOSURE, k, t] += exposure


@subroutine(allocates=False, inline=True)
def sum_listed(setup: Setup, state: State, k: int, epoch: int, back: bool) -> None:
    """The same for the listed contacts, each of which adds the log of its rate."""
    kernel, terms, stop = state.kernel, state.terms, state.segments[k, epoch, 1]
    row, d_row = kernel.values[kernel.output :], kernel.adjoints[kernel.output :]
    for offset in range(state.segments[k, epoch, 0], stop, _CHUNK):
        pairs, distances = state.pairs[offset : min(offset + _CHUNK, stop)], state.distances[offset:]
        for q in range(len(pairs)):
            kernel.values[q] = distances[q]
        apply(kernel, len(pairs))
        for q in range(len(pairs)):
            j, i = np.int64(pairs[q, a.FROM]), np.int64(pairs[q, a.TO])
            strength, weight = terms[a.OWN_T, place_of(state, j)], terms[a.PRESENT_S, place_of(state, i)]
            if back:
                state.adjoints[setup.parts[a.T] + setup.people[j, a.OTHER_CLASS]] += 1 / strength
                state.adjoints[setup.parts[a.S] + setup.people[i, a.S_CLASS]] += 1 / weight
                d_row[q] = 1 / row[q]
            else:
                row[q] *= strength * weight
                state.cells[a.N_FAR, k, pairs[q, a.STEP]] += 1
        if back:
            differentiate(kernel, len(pairs))
        else:
            state.totals[k, a.FAR_LOGS] += sum_of_logs(row[: len(pairs)])


@subroutine(allocates=False, inline=True)
def contact_steps(edge: Floats, start: int, end: int) -> tuple[int, int]:
    """Of the steps from `start` until before `end`, those in which a contact is open."""
    return max(start, int(edge[a.OPENS])), min(end, int(edge[a.CLOSES]))


@subroutine(allocates=False, inline=True)
def sum_by_contact(setup: Setup, state: State, k: int, back: bool) -> None:
    """As `sum_by_distance`."""
    terms, history, people = state.terms, state.history, setup.people
    weights = state.values[part(setup, a.NETWORK_WEIGHTS)]
    d_weights = state.adjoints[part(setup, a.NETWORK_WEIGHTS)]
    for j in state.people[a.ROSTER, roster(setup, state, k)]:
        for number in range(people[j, a.EDGES_OUT], people[j, a.EDGES_OUT_END]):
            edge = setup.edges[number]
            start, end = contact_steps(edge, history[j, a.START], min(history[j, a.END], setup.horizon))
            i, network = np.int64(edge[a.OTHER_END]), np.int64(edge[a.NETWORK])
            step, contact = history[i, a.LEAVES], weights[network] * edge[a.WEIGHT]
            p = place_of(state, i)
            for t in range(start, min(end, step + is_case(state, i))):
                strength, s = weight_at(setup, state, a.T, j, t), weight_at(setup, state, a.S, i, t)
                if back:
                    level = state.cells[a.LEVEL, k, t] * (t < step)
                    adjoint = terms[a.SLOPE, p] * terms[a.SCALE, p] if t == step else -s * level
                    d_weights[network] += strength * edge[a.WEIGHT] * adjoint
                    add_adjoint(setup, state, a.T, j, t, contact * adjoint)
                    add_adjoint(setup, state, a.S, i, t, -strength * contact * level)
                elif t == step:
                    terms[a.PRESSURE, p] += strength * contact
                else:
                    state.cells[a.EXPOSURE, k, t] += s * strength * contact
