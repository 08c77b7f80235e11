"""One route's rate of infection, summed over the steps of each spell at risk, or over all the spells."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cilm.calculus.expression import Vector
from cilm.calculus.linear import incidence, pick, product, spread, total
from cilm.likelihood.tabled.between import Between
from cilm.likelihood.tabled.by_step import split_escapes
from cilm.likelihood.tabled.exposure import Spells
from cilm.likelihood.tabled.pressure import Groups, Pressure, can_tabulate, make_pressure
from cilm.likelihood.tabled.tables import Resolution
from cilm.likelihood.tabled.timeline import Timeline
from cilm.model.covariates.effects import Basis
from cilm.model.parameters import Values
from cilm.model.rate import Route
from cilm.runtime.indices import ranges


class Shared(NamedTuple):
    """What all the rates share at one set of parameters."""

    values: Values
    levels: list[Vector]
    """Each route's level, from `Timeline.levels`."""
    transmissibility: Vector
    """That of each of the timeline's sources."""

    @classmethod
    def at(cls, timeline: Timeline, values: Values) -> "Shared":
        rows = timeline.sources.episode
        transmissibility = spread(timeline.rate.transmissibility.at(values, rows), len(rows))
        return cls(values, timeline.levels(values), transmissibility)


class Rates:
    """One route's rate in each spell at risk or, given a basis of the route's covariates, only the total of those.

    For a total, spells that the parameters cannot tell apart are merged into groups once, at set-up. The cost of an
    evaluation then does not depend on how many individuals escaped. Otherwise each spell is a group of its own.

    Attributes:
        n_spells: How many spells were summed, counting any stand-ins.
        episode: The episode of one member of each group.
        term: For a total, each group's term in the basis.
        steps: The weighted number of steps that each group spends at risk.
        pressure: The pressure on each group by distance, or None if the route has no kernel.
        contacts: For each network, a sparse matrix of groups by sources.
        between: For a route that comes from the other clusters, their spark in each cell where someone is at risk.
    """

    def __init__(
        self,
        timeline: Timeline,
        route: Route,
        at_risk: Spells,
        resolution: Resolution | None,
        transmissibility: Basis,
        covariates: Basis | None = None,
    ) -> None:
        has_kernel = route.within and timeline.rate.kernel is not None
        weights = None if covariates is None else sparse.csr_array(covariates.weights)
        bulk = None
        if weights is not None and timeline.by_step:
            allowed = not has_kernel or can_tabulate(transmissibility, resolution)
            at_risk, weights, bulk = split_escapes(timeline, route, at_risk, weights, allowed)
        self.timeline = timeline
        self.route = route
        self.n_spells = len(at_risk.who)
        self.basis = covariates

        if weights is None:
            each = np.arange(len(at_risk.who))
            self.episode = at_risk.episode
            self.groups = Groups(
                incidence(each, each, (len(each), len(each))), at_risk.cluster, at_risk.first
            )
        else:
            self._merge(at_risk, weights.tocoo())
        gather = self.groups.gather
        self.steps = gather @ (at_risk.last - at_risk.first + 1.0)

        self.pressure: Pressure | None = None
        if has_kernel and len(self.episode):
            self.pressure = make_pressure(timeline, at_risk, self.groups, transmissibility, resolution, bulk)
        networks = timeline.bound.edges if route.within else ()
        self.contacts = {name: gather @ timeline.contacts(at_risk, name) for name in networks}
        if route.between:
            self._link_clusters(at_risk)
        # Step by step there can be millions of spells. Once they are summed, nothing of theirs is kept.
        self.groups = self.groups._replace(gather=None)

    def _merge(self, at_risk: Spells, weights: Any) -> None:
        """Group the entries of a sparse matrix of spells by terms, by all that the parameters can tell apart."""
        spells = at_risk.take(weights.row)
        clusters = spells.cluster if self.timeline.by_cluster else np.zeros_like(spells.cluster)
        keys = (clusters, spells.first, *self.timeline.classes(self.route, spells), weights.col)
        shape = [int(key.max(initial=0)) + 1 for key in keys]
        distinct, group = np.unique(np.ravel_multi_index(keys, shape), return_inverse=True)
        cluster, step, *_, self.term = np.unravel_index(distinct, shape)
        self.episode = np.empty(len(distinct), np.int64)
        self.episode[group] = spells.episode
        gather = incidence(group, weights.row, (len(distinct), len(at_risk.who)), weights.data)
        self.groups = Groups(gather, cluster, step)

    def _link_clusters(self, at_risk: Spells) -> None:
        """Set up the spark in the cells that are used, and the sums from cells to runs of spells, and so to groups."""
        starts = at_risk.run_starts()
        cells = self.timeline.cells(at_risk.take(starts[:-1]))
        used = np.unique(cells.indices).astype(np.int64)
        run, spell = ranges(starts[:-1], np.diff(starts))
        self.group_runs = self.groups.gather @ incidence(spell, run, (len(run), len(starts) - 1))
        self.run_cells = cells[:, used]
        self.between = Between(self.timeline, used)

    def __call__(self, shared: Shared) -> Vector:
        return self.by_group(shared) if self.basis is None else total(self.by_group(shared))

    def by_group(self, shared: Shared) -> Vector:
        """Each group's rate, summed over its spells and their steps."""
        values, transmissibility = shared.values, shared.transmissibility
        if len(self.episode) == 0:
            return np.zeros(0)
        within: Vector = np.zeros(1)
        if self.pressure is not None:
            within = self.cut_by_zones(values, self.pressure(values, transmissibility))
        for name, contacts in self.contacts.items():
            within = within + values[name] * product(contacts, transmissibility)
        between = 0.0
        if self.route.between:
            by_cell = self.between(values, transmissibility)
            between = self.cut_by_zones(values, product(self.group_runs, product(self.run_cells, by_cell)))
        pressure = self.route.pressure(within, between, self.steps)
        return spread(self.scale(shared) * pressure, len(self.episode))

    def cut_by_zones(self, values: Values, by_distance: Vector) -> Vector:
        """Each group's pressure by distance, times z."""
        if self.timeline.bound.response is None:
            return by_distance
        return by_distance * self.timeline.rate.zone_factor(values, self.episode)

    def scale(self, shared: Shared) -> Vector:
        """What multiplies each group's pressure: the route's level times its weight."""
        values = shared.values
        level = self.timeline.level_at(
            shared.levels[self.route.number], self.groups.cluster, self.groups.step
        )
        if self.basis is None:
            return level * self.route.weight.at(values, self.episode)
        rest = level * self.route.weight.apart_from_covariates(values, self.episode)
        return rest * pick(self.basis.coefficients(values), self.term)


def over_routes(rates: list[Rates], shared: Shared) -> Vector:
    """The rate of infection, which is the sum of the routes' rates."""
    return sum(each(shared) for each in rates)
