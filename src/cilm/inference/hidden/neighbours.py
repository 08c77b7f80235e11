"""Whom each individual is likeliest to infect. This only steers the moves, so it can be rough."""

from typing import NamedTuple

import numpy as np

from cilm.likelihood.incremental.arrays.state import State
from cilm.likelihood.incremental.building.engine import Engine
from cilm.likelihood.incremental.numerics import NOBODY

# The ranks, by distance, of the neighbours in each row. The nearer stand there more often, and so get more births.
_RANKS = np.array([1, 1, 1, 1, 2, 2, 3, 3, 4, 5, 6, 7, 8, 9, 10, 11])
_PARTNERS_FROM = (
    0.5  # Two are partners if either would infect the other at a higher rate than this in one step.
)


class Neighbours(NamedTuple):
    rows: np.ndarray
    """For each individual, a row of those nearest to it and some of its contacts, or NOBODY."""
    nearest: np.ndarray
    """For each individual, the nearest by distance, or NOBODY."""


def find_neighbours(engine: Engine) -> Neighbours:
    from scipy.spatial import KDTree

    size, edges = len(engine.order), engine.setup.edges_out
    rows = np.full((size, len(_RANKS)), NOBODY, np.int32)
    if engine.spacing is not None:
        # Points that share a position would make the search slow, so they are moved a little.
        jitter = np.random.default_rng(0).normal(0, 1e-3 * engine.spacing.least, (size, 2))
        points = engine.bound.positions[engine.order] + jitter
        rows[:] = KDTree(points).query(points, _RANKS[-1] + 1)[1][:, _RANKS]
        rows[rows >= size] = NOBODY  # The search gives that where there are too few.
        site = engine.setup.individuals.site
        rows[site[rows] == site[:, None]] = NOBODY  # Two flocks of one farm never meet.
    nearest = rows[np.arange(size), (rows != NOBODY).argmax(axis=1)]

    # An even spread of its contacts takes every second place in its row, or every place if there is no kernel.
    n_contacts = np.diff(edges.starts)
    who = np.flatnonzero(n_contacts)
    for column in range(0, len(_RANKS), 1 if engine.spacing is None else 2):
        rows[who, column] = edges.other[edges.starts[who] + column * n_contacts[who] // len(_RANKS)]
    rows[rows == np.arange(size)[:, None]] = NOBODY
    return Neighbours(rows, nearest)


def choose_partners(engine: Engine, state: State, nearest: np.ndarray) -> np.ndarray:
    """Each one's partner in pair moves, or NOBODY. It is the nearest, if either would soon infect the other."""
    setup, kernel = engine.setup, engine.bound.rate.kernel
    if kernel is None:
        return nearest
    individuals, values, cluster = setup.individuals, state.values, setup.individuals.cluster
    susceptibility = values.susceptibility[individuals.s_class]
    transmissibility = values.transmissibility[individuals.t_class]
    parameters = values.kernel.mean(axis=1)[cluster].T
    level = state.cells.level[:, setup.time.window_start : setup.time.n_steps].mean(axis=1)[cluster]
    distance = np.hypot(individuals.x - individuals.x[nearest], individuals.y - individuals.y[nearest])
    with np.errstate(all="ignore"):
        either_way = np.maximum(
            susceptibility * transmissibility[nearest], susceptibility[nearest] * transmissibility
        )
        rate = kernel.at(distance, *parameters) * level * either_way
    can_pair = engine.movable & engine.movable[nearest] & (cluster == cluster[nearest])
    return np.where((rate > _PARTNERS_FROM) & can_pair, nearest, NOBODY)
