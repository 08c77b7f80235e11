"""The one event by which a record shows its cases: their detection, first positive, onset or infection."""

from enum import Enum
from typing import NamedTuple

from cilm.data.record import OutbreakRecord
from cilm.runtime.arrays import Floats


class Event(Enum):
    """A kind of event. Its value is the noun that messages use."""

    INFECTION = "infection"
    ONSET = "onset"
    DETECTION = "detection"
    FIRST_POSITIVE = "first positive"


class CaseEvents(NamedTuple):
    """One kind of event, and its step for each individual, with NaN for those who have none."""

    event: Event
    times: Floats


def case_events(record: OutbreakRecord) -> CaseEvents:
    """The latest event in the course of a case that the record has a column or a table for."""
    if record.detected is not None:
        return CaseEvents(Event.DETECTION, record.detected)
    if record.tests is not None:
        return CaseEvents(Event.FIRST_POSITIVE, record.tests.first_positive(len(record)))
    if record.onsets_recorded:
        return CaseEvents(Event.ONSET, record.onset)
    return CaseEvents(Event.INFECTION, record.infected)


def listing_events(record: OutbreakRecord) -> tuple[str, Floats] | None:
    """The noun and the times of the events by which cases enter the record, on whatever step they happen.

    These are the `case_events`, with two exceptions. Surveys and tests find cases only when someone looks, so they
    have none. And where infections are recorded beside onsets, a case is listed from its infection.
    """
    event, times = case_events(record)
    if event is Event.DETECTION:
        return event.value, times
    if event is Event.FIRST_POSITIVE or record.survey_steps is not None:
        return None
    if record.from_onsets:
        return event.value, times
    return Event.INFECTION.value, record.infected
