"""Covariates as a control reads them: conditions, which obey the rules of formulas, and plain columns."""

from typing import Any

import numpy as np
import pandas as pd

from cilm.data.outbreak import Outbreak
from cilm.model.covariates.rows import Rows, spelled
from cilm.runtime.arrays import Bools, Floats
from cilm.runtime.errors import InputError
from cilm.text.conditions import RowCondition
from cilm.text.markers import missing_marker


class Condition(RowCondition):
    """A control's `only`: a condition on the covariates, of which none may be missing."""

    def __init__(self, text: Any) -> None:
        super().__init__(text, "only")

    def holds(self, outbreak: Outbreak, step: int) -> Bools:
        """Whether each individual meets it at a step."""
        columns = {}
        for name in sorted(self.names):
            try:
                spelled(outbreak, name)
            except InputError as error:
                remedy = f"{error.notice.remedy} If it is a value, put it in quotation marks."
                raise InputError(error.notice.cause, remedy, code=error.code) from error
            column = _filled(outbreak, name, step, self.where)
            numeric = pd.api.types.is_numeric_dtype(column)
            columns[name] = column.to_numpy(float) if numeric else column.astype(str).to_numpy(object)
            if numeric and self.may_misread_markers(name):
                _refuse_marker(outbreak, columns[name], name, self.where, f" If it is real, write I({name}).")
        return self.evaluate(columns, len(outbreak))


def numbers_in(outbreak: Outbreak, name: str, step: int, role: str) -> Floats:
    """A column's values at a step, which must all be finite numbers. `role` is what needs them, for messages."""
    column = _filled(outbreak, name, step, role)
    numeric = column if pd.api.types.is_numeric_dtype(column) else pd.to_numeric(column.astype(str), "coerce")
    values = np.array(numeric, float)
    if (odd := np.flatnonzero(~np.isfinite(values))).size:
        raise InputError(
            f"{role} needs numbers, and the column {name!r} has something else in {outbreak.name(odd)}.",
            "Correct those cells, or name another column.",
            code="not-a-number",
            rows=outbreak.rows_of(odd),
        )
    _refuse_marker(outbreak, values, name, role)
    return values


def _filled(outbreak: Outbreak, name: str, step: int, role: str) -> pd.Series:
    """A column's values at a step, none of which may be missing."""
    column = Rows.at(outbreak, step).column(name)
    if (missing := np.flatnonzero(column.isna())).size:
        raise InputError(
            f"{role} needs the column {name!r}, which is missing in {outbreak.name(missing)}.",
            "Fill in the values, as --fill can.",
            code="missing-values",
            rows=outbreak.rows_of(missing),
            options={"fill": None},
        )
    return column


def _refuse_marker(outbreak: Outbreak, values: Floats, name: str, role: str, otherwise: str = "") -> None:
    """Refuse a value such as −999 that seems to stand for a missing one. `otherwise` is added to the remedy."""
    if (marker := missing_marker(values)) is None:
        return
    marked = np.flatnonzero(values == marker)
    raise InputError(
        f"{role} needs the column {name!r}, which is {marker:.12g} in {outbreak.name(marked)}. That looks like a "
        "marker for a missing value.",
        f"Fill in the real values.{otherwise}",
        code="missing-value-marker",
        rows=outbreak.rows_of(marked),
    )
