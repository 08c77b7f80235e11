"""Compiled element-by-element ops and their derivatives.

`tape.py` explains the terms, and `machine.py` the conventions. Each op has a loop of its own, so that no loop has
a test of the op inside it, and each can be vectorised.
"""

from cilm.calculus.tape import CODE, LOG_OF_ZERO, OUT, SIZE, A, B, Op
from cilm.calculus.vector_math import exp, log, saturate
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import compiled, subroutine


@compiled(allocates=False)
def map_forward(ops: Ints, k: int, values: Floats, most: int) -> None:
    """Run op k on at most `most` elements."""
    code = int(ops[k, CODE])
    n = min(ops[k, SIZE], most)
    out = values[ops[k, OUT] :]
    a = values[ops[k, A] :]
    b = values[ops[k, B] :]
    scalar = b[0]
    if code == Op.ADD:
        for i in range(n):
            out[i] = a[i] + b[i]
    elif code == Op.SHIFT:
        for i in range(n):
            out[i] = a[i] + scalar
    elif code == Op.MULTIPLY:
        for i in range(n):
            out[i] = a[i] * b[i]
    elif code == Op.SCALE:
        for i in range(n):
            out[i] = a[i] * scalar
    elif code == Op.EXP:
        for i in range(n):
            out[i] = exp(a[i])
    elif code == Op.LOG:
        for i in range(n):
            out[i] = log(a[i])
    elif code == Op.LOG_OF_BASE:
        for i in range(n):
            logarithm = log(a[i])
            out[i] = LOG_OF_ZERO if logarithm < LOG_OF_ZERO else logarithm
    elif code == Op.RECIPROCAL:
        for i in range(n):
            out[i] = 1.0 / a[i]
    elif code == Op.SATURATE:
        for i in range(n):
            out[i] = saturate(a[i])
    elif code == Op.LOGISTIC:
        for i in range(n):
            out[i] = 1.0 / (1.0 + exp(-a[i]))
    elif code == Op.STEP:
        for i in range(n):
            out[i] = 1.0 if a[i] > 0.0 else 0.0
    elif code == Op.STEP_FROM_ZERO:
        for i in range(n):
            out[i] = 1.0 if a[i] >= 0.0 else 0.0
    elif code == Op.KEEP_IF or code == Op.KEEP_UNLESS:
        for i in range(n):
            out[i] = a[i] if (b[i] != 0.0) == (code == Op.KEEP_IF) else 0.0
    else:  # COPY
        for i in range(n):
            out[i] = a[i]


@subroutine(allocates=False, inline=True)
def _times(adjoint: float, slope: float) -> float:
    """Apply the chain rule. An adjoint of 0 means that the value is unused, so not even a NaN slope counts."""
    return adjoint * slope if adjoint != 0.0 else 0.0


@compiled(allocates=False, reorder=True)
def map_backward(ops: Ints, k: int, values: Floats, adjoints: Floats, n_live: int, most: int) -> None:
    """Pass the adjoints of at most `most` elements back through op k, to those of its operands that are live."""
    code = int(ops[k, CODE])
    n = min(ops[k, SIZE], most)
    out = values[ops[k, OUT] :]
    a = values[ops[k, A] :]
    b = values[ops[k, B] :]
    d_out = adjoints[ops[k, OUT] :]
    if ops[k, A] < n_live:
        d_a = adjoints[ops[k, A] :]
        scalar = b[0]
        if code == Op.MULTIPLY:
            for i in range(n):
                d_a[i] += _times(d_out[i], b[i])
        elif code == Op.SCALE:
            for i in range(n):
                d_a[i] += _times(d_out[i], scalar)
        elif code == Op.EXP:
            for i in range(n):
                d_a[i] += _times(d_out[i], out[i])
        elif code == Op.LOG or code == Op.LOG_OF_BASE:
            for i in range(n):
                d_a[i] += d_out[i] / (a[i] if (a[i] != 0.0) & (d_out[i] != 0.0) else 1.0)
        elif code == Op.RECIPROCAL:
            for i in range(n):
                d_a[i] -= _times(_times(d_out[i], out[i]), out[i])
        elif code == Op.SATURATE:
            for i in range(n):
                d_a[i] += _times(d_out[i], 1.0 - out[i])
        elif code == Op.LOGISTIC:
            for i in range(n):
                d_a[i] += _times(_times(d_out[i], out[i]), 1.0 - out[i])
        elif code == Op.KEEP_IF or code == Op.KEEP_UNLESS:
            for i in range(n):
                d_a[i] += d_out[i] if (b[i] != 0.0) == (code == Op.KEEP_IF) else 0.0
        elif code != Op.STEP and code != Op.STEP_FROM_ZERO:  # a step has slope 0, and the rest 1
            for i in range(n):
                d_a[i] += d_out[i]
    if code <= Op.SCALE and ops[k, B] < n_live:  # only sums and products have a slope in b
        d_b = adjoints[ops[k, B] :]
        d_scalar = 0.0
        if code == Op.ADD:
            for i in range(n):
                d_b[i] += d_out[i]
        elif code == Op.MULTIPLY:
            for i in range(n):
                d_b[i] += _times(d_out[i], a[i])
        elif code == Op.SHIFT:
            for i in range(n):
                d_scalar += d_out[i]
        else:
            for i in range(n):
                d_scalar += _times(d_out[i], a[i])
        d_b[0] += d_scalar
    for i in range(n):
        d_out[i] = 0.0


@subroutine(allocates=False, inline=True)
def is_scalar_arithmetic(ops: Ints, k: int) -> bool:
    """Whether op k is a sum, product, exp, log or copy of single numbers, which the two functions below can run.

    Priors and transforms are many such ops, for which starting a loop would cost more than the work.
    """
    code = int(ops[k, CODE])
    return ops[k, SIZE] == 1 and (code <= Op.LOG or code == Op.COPY)


@subroutine(allocates=False, inline=True)
def scalar_forward(ops: Ints, k: int, values: Floats) -> None:
    """Do the work of `map_forward` for an op that is scalar arithmetic."""
    code = int(ops[k, CODE])
    a, b = values[ops[k, A]], values[ops[k, B]]
    if code <= Op.SCALE:
        result = a + b if code <= Op.SHIFT else a * b
    elif code == Op.COPY:
        result = a
    elif code == Op.EXP:
        result = exp(a)
    else:
        result = log(a)
    values[ops[k, OUT]] = result


@subroutine(allocates=False, inline=True)
def scalar_backward(ops: Ints, k: int, values: Floats, adjoints: Floats, n_live: int) -> None:
    """Do the work of `map_backward` for an op that is scalar arithmetic."""
    code = int(ops[k, CODE])
    out, a, b = ops[k, OUT], ops[k, A], ops[k, B]
    d_a = d_b = adjoints[out]
    if d_a == 0.0:
        return
    if code == Op.MULTIPLY or code == Op.SCALE:
        d_a, d_b = d_a * values[b], d_b * values[a]
    elif code == Op.EXP:
        d_a *= values[out]
    elif code == Op.LOG and values[a] != 0.0:
        d_a /= values[a]
    if a < n_live:
        adjoints[a] += d_a
    if code <= Op.SCALE and b < n_live:
        adjoints[b] += d_b
    adjoints[out] = 0.0
