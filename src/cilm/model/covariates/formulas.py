"""Formulas to design matrices.

formulaic evaluates each factor as Python, and a formula can come from someone else's saved fit.
So a factor may hold only columns, numbers, arithmetic and the functions listed here.
"""

import ast
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from cilm.model.covariates.rows import Rows
from cilm.runtime.arrays import Ints
from cilm.runtime.errors import InputError
from cilm.runtime.limits import require_memory
from cilm.text.expressions import MOST_CHARACTERS, NUMPY_FUNCTIONS, Uses, columns_in
from cilm.text.markers import missing_marker

INTERCEPT = "Intercept"


class Terms:
    """A formula, checked, with the columns that each of its terms reads."""

    def __init__(self, formula: str, role: str) -> None:
        from formulaic import Formula, SimpleFormula

        self.role, self.uses = role, Uses(set(), set(), set())
        where = self.where = f"The {role} formula {formula[:200]!r}"
        if len(formula) > MOST_CHARACTERS:
            raise InputError(f"{where} is longer than {MOST_CHARACTERS:,} characters. Use fewer terms.")
        with _explaining(where):
            parsed = Formula(formula.strip().removeprefix("~"))
            if not isinstance(parsed, SimpleFormula):
                raise InputError(f"{where} must be a sum of terms, such as 'z + w', with no left-hand side.")
            self.columns: dict[Any, list[str]] = {
                term: [name for f in term.factors for name in sorted(_columns_of(f, where, self.uses))]
                for term in parsed
            }

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for names in self.columns.values() for name in names))

    def split(self, names: Collection[str]) -> "tuple[Terms, Terms] | None":
        """The terms that read none of some columns, and those that read no other. None if any reads both kinds."""
        rest, apart = copy(self), copy(self)
        rest.columns = {term: own for term, own in self.columns.items() if not set(own) & set(names)}
        apart.columns = {term: own for term, own in self.columns.items() if set(own) <= set(names)}
        return (rest, apart) if len(rest.columns | apart.columns) == len(self.columns) else None


@contextmanager
def _explaining(where: str) -> Iterator[None]:
    from formulaic.errors import FormulaicError

    try:
        with np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except (FormulaicError, SyntaxError, ValueError, TypeError, RecursionError) as error:
        cause = re.sub(r"\x1b\[[0-9;]*m|[⧛⧚]", "", str(error))
        raise InputError(
            f"{where} cannot be read: {cause}\nWrite terms such as 'z + log(w) + C(kind)'."
        ) from error


class Design:
    """Terms on some rows. `matrix` has one column for each coefficient."""

    def __init__(self, terms: Terms, rows: Rows) -> None:
        from formulaic import SimpleFormula

        self.rows, self.role, self._uses = rows, terms.role, terms.uses
        with _explaining(terms.where):
            data = pd.DataFrame({name: self._column(name) for name in terms.names}, range(len(rows.who)))
            self.data = data if rows.seen.all() else data[rows.seen].reset_index(drop=True)
            """The columns, within the window."""
            categories = [name for name in data if self.is_categorical(name)]
            levels = sum(data[name].nunique() for name in categories)
            require_memory(24.0 * levels * len(data), terms.where, "Use columns with fewer categories.")
            formula = SimpleFormula(list(terms.columns))
            matrix = formula.get_model_matrix(self.data, context=NUMPY_FUNCTIONS, na_action="ignore")
            self._spec = matrix.model_spec
            if self.data is not data:
                matrix = self._spec.get_model_matrix(
                    self._with_known_levels(data, categories), context=NUMPY_FUNCTIONS
                )
            self.matrix = pd.DataFrame(
                np.asarray(matrix, dtype=float), columns=list(map(str, matrix.columns))
            )
        for term in self.matrix:
            if (bad := np.flatnonzero(~np.isfinite(self.matrix[term].to_numpy()))).size:
                self.refuse_markers()
                raise InputError(
                    f"The {self.role} term {term} is not a finite number in {rows.name(bad)}. "
                    "For the log of a count that can be 0, use log1p."
                )

    def _with_known_levels(self, data: pd.DataFrame, categories: list[str]) -> pd.DataFrame:
        """A category that is never seen has no estimate. In rows that are never used, any other stands in."""
        for name in categories:
            new = ~data[name].isin(self.data[name]).to_numpy()
            if (later := np.flatnonzero(new & self.rows.needed)).size:
                raise InputError(
                    f"The {self.role} covariate {name!r} has a category in {self.rows.name(later)} that does not "
                    "occur within the window, so its effect is unknown. Merge it with another, or end --window later."
                )
            data = data.assign(**{name: data[name].mask(new, self.data[name].iloc[0])})
        return data

    def is_categorical(self, name: str) -> bool:
        return name in self._uses.levels or self.data[name].dtype.kind not in "biuf"

    def mean_row(self, name: str, value: Any, who: Ints) -> pd.Series:
        """The mean of some individuals' rows, had they all this value of one column."""
        data = self.data.iloc[who].reset_index(drop=True)
        data[name] = pd.Series(value, data.index, data[name].dtype if self.is_categorical(name) else None)
        with np.errstate(all="ignore"):
            rows = self._spec.get_model_matrix(data, context=NUMPY_FUNCTIONS)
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
                    f"{self.rows.name(np.flatnonzero(self.rows.seen)[values == marker])}, which looks like a marker "
                    "for a missing value, and would give a false effect. Fill in the real values, or leave the "
                    f"column out of the formula. If it is a real value, write {as_is} in place of {name}."
                )

    def _column(self, name: str) -> pd.Series:
        column = self.rows.column(name)
        if (missing := np.flatnonzero(column.isna())).size:
            raise InputError(
                f"The {self.role} covariate {name!r} is missing in {self.rows.name(missing)}. "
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
                f"{self.rows.name(np.flatnonzero(~numeric))}. Correct those cells."
            )
        if isinstance(column.dtype, pd.CategoricalDtype):  # its first category is the baseline
            return text.astype(pd.CategoricalDtype(text[column.sort_values().index].unique()))
        return text.astype("category")


def _columns_of(factor: Any, where: str, uses: Uses) -> set[str]:
    """The columns that a factor reads, noting how. Anything but plain arithmetic on them is refused."""
    if factor.eval_method.value != "python":
        return {factor.expr} if factor.eval_method.value == "lookup" else set()
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        quoted[f"quoted_{len(quoted)}_"] = match[1]
        return f"quoted_{len(quoted) - 1}_"

    # Backticks inside quotation marks would let the text checked differ from the text evaluated.
    ambiguous = "`" in factor.expr and bool(re.search(r"['\"#\\]", factor.expr))
    tree = ast.parse(re.sub(r"`([^`]*)`", stand_in, factor.expr), mode="eval").body
    return columns_in(tree, quoted, where, uses, ambiguous)
