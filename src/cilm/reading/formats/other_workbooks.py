"""Excel's old xls workbooks and OpenDocument's ods, as rows of cells.

A cell that shows an error such as #REF! keeps that text: a blank would mean "never".
"""

import io
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element, iterparse

from cilm.reading.formats.archives import reading
from cilm.reading.formats.delimited import check_size
from cilm.reading.formats.sheet_formulas import uncalculated_in_xls
from cilm.reading.formats.sources import Format, require_room
from cilm.reading.formats.workbook import (
    Row,
    Sheet,
    as_sheet,
    cell_name,
    choose_sheet,
    mark_uncalculated,
    uncalculated_cell,
)

XLS = b"\xd0\xcf\x11\xe0"
_OFFICE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("office", "table", "text")
)


def read_xls(content: bytes, label: str, form: Format, expected: frozenset[str]) -> Sheet:
    import xlrd
    import xlrd.compdoc

    with reading(label, "an Excel workbook without a password"):
        book = xlrd.open_workbook(
            file_contents=content, logfile=io.StringIO(), formatting_info=True, ragged_rows=True
        )

        def value(cell: Any) -> Any:
            if cell.ctype == xlrd.XL_CELL_DATE and 0 < cell.value < 2e6:
                return xlrd.xldate_as_datetime(cell.value, book.datemode)
            if cell.ctype == xlrd.XL_CELL_ERROR:
                return xlrd.error_text_from_code[cell.value]
            return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else _whole(cell.value)

        sheets = {each.name: [tuple(map(value, row)) for row in each.get_rows()] for each in book.sheets()}
        title, notes = choose_sheet(sheets, lambda title: sheets[title][:200], label, form, expected)
        rows, parts = sheets[title], xlrd.compdoc.CompDoc(content, logfile=io.StringIO())
        stream = parts.get_named_stream("Workbook") or parts.get_named_stream("Book")
        mark_uncalculated(rows, uncalculated_in_xls(stream, book.sheet_names().index(title)))
        spans = book.sheet_by_name(title).merged_cells
        merged = (cell_name(top + 1, left + 1) for top, end, left, _ in spans if end > top + 1)
        return as_sheet(rows, label, form, notes, next(merged, None))


def read_ods(xml: bytes, label: str, form: Format, expected: frozenset[str]) -> Sheet:
    sheets: dict[str, list[Row]] = {}
    rows: list[Row] = []
    merged, title, count, size = dict[str, str](), "", 0, 0
    with reading(label, "an ods workbook"):
        for event, element in iterparse(io.BytesIO(xml), ("start", "end")):
            if (event, element.tag) == ("start", f"{_TABLE}table"):
                title, count = element.attrib[f"{_TABLE}name"], 0
                rows = sheets[title] = []
            elif (event, element.tag) == ("end", f"{_TABLE}table-row"):
                cells, repeats = _ods_row(element, count + 1, label), _repeats(element, "rows-repeated")
                if any(_repeats(cell, "rows-spanned") > 1 for cell in element):
                    merged.setdefault(title, f"those in row {count + 1}")
                # A sheet ends in a million empty rows, which are written as one.
                if cells:
                    check_size(count + repeats, len(cells), label)
                    size += count - len(rows) + repeats * sum(len(str(cell)) + 1 for cell in cells)
                    require_room(size, label)
                    rows += [()] * (count - len(rows)) + [cells] * repeats
                count += repeats
                element.clear()
        title, notes = choose_sheet(sheets, lambda title: sheets[title][:200], label, form, expected)
        return as_sheet(sheets[title], label, form, notes, merged.get(title))


def _repeats(element: Element, what: str) -> int:
    return max(int(element.get(f"{_TABLE}number-{what}", 1)), 1)


def _ods_row(row: Element, number: int, label: str) -> Row:
    cells: list[Any] = []
    count = 0
    for cell in row:
        value, repeats = _ods_value(cell), _repeats(cell, "columns-repeated")
        if value is None and f"{_TABLE}formula" in cell.attrib and cell.find(f"{_TEXT}p") is None:
            value = uncalculated_cell(number, count + 1)
        if value is not None:
            check_size(number, count + repeats, label)
            cells += [None] * (count - len(cells)) + [value] * repeats
        count += repeats
    return tuple(cells)


def _ods_value(cell: Element) -> Any:
    kind = cell.get(f"{_OFFICE}value-type")
    shown = " ".join("".join(_pieces(line)) for line in cell.findall(f"{_TEXT}p"))
    if shown.startswith(("#", "Err:")) and shown.strip("#"):
        return shown
    if kind in ("float", "percentage", "currency"):
        return _whole(float(cell.attrib[f"{_OFFICE}value"]))
    if kind == "boolean":
        return cell.get(f"{_OFFICE}boolean-value") == "true"
    return (
        (cell.get(f"{_OFFICE}date-value") if kind == "date" else shown)
        or cell.get(f"{_OFFICE}string-value")
        or None
    )


def _pieces(element: Element) -> Iterator[str]:
    yield " " if element.tag in (f"{_TEXT}s", f"{_TEXT}tab", f"{_TEXT}line-break") else element.text or ""
    for child in element:
        yield from _pieces(child)
        yield child.tail or ""


def _whole(value: Any) -> Any:
    """These formats store every number as floating point, ids included."""
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value
