"""The arithmetic of compiled code, done in Python, for the functions that `uncompiled.py` runs.

- Integers and booleans are widened to 64 bits before they are combined, and overflow wraps round.
- A signed and an unsigned integer give a signed one.
- Dividing by zero, or leaving a function's domain, gives infinity or NaN and raises nothing.

Operators go by the names that the module `ast` has for them.
"""

import math
import operator
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

_UNARY: dict[str, Callable[..., Any]] = {"UAdd": operator.pos, "USub": operator.neg, "Invert": operator.inv}
_METHOD_NAMES = {
    "Add": "add",
    "Sub": "sub",
    "Mult": "mul",
    "MatMult": "matmul",
    "Div": "truediv",
    "FloorDiv": "floordiv",
    "Mod": "mod",
    "Pow": "pow",
    "LShift": "lshift",
    "RShift": "rshift",
    "BitAnd": "and",
    "BitOr": "or",
    "BitXor": "xor",
}
_BINARY = {name: getattr(operator, f"__{method}__") for name, method in _METHOD_NAMES.items()}
_IN_PLACE = {name: getattr(operator, f"__i{method}__") for name, method in _METHOD_NAMES.items()}

_BOOLEANS = (bool, np.bool_)
# Pairs of types that Python or NumPy can add or subtract as they stand, which is quicker than converting them.
_ADDABLE = {(int, int), (float, float), (int, np.int64), (np.int64, int)}


def binary(name: str, left: Any, right: Any) -> Any:
    """Apply an operator to two values."""
    return _rule(name, type(left), type(right))(left, right)


def in_place(name: str, left: Any, right: Any) -> Any:
    """Give a variable's new value after an operator such as `+=`. An array or a list is itself changed."""
    if isinstance(left, np.ndarray | list):
        return _IN_PLACE[name](left, right)
    return _rule(name, type(left), type(right))(left, right)


def unary(name: str, value: Any) -> Any:
    """Apply an operator to one value. A boolean counts as 0 or 1, except that `~` means "not"."""
    if isinstance(value, _BOOLEANS):
        return not value if name == "Invert" else _UNARY[name](int(value))
    return _UNARY[name](value)


def cast(integer_type: type, value: Any) -> Any:
    """Convert a number to one of NumPy's types of integer. One that does not fit wraps round."""
    try:
        return integer_type(value)
    except (OverflowError, ValueError):
        return np.asarray(value).astype(integer_type)[()]


def call_math(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function of the module `math`. Where that raises an error, give what NumPy's namesake does."""
    try:
        return function(*arguments)
    except (ValueError, OverflowError):
        return math.inf if function is math.lgamma else getattr(np, function.__name__)(*arguments)


def _make_rule(name: str, left_type: type, right_type: type) -> Callable[[Any, Any], Any]:
    """Give the function that applies an operator to values of two types."""
    operate = _BINARY[name]
    common = _common_type(name, left_type, right_type)
    if common is None or (name in ("Add", "Sub") and (left_type, right_type) in _ADDABLE):
        return operate
    if common is left_type is right_type or np.float64 in (left_type, right_type):
        return operate
    return lambda left, right: operate(common(left), common(right))


_rule: Callable[..., Callable[[Any, Any], Any]] = cache(_make_rule)


def _common_type(name: str, *types: type) -> type | None:
    """Give the type to which compiled code converts both operands, or None if they are not both numbers."""
    if not all(issubclass(each, int | float | np.number | np.bool_) for each in types):
        return None
    if any(issubclass(each, float | np.floating) for each in types):
        return np.float32 if set(types) == {np.float32} else np.float64
    if name.startswith("Bit") and all(each in _BOOLEANS for each in types):
        return np.bool_
    deciding = types[:1] if name.endswith("Shift") else types  # bits that are shifted keep their signedness
    return np.uint64 if all(issubclass(each, np.unsignedinteger) for each in deciding) else np.int64
