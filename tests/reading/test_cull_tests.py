"""Tests at culls, from one option."""

import numpy as np
import pandas as pd
import pytest
from tables import refused, warnings_of

import cilm
from cilm.data.window_checks import window_warnings

NAN = np.nan

TABLE = pd.DataFrame(
    {
        "id": list("ABCDEF"),
        "x": range(6),
        "y": 0,
        "detected": [3, 5, 9, NAN, NAN, NAN],
        "removed": [4, 5, 7, 7, 8, NAN],
    }
)
"""A and B were detected by their removal, and C confirmed after it. D and E were culled, and F was not."""


def read(tests=None, table=TABLE, **options):
    listed = None if tests is None else pd.DataFrame(tests, columns=["id", "time", "result"])
    given = {"detected": "detected", "removed": "removed", "tested_at_cull": True} | options
    return cilm.read_outbreak(table, tests=listed, **given)


def results(outbreak):
    return sorted(outbreak.tests_frame().itertuples(index=False, name=None))


def test_a_late_confirmation_is_a_positive_and_the_other_culls_are_negatives():
    outbreak = read()
    assert results(outbreak) == [("C", 7, 1), ("D", 7, 0), ("E", 8, 0)]
    np.testing.assert_array_equal(outbreak.detected, [3, 5, NAN, NAN, NAN, NAN])
    np.testing.assert_array_equal(outbreak.found, [3, 5, 7, NAN, NAN, NAN])


@pytest.mark.parametrize(
    ("listed", "of_d"),
    [
        (("D", 7, 1), [("D", 7, 1)]),
        (("D", 7, 0), [("D", 7, 0)]),
        (("D", 9, 1), [("D", 7, 1)]),
        (("D", 6, 1), [("D", 6, 1)]),
        (("D", 6, 0), [("D", 6, 0), ("D", 7, 0)]),
        (("D", 7, NAN), []),
    ],
)
def test_a_listed_result_takes_the_place_of_the_assumed_one(listed, of_d):
    outbreak = read([listed, ("C", 7, 1)])
    assert results(outbreak) == [("C", 7, 1), *of_d, ("E", 8, 0)]
    assert not warnings_of(outbreak, "only-positive-tests")


def test_a_record_with_no_such_cull_yet_can_have_the_option():
    outbreak = read(table=TABLE.iloc[[0, 1, 5]])
    assert outbreak.tested_at_cull and results(outbreak) == []


def test_a_confirmation_months_later_is_doubted():
    assert warnings_of(read(table=TABLE.replace({"detected": {9: 70}})), "confirmed-long-after")
    assert not warnings_of(read(), "confirmed-long-after")


def test_positives_at_culls_with_no_negatives_point_to_the_option():
    table = TABLE.replace({"detected": {9: NAN}})
    (warning,) = warnings_of(
        read([("C", 7, 1), ("F", 2, 0)], table, tested_at_cull=None), "only-positive-tests"
    )
    assert warning.options == {"tested_at_cull": True}
    assert not warnings_of(
        read([("C", 7, 1), ("D", 7, 0)], table, tested_at_cull=None), "only-positive-tests"
    )


def test_a_detection_after_a_removal_points_to_the_option():
    with pytest.raises(cilm.InputError) as caught:
        read(tested_at_cull=None)
    assert caught.value.code == "events-out-of-order" and "tested_at_cull" in caught.value.notice.options


def test_it_needs_detections_and_removals():
    with refused("needs-detections"):
        read(detected=None, onset="detected")
    with refused("needs-removals"):
        read(removed=None)


@pytest.mark.parametrize(
    ("last_cull", "window", "codes"),
    [(12, None, ["window-ends-at-a-cull"]), (12, (3, 9), []), (7, None, ["window-ends-at-last-record"])],
)
def test_a_cull_that_may_be_only_planned_does_not_silently_set_the_last_day(last_cull, window, codes):
    outbreak = read(table=TABLE.assign(removed=[4, 5, 7, 7, last_cull, NAN]))
    assert [notice.code for notice in window_warnings(outbreak, window)] == codes
