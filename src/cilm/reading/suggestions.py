"""What a table that does not read probably holds, as options for the user to confirm.

Nothing here changes how a file is read. The guesses only go into errors, as the options that would settle them.
"""

import re
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from cilm.data.calendar import Calendar, with_step
from cilm.reading.formats.table import Column, Table
from cilm.reading.surveillance.results import NEGATIVE, POSITIVE
from cilm.reading.surveillance.wide_surveys import visit_times
from cilm.reading.values.times import read_times
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError, listing
from cilm.text.cells import as_label
from cilm.text.markers import Markers
from cilm.text.names import bare_key, candidates, suggesting, unused_name, usual

# The parts of a column's name that hint at what it holds.
_NAME_OF_SIGNS = re.compile("onset|symptom|prodrom|rash|fever|signs|illness|sick")
_NAME_OF_VISITS = re.compile("^t$|time|date|day|week|month|year|visit|survey|round|assess|census")
_NAME_OF_RESULTS = re.compile("^i$|status|state|result|score|sick|disease|infect|positive|sympt")
_NAME_OF_POPULATIONS = re.compile(
    "plot|field|season|site|block|trial|orchard|experiment|year|replicate|^rep$"
)

_MOST_RESULTS = 12
"""The most distinct values that a column of results has."""

_ROWS_SAMPLED = 1000
"""The rows that are tried as dates, so that a large file is refused quickly."""

_LEAST_REVISITS = 0.4
"""In a table of surveys, at least this share of the rows are about someone who has an earlier row."""

_LEAST_CLASHES = 0.2
"""Separate populations are suggested only if more than this share of the rows clash. Fewer are likely slips."""


def times_in(column: Column, dates_only: bool = False) -> Floats | None:
    """A column's cells as numbers or days, if they could be times. Zero is left out, as it often means never."""
    for calendar in (Calendar(), with_step("year", dated=True)):
        for order in (None, "dmy", "mdy"):
            try:
                times = read_times({"time": column}, Markers(), order, calendar)
            except InputError:
                continue
            values = np.where(times.values["time"] == 0, np.nan, times.values["time"])
            # Numbers that never pass 1 say whether, and not when.
            are_times = times.dated or (not dates_only and (values > 1).any())
            return values if are_times else None
    return None


def no_times(table: Table) -> InputError:
    """The error for a table with no column of cases' times, with the likeliest way to read it."""
    if surveys := _as_wide_surveys(table) or as_surveys(table):
        return _lacks_times(table, "It looks like a table of surveys.").settled_by(**surveys)

    signs = _earliest_first(
        table, [name for name in table.frame.columns if _NAME_OF_SIGNS.search(bare_key(name))]
    )
    if signs:
        hint = f"{signs[0]!r} looks like first signs, which are onsets if transmission starts with them."
        return _lacks_times(table, hint).settled_by(onset=signs[0], **_removals(table))

    dates = [name for name in _columns_of_dates(table) if name not in _removals(table).values()]
    if dates:
        first = _earliest_first(table, dates)[0] if len(dates) > 1 else dates[0]
        return _lacks_times(table, f"There are dates in {listing(map(repr, dates))}.").passed_by(
            infected=first
        )
    return _lacks_times(table)


def _lacks_times(table: Table, hint: str = "") -> InputError:
    remedy = (
        "Name their column with --infected, with --onset if it holds onsets, or with --detected if it holds "
        "the times when cases were noticed. For repeated surveys give --survey and --status, for a separate "
        "list of cases give --cases, and for a table of tests give --tests."
    )
    return table.lacks(
        "infection times",
        f"{remedy} {hint}" if hint else remedy,
        code="no-times-of-cases",
        options=dict.fromkeys(["infected", "onset", "detected", "survey", "status", "cases", "tests"]),
    )


def _columns_of_dates(table: Table) -> list[str]:
    sample = table.take(np.arange(min(len(table), _ROWS_SAMPLED)))
    return [
        name
        for name, cells in table.frame.items()
        if cells.dtype.kind not in "biuf" and times_in(Column(sample, name), dates_only=True) is not None
    ]


def with_earliest(error: InputError, table: Table, role: str) -> InputError:
    """Add a suggestion to the error for several columns that could hold one event: the one whose times come first."""
    found = candidates(role, table.frame.columns)
    if len(found) < 2:
        return error
    ordered = _earliest_first(table, found)
    if len(ordered) < len(found):
        return error

    remedy = f"{error.notice.remedy} The times of {ordered[0]!r} come first."
    options = dict(error.notice.options)
    if role == "infected":
        remedy += f" If {ordered[1]!r} holds the onsets, add --onset."
        options["onset"] = None
    fix = {role: ordered[0]}
    if role != "removed":  # naming the cases' column stops the removals from being guessed
        fix |= _removals(table)
    return InputError(error.notice.cause, remedy, code=error.code, options=options).settled_by(**fix)


def _earliest_first(table: Table, names: list[str]) -> list[str]:
    """Those of some columns that hold times, in order of how often their time comes before another's in its row."""
    times = {name: values for name in names if (values := times_in(Column(table, name))) is not None}

    def times_ahead(name: str) -> int:
        return sum(int((times[name] < other).sum()) for other in times.values())

    return sorted(times, key=times_ahead, reverse=True)


def _removals(table: Table) -> dict[str, str]:
    """The option that names the removals, if exactly one column suggests them."""
    found = candidates("removed", table.frame.columns) or usual("removed", table.frame.columns)
    return {"removed": found[0]} if len(found) == 1 else {}


def _words_if_few(cells: pd.Series) -> set[str] | None:
    """The distinct words of a column, if they are few enough to be results."""
    distinct = cells.dropna().unique()
    return {as_label(word).lower() for word in distinct} if len(distinct) <= _MOST_RESULTS else None


def _as_wide_surveys(table: Table) -> dict[str, Any]:
    """The option that names a column for each visit, if some columns of results differ only by a number or a date."""
    families: dict[str, list[str]] = defaultdict(list)
    for name, cells in table.frame.items():
        words = _words_if_few(cells) if re.search(r"\d", name) else None
        if words is not None and (words & NEGATIVE or words <= POSITIVE):
            families[re.sub(r"\d+", "0", name)].append(name)
    names: list[str] = max(families.values(), key=len, default=[])
    if len(names) < 2 or visit_times(names) is None or any("," in name for name in names):
        return {}
    return {"survey": ",".join(names)}


def as_separate(table: Table, keys: list[str], individual: Ints | None = None) -> dict[str, Any]:
    """The option that names a column of plots or seasons, if exactly one would tell apart the rows that clash.

    Rows clash if they have the same values in the columns `keys`, and the same `individual` if that is given.
    """
    clashing = table.frame[keys]
    if individual is not None:
        clashing = clashing.assign(**{unused_name("individual", table.frame.columns): individual})
    found = [
        name
        for name, cells in table.frame.items()
        if name not in keys
        and _NAME_OF_POPULATIONS.search(bare_key(name))
        and cells.notna().all()
        and 1 < cells.nunique() <= len(cells) / 3
        and not clashing.assign(**{name: cells}).duplicated().any()
    ]
    if len(found) == 1 and clashing.duplicated().mean() > _LEAST_CLASHES:
        return {"separate": found[0]}
    return {}


def as_surveys(table: Table) -> dict[str, Any]:
    """The options that name the times and the results, if each individual has one row at each of several times."""
    frame = table.frame
    who = _identifying_columns(frame)
    if not who or frame.duplicated(who).mean() < _LEAST_REVISITS:
        return {}
    if options := _survey_columns(frame, who):
        return options
    for name in frame.columns:
        could_be_plot = name not in who and _NAME_OF_POPULATIONS.search(bare_key(name))
        if could_be_plot and (options := _survey_columns(frame, [*who, name])):
            return {"separate": name} | options
    return {}


def _identifying_columns(frame: pd.DataFrame) -> list[str]:
    """The columns that would say whom a row is about: one called id or identifier, or else the coordinates."""
    ids = [name for name in candidates("id", frame.columns) if bare_key(name) in ("id", "identifier")]
    return ids or [name for role in ("x", "y", "lon", "lat") for name in suggesting(role, frame.columns)[:1]]


def _survey_columns(frame: pd.DataFrame, who: list[str]) -> dict[str, Any]:
    """A column of times that tells an individual's rows apart, and the one column of results that changes in them."""
    others = [name for name in frame.columns if name not in who]
    times = [
        name
        for name in others
        if _NAME_OF_VISITS.search(bare_key(name)) and not frame.duplicated([*who, name]).any()
    ]
    groups = frame.groupby(who)
    changing = [
        name
        for name in others
        if name not in times and _words_if_few(frame[name]) and groups[name].nunique().max() > 1
    ]
    results = [name for name in changing if _NAME_OF_RESULTS.search(bare_key(name))] or changing
    if not times or len(results) != 1:
        return {}
    return {"survey": times[0], "status": results[0]}
