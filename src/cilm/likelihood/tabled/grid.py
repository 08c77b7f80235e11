"""The distances at which the kernel is evaluated, and how every other distance is expressed by them.

A pair is first filed in a narrow bin by the leading bits of d², which needs no logarithm, and adds to
that bin's moments. The moments of the bins in a panel then map linearly onto the panel's Chebyshev nodes
in log d. So Σ weight · K(d) = row · K(nodes), for any kernel that is smooth on this scale.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from cilm.runtime.arrays import Floats

NODES = 16
"""The number of nodes in each panel."""
MOMENTS = 8
"""The number of moments in each bin:  Σ weight · x^m  for m from 0, where x runs from −1 to 1 across the bin."""


class Fineness(NamedTuple):
    """How finely a grid divides the distances. An *octave* is a doubling of d²."""

    octaves: int
    """The width of a panel."""
    bits: int
    """Each octave has 2^bits bins."""


class Grid(NamedTuple):
    """Panels of equal width in log d, which lie end to end and cover a map's distances.

    Bin 0 holds the distance zero. If that distance occurs, it has the last node to itself.
    """

    fineness: Fineness
    first_octave: int
    """The first panel starts where d² is 2 to this power."""
    n_panels: int
    has_zero: bool
    """Whether any two individuals share a position."""
    to_nodes: Floats
    """The matrix from the moments of a panel's bins to the weights of its nodes. It is the same for every panel."""

    @classmethod
    def covering(cls, least: float, most: float, has_zero: bool, fineness: Fineness) -> "Grid":
        """The smallest grid that covers the distances from `least` to `most`."""
        first = math.floor(2 * math.log2(least) - 1e-9)
        n_panels = math.floor((2 * math.log2(most) + 1e-9 - first) / fineness.octaves) + 1
        return cls(fineness, first, n_panels, has_zero, _panel(fineness).to_nodes)

    def _distances(self, octaves: Floats) -> Floats:
        """The distances that lie some octaves from the start of a panel, for each panel in turn."""
        starts = self.first_octave + self.fineness.octaves * np.arange(self.n_panels)
        return np.exp2((starts[:, None] + octaves).ravel() / 2)

    def nodes(self) -> Floats:
        """The distances at which the kernel is evaluated."""
        distances = self._distances(_panel(self.fineness).nodes)
        return np.append(distances, 0.0) if self.has_zero else distances

    def errors(self, kernel: Callable[[Floats], Floats]) -> Floats:
        """For each node, twice the worst error of the interpolation at the checkpoints of its panel.

        A panel's weights add up to the total weight of its pairs, so row · errors bounds a row's error.
        `kernel` gives one row for each set of its parameters.
        """
        panel = _panel(self.fineness)
        at_nodes = kernel(self._distances(panel.nodes)).reshape(-1, self.n_panels, NODES)
        exact = kernel(self._distances(panel.checks)).reshape(len(at_nodes), self.n_panels, -1)
        worst = 2 * np.abs(at_nodes @ panel.to_checks - exact).max(axis=2) + 1e-15 * np.abs(exact).max(axis=2)
        errors = np.repeat(worst, NODES, axis=1)
        if self.has_zero:  # that node needs no interpolation
            errors = np.pad(errors, ((0, 0), (0, 1)))
        return errors


class _Panel(NamedTuple):
    """What all the panels of a grid share. Positions are in octaves from the panel's start."""

    nodes: Floats
    """The positions of the nodes."""
    to_nodes: Floats
    """As in `Grid`."""
    checks: Floats
    """The positions at which the error of interpolation is measured."""
    to_checks: Floats
    """The matrix that interpolates a kernel from the nodes to those positions."""


@cache
def _panel(fineness: Fineness) -> _Panel:
    """Write each node's Lagrange polynomial, within each bin, as a polynomial in that bin's own coordinate x.

    The weight that a bin's pairs put on a node is then the sum of those coefficients times the bin's moments.
    """
    per_octave = 2**fineness.bits
    octave, part = np.divmod(np.arange(fineness.octaves * per_octave)[:, None], per_octave)

    def position(x: Floats) -> Floats:
        """Where some values of x lie, with a row for each bin. Within an octave, the bins are even in d²."""
        return octave + np.log2(1 + (part + (x + 1) / 2) / per_octave)

    nodes = chebyshev.chebpts1(NODES)
    samples = chebyshev.chebpts1(MOMENTS)
    at_samples = chebyshev.chebvander(2 * position(samples) / fineness.octaves - 1, NODES - 1)
    lagrange = at_samples @ np.linalg.inv(chebyshev.chebvander(nodes, NODES - 1))  # by bin, sample and node
    coefficients = np.linalg.solve(polynomial.polyvander(samples, MOMENTS - 1), lagrange)
    # The error of Chebyshev interpolation peaks at the ends and, for an even number of points, the middle.
    checks = np.array([-1.0, 0.0, 1.0])
    to_checks = polynomial.polyvander(checks, MOMENTS - 1) @ coefficients
    return _Panel(
        nodes=(nodes + 1) / 2 * fineness.octaves,
        to_nodes=np.ascontiguousarray(coefficients.reshape(-1, NODES).T),
        checks=position(checks).ravel(),
        to_checks=to_checks.reshape(-1, NODES).T,
    )
