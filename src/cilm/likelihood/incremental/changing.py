"""Sums over pairs where individuals' weights change in time, as when they come and go.

No table serves then, so each source meets everyone in its cluster. The layer AT_RISK of `State.by_step` has each
one's S at each step that it escapes, and otherwise 0.
"""

import numpy as np

from cilm.calculus.row_formula import apply, differentiate
from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import Setup, State, add_adjoint, clear, roster, weight_at
from cilm.likelihood.incremental.background import choose_kernel, dot
from cilm.likelihood.incremental.members import add_patch, place_of
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import subroutine


@subroutine(allocates=False)
def note_risks(setup: Setup, state: State) -> None:
    """Fill in AT_RISK and MASS."""
    for t in range(setup.first, setup.n_steps):
        mass = state.cells[a.MASS, :, t]
        clear(mass, len(mass))
        for i in range(len(setup.people)):
            escapes = t < state.history[i, a.LEAVES]
            state.by_step[a.AT_RISK, t, i] = escapes * weight_at(setup, state, a.S, i, t)
            state.by_step[a.D_AT_RISK, t, i] = 0.0
            mass[setup.people[i, a.CLUSTER]] += escapes * weight_at(setup, state, a.Z, i, t)


@subroutine(allocates=False, inline=True)
def _kernel_row(setup: Setup, state: State, j: int, first: int, size: int) -> None:
    """From j to the rest of its cluster, with the kernel chosen."""
    kernel, xs, ys = state.kernel, setup.positions[0, first:], setup.positions[1, first:]
    x, y = setup.positions[0, j], setup.positions[1, j]
    for i in range(size):
        kernel.values[i] = np.sqrt((xs[i] - x) ** 2 + (ys[i] - y) ** 2)
    kernel.values[j - first] = 1.0
    apply(kernel, size)
    kernel.values[kernel.output + j - first] = 0.0


@subroutine(allocates=False, reorder=True)
def _add(to: Floats, row: Floats, factor: float, n: int) -> None:
    for i in range(n):
        to[i] += factor * row[i]


@subroutine(allocates=False)
def sum_changing(setup: Setup, state: State, k: int, epoch: int, back: bool) -> None:
    """As `sum_by_distance`."""
    kernel, terms, history = state.kernel, state.terms, state.history
    first, size, members = (
        setup.tree[k, a.FIRST],
        setup.tree[k, a.SIZE],
        state.people[a.ROSTER, roster(setup, state, k)],
    )
    row, d_row = kernel.values[kernel.output :], kernel.adjoints[kernel.output :]
    for j in members:
        start = max(history[j, a.START], setup.epochs[epoch])
        end = min(history[j, a.END], setup.epochs[epoch + 1], setup.horizon)
        if start >= end:
            continue
        _kernel_row(setup, state, j, first, size)
        clear(d_row, size * back)
        for t in range(start, end):
            at_risk, strength = state.by_step[a.AT_RISK, t, first:], weight_at(setup, state, a.T, j, t)
            exposure, level = dot(at_risk, row, size), state.cells[a.LEVEL, k, t]
            if back:
                add_adjoint(setup, state, a.T, j, t, -level * exposure)
                _add(d_row, at_risk, -level * strength, size)
                _add(state.by_step[a.D_AT_RISK, t, first:], row, -level * strength, size)
            else:
                state.cells[a.EXPOSURE, k, t] += strength * exposure
        for i in members:
            t, p = history[i, a.LEAVES], place_of(state, i)
            if terms[a.IS_CASE, p] and start <= t < end:
                strength, adjoint = weight_at(setup, state, a.T, j, t), terms[a.SLOPE, p] * terms[a.SCALE, p]
                if back:
                    add_adjoint(setup, state, a.T, j, t, adjoint * row[i - first])
                    d_row[i - first] += adjoint * strength
                else:
                    terms[a.PRESSURE, p] += strength * row[i - first]
        if back:
            d_row[j - first] = 0.0
            differentiate(kernel, size)


@subroutine(allocates=False)
def pass_back_escapes(setup: Setup, state: State) -> None:
    cells = state.cells
    for t in range(setup.first, setup.horizon):
        for i in range(len(setup.people)):
            if t < state.history[i, a.LEAVES]:
                k = setup.people[i, a.CLUSTER]
                add_adjoint(setup, state, a.S, i, t, state.by_step[a.D_AT_RISK, t, i])
                add_adjoint(setup, state, a.Z, i, t, -cells[a.SPARK_LEVEL, k, t] * cells[a.BETWEEN, k, t])


@subroutine(allocates=False)
def measure_changing(setup: Setup, state: State, j: int, since: int, until: int) -> None:
    """Add to OWN and ESCAPES, and list the cluster's members with their REACH."""
    k, history, steps, reach = setup.people[j, a.CLUSTER], state.history, state.steps, state.rows[a.REACH]
    add_patch(setup, state, k, until)
    clear(reach, state.marks[a.N_LISTED])
    first, size, row = (
        setup.tree[k, a.FIRST],
        setup.tree[k, a.SIZE],
        state.kernel.values[state.kernel.output :],
    )
    for epoch in range(min(len(setup.epochs) - 1, until + 1 - setup.first)):
        start, end = setup.epochs[epoch], min(setup.epochs[epoch + 1], until + 1)
        choose_kernel(setup, state, k, epoch)
        _kernel_row(setup, state, j, first, size)
        for t in range(max(start, since), end):
            steps[a.ESCAPES, t] = dot(state.by_step[a.AT_RISK, t, first:], row, size)
        for q in range(state.filled[k]):
            i = state.people[a.MEMBERS, setup.tree[k, a.FIRST_PLACE] + q]
            for t in range(max(history[i, a.START], start), min(history[i, a.END], end)):
                steps[a.OWN, t] += weight_at(setup, state, a.T, i, t) * row[i - first]
            if start <= history[i, a.LEAVES] < end:
                reach[q] = weight_at(setup, state, a.T, j, history[i, a.LEAVES]) * row[i - first]
