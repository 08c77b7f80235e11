"""Reading the cells of one column of times, each of which may be a number, a date or a word for never."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.data.calendar import FIRST_SERIAL, LAST_SERIAL, Calendar
from cilm.reading.formats.table import Column
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError
from cilm.text.cells import DASHES, as_text, for_each_row, read_numbers
from cilm.text.dates import DAY_FIRST, ORDERS, SHEET_EPOCH, read_dates, read_periods
from cilm.text.markers import Markers
from cilm.text.shell import option

CASE_ROLES = ("infected", "onset", "detected", "latest")
"""The columns in which a time makes someone a case."""
NEVER_WORDS = ("never", "none", "not infected", "uninfected", *DASHES)
"""The texts that mean never without being declared."""

_UNKNOWN_WORDS = re.compile(
    r"\?+|unk\.?|unknown.*|n/?k|missing|undated|no date|tb[cd]|don'?t know|not (known|recorded|stated|given)"
    r"|inconnue?|unbekannt|desconocid[oa]|desconhecid[oa]|sconosciut[oa]|onbekend"
)
"""The texts that probably mark a case whose time is not known."""
_PERIOD_NAMES = {1: "month", 3: "quarter", 12: "year"}
"""What a period is called, by its length in months."""


class Dates(NamedTuple):
    """The dates in a column, before the order of day and month is settled."""

    distinct: Floats
    """A row for each distinct cell, with the day that it means in each of `ORDERS`, or NaN."""
    codes: Ints
    """For each row of the column, its place in `distinct`, or -1 if it has none."""

    def by_row(self) -> Floats:
        """The day that each row of the column means in each of `ORDERS`, or NaN."""
        return np.vstack([self.distinct, np.full(len(ORDERS), np.nan)])[self.codes]

    def joined_to(self, others: "Dates | None") -> "Dates":
        """These dates, together with any that the column's other rows write in another way."""
        if others is None:
            return self
        has_own = ~np.isnan(self.by_row()).all(axis=1)
        return Dates(
            distinct=np.vstack([others.distinct, self.distinct]),
            codes=np.where(has_own, self.codes + len(others.distinct), others.codes),
        )


class TimeCells(NamedTuple):
    """One column of times."""

    numbers: Floats
    """Each cell that is a plain number, and NaN for a date or for never."""
    has_blanks: bool
    """Whether any cell says never without a declared marker."""
    dates: Dates | None = None


def read_time_cells(column: Column, role: str, markers: Markers, calendar: Calendar) -> TimeCells:
    """Read a column of times, and refuse any cell that is neither a time nor a way to say never.

    The calendar says whether months and Excel's day numbers are expected. It need have no origin yet.
    """
    cells = column.cells
    if cells.dtype.kind == "m":  # lengths of time, which count days
        cells = cells / pd.Timedelta(days=1)
    if cells.dtype.kind in "iuf":
        numbers = cells.to_numpy(float, na_value=np.nan)
        times = _from_numbers(column, numbers, markers, is_text=np.zeros(len(cells), bool))
    else:
        times = _from_text(column, role, markers, calendar)
    if calendar.excel_dates or calendar.months:
        return _with_numbers_as_dates(column, times, calendar)
    return times


def _from_text(column: Column, role: str, markers: Markers, calendar: Calendar) -> TimeCells:
    """Read a column that is not all numbers. Each distinct cell is read once."""
    codes, distinct = pd.factorize(column.cells)
    texts = as_text(pd.Series(distinct)).fillna("never").str.lower()
    is_marker = texts.isin(markers.texts).to_numpy()
    means_never = is_marker | texts.isin(NEVER_WORDS).to_numpy()
    numbers = read_numbers(texts.mask(means_never), column.table.decimal)

    # What is no number may be a date, or failing that a month, a quarter or a year.
    days = np.full((len(texts), len(ORDERS)), np.nan)
    days[numbers.unread] = read_dates(texts[numbers.unread].tolist())
    undated = numbers.unread & np.isnan(days).all(axis=1)
    if undated.any():
        first_days = _first_days_of_periods(column, texts.where(undated, "").tolist(), codes, calendar)
        days[undated] = first_days[undated, None]
    is_date = ~np.isnan(days).all(axis=1)

    unread = numbers.unread & ~is_date
    if unread.any():
        where = for_each_row(unread, codes, blank=False)
        raise _not_a_time(column, role, where, list(dict.fromkeys(texts[unread])))
    column.refuse_two_ways(for_each_row(numbers.two_ways, codes, blank=False))

    times = _from_numbers(
        column,
        for_each_row(numbers.values, codes, blank=np.nan),
        markers,
        is_text=for_each_row(is_marker | is_date, codes, blank=False),
    )
    if not is_date.any():
        return times
    # Any dates among the numbers, such as 20010223, stay beside those that are written as text.
    return times._replace(dates=Dates(days, codes).joined_to(times.dates))


def _from_numbers(column: Column, numbers: Floats, markers: Markers, is_text: Bools) -> TimeCells:
    """Read the numbers of a column. `is_text` marks the cells that are NaN in them and yet are not blank."""
    is_never = np.isnan(numbers) | (numbers == np.inf)
    has_blanks = bool((is_never & ~is_text).any())
    numbers = np.where(is_never | np.isin(numbers, markers.numbers), np.nan, numbers)
    column.refuse(
        numbers == -np.inf,
        "minus infinity",
        "Correct it, or give --never=-inf if it means never.",
        code="infinite-values",
        options={"never": "-inf"},
    )

    # Dates written as 20010223 would pass for numbers, with a leap of 70 steps at each month's end.
    is_compact = (numbers >= 1500_01_01) & (numbers <= 2199_12_31)
    if is_compact.any():
        codes, distinct = pd.factorize(np.where(is_compact, numbers, np.nan))
        if len(distinct) <= 50_000:
            days = read_dates([f"{value:.15g}" for value in distinct])
            if np.isnan(days).mean() < 0.1:
                impossible = for_each_row(np.isnan(days[:, DAY_FIRST]), codes, blank=False)
                column.refuse(impossible, "an impossible date", "Correct it.", code="impossible-dates")
                return TimeCells(np.where(is_compact, np.nan, numbers), has_blanks, Dates(days, codes))
    return TimeCells(numbers, has_blanks)


def _with_numbers_as_dates(column: Column, times: TimeCells, calendar: Calendar) -> TimeCells:
    """Take as dates Excel's day numbers if the user said so, or else years and months such as 2019 and 201906."""
    codes, distinct = pd.factorize(times.numbers)
    if calendar.excel_dates:
        is_serial = (distinct >= FIRST_SERIAL) & (distinct <= LAST_SERIAL)
        column.refuse(
            for_each_row(~is_serial, codes, blank=False),
            "a number that is no date in Excel",
            "Correct it, or declare it with --never if it means never.",
            code="impossible-dates",
            options={"never": None},
        )
        days = distinct - SHEET_EPOCH
    else:
        texts = [f"{number:.0f}" if number.is_integer() else "" for number in distinct]
        days = _first_days_of_periods(column, texts, codes, calendar)
    is_date = for_each_row(~np.isnan(days), codes, blank=False)
    if not is_date.any():
        return times

    in_every_order = np.tile(days[:, None], len(ORDERS))
    dates = Dates(in_every_order, codes).joined_to(times.dates)
    return TimeCells(np.where(is_date, np.nan, times.numbers), times.has_blanks, dates)


def _first_days_of_periods(column: Column, texts: list[str], codes: Ints, calendar: Calendar) -> Floats:
    """The first day of each of a column's distinct texts that is a month, a quarter or a year, and NaN for the rest.

    Each such period must lie within one step. `codes` gives the place of each row's text among `texts`.
    """
    first_days, n_months = read_periods(texts)
    too_long = ~np.isnan(first_days)
    if calendar.months:
        too_long &= ~calendar.holds(first_days, n_months)
    if not too_long.any():
        return first_days

    unit = _PERIOD_NAMES[int(n_months[too_long].max())]
    where = for_each_row(too_long, codes, blank=False)
    # A longer step is no remedy if the calendar is already fixed, or if most dates are given in full.
    if calendar.origin is not None or where.sum() < column.cells.count() / 2:
        what = f"only a {unit}, which does not lie within one step,"
        column.refuse(where, what, "Give the date in full.", code="incomplete-dates")
    remedy = f"Give --step {unit}, and count any --latent and --period in {unit}s."
    options = {"latent": None, "period": None}
    if not all(re.search(r"\d{4}", text) for text in np.array(texts)[too_long]):  # Mar 12 could be either
        remedy = f"If they are days, add the year. If they are months and years: {remedy}"
        error = column.fault(
            where, "dates that lack a day or a year", remedy, code="incomplete-dates", options=options
        )
        raise error.passed_by(step=unit)
    column.refuse(
        where, f"a {unit} with no day", remedy, code="dates-longer-than-step", options=options, step=unit
    )
    return first_days


def _not_a_time(column: Column, role: str, where: Bools, texts: list[str]) -> InputError:
    """The error for cells that cannot be read, whose distinct `texts` may say that a case's time is not known."""
    what = "something other than a number or a date"
    as_never = "declare it with --never if it means never. Dates can be written as 2001-02-23."
    if role not in CASE_ROLES:
        remedy = f"Correct it, or {as_never}"
        return column.fault(where, what, remedy, code="not-a-time", options={"never": None})

    # A text with a comma could not be given to --unknown, whose values are parted by commas.
    if not all(_UNKNOWN_WORDS.fullmatch(text) and "," not in text for text in texts):
        as_unknown = "declare it with --unknown if it marks a case whose time is not known"
        remedy = f"Correct it, or {as_unknown}, or {as_never}"
        return column.fault(where, what, remedy, code="not-a-time", options={"unknown": None, "never": None})
    words = ",".join(texts)
    remedy = (
        f"If those are cases whose times are not known, give {option('unknown', words)}. Only if they were never "
        "cases, declare it with --never."
    )
    return column.fault(where, what, remedy, code="not-a-time", options={"never": None}).settled_by(
        unknown=words
    )
