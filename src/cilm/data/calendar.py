"""The link between whole steps and the dates that users write.

Dates are held as days since 1 January 1970, and months as months since then.
"""

import math
import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from cilm.options.flag_names import LEAVE_OUT
from cilm.runtime.arrays import Bools, Floats
from cilm.runtime.errors import InputError, unknown
from cilm.text.cells import number
from cilm.text.dates import ORDERS, SHEET_EPOCH, iso, possible_orders, read_dates, read_periods, readings

MAX_TIME = 1e15
"""Steps further from 0 than this are not whole numbers in floating point."""

FIRST_SERIAL = 61
"""The first of Excel's day numbers that is right. Excel counts a 29 February 1900 that never was."""

LAST_SERIAL = 2_958_465
"""Excel's number for 31 December 9999, which is its last day."""

_DAYS_IN = {"fortnight": 14.0, "week": 7.0, "day": 1.0, "hour": 1 / 24}
"""The units of a fixed length."""

_MONTHS_IN = {"year": 12, "quarter": 3, "month": 1}
"""The units that follow the calendar, and so vary in length."""

_SPELLINGS = {
    "daily": "day",
    "d": "day",
    "w": "week",
    "h": "hour",
    "annual": "year",
    **{unit + ending: unit for unit in (*_DAYS_IN, *_MONTHS_IN) for ending in ("", "s", "ly")},
}
"""The unit that each word means."""

_DAYS_IN_MEAN_MONTH = 365.2425 / 12
_DAYS_IN_SHORTEST_MONTH = 28
_SECONDS_IN_DAY = 86400
_MOST_MONTHS_IN_STEP = 1200

_ROUNDING = 1e-7
"""The share of a step that is added before rounding down, so that 0.3 / 0.1 falls in step 3."""


@dataclass(frozen=True)
class Calendar:
    """How long a step is, and when step 0 starts."""

    origin: str | None = None
    """The ISO date on which step 0 starts. None if times are plain numbers, and then it starts at time 0."""
    step: float = 1.0
    """The length of a step: in days with dates, and otherwise in the file's own unit."""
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
        """The same calendar with step 0 starting on a day.

        With steps of months, `align` moves that back to the start of the day's month, quarter or year.
        """
        if self.months:
            month = _month_of(np.array(day))
            if align:
                day = float(_first_day(month - month % math.gcd(self.months, 12)))
            elif day - _first_day(month) >= _DAYS_IN_SHORTEST_MONTH:
                raise InputError(
                    f"Not every month has a day like {iso(day)}.",
                    "Give a --start by the 28th.",
                    code="start-late-in-month",
                    options={"start": None},
                )
        return replace(self, origin=iso(day))

    def counting(self, time_unit: object) -> "Calendar":
        """The same calendar with the user's word for what its numbers count, if they gave one."""
        if time_unit is None:
            return self
        unit = _SPELLINGS.get(str(time_unit).strip().lower())
        if unit is None:
            raise unknown("--time-unit", time_unit, [*_DAYS_IN, *_MONTHS_IN])
        if self.origin is not None:
            raise InputError(
                "--time-unit says what times count when they are numbers, and these are dates.",
                "Drop it. To fit in longer steps, give --step.",
                code="time-unit-with-dates",
                options={"time_unit": LEAVE_OUT, "step": None},
            )
        return replace(self, time_unit=unit)

    @cached_property
    def _start(self) -> float:
        """When step 0 starts, as a day or a number."""
        return 0.0 if self.origin is None else readings(self.origin)[0]

    @property
    def _start_in_months(self) -> tuple[Floats, Floats]:
        """The month in which step 0 starts, and how many days into it."""
        month = _month_of(np.array(self._start))
        return month, self._start - _first_day(month)

    def day(self, steps: Any) -> Any:
        """When steps start, in days since 1970. Half a step is half way to the next."""
        if not self.months:
            return self._start + steps * self.step
        first_month, days_into_month = self._start_in_months
        months = first_month + steps * self.months
        month_start = _first_day(np.floor(months))
        month_end = _first_day(np.floor(months) + 1)
        return month_start + months % 1 * (month_end - month_start) + days_into_month

    def bin(self, times: Floats) -> Floats:
        """The steps that hold some times, given as numbers or as days since 1970."""
        if self.months:
            first_month, days_into_month = self._start_in_months
            return np.floor((_month_of(times - days_into_month) - first_month) / self.months)
        with np.errstate(over="ignore"):
            return np.floor((times - self._start) / self.step + _ROUNDING)

    def to_step(self, time: object) -> int:
        """The step that holds a time that the user gave in an option."""
        text = str(time).strip()
        value = number(text) if self.origin is None else self._read_day(text)
        step = self.bin(np.array(value))
        if self.blank and np.isnan(step):
            raise no_dates(f"{text!r} cannot be placed")
        if not abs(step) < MAX_TIME:
            raise InputError(
                f"The outbreak's times are numbers, so give a number in place of {text!r}.",
                code="time-of-another-kind",
            )
        return int(step)

    def _read_day(self, text: str) -> float:
        """The day that a date means. A month or a year will do if it lies within a step, and so may Excel's number."""
        days = read_dates([text])
        if np.isnan(days).all():
            if self.months:
                first_days, months = read_periods([text])
                if self.holds(first_days, months)[0]:
                    return first_days[0]
            if self.excel_dates and FIRST_SERIAL <= number(text) <= LAST_SERIAL:
                return number(text) - SHEET_EPOCH

        orders = [ORDERS.index(self.date_order)] if self.date_order else possible_orders(days)
        if len(orders) > 1:
            raise InputError(
                f"{text!r} could be {iso(days[0, orders[0]])} or {iso(days[0, orders[1]])}.",
                "Write it in one of those two ways.",
                code="ambiguous-dates",
            )
        if np.isnan(days[0, orders[0]]):
            raise InputError(
                f"The outbreak's times are dates, so give a date such as {self.origin} in place of {text!r}.",
                code="time-of-another-kind",
            )
        return days[0, orders[0]]

    def holds(self, first_days: Floats, months: Floats) -> Bools:
        """Whether each of some months, quarters or years lies within one step. Each has a first day and a length."""
        last_days = _first_day(_month_of(first_days) + months) - 1
        return self.bin(first_days) == self.bin(last_days)

    def label(self, step: float) -> str:
        """A step as the user would write it."""
        if not np.isfinite(step):
            return "never"
        if self.origin is None:
            return f"{step * self.step:.15g}"
        date = iso(self.day(step))
        if not (self.months and date.endswith("-01")):
            return date
        month = date.removesuffix("-01")
        in_whole_years = self.months % 12 == 0
        return month.removesuffix("-01") if in_whole_years else month

    def name(self, step: float) -> str:
        """One step in a sentence, such as 'day 12'. One of several days is not to be taken for its first."""
        label = self.label(step)
        start = label if self.origin else f"{self.time_unit or 'time'} {label}"
        return f"the {self.unit} from {start}" if self.step > 1 and not self.months else start

    def window_text(self, first: float | None, last: float) -> str:
        """Two steps as a value of the option `window`. With None for the first, it keeps its default."""
        start = "" if first is None else self.label(first)
        end = self.label(last)
        if ":" not in start + end:
            return f"{start}:{end}"
        # Times of day have colons of their own, so something else must part them.
        return f"{start} to {end}" if start else f"..{end}"

    def span(self, first: float, last: float) -> str:
        """Two steps as the user would write them, such as '2001-03-01 to 2001-03-21'."""
        return f"{self.label(first)} to {self.label(last)}"

    def times(self, steps: Any) -> np.ndarray:
        """Steps as an array for tables and plot axes: dates, or numbers in the file's unit."""
        if self.origin is None:
            if float(self.step).is_integer():
                return np.asarray(steps) * int(self.step)
            return np.round(np.asarray(steps) * self.step, 12)
        seconds = np.round(self.day(np.asarray(steps, float)) * _SECONDS_IN_DAY)
        known = np.isfinite(seconds)
        moments = np.where(known, seconds, 0).astype(np.int64).astype("datetime64[s]")
        moments = np.where(known, moments, np.datetime64("NaT", "s"))
        has_times_of_day = (seconds[known] % _SECONDS_IN_DAY).any()
        return moments if has_times_of_day else moments.astype("datetime64[D]")

    @property
    def unit(self) -> str:
        """The name of one step, such as 'day' or 'week'. It is 'step' if that length has no name."""
        if self.time_unit is not None:
            if self.time_unit == "day" and self.step == 7:
                return "week"
            return self.time_unit if self.step == 1 else "step"
        if self.origin is None:
            return "step"
        names = [unit for unit, days in _DAYS_IN.items() if days == self.step]
        names += [unit for unit, months in _MONTHS_IN.items() if months == self.months]
        return names[0] if names else "step"

    @property
    def days_in_step(self) -> float:
        """The length of a step in days. Times that are plain numbers are taken for days, unless the user said."""
        if self.time_unit in _MONTHS_IN:
            return self.step * _MONTHS_IN[self.time_unit] * _DAYS_IN_MEAN_MONTH
        return self.step * _DAYS_IN[self.time_unit or "day"]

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


def with_step(step: object, dated: bool) -> Calendar:
    """A calendar with the user's `step`, and no origin yet. `dated` says whether the record's times are dates."""
    if step is None:
        return Calendar()
    count, unit = _read_length(step)
    if unit is None:
        return Calendar(step=count)
    if not dated:
        raise InputError(
            f"--step {step} needs dates, and these times are numbers.",
            "Leave it out if each number is one step, or give a number: --step 7 turns days into weeks. To name "
            "what they count, give --time-unit.",
            code="step-needs-dates",
            options={"step": None, "time_unit": None},
        )
    if unit in _DAYS_IN:
        return Calendar(step=count * _DAYS_IN[unit])
    months = count * _MONTHS_IN[unit]
    if months % 1 or months > _MOST_MONTHS_IN_STEP:
        raise InputError(
            f"--step {step} must be whole months, and at most 100 years.",
            "Or give it in days.",
            code="invalid-step",
            options={"step": None},
        )
    return Calendar(step=months * _DAYS_IN_MEAN_MONTH, months=int(months))


def _read_length(step: object) -> tuple[float, str | None]:
    """The count and the unit in text such as "3 days", "week" or "0.5"."""
    digits, word = re.findall(r"(?s)^(.*?)[ -]*([a-z]*)$", str(step).strip().lower())[0]
    count = number(digits or "1")
    has_meaning = word in _SPELLINGS if word else bool(digits)
    if not has_meaning or not 1e-9 <= count <= 1e9:
        raise InputError(
            f'--step must be a positive number or a length such as day, week, month or "3 days", not {step!r}.',
            code="invalid-step",
            options={"step": None},
        )
    return count, _SPELLINGS.get(word)


def no_dates(consequence: str) -> InputError:
    """The error for using dates beside a record that holds no time at all. `consequence` is a clause."""
    return InputError(
        f"The outbreak has no cases: every one of its times is blank or means never. So {consequence}, and there "
        "is nothing to fit.",
        "Check the columns of times and --never. To simulate in dates, give --start.",
        code="no-cases",
        options={"never": None, "start": None},
    )


def _month_of(days: Floats) -> Floats:
    """The month that holds each day."""
    return _converted(days, "D", "M")


def _first_day(months: Floats) -> Floats:
    """The day on which each month starts."""
    return _converted(months, "M", "D")


def _converted(counts: Floats, unit: str, new_unit: str) -> Floats:
    """Counts since 1970 in one of NumPy's units of time, rounded down into another. NaN and infinity stay so."""
    is_real = np.abs(counts) < MAX_TIME
    moments = np.floor(np.where(is_real, counts, 0)).astype(np.int64).astype(f"datetime64[{unit}]")
    return np.where(is_real, moments.astype(f"datetime64[{new_unit}]").astype(np.int64), counts)
