"""The two tapes, from the sampler's coordinates to every number that the rate and the record take from them."""

from typing import NamedTuple

import numpy as np

from cilm.calculus.expression import Vector, as_vector, inputs
from cilm.calculus.linear import join, spread, total
from cilm.calculus.program import Program
from cilm.likelihood.incremental.arrays.state import Values
from cilm.model import parameters
from cilm.model.bound import BoundModel
from cilm.model.observation import Observation
from cilm.model.rate import Route, Weight
from cilm.runtime.arrays import Bools, Floats, Ints

_N_BINS, _N_SOURCES = 24, 40  # of the histogram of typical distances
_IN_PAIRS = ("susceptibility", "transmissibility", "spark_weight", "zone", "kernel", "network", "spark")
"""The `Values` that the pressures and exposures depend on."""


class WeightClasses(NamedTuple):
    """Classes of episodes, in one cluster, that some weights cannot tell apart. They are numbered cluster by cluster.

    An episode is a stretch of time in which an individual's covariates stay the same. Most individuals have one.
    """

    of: Ints
    """The class of each of the model's episodes."""
    examples: Ints
    """One episode of each class."""

    @classmethod
    def find(cls, bound: BoundModel, keys: list[np.ndarray]) -> "WeightClasses":
        """`keys` are columns of labels by episode, in all of which those of one class agree."""
        n_episodes = len(bound.episodes)
        # Each key in turn splits the classes so far.
        number = np.zeros(n_episodes, np.int64)
        for key in (bound.labels[bound.episodes.who], *keys):
            _, rank = np.unique(key, return_inverse=True)
            _, first, number = np.unique(number * n_episodes + rank, return_index=True, return_inverse=True)
        return cls(number, first)


class Outputs:
    """The formulas behind `state.Values`.

    The sampler's coordinates are the layout's free coordinates, with one shear: see `_to_layout`.

    Attributes:
        program: From the sampler's coordinates to the values that the sums over pairs do not depend on, end to end.
        pairs_program: The same for those that they do. `named` divides the results of both.
        to_points: From the sampler's coordinates to the parameters, in the layout's order.
        epoch_starts: The steps of the window at which the kernel may change.
    """

    def __init__(self, bound: BoundModel, observation: Observation) -> None:
        rate, layout = bound.rate, bound.layout
        spread_route, spark_route = rate.routes[0], rate.routes[-1]
        rows = np.arange(len(bound.episodes))
        self.s_classes = WeightClasses.find(bound, spread_route.weight.keys(rows))
        self.t_classes = WeightClasses.find(bound, rate.transmissibility.keys(rows))
        self.z_classes = WeightClasses.find(bound, _keys_of_spark(bound))
        self.coordinates = inputs(layout.n_free)
        free = _to_layout(bound, self.coordinates)
        self.constrained = layout.constrain(free)
        values = layout.unpack(self.constrained.point)

        n_clusters, n_steps = bound.n_clusters, len(bound.window.steps)
        cells = bound.moments(observation.noticed, bound.window)
        levels, in_cells = rate.levels(values, cells), bound.local(values, cells.cluster)
        self.epoch_starts = np.arange(n_steps if rate.kernel_is_timed else 1)
        epochs = cells.take((n_steps * np.arange(n_clusters)[:, None] + self.epoch_starts).ravel())
        kernel = rate.kernel_parameters(values, epochs)
        in_clusters = bound.local(values, np.arange(n_clusters))
        spark = [in_clusters[name] for name in spark_shapes(bound)]

        # A weight's scale, such as alpha, goes into its level. A move of the scale then needs no pass over the pairs.
        def level_of(route: Route) -> Vector:
            return spread(
                levels[route.number] * in_cells.get(route.weight.scale or "", 1.0), len(cells.cluster)
            )

        def without_scale(weight: Weight, classes: WeightClasses) -> Vector:
            return spread(weight.unscaled().at(values, classes.examples), len(classes.examples))

        spark_weight = without_scale(spark_route.weight, self.z_classes)
        if rate.spark.between:  # It stands for spread by distance, so a zone cuts it.
            spark_weight = spark_weight * rate.zone_factor(values, self.z_classes.examples)
        delay_mean, delay_shape = _of_delay(observation, values)
        prior = self.constrained
        formulas = Values(
            log_prior=prior.log_prior + prior.log_pooling + prior.log_jacobian,
            level=level_of(spread_route),
            spark_level=level_of(spark_route),
            delay_mean=delay_mean,
            delay_shape=delay_shape,
            latent=_mean_and_shape(observation, "latent", values),
            period=_mean_and_shape(observation, "period", values),
            cryptic=_mean_and_shape(observation, "cryptic", values),
            seeding=values["seeding"],
            sensitivity=observation.accuracy("sensitivity", values),
            specificity=observation.accuracy("specificity", values),
            susceptibility=without_scale(spread_route.weight, self.s_classes),
            transmissibility=without_scale(rate.transmissibility, self.t_classes),
            spark_weight=spark_weight,
            zone=join([rate.zone_factors(values), 0.0]),
            kernel=_side_by_side(kernel, len(epochs.cluster)),
            network=join([values[name] for name in bound.edges]),
            spark=_side_by_side(spark, n_clusters),
        )
        self._shapes: dict[str, tuple[int, ...]] = {
            name: (as_vector(formula).size,) for name, formula in formulas._asdict().items()
        }
        self._shapes["level"] = self._shapes["spark_level"] = (n_clusters, n_steps)
        self._shapes["kernel"] = (n_clusters, len(self.epoch_starts), len(kernel))
        self._shapes["spark"] = (n_clusters, len(spark))
        by_name = formulas._asdict()
        self.program = Program(
            self.coordinates, join([by_name[name] for name in by_name if name not in _IN_PAIRS])
        )
        self.pairs_program = Program(
            self.coordinates, join([by_name[name] for name in by_name if name in _IN_PAIRS])
        )
        self.to_points = Program(self.coordinates, self.constrained.point)
        self._shear = None if free is self.coordinates else Program(self.coordinates, free - self.coordinates)

    def named(self, outputs: Floats, pairs_outputs: Floats) -> Values:
        """Divide the two programs' outputs, or their derivatives, into views by name."""
        views = {}
        for name, shape in self._shapes.items():
            size = int(np.prod(shape))
            if name in _IN_PAIRS:
                views[name], pairs_outputs = pairs_outputs[:size].reshape(shape), pairs_outputs[size:]
            else:
                views[name], outputs = outputs[:size].reshape(shape), outputs[size:]
        return Values(**views)

    def at(self, position: Floats) -> Values:
        return self.named(self.program(position), self.pairs_program(position))

    def to_layout(self, position: Floats) -> Floats:
        """The layout's free coordinates, from the sampler's."""
        return position.copy() if self._shear is None else position + self._shear(position)

    def from_layout(self, free: Floats) -> Floats:
        """The inverse of `to_layout`. The shear does not depend on the one coordinate that it moves."""
        return free.copy() if self._shear is None else free - self._shear(free)

    def need_pairs(self, position: Floats) -> Bools:
        """For each coordinate, whether moving it changes the sums over pairs. Those that do not are *quick*."""
        position = position + np.random.default_rng(0).uniform(0.1, 0.3, len(position))  # off any symmetry
        before, steps = self.pairs_program(position), 0.1 * np.eye(len(position))
        return np.array(
            [not np.array_equal(before, self.pairs_program(position + step)) for step in steps], bool
        )


def _keys_of_spark(bound: BoundModel) -> list[np.ndarray]:
    """Labels for the episodes that tell their spark's weights apart. With no spark, none need be."""
    spark = bound.rate.spark
    if spark.absent:
        return []
    keys = bound.rate.routes[-1].weight.keys(np.arange(len(bound.episodes)))
    return [*keys, bound.episodes.zone] if spark.between else keys


def spark_shapes(bound: BoundModel) -> list[str]:
    """The names of the parameters of the spark's strength and decay."""
    spark = bound.rate.spark
    return [parameter.name for parameter in spark.parameters if parameter.name != spark.scale]


def _to_layout(bound: BoundModel, coordinates: Vector) -> Vector:
    """The layout's free coordinates from the sampler's, in which that of alpha is one source's pressure on everyone.

    The data fix that pressure whatever the kernel, so alpha itself lies on a bent ridge. A shear straightens the
    ridge, and has a Jacobian of 1.
    """
    layout, kernel = bound.layout, bound.rate.kernel
    is_straight_already = bound.has_map_priors and "alpha" not in bound.model.priors
    if kernel is None or "alpha" not in layout.free or is_straight_already:
        return coordinates
    distances, counts = _typical_distances(bound)

    def log_pressure(free: Vector) -> Vector:
        values = layout.unpack(layout.constrain(free).point)
        kernels = kernel.at(distances, *(values[name][:1] for name in kernel.priors))
        return np.log(total(counts * kernels) + 1e-200)

    shift = log_pressure(coordinates) - log_pressure(layout.start())
    return coordinates - spread(shift, layout.n_free) * np.eye(layout.n_free)[layout.free.index("alpha")]


def _typical_distances(bound: BoundModel) -> tuple[Floats, Floats]:
    """The centres and counts of a histogram of the distances from a few individuals to the rest of their clusters."""
    positions, labels = bound.positions, bound.labels
    extent = float(np.hypot(*np.ptp(positions, axis=0))) or 1.0
    edges = extent * np.geomspace(0.1 / len(positions) ** 0.5, 1, _N_BINS + 1)
    counts = np.full(_N_BINS, 1e-9)
    for i in np.linspace(0, len(positions) - 1, _N_SOURCES).astype(int):
        distances = np.hypot(*(positions[labels == labels[i]] - positions[i]).T)
        counts += np.histogram(np.maximum(distances[distances > 0], edges[0]), edges)[0]
    return np.sqrt(edges[1:] * edges[:-1]), counts


def _mean_and_shape(observation: Observation, name: str, values: parameters.Values) -> Vector:
    """A duration's two parameters. Those of a fixed one are never read."""
    duration = observation.durations[name]
    return join(list(duration.mean_and_shape(values)) if duration.uncertain else [1.0, 1.0])


def _of_delay(observation: Observation, values: parameters.Values) -> tuple[Vector, Vector]:
    """The delay's mean in each of its classes, and its shape. With no detections, they are never read."""
    if not observation.durations["delay"].uncertain:
        return 1.0, 1.0
    examples = np.unique(observation.delay_classes, return_index=True)[1]
    return observation.delay_means(values, examples), values["delay.shape"]


def _side_by_side(columns: list[Vector], n_rows: int) -> Vector:
    """A matrix with these columns, row by row."""
    stacked = join([spread(column, n_rows) for column in columns])
    return stacked[np.arange(stacked.size).reshape(len(columns), n_rows).T.ravel()]
