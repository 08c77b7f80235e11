"""Workbooks, turned into the same text as a CSV file so that one reader serves both."""

import csv
import io
import re
import zipfile
from collections.abc import Callable, Collection
from contextlib import closing
from typing import Any, NamedTuple

from cilm.reading.formats.archives import reading, unpack
from cilm.reading.formats.delimited import check_size
from cilm.reading.formats.header import decimal_of_text, find_layout
from cilm.reading.formats.sheet_formulas import Cell, asks_for_calculation, uncalculated
from cilm.reading.formats.sources import Format, require_room
from cilm.runtime.errors import InputError, ignoring

Row = tuple[Any, ...]

UNCALCULATED = "=uncalculated:"
"""With the cell's name after it, stands for a formula with no value. A blank would mean "never"."""
_GROUPED = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_MERGED_ROWS = re.compile(rb'<mergeCell ref="([A-Z]+(\d+):[A-Z]+(?!\2")\d+)"')


class Sheet(NamedTuple):
    text: str
    """Separated by commas."""
    notes: list[str]
    decimal: str | None


def read_xlsx(
    content: bytes, archive: zipfile.ZipFile, label: str, form: Format, expected: frozenset[str]
) -> Sheet:
    import openpyxl

    # openpyxl warns of styles and extensions, which hold no data.
    with reading(label, "an xlsx workbook"), ignoring(module="openpyxl"):
        with closing(openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)) as book:
            sheets = {each.title: each for each in book.worksheets}
            title, notes = choose_sheet(
                sheets, lambda title: _rows(sheets[title], 200), label, form, expected
            )
            rows, xml = (
                _filled(_rows(sheets[title]), label),
                unpack(archive, sheets[title]._worksheet_path, label),
            )
        books = (
            unpack(archive, name, label)
            for name in archive.namelist()
            if re.search(r"workbook\d*\.xml$", name)
        )
        mark_uncalculated(rows, uncalculated(xml, any(map(asks_for_calculation, books))))
    merged = _MERGED_ROWS.search(xml)
    return as_sheet(rows, label, form, notes, merged[1].decode() if merged else None)


def as_sheet(rows: list[Row], label: str, form: Format, notes: list[str], merged: str | None) -> Sheet:
    """`merged` names some cells that are merged across rows."""
    rows = _filled(rows, label)
    if merged:
        notes.append(
            f"{label} has cells merged across rows, such as {merged}. Only the top "
            "row gets the value, and the rest are blank. If they hold data, fill in every row."
        )
    decimal = form.decimal or decimal_of_text(rows[:5000])
    if decimal == ",":
        rows = [tuple(repr(c).replace(".", ",") if isinstance(c, float) else c for c in row) for row in rows]
    elif decimal is None:
        notes += _doubt_about_points(rows, label)
    return Sheet(_as_csv(rows), notes, decimal)


def cell_name(row: int, column: int) -> str:
    """Such as D2. Both count from 1."""
    from openpyxl.utils import get_column_letter

    return f"{get_column_letter(column)}{row}"


def uncalculated_cell(row: int, column: int) -> str:
    return UNCALCULATED + cell_name(row, column)


def mark_uncalculated(rows: list[Row], formulas: Collection[Cell]) -> None:
    """Put the mark of a formula with no value into each of those cells, in place."""
    for row, column in formulas:
        cells = rows[row - 1]
        rows[row - 1] = (*cells[: column - 1], uncalculated_cell(row, column), *cells[column:])


def choose_sheet(
    titles: Collection[str],
    first_rows: Callable[[str], list[Row]],
    label: str,
    form: Format,
    expected: frozenset[str],
) -> tuple[str, list[str]]:
    """The sheet that the user named, or the one with the most expected column names. Also any note."""
    merits = {}
    for title in titles if form.sheet is None else ():
        head = _as_csv(_filled(first_rows(title), label))
        if head.strip(',\n"'):
            try:
                merits[title] = find_layout(head, label, expected, ",").known
            except InputError:
                merits[title] = -1
    best = [title for title, merit in merits.items() if merit == max(merits.values())]
    title = form.choose(titles, best, "sheet", label)
    return title, [f"Read sheet {title!r} of {label}. Choose another {form.how_to_choose}."] * (
        len(merits) > 1
    )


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


def _rows(sheet: Any, most: int | None = None) -> list[Row]:
    sheet.reset_dimensions()  # some programs record a wrong size, which would cut the table short
    return list(sheet.iter_rows(max_row=most, values_only=True))


def _filled(rows: list[Row], label: str) -> list[Row]:
    """All as wide as the widest."""
    width = max(map(len, rows), default=0)
    check_size(len(rows), width, label)
    require_room(len(rows) * width, label)
    return [row if len(row) == width else (*row, *[None] * (width - len(row))) for row in rows]


def _as_csv(rows: list[Row]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().replace("\r", " ").encode(errors="replace").decode()
