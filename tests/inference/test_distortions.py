"""Records that are kept in a way that would mislead the model."""

import numpy as np
import pandas as pd
import pytest

import cilm
from cilm.data.closed_days import find_closed_days
from cilm.inference.distortions import Cause, find_distortions, late_reports

MONDAY, SIZE = pd.Timestamp("2031-03-03"), 400


def dates(days):
    return (MONDAY + pd.to_timedelta(days, "D")).strftime("%Y-%m-%d")


def table_of(**days):
    """Some columns of days for the first individuals, as dates."""
    table = pd.DataFrame({"x": np.arange(SIZE) % 20, "y": np.arange(SIZE) // 20})
    return table.assign(**{name: pd.Series(dates(own)) for name, own in days.items()})


def growing(seed, n_days=28, size=80, clumping=20):
    """The days of some cases, in an outbreak that doubles each week."""
    rng, means = np.random.default_rng(seed), 2 ** (np.arange(n_days) / 7)
    counts = rng.poisson(size * means / means.sum() * rng.gamma(clumping, 1 / clumping, n_days))
    return np.repeat(np.arange(n_days), counts)[:SIZE]


def put_off(days, open_days):
    for _ in range(6):
        days = days + ~np.isin(days % 7, open_days)
    return days


def distortions(table, last, **options):
    outbreak = cilm.read_outbreak(table, period=5, **options)
    hidden = outbreak.partial
    return find_distortions(outbreak, outbreak.window((None, dates([last])[0]), hidden), hidden)


def closed_days(days, today):
    outbreak = cilm.read_outbreak(table_of(detected=days[days <= today]), detected="detected", start=MONDAY)
    return find_closed_days(outbreak, outbreak.detected, today)


@pytest.mark.parametrize("open_days", [(0, 1, 2, 3, 4), (0, 1, 2, 3, 4, 5), (0, 1, 2, 3, 6), (1, 4), (2,)])
def test_closed_days_are_named(open_days):
    closed = tuple(day for day in range(7) if day not in open_days)
    found = [closed_days(put_off(growing(seed), open_days), 27) for seed in range(10)]
    assert sum(each is not None and each.weekdays == closed for each in found) >= 9


def test_a_rare_emergency_does_not_hide_a_weekend():
    found = closed_days(np.append(put_off(growing(0), range(5)), 19), 27)
    assert (found.weekdays, found.n_recorded, found.last_open) == ((5, 6), 1, 25)


def test_chance_and_batches_are_seldom_taken_for_closed_days():
    records = [growing(seed, 14 + seed % 30, 10 + seed % 70, 3 + seed % 20) for seed in range(200)]
    assert sum(closed_days(days, days.max()) is not None for days in records) <= 2
    assert closed_days(np.repeat([0, 9, 25], 30), 30) is None
    assert closed_days(growing(0), 60) is None  # a long silence is no pattern


@pytest.mark.parametrize("column", ["detected", "onset"])
@pytest.mark.parametrize(("last", "bends"), [(25, False), (26, True), (27, True)])
def test_only_a_record_that_ends_on_a_closed_day_is_bent(column, last, bends):
    days = put_off(growing(1), range(5))
    (found,) = distortions(table_of(**{column: days[days <= last]}), last, **{column: column})
    assert (found.cause, found.bends_today) == (Cause.CLOSED_DAYS, bends)
    assert "Saturdays and Sundays" in found.warning.cause
    assert found.warning.code == ("ends-on-closed-day" if bends else "closed-days")
    to_model = {"closed": "sat,sun"} if column == "detected" else {}
    expected = to_model | {"window": ":2031-03-28"} if bends else to_model or {"step": "week"}
    assert found.warning.options == expected
    assert ("--window :2031-03-28" in found.warning.remedy) == bends


def test_closed_days_that_are_modelled_bend_nothing():
    days = put_off(growing(1), range(5))
    table = table_of(detected=days[days <= 27])
    assert distortions(table, 27, detected="detected", closed="sat,sun") == []
    for too_few in ("sun", "none"):
        (found,) = distortions(table, 27, detected="detected", closed=too_few)
        assert found.bends_today


def test_days_that_are_numbers_can_be_closed_too():
    days = put_off(growing(1), range(5))
    table = table_of().assign(detected=pd.Series(days[days <= 27]))
    outbreak = cilm.read_outbreak(table, detected="detected")
    (found,) = find_distortions(outbreak, outbreak.window((None, 27)), True)
    assert found.bends_today and "as 19 and 20" in found.warning.cause
    advised = cilm.read_outbreak(table, detected="detected", closed=found.warning.options["closed"])
    assert find_distortions(advised, advised.window((None, 27)), True) == []


def reported_late(today=27, name="date_reported", event="onset"):
    onsets = growing(2)
    reports = onsets + np.random.default_rng(0).poisson(4, len(onsets))
    return table_of(**{event: onsets[reports <= today], name: reports[reports <= today]})


@pytest.mark.parametrize("name", ["date_reported", "Entry date", "notification", "ConfirmedOn"])
def test_a_column_of_later_reports_is_noticed(name):
    (found,) = distortions(reported_late(name=name), 27, onset="onset")
    assert (found.cause, found.bends_today) == (Cause.LATE_REPORTS, True)
    assert repr(name) in found.warning.cause and "--detected" in found.warning.remedy
    assert (found.warning.code, found.warning.options["detected"]) == ("late-reports", name)


@pytest.mark.parametrize("latent", [0, 3])
@pytest.mark.parametrize("seed", range(4))
def test_the_window_that_is_offered_is_the_longest_that_is_not_bent(seed, latent):
    rng = np.random.default_rng(seed)
    onsets = rng.integers(0, 120, 300)
    reports = onsets + rng.lognormal(1.4, 0.8, 300).astype(int)
    table = table_of(onset=onsets[reports < 120], date_reported=reports[reports < 120])
    (found,) = distortions(table, 119, onset="onset", latent=latent)
    offered = found.warning.options["window"]
    assert f"--window {offered}." in found.warning.remedy
    end = (pd.Timestamp(offered.removeprefix(":")) - MONDAY).days
    assert distortions(table, end, onset="onset", latent=latent) == []
    assert distortions(table, end + 1, onset="onset", latent=latent) != []


@pytest.mark.parametrize("name", ["recovery_confirmed", "death_registered", "treatment_received"])
def test_the_date_of_an_outcome_is_no_report(name):
    assert distortions(reported_late(name=name), 27, onset="onset") == []


def test_later_removals_show_that_a_file_is_complete():
    table = reported_late()
    table["removed"] = (pd.to_datetime(table["date_reported"]) + pd.Timedelta(days=20)).dt.strftime(
        "%Y-%m-%d"
    )
    assert distortions(table, 27, onset="onset", removed="removed") == []


def test_a_closed_day_hides_nothing_long_after_the_last_case():
    assert distortions(table_of(detected=put_off(growing(1), range(5))), 69, detected="detected") == []


def test_detections_that_are_entered_late_are_noticed():
    (found,) = distortions(reported_late(name="entered", event="detected"), 27, detected="detected")
    assert found.cause is Cause.LATE_REPORTS and "--detected" not in found.warning.remedy
    assert "detected" not in found.warning.options


def test_reports_that_are_prompt_used_or_long_past_are_no_fault():
    table = reported_late()
    assert distortions(table.assign(date_reported=table["onset"]), 27, onset="onset") == []
    assert distortions(table, 27, onset="onset", detected="date_reported") == []
    assert distortions(table, 90, onset="onset") == []
    assert distortions(table, 27, onset="onset", detected="none") == []
    assert distortions(table.assign(date_reported="2031-04-01"), 27, onset="onset") == []
    assert distortions(table.assign(date_reported="by telephone"), 27, onset="onset") == []


def test_a_file_that_lists_cases_before_their_reports_misses_none():
    onsets = growing(2)
    reports = onsets + np.random.default_rng(0).poisson(2, len(onsets))
    table = table_of(onset=onsets, confirmed=np.where(reports <= 27, reports, np.nan))
    assert table["confirmed"].count() > 0.6 * len(onsets)
    assert distortions(table, 27, onset="onset") == []


def test_reports_become_the_detections_that_the_reader_would_give():
    table = reported_late()
    exact = cilm.read_outbreak(table, onset="onset", latent=1, start=MONDAY)
    read = cilm.read_outbreak(table, onset="onset", detected="date_reported", latent=1, start=MONDAY)
    made = late_reports(exact, exact.window((None, "2031-03-30")), False).as_detections(exact)
    for name in ("infected", "onset", "detected", "found"):
        np.testing.assert_array_equal(getattr(made, name), getattr(read, name))


def test_a_case_with_no_report_is_not_filled_in():
    table = reported_late()
    table.loc[3, "date_reported"] = None
    exact = cilm.read_outbreak(table, onset="onset")
    with pytest.raises(cilm.InputError, match="blank or before the onset in row 4"):
        late_reports(exact, exact.window((None, "2031-03-30")), False).as_detections(exact)


@pytest.mark.parametrize(("n_again", "bent"), [(0, True), (3, True), (50, False)])
def test_surveys_in_which_hardly_anyone_is_seen_twice(n_again, bent):
    table = table_of().assign(t=np.arange(SIZE) % 4, sick=(np.arange(SIZE) % 7 == 0) * 1)
    outbreak = cilm.read_outbreak(pd.concat([table, table[:n_again].assign(t=4)]), survey="t", status="sick")
    found = find_distortions(outbreak, outbreak.window(), False)
    assert [(each.cause, each.warning.code) for each in found] == (
        [(Cause.SEEN_ONCE, "seen-once")] if bent else []
    )


def test_the_public_outbreaks_have_none(shared, farms):
    data, read = shared / "data", cilm.read_outbreak
    outbreaks = [
        farms,
        read(data / "hidden/notified_farms.csv", detected="detected", removed="removed", latent=3),
        read(data / "poultry/farms.csv", cases=data / "poultry/cases.csv", detected="detected"),
        read(data / "hagelloch.csv", onset="date_of_prodrome", x="x_loc", y="y_loc"),
        read(data / "tomato_surveys.csv", survey="t", status="i"),
    ]
    for outbreak in outbreaks:
        assert find_distortions(outbreak, outbreak.window(), outbreak.partial) == []
