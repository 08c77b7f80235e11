"""Dates as people write them, turned into days since 1970.

A text such as 01/02/03 means a different day in each order of day, month and year. So each text is read in all of
`ORDERS`, and the caller chooses one order for a whole table. The patterns match text that `_tidy` has prepared.
"""

import re
from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np

from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError
from cilm.text.cells import plain
from cilm.text.months import fold, month_numbers

Months = Mapping[str, int]
"""The number of the month that each word names."""
Readings = tuple[float, ...]
"""The day that one text means in each of `ORDERS`, or NaN where it means none."""

ORDERS = ("dmy", "mdy", "ymd")
"""The orders in which the day, the month and the year can be written."""
DAY_FIRST = ORDERS.index("dmy")
MONTH_FIRST = ORDERS.index("mdy")
YEAR_FIRST = ORDERS.index("ymd")
SHEET_EPOCH = 25_569
"""The number that spreadsheets give to 1970-01-01."""
SECONDS_PER_DAY = 86_400

_MINUTES_PER_DAY = 1440
_EPOCH = date(1970, 1, 1).toordinal()
_NO_DATE: Readings = (np.nan, np.nan, np.nan)
_SPELLED_ORDERS = {"dayfirst": "dmy", "monthfirst": "mdy", "yearfirst": "ymd"}

_WORD = r"[^\W\d_]+"
_TIME_OF_DAY = re.compile(
    # SAS joins the time of day to its date with a colon, as in 15MAR2031:08:30:00.
    r"(?:(?<![a-z])t|,? +|(?<=[a-z]{3}\d{4}):|(?<=[a-z]{3}\d\d):)"
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)? ?(?P<half>[ap]m)? ?"
    r"(?:z|utc|gmt|[-+]\d\d:?\d{0,2})?$"
)
"""A time of day after a date, with any time zone."""
_WEEKDAY = re.compile(
    rf"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +"
    rf"|(?:{_WORD}[-.,]? ){{0,2}}{_WORD}(?:-feira)?[.,]? +(?=\d\d?\.? {_WORD}\.? \d{{4}}))"
)
"""An English weekday at the start, or a weekday of any language before a date such as "3 marzo 2021"."""
_FILLERS = re.compile(r"(?<= )(?:del? |of |d['’])|(?<=\d)(?:er|\.?[o°])(?= )|(?<=\d{4}) ?[rгр]\.?$")
"""Words that add nothing: the "de" of 3 de marzo de 2021, the "er" of 1er mars, and the Polish "r." for year."""
_ISO_WEEK = re.compile(r"(?P<year>\d{4})-?w(?P<week>\d\d?)(?:-?(?P<weekday>[1-7]))?")
"""A week such as 2021-W07, with or without its day."""
_COMPACT_DATE = re.compile(r"(1[5-9]\d\d|2[01]\d\d)(\d\d)(\d\d)")
"""A date such as 20210223."""
_SEPARATED_DATE = re.compile(
    rf"(\d{{1,4}}|{_WORD})(?:st|nd|rd|th)?[-/., ]+(\d\d?|{_WORD})(?:st|nd|rd|th)?[-/., ]+(\d{{1,4}})\.?"
)
"""A date in three parts, such as 23/02/2021 or February 23rd, 2021."""
_SAS_DATE = re.compile(r"(\d\d?)([a-z]{3})(\d{4}|\d\d)")
"""A date such as 23FEB2021."""
_YEAR_AND_MONTH = re.compile(rf"(?P<year>\d{{4}})(?:[-/. ]*[mq]|[-/. ]+)(?P<month>\d\d?|{_WORD})\.?")
"""A month or a quarter after its year, such as 2019-06 or 2019-Q2."""
_MONTH_AND_YEAR = re.compile(
    rf"(?:q(?=\d))?(?P<month>\d\d?(?=[-/. ]+\d{{4}})|{_WORD})[-/., ]*(?P<year>\d{{4}}|\d\d)"
)
"""A month or a quarter before its year, such as Jun-19 or Q2 2019."""


def check_order(order: object) -> str | None:
    """The one of `ORDERS` that the user gave for --date-order, or None if they gave none."""
    if order is None:
        return None
    word = re.sub(r"[\W_]", "", str(order).lower())
    word = _SPELLED_ORDERS.get(word, word)
    if word not in ORDERS:
        raise InputError(
            f"--date-order must be dmy (day first), mdy (month first) or ymd, not {order!r}.",
            code="invalid-option",
            options={"date_order": None},
        )
    return word


def read_dates(texts: Sequence[str]) -> Floats:
    """The day that each text means, with a row for each text and a column for each of `ORDERS`.

    It is NaN where a text means no day. A time of day is the fraction, and is taken as written, whatever its time
    zone. The texts are read together because the names of their months show which language they are in.
    """
    tidy = [_tidy(text) for text in texts]
    months = _months_named(tidy, _SEPARATED_DATE, _SAS_DATE)
    return np.array([_read_date_and_time(text, months) for text in tidy], float).reshape(-1, len(ORDERS))


def readings(text: str) -> Readings:
    """The day that a single text means in each of `ORDERS`, as `read_dates` finds it."""
    return tuple(read_dates([text])[0].tolist())


def read_periods(texts: Sequence[str]) -> tuple[Floats, Floats]:
    """Read months, quarters and years, such as 2019-06, Jun 2019, 2019-Q2 and 2019.

    Returns:
        The first day of each, and its length in months. Both are NaN for a text that is none of these.
    """
    tidy = [re.sub(r"^(\d{4})(\d\d)$", r"\1-\2", _tidy(text)) for text in texts]
    months = _months_named(tidy, _YEAR_AND_MONTH, _MONTH_AND_YEAR)
    periods = np.array([_read_period(text, months) for text in tidy], float).reshape(-1, 2)
    first_days, lengths = periods.T
    return first_days, np.where(np.isnan(first_days), np.nan, lengths)


def possible_orders(days: Floats) -> list[int]:
    """The columns of `read_dates` that read the most texts, leaving out any that agree with the first of them."""
    unread = np.isnan(days).sum(axis=0)
    first, *others = np.flatnonzero(unread == unread.min()).tolist()
    # Nearly every 23/02/01 could also start with its year, but that would scatter the dates over decades.
    if YEAR_FIRST in others and _span(days[:, YEAR_FIRST]) >= _span(days[:, first]):
        others.remove(YEAR_FIRST)
    different = [each for each in others if not np.array_equal(days[:, each], days[:, first], equal_nan=True)]
    return [first, *different]


def iso(day: float) -> str:
    """A day as an ISO date, with its time unless that is midnight."""
    minutes = round(day * _MINUTES_PER_DAY)
    if minutes % _MINUTES_PER_DAY:
        return str(np.datetime64(minutes, "m"))
    return str(np.datetime64(minutes // _MINUTES_PER_DAY, "D"))


def _tidy(text: str) -> str:
    """The text in lower case, without accents, a weekday or filler words."""
    return _WEEKDAY.sub("", _FILLERS.sub("", fold(plain(text[:100]))))


def _months_named(texts: Sequence[str], *patterns: re.Pattern[str]) -> Months:
    """The months that are named in those of the texts that match one of the patterns."""
    matches = (pattern.match(text) for text in texts for pattern in patterns)
    words = {part for found in matches if found for part in found.groups() if part.isalpha()}
    return month_numbers(words)


def _read_date_and_time(text: str, months: Months) -> Readings:
    clock = _TIME_OF_DAY.search(text)
    if clock is None:
        return _read_date(text, months)
    hour, minute, second = (int(part or 0) for part in clock.group("hour", "minute", "second"))
    if hour > 23 or minute > 59 or second > 59:
        return _NO_DATE
    if clock["half"] == "am":
        hour = hour % 12
    elif clock["half"] == "pm":
        hour = hour % 12 + 12
    fraction = (hour * 3600 + minute * 60 + second) / SECONDS_PER_DAY
    return tuple(day + fraction for day in _read_date(text[: clock.start()], months))


def _read_date(text: str, months: Months) -> Readings:
    if week := _ISO_WEEK.fullmatch(text):
        try:
            day = date.fromisocalendar(int(week["year"]), int(week["week"]), int(week["weekday"] or 1))
        except ValueError:
            return _NO_DATE
        return _in_every_order(day.toordinal() - _EPOCH)

    parts = _COMPACT_DATE.fullmatch(text) or _SEPARATED_DATE.fullmatch(text) or _SAS_DATE.fullmatch(text)
    if not parts:
        return _NO_DATE
    first, second, third = parts.groups()
    if first.isalpha():
        return _in_every_order(_day_number(months, year=third, month=first, day=second))
    year_first = _day_number(months, year=first, month=second, day=third)
    if len(first) == 4:
        return _in_every_order(year_first)

    day_first = _day_number(months, year=third, month=second, day=first)
    if not second.isalpha():
        month_first = _day_number(months, year=third, month=first, day=second)
        return day_first, month_first, year_first
    if len(third) == 4:
        return _in_every_order(day_first)
    # In 03-Feb-01 the month is known, and only the day and the year could change places.
    return day_first, day_first, year_first


def _in_every_order(day: float) -> Readings:
    """The readings of a text that can mean only one day."""
    return day, day, day


def _read_period(text: str, months: Months) -> tuple[float, float]:
    """The first day of a month, a quarter or a year, and its length in months."""
    if re.fullmatch(r"[12]\d{3}", text):
        return _day_number(months, year=text, month="1", day="1"), 12
    parts = _YEAR_AND_MONTH.fullmatch(text) or _MONTH_AND_YEAR.fullmatch(text)
    if not parts:
        return np.nan, np.nan
    if re.search(r"q\d", text) and parts["month"].isdecimal():
        first_month = 3 * int(parts["month"]) - 2
        return _day_number(months, year=parts["year"], month=str(first_month), day="1"), 3
    return _day_number(months, year=parts["year"], month=parts["month"], day="1"), 1


def _day_number(months: Months, year: str, month: str, day: str) -> float:
    """The days since 1970 of a date given in parts, or NaN if there is no such date."""
    if len(year) not in (2, 4):
        return np.nan
    try:
        # Two-digit years run from 1969 to 2068, as in POSIX.
        full_year = int(year) if len(year) == 4 else 1969 + (int(year) - 69) % 100
        return date(full_year, months.get(month) or int(month), int(day)).toordinal() - _EPOCH
    except ValueError:
        return np.nan


def _span(days: Floats) -> float:
    """The days from the first of some dates to the last."""
    known = days[~np.isnan(days)]
    return float(np.ptp(known)) if len(known) else 0.0
