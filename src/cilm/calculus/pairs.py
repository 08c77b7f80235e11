"""Direct sums of a function of distance over pairs of points."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cilm.calculus.expression import Expression, Vector, inputs, is_symbolic
from cilm.calculus.linear import join, pick, spread, sum_of_products
from cilm.calculus.program import Program
from cilm.calculus.tape import TILE, Op
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.indices import ranges

MOST_STORED_PAIRS = 50_000
"""Up to this many pairs, the distances are kept. Beyond, they are computed again a tile at a time."""


class PairList(NamedTuple):
    """Which targets meet which sources. The targets come in *runs*, and each meets every source listed for its run."""

    targets: Floats
    """The targets' positions, run by run."""
    target_starts: Ints
    """Where each run starts among the targets, and then their number."""
    sources: Floats
    """The positions of the distinct sources."""
    listed: Ints
    """The runs' lists of sources, end to end."""
    listed_weight: Floats
    """The weight of each entry of those lists."""
    listed_starts: Ints
    """Where each run's list starts, and then the number of entries."""

    @property
    def n_runs(self) -> int:
        return len(self.target_starts) - 1

    @property
    def n_pairs(self) -> int:
        return int(np.diff(self.target_starts) @ np.diff(self.listed_starts))


class _TiledKernel(NamedTuple):
    """The `data` of a PAIRS expression: its pairs, and its kernel as a formula with inputs of its own."""

    pairs: PairList
    distances: Expression
    parameters: list[Expression]
    kernel: Vector


def pair_sums(
    pairs: PairList, kernel: Callable[..., Vector], parameters: Sequence[Vector], strength: Vector
) -> Vector:
    """Give Σ weight · strength[source] · kernel(distance, *parameters) for each target.

    Each parameter is a single value, or has one for each run.
    """
    if pairs.n_pairs == 0:
        return np.zeros(len(pairs.targets))
    if pairs.n_pairs <= MOST_STORED_PAIRS:
        return _with_stored_distances(pairs, kernel, parameters, strength)
    return _tile_by_tile(pairs, kernel, parameters, strength)


def _with_stored_distances(
    pairs: PairList, kernel: Callable[..., Vector], parameters: Sequence[Vector], strength: Vector
) -> Vector:
    run_of_target = np.repeat(np.arange(pairs.n_runs), np.diff(pairs.target_starts))
    # From here on, each array has an element for each pair.
    target, entry = ranges(pairs.listed_starts[run_of_target], np.diff(pairs.listed_starts)[run_of_target])
    source = pairs.listed[entry]
    distance = np.hypot(*(pairs.targets[target] - pairs.sources[source]).T)
    values = kernel(distance, *(pick(parameter, run_of_target[target]) for parameter in parameters))
    return sum_of_products(
        group=target,
        n_groups=len(pairs.targets),
        x=values,
        x_index=np.arange(len(target)),
        y=strength,
        y_index=source,
        weights=pairs.listed_weight[entry],
    )


def _tile_by_tile(
    pairs: PairList, kernel: Callable[..., Vector], parameters: Sequence[Vector], strength: Vector
) -> Vector:
    distances = inputs(TILE)
    scalars = [inputs(1) for _ in parameters]
    tiled = _TiledKernel(pairs, distances, scalars, kernel(distances, *scalars))
    # The last number keeps the operand from being empty when the kernel has no parameters.
    by_run = join([*(spread(parameter, pairs.n_runs) for parameter in parameters), 0.0])
    operands = [spread(strength, len(pairs.sources)), by_run]
    sums = Expression(Op.PAIRS, len(pairs.targets), operands, tiled)
    if is_symbolic(*operands):
        return sums
    return Program(inputs(0), sums)(np.zeros(0))
