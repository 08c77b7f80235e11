"""Dates that a table gives in several columns, such as a year and a week, put together into one."""

import re
from collections.abc import Iterable
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from cilm.reading.formats.table import Column, Table
from cilm.reading.values.times import says_never
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError
from cilm.text.cells import as_label, as_text, read_numbers
from cilm.text.markers import Markers
from cilm.text.months import fold, month_numbers
from cilm.text.names import words

JOINER = "+"
"""Joins the names of the parts in an option, as in --onset year+week."""
_UNITS = {
    "year": re.compile("(epi|iso|mmwr)?(year|yr)|annee|ano|anno|jahr"),
    "month": re.compile("month|mon|mois|mes|mese|monat"),
    "week": re.compile("(epi|iso|mmwr)?(week|wk)|semaine|semana|settimana|woche|kw"),
    "day": re.compile("day|doy|yday|julian|jday|jour|dia|giorno"),
}
LONGEST = {"month": 12, "week": 53, "day": 366}
"""How many of each unit a year can have."""
_FORMS = [("year", "month", "day"), ("year", "month"), ("year", "week"), ("year", "day")]


def unit_in(name: str) -> str | None:
    """What a column's name says that it counts: 'year', 'month', 'week' or 'day'. Of two, the shorter."""
    parts = words(_without_accents(name))
    return next((unit for unit in reversed(_UNITS) if any(map(_UNITS[unit].fullmatch, parts))), None)


def _without_accents(name: str) -> str:
    """A name without accents. One that has none keeps its capitals, which may separate its words."""
    return name if name.isascii() else fold(name)


def _subject(name: str) -> set[str]:
    """The words of a name that are not about its unit, such as onset in onset_week."""
    fillers = {"of", "the", "date", "no", "number", "num", "epi", "iso", "mmwr"}
    parts = set(words(_without_accents(name))) - fillers
    return {word for word in parts if not any(unit.fullmatch(word) for unit in _UNITS.values())}


def partner(column: Column, unit: str) -> Column | None:
    """The column of years or months that goes with another, as onset_year or plain year does with onset_week."""
    names = [name for name in column.table.frame.columns if name != column.name and unit_in(name) == unit]
    own = [name for name in names if _subject(name) == _subject(column.name)]
    found = own or [name for name in names if not _subject(name)]
    return Column(column.table, found[0]) if len(found) == 1 else None


def is_own_partner(column: Column, other: Column) -> bool:
    """Whether two columns are named for the same event, as onset_week and onset_year are."""
    return bool(_subject(column.name)) and _subject(column.name) == _subject(other.name)


def months_in(column: Column) -> Floats:
    """A column of months, written as numbers or as names. Anything else is NaN."""
    codes, distinct = pd.factorize(as_text(column.cells))
    names = [fold(text).rstrip(".") for text in distinct]
    months = month_numbers({name for name in names if name.isalpha()})
    named = np.array([*(months.get(name, np.nan) for name in names), np.nan])
    return np.fmin(read_numbers(column.cells).values, named[codes])


def with_whole_dates(table: Table, names: Iterable[str], not_times: Markers) -> Table:
    """The table with a column of dates for each of some `names`, such as year+week, that joins others."""
    for name in names:
        if name not in table.frame.columns and (parts := _parts(table, name)):
            table = replace(table, frame=table.frame.assign(**{name: _joined(parts, not_times)}))
    return table


def with_year(column: Column, not_times: Markers) -> Column:
    """A column of months' names, as months of the year that stands beside them. Any other stays as it is."""
    if not _names_months(column):
        return column
    if (year := partner(column, "year")) is None:
        remedy = f"Add a column called year, or name the one that there is, as in YEAR{JOINER}{column.name}."
        raise column.fault(~np.isnan(months_in(column)), "a month with no year", remedy)
    cells = _joined([year, column], not_times, ("year", "month"))
    return Column(replace(column.table, frame=cells.to_frame(column.name)), column.name)


def parts_of(column: Column) -> list[str]:
    """The names of the other columns from which one takes its dates."""
    if _names_months(column) and (year := partner(column, "year")) is not None:
        return [year.name]
    return [part.name for part in _parts(column.table, column.name)]


def coarsest_unit(columns: Iterable[Column]) -> str | None:
    """'month' or 'week', if some dates were put together from parts that tell nothing finer apart."""
    units = set()
    for column in columns:
        if _names_months(column):
            units.add("month")
        elif parts := _parts(column.table, column.name):
            units.add(_form(parts)[-1])
    return next((unit for unit in ("month", "week") if unit in units), None)


def _names_months(column: Column) -> bool:
    """Whether more of a column's distinct values are the names of months than are anything else."""
    if column.cells.dtype.kind in "biufmM":
        return False
    distinct = as_text(column.cells.iloc[:100_000].drop_duplicates()).dropna()
    names = {name for text in distinct.iloc[:100] if (name := fold(text).rstrip(".")).isalpha()}
    return len(names) > len(distinct) / 2 and len(names & set(month_numbers(names))) > len(distinct) / 2


def _parts(table: Table, name: str) -> list[Column]:
    """The columns that a name such as year+week joins, if the table has them all, with the year first."""
    names = name.split(JOINER)
    if len(names) < 2 or not all(part.strip() and table.has(part) for part in names):
        return []
    parts = [table.column(part, name) for part in names]
    if all(unit_in(part.name) for part in parts):
        parts.sort(key=lambda part: list(_UNITS).index(str(unit_in(part.name))))
    return parts


def _form(parts: list[Column]) -> tuple[str, ...]:
    """What each of the parts counts, as their names say or their order implies."""
    named = [unit_in(part.name) for part in parts]
    if len(parts) == 2 and _names_months(parts[1]):
        named[1] = "month"
    fitting = [
        form
        for form in _FORMS
        if len(form) == len(named) and all(unit in (None, own) for unit, own in zip(named, form, strict=True))
    ]
    if len(fitting) != 1:
        raise InputError(
            f"It is unclear how {JOINER.join(part.name for part in parts)} makes a date. Join a year to a month, a "
            "week or a day of the year, or to a month and its day, and put month, week or day in that column's name."
        )
    return fitting[0]


def _joined(parts: list[Column], not_times: Markers, form: tuple[str, ...] | None = None) -> pd.Series:
    """The dates as text. A row that makes none keeps its words, for the reader of times to judge or refuse."""
    form = form or _form(parts)
    numbers = np.column_stack(
        [
            months_in(part) if unit == "month" else read_numbers(part.cells).values
            for part, unit in zip(parts, form, strict=True)
        ]
    )
    timed = ~np.all([says_never(part, not_times) for part in parts[1:]], axis=0)
    timed &= ~np.isnan(numbers[:, 1:]).all(axis=1)
    distinct, codes = np.unique(np.nan_to_num(numbers[timed], nan=-1), axis=0, return_inverse=True)
    # Epidemiological weeks start on Sunday in much of the world, and then other years have a week 53.
    years_of_53 = distinct[distinct[:, 1] == 53, 0] if form[-1] == "week" else []
    from_sunday = any(_date(form, [year, 53], False) is None for year in years_of_53)
    dates = np.array([_date(form, row, from_sunday) for row in distinct.tolist()], object)[codes.ravel()]

    cells = as_text(parts[-1].cells).to_numpy(object, copy=True)
    cells[timed] = dates
    # A number that is out of range may be a marker for never, and is left for the reader to ask about.
    for row in np.flatnonzero(timed)[pd.isna(dates)]:
        written = ["missing" if pd.isna(part.cells[row]) else as_label(part.cells[row]) for part in parts]
        in_range = 1 <= numbers[row, -1] <= LONGEST[form[-1]] or np.isnan(numbers[row, -1])
        cells[row] = ", ".join(map(" ".join, zip(form, written, strict=True))) if in_range else written[-1]
    return pd.Series(cells, dtype=object)


def _date(form: tuple[str, ...], numbers: list[float], from_sunday: bool) -> str | None:
    """The month, the day or the first day of the week that some numbers mean, or None if they mean none."""
    if not (all(0 < each < 10_000 and each % 1 == 0 for each in numbers) and 1000 <= numbers[0] < 9000):
        return None
    year, second, *third = map(int, numbers)
    if form[1] == "month":
        try:
            day = date(year, second, third[0] if third else 1)
        except ValueError:
            return None
        return str(day) if third else str(day)[:7]
    if form[1] == "day":
        day = date(year, 1, 1) + timedelta(second - 1)
        return str(day) if day.year == year else None
    # Week 1 is the one that holds 4 January, and a week belongs to the year of its fourth day.
    fourth = date(year, 1, 4)
    day = fourth + timedelta(7 * (second - 1) - (fourth.weekday() + from_sunday) % 7)
    return str(day) if (day + timedelta(3)).year == year else None
