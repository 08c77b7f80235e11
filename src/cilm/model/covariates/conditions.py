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
                raise InputError(f"{error} If it is a value, put it in quotation marks.") from error
            column = _filled(outbreak, name, step, self.where)
            numeric = pd.api.types.is_numeric_dtype(column)
            columns[name] = column.to_numpy(float) if numeric else column.astype(str).to_numpy(object)
            if numeric and self.may_misread_markers(name):
                _refuse_marker(outbreak, columns[name], name, self.where, f" If it is real, write I({name}).")
        return self.evaluate(columns, len(outbreak))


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
