"""A bound model as arrays and tapes that the compiled simulator can run.

Every factor of the rate is traced from `Rate`, so no formula is written a second time.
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
from cilm.model.setting import Moments
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.limits import require_memory
from cilm.simulation.forest import Forest, grow_forest

NO_SPARK, CONSTANT, FIXED_CENTROIDS, MOVING_CENTROIDS = range(4)

# The parts of the tape that runs once for each epidemic: its input, and then its outputs.
POINT, SUSCEPTIBILITY, TRANSMISSIBILITY, SPARK_FACTOR, NETWORK_WEIGHTS = range(5)
# Those of the tape that runs at each step, after POINT: five more inputs, and then its outputs.
NOW, COURSES, COUNTS, LOADS, DISTANCES, LEVEL, SPARK_LEVEL, KERNEL_PARAMETERS, STRENGTH, DECAY = range(1, 11)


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


class Changes(NamedTuple):
    """In order of time: the steps from which individuals are in another episode, or ABSENT."""

    step: Floats
    who: Ints
    episode: Ints
    """A first episode has its individual's number in the forest's order."""


class CompiledModel(NamedTuple):
    forest: Forest
    bounds: KernelBounds
    contacts: Contacts
    changes: Changes
    each_epidemic: Formula
    each_step: Formula
    centroids: Floats
    spark: int
    n_kernels: int
    """How many sets of kernel parameters are in force at a time: none, one, or one for each cluster."""


def compile_model(bound: BoundModel) -> CompiledModel:
    forest = grow_forest(bound.positions, bound.labels, bound.outbreak.populations is not None)
    spark, centroids = CONSTANT if bound.rate.spark.outside else NO_SPARK, np.zeros((0, 2))
    if bound.rate.spark.between:
        require_memory(80.0 * bound.n_clusters**2, "The spark between clusters", "Use fewer clusters.")
        spark = MOVING_CENTROIDS if bound.rate.spark.follows_infectious else FIXED_CENTROIDS
        centroids = bound.centroids
    each_epidemic, (each_step, n_kernels) = _each_epidemic(bound, forest.order), _each_step(bound, spark)
    bounds, contacts = bound_kernel(bound.rate.kernel, bound.positions), _contacts(bound, forest.order)
    return CompiledModel(
        forest,
        bounds,
        contacts,
        _changes(bound, forest.order),
        each_epidemic,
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
    values, order = bound.layout.unpack(point), np.append(order, np.arange(len(order), len(bound.episodes)))
    weights = [route.weight.at(values, order) for route in bound.rate.routes]
    by_episode = (weights[0], bound.rate.transmissibility.at(values, order), weights[-1])
    outputs = [*(spread(x, len(order)) for x in by_episode), join([values[name] for name in bound.edges])]
    return _formula(point, [point.size], outputs)


def _each_step(bound: BoundModel, spark: int) -> tuple[Formula, int]:
    """From the step, each cluster's number infectious a step ago, and its load Σ T(j) now."""
    rate, n = bound.rate, bound.n_clusters
    sizes = [
        len(bound.layout.names),
        1,
        len(rate.routes) * rate.has_course,
        n,
        n,
        n * n * (spark == MOVING_CENTROIDS),
    ]
    variables, clusters = inputs(sum(sizes)), np.arange(n)
    point, step, courses, counts, loads, distances = (
        variables[a:b] for a, b in pairwise([0, *accumulate(sizes)])
    )
    values, now = bound.layout.unpack(point), Moments(clusters, step, counts, total(counts))
    levels = rate.levels(
        values, now, [courses[r.number :][:1] if rate.has_course else 1.0 for r in rate.routes]
    )
    parameters = rate.kernel_parameters(values, now)
    n_kernels = max((parameter.size for parameter in parameters), default=int(rate.kernel is not None))
    by_parameter = join([spread(parameter, n_kernels) for parameter in parameters])
    by_kernel = by_parameter[np.arange(by_parameter.size).reshape(len(parameters), n_kernels).T.ravel()]
    strength = decay = np.zeros(0)
    if spark >= FIXED_CENTROIDS:
        distances = distances if spark == MOVING_CENTROIDS else _centroid_distances(bound).ravel()
        strength = spread(rate.spark.strength(loads, values), n)
        decay = rate.spark.decay(distances, bound.local(values, np.repeat(clusters, n)))
    levels = [spread(level, n) for level in (levels[0], levels[-1])]
    return _formula(variables, sizes, [*levels, by_kernel, strength, decay]), n_kernels


def _centroid_distances(bound: BoundModel) -> Floats:
    x, y = bound.centroids.T
    distances = np.hypot(x[:, None] - x, y[:, None] - y)
    check_centroids(bound, *np.divmod(np.arange(distances.size), len(x)), distances.ravel())
    return distances + np.eye(len(x))  # a cluster's distance to itself is never used


def _changes(bound: BoundModel, order: Ints) -> Changes:
    episodes, place = bound.episodes, np.argsort(order) if bound.episodes.changing else order
    begun, ended = np.flatnonzero(episodes.first > -np.inf), np.flatnonzero(np.isfinite(episodes.last))
    late = begun[begun < len(order)]
    # One episode's end comes before the next one's start, which undoes it.
    step = np.concatenate([np.full(len(late), -np.inf), episodes.last[ended] + 1, episodes.first[begun]])
    who = place[episodes.who[np.concatenate([late, ended, begun])]]
    episode = np.concatenate([np.full(len(late) + len(ended), ABSENT), place[late], begun[len(late) :]])
    by_step = np.argsort(step, kind="stable")
    return Changes(step[by_step], who[by_step], episode[by_step])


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
