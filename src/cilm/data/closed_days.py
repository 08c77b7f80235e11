"""Days of the week on which nothing is recorded, as when a laboratory shuts at weekends."""

from typing import NamedTuple

import numpy as np

from cilm.data.calendar import Calendar
from cilm.data.outbreak import Outbreak, Window
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import listing

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_FIRST_WEEKDAY = 3  # 1 January 1970 was a Thursday
_WEEKEND = {4, 5, 6}  # from Friday, as in some countries
_NEARLY_NONE = 0.1  # of the expected count, which allows for a rare emergency
_DISPERSION = 3.0  # of the negative binomial for a day's count, since cases come in clumps
# Log likelihood ratios. A weekend is expected, whereas other days are one choice among over a hundred.
_ENOUGH_FOR_WEEKEND, _ENOUGH_FOR_OTHERS = 5.5, 10.0
_FEWEST_STEPS, _FEWEST_BUSY_STEPS = 10, 3
_MOST_LUMPINESS = 1 / 3


class ClosedDays(NamedTuple):
    weekdays: tuple[int, ...]
    """Monday is 0. Where times are plain numbers, each is a remainder on dividing by 7."""
    n_recorded: int
    """How many cases are dated on those days all the same."""
    n_cases: int
    last_open: int
    """The last step of the window that is not one of them."""

    def in_words(self, calendar: Calendar) -> str:
        """The days, such as 'Saturdays and Sundays'."""
        if calendar.origin is not None:
            return listing(f"{WEEKDAYS[day]}s" for day in self.weekdays)
        steps = sorted(self.last_open - (self.last_open - day) % 7 for day in self.weekdays)
        return f"the same days of each week as {listing(map(calendar.label, steps))}"


def find_closed_days(outbreak: Outbreak, times: Floats, today: int) -> ClosedDays | None:
    """The weekdays that lack some recorded times too regularly for chance, if there are any.

    Each day's count is set against the mean of the week around it, so that growth is no pattern.
    """
    calendar = outbreak.calendar
    if calendar.step != 1 or calendar.time_unit not in (None, "day") or not (times <= today).any():
        return None
    span = Window(int(np.nanmin(times)), today)
    counts = span.count_each(times)
    if len(counts) < _FEWEST_STEPS or np.count_nonzero(counts) < _FEWEST_BUSY_STEPS:
        return None
    weekday, expected = _weekdays(calendar, span.steps), _mean_of_week_around(counts)
    is_shut = np.bincount(weekday, counts) <= _NEARLY_NONE * np.bincount(weekday, expected)
    is_shut &= np.bincount(weekday) >= 2
    # A quiet weekday may be empty by chance, so a weekend is also judged on its own.
    for days, enough in (
        (is_shut, _ENOUGH_FOR_OTHERS),
        (is_shut & np.isin(range(7), [*_WEEKEND]) & (calendar.origin is not None), _ENOUGH_FOR_WEEKEND),
    ):
        if days.any() and _is_clear(counts, expected, days[weekday], enough):
            shut = days[weekday]
            weekdays = tuple(np.flatnonzero(days).tolist())
            return ClosedDays(
                weekdays, int(counts[shut].sum()), int(counts.sum()), int(span.steps[~shut][-1])
            )
    return None


def _weekdays(calendar: Calendar, steps: Ints) -> Ints:
    if calendar.origin is None:
        return steps % 7
    return (np.floor(calendar.day(steps)).astype(np.int64) + _FIRST_WEEKDAY) % 7


def _mean_of_week_around(counts: Ints) -> Floats:
    """At the two ends it is the first or the last whole week, so that it holds each weekday once."""
    return np.pad(np.convolve(counts, np.ones(7) / 7, "valid"), 3, "edge")


def _is_clear(counts: Ints, expected: Floats, shut: Bools, enough: float) -> bool:
    """Whether the shut days are too empty for chance, in a record that does not simply come in a few batches."""
    from scipy.special import xlogy

    def log_chance(mean: Floats) -> Floats:
        """Of each count under the negative binomial, less what does not depend on its mean."""
        return xlogy(counts, mean) - (counts + _DISPERSION) * np.log1p(mean / _DISPERSION)

    share = counts[shut].sum() / max(expected[shut].sum(), 1e-9)
    evidence = (log_chance(share * expected) - log_chance(expected))[shut]
    surprise_when_open = np.where(counts == 0, -log_chance(expected), 0.0)[~shut]
    return bool(evidence.sum() > enough and surprise_when_open.mean() < _MOST_LUMPINESS * evidence.mean())
