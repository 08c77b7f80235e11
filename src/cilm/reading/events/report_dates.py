"""A column that says when each case was reported or entered, beside the time that the outbreak was read with.

It shows how late cases reach the file, and so whether the latest of them must still be missing.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cilm.data.case_events import listing_events
from cilm.data.outbreak import Outbreak
from cilm.reading.events.steps import steps_if_times
from cilm.reading.formats.table import Column, Table
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError
from cilm.text.markers import declared
from cilm.text.names import bare_key

_NAME_OF_REPORT = re.compile(
    "report|notif|(?<!c)enter|entry|confirm|diagnos|detect|received|regist|recorded|created"
)
"""The parts of a column's name that suggest dates of report."""

_NAME_OF_OTHER_EVENT = re.compile(
    "recover|death|died|dead|treat|vacc|discharg|outcome|cull|remov|slaughter|dispos|clean|clear|restock|birth|neg"
)
"""The parts which show that it is something else that was reported, as in recovery_confirmed."""

_NAME_OF_TIME = re.compile("date|day|time|week|step|ed$|edat$|edon$")
"""Where times are plain numbers, any count could pass for one, so the name must also have one of these parts."""

_LEAST_DATED = 0.5
"""More than this share of the cases must have a date in the column."""

_LEAST_IN_ORDER = 0.9
"""At least this share of those dates must be on or after the case's event."""

_USUAL = 0.9
"""The share of the cases that are reported within the usual wait."""

_MOST_PENDING = 0.3
"""If more than this share of the latest cases have no date of report, cases are listed before their reports."""

_LEAST_STEPS_MISSING = 0.5
"""The record is incomplete only if it lacks at least this many steps' worth of cases."""

_FEWEST_RECENT_STEPS = 7
"""The shortest span from which to estimate how many cases are now reported in a step."""

_SHORTEST_DELAY = 0.5
"""The least mean delay that is advised, since the model needs one above 0."""


class ReportDates(NamedTuple):
    """When each case was reported, beside the event by which the record dates it."""

    column: str
    events: Floats
    """The detection, or else the onset or the infection, that the record gives for each individual."""
    reported: Floats
    """The step of each individual's report, or NaN."""
    file_step: float
    """The last step that the file is known to reach, by a report or a removal."""

    @property
    def lags(self) -> Floats:
        """The steps from event to report, for the cases that have both in that order."""
        lags = self.reported - self.events
        return lags[lags >= 0]

    @property
    def usual_wait(self) -> int:
        """The steps within which nine cases in ten were reported."""
        return int(np.quantile(self.lags, _USUAL, method="higher"))

    def mean_delay(self, outbreak: Outbreak) -> float:
        """The mean steps from onset to report, as a value for `--delay`."""
        return mean_delay_between(np.fmax(outbreak.onset, self.events), self.reported)

    def is_incomplete(self, last: int) -> bool:
        """Whether enough of the events up to a step must have been unreported, when the file was made, to matter."""
        last_report = float(np.nanmax(self.reported))
        has_long_been_quiet = max(last, self.file_step) - last_report > self.lags.max()
        if has_long_been_quiet or self._lists_cases_before_reports(last_report):
            return False
        # An event k steps before the file was made is missing if its lag is over k. Summed over the steps up to
        # `last`, that is the mean excess of the lags.
        steps_missing = np.maximum(self.lags - max(self.file_step - last, 0), 0).mean()
        cases_missing = steps_missing * self._recent_reports_per_step(last_report)
        return bool(steps_missing >= _LEAST_STEPS_MISSING and cases_missing >= 1)

    def _lists_cases_before_reports(self, last_report: float) -> bool:
        """Whether many recent cases are in the file with no report yet, so that a late report hides nobody."""
        recent = self.reported[self.events > last_report - self.usual_wait]
        return bool(len(recent) and np.isnan(recent).mean() > _MOST_PENDING)

    def _recent_reports_per_step(self, last_report: float) -> float:
        steps_with_reports = last_report - np.nanmin(self.reported) + 1
        span = min(max(2 * self.usual_wait, _FEWEST_RECENT_STEPS), steps_with_reports)
        return (self.reported > last_report - span).sum() / span

    def why_not_detections(self, outbreak: Outbreak) -> str | None:
        """A sentence on why the reports cannot serve as the outbreak's detections, if they cannot."""
        if outbreak.partial:
            return "The record has detections, tests or bounds of its own."
        follows_onset = self.reported >= np.fmax(self.events, outbreak.onset)
        if len(who := np.flatnonzero(~np.isnan(self.events) & ~follows_onset)):
            return f"Column {self.column!r} is blank or before the onset in {outbreak.name(who)}."
        if len(who := np.flatnonzero(self.reported > outbreak.culled)):
            return f"Column {self.column!r} is after the removal in {outbreak.name(who)}."
        return None

    def as_detections(self, outbreak: Outbreak) -> Outbreak:
        """The outbreak with the reports as its detections."""
        if fault := self.why_not_detections(outbreak):
            raise InputError(fault, code="reports-are-not-detections")
        blank = np.full(len(outbreak), np.nan)
        return replace(
            outbreak,
            infected=outbreak.infected if outbreak.infections_recorded else blank,
            onset=outbreak.onset if outbreak.onsets_recorded else blank,
            detected=self.reported,
            partial=True,
        )


def mean_delay_between(onsets: Floats, reported: Floats) -> float:
    """The mean steps from onset to report among those who have both, kept above 0 as `--delay` must be."""
    delays = (reported - onsets)[~np.isnan(reported - onsets)]
    return max(float(delays.mean()), _SHORTEST_DELAY) if len(delays) else _SHORTEST_DELAY


def find_report_dates(outbreak: Outbreak) -> ReportDates | None:
    """Among the columns that look like dates of report, the one by which the cases came latest."""
    names = [str(name) for name in outbreak.covariates if _suggests_reports(name, outbreak)]
    if not names or outbreak.reports_declined or (listed_by := listing_events(outbreak)) is None:
        return None
    _, events = listed_by
    found = []
    for name in names:
        reported = _steps_of_cases(outbreak, name, np.flatnonzero(~np.isnan(events)))
        if reported is None:
            continue
        file_step = float(np.fmax.reduce(np.append(reported, outbreak.culled)))
        dates = ReportDates(name, events, reported, file_step)
        if _behaves_as_reports(dates, outbreak):
            found.append(dates)
    return max(found, key=lambda dates: dates.lags.mean(), default=None)


def _suggests_reports(name: object, outbreak: Outbreak) -> bool:
    key = bare_key(name)
    if not _NAME_OF_REPORT.search(key) or _NAME_OF_OTHER_EVENT.search(key):
        return False
    return outbreak.calendar.origin is not None or bool(_NAME_OF_TIME.search(key))


def _behaves_as_reports(dates: ReportDates, outbreak: Outbreak) -> bool:
    """Whether a column dates most cases, at various times that follow their events."""
    n_dated = np.isfinite(dates.reported).sum()
    if (
        n_dated <= _LEAST_DATED * np.isfinite(dates.events).sum()
        or len(dates.lags) < _LEAST_IN_ORDER * n_dated
    ):
        return False
    # A column that only repeats the removals or the onsets is one that the outbreak has been read with.
    if any((dates.reported == times).sum() == n_dated for times in (outbreak.culled, outbreak.onset)):
        return False
    # One date for everyone is that of the file, and not of each report.
    return bool(np.nanmax(dates.reported) > np.nanmin(dates.reported) and dates.lags.any())


def _steps_of_cases(outbreak: Outbreak, name: str, cases: np.ndarray) -> Floats | None:
    """A covariate's times for the cases, or None if they are no times. The others are not read, and get NaN."""
    table = Table(outbreak.covariates[[name]].iloc[cases].reset_index(drop=True), cases + 1, "the table")
    of_cases = steps_if_times(Column(table, name), outbreak, declared("none"))
    if of_cases is None:
        return None
    steps = np.full(len(outbreak), np.nan)
    steps[cases] = of_cases
    return steps
