"""The terms of each case's rate of infection at each posterior draw, laid out for compiled code."""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from cilm.calculus.linear import spread
from cilm.inference.draws import Draws
from cilm.likelihood.tabled.between import Between
from cilm.likelihood.tabled.timeline import Timeline
from cilm.model.bound import BoundModel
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
    """Each source's place among the distinct individuals."""
    listed: Ints
    """The sources that are infectious in each cell, for one partition after another."""
    spans: Ints
    """By partition and case: where its cell's list starts and ends. Empty without a kernel."""
    edge_starts: Ints
    edge_source: Ints
    """The contacts that each case had in its step of infection."""

    @property
    def n_pairs(self) -> float:
        """How many values of the kernel one draw needs."""
        return float(np.diff(self.spans).sum() / len(self.spans))


class Terms(NamedTuple):
    """By draw: rate(i) = scale(i) · Σ_j T(j) · (kernel + contact) + spark(i)."""

    partition: Ints
    transmissibility: Floats
    scale: Floats
    kernel_parameters: Floats
    contact: Floats
    """For each edge. It is 0 where the edge crosses clusters."""
    spark: Floats
    spark_factor: Floats
    """What multiplies each case's sum over other clusters."""


class CaseRates:
    """The cases that a fit scored, and their possible sources under each of its partitions."""

    def __init__(self, runs: list[Draws], timeline: type[Timeline] = Timeline) -> None:
        bounds, self.history = [run.bound for run in runs], runs[0].history
        self.outbreak, self.window = bounds[0].outbreak, bounds[0].window
        self.timelines = [timeline(bound, self.history, self.window) for bound in bounds]
        self.cases: Ints = np.sort(reduce(np.intersect1d, (line.cases.who for line in self.timelines)))
        self.episodes, self.source_rows = bounds[0].episodes, np.sort(self.timelines[0].sources.episode)
        self.case_rows = self.episodes.at(self.cases, self.history.infected[self.cases])
        self.sources, self.owner = np.unique(self.episodes.who[self.source_rows], return_inverse=True)
        self.steps = (self.history.infected[self.cases] - self.window.first).astype(np.int64)
        self.cells = [bound.labels[self.cases] * len(self.window.steps) + self.steps for bound in bounds]
        self.places = [np.searchsorted(self.source_rows, line.sources.episode) for line in self.timelines]
        self._find_edges(bounds[0])
        self.candidates = self._list_candidates(bounds[0].rate.kernel is not None)

    def _find_edges(self, bound: BoundModel) -> None:
        found = [(*np.zeros((3, 0), np.int64), np.zeros(0))]
        for number, edges in enumerate(bound.all_edges.values()):
            t = self.history.infected[edges.target]
            infectious = self.history.infectious(t, edges.source)
            kept = infectious & (edges.first <= t) & (t <= edges.last) & np.isin(edges.target, self.cases)
            kept[kept] = self.episodes.at(edges.source[kept], t[kept]) != ABSENT
            source, target, weight, *_ = edges.take(kept)
            found.append((source, target, np.full(len(source), number), weight))
        columns = [np.concatenate(column) for column in zip(*found, strict=True)]
        order = np.argsort(columns[1], kind="stable")
        self.edge_source, self.edge_target, self.network, self.weight = (column[order] for column in columns)

    def _list_candidates(self, has_kernel: bool) -> Candidates:
        positions, listed, spans, done = self.timelines[0].positions, [], [], 0
        for line, cells, places in zip(self.timelines, self.cells, self.places, strict=True):
            starts = line.infectious.indptr.astype(np.int64) + done
            listed.append(places[line.infectious.indices])
            spans.append(np.column_stack([starts[cells], starts[cells + has_kernel]]))
            done += len(listed[-1])
        return Candidates(
            *(
                positions[who, axis]
                for who in (self.cases, self.episodes.who[self.source_rows])
                for axis in (0, 1)
            ),
            owner=self.owner,
            listed=np.concatenate(listed),
            spans=np.array(spans),
            edge_starts=np.append(np.searchsorted(self.edge_target, self.cases), len(self.edge_target)),
            edge_source=np.searchsorted(
                self.source_rows, self.episodes.at(self.edge_source, self.history.infected[self.edge_target])
            ),
        )  # type: ignore[misc]

    @property
    def n_terms(self) -> int:
        """About how many numbers are held for one draw."""
        return 7 * len(self.cases) + len(self.source_rows) + len(self.weight)

    def terms(self, points: list[Floats]) -> Terms:
        """`points` has each partition's draws, as rows."""
        rows = [self._terms_at(*draw) for draw in self._draws(points)]
        return Terms(*map(np.array, zip(*rows, strict=True)))

    def credit_across(self, points: list[Floats], terms: Terms, rates: Floats) -> Floats:
        """Each source's expected cases in other clusters. A cluster's members share its term by T(j)."""
        credit = np.zeros(len(self.source_rows))
        for draw, (run, between, values) in enumerate(self._draws(points)):
            if between is None or not len(between.target):
                continue
            cell, decay = np.unique(self.cells[run], return_inverse=True)[1], between.decay(values)
            transmissibility = terms.transmissibility[draw, self.places[run]]
            loads = between.infectious @ transmissibility
            by_target = np.bincount(cell, terms.spark_factor[draw] / rates[draw])
            by_link = by_target[between.target] * decay[between.pair]
            by_source = np.bincount(between.source, by_link, len(loads))
            each = by_source * between.strength(values, transmissibility) / loads
            credit[self.places[run]] += transmissibility * (between.infectious.T @ each)
        return np.bincount(self.owner, credit, len(self.sources)) / len(rates)

    def _draws(self, points: list[Floats]) -> Iterator[tuple[int, Between | None, Values]]:
        for run, (line, own) in enumerate(zip(self.timelines, points, strict=True)):
            between = Between(line, np.unique(self.cells[run])) if line.rate.spark.between else None
            for point in own:
                yield run, between, line.bound.layout.unpack(point)

    def _terms_at(self, run: int, between: Between | None, values: Values) -> tuple[int | Floats, ...]:
        line, n = self.timelines[run], len(self.cases)
        bound, rate, cluster = line.bound, line.rate, line.bound.labels[self.cases]
        levels = [line.level_at(level, cluster, self.steps) for level in line.levels(values)]
        scales = [spread(levels[r.number] * r.weight.at(values, self.case_rows), n) for r in rate.routes]
        transmissibility = spread(rate.transmissibility.at(values, self.source_rows), len(self.source_rows))
        parameters = line.kernel_parameters(values, cluster, self.steps)
        by_case = np.array([spread(p, n) for p in parameters]).reshape(len(parameters), n).T.copy()
        networks = np.array([values[name][0] for name in bound.edges], float)
        within = bound.labels[self.edge_source] == bound.labels[self.edge_target]
        contact = networks[self.network] * self.weight * within
        across = np.zeros(n)
        if between is not None:
            cell = np.unique(self.cells[run], return_inverse=True)[1]
            across = between(values, transmissibility[self.places[run]])[cell]
        spark = rate(values, self.case_rows, levels, np.zeros(n), across)
        return run, transmissibility, scales[0], by_case, contact, spark, scales[-1]
