"""Excel's old xls workbooks.

xlrd reads the values, but does not say which cells are formulas. Those are found in the file's own stream of records.
"""

import io
import struct
from collections.abc import Iterator
from typing import Any

from cilm.reading.formats.content import Content
from cilm.reading.formats.sources import Format, refusing_damage
from cilm.reading.formats.workbooks.sheet import (
    PREVIEW_ROWS,
    Cell,
    Row,
    as_content,
    cell_name,
    choose_sheet,
    int_if_whole,
    mark_uncalculated,
)

XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
"""The first bytes of an xls workbook, and of any workbook that has a password."""

_LAST_DATE = 2e6
"""A number of days past this is left as a number, even if its cell is formatted as a date."""

# The kinds of record that matter here.
_START = 0x809
"""The start of a part, such as the whole workbook's settings, a worksheet or a chart."""
_END = 0x0A
"""The end of a part."""
_SHEET = 0x85
"""Where a sheet's part starts, and what kind of sheet it is."""
_FORMULA = 0x06
"""A formula, with its cell and its value."""
_UNCALCULATED = 0x5E
"""A sign that the sheet was saved without being calculated."""
_CALCULATED_BY = 0x1C1
"""The version of the spreadsheet program that last calculated the workbook."""


def read_xls(content: bytes, label: str, form: Format, expected: frozenset[str]) -> Content:
    """Read one sheet of a workbook."""
    import xlrd
    import xlrd.compdoc

    with refusing_damage(label, "an Excel workbook without a password"):
        # xlrd would print its remarks, unless it has a file to write them to.
        book = xlrd.open_workbook(
            file_contents=content, logfile=io.StringIO(), formatting_info=True, ragged_rows=True
        )
        sheets = {sheet.name: _rows(sheet, book.datemode) for sheet in book.sheets()}
        title, notes = choose_sheet(sheets, lambda title: sheets[title][:PREVIEW_ROWS], label, form, expected)
        rows = sheets[title]

        container = xlrd.compdoc.CompDoc(content, logfile=io.StringIO())
        stream = container.get_named_stream("Workbook") or container.get_named_stream("Book")
        mark_uncalculated(rows, uncalculated_in_xls(stream, book.sheet_names().index(title)))
        return as_content(rows, label, form, notes, _first_merged_across_rows(book.sheet_by_name(title)))


def _rows(sheet: Any, datemode: int) -> list[Row]:
    """The values of a sheet. `datemode` says whether its workbook counts days from 1900 or from 1904."""
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE and 0 < cell.value < _LAST_DATE:
            return xlrd.xldate_as_datetime(cell.value, datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return int_if_whole(cell.value)

    return [tuple(map(value, row)) for row in sheet.get_rows()]


def _first_merged_across_rows(sheet: Any) -> str | None:
    """The name of the first cell that is merged with one below it, or None."""
    for top, past_bottom, left, _ in sheet.merged_cells:
        if past_bottom - top > 1:
            return cell_name(top + 1, left + 1)
    return None


def uncalculated_in_xls(stream: bytes, sheet: int) -> set[Cell]:
    """The formulas of a worksheet, counted from 0, that no spreadsheet program has calculated.

    In this format every formula has some value, so a program that cannot calculate stores 0 or an empty text. Such
    placeholders are found only in a column whose formulas all have them, of a workbook that shows no sign of having
    been calculated.
    """
    settings = list(_records(stream, 0))
    # The first four bytes of a sheet's record say where it starts, and the sixth is 0 for a worksheet.
    starts = [
        int.from_bytes(data[:4], "little") for kind, data in settings if kind == _SHEET and data[5] == 0
    ]
    was_calculated = any(kind == _CALCULATED_BY for kind, _ in settings)

    placeholders: set[Cell] = set()
    calculated_columns = set()
    for kind, data in _records(stream, starts[sheet]):
        if kind == _FORMULA:
            row, column, _, value = struct.unpack_from("<HHH8s", data)
            is_empty_text = value[0] == 3 and value.endswith(b"\xff\xff")
            is_zero = not any(value)
            if is_empty_text or is_zero:
                placeholders.add((row + 1, column + 1))
            else:
                calculated_columns.add(column + 1)
        elif kind == _UNCALCULATED:
            was_calculated = False
    if was_calculated:
        return set()
    return {(row, column) for row, column in placeholders if column not in calculated_columns}


def _records(stream: bytes, place: int) -> Iterator[tuple[int, bytes]]:
    """The kind and content of each record in the part that starts at `place`, with those of any charts inside it."""
    depth = 0
    while place + 4 <= len(stream):
        kind, length = struct.unpack_from("<HH", stream, place)
        yield kind, stream[place + 4 : place + 4 + length]
        place += 4 + length
        if kind == _START:
            depth += 1
        elif kind == _END:
            depth -= 1
        if depth <= 0:
            return
