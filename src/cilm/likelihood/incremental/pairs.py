"""Sums over the listed pairs and over contacts: each case's pressure, the exposure of the rest, and gradients."""

import numpy as np

from cilm.calculus.row_formula import apply, differentiate
from cilm.calculus.vector_math import sum_of_logs
from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import Setup, State, add_adjoint, clear, part, roster, weight_at
from cilm.likelihood.incremental.background import choose_kernel, kernel_at_nodes, kernel_place, on_everyone
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import subroutine

_CHUNK = 256


@subroutine(allocates=False, inline=True)
def _add_near(state: State, pairs: np.ndarray, row: Floats) -> None:
    terms, changes = state.terms, state.steps[a.FIRST_SUMS]
    for q in range(len(pairs)):
        j, i, start = np.uint64(pairs[q, 0]), np.uint64(pairs[q, 1]), pairs[q, 2]
        pressure = terms[j, a.OWN_T] * row[q]
        changes[np.uint64(start)] -= pressure * terms[i, a.PRESENT_S]
        changes[np.uint64(pairs[q, 3])] += pressure * terms[i, a.PRESENT_S]
        terms[i, a.PRESSURE] += pressure * terms[i, a.IS_CASE] * (start == state.history[i, a.LEAVES])


@subroutine(allocates=False, inline=True)
def _add_far(state: State, k: int, pairs: np.ndarray, row: Floats) -> None:
    for q in range(len(pairs)):
        row[q] *= state.terms[pairs[q, 0], a.OWN_T] * state.terms[pairs[q, 1], a.PRESENT_S]
        state.cells[a.N_FAR, k, pairs[q, 2]] += 1
    state.totals[k, a.FAR_LOGS] += sum_of_logs(row[: len(pairs)])


@subroutine(allocates=False, inline=True)
def _pass_back(setup: Setup, state: State, k: int, pairs: np.ndarray, far: int) -> None:
    terms, running, kernel, people = state.terms, state.cells[a.RUNNING, k], state.kernel, setup.people
    row, d_row = kernel.values[kernel.output :], kernel.adjoints[kernel.output :]
    d_s, d_t = state.adjoints[part(setup, a.S)], state.adjoints[part(setup, a.T)]
    for q in range(len(pairs)):
        j, i, start = np.uint64(pairs[q, 0]), np.uint64(pairs[q, 1]), pairs[q, 2]
        strength, weight = terms[j, a.OWN_T], terms[i, a.PRESENT_S]
        if far:
            by_s = 1 / (strength * weight * row[q])
            adjoint = weight * by_s
        else:
            by_s = (running[np.uint64(pairs[q, 3])] - running[np.uint64(start)]) * people[i, a.IS_PRESENT]
            struck = start == state.history[i, a.LEAVES]
            adjoint = weight * by_s + struck * terms[i, a.SLOPE] * terms[i, a.SCALE]
        d_row[q] = strength * adjoint
        if len(d_s) > 1 or len(d_t) > 1:
            d_t[people[j, a.OTHER_CLASS]] += row[q] * adjoint
            d_s[people[i, a.S_CLASS]] += row[q] * strength * by_s
        else:
            d_t[0], d_s[0] = d_t[0] + row[q] * adjoint, d_s[0] + row[q] * strength * by_s
    differentiate(kernel, len(pairs))


@subroutine(allocates=False, inline=True)
def sum_by_distance(setup: Setup, state: State, k: int, epoch: int, back: bool) -> None:
    """Add to PRESSURE, EXPOSURE and the far terms or, going back with each case's SLOPE, to the adjoints."""
    kernel, history, changes, running = (
        state.kernel,
        state.history,
        state.steps[a.FIRST_SUMS],
        state.cells[a.RUNNING, k],
    )
    first, last = setup.epochs[epoch], min(setup.epochs[epoch + 1], setup.horizon)
    choose_kernel(setup, state, k, epoch)
    clear(changes, last + 1)
    for far in range(2):
        stop = state.segments[k, epoch, far + 1]
        for offset in range(state.segments[k, epoch, far], stop, _CHUNK):
            pairs, distances = state.pairs[offset : min(offset + _CHUNK, stop)], state.distances[offset:]
            for q in range(len(pairs)):
                kernel.values[q] = distances[q]
            apply(kernel, len(pairs))
            if back:
                _pass_back(setup, state, k, pairs, far)
            elif far:
                _add_far(state, k, pairs, kernel.values[kernel.output :])
            else:
                _add_near(state, pairs, kernel.values[kernel.output :])

    kernel_at_nodes(setup, state, k, epoch, False)
    for j in state.people[a.ROSTER, roster(setup, state, k)]:
        start, end, strength = (
            max(history[j, a.START], first),
            min(history[j, a.END], last),
            state.terms[j, a.OWN_T],
        )
        if start < end:
            levels = running[end] - running[start]
            on_all = on_everyone(setup, state, j, epoch, -strength * levels if back else 0.0)
            changes[start] += strength * on_all
            changes[end] -= strength * on_all
            if back:
                state.adjoints[setup.parts[a.T] + setup.people[j, a.OTHER_CLASS]] -= on_all * levels
    if back:
        kernel_at_nodes(setup, state, k, epoch, True)
        for p in range(setup.n_kernel_parameters):
            state.adjoints[kernel_place(setup, k, epoch) + p] += kernel.adjoints[kernel.width + p]
            kernel.adjoints[kernel.width + p] = 0.0
        return
    exposure = 0.0
    for t in range(first, last):
        exposure += changes[t]
        state.cells[a.EXPOSURE, k, t] += exposure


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
            for t in range(start, min(end, step + (terms[i, a.IS_CASE] > 0))):
                strength, s = weight_at(setup, state, a.T, j, t), weight_at(setup, state, a.S, i, t)
                if back:
                    level = state.cells[a.LEVEL, k, t] * (t < step)
                    adjoint = terms[i, a.SLOPE] * terms[i, a.SCALE] if t == step else -s * level
                    d_weights[network] += strength * edge[a.WEIGHT] * adjoint
                    add_adjoint(setup, state, a.T, j, t, contact * adjoint)
                    add_adjoint(setup, state, a.S, i, t, -strength * contact * level)
                elif t == step:
                    terms[i, a.PRESSURE] += strength * contact
                else:
                    state.cells[a.EXPOSURE, k, t] += s * strength * contact
