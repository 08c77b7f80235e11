"""The spark between clusters, Σ strength(n) · decay(D), and how one more infectious individual changes it."""

import math

from cilm.calculus.row_formula import RowFormula, apply, differentiate
from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import Setup, State, clear, is_there, part, roster, weight_at
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import subroutine

_EACH = -1  # in place of a cluster: entry k of a row takes the parameters of cluster k


@subroutine(allocates=False)
def _run(formula: RowFormula, parameters: Floats, n_clusters: int, cluster: int, n: int) -> None:
    count = len(parameters) // n_clusters
    for p in range(count):
        row = formula.values[formula.width + p * formula.stride :]
        for i in range(n):
            row[i] = parameters[(i if cluster == _EACH else cluster) * count + p]
    apply(formula, n)


@subroutine(allocates=False)
def _run_back(formula: RowFormula, d_parameters: Floats, n_clusters: int, cluster: int, n: int) -> None:
    differentiate(formula, n)
    count = len(d_parameters) // n_clusters
    for p in range(count):
        row = formula.adjoints[formula.width + p * formula.stride :]
        for i in range(n):
            d_parameters[cluster * count + p] += row[i]
            row[i] = 0.0


@subroutine(allocates=False, inline=True)
def _centroid(centroids: Floats, k: int, count: float, sum_x: float, sum_y: float) -> tuple[float, float]:
    """Of the infectious members. With none, it is the ordinary one."""
    return (sum_x / count, sum_y / count) if count > 0 else (centroids[k, 0], centroids[k, 1])


@subroutine(allocates=False)
def _measure(row: Floats, centroids: Floats, cells: Floats, t: int, own: int, x: float, y: float) -> None:
    """From (x, y) to each centroid at step t. Before the window nobody is infectious, so step 0 gives fixed ones."""
    for k in range(len(centroids)):
        other = _centroid(
            centroids, k, cells[a.N_INFECTIOUS, k, t], cells[a.SUM_X, k, t], cells[a.SUM_Y, k, t]
        )
        row[k] = 1.0 if k == own else math.sqrt((other[0] - x) ** 2 + (other[1] - y) ** 2)


@subroutine(allocates=False, inline=True)
def count_source(cells: Floats, k: int, t: int, sign: int, strength: float, x: float, y: float) -> None:
    """Add one infectious individual to a cell, or take it away."""
    cells[a.N_SOURCES, k, t] += sign * (strength > 0)
    cells[a.LOAD, k, t] = cells[a.LOAD, k, t] + sign * strength if cells[a.N_SOURCES, k, t] else 0.0
    cells[a.N_INFECTIOUS, k, t] += sign
    cells[a.SUM_X, k, t] += sign * x
    cells[a.SUM_Y, k, t] += sign * y


@subroutine(allocates=False)
def sum_between(setup: Setup, state: State, back: bool) -> None:
    """Fill in BETWEEN. Going back, pass its adjoints on to the parameters and, as D_STRENGTH, to the loads."""
    cells, strength, decay, n_clusters = state.cells, state.strength, state.spark_decay, len(state.totals)
    first, n_steps, moving = setup.first, setup.n_steps, setup.spark == a.MOVING_CENTROIDS
    parameters = state.values[part(setup, a.SPARK_PARAMETERS)]
    d_parameters = state.adjoints[part(setup, a.SPARK_PARAMETERS)]
    for k in range(0 if back else n_clusters):
        for layer in range(a.BETWEEN, a.STRENGTH):
            clear(cells[layer, k], n_steps)
        clear(cells[a.D_STRENGTH, k], n_steps)
        for i in state.people[a.ROSTER, roster(setup, state, k)]:
            x, y = setup.positions[0, i], setup.positions[1, i]
            for t in range(state.history[i, a.START], state.history[i, a.END]):
                if is_there(setup, i, t):
                    count_source(cells, k, t, 1, weight_at(setup, state, a.T, i, t), x, y)
        for t in range(n_steps):
            strength.values[t] = cells[a.LOAD, k, t]
        _run(strength, parameters, n_clusters, k, n_steps)
        for t in range(n_steps):
            cells[a.STRENGTH, k, t] = (
                strength.values[strength.output + t] if cells[a.N_SOURCES, k, t] else 0.0
            )

    row, d_row = decay.values[decay.output :], decay.adjoints[decay.output :]
    for k in range(n_clusters):
        for start in range(first, n_steps if moving else first + 1):
            at, end = (start, start + 1) if moving else (0, n_steps)
            sums = cells[a.N_INFECTIOUS, k, at], cells[a.SUM_X, k, at], cells[a.SUM_Y, k, at]
            x, y = _centroid(setup.centroids, k, sums[0], sums[1], sums[2])
            _measure(decay.values, setup.centroids, cells, at, k, x, y)
            _run(decay, parameters, n_clusters, k, n_clusters)
            for other in range(n_clusters):
                value, adjoint = 0.0 if other == k else row[other], 0.0
                state.decay[k, other] = value
                for t in range(start, start if other == k else end):
                    if cells[a.STRENGTH, other, t] == 0.0:
                        continue
                    if back:
                        adjoint += cells[a.D_BETWEEN, k, t] * cells[a.STRENGTH, other, t]
                        cells[a.D_STRENGTH, other, t] += cells[a.D_BETWEEN, k, t] * value
                    else:
                        cells[a.BETWEEN, k, t] += cells[a.STRENGTH, other, t] * value
                d_row[other] = adjoint
            if back:
                _run_back(decay, d_parameters, n_clusters, k, n_clusters)

    for k in range(n_clusters if back else 0):
        for t in range(n_steps):
            strength.values[t], strength.adjoints[t] = cells[a.LOAD, k, t], 0.0
            strength.adjoints[strength.output + t] = cells[a.D_STRENGTH, k, t]
        _run(strength, parameters, n_clusters, k, n_steps)
        _run_back(strength, d_parameters, n_clusters, k, n_steps)
        for t in range(n_steps):
            cells[a.D_STRENGTH, k, t] = strength.adjoints[t]


@subroutine(allocates=False)
def change_between(setup: Setup, state: State, j: int, start: int, end: int) -> None:
    """CHANGE becomes BETWEEN with j infectious, less that without. It now is so from `start` until before `end`.

    Its own cluster's strength, either way, goes to the rows WITHOUT and WITH.
    """
    cells, strength, decay, n_clusters = state.cells, state.strength, state.spark_decay, len(state.totals)
    k, n_steps, xy = setup.people[j, a.CLUSTER], setup.n_steps, setup.positions
    parameters, row = state.values[part(setup, a.SPARK_PARAMETERS)], decay.values[decay.output :]
    for other in range(n_clusters):
        clear(cells[a.CHANGE, other], n_steps)
    for side in range(2):
        for t in range(n_steps):
            strength.values[t] = cells[a.LOAD, k, t] + weight_at(setup, state, a.T, j, t) * (
                side - (start <= t < end)
            )
        _run(strength, parameters, n_clusters, k, n_steps)
        sign, strengths = 2 * side - 1, state.steps[a.WITHOUT + side]
        for t in range(setup.first, n_steps):
            added = side - (start <= t < end)
            active = cells[a.N_SOURCES, k, t] + added * (weight_at(setup, state, a.T, j, t) > 0) > 0
            strengths[t] = strength.values[strength.output + t] if active else 0.0
        if setup.spark == a.FIXED_CENTROIDS:
            for other in range(n_clusters):
                changes, scale = cells[a.CHANGE, other], sign * state.decay[other, k]
                for t in range(setup.first, n_steps):
                    changes[t] += scale * strengths[t]
            continue
        for t in range(setup.first, n_steps):
            added = (side - (start <= t < end)) * is_there(setup, j, t)
            sum_x, sum_y = cells[a.SUM_X, k, t] + added * xy[0, j], cells[a.SUM_Y, k, t] + added * xy[1, j]
            x, y = _centroid(setup.centroids, k, cells[a.N_INFECTIOUS, k, t] + added, sum_x, sum_y)
            _measure(decay.values, setup.centroids, cells, t, k, x, y)
            _run(decay, parameters, n_clusters, _EACH, n_clusters)
            for other in range(n_clusters if strengths[t] else 0):
                cells[a.CHANGE, other, t] += sign * strengths[t] * row[other] if other != k else 0.0
            _run(decay, parameters, n_clusters, k, n_clusters)
            for other in range(n_clusters):
                if other != k and cells[a.STRENGTH, other, t]:
                    cells[a.CHANGE, k, t] += sign * cells[a.STRENGTH, other, t] * row[other]
