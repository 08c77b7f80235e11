"""Finding the formulas of a worksheet that no spreadsheet program has calculated.

A program that writes a workbook cannot calculate. It stores no value, or an empty one, or 0, and asks for the
whole workbook to be calculated when it is opened.
"""

import io
import re
import struct
from collections import defaultdict
from collections.abc import Iterator
from xml.etree.ElementTree import iterparse

Cell = tuple[int, int]
"""A row and a column, counted from 1."""
# The kinds of record in an xls workbook that matter here.
_FORMULA, _START, _END, _SHEET, _UNCALCULATED, _CALCULATED_BY = 0x06, 0x809, 0x0A, 0x85, 0x5E, 0x1C1


def asks_for_calculation(workbook: bytes) -> bool:
    return bool(re.search(rb"fullCalcOnLoad=[\"'](1|true)", workbook))


def uncalculated(sheet: bytes, asked: bool) -> set[Cell]:
    """The cells with no value. If calculation is `asked` for, also the columns whose values are all stand-ins."""
    from openpyxl.utils import coordinate_to_tuple, range_boundaries

    if not re.search(rb"<(\w+:)?f[ >/]", sheet):
        return set()
    missing: set[Cell] = set()
    stand_ins: dict[int, set[Cell]] = defaultdict(set)
    calculated, arrays, row, column = set(), [], 0, 0
    for event, element in iterparse(io.BytesIO(sheet), ("start", "end")):
        tag = event, element.tag.rpartition("}")[2]
        if tag == ("start", "row"):
            row, column = int(element.get("r", row + 1)), 0
        elif tag == ("end", "row"):
            element.clear()
        elif tag == ("end", "c"):
            row, column = coordinate_to_tuple(name) if (name := element.get("r")) else (row, column + 1)
            formula, value = element.find("{*}f"), element.findtext("{*}v", element.findtext("{*}is/{*}t"))
            if formula is not None and formula.get("t") == "array":
                arrays.append(range_boundaries(formula.get("ref")))
            arrays = [array for array in arrays if row <= array[3]]
            if formula is None and not any(left <= column <= right for left, _, right, _ in arrays):
                continue
            if value is None or not (value or element.get("t") == "str"):
                missing.add((row, column))
            elif value in ("", "0"):
                stand_ins[column].add((row, column))
            else:
                calculated.add(column)
    return missing.union(
        *(cells for column, cells in stand_ins.items() if asked and column not in calculated)
    )


def uncalculated_in_xls(stream: bytes, sheet: int) -> set[Cell]:
    """The same for a worksheet, counted from 0, in the stream of records of an xls workbook.

    Every formula there has some value, so only columns of stand-ins can be found. A spreadsheet program records
    which version of it calculated the workbook, and a workbook without that record may never have been.
    """
    book = list(_records(stream, 0))
    starts = [int.from_bytes(data[:4], "little") for kind, data in book if kind == _SHEET and data[5] == 0]
    asked = all(kind != _CALCULATED_BY for kind, _ in book)
    stand_ins, calculated = set[Cell](), set[int]()
    for kind, data in _records(stream, starts[sheet]):
        asked |= kind == _UNCALCULATED
        if kind == _FORMULA:
            row, column, _, value = struct.unpack_from("<HHH8s", data)
            is_empty_text = value[0] == 3 and value.endswith(b"\xff\xff")
            if is_empty_text or not any(value):
                stand_ins.add((row + 1, column + 1))
            else:
                calculated.add(column + 1)
    return {(row, column) for row, column in stand_ins if asked and column not in calculated}


def _records(stream: bytes, place: int) -> Iterator[tuple[int, bytes]]:
    """The kind and content of each record in the part that starts at `place`, with any charts inside it."""
    depth = 0
    while place + 4 <= len(stream):
        kind, length = struct.unpack_from("<HH", stream, place)
        yield kind, stream[place + 4 : place + 4 + length]
        place += 4 + length
        depth += (kind == _START) - (kind == _END)
        if depth <= 0:
            return
