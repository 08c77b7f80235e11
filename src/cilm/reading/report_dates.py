"""A column that says when each case was reported or entered, beside the time that the outbreak was read with."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.reading.formats.table import Column, Table
from cilm.reading.values.times import read_times
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError
from cilm.text.markers import declared
from cilm.text.names import bare_key

_NAMES = re.compile("report|notif|(?<!c)enter|entry|confirm|diagnos|detect|received|regist|recorded|created")
_OF_OTHER_EVENTS = re.compile(
    "recover|death|died|dead|treat|vacc|discharg|outcome|cull|remov|slaughter|dispos|clean|clear|restock|birth|neg"
)
_NAMES_OF_TIMES = re.compile("date|day|time|week|step|ed$|edat$|edon$")  # a number needs a name like a time's
_LEAST_DATED, _LEAST_IN_ORDER = 0.5, 0.9  # shares of the cases
_LEAST_STEPS_MISSING, _RECENT = 0.5, 7
_MOST_PENDING = 0.3  # the share of the latest cases that have no date of report
_USUAL = 0.9  # the share of cases that a wait must cover


class ReportDates(NamedTuple):
    column: str
    events: Floats
    """The detection, or else the onset or the infection, that the record gives for each individual."""
    reported: Floats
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
        """The mean steps from onset to report. A delay must be above 0."""
        return max(float(np.nanmean(self.reported - np.fmax(outbreak.onset, self.events))), 0.5)

    def is_incomplete(self, last: int) -> bool:
        """Whether enough of the events up to a step must have been unreported, when the file was made, to matter."""
        latest = float(np.nanmax(self.reported))
        if max(last, self.file_step) - latest > self.lags.max():  # the outbreak had long been quiet
            return False
        recent = self.reported[self.events > latest - self.usual_wait]
        if (
            len(recent) and np.isnan(recent).mean() > _MOST_PENDING
        ):  # then cases are listed before their reports
            return False
        # An event k steps before the file was made is missing if its lag is over k. Summed over the steps up to
        # `last`, that is the mean excess of the lags.
        steps_missing = np.maximum(self.lags - max(self.file_step - last, 0), 0).mean()
        span = min(max(2 * self.usual_wait, _RECENT), latest - np.nanmin(self.reported) + 1)
        cases_per_step = (self.reported > latest - span).sum() / span
        return bool(steps_missing >= _LEAST_STEPS_MISSING and steps_missing * cases_per_step >= 1)

    def why_not_detections(self, outbreak: Outbreak) -> str | None:
        """A sentence on why the reports cannot serve as the outbreak's detections, if they cannot."""
        if outbreak.partial:
            return "The record has detections, tests or bounds of its own."
        unreported = ~np.isnan(self.events) & ~(self.reported >= np.fmax(self.events, outbreak.onset))
        faults = {
            "is blank or before the onset": unreported,
            "is after the removal": self.reported > outbreak.culled,
        }
        for fault, rows in faults.items():
            if rows.any():
                return f"Column {self.column!r} {fault} in {outbreak.name(np.flatnonzero(rows))}."
        return None

    def as_detections(self, outbreak: Outbreak) -> Outbreak:
        """The outbreak with the reports as its detections."""
        if fault := self.why_not_detections(outbreak):
            raise InputError(fault)
        blank = np.full(len(outbreak), np.nan)
        return replace(
            outbreak,
            infected=outbreak.infected if outbreak.infections_recorded else blank,
            onset=outbreak.onset if outbreak.onsets_recorded else blank,
            detected=self.reported,
            partial=True,
        )


def listing_events(outbreak: Outbreak) -> tuple[str, Floats] | None:
    """The name and the times of the events by which a record lists its cases. Surveys and tests have none."""
    if outbreak.detected is not None:
        return "detection", outbreak.detected
    if outbreak.tests is not None or outbreak.survey_steps is not None:
        return None
    return ("onset", outbreak.onset) if outbreak.from_onsets else ("infection", outbreak.infected)


def find_report_dates(outbreak: Outbreak) -> ReportDates | None:
    """Among the columns that look like dates of report, the one by which the cases came latest."""
    names = [str(name) for name in outbreak.covariates if _NAMES.search(bare_key(name))]
    names = [name for name in names if not _OF_OTHER_EVENTS.search(bare_key(name))]
    if outbreak.calendar.origin is None:
        names = [name for name in names if _NAMES_OF_TIMES.search(bare_key(name))]
    if not names or outbreak.reports_declined or (recorded := listing_events(outbreak)) is None:
        return None
    events, found = recorded[1], []
    for name in names:
        if (reported := _steps_of_cases(outbreak, name, events)) is None:
            continue
        file_step = float(np.fmax.reduce(np.append(reported, outbreak.culled)))
        dates, n_dated = ReportDates(name, events, reported, file_step), np.isfinite(reported).sum()
        is_plausible = n_dated > _LEAST_DATED * np.isfinite(events).sum()
        # A column that only repeats the removals or the onsets is one that the outbreak has been read with.
        is_other = not any((reported == own).sum() == n_dated for own in (outbreak.culled, outbreak.onset))
        if is_plausible and is_other and len(dates.lags) >= _LEAST_IN_ORDER * n_dated and _varies(dates):
            found.append(dates)
    return max(found, key=lambda dates: dates.lags.mean(), default=None)


def _varies(dates: ReportDates) -> bool:
    """One date for everyone is that of the file, and not of each report."""
    return bool(np.nanmax(dates.reported) > np.nanmin(dates.reported) and dates.lags.any())


def _steps_of_cases(outbreak: Outbreak, name: str, events: Floats) -> Floats | None:
    """A column's times for the cases, with NaN for the others. None unless they are times of the outbreak's kind."""
    cases = np.flatnonzero(~np.isnan(events))
    table = Table(outbreak.covariates[[name]].iloc[cases].reset_index(drop=True), cases + 1, "the table")
    try:
        times = read_times({"time": Column(table, name)}, declared("none"), None, outbreak.calendar)
    except InputError:
        return None
    if times.dated != (outbreak.calendar.origin is not None):
        return None
    steps = np.full(len(outbreak), np.nan)
    steps[cases] = outbreak.calendar.bin(times.values["time"])
    return steps
