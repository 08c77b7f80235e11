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
    """A vector that depends on a program's inputs. One of length 1 broadcasts.

    Attributes:
        op: The operation that gives it.
        size: Its length.
        operands: The expressions and arrays that the operation is applied to.
        data: The operation's own constants: where a SLICE starts, the indices of a TAKE, a SPARSE matrix, a DENSE
            matrix with the starts of its blocks, or the pairs and the kernel of PAIRS.
    """

    __slots__ = ("data", "op", "operands", "size")

    def __init__(self, op: Op, size: int, operands: Sequence[Vector] = (), data: Any = None) -> None:
        self.op = op
        self.size = size
        self.data = data
        self.operands = tuple(as_vector(operand) for operand in operands)

    def __getitem__(self, index: Any) -> Vector:
        """Select by a slice, or by an array of places."""
        if isinstance(index, slice) and index.step not in (None, 1):
            index = np.arange(self.size)[index]
        if isinstance(index, slice):
            start, stop, _ = index.indices(self.size)
            return Expression(Op.SLICE, stop - start, [self], start) if stop > start else np.zeros(0)
        index = np.atleast_1d(index)
        if len(index) == 0:
            return np.zeros(0)
        is_consecutive = index[-1] - index[0] == len(index) - 1 and (np.diff(index) == 1).all()
        if is_consecutive:  # a slice costs nothing to run
            return self[index[0] : index[-1] + 1]
        return Expression(Op.TAKE, len(index), [self], index)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Vector:
        """NumPy calls this in place of its own arithmetic. The option `out`, from `x += y`, is ignored."""
        if method != "__call__" or ufunc.__name__ not in _UFUNCS:
            raise _unsupported(ufunc.__name__)
        return _UFUNCS[ufunc.__name__](*map(as_vector, operands))

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Vector:
        """NumPy calls this in place of its other functions, of which only `where` can be recorded."""
        if function is not np.where:
            raise _unsupported(function.__name__)
        return _where(*arguments)

    def __bool__(self) -> bool:
        raise _unsupported("if")

    def __float__(self) -> float:
        raise _unsupported("math or float")


def _unsupported(name: str) -> InputError:
    return InputError(
        f"A formula cannot use {name}, because no gradient is known for it.",
        f"Build it from these NumPy functions: {listing([*_UFUNCS, 'where'], 99)}.",
        code="unsupported-function",
    )


def inputs(size: int) -> Expression:
    """Make the vector of variables that a formula is to be a function of."""
    return Expression(Op.INPUT, size)


def is_symbolic(*vectors: Vector) -> bool:
    """Whether any of the vectors is an `Expression`."""
    return any(isinstance(vector, Expression) for vector in vectors)


def as_vector(value: Vector) -> Vector:
    """Turn a number or a list into an array of floats, and leave an expression as it is."""
    return value if isinstance(value, Expression) else np.atleast_1d(np.asarray(value, dtype=float))


def _unary(op: Op, numeric: Callable[[Any], Any]) -> Callable[[Vector], Vector]:
    """Make a function that records `op` for an expression, and applies `numeric` to anything else."""

    def apply(x: Vector) -> Vector:
        if isinstance(x, Expression):
            return Expression(op, x.size, [x])
        with np.errstate(all="ignore"):
            return numeric(x)

    return apply


def _commutative(with_vector: Op, with_scalar: Op, neutral: float) -> Callable[[Vector, Vector], Vector]:
    """Make addition or multiplication. Nothing is recorded for an operand that is all `neutral`."""

    def apply(a: Vector, b: Vector) -> Vector:
        a, b = as_vector(a), as_vector(b)
        if not is_symbolic(a, b):
            return a + b if with_vector == Op.ADD else a * b
        if a.size == 0 or b.size == 0:
            return np.zeros(0)
        # The longer goes first, as only the second can be a scalar. Of two as long, an expression goes first.
        if a.size < b.size or (a.size == b.size and not is_symbolic(a)):
            a, b = b, a
        if b.size not in (1, a.size):
            raise ValueError(f"vectors of lengths {a.size} and {b.size} do not match")
        if is_symbolic(a) and not is_symbolic(b) and (b == neutral).all():
            return a
        return Expression(with_vector if b.size == a.size else with_scalar, a.size, [a, b])

    return apply


_add = _commutative(Op.ADD, Op.SHIFT, 0.0)
_multiply = _commutative(Op.MULTIPLY, Op.SCALE, 1.0)
_exp = _unary(Op.EXP, np.exp)
_log = _unary(Op.LOG, np.log)
_reciprocal = _unary(Op.RECIPROCAL, np.reciprocal)
_step = _unary(Op.STEP, lambda x: (x > 0).astype(float))
_step_from_zero = _unary(Op.STEP_FROM_ZERO, lambda x: (x >= 0).astype(float))

saturate = _unary(Op.SATURATE, lambda x: -np.expm1(-x))
"""1 − exp(−x), which turns a rate into the chance of an event."""
logistic = _unary(Op.LOGISTIC, lambda x: 1 / (1 + np.exp(-x)))
"""1 / (1 + exp(−x))."""
log_of_base = _unary(Op.LOG_OF_BASE, lambda x: np.where(x == 0, LOG_OF_ZERO, np.log(x)))
"""log x, but finite at 0, so that 0 to a power has the gradient 0 instead of 0 · ∞."""


def _power(base: Vector, exponent: Vector) -> Vector:
    """Record a small whole power as a product, and any other as exp(exponent · log base)."""
    if not is_symbolic(exponent) and exponent.size == 1 and exponent[0] in (1, 2, 3, 4):
        return base if exponent[0] == 1 else base * _power(base, exponent - 1)
    if is_symbolic(exponent) or (exponent % 1 != 0).any():
        return _exp(exponent * log_of_base(base))
    # A whole power is defined for a negative base too.
    sign = 2 * _step_from_zero(base) - 1
    magnitude = _exp(exponent * log_of_base(base * sign))
    is_odd = exponent % 2
    return _where(is_odd, magnitude * sign, magnitude) if is_odd.any() else magnitude


def _keeping(op: Op) -> Callable[[Vector, Vector], Vector]:
    """Make one half of `where`: a function that gives the value where it is chosen, and elsewhere 0."""

    def apply(value: Vector, condition: Vector) -> Vector:
        value, condition = as_vector(value), as_vector(condition)
        if value.size == 0 or condition.size == 0:
            return np.zeros(0)
        if not is_symbolic(value, condition):
            return np.where((condition != 0) == (op == Op.KEEP_IF), value, 0.0)
        zeros = np.zeros(max(value.size, condition.size))
        broadcast = [x if x.size == len(zeros) else zeros + x for x in (value, condition)]
        return Expression(op, len(zeros), broadcast)

    return apply


_keep_if = _keeping(Op.KEEP_IF)
_keep_unless = _keeping(Op.KEEP_UNLESS)


def _where(condition: Vector, yes: Vector, no: Vector) -> Vector:
    """Record `np.where`. A product with the condition would not do, as 0 · NaN is NaN."""
    return _keep_if(yes, condition) + _keep_unless(no, condition)


# The NumPy functions that a formula can use, by their names.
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
"""The function that applies each element-by-element op, to arrays or to expressions."""


def in_order(output: Vector) -> list[Expression]:
    """List the expressions that `output` rests on, each after its operands."""
    ordered: list[Expression] = []
    seen: set[int] = set()
    stack = [(output, False)]  # in place of recursion, which a long formula would take past Python's limit
    while stack:
        node, operands_are_listed = stack.pop()
        if operands_are_listed:
            ordered.append(node)
        elif isinstance(node, Expression) and id(node) not in seen:
            seen.add(id(node))
            stack.append((node, True))
            stack.extend((operand, False) for operand in node.operands)
    return ordered
