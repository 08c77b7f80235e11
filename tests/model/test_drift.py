"""The walk, against the plain recursion that defines it."""

import numpy as np
import pytest
from scipy import stats

from cilm.data.calendar import Calendar
from cilm.data.window import Window
from cilm.model.drift import DAMPING, MOST_GAPS, Walk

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
