"""A bound model as arrays and tapes that the compiled simulator can run.

A tape is a recording of NumPy formulas: see `calculus`. Every factor of the rate is recorded from the model's
`Rate`, so no formula is written a second time. One tape runs once for each epidemic, and another at each step.
"""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from cilm.calculus.expression import Expression, Vector, as_vector, inputs
from cilm.calculus.linear import join, spread, total
from cilm.calculus.program import Program
from cilm.calculus.tape import Tape
from cilm.likelihood.kernel_bounds import KernelBounds, bound_kernel
from cilm.model.bound import BoundModel
from cilm.model.coincidence import check_centroids
from cilm.model.covariates.episodes import ABSENT
from cilm.model.factors import Drift, Regional, SparkDrift
from cilm.model.parameters import Values
from cilm.model.response.given import ZONE_EFFECT
from cilm.model.setting import Moments
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.limits import require_memory
from cilm.simulation.simulator.forest import Forest, grow_forest

# The kinds of spark.
NO_SPARK = 0
CONSTANT_SPARK = 1  # infection from outside
FIXED_CENTROIDS = 2  # spread between clusters, by the distances between their centroids
MOVING_CENTROIDS = 3  # the same, with the centroids of their infectious members

NO_FLOCK = -1

_BYTES_PER_PAIR_OF_CLUSTERS = 80.0


class EpidemicValues(NamedTuple):
    """The values of the tape that runs once for each epidemic. Every field after `all` is a view of it."""

    all: Floats
    point: Floats
    """The input, of shape (parameters,). The rest are outputs."""
    susceptibility: Floats
    """Shape (episodes,): S(i)."""
    transmissibility: Floats
    """Shape (episodes,): T(j)."""
    spark_factor: Floats
    """Shape (episodes,): what multiplies the rate of infection by the spark."""
    network_weights: Floats
    """Shape (networks,)."""
    zone_effect: Floats
    """Shape (1,): the share by which a zone cuts infection by distance, if the model estimates it."""
    isolation: Floats
    """Shape (1,): the share by which detection cuts T(j)."""
    delay_means: Floats
    """Shape (classes,): the mean delay to detection. Empty unless it has covariates, like the next."""
    delay_shape: Floats
    """Shape (1,)."""


class StepValues(NamedTuple):
    """The values of the tape that runs at each step. Every field after `all` is a view of it."""

    all: Floats

    # The inputs.
    point: Floats
    """Shape (parameters,)."""
    step: Floats
    """Shape (1,)."""
    courses: Floats
    """Shape (routes,): the part of each route's level that no epidemic changes. Empty if the model has none."""
    alarm_counts: Floats
    """Shape (clusters,): the cases that an alarm follows, as they were a step ago."""
    loads: Floats
    """Shape (clusters,): Σ T(j) over those who are infectious now."""
    centroid_distances: Floats
    """Shape (clusters²,). Empty unless the centroids move."""

    # The outputs.
    level: Floats
    """Shape (clusters,): what multiplies spread within each cluster."""
    spark_level: Floats
    """Shape (clusters,): what multiplies the spark in each."""
    kernel_parameters: Floats
    """Shape (kernels · parameters,): those of one kernel after another."""
    spark_strength: Floats
    """Shape (clusters,): each one's strength as a source for others. Empty without spread between clusters."""
    spark_decay: Floats
    """Shape (clusters²,): how that falls with distance, by target and then source."""


class Formula(NamedTuple):
    """A tape, with the places of its inputs and outputs."""

    tape: Tape
    blank: Floats
    """The tape's starting values."""
    spans: Ints
    """Shape (parts, 2): where each input and output starts and ends among those values."""

    def fresh_values(self) -> list[Floats]:
        """The fields of an `EpidemicValues` or a `StepValues`: a copy of the values, and a view of each part."""
        values = self.blank.copy()
        return [values, *(values[start:end] for start, end in self.spans.tolist())]


class Contacts(NamedTuple):
    """The edges of all networks, in order of their sources. Except for `starts`, each has an entry for each edge."""

    starts: Ints
    """Shape (individuals + 1,): the edges from j are those from `starts[j]` up to `starts[j + 1]`."""
    target: Ints
    network: Ints
    weight: Floats
    first: Floats
    last: Floats
    """The first and last steps at which an edge exists."""


class Changes(NamedTuple):
    """The steps from which individuals are in another episode of their covariates, in order of time."""

    step: Floats
    who: Ints
    episode: Ints
    """It is ABSENT for one who leaves. A first episode has its individual's number in the forest's order."""


class FlockSpells(NamedTuple):
    """Under clean restocking, how each individual's spell ends and what came before it. Otherwise these are empty."""

    departure: Floats = np.zeros(0)
    """Its last step, after which it is as good as removed."""
    previous: Ints = np.zeros(0, np.int64)
    """The flock before it on its farm, or NO_FLOCK."""


class CompiledModel(NamedTuple):
    """All that the simulator needs of a model. Individuals are in the forest's order."""

    forest: Forest
    bounds: KernelBounds
    contacts: Contacts
    changes: Changes
    flocks: FlockSpells
    delay_class: Ints
    """Which of the `delay_means` is each individual's. Empty unless the delay has covariates."""
    each_epidemic: Formula
    """Its parts are those of `EpidemicValues`."""
    each_step: Formula
    """Its parts are those of `StepValues`."""
    centroid_x: Floats
    centroid_y: Floats
    """Shape (clusters,). Empty without spread between clusters."""
    spark: int
    """Its kind, such as CONSTANT_SPARK."""
    n_kernels: int
    """How many sets of kernel parameters are in force at a time: none, one, or one for each cluster."""
    follows_cases: bool
    """Whether any factor of the rate may read the number of cases, as an alarm does."""


def compile_model(bound: BoundModel) -> CompiledModel:
    """Lay a model out for the simulator. This makes no machine code, which is the same for every model.

    The recorded zones, bans and isolation are left out, since the simulator applies them to its own cases.
    """
    bound = bound.without_response()
    forest = grow_forest(bound.positions, bound.labels, apart=bound.outbreak.populations is not None)
    centroids = np.zeros((0, 2))
    if bound.rate.spark.between:
        n_bytes = _BYTES_PER_PAIR_OF_CLUSTERS * bound.n_clusters**2
        require_memory(n_bytes, "The spark between clusters", "Use fewer clusters.")
        centroids = bound.centroids
    spark = _kind_of_spark(bound)
    each_epidemic = _epidemic_formula(bound, forest.order)
    each_step, n_kernels = _step_formula(bound, spark)
    place, delay_classes = forest.place, _delay_classes(bound)
    return CompiledModel(
        forest=forest,
        bounds=bound_kernel(bound.rate.kernel, bound.positions),
        contacts=_contacts(bound, place),
        changes=_changes(bound, place),
        flocks=_flock_spells(bound, forest),
        delay_class=np.zeros(0, np.int64) if delay_classes is None else delay_classes[forest.order],
        each_epidemic=each_epidemic,
        each_step=each_step,
        centroid_x=centroids[:, 0].copy(),
        centroid_y=centroids[:, 1].copy(),
        spark=spark,
        n_kernels=n_kernels,
        follows_cases=not all(isinstance(each, Drift | SparkDrift | Regional) for each in bound.rate.factors),
    )


def _kind_of_spark(bound: BoundModel) -> int:
    spark = bound.rate.spark
    if spark.between:
        return MOVING_CENTROIDS if spark.follows_infectious else FIXED_CENTROIDS
    return CONSTANT_SPARK if spark.outside else NO_SPARK


def _record_formula(
    fields: tuple[str, ...], variables: Expression, input_sizes: dict[str, int], outputs: dict[str, Vector]
) -> Formula:
    """Record the tape from named inputs to named outputs, and list their spans in the order of `fields`."""
    program = Program(variables, join(list(outputs.values())))
    output_sizes = {name: as_vector(output).size for name, output in outputs.items()}
    spans = _spans(input_sizes, 0) | _spans(output_sizes, program.tape.output)
    in_order = [spans[name] for name in fields if name != "all"]
    return Formula(program.tape, program.workspace()[0], np.array(in_order))


def _spans(sizes: dict[str, int], first: int) -> dict[str, tuple[int, int]]:
    """The start and end of each of some parts that follow one another."""
    return dict(zip(sizes, pairwise(accumulate(sizes.values(), initial=first)), strict=True))


def _epidemic_formula(bound: BoundModel, order: Ints) -> Formula:
    rate, point = bound.rate, inputs(len(bound.layout.names))
    values = bound.layout.unpack(point)
    # First episodes follow the forest's order, and later ones keep their numbers.
    episodes = np.append(order, np.arange(len(order), len(bound.episodes)))
    # The first route is spread within clusters, and the last is the spark. They may be one and the same.
    weights = [route.weight.at(values, episodes) for route in rate.routes]
    transmissibility = rate.transmissibility.at(values, episodes)
    outputs = {
        "susceptibility": spread(weights[0], len(episodes)),
        "transmissibility": spread(transmissibility, len(episodes)),
        "spark_factor": spread(weights[-1], len(episodes)),
        "network_weights": join([values[name] for name in bound.edges]),
        "zone_effect": as_vector(values.get(ZONE_EFFECT, 0.0)),
        "isolation": rate.isolation(values),
        "delay_means": np.zeros(0),
        "delay_shape": np.zeros(0),
    }
    if (classes := _delay_classes(bound)) is not None:
        assert bound.observation is not None
        one_of_each = np.unique(classes, return_index=True)[1]
        outputs["delay_means"] = spread(bound.observation.delay_means(values, one_of_each), len(one_of_each))
        outputs["delay_shape"] = values["delay.shape"]
    return _record_formula(EpidemicValues._fields, point, {"point": point.size}, outputs)


def _delay_classes(bound: BoundModel) -> Ints | None:
    """Labels that those with the same mean delay share, or None if the delay has no covariates."""
    if bound.observation is None or not bound.observation.delay_effect.terms:
        return None
    return bound.observation.delay_classes


def _step_formula(bound: BoundModel, spark: int) -> tuple[Formula, int]:
    """The tape that runs at each step, and the number of kernels for which it gives parameters."""
    rate, n_clusters = bound.rate, bound.n_clusters
    sizes = {
        "point": len(bound.layout.names),
        "step": 1,
        "courses": len(rate.routes) if rate.has_course else 0,
        "alarm_counts": n_clusters,
        "loads": n_clusters,
        "centroid_distances": n_clusters**2 if spark == MOVING_CENTROIDS else 0,
    }
    variables = inputs(sum(sizes.values()))
    given = {name: variables[start:end] for name, (start, end) in _spans(sizes, 0).items()}
    values, clusters = bound.layout.unpack(given["point"]), np.arange(n_clusters)
    now = Moments(clusters, given["step"], given["alarm_counts"], total(given["alarm_counts"]))

    courses = [given["courses"][route.number :][:1] if rate.has_course else 1.0 for route in rate.routes]
    levels = rate.levels(values, now, courses)
    kernel_parameters, n_kernels = _kernel_parameters(bound, values, now)
    strength = decay = np.zeros(0)
    if rate.spark.between:
        distances = given["centroid_distances"] if spark == MOVING_CENTROIDS else _fixed_distances(bound)
        strength = spread(rate.spark.strength(given["loads"], values), n_clusters)
        decay = rate.spark.decay(distances, bound.local(values, np.repeat(clusters, n_clusters)))
    outputs = {
        "level": spread(levels[0], n_clusters),
        "spark_level": spread(levels[-1], n_clusters),
        "kernel_parameters": kernel_parameters,
        "spark_strength": strength,
        "spark_decay": decay,
    }
    return _record_formula(StepValues._fields, variables, sizes, outputs), n_kernels


def _kernel_parameters(bound: BoundModel, values: Values, now: Moments) -> tuple[Vector, int]:
    """The parameters of one kernel after another, and the number of kernels."""
    parameters = bound.rate.kernel_parameters(values, now)
    n_kernels = max((parameter.size for parameter in parameters), default=int(bound.rate.kernel is not None))
    by_parameter = join([spread(parameter, n_kernels) for parameter in parameters])
    transposed = np.arange(by_parameter.size).reshape(len(parameters), n_kernels).T.ravel()
    return by_parameter[transposed], n_kernels


def _fixed_distances(bound: BoundModel) -> Floats:
    """The distances between all pairs of the clusters' centroids, in one row."""
    x, y = bound.centroids.T
    distances = np.hypot(x[:, None] - x, y[:, None] - y)
    targets, sources = np.divmod(np.arange(distances.size), len(x))
    check_centroids(bound, targets, sources, distances.ravel())
    return (
        distances + np.eye(len(x))
    ).ravel()  # A cluster's distance to itself is never used, and 0 would overflow.


def _changes(bound: BoundModel, place: Ints) -> Changes:
    episodes, size = bound.episodes, len(place)
    begun = np.flatnonzero(episodes.first > -np.inf)
    ended = np.flatnonzero(np.isfinite(episodes.last))
    late_arrivals, later_episodes = begun[begun < size], begun[begun >= size]
    # Those who come late are absent from the beginning. One episode's end is listed before the next one's start,
    # which undoes it.
    step = np.concatenate(
        [np.full(len(late_arrivals), -np.inf), episodes.last[ended] + 1, episodes.first[begun]]
    )
    who = place[episodes.who[np.concatenate([late_arrivals, ended, begun])]]
    absences = np.full(len(late_arrivals) + len(ended), ABSENT)
    episode = np.concatenate([absences, place[late_arrivals], later_episodes])
    by_step = np.argsort(step, kind="stable")
    return Changes(step[by_step], who[by_step], episode[by_step])


def _flock_spells(bound: BoundModel, forest: Forest) -> FlockSpells:
    flocks = bound.outbreak.flocks
    if flocks is None:
        return FlockSpells()
    departure = np.full(len(flocks.farm), -np.inf)
    np.maximum.at(departure, bound.episodes.who, bound.episodes.last)
    previous = np.where(np.diff(flocks.farm, prepend=-1) == 0, np.roll(forest.place, 1), NO_FLOCK)
    return FlockSpells(departure[forest.order], previous[forest.order])


def _contacts(bound: BoundModel, place: Ints) -> Contacts:
    networks = list(bound.edges.values())

    def joined(columns: list[np.ndarray], dtype: type) -> np.ndarray:
        return np.concatenate([np.zeros(0, dtype), *columns])

    source = place[joined([edges.source for edges in networks], np.int64)]
    by_source = np.argsort(source, kind="stable")
    numbers = [np.full(len(edges.source), number) for number, edges in enumerate(networks)]
    return Contacts(
        starts=np.append(0, np.cumsum(np.bincount(source, minlength=len(place)))),
        target=place[joined([edges.target for edges in networks], np.int64)][by_source],
        network=joined(numbers, np.int64)[by_source],
        weight=joined([edges.weight for edges in networks], float)[by_source],
        first=joined([edges.first for edges in networks], float)[by_source],
        last=joined([edges.last for edges in networks], float)[by_source],
    )
