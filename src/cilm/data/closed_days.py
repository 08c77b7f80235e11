"""Finding the days of the week on which nothing is recorded, as when a laboratory shuts at weekends."""

from typing import NamedTuple

import numpy as np

from cilm.data.calendar import Calendar
from cilm.data.closed_steps import MOSTLY, WEEKDAYS, ClosedSteps, weekdays_of
from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import listing

_WEEKEND = (4, 5, 6)
"""The days that can belong to a weekend. In some countries it starts on Friday."""

_NEARLY_NONE = 0.1
"""The share of its expected count that a closed weekday may have, which allows for a rare emergency."""

_DISPERSION = 3.0
"""The shape of the negative binomial for a day's count. Cases come in clumps, so it is not Poisson."""

_ENOUGH_FOR_WEEKEND = 5.5
"""The log likelihood ratio that shows a weekend to be closed."""

_ENOUGH_FOR_OTHERS = 10.0
"""The log likelihood ratio for any other days. It is higher, as they are one choice among over a hundred."""

_FEWEST_STEPS = 10
"""The shortest record in which to look for a pattern."""

_FEWEST_BUSY_STEPS = 3
"""The fewest steps with a case that such a record must have."""

_MOST_LUMPINESS = 1 / 3
"""How surprising the empty open days may be on average, as a share of the evidence from a closed day."""


class ClosedDays(NamedTuple):
    """A weekly pattern that was found in a record."""

    weekdays: tuple[int, ...]
    """The closed days. Monday is 0. Where times are plain numbers, each is a remainder on dividing by 7."""
    n_recorded: int
    """How many cases are dated on those days all the same."""
    n_cases: int
    """How many cases are dated on any day."""
    last_open: int
    """The last step of the window that is not a closed day."""

    def in_words(self, calendar: Calendar) -> str:
        """The days, such as 'Saturdays and Sundays'."""
        if calendar.origin is not None:
            return listing(f"{WEEKDAYS[day]}s" for day in self.weekdays)
        latest_steps = sorted(self.last_open - (self.last_open - day) % 7 for day in self.weekdays)
        return f"the same days of each week as {listing(map(calendar.label, latest_steps))}"

    def finding(self, event: str, calendar: Calendar) -> str:
        """A sentence that says what was found. `event` is the noun for the times, such as 'detection'."""
        days = self.in_words(calendar)
        if self.n_recorded:
            return f"Hardly any {event}s are dated on {days}: {self.n_recorded:,} of {self.n_cases:,}."
        return f"No {event} is ever dated on {days}."

    def as_option(self, calendar: Calendar) -> str:
        """The value of the option `closed` that names these days."""
        names = (
            f"{day}+7n" if calendar.origin is None else WEEKDAYS[day][:3].lower() for day in self.weekdays
        )
        return f"{MOSTLY} {','.join(names)}" if self.n_recorded else ",".join(names)

    def as_steps(self, calendar: Calendar) -> ClosedSteps:
        """The steps that fall on these days."""
        return ClosedSteps.on_weekdays(self.weekdays, calendar)


def find_closed_days(outbreak: Outbreak, times: Floats, today: int) -> ClosedDays | None:
    """The weekdays that lack some recorded times too regularly for chance, if there are any.

    Each day's count is set against the mean of the week around it, so that growth is no pattern.
    """
    calendar = outbreak.calendar
    in_days = calendar.step == 1 and calendar.time_unit in (None, "day")
    if not in_days or not (times <= today).any():
        return None
    span = Window(int(np.nanmin(times)), today)
    counts = span.count_each(times)
    if len(counts) < _FEWEST_STEPS or np.count_nonzero(counts) < _FEWEST_BUSY_STEPS:
        return None

    weekday = weekdays_of(calendar, span.steps)
    expected = _mean_of_week_around(counts)
    is_nearly_empty = np.bincount(weekday, counts) <= _NEARLY_NONE * np.bincount(weekday, expected)
    is_nearly_empty &= np.bincount(weekday) >= 2
    patterns = [(is_nearly_empty, _ENOUGH_FOR_OTHERS)]
    if calendar.origin is not None:
        # A quiet weekday may be empty by chance, so a weekend is also judged on its own.
        patterns.append((is_nearly_empty & np.isin(range(7), _WEEKEND), _ENOUGH_FOR_WEEKEND))

    for closed_weekdays, enough in patterns:
        is_closed = closed_weekdays[weekday]
        if closed_weekdays.any() and _is_clear(counts, expected, is_closed, enough):
            return ClosedDays(
                weekdays=tuple(np.flatnonzero(closed_weekdays).tolist()),
                n_recorded=int(counts[is_closed].sum()),
                n_cases=int(counts.sum()),
                last_open=int(span.steps[~is_closed][-1]),
            )
    return None


def find_unmodelled_days(outbreak: Outbreak, times: Floats, today: int) -> ClosedDays | None:
    """A weekly pattern as `find_closed_days` gives it, unless the outbreak has all of its steps closed already."""
    found = find_closed_days(outbreak, times, today)
    if found is None:
        return None
    steps = Window(int(np.nanmin(times)), today).steps
    in_pattern = found.as_steps(outbreak.calendar).holds(steps)
    return None if outbreak.is_closed(steps[in_pattern]).all() else found


def _mean_of_week_around(counts: Ints) -> Floats:
    """The mean count of the seven days centred on each day.

    At the two ends it is that of the first or the last whole week, so that it holds each weekday once.
    """
    return np.pad(np.convolve(counts, np.ones(7) / 7, "valid"), 3, "edge")


def _is_clear(counts: Ints, expected: Floats, is_closed: Bools, enough: float) -> bool:
    """Whether the closed days are too empty for chance, in a record that does not simply come in a few batches."""
    from scipy.special import xlogy

    def log_chance(mean: Floats) -> Floats:
        """The log chance of each count under the negative binomial, less what does not depend on its mean."""
        return xlogy(counts, mean) - (counts + _DISPERSION) * np.log1p(mean / _DISPERSION)

    share_when_closed = counts[is_closed].sum() / max(expected[is_closed].sum(), 1e-9)
    log_ratios = (log_chance(share_when_closed * expected) - log_chance(expected))[is_closed]
    surprise_when_open = np.where(counts == 0, -log_chance(expected), 0.0)[~is_closed]
    return bool(log_ratios.sum() > enough and surprise_when_open.mean() < _MOST_LUMPINESS * log_ratios.mean())
