"""The forecast from recent counts: what it reads of a record, and what it makes of that."""

import numpy as np
import pandas as pd
import pytest
from outbreaks import line
from simulation.family import fit_at
from simulation.hidden import hidden_fit

import cilm
from cilm.data.window import Window
from cilm.simulation.recent_counts import NoCounts, recent_counts

THETA = {"alpha": 0.1, "beta": 2}
HIDDEN = THETA | {"seeding": 0.01}
DELAY = {"delay.mean": 3, "delay.shape": 4}
MONDAY = pd.Timestamp("2031-03-03")


def times_of(counts, size):
    """A time for each of `size` individuals, with so many at each step from 0 on."""
    times = np.repeat(np.arange(len(counts), dtype=float), counts)
    return np.append(times, np.full(size - len(times), np.nan))


def counted(counts, size=5000, steps=14, today=None, **options):
    outbreak = cilm.read_outbreak(
        line(times_of(counts, size) * options.get("step", 1)), never="none", **options
    )
    today = len(counts) - 1 if today is None else today
    window = Window(1, len(counts) - 1)
    return recent_counts(fit_at(cilm.Model(), outbreak, window, THETA), Window(today + 1, today + steps))


def drawn(recent, n=4000):
    return recent.carried_on(n, np.random.default_rng(1))


def test_the_draws_are_those_of_the_formula():
    recent = counted([1] + [3] * 14 + [10] * 7)
    assert (recent.latest, recent.n_so_far, recent.n_left) == ((70, (15, 21)), 113, 4887)
    rng, n = np.random.default_rng(2), 20_000
    rates = rng.gamma(70.5, 1 / 7, (n, 1)) * np.exp(rng.normal(0, 0.1, (n, 14)).cumsum(axis=1))
    plain = rng.binomial(4887, -np.expm1(-rates.sum(axis=1) / 4887))
    levels = [0.05, 0.5, 0.95]
    totals = drawn(recent, n).sum(axis=1)
    np.testing.assert_allclose(np.quantile(totals, levels), np.quantile(plain, levels), rtol=0.02)
    assert recent.log_variance(35) == pytest.approx(np.log(rates.sum(axis=1)).var(), rel=0.1)


@pytest.mark.parametrize("n_left", [0, 5])
def test_counts_are_never_carried_past_those_left(n_left):
    totals = drawn(counted([1] + [10] * 7, size=71 + n_left, steps=400), 200).sum(axis=1)
    assert totals.max() == n_left


def test_a_quiet_week_does_not_rule_out_a_case():
    totals = drawn(counted([1] + [5] * 7 + [0] * 7)).sum(axis=1)
    assert 0.3 < (totals > 0).mean() < 0.6


def test_a_forecast_from_an_earlier_step_reads_nothing_later():
    one, other = (counted([1] + [4] * 10 + later, today=10) for later in ([0, 0, 0], [90, 5, 70]))
    assert one._replace(looks_ahead=None) == other._replace(looks_ahead=None)


def test_the_first_cases_are_not_a_rate():
    assert counted([0, 0, 30]) is NoCounts.TOO_SHORT
    assert counted([0, 0, 30, 2, 4]).latest == (6, (3, 4))


@pytest.mark.parametrize(
    ("options", "n_steps"),
    [
        ({"step": 7}, 1),
        ({"time_unit": "month"}, 1),
        ({"step": 12, "time_unit": "hour"}, 14),
        ({"step": 2}, 4),
    ],
)
def test_a_week_is_counted_in_whatever_steps_there_are(options, n_steps):
    recent = counted([1] + [6] * 20, steps=n_steps, **options)
    assert recent.latest == (6 * n_steps, (21 - n_steps, 20))
    assert np.median(drawn(recent).sum(axis=1)) == pytest.approx(6 * n_steps, rel=0.1)


@pytest.mark.parametrize(
    ("weeks", "rise"),
    [([8, 8, 8], 0), ([2, 4, 8], np.log(56.5 / 14.5)), ([1, 9, 4, 8], np.log(56.5 / 28.5)), ([2, 9, 8], 0)],
)
def test_a_rise_is_measured_over_the_latest_run_of_rising_weeks(weeks, rise):
    recent = counted([1, *np.repeat(weeks, 7)])
    assert recent.rise() == pytest.approx(rise)
    assert 0 <= recent.rise(2) <= 0.7 * rise


def test_a_weekly_pattern_is_no_rise():
    assert counted([1] + [0, 0, 1, 1, 9, 9, 9] * 3).rise() == 0


@pytest.mark.parametrize("today", [18, 19, 20, 21])
def test_closed_days_neither_lower_the_rate_nor_lose_their_cases(today):
    """Ten fall due every day, and Monday has the weekend's. Step 18 is a Friday."""
    days = times_of(([30, 10, 10, 10, 10, 0, 0] * 4)[: today + 1], 20_000)
    table = line(days).assign(detected=MONDAY + pd.to_timedelta(days, "D")).drop(columns="infected")
    outbreak = cilm.read_outbreak(table, detected="detected", closed="sat,sun", latent=1)
    fit = hidden_fit(cilm.Model(delay=3), outbreak, Window(1, today), (HIDDEN | DELAY, {}))
    recent = recent_counts(fit, Window(today + 1, today + 7))
    assert (recent.latest.n_cases, len(recent.latest.window.steps)) == (70, 7)
    expected = np.roll([30, 10, 10, 10, 10, 0, 0], -(today + 1))
    np.testing.assert_allclose(drawn(recent).mean(axis=0), expected, rtol=0.08)


def surveyed(steps, positives, today):
    first_positive = times_of(positives, 1000)
    places = line(first_positive).drop(columns="infected").assign(id=range(1000))
    visits = [places.assign(t=t, sick=(first_positive <= number) * 1) for number, t in enumerate(steps)]
    outbreak = cilm.read_outbreak(pd.concat(visits), survey="t", status="sick", id="id", latent=1)
    model = cilm.Model(uncertain=["infection"])
    return hidden_fit(model, outbreak, Window(steps[0] + 1, today), (HIDDEN, {}))


def test_surveys_give_a_rate_from_one_to_another_and_cases_only_at_the_next():
    recent = recent_counts(surveyed([0, 10, 20, 25], [50, 8, 40, 300], today=22), Window(23, 30))
    assert recent.latest == (40, (11, 20))
    means = drawn(recent).mean(axis=0)
    assert np.flatnonzero(means).tolist() == [2] and means[2] == pytest.approx(20, rel=0.05)


def test_one_survey_gives_no_rate():
    assert recent_counts(surveyed([0, 10], [50, 8], today=5), Window(6, 12)) is NoCounts.TOO_SHORT


def test_tests_of_suspects_give_no_count():
    table = line([np.nan] * 30).drop(columns="infected").assign(id=range(30))
    tests = pd.DataFrame({"id": range(30), "time": np.arange(30) // 3, "result": [1, 1, 0] * 10})
    outbreak = cilm.read_outbreak(table, tests=tests, latent=1)
    fit = hidden_fit(cilm.Model(uncertain=["infection"]), outbreak, Window(1, 9), (HIDDEN, {}))
    assert recent_counts(fit, Window(10, 14)) is NoCounts.NO_REGULAR_COUNT
    forecast = cilm.predict(fit, 5, combine=True, simulations=40, seed=1)
    assert list(forecast.forecasts.index) == ["combined", "model"] and not forecast.is_combined
    assert "model's own forecast, because tests of suspects" in forecast.describe()
