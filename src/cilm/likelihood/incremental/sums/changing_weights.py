"""The pressures and exposures by distance, where weights change in time, as when individuals come and go.

No table serves then. Each source meets everyone in its cluster at every step, and no pair is far.
"""

from cilm.calculus.row_formula import differentiate
from cilm.likelihood.incremental.active_set import cluster_range, slot_of
from cilm.likelihood.incremental.arrays.setup import Setup
from cilm.likelihood.incremental.arrays.state import State
from cilm.likelihood.incremental.numerics import clear, dot
from cilm.likelihood.incremental.sums.near_pairs import infectious_in_epoch
from cilm.likelihood.incremental.sums.on_everyone import kernel_to_cluster
from cilm.likelihood.incremental.weights import (
    add_to_class,
    s_class_at,
    spark_weight_at,
    susceptibility_at,
    t_class_at,
    transmissibility_at,
)
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import subroutine


@subroutine(allocates=False)
def note_who_is_at_risk(setup: Setup, state: State) -> None:
    """Fill in `state.at_risk` and the spark's exposure, step by step."""
    at_risk, spark_exposure = state.at_risk, state.cells.spark_exposure
    risk_end, cluster = state.history.risk_end, setup.individuals.cluster
    for t in range(setup.time.window_start, setup.time.n_steps):
        for k in range(setup.clusters.n):
            spark_exposure[k, t] = 0.0
        for i in range(len(cluster)):
            escapes = t < risk_end[i]
            at_risk.susceptibility[t, i] = susceptibility_at(setup, state, i, t) if escapes else 0.0
            at_risk.d_susceptibility[t, i] = 0.0
            spark_exposure[cluster[i], t] += spark_weight_at(setup, state, i, t) if escapes else 0.0


@subroutine(allocates=False)
def sum_changing_pairs(setup: Setup, state: State, k: int, epoch: int) -> None:
    """Add one cluster's sources in one epoch to the cases' pressures and the cells' exposures."""
    active = state.active.by_cluster[cluster_range(setup, state, k)]
    first, size, kernels = setup.tree.first[k], setup.tree.size[k], state.kernel.outputs
    for j in active:
        start, end = infectious_in_epoch(setup, state, j, epoch)
        if start >= end:
            continue
        kernel_to_cluster(setup, state, j)
        for t in range(start, end):
            exposure = dot(state.at_risk.susceptibility[t, first:], kernels, size)
            state.cells.exposure[k, t] += transmissibility_at(setup, state, j, t) * exposure
        for i in active:
            t, slot = state.history.risk_end[i], slot_of(state, i)
            if state.cases.is_near_case[slot] and start <= t < end:
                state.cases.pressure[slot] += transmissibility_at(setup, state, j, t) * kernels[i - first]


@subroutine(allocates=False, reorder=True)
def _add_multiple(to: Floats, row: Floats, factor: float, n: int) -> None:
    for i in range(n):
        to[i] += factor * row[i]


@subroutine(allocates=False)
def differentiate_changing_pairs(setup: Setup, state: State, k: int, epoch: int) -> None:
    """Pass derivatives back through `sum_changing_pairs`, to T, the kernel and `state.at_risk`."""
    active = state.active.by_cluster[cluster_range(setup, state, k)]
    first, size, cases = setup.tree.first[k], setup.tree.size[k], state.cases
    kernels, d_kernels = state.kernel.outputs, state.kernel.d_outputs
    d_transmissibility = state.d_values.transmissibility
    for j in active:
        start, end = infectious_in_epoch(setup, state, j, epoch)
        if start >= end:
            continue
        kernel_to_cluster(setup, state, j)
        clear(d_kernels, size)
        for t in range(start, end):
            at_risk, level = state.at_risk.susceptibility[t, first:], state.cells.level[k, t]
            d_exposure = -level * transmissibility_at(setup, state, j, t)
            add_to_class(d_transmissibility, t_class_at(setup, j, t), -level * dot(at_risk, kernels, size))
            _add_multiple(d_kernels, at_risk, d_exposure, size)
            _add_multiple(state.at_risk.d_susceptibility[t, first:], kernels, d_exposure, size)
        for i in active:
            t, slot = state.history.risk_end[i], slot_of(state, i)
            if cases.is_near_case[slot] and start <= t < end:
                d_pressure = cases.d_rate[slot] * cases.scale[slot]
                add_to_class(d_transmissibility, t_class_at(setup, j, t), d_pressure * kernels[i - first])
                d_kernels[i - first] += d_pressure * transmissibility_at(setup, state, j, t)
        d_kernels[j - first] = 0.0
        differentiate(state.kernel.compiled, size)


@subroutine(allocates=False)
def differentiate_escapes(setup: Setup, state: State) -> None:
    """Pass derivatives back through `note_who_is_at_risk`, to S and Z."""
    cells, d_values, d_at_risk = state.cells, state.d_values, state.at_risk.d_susceptibility
    risk_end, cluster = state.history.risk_end, setup.individuals.cluster
    d_susceptibility, d_spark_weight = d_values.susceptibility, d_values.spark_weight
    spark_level, between = cells.spark_level, cells.between
    for t in range(setup.time.window_start, setup.time.horizon):
        for i in range(len(cluster)):
            if t < risk_end[i]:
                spark = spark_level[cluster[i], t] * between[cluster[i], t]
                add_to_class(d_susceptibility, s_class_at(setup, i, t), d_at_risk[t, i])
                add_to_class(d_spark_weight, t_class_at(setup, i, t), -spark)
