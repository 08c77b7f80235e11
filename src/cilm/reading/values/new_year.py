"""Weeks, months or days that start again from 1 at a new year, and so put the last cases first."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cilm.reading.formats.table import Column
from cilm.reading.values.date_parts import JOINER, LONGEST, is_own_partner, months_in, partner, unit_in
from cilm.reading.values.times import Times
from cilm.runtime.arrays import Bools, Floats
from cilm.runtime.errors import InputError
from cilm.text.cells import is_number, read_numbers
from cilm.text.shell import command, flags, option

_OPTIONS = {"test": "test_time", "cull": "removed"}
_FEWEST = 3  # times on each side of a gap, for it to suggest a new year


def check_new_year(
    columns: Mapping[str, Column], times: Times, step: object, separate: str | None
) -> list[str]:
    """Stop if a column of years or months shows that the times start again. Give a note if only they suggest it."""
    if times.dated:
        return []
    for role, column in columns.items():
        values = times.values[role]
        if (parts := _larger_parts(column, values)) and (
            later := _restarted(column, values, parts, separate)
        ).any():
            raise _wrap_error(columns, times, role, parts, later, step)
    notes = (
        note for role, column in columns.items() for note in _gap_notes(role, column, times.values[role])
    )
    return list(notes)[:1] if separate is None else []


def _gap_notes(role: str, column: Column, values: Floats) -> list[str]:
    """A note on times that look as if they cross a new year, where no column of years can say."""
    unit = _unit(column, values)
    if unit is None or _larger_parts(column, values):
        return []
    if not (early := _before_a_long_gap(values, unit, named=unit_in(column.name) == unit)).any():
        return []
    name = column.name if unit_in(column.name) else unit
    rename = "" if name == column.name else f" call this one {unit},"
    return [
        f"{column.report(early, f'what may be {unit}s from the start of a year, long before the others,')} They were "
        f"read as the first. If they come after a new year, add a column called year,{rename} and give "
        f"{option(_OPTIONS.get(role, role), f'year{JOINER}{name}')}."
    ]


def _unit(column: Column, values: Floats) -> str | None:
    """What some times count, if they could count it from the start of a year."""
    known = values[~np.isnan(values)]
    if not len(known) or known.min() < 1 or (known % 1).any():
        return None
    unit = unit_in(column.name)
    if unit is None:
        unit = "week" if known.max() <= LONGEST["week"] else "day"
    return unit if known.max() <= LONGEST.get(unit, 0) else None


def _larger_parts(column: Column, values: Floats) -> list[Column]:
    """The year that goes with a column, and for days of the month, the month."""
    if (unit := _unit(column, values)) is None:
        return []
    year = partner(column, "year")
    month = partner(column, "month") if unit == "day" and np.nanmax(values) <= 31 else None
    if year is not None and not (read_numbers(year.cells).values[~np.isnan(values)] >= 1000).any():
        year = None  # an age or a count of seasons
    return [part for part in (year, month) if part is not None]


def _restarted(column: Column, values: Floats, parts: list[Column], separate: str | None) -> Bools:
    """The rows whose number is below that of a row from an earlier year or month."""
    table, nowhere = column.table, np.zeros(len(values), bool)
    period = np.sum(
        [
            months_in(part) if unit_in(part.name) == "month" else 12 * read_numbers(part.cells).values
            for part in parts
        ],
        axis=0,
    )
    rows = pd.DataFrame({"period": period, "value": values}).dropna()
    # Separate seasons may each count from their own start.
    if separate is not None and table.has(separate):
        seasons = rows["period"].groupby(table.column(separate, "--separate").cells)
        if seasons.nunique().max() <= 1:
            return nowhere
    highest_before = rows.groupby("period")["value"].max().cummax().shift()
    later = values < highest_before.reindex(period).to_numpy()
    # A plain year that those with no time have too may be when they were born or planted.
    # Where everyone has a time, it may be that too, unless the years follow one another.
    untimed, in_a_row = np.isnan(values), (np.diff(highest_before.index) <= 12).all()
    goes_with_times = np.isnan(period[untimed]).all() if untimed.any() else in_a_row
    goes_with_times = goes_with_times and unit_in(column.name) is not None
    unit = str(_unit(column, values))
    sure = goes_with_times or all(is_own_partner(column, part) for part in parts)
    return later if sure or _before_a_long_gap(values, unit, unit_in(column.name) == unit).any() else nowhere


def _before_a_long_gap(values: Floats, unit: str, named: bool) -> Bools:
    """The early times, if the rest come after one long gap and run on into them at the year's end.

    Where the column's name does not give the unit, the times must reach the very end of the year.
    """
    year, nowhere = LONGEST[unit], np.zeros(len(values), bool)
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) < _FEWEST:
        return nowhere
    gaps = np.diff(distinct)
    widest, across = int(gaps.argmax()), distinct[0] + year - distinct[-1]
    early = values <= distinct[widest]
    meets = across <= (year / 6 if named else year / 13)
    stands_out = gaps[widest] >= max(year / 3, 2.5 * np.delete(gaps, widest).max())
    enough = min(early.sum(), (values > distinct[widest]).sum()) >= (1 if named else _FEWEST)
    return early if meets and stands_out and enough and np.isfinite(values).sum() >= 2 * _FEWEST else nowhere


def _wrap_error(
    columns: Mapping[str, Column], times: Times, role: str, parts: list[Column], later: Bools, step: object
) -> InputError:
    column, period = columns[role], unit_in(parts[-1].name)
    fault = (
        f"{column.report(later, f'numbers that start again in a new {period}, as {parts[-1].name!r} shows,')} Read "
        "as they stand, they would come before earlier times."
    )
    seasons = f" If each {period} is a separate outbreak, give --separate." if period == "year" else ""
    fix: dict[str, object] = {}
    for other, each in columns.items():
        own = _larger_parts(each, times.values[other])
        if np.isnan(times.values[other]).all():
            fix[_OPTIONS.get(other, other)] = each.name
        elif not own or unit_in(own[0].name) != "year" or unit_in(each.name) is None:
            return InputError(
                f"{fault} Write every time as a date, such as 2031-01-06 or 2031-W02, or count on past the end of "
                f"the {period}.{seasons}"
            )
        else:
            fix[_OPTIONS.get(other, other)] = JOINER.join(part.name for part in (*own, each))
    if is_number(str(step)):
        fix["step"] = f"{step} {unit_in(column.name)}s"
    return InputError(f"{fault} To read them as dates, give {command(flags(fix))}.{seasons}").settled_by(
        **fix
    )
