"""The forecast that needs no model: the latest week's rate of cases, carried on.

    rate now        ~ Gamma(the latest week's cases + 1/2, its steps)
    log rate ahead  = a random walk from there
    cases in a step ~ Binomial(those left, 1 − exp(−rate / those left now))

Cases are counted from one *look* to another. A look is a step at which all that had fallen due is on record: any
step as a rule, but only an open one where some are closed, and only a survey where surveys find the cases.
Where a step is longer than a week, it takes the week's place throughout.
"""

import math
from enum import Enum, auto
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import polygamma

from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.inference.result import Fit
from cilm.runtime.arrays import Floats, Ints
from cilm.simulation.following import PRIOR_CASES, lead_of_following
from cilm.simulation.record import last_complete, recorded_events
from cilm.simulation.start import DETECTIONS, POSITIVES
from cilm.simulation.tables import is_there

DAYS_IN_WEEK = 7
_WALK_IN_WEEK = 0.1 * math.sqrt(DAYS_IN_WEEK)
"""The standard deviation of a week's change in the log rate. It is 0.1 for a day."""
_WEEKS_OF_RISE = 4
"""The most weeks that are compared to see how far the counts have risen."""
_MOST_CHANGE = 50.0  # in the log rate. Only a very long walk gets so far, where a rate would overflow.


class NoCounts(Enum):
    """Why a record has no recent counts to carry on."""

    NO_REGULAR_COUNT = auto()
    """Its cases come from tests of suspects or from tracing, so their number follows the search."""
    TOO_SHORT = auto()
    """There has been no look since that which found the first case."""


class Count(NamedTuple):
    """The cases that were recorded in some steps."""

    n_cases: int
    window: Window

    @property
    def shape(self) -> float:
        """That of the gamma distribution of the rate."""
        return self.n_cases + PRIOR_CASES

    @property
    def rate(self) -> float:
        """The cases that are expected in a step."""
        return self.shape / len(self.window.steps)


class RecentCounts(NamedTuple):
    """All that the counts' forecast takes from the record. Nothing in it was learned after the forecast's start."""

    latest: Count
    """The latest week, or the whole record if that is shorter. It ends at the last look."""
    weeks: tuple[Count, ...]
    """The last few weeks, from the latest back. A record of under two weeks is cut in halves instead."""
    steps_in_week: int
    n_so_far: int
    """All the cases on record."""
    n_left: int
    """Those who could still be recorded as cases."""
    ahead: Window
    """The steps to forecast."""
    looks_ahead: Ints
    """Those of them at which cases can be recorded."""
    lead_of_following: float | None = None
    """How much better the number infectious foresaw the cases of `weeks` than their own level did, in log score.

    It is None where times are hidden, since that number is then not on record.
    """

    def carried_on(self, n: int, rng: np.random.Generator) -> Ints:
        """Draw the cases recorded at each step ahead, n times. Those due since one look come at the next."""
        counts = np.zeros((n, len(self.ahead.steps)), np.int64)
        rate = rng.gamma(self.latest.shape, 1 / len(self.latest.window.steps), n)
        change, left, last_look = np.zeros(n), np.full(n, self.n_left), self.latest.window.last
        for look in self.looks_ahead:
            expected = np.zeros(n)
            for _ in range(last_look, look):
                change += rng.normal(0, _WALK_IN_WEEK / math.sqrt(self.steps_in_week), n)
                expected += rate * np.exp(change.clip(max=_MOST_CHANGE))
            found = rng.binomial(left, -np.expm1(-expected / max(self.n_left, 1)))
            counts[:, look - self.ahead.first] = found
            left, last_look = left - found, look
        return counts

    def log_variance(self, last: int) -> float:
        """The variance of the log of the cases that are expected up to the step `last`, from the rate and its walk."""
        n_weeks = (last - self.latest.window.last) / self.steps_in_week
        return float(polygamma(1, self.latest.shape)) + _WALK_IN_WEEK**2 * n_weeks / 3

    def rise(self, errors: float = 0.0) -> float:
        """How far the log rate has climbed in an unbroken run of rising weeks up to now, less some standard errors."""
        most = 0.0
        for later, earlier in pairwise(self.weeks):
            if earlier.rate >= later.rate:
                break
            error = math.sqrt(1 / self.weeks[0].shape + 1 / earlier.shape)
            most = max(most, math.log(self.weeks[0].rate / earlier.rate) - errors * error)
        return most


def recent_counts(fit: Fit, ahead: Window) -> RecentCounts | NoCounts:
    """Count the cases before some steps. They are those that a forecast of the fit can be held against."""
    outbreak, today = fit.outbreak, ahead.first - 1
    kind, times = recorded_events(outbreak) if fit.has_hidden_times else (None, outbreak.infected)
    if fit.has_hidden_times:
        lacks_surveys = kind == POSITIVES and outbreak.survey_steps is None
        if lacks_surveys or last_complete(outbreak.known_by(today), today) < today:
            return NoCounts.NO_REGULAR_COUNT
    times = np.where(times <= today, times, np.nan)
    looks = _looks(outbreak, kind, fit.window.first, today)
    # The first look to find any cases finds all that had built up, over a time that nobody knows.
    looks = looks[looks >= np.fmin.reduce(times, initial=np.inf)]
    if len(looks) < 2:
        return NoCounts.TOO_SHORT

    week = max(round(DAYS_IN_WEEK / outbreak.calendar.days_in_step), 1)
    length = int(looks[-1] - looks[0])
    if kind == POSITIVES:
        looks_ahead = np.intersect1d(ahead.steps, np.asarray(outbreak.survey_steps))
    else:
        looks_ahead = ahead.steps[~outbreak.is_closed(ahead.steps)] if kind == DETECTIONS else ahead.steps
    is_left = np.isnan(times) & ~(outbreak.culled <= today) & is_there(fit, ahead)
    n_left = int(outbreak.stands_for[is_left].sum())
    weeks = _counts_back(times, looks, min(week, max(length // 2, 1)))
    lead = None
    if not fit.has_hidden_times:
        lead = lead_of_following(outbreak.history, looks, n_left, week, since=weeks[-1].window.first - 1)
    return RecentCounts(
        latest=_counts_back(times, looks, min(week, length))[0],
        weeks=weeks,
        steps_in_week=week,
        n_so_far=int(np.isfinite(times).sum()),
        n_left=n_left,
        ahead=ahead,
        looks_ahead=looks_ahead.astype(np.int64),
        lead_of_following=lead,
    )


def _looks(outbreak: Outbreak, kind: int | None, first: int, today: int) -> Ints:
    """The looks up to today, from the last one before the step `first`."""
    if outbreak.survey_steps is not None and kind != DETECTIONS:
        surveys = np.asarray(outbreak.survey_steps, np.int64)
        earlier = surveys[surveys < first][-1:]
        looks = np.append(earlier, surveys[surveys >= first])
        return looks[looks <= today]
    if kind != DETECTIONS:
        return np.arange(first - 1, today + 1)
    steps = np.arange(int(outbreak.last_open(first - 1)), today + 1)
    return steps[~outbreak.is_closed(steps)]


def _counts_back(times: Floats, looks: Ints, length: int) -> tuple[Count, ...]:
    """The cases in spans from look to look, going back from the last. Each span has at least `length` steps."""
    counts: list[Count] = []
    end = int(looks[-1])
    while len(counts) < _WEEKS_OF_RISE and len(earlier := looks[looks <= end - length]):
        span = Window(int(earlier[-1]) + 1, end)
        counts.append(Count(int(span.holds(times).sum()), span))
        end = span.first - 1
    return tuple(counts)
