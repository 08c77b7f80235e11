"""Dates in several columns, times that start again at a new year, and records with no time at all."""

import numpy as np
import pandas as pd
import pytest
from tables import refused, warnings_of

import cilm

STEPS = np.array([0, 1, 1, 3, 4, 6, 7, 8, 9, 11, np.nan, np.nan])
IDS = list("abcdefghijkl")


def dates(start, unit):
    return pd.Series(pd.Timestamp(start) + pd.to_timedelta(STEPS, unit))


WEEKS, DAYS = dates("2026-11-23", "W").dt.isocalendar(), dates("2028-12-26", "D").dt  # with 53 and 366
MONTHS = STEPS + 7
WRAPPED = {
    "weeks": {"onset_week": WEEKS.week, "onset_year": WEEKS.year},
    "weeks beside a plain year": {"onset_week": WEEKS.week, "Year": WEEKS.year},
    "days of the year": {"onset_day": DAYS.day_of_year, "onset_year": DAYS.year},
    "days of the month": {"onset_day": DAYS.day, "month": DAYS.month, "year": DAYS.year},
    "months": {"onset_month": MONTHS % 12 + 1, "onset_year": 2030 + MONTHS // 12},
}


@pytest.mark.parametrize("form", WRAPPED)
def test_a_new_year_stops_the_reading_and_its_remedy_gives_the_true_steps(form):
    table = pd.DataFrame({"id": IDS, **WRAPPED[form]})
    with refused("times-restart") as caught:
        cilm.read_outbreak(table, onset=table.columns[1], period=2)
    outbreak = cilm.read_outbreak(table, period=2, **caught.value.fix)
    np.testing.assert_array_equal(outbreak.onset, STEPS)
    assert all("steps of 1 week" in note for note in outbreak.warnings)


def test_the_remedy_covers_the_removals_too():
    later = dates("2026-12-07", "W").dt.isocalendar()
    table = pd.DataFrame(
        {"id": IDS, **WRAPPED["weeks"], "removal_week": later.week, "removal_year": later.year}
    )
    with refused("times-restart") as caught:
        cilm.read_outbreak(table)
    np.testing.assert_array_equal(cilm.read_outbreak(table, **caught.value.fix).culled, STEPS + 2)


@pytest.mark.parametrize("column", [{"onset_week": WEEKS.week}, {"onset": DAYS.day_of_year}])
def test_with_no_year_the_gap_brings_a_warning(column):
    outbreak = cilm.read_outbreak(pd.DataFrame({"id": IDS, **column}), period=2)
    assert warnings_of(outbreak, "times-may-restart")


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"onset_week": STEPS + 1, "onset_year": WEEKS.year}, {}),
        ({"onset_week": STEPS + 1, "year": [2001, 1998] * 6}, {}),
        ({"onset_week": STEPS + 1, "birth_year": np.where(STEPS > 3, 1998, 2001)}, {}),
        (WRAPPED["weeks"] | {"onset_year": WEEKS.year.fillna(2026)}, {"separate": "onset_year"}),
    ],
)
def test_a_year_that_shows_no_new_start_is_left_alone(columns, options):
    outbreak = cilm.read_outbreak(pd.DataFrame({"id": IDS, **columns}), period=2, **options)
    assert outbreak.calendar.origin is None and not warnings_of(outbreak, "times-may-restart")


def test_weeks_that_start_on_sunday_have_their_own_week_53():
    table = pd.DataFrame({"id": list("abcd"), "year": [2025, 2025, 2026, None], "week": [52, 53, 1, None]})
    outbreak = cilm.read_outbreak(table, onset="week+year")
    np.testing.assert_array_equal(outbreak.onset, [0, 1, 2, np.nan])
    assert outbreak.calendar.origin == "2025-12-21"


@pytest.mark.parametrize(
    ("year", "week", "message"),
    [(None, 5, "year missing, week 5"), (2030, 53, "year 2030, week 53"), (2030, 99, "'99'")],
)
def test_parts_that_make_no_date_are_refused(year, week, message):
    table = pd.DataFrame({"id": list("abc"), "year": [2030, 2030, year], "week": [1, 2, week]})
    with pytest.raises(cilm.InputError, match=message):
        cilm.read_outbreak(table, onset="year+week")


@pytest.mark.parametrize("names", [["November", "December", "January"], ["nov.", "déc.", "janvier"]])
def test_the_names_of_months_take_the_year_beside_them(names):
    table = pd.DataFrame(
        {"id": list("aaabbb"), "year": [2030, 2030, 2031] * 2, "month": names * 2, "sick": [0, 0, 1, 0, 0, 0]}
    )
    outbreak = cilm.read_outbreak(table, survey="month", status="sick")
    assert outbreak.calendar.label(outbreak.infected[0]) == "2031-01" and outbreak.infected[0] == 2
    assert outbreak.warnings == ()
    with refused("incomplete-dates", "a month with no year"):
        cilm.read_outbreak(table.drop(columns="year"), survey="month", status="sick")


@pytest.mark.parametrize("written", ["15OCT2031:00:00:00", "15OCT31:08:30:00", "15oct2031 08:30:00"])
def test_dates_and_times_as_sas_and_stata_write_them(written):
    table = pd.DataFrame({"id": list("abc"), "onset": [written, ".", written.replace("15", "18")]})
    outbreak = cilm.read_outbreak(table, date_order="dmy")
    assert outbreak.calendar.origin == "2031-10-15"
    np.testing.assert_array_equal(outbreak.onset, [0, np.nan, 3])


def test_a_record_with_no_times_says_that_it_has_no_cases():
    table = pd.DataFrame({"id": list("ab"), "detected": np.nan})
    with refused("no-cases"):
        cilm.read_outbreak(table).window("2031-01-01:2031-02-01")
    for options in ({"step": "week"}, {"time_covariates": pd.DataFrame({"date": ["2031-01-01"], "ban": 1})}):
        with refused("no-cases"):
            cilm.read_outbreak(table, **options)
    assert cilm.read_outbreak(table).window("1:5") == (1, 5)
    assert cilm.read_outbreak(table, start="2031-01-01").window("2031-01-02:2031-01-06") == (1, 5)
