"""An analysis finds closed days by itself."""

import numpy as np
import pandas as pd
import pytest

import cilm
from cilm.inference.distortions import find_distortions
from cilm.workflows.plan import AnalysisArguments, make_plan

SUNDAY = ":2031-03-30"


@pytest.fixture(scope="module")
def weekend(shared):
    """Detections that fell due at a weekend are dated Monday, and the record ends on a Sunday."""
    return pd.read_csv(shared / "faults/c/weekend.csv")


def plan_for(table, folder, **options):
    outbreak = cilm.read_outbreak(table, detected="detected", **options)
    return make_plan(AnalysisArguments(outbreak, folder, cilm.Model(delay=4), SUNDAY))


@pytest.mark.parametrize("has_emergency", [False, True])
def test_a_clear_pattern_is_used_and_no_date_is_changed(weekend, tmp_path, has_emergency):
    table = weekend.copy()
    if has_emergency:
        table.loc[1, "detected"] = "2031-03-22"
    plan = plan_for(table, tmp_path)
    outbreak = plan.asked.outbreak
    assert [note.code for note in plan.repairs] == ["closed-days-found"]
    assert outbreak.closed.in_words(outbreak.calendar) == "Saturdays and Sundays"
    assert outbreak.is_closed(outbreak.detected).sum() == has_emergency
    assert find_distortions(outbreak, outbreak.window(SUNDAY), hidden=True) == []


def test_it_can_be_turned_off(weekend, tmp_path):
    plan = plan_for(weekend, tmp_path, closed="none")
    assert plan.asked.outbreak.closed is None and plan.repairs == ()


def test_holidays_are_kept_beside_it(weekend, tmp_path):
    outbreak = plan_for(weekend, tmp_path, closed="2031-04-02").asked.outbreak
    assert np.flatnonzero(outbreak.is_closed(np.arange(28, 35))).tolist() == [2, 5, 6]
