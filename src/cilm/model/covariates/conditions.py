"""Covariates as a control reads them: conditions, which obey the rules of formulas, and plain columns."""

import ast
import operator
import re
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from cilm.data.outbreak import Outbreak
from cilm.model.covariates.formulas import MOST_CHARACTERS, NUMPY_FUNCTIONS, Uses, columns_in
from cilm.model.covariates.rows import Rows
from cilm.runtime.arrays import Bools, Floats
from cilm.runtime.errors import InputError, listing
from cilm.text.markers import missing_marker
from cilm.text.names import key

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


class Condition:
    """It is worked out node by node, and never run as Python."""

    def __init__(self, text: Any) -> None:
        if not isinstance(text, str) or len(text) > MOST_CHARACTERS:
            raise InputError(f"only must be text of at most {MOST_CHARACTERS:,} characters. {_EXAMPLE}")
        self._where, self._uses = f"The condition {text[:200]!r}", Uses(set(), set(), set())
        self._quoted: dict[str, str] = {}
        self.doubts: list[str] = []
        """About the text that `holds` has compared."""

        def stand_in(found: re.Match[str]) -> str:
            if found[1] is None:
                return found[0]
            self._quoted[name := f"quoted_{len(self._quoted)}_"] = found[1]
            return name

        try:
            plain = re.sub(r"""'[^']*'|"[^"]*"|`([^`]*)`""", stand_in, text.strip())
            self._tree = _AsOperators().visit(ast.parse(plain, mode="eval").body)
            self.names = columns_in(self._tree, self._quoted, self._where, self._uses)
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(
                f"{self._where} cannot be read. {_EXAMPLE} Put a column's name in backticks if it holds "
                "a space or a sign, or is a word such as class."
            ) from error
        if not self.names:
            raise InputError(f"{self._where} names no column. {_EXAMPLE}")

    def holds(self, outbreak: Outbreak, step: int) -> Bools:
        """For each individual."""
        columns = {}
        for name in sorted(self.names):
            try:
                column = _filled(outbreak, name, step, self._where)
            except InputError as error:
                hint = " If it is a value, put it in quotation marks." * str(error).startswith("There is no")
                raise InputError(f"{error}{hint}") from error
            numeric = pd.api.types.is_numeric_dtype(column)
            columns[name] = column.to_numpy(float) if numeric else column.astype(str).to_numpy(object)
            if numeric and name not in self._uses.vetted:
                _refuse_marker(
                    outbreak, columns[name], name, self._where, f" If it is real, write I({name})."
                )
        try:
            with np.errstate(all="ignore"):
                return np.broadcast_to(self._truth(self._tree, columns), len(outbreak)).copy()
        except (TypeError, KeyError, OverflowError, RecursionError) as error:
            raise InputError(
                f"{self._where} cannot be worked out. It may compare numbers, test text with ==, != or in, and use "
                f"{listing(sorted(NUMPY_FUNCTIONS), 99)}. {_EXAMPLE}"
            ) from error

    def _truth(self, node: ast.expr, columns: dict[str, np.ndarray]) -> Any:
        value = np.asarray(self._value(node, columns))
        if value.dtype.kind not in "bif" or not np.isin(value, (0, 1)).all():
            raise InputError(
                f"{self._where} needs {ast.unparse(node)!r} to be true or false. Join comparisons with and or or, "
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
        if (one.dtype == object) != (other.dtype == object):
            raise InputError(
                f"{self._where} compares text with a number. Quote a value only if its column holds text."
            )
        if one.dtype != object and (np.isnan(one).any() or np.isnan(other).any()):
            raise InputError(
                f"{self._where} is not a number for some, as the log of a negative is. Change it."
            )
        if one.dtype == object and one.ndim != other.ndim:
            self._check_spelling(*sorted((one, other), key=np.ndim))
        return _OPERATIONS[type(op)](one, other)

    def _check_spelling(self, value: np.ndarray, column: np.ndarray) -> None:
        text, levels = value.item(), pd.unique(column)
        if alike := [repr(level) for level in levels if level != text and key(level) == key(text)]:
            self.doubts.append(
                f"{self._where} takes {listing(alike)} to differ from {text!r}. Check the spelling."
            )
        elif text not in levels:
            self.doubts.append(f"{self._where} has {text!r}, which is not in its column. Check the spelling.")


def numbers_in(outbreak: Outbreak, name: str, step: int, role: str) -> Floats:
    """A column with a finite number for each individual."""
    column = _filled(outbreak, name, step, role)
    numeric = column if pd.api.types.is_numeric_dtype(column) else pd.to_numeric(column.astype(str), "coerce")
    values = np.array(numeric, float)
    if (odd := np.flatnonzero(~np.isfinite(values))).size:
        raise InputError(
            f"{role} needs numbers, and the column {name!r} has something else in {outbreak.name(odd)}. Correct "
            "those cells, or name another column."
        )
    _refuse_marker(outbreak, values, name, role)
    return values


def _filled(outbreak: Outbreak, name: str, step: int, role: str) -> pd.Series:
    column = Rows.at(outbreak, step).column(name)
    if (missing := np.flatnonzero(column.isna())).size:
        raise InputError(
            f"{role} needs the column {name!r}, which is missing in {outbreak.name(missing)}. Fill in the values, "
            "as --fill can."
        )
    return column


def _refuse_marker(outbreak: Outbreak, values: Floats, name: str, role: str, otherwise: str = "") -> None:
    if (marker := missing_marker(values)) is not None:
        raise InputError(
            f"{role} needs the column {name!r}, which is {marker:.12g} in "
            f"{outbreak.name(np.flatnonzero(values == marker))}. That looks like a marker for a missing value. Fill "
            f"in the real values.{otherwise}"
        )
