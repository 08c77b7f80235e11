"""Combining the model's forecast with recent counts, by choosing among its epidemics."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from simulation.family import fit_at
from simulation.test_recent_counts import counted, surveyed, times_of

import cilm
from cilm.data.series import Series
from cilm.reporting.page.sections.combination import _how_combined
from cilm.simulation.combination import MOST_COPIES, Unused, choose_epidemics, weight_of_counts

N = 2000
LEVELS = [0.025, 0.25, 0.5, 0.75, 0.975]


def log_normal(median, spread, seed=1):
    return np.random.default_rng(seed).lognormal(np.log(median), spread, N).round().astype(int)


def chosen(model, counts, weight=0.5, allowance=0.0):
    return choose_epidemics(model, counts, weight, allowance, np.random.default_rng(1))


@pytest.mark.parametrize("weight", [0.2, 0.5])
def test_the_chosen_follow_the_geometric_mean_only_where_the_model_is_higher(weight):
    model, counts = log_normal(200, 0.8), log_normal(100, 0.3, seed=2)
    high, low = 1 + np.quantile(model, LEVELS), 1 + np.quantile(counts, LEVELS)
    assert high[0] < low[0] and high[1] > low[1]
    expected = np.minimum(high, high ** (1 - weight) * low**weight) - 1
    totals = np.repeat(model, chosen(model, counts, weight))
    assert len(totals) == N
    np.testing.assert_allclose(np.quantile(totals, LEVELS), expected, rtol=0.02)


def test_a_fall_that_the_model_sees_is_left_alone_even_among_ties():
    assert (chosen(log_normal(1, 1), log_normal(80, 0.3)) == 1).all()
    assert (chosen(np.zeros(N, int), np.zeros(N, int)) == 1).all()


def test_equal_totals_are_chosen_alike_wherever_they_come():
    """A rival's epidemics come last, and must not be passed over for it."""
    copies = chosen(np.tile([3, 30], N // 2), np.full(N, 1))
    assert copies[: N // 2].sum() == pytest.approx(N / 2, rel=0.1) and (copies > 1).any()


def test_an_allowance_for_growth_lifts_only_the_upper_half():
    model, counts = log_normal(200, 0.8), log_normal(100, 0.3, seed=2)
    without, allowed = (
        np.quantile(np.repeat(model, chosen(model, counts, 0.5, a)), LEVELS) for a in (0, 0.4)
    )
    np.testing.assert_allclose(allowed[:3], without[:3], atol=1)
    assert allowed[4] / without[4] == pytest.approx(np.exp(0.5 * 0.4 * 1.96), rel=0.03)


def test_counts_far_below_the_model_do_not_leave_a_handful_of_epidemics():
    model = log_normal(1000, 0.1)
    copies = chosen(model, log_normal(10, 0.3))
    assert copies.max() == MOST_COPIES and np.count_nonzero(copies) == N // MOST_COPIES
    assert model[copies > 0].max() <= model[copies == 0].min()


def test_counts_have_little_say_in_fast_growth_or_against_a_sure_model_or_after_a_quiet_week():
    level, tripling, quiet = (counted([1, *np.repeat(weeks, 7)]) for weeks in ([9, 9], [7, 21], [9, 0]))
    assert weight_of_counts(log_normal(300, 0.3), level, 28) == 0.5
    missed = 1.5 * (np.log(3) - 2 * np.sqrt(1 / 49 + 1 / 147))  # by the middle of the next two weeks
    expected = 0.3**2 / (0.3**2 + tripling.log_variance(28) + missed**2 / 2)
    assert weight_of_counts(log_normal(900, 0.3), tripling, 28) == pytest.approx(expected, rel=0.05)
    assert weight_of_counts(log_normal(900, 0.3), tripling._replace(lead_of_following=20), 28) < 0.01
    assert weight_of_counts(log_normal(900, 0.3), tripling._replace(lead_of_following=None), 28) < 0.07
    assert weight_of_counts(log_normal(300, 0.05), level, 28) < 0.05
    assert weight_of_counts(log_normal(30, 0.5), quiet, 28) < 0.05


@cache
def steady():
    """Four cases a step, scattered over the map."""
    table = cilm.population(size=600, seed=1).to_frame()[["x", "y"]]
    table = table.assign(infected=times_of([4] * 17, 600), side=np.where(table["x"] > 35, "east", "west"))
    return cilm.read_outbreak(table, period=3, never="none")


def unsure(model=None, outbreak=None, last=16, alphas=None, **theta):
    """A fit that ranges from too low a rate to far too high a one."""
    alphas = np.geomspace(0.06, 0.5, 30) if alphas is None else alphas
    points = [{"alpha": alpha, "beta": 2, **theta} for alpha in alphas]
    return fit_at(model or cilm.Model(), outbreak or steady(), (1, last), *points)


def test_every_result_is_of_the_chosen_epidemics_whatever_the_threads():
    controls = {"nothing": cilm.Control(zone_radius=1, zone_effect=0), "ring": cilm.Control(cull_radius=2)}
    options = {"controls": controls, "by": "side", "simulations": 200, "seed": 1}
    own = cilm.predict(unsure(), 7, **options)
    one, two = (cilm.predict(unsure(), 7, combine=True, threads=n, **options) for n in (1, 2))
    assert own.forecasts is None and not own.is_combined and one.is_combined
    assert one.totals.equals(two.totals) and one.risk.equals(two.risk) and one.groups.equals(two.groups)

    np.testing.assert_array_equal(
        one.baseline_incidence, np.repeat(own.baseline_incidence, one.copies, axis=0)
    )
    forecasts = one.forecasts
    assert forecasts.loc["model"].tolist() == own.band("baseline", "cases")
    assert forecasts.loc["combined"].tolist() == one.band("baseline", "cases")
    assert forecasts.at["counts", "high"] < forecasts.at["combined", "high"] < forecasts.at["model", "high"]
    mean = one.baseline_incidence.sum(axis=1).mean()
    assert one.risk["risk"].sum() == pytest.approx(mean)
    assert one.groups.query("scenario == 'baseline'")["cases_mean"].sum() == pytest.approx(mean)
    assert one.band("nothing", "averted") == [0, 0, 0]
    assert 0 < one.totals.at["ring", "averted_mean"] < own.totals.at["ring", "averted_mean"]
    assert (one.trend.rising, one.trend.combined.rising < own.trend.rising) == (own.trend.rising, True)
    assert f"The model alone gives {own.band('baseline', 'cases')[0]:.0f} (" in one.describe()


@pytest.mark.parametrize(("lead", "is_said"), [(None, False), (3.0, False), (12.0, True)])
def test_the_page_says_when_the_record_limits_the_weight(lead, is_said):
    forecast = cilm.predict(unsure(), 7, combine=True, simulations=50, seed=1)
    made = forecast.combination
    made = made._replace(recent=made.recent._replace(lead_of_following=lead))
    assert ("which limits their weight" in _how_combined(made, forecast)) == is_said


def test_a_long_forecast_is_combined_by_its_first_four_weeks():
    forecast = cilm.predict(unsure(), 60, combine=True, simulations=50, seed=1)
    assert forecast.combination.n_steps == 28 and "over its first 28 steps" in forecast.describe()


def test_a_disagreement_is_warned_of():
    def codes(alphas):
        forecast = cilm.predict(unsure(alphas=alphas), 7, combine=True, simulations=200, seed=1)
        return [notice.code for notice in forecast.notices]

    assert codes(np.geomspace(0.3, 0.6, 30)) == ["model-and-counts-disagree"] and codes(None) == []


def with_a_ban_lifted():
    ban = Series("ban", np.array([-1, -1, -1]), np.array([-9, 8, 19]), np.array([0.0, 1.0, 0.0]))
    outbreak = replace(steady(), series=(ban,))
    return unsure(cilm.Model(susceptibility="ban"), outbreak, **{"susceptibility.ban": -0.1})


def with_late_reports():
    table = steady().to_frame()[["x", "y", "infected"]]
    table["day_reported"] = table["infected"] + np.arange(len(table)) % 6
    table.loc[table["day_reported"] > 16, ["infected", "day_reported"]] = np.nan
    return unsure(outbreak=cilm.read_outbreak(table, infected="infected", period=3, never="none"))


@pytest.mark.parametrize(
    ("make_fit", "reason"),
    [
        (lambda: unsure(last=2), Unused.FIRST_DAYS),
        (lambda: surveyed([0, 10, 15], [50, 40, 90], today=10), Unused.ONE_COUNT),
        (lambda: surveyed([0, 10, 20], [50, 8, 40], today=20), Unused.NO_LOOK_AHEAD),
        (with_late_reports, Unused.LATE_REPORTS),
        (lambda: unsure(cilm.Model(response="zone_radius=2,zone_effect=0.5,end=18")), Unused.MEASURE_ENDS),
        (with_a_ban_lifted, Unused.COVARIATE_CHANGES),
    ],
)
def test_where_counts_would_mislead_the_forecast_is_the_models_own_and_says_so(make_fit, reason):
    fit = make_fit()
    own, asked = (cilm.predict(fit, 7, combine=each, simulations=40, seed=1) for each in (False, True))
    assert asked.combination.why_alone is reason and "model's own forecast, because" in asked.describe()
    pd.testing.assert_frame_equal(asked.totals, own.totals)


def test_a_check_cannot_be_combined():
    with pytest.raises(cilm.InputError) as raised:
        cilm.predict(unsure(), combine=True)
    assert raised.value.code == "combine-without-forecast"
