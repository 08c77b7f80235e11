"""Removals that are planned or awaited as a forecast starts, and culling that it does not carry on."""

from dataclasses import replace

import pandas as pd
import pytest
from simulation import test_response as fight
from simulation.hidden import alike, hidden_fit
from simulation.test_response import (
    FIRST,
    IN_FORCE,
    INF,
    LAST,
    NAN,
    RESPONSE,
    codes,
    on_a_line,
    plain,
    summary,
)

import cilm
from cilm import Control
from cilm.data.window import Window
from cilm.simulation.posterior_predictive import Plan
from cilm.simulation.predict import simulate_fit
from cilm.simulation.removals import Removals


def forecast(fit, **options):
    return cilm.predict(fit, 6, simulations=3, seed=1, **options)


def cases(result):
    return result.totals["cases_median"].tolist()


def test_a_planned_cull_is_carried_out_unless_the_forecast_is_from_a_chosen_day():
    fit = on_a_line([0, 1, NAN, NAN, NAN, NAN], None, [NAN, NAN, NAN, 2, NAN, NAN], window=(1, 1), period=2)
    result = forecast(fit)
    assert cases(result) == [1] and result.removals == Removals(planned_others=1)
    assert "taken as planned" in result.describe() and "later-culls-replayed" not in codes(result)
    assert cases(forecast(fit, after=1)) == cases(forecast(fit, replay_culls=False)) == [4]


def test_later_removals_are_no_plans_if_the_record_goes_on():
    fit = on_a_line([0, 1, 2, NAN, NAN, NAN], None, [NAN, NAN, NAN, 2, NAN, NAN], window=(1, 1), period=2)
    result = forecast(fit)
    assert cases(result) == [4] and "planned" not in result.describe()


def test_a_case_stays_until_its_planned_removal_unless_a_measure_comes_first():
    """Earlier cases were removed at their onset, before they could infect anyone."""
    fit = on_a_line([0, NAN, NAN, 3, NAN], None, [2, NAN, NAN, 6, NAN], window=(1, 4), latent=2)
    assert cases(forecast(fit, controls={"sooner": Control(sooner=1)})) == [2, 0]
    assert cases(forecast(fit, after=4)) == [0]


def test_a_ring_cull_that_has_a_date_waits_for_it_and_takes_a_team_then():
    rings = Control(cull_radius=4, capacity=1, priority="x")
    fit = on_a_line([0, NAN, NAN, NAN, NAN], rings, [1, 1, NAN, NAN, 3], window=(1, 1), latent=0)
    plan = Plan.baseline(fit.posterior.bound, Window(2, 6), is_forecast=True)
    (unplanned,), (planned,) = (
        simulate_fit(fit, plan._replace(planned=each), 1, 1) for each in (False, True)
    )
    assert unplanned.culls_by_step[0].tolist() == [1, 1, 1, 0, 0]
    assert planned.culls_by_step[0].tolist() == [1, 0, 1, 0, 0]


def test_with_hidden_times_planned_removals_match_the_plain_simulator():
    planned, detected = {4: 19, 10: 12, 11: 11, 12: 11, 13: 13, 14: 12}, fight.DETECTED | {4: 10}
    earlier = fight.fought(RESPONSE)
    columns = {"detected": detected, "culled": fight.CULLED | planned}
    times = {
        name: pd.Series(steps).reindex(range(fight.SIZE)).to_numpy(float) for name, steps in columns.items()
    }
    zones = Control(zone_radius=2, zone_effect="estimate", zone_duration=6, start=5)
    history = {i: (onset - 1, onset, INF) for i, onset in fight.ONSETS.items()}
    outbreak = replace(earlier.outbreak, closed=None, **times)
    fit = hidden_fit(fight.model_under(zones), outbreak, earlier.window, (fight.THETA, history))
    plan = Plan.baseline(fit.posterior.bound, Window(FIRST, LAST), is_forecast=True)
    (with_plans,), (without,) = (
        simulate_fit(fit, plan._replace(planned=each), 1500, 1) for each in (True, False)
    )
    expected = plain(IN_FORCE[:1], 1500, detected=detected, planned=planned, closed=())
    assert alike(summary(with_plans), expected) and not alike(summary(without), expected)
    assert forecast(fit).removals == Removals(planned_cases=1, planned_others=5)


def test_the_forecast_says_who_awaits_removal_and_which_rings_are_not_yet_due():
    fit = on_a_line(
        [0, NAN, NAN, 4, NAN], Control(cull_radius=0.5, delay=2), [2, NAN, NAN, NAN, NAN], latent=0
    )
    said = " ".join(forecast(fit).assumptions)
    assert "1 known case still awaiting removal" in said and "rings of 1 recorded case" in said


@pytest.mark.parametrize(
    ("response", "name"),
    [
        (None, "no more preventive removals"),
        (Control(zone_radius=1, zone_effect=0.5), "the response in force but no more preventive removals"),
        (Control(cull_radius=1), "the response in force"),
    ],
)
def test_the_baseline_says_so_if_the_culling_under_way_stops(response, name):
    result = forecast(on_a_line([0, NAN, NAN], response, [NAN, 3, NAN], latent=0))
    assert result.baseline_name == name
