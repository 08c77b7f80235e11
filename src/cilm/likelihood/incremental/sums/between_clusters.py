"""The spark between clusters, and how one more infectious individual would change it.

    between(k, t) = Σ over the other clusters h of strength(load of h at t) · decay(distance from k to h)

The distance is between fixed centroids, or between those of the infectious at step t.
"""

import math

from cilm.calculus.row_formula import apply, differentiate
from cilm.likelihood.incremental.active_set import cluster_range
from cilm.likelihood.incremental.arrays.setup import Setup
from cilm.likelihood.incremental.arrays.state import Formula, State
from cilm.likelihood.incremental.numerics import clear
from cilm.likelihood.incremental.weights import is_there, transmissibility_at
from cilm.runtime.arrays import Floats, as_int
from cilm.runtime.compiled import subroutine

_EACH_ITS_OWN = -1  # In place of a cluster, this gives entry k of a row the parameters of cluster k.


@subroutine(allocates=False)
def _apply_spark(formula: Formula, parameters: Floats, cluster: int, n: int) -> None:
    """Apply the spark's strength or decay to its first n inputs, with one cluster's parameters."""
    for p in range(parameters.shape[1]):
        row = formula.parameters[p]
        for i in range(n):
            row[i] = parameters[i if cluster == _EACH_ITS_OWN else cluster, p]
    apply(formula.compiled, n)


@subroutine(allocates=False)
def _differentiate_spark(formula: Formula, d_parameters: Floats, cluster: int, n: int) -> None:
    """Pass derivatives back through `_apply_spark`."""
    differentiate(formula.compiled, n)
    for p in range(d_parameters.shape[1]):
        row = formula.d_parameters[p]
        for i in range(n):
            d_parameters[cluster, p] += row[i]
            row[i] = 0.0


@subroutine(allocates=False)
def count_source(setup: Setup, state: State, j: int, t: int, sign: int) -> None:
    """Add j to the infectious of its cluster at step t or, with a sign of −1, take it away."""
    sources, k = state.between.sources, setup.individuals.cluster[j]
    transmissibility = transmissibility_at(setup, state, j, t)
    if transmissibility > 0:
        sources.n_transmitting[k, t] += sign
    sources.load[k, t] = sources.load[k, t] + sign * transmissibility if sources.n_transmitting[k, t] else 0.0
    sources.n_infectious[k, t] += sign
    sources.sum_x[k, t] += sign * setup.individuals.x[j]
    sources.sum_y[k, t] += sign * setup.individuals.y[j]


@subroutine(allocates=False, inline=True)
def _centroid(centroids: Floats, k: int, count: float, sum_x: float, sum_y: float) -> tuple[float, float]:
    """The centroid of a cluster's infectious individuals. With none, it is that of the whole cluster."""
    if count > 0:
        return sum_x / count, sum_y / count
    return centroids[k, 0], centroids[k, 1]


@subroutine(allocates=False)
def _measure_centroids(setup: Setup, state: State, t: int, own: int, x: float, y: float) -> None:
    """Give the decay the distances from (x, y), in cluster `own`, to each other cluster's centroid at step t."""
    centroids, distances, sources = (
        setup.clusters.centroids,
        state.between.decay.inputs,
        state.between.sources,
    )
    counts, sums_x, sums_y = sources.n_infectious, sources.sum_x, sources.sum_y
    for k in range(len(centroids)):
        other_x, other_y = _centroid(centroids, k, counts[k, t], sums_x[k, t], sums_y[k, t])
        distances[k] = 1.0 if k == own else math.sqrt((other_x - x) ** 2 + (other_y - y) ** 2)


@subroutine(allocates=False)
def _find_decays(setup: Setup, state: State, k: int, t: int) -> None:
    """Put the decay from cluster k to each cluster at step t in `decay.outputs`."""
    sources = state.between.sources
    t = (
        t if setup.has.moving_centroids else 0
    )  # Nobody is infectious at step 0, so it has the fixed centroids.
    count, sum_x, sum_y = sources.n_infectious[k, t], sources.sum_x[k, t], sources.sum_y[k, t]
    x, y = _centroid(setup.clusters.centroids, k, count, sum_x, sum_y)
    _measure_centroids(setup, state, t, k, x, y)
    _apply_spark(state.between.decay, state.values.spark, k, setup.clusters.n)


@subroutine(allocates=False, inline=True)
def _steps_with_one_decay(setup: Setup) -> int:
    """For how many steps on end the decays stay the same."""
    return 1 if setup.has.moving_centroids else setup.time.n_steps - setup.time.window_start


@subroutine(allocates=False)
def sum_between(setup: Setup, state: State) -> None:
    """Count each cluster's infectious individuals, and fill in `cells.between`."""
    sources, strength, between = state.between.sources, state.between.strength, state.cells.between
    history, n_steps, n_clusters = state.history, setup.time.n_steps, setup.clusters.n
    for k in range(n_clusters):
        for by_cell in (between, sources.load, sources.n_transmitting, sources.n_infectious):
            clear(by_cell[k], n_steps)
        for by_cell in (sources.sum_x, sources.sum_y, sources.d_strength):
            clear(by_cell[k], n_steps)
        for j in state.active.by_cluster[cluster_range(setup, state, k)]:
            for t in range(history.infectious_start[j], history.infectious_end[j]):
                if is_there(setup, j, t):
                    count_source(setup, state, j, t, 1)
        for t in range(n_steps):
            strength.inputs[t] = sources.load[k, t]
        _apply_spark(strength, state.values.spark, k, n_steps)
        for t in range(n_steps):
            sources.strength[k, t] = strength.outputs[t] if sources.n_transmitting[k, t] else 0.0

    stride, strengths, decays = _steps_with_one_decay(setup), sources.strength, state.between.decay.outputs
    for k in range(n_clusters):
        for start in range(setup.time.window_start, n_steps, stride):
            _find_decays(setup, state, k, start)
            for other in range(n_clusters):
                state.between.decays[k, other] = 0.0 if other == k else decays[other]
                if other == k:
                    continue
                for t in range(start, start + stride):
                    if strengths[other, t] != 0.0:
                        between[k, t] += strengths[other, t] * decays[other]


@subroutine(allocates=False)
def differentiate_between(setup: Setup, state: State) -> None:
    """Pass derivatives back through `sum_between`, to the spark's parameters and the clusters' loads."""
    sources, strength, decay = state.between.sources, state.between.strength, state.between.decay
    strengths, d_strengths, d_between = sources.strength, sources.d_strength, state.cells.d_between
    n_steps, n_clusters, stride = setup.time.n_steps, setup.clusters.n, _steps_with_one_decay(setup)
    for k in range(n_clusters):
        for start in range(setup.time.window_start, n_steps, stride):
            _find_decays(setup, state, k, start)
            for other in range(n_clusters):
                own_decay, d_decay = decay.outputs[other], 0.0
                for t in range(start, start + stride):
                    if other != k and strengths[other, t] != 0.0:
                        d_decay += d_between[k, t] * strengths[other, t]
                        d_strengths[other, t] += d_between[k, t] * own_decay
                decay.d_outputs[other] = d_decay
            _differentiate_spark(decay, state.d_values.spark, k, n_clusters)

    for k in range(n_clusters):
        for t in range(n_steps):
            strength.inputs[t] = sources.load[k, t]
            strength.d_inputs[t] = 0.0
            strength.d_outputs[t] = d_strengths[k, t]
        _apply_spark(strength, state.values.spark, k, n_steps)
        _differentiate_spark(strength, state.d_values.spark, k, n_steps)
        for t in range(n_steps):
            sources.d_load[k, t] = strength.d_inputs[t]


@subroutine(allocates=False)
def switch_between(setup: Setup, state: State, j: int) -> None:
    """Fill in `scratch.switched_spark`: what j does to the spark at each step, if it is infectious then."""
    switched = state.scratch.switched_spark
    for k in range(setup.clusters.n):
        clear(switched.change[k], setup.time.n_steps)
    _add_cluster_terms(setup, state, j, False, switched.strength_without)
    _add_cluster_terms(setup, state, j, True, switched.strength_with)


@subroutine(allocates=False, inline=True)
def _added(state: State, j: int, t: int, is_counted: bool) -> int:
    """What j must add to the present count of the infectious at step t, to be counted in it or not: 1, 0 or −1."""
    is_infectious = state.history.infectious_start[j] <= t < state.history.infectious_end[j]
    return as_int(is_counted) - as_int(is_infectious)


@subroutine(allocates=False)
def _add_cluster_terms(setup: Setup, state: State, j: int, is_counted: bool, strengths: Floats) -> None:
    """Find the terms of `between` that involve j's cluster, with j counted among its infectious or not.

    With j they are added to the change, and without it they are taken off. The cluster's strength goes to `strengths`.
    """
    sources, strength, change = (
        state.between.sources,
        state.between.strength,
        state.scratch.switched_spark.change,
    )
    k, first, n_steps = setup.individuals.cluster[j], setup.time.window_start, setup.time.n_steps
    for t in range(n_steps):
        added_load = transmissibility_at(setup, state, j, t) * _added(state, j, t, is_counted)
        strength.inputs[t] = sources.load[k, t] + added_load
    _apply_spark(strength, state.values.spark, k, n_steps)
    for t in range(first, n_steps):
        added = _added(state, j, t, is_counted) if transmissibility_at(setup, state, j, t) > 0 else 0
        strengths[t] = strength.outputs[t] if sources.n_transmitting[k, t] + added > 0 else 0.0

    sign = 1 if is_counted else -1
    if not setup.has.moving_centroids:
        for other in range(setup.clusters.n):
            changes, scale = change[other], sign * state.between.decays[other, k]
            for t in range(first, n_steps):
                changes[t] += scale * strengths[t]
        return

    # It moves its cluster's centroid too, which changes both what the cluster sends and what it receives.
    decay, n_clusters = state.between.decay, setup.clusters.n
    decays, present_strengths = decay.outputs, sources.strength
    for t in range(first, n_steps):
        added = _added(state, j, t, is_counted) if is_there(setup, j, t) else 0
        sum_x = sources.sum_x[k, t] + added * setup.individuals.x[j]
        sum_y = sources.sum_y[k, t] + added * setup.individuals.y[j]
        x, y = _centroid(setup.clusters.centroids, k, sources.n_infectious[k, t] + added, sum_x, sum_y)
        _measure_centroids(setup, state, t, k, x, y)
        if strengths[t]:
            _apply_spark(decay, state.values.spark, _EACH_ITS_OWN, n_clusters)
            for other in range(n_clusters):
                change[other, t] += sign * strengths[t] * decays[other] if other != k else 0.0
        _apply_spark(decay, state.values.spark, k, n_clusters)
        for other in range(n_clusters):
            if other != k and present_strengths[other, t]:
                change[k, t] += sign * present_strengths[other, t] * decays[other]
