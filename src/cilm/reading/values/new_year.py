"""Weeks, months or days that start again from 1 at a new year, and so would put the last cases first."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cilm.reading.formats.table import Column
from cilm.reading.values.date_parts import (
    JOINER,
    MOST_IN_A_YEAR,
    are_of_one_event,
    months_in,
    partner,
    unit_in,
)
from cilm.reading.values.times import Times
from cilm.runtime.arrays import Bools, Floats
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice
from cilm.text.cells import is_number, read_numbers
from cilm.text.shell import command, flags, option

_OPTION_OF_ROLE = {"test": "test_time", "cull": "removed"}
"""The option that names a role's column, where that is not the role's own name."""
_FEWEST = 3
"""The fewest times on each side of a gap, for it to suggest a new year."""


def check_new_year(
    columns: Mapping[str, Column], times: Times, step: object, separate: str | None
) -> list[Notice]:
    """Stop if a column of years or months shows that the times start again. Warn if only the times suggest it.

    `step` and `separate` are the user's options of those names.
    """
    if times.dated:
        return []
    notes = []
    for role, column in columns.items():
        values = times.values[role]
        unit = _unit(column, values)
        if unit is None:
            continue
        if parts := _larger_parts(column, values):
            restarted = _restarted(column, values, unit, parts, separate)
            if restarted.any():
                raise _restart_error(columns, times, role, parts, restarted, step)
        elif separate is None:
            notes += _doubt_about_gap(role, column, values, unit)
    return notes[:1]


def _unit(column: Column, values: Floats) -> str | None:
    """What a column's times count, if they could count it from the start of a year: "month", "week" or "day"."""
    known = values[~np.isnan(values)]
    if not len(known) or known.min() < 1 or (known % 1).any():
        return None
    unit = unit_in(column.name)
    if unit is None:
        unit = "week" if known.max() <= MOST_IN_A_YEAR["week"] else "day"
    return unit if known.max() <= MOST_IN_A_YEAR.get(unit, 0) else None


def _larger_parts(column: Column, values: Floats) -> list[Column]:
    """The column of years that goes with a column of times, and for days of the month, that of months too."""
    unit = _unit(column, values)
    if unit is None:
        return []
    parts = []
    year = partner(column, "year")
    # Small numbers of years are ages or counts of seasons.
    if year is not None and (read_numbers(year.cells).values[~np.isnan(values)] >= 1000).any():
        parts.append(year)
    if unit == "day" and np.nanmax(values) <= 31 and (month := partner(column, "month")) is not None:
        parts.append(month)
    return parts


def _restarted(column: Column, values: Floats, unit: str, parts: list[Column], separate: str | None) -> Bools:
    """The rows whose time is below that of a row from an earlier year or month, as `parts` give those."""
    table = column.table
    nowhere = np.zeros(len(values), bool)
    periods = np.sum([_in_months(part) for part in parts], axis=0)
    rows = pd.DataFrame({"period": periods, "value": values}).dropna()
    # Separate seasons may each count from their own start.
    if separate is not None and table.has(separate):
        periods_by_season = rows["period"].groupby(table.column(separate, "--separate").cells)
        if periods_by_season.nunique().max() <= 1:
            return nowhere

    # For each period, this is the highest time in any earlier one.
    highest_before = rows.groupby("period")["value"].max().cummax().shift()
    restarted = values < highest_before.reindex(periods).to_numpy()

    # A column that is only called year may say when each individual was born or planted. It is taken to go with
    # the times if only those with a time have it or, where everyone has a time, if the years follow one another.
    has_no_time = np.isnan(values)
    if has_no_time.any():
        goes_with_times = np.isnan(periods[has_no_time]).all()
    else:
        goes_with_times = (np.diff(highest_before.index) <= 12).all()
    is_certain = (
        (goes_with_times and unit_in(column.name) is not None)
        or all(are_of_one_event(column, part) for part in parts)
        or _before_a_long_gap(values, unit, is_named=unit_in(column.name) == unit).any()
    )
    return restarted if is_certain else nowhere


def _in_months(part: Column) -> Floats:
    """A column of years or of months, as numbers of months that can be added together."""
    if unit_in(part.name) == "month":
        return months_in(part)
    return 12 * read_numbers(part.cells).values


def _before_a_long_gap(values: Floats, unit: str, is_named: bool) -> Bools:
    """The early times, if the rest come after one long gap and run on into them at the year's end.

    `is_named` says that the column's name gives the unit. Without that, more evidence is needed.
    """
    year = MOST_IN_A_YEAR[unit]
    nowhere = np.zeros(len(values), bool)
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) < _FEWEST or np.isfinite(values).sum() < 2 * _FEWEST:
        return nowhere
    gaps = np.diff(distinct)
    widest = int(gaps.argmax())
    is_early = values <= distinct[widest]
    is_late = values > distinct[widest]

    gap_across_new_year = distinct[0] + year - distinct[-1]
    ends_meet = gap_across_new_year <= (year / 6 if is_named else year / 13)
    gap_stands_out = gaps[widest] >= max(year / 3, 2.5 * np.delete(gaps, widest).max())
    has_enough_on_each_side = is_named or min(is_early.sum(), is_late.sum()) >= _FEWEST
    return is_early if ends_meet and gap_stands_out and has_enough_on_each_side else nowhere


def _doubt_about_gap(role: str, column: Column, values: Floats, unit: str) -> list[Notice]:
    """A warning on times that look as if they cross a new year, where no column of years can say."""
    is_named = unit_in(column.name) == unit
    is_early = _before_a_long_gap(values, unit, is_named)
    if not is_early.any():
        return []
    name = column.name if is_named else unit
    changes = "add a column called year"
    if name != column.name:
        changes += f", call this one {unit}"
    option_name = _OPTION_OF_ROLE.get(role, role)
    return [
        column.notice(
            is_early,
            f"what may be {unit}s from the start of a year, long before the others,",
            f"If they come after a new year, {changes}, and give {option(option_name, f'year{JOINER}{name}')}.",
            effect="They were read as the first.",
            code="times-may-restart",
            options={option_name: None},  # the value cannot be given until the file has been changed
        )
    ]


def _restart_error(
    columns: Mapping[str, Column],
    times: Times,
    role: str,
    parts: list[Column],
    restarted: Bools,
    step: object,
) -> InputError:
    """The error for times that start again, with the options that would read them as dates if there are any."""
    column = columns[role]
    period = unit_in(parts[-1].name)
    what = f"numbers that start again in a new {period}, as {parts[-1].name!r} shows,"
    cause = f"{column.report(restarted, what)} Read as they stand, they would come before earlier times."

    fix = _options_for_dates(columns, times)
    if fix:
        if is_number(str(step)):
            fix["step"] = f"{step} {unit_in(column.name)}s"
        remedy = f"To read them as dates, give {command(flags(fix))}."
    else:
        remedy = (
            f"Write every time as a date, such as 2031-01-06 or 2031-W02, or count on past the end of "
            f"the {period}."
        )
    options = {}
    if period == "year":
        remedy += " If each year is a separate outbreak, give --separate."
        options = {"separate": None}
    error = InputError(
        cause, remedy, code="times-restart", rows=column.table.rows_at(restarted), options=options
    )
    return error.settled_by(**fix)


def _options_for_dates(columns: Mapping[str, Column], times: Times) -> dict[str, object]:
    """The options, such as --onset year+week, that make dates of all the columns. It is empty if one has no year."""
    options: dict[str, object] = {}
    for role, column in columns.items():
        parts = _larger_parts(column, times.values[role])
        is_blank = np.isnan(times.values[role]).all()
        has_year = bool(parts) and unit_in(parts[0].name) == "year"
        if not is_blank and not (has_year and unit_in(column.name)):
            return {}
        options[_OPTION_OF_ROLE.get(role, role)] = JOINER.join(part.name for part in (*parts, column))
    return options
