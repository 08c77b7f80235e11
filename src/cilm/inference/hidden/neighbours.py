"""Whom each individual is likeliest to infect. These only steer the moves, so they can be rough."""

import numpy as np

from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import State
from cilm.likelihood.incremental.building.engine import Engine

# Ranks of neighbours. The nearer are tried more often.
_NEAREST = np.array([1, 1, 1, 1, 2, 2, 3, 3, 4, 5, 6, 7, 8, 9, 10, 11])
_TIGHT = 0.5  # the rate of infection between two, in one step, from which they are partners


def find_neighbours(engine: Engine) -> tuple[np.ndarray, np.ndarray]:
    """For each, a row of the nearest and some of its contacts, and the nearest alone. −1 is nobody."""
    from scipy.spatial import KDTree

    setup, size = engine.setup, len(engine.order)
    neighbours = np.full((size, len(_NEAREST)), -1, np.int32)
    if engine.spacing is not None:
        # Points that share a position would make the search slow.
        points = setup.positions.T + np.random.default_rng(0).normal(
            0, 1e-3 * engine.spacing.least, (size, 2)
        )
        neighbours[:] = KDTree(points).query(points, _NEAREST[-1] + 1)[1][:, _NEAREST]
    first, count = (
        setup.people[:, a.EDGES_OUT],
        setup.people[:, a.EDGES_OUT_END] - setup.people[:, a.EDGES_OUT],
    )
    nearest, who = np.where(neighbours[:, 0] < size, neighbours[:, 0], -1), np.flatnonzero(count)
    for column in range(0, len(_NEAREST), 1 if engine.spacing is None else 2):
        neighbours[who, column] = setup.edges[first[who] + column * count[who] // len(_NEAREST), a.OTHER_END]
    neighbours[(neighbours >= size) | (neighbours == np.arange(size)[:, None])] = -1
    return neighbours, nearest


def partners_of(engine: Engine, state: State, nearest: np.ndarray) -> np.ndarray:
    """The nearest to each, where at the state's parameters either would soon infect the other."""
    setup, kernel, people = engine.setup, engine.bound.rate.kernel, engine.setup.people
    if kernel is None:
        return nearest
    s, t, parameters = (state.values[slice(*setup.parts[p : p + 2])] for p in (a.S, a.T, a.KERNEL_PARAMETERS))
    s, t, cluster = s[people[:, a.S_CLASS]], t[people[:, a.OTHER_CLASS]], people[:, a.CLUSTER]
    parameters = parameters.reshape(engine.bound.n_clusters, len(setup.epochs) - 1, len(kernel.priors)).mean(
        axis=1
    )
    level = state.cells[a.LEVEL, :, setup.first : setup.n_steps].mean(axis=1)
    with np.errstate(all="ignore"):
        rates = kernel.at(np.hypot(*(setup.positions - setup.positions[:, nearest])), *parameters[cluster].T)
        rates = rates * level[cluster] * np.maximum(s * t[nearest], s[nearest] * t)
    possible = engine.movable & engine.movable[nearest] & (cluster == cluster[nearest])
    return np.where((rates > _TIGHT) & possible, nearest, -1)
