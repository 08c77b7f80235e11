"""The events that a window scores: its infections, its escapes, and the sources of both."""

from functools import cached_property
from typing import Any

import numpy as np

from cilm.calculus.expression import Vector
from cilm.calculus.linear import incidence, pick
from cilm.data.history import History
from cilm.data.network import Edges
from cilm.data.window import Window
from cilm.likelihood.tabled.exposure import Spells
from cilm.likelihood.tabled.spacing import measure_spacing
from cilm.model.bound import BoundModel
from cilm.model.parameters import Values
from cilm.model.rate import Route
from cilm.model.setting import Moments
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError, NoSource, listing
from cilm.runtime.indices import matches, ranges
from cilm.runtime.limits import require_memory
from cilm.runtime.notices import Notice


class Timeline:
    """One history in one window, as spells of steps that count from the window's first.

    A *cell* is a cluster at a step, and has the number  cluster · n_steps + step.

    Attributes:
        sources: The spells for which someone is infectious.
        escapes: The spells for which someone is at risk and is not infected.
        cases: The infections that are scored, as spells of one step.
        conditioned: The individuals whose infections nobody could have caused, and which are taken as given.
        by_step: Whether each step has its own sums, as it must if the rate's parameters change from step to step.
        spacing: The range of the distances, or None with no kernel.
        tables: None, unless a search sets it to a store of tables. Models can share one if they differ only in their
            kernel, their spark and their level.
    """

    def __init__(self, bound: BoundModel, history: History, window: Window, by_step: bool = False) -> None:
        self.bound = bound
        self.rate = bound.rate
        self.history = history
        self.window = window
        self.by_step = by_step or bool(self.rate.timed)
        self.tables: dict[Any, Any] | None = None
        first, last = window
        self.n_steps = last - first + 1
        n_cells = bound.n_clusters * self.n_steps
        require_memory(40.0 * n_cells, "Counting each cluster at each step", "Use fewer clusters.")
        self.spacing = None if self.rate.kernel is None else measure_spacing(bound)
        self.positions = bound.positions

        self.sources = self.spells_between(*history.infectious_steps(first, last))
        self.escapes = self.spells_between(
            np.full(len(history.infected), float(first)), history.last_escape(last)
        )
        infections = self.scored_infections()
        if not len(infections.who) and not len(self.escapes.who):
            raise InputError(
                "The window is empty: nobody is still at risk in it.",
                "Choose an earlier one with --window.",
                code="nobody-at-risk",
                options={"window": None},
            )
        explained = self._explained(infections)
        self.conditioned = np.sort(infections.who[~explained])
        self.cases = infections.take(np.flatnonzero(explained))

    def spells_between(self, first: Floats, last: Floats) -> Spells:
        """Cut a stretch of steps for each individual into spells, one for each episode. It can be empty, or NaN."""
        episodes, origin = self.bound.episodes, self.window.first
        rows, start, end = episodes.within(first, last)
        who = episodes.who[rows]
        spells = Spells(
            who=who,
            cluster=self.bound.labels[who],
            first=(start - origin).astype(np.int64),
            last=(end - origin).astype(np.int64),
            episode=rows,
        )
        return spells.take(self._order(spells))

    def scored_infections(self) -> Spells:
        """The window's infections. Any of someone who was absent at the time is refused."""
        in_window = self.window.holds(self.history.infected)
        times = np.where(in_window, self.history.infected, np.nan)
        infections = self.spells_between(times, times)
        if len(infections.who) < in_window.sum():
            outbreak = self.bound.outbreak
            absent = np.setdiff1d(np.flatnonzero(in_window), infections.who)
            raise InputError(
                f"The infection in {outbreak.name(absent)} falls outside its spells of presence.",
                "Correct the spells, the times or --latent. If only onsets or surveys date it, let the time vary with "
                "--uncertain infection.",
                code="infected-while-absent",
                rows=outbreak.rows_of(absent),
                options={"latent": None, "uncertain": ["infection"]},
            )
        return infections

    def _order(self, spells: Spells) -> Ints:
        """The order of spells by cluster and then by steps. Within those, neighbours on the map stay together."""
        rank = spells.who if self.spacing is None else self.spacing.rank[spells.who]
        return np.lexsort((rank, spells.last, spells.first, spells.cluster))

    @property
    def by_cluster(self) -> bool:
        """Whether the parameters can tell clusters apart."""
        return bool(self.bound.model.vary) or self.rate.timed_by_cluster

    def classes(self, route: Route, spells: Spells) -> list[Ints]:
        """Labels of some spells. Within a cluster, those that agree in all share a route's factors and its zone."""
        classes = route.weight.classes(spells.who)
        return [*classes, self.bound.episodes.zone[spells.episode]] if route.has_sources else classes

    def resolved(self, spells: Spells) -> tuple[Spells, Ints]:
        """Cut spells into single steps if each has its own sums. Also give the spell that each was cut from."""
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
        """A sparse matrix of spells by cells, with a 1 in each cell that a spell covers."""
        owner, cell = ranges(spells.cluster * self.n_steps + spells.first, spells.last - spells.first + 1)
        return incidence(owner, cell, (len(spells.who), self.bound.n_clusters * self.n_steps))

    @cached_property
    def infectious(self) -> Any:
        """A sparse matrix of cells by sources, with a 1 where the source is infectious."""
        return self.cells(self.sources).T.tocsr()

    @cached_property
    def moments(self) -> Moments:
        """The number infectious before each cell, which an alarm follows."""
        return self.bound.moments(self.history, self.window)

    def levels(self, values: Values) -> list[Vector]:
        """Each route's level by cell, or by step alone if all the clusters share it. `level_at` reads either."""
        shared = slice(None if self.rate.timed_by_cluster else self.n_steps)
        return self.rate.levels(values, self.moments.take(shared))

    def level_at(self, level: Vector, cluster: Ints, step: Ints) -> Vector:
        """One of the `levels` at some clusters and steps."""
        return pick(level, cluster * self.n_steps + step if self.rate.timed_by_cluster else step)

    def kernel_parameters(self, values: Values, cluster: Ints, step: Ints) -> list[Vector]:
        """The kernel's parameters at some clusters and steps."""
        return self.rate.kernel_parameters(values, self.moments.take(cluster * self.n_steps + step))

    @cached_property
    def transmits(self) -> Floats:
        """1 for each source whose transmissibility can be above 0."""
        return self.rate.can_transmit(self.sources.episode).astype(float)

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
        """Each network's contacts that come from a source, with its place in `sources` and in the window's steps."""
        networks = {}
        origin = self.window.first
        for name, edges in self.bound.edges.items():
            edge, place = matches(edges.source, self.sources.who)
            kept = edges.take(edge)
            networks[name] = kept._replace(source=place, first=kept.first - origin, last=kept.last - origin)
        return networks

    def _explained(self, infections: Spells) -> Bools:
        """Which infections have a rate above zero. The rest are refused, unless they can be taken as given."""
        bound, rate = self.bound, self.rate
        if rate.spark.outside:
            return np.ones(len(infections.who), dtype=bool)
        n_sources = (self.infectious @ self.transmits).reshape(bound.n_clusters, self.n_steps)
        n_in_own = n_sources[infections.cluster, infections.first]
        source_in_own = n_in_own > 0
        in_reach = rate.can_be_reached_by_distance(infections.episode)
        source_in_other = (n_sources.sum(axis=0)[infections.first] > n_in_own) & in_reach
        reached_in_own = source_in_own & in_reach & (rate.kernel is not None)
        for network in bound.edges:
            reached_in_own |= self.contacts(infections, network) @ self.transmits > 0

        explained = np.zeros(len(infections.who), dtype=bool)
        for route in rate.routes:
            is_exposed = (route.within & reached_in_own) | (route.between & source_in_other)
            explained |= is_exposed & route.weight.covariates.can_be_positive(infections.episode)

        refused = ~explained
        if rate.spark.absent and bound.partition is not None:
            # With no spark, the model itself takes as given an infection in a cluster that has nobody infectious.
            refused &= source_in_own
        # The first cases of a separate population are taken as given too.
        is_susceptible = rate.susceptibility.covariates.can_be_positive(infections.episode)
        refused &= ~(bound.outbreak.introduced[infections.who] & is_susceptible)
        if refused.any() and not bound.model.condition_on_unexplained:
            raise self._no_source(
                np.sort(infections.who[refused]), all_susceptible=bool(is_susceptible[refused].all())
            )
        return explained

    def _no_source(self, who: Ints, all_susceptible: bool) -> NoSource:
        """The error for infections that nobody could have caused."""
        outbreak = self.bound.outbreak
        times = listing(map(outbreak.calendar.label, np.unique(self.history.infected[who])))
        reason = "nobody who could reach them was infectious"
        if not all_susceptible:
            reason += ", or their covariates give a susceptibility of zero"
        remedy = (
            "Check those times, --latent and --period; or allow infection from outside with --spark constant; "
            "or start --window later; or take such infections as given with --condition-on-unexplained."
        )
        if self.bound.response is not None:
            remedy += " A ban, or a zone or isolation with an effect of 1, also rules sources out."
        return NoSource(
            f"Nobody could have caused the infection in {outbreak.name(who)} (time {times}): {reason}.",
            remedy,
            code="no-source",
            rows=outbreak.rows_of(who),
            options={
                "latent": None,
                "period": None,
                "spark": "constant",
                "window": None,
                "condition_on_unexplained": True,
            },
        )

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
