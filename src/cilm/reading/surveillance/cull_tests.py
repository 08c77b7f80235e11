"""The tests that are made at culls, which a record seldom lists in full."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cilm.data.calendar import Calendar
from cilm.data.screening import Screening
from cilm.reading.values.times import CASE_ROLES
from cilm.runtime.arrays import Bools, Floats
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice, Severity
from cilm.text.wording import counted, ids_phrase

_LONGEST_CONFIRMATION = 21
"""The days, or steps if times are numbers, after which a detection is doubtful as the result of a sample at a cull."""


class CullTests(NamedTuple):
    """A record once everyone who was removed without a detection has been tested."""

    detected: Floats
    """The detections, without those that only confirmed a sample from a cull."""
    tests: Screening
    confirmed_late: Floats
    """When each positive result from a cull was first filed, if that was after the cull, and otherwise NaN."""
    notes: list[Notice]


def add_tests_at_culls(
    steps: Mapping[str, Floats], listed: Screening | None, awaited: Bools, ids: np.ndarray, calendar: Calendar
) -> CullTests:
    """Give each removal without a detection its test, unless the user has listed that test.

    Args:
        steps: Each individual's times, by role.
        listed: The results in any table of tests or surveys.
        awaited: Who has a test at or after their removal that is listed with no result.
    """
    _check_roles(steps)
    removed, detected, size = steps["removed"], steps["detected"], len(ids)
    listed = Screening.empty() if listed is None else listed
    first_filed = np.fmin(detected, listed.take(listed.step >= removed[listed.who]).first_positive(size))
    is_late = listed.step > removed[listed.who]
    listed = listed._replace(step=np.where(is_late, removed[listed.who], listed.step).astype(np.int64))
    at_cull = listed.take(listed.step == removed[listed.who])

    is_confirmed = detected > removed
    positive = is_confirmed & np.isnan(at_cull.first_positive(size))
    # Someone who is known to be a case in another way was not found clear, whatever became of the sample.
    signs = [steps[role] for role in CASE_ROLES if role in steps]
    is_case = ~np.isnan(np.fmin.reduce([*signs, listed.first_positive(size)]))
    negative = ~np.isnan(removed) & ~is_case & ~awaited
    negative[at_cull.who] = False

    who = np.flatnonzero(positive | negative)
    added = Screening(who, removed[who].astype(np.int64), positive[who])
    notes = _about_added(added, int(is_late.sum())) + _confirmed_long_after(detected - removed, ids, calendar)
    confirmed_late = np.where(first_filed > removed, first_filed, np.nan)
    return CullTests(np.where(is_confirmed, np.nan, detected), listed.joined(added), confirmed_late, notes)


def _check_roles(steps: Mapping[str, Floats]) -> None:
    if "detected" not in steps:
        raise InputError(
            "--tested-at-cull is about those who were removed without a detection, and the record has no detections.",
            "Name their column with --detected. Otherwise list each result in --tests.",
            code="needs-detections",
            options={"detected": None, "tests": None},
        )
    if "removed" not in steps:
        raise InputError(
            "--tested-at-cull needs the times of the culls, and the record has none.",
            "Name their column with --removed, or give their table with --culls.",
            code="needs-removals",
            options={"removed": None, "culls": None},
        )


def _about_added(added: Screening, n_redated: int) -> list[Notice]:
    if not len(added.who) and not n_redated:
        return []
    n_positive = int(added.positive.sum())
    cause = (
        f"The culls add {counted(n_positive, 'positive result')}, for cases that were confirmed after their "
        f"removal, and {counted(len(added.who) - n_positive, 'negative')}."
    )
    if n_redated:
        cause += (
            f" {counted(n_redated, 'listed result')} dated after a removal took the date of that removal."
        )
    return [
        Notice(
            cause,
            "If a result is still awaited, list that test in --tests with a blank result, or it counts as negative.",
            code="tested-at-cull",
            severity=Severity.NOTE,
            options={"tests": None},
        )
    ]


def _confirmed_long_after(waits: Floats, ids: np.ndarray, calendar: Calendar) -> list[Notice]:
    """A warning on detections so long after a removal that they may be those of another flock."""
    longest = (
        _LONGEST_CONFIRMATION if calendar.origin is None else max(_LONGEST_CONFIRMATION / calendar.step, 1)
    )
    who = np.flatnonzero(waits > longest)
    if not len(who):
        return []
    return [
        Notice(
            f"The detection of {ids_phrase(ids[who])} comes {counted(int(waits[who].min()), calendar.unit)} or more "
            "after the removal, and counts as a positive at that cull.",
            "Check the two times. If it was a new flock, give its spell in --present, with --restocking clean.",
            code="confirmed-long-after",
            options={"present": None, "restocking": "clean"},
        )
    ]


def lacking_negatives(steps: Mapping[str, Floats], tests: Screening | None, awaited: Bools) -> list[Notice]:
    """A warning if the only results at culls are positive, while other culls have none."""
    if tests is None or "detected" not in steps or "removed" not in steps:
        return []
    removed = steps["removed"]
    is_unnoticed = ~np.isnan(removed) & np.isnan(steps["detected"])
    at_cull = tests.take(is_unnoticed[tests.who] & (tests.step >= removed[tests.who]))
    is_untested = is_unnoticed & np.isnan(tests.first_positive(len(removed))) & ~awaited
    if not (len(at_cull.who) and at_cull.positive.all() and is_untested.any()):
        return []
    others = counted(int(is_untested.sum()), "other cull")
    return [
        Notice(
            f"Every result at a cull is positive, and there is none for {others}. "
            "Without the negatives, infection looks commoner than it was among those not detected, which can make "
            "the delay far too long and the number undetected far too high.",
            "If every cull was tested, give --tested-at-cull. Otherwise add the negatives to the table of tests.",
            code="only-positive-tests",
            options={"tested_at_cull": True},
        )
    ]
