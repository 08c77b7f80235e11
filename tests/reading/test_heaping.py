"""Dates that were rounded to a few days of the month are warned of, and merely lumpy ones are not."""

import numpy as np
import pandas as pd
import pytest

import cilm

FIRST = pd.Timestamp("2019-01-01")


def scattered(n=300, days=365, seed=1):
    return FIRST + pd.to_timedelta(np.random.default_rng(seed).integers(days, size=n), "D")


def rounded(dates, day, every):
    return pd.DatetimeIndex([date if n % every else date.replace(day=day) for n, date in enumerate(dates)])


def warnings_on(dates, **options):
    onsets = [*dates.strftime("%Y-%m-%d"), None]
    table = pd.DataFrame({"x": np.arange(len(onsets)), "y": 0, "onset": onsets})
    outbreak = cilm.read_outbreak(table, onset="onset", latent=1, period=3, **options)
    return [notice for notice in outbreak.notices if notice.code == "rounded-dates"]


@pytest.mark.parametrize("day", [1, 15])
@pytest.mark.parametrize("step", ["day", "week"])
def test_a_pile_is_named_with_its_share(day, step):
    dates = rounded(scattered(), day, every=3)
    (warning,) = warnings_on(dates, step=step)
    assert (
        f"'onset' look rounded: {(dates.day == day).mean():.0%} of them fall on day {day} of a month"
        in warning
    )


def test_it_does_not_matter_with_monthly_steps():
    assert not warnings_on(rounded(scattered(), 15, every=3), step="month")


@pytest.mark.parametrize("seed", range(10))
def test_few_dates_and_clumps_and_weekly_batches_are_no_piles(seed):
    rng, dates = np.random.default_rng(seed), scattered(seed=seed)
    clumps = dates[:60].repeat(rng.geometric(0.15, 60))
    one_batch = dates.append(pd.DatetimeIndex([dates[0]] * 200))
    mostly_mondays = dates - pd.to_timedelta(dates.day_of_week * (rng.random(len(dates)) < 0.8), "D")
    for lumpy in (dates[:15], clumps, one_batch, mostly_mondays):
        assert not warnings_on(lumpy)


def test_the_rabies_onsets_are_rounded_to_thirds_of_a_month(shared):
    (warning,) = warnings_on(pd.DatetimeIndex(pd.read_csv(shared / "data/rabies/cases.csv")["onset"]))
    assert "50% of them fall on days 5, 15 and 25 of a month" in warning
