"""One tape from the sampler's coordinates to every number that the rate and the record take from them."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from cilm.calculus.expression import Vector, as_vector, inputs
from cilm.calculus.linear import join, spread, total
from cilm.calculus.program import Program
from cilm.likelihood.incremental.arrays import KERNEL_PARAMETERS, S
from cilm.model.bound import BoundModel
from cilm.model.observation import ACCURACIES, Observation
from cilm.model.parameters import Values
from cilm.model.rate import Weight
from cilm.runtime.arrays import Bools, Floats, Ints

_N_BINS, _N_SOURCES = 24, 40


class Classes(NamedTuple):
    """Episodes in one cluster that some weights cannot tell apart. They are numbered cluster by cluster."""

    of: Ints
    """For the individuals' first episodes in the engine's order, and then for the later ones."""
    members: Ints
    """One of each."""

    @classmethod
    def find(cls, bound: BoundModel, weights: list[Weight], order: Ints) -> "Classes":
        order = np.append(order, np.arange(len(order), len(bound.episodes)))
        who = bound.episodes.who[order]
        keys: list[np.ndarray] = [bound.labels[who]]
        for weight in weights:
            keys += [*weight.covariates.design[order].T, *weight.classes(who)]
        number = np.zeros(len(order), np.int64)
        for key in keys:
            _, first, number = np.unique(
                number * len(order) + np.unique(key, return_inverse=True)[1], True, True
            )
        return cls(number, order[first])


class Outputs:
    def __init__(self, bound: BoundModel, observation: Observation, order: Ints) -> None:
        rate, main, last = bound.rate, bound.rate.routes[0], bound.rate.routes[-1]
        self.s_classes = Classes.find(bound, [main.weight], order)
        self.other_classes = Classes.find(bound, [rate.transmissibility, last.weight], order)
        free = self.coordinates = inputs(bound.layout.n_free)
        constrained = self.constrained = bound.layout.constrain(_straightened(bound, free))
        values, at = bound.layout.unpack(constrained.point), bound.moments(observation.noticed, bound.window)
        n_cells, n_steps = len(at.cluster), len(bound.window.steps)
        levels, local = rate.levels(values, at), bound.local(values, at.cluster)

        def without_scale(weight: Weight, classes: Classes) -> Vector:
            unscaled = Weight(bound, None, weight.covariates, rate.factors)
            return spread(unscaled.at(values, classes.members), len(classes.members))

        self.epoch_starts = np.arange(n_steps if rate.kernel_is_timed else 1)
        blocks = at.take((n_steps * np.arange(bound.n_clusters)[:, None] + self.epoch_starts).ravel())
        by_cluster = bound.local(values, np.arange(bound.n_clusters))
        outputs = [
            constrained.log_prior + constrained.log_pooling + constrained.log_jacobian,
            *(spread(levels[r.number] * local.get(r.weight.scale or "", 1.0), n_cells) for r in (main, last)),
            _of_record(observation, values),
            without_scale(main.weight, self.s_classes),
            without_scale(rate.transmissibility, self.other_classes),
            without_scale(last.weight, self.other_classes),
            _side_by_side(rate.kernel_parameters(values, blocks), len(blocks.cluster)),
            join([values[name] for name in bound.edges]),
            _side_by_side([by_cluster[name] for name in spark_shapes(bound)], bound.n_clusters),
        ]
        self.program = Program(free, join(outputs))
        self.to_points = Program(free, constrained.point)
        sizes = (as_vector(output).size for output in outputs)
        self.parts = np.array(list(accumulate(sizes, initial=self.program.tape.output)))

    def kernel_parameters(self, position: Floats) -> Floats:
        return self.program(position)[slice(*self.parts[KERNEL_PARAMETERS:][:2] - self.parts[0])]

    def need_pairs(self, position: Floats) -> Bools:
        """For each coordinate, whether moving it changes the sums over pairs."""
        first = self.parts[S] - self.parts[0]
        position = position + np.random.default_rng(0).uniform(0.1, 0.3, len(position))  # off any symmetry
        before = self.program(position)[first:]
        moved = (self.program(position + step)[first:] for step in 0.1 * np.eye(len(position)))
        return np.array([not np.array_equal(before, after) for after in moved], bool)


def _straightened(bound: BoundModel, free: Vector) -> Vector:
    """The layout's coordinates from ours, in which alpha's is the pressure of one source on everyone.

    The data fix that whatever the kernel, so alpha itself lies on a bent ridge. A shear has slope 1.
    """
    layout, kernel = bound.layout, bound.rate.kernel
    if kernel is None or "alpha" not in layout.free:
        return free
    if (
        bound.has_map_priors and "alpha" not in bound.model.priors
    ):  # the layout's is such a coordinate already
        return free
    distances, counts = _typical_distances(bound)

    def log_pressure(x: Vector) -> Vector:
        values = layout.unpack(layout.constrain(x).point)
        return np.log(
            total(counts * kernel.at(distances, *(values[name][:1] for name in kernel.priors))) + 1e-200
        )

    shift = log_pressure(free) - log_pressure(layout.start())
    return free - spread(shift, layout.n_free) * np.eye(layout.n_free)[layout.free.index("alpha")]


def _typical_distances(bound: BoundModel) -> tuple[Floats, Floats]:
    """From a few individuals to the rest of their clusters: a histogram's centres and counts."""
    positions, labels = bound.positions, bound.labels
    extent = float(np.hypot(*np.ptp(positions, axis=0))) or 1.0
    edges, counts = extent * np.geomspace(0.1 / len(positions) ** 0.5, 1, _N_BINS + 1), np.full(_N_BINS, 1e-9)
    for i in np.linspace(0, len(positions) - 1, _N_SOURCES).astype(int):
        distances = np.hypot(*(positions[labels == labels[i]] - positions[i]).T)
        counts += np.histogram(np.maximum(distances[distances > 0], edges[0]), edges)[0]
    return np.sqrt(edges[1:] * edges[:-1]), counts


def spark_shapes(bound: BoundModel) -> list[str]:
    """The parameters of the spark's strength and decay."""
    return [p.name for p in bound.rate.spark.parameters if p.name != bound.rate.spark.scale]


def _of_record(observation: Observation, values: Values) -> Vector:
    pairs = (
        each.mean_and_shape(values) if each.uncertain else (1.0, 1.0)
        for each in observation.durations.values()
    )
    accuracies = (observation.accuracy(name, values) for name in ACCURACIES)
    return join([*(x for pair in pairs for x in pair), values["seeding"], *accuracies])


def _side_by_side(columns: list[Vector], n_rows: int) -> Vector:
    stacked = join([spread(column, n_rows) for column in columns])
    return stacked[np.arange(stacked.size).reshape(len(columns), n_rows).T.ravel()]
