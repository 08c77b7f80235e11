"""Finding the table in a text: its separator, its decimal mark, its column names and its first row of data."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, pairwise
from typing import Any, NamedTuple

from cilm.runtime.errors import InputError
from cilm.text.cells import BLANKS, DASHES, is_number, number
from cilm.text.names import bare_key

Record = list[str]
"""The cells of one row."""

_SAMPLE_ROWS = 200
"""How many rows are looked at to find the layout."""
_SAMPLE_CHARACTERS = 2_000_000
"""The most text that is looked at, however long those rows are."""
_HEADER_ROWS = 50
"""How many of the first rows could hold the column names."""
_DECLARED_SEPARATOR = re.compile(r'"?sep=([,;|\t])"?[,;\t]*\n', re.I)
"""The first line with which a file can tell Excel its separator."""
_UNIT = re.compile(
    r"[(\[].*[)\]]|units?|k?m|[cm]m|(kilo)?met(re|er)s?|ft|ha|kg|deg(rees)?|°|%|-|d|days?|weeks?|years?"
    r"|steps?|date|head|count|number|text|[dmy]{2,4}([-/.][dmy]{2,4}){2}",
    re.I,
)
"""A cell of a row of units below the names, such as km, (days) or dd/mm/yyyy."""
_LIKE_A_DATE = re.compile(r"\d+[-/.]\w+[-/.]\d")


class Layout(NamedTuple):
    """Where the table is in a text, and how it is written."""

    separator: str
    names: list[str]
    """The name of each column, which is empty if it has none."""
    start: int
    """How many rows come before the data."""
    skipped: list[int]
    """The rows among those that hold titles or units, counted from 1."""
    decimal: str | None
    """The decimal mark, if the cells show it."""
    known: int
    """How many of the names were expected."""


class _HeaderScore(NamedTuple):
    """How much a row looks like the names of the columns. The first field counts before the second."""

    n_expected: int
    n_distinct_words: int


def records(text: str, separator: str) -> Iterator[Record]:
    """The rows of a delimited text, one by one."""
    if len(text) > csv.field_size_limit() and "POLYGON" in text:  # a boundary can be megabytes long
        csv.field_size_limit(2**31 - 1)
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)


def sample(text: str, separator: str) -> list[Record]:
    """The first rows of a text, with their cells stripped."""
    head = text[:_SAMPLE_CHARACTERS]
    rows: list[Record] = []
    try:
        for row in islice(records(head, separator), _SAMPLE_ROWS):
            rows.append([cell.strip() for cell in row])
    except csv.Error:  # an unclosed quote, which the full parse reports
        return rows
    last_is_cut_short = len(head) < len(text) and 1 < len(rows) < _SAMPLE_ROWS
    return rows[:-1] if last_is_cut_short else rows


def is_remark(row: Record) -> bool:
    """Whether a row holds nothing, or only tells a program how to show the file."""
    return not any(row) or row[0].startswith(("```", "sep="))


def find_separator(text: str) -> str:
    """The separator that gives the most rows one width. Commas lose ties, since they may be decimal marks."""
    if declared := _DECLARED_SEPARATOR.match(text):
        return declared[1]
    shares = {separator: _share_of_one_width(text, separator) for separator in "\t;|,"}
    best = max(shares, key=lambda separator: shares[separator])
    # Spaces also part the words of a cell, so they are tried only when nothing else serves.
    if shares[best] < 0.1 and _share_of_one_width(text, " ") > 0.6:
        return " "
    return best if shares[best] else ","


def _share_of_one_width(text: str, separator: str) -> float:
    """The share of the first rows that a separator splits into the commonest number of cells, other than one."""
    widths = Counter(len(row) for row in sample(text, separator) if any(row))
    commonest = max((count for width, count in widths.items() if width > 1), default=0)
    return commonest / max(widths.total(), 1)


def find_decimal(rows: list[Record], separator: str) -> str | None:
    """The decimal mark, if some cells show it and none shows the other.

    A cell such as 1,234 can be read with either, and is taken to show a comma only between semicolons.
    """
    marks = set()
    for cell in (cell for row in rows for cell in row[:200] if "," in cell or "." in cell):
        reads_with_point = not math.isnan(number(cell, "."))
        reads_with_comma = not math.isnan(number(cell, ","))
        if reads_with_point and not reads_with_comma:
            marks.add(".")
        elif reads_with_comma and (not reads_with_point or (separator == ";" and "," in cell)):
            marks.add(",")
    return marks.pop() if len(marks) == 1 else None


def decimal_of_text(rows: Iterable[Iterable[Any]]) -> str | None:
    """The decimal mark among cells that have types, where only the numbers that are stored as text can show it."""
    return find_decimal([[cell for cell in row if isinstance(cell, str)] for row in rows], ",")


def find_layout(text: str, label: str, expected: frozenset[str], separator: str | None = None) -> Layout:
    """Find the table in a text, which may have titles above its names and units below them.

    `expected` holds the keys of the likely names of its columns. The separator is found too, unless it is given.
    """
    separator = separator or find_separator(text)
    rows = sample(text, separator)
    filled = [place for place, row in enumerate(rows) if not is_remark(row)]
    if not filled:
        raise InputError(
            f"{label} is empty, or does not start with a table.",
            "Check that it was saved in full.",
            code="empty-table",
        )
    header = _find_header(rows, filled, expected)
    if header is None:
        raise InputError(
            f"{label} has no row of column names.",
            "Add one above the data, such as x,y,infected.",
            code="no-column-names",
        )

    start = header + 1
    skipped = [place + 1 for place in filled if place < header]
    below = [place for place in filled if place > header]
    if below and _holds_units(rows[below[0]], next_row=rows[below[1]] if len(below) > 1 else ()):
        start = below[0] + 1
        skipped.append(start)
    data = [rows[place] for place in filled if place >= start]

    names = rows[header]
    if separator == " " and names[0] == "#":  # as numpy.savetxt writes them
        names = names[1:]
    if _has_row_names(names, data):
        names = ["", *names]
    return Layout(
        separator,
        names,
        start,
        skipped,
        decimal=find_decimal(data, separator),
        known=_header_score(rows[header], expected).n_expected,
    )


def _find_header(rows: list[Record], filled: list[int], expected: frozenset[str]) -> int | None:
    """The place of the row of names, or None. It is the likeliest row above the first that is mostly values."""
    widest = max(sum(map(bool, rows[place])) for place in filled)
    scores = {}
    for place in filled[:_HEADER_ROWS]:
        score = _header_score(rows[place], expected)
        # Names can be numbers too, as with a column for each survey, so two expected names outweigh them.
        if sum(map(_is_value, rows[place])) > max(widest / 2, 1) and score.n_expected < 2:
            break
        if score.n_distinct_words:
            scores[place] = score
    return max(scores, key=lambda place: scores[place], default=None)


def _header_score(row: Record, expected: frozenset[str]) -> _HeaderScore:
    words = {cell for cell in row if cell not in BLANKS and not _is_value(cell)}
    return _HeaderScore(len({bare_key(word) for word in words} & expected), len(words))


def _is_value(cell: str) -> bool:
    """Whether a cell is a number or a date."""
    return is_number(cell) or bool(_LIKE_A_DATE.match(cell))


def _holds_units(row: Record, next_row: Sequence[str]) -> bool:
    """Whether the row below the names gives their units, and is not the first row of data."""
    cells = [cell for cell in row if cell]
    if not cells or not all(_UNIT.fullmatch(cell) for cell in cells):
        return False
    # A first cell such as 'm' or 'd' is an id if there are only dashes beside it, for its times.
    if row[0].isalnum() and all(cell in DASHES for cell in cells[1:]):
        return False
    if len(cells) > 1:
        return True
    # One unit will do if the row lacks two things that the next has, such as both ends of a contact.
    n_lacking = sum(bool(below) and not cell for cell, below in zip(row, next_row, strict=False))
    could_be_an_id = len(cells[0]) < 3 and cells[0].isalnum()
    return n_lacking > 1 and not could_be_an_id


def _has_row_names(names: Record, data: list[Record]) -> bool:
    """Whether each row starts with its name under no heading, as R's write.table saves it."""
    if not data or any(len(row) != len(names) + 1 for row in data) or not any(row[-1] for row in data):
        return False
    first_cells = [row[0] for row in data]
    if all(cell.isascii() and cell.isdigit() for cell in first_cells):
        return all(float(earlier) < float(later) for earlier, later in pairwise(first_cells))
    return len(set(first_cells)) == len(first_cells) and not any(map(is_number, first_cells))
