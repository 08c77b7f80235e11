"""The rate of infection, summed over the steps of each spell at risk, or over all the spells."""

from typing import Any, NamedTuple

import numpy as np

from cilm.calculus.expression import Vector
from cilm.calculus.linear import incidence, pick, product, spread, total
from cilm.likelihood.tabled.between import Between
from cilm.likelihood.tabled.exposure import Spells
from cilm.likelihood.tabled.pressure import Groups, make_pressure
from cilm.likelihood.tabled.tables import Resolution
from cilm.likelihood.tabled.timeline import Timeline
from cilm.model.covariates import Basis
from cilm.model.parameters import Values
from cilm.runtime.arrays import Ints


class State(NamedTuple):
    """What all the rates share at one set of parameters."""

    values: Values
    calm: Vector
    transmissibility: Vector

    @classmethod
    def at(cls, timeline: Timeline, values: Values) -> "State":
        return cls(
            values, timeline.calm(values), timeline.bound.transmissibility(values, timeline.sources.who)
        )


class Rates:
    """Gives one rate for each spell or, with a basis of susceptibility, only their total.

    For a total, spells that the parameters cannot tell apart are merged into groups once, at set-up.
    The cost of an evaluation then does not depend on how many individuals escaped.
    """

    def __init__(
        self,
        timeline: Timeline,
        at_risk: Spells,
        resolution: Resolution | None,
        transmissibility: Basis,
        susceptibility: Basis | None = None,
    ) -> None:
        self.timeline, self.bound, self.at_risk = timeline, timeline.bound, at_risk
        self.basis, bound = susceptibility, timeline.bound
        self.region = None if bound.regions is None else bound.regions.labels[at_risk.who]
        each = np.arange(len(at_risk.who))
        self.groups = Groups(incidence(each, each, (len(each),) * 2), at_risk.cluster, at_risk.first)
        if susceptibility is not None:
            self._merge(susceptibility)
        gather = self.groups.gather
        self.pressure = None
        if bound.kernel is not None and len(self.groups.cluster):
            self.pressure = make_pressure(timeline, at_risk, self.groups, transmissibility, resolution)
        self.contacts = {name: gather @ timeline.contacts(at_risk, name) for name in bound.edges}
        if bound.spark.factor is not None:
            self._link_clusters()
        if bound.model.spark == "constant" and susceptibility is not None:
            self.spark_basis = bound.spark_effect.basis(at_risk.who)
            by_cluster = incidence(at_risk.cluster, each, (bound.n_clusters, len(each)), self._lengths)
            self.spark_exposure = by_cluster @ self.spark_basis.weights

    @property
    def _lengths(self) -> Ints:
        return self.at_risk.last - self.at_risk.first + 1

    def _merge(self, susceptibility: Basis) -> None:
        at_risk, bound = self.at_risk, self.bound
        weights = susceptibility.weights.tocoo()
        spell = weights.row
        by_cluster = bool(bound.model.vary) or self.timeline.alarm_by_cluster
        region = np.zeros_like(at_risk.who) if self.region is None else self.region
        keys = (at_risk.cluster[spell] * by_cluster, at_risk.first[spell], region[spell], weights.col)
        shape = [int(key.max(initial=0)) + 1 for key in keys]
        distinct, group = np.unique(np.ravel_multi_index(keys, shape), return_inverse=True)
        cluster, step, region, self.term = np.unravel_index(distinct, shape)
        self.region = None if self.region is None else region
        self.groups = Groups(
            incidence(group, spell, (len(distinct), len(at_risk.who)), weights.data), cluster, step
        )

    def _link_clusters(self) -> None:
        timeline, starts = self.timeline, self.at_risk.run_starts()
        cells = timeline.cells(self.at_risk.take(starts[:-1]))
        self.cells = np.unique(cells.indices).astype(np.int64)
        self.run_cells = cells[:, self.cells]
        run = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        self.spell_runs = incidence(np.arange(len(run)), run, (len(run), len(starts) - 1))
        self.group_runs = self.groups.gather @ self.spell_runs
        transmits = self.bound.transmissibility_effect.can_be_positive(timeline.sources.who)
        self.between = Between(timeline, self.cells, transmits.astype(float))

    def __call__(self, state: State) -> Vector:
        values, calm, transmissibility = state
        if len(self.at_risk.who) == 0:
            return np.zeros(0 if self.basis is None else 1)
        force: Vector = np.zeros(1) if self.pressure is None else self.pressure(*state)
        for name, contacts in self.contacts.items():
            force = force + values[name] * product(contacts, transmissibility)
        if self.bound.spark.factor == "susceptibility":
            force = force + product(
                self.group_runs, product(self.run_cells, self.between(values, transmissibility))
            )
        rates = self._finish(self.scale(state) * force)

        if self.bound.spark.factor == "epsilon":
            cluster, step = np.divmod(self.cells, self.timeline.n_steps)
            level = self.bound.level(pick(calm, self.timeline.calm_index(cluster, step)))
            by_cell = pick(values["epsilon"], cluster) * level * self.between(values, transmissibility)
            rates = rates + self._spread_runs(product(self.run_cells, by_cell))
        if self.bound.model.spark == "constant":
            rates = rates + self._outside(values)
        return rates

    def scale(self, state: State) -> Vector:
        """For each group, the factor on its pressure: susceptibility, and the level that alarm leaves."""
        values, groups = state.values, self.groups
        level = self.bound.level(pick(state.calm, self.timeline.calm_index(groups.cluster, groups.step)))
        scale, effect = (
            level * self.bound.baseline(values, groups.cluster, self.region),
            self.bound.susceptibility_effect,
        )
        if self.basis is not None:
            return scale * pick(self.basis.coefficients(values), self.term)
        return scale * effect.at(values, self.at_risk.who) if effect.terms else scale

    def _finish(self, by_group: Vector) -> Vector:
        by_group = spread(by_group, len(self.groups.cluster))
        return by_group if self.basis is None else total(by_group)

    def _spread_runs(self, by_run: Vector) -> Vector:
        spells: Any = self.spell_runs
        return product(spells if self.basis is None else spells.sum(axis=0)[None], by_run)

    def _outside(self, values: Values) -> Vector:
        if self.basis is None:
            return self.bound.outside(values, self.at_risk.who) * self._lengths
        return total(values["epsilon"] * product(self.spark_exposure, self.spark_basis.coefficients(values)))
