"""A warning for dates that pile up on a few days of the month, as when "mid-March" is entered as the 15th."""

from collections.abc import Mapping

import numpy as np

from cilm.data.calendar import Calendar
from cilm.reading.formats.table import Column
from cilm.reading.values.time_checks import CASE_TIMES, day_of_month
from cilm.reading.values.times import Times
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import listing
from cilm.runtime.notices import Notice
from cilm.text.wording import percent

_DAYS_IN_MONTH = 31
_LONG_STEP = 28
"""A step of so many days holds about one of each pile."""
_LEAST_EXCESS = 3.0
"""A day of the month is a pile if it has so many times the cases that the month around it would give."""
_FEWEST_MONTHS = 4
"""It must stand out in so many months, which one batch of reports does not, and nor does a weekly one."""
_ENOUGH = 12.0
"""The log likelihood ratio that shows a pile. It is high, as the day is one choice among 31."""
_DISPERSION = 1.0
"""The shape of the negative binomial for a day's count. It is low, so that clumps of cases are no surprise."""
_LEAST_SHARE = 0.15
"""Piles that hold a smaller share of the dates do too little harm to mention."""


def heaped_dates(columns: Mapping[str, Column], times: Times, calendar: Calendar) -> list[Notice]:
    """A warning on each column of cases' dates that look rounded, unless the steps are too long for it to matter."""
    if not times.dated or calendar.months or calendar.step >= _LONG_STEP:
        return []
    notes = []
    for role in (role for role in CASE_TIMES if role in columns):
        days = np.floor(times.values[role][np.isfinite(times.values[role])]).astype(np.int64)
        piles = _piles(days)
        if piles and (share := np.isin(day_of_month(days), piles).mean()) >= _LEAST_SHARE:
            which = f"day{'s' if len(piles) > 1 else ''} {listing(map(str, piles))}"
            notes.append(
                Notice(
                    f"The dates in column {columns[role].name!r} look rounded: {percent(share)} of them fall on "
                    f"{which} of a month. The model takes each as it stands, so it can mistake a pile for a rise, and "
                    "the days after it for a fall.",
                    "Correct any whose true date is known. Otherwise, do not rely on a change between spans of less "
                    "than a month, or on the order of cases that are days apart.",
                    code="rounded-dates",
                )
            )
    return notes


def _piles(days: Ints) -> list[int]:
    """The days of the month on which some dates fall too often, and too regularly, for chance."""
    if not len(days) or np.ptp(days) < _DAYS_IN_MONTH:
        return []
    counts = np.bincount(days - days.min())
    of_month = day_of_month(days.min() + np.arange(len(counts)))
    month = np.ones(_DAYS_IN_MONTH)
    expected = np.convolve(counts, month, "same") / np.convolve(np.ones(len(counts)), month, "same")
    return [
        day
        for day in range(1, _DAYS_IN_MONTH + 1)
        if _is_pile(counts[of_month == day], expected[of_month == day])
    ]


def _is_pile(counts: Ints, expected: Floats) -> bool:
    """Whether one day's counts, in one month after another, are clearly above those of the days around it."""
    if (counts > _LEAST_EXCESS * expected).sum() < _FEWEST_MONTHS:
        return False
    counts, expected = counts[expected > 0], expected[expected > 0]
    excess = counts.sum() / expected.sum()

    def log_chance(mean: Floats) -> float:
        """That of the counts under the negative binomial, less what does not depend on their mean."""
        return float((counts * np.log(mean) - (counts + _DISPERSION) * np.log1p(mean / _DISPERSION)).sum())

    return bool(excess >= _LEAST_EXCESS and log_chance(excess * expected) - log_chance(expected) > _ENOUGH)
