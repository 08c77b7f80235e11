"""The compiled inner loops of the set-up pass: pairs to moments, and moments to a row of node weights."""

from typing import NamedTuple

import numpy as np

from cilm.calculus.vector_math import from_bits, to_bits
from cilm.likelihood.tabled.grid import MOMENTS, NODES, Grid
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import compiled, subroutine
from cilm.runtime.machine_code.instructions import add_powers

_FRACTION = (1 << 52) - 1
"""The bits of a float that hold its fraction. The 11 above them hold its exponent, plus 1023."""
_ONE = 1023 << 52
"""The bits of the float 1. With any fraction, they make a number from 1 to 2."""
_BATCH = 160
"""The number of pairs that are prepared at once."""


class Rows(NamedTuple):
    """Where the pass puts its results: each target's row, times its `scale`, is added to `sums[place]`."""

    sums: Floats
    place: Ints
    scale: Floats
    projection: Floats
    """The matrix from the grid's nodes to the columns of `sums`. It is empty if they are the same."""

    @classmethod
    def apart(cls, n_targets: int, n_nodes: int, projection: Floats | None = None) -> "Rows":
        """Zeros, with a row of its own for each target."""
        return cls.added(np.arange(n_targets), np.ones(n_targets), n_nodes, projection)

    @classmethod
    def added(cls, place: Ints, scale: Floats, n_nodes: int, projection: Floats | None) -> "Rows":
        """Zeros, with one row for all the targets that share a `place`."""
        matrix = np.zeros((0, n_nodes)) if projection is None else np.ascontiguousarray(projection)
        return cls(np.zeros((place.max(initial=-1) + 1, matrix.shape[1])), place, scale, matrix)


class Scratch(NamedTuple):
    """The arrays that the loops work in. Each thread needs its own."""

    moments: Floats
    """The MOMENTS of one bin after another. Each bin fills one cache line."""
    places: Ints
    """For each pair in a batch, where its bin starts in `moments`."""
    powers: Floats
    """For each pair in a batch, four values: weight · x^m for m from 0 to 3."""
    fourths: Floats
    """For each pair in a batch, x^4, which turns those four moments into the next four."""
    nodes: Floats
    """A row of node weights on its way through a projection. It is all zeros between uses."""

    @classmethod
    def of(cls, grid: Grid) -> "Scratch":
        n_bins = 1 + grid.n_panels * grid.fineness.octaves * 2**grid.fineness.bits
        return cls(
            moments=_aligned(MOMENTS * n_bins),
            places=np.zeros(_BATCH, np.int64),
            powers=_aligned(4 * _BATCH),
            fourths=_aligned(_BATCH),
            nodes=np.zeros(len(grid.nodes())),
        )


def _aligned(size: int) -> Floats:
    """An array of zeros that starts at the start of a cache line, which is 8 floats long."""
    padded = np.zeros(size + MOMENTS)
    return padded[(-padded.ctypes.data // 8) % MOMENTS :][:size]


@compiled(allocates=False)
def add_pairs(
    grid: Grid, scratch: Scratch, x0: float, y0: float, scale: float, points: Floats, start: int, end: int
) -> None:
    """Add the pairs between (x0, y0) and some points, whose rows are x, y and weight.

    The first loop vectorises across pairs. The second cannot, since two of them can share a bin.
    """
    moments, places, powers, fourths = scratch.moments, scratch.places, scratch.powers, scratch.fourths
    bits = grid.fineness.bits
    before_first, last = ((grid.first_octave + 1023) << bits) - 1, len(moments) // MOMENTS - 1
    for first in range(start, end, _BATCH):
        x, y, weight, n = points[0, first:], points[1, first:], points[2, first:], min(_BATCH, end - first)
        for j in range(n):
            square = to_bits((x[j] - x0) ** 2 + (y[j] - y0) ** 2)
            # The exponent of d² and the first bits of its fraction number the bin. The bits that follow give the
            # place within it, from −1 to 1.
            places[j] = MOMENTS * min(max((square >> (52 - bits)) - before_first, 0), last)
            within = 2.0 * from_bits((square << bits) & _FRACTION | _ONE) - 3.0
            own, second = scale * weight[j], within * within
            powers[4 * j], powers[4 * j + 1] = own, own * within
            powers[4 * j + 2], powers[4 * j + 3] = own * second, own * within * second
            fourths[j] = second * second
        for j in range(n):
            add_powers(moments, places[j], powers, 4 * j, fourths[j])


@compiled(allocates=False)
def add_product(weights: Floats, matrix: Floats, row: Floats) -> None:
    """row += weights @ matrix."""
    # Four rows of the matrix are taken at once, so that `row` is read and written a quarter as often.
    for k in range(0, len(weights) - 3, 4):
        w0, w1, w2, w3 = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        m0, m1, m2, m3 = matrix[k], matrix[k + 1], matrix[k + 2], matrix[k + 3]
        if w0 != 0 or w1 != 0 or w2 != 0 or w3 != 0:
            for i in range(len(row)):
                row[i] += w0 * m0[i] + w1 * m1[i] + w2 * m2[i] + w3 * m3[i]
    for k in range(len(weights) - len(weights) % 4, len(weights)):
        for i in range(len(row)):
            row[i] += weights[k] * matrix[k, i]


@compiled(allocates=False, reorder=True)
def drain(grid: Grid, scratch: Scratch, projection: Floats, row: Floats) -> None:
    """Add the moments to a row of node weights, through `projection` unless that is empty, and clear them."""
    _to_nodes(grid, scratch.moments, scratch.nodes if len(projection) else row)
    if len(projection):
        add_product(scratch.nodes, projection, row)
        for node in range(len(projection)):
            scratch.nodes[node] = 0.0


@subroutine(allocates=False, reorder=True)
def _to_nodes(grid: Grid, moments: Floats, row: Floats) -> None:
    # Add each panel's moments to its nodes' weights, four nodes at once, and clear them. Empty panels are skipped.
    if grid.has_zero:
        row[grid.n_panels * NODES] += moments[0]
    moments[0] = 0.0
    width = grid.to_nodes.shape[1]
    for panel in range(grid.n_panels):
        part, size = moments[MOMENTS + panel * width :], 0.0
        for m in range(width):
            size += abs(part[m])
        if size == 0.0:
            continue
        for node in range(0, NODES, 4):
            w0, w1 = grid.to_nodes[node], grid.to_nodes[node + 1]
            w2, w3 = grid.to_nodes[node + 2], grid.to_nodes[node + 3]
            s0 = s1 = s2 = s3 = 0.0
            for m in range(width):
                s0 += w0[m] * part[m]
                s1 += w1[m] * part[m]
                s2 += w2[m] * part[m]
                s3 += w3[m] * part[m]
            out = row[panel * NODES + node :]
            out[0], out[1], out[2], out[3] = out[0] + s0, out[1] + s1, out[2] + s2, out[3] + s3
        for m in range(width):
            part[m] = 0.0
