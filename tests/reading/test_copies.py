"""Rows that were entered twice."""

import pandas as pd
import pytest

import cilm

FARMS = pd.DataFrame({"id": ["01", "1", "c"], "x": [0, 0, 2], "y": 0})
CASES = pd.DataFrame({"id": ["01", "c"], "infected": [1, 2]})


@pytest.mark.parametrize(
    ("farms", "cases"), [(FARMS.iloc[[0, 1, 2, 2]], CASES), (FARMS, CASES.iloc[[0, 1, 0]])]
)
def test_a_copy_is_refused_with_the_option_that_leaves_it_out_and_is_then_named(farms, cases):
    with pytest.raises(cilm.InputError) as raised:
        cilm.read_outbreak(farms, cases=cases, period=2)
    assert raised.value.fix == {"drop_copies": True}
    outbreak = cilm.read_outbreak(farms, cases=cases, period=2, drop_copies=True)
    assert list(outbreak.ids) == ["01", "1", "c"] and list(outbreak.infected[[0, 2]]) == [1, 2]
    (notice,) = (each for each in outbreak.notices if each.code == "copies-left-out")
    assert len(notice.rows.numbers) == 1


def test_rows_that_differ_in_any_column_are_still_refused():
    with pytest.raises(cilm.InputError) as raised:
        cilm.read_outbreak(FARMS.assign(id=["01", "c", "c"]), cases=CASES, period=2, drop_copies=True)
    assert raised.value.code == "duplicate-ids" and "drop_copies" not in raised.value.notice.options
