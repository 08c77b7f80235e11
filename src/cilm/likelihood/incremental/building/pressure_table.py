"""Making the `PressureTable`, with the same grid of distances that serves fits with known times."""

from itertools import product
from typing import NamedTuple

import numpy as np

from cilm.likelihood.incremental.arrays.setup import Setup
from cilm.likelihood.incremental.building.basis import Basis
from cilm.likelihood.incremental.building.episodes import first_of_each_site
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
    """What the table needs to know of each site. Unless sites are shared, each is one individual."""

    positions: Floats
    cluster: Ints
    s_class: Ints
    individual: Ints
    """The first that stands there."""
    basis: Basis

    @classmethod
    def of(cls, setup: Setup, basis: Basis) -> "Population":
        individuals = setup.individuals
        first = first_of_each_site(individuals.site)
        positions = np.column_stack([individuals.x[first], individuals.y[first]])
        return cls(positions, individuals.cluster[first], individuals.s_class[first], first, basis)

    @property
    def n_terms(self) -> int:
        """The most that any one cluster has."""
        return int(self.basis.n_terms.max())

    @property
    def has_shared_positions(self) -> bool:
        return len(np.unique(self.positions @ [1, 1j])) < len(self.positions)

    def weights(self, sites: Ints, term: int) -> Floats:
        """The weight that each of some sites has on one term."""
        return self.basis.weights[:, [term]].toarray()[self.s_class[sites], 0]


def weights_on_everyone(grid: Grid, setup: Setup, population: Population, rank: Ints) -> Floats:
    """`PressureTable.on_everyone`. Sorting individuals by `rank` keeps neighbours together."""
    counted = np.flatnonzero(setup.individuals.is_counted[population.individual])
    order = np.lexsort((rank[population.individual], population.cluster))
    table = np.empty((len(order), population.n_terms, len(grid.nodes())))
    chunks = np.array_split(order, -(-len(order) // _CHUNK))
    parts = list(product(chunks, range(population.n_terms)))
    done = run_tasks(lambda part: _rows(grid, population, counted, *part), parts, "Measuring distances")
    for (chunk, term), rows in zip(parts, done, strict=True):
        table[chunk, term] = rows
    _leave_out_self(table, grid, population, counted)
    return table


def weights_on_marginalised(
    grid: Grid, setup: Setup, population: Population, is_marginalised: Bools
) -> Floats:
    """`PressureTable.on_marginalised`. Where anyone is marginalised, no site is shared."""
    tree, around = setup.tree, setup.neighbourhoods

    def individuals_in(node: int) -> Ints:
        return np.arange(tree.first[node], tree.first[node] + tree.size[node])

    def rows_of(part: tuple[int, int]) -> Floats:
        patch, term = part
        near_patches = around.nodes[around.near_start[patch] : around.far_start[patch]]
        near = np.concatenate([individuals_in(node) for node in near_patches])
        return _rows(grid, population, near[is_marginalised[near]], individuals_in(patch), term)

    table = np.empty((len(is_marginalised), population.n_terms, len(grid.nodes())))
    parts = list(product(tree.patches, range(population.n_terms)))
    for (patch, term), rows in zip(parts, run_tasks(rows_of, parts, "Measuring distances"), strict=True):
        table[individuals_in(patch), term] = rows
    _leave_out_self(table, grid, population, np.flatnonzero(is_marginalised))
    return table


def _leave_out_self(table: Floats, grid: Grid, population: Population, counted: Ints) -> None:
    """If the grid's last node is the distance 0, each site was counted there as a target of its own."""
    if grid.has_zero:
        for term in range(population.n_terms):
            table[counted, term, -1] -= population.weights(counted, term)


def _rows(grid: Grid, population: Population, targets: Ints, sources: Ints, term: int) -> Floats:
    """By source and node of the grid: the weights that sum the kernel over the targets, for one term."""

    def at_one_step(who: Ints) -> Spells:
        step = np.zeros(len(who), np.int64)
        return Spells(who, population.cluster[who], step, step, who)

    positions = population.positions
    pairs = list_pairs(at_one_step(sources), positions[sources], at_one_step(targets), positions[targets])
    checkpoint()
    sums = np.zeros((len(sources), len(grid.nodes())))
    rows = Rows.apart(*sums.shape)._replace(sums=sums)
    fill_rows(
        pairs,
        population.weights(targets, term),
        grid,
        chebyshev_rule(_PROXY_ORDER),
        LEAST_SOURCES_FOR_TREE,
        rows,
    )
    return sums
