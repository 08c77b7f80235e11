"""Times, as they were read, put into whole steps."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from cilm.data.calendar import MAX_TIME, Calendar, no_dates, with_step
from cilm.reading.formats.table import Column
from cilm.reading.values.times import Times, like_serials, read_times
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError
from cilm.runtime.limits import MAX_STEPS
from cilm.text.cells import is_number
from cilm.text.dates import SHEET_EPOCH, iso, read_periods
from cilm.text.markers import NO_MARKERS, Markers


@dataclass(frozen=True)
class TimeOptions:
    markers: Markers
    step: object = None
    start: object = None
    date_order: str | None = None
    latent: int = 0
    period: int | None = None
    excel_dates: bool = False
    unknown: Markers = NO_MARKERS
    """What the file writes for a case whose time is not known."""

    def calendar(self, dated: bool = True) -> Calendar:
        """With no origin yet."""
        return replace(with_step(self.step, dated), excel_dates=self.excel_dates)


def to_steps(
    columns: Mapping[str, Column], times: Times, options: TimeOptions
) -> tuple[dict[str, Floats], Calendar, list[str]]:
    """Bin the times. With dates, step 0 holds the first event, even if that is an unrecorded infection."""
    distinct = np.unique(np.concatenate(list(times.values.values())))
    distinct = distinct[~np.isnan(distinct)]
    if not len(distinct):
        return times.values, _without_times(options), []
    calendar = replace(options.calendar(times.dated), date_order=times.date_order)
    if options.start is not None and not times.dated:
        raise InputError("--start is for dates, and these times are numbers. Leave it out.")
    if times.dated:
        lead = 0 if "infected" in columns else options.latent
        calendar = _dated(calendar, distinct[0], times.values.get("onset"), options.start, lead)
    steps = {role: calendar.bin(values) for role, values in times.values.items()}

    first, middle, last = calendar.bin(distinct[[0, len(distinct) // 2, -1]]).tolist()
    if max(-first, last) > MAX_TIME or last - first >= MAX_STEPS:
        furthest = first if max(-first, last) == -first or middle - first > last - middle else last
        for role, column in columns.items():
            column.refuse(
                steps[role] == furthest,
                f"a time that takes the outbreak past the limit of {MAX_STEPS:,} steps",
                "Correct it, declare it with --never if it means never, or give a longer --step.",
            )
    notes = [] if times.dated else _disguised_dates(distinct)
    notes += _rounding_notes(columns, times, distinct, calendar, options.step is not None)
    return steps, calendar, notes


def _without_times(options: TimeOptions) -> Calendar:
    """The calendar of a record with no cases, which is in dates only if the user gave one to start from."""
    calendar = replace(options.calendar(), date_order=options.date_order)
    if options.start is not None:
        return _dated(calendar, np.nan, None, options.start, 0)
    if options.step is not None and not is_number(str(options.step)):
        raise no_dates(f"--step {options.step} has no date to count from")
    return replace(calendar, blank=True)


def on_calendar(
    columns: Mapping[str, Column], calendar: Calendar, markers: Markers, date_order: str | None = None
) -> dict[str, Floats]:
    """Another table's times, which must be of the outbreak's kind, ready for `calendar.bin`."""
    times = read_times(columns, markers, date_order, calendar)
    if times.dated and calendar.blank:
        raise no_dates(f"the dates in {next(iter(columns.values())).table.label} cannot be placed")
    if times.dated != (calendar.origin is not None):
        own, other = ("dates", "numbers") if times.dated else ("numbers", "dates")
        for role, column in columns.items():
            remedy = f"The outbreak's times are {other}: write these in the same way."
            given = ~np.isnan(times.values[role])
            if not times.dated and given.any() and like_serials(times.values[role][given]):
                column.refuse(
                    given, own, f"{remedy} If they are Excel's, give --excel-dates.", excel_dates=True
                )
            column.refuse(given, own, remedy)
    return times.values


def _dated(calendar: Calendar, earliest: float, onsets: Floats | None, start: object, lead: int) -> Calendar:
    if start is not None:
        if calendar.months and not np.isnan(first := read_periods([str(start)])[0][0]):
            return calendar.starting(first)
        return calendar.starting(replace(calendar, origin="1970-01-01", step=1.0, months=0).to_step(start))
    calendar = calendar.starting(np.floor(earliest), align=True)
    if lead and onsets is not None and not np.isnan(onsets).all():
        origin = iso(calendar.day(min(0.0, np.nanmin(calendar.bin(onsets)) - lead)))
        if not origin[:4].isdigit() or origin < "0001":
            raise InputError(
                f"--latent {lead} puts infections before the year 1. It counts steps: shorten it."
            )
        return replace(calendar, origin=origin)
    return calendar


def _disguised_dates(distinct: Floats) -> list[str]:
    """Notes on numbers that may be dates."""
    if len(np.unique(distinct // 100)) > 1 and _are_years_and_weeks(distinct):
        return [
            "The times look like a year followed by a week or month, such as 202053, but were read as plain "
            "numbers, with a leap at each new year. Write weeks as 2020-W53, or give --step month."
        ]
    if like_serials(distinct):
        return [
            "The times look like a spreadsheet's day numbers, and were read as plain numbers. To work in "
            f"dates, give --excel-dates: {distinct[0]:g} would be {iso(distinct[0] - SHEET_EPOCH)}."
        ]
    return []


def _rounding_notes(
    columns: Mapping[str, Column], times: Times, distinct: Floats, calendar: Calendar, chosen: bool
) -> list[str]:
    if chosen:
        if len(np.unique(calendar.bin(distinct))) == len(distinct) and calendar.step <= 1:
            return []
        if calendar.months and (calendar.day(calendar.bin(distinct)) == distinct).all():
            return []
        start = calendar.label(0)
        return [f"Times were rounded down into steps of {calendar.length}, counted from {start}."]
    if (distinct % 1).any():
        if times.dated:
            return [
                'Times of day were dropped, as a step is one day. For shorter steps give --step "6 hours".'
            ]
        role = next(role for role, values in times.values.items() if (values % 1 > 0).any())
        return [
            f"{columns[role].report(times.values[role] % 1 > 0, 'fractional times')} They were rounded "
            "down, so step 3 holds times from 3 up to but not including 4. Set another length with --step."
        ]
    return []


def _are_years_and_weeks(numbers: Floats) -> bool:
    return bool(((numbers > 190000) & (numbers < 210000) & np.isin(numbers % 100, range(1, 54))).all())
