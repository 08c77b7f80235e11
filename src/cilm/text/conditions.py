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
from cilm.runtime.notices import Notice
from cilm.text.expressions import MOST_CHARACTERS, NUMPY_FUNCTIONS, Uses, columns_in
from cilm.text.names import key

TRUTH_VALUES = {"true": 1.0, "false": 0.0}
"""The numbers for which a column's TRUE and FALSE stand."""

_EXAMPLE = "Write a condition such as \"species == 'cattle' and size > 50\"."
_QUOTED = re.compile(r"""'[^']*'|"[^"]*"|`(?P<column>[^`]*)`""")
"""A column's name in backticks, or a quoted text, in which a backtick is an ordinary character."""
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


class RowCondition:
    """A test that each row of a table passes or fails. It is worked out node by node, and never run as Python.

    A blank number is NaN. It is not true, and fails every comparison but `!=`.

    Args:
        text: The condition, as the user wrote it.
        option: What the user gave it as, such as "--case-if", for messages.

    Attributes:
        where: What messages call the condition.
        names: The columns that it reads.
        doubts: The warnings about the spelling of the texts that `evaluate` has compared so far.
    """

    def __init__(self, text: Any, option: str) -> None:
        if not isinstance(text, str) or len(text) > MOST_CHARACTERS:
            raise InputError(
                f"{option} must be text of at most {MOST_CHARACTERS:,} characters.",
                _EXAMPLE,
                code="unreadable-condition",
            )
        self.where = f"The condition {text[:200]!r}"
        self.doubts: list[Notice] = []
        self._uses = Uses(levels=set(), exact=set(), vetted=set())

        python_text, self._quoted = _without_backticks(text.strip())
        try:
            self._tree = _AsFormulaSyntax().visit(ast.parse(python_text, mode="eval").body)
            self.names = columns_in(self._tree, self._quoted, self.where, self._uses)
        except InputError:
            raise
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            raise InputError(
                f"{self.where} cannot be read.",
                f"{_EXAMPLE} Put a column's name in backticks if it holds a space or a sign, or is a word such "
                "as class.",
                code="unreadable-condition",
            ) from error
        if not self.names:
            raise InputError(f"{self.where} names no column.", _EXAMPLE, code="condition-without-column")

    def evaluate(self, columns: Mapping[str, np.ndarray], size: int) -> Bools:
        """Whether it holds in each of `size` rows. `columns` has each of `names`, as floats or as objects for text."""
        evaluator = _Evaluator(columns, self._quoted, self.where, self.doubts)
        try:
            with np.errstate(all="ignore"):
                return np.broadcast_to(evaluator.truth(self._tree), size).copy()
        except (TypeError, KeyError, OverflowError, RecursionError) as error:
            raise InputError(
                f"{self.where} cannot be worked out.",
                "It may compare numbers, test text with ==, != or in, and use "
                f"{listing(sorted(NUMPY_FUNCTIONS), 99)}. {_EXAMPLE}",
                code="unworkable-condition",
            ) from error

    def may_misread_markers(self, name: str) -> bool:
        """Whether a marker such as -999 in a column would be taken for a real amount."""
        return name not in self._uses.vetted


def _without_backticks(text: str) -> tuple[str, dict[str, str]]:
    """The text with a Python name in place of each column in backticks, and the column for which each name stands."""
    columns: dict[str, str] = {}

    def stand_in(found: re.Match[str]) -> str:
        if found["column"] is None:
            return found[0]
        name = f"quoted_{len(columns)}_"
        columns[name] = found["column"]
        return name

    return _QUOTED.sub(stand_in, text), columns


class _AsFormulaSyntax(ast.NodeTransformer):
    """Rewrites `and`, `or` and tuples as the `&`, `|` and lists that a formula may hold."""

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        joiner = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        return reduce(lambda left, right: ast.BinOp(left, joiner, right), map(self.visit, node.values))

    def visit_Tuple(self, node: ast.Tuple) -> ast.expr:
        return ast.List(list(map(self.visit, node.elts)))


class _Evaluator:
    """Works out the nodes of a condition on one table's columns.

    A node that makes no sense, such as arithmetic on text, raises `TypeError`. Warnings are added to `doubts`.
    """

    def __init__(
        self, columns: Mapping[str, np.ndarray], quoted: Mapping[str, str], where: str, doubts: list[Notice]
    ) -> None:
        self.columns = columns
        self.quoted = quoted
        self.where = where
        self.doubts = doubts
        self.has_blanks = any(not _is_text(each) and np.isnan(each).any() for each in columns.values())

    def truth(self, node: ast.expr) -> Any:
        """The value of a node that must be true or false in each row."""
        value = np.asarray(self.value(node))
        if self.has_blanks and value.dtype.kind == "f":
            value = np.where(np.isnan(value), 0.0, value)
        if value.dtype.kind not in "bif" or not np.isin(value, (0, 1)).all():
            raise InputError(
                f"{self.where} needs {ast.unparse(node)!r} to be true or false.",
                f"Join comparisons with and or or, or bracket each. {_EXAMPLE}",
                code="condition-not-true-or-false",
            )
        return value.astype(bool)

    def number(self, node: ast.expr) -> Any:
        """The value of a node that must be a number in each row."""
        value = np.asarray(self.value(node))
        if _is_text(value):
            raise TypeError
        return value.astype(float)

    def value(self, node: ast.expr) -> Any:
        """The value of any node: one for each row, or a single one if the node reads no column."""
        match node:
            case ast.Name():
                return self.columns[self.quoted.get(node.id, node.id)]
            case ast.Constant(value=str() as text):
                return np.array(text, object)
            case ast.Constant(value=int() | float() as number):
                return np.float64(number)
            case ast.BinOp(op=ast.BitAnd()):
                return self.truth(node.left) & self.truth(node.right)
            case ast.BinOp(op=ast.BitOr()):
                return self.truth(node.left) | self.truth(node.right)
            case ast.BinOp():
                return _OPERATIONS[type(node.op)](self.number(node.left), self.number(node.right))
            case ast.UnaryOp(op=ast.Not() | ast.Invert()):
                return ~self.truth(node.operand)
            case ast.UnaryOp():
                return _OPERATIONS[type(node.op)](self.number(node.operand))
            case ast.Call(args=[only], keywords=[]) if ast.unparse(node.func) == "I":
                return self.value(only)
            case ast.Call(keywords=[]):
                function = NUMPY_FUNCTIONS[ast.unparse(node.func).removeprefix("np.")]
                if len(node.args) == function.nin:
                    return function(*map(self.number, node.args))
            case ast.Compare():
                # A chain such as 10 < size < 50 holds where each of its links does.
                lefts = [node.left, *node.comparators[:-1]]
                return reduce(np.logical_and, map(self.compare, lefts, node.ops, node.comparators))
        raise TypeError

    def compare(self, left: ast.expr, comparison: ast.cmpop, right: ast.expr) -> Any:
        """Whether one comparison holds in each row."""
        if isinstance(comparison, ast.In | ast.NotIn) and isinstance(right, ast.List):
            matches = (self.compare(left, ast.Eq(), item) for item in right.elts)
            is_listed = reduce(np.logical_or, matches, np.False_)
            return is_listed if isinstance(comparison, ast.In) else ~is_listed

        one, other = np.asarray(self.value(left)), np.asarray(self.value(right))
        one, other = _as_truth_value(one, other), _as_truth_value(other, one)
        if _is_text(one) != _is_text(other):
            raise InputError(
                f"{self.where} compares text with a number.",
                "Quote a value only if its column holds text.",
                code="condition-mixes-types",
            )
        if _is_text(one):
            if one.ndim != other.ndim:
                constant, column = sorted((one, other), key=np.ndim)
                self.check_spelling(constant.item(), column)
        elif not self.has_blanks and (np.isnan(one).any() or np.isnan(other).any()):
            raise InputError(
                f"{self.where} is not a number for some, as the log of a negative is.",
                "Change it.",
                code="condition-not-a-number",
            )
        return _OPERATIONS[type(comparison)](one, other)

    def check_spelling(self, text: str, column: np.ndarray) -> None:
        """Warn if a column has a text in another spelling, or does not have it at all."""
        levels = pd.unique(column)
        alike = [repr(level) for level in levels if level and level != text and key(level) == key(text)]
        if alike:
            cause = f"{self.where} takes {listing(alike)} to differ from {text!r}."
            self.doubts.append(Notice(cause, "Check the spelling.", code="condition-spelling"))
        elif text and text not in levels:
            cause = f"{self.where} has {text!r}, which is not in its column."
            self.doubts.append(Notice(cause, "Check the spelling.", code="condition-spelling"))


def _is_text(values: np.ndarray) -> bool:
    return values.dtype == object


def _as_truth_value(side: np.ndarray, other_side: np.ndarray) -> np.ndarray:
    """One side of a comparison, with 'TRUE' or 'FALSE' as its number if the other side holds numbers.

    A column of TRUE and FALSE is read as numbers, but its owner may well compare it with 'TRUE'.
    """
    if _is_text(side) and side.ndim == 0 and not _is_text(other_side):
        word = side.item().lower()
        if word in TRUTH_VALUES:
            return np.array(TRUTH_VALUES[word])
    return side
