"""Dates as people write them, turned into days since 1970."""

import re
from collections.abc import Mapping, Sequence
from datetime import date
from functools import partial

import numpy as np

from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError
from cilm.text.cells import plain
from cilm.text.months import fold, month_numbers

Months = Mapping[str, int]

ORDERS = ("dmy", "mdy", "ymd")
_EPOCH = date(1970, 1, 1).toordinal()
_CLOCK = re.compile(
    # SAS joins the time of day to its date with a colon, as in 15MAR2031:08:30:00.
    r"(?:(?<![a-z])t|,? +|(?<=[a-z]{3}\d{4}):|(?<=[a-z]{3}\d\d):)"
    r"(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)? ?(?:z|utc|gmt|[-+]\d\d:?\d{0,2})?$"
)
_WORD = r"[^\W\d_]+"
_WEEKDAY = re.compile(
    rf"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +"
    rf"|(?:{_WORD}[-.,]? ){{0,2}}{_WORD}(?:-feira)?[.,]? +(?=\d\d?\.? {_WORD}\.? \d{{4}}))"
)
# Such as the "de" of 3 de marzo de 2021, the "er" of 1er mars, and the Polish "r." for year.
_FILLERS = re.compile(r"(?<= )(?:del? |of |d['’])|(?<=\d)(?:er|\.?[o°])(?= )|(?<=\d{4}) ?[rгр]\.?$")
_ISO_WEEK = re.compile(r"(\d{4})-?w(\d\d?)(?:-?([1-7]))?")
_COMPACT = re.compile(r"(1[5-9]\d\d|2[01]\d\d)(\d\d)(\d\d)")
_PARTS = re.compile(
    rf"(\d{{1,4}}|{_WORD})(?:st|nd|rd|th)?[-/., ]+(\d\d?|{_WORD})(?:st|nd|rd|th)?[-/., ]+(\d{{1,4}})\.?"
)
_SAS = re.compile(r"(\d\d?)([a-z]{3})(\d{4}|\d\d)")
_YEAR_FIRST = re.compile(rf"(?P<year>\d{{4}})(?:[-/. ]*[mq]|[-/. ]+)(?P<month>\d\d?|{_WORD})\.?")
_MONTH_FIRST = re.compile(
    rf"(?:q(?=\d))?(?P<month>\d\d?(?=[-/. ]+\d{{4}})|{_WORD})[-/., ]*(?P<year>\d{{4}}|\d\d)"
)
SHEET_EPOCH = 25_569  # 1970-01-01, as spreadsheets count days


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
    return tuple(read_dates([text])[0].tolist())


def _tidy(text: str) -> str:
    return _WEEKDAY.sub("", _FILLERS.sub("", fold(plain(text[:100]))))


def _names(texts: Sequence[str], *forms: re.Pattern[str]) -> Months:
    """The months that are named in the texts that have one of these forms."""
    found = (form.match(text) for text in texts for form in forms)
    return month_numbers({part for parts in found if parts for part in parts.groups() if part.isalpha()})


def _readings(text: str, months: Months) -> tuple[float, ...]:
    fraction = 0.0
    if clock := _CLOCK.search(text):
        hour, minute, second = (int(part or 0) for part in clock.groups()[:3])
        if hour > 23 or minute > 59 or second > 59:
            return (np.nan,) * 3
        hour = hour % 12 + 12 * (clock[4] == "pm") if clock[4] else hour
        text, fraction = text[: clock.start()], (hour * 3600 + minute * 60 + second) / 86400
    return tuple(day + fraction for day in _days(text, months))


def _days(text: str, months: Months) -> tuple[float, ...]:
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
    day = partial(_day, months)
    if first.isalpha():
        return (day(third, first, second),) * 3
    if len(first) == 4:
        return (day(first, second, third),) * 3
    day_first, year_first = day(third, second, first), day(first, second, third)
    if second.isalpha():
        return day_first, day_first, day_first if len(third) == 4 else year_first
    return day_first, day(third, first, second), year_first


def _day(months: Months, year: str, month: str, day: str) -> float:
    try:
        # Two-digit years run from 1969 to 2068, as in POSIX.
        full_year = {4: int(year), 2: 1969 + (int(year) - 69) % 100}[len(year)]
        return date(full_year, months.get(month) or int(month), int(day)).toordinal() - _EPOCH
    except (KeyError, ValueError):
        return np.nan


def read_dates(texts: Sequence[str]) -> Floats:
    """A row of `readings` for each text."""
    tidy = [_tidy(text) for text in texts]
    months = _names(tidy, _PARTS, _SAS)
    return np.array([_readings(text, months) for text in tidy], float).reshape(-1, len(ORDERS))


def read_periods(texts: Sequence[str]) -> tuple[Floats, Floats]:
    """For texts such as 2019-06, Jun 2019, 2019-Q2 and 2019: the first day, and the length in months. Else NaN."""
    tidy = [re.sub(r"^(\d{4})(\d\d)$", r"\1-\2", _tidy(text)) for text in texts]
    months, periods = _names(tidy, _YEAR_FIRST, _MONTH_FIRST), np.full((2, len(texts)), np.nan)
    for place, text in enumerate(tidy):
        if re.fullmatch(r"[12]\d{3}", text):
            periods[:, place] = _day(months, text, "1", "1"), 12
        elif parts := _YEAR_FIRST.fullmatch(text) or _MONTH_FIRST.fullmatch(text):
            length = 3 if re.search(r"q\d", text) and parts["month"].isdecimal() else 1
            month = parts["month"] if length == 1 else str(3 * int(parts["month"]) - 2)
            periods[:, place] = _day(months, parts["year"], month, "1"), length
    return periods[0], np.where(np.isnan(periods[0]), np.nan, periods[1])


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
