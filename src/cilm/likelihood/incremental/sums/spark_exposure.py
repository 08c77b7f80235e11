"""The spark's exposure, Σ Z over those who escape in each step. It is that of all who are there, less the spared."""

from cilm.likelihood.incremental.active_set import cluster_range, patch_range
from cilm.likelihood.incremental.arrays.setup import Setup
from cilm.likelihood.incremental.arrays.state import State
from cilm.likelihood.incremental.numerics import clear
from cilm.likelihood.incremental.stretches import stretch_range
from cilm.runtime.compiled import subroutine


@subroutine(allocates=False, inline=True)
def sum_spark_exposure(setup: Setup, state: State) -> None:
    """Fill in `cells.spark_exposure`: first its changes from each step to the next, and then their running sums."""
    exposure, weights, counts = state.cells.spark_exposure, state.values.spark_weight, setup.spark_counts
    individuals, spared, n_steps = setup.individuals, state.spared, setup.time.n_steps
    for k in range(setup.clusters.n):
        clear(exposure[k], n_steps + 1)
    for row in range(len(counts.step)):
        exposure[counts.cluster[row], counts.step[row]] += counts.change[row] * weights[counts.z_class[row]]

    for k in range(setup.clusters.n):
        if setup.has.changing_weights:
            for patch in setup.tree.patches[patch_range(setup, k)]:
                first, end = stretch_range(setup, spared, patch)
                for q in range(first, end):
                    weight = weights[setup.episodes.z_class[spared.episode[q]]]
                    exposure[k, spared.start[q]] -= weight
                    exposure[k, spared.end[q]] += weight
        else:
            for i in state.active.by_cluster[cluster_range(setup, state, k)]:
                if individuals.is_present[i]:
                    exposure[k, state.history.risk_end[i]] -= weights[individuals.z_class[i]]
        for t in range(n_steps):
            exposure[k, t + 1] += exposure[k, t]


@subroutine(allocates=False, inline=True)
def differentiate_spark_exposure(setup: Setup, state: State) -> None:
    """Pass derivatives back through `sum_spark_exposure`, to Z."""
    cells, d_weights, counts, time = state.cells, state.d_values.spark_weight, setup.spark_counts, setup.time
    individuals, spared = setup.individuals, state.spared
    to_come = cells.spark_to_come
    for k in range(setup.clusters.n):
        for t in range(time.horizon - 1, -1, -1):
            to_come[k, t] = to_come[k, t + 1] + cells.spark_level[k, t] * cells.between[k, t]
    for row in range(len(counts.step)):
        d_weights[counts.z_class[row]] -= counts.change[row] * to_come[counts.cluster[row], counts.step[row]]

    for k in range(setup.clusters.n):
        if setup.has.changing_weights:
            for patch in setup.tree.patches[patch_range(setup, k)]:
                first, end = stretch_range(setup, spared, patch)
                for q in range(first, end):
                    spark = to_come[k, spared.start[q]] - to_come[k, spared.end[q]]
                    d_weights[setup.episodes.z_class[spared.episode[q]]] += spark
        else:
            for i in state.active.by_cluster[cluster_range(setup, state, k)]:
                if individuals.is_present[i]:
                    d_weights[individuals.z_class[i]] += to_come[k, state.history.risk_end[i]]
