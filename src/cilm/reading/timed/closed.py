"""The option `closed`: the weekdays, dates or times on which nothing can be detected."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from cilm.data.calendar import Calendar
from cilm.data.closed_days import WEEKDAYS, weekday_of
from cilm.data.closed_steps import ClosedSteps
from cilm.data.outbreak import Outbreak
from cilm.runtime.arrays import Bools, Ints
from cilm.runtime.errors import InputError


def with_closed_steps(outbreak: Outbreak, closed: Any) -> Outbreak:
    """The outbreak with the steps that the option `closed` names."""
    if closed is None:
        return outbreak
    calendar = outbreak.calendar
    items = _items(closed)
    weekdays = [day for item in items if (day := _weekday(item)) is not None]
    once = [calendar.to_step(item) for item in items if _weekday(item) is None]
    steps = ClosedSteps(_weekly(weekdays, calendar), np.unique(np.array(once, np.int64)))
    return replace(outbreak, closed=steps)


def _items(closed: Any) -> list[str]:
    """The separate things that the option names, as text."""
    values = closed if isinstance(closed, Iterable) and not isinstance(closed, str) else [closed]
    return [item.strip() for value in values for item in re.split("[,;]", str(value)) if item.strip()]


def _weekday(word: str) -> int | None:
    """The day that a word such as "sat" or "Sundays" names. Monday is 0."""
    word = word.lower()
    days = [day for day, name in enumerate(WEEKDAYS) if f"{name.lower()}s".startswith(word)]
    return days[0] if len(days) == 1 and len(word) > 1 else None


def _weekly(weekdays: list[int], calendar: Calendar) -> Bools:
    """Whether each step of a week lies within some weekdays."""
    if not weekdays:
        return np.zeros(1, bool)
    if calendar.origin is None or calendar.step > 1 or len(set(weekdays)) == 7:
        raise InputError(
            "--closed can name weekdays only with dates, in steps of a day or less, and must leave one open.",
            code="invalid-closed",
            options={"closed": None},
        )
    steps: Ints = np.arange(math.ceil(7 / calendar.step))
    return np.isin(weekday_of(calendar.day(steps)), weekdays)
