"""A bound model with hidden times, laid out for the compiled code."""

from copy import copy
from functools import cached_property

import numpy as np

from cilm.likelihood.incremental.arrays.setup import (
    UNCERTAIN,
    Clusters,
    Episodes,
    Features,
    Individuals,
    PressureTable,
    Record,
    Setup,
    Time,
    Tree,
)
from cilm.likelihood.incremental.building.basis import ACCURACIES, find_basis
from cilm.likelihood.incremental.building.episodes import (
    count_for_spark,
    count_steps_in_lookback,
    find_counted,
    lay_out_episodes,
    lay_out_sites,
    number_sites,
)
from cilm.likelihood.incremental.building.memory import copied
from cilm.likelihood.incremental.building.nearest import can_sample_blocked, find_nearest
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
from cilm.runtime.arrays import Bools, Ints
from cilm.runtime.limits import require_memory

_MOST_TABLE_BYTES = 6e8  # for up to 200,000 individuals, and in proportion for more
_MOST_FOR_ALL_PAIRS = 450  # If no cluster expects more active individuals than this, no pair is far.
_PATCH_WEIGHT = 60.0  # Otherwise a patch expects about this many.
_PAIR_COST = 8  # A pair in a direct sum takes as long as this many entries of the table.
_N_NEAREST = 32  # sites whose shortfalls are summed exactly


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
            options=["step"],
        )
        self.spacing = None if bound.rate.kernel is None else measure_spacing(bound)
        recorded = record_in_steps(self.observation)
        kernel_bounds = bound_kernel(bound.rate.kernel, bound.positions)
        arrangement = self._arrange(recorded, kernel_bounds, patch_weight)
        self.order = arrangement.order
        self.place = np.argsort(self.order)
        self.has_far = len(arrangement.tree.patches) > bound.n_clusters
        self.outputs = Outputs(bound, self.observation)

        window_start, spark, is_changing = (
            self.observation.lookback,
            bound.rate.spark,
            bool(bound.episodes.changing),
        )
        time = Time(
            window_start=window_start,
            recent=recorded.horizon,
            horizon=recorded.horizon,
            n_steps=self.n_steps,
            last_open=recorded.last_open,
            epochs=np.append(window_start + self.outputs.epoch_starts, self.n_steps),
        )
        episodes = lay_out_episodes(
            bound, self.outputs, self.place, recorded.last_present[self.order], self.n_steps
        )
        individuals = self._individuals(recorded, arrangement, episodes, time)
        edges_in, edges_out = lay_out_edges(bound, self.observation, self.place)
        no_weights = np.zeros((0, 0, 0))
        self.setup = Setup(
            has=Features(
                kernel=bound.rate.kernel is not None,
                table=False,
                networks=len(edges_in.other) > 0,
                constant_spark=bool(spark.outside and not spark.between),
                spark_between=bool(spark.between),
                moving_centroids=bool(spark.between and spark.follows_infectious),
                changing_weights=is_changing,
                shared_sites=bool(individuals.site.max() + 1 < len(self.order)),
                blocked_contacts=False,
            ),
            time=time,
            individuals=individuals,
            record=Record(*(copied(column[self.order], column.dtype) for column in recorded.record)),
            tests=lay_out_tests(self.observation, self.place),
            fixed=fixed_durations(self.observation),
            clusters=self._clusters(individuals, arrangement.tree),
            spark_counts=count_for_spark(individuals, episodes, is_changing),
            episodes=episodes,
            sites=lay_out_sites(individuals, episodes, time, len(bound.model.response) + 1, is_changing),
            tree=arrangement.tree,
            neighbourhoods=arrangement.neighbourhoods,
            edges_in=edges_in,
            edges_out=edges_out,
            table=PressureTable(
                np.zeros(0), np.zeros((0, 0), np.int64), np.zeros(0, np.int64), no_weights, no_weights
            ),
            kernel_bounds=kernel_bounds,
            tape=self.outputs.program.tape,
            pairs_tape=self.outputs.pairs_program.tape,
            steps_in_lookback=count_steps_in_lookback(individuals, episodes, time, is_changing),
        )
        self._sites_summed = self.setup.sites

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
        if self.setup.has.changing_weights:
            can_be_infected &= np.diff(self.setup.episodes.starts) > 0
        # With far sources or these durations, even a known time leaves a choice.
        if self.has_far or UNCERTAIN in (fixed.period, fixed.cryptic):
            return can_be_infected
        has_choice = (record.onset_first < record.onset_last) | (record.infected_first < record.infected_last)
        return can_be_infected & (has_choice | record.may_escape)

    def name(self, who: Ints) -> str:
        """The words for some individuals in a message, from their numbers here."""
        return self.bound.outbreak.name(np.sort(self.order[who]))

    def with_table(
        self, fineness: int, sum_recent: bool = True, n_nearest: int = _N_NEAREST
    ) -> "Engine | None":
        """The same engine with a `PressureTable` on one of the GRIDS, or None if direct sums are better.

        With `sum_recent`, it also marginalises all the individuals that it can. If weights change in time, it samples
        blocked contacts instead, with all but each source's `n_nearest` sites. Both need the kernel's bounds.
        """
        if self.spacing is None or fineness >= len(GRIDS):
            return None
        setup, size = self.setup, len(self.order)
        basis = find_basis(self.bound, self.outputs, setup.clusters.s_class_starts, ACCURACIES[fineness])
        population = Population.of(setup, basis)
        grid = grid_for(self.spacing._replace(has_zero=population.has_shared_positions), GRIDS[fineness])
        row_length = population.n_terms * len(grid.nodes())
        n_bytes = 8.0 * len(population.cluster) * row_length
        is_too_large = n_bytes > _MOST_TABLE_BYTES * max(1, size / 2e5)
        is_slower = row_length > _PAIR_COST * (self.bound.sizes**2).sum() / size
        if is_too_large or is_slower:
            return None
        require_memory(n_bytes, "The table of distances", "Round or group the covariates.")

        table = setup.table._replace(
            distances=grid.nodes(),
            classes=basis.classes,
            n_terms=basis.n_terms,
            on_everyone=weights_on_everyone(grid, setup, population, self.spacing.rank[self.order]),
        )
        setup = setup._replace(has=setup.has._replace(table=True), table=table)
        if sum_recent and can_sample_blocked(setup):
            nearest = find_nearest(setup, n_nearest, _very_close(setup.kernel_bounds))
            setup = setup._replace(
                has=setup.has._replace(blocked_contacts=True), sites=setup.sites._replace(nearest=nearest)
            )
        elif sum_recent and (marginalised := self._can_be_marginalised()).any():
            recent = max(setup.time.horizon - setup.fixed.latent - 1, setup.time.window_start)
            setup = setup._replace(
                time=setup.time._replace(recent=int(recent)),
                record=setup.record._replace(is_marginalised=marginalised),
                table=table._replace(
                    on_marginalised=weights_on_marginalised(grid, setup, population, marginalised)
                ),
            )
        return self._with_setup(setup)

    def without_blocked_contacts(self) -> "Engine":
        """The same engine, but summing every shortfall. Its density can then be held against that of direct sums."""
        has = self.setup.has._replace(blocked_contacts=False)
        return self._with_setup(self.setup._replace(has=has, sites=self._sites_summed))

    def _with_setup(self, setup: Setup) -> "Engine":
        engine = copy(self)
        engine.setup = setup
        return engine

    @property
    def samples_contacts(self) -> bool:
        """Whether the state has contacts that are drawn against the kernel's bounds."""
        return (
            self.has_far
            or self.setup.has.blocked_contacts
            or self.setup.time.recent < self.setup.time.horizon
        )

    def _can_be_marginalised(self) -> Bools:
        """Those whose recent infections can be summed out, because nothing is known but that they were not detected."""
        from scipy.spatial import KDTree

        setup, record, last_step = self.setup, self.setup.record, self.n_steps - 1
        is_possible = (
            not (setup.has.spark_between or setup.has.networks or setup.has.changing_weights)
            and setup.fixed.delay == UNCERTAIN
            and not record.delay_class.any()
            and UNCERTAIN not in (setup.fixed.latent, setup.fixed.period)
            and setup.time.window_start < setup.time.horizon
        )
        if not is_possible:
            return np.zeros(len(self.order), bool)
        has_no_tests = np.diff(setup.tests.starts) == 0
        is_watched_throughout = (setup.individuals.last_present == last_step) & (
            record.watched_until == setup.time.last_open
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
        # The found are active, and so are the culled unless weights change in time. The undetected can be anywhere.
        is_found = recorded.record.is_found
        is_culled = recorded.is_culled & (not self.bound.episodes.changing)
        weights = is_found + 0.5 * is_culled + 0.25 * (is_found.sum() + 1) / len(is_found)
        if patch_weight is None:
            are_few = np.bincount(self.bound.labels, weights).max() <= _MOST_FOR_ALL_PAIRS
            patch_weight = np.inf if self.spacing is None or are_few else _PATCH_WEIGHT
        return arrange(self.bound.positions, self.bound.labels, weights, patch_weight, _very_close(bounds))

    def _individuals(
        self, recorded: RecordInSteps, arrangement: Arrangement, episodes: Episodes, time: Time
    ) -> Individuals:
        order, is_changing = self.order, self.bound.episodes.changing
        site = number_sites(self.bound, order)
        is_counted = find_counted(site, episodes, time) if is_changing else recorded.is_present[order]
        return Individuals(
            x=copied(self.bound.positions[order, 0], np.float64),
            y=copied(self.bound.positions[order, 1], np.float64),
            cluster=copied(self.bound.labels[order]),
            patch=copied(arrangement.patch),
            s_class=copied(self.outputs.s_classes.of[order]),
            t_class=copied(self.outputs.t_classes.of[order]),
            z_class=copied(self.outputs.z_classes.of[order]),
            site=copied(site),
            is_counted=copied(is_counted, bool),
            last_present=copied(recorded.last_present[order]),
            is_present=copied(recorded.is_present[order], bool),
            is_culled=copied(recorded.is_culled[order] & (not is_changing), bool),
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


def _very_close(bounds: KernelBounds) -> float:
    """The distance within which the kernel's bound is of no use, since the first bin reaches down to 0."""
    return float(bounds.far[1])
