"""Dates that a table gives in several columns, such as a year and a week, put together into one."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from cilm.reading.formats.table import Column, Table
from cilm.reading.values.times import says_never
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError
from cilm.text.cells import as_label, as_text, for_each_row, read_numbers
from cilm.text.markers import Markers
from cilm.text.months import fold, month_numbers
from cilm.text.names import words

Form = tuple[str, ...]
"""What each of the parts of a date counts, such as ("year", "week")."""

JOINER = "+"
"""Joins the names of the parts in an option, as in --onset year+week."""
MOST_IN_A_YEAR = {"month": 12, "week": 53, "day": 366}
"""How many of each unit a year can have."""

_UNIT_WORDS = {
    "year": re.compile("(epi|iso|mmwr)?(year|yr)|annee|ano|anno|jahr"),
    "month": re.compile("month|mon|mois|mes|mese|monat"),
    "week": re.compile("(epi|iso|mmwr)?(week|wk)|semaine|semana|settimana|woche|kw"),
    "day": re.compile("day|doy|yday|julian|jday|jour|dia|giorno"),
}
"""The words that name each unit in a column's name, from the longest unit to the shortest."""
_FILLER_WORDS = {"of", "the", "date", "no", "number", "num", "epi", "iso", "mmwr"}
"""The words in a column's name that say neither what it counts nor which event it dates."""
_FORMS: list[Form] = [("year", "month", "day"), ("year", "month"), ("year", "week"), ("year", "day")]


def unit_in(name: str) -> str | None:
    """What a column's name says that it counts: "year", "month", "week" or "day".

    Of two units, as in day_of_year, it is the shorter.
    """
    name_words = _words(name)
    for unit in reversed(_UNIT_WORDS):
        if any(_UNIT_WORDS[unit].fullmatch(word) for word in name_words):
            return unit
    return None


def partner(column: Column, unit: str) -> Column | None:
    """The one column of years or months that goes with another, as onset_year or plain year does with onset_week."""
    names = [name for name in column.table.frame.columns if name != column.name and unit_in(name) == unit]
    of_same_event = [name for name in names if _event(name) == _event(column.name)]
    found = of_same_event or [name for name in names if not _event(name)]
    return Column(column.table, found[0]) if len(found) == 1 else None


def are_of_one_event(column: Column, other: Column) -> bool:
    """Whether two columns are named for the same event, as onset_week and onset_year are."""
    return bool(_event(column.name)) and _event(column.name) == _event(other.name)


def _words(name: str) -> list[str]:
    """The words of a name, without accents. Those are dropped only if there are any, as capitals may part the words."""
    return words(name if name.isascii() else fold(name))


def _event(name: str) -> set[str]:
    """The words of a name that say which event it dates, such as onset in onset_week."""
    others = set(_words(name)) - _FILLER_WORDS
    return {word for word in others if not any(unit.fullmatch(word) for unit in _UNIT_WORDS.values())}


def months_in(column: Column) -> Floats:
    """The numbers of a column's months, which may be written as numbers or as names. Anything else is NaN."""
    codes, distinct = pd.factorize(as_text(column.cells))
    names = [fold(text).rstrip(".") for text in distinct]
    months = month_numbers({name for name in names if name.isalpha()})
    from_names = for_each_row(np.array([months.get(name, np.nan) for name in names]), codes, blank=np.nan)
    return np.fmin(read_numbers(column.cells).values, from_names)


def with_whole_dates(table: Table, names: Iterable[str], not_times: Markers) -> Table:
    """The table, with a new column of dates for each of the `names`, such as year+week, that joins some of its own.

    `not_times` are the markers that the user declared for never and for unknown times.
    """
    for name in names:
        if name not in table.frame.columns and (parts := _parts(table, name)):
            dates = _joined(parts, _form(parts), not_times)
            table = replace(table, frame=table.frame.assign(**{name: dates}))
    return table


def with_year(column: Column, not_times: Markers) -> Column:
    """A column of months' names, as months of the year that stands beside them. Any other stays as it is."""
    if not _names_months(column):
        return column
    year = partner(column, "year")
    if year is None:
        raise column.fault(
            ~np.isnan(months_in(column)),
            "a month with no year",
            f"Add a column called year, or name the one that there is, as in YEAR{JOINER}{column.name}.",
            code="incomplete-dates",
        )
    months = _joined([year, column], ("year", "month"), not_times)
    return Column(replace(column.table, frame=months.to_frame(column.name)), column.name)


def parts_of(column: Column) -> list[str]:
    """The names of the other columns from which one takes its dates."""
    if _names_months(column) and (year := partner(column, "year")) is not None:
        return [year.name]
    return [part.name for part in _parts(column.table, column.name)]


def coarsest_unit(columns: Iterable[Column]) -> str | None:
    """The unit, "month" or "week", if some dates were put together from parts that tell nothing finer apart."""
    units = set()
    for column in columns:
        if _names_months(column):
            units.add("month")
        elif parts := _parts(column.table, column.name):
            units.add(_form(parts)[-1])
    return next((unit for unit in ("month", "week") if unit in units), None)


def _names_months(column: Column) -> bool:
    """Whether most of a column's distinct values are the names of months."""
    if column.cells.dtype.kind in "biufmM":
        return False
    distinct = as_text(column.cells.iloc[:100_000].drop_duplicates()).dropna()
    names = {name for text in distinct.iloc[:100] if (name := fold(text).rstrip(".")).isalpha()}
    if len(names) <= len(distinct) / 2:  # this spares loading the months of every language
        return False
    return len(names & set(month_numbers(names))) > len(distinct) / 2


def _parts(table: Table, name: str) -> list[Column]:
    """The columns that a name such as year+week joins, or none unless the table has them all.

    If all their names give a unit, they are put in order from the longest unit.
    """
    names = name.split(JOINER)
    if len(names) < 2 or not all(part.strip() and table.has(part) for part in names):
        return []
    parts = [table.column(part, name) for part in names]
    if all(unit_in(part.name) for part in parts):
        parts.sort(key=lambda part: list(_UNIT_WORDS).index(str(unit_in(part.name))))
    return parts


def _form(parts: list[Column]) -> Form:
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
            f"It is unclear how {JOINER.join(part.name for part in parts)} makes a date.",
            "Join a year to a month, a week or a day of the year, or to a month and its day, and put month, week or "
            "day in that column's name.",
            code="unclear-date-parts",
        )
    return fitting[0]


def _joined(parts: list[Column], form: Form, not_times: Markers) -> pd.Series:
    """The dates that some parts make, as text. A row that makes none keeps its words, for `read_times` to judge."""
    numbers = np.column_stack(
        [
            months_in(part) if unit == "month" else read_numbers(part.cells).values
            for part, unit in zip(parts, form, strict=True)
        ]
    )
    # A year alone gives no time, since those who escaped often have one too.
    is_never = np.all([says_never(part, not_times) for part in parts[1:]], axis=0)
    has_time = ~is_never & ~np.isnan(numbers[:, 1:]).all(axis=1)

    distinct, codes = np.unique(np.nan_to_num(numbers[has_time], nan=-1), axis=0, return_inverse=True)
    from_sunday = form[-1] == "week" and _weeks_start_on_sunday(distinct)
    dates = np.array([_date(form, row, from_sunday) for row in distinct.tolist()], object)[codes.ravel()]

    cells = as_text(parts[-1].cells).to_numpy(object, copy=True)
    cells[has_time] = dates
    for row in np.flatnonzero(has_time)[pd.isna(dates)]:
        written = ["missing" if pd.isna(part.cells[row]) else as_label(part.cells[row]) for part in parts]
        last = numbers[row, -1]
        if np.isnan(last) or 1 <= last <= MOST_IN_A_YEAR[form[-1]]:
            cells[row] = ", ".join(f"{unit} {text}" for unit, text in zip(form, written, strict=True))
        else:  # a number that is out of range may be a marker for never, and is left to be asked about
            cells[row] = written[-1]
    return pd.Series(cells, dtype=object)


def _weeks_start_on_sunday(years_and_weeks: Floats) -> bool:
    """Whether some year has a week 53 that it would lack if weeks started on Monday, as ISO's do.

    Epidemiological weeks start on Sunday in much of the world, and then other years have a week 53.
    """
    last_weeks = years_and_weeks[years_and_weeks[:, 1] == 53]
    return any(_date(("year", "week"), row, from_sunday=False) is None for row in last_weeks.tolist())


def _date(form: Form, numbers: Sequence[float], from_sunday: bool) -> str | None:
    """The month, the day or the first day of the week that some numbers mean, or None if they mean none."""
    if not all(0 < each < 10_000 and each % 1 == 0 for each in numbers) or not 1000 <= numbers[0] < 9000:
        return None
    parts = dict(zip(form, map(int, numbers), strict=True))
    year = parts["year"]
    if "month" in parts:
        try:
            day = date(year, parts["month"], parts.get("day", 1))
        except ValueError:
            return None
        return str(day) if "day" in parts else f"{day:%Y-%m}"
    if "day" in parts:
        day = date(year, 1, 1) + timedelta(days=parts["day"] - 1)
        return str(day) if day.year == year else None

    # Week 1 is the one that holds 4 January, and a week belongs to the year of its fourth day.
    fourth_of_january = date(year, 1, 4)
    days_into_week = fourth_of_january.isoweekday() % 7 if from_sunday else fourth_of_january.weekday()
    day = fourth_of_january + timedelta(weeks=parts["week"] - 1, days=-days_into_week)
    return str(day) if (day + timedelta(days=3)).year == year else None
