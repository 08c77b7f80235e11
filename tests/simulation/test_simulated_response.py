"""`simulate` with a response in force, closed steps, flocks and the other parts of the record."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from simulation.family import LEVEL
from simulation.hidden import negative_binomial

import cilm
from cilm import Control
from cilm.data.closed_steps import ClosedSteps
from cilm.data.flocks import Flocks
from cilm.data.presence import Absences
from cilm.data.screening import Screening
from cilm.data.window import Window
from cilm.model.bound import bind
from cilm.simulation.control.recorded_rings import RecordedRings
from cilm.simulation.course import with_courses, with_drawn_drift
from cilm.simulation.durations import draw_negative_binomial

N_FARMS, LAST, CAPACITY = 600, 40, 4
RESPONSE = Control(
    zone_radius=3,
    zone_effect=1,
    zone_duration=5,
    cull_radius=2,
    capacity=CAPACITY,
    cases_first=True,
    start=10,
)


@cache
def simulated():
    """Each farm has one flock until step 15 and another from step 19."""
    farm = np.repeat(np.arange(N_FARMS), 2)
    first, last = np.tile([-np.inf, 19], N_FARMS), np.tile([15, np.inf], N_FARMS)
    farms = cilm.population(size=N_FARMS, latent=1, period=None, index_cases=0, seed=1).take(farm)
    farms = replace(
        farms,
        flocks=Flocks(farm, first, last),
        absences=Absences.between(np.arange(len(farm)), first, last),
        closed=ClosedSteps(np.arange(7) >= 5, np.zeros(0, np.int64)),
        tests=Screening.empty(),
        tested_at_cull=True,
    )
    model = cilm.Model(delay=4, response=RESPONSE, isolation=0.5, spark="constant", spark_drift=True)
    parameters = {"alpha": 0.3, "beta": 2, "seeding": 0.002, "epsilon": 0.003, "spark_drift.sd": 0.1}
    return model, cilm.simulate(model, farms, parameters, (1, LAST), cull_after=1, seed=1)


def truth(name):
    return simulated()[1].covariates[name].to_numpy(float, na_value=np.nan)


def test_nothing_is_detected_on_a_closed_step_or_after_its_flock_has_left():
    _, seen = simulated()
    assert np.isfinite(seen.detected).sum() > 50 and not seen.is_closed(seen.detected).any()
    assert not (seen.detected > seen.flocks.last).any() and not (seen.culled > seen.flocks.last).any()
    infected = truth("true_infected")
    assert not ((infected < seen.flocks.first) | (infected > seen.flocks.last)).any()
    left_unseen = (
        np.isfinite(infected) & (seen.flocks.last == 15) & np.isnan(seen.detected) & np.isnan(seen.culled)
    )
    assert left_unseen.any() and (seen.farms.total(np.isfinite(infected) * 1) == 2).any()


def test_cases_and_rings_share_the_capacity_and_the_fit_finds_the_same_rings():
    model, seen = simulated()
    is_listed = seen.culled != seen.flocks.last  # A case's flock cannot wait past the end of its spell.
    removals = Window(9, LAST).count_each(seen.culled[is_listed])
    assert removals.max() == removals[-1] == CAPACITY and (seen.culled - seen.detected > 1).any()
    not_a_case = np.isfinite(seen.culled) & np.isnan(seen.detected)
    assert not_a_case.sum() > 5
    assert RecordedRings(bind(model, seen, (1, LAST), 0)).is_ring_cull[not_a_case].all()


def test_everyone_culled_without_a_detection_is_tested_then():
    _, seen = simulated()
    tests = seen.tests
    assert sorted(tests.who) == np.flatnonzero(np.isfinite(seen.culled) & np.isnan(seen.detected)).tolist()
    assert np.array_equal(tests.step, seen.culled[tests.who])
    assert (
        np.array_equal(tests.positive, truth("true_onset")[tests.who] <= tests.step) and tests.positive.any()
    )


@pytest.mark.parametrize("delay", [None, 3], ids=["known", "hidden"])
def test_nobody_is_infected_in_the_perfect_zones_that_a_fit_would_draw(delay):
    zones = Control(zone_radius=3, zone_effect="estimate", zone_duration=4, delay=1, start=6, end=20)
    model = cilm.Model(response=[zones, Control(cull_radius=1, delay=2)], delay=delay)
    start = cilm.population(size=800, latent=1, period=5, index_cases=10, seed=1)

    def n_infected_in_zones(effect):
        seen = cilm.simulate(model, start, {"alpha": 0.4, "beta": 2, "zone_effect": effect}, (2, 25), seed=1)
        infected = (
            seen.covariates["true_infected"].to_numpy(float, na_value=np.nan) if delay else seen.infected
        )
        cases, bound = np.flatnonzero(np.isfinite(infected)), bind(model, seen, (2, 25), 0)
        assert len(cases) > 100 and RecordedRings(bound).is_ring_cull.sum() > 10
        return bound.response.zones[0].absent(cases, infected[cases]).sum()

    assert n_infected_in_zones(1) == 0 < n_infected_in_zones(0.9)


@pytest.mark.parametrize(
    ("mean", "shape", "least"), [(6, 5, -2), (0.3, 0.5, 0), (9, 2, 14), (3, 50, 40), (900, 1e6, 0)]
)
def test_a_delay_with_no_table_is_drawn_from_its_negative_binomial(mean, shape, least):
    law, numbers = negative_binomial(mean, shape), np.linspace(0.013, 0.987, 15)
    drawn = [draw_negative_binomial(mean, shape, least, u) for u in numbers]
    tails = law.sf(np.array(drawn)[:, None] - [1, 0]) / law.sf(least - 1)
    assert (tails[:, 0] > numbers).all() and (numbers >= tails[:, 1]).all()


def test_each_walk_goes_on_in_its_own_route():
    outbreak = cilm.read_outbreak(
        pd.DataFrame({"x": [0.0, 1, 2], "y": 0.0, "infected": [0, 2, np.nan]}), never="none"
    )
    model = cilm.Model(spark="constant", drift=True, spark_drift=True)
    bound = bind(model, outbreak, (1, 5), 0)

    def onward(sd, spark_sd):
        given = {"alpha": 1, "beta": 1, "epsilon": 1, "drift.sd": sd, "spark_drift.sd": spark_sd}
        points = np.tile(bound.point(with_drawn_drift(bound, given, 1)), (5000, 1))
        courses = with_courses(bound, points, Window(5, 6), np.random.default_rng(1))[:, points.shape[1] :]
        falls = np.minimum(np.diff(np.log(courses.reshape(-1, 2, 2)), axis=1)[:, 0], 0)
        return np.sqrt(2 * (falls**2).mean(axis=0))  # the walk's spread, since only its rises are restrained

    error = stats.norm.isf(LEVEL) * np.sqrt(5 / (4 * 5000))
    assert onward(0.2, 0) == pytest.approx([0.2, 0], rel=error, abs=1e-12)
    spread, spark_spread = onward(0, 0.4)
    assert spread == pytest.approx(0, abs=1e-12)
    assert 0.4 * (1 - error) < spark_spread < 0.4 * np.hypot(1, 0.25) * (1 + error)
    with pytest.raises(cilm.InputError) as missing:
        with_drawn_drift(bound, {"drift.sd": 0.1}, 1)
    assert missing.value.code == "missing-parameter"


def test_a_response_follows_first_positives_where_only_tests_find_cases():
    table = pd.DataFrame({"id": list("abcd"), "x": [0.0, 1, 50, 51], "y": 0.0})
    tests = pd.DataFrame({"id": list("acac"), "time": [2, 2, 6, 6], "result": [0, 0, 1, 1]})
    outbreak = cilm.read_outbreak(table, tests=tests)
    model = cilm.Model(response=Control(cull_radius=2, delay=1), specificity=1e-9, spark="constant")
    parameters = {"alpha": 0, "beta": 1, "epsilon": 0, "seeding": 0}
    seen = cilm.simulate(model, outbreak, parameters, (1, 8), seed=1)
    assert np.array_equal(seen.culled, [np.nan, 3, np.nan, 3], equal_nan=True)


def test_the_given_delay_is_that_of_the_average_farm_whatever_its_covariates():
    size = np.random.default_rng(1).normal(9, 0.5, 400)
    table = pd.DataFrame({"x": np.arange(400.0), "y": 0.0, "size": size, "detected": np.nan})
    model = cilm.Model(delay=7, delay_covariates="size", lookback=1)
    parameters = {"alpha": 1e-9, "beta": 2, "seeding": 20, "delay.size": 0.3}
    start = cilm.read_outbreak(table, detected="detected", latent=1)
    outbreak = cilm.simulate(model, start, parameters, (1, 60), seed=1)
    # Everyone is infected at step 0. A delay's standard deviation is about 4, so their mean's is 0.2.
    assert np.mean(outbreak.detected - 1) == pytest.approx(7, abs=0.8)
