"""Parsing delimited text, such as CSV, so that every row keeps its place and none loses a cell unnoticed."""

import csv
import io
from collections.abc import Iterable, Iterator

import pandas as pd

from cilm.reading.formats.header import Layout, records
from cilm.reading.formats.sources import FEWER_COLUMNS
from cilm.runtime.errors import InputError
from cilm.runtime.limits import MAX_ROWS, require_memory
from cilm.runtime.notices import Notice, Rows
from cilm.text.cells import BLANKS
from cilm.text.wording import rows_phrase

MAX_COLUMNS = 50_000
_LONGEST_FIRST_ROW = 2_000_000
"""How many characters are searched for the end of the first row of data."""
_MEMORY_PER_CELL = 16.0
"""The bytes that pandas needs for each cell while it parses."""

# Before pandas 3.1, the default parser could miss a number's last digit.
_PANDAS_VERSION = tuple(int(part) for part in pd.__version__.split(".")[:2])
_EXACT_NUMBERS = {"float_precision": "round_trip"} if _PANDAS_VERSION < (3, 1) else {}


def check_size(rows: int, columns: int, label: str) -> None:
    """Refuse a table, of any format, that has too many rows or columns."""
    for count, most, what in ((rows, MAX_ROWS, "rows"), (columns, MAX_COLUMNS, "columns")):
        if count > most:
            raise InputError(
                f"{label} has {count:,} {what}, past the limit of {most:,}.",
                "Use a part of it.",
                code="too-large",
            )


def parse(
    text: str, label: str, layout: Layout, as_text: Iterable[int] = ()
) -> tuple[pd.DataFrame, list[Notice]]:
    """Read the rows from `layout.start` on, with the empty ones among them.

    Args:
        as_text: The places of the columns that must stay text even if they hold numbers.

    Returns:
        The cells, under the numbers of their columns, and any warning about rows that stop short.
    """
    width = len(layout.names)
    n_lines = text.count("\n")
    check_size(n_lines - layout.start, width, label)
    require_memory(_MEMORY_PER_CELL * n_lines * width, f"Reading {label}", FEWER_COLUMNS)
    body = text[_offset_of_data(text, layout) :]
    try:
        frame = _read_unless_too_wide(body, layout, as_text)
        # Counting the separators is a quick way to see that every row has all its cells.
        if frame is not None and body.count(layout.separator) == (width - 1) * len(frame):
            return frame, []
        notes = _check_widths(body, label, layout)
        if frame is None:  # the surplus cells are all empty, as after a separator at the end of each line
            frame = _read_csv(body, layout, as_text, drop_surplus=True)
        return frame, notes
    except InputError:
        raise
    except (ValueError, OverflowError, csv.Error) as error:
        raise InputError(
            f"{label} cannot be split into rows and columns.",
            "Look for a quotation mark that is never closed.",
            code="unclosed-quote",
        ) from error


def _offset_of_data(text: str, layout: Layout) -> int:
    """The place in the text where the data start. A quoted title may span lines, so rows are counted and not lines."""
    offset = 0

    def lines() -> Iterator[str]:
        nonlocal offset
        while offset < len(text):
            start = offset
            line_feed = text.find("\n", start)
            offset = len(text) if line_feed < 0 else line_feed + 1
            yield text[start:offset]

    reader = csv.reader(lines(), delimiter=layout.separator, skipinitialspace=True)
    for _ in range(layout.start):
        next(reader, None)
    return offset


def _read_unless_too_wide(body: str, layout: Layout, as_text: Iterable[int]) -> pd.DataFrame | None:
    """The cells, or None if some row has more of them than there are names."""
    # pandas refuses such a row unless it is the first, which it would cut short.
    first_row = next(records(body[:_LONGEST_FIRST_ROW], layout.separator), [])
    if len(first_row) > len(layout.names):
        return None
    try:
        return _read_csv(body, layout, as_text, drop_surplus=False)
    except pd.errors.ParserError:
        return None


def _read_csv(body: str, layout: Layout, as_text: Iterable[int], drop_surplus: bool) -> pd.DataFrame:
    """Parse with pandas. With `drop_surplus`, cells past the last name are left out."""
    places = range(len(layout.names))
    # A full first row stops pandas from taking the table's width, or an index, from a ragged one.
    heading = layout.separator.join(map(str, places))
    frame = pd.read_csv(
        io.BytesIO(f"{heading}\n{body}".encode()),
        sep=layout.separator,
        usecols=places if drop_surplus else None,
        index_col=False,
        dtype=dict.fromkeys(map(str, as_text), str),
        decimal="," if layout.decimal == "," and layout.separator != "," else ".",
        na_values=BLANKS,
        keep_default_na=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        low_memory=False,
        **_EXACT_NUMBERS,
    )
    return frame.set_axis(places, axis="columns")


def _check_widths(body: str, label: str, layout: Layout) -> list[Notice]:
    """Refuse rows with cells past the last column, and warn of rows that stop short of the last name."""
    width = len(layout.names)
    named_width = max((place + 1 for place, name in enumerate(layout.names) if name), default=width)
    long_rows = []
    short_rows = []
    for number, row in enumerate(records(body, layout.separator), layout.start + 1):
        if len(row) > width and "".join(row[width:]).strip():
            long_rows.append(number)
        elif len(row) < named_width and "".join(row).strip() and not row[0].startswith("```"):
            short_rows.append(number)

    if long_rows:
        raise InputError(
            f"{label} has more cells than its {width} columns in {rows_phrase(long_rows)}.",
            f"Name every column, and put quotation marks around any cell that holds {layout.separator!r}.",
            code="long-rows",
            rows=Rows.of(label, long_rows),
        )
    if not short_rows:
        return []
    return [
        Notice(
            f"{label} has fewer cells than columns in {rows_phrase(short_rows)}.",
            "The last cells were taken as blank: check that none is missing earlier in the row, and that the file "
            "is complete.",
            code="short-rows",
            rows=Rows.of(label, short_rows),
        )
    ]
