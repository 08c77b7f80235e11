"""The walk, against the plain recursion that defines it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cilm
from cilm.data.calendar import Calendar
from cilm.data.window import Window
from cilm.model.drift import DAMPING, MOST_GAPS, SparkWalk, Walk, restrained
from cilm.simulation.course import onward_walk

SD, TREND = 0.1, 0.04
VALUES = {"drift.sd": np.array([SD]), "drift.trend": np.array([TREND])}


def covariance(n):
    """Of the log level after each of n steps."""
    lags = np.abs(np.subtract.outer(np.arange(n), np.arange(n)))
    return np.tri(n) @ (SD**2 * np.eye(n) + TREND**2 * DAMPING**lags) @ np.tri(n).T


def walk_over(length):
    cases = np.random.default_rng(length).poisson(4, length + 1) * 1.0
    return Walk(Window(0, length), cases, Calendar()), cases


@pytest.mark.parametrize("length", [1, 12, 31, 200])
def test_the_coordinates_give_the_walk_its_prior(length):
    walk, cases = walk_over(length)
    n = len(walk.knots) - 1
    assert (n, walk.knots[0], walk.knots[-1]) == (min(length, MOST_GAPS), 0, length)
    slopes = np.array([walk.effects(axis, VALUES)[0] for axis in np.eye(n)]).T
    law = stats.multivariate_normal(cov=covariance(length)[np.ix_(walk.knots[1:] - 1, walk.knots[1:] - 1)])
    path, log_density = walk.effects(np.random.default_rng(1).normal(size=n), VALUES)
    expected = law.logpdf(path[1:] - path[0]) + np.linalg.slogdet(slopes[1:] - slopes[0])[1]
    assert log_density[0] - n / 2 * np.log(2 * np.pi) == pytest.approx(expected, abs=1e-6)
    assert np.average(walk.at({"drift": path}, np.arange(length + 1)), weights=cases) == pytest.approx(
        0, abs=1e-3
    )


@pytest.mark.parametrize("length", [0, 12, 90])
def test_a_forecast_carries_the_walk_on_from_its_knots(length):
    (walk, _), ahead, n = walk_over(length), 10, 200_000
    path, whole = -0.03 * walk.knots + 0.1 * np.sin(walk.knots), covariance(length + ahead)
    known, later = walk.knots[1:] - 1, np.arange(length, length + ahead)
    gain = np.linalg.solve(whole[np.ix_(known, known)], whole[np.ix_(known, later)]).T
    mean, spread = (
        gain @ path[1:] - path[-1],
        np.diag(whole[np.ix_(later, later)] - gain @ whole[np.ix_(known, later)]) ** 0.5,
    )
    drawn = walk.onward(
        np.tile(path, (n, 1)), np.full(n, SD), np.full(n, TREND), ahead, np.random.default_rng(1)
    )
    np.testing.assert_allclose((drawn.mean(axis=0) - mean) / spread, 0, atol=0.012)
    np.testing.assert_allclose(drawn.std(axis=0), spread, rtol=0.008)


def test_falls_stay_and_rises_are_restrained_most_above_the_highest_level():
    changes = np.array([[-3.0, 0.0, 0.001, 1.0, 40.0]] * 2)
    has_fallen, at_highest = restrained(changes, np.array([[0.0, 2.0, -3.0], [0.0, 1.0, 2.0]]))
    np.testing.assert_allclose(np.exp(has_fallen), [np.exp(-3), 1, 1.001, 2, 41])
    np.testing.assert_allclose(np.exp(at_highest), [np.exp(-3), 1, 1.001, 1.394, 1.995], atol=5e-4)


@pytest.mark.parametrize(
    ("calendar", "scale"),
    [
        (Calendar("2031-01-01"), 1),
        (Calendar("2031-01-01", step=0.25), 0.5),
        (Calendar(step=6, time_unit="hour"), 0.5),
        (Calendar("2031-01-01", step=7), 1),
        (Calendar(step=0.25), 1),
        (Calendar(step=0.25, time_unit="year"), 1),
    ],
)
def test_the_priors_narrow_only_for_steps_known_to_be_under_a_day(calendar, scale):
    walks = [kind(Window(0, 5), np.ones(6), calendar) for kind in (Walk, SparkWalk)]
    priors = [each.prior for walk in walks for each in walk.parameters]
    assert priors == [f"halfnormal({daily * scale:g})" for daily in (0.2, 0.03, 0.3)]


def fit_in_hours(**parts):
    """A fit of a few cases, in steps of six hours."""
    table = pd.DataFrame({"x": np.arange(40.0), "y": 0.0, "infected": [*range(0, 60, 6), *[None] * 30]})
    outbreak = cilm.read_outbreak(table, step=6, time_unit="hour", period=3, never="none")
    model = cilm.Model(drift=True, **parts)
    return cilm.fit(model, outbreak, chains=1, draws=50, warmup=50, seed=1)


@pytest.mark.filterwarnings("ignore::cilm.CilmWarning")
def test_a_saved_fit_in_short_steps_keeps_the_priors_that_it_had(tmp_path):
    daily = fit_in_hours(priors={"drift.sd": "halfnormal(0.2)"})
    as_earlier_versions_made_it = replace(daily, model=cilm.Model(drift=True))
    for fit, prior in ((as_earlier_versions_made_it, "halfnormal(0.2)"), (fit_in_hours(), "halfnormal(0.1)")):
        fit.save(tmp_path / "fit.nc")
        opened = cilm.load(tmp_path / "fit.nc")
        assert opened.priors["drift.sd"] == str(opened.posterior.bound.layout.prior("drift.sd")) == prior


@pytest.mark.filterwarnings("ignore::cilm.CilmWarning")
def test_a_forecast_restrains_the_walk_and_says_so():
    fit = fit_in_hours(fixed={"drift.sd": 0.5})
    bound, _, points = fit.posterior.runs[0]
    levels = points[:, bound.layout.slices["drift"]]
    onward = levels[:, -1:] + onward_walk(bound, bound.layout.walk, points, 200, np.random.default_rng(1))
    assert (onward.max(axis=1) - levels.max(axis=1)).max() < np.log(2) and onward.min() < -10
    (sentence,) = cilm.predict(fit, 2, simulations=10, seed=1).assumptions
    assert "that transmission can fall more easily than rise" in sentence
    assert not cilm.predict(fit, after=24, simulations=10, seed=1).assumptions
