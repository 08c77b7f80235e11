"""What a formula or a condition may hold: columns, numbers, arithmetic and the functions listed here.

Both are written in Python's syntax, and may come from a saved file. So each is checked against this short list
before anything works it out.
"""

import ast
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from cilm.runtime.errors import InputError, listing

MOST_CHARACTERS = 2000
"""The longest that a formula or a condition can be."""
NUMPY_FUNCTIONS = {
    name: getattr(np, name)
    for name in ("log", "log10", "log2", "log1p", "exp", "sqrt", "abs", "square", "minimum", "maximum")
}
"""The functions of numbers that both formulas and conditions can use, by name."""

_FUNCTIONS = {*NUMPY_FUNCTIONS, "C", "I", "center", "scale", "poly", "bs", "cr", "Treatment"}
"""The functions that a formula can use, which include those of Formulaic."""
_DOTTED_FUNCTIONS = {*(f"np.{name}" for name in NUMPY_FUNCTIONS), "contr.treatment", "contr.sum"}
"""Other names that are accepted for functions, and that messages do not list."""
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.BitAnd, ast.BitOr)
_SINGLES_OUT_MARKERS = re.compile(r"[=!]=|[<>]=? (0|-[\d.]+)$")
"""A comparison such as `herd == 999` or `herd >= 0`, whose author has probably seen the column's markers."""


class Uses(NamedTuple):
    """How a formula reads its columns. Each set holds the names of some of them."""

    levels: set[str]
    """The columns that are categories because C() makes them so."""
    exact: set[str]
    """The columns that must keep their type: integers as labels, or as operands of & and |."""
    vetted: set[str]
    """The columns whose odd values, such as -999, the formula deals with, or takes as they are with I()."""


def columns_in(
    tree: ast.AST, quoted: Mapping[str, str], where: str, uses: Uses, ambiguous: bool = False
) -> set[str]:
    """The columns that an expression reads. It is refused if it holds anything but what this module allows.

    Args:
        tree: The parsed expression.
        quoted: The columns that were written in backticks, by the names that stand for them in `tree`.
        where: What to call the expression in a message.
        uses: Where to record how each column is used. It is changed in place.
        ambiguous: Whether a stand-in could be confused with another name. The expression is then refused.
    """
    columns: set[str] = set()
    pending = [tree]
    while pending:
        node = pending.pop()
        if ambiguous or not _is_allowed(node):
            raise InputError(
                f"{where} is not allowed: it uses {ast.unparse(node)!r}.",
                f"A formula can hold columns, numbers, arithmetic on columns, and {listing(sorted(_FUNCTIONS), 99)}.",
                code="expression-not-allowed",
            )
        columns |= _columns_among([node], quoted)
        _record_uses(node, quoted, uses)
        pending += _operands(node)
    return columns


def _is_allowed(node: ast.AST) -> bool:
    """Whether one node may appear in an expression. Its operands are judged separately."""
    if isinstance(node, ast.Constant):
        return isinstance(node.value, int | float | str)
    if isinstance(node, ast.Call):
        return ast.unparse(node.func) in _FUNCTIONS | _DOTTED_FUNCTIONS
    if isinstance(node, ast.BinOp):
        # Python's own integers and strings have no size limit, as in 9**9**9 or 'a' * 10**12.
        acts_on_columns = any(isinstance(child, ast.Name) for child in ast.walk(node))
        stays_small = isinstance(node.op, ast.Add | ast.Sub | ast.Div)
        return isinstance(node.op, _OPERATORS) and (acts_on_columns or stays_small)
    return isinstance(node, ast.Name | ast.UnaryOp | ast.Compare | ast.List | ast.keyword)


def _operands(node: ast.AST) -> list[ast.AST]:
    """The expressions directly inside a node. The name of a function is not one of them."""
    if isinstance(node, ast.Call):
        return [*node.args, *node.keywords]
    return [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr | ast.keyword)]


def _columns_among(nodes: Iterable[ast.AST], quoted: Mapping[str, str]) -> set[str]:
    """The columns that are named by those of the nodes that are bare names."""
    return {quoted.get(node.id, node.id) for node in nodes if isinstance(node, ast.Name)}


def _record_uses(node: ast.AST, quoted: Mapping[str, str], uses: Uses) -> None:
    """Add to `uses` what one node shows about the columns that it acts on."""
    match node:
        case ast.Call() if ast.unparse(node.func) == "C":
            uses.levels.update(_columns_among(node.args[:1], quoted))
            uses.exact.update(_columns_among(ast.walk(node), quoted))
        case ast.Call() if ast.unparse(node.func) in ("I", "maximum", "np.maximum"):
            uses.vetted.update(_columns_among(node.args, quoted))
        case ast.Compare() if _SINGLES_OUT_MARKERS.search(ast.unparse(node)):
            uses.vetted.update(_columns_among(_operands(node), quoted))
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr()) | ast.UnaryOp(op=ast.Invert()):
            uses.exact.update(_columns_among(_operands(node), quoted))
