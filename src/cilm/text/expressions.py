"""What a formula or a condition may hold: columns, numbers, arithmetic and the functions listed here."""

import ast
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cilm.runtime.errors import InputError, listing

_NUMPY = {"log", "log10", "log2", "log1p", "exp", "sqrt", "abs", "square", "minimum", "maximum"}
NUMPY_FUNCTIONS = {name: getattr(np, name) for name in _NUMPY}
_FUNCTIONS = _NUMPY | {"C", "I", "center", "scale", "poly", "bs", "cr", "Treatment"}
_DOTTED = {f"np.{name}" for name in _NUMPY} | {"contr.treatment", "contr.sum"}
_SYNTAX = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.keyword)
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.BitAnd, ast.BitOr)
MOST_CHARACTERS = 2000


class Uses(NamedTuple):
    """How a formula reads its columns."""

    levels: set[str]
    """Those that are categories because C() makes them so."""
    exact: set[str]
    """Those that must keep their type: integers as labels, or as operands of & and |."""
    vetted: set[str]
    """Those whose odd values the formula deals with, or takes as they are with I()."""


def columns_in(
    tree: ast.AST, quoted: Mapping[str, str], where: str, uses: Uses, ambiguous: bool = False
) -> set[str]:
    """The columns that an expression reads, noting how in `uses`. Anything but plain arithmetic is refused.

    `quoted` has the columns for which some of its names stand.
    """

    def named(nodes: list[Any]) -> set[str]:
        return {quoted.get(node.id, node.id) for node in nodes if isinstance(node, ast.Name)}

    columns: set[str] = set()
    pending = [tree]
    while pending:
        node = pending.pop()
        if not ambiguous and isinstance(node, ast.Name):
            columns |= named([node])
        elif not ambiguous and isinstance(node, ast.Call) and ast.unparse(node.func) in _FUNCTIONS | _DOTTED:
            pending += [*node.args, *node.keywords]
            function = ast.unparse(node.func).removeprefix("np.")
            if function == "C":
                uses.levels.update(named(node.args[:1]))
                uses.exact.update(named(list(ast.walk(node))))
            if function in ("I", "maximum"):
                uses.vetted.update(named(node.args))
        elif not ambiguous and _is_plain(node):
            children = [
                child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr | ast.keyword)
            ]
            pending += children
            if isinstance(node, ast.Compare) and re.search(r"[=!]=|[<>]=? (0|-[\d.]+)$", ast.unparse(node)):
                uses.vetted.update(named(children))
            if isinstance(getattr(node, "op", None), ast.BitAnd | ast.BitOr | ast.Invert):
                uses.exact.update(named(children))
        else:
            raise InputError(
                f"{where} is not allowed: it uses {ast.unparse(node)!r}. A formula can hold columns, numbers, "
                f"arithmetic on columns, and {listing(sorted(_FUNCTIONS), 99)}."
            )
    return columns


def _is_plain(node: ast.AST) -> bool:
    if isinstance(node, ast.Constant):
        return isinstance(node.value, int | float | str)
    if isinstance(node, ast.BinOp):
        # Python's own integers and strings have no size limit, as in 9**9**9 or 'a' * 10**12.
        on_columns = any(isinstance(child, ast.Name) for child in ast.walk(node))
        on_numbers = isinstance(node.op, ast.Add | ast.Sub | ast.Div)
        return isinstance(node.op, _OPERATORS) and (on_columns or on_numbers)
    return isinstance(node, _SYNTAX)
