"""What the formats of workbooks share: choosing a sheet, marking formulas with no value, and writing rows as text."""

import csv
import io
import re
from collections.abc import Callable, Collection
from typing import Any

from cilm.reading.formats.content import Content
from cilm.reading.formats.delimited import check_size
from cilm.reading.formats.header import decimal_of_text, find_layout
from cilm.reading.formats.sources import Format, require_room
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice, Rows, Severity
from cilm.text.cells import EXACT_INTEGERS
from cilm.text.wording import some

Row = tuple[Any, ...]
"""The values in one row of a sheet, with None for an empty cell."""
Cell = tuple[int, int]
"""The row and the column of a cell, both counted from 1."""

UNCALCULATED = "=uncalculated:"
"""With the cell's name after it, this stands for a formula with no value. A blank would mean "never"."""
PREVIEW_ROWS = 200
"""How many rows of each sheet are looked at to choose among the sheets."""

_ONE_POINT_BEFORE_THREE_DIGITS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


def choose_sheet(
    titles: Collection[str],
    first_rows: Callable[[str], list[Row]],
    label: str,
    form: Format,
    expected: frozenset[str],
) -> tuple[str, list[Notice]]:
    """The title of the sheet that the user named, or else of the one with the most `expected` column names.

    `first_rows` gives the top of the sheet with a title. A notice says which was chosen, if there was a choice.
    """
    if form.sheet is not None:
        return form.choose(titles, [], "sheet", label), []

    n_expected = {}
    for title in titles:
        head = _as_csv(padded(first_rows(title), label))
        if head.strip(',\n"'):
            try:
                n_expected[title] = find_layout(head, label, expected, ",").known
            except InputError:  # it has no row of names, so any sheet that has one is likelier
                n_expected[title] = -1
    likeliest = [title for title, count in n_expected.items() if count == max(n_expected.values())]
    title = form.choose(titles, likeliest, "sheet", label)
    if len(n_expected) == 1:
        return title, []
    note = Notice(
        f"Read sheet {title!r} of {label}.",
        f"Choose another {form.how_to_choose}.",
        code="guessed-sheet",
        severity=Severity.NOTE,
        options=form.choosing_options,
    )
    return title, [note]


def as_content(rows: list[Row], label: str, form: Format, notes: list[Notice], merged: str | None) -> Content:
    """The rows of a sheet as text with commas between the cells.

    Args:
        notes: The notices so far.
        merged: Words for some cells that are merged across rows, such as "B2:B5", or None if there are none.
    """
    rows = padded(rows, label)
    notes = list(notes)
    if merged:
        notes.append(
            Notice(
                f"{label} has cells merged across rows, such as {merged}. Only the top row gets the value, and the "
                "rest are blank.",
                "If they hold data, fill in every row.",
                code="merged-cells",
            )
        )
    decimal = form.decimal or decimal_of_text(rows[:5000])
    if decimal == ",":
        # The true numbers must be written with the same mark as those that are stored as text.
        rows = [tuple(map(_with_decimal_comma, row)) for row in rows]
    elif decimal is None:
        notes += _doubt_about_points(rows, label)
    return Content(_as_csv(rows), label, separator=",", notes=tuple(notes), decimal=decimal)


def padded(rows: list[Row], label: str) -> list[Row]:
    """The rows, with empty cells added to make all as wide as the widest."""
    width = max(map(len, rows), default=0)
    check_size(len(rows), width, label)
    require_room(len(rows) * width, label)
    return [row + (None,) * (width - len(row)) for row in rows]


def int_if_whole(value: Any) -> Any:
    """A whole number as an integer, and any other value as it is. In xls and ods, even ids are floating point."""
    if isinstance(value, float) and value.is_integer() and abs(value) < EXACT_INTEGERS:
        return int(value)
    return value


def cell_name(row: int, column: int) -> str:
    """The name that a spreadsheet gives to a cell, such as D2. Both numbers count from 1."""
    from openpyxl.utils import get_column_letter

    return f"{get_column_letter(column)}{row}"


def uncalculated_mark(row: int, column: int) -> str:
    """The text that stands for a formula with no value in a cell."""
    return UNCALCULATED + cell_name(row, column)


def mark_uncalculated(rows: list[Row], formulas: Collection[Cell]) -> None:
    """Put the mark of a formula with no value into each of some cells, in place."""
    for row, column in formulas:
        cells = rows[row - 1]
        rows[row - 1] = (*cells[: column - 1], uncalculated_mark(row, column), *cells[column:])


def never_calculated(marks: list[str], label: str) -> Notice:
    """The notice about the cells that hold some of those marks."""
    names = some([mark.removeprefix(UNCALCULATED) for mark in marks])
    cells = f"cell {names}" if len(marks) == 1 else f"each of the cells {names}"
    return Notice(
        f"In {label}, {cells} holds a formula that was never calculated.",
        "Open the workbook in Excel, or recalculate it in LibreOffice, and save it again.",
        code="uncalculated-formulas",
    )


def _with_decimal_comma(value: Any) -> Any:
    return repr(value).replace(".", ",") if isinstance(value, float) else value


def _doubt_about_points(rows: list[Row], label: str) -> list[Notice]:
    """A warning on the first number such as 1.234 that is stored as text, whose point could mark thousands."""
    for number, row in enumerate(rows, 1):
        for cell in row:
            if isinstance(cell, str) and _ONE_POINT_BEFORE_THREE_DIGITS.fullmatch(cell):
                note = Notice(
                    f"{label} stores numbers as text, such as {cell!r} in row {number}. The point was read as a "
                    "decimal mark.",
                    "Give --decimal comma if it marks thousands, or --decimal point if not.",
                    code="ambiguous-decimal-mark",
                    rows=Rows.of(label, [number]),
                    options={"decimal": None},
                )
                return [note]
    return []


def _as_csv(rows: list[Row]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    # A carriage return inside a cell would end its row, and half of a surrogate pair cannot be encoded.
    return text.getvalue().replace("\r", " ").encode(errors="replace").decode()
