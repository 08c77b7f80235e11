"""Sooner removal, one capacity for cases and rings, protection from outside, and restocking."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from outbreaks import line, read
from simulation import controlled
from simulation import test_response as fight
from simulation.family import fit_at
from simulation.hidden import alike
from simulation.test_response import (
    CERTAIN,
    FIRST,
    IN_FORCE,
    INF,
    NAN,
    NEXT_DOOR,
    RESPONSE,
    RINGS,
    codes,
    fought,
    on_a_line,
    plain,
    predicted,
    summary,
    tallies,
)

import cilm
from cilm import Control
from cilm.data.host import HOSTS
from cilm.model.control.control import parse_controls
from cilm.simulation.control.scenarios import CASES_SOONER, RINGS_FIRST
from cilm.workflows.scenarios import default_controls

BOTH_TIMES = pytest.mark.parametrize("known", [True, False], ids=["known", "hidden"])


@BOTH_TIMES
@pytest.mark.parametrize("name", ["sooner, for a time", "restocking", "restocking in zones"])
def test_totals_match_the_plain_simulator(name, known):
    settings, change = controlled.MEASURES[name]
    found = controlled.fast_totals(known, settings, 600)
    assert alike(found, controlled.plain_totals(known, settings, 600))
    assert not alike(found, controlled.plain_totals(known, settings | change, 600))


def with_standby_flocks(restock):
    """The settings of the plain simulator, with one more flock for each farm, which is a copy of its last."""
    last_flocks = np.flatnonzero(np.diff(fight.FARM, append=-1))
    who, never = np.append(np.arange(fight.SIZE), last_flocks), np.full(len(last_flocks), INF)
    pairs, theta = np.ix_(who, who), fight.THETA
    return {
        "restock": restock,
        "farms": fight.FARM[who],
        "arrives": np.append(fight.ARRIVES, never),
        "leaves": np.append(fight.LEAVES, never),
        "distances": fight.DISTANCES[pairs],
        "kernel": theta["alpha"] * np.exp(-theta["beta"] * fight.DISTANCES[pairs]),
        "contacts": theta["alpha"] * theta["network.trade"] * controlled.CONTACTS[pairs],
        "delay_means": theta["delay.mean"]
        * np.exp(theta["delay.duck"] * fight.TABLE["duck"].to_numpy()[who]),
    }


RINGS_AHEAD = RINGS | {"cases_first": False, "rings_first": True}
UNDER_A_RESPONSE = {
    "cases sooner": ({"sooner": 1, "cases_first": True}, {"measures": IN_FORCE, "sooner": 1}),
    "rings first": (
        {"rings_first": True},
        {"measures": [IN_FORCE[0], [(5, FIRST - 1, RINGS), (FIRST, INF, RINGS_AHEAD)]]},
    ),
    "restocking flocks": ({"restock": 14}, {"measures": IN_FORCE, **with_standby_flocks(14)}),
}


@pytest.mark.parametrize("name", UNDER_A_RESPONSE)
def test_a_change_to_the_response_matches_the_plain_simulator(name):
    scenario, rules = UNDER_A_RESPONSE[name]
    baseline, found = map(summary, tallies(fought(RESPONSE), [scenario], 2000))
    expected = plain(n=2000, **rules)
    assert alike(found, expected) and not alike(baseline, expected)


def test_a_cut_in_infection_from_outside_leaves_that_share_of_its_rate_while_it_is_in_force():
    outbreak = read(line([0] + [NAN] * 400), period=1)
    model = cilm.Model(spark="constant", **NEXT_DOOR)
    fit = fit_at(model, outbreak, (1, FIRST - 1), {"alpha": 1e-9, "scale": 0.14, "epsilon": 0.05})
    (_, tally), steps = (
        tallies(fit, [{"spark_effect": 0.8, "start": 13, "end": 16}], 300),
        np.arange(FIRST, 21),
    )
    rates = np.where((steps >= 13) & (steps <= 16), 0.01, 0.05)
    expected = 400 * -np.diff(np.exp(-np.cumsum(np.append(0, rates))))
    assert (np.abs(tally.incidence.mean(axis=0) - expected) < 4 * np.sqrt(expected / 300)).all()


def test_measures_that_do_nothing_change_no_epidemic_and_none_depends_on_the_others():
    idle = [{"sooner": 0}, {"spark_effect": 0}, {"restock": 99}, {"sooner": 0, "cases_first": True}]
    baseline, restocked, *others = tallies(fought(RESPONSE), [{"restock": 16}, *idle], 100)
    assert all(np.array_equal(each.incidence, baseline.incidence) for each in others)
    assert np.array_equal(tallies(fought(RESPONSE), [], 100)[0].incidence, baseline.incidence)
    assert np.array_equal(restocked.incidence[:, : 16 - FIRST], baseline.incidence[:, : 16 - FIRST])


def test_restocking_far_from_the_outbreak_changes_nobody_elses_luck():
    table = pd.concat([controlled.TABLE, pd.DataFrame({"x": [900.0], "y": 0.0})], ignore_index=True)
    table = table[["x", "y"]].assign(infected=pd.Series({0: 9}), removed=pd.Series({len(table) - 1: 3}))
    outbreak = cilm.read_outbreak(table, removed="removed", never="none", period=4)
    fit = fit_at(cilm.Model(kernel="exponential"), outbreak, (1, FIRST - 1), {"alpha": 0.2, "beta": 1})
    baseline, restocked = tallies(fit, [{"restock": 12}], 100)
    assert baseline.incidence.sum(axis=1).std() > 1 and (restocked.restocked == 1).all()
    assert np.array_equal(restocked.incidence, baseline.incidence)


def test_the_measures_make_sense():
    scenarios = [
        {"sooner": 1},
        {"sooner": 2},
        {"sooner": 9},
        {"spark_effect": 1},
        {"restock": 12},
        {"restock": 18},
    ]
    baseline, one, two, nine, closed, early, late = (
        tally.incidence.sum() for tally in tallies(fought(RESPONSE), scenarios, 400)
    )
    assert baseline > one > two == nine  # The wait is 2 steps, and no case goes before it is found.
    assert closed < baseline < late < early


def test_the_counts_by_step_and_by_group_add_up_when_some_are_culled_twice():
    fit = controlled.fitted(False)
    fit_controls = {"it": Control(cull_radius=3, vaccinate_radius=4, restock=13)}
    result = cilm.predict(fit, 10, controls=fit_controls, by="value", simulations=50, seed=1)
    _, tally = controlled.tallies(False, [fit_controls["it"].stated], 50)
    assert tally.culls.max() > controlled.SIZE and (tally.restocked_infected <= tally.restocked).all()
    assert np.array_equal(tally.culls_by_step.sum(axis=1), tally.culls)
    assert np.array_equal(tally.vaccinations_by_step.sum(axis=1), tally.vaccinations)
    groups = result.groups.query("scenario == 'it'")
    assert groups["culls_mean"].sum() == pytest.approx(tally.culls.mean())
    assert groups["cases_mean"].sum() == pytest.approx(tally.incidence.sum(axis=1).mean())


def test_the_live_and_the_culls_are_counted_at_each_step():
    fit = on_a_line([9] + [NAN] * 3, None, window=(1, FIRST - 1), latent=1, period=2)
    baseline, ringed = tallies(fit, [{"cull_radius": 2, "capacity": 1, "start": 12, "priority": "-x"}], 1)
    assert baseline.incidence[0].tolist() == [1, 0, 1, 0, 1, 0, 0, 0, 0, 0]
    assert baseline.live[0].tolist() == [2, 1, 2, 1, 2, 1, 1, 0, 0, 0]
    assert ringed.culls_by_step[0, :3].tolist() == [1, 1, 0] and ringed.uninfected_culls.tolist() == [1]
    assert ringed.live[0, :2].tolist() == [1, 0]


def test_the_culled_are_at_risk_again_from_the_step_of_restocking_and_the_recovered_are_not():
    fit = on_a_line([0, 3, NAN, NAN], None, [NAN, NAN, 2, NAN], latent=0, period=3)
    result = predicted(fit, 6, it=Control(restock="5..7"))
    assert result.totals["cases_median"].tolist() == [0, 2, 2, 0]  # The source is infectious up to step 6.
    assert result.curves["it (restock=6)"]["median"].tolist() == [0, 1, 1, 0, 0, 0]


def test_one_who_is_only_away_comes_back_early_and_keeps_its_later_spells():
    table = line([0, NAN, NAN]).assign(id=[1, 2, 3])
    spells = pd.DataFrame({"id": [2, 2, 3], "first": [0, 20, 0], "last": [0, 30, 5]})
    fit = fit_at(cilm.Model(**NEXT_DOOR), read(table, present=spells), (1, 4), CERTAIN)
    result = predicted(fit, 4, it=Control(restock=[5, 6]))
    assert result.totals["cases_median"].tolist() == [
        0,
        1,
        2,
    ]  # At 5 the third is still there, and leaves as planned.


def test_turning_cases_first_off_gives_no_teams_for_nothing():
    result = predicted(fought(RESPONSE), off=Control(cull_radius=1.1, cases_first=False))
    assert result.changes["off"] == (Control(**RINGS_AHEAD),)
    assert "in all, with rings ahead of cases" in result.describe_measures("off", HOSTS["farms"])


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("stop_contacts=false", "zone_radius=2,zone_effect=estimate,stop_contacts=false"),
        ("cull_radius=1.1,capacity=0", "cases_first=false,rings_first=false"),
    ],
)
def test_a_scenario_that_would_not_do_what_it_says_is_refused_with_one_that_does(text, meant):
    fit = fought(replace(RESPONSE, stop_contacts=True))
    with pytest.raises(cilm.InputError, match=meant) as error:
        predicted(fit, it=Control.parse(text))
    assert error.value.code == "scenario-contradicts-response"
    (change,) = predicted(fit, it=Control.parse(meant if text in meant else f"{text},{meant}")).changes["it"]
    assert not change.stop_contacts and not change.shares_capacity


def test_teams_with_no_rings_remove_only_so_many_cases():
    fit = on_a_line([3, NAN, NAN, 3, NAN, NAN, 3, NAN], None, window=(1, 3), latent=1, period=9)
    result = predicted(fit, 1, it=Control(sooner=9, cases_first=True, capacity=[0, 3]))
    assert result.totals["chance_ended"].tolist() == [0, 0, 1]


def test_the_default_scenarios_send_the_same_teams_to_the_cases_or_to_the_rings():
    fit = fought(RESPONSE)
    controls = default_controls(replace(fit.outbreak, host="farms"), fit.model, FIRST)
    changes = predicted(fit, **controls).changes
    assert changes[CASES_SOONER] == (Control(sooner=1),) and changes[RINGS_FIRST] == (Control(**RINGS_AHEAD),)
    assert "faster removal" not in controls
    assert CASES_SOONER not in default_controls(fit.outbreak, cilm.Model(delay=2), FIRST)


@pytest.mark.parametrize(
    ("scenario", "code"),
    [
        (Control(restock=6), "nobody-to-restock"),
        (Control(restock=6, cull_radius=1, start=7), "restock-outside-control"),
        (Control(restock="2026-03-01"), "time-of-another-kind"),
        (Control(spark_effect=0.5), "no-outside-infection"),
        (Control(sooner=1), "no-wait-to-shorten"),
        (Control(cull_radius=1, rings_first=True), "incomplete-control"),
        (Control(capacity=2, rings_first=True), "incomplete-control"),
    ],
)
def test_a_measure_with_nothing_to_act_on_is_refused(scenario, code):
    with pytest.raises(cilm.InputError) as error:
        predicted(on_a_line([0, NAN, NAN], None), it=scenario)
    assert error.value.code == code


@pytest.mark.parametrize(("time", "code"), [(2, "control-starts-early"), (50, "control-outside-window")])
def test_restocking_outside_the_forecast_brings_a_warning(time, code):
    assert code in codes(predicted(on_a_line([0, NAN, NAN], None, [NAN, 0, NAN]), it=Control(restock=time)))


@pytest.mark.parametrize(
    "text", ["sooner=1", "spark_effect=0", "restock=9", "cull_radius=1,capacity=2,rings_first=true"]
)
def test_a_setting_that_no_fit_models_is_refused_in_a_response(text):
    with pytest.raises(cilm.InputError) as error:
        cilm.Model(response=text)
    assert error.value.code == "not-for-response"


@pytest.mark.parametrize(
    ("text", "restock"),
    [
        ("restock=45", 45),
        ("restock=40..50 by 5", (40, 45, 50)),
        ("restock='50,40'", (40, 50)),
        ("restock=2026-03-01", date(2026, 3, 1)),
        ("restock='March 1, 2026'", "March 1, 2026"),
        ("restock=2026-02-22..2026-03-08 by 7", ("2026-02-22", "2026-03-01", "2026-03-08")),
        ("restock='8 March 2026,2026-03-01'", (pd.Timestamp("2026-03-01"), np.datetime64("2026-03-08"))),
    ],
)
def test_times_of_restocking_are_read(text, restock):
    assert parse_controls([f"back:{text}"]) == {"back": (control := Control(restock=restock))}
    assert eval(repr(control)) == control


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("restock=soon", "invalid-setting"),
        ("restock=01/02/2026..05/02/2026", "invalid-setting"),
        ("restock=2026-03-08..2026-03-01", "range-not-rising"),
        ("restock=4..8,sooner=1..2", "two-ranges"),
        ("sooner=0.5", "not-whole-number"),
        ("spark_effect=50", "invalid-setting"),
        ("cull_radius=1,capacity=2,cases_first=true,rings_first=true", "conflicting-settings"),
    ],
)
def test_bad_settings(text, code):
    with pytest.raises(cilm.InputError) as error:
        Control.parse(text)
    assert error.value.code == code


def test_each_host_has_its_own_words():
    control = Control(sooner=1, spark_effect=0.5, restock="2026-03-01")
    assert control.in_words(HOSTS["farms"], None, "day", "detection") == (
        "remove cases 1 day sooner, but not before detection; cut infection from outside by 50%; "
        "restock the culled and empty farms on 2026-03-01"
    )
    assert Control(restock=9).in_words(HOSTS["plants"], None, "week", "onset") == "replant the gaps at time 9"
