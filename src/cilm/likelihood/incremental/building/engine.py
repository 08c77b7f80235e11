"""A bound model with hidden times, laid out for the compiled code."""

from copy import copy
from functools import cached_property

import numpy as np

from cilm.likelihood.incremental.arrays.setup import (
    ABSENT,
    UNCERTAIN,
    Classes,
    Clusters,
    Features,
    Individuals,
    PressureTable,
    Record,
    Setup,
    Time,
    Tree,
)
from cilm.likelihood.incremental.building.memory import copied
from cilm.likelihood.incremental.building.outputs import Outputs, WeightClasses
from cilm.likelihood.incremental.building.pressure_table import (
    Population,
    weights_on_everyone,
    weights_on_marginalised,
)
from cilm.likelihood.incremental.building.record import (
    RecordInSteps,
    count_steps,
    fixed_durations,
    lay_out_edges,
    lay_out_tests,
    record_in_steps,
)
from cilm.likelihood.incremental.building.tree import Arrangement, arrange
from cilm.likelihood.kernel_bounds import KernelBounds, bound_kernel
from cilm.likelihood.tabled.adaptive import GRIDS, grid_for
from cilm.likelihood.tabled.spacing import measure_spacing
from cilm.model.bound import BoundModel
from cilm.model.coincidence import check_centroids
from cilm.model.covariates import episodes
from cilm.runtime.arrays import Bools, Ints
from cilm.runtime.limits import require_memory

_MOST_TABLE_BYTES = 6e8  # for up to 200,000 individuals, and in proportion for more
_MOST_FOR_ALL_PAIRS = 450  # If no cluster expects more active individuals than this, no pair is far.
_PATCH_WEIGHT = 60.0  # Otherwise a patch expects about this many.
_PAIR_COST = 8  # A pair in a direct sum takes as long as this many entries of the table.


class Engine:
    """What all the chains of a fit share. As it is first made, it sums each source's pressure directly.

    Attributes:
        setup: The arrays that the compiled code reads.
        outputs: The formulas from the sampler's coordinates to the numbers in the rate.
        order: The outbreak's individuals, in the order in which they are numbered here.
        place: The inverse of that: the number here of each of the outbreak's individuals.
        has_far: Whether any pairs are far, and so are sampled.
    """

    def __init__(self, bound: BoundModel, patch_weight: float | None = None) -> None:
        """`patch_weight` overrides the size of the patches. An infinite one makes every pair near."""
        assert bound.observation is not None
        self.bound = bound
        self.observation = bound.observation
        self.n_steps = count_steps(self.observation)
        require_memory(
            400.0 * bound.n_clusters * max(self.n_steps, bound.n_clusters / 20),
            "This model",
            "Use fewer clusters, a shorter window or a longer --step.",
        )
        self.spacing = None if bound.rate.kernel is None else measure_spacing(bound)
        recorded = record_in_steps(self.observation)
        kernel_bounds = bound_kernel(bound.rate.kernel, bound.positions)
        arrangement = self._arrange(recorded, kernel_bounds, patch_weight)
        self.order = arrangement.order
        self.place = np.argsort(self.order)
        self.has_far = len(arrangement.tree.patches) > bound.n_clusters
        self.outputs = Outputs(bound, self.observation, self.order)

        individuals = self._individuals(recorded, arrangement)
        classes = self._classes(individuals)
        edges_in, edges_out = lay_out_edges(bound, self.observation, self.place)
        window_start, spark = self.observation.lookback, bound.rate.spark
        self.setup = Setup(
            has=Features(
                kernel=bound.rate.kernel is not None,
                table=False,
                networks=len(edges_in.other) > 0,
                constant_spark=bool(spark.outside and not spark.between),
                spark_between=bool(spark.between),
                moving_centroids=bool(spark.between and spark.follows_infectious),
                changing_weights=bool(bound.episodes.changing),
            ),
            time=Time(
                window_start=window_start,
                recent=recorded.horizon,
                horizon=recorded.horizon,
                n_steps=self.n_steps,
                epochs=np.append(window_start + self.outputs.epoch_starts, self.n_steps),
            ),
            individuals=individuals,
            record=Record(*(copied(column[self.order], column.dtype) for column in recorded.record)),
            tests=lay_out_tests(self.observation, self.place),
            fixed=fixed_durations(self.observation),
            clusters=self._clusters(individuals, arrangement.tree),
            classes=classes,
            tree=arrangement.tree,
            neighbourhoods=arrangement.neighbourhoods,
            edges_in=edges_in,
            edges_out=edges_out,
            table=PressureTable(np.zeros(0), np.zeros((0, 0, 0)), np.zeros((0, 0, 0))),
            kernel_bounds=kernel_bounds,
            tape=self.outputs.program.tape,
            steps_in_lookback=self._steps_in_lookback(individuals, classes),
        )

    @cached_property
    def found(self) -> Bools:
        """The recorded cases that can have been infected."""
        record = self.setup.record
        return record.is_found & (record.onset_first <= record.onset_last)

    @cached_property
    def movable(self) -> Bools:
        """Those who have more than one possible history."""
        record, fixed = self.setup.record, self.setup.fixed
        can_be_infected = record.onset_first <= record.onset_last
        if self.has_far or UNCERTAIN in (
            fixed.period,
            fixed.cryptic,
        ):  # Then even a known time leaves a choice.
            return can_be_infected
        has_choice = (record.onset_first < record.onset_last) | (record.infected_first < record.infected_last)
        return can_be_infected & (has_choice | record.may_escape)

    def name(self, who: Ints) -> str:
        """The words for some individuals in a message, from their numbers here."""
        return self.bound.outbreak.name(np.sort(self.order[who]))

    def with_table(self, fineness: int, sum_recent: bool = True) -> "Engine | None":
        """The same engine with a `PressureTable` on one of the GRIDS, or None if direct sums are better.

        With `sum_recent`, it also marginalises all the individuals that it can.
        """
        if self.spacing is None or fineness >= len(GRIDS) or self.setup.has.changing_weights:
            return None
        setup, size = self.setup, len(self.order)
        grid = grid_for(self.spacing, GRIDS[fineness])
        row_length = Population.of(setup).n_classes * len(grid.nodes())
        n_bytes = 8.0 * size * row_length
        is_too_large = n_bytes > _MOST_TABLE_BYTES * max(1, size / 2e5)
        is_slower = row_length > _PAIR_COST * (self.bound.sizes**2).sum() / size
        if is_too_large or is_slower:
            return None
        require_memory(n_bytes, "The table of distances", "Round or group the covariates.")

        on_everyone = weights_on_everyone(grid, setup, self.spacing.rank[self.order])
        table = setup.table._replace(distances=grid.nodes(), on_everyone=on_everyone)
        setup = setup._replace(has=setup.has._replace(table=True), table=table)
        if sum_recent and (marginalised := self._can_be_marginalised()).any():
            recent = max(setup.time.horizon - setup.fixed.latent - 1, setup.time.window_start)
            setup = setup._replace(
                time=setup.time._replace(recent=int(recent)),
                record=setup.record._replace(is_marginalised=marginalised),
                table=table._replace(on_marginalised=weights_on_marginalised(grid, setup, marginalised)),
            )
        tabled = copy(self)
        tabled.setup = setup
        return tabled

    def _can_be_marginalised(self) -> Bools:
        """Those whose recent infections can be summed out, because nothing is known but that they were not detected."""
        from scipy.spatial import KDTree

        setup, record, last_step = self.setup, self.setup.record, self.n_steps - 1
        is_possible = (
            not (setup.has.spark_between or setup.has.networks)
            and UNCERTAIN not in (setup.fixed.latent, setup.fixed.period)
            and setup.time.window_start < setup.time.horizon
        )
        if not is_possible:
            return np.zeros(len(self.order), bool)
        has_no_tests = np.diff(setup.tests.starts) == 0
        is_watched_throughout = (setup.individuals.last_present == last_step) & (
            record.watched_until == last_step
        )
        is_unbounded = (
            record.may_escape & (record.infected_first == 0) & (record.latent == setup.fixed.latent)
        )
        chosen = is_unbounded & ~record.is_found & has_no_tests & is_watched_throughout
        if not chosen.any():
            return chosen

        # One with a very close neighbour would receive too many contacts to list.
        positions = self.bound.positions[self.order]
        points, which, counts = np.unique(positions, axis=0, return_inverse=True, return_counts=True)
        to_nearest = KDTree(points).query(points, 2)[0][:, 1]
        is_apart = (to_nearest > _very_close(setup.kernel_bounds)) & (counts == 1)
        return chosen & is_apart[which.ravel()]

    def _arrange(
        self, recorded: RecordInSteps, bounds: KernelBounds, patch_weight: float | None
    ) -> Arrangement:
        # The found are active, and so are the culled. The undetected can be anywhere.
        is_found = recorded.record.is_found
        weights = is_found + 0.5 * recorded.is_culled + 0.25 * (is_found.sum() + 1) / len(is_found)
        if self.bound.episodes.changing:
            patch_weight = np.inf
        elif patch_weight is None:
            are_few = np.bincount(self.bound.labels, weights).max() <= _MOST_FOR_ALL_PAIRS
            patch_weight = np.inf if self.spacing is None or are_few else _PATCH_WEIGHT
        return arrange(self.bound.positions, self.bound.labels, weights, patch_weight, _very_close(bounds))

    def _individuals(self, recorded: RecordInSteps, arrangement: Arrangement) -> Individuals:
        order, size = self.order, len(self.order)
        return Individuals(
            x=copied(self.bound.positions[order, 0], np.float64),
            y=copied(self.bound.positions[order, 1], np.float64),
            cluster=copied(self.bound.labels[order]),
            patch=copied(arrangement.patch),
            s_class=copied(self.outputs.s_classes.of[:size]),
            t_class=copied(self.outputs.t_classes.of[:size]),
            last_present=copied(recorded.last_present[order]),
            is_present=copied(recorded.is_present[order], bool),
            is_culled=copied(recorded.is_culled[order], bool),
        )

    def _cluster_of(self, classes: WeightClasses) -> np.ndarray:
        return self.bound.labels[self.bound.episodes.who[classes.examples]].astype(np.int64)

    def _clusters(self, individuals: Individuals, tree: Tree) -> Clusters:
        bound, numbers = self.bound, np.arange(self.bound.n_clusters + 1)
        centroids = np.zeros((0, 2))
        if bound.rate.spark.between:
            centroids = np.array(bound.centroids, order="C")
            one, other = np.triu_indices(bound.n_clusters, 1)
            check_centroids(bound, one, other, np.hypot(*(centroids[one] - centroids[other]).T))
        return Clusters(
            n=int(bound.n_clusters),
            individual_starts=np.searchsorted(individuals.cluster, numbers),
            s_class_starts=np.searchsorted(self._cluster_of(self.outputs.s_classes), numbers),
            patch_starts=np.searchsorted(individuals.cluster[tree.first[tree.patches]], numbers),
            centroids=centroids,
        )

    def _classes(self, individuals: Individuals) -> Classes:
        t_cluster = self._cluster_of(self.outputs.t_classes)
        n_present = np.bincount(individuals.t_class[individuals.is_present], minlength=len(t_cluster))
        if not self.bound.episodes.changing:
            return Classes(t_cluster, n_present, np.zeros((0, 0), np.int32), np.zeros((0, 0), np.int32))

        size, steps = len(self.order), self.observation.start + np.arange(self.n_steps + 1)
        require_memory(
            128.0 * len(steps) * size,
            "Following individuals that change in time",
            "Use a shorter --window or a longer --step.",
        )
        episode = self.bound.episodes.at(self.order, steps[:, None])
        # The classes list the first episodes in the engine's order, and the later ones in their own.
        row = np.append(self.place, np.arange(size, len(self.bound.episodes)))[episode]

        def by_step(classes: WeightClasses) -> np.ndarray:
            return np.array(
                np.where(episode == episodes.ABSENT, ABSENT, classes.of[row]), np.int32, order="C"
            )

        return Classes(t_cluster, n_present, by_step(self.outputs.s_classes), by_step(self.outputs.t_classes))

    def _steps_in_lookback(self, individuals: Individuals, classes: Classes) -> int:
        before_removal = np.minimum(individuals.last_present + 1, self.observation.lookback)
        if not self.bound.episodes.changing:
            return int(before_removal.sum())
        is_before_removal = np.arange(self.n_steps + 1)[:, None] < before_removal
        return int((is_before_removal & (classes.s_by_step != ABSENT)).sum())


def _very_close(bounds: KernelBounds) -> float:
    """The distance within which the kernel's bound is of no use, since the first bin reaches down to 0."""
    return float(bounds.far[1])
