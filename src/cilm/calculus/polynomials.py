"""Interpolation by polynomials over a cloud of points in a few dimensions.

With thousands of cases a posterior is narrow, and its log-likelihood is nearly quadratic across it. So the values
at a few dozen points then determine those at all the others. Whoever uses this checks that it holds.
"""

import itertools

import numpy as np
from scipy import linalg

from cilm.calculus.expression import Vector
from cilm.calculus.linear import join, product
from cilm.runtime.arrays import Floats, Ints

DEGREE = 6
"""The highest total degree of a term."""
MOST_DIMENSIONS = 4
"""With more, there would be too many terms for interpolation to save work."""


class Polynomials:
    """The polynomials of a cloud of points, each of which is fixed by its values at a few of them.

    Attributes:
        centre: The cloud's mean.
        whitening: The matrix that takes a point, less the centre, to uncorrelated coordinates within ±1.
        exponents: A row for each monomial, with its power of each of those coordinates.
        nodes: The rows of the cloud at which to evaluate a function. There is one for each monomial.
        weights: The matrix that takes the values at the nodes to those at each point of the cloud.
    """

    def __init__(self, cloud: Floats, centre: Floats, whitening: Floats, exponents: Ints) -> None:
        self.centre = centre
        self.whitening = whitening
        self.exponents = exponents
        coordinates = (cloud - centre) @ whitening.T
        monomials = np.prod(coordinates[:, None] ** exponents, axis=2)
        # Pivoting picks well-spread points, with the cloud's edges among them.
        _, pivots = linalg.qr(monomials.T, mode="r", pivoting=True)
        self.nodes = pivots[: len(exponents)]
        self._monomials_at_nodes = monomials[self.nodes]
        self.weights = np.linalg.solve(self._monomials_at_nodes.T, monomials.T).T

    @classmethod
    def over(cls, cloud: Floats) -> "Polynomials | None":
        """Set up for a cloud with a point in each row. Gives None if it has too many dimensions or too few points."""
        centre = cloud.mean(axis=0)
        varies = np.ptp(cloud, axis=0) > 0
        n_dimensions = int(varies.sum())
        if not 0 < n_dimensions <= MOST_DIMENSIONS:
            return None
        all_powers = itertools.product(range(DEGREE + 1), repeat=n_dimensions)
        exponents = np.array([powers for powers in all_powers if sum(powers) <= DEGREE])
        sd = cloud[:, varies].std(axis=0)
        scores, singular_values, axes = np.linalg.svd((cloud - centre)[:, varies] / sd, full_matrices=False)
        is_flat = singular_values[-1] < 1e-6 * singular_values[0]
        if is_flat or len(np.unique(cloud, axis=0)) < 4 * len(exponents):
            return None
        whitening = np.zeros((n_dimensions, cloud.shape[1]))
        whitening[:, varies] = axes / sd / (singular_values * np.abs(scores).max(axis=0))[:, None]
        return cls(cloud, centre, whitening, exponents)

    def through(self, values: Floats, x: Vector) -> Vector:
        """Evaluate at x the polynomial that has these values at the nodes."""
        n_dimensions = len(self.whitening)
        coordinates = product(self.whitening, x - self.centre)
        powers = [coordinates]
        while len(powers) < DEGREE:
            powers.append(powers[-1] * coordinates)
        table = join([np.ones(n_dimensions), *powers])  # by power, and then by coordinate
        monomials: Vector = 1.0
        for axis in range(n_dimensions):
            monomials = monomials * table[self.exponents[:, axis] * n_dimensions + axis]
        coefficients = np.linalg.solve(self._monomials_at_nodes, values)
        return product(coefficients[None], monomials)
