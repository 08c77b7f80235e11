"""Making the `PressureTable`, with the same grid of distances that serves fits with known times."""

from functools import partial
from typing import NamedTuple

import numpy as np

from cilm.likelihood.incremental.arrays.setup import Setup
from cilm.likelihood.tabled.exposure import Spells, list_pairs
from cilm.likelihood.tabled.grid import Grid
from cilm.likelihood.tabled.moments import Rows
from cilm.likelihood.tabled.rows import fill_rows
from cilm.likelihood.tabled.tables import LEAST_SOURCES_FOR_TREE
from cilm.likelihood.tabled.tree import chebyshev_rule
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.parallel import checkpoint, run_tasks

_CHUNK = 16_384  # sources in one task
_PROXY_ORDER = 12  # of the polynomials that stand for a distant box of individuals


class Population(NamedTuple):
    """What the table needs to know of each individual."""

    positions: Floats
    cluster: Ints
    class_in_cluster: Ints
    """Its class of susceptibility, counted from the first of its cluster."""

    @classmethod
    def of(cls, setup: Setup) -> "Population":
        individuals = setup.individuals
        own = individuals.s_class - setup.clusters.s_class_starts[individuals.cluster]
        return cls(np.column_stack([individuals.x, individuals.y]), individuals.cluster, own)

    @property
    def n_classes(self) -> int:
        """The most that any one cluster has."""
        return int(self.class_in_cluster.max()) + 1


def weights_on_everyone(grid: Grid, setup: Setup, rank: Ints) -> Floats:
    """`PressureTable.on_everyone`. Sorting individuals by `rank` keeps neighbours together."""
    population, present = Population.of(setup), np.flatnonzero(setup.individuals.is_present)
    order = np.lexsort((rank, population.cluster))
    table = np.empty((len(order), population.n_classes, len(grid.nodes())))
    chunks = np.array_split(order, -(-len(order) // _CHUNK))
    task = partial(_rows, grid, population, present)
    for chunk, rows in zip(chunks, run_tasks(task, chunks, "Measuring distances"), strict=True):
        table[chunk] = rows
    _leave_out_self(table, grid, population, present)
    return table


def weights_on_marginalised(grid: Grid, setup: Setup, is_marginalised: Bools) -> Floats:
    """`PressureTable.on_marginalised`."""
    population, tree, around = Population.of(setup), setup.tree, setup.neighbourhoods

    def individuals_in(node: int) -> Ints:
        return np.arange(tree.first[node], tree.first[node] + tree.size[node])

    def rows_of(patch: int) -> Floats:
        near_patches = around.nodes[around.near_start[patch] : around.far_start[patch]]
        near = np.concatenate([individuals_in(node) for node in near_patches])
        return _rows(grid, population, near[is_marginalised[near]], individuals_in(patch))

    table = np.concatenate(list(run_tasks(rows_of, tree.patches, "Measuring distances")))
    _leave_out_self(table, grid, population, np.flatnonzero(is_marginalised))
    return np.ascontiguousarray(table)


def _leave_out_self(table: Floats, grid: Grid, population: Population, counted: Ints) -> None:
    """If the grid's last node is the distance 0, each individual was counted there as a target of its own."""
    if grid.has_zero:
        table[counted, population.class_in_cluster[counted], -1] -= 1


def _rows(grid: Grid, population: Population, targets: Ints, sources: Ints) -> Floats:
    """By source, class and node of the grid: the weights that sum the kernel over the targets of that class."""

    def at_one_step(who: Ints) -> Spells:
        step = np.zeros(len(who), np.int64)
        return Spells(who, population.cluster[who], step, step, who)

    positions = population.positions
    pairs = list_pairs(at_one_step(sources), positions[sources], at_one_step(targets), positions[targets])
    rule = chebyshev_rule(_PROXY_ORDER)
    rows = np.zeros((population.n_classes, len(sources), len(grid.nodes())))
    for own_class, sums in enumerate(rows):
        checkpoint()
        is_counted = (population.class_in_cluster[targets] == own_class).astype(float)
        fill_rows(
            pairs, is_counted, grid, rule, LEAST_SOURCES_FOR_TREE, Rows.apart(*sums.shape)._replace(sums=sums)
        )
    return rows.swapaxes(0, 1)
