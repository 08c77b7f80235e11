"""The link between whole steps and the dates that users write."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError
from cilm.text.cells import number
from cilm.text.dates import ORDERS, iso, possible_orders, read_dates, readings

MAX_TIME = 1e15  # steps further from 0 than this are not whole numbers in floating point
_DAYS = {"fortnight": 14.0, "week": 7.0, "day": 1.0, "hour": 1 / 24}
_SPELLINGS = {"daily": "day", "d": "day", "w": "week", "h": "hour"}
_SPELLINGS |= {unit + ending: unit for unit in _DAYS for ending in ("", "s", "ly")}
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

    @property
    def _start(self) -> float:
        return 0.0 if self.origin is None else readings(self.origin)[0]

    def bin(self, times: Floats) -> Floats:
        """The steps that hold some times, given as numbers or as days since 1970."""
        with np.errstate(over="ignore"):
            return np.floor((times - self._start) / self.step + _ROUNDING)

    def to_step(self, time: object) -> int:
        """The step that holds a time given by the user."""
        text = str(time).strip()
        value = number(text) if self.origin is None else self._day(text)
        step = self.bin(np.array(value))
        if not abs(step) < MAX_TIME:
            raise InputError(f"The outbreak's times are numbers, so give a number in place of {text!r}.")
        return int(step)

    def _day(self, text: str) -> float:
        days = read_dates([text])
        orders = [ORDERS.index(self.date_order)] if self.date_order else possible_orders(days)
        if len(orders) > 1:
            first, second = (iso(days[0, order]) for order in orders[:2])
            raise InputError(f"{text!r} could be {first} or {second}. Write it in one of those two ways.")
        if np.isnan(days[0, orders[0]]):
            raise InputError(
                f"The outbreak's times are dates, so give a date such as {self.origin} in place of {text!r}."
            )
        return days[0, orders[0]]

    def label(self, step: float) -> str:
        """A step as the user would write it."""
        if not np.isfinite(step):
            return "never"
        return f"{step * self.step:.15g}" if self.origin is None else iso(self._start + step * self.step)

    def times(self, steps: Any) -> np.ndarray:
        """Steps as an array for tables and plot axes: dates, or numbers in the file's unit."""
        if self.origin is None:
            whole = float(self.step).is_integer()
            return (
                np.asarray(steps) * int(self.step) if whole else np.round(np.asarray(steps) * self.step, 12)
            )
        seconds = np.round((self._start + np.asarray(steps, float) * self.step) * 86400)
        known = np.isfinite(seconds)
        moments = np.where(known, seconds, 0).astype(np.int64).astype("datetime64[s]")
        moments = np.where(known, moments, np.datetime64("NaT", "s"))
        return moments if (seconds[known] % 86400).any() else moments.astype("datetime64[D]")

    @property
    def unit(self) -> str:
        """The name of one step, such as 'day', 'week' or 'step'."""
        named = [unit for unit, days in _DAYS.items() if days == self.step]
        return named[0] if named and self.origin is not None else "step"

    @property
    def length(self) -> str:
        """The length of one step, such as '1 week', '3 days' or '0.5'."""
        if self.origin is None:
            return f"{self.step:g}"
        if self.unit != "step":
            return f"1 {self.unit}"
        return f"{self.step:g} days" if self.step > 1 else f"{self.step * 24:g} hours"


def step_length(step: object, dated: bool) -> float:
    """The user's `step` as `Calendar.step`."""
    if step is None:
        return 1.0
    count, word = re.findall(r"(?s)^(.*?)[ -]*([a-z]*)$", str(step).strip().lower())[0]
    length = number(count or "1")
    if not (count or word) or (word and word not in _SPELLINGS) or not 1e-9 <= length <= 1e9:
        raise InputError(
            f'--step must be a positive number or a length such as day, week or "3 days", not {step!r}. '
            "Months and years differ in length: number them in the file instead."
        )
    if word and not dated:
        raise InputError(
            f"--step {step} needs dates, and these times are numbers. Leave it out if each number is one "
            "step, or give a number: --step 7 turns days into weeks."
        )
    return length * _DAYS[_SPELLINGS[word]] if word else length
