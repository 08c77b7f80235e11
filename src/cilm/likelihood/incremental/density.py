"""The log density of the parameters and the history together, and its gradient in the parameters.

    log density = log prior
                + Σ over near cases of log(1 − exp(−rate))
                − Σ over escapes of the rate
                + Σ over listed contacts of log rate
                + the log chance of the record, the durations and the seeding

The gradient is found in reverse mode. Each sum has a twin that passes derivatives back through it, and the tapes take
them from `state.d_values` to the sampler's coordinates.
"""

import numpy as np

from cilm.calculus.machine import backward, forward
from cilm.calculus.tape import Tape
from cilm.calculus.vector_math import saturate, sum_of_logs
from cilm.likelihood.incremental.active_set import cluster_range, copy_weights, set_case_rate, slot_of
from cilm.likelihood.incremental.arrays.setup import Setup
from cilm.likelihood.incremental.arrays.state import State, TapeMemory
from cilm.likelihood.incremental.contacts.thinning import set_kernel_bounds
from cilm.likelihood.incremental.numerics import NOBODY, clear, greatest, unsigned
from cilm.likelihood.incremental.record import count_record, record_log_likelihood
from cilm.likelihood.incremental.stretches import list_stretches
from cilm.likelihood.incremental.sums.between_clusters import differentiate_between, sum_between
from cilm.likelihood.incremental.sums.changing_weights import differentiate_changing_pairs, sum_changing_pairs
from cilm.likelihood.incremental.sums.listed_contacts import (
    differentiate_listed,
    sum_among_decoys,
    sum_listed,
)
from cilm.likelihood.incremental.sums.near_pairs import differentiate_near_pairs, sum_near_pairs
from cilm.likelihood.incremental.sums.networks import differentiate_networks, sum_networks
from cilm.likelihood.incremental.sums.on_everyone import collect_direct_derivatives, prepare_direct_sums
from cilm.likelihood.incremental.sums.spark_exposure import differentiate_spark_exposure, sum_spark_exposure
from cilm.likelihood.incremental.weights import (
    add_to_class,
    choose_kernel,
    n_epochs,
    s_class_at,
    t_class_at,
    z_class_at,
    zone_at,
)
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import compiled, subroutine

# What may have changed since the last call. The quick coordinates are those that leave S, T, Z, z, the kernel,
# the networks and the spark's shape alone. So they leave the pressures and exposures alone too.
QUICK_COORDINATES, QUICK_COORDINATES_AND_HISTORY, EVERYTHING = range(3)


@compiled(allocates=False)
def log_density(setup: Setup, state: State, position: Floats, gradient: Floats, changed: int) -> float:
    """Give the log density at a position, fill in its gradient, and leave the state at that position.

    The contacts must have been listed for the present history. Unless EVERYTHING has `changed`, the pressures and
    exposures are taken as the moves of histories left them, and only the quick coordinates get a true gradient.
    """
    if changed == EVERYTHING:
        set_parameters(setup, state, position)
    else:
        _set_quick_parameters(setup, state, position)
    if changed != QUICK_COORDINATES:
        count_record(setup, state)
        _prepare_sums(setup, state, changed == EVERYTHING)
        _sum_pairs(setup, state, changed == EVERYTHING)

    total = state.values.log_prior[0]
    for k in range(setup.clusters.n):
        total += _of_cluster(setup, state, k)
    if changed == EVERYTHING:
        _differentiate_pairs(setup, state)
        _differentiate_weights(setup, state)
    if setup.has.constant_spark:
        total += _of_recent_sparks(setup, state)
    total += record_log_likelihood(setup, state)

    state.d_values.log_prior[0] = 1.0
    clear(gradient, len(position))
    _add_gradient(setup.tape, state.tape, gradient, len(position))
    if changed == EVERYTHING:
        _add_gradient(setup.pairs_tape, state.pairs_tape, gradient, len(position))
    return total


@compiled(allocates=False)
def set_parameters(setup: Setup, state: State, position: Floats) -> None:
    """Find the values at a position, and the bounds by which contacts are drawn. The sums are left as they were."""
    _set_quick_parameters(setup, state, position)
    _run_tape(setup.pairs_tape, state.pairs_tape, position)
    for k in range(setup.clusters.n):
        classes = slice(setup.clusters.s_class_starts[k], setup.clusters.s_class_starts[k + 1])
        state.far.most_susceptible_site[k] = greatest(state.values.susceptibility[classes])
        if setup.has.kernel:
            set_kernel_bounds(setup, state, k)


@subroutine(allocates=False)
def _run_tape(tape: Tape, memory: TapeMemory, position: Floats) -> None:
    """Find some of the values at a position, and clear their derivatives."""
    for p in range(len(position)):
        memory.values[p] = position[p]
        memory.adjoints[p] = 0.0
    forward(tape, memory.values, 0, tape.n_main)
    clear(memory.d_outputs, len(memory.d_outputs))


@subroutine(allocates=False)
def _add_gradient(tape: Tape, memory: TapeMemory, gradient: Floats, n_coordinates: int) -> None:
    """Pass the derivatives of those values back to the sampler's coordinates."""
    backward(tape, memory.values, memory.adjoints, 0, tape.n_main)
    for p in range(n_coordinates):
        gradient[p] += memory.adjoints[p]


@subroutine(allocates=False, inline=True)
def _set_quick_parameters(setup: Setup, state: State, position: Floats) -> None:
    """Find the quick values, and copy the levels to the cells, whose steps count from the start of the lookback."""
    _run_tape(setup.tape, state.tape, position)
    cells, time = state.cells, setup.time
    for k in range(setup.clusters.n):
        for t in range(time.window_start, time.n_steps):
            cells.level[k, t] = state.values.level[k, t - time.window_start]
            cells.spark_level[k, t] = state.values.spark_level[k, t - time.window_start]
            cells.cumulative_level[k, t + 1] = cells.cumulative_level[k, t] + cells.level[k, t]


@subroutine(allocates=False, inline=True)
def _prepare_sums(setup: Setup, state: State, afresh: bool) -> None:
    """Give the active their weights, find the spark's exposure, and clear what the pairs will add to."""
    cells, cases, n_steps = state.cells, state.cases, setup.time.n_steps
    for k in range(setup.clusters.n):
        state.far.most_susceptible[k] = 0.0
        state.far.most_transmissible[k] = 0.0
        state.pairs.log_rates[k] = 0.0
        clear(cells.n_contacts[k], n_steps + 1)
        if afresh:
            clear(cells.exposure[k], n_steps + 1)
        if afresh and setup.has.changing_weights:
            list_stretches(setup, state, k)
        for i in state.active.by_cluster[cluster_range(setup, state, k)]:
            copy_weights(setup, state, i)
            if afresh:
                slot = slot_of(state, i)
                cases.pressure[slot] = 0.0
                cases.d_present_susceptibility[slot] = 0.0
                cases.d_zone[slot] = 0.0
    sum_spark_exposure(setup, state)


@subroutine(allocates=False, inline=True)
def _sum_pairs(setup: Setup, state: State, afresh: bool) -> None:
    """Sum the spark between clusters and the listed contacts and, if `afresh`, the pressures and exposures."""
    if afresh:
        state.totals.version[0] += 1
        prepare_direct_sums(setup, state)
    if setup.has.spark_between:
        sum_between(setup, state)
    for k in range(setup.clusters.n):
        if setup.has.kernel:
            for epoch in range(n_epochs(setup)):
                choose_kernel(state, k, epoch)
                sum_listed(setup, state, k, epoch)
                if afresh and setup.has.changing_weights:
                    sum_changing_pairs(setup, state, k, epoch)
                elif afresh:
                    sum_near_pairs(setup, state, k, epoch)
        # This must come last, since `sum_near_pairs` reads the pressures as being by distance alone.
        if afresh and setup.has.networks:
            sum_networks(setup, state, k)


@subroutine(allocates=False, inline=True)
def _of_cluster(setup: Setup, state: State, k: int) -> float:
    """One cluster's terms for its cases, its escapes and its listed contacts.

    It also sets the derivatives for its cases' rates, its levels and its `between`.
    """
    cells, cases, slots, time = state.cells, state.cases, state.slots, setup.time
    active = state.active.by_cluster[cluster_range(setup, state, k)]
    chances = state.scratch.by_slot
    for q in range(len(active)):
        chances[q] = set_case_rate(state, k, slot_of(state, active[q]))
    for q in range(len(active)):
        chances[q] = saturate(chances[q])  # 1 − exp(−rate)
    total = sum_of_logs(chances[: len(active)]) + state.pairs.log_rates[k]

    d_level, d_spark, _ = state.scratch.by_step
    clear(d_level, time.n_steps + 1)
    clear(d_spark, time.n_steps + 1)
    for q in range(len(active)):
        slot, step = slot_of(state, active[q]), unsigned(state.history.risk_end[active[q]])
        d_rate = (1 - chances[q]) / chances[q]
        cases.chance[slot] = chances[q]
        cases.d_rate[slot] = d_rate
        cases.level_so_far[slot] = cells.cumulative_level[k, step]
        d_level[step] += d_rate * slots.susceptibility[slot] * cases.pressure[slot]
        d_spark[step] += d_rate * slots.spark_weight[slot]
    total += sum_among_decoys(state, k, d_level)

    for t in range(time.window_start, time.horizon):
        # Each exposure is a difference of sums. Under a very steep kernel its error can make it negative, and a
        # level that could gain from that would run away.
        exposure, spark_exposure = abs(cells.exposure[k, t]), abs(cells.spark_exposure[k, t])
        level, spark_level, between = cells.level[k, t], cells.spark_level[k, t], cells.between[k, t]
        total -= level * exposure + spark_level * between * spark_exposure
        if cells.n_contacts[k, t]:
            total += cells.n_contacts[k, t] * np.log(level)
            d_level[t] += cells.n_contacts[k, t] / level
        state.d_values.level[k, t - time.window_start] = d_level[t] - exposure
        state.d_values.spark_level[k, t - time.window_start] = (d_spark[t] - spark_exposure) * between
        cells.d_between[k, t] = (d_spark[t] - spark_exposure) * spark_level
    return total


@subroutine(allocates=False, inline=True)
def _of_recent_sparks(setup: Setup, state: State) -> float:
    """Σ log rate over the recent contacts that came from the spark. It adds to the derivatives."""
    contacts, values, d_values = state.recent.contacts, state.values, state.d_values
    total = 0.0
    for q in range(contacts.n[0]):
        if contacts.source[q] != NOBODY:
            continue
        k, own = setup.individuals.cluster[contacts.target[q]], setup.individuals.z_class[contacts.target[q]]
        step = contacts.step[q] - setup.time.window_start
        total += np.log(values.spark_level[k, step])
        total += np.log(values.spark_weight[own])
        d_values.spark_level[k, step] += 1 / values.spark_level[k, step]
        d_values.spark_weight[own] += 1 / values.spark_weight[own]
    return total


@subroutine(allocates=False, inline=True)
def _differentiate_pairs(setup: Setup, state: State) -> None:
    """Pass derivatives back through `_sum_pairs`."""
    d_parameters = state.kernel.d_parameters
    if setup.has.spark_between:
        differentiate_between(setup, state)
    for k in range(setup.clusters.n):
        if setup.has.kernel:
            for epoch in range(n_epochs(setup)):
                choose_kernel(state, k, epoch)
                differentiate_listed(setup, state, k, epoch)
                if setup.has.changing_weights:
                    differentiate_changing_pairs(setup, state, k, epoch)
                else:
                    differentiate_near_pairs(setup, state, k, epoch)
                for p in range(len(d_parameters)):
                    state.d_values.kernel[k, epoch, p] += d_parameters[p, 0]
                    d_parameters[p, 0] = 0.0
        if setup.has.networks:
            differentiate_networks(setup, state, k)


@subroutine(allocates=False, inline=True)
def _differentiate_weights(setup: Setup, state: State) -> None:
    """Pass derivatives back to S, T, Z and z, from the cases' rates and from the spark."""
    collect_direct_derivatives(setup, state)
    differentiate_spark_exposure(setup, state)
    for k in range(setup.clusters.n):
        for i in state.active.by_cluster[cluster_range(setup, state, k)]:
            _differentiate_own_weights(setup, state, i)


@subroutine(allocates=False, inline=True)
def _differentiate_own_weights(setup: Setup, state: State, i: int) -> None:
    """For one active individual: its own infection, the pressure that it was spared, and its part in the spark."""
    cells, cases, history, d_values = state.cells, state.cases, state.history, state.d_values
    k, slot, t = setup.individuals.cluster[i], slot_of(state, i), history.risk_end[i]
    spared_pressure = cases.d_present_susceptibility[slot] if setup.individuals.is_present[i] else 0.0
    d_susceptibility = cases.d_rate[slot] * cells.level[k, t] * cases.pressure[slot] + spared_pressure
    d_spark_weight = cases.d_rate[slot] * cells.spark_level[k, t] * cells.between[k, t]
    add_to_class(d_values.susceptibility, s_class_at(setup, i, t), d_susceptibility)
    add_to_class(d_values.spark_weight, z_class_at(setup, i, t), d_spark_weight)
    d_values.zone[zone_at(setup, i, t)] += cases.d_zone[slot]
    if setup.has.spark_between:
        for step in range(history.infectious_start[i], history.infectious_end[i]):
            d_load = state.between.sources.d_load[k, step]
            add_to_class(d_values.transmissibility, t_class_at(setup, i, step), d_load)
