"""Σ_j T(j) · K(d) within clusters, for groups of spells: from a table, or directly over the pairs."""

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


class Groups(NamedTuple):
    """Sums of spells. Within a group, the parameters cannot tell clusters or steps apart."""

    gather: Any
    """A sparse matrix of groups by spells."""
    cluster: Ints
    step: Ints


Pressure = Callable[[Values, Vector], Vector]
"""From the parameters and the sources' transmissibility, for each group."""


def can_tabulate(terms: Basis, resolution: Resolution | None) -> bool:
    return resolution is not None and 0 < terms.weights.shape[1] <= _MOST_TERMS


def make_pressure(
    timeline: Timeline,
    at_risk: Spells,
    groups: Groups,
    terms: Basis,
    resolution: Resolution | None,
    bulk: Bulk | None,
) -> Pressure:
    n_terms = terms.weights.shape[1]
    if resolution is None or not can_tabulate(terms, resolution):
        return Direct(timeline, at_risk, groups)
    cost = resolution.row_cost * len(groups.cluster) * n_terms
    if bulk is None and n_terms > 1 and cost > count_pairs(at_risk, timeline.sources):
        return Direct(timeline, at_risk, groups)
    return Tabled(timeline, at_risk, groups, terms, resolution, bulk)


class Direct:
    def __init__(self, timeline: Timeline, at_risk: Spells, groups: Groups) -> None:
        self.timeline, self.gather = timeline, groups.gather
        positions, sources = timeline.positions, timeline.sources
        self.pairs = list_pairs(at_risk, positions[at_risk.who], sources, positions[sources.who])
        self.runs = at_risk.take(self.pairs.target_starts[:-1])

    def __call__(self, values: Values, transmissibility: Vector) -> Vector:
        parameters = self.timeline.kernel_parameters(values, self.runs.cluster, self.runs.first)
        sums = pair_sums(self.pairs, self.timeline.rate.kernel.at, parameters, transmissibility)
        return product(self.gather, sums)


class Tabled:
    """Consecutive groups with the same kernel parameters form a block, which shares K(nodes)."""

    def __init__(
        self,
        timeline: Timeline,
        at_risk: Spells,
        groups: Groups,
        terms: Basis,
        resolution: Resolution,
        bulk: Bulk | None,
    ) -> None:
        self.timeline, self.terms, self.resolution = timeline, terms, resolution
        kept = {} if timeline.tables is None or resolution.projection is not None else timeline.tables
        key = at_risk is timeline.cases, groups.gather.shape, len(resolution.nodes), resolution.order
        if key not in kept:
            kept[key] = self._tabulate(at_risk, groups.gather.tocsc(), bulk)
        self.weights, self.probes = kept[key]
        rate, timed = timeline.rate, timeline.rate.kernel_is_timed
        varies = bool(set(timeline.bound.model.vary) & set(rate.kernel.priors))
        by_cluster = varies or (timed and rate.timed_by_cluster)
        self.starts = starts_of_runs(groups.cluster * by_cluster, groups.step * timed)
        self.cluster, self.step = groups.cluster[self.starts[:-1]], groups.step[self.starts[:-1]]

    def _tabulate(self, at_risk: Spells, gather: Any, bulk: Bulk | None) -> NodeWeights:
        line, terms, n = (
            self.timeline,
            self.terms.weights,
            len(at_risk.who) - (0 if bulk is None else len(bulk.kind)),
        )
        table = make_table(
            line.positions, at_risk.take(slice(n)), line.sources, gather[:, :n], terms, self.resolution
        )
        if bulk is None or not len(line.sources.who):
            return table
        groups, more = bulk_table(line, bulk, gather[:, n:].indices, terms, self.resolution)
        table.weights[groups] += more.weights
        return table._replace(probes=Probes.join([table.probes, more.probes]))

    def __call__(self, values: Values, transmissibility: Vector) -> Vector:
        kernel = self.kernel_at(self.resolution.nodes, values, self.cluster, self.step)
        return self._apply(kernel, self.terms.coefficients(values))

    def kernel_at(self, distances: Floats, values: Values, cluster: Ints, step: Ints) -> Vector:
        """The kernel at the distances, for one cluster and step after another."""
        each = np.repeat(np.arange(len(cluster)), len(distances))
        parameters = (pick(p, each) for p in self.timeline.kernel_parameters(values, cluster, step))
        return spread(self.timeline.rate.kernel.at(np.tile(distances, len(cluster)), *parameters), len(each))

    def _apply(self, kernel: Vector, coefficients: Vector) -> Vector:
        n_groups, n_terms, n_nodes = self.weights.shape
        if (
            len(self.cluster) == 1
            and n_terms > 1
            and n_groups > n_nodes
            and is_symbolic(kernel, coefficients)
        ):
            term, node = np.divmod(np.arange(n_terms * n_nodes), n_nodes)  # fewer products than by term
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
        smaller.resolution, smaller.probes = resolution, None
        flat = self.weights.reshape(-1, self.weights.shape[2]) @ resolution.projection
        smaller.weights = flat.reshape(*self.weights.shape[:2], len(resolution.nodes))
        return smaller

    def products(self, values: Values, columns: Ints) -> Vector:
        """In a table of one block, what multiplies these of its weights, which are numbered by term and node."""
        term, node = np.divmod(columns, len(self.resolution.nodes))
        kernel = self.kernel_at(self.resolution.nodes, values, self.cluster, self.step)
        return pick(self.terms.coefficients(values), term) * pick(kernel, node)


class Folded:
    """A table of one block, in which a few products of a term and a node stand in for all."""

    def __init__(self, table: Tabled, columns: Ints, projection: Floats) -> None:
        self.table, self.columns = table, columns
        self.weights = table.weights.reshape(len(table.weights), -1) @ projection

    def __call__(self, values: Values, transmissibility: Vector) -> Vector:
        return product(self.weights, self.table.products(values, self.columns))
