"""The pressures and exposures by distance, where weights change in time.

A source's exposure of the others in step t is Σ S · z · K over those who escape in it. That is found as

    its pressure on everyone, as if every site were in use, outside any zone and at risk throughout
    − the shortfalls of its nearest sites, which are empty or in a zone at step t
    − the terms of the near active individuals whose risk has ended by step t

The shortfalls of any other sites stay in the exposure, and `contacts/blocked.py` makes up for that.
So do the terms of the far active individuals, for which `contacts/far.py` makes up.
"""

import numpy as np

from cilm.calculus.row_formula import apply, differentiate
from cilm.likelihood.incremental.active_set import cluster_range, patch_range, slot_of
from cilm.likelihood.incremental.arrays.setup import Setup
from cilm.likelihood.incremental.arrays.state import State
from cilm.likelihood.incremental.numerics import SPARE_STEPS, clear, fill, unsigned
from cilm.likelihood.incremental.runs import list_near, measure_listed, run_at
from cilm.likelihood.incremental.stretches import add_stretches, stretch_range
from cilm.likelihood.incremental.sums.near_pairs import infectious_in_epoch
from cilm.likelihood.incremental.sums.on_everyone import (
    differentiate_on_everyone,
    differentiate_tabulated_kernel,
    pressure_on_everyone,
    tabulate_kernel,
)
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import subroutine


@subroutine(allocates=False)
def find_exposure(
    setup: Setup, state: State, j: int, epoch: int, start: int, end: int, exposure: Floats
) -> None:
    """Fill in j's exposure of the others, for each unit of its T, from step `start` until before `end`.

    The epoch's kernel must have been chosen, and all near j whose risk ends before `end` must be listed. It leaves
    the kernel from j to each of them in `kernel.outputs`.
    """
    changes = state.scratch.by_step[0]
    clear(changes, setup.time.horizon + 1)
    changes[setup.time.window_start] = pressure_on_everyone(setup, state, j, epoch)
    _subtract_shortfalls(setup, state, j, changes)
    _subtract_spared(setup, state, j, changes)
    _running_sum(setup, changes, start, end, exposure)


@subroutine(allocates=False, inline=True)
def _running_sum(setup: Setup, changes: Floats, start: int, end: int, sums: Floats) -> None:
    total = 0.0
    for t in range(unsigned(setup.time.window_start), unsigned(start)):
        total += changes[t]
    for t in range(unsigned(start), unsigned(end)):
        total += changes[t]
        sums[t] = total


@subroutine(allocates=False, inline=True)
def _nearest_range(setup: Setup, j: int) -> slice:
    """Where `Nearest.sites` has the sites that are nearest to j."""
    nearest, site = setup.sites.nearest, setup.individuals.site[j]
    return slice(nearest.start[site], nearest.end[site])


@subroutine(allocates=False, inline=True)
def _shortfall(setup: Setup, state: State, site: int, row: int) -> float:
    """By how much a site's true S · z is less than its own S, in one of its `Shortfalls`."""
    shortfalls, susceptibility = setup.sites.shortfalls, state.values.susceptibility
    true = (
        susceptibility[unsigned(shortfalls.s_class[row])] * state.values.zone[unsigned(shortfalls.zone[row])]
    )
    return susceptibility[unsigned(setup.sites.s_class[site])] - true


@subroutine(allocates=False)
def _subtract_shortfalls(setup: Setup, state: State, j: int, changes: Floats) -> None:
    """Take the nearest sites' shortfalls off the exposure. It leaves the kernel to each in `kernel.outputs`."""
    sites, shortfalls = setup.sites, setup.sites.shortfalls
    nearest = sites.nearest.sites[_nearest_range(setup, j)]
    distances, kernels, own_site = state.kernel.inputs, state.kernel.outputs, setup.individuals.site[j]
    x, y = sites.x[own_site], sites.y[own_site]
    for q in range(len(nearest)):
        site = unsigned(nearest[q])
        distance = np.sqrt((sites.x[site] - x) ** 2 + (sites.y[site] - y) ** 2)
        distances[q] = np.nan if nearest[q] == own_site else distance
    apply(state.kernel.compiled, len(nearest))
    for q in range(len(nearest)):
        if nearest[q] == own_site:
            continue
        site = unsigned(nearest[q])
        for row in range(unsigned(shortfalls.starts[site]), unsigned(shortfalls.starts[nearest[q] + 1])):
            term = kernels[q] * _shortfall(setup, state, site, row)
            changes[unsigned(shortfalls.start[row])] -= term
            changes[unsigned(shortfalls.end[row])] += term


@subroutine(allocates=False)
def _subtract_spared(setup: Setup, state: State, j: int, changes: Floats) -> None:
    """Take the listed off the exposure, once their risk has ended. It leaves the kernel to each in `kernel.outputs`."""
    distances, kernels, n_listed = state.kernel.inputs, state.kernel.outputs, state.scratch.runs.n_listed[0]
    measure_listed(setup, state, j)
    apply(state.kernel.compiled, n_listed)
    for q in range(n_listed):
        kernel = kernels[q]
        kernels[q] = kernel if distances[q] >= 0 else 0.0
    add_stretches(setup, state, state.spared, -1.0, changes)


@subroutine(allocates=False)
def note_infectiousness(setup: Setup, state: State, j: int, start: int, end: int, by_step: Floats) -> None:
    """Fill in j's T from step `start` until before `end`, and 0 at every other step."""
    episodes = setup.episodes
    clear(by_step, setup.time.n_steps + SPARE_STEPS)
    for e in range(episodes.starts[j], episodes.starts[j + 1]):
        transmissibility = state.values.transmissibility[episodes.t_class[e]]
        fill(by_step, max(start, episodes.start[e]), min(end, episodes.end[e]), transmissibility)


@subroutine(allocates=False)
def sum_changing_pairs(setup: Setup, state: State, k: int, epoch: int) -> None:
    """Add one cluster's sources in one epoch to the cases' pressures and the cells' exposures."""
    _, exposure, infectiousness = state.scratch.by_step
    runs, kernels, pressures = state.scratch.runs, state.kernel.outputs, state.cases.pressure
    risk_ends, zones = state.slots.risk_end, state.slots.zone
    tabulate_kernel(setup, state, k, epoch)
    for j in state.active.by_cluster[cluster_range(setup, state, k)]:
        start, end = infectious_in_epoch(setup, state, j, epoch)
        if start >= end:
            continue
        list_near(setup, state, j, end - 1)
        note_infectiousness(setup, state, j, start, end, infectiousness)
        find_exposure(setup, state, j, epoch, start, end, exposure)
        for t in range(start, end):
            state.cells.exposure[k, t] += infectiousness[t] * exposure[t]
        for number in range(runs.n[0]):
            slot, listed, length = run_at(runs, number)
            for i in range(length):
                transmissibility = infectiousness[unsigned(risk_ends[slot + i])]
                pressures[slot + i] += transmissibility * zones[slot + i] * kernels[listed + i]


@subroutine(allocates=False)
def differentiate_changing_pairs(setup: Setup, state: State, k: int, epoch: int) -> None:
    """Pass derivatives back through `sum_changing_pairs`, to S, T, z and the kernel."""
    for j in state.active.by_cluster[cluster_range(setup, state, k)]:
        start, end = infectious_in_epoch(setup, state, j, epoch)
        if start < end:
            _differentiate_source(setup, state, j, epoch, start, end)
    differentiate_tabulated_kernel(setup, state, k, epoch)

    spared, episodes, values, d_values = state.spared, setup.episodes, state.values, state.d_values
    for patch in setup.tree.patches[patch_range(setup, k)]:
        first, last = stretch_range(setup, spared, patch)
        for q in range(first, last):
            s_class, zone = episodes.s_class[spared.episode[q]], episodes.zone[spared.episode[q]]
            d_values.susceptibility[s_class] += spared.d_weight[q] * values.zone[zone]
            d_values.zone[zone] += spared.d_weight[q] * values.susceptibility[s_class]
            spared.d_weight[q] = 0.0


@subroutine(allocates=False, inline=True)
def _differentiate_source(setup: Setup, state: State, j: int, epoch: int, start: int, end: int) -> None:
    """For one source that is infectious from step `start` until before `end`.

    Its `force` is the running sum of level · T. A term that is taken off its exposure over some steps raises the log
    density by that term times the force of those steps.
    """
    k, time, episodes, scratch = setup.individuals.cluster[j], setup.time, setup.episodes, state.scratch
    changes, force, infectiousness = scratch.by_step
    exposure, d_infectiousness, level = (
        scratch.effects.exposure,
        scratch.effects.cumulative_gain,
        state.cells.level[k],
    )
    note_infectiousness(setup, state, j, start, end, infectiousness)
    clear(force, start + 1)
    for t in range(start, end):
        force[t + 1] = force[t] + level[t] * infectiousness[t]
    fill(force, end + 1, time.horizon + 1, force[end])

    clear(changes, time.horizon + 1)
    changes[time.window_start] = differentiate_on_everyone(setup, state, j, epoch, -force[end])
    _subtract_shortfalls(setup, state, j, changes)
    _differentiate_shortfalls(setup, state, j, force)
    list_near(setup, state, j, end - 1)
    _subtract_spared(setup, state, j, changes)
    _differentiate_listed(setup, state, force, infectiousness, d_infectiousness)

    _running_sum(setup, changes, start, end, exposure)
    for e in range(episodes.starts[j], episodes.starts[j + 1]):
        d_transmissibility = 0.0
        for t in range(max(start, episodes.start[e]), min(end, episodes.end[e])):
            d_transmissibility += d_infectiousness[t] - level[t] * exposure[t]
        state.d_values.transmissibility[episodes.t_class[e]] += d_transmissibility


@subroutine(allocates=False)
def _differentiate_shortfalls(setup: Setup, state: State, j: int, force: Floats) -> None:
    """Pass derivatives back through `_subtract_shortfalls`, which must have just been called."""
    sites, shortfalls = setup.sites, setup.sites.shortfalls
    nearest = sites.nearest.sites[_nearest_range(setup, j)]
    kernels, d_kernels, values, d_values = (
        state.kernel.outputs,
        state.kernel.d_outputs,
        state.values,
        state.d_values,
    )
    for q in range(len(nearest)):
        d_kernels[q] = 0.0
        if nearest[q] == setup.individuals.site[j]:
            continue
        site = unsigned(nearest[q])
        for row in range(unsigned(shortfalls.starts[site]), unsigned(shortfalls.starts[nearest[q] + 1])):
            within = force[unsigned(shortfalls.end[row])] - force[unsigned(shortfalls.start[row])]
            if within == 0.0:
                continue
            s_class, zone, d_shortfall = shortfalls.s_class[row], shortfalls.zone[row], within * kernels[q]
            d_kernels[q] += within * _shortfall(setup, state, site, row)
            d_values.susceptibility[sites.s_class[site]] += d_shortfall
            d_values.susceptibility[s_class] -= d_shortfall * values.zone[zone]
            d_values.zone[zone] -= d_shortfall * values.susceptibility[s_class]
    differentiate(state.kernel.compiled, len(nearest))


@subroutine(allocates=False)
def _differentiate_listed(
    setup: Setup, state: State, force: Floats, infectiousness: Floats, d_infectiousness: Floats
) -> None:
    """Pass derivatives back through a source's terms in the cases' pressures, and through `_subtract_spared`.

    It fills in `d_infectiousness` with the part of the derivative for the source's T, by step, that is from the cases.
    """
    runs, cases, slots, spared = state.scratch.runs, state.cases, state.slots, state.spared
    distances, kernels, d_kernels = state.kernel.inputs, state.kernel.outputs, state.kernel.d_outputs
    clear(d_infectiousness, setup.time.n_steps + SPARE_STEPS)
    for number in range(runs.n[0]):
        slot, listed, length = run_at(runs, number)
        for i in range(length):
            t, zone, kernel = unsigned(slots.risk_end[slot + i]), slots.zone[slot + i], kernels[listed + i]
            d_pressure = cases.d_rate[slot + i] * cases.scale[slot + i]
            d_kernels[listed + i] = d_pressure * infectiousness[t] * zone
            cases.d_zone[slot + i] += d_pressure * infectiousness[t] * kernel
            d_infectiousness[t] += d_pressure * zone * kernel

        first, end = stretch_range(setup, spared, runs.key[number])
        for row in range(unsigned(first), unsigned(end)):
            place = slot_of(state, spared.individual[row]) - slot
            if place < length:
                within = force[unsigned(spared.end[row])] - force[unsigned(spared.start[row])]
                d_kernels[listed + place] += within * spared.weight[row]
                spared.d_weight[row] += within * kernels[listed + place]
    for q in range(runs.n_listed[0]):
        d_kernel = d_kernels[q]
        d_kernels[q] = d_kernel if distances[q] >= 0 else 0.0
    differentiate(state.kernel.compiled, runs.n_listed[0])
