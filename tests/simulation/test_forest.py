"""The simulator's tree of boxes, against plain distances."""

import numpy as np
import pytest

import cilm
from cilm.runtime.compiled import standalone
from cilm.runtime.machine_code.packing import Packed
from cilm.simulation.simulator.forest import find_within, grow_forest

FIND = standalone(find_within)


@pytest.mark.parametrize("kind", ["uniform", "tight3", "lattice"])
@pytest.mark.parametrize(("n_clusters", "apart"), [(1, False), (3, False), (3, True)])
def test_a_ring_holds_those_within_its_radius(kind, n_clusters, apart):
    rng, size = np.random.default_rng(1), 9000
    if kind == "lattice":  # with ties at the radius, and a hundred in one place
        positions = np.column_stack(np.divmod(np.arange(size).clip(100), 90)) + 5e6
    else:
        positions = cilm.population(kind, size, seed=1).positions
    forest = grow_forest(positions, rng.integers(n_clusters, size=size), apart)
    np.testing.assert_array_equal(np.column_stack([forest.x, forest.y]), positions[forest.order])
    pending, found = np.empty(len(forest.nodes.parent) + 2, np.int64), np.empty(size, np.int64)
    for j, radius in zip(rng.integers(size, size=400), rng.choice([0.0, 1, 2, 5, 30, 1e4], 400), strict=True):
        within = (forest.x - forest.x[j]) ** 2 + (forest.y - forest.y[j]) ** 2 <= radius**2
        within &= (np.arange(size) != j) & ((forest.cluster == forest.cluster[j]) | (not apart))
        n = FIND(Packed(forest), j, radius, pending, found)
        np.testing.assert_array_equal(np.sort(found[:n]), np.flatnonzero(within))
