"""Interpolation by polynomials over a cloud of points in a few dimensions.

With thousands of cases a posterior is narrow, and its log-likelihood is nearly quadratic across it. So the values
at a few dozen points then determine those at all the others. Whoever uses this checks that it holds.
"""

import itertools

import numpy as np
from scipy import linalg

from cilm.calculus.expression import Vector
from cilm.calculus.linear import join, product
from cilm.runtime.arrays import Floats

DEGREE, MOST_DIMENSIONS = 6, 4


class Polynomials:
    """`nodes` are the rows of the cloud at which to evaluate a function."""

    def __init__(self, cloud: Floats, centre: Floats, to_round: Floats, exponents: np.ndarray) -> None:
        self.centre, self.to_round, self.exponents = centre, to_round, exponents
        self.at_cloud = np.prod(((cloud - centre) @ to_round.T)[:, None] ** exponents, axis=2)
        # Pivoting picks well-spread points, with the cloud's edges among them.
        self.nodes = linalg.qr(self.at_cloud.T, mode="r", pivoting=True)[1][: len(exponents)]
        self.weights = np.linalg.solve(self.at_cloud[self.nodes].T, self.at_cloud.T).T
        """From the values at the nodes to those at each point of the cloud."""

    @classmethod
    def over(cls, cloud: Floats) -> "Polynomials | None":
        """None if the cloud has too many dimensions, or too few points."""
        centre, varies = cloud.mean(axis=0), np.ptp(cloud, axis=0) > 0
        if not 0 < (n := int(varies.sum())) <= MOST_DIMENSIONS:
            return None
        exponents = np.array([e for e in itertools.product(range(DEGREE + 1), repeat=n) if sum(e) <= DEGREE])
        spread = cloud[:, varies].std(axis=0)
        rows, sizes, axes = np.linalg.svd((cloud - centre)[:, varies] / spread, full_matrices=False)
        if len(np.unique(cloud, axis=0)) < 4 * len(exponents) or sizes[-1] < 1e-6 * sizes[0]:
            return None
        to_round = np.zeros((n, cloud.shape[1]))
        to_round[:, varies] = axes / spread / (sizes * np.abs(rows).max(axis=0))[:, None]
        return cls(cloud, centre, to_round, exponents)

    def through(self, values: Floats, x: Vector) -> Vector:
        """The polynomial with these values at the nodes, at x."""
        coordinates = product(self.to_round, x - self.centre)
        n, powers = len(self.to_round), [coordinates]
        while len(powers) < DEGREE:
            powers.append(powers[-1] * coordinates)
        table, terms = join([np.ones(n), *powers]), 1.0
        for axis in range(n):
            terms = terms * table[self.exponents[:, axis] * n + axis]
        return product(np.linalg.solve(self.at_cloud[self.nodes], values)[None], terms)
