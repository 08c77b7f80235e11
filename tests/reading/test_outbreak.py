import datetime
import io
import json
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import cilm
from cilm.data.calendar import Calendar
from cilm.data.window import Window
from cilm.data.window_checks import window_warnings

WEEKS = Calendar("2001-02-19", 7.0)


def test_a_calendar_turns_dates_into_steps_and_back():
    days = ["2001-02-18", "19 Feb 2001", datetime.date(2001, 2, 25), np.datetime64("2001-02-26")]
    assert [WEEKS.to_step(day) for day in days] == [-1, 0, 0, 1]
    assert (WEEKS.label(2), WEEKS.unit) == ("2001-03-05", "week")
    assert WEEKS.times([1, np.nan]).astype(str).tolist() == ["2001-02-26", "NaT"]
    assert Calendar(**json.loads(json.dumps(asdict(WEEKS)))) == WEEKS


@pytest.mark.parametrize("calendar", [Calendar(), Calendar(step=0.1), WEEKS, Calendar("1861-10-20", 1 / 24)])
def test_every_label_and_time_lies_in_its_own_step(calendar):
    steps = [-1000, -1, 0, 3, 7, 99_999]
    assert [calendar.to_step(calendar.label(step)) for step in steps] == steps
    assert [calendar.to_step(time) for time in calendar.times(steps)] == steps


@pytest.mark.parametrize(
    ("window", "steps"),
    [(None, (2, 13)), ("3:9", (3, 9)), ((3, 3), (3, 3)), ("-2:", (-2, 13)), ((None, 20.0), (2, 20))],
)
def test_windows_in_numbers(window, steps, clean):
    assert clean.window(window) == steps


def test_windows_in_dates(clean):
    outbreak = replace(clean, calendar=WEEKS)
    for window in ("2001-02-26:2001-03-14", "2001-02-26 08:00:2001-03-14 09:30", "26/2/2001 to 14/3/2001"):
        assert outbreak.window(window) == (1, 3)
    assert outbreak.window(Window(1, 3)) == (1, 3)
    assert outbreak.describe(Window(1, 3)).startswith(
        "12 individuals, 8 cases, window 2001-02-26 to 2001-03-12 (3 steps), time step 1 week, distances in"
    )


@pytest.mark.parametrize(
    ("changes", "window", "code", "message"),
    [
        ({}, "9:3", "empty-window", "9 to 3 is empty.*--window.*Infections run from 0 to 13"),
        ({}, "30", "invalid-window", "needs a first and a last"),
        ({}, 30, "invalid-window", "needs a first and a last"),
        ({}, "a:b", "time-of-another-kind", "give a number in place of 'a'"),
        ({}, (0, np.inf), "time-of-another-kind", "give a number"),
        ({}, (0, 10**6), "too-many-steps", "past the limit of 100,000"),
        ({"calendar": WEEKS}, "3:9", "time-of-another-kind", "give a date such as 2001-02-19"),
        (
            {"calendar": WEEKS},
            "01/03/2001:2001-04-01",
            "ambiguous-dates",
            "could be 2001-03-01 or 2001-01-03",
        ),
        ({"onset": np.full(12, np.nan)}, None, "no-cases", "Nobody becomes infectious.*--window"),
        ({"onset": np.full(12, 13)}, None, "empty-window", "window is empty.*first onset, at 13"),
    ],
)
def test_bad_windows_name_the_remedy(changes, window, code, message, clean):
    with pytest.raises(cilm.InputError, match=message) as error:
        replace(clean, **changes).window(window)
    assert error.value.code == code


def test_the_default_end_warns_only_when_escapes_may_be_lost(clean):
    assert window_warnings(clean, None)[0].code == "window-ends-at-last-case"
    assert window_warnings(clean, "2:") == window_warnings(clean, None)
    assert window_warnings(clean, "2:13") == ()
    assert window_warnings(replace(clean, culled=np.where(np.isnan(clean.infected), np.nan, 13)), None) == ()
    assert window_warnings(replace(clean, culled=np.where(np.isnan(clean.infected), 1, np.nan)), None) == ()
    assert window_warnings(clean, "50:60")[0].code == "no-cases-in-window"


def test_names_give_rows_and_any_ids(table, clean):
    assert clean.name([0, 3]) == "rows 1 and 4 (ids Bré 0 and Bré 3)"
    anonymous = cilm.read_outbreak(table.drop(columns="id"))
    assert anonymous.name(np.arange(12)) == "rows 1, 2, 3, 4, 5, 6, 7, 8 and 4 more"


def test_the_notebook_view_escapes_what_the_file_holds(table):
    outbreak = cilm.read_outbreak(table.assign(**{"<i>": "<script>"}), distance_unit="<u>")
    page = replace(outbreak, warnings=("<em>",))._repr_html_()
    for tag in ("i", "script", "u", "em"):
        assert f"<{tag}>" not in page
        assert f"&lt;{tag}&gt;" in page


def test_clashing_covariates_are_renamed_and_identical_ones_dropped(clean):
    assert list(clean.to_frame()) == [
        "id",
        "x",
        "y",
        "infected",
        "onset",
        "removed",
        "removed_original",
        "cattle",
    ]


TIMES = st.sampled_from([-9, -1, 0, 0, 1, 2, 5, 99, 9999])


@settings(max_examples=40)
@given(
    infected=st.lists(TIMES, min_size=12, max_size=12)
    | st.lists(TIMES | st.none(), min_size=12, max_size=12),
    period=st.sampled_from([None, 1, 3]),
    calendar=st.sampled_from(
        [Calendar(), Calendar(step=0.1), Calendar(step=7), Calendar("1970-01-01"), WEEKS]
    ),
    placed=st.booleans(),
)
@example(infected=[0] * 6 + [1] * 6, period=None, calendar=Calendar(), placed=True)
@example(infected=[None] * 12, period=None, calendar=Calendar(), placed=False)
def test_a_written_outbreak_reads_back_the_same(clean, infected, period, calendar, placed):
    infected = np.array(infected, float)
    outbreak = replace(
        clean,
        positions=clean.positions / 7 if placed else None,
        infected=infected,
        onset=infected + 1,
        culled=np.full(12, np.nan),
        period=period,
        calendar=calendar,
    )
    written = outbreak.to_frame()
    again = cilm.read_outbreak(io.StringIO(written.to_csv(index=False)), step=calendar.step)
    pd.testing.assert_frame_equal(again.to_frame().iloc[:, :4], written.iloc[:, :4])
    np.testing.assert_array_equal(again.positions, outbreak.positions)
    # Dates fix the differences between steps, but not which is step 0.
    shift = calendar.to_step(again.calendar.label(0))
    for name in ("infected", "onset", "removed"):
        np.testing.assert_array_equal(getattr(again, name) + shift, getattr(outbreak, name))
