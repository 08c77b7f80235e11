"""Surveys with a column for each visit, turned into a row for each individual at each visit."""

import re

import numpy as np
import pandas as pd

from cilm.reading.formats.table import Column, Table
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice, Severity
from cilm.text.cells import as_text, is_number
from cilm.text.dates import read_dates, read_periods, readings
from cilm.text.wording import some

_TIME_COLUMN = "--survey"
"""The name of the new column of times. Messages show it, so it is that of the option which gave them."""


def stack_visits(table: Table, names: list[str]) -> tuple[Column, Column]:
    """The times and the results, one visit after another, in a table that keeps the rows' numbers."""
    columns = [_find_visit(table, name) for name in names]
    names = [column.name for column in columns]
    if len(set(names)) < len(names):
        raise InputError(
            "--survey names a column twice.",
            "Give each visit's column once.",
            code="column-used-twice",
            options={"survey": None},
        )
    times, note = _times_of_columns(names)

    cells = [column.cells for column in columns]
    if any(each.dtype.kind not in "iuf" for each in cells):
        cells = [as_text(each) for each in cells]
    result_column = f"{names[0]} to {names[-1]}"
    frame = pd.DataFrame(
        {
            _TIME_COLUMN: pd.Categorical(times).repeat(len(table)),
            result_column: pd.concat(cells, ignore_index=True),
        }
    )
    stacked = Table(frame, np.tile(table.rows, len(names)), table.label, table.decimal, notes=(note,))
    return Column(stacked, _TIME_COLUMN), Column(stacked, result_column)


def _find_visit(table: Table, name: str) -> Column:
    """One visit's column. A heading that is a date in a workbook need not be typed as the workbook stores it."""
    if not table.has(name):
        same_date = [each for each in table.frame.columns if readings(each)[0] == readings(name)[0]]
        if len(same_date) == 1:
            name = same_date[0]
    return table.column(name, "--survey")


def _times_of_columns(names: list[str]) -> tuple[list[str], Notice]:
    """The time of each visit, from the columns' names or else 1, 2, 3 and so on, and a note that says which."""
    times = visit_times(names)
    source = "their names"
    options: dict[str, None] = {}
    if times is None:
        times = [str(count + 1) for count in range(len(names))]
        source = "their order in --survey"
        options["survey"] = None
    return times, Notice(
        f"The surveys in {some(names)} were given the times {some(times)}, from {source}.",
        code="survey-times-assigned",
        severity=Severity.NOTE,
        options=options,
    )


def visit_times(names: list[str]) -> list[str] | None:
    """The dates or numbers in which some names differ, as in week4 and week10, or X2021.03.04 and X2021.04.01."""
    attempts = (names, _without_shared_affixes(names), _without_first_word(names), _varying_number(names))
    for texts in attempts:
        if len(set(texts)) == len(names) and (all(map(is_number, texts)) or _are_dates(texts)):
            return texts
    return None


def _without_shared_affixes(names: list[str]) -> list[str]:
    """Each name from its first digit to its last, if all have the same text before and after, as week4 and week10."""
    parts = [re.findall(r"(?s)^(\D*)(.*?)(\D*)\Z", name)[0] for name in names]
    if len({(prefix, suffix) for prefix, _, suffix in parts}) != 1:
        return []
    return [middle.replace("_", "-") for _, middle, _ in parts]


def _without_first_word(names: list[str]) -> list[str]:
    """Each name without a first word that another word follows, so that score_Mar_2021 gives Mar-2021."""
    return [re.sub(r"^[^\W\d_]+[ _.]+(?=.*[^\W\d_])", "", name).replace("_", "-") for name in names]


def _varying_number(names: list[str]) -> list[str]:
    """The one number that differs between names that are otherwise the same, as plot1_week4 and plot1_week10 are."""
    if len({re.sub(r"\d+", "0", name) for name in names}) != 1:
        return []
    numbers_by_place = zip(*(re.findall(r"\d+", name) for name in names), strict=True)
    varying = [list(numbers) for numbers in numbers_by_place if len(set(numbers)) > 1]
    return varying[0] if len(varying) == 1 else []


def _are_dates(texts: list[str]) -> bool:
    is_unread = np.isnan(read_dates(texts)).all(axis=1)
    if not is_unread.any():
        return True
    # Without its century, week 12 or Mar 12 is no month.
    return all(re.search(r"\d{4}", text) for text in texts) and not np.isnan(read_periods(texts)[0]).any()
