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
MOMENTS = 8


class Fineness(NamedTuple):
    octaves: int
    """The width of a panel, in doublings of d²."""
    bits: int
    """Each octave has 2^bits bins."""


class Grid(NamedTuple):
    """Bin 0 holds the distance zero. If that occurs, it has the last node to itself."""

    fineness: Fineness
    first_octave: int
    n_panels: int
    has_zero: bool
    to_nodes: Floats
    """From a panel's moments to its nodes."""

    @classmethod
    def covering(cls, least: float, most: float, has_zero: bool, fineness: Fineness) -> "Grid":
        first = math.floor(2 * math.log2(least) - 1e-9)
        n_panels = math.floor((2 * math.log2(most) + 1e-9 - first) / fineness.octaves) + 1
        return cls(fineness, first, n_panels, has_zero, _panel(fineness).to_nodes)

    def _distances(self, octaves: Floats) -> Floats:
        starts = self.first_octave + self.fineness.octaves * np.arange(self.n_panels)
        return np.exp2((starts[:, None] + octaves).ravel() / 2)

    def nodes(self) -> Floats:
        return np.append(self._distances(_panel(self.fineness).nodes), [0.0] * self.has_zero)

    def errors(self, kernel: Callable[[Floats], Floats]) -> Floats:
        """For each node, twice the worst error of the interpolation at the checkpoints of its panel.

        A panel's weights add up to the total weight of its pairs, so row · errors bounds a row's error.
        `kernel` gives one row for each set of its parameters.
        """
        panel = _panel(self.fineness)
        at_nodes = kernel(self._distances(panel.nodes)).reshape(-1, self.n_panels, NODES)
        exact = kernel(self._distances(panel.checks)).reshape(len(at_nodes), self.n_panels, -1)
        worst = 2 * np.abs(at_nodes @ panel.to_checks - exact).max(axis=2) + 1e-15 * np.abs(exact).max(axis=2)
        return np.pad(np.repeat(worst, NODES, axis=1), ((0, 0), (0, int(self.has_zero))))


class _Panel(NamedTuple):
    nodes: Floats
    to_nodes: Floats
    checks: Floats
    to_checks: Floats


@cache
def _panel(fineness: Fineness) -> _Panel:
    """Positions are in octaves from the panel's start."""
    per_octave = 2**fineness.bits
    octave, part = np.divmod(np.arange(fineness.octaves * per_octave)[:, None], per_octave)

    def position(x: Floats) -> Floats:
        return octave + np.log2(1 + (part + (x + 1) / 2) / per_octave)

    nodes, samples = chebyshev.chebpts1(NODES), chebyshev.chebpts1(MOMENTS)
    at_samples = chebyshev.chebvander(2 * position(samples) / fineness.octaves - 1, NODES - 1)
    lagrange = at_samples @ np.linalg.inv(chebyshev.chebvander(nodes, NODES - 1))
    coefficients = np.linalg.solve(polynomial.polyvander(samples, MOMENTS - 1), lagrange)
    # The error of Chebyshev interpolation peaks at the ends and, for an even number of points, the middle.
    checks = np.array([-1.0, 0.0, 1.0])
    to_checks = polynomial.polyvander(checks, MOMENTS - 1) @ coefficients
    return _Panel(
        (nodes + 1) / 2 * fineness.octaves,
        np.ascontiguousarray(coefficients.reshape(-1, NODES).T),
        position(checks).ravel(),
        to_checks.reshape(-1, NODES).T,
    )
