"""The log density of the parameters and the history together, with its gradient in the parameters."""

import math

import numpy as np

from cilm.calculus.machine import backward, forward
from cilm.calculus.vector_math import saturate, sum_of_logs
from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import Setup, State, clear, part
from cilm.likelihood.incremental.background import weigh_background
from cilm.likelihood.incremental.between import sum_between
from cilm.likelihood.incremental.pairs import sum_by_contact, sum_by_distance
from cilm.likelihood.incremental.record import count_record, record_likelihood
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import compiled, subroutine


@compiled(allocates=False)
def log_density(
    setup: Setup, state: State, position: Floats, gradient: Floats, pairs: bool, moved: bool
) -> float:
    """Leaves the state at these parameters. `moved` says that the history has changed since the last call.

    Without `pairs` the sums over pairs are kept, so only coordinates that leave them alone may have changed, and
    only those have a gradient.
    """
    tape, values, adjoints, n_clusters = setup.tape, state.values, state.adjoints, len(state.filled)
    for p in range(len(position)):
        values[p], adjoints[p] = position[p], 0.0
    forward(tape, values, np.int64(0), tape.n_main)
    clear(adjoints[setup.parts[0] :], setup.parts[-1] - setup.parts[0])
    n_scored = setup.n_steps - setup.first
    for k in range(n_clusters):
        for layer in range(2):
            levels, given = (
                state.cells[a.LEVEL + layer, k, setup.first :],
                values[part(setup, a.LEVELS + layer)],
            )
            for t in range(n_scored):
                levels[t] = given[k * n_scored + t]
    if moved:
        count_record(setup, state)
    between = setup.spark >= a.FIXED_CENTROIDS
    if pairs:
        weigh_background(setup, state, False)
        _weigh_slots(setup, state)
        if between:
            sum_between(setup, state, np.bool_(False))
    total = values[setup.parts[a.LOG_PRIOR]] + record_likelihood(setup, state)
    for k in range(n_clusters):
        for m in range(setup.clusters[k, 0], setup.clusters[k, 0] + state.filled[k]):
            set_scales(state, k, m)
        if pairs:
            _sum_pairs(setup, state, k)
        total += _of_cluster(setup, state, k)
    if pairs:
        _pass_back(setup, state)
        weigh_background(setup, state, True)
    adjoints[setup.parts[a.LOG_PRIOR]] = 1.0
    backward(tape, values, adjoints, np.int64(0), tape.n_main)
    for p in range(len(position)):
        gradient[p] = adjoints[p]
    return total


@subroutine(allocates=False, inline=True)
def set_weights(setup: Setup, state: State, m: int) -> None:
    person, slots = setup.people[state.spans[a.WHO, m]], state.slots
    slots[a.OWN_S, m] = state.values[setup.parts[a.S] + person[a.S_CLASS]]
    slots[a.OWN_T, m] = state.values[setup.parts[a.T] + person[a.OTHER_CLASS]]
    slots[a.OWN_Z, m] = state.values[setup.parts[a.Z] + person[a.OTHER_CLASS]]
    slots[a.BACKGROUND_S, m] = slots[a.OWN_S, m] * person[a.IN_BACKGROUND]


@subroutine(allocates=False, inline=True)
def set_scales(state: State, k: int, m: int) -> None:
    """Any but a case of the window gets a rate that nothing can change."""
    slots, cells, t = state.slots, state.cells, np.uint64(state.spans[a.LEAVES, m])
    by_spark = (
        slots[a.OWN_Z, m] * cells[a.SPARK_LEVEL, k, t] * cells[a.BETWEEN, k, t] + state.steps[a.FLOOR, t]
    )
    slots[a.SCALE, m] = slots[a.IS_CASE, m] * slots[a.OWN_S, m] * cells[a.LEVEL, k, t]
    slots[a.BY_SPARK, m] = by_spark if slots[a.IS_CASE, m] else 1e3


@subroutine(allocates=False, inline=True)
def _weigh_slots(setup: Setup, state: State) -> None:
    """Give the slots their weights, and sum the MASS."""
    mass, slots, z = state.cells[a.MASS], state.slots, state.values[part(setup, a.Z)]
    for k in range(len(state.filled)):
        clear(mass[k], setup.n_steps + 1)
    for own in range(len(z)):
        mass[setup.other_classes[own, 0], 0] += z[own] * setup.other_classes[own, 1]
    for k in range(len(state.filled)):
        for m in range(setup.clusters[k, 0], setup.clusters[k, 0] + state.filled[k]):
            set_weights(setup, state, m)
            mass[k, 0] += slots[a.OWN_Z, m] * (1 - setup.people[state.spans[a.WHO, m], a.IN_BACKGROUND])
            mass[k, state.spans[a.LEAVES, m]] -= slots[a.OWN_Z, m]
            slots[a.PRESSURE, m] = 0.0
        for t in range(setup.n_steps):
            mass[k, t + 1] += mass[k, t]


@subroutine(allocates=False, inline=True)
def _sum_pairs(setup: Setup, state: State, k: int) -> None:
    running = state.cells[a.RUNNING, k]
    for t in range(setup.n_steps):
        running[t + 1], state.cells[a.EXPOSURE, k, t] = running[t] + state.cells[a.LEVEL, k, t], 0.0
    if len(setup.edges):
        sum_by_contact(setup, state, k, np.bool_(False))
    for epoch in range(len(setup.epochs) - 1 if setup.n_kernel_parameters >= 0 else 0):
        sum_by_distance(setup, state, k, epoch)


@subroutine(allocates=False, inline=True)
def _of_cluster(setup: Setup, state: State, k: int) -> float:
    """Σ log(1 − exp(−rate)) over its cases, less the rates of its escapes. It sets the levels' adjoints."""
    cells, first, start, n = state.cells, setup.first, setup.clusters[k, 0], state.filled[k]
    slots, offset = state.slots, k * (setup.n_steps - first) - first
    scale, pressure, by_spark = slots[a.SCALE, start:], slots[a.PRESSURE, start:], slots[a.BY_SPARK, start:]
    chances, slopes = slots[a.RATE, start:], slots[a.SLOPE, start:]
    for m in range(n):
        chances[m] = saturate(scale[m] * pressure[m] + by_spark[m])
    for m in range(n):
        slopes[m] = (1 - chances[m]) / chances[m]
    total, d_level, d_spark = sum_of_logs(chances[:n]), state.steps[a.FIRST_SUMS], state.steps[a.SECOND_SUMS]
    clear(d_level, setup.n_steps + 1)
    clear(d_spark, setup.n_steps + 1)
    for m in range(n):
        step = np.uint64(state.spans[a.LEAVES, start + m])
        d_level[step] += slopes[m] * slots[a.OWN_S, start + m] * pressure[m]
        d_spark[step] += slopes[m] * slots[a.OWN_Z, start + m]
    for t in range(first, setup.n_steps):
        exposure, mass, between = cells[a.EXPOSURE, k, t], cells[a.MASS, k, t], cells[a.BETWEEN, k, t]
        total -= cells[a.LEVEL, k, t] * exposure + cells[a.SPARK_LEVEL, k, t] * between * mass
        state.adjoints[setup.parts[a.LEVELS] + offset + t] = d_level[t] - exposure
        state.adjoints[setup.parts[a.SPARK_LEVELS] + offset + t] = (d_spark[t] - mass) * between
        cells[a.D_BETWEEN, k, t] = (d_spark[t] - mass) * cells[a.SPARK_LEVEL, k, t]
    return total


@subroutine(allocates=False, inline=True)
def _pass_back(setup: Setup, state: State) -> None:
    """The adjoints that had to wait for the cases' slopes."""
    cells, slots, spans, between = state.cells, state.slots, state.spans, setup.spark >= a.FIXED_CENTROIDS
    d_s, d_t, d_z = (
        state.adjoints[part(setup, a.S)],
        state.adjoints[part(setup, a.T)],
        state.adjoints[part(setup, a.Z)],
    )
    if between:
        sum_between(setup, state, np.bool_(True))
    for k in range(len(state.filled)):
        if len(setup.edges):
            sum_by_contact(setup, state, k, np.bool_(True))
        running = cells[a.RUNNING, k]
        for t in range(setup.n_steps):
            running[t + 1] = running[t] + cells[a.SPARK_LEVEL, k, t] * cells[a.BETWEEN, k, t]
        for m in range(setup.clusters[k, 0], setup.clusters[k, 0] + state.filled[k]):
            person, t, slope = setup.people[spans[a.WHO, m]], spans[a.LEAVES, m], slots[a.SLOPE, m]
            d_s[person[a.S_CLASS]] += slope * cells[a.LEVEL, k, t] * slots[a.PRESSURE, m]
            escaped = running[t] - person[a.IN_BACKGROUND] * running[setup.n_steps]
            d_z[person[a.OTHER_CLASS]] += (
                slope * cells[a.SPARK_LEVEL, k, t] * cells[a.BETWEEN, k, t] - escaped
            )
            for t in range(spans[a.START, m], min(spans[a.END, m], setup.n_steps) if between else 0):
                d_t[person[a.OTHER_CLASS]] += cells[a.D_STRENGTH, k, t]
    for own in range(len(d_z)):
        d_z[own] -= setup.other_classes[own, 1] * cells[a.RUNNING, setup.other_classes[own, 0], setup.n_steps]


@subroutine(allocates=False, inline=True)
def draw_fraction(slots: Floats, m: int, rng: np.random.Generator) -> None:
    """How far into its step a case was infected. Given that, its term is rate · exp(−fraction · rate)."""
    rate = slots[a.SCALE, m] * slots[a.PRESSURE, m] + slots[a.BY_SPARK, m]
    fraction = -math.log1p(-rng.random() * saturate(rate)) / rate if slots[a.IS_CASE, m] else 0.0
    slots[a.FRACTION, m], slots[a.FRACTION_S, m] = fraction, fraction * slots[a.OWN_S, m]
    slots[a.SHARE, m] = slots[a.SCALE, m] / rate
