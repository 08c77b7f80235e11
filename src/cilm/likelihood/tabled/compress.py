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

_FEW_TERMS, _MOST_TERMS = 24, 100_000
_MOST_SAMPLES, _SAMPLES_OF_ONE = 1500, 80
_FEW_LINKS, _FEW_WEIGHTS = 150, 20_000


class Tolerance(NamedTuple):
    kernel: float
    effect: float
    product: float
    row_cost: float
    """For the `Resolution`."""


FINE, ROUGH = Tolerance(1e-13, 1e-10, 1e-10, ROW_COST), Tolerance(1e-5, 2e-4, 2e-4, ROW_COST / 8)


def compress(
    approx: Approximation, centre: Floats, cloud: Floats, tolerance: Tolerance = FINE
) -> Approximation:
    """A cheaper approximation that is accurate around `centre`, in the region that the points of `cloud` cover."""
    if approx.resolution is None:
        return approx
    points, given = np.vstack([centre, cloud]), (approx.susceptibility, approx.transmissibility)
    bases = [_fewer_terms(approx, basis, points, tolerance.effect) for basis in given]
    if bases[0] is not approx.susceptibility or bases[1] is not approx.transmissibility:
        resolution = approx.resolution._replace(row_cost=tolerance.row_cost)
        approx = Approximation(approx.timeline, resolution, *bases)
    if approx.tables:
        approx = _fewer_products(_fewer_nodes(approx, points, tolerance.kernel), points, tolerance.product)
    return _fewer_links(approx, points, tolerance.kernel) if approx.timeline.rate.spark.between else approx


def has_many_terms(basis: Basis) -> bool:
    return basis.restricted is not None and _FEW_TERMS < basis.weights.shape[1] <= _MOST_TERMS


def _evaluate(approx: Approximation, formula: Callable[[Values], Vector], points: Floats) -> Floats:
    point = inputs(points.shape[1])
    return Program(point, formula(approx.timeline.bound.layout.unpack(point))).many(points)


def _skeleton(samples: Floats, weights: Floats, tolerance: float) -> tuple[Ints, Floats] | None:
    """Columns, and a matrix M, with sample ≈ M @ sample[columns]. `weights` says how much each column matters."""
    with np.errstate(all="ignore"):
        scaled = samples * weights
        scaled /= np.abs(scaled).max(axis=1, keepdims=True)
    scaled = scaled[np.isfinite(scaled).all(axis=1)]
    if not len(scaled):
        return None
    triangle, order = linalg.qr(scaled, mode="r", pivoting=True, check_finite=False)
    rank = int((np.abs(np.diag(triangle)) > tolerance * abs(triangle[0, 0])).sum())
    if rank > 0.6 * min(scaled.shape):
        return None
    matrix = np.empty((samples.shape[1], rank))
    matrix[order] = linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank], check_finite=False).T
    return order[:rank], matrix * weights[order[:rank]] / np.where(weights > 0, weights, np.inf)[:, None]


def _relative(samples: Floats) -> Floats:
    """Weights that make each column's error count against its own size."""
    return 1 / np.where(samples[0] > 0, samples[0], np.inf)


def _fewer_terms(approx: Approximation, basis: Basis, points: Floats, tolerance: float) -> Basis:
    if basis.restricted is None or not has_many_terms(basis):
        return basis
    samples = _evaluate(approx, basis.coefficients, points)
    found = _skeleton(samples, _relative(samples), tolerance)
    if found is None or 12.0 * basis.weights.shape[0] * len(found[0]) > 2e8:
        return basis
    return Basis(sparse.csr_array(basis.weights @ found[1]), basis.restricted(found[0]))


def _kernel_samples(tables: list[Tabled], values: Values) -> Vector:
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
    if each_matters:
        pressure, rows = np.where(pressure > 0, pressure, np.inf)[:, None], range(0, len(weights), 512)
        return np.max(
            [(np.abs(weights[i : i + 512]) / pressure[i : i + 512]).max(axis=0) for i in rows], axis=0
        )
    return np.abs(weights).sum(axis=0) / (pressure.sum() or np.inf)


def _fewer_nodes(approx: Approximation, points: Floats, tolerance: float) -> Approximation:
    assert approx.resolution is not None
    nodes, tables = approx.resolution.nodes, [table for _, table in approx.tables]
    shared = Shared.at(approx.timeline, approx.timeline.bound.layout.unpack(points[0]))
    with np.errstate(over="ignore"):
        importance = np.array(
            [_importance(table, shared, side is approx.cases) for side, table in approx.tables]
        )
    n_blocks = sum(len(table.cluster) for table in tables)
    n_points = max(
        min(len(points), _SAMPLES_OF_ONE if n_blocks <= 2 else 2_000_000 // (n_blocks * len(nodes))), 8
    )
    samples = _evaluate(approx, partial(_kernel_samples, tables), points[:n_points]).reshape(-1, len(nodes))
    if len(samples) > _MOST_SAMPLES:
        samples = samples[np.random.default_rng(0).choice(len(samples), _MOST_SAMPLES, replace=False)]
    found = _skeleton(samples, importance.max(axis=0), tolerance)
    if found is None:
        return approx

    compressed = approx.copy()
    compressed.resolution = approx.resolution._replace(nodes=nodes[found[0]], projection=found[1])
    for side, table in compressed.tables:
        side[0].pressure = table.projected(compressed.resolution)
    return compressed


def _fewer_products(approx: Approximation, points: Floats, tolerance: float) -> Approximation:
    """Transmissibility's terms times the kernel's nodes span fewer dimensions than their number."""
    compressed = approx.copy()
    for side, table in compressed.tables:
        _, n_terms, n_nodes = table.weights.shape
        if len(table.cluster) > 1 or n_terms == 1 or table.weights.size < _FEW_WEIGHTS:
            continue
        samples = _evaluate(approx, partial(table.products, columns=np.arange(n_terms * n_nodes)), points)
        weights = table.weights.reshape(len(table.weights), -1)
        pressure = np.abs(weights @ samples[0])
        importance = _sensitivity(weights, pressure, each_matters=side is compressed.cases)
        if found := _skeleton(samples, importance, tolerance):
            side[0].pressure = Folded(table, *found)
    return compressed


def _fewer_links(approx: Approximation, points: Floats, tolerance: float) -> Approximation:
    bound, compressed = approx.timeline.bound, approx.copy()
    traced = Shared.at(approx.timeline, bound.layout.unpack(inputs(points.shape[1])))
    for rates in (compressed.cases[-1], compressed.escapes[-1]):
        between = rates.between
        if len(between.target) < _FEW_LINKS or len(between.distance) > _MOST_TERMS:
            continue
        strength = between.strength(traced.values, traced.transmissibility)
        if is_symbolic(strength) or bound.rate.vary(between.spark.parameters):
            continue
        samples = _evaluate(approx, between.decay, points[:_SAMPLES_OF_ONE])
        if found := _skeleton(samples, _relative(samples), tolerance):
            rates.between = between.projected(*found, strength)
    return compressed
