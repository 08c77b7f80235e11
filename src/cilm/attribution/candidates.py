"""The terms of each case's rate of infection at each posterior draw, laid out for compiled code.

A *source* here is one episode of an infectious individual, since its transmissibility can differ between episodes.
A *cell* is a cluster at a step, as in `Timeline`. All the cases of one cell have the same possible sources.
"""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from cilm.calculus.linear import spread
from cilm.inference.draws import Draws
from cilm.likelihood.tabled.between import Between
from cilm.likelihood.tabled.timeline import Timeline
from cilm.model.covariates.episodes import ABSENT
from cilm.model.parameters import Values
from cilm.runtime.arrays import Floats, Ints


class Candidates(NamedTuple):
    """Who could have infected whom. Cases are in the outbreak's order, and sources in that of their episodes."""

    case_x: Floats
    case_y: Floats
    source_x: Floats
    source_y: Floats
    owner: Ints
    """Shape (sources,): each one's place among the distinct individuals."""
    listed: Ints
    """The sources that are infectious in one cell after another, for one partition after another."""
    list_start: Ints
    list_end: Ints
    """Shape (partitions, cases): the part of `listed` for each case's cell. That part is empty without a kernel."""
    edge_starts: Ints
    """Shape (cases + 1,): where each case's part of `edge_source` starts."""
    edge_source: Ints
    """Shape (edges,): the sources with which one case after another had a contact in its step of infection."""

    @property
    def n_pairs(self) -> float:
        """How many values of the kernel one draw needs."""
        return float((self.list_end - self.list_start).sum() / len(self.list_start))

    @property
    def n_owners(self) -> int:
        """How many distinct individuals the sources are."""
        return int(self.owner.max(initial=-1)) + 1


class Terms(NamedTuple):
    """At each draw, rate(i) = scale(i) · Σ_j T(j) · (z(i) · kernel(i, j) + contact(i, j)) + spark(i)."""

    partition: Ints
    """Shape (draws,): the partition of each draw. Those of one partition are together."""
    transmissibility: Floats
    """Shape (draws, sources): T(j)."""
    scale: Floats
    """Shape (draws, cases)."""
    zone_factor: Floats
    """Shape (draws, cases): z(i), which is 1 outside any zone."""
    kernel_parameters: Floats
    """Shape (draws, cases, parameters)."""
    contact: Floats
    """Shape (draws, edges). It is 0 where an edge crosses clusters."""
    spark: Floats
    """Shape (draws, cases)."""
    spark_factor: Floats
    """Shape (draws, cases): what multiplies the sum over other clusters, in the spark."""


class _Contacts(NamedTuple):
    """The edges along which a case could have been infected, in order of their targets."""

    source: Ints
    target: Ints
    """Places in the outbreak."""
    network: Ints
    weight: Floats


class _Draw(NamedTuple):
    """One draw of the parameters, with its partition."""

    partition: int
    values: Values
    between: Between | None
    """The spark between that partition's clusters, if the model has one."""


class CaseRates:
    """The cases that a fit scored, and their possible sources under each of its partitions.

    Attributes:
        history: The history that the runs share.
        cases: The places in the outbreak of those that every partition scores.
        source_episodes: The episode of each source.
        sources: The places in the outbreak of the distinct individuals among the sources.
        candidates: The same, for compiled code.
    """

    def __init__(self, runs: list[Draws], timeline: type[Timeline] = Timeline) -> None:
        self._bound = runs[0].bound
        self.history = runs[0].history
        window, episodes = self._bound.window, self._bound.episodes
        self._timelines = [timeline(run.bound, self.history, window) for run in runs]

        self.cases: Ints = np.sort(reduce(np.intersect1d, (line.cases.who for line in self._timelines)))
        infected = self.history.infected[self.cases]
        self._case_episodes = episodes.at(self.cases, infected)
        self._case_steps = (infected - window.first).astype(np.int64)
        self.source_episodes = np.sort(self._timelines[0].sources.episode)
        self.sources, self._owner = np.unique(episodes.who[self.source_episodes], return_inverse=True)

        # By partition: each case's cell, and where each of the timeline's own sources comes among ours.
        self._cells = [run.bound.labels[self.cases] * len(window.steps) + self._case_steps for run in runs]
        self._places = [
            np.searchsorted(self.source_episodes, line.sources.episode) for line in self._timelines
        ]
        self._contacts = self._find_contacts()
        self.candidates = self._list_candidates()

    @property
    def n_terms(self) -> int:
        """About how many numbers are held for one draw."""
        return 8 * len(self.cases) + len(self.source_episodes) + len(self._contacts.weight)

    def terms(self, points: list[Floats]) -> Terms:
        """Work out the terms at every draw. `points` has each partition's draws, as rows."""
        by_draw = [self._terms_at(draw) for draw in self._draws(points)]
        return Terms._make(np.concatenate(field) for field in zip(*by_draw, strict=True))

    def credit_across_clusters(self, points: list[Floats], terms: Terms, rates: Floats) -> Floats:
        """The cases that each of `sources` is expected to have caused in other clusters, averaged over the draws.

        A cluster's term in a case's spark is shared among its infectious members in proportion to T(j).
        `rates` has the cases' whole rates, by draw.
        """
        credit = np.zeros(len(self.source_episodes))
        for row, (partition, values, between) in enumerate(self._draws(points)):
            if between is None or not len(between.target):
                continue
            places = self._places[partition]
            transmissibility = terms.transmissibility[row, places]
            # Each link leads from a cell with someone infectious to a cell with cases, at the same step.
            by_target_cell = np.bincount(self._target_cells(partition), terms.spark_factor[row] / rates[row])
            by_link = by_target_cell[between.target] * between.decay(values)[between.pair]
            loads = between.infectious @ transmissibility
            by_source_cell = np.bincount(between.source, by_link, len(loads))
            per_unit_load = by_source_cell * between.strength(values, transmissibility) / loads
            credit[places] += transmissibility * (between.infectious.T @ per_unit_load)
        return np.bincount(self._owner, credit, len(self.sources)) / len(rates)

    def _find_contacts(self) -> _Contacts:
        """Keep the edges that led to a case, in its step of infection, from someone infectious and present.

        A contact that was banned then is not among them.
        """
        no_places = np.zeros(0, np.int64)
        by_network = [_Contacts(no_places, no_places, no_places, np.zeros(0))]
        for network, edges in enumerate(self._bound.allowed_edges.values()):
            t = self.history.infected[edges.target]
            is_kept = np.isin(edges.target, self.cases) & (edges.first <= t) & (t <= edges.last)
            is_kept &= self.history.infectious(t, edges.source)
            is_kept[is_kept] = self._bound.episodes.at(edges.source[is_kept], t[is_kept]) != ABSENT
            kept = edges.take(is_kept)
            by_network.append(
                _Contacts(kept.source, kept.target, np.full(len(kept.source), network), kept.weight)
            )
        contacts = _Contacts._make(np.concatenate(field) for field in zip(*by_network, strict=True))
        by_target = np.argsort(contacts.target, kind="stable")
        return _Contacts._make(field[by_target] for field in contacts)

    def _list_candidates(self) -> Candidates:
        bound, contacts = self._bound, self._contacts
        listed, starts, ends = [], [], []
        n_listed = 0
        for line, cells, places in zip(self._timelines, self._cells, self._places, strict=True):
            cell_starts = line.infectious.indptr.astype(np.int64) + n_listed
            listed.append(places[line.infectious.indices])
            starts.append(cell_starts[cells])
            ends.append(cell_starts[cells] if bound.rate.kernel is None else cell_starts[cells + 1])
            n_listed += len(listed[-1])
        source_who = bound.episodes.who[self.source_episodes]
        contact_episodes = bound.episodes.at(contacts.source, self.history.infected[contacts.target])
        return Candidates(
            case_x=bound.positions[self.cases, 0],
            case_y=bound.positions[self.cases, 1],
            source_x=bound.positions[source_who, 0],
            source_y=bound.positions[source_who, 1],
            owner=self._owner,
            listed=np.concatenate(listed),
            list_start=np.array(starts),
            list_end=np.array(ends),
            edge_starts=np.append(np.searchsorted(contacts.target, self.cases), len(contacts.target)),
            edge_source=np.searchsorted(self.source_episodes, contact_episodes),
        )

    def _draws(self, points: list[Floats]) -> Iterator[_Draw]:
        for partition, (line, own) in enumerate(zip(self._timelines, points, strict=True)):
            between = Between(line, np.unique(self._cells[partition])) if line.rate.spark.between else None
            for point in own:
                yield _Draw(partition, line.bound.layout.unpack(point), between)

    def _target_cells(self, partition: int) -> Ints:
        """Each case's place among the distinct cells with cases, which is how `Between` numbers its targets."""
        return np.unique(self._cells[partition], return_inverse=True)[1]

    def _terms_at(self, draw: _Draw) -> Terms:
        """The terms of a single draw."""
        line, values, contacts = self._timelines[draw.partition], draw.values, self._contacts
        bound, rate, n_cases = line.bound, line.rate, len(self.cases)
        clusters, steps, episodes = bound.labels[self.cases], self._case_steps, self._case_episodes

        # The first route is spread within clusters, and the last is the spark. They may be one and the same.
        levels = [line.level_at(level, clusters, steps) for level in line.levels(values)]
        scales = [
            spread(levels[route.number] * route.weight.at(values, episodes), n_cases) for route in rate.routes
        ]
        transmissibility = spread(
            rate.transmissibility.at(values, self.source_episodes), len(self.source_episodes)
        )
        parameters = [spread(each, n_cases) for each in line.kernel_parameters(values, clusters, steps)]
        parameters_by_case = np.array(parameters).reshape(len(parameters), n_cases).T.copy()

        network_weights = np.array([values[name][0] for name in bound.edges], float)
        is_within_cluster = bound.labels[contacts.source] == bound.labels[contacts.target]
        contact = network_weights[contacts.network] * contacts.weight * is_within_cluster

        zone_factor = spread(rate.zone_factor(values, episodes), n_cases)
        from_other_clusters = np.zeros(n_cases)
        if draw.between is not None:
            by_cell = draw.between(values, transmissibility[self._places[draw.partition]])
            from_other_clusters = zone_factor * by_cell[self._target_cells(draw.partition)]
        # The spark is the whole rate, with nothing from within the cluster.
        spark = rate(values, episodes, levels, np.zeros(n_cases), from_other_clusters)
        return Terms(
            partition=np.array([draw.partition]),
            transmissibility=np.array([transmissibility]),
            scale=np.array([scales[0]]),
            zone_factor=np.array([zone_factor]),
            kernel_parameters=np.array([parameters_by_case]),
            contact=np.array([contact]),
            spark=np.array([spark]),
            spark_factor=np.array([scales[-1] * zone_factor]),
        )
