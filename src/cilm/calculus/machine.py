"""The compiled interpreter of tapes. Every model runs on it, so a new model compiles nothing."""

import numpy as np

from cilm.calculus import elementwise
from cilm.calculus.sweep import sweep
from cilm.calculus.tape import A_SIZE, CODE, INDICES, OUT, REALS, SIZE, A, Op, Tape
from cilm.calculus.vector_math import sum_of_logs
from cilm.runtime.arrays import Floats, as_int
from cilm.runtime.compiled import compiled, subroutine

_STRIP = 1024  # rows of a dense matrix taken together, so that their sums stay in the fastest cache


@subroutine(allocates=False, reorder=True)
def _dense(matrix: Floats, n_rows: int, starts: np.ndarray, x: Floats, y: Floats, back: bool) -> None:
    """y += M x, or going back x += Mᵀ y, for blocks of a matrix stored by columns."""
    n_blocks = as_int(starts[0])
    n_columns = len(x) // n_blocks
    for block in range(n_blocks):
        part, end = x[block * n_columns :], as_int(starts[block + 2])
        for top in range(as_int(starts[block + 1]), end, _STRIP):
            n, strip = min(_STRIP, end - top), y[top:]
            for c in range(0, n_columns - 3, 4):
                m0 = matrix[c * n_rows + top :]
                m1, m2, m3 = m0[n_rows:], m0[2 * n_rows :], m0[3 * n_rows :]
                x0, x1, x2, x3 = part[c], part[c + 1], part[c + 2], part[c + 3]
                if back:
                    for i in range(n):
                        x0 += m0[i] * strip[i]
                        x1 += m1[i] * strip[i]
                        x2 += m2[i] * strip[i]
                        x3 += m3[i] * strip[i]
                    part[c], part[c + 1], part[c + 2], part[c + 3] = x0, x1, x2, x3
                else:
                    for i in range(n):
                        strip[i] += m0[i] * x0 + m1[i] * x1 + m2[i] * x2 + m3[i] * x3
            for c in range(n_columns - n_columns % 4, n_columns):
                m0, x0 = matrix[c * n_rows + top :], part[c]
                if back:
                    for i in range(n):
                        x0 += m0[i] * strip[i]
                    part[c] = x0
                else:
                    for i in range(n):
                        strip[i] += m0[i] * x0


@compiled(allocates=False, reorder=True)
def forward(tape: Tape, values: Floats, first: int, last: int) -> None:
    ops = tape.ops
    for k in range(first, last):
        code, n = ops[k, CODE], ops[k, SIZE]
        if elementwise.is_scalar_arithmetic(ops, k):
            elementwise.scalar_forward(ops, k, values)
            continue
        if code <= Op.COPY:
            elementwise.map_forward(ops, k, values, n)
            continue
        out, a = values[ops[k, OUT] :], values[ops[k, A] : ops[k, A] + ops[k, A_SIZE]]
        reals, index = tape.reals[ops[k, REALS] :], tape.indices[ops[k, INDICES] :]
        if code == Op.SUM:
            gathered = 0.0
            for i in range(len(a)):
                gathered += a[i]
            out[0] = gathered
        elif code == Op.SUM_OF_LOGS:
            out[0] = sum_of_logs(a)
        elif code == Op.TAKE:
            for i in range(n):
                out[i] = a[index[i]]
        elif code == Op.SPARSE:
            columns = index[n + 1 :]
            for i in range(n):
                gathered = 0.0
                for entry in range(np.uint64(index[i]), np.uint64(index[i + 1])):
                    gathered += reals[entry] * a[columns[entry]]
                out[i] = gathered
        elif code == Op.DENSE:
            for i in range(n):
                out[i] = 0.0
            _dense(reals, n, index, a, out, False)
        else:
            sweep(tape, k, 0, n, values, values, False)


@compiled(allocates=False)
def backward(tape: Tape, values: Floats, adjoints: Floats, first: int, last: int) -> None:
    ops = tape.ops
    for k in range(last - 1, first - 1, -1):
        code, n = ops[k, CODE], ops[k, SIZE]
        if ops[k, OUT] >= tape.n_live:
            continue
        if elementwise.is_scalar_arithmetic(ops, k):
            elementwise.scalar_backward(ops, k, values, adjoints, tape.n_live)
            continue
        if code <= Op.COPY:
            elementwise.map_backward(ops, k, values, adjoints, tape.n_live, n)
            continue
        d_out, d_a = adjoints[ops[k, OUT] :], adjoints[ops[k, A] : ops[k, A] + ops[k, A_SIZE]]
        reals, index = tape.reals[ops[k, REALS] :], tape.indices[ops[k, INDICES] :]
        if code == Op.SUM:
            share = d_out[0]
            for i in range(len(d_a)):
                d_a[i] += share
        elif code == Op.SUM_OF_LOGS:
            share, a = d_out[0], values[ops[k, A] :]
            for i in range(len(d_a)):
                d_a[i] += share / (a[i] if a[i] != 0.0 else 1.0)
        elif code == Op.TAKE:
            for i in range(n):
                d_a[index[i]] += d_out[i]
        elif code == Op.SPARSE:
            columns = index[n + 1 :]
            for i in range(n):
                share = d_out[i]
                for entry in range(np.uint64(index[i]), np.uint64(index[i + 1])):
                    d_a[columns[entry]] += reals[entry] * share
        elif code == Op.DENSE:
            _dense(reals, n, index, d_a, d_out, True)
        else:
            sweep(tape, k, 0, n, values, adjoints, True)
        for i in range(n):
            d_out[i] = 0.0


@subroutine(allocates=False)
def value_at(tape: Tape, values: Floats, x: Floats) -> float:
    """A tape's single output."""
    for i in range(len(x)):
        values[i] = x[i]
    forward(tape, values, 0, tape.n_main)
    return values[tape.output]


@subroutine(allocates=False)
def value_and_gradient(tape: Tape, values: Floats, adjoints: Floats, x: Floats, gradient: Floats) -> float:
    """The same, with its gradient written to `gradient`."""
    value = value_at(tape, values, x)
    for i in range(len(x)):
        adjoints[i] = 0.0
    if tape.output < tape.n_live:
        adjoints[tape.output] = 1.0
        backward(tape, values, adjoints, 0, tape.n_main)
    for i in range(len(x)):
        gradient[i] = adjoints[i]
    return value


@compiled(allocates=False)
def evaluate_many(tape: Tape, values: Floats, points: Floats, results: Floats) -> None:
    for row in range(len(points)):
        for i in range(points.shape[1]):
            values[i] = points[row, i]
        forward(tape, values, 0, tape.n_main)
        output, result = values[tape.output :], results[row]
        for i in range(len(result)):
            result[i] = output[i]
