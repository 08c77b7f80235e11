"""Excel's xlsx workbooks.

openpyxl reads the values. The sheet's own XML is then searched for the formulas that no spreadsheet program has
calculated. A program that only writes workbooks cannot calculate. It stores no value, or a placeholder that is
empty or 0, and asks for the whole workbook to be calculated when it is opened.
"""

import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from typing import Any
from xml.etree.ElementTree import Element, iterparse

from cilm.reading.formats.archives import unpack
from cilm.reading.formats.content import Content
from cilm.reading.formats.sources import Format, refusing_damage
from cilm.reading.formats.workbooks.sheet import (
    PREVIEW_ROWS,
    Cell,
    Row,
    as_content,
    choose_sheet,
    mark_uncalculated,
    padded,
)
from cilm.runtime.errors import ignoring

_MERGED_ACROSS_ROWS = re.compile(rb'<mergeCell ref="(?P<cells>[A-Z]+(?P<top>\d+):[A-Z]+(?!(?P=top)")\d+)"')
_ANY_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_ASKS_FOR_CALCULATION = re.compile(rb"fullCalcOnLoad=[\"'](1|true)")


def read_xlsx(
    content: bytes, archive: zipfile.ZipFile, label: str, form: Format, expected: frozenset[str]
) -> Content:
    """Read one sheet of a workbook, which is given both as bytes and as the archive that they make."""
    from openpyxl.reader.excel import ExcelReader

    # openpyxl warns of styles and extensions, which hold no data.
    with refusing_damage(label, "an xlsx workbook"), ignoring(module="openpyxl"):
        # This is what load_workbook does, but the reader can also tell which member holds each sheet.
        reader = ExcelReader(io.BytesIO(content), read_only=True, data_only=True)
        reader.read()
        with closing(reader.wb) as book:
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            title, notes = choose_sheet(
                sheets, lambda title: _rows(sheets[title], PREVIEW_ROWS), label, form, expected
            )
            rows = padded(_rows(sheets[title]), label)
            members = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
        sheet_xml = unpack(archive, members[title], label)
        book_xml = unpack(archive, reader.parser.workbook_part_name, label)
        has_placeholders = bool(_ASKS_FOR_CALCULATION.search(book_xml))
        mark_uncalculated(rows, _uncalculated(sheet_xml, has_placeholders))
    merged = _MERGED_ACROSS_ROWS.search(sheet_xml)
    return as_content(rows, label, form, notes, merged["cells"].decode() if merged else None)


def _rows(sheet: Any, most: int | None = None) -> list[Row]:
    sheet.reset_dimensions()  # some programs record a wrong size, which would cut the table short
    return [tuple(row) for row in sheet.iter_rows(max_row=most, values_only=True)]


def _uncalculated(sheet_xml: bytes, has_placeholders: bool) -> set[Cell]:
    """The formulas that have no value.

    If the workbook may have placeholders, so do the formulas of any column in which all of them give 0 or nothing.
    """
    if not _ANY_FORMULA.search(sheet_xml):
        return set()
    uncalculated: set[Cell] = set()
    placeholders_by_column: dict[int, set[Cell]] = defaultdict(set)
    calculated_columns = set()
    for (row, column), element in _formula_cells(sheet_xml):
        value = element.findtext("{*}v", element.findtext("{*}is/{*}t"))
        gives_text = element.get("t") == "str"
        if value is None or (value == "" and not gives_text):
            uncalculated.add((row, column))
        elif value in ("", "0"):
            placeholders_by_column[column].add((row, column))
        else:
            calculated_columns.add(column)

    if has_placeholders:
        for column, cells in placeholders_by_column.items():
            if column not in calculated_columns:
                uncalculated |= cells
    return uncalculated


def _formula_cells(sheet_xml: bytes) -> Iterator[tuple[Cell, Element]]:
    """Each cell that a formula fills, with its element. An array formula fills a range, but is stored only once."""
    from openpyxl.utils import coordinate_to_tuple
    from openpyxl.worksheet.cell_range import CellRange

    arrays: list[CellRange] = []
    row = column = 0
    for event, element in iterparse(io.BytesIO(sheet_xml), ("start", "end")):
        tag = element.tag.rpartition("}")[2]  # without its namespace
        # A row or a cell that does not state its place, as "r", follows the one before.
        if tag == "row" and event == "start":
            row = int(element.get("r", row + 1))
            column = 0
        elif tag == "row":
            element.clear()  # to free its memory
        elif tag == "c" and event == "end":
            if name := element.get("r"):
                row, column = coordinate_to_tuple(name)
            else:
                column += 1
            formula = element.find("{*}f")
            if formula is not None and formula.get("t") == "array":
                arrays.append(CellRange(formula.get("ref")))
            arrays = [array for array in arrays if row <= array.max_row]
            if formula is not None or any(array.min_col <= column <= array.max_col for array in arrays):
                yield (row, column), element
