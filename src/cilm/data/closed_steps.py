"""The steps on which nothing can be detected, as when a laboratory shuts at weekends."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cilm.data.calendar import Calendar
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import listing

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")

MOSTLY = "mostly"
"""The word before the days in the option `closed` that allows for a few detections on them."""

_WEEKDAY_OF_DAY_ZERO = 3
"""1 January 1970 was a Thursday."""

_MOST_LISTED = 3
"""How many of the steps that are closed once are named in words."""


def weekdays_of(calendar: Calendar, steps: Ints) -> Ints:
    """The day of the week of some steps that are no longer than a day.

    Monday is 0. Where times are plain numbers, a weekday is a remainder on dividing by 7.
    """
    if calendar.origin is None:
        return steps % 7
    return (np.floor(calendar.day(steps + 0.5)).astype(np.int64) + _WEEKDAY_OF_DAY_ZERO) % 7


class ClosedSteps(NamedTuple):
    """Steps that are closed every week, and others that are closed once. Some step of the week is always open.

    A detection that falls due on a closed step is recorded at the next open one.
    """

    weekly: Bools
    """Whether each step of a week is closed, starting with step 0. The pattern repeats for ever, both ways."""
    once: Ints
    """The other closed steps, such as holidays, in order."""

    @classmethod
    def on_weekdays(cls, weekdays: Sequence[int], calendar: Calendar) -> "ClosedSteps":
        """The steps that fall on some days of the week, numbered as in `weekdays_of`."""
        no_others = np.zeros(0, np.int64)
        if not weekdays:
            return cls(np.zeros(1, bool), no_others)
        one_week = np.arange(round(7 / calendar.step))
        return cls(np.isin(weekdays_of(calendar, one_week), weekdays), no_others)

    def in_words(self, calendar: Calendar) -> str:
        """The closed days, such as 'Saturdays, Sundays and 2031-12-25'."""
        weekdays = np.unique(weekdays_of(calendar, np.flatnonzero(self.weekly))).tolist()
        if calendar.origin is not None:
            parts = [f"{WEEKDAYS[day]}s" for day in weekdays]
        else:
            parts = [f"every seventh step from {listing(weekdays)}"] if weekdays else []
        if len(self.once) > _MOST_LISTED:
            span = calendar.span(self.once[0], self.once[-1])
            return listing([*parts, f"{len(self.once):,} {calendar.unit}s from {span}"])
        step = "step " if calendar.origin is None and calendar.step == 1 else ""
        return listing([*parts, *(step + calendar.label(each) for each in self.once)], most=7 + _MOST_LISTED)

    def holds(self, steps: Any) -> Bools:
        """Whether each of some steps is closed. NaN and infinity are not."""
        steps = np.asarray(steps)
        is_real = np.isfinite(steps)
        whole = np.where(is_real, steps, 0).astype(np.int64)
        return is_real & (self.weekly[whole % len(self.weekly)] | np.isin(whole, self.once))

    def last_open(self, steps: Any) -> Floats:
        """The last open step up to each of some steps."""
        return self._nearest_open(steps, -1)

    def next_open(self, steps: Any) -> Floats:
        """The first open step from each of some steps on."""
        return self._nearest_open(steps, 1)

    def _nearest_open(self, steps: Any, direction: int) -> Floats:
        steps = np.asarray(steps, float)
        while (is_closed := self.holds(steps)).any():
            steps = steps + direction * is_closed
        return steps
