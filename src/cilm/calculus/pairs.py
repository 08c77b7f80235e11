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
"""Up to here the distances are kept. Beyond, they are recomputed a tile at a time."""


class PairList(NamedTuple):
    """Targets in runs. Each target of a run meets every source listed for that run."""

    targets: Floats
    target_starts: Ints
    sources: Floats
    """Positions of the distinct sources."""
    listed: Ints
    listed_weight: Floats
    listed_starts: Ints

    @property
    def n_pairs(self) -> int:
        return int(np.diff(self.target_starts) @ np.diff(self.listed_starts))


def pair_sums(
    pairs: PairList, kernel: Callable[..., Vector], parameters: Sequence[Vector], strength: Vector
) -> Vector:
    """For each target, Σ weight · strength[source] · kernel(distance, *parameters).

    Each parameter is a single value, or has one for each run.
    """
    n_targets, n_runs = len(pairs.targets), len(pairs.target_starts) - 1
    if pairs.n_pairs == 0:
        return np.zeros(n_targets)
    if pairs.n_pairs <= MOST_STORED_PAIRS:
        run = np.repeat(np.arange(n_runs), np.diff(pairs.target_starts))
        target, entry = ranges(pairs.listed_starts[run], np.diff(pairs.listed_starts)[run])
        source = pairs.listed[entry]
        distance = np.hypot(*(pairs.targets[target] - pairs.sources[source]).T)
        values = kernel(distance, *(pick(parameter, run[target]) for parameter in parameters))
        each = np.arange(len(target))
        return sum_of_products(target, n_targets, values, each, strength, source, pairs.listed_weight[entry])

    distances, scalars = inputs(TILE), [inputs(1) for _ in parameters]
    data = (pairs, distances, scalars, kernel(distances, *scalars))
    operands = [spread(strength, len(pairs.sources)), join([spread(p, n_runs) for p in parameters] + [0.0])]
    sums = Expression(Op.PAIRS, n_targets, operands, data)
    return sums if is_symbolic(*operands) else Program(inputs(0), sums)(np.zeros(0))
