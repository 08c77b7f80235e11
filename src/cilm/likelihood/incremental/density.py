"""The log density of the parameters and the history together, with its gradient in the parameters."""

import math

import numpy as np

from cilm.calculus.machine import backward, forward
from cilm.calculus.vector_math import saturate, sum_of_logs
from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import Setup, State, add_adjoint, clear, part, roster
from cilm.likelihood.incremental.background import choose_kernel, kernel_place, weigh_everyone
from cilm.likelihood.incremental.between import sum_between
from cilm.likelihood.incremental.changing import note_risks, pass_back_escapes, sum_changing
from cilm.likelihood.incremental.far import set_ceilings
from cilm.likelihood.incremental.members import near_rate, place_of, set_weights
from cilm.likelihood.incremental.pairs import sum_by_contact, sum_by_distance, sum_listed
from cilm.likelihood.incremental.record import count_record, record_likelihood
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import compiled, subroutine

SAME_PAIRS, NEW_HISTORY, EVERYTHING = range(3)


@compiled(allocates=False)
def log_density(setup: Setup, state: State, position: Floats, gradient: Floats, changed: int) -> float:
    """Leaves the state at these parameters. The pairs must have been listed for its history.

    Unless EVERYTHING has `changed`, only coordinates that leave the pairs' terms alone may have, and only those
    have a gradient. PRESSURE and EXPOSURE are then as the moves of histories have left them.
    """
    tape, values, adjoints, n_clusters = setup.tape, state.values, state.adjoints, len(state.totals)
    for p in range(len(position)):
        values[p], adjoints[p] = position[p], 0.0
    forward(tape, values, 0, tape.n_main)
    clear(adjoints[setup.parts[0] :], setup.parts[-1] - setup.parts[0])
    for k in range(n_clusters):
        _set_levels(setup, state, k)
    state.marks[a.CLOCK] += changed == EVERYTHING
    total = values[setup.parts[a.LOG_PRIOR]]
    if changed != SAME_PAIRS:
        count_record(setup, state)
        _weigh_members(setup, state, changed == EVERYTHING)
        if len(setup.classes):
            note_risks(setup, state)
    for back in (False, True):
        if changed > back:
            _sum_pairs(setup, state, back, changed == EVERYTHING)
        for k in range(0 if back else n_clusters):
            total += _of_cluster(setup, state, k)
    if changed == EVERYTHING:
        _pass_back(setup, state)
    total += _of_recent_sparks(setup, state)
    total += record_likelihood(setup, state)
    adjoints[setup.parts[a.LOG_PRIOR]] = 1.0
    backward(tape, values, adjoints, 0, tape.n_main)
    for p in range(len(position)):
        gradient[p] = adjoints[p]
    return total


@subroutine(allocates=False, inline=True)
def _set_levels(setup: Setup, state: State, k: int) -> None:
    n_scored, running = setup.n_steps - setup.first, state.cells[a.RUNNING, k]
    for layer in range(2):
        levels = state.cells[a.LEVEL + layer, k, setup.first :]
        given = state.values[setup.parts[a.LEVELS + layer] + k * n_scored :]
        for t in range(n_scored):
            levels[t] = given[t]
    for t in range(setup.first, setup.n_steps):
        running[t + 1] = running[t] + state.cells[a.LEVEL, k, t]


@subroutine(allocates=False, inline=True)
def _weigh_members(setup: Setup, state: State, afresh: bool) -> None:
    """Give the members their weights, sum the MASS, and clear what the pairs add to."""
    mass, z = state.cells[a.MASS], state.values[part(setup, a.Z)]
    for k in range(len(state.totals)):
        clear(state.totals[k], state.totals.shape[1])
        for layer in (a.MASS, a.N_FAR):
            clear(state.cells[layer, k], setup.n_steps + 1)
        clear(state.cells[a.EXPOSURE, k], (setup.n_steps + 1) * afresh)
    for own in range(len(z)):
        mass[setup.other_classes[own, 0], 0] += z[own] * setup.other_classes[own, 1]
    for k in range(len(state.totals)):
        for i in state.people[a.ROSTER, roster(setup, state, k)]:
            set_weights(setup, state, i)
            p = place_of(state, i)
            mass[k, state.history[i, a.LEAVES]] -= state.terms[a.OWN_Z, p] * setup.people[i, a.IS_PRESENT]
            if afresh:
                state.terms[a.PRESSURE, p] = state.terms[a.D_S, p] = 0.0
        for t in range(setup.n_steps):
            mass[k, t + 1] += mass[k, t]


@subroutine(allocates=False, inline=True)
def _sum_pairs(setup: Setup, state: State, back: bool, moved: bool) -> None:
    has_kernel, kernel = setup.n_kernel_parameters >= 0, state.kernel
    if moved and not back:
        weigh_everyone(setup, state, False)
    if setup.spark >= a.FIXED_CENTROIDS:
        sum_between(setup, state, back)
    for k in range(len(state.totals)):
        if has_kernel and moved and not back:
            set_ceilings(setup, state, k)
        for epoch in range(len(setup.epochs) - 1 if has_kernel else 0):
            choose_kernel(setup, state, k, epoch)
            sum_listed(setup, state, k, epoch, back)
            if moved and len(setup.classes):
                sum_changing(setup, state, k, epoch, back)
            elif moved:
                sum_by_distance(setup, state, k, epoch, back)
            for p in range(setup.n_kernel_parameters * back):
                state.adjoints[kernel_place(setup, k, epoch) + p] += kernel.adjoints[kernel.width + p]
                kernel.adjoints[kernel.width + p] = 0.0
        if moved and len(setup.edges):  # after the sums by distance, which read PRESSURE
            sum_by_contact(setup, state, k, back)


@subroutine(allocates=False, inline=True)
def _of_cluster(setup: Setup, state: State, k: int) -> float:
    """Σ log(1 − exp(−rate)) over its near cases, and Σ log rate over far contacts, less the rates of its escapes.

    It sets the levels' adjoints.
    """
    cells, terms, offset = state.cells, state.terms, k * (setup.n_steps - setup.first) - setup.first
    members, chances = state.people[a.ROSTER, roster(setup, state, k)], state.rows[a.NEW_CHANCE]
    for q in range(len(members)):
        chances[q] = near_rate(state, k, place_of(state, members[q]))
    for q in range(len(members)):
        chances[q] = saturate(chances[q])
    total = sum_of_logs(chances[: len(members)]) + state.totals[k, a.FAR_LOGS]
    d_level, d_spark = state.steps[a.FIRST_SUMS], state.steps[a.SECOND_SUMS]
    clear(d_level, setup.n_steps + 1)
    clear(d_spark, setup.n_steps + 1)
    for q in range(len(members)):
        p, step = place_of(state, members[q]), np.uint64(state.history[members[q], a.LEAVES])
        slope = terms[a.SLOPE, p] = (1 - chances[q]) / chances[q]
        terms[a.CHANCE, p], terms[a.SO_FAR, p] = chances[q], cells[a.RUNNING, k, step]
        d_level[step] += slope * terms[a.OWN_S, p] * terms[a.PRESSURE, p]
        d_spark[step] += slope * terms[a.OWN_Z, p]
    for t in range(setup.first, setup.horizon):
        # Each is a difference of sums. Under a very steep kernel its error can make it negative, and a level
        # that could gain from that would run away.
        level, exposure, mass = cells[a.LEVEL, k, t], abs(cells[a.EXPOSURE, k, t]), abs(cells[a.MASS, k, t])
        total -= level * exposure + cells[a.SPARK_LEVEL, k, t] * cells[a.BETWEEN, k, t] * mass
        if cells[a.N_FAR, k, t]:
            total += cells[a.N_FAR, k, t] * math.log(level)
            d_level[t] += cells[a.N_FAR, k, t] / level
        state.adjoints[setup.parts[a.LEVELS] + offset + t] = d_level[t] - exposure
        state.adjoints[setup.parts[a.SPARK_LEVELS] + offset + t] = (d_spark[t] - mass) * cells[
            a.BETWEEN, k, t
        ]
        cells[a.D_BETWEEN, k, t] = (d_spark[t] - mass) * cells[a.SPARK_LEVEL, k, t]
    return total


@subroutine(allocates=False, inline=True)
def _of_recent_sparks(setup: Setup, state: State) -> float:
    """Σ log rate over the recent contacts that came from the spark. It adds to the adjoints."""
    total = 0.0
    for q in range(state.marks[a.N_CONTACTS] if setup.spark == a.CONSTANT else 0):
        person, step = setup.people[state.contacts[q, a.TO]], state.contacts[q, a.STEP]
        cell = person[a.CLUSTER] * (setup.n_steps - setup.first) + step - setup.first
        for place in (setup.parts[a.SPARK_LEVELS] + cell, setup.parts[a.Z] + person[a.OTHER_CLASS]):
            if state.contacts[q, a.FROM] < 0:
                total += math.log(state.values[place])
                state.adjoints[place] += 1 / state.values[place]
    return total


@subroutine(allocates=False, inline=True)
def _pass_back(setup: Setup, state: State) -> None:
    """The weights' adjoints from the cases' rates and from the spark."""
    cells, history, running = state.cells, state.history, state.steps[a.FIRST_SUMS]
    d_z, own_class, steady = state.adjoints[part(setup, a.Z)], 0, len(setup.classes) == 0
    if not steady:
        pass_back_escapes(setup, state)
    weigh_everyone(setup, state, True)
    for k in range(len(state.totals)):
        running[0] = 0.0
        for t in range(setup.n_steps):
            running[t + 1] = running[t] + cells[a.SPARK_LEVEL, k, t] * cells[a.BETWEEN, k, t] * (
                steady and t < setup.horizon
            )
        while own_class < len(d_z) and setup.other_classes[own_class, 0] == k:
            d_z[own_class] -= setup.other_classes[own_class, 1] * running[setup.n_steps]
            own_class += 1
        for i in state.people[a.ROSTER, roster(setup, state, k)]:
            person, t, own = setup.people[i], history[i, a.LEAVES], state.terms[:, place_of(state, i)]
            slope, d_s = own[a.SLOPE], own[a.D_S] * person[a.IS_PRESENT]
            add_adjoint(setup, state, a.S, i, t, slope * cells[a.LEVEL, k, t] * own[a.PRESSURE] + d_s)
            spared = person[a.IS_PRESENT] * (running[setup.n_steps] - running[t])
            add_adjoint(
                setup, state, a.Z, i, t, slope * cells[a.SPARK_LEVEL, k, t] * cells[a.BETWEEN, k, t] + spared
            )
            for t in range(history[i, a.START], history[i, a.END] if setup.spark >= a.FIXED_CENTROIDS else 0):
                add_adjoint(setup, state, a.T, i, t, cells[a.D_STRENGTH, k, t])
