"""Every column of times, read together and put on one calendar."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cilm.data.calendar import Calendar
from cilm.data.export import EVER_INFECTED
from cilm.data.outbreak import Outbreak
from cilm.reading.formats.table import Column
from cilm.reading.roles import is_partial
from cilm.reading.values.date_parts import coarsest_unit, with_year
from cilm.reading.values.heaping import heaped_dates
from cilm.reading.values.new_year import check_new_year
from cilm.reading.values.steps import TimeOptions, to_steps
from cilm.reading.values.time_checks import coarse_spacing, never_infectious, stray_times
from cilm.reading.values.times import Times, check_markers, read_times
from cilm.runtime.arrays import Bools, Floats
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice
from cilm.text.markers import Markers


class StepsByRow(NamedTuple):
    """The columns of times by role, each with a value for every row of its own table."""

    steps: dict[str, Floats]
    times: dict[str, Floats]
    """The same before they were rounded into steps, as numbers or as days since 1970."""
    calendar: Calendar
    coarse_times: bool
    """Whether the times were recorded more coarsely than the step."""
    notes: list[Notice]


def read_steps(
    columns: dict[str, Column],
    options: TimeOptions,
    skipped: Mapping[str, Bools],
    incomplete: list[str],
    separate: str | None,
) -> StepsByRow:
    """Read some columns of times, by role, into steps.

    Args:
        skipped: The cells that become NaN. They are never read, so they can hold anything.
        incomplete: The roles whose tables say never by leaving an individual out.
        separate: The column of separate populations, if there is one.
    """
    if options.step is None:
        options = replace(options, step=coarsest_unit(columns.values()))
    times, notes = _read_unskipped(columns, options, skipped, incomplete)
    partial = is_partial(columns)
    if partial:  # no time is worked out from another
        options = replace(options, latent=0)

    notes += check_new_year(columns, times, options.step, separate)
    steps, calendar, about_rounding = to_steps(columns, times, options)
    about_spacing = coarse_spacing(times, calendar, options, partial)
    notes += [*stray_times(columns, times, calendar), *about_rounding]
    notes += about_spacing or heaped_dates(columns, times, calendar)
    notes += never_infectious(columns, times, steps, calendar, options.latent, partial)
    return StepsByRow(steps, times.values, calendar, coarse_times=bool(about_spacing), notes=notes)


def _read_unskipped(
    columns: Mapping[str, Column], options: TimeOptions, skipped: Mapping[str, Bools], incomplete: list[str]
) -> tuple[Times, list[Notice]]:
    """The times with NaN in the skipped cells, and notes on any that may be a marker for never."""
    markers = options.markers._replace(trusted=True) if _is_vouched_for(columns) else options.markers
    kept = {role: with_year(_without(column, skipped[role]), markers) for role, column in columns.items()}
    times = read_times(kept, markers, options.date_order, options.calendar())

    # A blank among the skipped cells still shows that the column has a way to say never.
    with_blanks = [role for role, column in columns.items() if column.cells[skipped[role]].isna().any()]
    events = {role: column for role, column in kept.items() if role != "survey"}
    notes = check_markers(events, times, markers, [*incomplete, *with_blanks])

    values = {}
    for role, column in columns.items():
        values[role] = np.full(len(column.table), np.nan)
        values[role][~skipped[role]] = times.values[role]
    return times._replace(values=values), notes


def _without(column: Column, skipped: Bools) -> Column:
    if not skipped.any():
        return column
    return Column(column.table.take(np.flatnonzero(~skipped)), column.name)


def _is_vouched_for(columns: Mapping[str, Column]) -> bool:
    """Whether the table says itself that all its times of infection are real, as one from `to_frame` can."""
    infections = columns.get("infected")
    if infections is None or EVER_INFECTED not in infections.table.frame:
        return False
    ever_infected = infections.table.frame[EVER_INFECTED]
    return ever_infected.dtype == bool and bool((ever_infected == infections.cells.notna()).all())


def steps_if_times(column: Column, outbreak: Outbreak, markers: Markers) -> Floats | None:
    """A column that an outbreak was not read with, as steps. None unless it holds times of the outbreak's kind."""
    try:
        times = read_times({"time": column}, markers, None, outbreak.calendar)
    except InputError:
        return None
    if times.dated != (outbreak.calendar.origin is not None):
        return None
    return outbreak.calendar.bin(times.values["time"])
