"""OpenDocument's ods workbooks, as LibreOffice saves them, read from their XML.

The format writes a run of equal rows or cells once, with a count. Every sheet ends in a million empty rows, so a run
of empty ones is only filled in when something follows it.
"""

import io
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.etree.ElementTree import Element, iterparse

from cilm.reading.formats.content import Content
from cilm.reading.formats.delimited import check_size
from cilm.reading.formats.sources import Format, refusing_damage, require_room
from cilm.reading.formats.workbooks.sheet import (
    PREVIEW_ROWS,
    Row,
    as_content,
    choose_sheet,
    int_if_whole,
    uncalculated_mark,
)

# The namespaces that ElementTree puts in front of each tag and attribute.
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"
_SPACES = (f"{_TEXT}s", f"{_TEXT}tab", f"{_TEXT}line-break")
"""The elements that stand for white space inside a cell."""


@dataclass
class _Sheet:
    """One sheet, as far as it has been read."""

    rows: list[Row] = field(default_factory=list)
    """Its rows, up to the last that holds something."""
    n_rows: int = 0
    """How many rows have been passed, with any empty ones after those."""
    merged: str | None = None
    """Words for the first cells that are merged across rows."""


def read_ods(xml: bytes, label: str, form: Format, expected: frozenset[str]) -> Content:
    """Read one sheet of a workbook, from the member of its archive that is called content.xml."""
    with refusing_damage(label, "an ods workbook"):
        sheets = _read_sheets(xml, label)
        title, notes = choose_sheet(
            sheets, lambda title: sheets[title].rows[:PREVIEW_ROWS], label, form, expected
        )
        return as_content(sheets[title].rows, label, form, notes, sheets[title].merged)


def _read_sheets(xml: bytes, label: str) -> dict[str, _Sheet]:
    """Every sheet, by its title. The limits on size are checked before any run of rows is written out."""
    sheets: dict[str, _Sheet] = {}
    sheet = _Sheet()
    n_characters = 0
    for event, element in iterparse(io.BytesIO(xml), ("start", "end")):
        if event == "start" and element.tag == f"{_TABLE}table":
            sheet = sheets[element.attrib[f"{_TABLE}name"]] = _Sheet()
        elif event == "end" and element.tag == f"{_TABLE}table-row":
            row_number = sheet.n_rows + 1
            row = _read_row(element, row_number, label)
            repeats = _count(element, "rows-repeated")
            if sheet.merged is None and any(_count(cell, "rows-spanned") > 1 for cell in element):
                sheet.merged = f"those in row {row_number}"
            if row:
                check_size(sheet.n_rows + repeats, len(row), label)
                n_empty_above = sheet.n_rows - len(sheet.rows)
                n_characters += n_empty_above + repeats * sum(len(str(value)) + 1 for value in row)
                require_room(n_characters, label)
                sheet.rows += [()] * n_empty_above + [row] * repeats
            sheet.n_rows += repeats
            element.clear()  # to free its memory
    return sheets


def _count(element: Element, what: str) -> int:
    """One of an element's counts, such as "rows-repeated", which is 1 unless it is stated."""
    return max(int(element.get(f"{_TABLE}number-{what}", 1)), 1)


def _read_row(row: Element, row_number: int, label: str) -> Row:
    """The values of a row, up to its last cell that is not empty."""
    values: list[Any] = []
    n_columns = 0
    for cell in row:
        value = _value(cell)
        repeats = _count(cell, "columns-repeated")
        # A formula that was calculated, even as an empty text, has a paragraph that shows its result.
        if value is None and f"{_TABLE}formula" in cell.attrib and cell.find(f"{_TEXT}p") is None:
            value = uncalculated_mark(row_number, n_columns + 1)
        if value is not None:
            check_size(row_number, n_columns + repeats, label)
            n_empty_before = n_columns - len(values)
            values += [None] * n_empty_before + [value] * repeats
        n_columns += repeats
    return tuple(values)


def _value(cell: Element) -> Any:
    """What a cell holds, or None if it is empty."""
    kind = cell.get(f"{_OFFICE}value-type")
    shown = " ".join("".join(_pieces_of_text(line)) for line in cell.findall(f"{_TEXT}p"))
    # An error such as #REF! may be stored as 0. A cell of nothing but # is only too narrow for its value.
    if shown.startswith(("#", "Err:")) and shown.strip("#"):
        return shown
    if kind in ("float", "percentage", "currency"):
        return int_if_whole(float(cell.attrib[f"{_OFFICE}value"]))
    if kind == "boolean":
        return cell.get(f"{_OFFICE}boolean-value") == "true"
    text = cell.get(f"{_OFFICE}date-value") if kind == "date" else shown
    return text or cell.get(f"{_OFFICE}string-value") or None


def _pieces_of_text(element: Element) -> Iterator[str]:
    """The text in an element and in those inside it, in order."""
    if element.tag in _SPACES:
        yield " "
    else:
        yield element.text or ""
    for child in element:
        yield from _pieces_of_text(child)
        yield child.tail or ""
