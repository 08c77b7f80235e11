"""A table whose cells can be traced to their rows in the user's file."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from cilm.reading.formats.gis.shapes import Shapes
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError, listing, unknown
from cilm.runtime.notices import Notice, Rows, Severity
from cilm.text.cells import read_numbers
from cilm.text.names import candidates, match, options_named_in
from cilm.text.wording import SHOWN, quoted, rows_phrase

_LARGEST_NUMBER = 1e100
"""A number beyond this size is no measurement, and its square could overflow."""


@dataclass(frozen=True, eq=False)
class Table:
    """One of the user's tables, with what is needed to name its rows and cells in a message."""

    frame: pd.DataFrame
    """The cells. A column is numeric if all of its cells are numbers or blank."""
    rows: Ints
    """Each row's number, as a spreadsheet shows it, or counted from 1 in a DataFrame."""
    label: str
    """What messages call the table, such as the name of its file."""
    decimal: str | None = None
    """The decimal mark, if the user gave it or the file shows it."""
    verbatim: dict[str, pd.Series] = field(default_factory=dict)
    """The columns that could be ids, as they were written, since 007 and 7 may be different farms."""
    repeated: frozenset[str] = frozenset()
    """The names that head several different columns."""
    empty_rows: int = 0
    """How many rows were left out because they held nothing."""
    notes: tuple[Notice, ...] = ()
    """The notices about what was skipped, converted or doubted in reading it."""
    uncalculated: dict[str, Notice] = field(default_factory=dict)
    """For each column with formulas that have no value, the fault to raise if that column is used."""
    shapes: Shapes | None = None
    """Each row's shape, if the table is a GIS layer."""
    from_text: bool = False
    """Whether it was a text file or a workbook, whose columns have no types of their own."""
    separate: str | None = None
    """The name of the column of populations, if an id means something only within one."""

    def __len__(self) -> int:
        return len(self.frame)

    def take(self, index: np.ndarray | slice) -> "Table":
        """A table of some of the rows, which keep their numbers."""
        verbatim = {name: cells.iloc[index].reset_index(drop=True) for name, cells in self.verbatim.items()}
        return replace(
            self,
            frame=self.frame.iloc[index].reset_index(drop=True),
            rows=self.rows[index],
            verbatim=verbatim,
            shapes=None if self.shapes is None else self.shapes.take(index),
        )

    def with_notes(self, *notes: Notice) -> "Table":
        """The same table, with some more notices."""
        return replace(self, notes=(*self.notes, *notes))

    def rows_at(self, where: np.ndarray) -> Rows:
        """Some of the rows, as a notice names them. `where` is a mask or an array of places."""
        return Rows(self.label, tuple(self.rows[where].tolist()))

    def has(self, name: str) -> bool:
        """Whether a name that the user typed means one of the columns."""
        return match(name, self.frame.columns) is not None

    def column(self, name: str, option: str) -> "Column":
        """The column that the user named. `option` is the flag that named it, for messages."""
        found = match(name, self.frame.columns)
        if found is None:
            missing = unknown("column", name, self.frame.columns).notice
            raise InputError(
                missing.cause,
                f"{missing.remedy} Correct {option} for {self.label}.",
                code="unknown-column",
                options=options_named_in(option),
            )
        if found in self.repeated:
            raise InputError(
                f"{self.label} has several columns called {found!r}.",
                "Rename all but one.",
                code="duplicate-column-names",
            )
        if found in self.uncalculated:
            fault = self.uncalculated[found]
            raise InputError(fault.cause, fault.remedy, code=fault.code, rows=fault.rows)
        return Column(self, found)

    def find(self, role: str, name: str | None, option: str | None = None) -> "Column | None":
        """The column that the user named, or else the one whose name is obvious for a role, such as "onset".

        The name "none" asks for no column. `option` is the flag that names it, if that is not the role's own.
        """
        option = option or f"--{role}"
        if name is not None:
            if str(name).lower() == "none" and not self.has(name):
                return None
            return self.column(name, option)

        found = candidates(role, self.frame.columns)
        if len(found) > 1:
            raise InputError(
                f"In {self.label}, {listing(map(repr, found))} could each be the {role} column.",
                f"Choose one with {option}.",
                code="ambiguous-column",
            ).passed_by(**dict.fromkeys(options_named_in(option), found[0]))
        return self.column(found[0], option) if found else None

    def lacks(
        self,
        what: str,
        remedy: str,
        *,
        code: str = "missing-column",
        options: Mapping[str, Any] | None = None,
    ) -> InputError:
        """The error for a table with no column for `what`, such as "infection times". It lists the columns."""
        columns = listing(map(quoted, self.frame.columns), 30)
        cause = f"Found no {what} in {self.label}, whose columns are {columns}."
        return InputError(cause, remedy, code=code, options=options)


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table, which can word a notice or an error about some of its cells.

    In the methods that do so, `where` marks the cells, and `what` completes "Column 'x' has ... in row 4".
    """

    table: Table
    name: str

    @property
    def cells(self) -> pd.Series:
        return self.table.frame[self.name]

    @property
    def written(self) -> pd.Series:
        """The cells, but with the leading zeros of a column that could be ids."""
        return self.table.verbatim.get(self.name, self.cells)

    @property
    def counts_rows(self) -> bool:
        """Whether it holds the row numbers that R and pandas write, in any order."""
        if self.cells.dtype.kind not in "iu" or len(self.cells) < 3:
            return False
        return self.cells.min() in (0, 1) and bool((np.diff(np.sort(self.cells)) == 1).all())

    def report(self, where: Bools, what: str) -> str:
        """A sentence about some cells, with the rows and contents of the first few."""
        places = np.flatnonzero(where)
        cells = zip(self.table.rows[places[:SHOWN]], self.written.iloc[places[:SHOWN]], strict=True)
        shown = [f"{row}" if pd.isna(cell) is True else f"{row} ({quoted(cell)})" for row, cell in cells]
        return f"Column {self.name!r} of {self.table.label} has {what} in {rows_phrase(shown, len(places))}."

    def notice(
        self,
        where: Bools,
        what: str,
        remedy: str = "",
        *,
        code: str,
        effect: str = "",
        severity: Severity = Severity.WARNING,
        options: Mapping[str, Any] | None = None,
    ) -> Notice:
        """A warning about some cells. `effect` is a sentence on how they were read, which ends the cause."""
        cause = self.report(where, what)
        if effect:
            cause = f"{cause} {effect}"
        rows = self.table.rows_at(np.flatnonzero(where))
        return Notice(cause, remedy, code=code, severity=severity, rows=rows, options=options)

    def fault(
        self,
        where: Bools,
        what: str,
        remedy: str,
        *,
        code: str = "unusable-cells",
        options: Mapping[str, Any] | None = None,
    ) -> InputError:
        """The error for some cells. The search for other faults can go on without their rows."""
        error = InputError(self.report(where, what), remedy, code=code, options=options)
        return error.in_rows(self.table.label, self.table.rows[where])

    def refuse(
        self,
        where: Bools,
        what: str,
        remedy: str,
        *,
        code: str = "unusable-cells",
        options: Mapping[str, Any] | None = None,
        **fix: object,
    ) -> None:
        """Raise the error of `fault` if any cell is marked. `fix` has the options that would settle it."""
        if where.any():
            raise self.fault(where, what, remedy, code=code, options=options).settled_by(**fix)

    def refuse_two_ways(self, where: Bools) -> None:
        """Ask for the decimal mark, if it is not known and some cells, such as 1,234, can be read with either."""
        if self.table.decimal is None and where.any():
            raise self.fault(
                where,
                "a comma that could mark decimals or thousands",
                "Give the decimal mark with --decimal point or --decimal comma.",
                code="ambiguous-decimal-mark",
            ).passed_by(decimal="comma")

    def numbers(self, what: str, remedy: str | None) -> Floats:
        """The cells as numbers, which must be finite.

        Args:
            what: What one of them is, such as "weight".
            remedy: What to do about a blank cell. With None, a blank is allowed, and becomes NaN.
        """
        values, unread, two_ways = read_numbers(self.cells, self.table.decimal)
        self.refuse(
            unread,
            "something other than a number",
            "Correct it, or delete the row if it is not data.",
            code="not-a-number",
        )
        self.refuse_two_ways(two_ways)
        if remedy is not None:
            self.refuse(np.isnan(values), f"no {what}", remedy, code="missing-values")
        self.refuse(
            np.abs(values) > _LARGEST_NUMBER,
            f"an infinite or impossibly large {what}",
            "Correct it.",
            code="infinite-values",
        )
        return values
