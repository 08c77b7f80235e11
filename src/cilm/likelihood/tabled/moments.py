"""The compiled inner loops of the set-up pass: pairs to moments, and moments to a row of node weights."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from cilm.calculus.vector_math import from_bits, to_bits
from cilm.likelihood.tabled.grid import MOMENTS, NODES, Grid
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import subroutine

_FRACTION = (1 << 52) - 1
_ONE = 1023 << 52


@intrinsic
def _add_powers(typing: Any, moments: Any, at: Any, x: Any, weight: Any) -> Any:
    """moments[at + m] += weight · x^m for m below 8, as one vector. Numba will not find this by itself."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array, offset, power, scale = arguments
        vector, lane = ir.VectorType(ir.DoubleType(), MOMENTS), ir.IntType(32)

        def broadcast(value: Any) -> Any:
            first = builder.insert_element(vector(ir.Undefined), value, lane(0))
            return builder.shuffle_vector(first, first, ir.VectorType(lane, MOMENTS)([0] * MOMENTS))

        terms, power = broadcast(scale), broadcast(power)
        for bit in (1, 2, 4):
            wanted = ir.VectorType(ir.IntType(1), MOMENTS)([int(m & bit > 0) for m in range(MOMENTS)])
            terms = builder.select(wanted, builder.fmul(terms, power), terms)
            power = builder.fmul(power, power)
        data = context.make_array(signature.args[0])(context, builder, array).data
        pointer = builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())
        builder.store(builder.fadd(builder.load(pointer, align=8, typ=vector), terms), pointer, align=8)

    return types.void(moments, types.int64, types.float64, types.float64), generate


@subroutine
def empty_moments(grid: Grid) -> Floats:
    n = MOMENTS * (1 + (grid.n_panels * grid.fineness.octaves << grid.fineness.bits))
    padded = np.zeros(n + MOMENTS)
    skip = (-padded.ctypes.data // 8) % MOMENTS  # each bin then fills one cache line
    return padded[np.int64(skip) :][:n]


@subroutine(allocates=False, inline=True)
def add_pairs(
    grid: Grid, moments: Floats, x0: float, y0: float, points: Floats, start: int, end: int
) -> None:
    """Add the pairs between (x0, y0) and some points, whose rows are x, y and weight."""
    bits = grid.fineness.bits
    before_first, last = ((grid.first_octave + 1023) << bits) - 1, len(moments) // MOMENTS - 1
    for j in range(np.uint64(start), np.uint64(end)):
        square = to_bits((points[j, 0] - x0) ** 2 + (points[j, 1] - y0) ** 2)
        place = min(max((square >> (52 - bits)) - before_first, 0), last)
        x = 2.0 * from_bits((square << bits) & _FRACTION | _ONE) - 3.0
        _add_powers(moments, place * MOMENTS, x, points[j, 2])  # type: ignore[call-arg]


@subroutine(allocates=False, reorder=True)
def drain(grid: Grid, moments: Floats, row: Floats) -> None:
    """Add the moments to a row of node weights, and clear them."""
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
