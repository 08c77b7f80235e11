"""The pressures and exposures by distance, where weights do not change in time.

Each source's pressure on everyone is taken first, as if all were at risk throughout. The active individuals near it
are then taken off, from the step at which each one's risk ends. The far ones are not, and `contacts/far.py` makes up
for that.
"""

from cilm.calculus.row_formula import apply, differentiate
from cilm.likelihood.incremental.active_set import cluster_range, slot_of
from cilm.likelihood.incremental.arrays.setup import Setup
from cilm.likelihood.incremental.arrays.state import State
from cilm.likelihood.incremental.numerics import clear
from cilm.likelihood.incremental.runs import list_near, measure_listed, run_at
from cilm.likelihood.incremental.sums.on_everyone import (
    differentiate_on_everyone,
    differentiate_tabulated_kernel,
    pressure_on_everyone,
    tabulate_kernel,
)
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import subroutine


@subroutine(allocates=False, inline=True)
def infectious_in_epoch(setup: Setup, state: State, j: int, epoch: int) -> tuple[int, int]:
    """The start and end of the steps of an epoch, before the horizon, in which j is infectious."""
    start = max(state.history.infectious_start[j], setup.time.epochs[epoch])
    end = min(state.history.infectious_end[j], setup.time.epochs[epoch + 1], setup.time.horizon)
    return start, end


@subroutine(allocates=False, inline=True)
def _kernel_to_near(setup: Setup, state: State, j: int, end: int) -> None:
    """List those near j whose risk ends before step `end`, and find the kernel from j to each."""
    list_near(setup, state, j, end - 1)
    measure_listed(setup, state, j)
    apply(state.kernel.compiled, state.scratch.runs.n_listed[0])


@subroutine(allocates=False, inline=True)
def sum_near_pairs(setup: Setup, state: State, k: int, epoch: int) -> None:
    """Add one cluster's sources in one epoch to the cases' pressures and the cells' exposures."""
    active = state.active.by_cluster[cluster_range(setup, state, k)]
    epoch_start, epoch_end = setup.time.epochs[epoch], min(setup.time.epochs[epoch + 1], setup.time.horizon)
    changes = state.scratch.by_step[0]  # in the exposure, from each step to the next
    clear(changes, epoch_end + 1)
    tabulate_kernel(setup, state, k, epoch)
    for j in active:
        start, end = infectious_in_epoch(setup, state, j, epoch)
        if start >= end:
            continue
        transmissibility = state.slots.transmissibility[slot_of(state, j)]
        on_everyone = pressure_on_everyone(setup, state, j, epoch)
        _kernel_to_near(setup, state, j, end)
        gone_before, gone_during = _add_to_pressures(state, transmissibility, start, end)
        changes[start] += transmissibility * (on_everyone - gone_before)
        changes[end] -= transmissibility * (on_everyone - gone_before - gone_during)

    # When an individual's risk ends, the exposure loses all the pressure that was on it in that step.
    for i in active:
        risk_end, slot = state.history.risk_end[i], slot_of(state, i)
        if epoch_start <= risk_end < epoch_end:
            changes[risk_end] -= state.slots.present_susceptibility[slot] * state.cases.pressure[slot]
    exposure = 0.0
    for t in range(epoch_start, epoch_end):
        exposure += changes[t]
        state.cells.exposure[k, t] += exposure


@subroutine(allocates=False, reorder=True)
def _add_to_pressures(state: State, transmissibility: float, start: int, end: int) -> tuple[float, float]:
    """Add a source that is infectious from `start` until before `end` to the pressures of the listed.

    It gives Σ S · K over those whose risk ended before those steps, and over those whose risk ends during them.
    """
    runs, distances, kernels = state.scratch.runs, state.kernel.inputs, state.kernel.outputs
    risk_ends, susceptibilities = state.slots.risk_end, state.slots.present_susceptibility
    pressures = state.cases.pressure
    gone_before = gone_during = 0.0
    for number in range(runs.n[0]):
        slot, listed, length = run_at(runs, number)
        for i in range(length):
            kernel, risk_end = kernels[listed + i], risk_ends[slot + i]
            susceptibility = susceptibilities[slot + i]
            kernel = kernel if (distances[listed + i] >= 0) & (risk_end < end) else 0.0
            before = kernel if risk_end < start else 0.0
            during = 0.0 if risk_end < start else kernel
            pressures[slot + i] += transmissibility * during
            gone_before += susceptibility * before
            gone_during += susceptibility * during
    return gone_before, gone_during


@subroutine(allocates=False, inline=True)
def differentiate_near_pairs(setup: Setup, state: State, k: int, epoch: int) -> None:
    """Pass derivatives back through `sum_near_pairs`, to S, T and the kernel."""
    cumulative_level = state.cells.cumulative_level[k]
    for j in state.active.by_cluster[cluster_range(setup, state, k)]:
        start, end = infectious_in_epoch(setup, state, j, epoch)
        if start >= end:
            continue
        transmissibility = state.slots.transmissibility[slot_of(state, j)]
        levels = cumulative_level[end] - cumulative_level[start]
        on_everyone = differentiate_on_everyone(setup, state, j, epoch, -transmissibility * levels)
        _kernel_to_near(setup, state, j, end)
        from_near = _differentiate_listed(state, transmissibility, cumulative_level, start, end)
        state.d_values.transmissibility[setup.individuals.t_class[j]] += from_near - on_everyone * levels
        differentiate(state.kernel.compiled, state.scratch.runs.n_listed[0])
    differentiate_tabulated_kernel(setup, state, k, epoch)


@subroutine(allocates=False, reorder=True)
def _differentiate_listed(
    state: State, transmissibility: float, cumulative_level: Floats, start: int, end: int
) -> float:
    """Find the derivatives for the kernel to each of the listed and for their S, and give that for the source's T."""
    runs, cases, slots = state.scratch.runs, state.cases, state.slots
    distances, kernels, d_kernels = state.kernel.inputs, state.kernel.outputs, state.kernel.d_outputs
    d_susceptibilities = cases.d_present_susceptibility
    at_start, at_end = cumulative_level[start], cumulative_level[end]
    d_transmissibility = 0.0
    for number in range(runs.n[0]):
        slot, listed, length = run_at(runs, number)
        for i in range(length):
            kernel, risk_end = kernels[listed + i], slots.risk_end[slot + i]
            level_so_far = cases.level_so_far[slot + i]
            counts = (distances[listed + i] >= 0) & (risk_end < end)
            # The term T · K raises a case's own rate, and is spared for the steps after its risk has ended.
            d_pressure = cases.d_rate[slot + i] * cases.scale[slot + i]
            spared = at_end - (at_start if risk_end < start else level_so_far)
            d_term = slots.present_susceptibility[slot + i] * spared + (
                0.0 if risk_end < start else d_pressure
            )
            d_kernels[listed + i] = transmissibility * d_term if counts else 0.0
            d_susceptibilities[slot + i] += transmissibility * kernel * spared if counts else 0.0
            d_transmissibility += kernel * d_term if counts else 0.0
    return d_transmissibility
