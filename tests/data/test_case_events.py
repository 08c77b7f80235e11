"""The event by which each kind of record shows its cases."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import cilm
from cilm.data.case_events import Event, case_events, listing_events

TABLE = pd.DataFrame(
    {"id": list("abc"), "infected": [1, 2, None], "onset": [3, 5, None], "detected": [6, 7, None]}
)
TESTS = pd.DataFrame({"id": list("aabc"), "t": [8, 4, 9, 9], "result": [1, 1, 1, 0]})


@pytest.mark.parametrize(
    ("columns", "tests", "event", "times", "listed_by"),
    [
        (["infected"], None, Event.INFECTION, [1, 2], ("infection", [1, 2])),
        (["onset"], None, Event.ONSET, [3, 5], ("onset", [3, 5])),
        (["infected", "onset"], None, Event.ONSET, [3, 5], ("infection", [1, 2])),
        (["onset"], TESTS, Event.FIRST_POSITIVE, [4, 9], None),
        (["onset", "detected"], TESTS, Event.DETECTION, [6, 7], ("detection", [6, 7])),
    ],
)
def test_each_kind_of_record_has_its_event(columns, tests, event, times, listed_by):
    outbreak = cilm.read_outbreak(TABLE[["id", *columns]], tests=tests, **{name: name for name in columns})
    assert case_events(outbreak).event is event
    assert_array_equal(case_events(outbreak).times, [*times, np.nan])
    if listed_by is None:
        assert listing_events(outbreak) is None
    else:
        noun, steps = listing_events(outbreak)
        assert (noun, steps[:2].tolist()) == listed_by
