"""Parsing delimited text, keeping every row in its place."""

import csv
import io
from collections.abc import Iterable

import pandas as pd

from cilm.reading.formats.header import Layout, records
from cilm.runtime.errors import InputError
from cilm.runtime.limits import MAX_ROWS, require_memory
from cilm.text.cells import BLANKS
from cilm.text.wording import rows_phrase

MAX_COLUMNS = 50_000
_FIRST_ROW = 2_000_000  # characters
# Before pandas 3.1, the default parser could miss a number's last digit.
_PANDAS = tuple(int(part) for part in pd.__version__.split(".")[:2])
_EXACT = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


def check_size(rows: int, columns: int, label: str) -> None:
    for count, most, what in ((rows, MAX_ROWS, "rows"), (columns, MAX_COLUMNS, "columns")):
        if count > most:
            raise InputError(f"{label} has {count:,} {what}, past the limit of {most:,}. Use a part of it.")


def parse(
    text: str, label: str, layout: Layout, as_text: Iterable[int] = ()
) -> tuple[pd.DataFrame, list[str]]:
    """The rows from `layout.start` on, empty ones included, under column numbers. Also any notes."""
    width, lines = len(layout.names), text.count("\n")
    check_size(lines - layout.start, width, label)
    require_memory(16.0 * lines * width, f"Reading {label}", "Leave out the columns that you do not need.")
    body = text[_offset_of_row(text, layout) :]
    try:
        try:
            # pandas refuses a long row, unless it is the first, which it would cut short.
            long = len(next(records(body[:_FIRST_ROW], layout.separator), [])) > width
            frame = None if long else _parse(body, layout, width, as_text)
            if frame is not None and body.count(layout.separator) == (width - 1) * len(frame):
                return frame, []
        except pd.errors.ParserError:
            frame = None
        notes = _check_widths(body, label, layout)
        return _parse(body, layout, width, as_text, trim=True) if frame is None else frame, notes
    except InputError:
        raise
    except (ValueError, OverflowError, csv.Error) as error:
        raise InputError(
            f"{label} cannot be split into rows and columns. Look for a quotation mark that is never closed."
        ) from error


def _offset_of_row(text: str, layout: Layout) -> int:
    """Where the data start. A quoted title may span lines, so rows are counted and not lines."""
    offset = 0

    def lines() -> Iterable[str]:
        nonlocal offset
        while offset < len(text):
            start, offset = offset, text.find("\n", offset) + 1 or len(text)
            yield text[start:offset]

    reader = csv.reader(lines(), delimiter=layout.separator, skipinitialspace=True)
    for _ in range(layout.start):
        next(reader, None)
    return offset


def _parse(body: str, layout: Layout, width: int, as_text: Iterable[int], trim: bool = False) -> pd.DataFrame:
    # A full first row stops pandas from taking the table's width, or an index, from a ragged one.
    heading = layout.separator.join(map(str, range(width)))
    frame = pd.read_csv(
        io.BytesIO(f"{heading}\n{body}".encode()),
        sep=layout.separator,
        usecols=range(width) if trim else None,
        index_col=False,
        dtype=dict.fromkeys(map(str, as_text), str),
        decimal="," if layout.decimal == "," and layout.separator != "," else ".",
        na_values=BLANKS,
        keep_default_na=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        **_EXACT,
        low_memory=False,
    )
    return frame.set_axis(range(width), axis="columns")


def _check_widths(body: str, label: str, layout: Layout) -> list[str]:
    """Refuse rows with cells past the last name, and report rows that stop short of it."""
    width = len(layout.names)
    named = max((place + 1 for place, name in enumerate(layout.names) if name), default=width)
    long, short = [], []
    for place, row in enumerate(records(body, layout.separator), layout.start + 1):
        if len(row) > width and "".join(row[width:]).strip():
            long.append(place)
        elif len(row) < named and "".join(row).strip() and not row[0].startswith("```"):
            short.append(place)
    if long:
        raise InputError(
            f"{label} has more cells than its {width} columns in {rows_phrase(long)}. Name every "
            f"column, and put quotation marks around any cell that holds {layout.separator!r}."
        )
    if short:
        return [
            f"{label} has fewer cells than columns in {rows_phrase(short)}. The last cells were "
            "taken as blank: check that none is missing earlier in the row, and that the file is complete."
        ]
    return []
