"""Excel workbooks, turned into the same text as a CSV file so that one reader serves both."""

import csv
import io
import re
import warnings
import zipfile
from contextlib import closing
from typing import Any

from cilm.data.delimited import check_size
from cilm.data.layout import find_layout
from cilm.data.names import match
from cilm.data.sources import SAVE_AS, require_room
from cilm.runtime.errors import InputError, listing, unknown

# A formula with no stored result would otherwise pass for a blank, and so for "never".
_UNCALCULATED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
_MERGED_ROWS = re.compile(rb'<mergeCell ref="([A-Z]+(\d+):[A-Z]+(?!\2")\d+)"')


def read_sheet(
    content: bytes, label: str, sheet: str | None, expected: frozenset[str], option: str
) -> tuple[str, list[str]]:
    """One sheet as comma-separated text, and any notes. `option` is how the user names a sheet."""
    import openpyxl

    try:
        notes = _inspect(content, label)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            with closing(openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)) as book:
                sheets = {each.title: each for each in book.worksheets}
                if sheet is not None:
                    title = match(sheet, sheets)
                    if title is None:
                        raise unknown("sheet", sheet, sheets)
                else:
                    title, others = _choose(sheets, label, expected, option)
                    if others:
                        notes.append(f"Read sheet {title!r} of {label}. Choose another with {option}.")
                return _as_csv(sheets[title], label), notes
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in any of the zip, XML and workbook layers
        raise InputError(f"{label} is damaged, or is not an xlsx workbook. {SAVE_AS}") from error


def _inspect(content: bytes, label: str) -> list[str]:
    notes = []
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        require_room(sum(part.file_size for part in archive.infolist()) / 2, label)
        for name in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                xml = archive.read(name)
                if b"<f" in xml and (formula := _UNCALCULATED.search(xml)):
                    raise InputError(
                        f"Cell {formula[1].decode()} of {label} holds a formula that was never calculated. "
                        "Open the workbook in a spreadsheet program and save it again."
                    )
                if merged := _MERGED_ROWS.search(xml):
                    notes.append(
                        f"{label} has cells merged across rows, such as {merged[1].decode()}. Only the top "
                        "row gets the value, and the rest are blank. If they hold data, fill in every row."
                    )
    return notes


def _choose(sheets: dict[str, Any], label: str, expected: frozenset[str], option: str) -> tuple[str, bool]:
    """The one sheet with the most expected column names, and whether others hold anything."""
    merits = {}
    for title, sheet in sheets.items():
        head = _as_csv(sheet, label, 200)
        if head.strip(',\n"'):
            try:
                merits[title] = find_layout(head, label, expected, ",").known
            except InputError:
                merits[title] = -1
    if not merits:
        raise InputError(f"{label} is empty. Check that it was saved in full.")
    best = [title for title, merit in merits.items() if merit == max(merits.values())]
    if len(best) > 1:
        raise InputError(f"{label} has the sheets {listing(map(repr, best))}. Choose one with {option}.")
    return best[0], len(merits) > 1


def _as_csv(sheet: Any, label: str, most: int | None = None) -> str:
    sheet.reset_dimensions()  # some programs record a wrong size, which would cut the table short
    rows = list(sheet.iter_rows(max_row=most, values_only=True))
    width = max(map(len, rows), default=0)
    check_size(len(rows), width, label)
    require_room(len(rows) * width, label)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows((*row, *[None] * (width - len(row))) for row in rows)
    return text.getvalue().replace("\r", " ")
