"""A table whose cells can be traced to their rows in the user's file."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from cilm.reading.formats.shapes import Shapes
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError, listing, unknown
from cilm.text.cells import read_numbers
from cilm.text.names import candidates, match
from cilm.text.wording import SHOWN, quoted, rows_phrase


@dataclass(frozen=True, eq=False)
class Table:
    frame: pd.DataFrame
    """Numeric wherever a whole column is."""
    rows: Ints
    """As a spreadsheet numbers them, or counted from 1 in a DataFrame."""
    label: str
    decimal: str | None = None
    verbatim: dict[str, pd.Series] = field(default_factory=dict)
    """Possible id columns as they were written, since 007 and 7 may be different farms."""
    repeated: frozenset[str] = frozenset()
    """Names that head several different columns."""
    empty_rows: int = 0
    notes: tuple[str, ...] = ()
    uncalculated: dict[str, str] = field(default_factory=dict)
    """For columns with formulas that have no value, the sentence that says so."""
    shapes: Shapes | None = None
    from_text: bool = False
    separate: str | None = None
    """The name of the column of populations, if an id means something only within one."""

    def __len__(self) -> int:
        return len(self.frame)

    def take(self, index: np.ndarray | slice) -> "Table":
        """Some of its rows, under their own numbers."""
        return replace(
            self,
            frame=self.frame.iloc[index].reset_index(drop=True),
            rows=self.rows[index],
            verbatim={
                name: cells.iloc[index].reset_index(drop=True) for name, cells in self.verbatim.items()
            },
            shapes=self.shapes and self.shapes.take(index),
        )

    def has(self, name: str) -> bool:
        return match(name, self.frame.columns) is not None

    def column(self, name: str, option: str) -> "Column":
        """The column that the user named with `option`."""
        found = match(name, self.frame.columns)
        if found is None:
            raise InputError(
                f"{unknown('column', name, self.frame.columns)} Correct {option} for {self.label}."
            )
        if found in self.repeated:
            raise InputError(f"{self.label} has several columns called {found!r}. Rename all but one.")
        if found in self.uncalculated:
            raise InputError(self.uncalculated[found])
        return Column(self, found)

    def find(self, role: str, name: str | None, option: str | None = None) -> "Column | None":
        """The named column, or else the obvious one for a role. The name 'none' asks for no column."""
        option = option or f"--{role}"
        if name is not None:
            declined = str(name).lower() == "none" and not self.has(name)
            return None if declined else self.column(name, option)
        found = candidates(role, self.frame.columns)
        if len(found) > 1:
            raise InputError(
                f"In {self.label}, {listing(map(repr, found))} could each be the {role} column. "
                f"Choose one with {option}."
            ).passed_by(**{option[2:].replace("-", "_"): found[0]})
        return self.column(found[0], option) if found else None

    def lacks(self, what: str, remedy: str) -> InputError:
        columns = listing(map(quoted, self.frame.columns), 30)
        return InputError(f"Found no {what} in {self.label}, whose columns are {columns}. {remedy}")


@dataclass(frozen=True, eq=False)
class Column:
    table: Table
    name: str

    @property
    def cells(self) -> pd.Series:
        return self.table.frame[self.name]

    @property
    def written(self) -> pd.Series:
        return self.table.verbatim.get(self.name, self.cells)

    @property
    def counts_rows(self) -> bool:
        """Whether it holds the row numbers that R and pandas write, in any order."""
        if self.cells.dtype.kind not in "iu" or len(self.cells) < 3:
            return False
        return self.cells.min() in (0, 1) and bool((np.diff(np.sort(self.cells)) == 1).all())

    def report(self, where: Bools, what: str) -> str:
        """A sentence on some cells, with their rows and contents."""
        places = np.flatnonzero(where)
        cells = zip(self.table.rows[places[:SHOWN]], self.written.iloc[places[:SHOWN]], strict=True)
        shown = [f"{row}" if pd.isna(cell) is True else f"{row} ({quoted(cell)})" for row, cell in cells]
        return f"Column {self.name!r} of {self.table.label} has {what} in {rows_phrase(shown, len(places))}."

    def fault(self, where: Bools, what: str, remedy: str) -> InputError:
        return InputError(f"{self.report(where, what)} {remedy}").in_rows(
            self.table.label, self.table.rows[where]
        )

    def refuse(self, where: Bools, what: str, remedy: str, **fix: object) -> None:
        """Raise an error if any cell is marked. `fix` has the options that would settle it."""
        if where.any():
            raise self.fault(where, what, remedy).settled_by(**fix)

    def refuse_two_ways(self, where: Bools) -> None:
        if self.table.decimal is None and where.any():
            remedy = "Give the decimal mark with --decimal point or --decimal comma."
            what = "a comma that could mark decimals or thousands"
            raise self.fault(where, what, remedy).passed_by(decimal="comma")

    def numbers(self, what: str, remedy: str | None) -> Floats:
        """Cells that must all be finite numbers. `what` names one, and `remedy` is for a blank, if that is a fault."""
        values, unread, two_ways = read_numbers(self.cells, self.table.decimal)
        self.refuse(
            unread, "something other than a number", "Correct it, or delete the row if it is not data."
        )
        self.refuse_two_ways(two_ways)
        if remedy is not None:
            self.refuse(np.isnan(values), f"no {what}", remedy)
        self.refuse(np.abs(values) > 1e100, f"an infinite or impossibly large {what}", "Correct it.")
        return values
