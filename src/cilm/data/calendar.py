"""The link between whole steps and the dates that users write."""

import math
import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from cilm.runtime.arrays import Bools, Floats
from cilm.runtime.errors import InputError, unknown
from cilm.text.cells import number
from cilm.text.dates import ORDERS, SHEET_EPOCH, iso, possible_orders, read_dates, read_periods, readings

MAX_TIME = 1e15  # steps further from 0 than this are not whole numbers in floating point
# Excel counts a 29 February 1900 that never was, so earlier numbers are out by a day.
FIRST_SERIAL, LAST_SERIAL = 61, 2_958_465
_DAYS = {"fortnight": 14.0, "week": 7.0, "day": 1.0, "hour": 1 / 24}
_MONTHS = {"year": 12, "quarter": 3, "month": 1}
_MEAN_MONTH = 365.2425 / 12  # days
_SPELLINGS = {"daily": "day", "d": "day", "w": "week", "h": "hour", "annual": "year"}
_SPELLINGS |= {unit + ending: unit for unit in (*_DAYS, *_MONTHS) for ending in ("", "s", "ly")}
_ROUNDING = 1e-7  # of a step, so that 0.3 / 0.1 falls in step 3


@dataclass(frozen=True)
class Calendar:
    """Step 0 starts at `origin`, an ISO date, or at time 0 when times are plain numbers.

    `step` is the length of a step: in days with dates, and otherwise in the file's own unit.
    """

    origin: str | None = None
    step: float = 1.0
    date_order: str | None = None
    """How the file orders day, month and year, where that mattered."""
    months: int = 0
    """The length of a step, if it is whole months. `step` is then only its mean length."""
    excel_dates: bool = False
    """Whether a number stands for a date, as Excel counts days."""
    time_unit: str | None = None
    """What times that are plain numbers count, such as 'day', if the user said."""
    blank: bool = field(default=False, compare=False)
    """Whether the record holds no time at all, so that nothing shows it to be in dates or in numbers."""

    def starting(self, day: float, align: bool = False) -> "Calendar":
        """With step 0 from a day or, to `align` it, from the start of that day's month, quarter or year."""
        if self.months and align:
            month = _month_of(np.array(day))
            day = float(_first_day(month - month % math.gcd(self.months, 12)))
        elif self.months and day - _first_day(_month_of(np.array(day))) >= 28:
            raise InputError(f"Not every month has a day like {iso(day)}. Give a --start by the 28th.")
        return replace(self, origin=iso(day))

    def counting(self, time_unit: object) -> "Calendar":
        """With a name for what its numbers count."""
        if time_unit is None:
            return self
        if (unit := _SPELLINGS.get(str(time_unit).strip().lower())) is None:
            raise unknown("--time-unit", time_unit, [*_DAYS, *_MONTHS])
        if self.origin is not None:
            raise InputError(
                "--time-unit says what times count when they are numbers, and these are dates. Drop it. To fit in "
                "longer steps, give --step."
            )
        return replace(self, time_unit=unit)

    @cached_property
    def _start(self) -> float:
        return 0.0 if self.origin is None else readings(self.origin)[0]

    @property
    def _in_months(self) -> tuple[Floats, Floats]:
        """The month in which step 0 starts, and how many days into it."""
        month = _month_of(np.array(self._start))
        return month, self._start - _first_day(month)

    def day(self, steps: Any) -> Any:
        """When steps start, in days since 1970. Half a step is half way to the next."""
        if not self.months:
            return self._start + steps * self.step
        first, shift = self._in_months
        months = first + steps * self.months
        start, end = (_first_day(np.floor(months) + later) for later in (0, 1))
        return start + months % 1 * (end - start) + shift

    def bin(self, times: Floats) -> Floats:
        """The steps that hold some times, given as numbers or as days since 1970."""
        if self.months:
            first, shift = self._in_months
            return np.floor((_month_of(times - shift) - first) / self.months)
        with np.errstate(over="ignore"):
            return np.floor((times - self._start) / self.step + _ROUNDING)

    def to_step(self, time: object) -> int:
        """The step that holds a time given by the user."""
        text = str(time).strip()
        value = number(text) if self.origin is None else self._day(text)
        step = self.bin(np.array(value))
        if self.blank and np.isnan(step):
            raise no_dates(f"{text!r} cannot be placed")
        if not abs(step) < MAX_TIME:
            raise InputError(f"The outbreak's times are numbers, so give a number in place of {text!r}.")
        return int(step)

    def _day(self, text: str) -> float:
        days = read_dates([text])
        if self.months and np.isnan(days).all() and self.holds(*(period := read_periods([text])))[0]:
            return period[0][0]
        if self.excel_dates and np.isnan(days).all() and FIRST_SERIAL <= number(text) <= LAST_SERIAL:
            return number(text) - SHEET_EPOCH
        orders = [ORDERS.index(self.date_order)] if self.date_order else possible_orders(days)
        if len(orders) > 1:
            first, second = (iso(days[0, order]) for order in orders[:2])
            raise InputError(f"{text!r} could be {first} or {second}. Write it in one of those two ways.")
        if np.isnan(days[0, orders[0]]):
            raise InputError(
                f"The outbreak's times are dates, so give a date such as {self.origin} in place of {text!r}."
            )
        return days[0, orders[0]]

    def holds(self, first_days: Floats, months: Floats) -> Bools:
        """Whether each of some months, quarters or years lies within one step."""
        return self.bin(first_days) == self.bin(_first_day(_month_of(first_days) + months) - 1)

    def label(self, step: float) -> str:
        """A step as the user would write it."""
        if not np.isfinite(step):
            return "never"
        if self.origin is None:
            return f"{step * self.step:.15g}"
        date = iso(self.day(step))
        if self.months and date.endswith("-01"):
            return date[:-3].removesuffix("-01" * (self.months % 12 == 0))
        return date

    def span(self, first: float, last: float) -> str:
        """Two steps as the user would write them, such as '2001-03-01 to 2001-03-21'."""
        return f"{self.label(first)} to {self.label(last)}"

    def times(self, steps: Any) -> np.ndarray:
        """Steps as an array for tables and plot axes: dates, or numbers in the file's unit."""
        if self.origin is None:
            whole = float(self.step).is_integer()
            return (
                np.asarray(steps) * int(self.step) if whole else np.round(np.asarray(steps) * self.step, 12)
            )
        seconds = np.round(self.day(np.asarray(steps, float)) * 86400)
        known = np.isfinite(seconds)
        moments = np.where(known, seconds, 0).astype(np.int64).astype("datetime64[s]")
        moments = np.where(known, moments, np.datetime64("NaT", "s"))
        return moments if (seconds[known] % 86400).any() else moments.astype("datetime64[D]")

    @property
    def unit(self) -> str:
        """The name of one step, such as 'day', 'week' or 'step'."""
        if self.time_unit is not None:
            weekly = self.time_unit == "day" and self.step == 7
            return "week" if weekly else self.time_unit if self.step == 1 else "step"
        named = [unit for unit, days in _DAYS.items() if days == self.step]
        named += [unit for unit, months in _MONTHS.items() if months == self.months]
        return named[0] if named and self.origin is not None else "step"

    @property
    def length(self) -> str:
        """The length of one step, such as '1 week', '3 days' or '0.5'."""
        if self.origin is None:
            return f"{self.step:g}"
        if self.unit != "step":
            return f"1 {self.unit}"
        if self.months:
            return f"{self.months} months" if self.months % 12 else f"{self.months // 12} years"
        return f"{self.step:g} days" if self.step > 1 else f"{self.step * 24:g} hours"


def no_dates(consequence: str) -> InputError:
    """The error for using dates beside a record that holds no time at all."""
    return InputError(
        f"The outbreak has no cases: every one of its times is blank or means never. So {consequence}, and there "
        "is nothing to fit. Check the columns of times and --never. To simulate in dates, give --start."
    )


def _month_of(days: Floats) -> Floats:
    """Months since 1970."""
    return _converted(days, "D", "M")


def _first_day(months: Floats) -> Floats:
    return _converted(months, "M", "D")


def _converted(counts: Floats, unit: str, new_unit: str) -> Floats:
    """Whatever is not finite stays as it is."""
    real = np.abs(counts) < MAX_TIME
    moments = np.floor(np.where(real, counts, 0)).astype(np.int64).astype(f"datetime64[{unit}]")
    return np.where(real, moments.astype(f"datetime64[{new_unit}]").astype(np.int64), counts)


def with_step(step: object, dated: bool) -> Calendar:
    """A calendar with the user's `step`, and no origin yet."""
    if step is None:
        return Calendar()
    count, word = re.findall(r"(?s)^(.*?)[ -]*([a-z]*)$", str(step).strip().lower())[0]
    length = number(count or "1")
    if not (count or word) or (word and word not in _SPELLINGS) or not 1e-9 <= length <= 1e9:
        raise InputError(
            f'--step must be a positive number or a length such as day, week, month or "3 days", not {step!r}.'
        )
    if word and not dated:
        raise InputError(
            f"--step {step} needs dates, and these times are numbers. Leave it out if each number is one "
            "step, or give a number: --step 7 turns days into weeks. To name what they count, give --time-unit."
        )
    if _SPELLINGS.get(word) not in _MONTHS:
        return Calendar(step=length * _DAYS[_SPELLINGS[word]] if word else length)
    months = length * _MONTHS[_SPELLINGS[word]]
    if months % 1 or months > 1200:
        raise InputError(f"--step {step} must be whole months, and at most 100 years. Or give it in days.")
    return Calendar(step=months * _MEAN_MONTH, months=int(months))
