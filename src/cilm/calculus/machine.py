"""The compiled interpreter of tapes. Every model runs on it, so a new model compiles nothing.

`tape.py` explains the terms. A name that starts with `d_` holds adjoints. A backward op adds to its operands'
adjoints and then clears its own, so the array of adjoints is left ready for the next evaluation. Loops are
written out, since operations on whole arrays would allocate memory and be slower to compile.
"""

import numpy as np

from cilm.calculus import elementwise
from cilm.calculus.tape import A_SIZE, CODE, INDICES, OUT, REALS, SIZE, A, Op, Tape
from cilm.calculus.tiled_pairs import sum_over_pairs
from cilm.calculus.vector_math import sum_of_logs
from cilm.runtime.arrays import Floats, as_int
from cilm.runtime.compiled import compiled, subroutine

_STRIP = 1024  # rows of a dense matrix taken together, so that their sums stay in the fastest cache


@compiled(allocates=False, reorder=True)
def forward(tape: Tape, values: Floats, first: int, last: int) -> None:
    """Run the ops from `first` up to `last`, each of which writes its result among the values."""
    ops = tape.ops
    for k in range(first, last):
        code = int(ops[k, CODE])
        n = ops[k, SIZE]
        if elementwise.is_scalar_arithmetic(ops, k):
            elementwise.scalar_forward(ops, k, values)
            continue
        if code <= Op.COPY:
            elementwise.map_forward(ops, k, values, n)
            continue
        out = values[ops[k, OUT] :]
        a = values[ops[k, A] : ops[k, A] + ops[k, A_SIZE]]
        reals = tape.reals[ops[k, REALS] :]
        indices = tape.indices[ops[k, INDICES] :]
        if code == Op.SUM:
            total = 0.0
            for i in range(len(a)):
                total += a[i]
            out[0] = total
        elif code == Op.SUM_OF_LOGS:
            out[0] = sum_of_logs(a)
        elif code == Op.TAKE:
            for i in range(n):
                out[i] = a[indices[i]]
        elif code == Op.SPARSE:
            # The matrix is in compressed rows: where each row's entries start, and then each entry's column.
            columns = indices[n + 1 :]
            for i in range(n):
                total = 0.0
                for entry in range(np.uint64(indices[i]), np.uint64(indices[i + 1])):
                    total += reals[entry] * a[columns[entry]]
                out[i] = total
        elif code == Op.DENSE:
            for i in range(n):
                out[i] = 0.0
            _dense(reals, n, indices, a, out, False)
        else:
            sum_over_pairs(tape, k, 0, n, values, values, False)


@compiled(allocates=False)
def backward(tape: Tape, values: Floats, adjoints: Floats, first: int, last: int) -> None:
    """Pass the adjoints back through the ops from `first` up to `last`, which must have been run forward."""
    ops = tape.ops
    for k in range(last - 1, first - 1, -1):
        code = int(ops[k, CODE])
        n = ops[k, SIZE]
        if ops[k, OUT] >= tape.n_live:
            continue
        if elementwise.is_scalar_arithmetic(ops, k):
            elementwise.scalar_backward(ops, k, values, adjoints, tape.n_live)
            continue
        if code <= Op.COPY:
            elementwise.map_backward(ops, k, values, adjoints, tape.n_live, n)
            continue
        d_out = adjoints[ops[k, OUT] :]
        d_a = adjoints[ops[k, A] : ops[k, A] + ops[k, A_SIZE]]
        reals = tape.reals[ops[k, REALS] :]
        indices = tape.indices[ops[k, INDICES] :]
        if code == Op.SUM:
            d_sum = d_out[0]
            for i in range(len(d_a)):
                d_a[i] += d_sum
        elif code == Op.SUM_OF_LOGS:
            d_sum = d_out[0]
            a = values[ops[k, A] :]
            for i in range(len(d_a)):
                d_a[i] += d_sum / (a[i] if a[i] != 0.0 else 1.0)
        elif code == Op.TAKE:
            for i in range(n):
                d_a[indices[i]] += d_out[i]
        elif code == Op.SPARSE:
            columns = indices[n + 1 :]
            for i in range(n):
                d_sum = d_out[i]
                for entry in range(np.uint64(indices[i]), np.uint64(indices[i + 1])):
                    d_a[columns[entry]] += reals[entry] * d_sum
        elif code == Op.DENSE:
            _dense(reals, n, indices, d_a, d_out, True)
        else:
            sum_over_pairs(tape, k, 0, n, values, adjoints, True)
        for i in range(n):
            d_out[i] = 0.0


@subroutine(allocates=False, reorder=True)
def _dense(matrix: Floats, n_rows: int, blocks: np.ndarray, x: Floats, y: Floats, transposed: bool) -> None:
    """Add M x to y or, if `transposed`, Mᵀ y to x, where each block of M's rows has its own stretch of x.

    The matrix is stored by columns. `blocks` has their number, then each one's first row, and then `n_rows`.
    """
    n_blocks = as_int(blocks[0])
    n_columns = len(x) // n_blocks
    for block in range(n_blocks):
        stretch = x[block * n_columns :]
        end = as_int(blocks[block + 2])
        for top in range(as_int(blocks[block + 1]), end, _STRIP):
            n = min(_STRIP, end - top)
            strip = y[top:]
            # Four columns are taken at a time, so that the strip is read a quarter as often.
            for c in range(0, n_columns - 3, 4):
                m0 = matrix[c * n_rows + top :]
                m1, m2, m3 = m0[n_rows:], m0[2 * n_rows :], m0[3 * n_rows :]
                x0, x1, x2, x3 = stretch[c], stretch[c + 1], stretch[c + 2], stretch[c + 3]
                if transposed:
                    for i in range(n):
                        x0 += m0[i] * strip[i]
                        x1 += m1[i] * strip[i]
                        x2 += m2[i] * strip[i]
                        x3 += m3[i] * strip[i]
                    stretch[c], stretch[c + 1], stretch[c + 2], stretch[c + 3] = x0, x1, x2, x3
                else:
                    for i in range(n):
                        strip[i] += m0[i] * x0 + m1[i] * x1 + m2[i] * x2 + m3[i] * x3
            for c in range(n_columns - n_columns % 4, n_columns):
                m0 = matrix[c * n_rows + top :]
                x0 = stretch[c]
                if transposed:
                    for i in range(n):
                        x0 += m0[i] * strip[i]
                    stretch[c] = x0
                else:
                    for i in range(n):
                        strip[i] += m0[i] * x0


@subroutine(allocates=False)
def value_at(tape: Tape, values: Floats, x: Floats) -> float:
    """Give a tape's single output at the point x."""
    for i in range(len(x)):
        values[i] = x[i]
    forward(tape, values, 0, tape.n_main)
    return values[tape.output]


@subroutine(allocates=False)
def value_and_gradient(tape: Tape, values: Floats, adjoints: Floats, x: Floats, gradient: Floats) -> float:
    """Give a tape's single output at the point x, and write its gradient to `gradient`."""
    value = value_at(tape, values, x)
    for i in range(len(x)):  # no op clears the inputs' adjoints
        adjoints[i] = 0.0
    if tape.output < tape.n_live:
        adjoints[tape.output] = 1.0
        backward(tape, values, adjoints, 0, tape.n_main)
    for i in range(len(x)):
        gradient[i] = adjoints[i]
    return value


@compiled(allocates=False)
def evaluate_many(tape: Tape, values: Floats, points: Floats, results: Floats) -> None:
    """Write a tape's outputs at each row of `points` to the same row of `results`."""
    for row in range(len(points)):
        for i in range(points.shape[1]):
            values[i] = points[row, i]
        forward(tape, values, 0, tape.n_main)
        output = values[tape.output :]
        result = results[row]
        for i in range(len(result)):
            result[i] = output[i]
