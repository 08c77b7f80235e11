"""Putting times, as they were read, into whole steps on a calendar."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from cilm.data.calendar import MAX_TIME, Calendar, no_dates, with_step
from cilm.options.flag_names import LEAVE_OUT
from cilm.reading.formats.table import Column
from cilm.reading.values.times import Times, like_serials, read_times
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError
from cilm.runtime.limits import MAX_STEPS
from cilm.runtime.notices import Notice, Severity
from cilm.text.cells import is_number
from cilm.text.dates import SHEET_EPOCH, iso, read_periods
from cilm.text.markers import NO_MARKERS, Markers


@dataclass(frozen=True)
class TimeOptions:
    """What the user said about times. Fields with no description are the arguments of `read_outbreak` so named."""

    markers: Markers
    """What the file writes for never."""
    step: object = None
    start: object = None
    date_order: str | None = None
    latent: int = 0
    period: int | None = None
    excel_dates: bool = False
    unknown: Markers = NO_MARKERS
    """What the file writes for a case whose time is not known."""

    def calendar(self, dated: bool = True) -> Calendar:
        """A calendar with the user's step and no origin yet, for times that are dates or plain numbers."""
        return replace(with_step(self.step, dated), excel_dates=self.excel_dates)


def to_steps(
    columns: Mapping[str, Column], times: Times, options: TimeOptions
) -> tuple[dict[str, Floats], Calendar, list[Notice]]:
    """Fix the outbreak's calendar, and put its times into steps.

    With dates and no --start, step 0 holds the first event, even if that is an infection that was not recorded.

    Returns:
        The steps by role, the calendar, and any notices about rounding.
    """
    distinct = times.distinct()
    if not len(distinct):
        return times.values, _calendar_without_times(options), []

    calendar = replace(options.calendar(times.dated), date_order=times.date_order)
    if options.start is not None:
        if not times.dated:
            raise InputError(
                "--start is for dates, and these times are numbers.",
                "Leave it out.",
                code="start-without-dates",
                options={"start": LEAVE_OUT},
            )
        calendar = _starting_on(calendar, options.start)
    elif times.dated:
        calendar = calendar.starting(np.floor(distinct[0]), align=True)
        if options.latent and "onset" in columns and "infected" not in columns:
            calendar = _with_room_for_latency(calendar, times.values["onset"], options.latent)

    steps = {role: calendar.bin(values) for role, values in times.values.items()}
    _refuse_too_many_steps(columns, steps, distinct, calendar)
    notes = [] if times.dated else _disguised_dates(distinct)
    if options.step is None:
        notes += _dropped_fractions(columns, times, distinct)
    else:
        notes += _rounded_into_steps(distinct, calendar)
    return steps, calendar, notes


def on_calendar(
    columns: Mapping[str, Column], calendar: Calendar, markers: Markers, date_order: str | None = None
) -> dict[str, Floats]:
    """Read another table's times, ready for `calendar.bin`. They must be of the same kind as the outbreak's."""
    times = read_times(columns, markers, date_order, calendar)
    if times.dated and calendar.blank:
        raise no_dates(f"the dates in {next(iter(columns.values())).table.label} cannot be placed")
    outbreak_is_dated = calendar.origin is not None
    if times.dated == outbreak_is_dated:
        return times.values

    these, those = ("dates", "numbers") if times.dated else ("numbers", "dates")
    remedy = f"The outbreak's times are {those}: write these in the same way."
    for role, column in columns.items():
        given = ~np.isnan(times.values[role])
        if not times.dated and given.any() and like_serials(times.values[role][given]):
            remedy = f"{remedy} If they are Excel's, give --excel-dates."
            raise column.fault(given, these, remedy, code="mixed-numbers-and-dates").settled_by(
                excel_dates=True
            )
        column.refuse(given, these, remedy, code="mixed-numbers-and-dates")
    return times.values  # they are all blank, which suits either kind


def _calendar_without_times(options: TimeOptions) -> Calendar:
    """The calendar of a record with no cases, which is in dates only if the user gave one to start from."""
    calendar = replace(options.calendar(), date_order=options.date_order)
    if options.start is not None:
        return _starting_on(calendar, options.start)
    if options.step is not None and not is_number(str(options.step)):
        raise no_dates(f"--step {options.step} has no date to count from")
    return replace(calendar, blank=True)


def _starting_on(calendar: Calendar, start: object) -> Calendar:
    """The calendar, with step 0 starting on the date that the user gave. With steps of months, it can be a month."""
    if calendar.months:
        first_days, _ = read_periods([str(start)])
        if not np.isnan(first_days[0]):
            return calendar.starting(first_days[0])
    days_since_1970 = replace(calendar, origin="1970-01-01", step=1.0, months=0)
    return calendar.starting(days_since_1970.to_step(start))


def _with_room_for_latency(calendar: Calendar, onsets: Floats, latent: int) -> Calendar:
    """The calendar, started early enough to hold the infection that came `latent` steps before the first onset."""
    if np.isnan(onsets).all():
        return calendar
    first_step = min(0.0, np.nanmin(calendar.bin(onsets)) - latent)
    origin = iso(calendar.day(first_step))
    if not origin[:4].isdigit() or origin < "0001":
        raise InputError(
            f"--latent {latent} puts infections before the year 1.",
            "It counts steps: shorten it.",
            code="too-large",
            options={"latent": None},
        )
    return replace(calendar, origin=origin)


def _refuse_too_many_steps(
    columns: Mapping[str, Column], steps: Mapping[str, Floats], distinct: Floats, calendar: Calendar
) -> None:
    """If the times reach past the limits, refuse those at the end that is more likely to be at fault."""
    first, middle, last = calendar.bin(distinct[[0, len(distinct) // 2, -1]]).tolist()
    if max(-first, last) <= MAX_TIME and last - first < MAX_STEPS:
        return
    first_is_further = -first >= last or middle - first > last - middle
    furthest = first if first_is_further else last
    for role, column in columns.items():
        column.refuse(
            steps[role] == furthest,
            f"a time that takes the outbreak past the limit of {MAX_STEPS:,} steps",
            "Correct it, declare it with --never if it means never, or give a longer --step.",
            code="too-many-steps",
            options={"never": None, "step": None},
        )


def _disguised_dates(distinct: Floats) -> list[Notice]:
    """A warning if times that were read as plain numbers may be dates."""
    are_years_and_weeks = (distinct > 1900_00) & (distinct < 2100_00) & np.isin(distinct % 100, range(1, 54))
    if are_years_and_weeks.all() and len(np.unique(distinct // 100)) > 1:
        return [
            Notice(
                "The times look like a year followed by a week or month, such as 202053, but were read as plain "
                "numbers, with a leap at each new year.",
                "Write weeks as 2020-W53, or give --step month.",
                code="numbers-like-years-and-weeks",
                options={"step": "month"},
            )
        ]
    if like_serials(distinct):
        return [
            Notice(
                "The times look like a spreadsheet's day numbers, and were read as plain numbers.",
                f"To work in dates, give --excel-dates: {distinct[0]:g} would be {iso(distinct[0] - SHEET_EPOCH)}.",
                code="numbers-like-excel-dates",
                options={"excel_dates": True},
            )
        ]
    return []


def _rounded_into_steps(distinct: Floats, calendar: Calendar) -> list[Notice]:
    """A note on where the steps of the user's own length start, unless that can make no difference."""
    steps = calendar.bin(distinct)
    if calendar.step <= 1 and len(np.unique(steps)) == len(distinct):
        return []
    if calendar.months and (calendar.day(steps) == distinct).all():
        return []
    cause = f"Times were rounded down into steps of {calendar.length}, counted from {calendar.label(0)}."
    return [Notice(cause, code="rounded-times", severity=Severity.NOTE)]


def _dropped_fractions(columns: Mapping[str, Column], times: Times, distinct: Floats) -> list[Notice]:
    """A note if some times have fractions, which the default step of 1 drops."""
    if not (distinct % 1).any():
        return []
    if times.dated:
        return [
            Notice(
                "Times of day were dropped, as a step is one day.",
                'For shorter steps give --step "6 hours".',
                code="rounded-times",
                severity=Severity.NOTE,
                options={"step": "6 hours"},
            )
        ]
    role = next(role for role, values in times.values.items() if (values % 1 > 0).any())
    return [
        columns[role].notice(
            times.values[role] % 1 > 0,
            "fractional times",
            "Set another length with --step.",
            effect="They were rounded down, so step 3 holds times from 3 up to but not including 4.",
            code="rounded-times",
            severity=Severity.NOTE,
            options={"step": None},
        )
    ]
