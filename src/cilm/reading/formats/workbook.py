"""Excel workbooks, turned into the same text as a CSV file so that one reader serves both."""

import csv
import io
import re
import zipfile
from contextlib import closing
from typing import Any

from cilm.reading.formats.delimited import check_size
from cilm.reading.formats.header import decimal_of_text, find_layout
from cilm.reading.formats.sheet_formulas import Cell, asks_for_calculation, uncalculated
from cilm.reading.formats.sources import SAVE_AS, Format, require_room
from cilm.runtime.errors import InputError, ignoring, listing, unknown
from cilm.text.names import match

Row = tuple[Any, ...]

UNCALCULATED = "=uncalculated:"
"""With the cell's name after it, stands for a formula with no value. A blank would mean "never"."""
_GROUPED = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_MERGED_ROWS = re.compile(rb'<mergeCell ref="([A-Z]+(\d+):[A-Z]+(?!\2")\d+)"')


def read_sheet(
    content: bytes, label: str, form: Format, expected: frozenset[str]
) -> tuple[str, list[str], str | None]:
    """One sheet as comma-separated text, any notes, and its decimal mark."""
    import openpyxl

    notes, sheet, option = [], form.sheet, form.sheet_option
    how = f"with {option}" if option else "by saving it as a file of its own"
    try:
        # openpyxl warns of styles and extensions, which hold no data.
        with zipfile.ZipFile(io.BytesIO(content)) as archive, ignoring(module="openpyxl"):
            require_room(sum(part.file_size for part in archive.infolist()) / 2, label)
            with closing(openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)) as book:
                sheets = {each.title: each for each in book.worksheets}
                if sheet is not None:
                    title = match(sheet, sheets)
                    if title is None:
                        raise unknown("sheet", sheet, sheets)
                else:
                    title, others = _choose(sheets, label, expected, how)
                    if others:
                        notes.append(f"Read sheet {title!r} of {label}. Choose another {how}.")
                rows, xml = _rows(sheets[title], label), archive.read(sheets[title]._worksheet_path)
            books = (name for name in archive.namelist() if re.search(r"workbook\d*\.xml$", name))
            _mark(rows, uncalculated(xml, any(asks_for_calculation(archive.read(name)) for name in books)))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged archive fails in any of the zip, XML and workbook layers
        raise InputError(f"{label} is damaged, or is not an xlsx workbook. {SAVE_AS}") from error
    if merged := _MERGED_ROWS.search(xml):
        notes.append(
            f"{label} has cells merged across rows, such as {merged[1].decode()}. Only the top "
            "row gets the value, and the rest are blank. If they hold data, fill in every row."
        )
    decimal = form.decimal or decimal_of_text(rows[:5000])
    if decimal == ",":
        rows = [tuple(repr(c).replace(".", ",") if isinstance(c, float) else c for c in row) for row in rows]
    elif decimal is None:
        notes += _doubt_about_points(rows, label)
    return _as_csv(rows), notes, decimal


def _mark(rows: list[Row], cells: set[Cell]) -> None:
    from openpyxl.utils import get_column_letter

    for row, column in cells:
        marked = list(rows[row - 1])
        marked[column - 1] = f"{UNCALCULATED}{get_column_letter(column)}{row}"
        rows[row - 1] = tuple(marked)


def _choose(sheets: dict[str, Any], label: str, expected: frozenset[str], how: str) -> tuple[str, bool]:
    """The one sheet with the most expected column names, and whether others hold anything."""
    merits = {}
    for title, sheet in sheets.items():
        head = _as_csv(_rows(sheet, label, 200))
        if head.strip(',\n"'):
            try:
                merits[title] = find_layout(head, label, expected, ",").known
            except InputError:
                merits[title] = -1
    if not merits:
        raise InputError(f"{label} is empty. Check that it was saved in full.")
    best = [title for title, merit in merits.items() if merit == max(merits.values())]
    if len(best) > 1:
        raise InputError(f"{label} has the sheets {listing(map(repr, best))}. Choose one {how}.")
    return best[0], len(merits) > 1


def _doubt_about_points(rows: list[Row], label: str) -> list[str]:
    """A number stored as text does not show whether its point marks decimals or thousands."""
    for place, row in enumerate(rows, 1):
        for cell in row:
            if isinstance(cell, str) and _GROUPED.fullmatch(cell):
                return [
                    f"{label} stores numbers as text, such as {cell!r} in row {place}. The point was read as "
                    "a decimal mark. Give --decimal comma if it marks thousands, or --decimal point if not."
                ]
    return []


def _rows(sheet: Any, label: str, most: int | None = None) -> list[Row]:
    sheet.reset_dimensions()  # some programs record a wrong size, which would cut the table short
    rows = list(sheet.iter_rows(max_row=most, values_only=True))
    width = max(map(len, rows), default=0)
    check_size(len(rows), width, label)
    require_room(len(rows) * width, label)
    return [(*row, *[None] * (width - len(row))) for row in rows]


def _as_csv(rows: list[Row]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().replace("\r", " ")
