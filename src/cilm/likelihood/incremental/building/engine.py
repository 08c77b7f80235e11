"""A bound model with hidden times, laid out for the compiled code."""

from copy import copy
from functools import cached_property

import numpy as np

from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import Setup
from cilm.likelihood.incremental.background import make_near_table, make_table
from cilm.likelihood.incremental.building.outputs import Outputs
from cilm.likelihood.incremental.building.tree import Tree, make_tree
from cilm.likelihood.kernel_bounds import KernelBounds, bound_kernel
from cilm.likelihood.record_ranges import find_ranges
from cilm.likelihood.tabled.adaptive import GRIDS, grid_for
from cilm.likelihood.tabled.spacing import measure_spacing
from cilm.model.bound import BoundModel
from cilm.model.coincidence import check_centroids
from cilm.model.covariates.episodes import ABSENT
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.limits import require_memory

_MOST_TABLE_BYTES = 6e8
_MOST_FOR_ALL_PAIRS, _PATCH_WEIGHT = 450, 60.0  # in likely members, of a cluster and of a patch
_PAIR_COST = 8  # a pair in a direct sum, in entries of the table


class Engine:
    """`order` lists the outbreak's individuals as they are numbered here."""

    def __init__(self, bound: BoundModel, patch_weight: float | None = None) -> None:
        assert bound.observation is not None
        self.bound, self.observation, rate = bound, bound.observation, bound.rate
        self.n_steps = bound.window.last - self.observation.start + 1
        remedy = "Use fewer clusters, a shorter window or a longer --step."
        require_memory(
            400.0 * bound.n_clusters * max(self.n_steps, bound.n_clusters / 20), "This model", remedy
        )
        self.spacing = None if rate.kernel is None else measure_spacing(bound)
        people, horizon = self._people()
        bounds = bound_kernel(rate.kernel, bound.positions)
        tree = self._tree(people, bounds, patch_weight)
        self.order, self.place, people = tree.order, np.argsort(tree.order), people[tree.order]
        self.has_far = tree.n_patches > bound.n_clusters
        self.outputs = Outputs(bound, self.observation, self.order)
        people[:, a.PATCH], people[:, a.S_CLASS] = tree.patch, self.outputs.s_classes.of[: len(people)]
        people[:, a.OTHER_CLASS], classes = self.outputs.other_classes.of[: len(people)], self._classes()
        in_lookback = np.minimum(people[:, a.LAST_THERE] + 1, self.observation.lookback)
        away = (
            0
            if not len(classes)
            else ((classes[0] < 0) & (np.arange(self.n_steps + 1)[:, None] < in_lookback)).sum()
        )
        edges, tests = self._edges(people), self._tests(people)
        clusters, first = np.arange(bound.n_clusters + 1), self.observation.lookback
        s_clusters, other_clusters = (
            bound.labels[bound.episodes.who[own.members]]
            for own in (self.outputs.s_classes, self.outputs.other_classes)
        )
        present = np.bincount(people[:, a.OTHER_CLASS], people[:, a.IS_PRESENT], len(other_clusters)).astype(
            np.int64
        )
        patch_clusters = people[tree.nodes[tree.lists[: tree.n_patches], a.FIRST], a.CLUSTER]
        self.setup = Setup(
            first=first,
            recent=horizon,
            horizon=horizon,
            n_steps=self.n_steps,
            spark=self._spark(),
            n_kernel_parameters=-1 if rate.kernel is None else len(rate.kernel.priors),
            people=people,
            positions=bound.positions[self.order].T.copy(),
            clusters=np.column_stack(
                [np.searchsorted(x, clusters) for x in (people[:, a.CLUSTER], s_clusters, patch_clusters)]
            ),
            other_classes=np.column_stack([other_clusters, present]),
            classes=classes,
            centroids=np.array(bound.centroids if rate.spark.between else np.zeros((0, 2)), order="C"),
            tree=tree.nodes,
            boxes=tree.boxes,
            likely=tree.likely,
            lists=tree.lists,
            epochs=np.append(first + self.outputs.epoch_starts, self.n_steps),
            edges=edges,
            tests=tests,
            n_positive=int(tests[:, 1].sum()),
            steps_in_lookback=int(in_lookback.sum() - away),
            fixed_lengths=np.array(
                [
                    a.UNCERTAIN if d.uncertain else self.n_steps if d.given is None else int(d.given)
                    for d in self.observation.durations.values()
                ]
            ),
            nodes=np.zeros(0),
            table=np.zeros((0, 0, 0)),
            near_table=np.zeros((0, 0, 0)),
            bounds=bounds,
            tape=self.outputs.program.tape,
            parts=self.outputs.parts,
        )

    @cached_property
    def found(self) -> Bools:
        """The recorded cases that can have been infected."""
        people = self.setup.people
        return (people[:, a.IS_FOUND] > 0) & (people[:, a.ONSET_FROM] <= people[:, a.ONSET_BY])

    @cached_property
    def movable(self) -> Bools:
        """Those with more than one possible history."""
        people, fixed = self.setup.people.T, self.setup.fixed_lengths
        choice = (people[a.ONSET_FROM] < people[a.ONSET_BY]) | (
            people[a.INFECTED_FROM] < people[a.INFECTED_BY]
        )
        choice |= self.has_far  # its source can change
        choice |= (people[a.MAY_ESCAPE] > 0) | (fixed[[a.PERIOD, a.CRYPTIC]] == a.UNCERTAIN).any()
        return choice & (people[a.ONSET_FROM] <= people[a.ONSET_BY])

    def _classes(self) -> np.ndarray:
        episodes, shape = self.bound.episodes, (2, self.n_steps + 1, len(self.order))
        if not episodes.changing:
            return np.zeros((0, 0, 0), np.int32)
        remedy = "Use a shorter --window or a longer --step."
        require_memory(
            64.0 * np.prod(shape, dtype=float), "Following individuals that change in time", remedy
        )
        rows = episodes.at(self.order, self.observation.start + np.arange(shape[1])[:, None])
        places = np.append(self.place, np.arange(len(self.order), len(episodes)))[rows]
        both = self.outputs.s_classes, self.outputs.other_classes
        return np.array([np.where(rows == ABSENT, -1, own.of[places]) for own in both], np.int32, order="C")

    def _steps(self, times: Floats, least: int, most: int) -> Ints:
        """NaN, for never, is `most`."""
        return np.clip(np.nan_to_num(times - self.observation.start, nan=most), least, most).astype(np.int64)

    def _tree(self, people: Ints, bounds: KernelBounds, patch_weight: float | None) -> Tree:
        """The undetected are likeliest beside the found, but can be anywhere."""
        found = people[:, a.IS_FOUND]
        weights = found + 0.5 * people[:, a.IS_CULLED] + 0.25 * (found.sum() + 1) / len(found)
        if self.bound.episodes.changing:
            patch_weight = np.inf
        elif patch_weight is None:
            few = np.bincount(self.bound.labels, weights).max() <= _MOST_FOR_ALL_PAIRS
            patch_weight = np.inf if self.spacing is None or few else _PATCH_WEIGHT
        return make_tree(self.bound.positions, self.bound.labels, weights, patch_weight, bounds.far[1])

    def _people(self) -> tuple[Ints, int]:
        """In the outbreak's order, and the horizon."""
        evidence, ranges, n = self.observation.evidence, find_ranges(self.observation), self.n_steps
        people = np.zeros((len(ranges.lag), a.N_COLUMNS), np.int64)
        there, lag = self._steps(evidence.culled, -1, n - 1), np.minimum(ranges.lag, n).astype(np.int64)
        first, last = self._steps(ranges.infected_from, 0, n), self._steps(ranges.infected_by, -1, n - 1)
        latent, opens = self.observation.durations["latent"], self.observation.lookback
        horizon = n if latent.uncertain or latent.given is None else max(n - int(latent.given), opens)
        # A bound from tracing, or a known time, is a trace of a later infection.
        horizon = int(
            max(horizon, np.minimum(first, there + 1).max(), last[~ranges.may_escape].max(initial=-1) + 1)
        )
        last = np.minimum(last, horizon - 1)
        latest_onset = np.where(first <= last, n if latent.uncertain else last + lag, -1)
        columns = {
            a.CLUSTER: self.bound.labels,
            a.IS_PRESENT: there >= opens,
            a.IS_CULLED: (there >= opens) & (there < horizon - 1),
            a.IS_FOUND: ~np.isnan(evidence.found),
            a.MAY_ESCAPE: ranges.may_escape,
            a.INFECTED_FROM: first,
            a.INFECTED_BY: last,
            a.ONSET_FROM: np.maximum(self._steps(ranges.onset_from, 0, n), first + lag),
            a.ONSET_BY: np.minimum(self._steps(ranges.onset_by, -1, 2 * n), latest_onset),
            a.LAG: lag,
            a.LAST_THERE: there,
            a.WATCHED_UNTIL: np.full(len(there), -1),
        }
        if evidence.detected is not None:
            columns[a.WATCHED_UNTIL] = self._steps(np.fmin(evidence.detected, evidence.culled), -1, n - 1)
            columns[a.IS_DETECTED] = ~np.isnan(evidence.detected)
        for column, values in columns.items():
            people[:, column] = values
        return people, horizon

    def _edges(self, people: Ints) -> Floats:
        """By target and then again by source. Their ranges are noted in `people`."""
        first, n, listed = self.observation.lookback, self.n_steps, [np.zeros((0, 6))]
        for number, edges in enumerate(self.bound.edges.values()):
            opens, closes = self._steps(edges.first, first, n), self._steps(edges.last + 1, first, n)
            ends = self.place[edges.source], self.place[edges.target]
            rows = np.column_stack([*ends, np.full(len(opens), number), edges.weight, opens, closes])
            listed.append(rows[(opens < closes) & (edges.source != edges.target)])
        rows, halves = np.concatenate(listed), []
        for own, column in ((1, a.EDGES_IN), (0, a.EDGES_OUT)):
            ordered = rows[np.argsort(rows[:, own], kind="stable")]
            _note_ranges(people, column, ordered[:, own], len(rows) * (1 - own))
            halves.append(np.delete(ordered, own, axis=1))
        return np.array(np.concatenate(halves), order="C")

    def _tests(self, people: Ints) -> Ints:
        tests = self.observation.evidence.tests
        tests = tests.take(np.lexsort((tests.step, self.place[tests.who])))
        _note_ranges(people, a.TESTS, self.place[tests.who], 0)
        return np.column_stack([tests.step - self.observation.start, tests.positive]).astype(np.int64)

    def _spark(self) -> int:
        spark = self.bound.rate.spark
        if not spark.between:
            return a.CONSTANT if spark.outside else a.NO_SPARK
        one, other = np.triu_indices(self.bound.n_clusters, 1)
        check_centroids(
            self.bound, one, other, np.hypot(*(self.bound.centroids[one] - self.bound.centroids[other]).T)
        )
        return a.MOVING_CENTROIDS if spark.follows_infectious else a.FIXED_CENTROIDS

    def with_table(self, fineness: int, sum_recent: bool = True) -> "Engine | None":
        """The same, with the pressure on everyone on one of the GRIDS. None if direct sums are better."""
        if self.spacing is None or fineness >= len(GRIDS) or self.bound.episodes.changing:
            return None
        grid, people = grid_for(self.spacing, GRIDS[fineness]), self.setup.people
        term = people[:, a.S_CLASS] - self.setup.clusters[people[:, a.CLUSTER], a.FIRST_S_CLASS]
        width = (term.max() + 1) * len(grid.nodes())
        if 8.0 * len(people) * width > _MOST_TABLE_BYTES * max(1, len(people) / 2e5):
            return None
        if width > _PAIR_COST * (self.bound.sizes**2).sum() / len(people):
            return None
        require_memory(8.0 * len(people) * width, "The table of distances", "Round or group the covariates.")
        positions, present = self.setup.positions.T.copy(), np.flatnonzero(people[:, a.IS_PRESENT])
        table = make_table(
            grid, positions, people[:, a.CLUSTER], term, present, self.spacing.rank[self.order]
        )
        tabled = copy(self)
        tabled.setup = self.setup._replace(nodes=grid.nodes(), table=table)
        if sum_recent and (plain := self._plain()).any():
            people = people.copy()
            people[:, a.IS_PLAIN], near_table = plain, make_near_table(grid, self.setup, term, plain)
            recent = max(self.setup.horizon - self.setup.fixed_lengths[a.LATENT] - 1, self.setup.first)
            tabled.setup = tabled.setup._replace(people=people, near_table=near_table, recent=int(recent))
        return tabled

    def _plain(self) -> Bools:
        """Those whose recent infections can be summed out. One with a very close neighbour has too many contacts."""
        from scipy.spatial import KDTree

        setup, people, last = self.setup, self.setup.people.T, self.n_steps - 1
        latent, period = setup.fixed_lengths[[a.LATENT, a.PERIOD]]
        simple = setup.spark <= a.CONSTANT and not len(setup.edges) and a.UNCERTAIN not in (latent, period)
        plain = (
            (people[a.MAY_ESCAPE] > 0) & (people[a.IS_FOUND] == 0) & (people[a.TESTS] == people[a.TESTS_END])
        )
        plain &= (
            (people[a.LAST_THERE] == last) & (people[a.WATCHED_UNTIL] == last) & (people[a.LAG] == latent)
        )
        plain &= (people[a.INFECTED_FROM] == 0) & (simple and setup.first < setup.horizon)
        if plain.any():
            points, which, counts = np.unique(
                setup.positions.T, axis=0, return_inverse=True, return_counts=True
            )
            apart = (KDTree(points).query(points, 2)[0][:, 1] > setup.bounds.far[1]) & (counts == 1)
            plain &= apart[which.ravel()]
        return plain

    def cases(self, who: Ints, times: np.ndarray) -> tuple[Ints, Floats, Floats, Floats]:
        """Some rows of `history`, as `Histories` lists them. An uncertain period that may go on is left open."""
        infected, onset, last, _ = times.T.astype(float) + self.observation.start
        who, period = self.order[who], self.observation.durations["period"]
        if period.uncertain:
            ended = np.where((onset < last) & (last < self.bound.window.last), last, np.nan)
        else:
            ended = onset + (np.nan if period.given is None else period.given)
        return who, infected, onset, np.fmin(ended, self.observation.evidence.culled[who])


def _note_ranges(people: Ints, column: int, owners: np.ndarray, offset: int) -> None:
    ends = offset + np.searchsorted(owners, np.arange(len(people) + 1))
    people[:, column], people[:, column + 1] = ends[:-1], ends[1:]
