"""How one individual, j, and the rest bear on each other at each step. See `scratch.Effects`.

If j is infectious in step t, the log density of everyone else gains

    gain(t) = Σ over the cases of step t of log(chance with j / chance without j)
            + Σ over the links offered to j at step t of log((n + 1) / n)
            − level(t) · T(j) · Σ over those who escape in step t of S · z · K
            − what j adds to the spark between clusters, on those who escape it

Steps are independent given who is infectious. So the gain of any infectious period is a difference of two running sums.
"""

import numpy as np

from cilm.calculus.vector_math import log
from cilm.likelihood.incremental.active_set import is_near_case
from cilm.likelihood.incremental.arrays.setup import Setup
from cilm.likelihood.incremental.arrays.state import State
from cilm.likelihood.incremental.contacts.candidates import draw_candidates, kernel_with_candidates
from cilm.likelihood.incremental.individual.switching import switch_listed
from cilm.likelihood.incremental.numerics import RESIDUE, SPARE_STEPS, clear, round_up, unsigned
from cilm.likelihood.incremental.runs import (
    add_run,
    clear_runs,
    has_key,
    list_near,
    list_patch,
    measure_listed,
    run_at,
)
from cilm.likelihood.incremental.stretches import add_stretches
from cilm.likelihood.incremental.sums.between_clusters import switch_between
from cilm.likelihood.incremental.sums.changing_weights import find_exposure
from cilm.likelihood.incremental.sums.networks import contact_weight, open_steps
from cilm.likelihood.incremental.sums.on_everyone import (
    pressure_on_everyone,
    pressure_on_marginalised,
)
from cilm.likelihood.incremental.weights import (
    choose_kernel,
    n_epochs,
    spark_weight_at,
    susceptibility_at,
    transmissibility_at,
)
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import subroutine

_AFTER_ALL_STEPS = 2**62
_MOST_LOSS = 1e4  # in one step. More would change nothing, and would swamp the digits of the running sum.


@subroutine(allocates=False, inline=True)
def measure_effects(
    setup: Setup, state: State, j: int, since: int, until: int, line_length: float, rng: np.random.Generator
) -> None:
    """Fill in `scratch.effects` up to step `until`, with the gains counted from step `since`.

    `line_length` is from `lay_out_far`, and j must have been offered its links.
    """
    effects, time = state.scratch.effects, setup.time
    clear_runs(state.scratch.runs)
    if setup.has.kernel and not setup.has.changing_weights:
        # The marginalised who have recent contacts are at risk to the end, but they matter for the recent steps.
        list_near(setup, state, j, until if until < time.recent else _AFTER_ALL_STEPS)
        draw_candidates(setup, state, j, line_length, rng)
        for epoch in range(max(min(n_epochs(setup), until + 1 - time.window_start), 1)):
            _by_distance(setup, state, j, epoch, until)
    else:
        clear(effects.near_pressure, until + 1)
        clear(effects.far_pressure, until + 1)
        clear(effects.exposure, until + 1)
        if setup.has.kernel:
            list_near(setup, state, j, until)
            draw_candidates(setup, state, j, line_length, rng)
            _by_distance_with_changing_weights(setup, state, j, until)

    clear(effects.cumulative_gain, until + 1)
    if setup.has.spark_between:
        _between_clusters(setup, state, j, until)
    if setup.has.networks:
        _by_networks(setup, state, j, until)
    switch_listed(setup, state, j)
    _sum_gains(setup, state, j, since, until)


@subroutine(allocates=False, inline=True)
def _sum_gains(setup: Setup, state: State, j: int, since: int, until: int) -> None:
    """Add the links, the escapes and the cases to each step's gain, and then turn the gains into their running sum."""
    effects, offers = state.scratch.effects, state.links.offers
    gain, ratio = effects.cumulative_gain, effects.chance_ratio
    start, end = state.history.infectious_start[j], state.history.infectious_end[j]

    # The ratios are of switched to present. So where j is now infectious, they are those of without j to with it.
    for q in range(offers.n[0]):
        step = state.links.contacts.step[offers.target[q]]
        ratio[step] *= 1 / offers.ratio[q] if start <= step < end else offers.ratio[q]

    level = state.cells.level[setup.individuals.cluster[j]]
    exposure, summed_out = effects.exposure, effects.marginalised_exposure
    transmissibility = state.scratch.own.transmissibility
    for t in range(unsigned(since), unsigned(max(until + 1, 0))):
        gain[t] -= transmissibility[t] * level[t] * max(exposure[t] - summed_out[t], 0.0)

    ratios, gains = ratio[since:], gain[since:]
    for q in range(round_up(until + 1 - since, 4)):
        bounded = ratios[q] if ratios[q] > 1e-300 else 1e-300
        log_ratio = log(bounded if bounded < 1e300 else 1e300)
        is_infectious = (start - since <= q) & (q < end - since)
        own = gains[q] + (-log_ratio if is_infectious else log_ratio)
        gains[q] = own if own > -_MOST_LOSS else -_MOST_LOSS

    total = 0.0
    for step in range(since, until + 1):
        total += gain[step]
        gain[step] = total
    for step in range(until + 1, setup.time.n_steps):
        gain[step] = total


@subroutine(allocates=False, inline=True)
def _by_distance(setup: Setup, state: State, j: int, epoch: int, until: int) -> None:
    """The pressures on j and its exposure of the others in one epoch, and its term in each listed case's pressure."""
    effects, time, n_listed = state.scratch.effects, setup.time, state.scratch.runs.n_listed[0]
    first, end = time.epochs[epoch], min(time.epochs[epoch + 1], until + 1)
    choose_kernel(state, setup.individuals.cluster[j], epoch)
    exposure = pressure_on_everyone(setup, state, j, epoch)
    measure_listed(setup, state, j)
    kernel_with_candidates(setup, state, j, n_listed)
    on_unforgotten = _set_terms(state, transmissibility_at(setup, state, j, first), first if epoch else 0)
    if time.recent < end:
        on_forgotten = pressure_on_marginalised(setup, state, j, epoch) - on_unforgotten
        for step in range(max(first, time.recent), end):
            effects.marginalised_exposure[step] = state.recent.chance_undetected[step] * on_forgotten

    # First the changes from each step to the next, and then their running sums.
    near_changes, far_changes, exposure_lost = state.scratch.by_step
    clear(near_changes, time.n_steps + SPARE_STEPS)
    clear(far_changes, time.n_steps + SPARE_STEPS)
    clear(exposure_lost, time.n_steps + SPARE_STEPS)
    _add_near_changes(state, near_changes, exposure_lost)
    candidates, kernels = state.scratch.candidates, state.kernel.outputs[n_listed:]
    for q in range(candidates.n[0]):
        slot = candidates.slot[q]
        term = state.slots.transmissibility[slot] * candidates.weight[q] * kernels[q]
        far_changes[state.slots.infectious_start[slot]] += term
        far_changes[state.slots.infectious_end[slot]] -= term

    for step in range(min(first, end)):
        exposure -= exposure_lost[step]
    near_pressure, far_pressure, exposures = effects.near_pressure, effects.far_pressure, effects.exposure
    near = far = highest_near = highest_far = 0.0
    for t in range(unsigned(time.window_start), unsigned(max(end, 0))):
        near += near_changes[t]
        far += far_changes[t]
        highest_near = near if near > highest_near else highest_near
        highest_far = far if far > highest_far else highest_far
        if t >= first:
            exposure -= exposure_lost[t]
            near_pressure[t] = _without_residue(near, highest_near)
            far_pressure[t] = _without_residue(far, highest_far)
            exposures[t] = exposure


@subroutine(allocates=False, inline=True)
def _without_residue(running_sum: float, highest: float) -> float:
    """When a running sum has lost all its terms, what is left is rounding error from the highest that it has been."""
    return running_sum if running_sum > 1e-3 * RESIDUE * highest else 0.0


@subroutine(allocates=False, reorder=True)
def _set_terms(state: State, transmissibility: float, since: int) -> float:
    """Set `switched.term` for the listed whose risk ends from step `since` on, and give Σ S · K over the marginalised.

    It also sets the kernel to 0 for the individual in hand and for vacant slots, whose distances are NaN.
    """
    runs, distances, kernels = state.scratch.runs, state.kernel.inputs, state.kernel.outputs
    terms, risk_ends = state.scratch.switched.term, state.slots.risk_end
    susceptibilities = state.slots.marginalised_susceptibility
    total = 0.0
    for number in range(runs.n[0]):
        slot, listed, length = run_at(runs, number)
        for i in range(length):
            kernel, earlier_term = kernels[listed + i], terms[listed + i]
            kernel = kernel if distances[listed + i] >= 0 else 0.0
            kernels[listed + i] = kernel
            terms[listed + i] = transmissibility * kernel if risk_ends[slot + i] >= since else earlier_term
            total += susceptibilities[slot + i] * kernel
    return total


@subroutine(allocates=False)
def _add_near_changes(state: State, pressure_changes: Floats, exposure_lost: Floats) -> None:
    """Note the steps at which each of the listed starts and stops pressing on j, and that at which its risk ends."""
    runs, slots, kernels = state.scratch.runs, state.slots, state.kernel.outputs
    for number in range(runs.n[0]):
        slot, listed, length = run_at(runs, number)
        for i in range(length):
            pressure = slots.transmissibility[slot + i] * kernels[listed + i]
            exposure = slots.present_susceptibility[slot + i] * kernels[listed + i]
            pressure_changes[unsigned(slots.infectious_start[slot + i])] += pressure
            pressure_changes[unsigned(slots.infectious_end[slot + i])] -= pressure
            exposure_lost[unsigned(slots.risk_end[slot + i])] += exposure


@subroutine(allocates=False)
def _by_distance_with_changing_weights(setup: Setup, state: State, j: int, until: int) -> None:
    """The work of `_by_distance`, for all epochs."""
    effects, time, changes = state.scratch.effects, setup.time, state.scratch.by_step[0]
    clear(state.scratch.switched.term, state.scratch.runs.n_listed[0])
    for epoch in range(min(n_epochs(setup), until + 1 - time.window_start)):
        start, end = time.epochs[epoch], min(time.epochs[epoch + 1], until + 1)
        choose_kernel(state, setup.individuals.cluster[j], epoch)
        find_exposure(setup, state, j, epoch, start, end, effects.exposure)
        _set_changing_terms(state, start, end)

        clear(changes, time.n_steps + 1)
        add_stretches(setup, state, state.infectious, 1.0, changes)
        _sum_pressure(setup, state, changes, start, end, effects.near_pressure)
        if state.scratch.candidates.n[0]:
            clear(changes, time.n_steps + 1)
            _add_candidates(setup, state, j, changes)
            _sum_pressure(setup, state, changes, start, end, effects.far_pressure)


@subroutine(allocates=False, inline=True)
def _set_changing_terms(state: State, start: int, end: int) -> None:
    """Set `switched.term` for the listed whose risk ends from step `start` until before `end`."""
    runs, slots, kernels = state.scratch.runs, state.slots, state.kernel.outputs
    terms, transmissibility = state.scratch.switched.term, state.scratch.own.transmissibility
    for number in range(runs.n[0]):
        slot, listed, length = run_at(runs, number)
        for i in range(length):
            t, earlier_term = slots.risk_end[slot + i], terms[listed + i]
            term = transmissibility[unsigned(t)] * slots.zone[slot + i] * kernels[listed + i]
            terms[listed + i] = term if (start <= t) & (t < end) else earlier_term


@subroutine(allocates=False, inline=True)
def _add_candidates(setup: Setup, state: State, j: int, changes: Floats) -> None:
    """Note the steps at which each candidate for j's far source starts and stops pressing on it."""
    candidates, episodes, history = state.scratch.candidates, setup.episodes, state.history
    kernel_with_candidates(setup, state, j, 0)
    for q in range(candidates.n[0]):
        i, weight = (
            state.active.individual[candidates.slot[q]],
            candidates.weight[q] * state.kernel.outputs[q],
        )
        for e in range(episodes.starts[i], episodes.starts[i + 1]):
            start = max(episodes.start[e], history.infectious_start[i])
            end = min(episodes.end[e], history.infectious_end[i])
            if start < end:
                term = state.values.transmissibility[episodes.t_class[e]] * weight
                changes[start] += term
                changes[end] -= term


@subroutine(allocates=False)
def _sum_pressure(
    setup: Setup, state: State, changes: Floats, start: int, end: int, pressure: Floats
) -> None:
    """Fill in a pressure on the individual in hand, with its z, from the changes at each step."""
    zone, total, highest = state.scratch.own.zone, 0.0, 0.0
    for t in range(unsigned(setup.time.window_start), unsigned(end)):
        total += changes[t]
        highest = total if total > highest else highest
        if t >= start:
            pressure[t] = zone[t] * _without_residue(total, highest)


@subroutine(allocates=False, inline=True)
def _between_clusters(setup: Setup, state: State, j: int, until: int) -> None:
    """List every case, since the spark reaches them all, and take what j adds to the escapes' rates off its gains."""
    switch_between(setup, state, j)
    cells, runs, change = state.cells, state.scratch.runs, state.scratch.switched_spark.change
    gain, own = state.scratch.effects.cumulative_gain, setup.individuals.cluster[j]
    for k in range(setup.clusters.n):
        for t in range(setup.time.window_start, until + 1):
            gain[t] -= cells.spark_level[k, t] * change[k, t] * cells.spark_exposure[k, t]
    # That counted j itself among those who escape.
    for t in range(setup.time.window_start, min(state.history.risk_end[j], until + 1)):
        gain[t] += cells.spark_level[own, t] * change[own, t] * spark_weight_at(setup, state, j, t)

    n_near = runs.n_listed[0]
    for patch in setup.tree.patches:
        if not has_key(runs, runs.of_patch[patch], patch):
            list_patch(setup, state, patch, until)
    clear(state.scratch.switched.term[n_near:], runs.n_listed[0] - n_near)


@subroutine(allocates=False, inline=True)
def _by_networks(setup: Setup, state: State, j: int, until: int) -> None:
    """Add j's contacts to the pressure on it, to its exposure of the others, and to its terms in their pressures."""
    history, effects, inward, outward = state.history, state.scratch.effects, setup.edges_in, setup.edges_out
    for edge in range(inward.starts[j], inward.starts[j + 1]):
        i, weight = inward.other[edge], contact_weight(state, inward, edge)
        start, end = open_steps(
            inward, edge, history.infectious_start[i], min(history.infectious_end[i], until + 1)
        )
        for t in range(start, end):
            effects.near_pressure[t] += weight * transmissibility_at(setup, state, i, t)
    for edge in range(outward.starts[j], outward.starts[j + 1]):
        i, weight = outward.other[edge], contact_weight(state, outward, edge)
        start, end = open_steps(outward, edge, setup.time.window_start, until + 1)
        for t in range(start, min(end, history.risk_end[i])):
            effects.exposure[t] += weight * susceptibility_at(setup, state, i, t)
        if start <= history.risk_end[i] < end and is_near_case(state, i):
            term = transmissibility_at(setup, state, j, history.risk_end[i]) * weight
            state.scratch.switched.term[_place_among_listed(setup, state, i)] += term


@subroutine(allocates=False, inline=True)
def _place_among_listed(setup: Setup, state: State, i: int) -> int:
    """An active individual's place among the listed. If its patch is not listed, it is given a run of its own."""
    runs, patch, slot = state.scratch.runs, setup.individuals.patch[i], state.active.slot[i]
    number = runs.of_patch[patch]
    if not has_key(runs, number, patch):
        if not has_key(runs, runs.of_individual[i], -1 - i):
            state.scratch.switched.term[runs.n_listed[0]] = 0.0
            runs.of_individual[i] = add_run(runs, -1 - i, slot, 1)
        number = runs.of_individual[i]
    return runs.offset[number] + slot - runs.first_slot[number]
