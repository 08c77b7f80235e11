"""Time columns, holding numbers or dates, turned into whole steps."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.data.calendar import MAX_TIME, Calendar, step_length
from cilm.data.cells import DASHES, as_text, read_numbers
from cilm.data.dates import ORDERS, iso, possible_orders, read_dates
from cilm.data.markers import Markers, likely_marker
from cilm.data.table import Column
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError
from cilm.runtime.limits import MAX_STEPS

_NEVER_WORDS = ("never", "none", "not infected", "uninfected", *DASHES)
_SHEET_EPOCH = 25_569  # 1970-01-01, as spreadsheets count days


@dataclass(frozen=True)
class TimeOptions:
    markers: Markers
    step: object = None
    start: object = None
    date_order: str | None = None
    latent: int = 0


class Times(NamedTuple):
    """Columns as numbers or as days since 1970, with NaN for never."""

    values: dict[str, Floats]
    blanks: dict[str, bool]
    """Whether a column says never without a declared marker."""
    dated: bool
    date_order: str | None


class _Cells(NamedTuple):
    """One column, before the order of day and month is settled."""

    numbers: Floats
    blanks: bool
    days: Floats | None = None
    """For dates: the readings of each distinct one, and a last row of NaN."""
    codes: Ints | None = None


def read_times(
    columns: Mapping[str, Column], markers: Markers, date_order: str | None, usual_order: str | None = None
) -> Times:
    """Read columns together: they are all numbers, or all dates in one order.

    `date_order` is imposed, while `usual_order` only settles a doubt.
    """
    read = {role: _read_cells(column, markers) for role, column in columns.items()}
    values = {role: cells.numbers for role, cells in read.items()}
    blanks = {role: cells.blanks for role, cells in read.items()}
    dates = {role: cells.days for role, cells in read.items() if cells.days is not None}
    if not dates:
        return Times(values, blanks, False, None)
    for role, column in columns.items():
        remedy = "Write every time as a date. If the number means never, declare it with --never."
        column.refuse(~np.isnan(values[role]), "a number, where other times are dates,", remedy)

    pooled = np.concatenate([days[:-1] for days in dates.values()])
    orders = [ORDERS.index(date_order)] if date_order else possible_orders(pooled)
    if usual_order and ORDERS.index(usual_order) in orders:
        orders = [ORDERS.index(usual_order)]
    for role, days in dates.items():
        each = days[read[role].codes]
        values[role] = each[:, orders[0]]
        if not date_order and _half_converted(days[:-1]):
            columns[role].refuse(
                each[:, 0] == each[:, 1],
                "dates whose day and month a spreadsheet may have swapped",
                "They all fall before the 13th, and the later ones are written in another way. Check them "
                "against the source, and give --date-order if they are right.",
            )
        columns[role].refuse(
            np.isnan(values[role]) & ~np.isnan(each).all(axis=1),
            f"a date that is impossible in the order {ORDERS[orders[0]]}",
            "Write all dates in one way, such as 2001-02-23, or correct --date-order.",
        )
        if len(orders) > 1:
            choices = " or ".join(f"--date-order {ORDERS[order]}" for order in orders)
            columns[role].refuse(
                ~np.isnan(values[role]) & (values[role] != each[:, orders[1]]),
                "ambiguous dates",
                f"Say whether the day (d) or the month (m) comes first, with {choices}.",
            )
        values[role][np.isin(values[role], markers.days)] = np.nan
    mattered = date_order or not np.array_equal(pooled[:, 0], pooled[:, 1], equal_nan=True)
    return Times(values, blanks, True, ORDERS[orders[0]] if mattered else None)


def _half_converted(days: Floats) -> bool:
    """A spreadsheet set to the other order converts 03/02/2001 wrongly, and leaves 23/02/2001 as text."""
    converted = days[:, 0] == days[:, 1]
    left = np.isnan(days[:, 0]) != np.isnan(days[:, 1])
    if not (converted.any() and left.any() and (converted | left).all()):
        return False
    dates = days[converted, 0].astype(np.int64).astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    day, month = (dates - months).astype(np.int64) + 1, months.astype(np.int64) % 12 + 1
    return bool((day <= 12).all() and (day != month).any())


def _read_cells(column: Column, markers: Markers) -> _Cells:
    cells = column.cells
    if cells.dtype.kind == "m":
        cells = cells / pd.Timedelta(days=1)
    if cells.dtype.kind in "iuf":
        numbers = cells.to_numpy(float, na_value=np.nan)
        return _as_numbers(column, numbers, markers, np.zeros(len(cells), bool))

    codes, distinct = pd.factorize(cells)
    texts = as_text(pd.Series(distinct)).fillna("never").str.lower()
    blank, marked = texts.isin(_NEVER_WORDS).to_numpy(), texts.isin(markers.texts).to_numpy()
    found = read_numbers(texts.mask(blank | marked), column.table.decimal)
    days = np.full((len(texts) + 1, len(ORDERS)), np.nan)
    days[np.flatnonzero(found.unread)] = read_dates(texts[found.unread].tolist())
    is_date = ~np.isnan(days).all(axis=1)

    def spread(flags: Bools) -> Bools:
        return np.append(flags, False)[codes]

    column.refuse(
        spread(found.unread) & ~is_date[codes],
        "something other than a number or a date",
        "Correct it, or declare it with --never if it means never. Dates can be written as 2001-02-23.",
    )
    column.refuse_two_ways(spread(found.two_ways))
    read = _as_numbers(
        column, np.append(found.values, np.nan)[codes], markers, spread(marked) | is_date[codes]
    )
    return read._replace(days=days, codes=codes) if is_date.any() else read


def _as_numbers(column: Column, numbers: Floats, markers: Markers, filled: Bools) -> _Cells:
    """`filled` marks the cells that hold no number and yet are not blank."""
    never = np.isnan(numbers) | (numbers == np.inf)
    blanks = bool((never & ~filled).any())
    numbers = np.where(never | np.isin(numbers, markers.numbers), np.nan, numbers)
    column.refuse(numbers == -np.inf, "minus infinity", "Correct it, or give --never=-inf if it means never.")

    # Dates written as 20010223 would pass for numbers, with a leap of 70 steps at each month's end.
    compact = (numbers >= 15000101) & (numbers <= 21991231)
    if compact.any():
        codes, distinct = pd.factorize(np.where(compact, numbers, np.nan))
        days = read_dates([f"{value:.15g}" for value in distinct[:50_000]])
        if np.isnan(days).mean() < 0.1 and len(days) == len(distinct):
            column.refuse(compact & np.isnan(days[codes, 0]), "an impossible date", "Correct it.")
            days = np.vstack([days, np.full(len(ORDERS), np.nan)])
            return _Cells(np.where(compact, np.nan, numbers), blanks, days, codes)
    return _Cells(numbers, blanks)


def check_markers(
    columns: Mapping[str, Column], times: Times, markers: Markers, partial: Collection[str] = ()
) -> list[str]:
    """Stop at a likely marker that was not declared. Columns in `partial` say never by leaving rows out."""
    pooled = np.unique(np.concatenate(list(times.values.values())))
    pooled = pooled[~np.isnan(pooled)]
    notes: list[str] = []
    for role, column in columns.items():
        values, blanks = times.values[role], times.blanks[role] or role in partial
        marker = likely_marker(values, pooled, blanks, markers, times.dated)
        if marker is not None:
            text = iso(marker) if times.dated else f"{marker:.17g}"
            given = "".join(f"{each}," for each in sorted(markers.texts))
            column.refuse(
                values == marker,
                f"{text}, which looks like a marker for 'never',",
                f"If it is one, give --never={given}{text}. If it is a real time, give --never={given}none.",
            )
        lone_zero = not (blanks or times.dated or markers.texts) and values.min() == 0
        if lone_zero and not notes:
            notes.append(
                f"{column.report(values == 0, 'time 0')} It was read as a real time, so everyone was "
                f"{'removed' if role == 'removed' else 'infected'}. If it means never, give --never 0; if "
                "not, --never none silences this."
            )
    return notes


def to_steps(
    columns: Mapping[str, Column], times: Times, options: TimeOptions
) -> tuple[dict[str, Floats], Calendar, list[str]]:
    """Bin the times. With dates, step 0 holds the first event, even if that is an unrecorded infection."""
    length = step_length(options.step, times.dated)
    distinct = np.unique(np.concatenate(list(times.values.values())))
    distinct = distinct[~np.isnan(distinct)]
    calendar = Calendar(None, length, times.date_order)
    if options.start is not None and not times.dated:
        raise InputError("--start is for dates, and these times are numbers. Leave it out.")
    if not len(distinct):
        return times.values, calendar, []
    if times.dated:
        lead = 0 if "infected" in columns else options.latent
        calendar = _dated(calendar, distinct[0], times.values.get("onset"), options.start, lead)
    steps = {role: calendar.bin(values) for role, values in times.values.items()}

    middle = calendar.bin(distinct[len(distinct) // 2])
    first, last = calendar.bin(distinct[[0, -1]])
    if max(-first, last) > MAX_TIME or last - first >= MAX_STEPS:
        furthest = first if max(-first, last) == -first or middle - first > last - middle else last
        for role, column in columns.items():
            column.refuse(
                steps[role] == furthest,
                f"a time that takes the outbreak past the limit of {MAX_STEPS:,} steps",
                "Correct it, declare it with --never if it means never, or give a longer --step.",
            )
    notes = [] if times.dated else _disguised_dates(distinct)
    return (
        steps,
        calendar,
        notes + _rounding_notes(columns, times, distinct, calendar, options.step is not None),
    )


def _dated(calendar: Calendar, earliest: float, onsets: Floats | None, start: object, lead: int) -> Calendar:
    if start is not None:
        days = Calendar("1970-01-01", 1.0, calendar.date_order)
        return replace(calendar, origin=days.label(days.to_step(start)))
    calendar = replace(calendar, origin=iso(np.floor(earliest)))
    if lead and onsets is not None and not np.isnan(onsets).all():
        origin = calendar.label(min(0.0, np.nanmin(calendar.bin(onsets)) - lead))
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
            "numbers, with a leap at each new year. Write weeks as 2020-W53, or number the steps."
        ]
    if distinct[0] > 25_000 and distinct[-1] < 60_000:
        return [
            "The times look like a spreadsheet's day numbers, and were read as plain numbers. To work in "
            f"dates, format the cells as dates: {distinct[0]:g} would be {iso(distinct[0] - _SHEET_EPOCH)}."
        ]
    return []


def _rounding_notes(
    columns: Mapping[str, Column], times: Times, distinct: Floats, calendar: Calendar, chosen: bool
) -> list[str]:
    if chosen:
        if len(np.unique(calendar.bin(distinct))) == len(distinct) and calendar.step <= 1:
            return []
        start = calendar.label(0)
        return [f"Times were rounded down into steps of {calendar.length}, counted from {start}."]
    if (distinct % 1).any():
        if times.dated:
            return [
                "Times of day were dropped, as a step is one day. For shorter steps give --step '6 hours'."
            ]
        role = next(role for role, values in times.values.items() if (values % 1 > 0).any())
        return [
            f"{columns[role].report(times.values[role] % 1 > 0, 'fractional times')} They were rounded "
            "down, so step 3 holds times from 3 up to but not including 4. Set another length with --step."
        ]
    spacing = int(np.gcd.reduce(np.diff(distinct).astype(np.int64)))
    if spacing > 1 and (len(distinct) >= 6 or "survey" in columns):
        unit = " days" if times.dated else ""
        return [
            f"All times are multiples of {spacing}{unit} apart, but a step is {calendar.length}, so the "
            f"model sees steps in which nothing could be recorded. To avoid that, give --step {spacing}."
        ]
    return []


def _are_years_and_weeks(numbers: Floats) -> bool:
    return bool(((numbers > 190000) & (numbers < 210000) & np.isin(numbers % 100, range(1, 54))).all())
