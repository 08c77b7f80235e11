"""A bound model with hidden times, laid out for the compiled code."""

from copy import copy
from functools import cached_property

import numpy as np

from cilm.calculus.expression import Vector
from cilm.calculus.row_formula import RowFormula, row_formula
from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import Setup, State
from cilm.likelihood.incremental.background import make_table
from cilm.likelihood.incremental.outputs import Outputs, spark_shapes
from cilm.likelihood.incremental.pairs import N_SOURCE_ROWS
from cilm.likelihood.incremental.ranges import find_ranges
from cilm.likelihood.tabled.adaptive import GRIDS, grid_for
from cilm.likelihood.tabled.timeline import measure_spacing
from cilm.model.bound import BoundModel
from cilm.model.coincidence import check_centroids
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.limits import require_memory

_MOST_TABLE_BYTES = 6e8
_PAIR_COST = 8  # a pair in a direct sum, in entries of the table


class Engine:
    """`order` lists the outbreak's individuals as they are numbered here."""

    def __init__(self, bound: BoundModel) -> None:
        assert bound.observation is not None
        self.bound, self.observation, self.order = (
            bound,
            bound.observation,
            np.argsort(bound.labels, kind="stable"),
        )
        self.place = np.argsort(self.order)
        self.n_steps, rate = bound.window.last - self.observation.start + 1, bound.rate
        remedy = "Use fewer clusters, a shorter window or a longer --step."
        require_memory(
            400.0 * bound.n_clusters * max(self.n_steps, bound.n_clusters / 20), "This model", remedy
        )
        self.spacing = None if rate.kernel is None else measure_spacing(bound)
        self.outputs = Outputs(bound, self.observation, self.order)
        people = self._people()
        edges, tests = self._edges(people), self._tests(people)
        clusters, first = np.arange(bound.n_clusters + 1), self.observation.lookback
        s_clusters, other_clusters = (
            bound.labels[classes.members] for classes in (self.outputs.s_classes, self.outputs.other_classes)
        )
        in_background = np.bincount(people[:, a.OTHER_CLASS], people[:, a.IN_BACKGROUND]).astype(np.int64)
        self.setup = Setup(
            first=first,
            n_steps=self.n_steps,
            spark=self._spark(),
            n_kernel_parameters=-1 if rate.kernel is None else len(rate.kernel.priors),
            people=people,
            positions=bound.positions[self.order].T.copy(),
            clusters=np.column_stack(
                [np.searchsorted(x, clusters) for x in (people[:, a.CLUSTER], s_clusters)]
            ),
            other_classes=np.column_stack([other_clusters, in_background]),
            centroids=np.array(bound.centroids if rate.spark.between else np.zeros((0, 2)), order="C"),
            epochs=np.append(first + self.outputs.epoch_starts, self.n_steps),
            edges=edges,
            tests=tests,
            n_positive=int(tests[:, 1].sum()),
            steps_in_lookback=int(np.minimum(people[:, a.LAST_THERE] + 1, first).sum()),
            fixed_lengths=np.array(
                [
                    a.UNCERTAIN if d.uncertain else self.n_steps if d.given is None else int(d.given)
                    for d in self.observation.durations.values()
                ]
            ),
            nodes=np.zeros(0),
            table=np.zeros((0, 0, 0)),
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
        choice |= (people[a.MAY_ESCAPE] > 0) | (fixed[[a.PERIOD, a.CRYPTIC]] == a.UNCERTAIN).any()
        return choice & (people[a.ONSET_FROM] <= people[a.ONSET_BY])

    def _steps(self, times: Floats, least: int, most: int) -> Ints:
        """NaN, for never, is `most`."""
        return np.clip(np.nan_to_num(times - self.observation.start, nan=most), least, most).astype(np.int64)

    def _people(self) -> Ints:
        evidence, ranges, n = self.observation.evidence, find_ranges(self.observation), self.n_steps
        people = np.zeros((len(self.order), a.N_COLUMNS), np.int64)
        there, lag = self._steps(evidence.culled, -1, n - 1), np.minimum(ranges.lag, n).astype(np.int64)
        first, last = self._steps(ranges.infected_from, 0, n), self._steps(ranges.infected_by, -1, n - 1)
        latest_onset = np.where(
            first <= last, n if self.observation.durations["latent"].uncertain else last + lag, -1
        )
        found, culled = ~np.isnan(evidence.found), there < n - 1
        columns = {
            a.CLUSTER: self.bound.labels,
            a.IN_BACKGROUND: ~(found | culled),
            a.KEEPS_SLOT: found | (culled & (there >= self.observation.lookback)),
            a.IS_FOUND: found,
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
            people[:, column] = values[self.order]
        people[:, a.S_CLASS], people[:, a.OTHER_CLASS] = (
            self.outputs.s_classes.of,
            self.outputs.other_classes.of,
        )
        return people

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

    def with_table(self, fineness: int) -> "Engine | None":
        """The same, with the background on one of the GRIDS. None if direct sums would be quicker, or must do."""
        if self.spacing is None or fineness >= len(GRIDS):
            return None
        grid, people = grid_for(self.spacing, GRIDS[fineness]), self.setup.people
        term = people[:, a.S_CLASS] - self.setup.clusters[people[:, a.CLUSTER], 1]
        width = (term.max() + 1) * len(grid.nodes())
        if 8.0 * len(people) * width > _MOST_TABLE_BYTES * max(1, len(people) / 2e5):
            return None
        if width > _PAIR_COST * (self.bound.sizes**2).sum() / len(people):
            return None
        require_memory(8.0 * len(people) * width, "The table of distances", "Round or group the covariates.")
        positions, background = self.setup.positions.T.copy(), np.flatnonzero(people[:, a.IN_BACKGROUND])
        table = make_table(
            grid, positions, people[:, a.CLUSTER], term, background, self.spacing.rank[self.order]
        )
        tabled = copy(self)
        tabled.setup = self.setup._replace(nodes=grid.nodes(), table=table)
        return tabled

    def new_state(self) -> State:
        """With nobody infected. `log_density` brings its sums up to date."""
        setup, rate, n, n_clusters = self.setup, self.bound.rate, self.n_steps, self.bound.n_clusters
        width = (
            max(len(self.order), len(setup.nodes)) // 512 * 512 + 552
        )  # rows then start in different cache lines
        names, links = spark_shapes(self.bound), max(n, n_clusters, 2) if rate.spark.between else 2

        def of_spark(method: str) -> RowFormula:
            def formula(row: Vector, *parameters: Vector) -> Vector:
                given = dict(zip(names, parameters, strict=True))
                return getattr(rate.spark, method)(row, given) if rate.spark.between else row

            return row_formula(formula, links, len(names), rows=True)

        state = State(
            history=np.zeros((len(self.order), a.SLOT + 1), np.int64),
            filled=np.zeros(n_clusters, np.int64),
            spans=np.zeros((a.SOURCE + 1, width), np.int64),
            slots=np.zeros((a.N_SLOT_ROWS, width)),
            sources=np.zeros((N_SOURCE_ROWS, width)),
            cells=np.zeros((a.N_LAYERS, n_clusters, n + 1)),
            steps=np.zeros((a.N_STEP_ROWS, 2 * n + a.SPARE)),
            decay=np.zeros((len(setup.centroids),) * 2),
            at_nodes=np.zeros((n_clusters, len(setup.epochs) - 1, len(setup.nodes))),
            lengths=np.zeros((4, 2, n + 2)),
            longest=np.full(4, 2 * n),
            counts=np.zeros((5, 2, n + 2)),
            values=self.outputs.program.workspace()[0],
            adjoints=np.zeros(self.outputs.program.workspace()[0].size),
            kernel=row_formula(
                rate.kernel.at if rate.kernel else np.exp, width, max(setup.n_kernel_parameters, 0)
            ),
            strength=of_spark("strength"),
            spark_decay=of_spark("decay"),
        )
        state.cells[a.BETWEEN], state.steps[a.FLOOR] = setup.spark == a.CONSTANT, a.IMPOSSIBLE
        self.set_history(state, np.zeros(0, np.int64), np.zeros((0, a.SLOT), np.int64))
        return state

    def set_history(self, state: State, cases: Ints, their_times: np.ndarray) -> None:
        """`their_times` are the first columns of `history`."""
        setup, n, times = self.setup, self.n_steps, state.history[:, : a.SLOT]
        state.history[:] = n, n, -1, n, -1
        times[cases] = their_times
        who = np.flatnonzero(setup.people[:, a.KEEPS_SLOT] | (times[:, a.INFECTED] < n))
        cluster, (infected, onset, last, _) = setup.people[who, a.CLUSTER], times[who].T
        state.filled[:] = np.bincount(cluster, minlength=len(state.filled))
        slot = setup.clusters[cluster, 0] + np.arange(len(who)) - np.searchsorted(cluster, cluster)
        start = np.maximum(onset + 1, setup.first)
        state.history[who, a.SLOT], state.spans[a.WHO, slot] = slot, who
        state.spans[a.START, slot], state.spans[a.END, slot] = np.where(start <= last, (start, last + 1), n)
        state.spans[a.LEAVES, slot] = np.minimum(infected, setup.people[who, a.LAST_THERE] + 1)
        state.slots[a.X, slot], state.slots[a.Y, slot] = setup.positions[:, who]
        state.slots[a.IS_CASE, slot] = (setup.first <= infected) & (infected < n)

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
