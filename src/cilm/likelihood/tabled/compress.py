"""A second compression, for one region of parameter space.

Over a posterior, the kernel's values at the nodes span few dimensions, and so do the covariate effects
of all the individuals, the products of the two, and the spark's decay between all the clusters. An interpolative
decomposition finds a few that determine the rest. The result is not trusted: `fit` compares it with the
error-controlled likelihood at the extremes of its draws.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from cilm.calculus.expression import Vector, inputs, is_symbolic
from cilm.calculus.linear import join
from cilm.calculus.program import Program
from cilm.likelihood.tabled.approximation import Approximation
from cilm.likelihood.tabled.pressure import Folded, Tabled
from cilm.likelihood.tabled.rates import Shared
from cilm.likelihood.tabled.tables import ROW_COST
from cilm.model.covariates.effects import Basis
from cilm.model.parameters import Values
from cilm.runtime.arrays import Floats, Ints

_FEW_TERMS = 24
"""A basis with no more terms than this is left as it is."""
_MOST_TERMS = 100_000
"""Nothing is decomposed that has more columns than this."""
_MOST_SAMPLES = 1500
"""The kernel is decomposed on at most this many samples of its values at the nodes."""
_SAMPLES_OF_ONE = 80
"""This many points are enough for a kernel or a decay that has only one set of parameters at each."""
_FEW_LINKS = 150
"""A spark with fewer links between clusters than this is left as it is."""
_FEW_WEIGHTS = 20_000
"""A table with fewer weights than this is not folded."""
_MOST_RANK = 0.6
"""A decomposition is dropped if its rank is above this share of the samples or of the columns."""


class Tolerance(NamedTuple):
    """The relative errors at which each decomposition stops."""

    kernel: float
    """For the kernel at the nodes, and for the spark's decay."""
    effect: float
    """For the effects of covariates."""
    product: float
    """For the products of the terms of transmissibility and the kernel."""
    row_cost: float
    """What a row will cost once it is compressed to these tolerances. See `Resolution.row_cost`."""


FINE = Tolerance(kernel=1e-13, effect=1e-10, product=1e-10, row_cost=ROW_COST)
"""For the density that is sampled."""
ROUGH = Tolerance(kernel=1e-5, effect=2e-4, product=2e-4, row_cost=ROW_COST / 8)
"""For a guide, which only steers the sampler."""


class _Skeleton(NamedTuple):
    """An interpolative decomposition: for each sample,  sample ≈ projection @ sample[kept]."""

    kept: Ints
    projection: Floats


def compress(
    approx: Approximation, centre: Floats, cloud: Floats, tolerance: Tolerance = FINE
) -> Approximation:
    """A cheaper approximation that is accurate around `centre`, in the region that the points of `cloud` cover."""
    if approx.resolution is None:
        return approx
    points = np.vstack([centre, cloud])  # the steps below rely on the centre coming first
    susceptibility = _fewer_terms(approx, approx.susceptibility, points, tolerance.effect)
    transmissibility = _fewer_terms(approx, approx.transmissibility, points, tolerance.effect)
    if susceptibility is not approx.susceptibility or transmissibility is not approx.transmissibility:
        resolution = approx.resolution._replace(row_cost=tolerance.row_cost)
        approx = Approximation(approx.timeline, resolution, susceptibility, transmissibility)
    if approx.tables:
        approx = _fewer_nodes(approx, points, tolerance.kernel)
        approx = _fewer_products(approx, points, tolerance.product)
    if approx.timeline.rate.spark.between:
        approx = _fewer_links(approx, points, tolerance.kernel)
    return approx


def has_many_terms(basis: Basis) -> bool:
    """Whether a basis can be given fewer terms, and has enough for that to be worth trying."""
    return basis.restricted is not None and _FEW_TERMS < basis.weights.shape[1] <= _MOST_TERMS


def _evaluate(approx: Approximation, formula: Callable[[Values], Vector], points: Floats) -> Floats:
    """A formula of the parameters, with a row for each point."""
    point = inputs(points.shape[1])
    return Program(point, formula(approx.timeline.bound.layout.unpack(point))).many(points)


def _skeleton(samples: Floats, weights: Floats, tolerance: float) -> _Skeleton | None:
    """Find a few columns of `samples` that determine the rest, by a QR decomposition with pivoting.

    `weights` says how much each column matters. The result is None if too many columns are needed, since there is
    then little to save, or the samples are too few to be trusted.
    """
    with np.errstate(all="ignore"):
        scaled = samples * weights
        scaled /= np.abs(scaled).max(axis=1, keepdims=True)
    scaled = scaled[np.isfinite(scaled).all(axis=1)]
    if not len(scaled):
        return None
    triangle, order = linalg.qr(scaled, mode="r", pivoting=True, check_finite=False)
    rank = int((np.abs(np.diag(triangle)) > tolerance * abs(triangle[0, 0])).sum())
    if rank > _MOST_RANK * min(scaled.shape):
        return None
    kept = order[:rank]
    of_scaled = np.empty((samples.shape[1], rank))
    of_scaled[order] = linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank], check_finite=False).T
    return _Skeleton(kept, of_scaled * weights[kept] / np.where(weights > 0, weights, np.inf)[:, None])


def _relative(samples: Floats) -> Floats:
    """Weights that make each column's error count against its own size in the first sample."""
    return 1 / np.where(samples[0] > 0, samples[0], np.inf)


def _fewer_terms(approx: Approximation, basis: Basis, points: Floats, tolerance: float) -> Basis:
    """A basis in which the effects on a few rows of covariates give those on all the others, or else `basis` itself."""
    if basis.restricted is None or not has_many_terms(basis):
        return basis
    samples = _evaluate(approx, basis.coefficients, points)
    found = _skeleton(samples, _relative(samples), tolerance)
    if found is None:
        return basis
    n_bytes = 12.0 * basis.weights.shape[0] * len(found.kept)  # the new weights are dense
    if n_bytes > 2e8:
        return basis
    return Basis(sparse.csr_array(basis.weights @ found.projection), basis.restricted(found.kept))


def _kernel_samples(tables: list[Tabled], values: Values) -> Vector:
    """The kernel at the nodes, for each block of each table in turn."""
    return join(
        [table.kernel_at(table.resolution.nodes, values, table.cluster, table.step) for table in tables]
    )


def _importance(table: Tabled, shared: Shared, each_matters: bool) -> Floats:
    """How strongly the rates respond to the kernel at each node, relative to their size."""
    coefficients = table.terms.coefficients(shared.values)
    pressure = np.abs(table(shared.values, shared.transmissibility))
    if len(coefficients) == 1:  # which spares a large copy
        return abs(coefficients[0]) * _sensitivity(table.weights[:, 0], pressure, each_matters)
    return _sensitivity(np.tensordot(table.weights, coefficients, axes=(1, 0)), pressure, each_matters)


def _sensitivity(weights: Floats, pressure: Floats, each_matters: bool) -> Floats:
    """For each column of a table, its weights relative to the pressure.

    Infections enter the likelihood through their logs, so each of them matters, and the worst row counts. Of the
    escapes only the total matters.
    """
    if not each_matters:
        return np.abs(weights).sum(axis=0) / (pressure.sum() or np.inf)
    pressure = np.where(pressure > 0, pressure, np.inf)[:, None]
    batches = [slice(start, start + 512) for start in range(0, len(weights), 512)]  # which spare a large copy
    return np.max([(np.abs(weights[rows]) / pressure[rows]).max(axis=0) for rows in batches], axis=0)


def _fewer_nodes(approx: Approximation, points: Floats, tolerance: float) -> Approximation:
    """Keep only a few of the nodes, at which the kernel's values give those at all the others."""
    assert approx.resolution is not None
    nodes = approx.resolution.nodes
    tables = [table for _, table in approx.tables]
    at_centre = Shared.at(approx.timeline, approx.timeline.bound.layout.unpack(points[0]))
    with np.errstate(over="ignore"):
        importance = np.array(
            [
                _importance(table, at_centre, each_matters=side is approx.cases)
                for side, table in approx.tables
            ]
        )

    # Each block of a table has kernel parameters of its own, and so gives a sample at each point.
    n_blocks = sum(len(table.cluster) for table in tables)
    affordable = _SAMPLES_OF_ONE if n_blocks <= 2 else 2_000_000 // (n_blocks * len(nodes))
    n_points = max(min(len(points), affordable), 8)
    samples = _evaluate(approx, partial(_kernel_samples, tables), points[:n_points]).reshape(-1, len(nodes))
    if len(samples) > _MOST_SAMPLES:
        samples = samples[np.random.default_rng(0).choice(len(samples), _MOST_SAMPLES, replace=False)]
    found = _skeleton(samples, importance.max(axis=0), tolerance)
    if found is None:
        return approx

    compressed = approx.copy()
    compressed.resolution = approx.resolution._replace(nodes=nodes[found.kept], projection=found.projection)
    for side, table in compressed.tables:
        side[0].pressure = table.projected(compressed.resolution)
    return compressed


def _fewer_products(approx: Approximation, points: Floats, tolerance: float) -> Approximation:
    """Keep only a few of the products of a term of transmissibility and the kernel at a node."""
    compressed = approx.copy()
    for side, table in compressed.tables:
        _, n_terms, n_nodes = table.weights.shape
        if len(table.cluster) > 1 or n_terms == 1 or table.weights.size < _FEW_WEIGHTS:
            continue
        samples = _evaluate(approx, partial(table.products, columns=np.arange(n_terms * n_nodes)), points)
        weights = table.weights.reshape(len(table.weights), -1)
        pressure = np.abs(weights @ samples[0])
        importance = _sensitivity(weights, pressure, each_matters=side is compressed.cases)
        if (found := _skeleton(samples, importance, tolerance)) is not None:
            side[0].pressure = Folded(table, found.kept, found.projection)
    return compressed


def _fewer_links(approx: Approximation, points: Floats, tolerance: float) -> Approximation:
    """Keep only a few of the distances between clusters. It can be done only if no parameter moves the strengths."""
    bound = approx.timeline.bound
    compressed = approx.copy()
    traced = Shared.at(approx.timeline, bound.layout.unpack(inputs(points.shape[1])))
    for rates in (compressed.cases[-1], compressed.escapes[-1]):
        between = rates.between
        if len(between.target) < _FEW_LINKS or len(between.distance) > _MOST_TERMS:
            continue
        strength = between.strength(traced.values, traced.transmissibility)
        if is_symbolic(strength) or bound.rate.vary(between.spark.parameters):
            continue
        samples = _evaluate(approx, between.decay, points[:_SAMPLES_OF_ONE])
        if (found := _skeleton(samples, _relative(samples), tolerance)) is not None:
            rates.between = between.projected(found.kept, found.projection, strength)
    return compressed
