"""The events that a window scores: its infections, its escapes, and the sources of both."""

from functools import cached_property
from typing import Any

import numpy as np

from cilm.calculus.expression import Vector
from cilm.calculus.linear import incidence, pick
from cilm.data.history import History
from cilm.data.network import Edges
from cilm.data.outbreak import Window
from cilm.likelihood.tabled.exposure import Spells
from cilm.likelihood.tabled.spacing import measure_spacing
from cilm.model.bound import BoundModel
from cilm.model.parameters import Values
from cilm.model.setting import Moments
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError, NoSource, listing
from cilm.runtime.indices import matches, ranges
from cilm.runtime.limits import require_memory
from cilm.runtime.notices import Notice


class Timeline:
    """A cell is a cluster at a step, numbered cluster · n_steps + step."""

    def __init__(self, bound: BoundModel, history: History, window: Window) -> None:
        self.bound, self.rate, self.history, self.window = bound, bound.rate, history, window
        self.by_step = bool(self.rate.timed)
        self.tables: dict[Any, Any] | None = None
        """To keep tables in, for models that differ only in their kernel, their spark and their level."""
        first, last = window
        self.n_steps = last - first + 1
        n_cells = bound.n_clusters * self.n_steps
        require_memory(40.0 * n_cells, "Counting each cluster at each step", "Use fewer clusters.")
        self.spacing = None if self.rate.kernel is None else measure_spacing(bound)
        self.positions = bound.positions

        self.sources = self._spells(*history.infectious_steps(first, last))
        self.escapes = self._spells(np.full(len(history.infected), float(first)), history.last_escape(last))
        infections = self._infections()
        if not len(infections.who) and not len(self.escapes.who):
            raise InputError(
                "The window is empty: nobody is still at risk in it. Choose an earlier one with --window."
            )
        explained = self._explained(infections)
        self.conditioned = np.sort(infections.who[~explained])
        """Infections that nobody could have caused, which are taken as given."""
        self.cases = infections.take(np.flatnonzero(explained))

    def _spells(self, first: Floats, last: Floats) -> Spells:
        """From a stretch of steps for each individual, which can be empty or NaN."""
        rows, *ends = self.bound.episodes.within(first, last)
        who, (start, end) = (
            self.bound.episodes.who[rows],
            (np.array(ends) - self.window.first).astype(np.int64),
        )
        spells = Spells(who, self.bound.labels[who], start, end, rows)
        return spells.take(self._order(spells))

    def _infections(self) -> Spells:
        scored = self.window.holds(self.history.infected)
        times = np.where(scored, self.history.infected, np.nan)
        infections = self._spells(times, times)
        if len(infections.who) < scored.sum():
            who = self.bound.outbreak.name(np.setdiff1d(np.flatnonzero(scored), infections.who))
            raise InputError(
                f"The infection in {who} falls outside its spells of presence. Correct the spells, the times or "
                "--latent. If only onsets or surveys date it, let the time vary with --uncertain infection."
            )
        return infections

    def _order(self, spells: Spells) -> Ints:
        rank = spells.who if self.spacing is None else self.spacing.rank[spells.who]
        return np.lexsort((rank, spells.last, spells.first, spells.cluster))

    @property
    def by_cluster(self) -> bool:
        """Whether the parameters can tell clusters apart."""
        return bool(self.bound.model.vary) or self.rate.timed_by_cluster

    def resolved(self, spells: Spells) -> tuple[Spells, Ints]:
        """Spells within which the rate's parameters are constant, and the one that each was cut from."""
        if not self.by_step:
            return spells, np.arange(len(spells.who))
        lengths = spells.last - spells.first + 1
        remedy = "Shorten the window or lengthen the step."
        require_memory(160.0 * lengths.sum(), "A model of this size that changes in time", remedy)
        owner, step = ranges(spells.first, lengths)
        steps = spells.take(owner)._replace(first=step, last=step)
        order = self._order(steps)
        return steps.take(order), owner[order]

    def cells(self, spells: Spells) -> Any:
        """A sparse matrix that marks each spell's cells."""
        owner, cell = ranges(spells.cluster * self.n_steps + spells.first, spells.last - spells.first + 1)
        return incidence(owner, cell, (len(spells.who), self.bound.n_clusters * self.n_steps))

    @cached_property
    def infectious(self) -> Any:
        """A sparse matrix of cells by sources."""
        return self.cells(self.sources).T.tocsr()

    @cached_property
    def moments(self) -> Moments:
        return self.bound.moments(self.history, self.window)

    def levels(self, values: Values) -> list[Vector]:
        """For each route: by cell, or by step alone if all clusters share it. `level_at` reads one."""
        shared = slice(None if self.rate.timed_by_cluster else self.n_steps)
        return self.rate.levels(values, self.moments.take(shared))

    def level_at(self, level: Vector, cluster: Ints, step: Ints) -> Vector:
        return pick(level, cluster * self.n_steps + step if self.rate.timed_by_cluster else step)

    def kernel_parameters(self, values: Values, cluster: Ints, step: Ints) -> list[Vector]:
        return self.rate.kernel_parameters(values, self.moments.take(cluster * self.n_steps + step))

    @cached_property
    def transmits(self) -> Floats:
        """1 for each source whose transmissibility can be above 0."""
        return self.rate.transmissibility.covariates.can_be_positive(self.sources.episode).astype(float)

    def contacts(self, at_risk: Spells, network: str) -> Any:
        """A sparse matrix of spells by sources: the weight of their contacts, summed over shared steps."""
        edges, sources = self._contacts_from_sources[network], self.sources
        row, edge = matches(at_risk.who, edges.target)
        source = edges.source[edge]
        first = np.maximum(np.maximum(at_risk.first[row], sources.first[source]), edges.first[edge])
        last = np.minimum(np.minimum(at_risk.last[row], sources.last[source]), edges.last[edge])
        weight = edges.weight[edge] * np.maximum(last - first + 1, 0)
        kept = weight > 0
        return incidence(row[kept], source[kept], (len(at_risk.who), len(sources.who)), weight[kept])

    @cached_property
    def _contacts_from_sources(self) -> dict[str, Edges]:
        networks, origin = {}, self.window.first
        for name, edges in self.bound.edges.items():
            edge, place = matches(edges.source, self.sources.who)
            _, target, weight, first, last = edges.take(edge)
            networks[name] = Edges(place, target, weight, first - origin, last - origin)
        return networks

    def _explained(self, infections: Spells) -> Bools:
        """Which infections have a rate above zero. The rest are an error, unless the model conditions on them."""
        bound, model, rate = self.bound, self.bound.model, self.rate
        if rate.spark.outside:
            return np.ones(len(infections.who), dtype=bool)
        active = (self.infectious @ self.transmits).reshape(bound.n_clusters, self.n_steps)
        own = active[infections.cluster, infections.first] > 0
        others = active.sum(axis=0)[infections.first] > active[infections.cluster, infections.first]
        within = own & (rate.kernel is not None)
        for network in bound.edges:
            within |= self.contacts(infections, network) @ self.transmits > 0
        open_to = [route.weight.covariates.can_be_positive(infections.episode) for route in rate.routes]
        explained = np.any(open_to & np.array([route.pressure(within, others) for route in rate.routes]), 0)

        refused = ~explained & (own if rate.spark.absent and bound.partition else True)
        refused &= ~(bound.outbreak.introduced[infections.who] & open_to[0])
        if refused.any() and not model.condition_on_unexplained:
            who = np.sort(infections.who[refused])
            times = listing(map(bound.outbreak.calendar.label, np.unique(self.history.infected[who])))
            cause = "nobody who could reach them was infectious"
            if not open_to[0][refused].all():
                cause += ", or their covariates give a susceptibility of zero"
            raise NoSource(
                f"Nobody could have caused the infection in {bound.outbreak.name(who)} (time {times}): {cause}.",
                "Check those times, --latent and --period; or allow infection from outside with --spark constant; "
                "or start --window later; or take such infections as given with --condition-on-unexplained.",
            )
        return explained

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """What the likelihood leaves out: infections that are taken as given, and contacts between clusters."""
        return (*self._conditioning_warnings(), *self.bound.crossing_warnings())

    def _conditioning_warnings(self) -> list[Notice]:
        outbreak, n_given = self.bound.outbreak, len(self.conditioned)
        if not n_given:
            return []
        who, rows = outbreak.name(self.conditioned), outbreak.rows_of(self.conditioned)
        if outbreak.introduced[self.conditioned].all():
            cause = (
                f"Each {self.bound.cluster_word}'s first cases are taken as given, like those before the window. "
                f"That leaves {n_given:,} of the window's infections unscored ({who})."
            )
            return [Notice(cause, code="first-cases-given", rows=rows)]
        cause = (
            f"{n_given:,} of the window's {n_given + len(self.cases.who):,} infections had no possible source in this "
            f"model and are taken as given ({who}). Its likelihood and WAIC cannot be compared with those of a model "
            "that scores them."
        )
        return [Notice(cause, code="infections-given", rows=rows)]
