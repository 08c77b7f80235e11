"""When each part of a record became known, and the record as it stood on an earlier step.

A time is often learned after the step that it names: an onset is dated only once its case has been found. A fit or a
forecast as of some step must use nothing that was learned later.
"""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from cilm.data.record import TIME_FIELDS, OutbreakRecord
from cilm.runtime.arrays import Floats

AnyRecord = TypeVar("AnyRecord", bound=OutbreakRecord)

_KNOWN_AT_ONCE = ("culled", "detected")
"""The times that are known from the step that they name, whether or not a case has been found."""


def when_found(record: OutbreakRecord) -> Floats:
    """The step at which each individual became known as a case, with NaN for those that never did."""
    if not record.partial:
        return record.onset if record.from_onsets else record.infected
    if record.backdated:
        return record.case_times
    confirmed = record.confirmed
    return np.where(np.isnan(confirmed), _when_found_unconfirmed(record), confirmed)


def _when_found_unconfirmed(record: OutbreakRecord) -> Floats:
    """When a case with no detection or positive result is taken to have become known."""
    if record.detected is None and record.tests is None and not record.from_onsets:
        # The times of infection are then the list of cases, and to hold one back would say that it escaped.
        return record.case_times
    shown = record.case_times
    if record.onsets_recorded:
        shown = np.where(np.isnan(record.onset), shown, record.onset)
    if record.detected is None:
        return shown
    # A blank detection says that the case had not been noticed before its removal.
    return np.where(record.culled > shown, record.culled, shown)


def as_known_by(record: AnyRecord, found: Floats, today: int) -> AnyRecord:
    """The record as it stood at the end of a step. `found` is `when_found` of it."""
    known: dict[str, Any] = {}
    for name in TIME_FIELDS:
        if (times := getattr(record, name)) is not None:
            known[name] = np.where(_when_learned(record, name, found) <= today, times, np.nan)
    if record.tests is not None:
        known["tests"] = record.tests.take(record.tests.step <= today)
    if record.survey_steps is not None:
        surveys_made = record.survey_steps[record.survey_steps <= today]
        known["survey_steps"] = surveys_made
        known["last_survey"] = int(surveys_made[-1]) if len(surveys_made) else None
    if record.flocks is not None:
        known["flocks"] = record.flocks.known_by(today)
        known["absences"] = known["flocks"].absences()
    elif record.absences is not None:
        known["absences"] = record.absences.known_by(today)
    known["series"] = tuple(series.take(series.step <= today) for series in record.series)
    return replace(record, **known)


def _when_learned(record: OutbreakRecord, name: str, found: Floats) -> Floats:
    """The step at which each of the times in one field became known."""
    times = getattr(record, name)
    if name in _KNOWN_AT_ONCE or (record.partial and record.backdated):
        return times
    if not record.partial:
        # A time that was worked out from another is known when that one is.
        is_derived = record.from_onsets if name == "infected" else not record.onsets_recorded
        return found if is_derived else times
    # One who was never found can still have an earliest time, and nothing dates it. If it were known sooner
    # than those of the cases to come, it would tell the two apart. So it waits for the last of them.
    last_found = np.fmax.reduce(found, initial=-np.inf)
    return np.maximum(times, np.where(np.isnan(found), last_found, found))
