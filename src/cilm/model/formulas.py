"""Formulas to design matrices.

formulaic evaluates each factor as Python, and a formula can come from someone else's saved fit.
So a factor may hold only columns, numbers, arithmetic and the functions listed here.
"""

import ast
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from cilm.data.outbreak import Outbreak
from cilm.runtime.errors import InputError, listing
from cilm.runtime.limits import require_memory

INTERCEPT = "Intercept"
_NUMPY = {"log", "log10", "log2", "log1p", "exp", "sqrt", "abs", "square", "minimum", "maximum"}
_FUNCTIONS = _NUMPY | {"C", "I", "center", "scale", "poly", "bs", "cr", "Treatment"}
_DOTTED = {f"np.{name}" for name in _NUMPY} | {"contr.treatment", "contr.sum"}
_SYNTAX = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.keyword)
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.BitAnd, ast.BitOr)
_MOST_CHARACTERS = 2000


def design_matrix(formula: str, outbreak: Outbreak, role: str) -> pd.DataFrame:
    """One row for each individual and one column for each coefficient."""
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    where = f"The {role} formula {formula[:200]!r}"
    if len(formula) > _MOST_CHARACTERS:
        raise InputError(f"{where} is longer than {_MOST_CHARACTERS:,} characters. Use fewer terms.")
    try:
        parsed = Formula(formula.strip().removeprefix("~"))
        if not isinstance(parsed, SimpleFormula):
            raise InputError(f"{where} must be a sum of terms, such as 'z + w', with no left-hand side.")
        used = {name for term in parsed for factor in term.factors for name in _columns_of(factor, where)}
        data = pd.DataFrame({name: _complete(outbreak, name, role) for name in sorted(used)})
        levels = sum(data[name].nunique() for name in used if data[name].dtype.kind not in "biuf")
        require_memory(24.0 * levels * len(outbreak), where, "Use columns with fewer categories.")
        context = {name: getattr(np, name) for name in _NUMPY}
        with warnings.catch_warnings(action="ignore"):
            matrix = parsed.get_model_matrix(
                data.reindex(range(len(outbreak))), context=context, na_action="ignore"
            )
        design = pd.DataFrame(np.asarray(matrix, dtype=float), columns=[str(name) for name in matrix.columns])
    except InputError:
        raise
    except (FormulaicError, SyntaxError, ValueError, TypeError, RecursionError) as error:
        cause = re.sub(r"\x1b\[[0-9;]*m|[⧛⧚]", "", str(error))
        raise InputError(
            f"{where} cannot be read: {cause}\nWrite terms such as 'z + log(w) + C(kind)'."
        ) from error
    for term in design:
        if (bad := np.flatnonzero(~np.isfinite(design[term].to_numpy()))).size:
            raise InputError(
                f"The {role} term {term} is not a finite number in {outbreak.name(bad)}. "
                "For the log of a count that can be 0, use log1p."
            )
    return design


def _complete(outbreak: Outbreak, name: str, role: str) -> pd.Series:
    column = outbreak.column(name).reset_index(drop=True)
    if (missing := np.flatnonzero(column.isna())).size:
        raise InputError(
            f"The {role} covariate {name!r} is missing in {outbreak.name(missing)}. "
            "Fill in the values, or leave the column out of the formula."
        )
    if column.dtype.kind in "biuf":
        return column
    text = column.astype(str)
    numeric = pd.to_numeric(text, errors="coerce").notna().to_numpy()
    if 0.8 < numeric.mean() < 1 and text.nunique() > 12:
        raise InputError(
            f"The {role} covariate {name!r} holds numbers, but has text in "
            f"{outbreak.name(np.flatnonzero(~numeric))}. Correct those cells."
        )
    return text.astype("category")


def _columns_of(factor: Any, where: str) -> set[str]:
    """The columns that a factor reads. Anything but plain arithmetic on them is refused."""
    if factor.eval_method.value != "python":
        return {factor.expr} if factor.eval_method.value == "lookup" else set()
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        quoted[f"quoted_{len(quoted)}_"] = match[1]
        return f"quoted_{len(quoted) - 1}_"

    # Backticks inside quotation marks would let the text checked differ from the text evaluated.
    ambiguous = "`" in factor.expr and bool(re.search(r"['\"#\\]", factor.expr))
    columns: set[str] = set()
    pending: list[ast.AST] = [ast.parse(re.sub(r"`([^`]*)`", stand_in, factor.expr), mode="eval").body]
    while pending:
        node = pending.pop()
        if not ambiguous and isinstance(node, ast.Name):
            columns.add(quoted.get(node.id, node.id))
        elif not ambiguous and isinstance(node, ast.Call) and ast.unparse(node.func) in _FUNCTIONS | _DOTTED:
            pending += [*node.args, *node.keywords]
        elif not ambiguous and _is_plain(node):
            pending += [
                child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr | ast.keyword)
            ]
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
