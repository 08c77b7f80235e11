"""Reading all the columns of times together, so that they are all numbers or all dates in one order.

This is also where the values that stand for never are recognised, or asked about.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.data.calendar import Calendar
from cilm.reading.formats.table import Column
from cilm.reading.values.time_cells import CASE_ROLES, NEVER_WORDS, Dates, read_time_cells
from cilm.runtime.arrays import Bools, Floats
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice
from cilm.text.cells import as_text, for_each_row, read_numbers
from cilm.text.dates import DAY_FIRST, MONTH_FIRST, ORDERS, iso, possible_orders, read_dates
from cilm.text.markers import Markers, likely_marker
from cilm.text.shell import option, quote

_EVERYONE_WAS = {"removed": "removed", "detected": "detected", "earliest": "given an earliest time"}
"""For some roles, how to end "everyone was ..." when nobody in that column says never."""


class Times(NamedTuple):
    """Columns of times as they were read, before they are put into steps."""

    values: dict[str, Floats]
    """Each column by its role, as numbers or as days since 1970, with NaN for never."""
    blanks: dict[str, bool]
    """Whether each column says never anywhere without a declared marker."""
    dated: bool
    """Whether they are dates."""
    date_order: str | None
    """The order of day, month and year in which they were read, if it was given or made a difference."""

    def distinct(self) -> Floats:
        """The times that occur in any of the columns, in order."""
        pooled = np.unique(np.concatenate(list(self.values.values())))
        return pooled[~np.isnan(pooled)]


def read_times(
    columns: Mapping[str, Column], markers: Markers, date_order: str | None, calendar: Calendar
) -> Times:
    """Read some columns of times, which must be all numbers, or all dates in one order.

    Args:
        columns: The columns, by their roles.
        markers: What the user declared to mean never.
        date_order: The order that the user gave, which is imposed.
        calendar: It need have no origin yet. Its own order of dates only settles a doubt.
    """
    cells = {role: read_time_cells(column, role, markers, calendar) for role, column in columns.items()}
    values = {role: each.numbers for role, each in cells.items()}
    blanks = {role: each.has_blanks for role, each in cells.items()}
    dates = {role: each.dates for role, each in cells.items() if each.dates is not None}
    if not dates:
        return Times(values, blanks, dated=False, date_order=None)
    for role, column in columns.items():
        _refuse_numbers_among_dates(column, values[role], markers)

    pooled = np.concatenate([each.distinct for each in dates.values()])
    orders = [ORDERS.index(date_order)] if date_order else possible_orders(pooled)
    if calendar.date_order and ORDERS.index(calendar.date_order) in orders:
        orders = [ORDERS.index(calendar.date_order)]
    for role, each in dates.items():
        if not date_order:
            _refuse_half_converted(columns[role], each)
        days = _days_in_order(columns[role], each, orders)
        days[np.isin(days, markers.days)] = np.nan
        values[role] = days

    order_matters = not np.array_equal(pooled[:, DAY_FIRST], pooled[:, MONTH_FIRST], equal_nan=True)
    return Times(
        values, blanks, dated=True, date_order=ORDERS[orders[0]] if date_order or order_matters else None
    )


def like_serials(numbers: Floats) -> bool:
    """Whether some numbers could all be Excel's for the days from 1968 to 2064."""
    return bool(numbers.min() > 25_000 and numbers.max() < 60_000)


def _refuse_numbers_among_dates(column: Column, numbers: Floats, markers: Markers) -> None:
    is_number = ~np.isnan(numbers)
    if not is_number.any():
        return
    found = numbers[is_number]
    what = "a number, where other times are dates,"
    if like_serials(found):
        remedy = "If those are Excel's day numbers, give --excel-dates."
        raise column.fault(is_number, what, remedy, code="mixed-numbers-and-dates").settled_by(
            excel_dates=True
        )

    remedy = "Write every time as a date. If the number means never, declare it with --never."
    error = column.fault(is_number, what, remedy, code="mixed-numbers-and-dates", options={"never": None})
    if len(found) > 1 and np.ptp(found) == 0:  # one number again and again is a marker
        raise error.settled_by(never=markers.and_also(f"{found[0]:.17g}"))
    raise error


def _refuse_half_converted(column: Column, dates: Dates) -> None:
    """Refuse a column that a spreadsheet has read with its day and month in the wrong order.

    Such a spreadsheet turns 03/02/2001 into the date of 2 March, and leaves 23/02/2001 as text. So the dates that
    are now unambiguous all fall before the 13th, and the others can be read in only one order.
    """
    day_first, month_first = dates.distinct[:, DAY_FIRST], dates.distinct[:, MONTH_FIRST]
    converted = day_first == month_first
    left_as_text = np.isnan(day_first) != np.isnan(month_first)
    if not (converted.any() and left_as_text.any() and (converted | left_as_text).all()):
        return
    days = day_first[converted].astype(np.int64).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    day_of_month = (days - months).astype(np.int64) + 1
    month_of_year = months.astype(np.int64) % 12 + 1
    if (day_of_month <= 12).all() and (day_of_month != month_of_year).any():
        column.refuse(
            for_each_row(converted, dates.codes, blank=False),
            "dates whose day and month a spreadsheet may have swapped",
            "They all fall before the 13th, and the later ones are written in another way. Check them against the "
            "source, and give --date-order if they are right.",
            code="swapped-day-and-month",
            options={"date_order": None},
        )


def _days_in_order(column: Column, dates: Dates, orders: list[int]) -> Floats:
    """A column's days in the first of the possible orders. It is refused if the second would read it otherwise."""
    readings = dates.by_row()
    days = readings[:, orders[0]]
    column.refuse(
        np.isnan(days) & ~np.isnan(readings).all(axis=1),
        f"a date that is impossible in the order {ORDERS[orders[0]]}",
        "Write all dates in one way, such as 2001-02-23, or correct --date-order.",
        code="impossible-dates",
        options={"date_order": None},
    )
    if len(orders) > 1:
        is_ambiguous = ~np.isnan(days) & (days != readings[:, orders[1]])
        if is_ambiguous.any():
            choices = " or ".join(f"--date-order {ORDERS[order]}" for order in orders)
            remedy = f"Say whether the day (d) or the month (m) comes first, with {choices}."
            error = column.fault(is_ambiguous, "ambiguous dates", remedy, code="ambiguous-dates")
            raise error.passed_by(date_order=ORDERS[orders[0]])
    return days


def holds_any(column: Column, markers: Markers) -> Bools:
    """The cells that hold one of some markers, however its number or date is written."""
    codes, distinct = pd.factorize(column.cells)
    texts = as_text(pd.Series(distinct)).fillna("").str.lower()
    found = texts.isin(markers.texts).to_numpy() | np.isin(read_numbers(texts).values, markers.numbers)
    if markers.days:
        found |= np.isin(read_dates(texts.tolist()), markers.days).any(axis=1)
    return for_each_row(found, codes, blank=False)


def says_never(column: Column, markers: Markers) -> Bools:
    """The cells that are blank, or that hold a usual word or a declared marker for never."""
    ways_to_say_never = Markers(markers.texts | {"", "inf", *NEVER_WORDS})
    return column.cells.isna().to_numpy() | holds_any(column, ways_to_say_never)


def check_markers(
    columns: Mapping[str, Column], times: Times, markers: Markers, incomplete: Collection[str] = ()
) -> list[Notice]:
    """Refuse a time that is probably an undeclared marker for never, and warn of a 0 that just might be.

    The columns whose roles are in `incomplete` say never by leaving rows out, and so count as having blanks.
    """
    pooled = times.distinct()
    notes: list[Notice] = []
    for role, column in columns.items():
        values = times.values[role]
        has_blanks = times.blanks[role] or role in incomplete
        marker = likely_marker(values, pooled, has_blanks, markers, times.dated)
        if marker is not None:
            raise _undeclared_marker(column, role, marker, times, markers, has_blanks)

        nobody_says_never = not has_blanks and not markers.texts
        if nobody_says_never and not times.dated and values.min(initial=np.inf) == 0 and not notes:
            notes.append(
                column.notice(
                    values == 0,
                    "time 0",
                    "If it means never, give --never 0; if not, --never none silences this.",
                    effect=f"It was read as a real time, so everyone was {_EVERYONE_WAS.get(role, 'infected')}.",
                    code="zero-may-mean-never",
                    options={"never": None},
                )
            )
    return notes


def _undeclared_marker(
    column: Column, role: str, marker: float, times: Times, markers: Markers, has_blanks: bool
) -> InputError:
    """The error for a value that looks like a marker. It proposes declaring it, unless it is as likely to be real."""
    text = iso(marker) if times.dated else f"{marker:.17g}"
    as_marker = markers.and_also(text)
    as_real = markers.and_also("none")
    remedy = (
        f"If it is one, give {quote(f'--never={as_marker}')}. If it is a real time, give "
        f"{quote(f'--never={as_real}')}."
    )
    options = {}
    if role in CASE_ROLES and has_blanks:  # the column has another way to say never
        remedy += f" If it marks a case whose time is not known, give {option('unknown', text)}."
        options["unknown"] = text

    what = f"{text}, which looks like a marker for 'never',"
    error = column.fault(times.values[role] == marker, what, remedy, code="undeclared-never", options=options)
    if _could_well_be_real(marker, role, times):
        return error.passed_by(never=as_real)
    return error.settled_by(never=as_marker)


def _could_well_be_real(marker: float, role: str, times: Times) -> bool:
    """Whether a value that looks like a marker is about as likely to be a time, so that only the user can say."""
    is_marked = times.values[role] == marker
    # Nobody is removed at the time of their infection, so a value that the same rows have for both is no time.
    if role != "removed" and "removed" in times.values:
        also_removed = np.array_equal(is_marked, times.values["removed"] == marker)
        if also_removed:
            return False
    # A few at time 0 are as likely the first cases as the last to escape, and one late time alone may be a slip.
    if marker == 0:
        return bool(is_marked.mean() < 0.25)
    return marker > 0 and bool(is_marked.sum() == 1)
