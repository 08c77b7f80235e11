"""Formulas to design matrices.

formulaic evaluates each factor as Python, and a formula can come from someone else's saved fit.
So a factor may hold only columns, numbers, arithmetic and the functions listed here.
"""

import ast
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cilm.data.outbreak import Outbreak
from cilm.runtime.arrays import Ints
from cilm.runtime.errors import InputError, listing
from cilm.runtime.limits import require_memory
from cilm.text.markers import missing_marker

INTERCEPT = "Intercept"
_NUMPY = {"log", "log10", "log2", "log1p", "exp", "sqrt", "abs", "square", "minimum", "maximum"}
_CONTEXT = {name: getattr(np, name) for name in _NUMPY}
_FUNCTIONS = _NUMPY | {"C", "I", "center", "scale", "poly", "bs", "cr", "Treatment"}
_DOTTED = {f"np.{name}" for name in _NUMPY} | {"contr.treatment", "contr.sum"}
_SYNTAX = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.keyword)
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.BitAnd, ast.BitOr)
_MOST_CHARACTERS = 2000


class _Uses(NamedTuple):
    """How a formula reads its columns."""

    levels: set[str]
    """Those that are categories because C() makes them so."""
    exact: set[str]
    """Those that must keep their type: integers as labels, or as operands of & and |."""
    vetted: set[str]
    """Those whose odd values the formula deals with, or takes as they are with I()."""


class Design:
    """A formula on an outbreak. `matrix` has one row for each individual and one column for each coefficient."""

    def __init__(self, formula: str, outbreak: Outbreak, role: str) -> None:
        from formulaic import Formula, SimpleFormula
        from formulaic.errors import FormulaicError

        self.outbreak, self.role, self._uses = outbreak, role, _Uses(set(), set(), set())
        where = f"The {role} formula {formula[:200]!r}"
        if len(formula) > _MOST_CHARACTERS:
            raise InputError(f"{where} is longer than {_MOST_CHARACTERS:,} characters. Use fewer terms.")
        try:
            parsed = Formula(formula.strip().removeprefix("~"))
            if not isinstance(parsed, SimpleFormula):
                raise InputError(f"{where} must be a sum of terms, such as 'z + w', with no left-hand side.")
            names = [
                n for term in parsed for f in term.factors for n in sorted(_columns_of(f, where, self._uses))
            ]
            self.data = pd.DataFrame({name: self._column(name) for name in names}, range(len(outbreak)))
            levels = sum(self.data[name].nunique() for name in self.data if self.is_categorical(name))
            require_memory(24.0 * levels * len(outbreak), where, "Use columns with fewer categories.")
            with np.errstate(all="ignore"):
                matrix = parsed.get_model_matrix(self.data, context=_CONTEXT, na_action="ignore")
            self._spec = matrix.model_spec
            self.matrix = pd.DataFrame(
                np.asarray(matrix, dtype=float), columns=list(map(str, matrix.columns))
            )
        except InputError:
            raise
        except (FormulaicError, SyntaxError, ValueError, TypeError, RecursionError) as error:
            cause = re.sub(r"\x1b\[[0-9;]*m|[⧛⧚]", "", str(error))
            raise InputError(
                f"{where} cannot be read: {cause}\nWrite terms such as 'z + log(w) + C(kind)'."
            ) from error
        for term in self.matrix:
            if (bad := np.flatnonzero(~np.isfinite(self.matrix[term].to_numpy()))).size:
                self.refuse_markers()
                raise InputError(
                    f"The {role} term {term} is not a finite number in {outbreak.name(bad)}. "
                    "For the log of a count that can be 0, use log1p."
                )

    def is_categorical(self, name: str) -> bool:
        return name in self._uses.levels or self.data[name].dtype.kind not in "biuf"

    def mean_row(self, name: str, value: Any, who: Ints) -> pd.Series:
        """The mean of some individuals' rows, had they all this value of one column."""
        data = self.data.iloc[who].reset_index(drop=True)
        data[name] = pd.Series(value, data.index, data[name].dtype if self.is_categorical(name) else None)
        with np.errstate(all="ignore"):
            rows = self._spec.get_model_matrix(data, context=_CONTEXT)
        return pd.Series(np.asarray(rows, dtype=float).mean(axis=0), self.matrix.columns)

    def refuse_markers(self) -> None:
        """Stop at a value that seems to stand for a missing one."""
        for name in self.data:
            if self.is_categorical(name) or name in self._uses.vetted:
                continue
            values = self.data[name].to_numpy(float)
            if (marker := missing_marker(values)) is not None:
                as_is = f"I({name})" if name.isidentifier() else f"I(`{name}`)"
                raise InputError(
                    f"The {self.role} covariate {name!r} is {marker:.12g} in "
                    f"{self.outbreak.name(np.flatnonzero(values == marker))}, which looks like a marker for a "
                    "missing value, and would give a false effect. Fill in the real values, or leave the column "
                    f"out of the formula. If it is a real value, write {as_is} in place of {name}."
                )

    def _column(self, name: str) -> pd.Series:
        column, outbreak = self.outbreak.column(name).reset_index(drop=True), self.outbreak
        if (missing := np.flatnonzero(column.isna())).size:
            raise InputError(
                f"The {self.role} covariate {name!r} is missing in {outbreak.name(missing)}. "
                "Fill in the values, or leave the column out of the formula."
            )
        if column.dtype.kind in "biuf":  # arithmetic on integers, or on narrow types, overflows in silence
            if name not in self._uses.exact:
                return column.astype(np.float64)
            return (
                column.astype(np.int64) if column.dtype.kind in "iu" and column.dtype.itemsize < 8 else column
            )
        text = column.astype(str)
        numeric = pd.to_numeric(text, errors="coerce").notna().to_numpy()
        if 0.8 < numeric.mean() < 1 and text.nunique() > 12:
            raise InputError(
                f"The {self.role} covariate {name!r} holds numbers, but has text in "
                f"{outbreak.name(np.flatnonzero(~numeric))}. Correct those cells."
            )
        if isinstance(column.dtype, pd.CategoricalDtype):  # its first category is the baseline
            return text.astype(pd.CategoricalDtype(text[column.sort_values().index].unique()))
        return text.astype("category")


def _columns_of(factor: Any, where: str, uses: _Uses) -> set[str]:
    """The columns that a factor reads, noting how. Anything but plain arithmetic on them is refused."""
    if factor.eval_method.value != "python":
        return {factor.expr} if factor.eval_method.value == "lookup" else set()
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        quoted[f"quoted_{len(quoted)}_"] = match[1]
        return f"quoted_{len(quoted) - 1}_"

    def named(nodes: list[Any]) -> set[str]:
        return {quoted.get(node.id, node.id) for node in nodes if isinstance(node, ast.Name)}

    # Backticks inside quotation marks would let the text checked differ from the text evaluated.
    ambiguous = "`" in factor.expr and bool(re.search(r"['\"#\\]", factor.expr))
    columns: set[str] = set()
    pending: list[ast.AST] = [ast.parse(re.sub(r"`([^`]*)`", stand_in, factor.expr), mode="eval").body]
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
