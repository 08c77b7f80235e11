"""A bound model as arrays and tapes that the compiled simulator can run.

Every factor of the rate is traced from `BoundModel`, so no formula is written a second time.
"""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from cilm.calculus.expression import Expression, Vector, as_vector, inputs
from cilm.calculus.linear import join, pick, spread, total
from cilm.calculus.program import Program
from cilm.calculus.tape import Tape
from cilm.model.bound import BoundModel
from cilm.model.coincidence import check_centroids
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.limits import require_memory
from cilm.simulation.forest import Forest, grow_forest
from cilm.simulation.kernel_bounds import KernelBounds, bound_kernel

NO_SPARK, CONSTANT, FIXED_CENTROIDS, MOVING_CENTROIDS = range(4)

# The parts of the tape that runs once for each epidemic: its input, and then its outputs.
POINT, SUSCEPTIBILITY, TRANSMISSIBILITY, SPARK_FACTOR, NETWORK_WEIGHTS = range(5)
# Those of the tape that runs at each step, after POINT: three more inputs, and then its outputs.
COUNTS, LOADS, DISTANCES, LEVEL, KERNEL_PARAMETERS, STRENGTH, DECAY = range(1, 8)


class Formula(NamedTuple):
    tape: Tape
    blank: Floats
    """The tape's starting values."""
    parts: Ints
    """Where each input and output starts and ends among the values."""


class Contacts(NamedTuple):
    """The edges of all networks, by source."""

    starts: Ints
    target: Ints
    network: Ints
    weight: Floats
    first: Floats
    last: Floats


class CompiledModel(NamedTuple):
    forest: Forest
    bounds: KernelBounds
    contacts: Contacts
    each_epidemic: Formula
    each_step: Formula
    centroids: Floats
    spark: int
    n_kernels: int
    """How many sets of kernel parameters are in force at a time: none, one, or one for each cluster."""


def compile_model(bound: BoundModel) -> CompiledModel:
    positions = bound.outbreak.positions
    positions = np.zeros((len(bound.outbreak), 2)) if positions is None else positions
    forest = grow_forest(positions, bound.labels)
    spark, centroids = CONSTANT if bound.model.spark == "constant" else NO_SPARK, np.zeros((0, 2))
    if bound.spark.factor is not None:
        require_memory(80.0 * bound.n_clusters**2, "The spark between clusters", "Use fewer clusters.")
        spark = MOVING_CENTROIDS if bound.spark.follows_infectious else FIXED_CENTROIDS
        centroids = bound.centroids
    each_step, n_kernels = _each_step(bound, spark)
    return CompiledModel(
        forest,
        bound_kernel(bound.kernel, positions),
        _contacts(bound, forest.order),
        _each_epidemic(bound, forest.order),
        each_step,
        centroids,
        spark,
        n_kernels,
    )


def _formula(variables: Expression, input_sizes: list[int], outputs: list[Vector]) -> Formula:
    program = Program(variables, join(outputs))
    ends = accumulate((as_vector(output).size for output in outputs), initial=program.tape.output)
    parts = [*pairwise(accumulate(input_sizes, initial=0)), *pairwise(ends)]
    return Formula(program.tape, program.workspace()[0], np.array(parts))


def _each_epidemic(bound: BoundModel, order: Ints) -> Formula:
    point = inputs(len(bound.layout.names))
    values = bound.layout.unpack(point)
    susceptibility = spread(bound.susceptibility(values, order), len(order))
    if bound.spark.factor == "susceptibility":
        spark_factor = susceptibility
    elif bound.spark.factor == "epsilon":
        spark_factor = pick(values["epsilon"], bound.labels[order])
    else:
        spark_factor = bound.outside(values, order)
    by_individual = (susceptibility, bound.transmissibility(values, order), spark_factor)
    outputs = [*(spread(x, len(order)) for x in by_individual), join([values[name] for name in bound.edges])]
    return _formula(point, [point.size], outputs)


def _each_step(bound: BoundModel, spark: int) -> tuple[Formula, int]:
    """From each cluster's number infectious a step ago, and its load Σ T(j) now."""
    n = bound.n_clusters
    sizes = [len(bound.layout.names), n, n, n * n * (spark == MOVING_CENTROIDS)]
    variables, clusters = inputs(sum(sizes)), np.arange(n)
    point, counts, loads, distances = (variables[a:b] for a, b in pairwise(accumulate(sizes, initial=0)))
    values = bound.layout.unpack(point)
    calm: Vector = 1.0
    if bound.alarm is not None:
        calm = bound.calm(values, counts if bound.model.alarm_count == "cluster" else total(counts), clusters)
    parameters, n_kernels = [], 0
    if bound.kernel is not None:
        parameters = bound.kernel_parameters(values, clusters, calm)
        n_kernels = max((parameter.size for parameter in parameters), default=1)
    by_parameter = join([spread(parameter, n_kernels) for parameter in parameters])
    by_kernel = by_parameter[np.arange(by_parameter.size).reshape(len(parameters), n_kernels).T.ravel()]
    strength = decay = np.zeros(0)
    if spark >= FIXED_CENTROIDS:
        distances = distances if spark == MOVING_CENTROIDS else _centroid_distances(bound).ravel()
        strength = bound.spark.strength(loads, values)
        decay = bound.spark.decay(distances, pick(values["beta_between"], np.repeat(clusters, n)))
    return _formula(variables, sizes, [spread(bound.level(calm), n), by_kernel, strength, decay]), n_kernels


def _centroid_distances(bound: BoundModel) -> Floats:
    x, y = bound.centroids.T
    distances = np.hypot(x[:, None] - x, y[:, None] - y)
    check_centroids(bound, *np.divmod(np.arange(distances.size), len(x)), distances.ravel())
    return distances + np.eye(len(x))  # a cluster's distance to itself is never used


def _contacts(bound: BoundModel, order: Ints) -> Contacts:
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    networks = [
        (place[e.source], place[e.target], np.full(len(e.source), number), e.weight, e.first, e.last)
        for number, e in enumerate(bound.edges.values())
    ]
    nothing = (*np.zeros((3, 0), np.int64), *np.zeros((3, 0)))
    source, *columns = map(np.concatenate, zip(nothing, *networks, strict=True))
    by_source = np.argsort(source, kind="stable")
    starts = np.append(0, np.cumsum(np.bincount(source, minlength=len(order))))
    return Contacts(starts, *(column[by_source] for column in columns))
