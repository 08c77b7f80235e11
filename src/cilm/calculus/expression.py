"""Symbolic vectors. NumPy's arithmetic on one records a formula instead of computing it.

So a kernel, a spark or a prior is an ordinary NumPy function: given arrays it gives numbers, and given
an `Expression` it gives a graph that `program.py` turns into compiled code with a gradient.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from cilm.calculus.tape import LOG_OF_ZERO, Op
from cilm.runtime.errors import InputError, listing

Vector = Any
"""An `Expression`, an array or a number."""


class Expression(NDArrayOperatorsMixin):
    """A vector that depends on a program's inputs. One of length 1 broadcasts."""

    __slots__ = ("data", "op", "operands", "size")

    def __init__(self, op: Op, size: int, operands: Sequence[Vector] = (), data: Any = None) -> None:
        self.op, self.size, self.data = op, size, data
        self.operands = tuple(as_vector(operand) for operand in operands)

    def __getitem__(self, index: Any) -> Vector:
        if isinstance(index, slice):
            start, stop, _ = index.indices(self.size)
            return Expression(Op.SLICE, stop - start, [self], start) if stop > start else np.zeros(0)
        index = np.atleast_1d(index)
        if len(index) == 0 or (index[-1] - index[0] == len(index) - 1 and (np.diff(index) == 1).all()):
            return self[index[0] : index[-1] + 1] if len(index) else np.zeros(0)
        return Expression(Op.TAKE, len(index), [self], index)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Vector:
        # `out` comes from `x += y`, which here just rebinds x.
        if method != "__call__" or ufunc.__name__ not in _UFUNCS:
            raise _unsupported(ufunc.__name__)
        return _UFUNCS[ufunc.__name__](*map(as_vector, operands))

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Vector:
        if function is not np.where:
            raise _unsupported(function.__name__)
        return _where(*arguments)

    def __bool__(self) -> bool:
        raise _unsupported("if")

    def __float__(self) -> float:
        raise _unsupported("math or float")


def _unsupported(name: str) -> InputError:
    return InputError(
        f"A formula cannot use {name}, because no gradient is known for it. "
        f"Build it from these NumPy functions: {listing([*_UFUNCS, 'where'], 99)}."
    )


def inputs(size: int) -> Expression:
    return Expression(Op.INPUT, size)


def is_symbolic(*vectors: Vector) -> bool:
    return any(isinstance(vector, Expression) for vector in vectors)


def as_vector(value: Vector) -> Vector:
    return value if isinstance(value, Expression) else np.atleast_1d(np.asarray(value, dtype=float))


def _unary(op: Op, numeric: Callable[[Any], Any]) -> Callable[[Vector], Vector]:
    def apply(x: Vector) -> Vector:
        if isinstance(x, Expression):
            return Expression(op, x.size, [x])
        with np.errstate(all="ignore"):
            return numeric(x)

    return apply


def _binary(each: Op, broadcast: Op, neutral: float) -> Callable[[Vector, Vector], Vector]:
    def apply(a: Vector, b: Vector) -> Vector:
        a, b = as_vector(a), as_vector(b)
        if not is_symbolic(a, b):
            return a + b if each == Op.ADD else a * b
        if a.size == 0 or b.size == 0:
            return np.zeros(0)
        if a.size < b.size or (a.size == b.size and not is_symbolic(a)):
            a, b = b, a
        if b.size not in (1, a.size):
            raise ValueError(f"vectors of lengths {a.size} and {b.size} do not match")
        if is_symbolic(a) and not is_symbolic(b) and (b == neutral).all():
            return a
        return Expression(each if b.size == a.size else broadcast, a.size, [a, b])

    return apply


_add = _binary(Op.ADD, Op.SHIFT, 0.0)
_multiply = _binary(Op.MULTIPLY, Op.SCALE, 1.0)
_exp = _unary(Op.EXP, np.exp)
_log = _unary(Op.LOG, np.log)
_reciprocal = _unary(Op.RECIPROCAL, np.reciprocal)
_step = _unary(Op.STEP, lambda x: (x > 0) * 1.0)
_step_from_zero = _unary(Op.STEP_FROM_ZERO, lambda x: (x >= 0) * 1.0)

saturate = _unary(Op.SATURATE, lambda x: -np.expm1(-x))
"""1 − exp(−x)."""
logistic = _unary(Op.LOGISTIC, lambda x: 1 / (1 + np.exp(-x)))
log_of_base = _unary(Op.LOG_OF_BASE, lambda x: np.where(x == 0, LOG_OF_ZERO, np.log(x)))
"""log x, but finite at 0, so that 0 to a power has the gradient 0 instead of 0 · ∞."""


def _power(base: Vector, exponent: Vector) -> Vector:
    if not is_symbolic(exponent) and exponent.size == 1 and exponent[0] in (1, 2, 3, 4):
        return base if exponent[0] == 1 else base * _power(base, exponent - 1)
    if is_symbolic(exponent) or (exponent % 1 != 0).any():
        return _exp(exponent * log_of_base(base))
    # A whole power is defined for a negative base too.
    sign = 2 * _step_from_zero(base) - 1
    size = _exp(exponent * log_of_base(base * sign))
    return _where(exponent % 2, size * sign, size) if (exponent % 2).any() else size


def _keeping(op: Op) -> Callable[[Vector, Vector], Vector]:
    def apply(value: Vector, condition: Vector) -> Vector:
        value, condition = as_vector(value), as_vector(condition)
        if value.size == 0 or condition.size == 0:
            return np.zeros(0)
        if not is_symbolic(value, condition):
            return np.where((condition != 0) == (op == Op.KEEP_IF), value, 0.0)
        zeros = np.zeros(max(value.size, condition.size))
        return Expression(
            op, len(zeros), [x if x.size == len(zeros) else zeros + x for x in (value, condition)]
        )

    return apply


_keep_if, _keep_unless = _keeping(Op.KEEP_IF), _keeping(Op.KEEP_UNLESS)


def _where(condition: Vector, yes: Vector, no: Vector) -> Vector:
    return _keep_if(yes, condition) + _keep_unless(no, condition)


_UFUNCS: dict[str, Callable[..., Vector]] = {
    "add": _add,
    "subtract": lambda a, b: _add(a, -b),
    "multiply": _multiply,
    "divide": lambda a, b: _multiply(a, _reciprocal(b)),
    "negative": lambda x: _multiply(x, -1.0),
    "reciprocal": _reciprocal,
    "power": _power,
    "square": lambda x: x * x,
    "sqrt": lambda x: x**0.5,
    "exp": _exp,
    "expm1": lambda x: -saturate(-x),
    "log": _log,
    "log1p": lambda x: _log(1 + x),
    "expit": logistic,
    "tanh": lambda x: 2 * logistic(2 * x) - 1,
    "absolute": lambda x: x * (2 * _step(x) - 1),
    "maximum": lambda a, b: _where(a > b, a, b),
    "minimum": lambda a, b: _where(a > b, b, a),
    "greater": lambda a, b: _step(a - b),
    "less": lambda a, b: _step(b - a),
    "greater_equal": lambda a, b: _step_from_zero(a - b),
    "less_equal": lambda a, b: _step_from_zero(b - a),
}

ELEMENTWISE: dict[Op, Callable[..., Vector]] = {
    Op.ADD: _add,
    Op.SHIFT: _add,
    Op.MULTIPLY: _multiply,
    Op.SCALE: _multiply,
    Op.EXP: _exp,
    Op.LOG: _log,
    Op.LOG_OF_BASE: log_of_base,
    Op.RECIPROCAL: _reciprocal,
    Op.SATURATE: saturate,
    Op.LOGISTIC: logistic,
    Op.STEP: _step,
    Op.STEP_FROM_ZERO: _step_from_zero,
    Op.KEEP_IF: _keep_if,
    Op.KEEP_UNLESS: _keep_unless,
}


def in_order(output: Vector) -> list[Expression]:
    """The expressions that `output` rests on, each after its operands."""
    ordered: list[Expression] = []
    seen: set[int] = set()
    stack = [(output, False)]
    while stack:
        node, ready = stack.pop()
        if ready:
            ordered.append(node)
        elif isinstance(node, Expression) and id(node) not in seen:
            seen.add(id(node))
            stack.append((node, True))
            stack.extend((operand, False) for operand in node.operands)
    return ordered
