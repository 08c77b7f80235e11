"""Finding the formulas of a worksheet that no spreadsheet program has calculated.

A program that writes a workbook cannot calculate. It stores no value, or an empty one, or 0, and asks for the
whole workbook to be calculated when it is opened.
"""

import io
import re
from collections import defaultdict
from xml.etree.ElementTree import iterparse

Cell = tuple[int, int]
"""A row and a column, counted from 1."""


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
