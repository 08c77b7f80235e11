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
from cilm.text.shell import option

_FEW_MISSING = 0.05
"""If no more than this share of a covariate is missing, a typical value can stand in with little harm."""

INTERCEPT = "Intercept"


class Terms:
    """A formula that has been parsed and checked.

    Attributes:
        role: What its covariates scale.
        where: The words with which a message names it.
        columns: For each of formulaic's terms, the columns that it reads.
        uses: How the formula uses each column, such as for its levels.
    """

    def __init__(self, formula: str, role: str) -> None:
        from formulaic import Formula, SimpleFormula

        self.role = role
        self.uses = Uses(set(), set(), set())
        where = self.where = f"The {role} formula {formula[:200]!r}"
        if len(formula) > MOST_CHARACTERS:
            raise InputError(
                f"{where} is longer than {MOST_CHARACTERS:,} characters.",
                "Use fewer terms.",
                code="formula-too-long",
            )
        with _explaining(where):
            parsed = Formula(formula.strip().removeprefix("~"))
            if not isinstance(parsed, SimpleFormula):
                raise InputError(
                    f"{where} must be a sum of terms, such as 'z + w', with no left-hand side.",
                    code="unreadable-formula",
                )
            self.columns: dict[Any, list[str]] = {
                term: [name for f in term.factors for name in sorted(_columns_of(f, where, self.uses))]
                for term in parsed
            }

    @property
    def names(self) -> list[str]:
        """The columns that any term reads, each once."""
        return list(dict.fromkeys(name for names in self.columns.values() for name in names))

    def split(self, names: Collection[str]) -> "tuple[Terms, Terms] | None":
        """Part the terms into those that read none of some columns, and those that read no others.

        The result is None if any term reads both kinds.
        """
        rest, apart = copy(self), copy(self)
        rest.columns = {term: own for term, own in self.columns.items() if not set(own) & set(names)}
        apart.columns = {term: own for term, own in self.columns.items() if set(own) <= set(names)}
        return (rest, apart) if len(rest.columns | apart.columns) == len(self.columns) else None


@contextmanager
def _explaining(where: str) -> Iterator[None]:
    """Turn any error that formulaic raises inside the block into an `InputError` about the formula."""
    from formulaic.errors import FormulaicError

    try:
        with np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except (FormulaicError, SyntaxError, ValueError, TypeError, RecursionError) as error:
        detail = re.sub(r"\x1b\[[0-9;]*m|[⧛⧚]", "", str(error))  # without formulaic's colours and markers
        # The detail can end by quoting the formula, so the advice needs a line of its own.
        raise InputError(
            f"{where} cannot be read: {detail}\nWrite terms such as 'z + log(w) + C(kind)'.",
            code="unreadable-formula",
        ) from error


class Design:
    """The design matrix of some terms, on some rows.

    Attributes:
        data: The columns that the terms read, in the rows within the window.
        matrix: A column for each coefficient, and a row for each of `rows`.
    """

    def __init__(self, terms: Terms, rows: Rows) -> None:
        from formulaic import SimpleFormula

        self.rows = rows
        self.role = terms.role
        self._uses = terms.uses
        with _explaining(terms.where):
            data = pd.DataFrame({name: self._column(name) for name in terms.names}, range(len(rows.who)))
            self.data = data if rows.seen.all() else data[rows.seen].reset_index(drop=True)
            categories = [name for name in data if self.is_categorical(name)]
            n_levels = sum(data[name].nunique() for name in categories)
            require_memory(24.0 * n_levels * len(data), terms.where, "Use columns with fewer categories.")
            # Centres, scales and levels are learned within the window, and then applied to any other rows.
            formula = SimpleFormula(list(terms.columns))
            matrix = formula.get_model_matrix(self.data, context=NUMPY_FUNCTIONS, na_action="ignore")
            self._spec = matrix.model_spec
            if not rows.seen.all():
                matrix = self._spec.get_model_matrix(
                    self._with_known_levels(data, categories), context=NUMPY_FUNCTIONS
                )
            self.matrix = pd.DataFrame(
                np.asarray(matrix, dtype=float), columns=list(map(str, matrix.columns))
            )
        self._check_finite()

    def _check_finite(self) -> None:
        for term in self.matrix:
            if (bad := np.flatnonzero(~np.isfinite(self.matrix[term].to_numpy()))).size:
                self.refuse_markers()  # the likelier cause, as with the log of −999
                raise InputError(
                    f"The {self.role} term {term} is not a finite number in {self.rows.name(bad)}.",
                    "For the log of a count that can be 0, use log1p.",
                    code="term-not-finite",
                    rows=self.rows.in_table(bad),
                )

    def _with_known_levels(self, data: pd.DataFrame, categories: list[str]) -> pd.DataFrame:
        """Refuse a category that occurs only after the window, since it has no estimate.

        In rows that are never used, such a category is replaced by any other.
        """
        for name in categories:
            new = ~data[name].isin(self.data[name]).to_numpy()
            if (later := np.flatnonzero(new & self.rows.needed)).size:
                raise InputError(
                    f"The {self.role} covariate {name!r} has a category in {self.rows.name(later)} that does not "
                    "occur within the window, so its effect is unknown.",
                    "Merge it with another, or end --window later.",
                    code="unseen-category",
                    rows=self.rows.in_table(later),
                    options={"window": None},
                )
            data = data.assign(**{name: data[name].mask(new, self.data[name].iloc[0])})
        return data

    def is_categorical(self, name: str) -> bool:
        """Whether a column is text, or the formula takes its numbers as labels."""
        return name in self._uses.levels or self.data[name].dtype.kind not in "biuf"

    def mean_row(self, name: str, value: Any, who: Ints) -> pd.Series:
        """The mean of some rows of the design matrix, if one column had this value in all of them."""
        data = self.data.iloc[who].reset_index(drop=True)
        data[name] = pd.Series(value, data.index, data[name].dtype if self.is_categorical(name) else None)
        with np.errstate(all="ignore"):
            rows = self._spec.get_model_matrix(data, context=NUMPY_FUNCTIONS)
        return pd.Series(np.asarray(rows, dtype=float).mean(axis=0), self.matrix.columns)

    def refuse_markers(self) -> None:
        """Refuse a value such as −999 that seems to stand for a missing one, unless the formula vouches for it."""
        for name in self.data:
            if self.is_categorical(name) or name in self._uses.vetted:
                continue
            values = self.data[name].to_numpy(float)
            if (marker := missing_marker(values)) is not None:
                as_is = f"I({name})" if name.isidentifier() else f"I(`{name}`)"
                marked = np.flatnonzero(self.rows.seen)[values == marker]
                raise InputError(
                    f"The {self.role} covariate {name!r} is {marker:.12g} in {self.rows.name(marked)}, which looks "
                    "like a marker for a missing value, and would give a false effect.",
                    "Fill in the real values, or leave the column out of the formula. If it is a real value, write "
                    f"{as_is} in place of {name}.",
                    code="missing-value-marker",
                    rows=self.rows.in_table(marked),
                )

    def _column(self, name: str) -> pd.Series:
        """A covariate's value in each row, as numbers or as categories."""
        column = self.rows.column(name)
        if (missing := np.flatnonzero(column.isna())).size:
            remedy, options = "Fill in the values, or leave the column out of the formula.", {}
            if missing.size <= _FEW_MISSING * len(column) and not self.rows.are_steps:
                typical = "median" if column.dtype.kind in "biuf" else "mode"
                remedy = f"Fill in the values, or give them a typical one with {option('fill', f'{name}={typical}')}."
                options = {"fill": {name: typical}}
            raise InputError(
                f"The {self.role} covariate {name!r} is missing in {self.rows.name(missing)}.",
                remedy,
                code="missing-values",
                rows=self.rows.in_table(missing),
                options=options,
            )
        if column.dtype.kind in "biuf":
            return self._as_wide_numbers(name, column)
        return self._as_categories(name, column)

    def _as_wide_numbers(self, name: str, column: pd.Series) -> pd.Series:
        """Arithmetic on integers or narrow types overflows in silence, so a column stays whole only where it must."""
        if name not in self._uses.exact:
            return column.astype(np.float64)
        is_narrow = column.dtype.kind in "iu" and column.dtype.itemsize < 8
        return column.astype(np.int64) if is_narrow else column

    def _as_categories(self, name: str, column: pd.Series) -> pd.Series:
        """Text as categories. Many different numbers with a few cells of text are refused, as a likely slip."""
        text = column.astype(str)
        is_number = pd.to_numeric(text, errors="coerce").notna().to_numpy()
        if 0.8 < is_number.mean() < 1 and text.nunique() > 12:
            odd = np.flatnonzero(~is_number)
            raise InputError(
                f"The {self.role} covariate {name!r} holds numbers, but has text in {self.rows.name(odd)}.",
                "Correct those cells.",
                code="not-a-number",
                rows=self.rows.in_table(odd),
            )
        if isinstance(column.dtype, pd.CategoricalDtype):  # its first category is the baseline
            return text.astype(pd.CategoricalDtype(text[column.sort_values().index].unique()))
        return text.astype("category")


def _columns_of(factor: Any, where: str, uses: Uses) -> set[str]:
    """The columns that one factor of a term reads. It notes how in `uses`, and refuses all but plain arithmetic."""
    if factor.eval_method.value == "lookup":
        return {factor.expr}
    if factor.eval_method.value != "python":  # a number, such as the intercept's 1
        return set()
    # Python cannot parse a name in backticks, so each is replaced by a plain name.
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        quoted[f"quoted_{len(quoted)}_"] = match[1]
        return f"quoted_{len(quoted) - 1}_"

    # Backticks inside quotation marks would let the text checked differ from the text evaluated.
    ambiguous = "`" in factor.expr and bool(re.search(r"['\"#\\]", factor.expr))
    tree = ast.parse(re.sub(r"`([^`]*)`", stand_in, factor.expr), mode="eval").body
    return columns_in(tree, quoted, where, uses, ambiguous)
