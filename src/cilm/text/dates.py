"""Dates as people write them, turned into days since 1970."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError
from cilm.text.cells import plain

ORDERS = ("dmy", "mdy", "ymd")
_EPOCH = date(1970, 1, 1).toordinal()
# Not taken from the locale, so that a file reads the same on every machine.
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:length]: month for month, name in enumerate(_MONTHS.split(), 1) for length in (3, 4, len(name))
}
_CLOCK = re.compile(
    r"(?:t|,? +)(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)? ?(?:z|utc|gmt|[-+]\d\d:?\d{0,2})?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_ISO_WEEK = re.compile(r"(\d{4})-?w(\d\d?)(?:-?([1-7]))?")
_COMPACT = re.compile(r"(1[5-9]\d\d|2[01]\d\d)(\d\d)(\d\d)")
_PARTS = re.compile(
    r"(\d{1,4}|[a-z]+)(?:st|nd|rd|th)?[-/., ]+(\d\d?|[a-z]+)(?:st|nd|rd|th)?[-/., ]+(\d{1,4})\.?"
)
_SAS = re.compile(r"(\d\d?)([a-z]{3})(\d{4}|\d\d)")


def check_order(order: object) -> str | None:
    if order is None:
        return None
    spelled = {"dayfirst": "dmy", "monthfirst": "mdy", "yearfirst": "ymd"}
    word = re.sub(r"[\W_]", "", str(order).lower())
    if spelled.get(word, word) not in ORDERS:
        raise InputError(f"--date-order must be dmy (day first), mdy (month first) or ymd, not {order!r}.")
    return spelled.get(word, word)


def readings(text: str) -> tuple[float, ...]:
    """The day that a text means under each of `ORDERS`, with NaN where it means none.

    A time of day is the fraction. It is taken as written, whatever its time zone.
    """
    text, fraction = _WEEKDAY.sub("", plain(text[:100]).lower()), 0.0
    if clock := _CLOCK.search(text):
        hour, minute, second = (int(part or 0) for part in clock.groups()[:3])
        if hour > 23 or minute > 59 or second > 59:
            return (np.nan,) * 3
        hour = hour % 12 + 12 * (clock[4] == "pm") if clock[4] else hour
        text, fraction = text[: clock.start()], (hour * 3600 + minute * 60 + second) / 86400
    return tuple(day + fraction for day in _days(text))


def _days(text: str) -> tuple[float, ...]:
    if week := _ISO_WEEK.fullmatch(text):
        try:
            return (
                date.fromisocalendar(int(week[1]), int(week[2]), int(week[3] or 1)).toordinal() - _EPOCH,
            ) * 3
        except ValueError:
            return (np.nan,) * 3
    parts = _COMPACT.fullmatch(text) or _PARTS.fullmatch(text) or _SAS.fullmatch(text)
    if not parts:
        return (np.nan,) * 3
    first, second, third = parts.groups()
    if first.isalpha():
        return (_day(third, first, second),) * 3
    if len(first) == 4:
        return (_day(first, second, third),) * 3
    day_first, year_first = _day(third, second, first), _day(first, second, third)
    if second.isalpha():
        return day_first, day_first, day_first if len(third) == 4 else year_first
    return day_first, _day(third, first, second), year_first


def _day(year: str, month: str, day: str) -> float:
    try:
        # Two-digit years run from 1969 to 2068, as in POSIX.
        full_year = {4: int(year), 2: 1969 + (int(year) - 69) % 100}[len(year)]
        return date(full_year, _MONTH_NUMBERS.get(month) or int(month), int(day)).toordinal() - _EPOCH
    except (KeyError, ValueError):
        return np.nan


def read_dates(texts: Sequence[str]) -> Floats:
    """A row of `readings` for each text."""
    return np.array([readings(text) for text in texts], float).reshape(-1, len(ORDERS))


def possible_orders(days: Floats) -> list[int]:
    """The columns of `read_dates` that read the most texts, leaving out any that repeat an earlier one."""
    unread = np.isnan(days).sum(axis=0)
    best = [int(order) for order in np.flatnonzero(unread == unread.min())]
    # Nearly every 23/02/01 could also start with its year, but that would scatter it over decades.
    if len(best) > 1 and best[-1] == 2 and _span(days[:, 2]) >= _span(days[:, best[0]]):
        best.pop()
    return [best[0], *(n for n in best[1:] if not np.array_equal(days[:, n], days[:, best[0]], True))]


def _span(days: Floats) -> float:
    known = days[~np.isnan(days)]
    return float(np.ptp(known)) if len(known) else 0.0


def iso(day: float) -> str:
    """A day as an ISO date, with its time unless that is midnight."""
    minutes = round(day * 1440)
    return str(np.datetime64(minutes, "m") if minutes % 1440 else np.datetime64(minutes // 1440, "D"))
