"""Upper bounds on a kernel over narrow bins of distance, and the kernel itself for compiled code.

The bounds come from interval arithmetic on the kernel's own formula, so they hold for any kernel, however it rises
and falls. A distance is filed in its bin by the leading bits of the float d², which needs no root or logarithm.
"""

import math
from typing import NamedTuple

import numpy as np

from cilm.calculus.elementwise import map_forward
from cilm.calculus.expression import as_vector, inputs
from cilm.calculus.program import Program
from cilm.calculus.tape import CODE, OUT, SIZE, A, B, Op
from cilm.calculus.vector_math import to_bits
from cilm.model.kernels import Kernel
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import subroutine

_SHIFT = 49
"""Shifting a float's bits by this keeps its exponent and three more bits: eight bins to each doubling of d²."""
_MARGIN = 1e-12
"""Bins and bounds are widened by this share, to cover rounding."""

UPPER, BEYOND = range(2)
"""The rows of a table of bounds. UPPER holds within a bin, and BEYOND in that bin and in all that are further out."""


class KernelBounds(NamedTuple):
    """A kernel's formula as a tape, and the bins over which it is bounded.

    The tape works on an array of values, which starts with a distance for each bin and then the kernel's parameters.
    """

    ops: Ints
    """The tape's operations."""
    output: int
    """The place in the values from which the kernel's results lie, one for each distance."""
    blank: Floats
    """The values before the tape is run. Each user of the tape needs a copy."""
    near: Floats
    """The least distance in each bin. The first bin starts at zero."""
    far: Floats
    """The greatest distance in each bin."""
    first_key: int
    """The leading bits of d² at which the bins' numbers start, for `bin_of`."""


def bound_kernel(kernel: Kernel | None, positions: Floats) -> KernelBounds:
    """Record a kernel as a tape, with bins that cover every distance between the positions. No kernel counts as 0."""
    extent = float(np.hypot(*np.ptp(positions, axis=0))) or 1.0
    closest = extent / (16 * math.sqrt(len(positions)))  # all distances below about this share the first bin
    first_key, last_key = np.array([closest**2, extent**2]).view(np.int64) >> _SHIFT
    edges = np.sqrt((np.arange(first_key, last_key + 3) << _SHIFT).view(np.float64))
    edges[0] = 0.0
    n_bins = len(edges) - 1

    n_parameters = len(kernel.priors) if kernel else 0
    variables = inputs(n_bins + n_parameters)
    distance = variables[:n_bins]
    parameters = (variables[p : p + 1] for p in range(n_bins, n_bins + n_parameters))
    value = as_vector(kernel.at(distance, *parameters) if kernel else 0.0)
    if value.size != n_bins:  # a kernel that ignores the distance must still give a value for each bin
        value = value + 0.0 * distance
    program = Program(variables, value)
    return KernelBounds(
        ops=program.tape.ops,
        output=program.tape.output,
        blank=program.workspace()[0],
        near=edges[:-1] * (1 - _MARGIN),
        far=edges[1:] * (1 + _MARGIN),
        first_key=int(first_key),
    )


@subroutine(allocates=False, inline=True)
def bin_of(squared: float, first_key: int) -> np.uint64:
    """The bin of a distance, from its square."""
    return np.uint64(max((to_bits(squared) >> _SHIFT) - first_key, 0))


@subroutine(allocates=False)
def kernel_at(bounds: KernelBounds, parameters: Floats, values: Floats, distance: float) -> float:
    """The kernel at one distance. `values` is the caller's copy of `bounds.blank`."""
    values[0] = distance
    kernel_at_each(bounds, parameters, values, 1)
    return values[bounds.output]


@subroutine(allocates=False, inline=True)
def kernel_at_each(bounds: KernelBounds, parameters: Floats, values: Floats, n: int) -> None:
    """Evaluate the kernel at the distances in the first n `values`, of which there can be one for each bin.

    The results are left in `values`, from `bounds.output` on.
    """
    for p in range(len(parameters)):
        values[len(bounds.near) + p] = parameters[p]
    for k in range(len(bounds.ops)):
        map_forward(bounds.ops, k, values, min(n, bounds.ops[k, SIZE]))


@subroutine(allocates=False)
def fill_table(bounds: KernelBounds, parameters: Floats, low: Floats, high: Floats, table: Floats) -> None:
    """Bound the kernel in each bin. `low` and `high` are two copies of the tape's values."""
    n_bins = len(bounds.near)
    for i in range(n_bins):
        low[i], high[i] = bounds.near[i], bounds.far[i]
    for p in range(len(parameters)):
        low[n_bins + p] = high[n_bins + p] = parameters[p]
    for k in range(len(bounds.ops)):
        _bound_op(bounds.ops, k, low, high)
    beyond = 0.0
    for i in range(n_bins - 1, -1, -1):
        most = high[bounds.output + i]
        # A negative kernel is a fault. With no bound, it is evaluated and so found.
        most = most * (1 + _MARGIN) if most >= 0 else np.inf
        beyond = max(beyond, most)
        table[UPPER, i], table[BEYOND, i] = most, beyond


@subroutine(allocates=False)
def _bound_op(ops: Ints, k: int, low: Floats, high: Floats) -> None:
    """Interval arithmetic for the tape's operation k: from the ranges of its operands to the range of its result."""
    # x == x fails only for NaN, such as 0 · inf. Nothing is then known, and the range is the whole line.
    code, n, out = ops[k, CODE], ops[k, SIZE], ops[k, OUT]
    least, most = low[out:], high[out:]
    a_low, a_high = low[ops[k, A] :], high[ops[k, A] :]
    if code == Op.MULTIPLY or code == Op.SCALE:
        for i in range(n):
            b = np.uint64(ops[k, B] + (i if code == Op.MULTIPLY else 0))
            p, q, r, s = a_low[i] * low[b], a_low[i] * high[b], a_high[i] * low[b], a_high[i] * high[b]
            known = (p == p) & (q == q) & (r == r) & (s == s)
            least[i] = min(min(p, q), min(r, s)) if known else -np.inf
            most[i] = max(max(p, q), max(r, s)) if known else np.inf
    elif code == Op.RECIPROCAL:
        for i in range(n):
            least[i] = 1 / a_high[i] if a_low[i] >= 0 or a_high[i] < 0 else -np.inf
            most[i] = 1 / a_low[i] if a_low[i] > 0 or a_high[i] < 0 else np.inf
    elif code == Op.KEEP_IF or code == Op.KEEP_UNLESS:
        b_low, b_high = low[ops[k, B] :], high[ops[k, B] :]
        for i in range(n):
            can_hold = (b_low[i] != 0) | (b_high[i] != 0)
            can_fail = b_low[i] <= 0 <= b_high[i]
            # The result is the first operand where that is kept, and 0 where it is dropped.
            kept, dropped = (can_hold, can_fail) if code == Op.KEEP_IF else (can_fail, can_hold)
            least[i] = min(a_low[i] if kept else np.inf, 0.0 if dropped else np.inf)
            most[i] = max(a_high[i] if kept else -np.inf, 0.0 if dropped else -np.inf)
    else:  # every other op rises with its operands
        map_forward(ops, k, low, n)
        map_forward(ops, k, high, n)
        for i in range(n):
            least[i] = least[i] if least[i] == least[i] else -np.inf
            most[i] = most[i] if most[i] == most[i] else np.inf
