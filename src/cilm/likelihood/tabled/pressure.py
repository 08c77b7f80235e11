"""The pressure within clusters, Σ T(j) · K(d), on groups of spells: from a table, or directly over the pairs."""

from collections.abc import Callable
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from cilm.calculus.expression import Vector, as_vector, is_symbolic
from cilm.calculus.linear import block_product, pick, product, spread, sum_by
from cilm.calculus.pairs import pair_sums
from cilm.likelihood.tabled.by_step import Bulk, bulk_table
from cilm.likelihood.tabled.exposure import Spells, count_pairs, list_pairs, starts_of_runs
from cilm.likelihood.tabled.tables import NodeWeights, Probes, Resolution, make_table
from cilm.likelihood.tabled.timeline import Timeline
from cilm.model.covariates.effects import Basis
from cilm.model.parameters import Values
from cilm.runtime.arrays import Floats, Ints

_MOST_TERMS = 128
"""A table has a row for each term of the transmissibility, so with more terms than this none is made."""


class Groups(NamedTuple):
    """Weighted sums of spells. Within a group, the parameters cannot tell clusters or steps apart."""

    gather: Any
    """A sparse matrix of groups by spells, or None once they have been summed."""
    cluster: Ints
    """A cluster whose parameters serve for each group."""
    step: Ints
    """A step whose parameters serve for each group."""


Pressure = Callable[[Values, Vector], Vector]
"""A function from the parameters and the sources' transmissibility to the pressure on each group."""


def can_tabulate(terms: Basis, resolution: Resolution | None) -> bool:
    """Whether a table can be made for a transmissibility that has these terms."""
    return resolution is not None and 0 < terms.weights.shape[1] <= _MOST_TERMS


def make_pressure(
    timeline: Timeline,
    at_risk: Spells,
    groups: Groups,
    terms: Basis,
    resolution: Resolution | None,
    bulk: Bulk | None,
) -> Pressure:
    """The cheaper of a table and a direct sum. `terms` is the sources' transmissibility, and a bulk needs a table."""
    n_terms = terms.weights.shape[1]
    if resolution is None or not can_tabulate(terms, resolution):
        return Direct(timeline, at_risk, groups)
    cost = resolution.row_cost * len(groups.cluster) * n_terms
    if bulk is None and n_terms > 1 and cost > count_pairs(at_risk, timeline.sources):
        return Direct(timeline, at_risk, groups)
    return Tabled(timeline, at_risk, groups, terms, resolution, bulk)


class Direct:
    """The pressure, summed afresh over every pair at each evaluation. It is exact."""

    def __init__(self, timeline: Timeline, at_risk: Spells, groups: Groups) -> None:
        self.timeline = timeline
        self.gather = groups.gather
        positions, sources = timeline.positions, timeline.sources
        self.pairs = list_pairs(at_risk, positions[at_risk.who], sources, positions[sources.who])
        self.runs = at_risk.take(self.pairs.target_starts[:-1])

    def __call__(self, values: Values, transmissibility: Vector) -> Vector:
        parameters = self.timeline.kernel_parameters(values, self.runs.cluster, self.runs.first)
        sums = pair_sums(self.pairs, self.timeline.rate.kernel.at, parameters, transmissibility)
        return product(self.gather, sums)


class Tabled:
    """The pressure from a table:  Σ over terms and nodes of  weight · coefficient(term) · K(node).

    Consecutive groups with the same kernel parameters form a *block*, which shares K(nodes).

    Attributes:
        weights: The table, by group, term of the transmissibility, and node.
        probes: Rows that measure the proxies' error, or None if no proxies were used.
        starts: The first group of each block, and then the number of groups.
        cluster: A cluster whose parameters serve for each block.
        step: A step whose parameters serve for each block.
    """

    def __init__(
        self,
        timeline: Timeline,
        at_risk: Spells,
        groups: Groups,
        terms: Basis,
        resolution: Resolution,
        bulk: Bulk | None,
    ) -> None:
        self.timeline = timeline
        self.terms = terms
        self.resolution = resolution
        # A search lends its models one store of tables. A compressed table suits only one model, so it stays out.
        store = {} if timeline.tables is None or resolution.projection is not None else timeline.tables
        key = (at_risk is timeline.cases, groups.gather.shape, len(resolution.nodes), resolution.order)
        if key not in store:
            store[key] = self._tabulate(at_risk, groups.gather.tocsc(), bulk)
        self.weights, self.probes = store[key]

        rate = timeline.rate
        kernel_varies = any(name in timeline.bound.model.vary for name in rate.kernel.priors)
        differences = [np.zeros_like(groups.cluster)]
        if kernel_varies or (rate.kernel_is_timed and rate.timed_by_cluster):
            differences.append(groups.cluster)
        if rate.kernel_is_timed:
            differences.append(groups.step)
        self.starts = starts_of_runs(*differences)
        self.cluster = groups.cluster[self.starts[:-1]]
        self.step = groups.step[self.starts[:-1]]

    def _tabulate(self, at_risk: Spells, gather: Any, bulk: Bulk | None) -> NodeWeights:
        """Make the table. The last spells are the stand-ins of any bulk, whose rows are made in another way."""
        timeline, strengths = self.timeline, self.terms.weights
        n_real = len(at_risk.who) if bulk is None else len(at_risk.who) - len(bulk.kind)
        table = make_table(
            timeline.positions,
            at_risk=at_risk.take(slice(n_real)),
            sources=timeline.sources,
            gather=gather[:, :n_real],
            strengths=strengths,
            resolution=self.resolution,
        )
        if bulk is None or not len(timeline.sources.who):
            return table
        groups, of_bulk = bulk_table(timeline, bulk, gather[:, n_real:].indices, strengths, self.resolution)
        table.weights[groups] += of_bulk.weights
        return table._replace(probes=Probes.join([table.probes, of_bulk.probes]))

    def __call__(self, values: Values, transmissibility: Vector) -> Vector:
        kernel = self.kernel_at(self.resolution.nodes, values, self.cluster, self.step)
        return self._apply(kernel, self.terms.coefficients(values))

    def kernel_at(self, distances: Floats, values: Values, cluster: Ints, step: Ints) -> Vector:
        """The kernel at the distances, for one cluster and step after another."""
        each = np.repeat(np.arange(len(cluster)), len(distances))
        parameters = (pick(p, each) for p in self.timeline.kernel_parameters(values, cluster, step))
        return spread(self.timeline.rate.kernel.at(np.tile(distances, len(cluster)), *parameters), len(each))

    def _apply(self, kernel: Vector, coefficients: Vector) -> Vector:
        """Each group's pressure, from the kernel at the nodes of each block and the coefficient of each term."""
        n_groups, n_terms, n_nodes = self.weights.shape
        is_one_tall_block = len(self.cluster) == 1 and n_groups > n_nodes
        if is_one_tall_block and n_terms > 1 and is_symbolic(kernel, coefficients):
            # It takes fewer products to pair the terms with the nodes first than to sum each group by term.
            term, node = np.divmod(np.arange(n_terms * n_nodes), n_nodes)
            return product(self.weights.reshape(n_groups, -1), pick(coefficients, term) * pick(kernel, node))
        by_term = block_product(self.weights.reshape(-1, n_nodes), self.starts * n_terms, kernel)
        if n_terms == 1:
            return by_term * coefficients
        group, term = np.divmod(np.arange(n_groups * n_terms), n_terms)
        return sum_by(group, n_groups, by_term * as_vector(coefficients)[term])

    def grid_error(self, values: Values) -> Floats:
        """A bound on each group's error from interpolating the kernel."""
        errors = self.resolution.grid.errors(lambda d: self.kernel_at(d, values, self.cluster, self.step))
        return np.abs(self._apply(errors.ravel(), self.terms.coefficients(values)))

    def probe(self, values: Values) -> tuple[Floats, Floats]:
        """The exact pressure on the probed spells, and the size of the proxies' error in it."""
        assert self.probes is not None
        spells = self.probes.spells
        kernel = self.kernel_at(self.resolution.nodes, values, spells.cluster, spells.first)
        exact, error = (
            np.einsum("stn,sn->st", rows, kernel.reshape(len(rows), -1)) @ self.terms.coefficients(values)
            for rows in (self.probes.exact, self.probes.error)
        )
        return exact, np.abs(error)

    def projected(self, resolution: Resolution) -> "Tabled":
        """The same table on fewer nodes."""
        assert resolution.projection is not None
        smaller = copy(self)
        smaller.resolution = resolution
        smaller.probes = None
        flat = self.weights.reshape(-1, self.weights.shape[2]) @ resolution.projection
        smaller.weights = flat.reshape(*self.weights.shape[:2], len(resolution.nodes))
        return smaller

    def products(self, values: Values, columns: Ints) -> Vector:
        """coefficient(term) · K(node) for some columns, which are numbered by term and node. It needs one block."""
        term, node = np.divmod(columns, len(self.resolution.nodes))
        kernel = self.kernel_at(self.resolution.nodes, values, self.cluster, self.step)
        return pick(self.terms.coefficients(values), term) * pick(kernel, node)


class Folded:
    """A table of one block, in which a few products of a term and a node stand in for all."""

    def __init__(self, table: Tabled, columns: Ints, projection: Floats) -> None:
        self.table = table
        self.columns = columns
        self.weights = table.weights.reshape(len(table.weights), -1) @ projection

    def __call__(self, values: Values, transmissibility: Vector) -> Vector:
        return product(self.weights, self.table.products(values, self.columns))
