"""What a table that does not read probably holds, as options for the user to confirm."""

import re
from collections import defaultdict
from itertools import product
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
from cilm.text.names import OBVIOUS, bare_key, candidates, suggesting, usual

_OF_SIGNS = re.compile("onset|symptom|prodrom|rash|fever|signs|illness|sick")
_OF_VISITS = re.compile("^t$|time|date|day|week|month|year|visit|survey|round|assess|census")
_OF_RESULTS = re.compile("^i$|status|state|result|score|sick|disease|infect|positive|sympt")
_OF_POPULATIONS = re.compile("plot|field|season|site|block|trial|orchard|experiment|year|replicate|^rep$")
_MOST_RESULTS = 12  # distinct ones in a column


def times_in(column: Column, dates_only: bool = False) -> Floats | None:
    """Its cells as numbers or days, if they could be times. Zero is left out, as it often means never."""
    for calendar in (Calendar(), with_step("year", True)):
        for order in (None, "dmy", "mdy"):
            try:
                times = read_times({"time": column}, Markers(), order, calendar)
            except InputError:
                continue
            values = np.where(times.values["time"] == 0, np.nan, times.values["time"])
            return values if times.dated or (not dates_only and (values > 1).any()) else None
    return None


def no_times(table: Table) -> InputError:
    """The error for a table with no column of cases' times."""
    remedy = (
        "Name their column with --infected, with --onset if it holds onsets, or with --detected if it holds "
        "the times when cases were noticed. For repeated surveys give --survey and --status, for a separate "
        "list of cases give --cases, and for a table of tests give --tests."
    )
    if fix := _as_wide_surveys(table) or as_surveys(table):
        return table.lacks("infection times", f"{remedy} It looks like a table of surveys.").settled_by(**fix)
    names = table.frame.columns
    signs = _earliest_first(table, [name for name in names if _OF_SIGNS.search(bare_key(name))])
    if signs:
        guess = f"{signs[0]!r} looks like first signs, which are onsets if transmission starts with them."
        return table.lacks("infection times", f"{remedy} {guess}").settled_by(
            onset=signs[0], **_removals(table)
        )
    texts = (name for name, cells in table.frame.items() if cells.dtype.kind not in "biuf")
    dates = [
        name
        for name in texts
        if times_in(Column(table.take(np.arange(min(len(table), 1000))), name), True) is not None
    ]
    if dates := [name for name in dates if name not in _removals(table).values()]:
        error = table.lacks("infection times", f"{remedy} There are dates in {listing(map(repr, dates))}.")
        return error.passed_by(infected=_earliest_first(table, dates)[0] if len(dates) > 1 else dates[0])
    return table.lacks("infection times", remedy)


def with_earliest(error: InputError, table: Table, role: str) -> InputError:
    """Of several columns that could hold one event, the one whose times come first is the likeliest."""
    found = candidates(role, table.frame.columns)
    if len(found) < 2 or len(ordered := _earliest_first(table, found)) < len(found):
        return error
    # Naming the cases' column stops the removals from being guessed.
    fix = {role: ordered[0]} | ({} if role == "removed" else _removals(table))
    later = f" If {ordered[1]!r} holds the onsets, add --onset." * (role == "infected")
    return InputError(f"{error} The times of {ordered[0]!r} come first.{later}").settled_by(**fix)


def _earliest_first(table: Table, names: list[str]) -> list[str]:
    """Those that hold times."""
    times = {name: values for name in names if (values := times_in(Column(table, name))) is not None}
    return sorted(times, key=lambda name: -sum(int((times[name] < other).sum()) for other in times.values()))


def _removals(table: Table) -> dict[str, str]:
    found = candidates("removed", table.frame.columns) or usual("removed", table.frame.columns)
    return {"removed": found[0]} if len(found) == 1 else {}


def _results(cells: pd.Series) -> set[str] | None:
    """The distinct words of a column, if they are few enough to be results."""
    distinct = cells.dropna().unique()
    return {as_label(word).lower() for word in distinct} if len(distinct) <= _MOST_RESULTS else None


def _as_wide_surveys(table: Table) -> dict[str, Any]:
    families: dict[str, list[str]] = defaultdict(list)
    for name, cells in table.frame.items():
        if (
            re.search(r"\d", name)
            and (words := _results(cells)) is not None
            and (words & NEGATIVE or words <= POSITIVE)
        ):
            families[re.sub(r"\d+", "0", name)].append(name)
    names: list[str] = max(families.values(), key=len, default=[])
    fits = len(names) > 1 and visit_times(names) is not None and not any("," in name for name in names)
    return {"survey": ",".join(names)} if fits else {}


def as_separate(table: Table, keys: list[str], individual: Ints | None = None) -> dict[str, Any]:
    """A column of plots or seasons, if just one tells apart the rows that share some columns and an individual."""
    frame = table.frame[keys].assign(**{"--individual": 0 if individual is None else individual})
    found = [
        name
        for name, cells in table.frame.items()
        if name not in keys
        and _OF_POPULATIONS.search(bare_key(name))
        and cells.notna().all()
        and 1 < cells.nunique() <= len(cells) / 3
        and not frame.assign(**{name: cells}).duplicated().any()
    ]
    return {"separate": found[0]} if len(found) == 1 and frame.duplicated().mean() > 0.2 else {}


def as_surveys(table: Table) -> dict[str, Any]:
    """The columns of times and results, if each individual has one row at each of several times."""
    frame = table.frame
    axes = [suggesting(role, frame.columns)[:1] for role in ("x", "y", "lon", "lat")]
    who = [name for name in candidates("id", frame.columns) if bare_key(name) in OBVIOUS["id"][:2]]
    if not (who := who or [name for axis in axes for name in axis]) or frame.duplicated(who).mean() < 0.4:
        return {}
    plots = [name for name in frame.columns if name not in who and _OF_POPULATIONS.search(bare_key(name))]
    found = ({"separate": name} | fix for name in plots if (fix := _survey_columns(frame, [*who, name])))
    return _survey_columns(frame, who) or next(found, {})


def _survey_columns(frame: pd.DataFrame, who: list[str]) -> dict[str, Any]:
    others = [name for name in frame.columns if name not in who]
    times = [
        name
        for name in others
        if _OF_VISITS.search(bare_key(name)) and not frame.duplicated([*who, name]).any()
    ]
    groups = frame.groupby(who)
    changing = [
        name
        for name in others
        if name not in times and _results(frame[name]) and groups[name].nunique().max() > 1
    ]
    results = [name for name in changing if _OF_RESULTS.search(bare_key(name))] or changing
    pairs = list(product(times[:1], results))
    return {"survey": pairs[0][0], "status": pairs[0][1]} if len(pairs) == 1 else {}
