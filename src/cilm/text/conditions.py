"""Conditions on the columns of a table, such as "species == 'cattle' and size > 50"."""

import ast
import operator
import re
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from cilm.runtime.arrays import Bools
from cilm.runtime.errors import InputError, listing
from cilm.text.expressions import MOST_CHARACTERS, NUMPY_FUNCTIONS, Uses, columns_in
from cilm.text.names import key

TRUTH_VALUES = {"true": 1.0, "false": 0.0}
_EXAMPLE = "Write a condition such as \"species == 'cattle' and size > 50\"."
_OPERATIONS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_JOINS: dict[type, Any] = {ast.BitAnd: np.logical_and, ast.BitOr: np.logical_or}


class _AsOperators(ast.NodeTransformer):
    """`and` and `or` become the `&` and `|` that a formula may hold."""

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        joiner = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        return reduce(lambda left, right: ast.BinOp(left, joiner, right), map(self.visit, node.values))

    def visit_Tuple(self, node: ast.Tuple) -> ast.expr:
        return ast.List(list(map(self.visit, node.elts)))


def _as_truth_value(side: np.ndarray, other: np.ndarray) -> np.ndarray:
    """A column of TRUE and FALSE is read as numbers, but its owner may well compare it with 'TRUE'."""
    if side.dtype == object and side.ndim == 0 and other.dtype != object:
        return np.array(TRUTH_VALUES[word]) if (word := side.item().lower()) in TRUTH_VALUES else side
    return side


class RowCondition:
    """A test that each row passes or fails. It is worked out node by node, and never run as Python.

    A blank number is NaN. It is not true, and fails every comparison but `!=`.
    """

    def __init__(self, text: Any, option: str) -> None:
        if not isinstance(text, str) or len(text) > MOST_CHARACTERS:
            raise InputError(f"{option} must be text of at most {MOST_CHARACTERS:,} characters. {_EXAMPLE}")
        self.where, self._uses = f"The condition {text[:200]!r}", Uses(set(), set(), set())
        self._quoted: dict[str, str] = {}
        self._has_blanks = False
        self.doubts: list[str] = []
        """About the text that `evaluate` has compared."""

        def stand_in(found: re.Match[str]) -> str:
            if found[1] is None:
                return found[0]
            self._quoted[name := f"quoted_{len(self._quoted)}_"] = found[1]
            return name

        try:
            plain = re.sub(r"""'[^']*'|"[^"]*"|`([^`]*)`""", stand_in, text.strip())
            self._tree = _AsOperators().visit(ast.parse(plain, mode="eval").body)
            self.names = columns_in(self._tree, self._quoted, self.where, self._uses)
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(
                f"{self.where} cannot be read. {_EXAMPLE} Put a column's name in backticks if it holds "
                "a space or a sign, or is a word such as class."
            ) from error
        if not self.names:
            raise InputError(f"{self.where} names no column. {_EXAMPLE}")

    def evaluate(self, columns: Mapping[str, np.ndarray], size: int) -> Bools:
        """Whether it holds in each of `size` rows. `columns` has each of `names`, as floats or as objects for text."""
        self._has_blanks = any(each.dtype != object and np.isnan(each).any() for each in columns.values())
        try:
            with np.errstate(all="ignore"):
                return np.broadcast_to(self._truth(self._tree, dict(columns)), size).copy()
        except (TypeError, KeyError, OverflowError, RecursionError) as error:
            raise InputError(
                f"{self.where} cannot be worked out. It may compare numbers, test text with ==, != or in, and use "
                f"{listing(sorted(NUMPY_FUNCTIONS), 99)}. {_EXAMPLE}"
            ) from error

    def may_misread_markers(self, name: str) -> bool:
        """Whether a marker such as -999 in a column would be taken for a real amount."""
        return name not in self._uses.vetted

    def _truth(self, node: ast.expr, columns: dict[str, np.ndarray]) -> Any:
        value = np.asarray(self._value(node, columns))
        if self._has_blanks and value.dtype.kind == "f":
            value = np.where(np.isnan(value), 0.0, value)
        if value.dtype.kind not in "bif" or not np.isin(value, (0, 1)).all():
            raise InputError(
                f"{self.where} needs {ast.unparse(node)!r} to be true or false. Join comparisons with and or or, "
                f"or bracket each. {_EXAMPLE}"
            )
        return value.astype(bool)

    def _value(self, node: ast.expr, columns: dict[str, np.ndarray]) -> Any:
        match node:
            case ast.Name():
                return columns[self._quoted.get(node.id, node.id)]
            case ast.Constant(value=str() as text):
                return np.array(text, object)
            case ast.Constant(value=int() | float() as number):
                return np.float64(number)
            case ast.BinOp() if type(node.op) in _JOINS:
                return _JOINS[type(node.op)](
                    self._truth(node.left, columns), self._truth(node.right, columns)
                )
            case ast.BinOp():
                return _OPERATIONS[type(node.op)](
                    *(self._number(x, columns) for x in (node.left, node.right))
                )
            case ast.UnaryOp(op=ast.Not() | ast.Invert()):
                return ~self._truth(node.operand, columns)
            case ast.UnaryOp():
                return _OPERATIONS[type(node.op)](self._number(node.operand, columns))
            case ast.Call(args=[only], keywords=[]) if ast.unparse(node.func) == "I":
                return self._value(only, columns)
            case ast.Call(keywords=[]):
                function = NUMPY_FUNCTIONS[ast.unparse(node.func).removeprefix("np.")]
                if len(node.args) == function.nin:
                    return function(*(self._number(x, columns) for x in node.args))
            case ast.Compare():
                sides = zip([node.left, *node.comparators], node.ops, node.comparators, strict=False)
                return reduce(np.logical_and, (self._compare(*side, columns) for side in sides))
        raise TypeError

    def _number(self, node: ast.expr, columns: dict[str, np.ndarray]) -> Any:
        if (value := np.asarray(self._value(node, columns))).dtype == object:
            raise TypeError
        return value.astype(float)

    def _compare(self, left: ast.expr, op: ast.cmpop, right: ast.expr, columns: dict[str, np.ndarray]) -> Any:
        if isinstance(op, ast.In | ast.NotIn) and isinstance(right, ast.List):
            found = reduce(
                np.logical_or, (self._compare(left, ast.Eq(), x, columns) for x in right.elts), np.False_
            )
            return found ^ isinstance(op, ast.NotIn)
        one, other = (np.asarray(self._value(side, columns)) for side in (left, right))
        one, other = _as_truth_value(one, other), _as_truth_value(other, one)
        if (one.dtype == object) != (other.dtype == object):
            raise InputError(
                f"{self.where} compares text with a number. Quote a value only if its column holds text."
            )
        if one.dtype != object and not self._has_blanks and (np.isnan(one).any() or np.isnan(other).any()):
            raise InputError(
                f"{self.where} is not a number for some, as the log of a negative is. Change it."
            )
        if one.dtype == object and one.ndim != other.ndim:
            self._check_spelling(*sorted((one, other), key=np.ndim))
        return _OPERATIONS[type(op)](one, other)

    def _check_spelling(self, value: np.ndarray, column: np.ndarray) -> None:
        text, levels = value.item(), pd.unique(column)
        if alike := [repr(level) for level in levels if level and level != text and key(level) == key(text)]:
            self.doubts.append(
                f"{self.where} takes {listing(alike)} to differ from {text!r}. Check the spelling."
            )
        elif text and text not in levels:
            self.doubts.append(f"{self.where} has {text!r}, which is not in its column. Check the spelling.")
