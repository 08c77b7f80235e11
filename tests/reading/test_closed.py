"""The days on which nothing can be detected."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from tables import refused, warnings_of

import cilm
from cilm.data.evidence import Evidence

MONDAY, NAN = pd.Timestamp("2031-03-03"), np.nan


def read(closed, days=(0, 1, 7), dated=True, removed=(), **options):
    def column(own):
        times = pd.Series(own, dtype=float).reindex(range(len(days) + 2))
        return (MONDAY + pd.to_timedelta(times, "D")).dt.strftime("%Y-%m-%d") if dated else times

    table = pd.DataFrame({"detected": column(days), "removed": column(removed), "y": 0}).rename_axis("x")
    given = {"detected": "detected", "removed": "removed", "never": "none"} | options
    return cilm.read_outbreak(table.reset_index(), closed=closed, **given)


def closed_steps(outbreak, n_steps=14):
    return np.flatnonzero(outbreak.is_closed(np.arange(n_steps))).tolist()


@pytest.mark.parametrize(
    ("closed", "expected"),
    [
        ("sat,sun", [5, 6, 12, 13]),
        ("Saturdays and Sundays", [5, 6, 12, 13]),
        ("weekends", [5, 6, 12, 13]),
        ("Fri-Sun", [4, 5, 6, 11, 12, 13]),
        ("sun, 2031-03-05", [2, 6, 13]),
        ("2031-03-05:2031-03-07", [2, 3, 4]),
        ([datetime.date(2031, 3, 5), pd.Timestamp("2031-03-06"), "sun"], [2, 3, 6, 13]),
        ("none", []),
    ],
)
def test_weekdays_and_dates(closed, expected):
    assert closed_steps(read(closed)) == expected


@pytest.mark.parametrize(
    ("closed", "expected"),
    [("2,3,6", [2, 3, 6]), ([2, 3], [2, 3]), (4, [4]), ("2:4", [2, 3, 4]), ("5+7n,13+7n", [5, 6, 12, 13])],
)
def test_times_that_are_numbers(closed, expected):
    assert closed_steps(read(closed, dated=False)) == expected


def test_a_step_is_closed_only_as_a_whole():
    assert closed_steps(read("sun", step="12 hours"), 28) == [12, 13, 26, 27]
    assert closed_steps(read("2031-03-05", step="12 hours")) == [4, 5]
    assert closed_steps(read("2031-03-17:2031-03-23", step="week")) == [2]
    for closed in ("sat,sun", "2031-03-18"):
        with refused("invalid-closed"):
            read(closed, step="week")


@pytest.mark.parametrize(
    ("closed", "dated"),
    [
        ("sat", False),
        ("3", True),
        ("s", True),
        ("mon-sun", True),
        ("6:2", False),
        ("mostly", True),
        ("5+7n", True),
    ],
)
def test_what_names_no_days_is_refused(closed, dated):
    with refused("invalid-closed"):
        read(closed, dated=dated)


def test_only_a_detection_can_be_put_off():
    with refused("needs-detections"):
        read("sat,sun", detected=None, onset="detected")


def test_the_evidence_allows_for_the_wait():
    evidence = Evidence.of(read("sat,sun", removed=[NAN, NAN, NAN, 6]), 13)
    assert_array_equal(evidence.due_from, [-2, 1, 5, NAN, NAN])
    assert_array_equal(evidence.watched_until, [0, 1, 7, 4, 11])
    assert evidence.last_open == 11


def test_a_detection_on_a_closed_day_is_refused_with_a_remedy_that_works():
    with pytest.raises(cilm.InputError) as caught:
        read("sat,sun", days=(0, 6, 7))
    notice = caught.value.notice
    assert (notice.code, notice.rows.numbers) == ("detected-when-closed", (2,))
    outbreak = read(notice.options["closed"], days=(0, 6, 7))
    assert closed_steps(outbreak) == [5, 6, 12, 13] and warnings_of(outbreak, "detected-in-emergency")
    assert_array_equal(Evidence.of(outbreak, 9).due_from[:3], [-2, 6, 5])


def test_days_with_many_detections_are_not_even_mostly_closed():
    with pytest.raises(cilm.InputError) as caught:
        read("mostly sat,sun", days=range(14))
    assert caught.value.notice.options == {"closed": None}


def test_a_sample_from_a_cull_can_be_confirmed_on_any_day():
    assert read("sat,sun", days=(0, 6), removed=(1, 4), tested_at_cull=True).found[1] == 4
