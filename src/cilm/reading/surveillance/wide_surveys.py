"""Surveys with a column for each visit, turned into a row for each individual at each visit."""

import re

import numpy as np
import pandas as pd

from cilm.reading.formats.table import Column, Table
from cilm.runtime.errors import InputError
from cilm.text.cells import as_text, is_number
from cilm.text.dates import read_dates, read_periods, readings
from cilm.text.wording import some


def stack_visits(table: Table, names: list[str]) -> tuple[Column, Column]:
    """The times and the results, one visit after another, in a table that keeps the rows' numbers."""
    columns = [_visit(table, name) for name in names]
    names = [column.name for column in columns]
    if len(set(names)) < len(names):
        raise InputError("--survey names a column twice. Give each visit's column once.")
    times, source = visit_times(names), "their names"
    if times is None:
        times, source = [str(count + 1) for count in range(len(names))], "their order in --survey"
    result = f"{names[0]} to {names[-1]}"
    cells = [column.cells for column in columns]
    if any(each.dtype.kind not in "iuf" for each in cells):
        cells = list(map(as_text, cells))
    frame = pd.DataFrame(
        {"--survey": pd.Categorical(times).repeat(len(table)), result: pd.concat(cells, ignore_index=True)}
    )
    note = f"The surveys in {some(names)} were given the times {some(times)}, from {source}."
    stacked = Table(frame, np.tile(table.rows, len(names)), table.label, table.decimal, notes=(note,))
    return Column(stacked, "--survey"), Column(stacked, result)


def _visit(table: Table, name: str) -> Column:
    """A heading that is a date in a workbook need not be typed as the workbook stores it."""
    if not table.has(name):
        same = [each for each in table.frame.columns if readings(each)[0] == readings(name)[0]]
        name = same[0] if len(same) == 1 else name
    return table.column(name, "--survey")


def visit_times(names: list[str]) -> list[str] | None:
    """The dates or numbers in which the names differ, as in week4 and week10, or X2021.03.04 and X2021.04.01."""
    affixes = [re.fullmatch(r"(?s)(\D*)(.*?)(\D*)", name) for name in names]
    shared = len({(parts[1], parts[3]) for parts in affixes if parts}) == 1
    cores = [parts[2].replace("_", "-") for parts in affixes if parts and shared]
    named = [re.sub(r"^[^\W\d_]+[ _.]+(?=.*[^\W\d_])", "", name).replace("_", "-") for name in names]
    varying = [
        list(run)
        for run in zip(*(re.findall(r"\d+", name) for name in names), strict=False)
        if len(set(run)) > 1
    ]
    alike = len({re.sub(r"\d+", "0", name) for name in names}) == 1 and len(varying) == 1
    for texts in (names, cores, named, varying[0] if alike else []):
        if len(set(texts)) == len(names) and (all(map(is_number, texts)) or _are_dates(texts)):
            return texts
    return None


def _are_dates(texts: list[str]) -> bool:
    if not np.isnan(read_dates(texts)).all(axis=1).any():
        return True
    # Without its century, week 12 or Mar 12 is no month.
    return all(re.search(r"\d{4}", text) for text in texts) and not np.isnan(read_periods(texts)[0]).any()
