"""Finding the table in a text: its separator, its column names and its first row of data."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from typing import Any, NamedTuple

from cilm.runtime.errors import InputError
from cilm.text.cells import BLANKS, DASHES, is_number, number
from cilm.text.names import bare_key

Record = list[str]

_SAMPLE_ROWS = 200
_SAMPLE_CHARACTERS = 2_000_000
_HEADER_ROWS = 50
_DECLARED_SEPARATOR = re.compile(r'"?sep=([,;|\t])"?[,;\t]*\n', re.I)
_UNIT = re.compile(
    r"[(\[].*[)\]]|units?|k?m|[cm]m|(kilo)?met(re|er)s?|ft|ha|kg|deg(rees)?|°|%|-|d|days?|weeks?|years?"
    r"|steps?|date|head|count|number|text|[dmy]{2,4}([-/.][dmy]{2,4}){2}",
    re.I,
)


class Layout(NamedTuple):
    separator: str
    names: list[str]
    """Empty text for a column with no name."""
    start: int
    """How many rows come before the data."""
    skipped: list[int]
    """The rows among those that hold titles or units, counted from 1."""
    decimal: str | None
    known: int
    """How many of the names were expected."""


def records(text: str, separator: str) -> Iterator[Record]:
    if len(text) > csv.field_size_limit() and "POLYGON" in text:  # a boundary can be megabytes long
        csv.field_size_limit(2**31 - 1)
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)


def sample(text: str, separator: str) -> list[Record]:
    """The first rows, as stripped cells."""
    head = text[:_SAMPLE_CHARACTERS]
    rows: list[Record] = []
    try:
        rows.extend([cell.strip() for cell in row] for row in islice(records(head, separator), _SAMPLE_ROWS))
    except csv.Error:  # an unclosed quote, which the full parse reports
        return rows
    cut_short = len(head) < len(text) and 1 < len(rows) < _SAMPLE_ROWS
    return rows[:-1] if cut_short else rows


def is_remark(row: Record) -> bool:
    """A line that tells a program how to show the file, or that holds nothing."""
    return not any(row) or row[0].startswith(("```", "sep="))


def find_separator(text: str) -> str:
    """The separator that gives the most rows one width. Commas lose ties: they may be decimal marks."""
    if declared := _DECLARED_SEPARATOR.match(text):
        return declared[1]

    def agreement(separator: str) -> float:
        widths = Counter(len(row) for row in sample(text, separator) if any(row))
        return max((count for width, count in widths.items() if width > 1), default=0) / (widths.total() or 1)

    scores = {separator: agreement(separator) for separator in "\t;|,"}
    best = max(scores, key=scores.__getitem__)
    return " " if scores[best] < 0.1 and agreement(" ") > 0.6 else best if scores[best] else ","


def find_decimal(rows: list[Record], separator: str) -> str | None:
    """The decimal mark, if the cells show it. 1,234 alone shows a comma only between semicolons."""
    votes: Counter[str] = Counter()
    for cell in (cell for row in rows for cell in row[:200] if "," in cell or "." in cell):
        point, comma = number(cell), number(cell, ",")
        if point == point and comma != comma:
            votes["."] += 1
        elif comma == comma and (point != point or (separator == ";" and "," in cell)):
            votes[","] += 1
    return next(iter(votes)) if len(votes) == 1 else None


def find_layout(text: str, label: str, expected: frozenset[str], separator: str | None = None) -> Layout:
    separator = separator or find_separator(text)
    rows = sample(text, separator)
    filled = [place for place, row in enumerate(rows) if not is_remark(row)]
    if not filled:
        raise InputError(
            f"{label} is empty, or does not start with a table. Check that it was saved in full."
        )

    def merit(place: int) -> tuple[int, int]:
        words = [cell for cell in rows[place] if cell not in BLANKS and not _is_value(cell)]
        return len({bare_key(word) for word in words} & expected), len(set(words))

    # Column names stand above the first row that is mostly values.
    widest = max(sum(map(bool, rows[place])) for place in filled)
    above = filled[:_HEADER_ROWS]
    for count, place in enumerate(above):
        if sum(map(_is_value, rows[place])) > max(widest / 2, 1) and merit(place)[0] < 2:
            above = above[:count]
            break
    header = max(above, key=merit, default=None)
    if header is None or not merit(header)[1]:
        raise InputError(f"{label} has no row of column names. Add one above the data, such as x,y,infected.")

    names, start = rows[header], header + 1
    if separator == " " and names[0] == "#":  # as numpy.savetxt writes them
        names = names[1:]
    skipped = [place + 1 for place in filled if place < header]
    below = [place for place in filled if place > header][:2]
    if below and _holds_units(*(rows[place] for place in below)):
        start = below[0] + 1
        skipped.append(start)
    data = [rows[place] for place in filled if place >= start]
    if _has_row_names(names, data):
        names = ["", *names]
    return Layout(separator, names, start, skipped, find_decimal(data, separator), merit(header)[0])


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(re.match(r"\d+[-/.]\w+[-/.]\d", cell))


def _holds_units(row: Record, below: Sequence[str] = ()) -> bool:
    cells = [cell for cell in row if cell]
    # A lone first cell such as 'm' or 'd' would be an id, with dashes for its times.
    an_id = bool(cells) and row[0].isalnum() and all(cell in DASHES for cell in cells[1:])
    # One unit will do if the row lacks two things that the next has, such as both ends of a contact.
    lacking = sum(bool(other) and not cell for cell, other in zip(row, below, strict=False))
    lone = len(cells) == 1 and lacking > 1 and not (len(cells[0]) < 3 and cells[0].isalnum())
    return (len(cells) > 1 or lone) and not an_id and all(_UNIT.fullmatch(cell) for cell in cells)


def _has_row_names(names: Record, data: list[Record]) -> bool:
    """R's write.table starts each row with its name, and gives that column no heading."""
    if not data or any(len(row) != len(names) + 1 for row in data) or not any(row[-1] for row in data):
        return False
    first = [row[0] for row in data]
    if all(cell.isascii() and cell.isdigit() for cell in first):
        return all(float(earlier) < float(later) for earlier, later in pairwise(first))
    return len(set(first)) == len(first) and not any(map(is_number, first))


def decimal_of_text(rows: Any) -> str | None:
    """Among typed cells, only numbers that are stored as text show the mark that their author uses."""
    return find_decimal([[cell for cell in row if isinstance(cell, str)] for row in rows], ",")
