"""Forecasts and checks under a response in force, and scenarios as changes to it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from outbreaks import line, read
from simulation import controlled
from simulation.family import agrees, fit_at
from simulation.hidden import alike, hidden_fit
from simulation.plain_response import PlainResponse

import cilm
from cilm import Control
from cilm.data.closed_steps import ClosedSteps
from cilm.data.flocks import Flocks
from cilm.data.host import AS_NAMED
from cilm.data.network import Edges
from cilm.data.presence import Absences
from cilm.data.window import Window
from cilm.evaluation.origin_forecast import (
    BacktestPlan,
    forecast_from,
    with_response_known_by,
)
from cilm.evaluation.origin_population import one_for_each_farm
from cilm.evaluation.scored_events import Scored
from cilm.inference.choice import Scope
from cilm.model.bound import bind
from cilm.simulation.caveats import assumptions, ended_networks
from cilm.simulation.control.recorded_rings import RecordedRings
from cilm.simulation.control.scenarios import RINGS_FIRST, Scenarios
from cilm.simulation.posterior_predictive import Plan, simulate_check
from cilm.simulation.predict import simulate_fit
from cilm.simulation.record import Record
from cilm.workflows.scenarios import default_controls

NAN, INF = np.nan, np.inf
FIRST, LAST, SIZE = 11, 20, controlled.SIZE
NEXT_DOOR, CERTAIN = {"kernel": "gaussian"}, {"alpha": 1e30, "scale": 0.14}

# The last eight individuals are second flocks on the farms of the eight before them.
FARM = np.append(np.arange(24), np.repeat(np.arange(24, 32), 2))
ARRIVES = np.append(np.full(24, -INF), np.tile([-INF, 16], 8))
LEAVES = np.append(np.full(24, INF), np.tile([13, INF], 8))
TABLE = controlled.TABLE.iloc[FARM].reset_index(drop=True).assign(duck=lambda table: (table["z"] > 0) * 1)
DISTANCES = np.linalg.norm(TABLE[["x", "y"]].to_numpy()[:, None] - TABLE[["x", "y"]].to_numpy(), axis=2)
ONSETS = {0: 1, 1: 3, 2: 6, 3: 7, 4: 8, 5: 10, 6: 11, 24: 9}
DETECTED, CULLED, CLOSED = {0: 2, 1: 5, 2: 8, 3: 8}, {0: 4, 1: 7, 2: 10, 3: 10}, (9, 10, 16, 17)
THETA = {"alpha": 0.15, "beta": 1.0, "network.trade": 0.5, "epsilon": 0.004, "seeding": 0.01}
THETA |= {"delay.mean": 2, "delay.shape": 4, "delay.duck": 0.7, "zone_effect": 0.7, "isolation": 0.6}
ZONES = {"zone_radius": 2, "zone_effect": 0.7, "zone_duration": 6}
RINGS = {"cull_radius": 1.1, "capacity": 2, "cases_first": True}
RESPONSE = Control(**ZONES | RINGS | {"zone_effect": "estimate", "start": 5})


def with_flocks(outbreak):
    absences = Absences.between(np.arange(SIZE), ARRIVES, LEAVES)
    return replace(outbreak, flocks=Flocks(FARM, ARRIVES, LEAVES), absences=absences)


def model_under(response):
    source, target = np.nonzero(controlled.CONTACTS)
    edges = Edges(source, target, *np.outer([1, -INF, INF], np.ones(len(source))))
    parts = {"kernel": "exponential", "networks": {"trade": edges}, "spark": "constant"}
    return cilm.Model(delay=2, delay_covariates="duck", isolation="estimate", response=response, **parts)


@cache
def fought(*response):
    """An outbreak with every part of the record, whose detected cases are removed after two steps."""
    table = TABLE.assign(detected=pd.Series(DETECTED), removed=pd.Series(CULLED))
    outbreak = cilm.read_outbreak(table, detected="detected", removed="removed", latent=1, never="none")
    outbreak = replace(with_flocks(outbreak), closed=ClosedSteps(np.zeros(1, bool), np.array(CLOSED)))
    cases = {i: (onset - 1, onset, INF) for i, onset in ONSETS.items()}
    return hidden_fit(model_under(response), outbreak, (2, FIRST - 1), (THETA, cases))


def tallies(fit, scenarios, n):
    window, controls = (
        Window(FIRST, LAST),
        {str(place): Control(**each) for place, each in enumerate(scenarios)},
    )
    policies = Scenarios(controls, None, fit.model, fit.outbreak, window, fit.has_hidden_times).policies
    return simulate_fit(fit, Plan(window, True, False, list(policies.values())), n, 1)


def summary(tally):
    totals = tally.incidence.sum(axis=1), tally.detections.sum(axis=1), tally.culls, tally.vaccinations
    return np.column_stack([tally.incidence, tally.detections, *totals, tally.live_at_end])


def plain(measures, n=1200, **changes):
    settings = {
        "distances": DISTANCES,
        "kernel": THETA["alpha"] * np.exp(-THETA["beta"] * DISTANCES),
        "contacts": THETA["alpha"] * THETA["network.trade"] * controlled.CONTACTS,
        "spark": THETA["epsilon"],
        "delay_means": THETA["delay.mean"] * np.exp(THETA["delay.duck"] * TABLE["duck"].to_numpy()),
        "delay_shape": THETA["delay.shape"],
        "isolation": THETA["isolation"],
        "closed": CLOSED,
        "arrives": ARRIVES,
        "leaves": LEAVES,
    }
    record = {
        "first": FIRST,
        "last": LAST,
        "onsets": ONSETS,
        "detected": DETECTED,
        "culled": CULLED,
        "wait": 2,
    }
    return PlainResponse(measures=measures, **record | settings | changes).run(n)


IN_FORCE = [[(5, INF, ZONES)], [(5, INF, RINGS)]]


@pytest.mark.parametrize(
    "mistake",
    [
        {"isolation": 0},
        {"closed": ()},
        {"delay_means": np.full(SIZE, 2.0)},
        {"leaves": np.full(SIZE, INF)},
        {"measures": [[(FIRST, INF, ZONES | {"zone_duration": 1})], IN_FORCE[1]]},
        {"measures": [IN_FORCE[0], [(FIRST, INF, RINGS)]]},
        {"measures": [IN_FORCE[0], [(5, INF, RINGS | {"cases_first": False})]]},
    ],
    ids=["isolation", "closed", "ducks", "flocks", "zones", "overdue rings", "cases first"],
)
def test_the_baseline_matches_the_plain_simulator_and_not_one_that_lacks_a_part(mistake):
    found, expected = baseline_both_ways()
    assert alike(found, expected)
    assert not alike(found, plain(**{"measures": IN_FORCE} | mistake))


@cache
def baseline_both_ways():
    return summary(tallies(fought(RESPONSE), [], 4000)[0]), plain(IN_FORCE, 4000)


WIDER, BANNED = (
    RINGS | {"cull_radius": 2, "priority": "nearest"},
    ZONES | {"zone_radius": 3.5, "stop_contacts": True},
)
VACCINE = {"vaccinate_radius": 3, "efficacy": 0.8, "capacity": 3, "delay": 1}
CHANGES = {
    "wider rings for a time": (
        {"cull_radius": 2, "priority": "nearest", "start": 13, "end": 16},
        [IN_FORCE[0], [(5, 12, RINGS), (13, 16, WIDER), (17, INF, RINGS)]],
    ),
    "wider zones with a ban": (
        {"zone_radius": 3.5, "stop_contacts": True},
        [[(5, FIRST - 1, ZONES), (FIRST, INF, BANNED)], IN_FORCE[1]],
    ),
    "vaccination with its own teams": (
        VACCINE | {"start": 13},
        [*IN_FORCE, [(13, INF, VACCINE | {"is_added": True})]],
    ),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_scenario_is_a_change_to_the_response(name):
    scenario, measures = CHANGES[name]
    found = summary(tallies(fought(RESPONSE), [scenario], 3000)[1])
    assert alike(found, plain(measures, 3000))
    assert not alike(found, baseline_both_ways()[1])


def test_several_measures_keep_their_own_dates():
    later_zones, later_rings = (
        {"zone_radius": 3, "zone_effect": 0.3, "delay": 1},
        {"cull_radius": 2, "capacity": 1},
    )
    response = (
        replace(RESPONSE, end=14),
        Control(**later_zones, start=15),
        Control(**later_rings, start=17),
    )
    measures = [[(5, 14, ZONES)], [(5, 14, RINGS)], [(15, INF, later_zones)], [(17, INF, later_rings)]]
    found, expected = summary(tallies(fought(*response), [], 3000)[0]), plain(measures, 3000)
    assert alike(found, expected) and not alike(found, baseline_both_ways()[1])


def test_a_scenario_that_repeats_the_response_or_adds_nothing_averts_exactly_nothing():
    repeats = [
        {},
        {"cull_radius": 1.1},
        {"cull_radius": 1.1, "capacity": 2, "start": 14, "end": 15},
        {"zone_radius": 2, "zone_effect": "estimate", "start": 13},
        {"zone_radius": 2, "zone_effect": 0.7, "start": 13, "end": 16},
        {"vaccinate_radius": 3, "efficacy": 0, "capacity": 2},
    ]
    baseline, *others = tallies(fought(RESPONSE), repeats, 200)
    assert baseline.incidence.sum(axis=1).std() > 1 and baseline.culls.any()
    for scenario, tally in zip(repeats, others, strict=True):
        assert np.array_equal(tally.incidence, baseline.incidence), scenario
        assert np.array_equal(tally.culls, baseline.culls), scenario


@pytest.mark.parametrize("known", [True, False], ids=["known", "hidden"])
def test_a_response_that_starts_tomorrow_is_the_same_as_that_scenario(known):
    settings = controlled.MEASURES["all at once"][0] | {"detection_speed": None, "start": FIRST}
    fit = controlled.fitted(known)
    bound = bind(replace(fit.model, response=Control(**settings)), fit.outbreak, fit.window, 0)
    points = fit.posterior.runs[0].points[:1]
    point = dict(zip(bound.layout.names, points[0], strict=True))
    under_response = replace(fit_at(bound.model, fit.outbreak, fit.window, point), hidden=fit.hidden)
    (baseline,), (uncontrolled, scenario) = tallies(under_response, [], 200), tallies(fit, [settings], 200)
    assert np.array_equal(baseline.incidence, scenario.incidence)
    assert not np.array_equal(baseline.incidence, uncontrolled.incidence)


def test_a_forecast_starts_in_the_zones_of_the_fit_with_each_draws_own_effect():
    table = controlled.TABLE.assign(infected=pd.Series({0: 0, 1: 2, 2: 3, 3: 6, 4: 8}))
    outbreak = cilm.read_outbreak(table, never="none")
    zones = Control(zone_radius=2.5, zone_effect="estimate", zone_duration=4, delay=1, start=3)
    effects = (0.2, 0.95)
    points = [{"alpha": 0.5, "beta": 1, "zone_effect": effect} for effect in effects]
    fit = fit_at(cilm.Model(kernel="exponential", response=zones), outbreak, (1, 8), *points)
    risk = cilm.predict(fit, 1, simulations=4000, seed=1).risk["risk"].to_numpy()[5:]
    positions = outbreak.positions
    rates = 0.5 * np.exp(-np.linalg.norm(positions[5:, None] - positions[:5], axis=2)).sum(axis=1)
    in_zone = fit.posterior.bound.response.zones[0].absent(np.arange(5, SIZE), 9)

    def chances(effects):
        return np.mean([-np.expm1(-rates * (1 - effect * in_zone)) for effect in effects], axis=0)

    assert 0 < in_zone.sum() < len(in_zone)
    assert agrees(risk, chances(effects), 4000) and not agrees(risk, chances(effects[:1]), 4000)


def on_a_line(infected, response, removed=None, window=(1, 4), **reading):
    """Cases infect their next-door neighbours for certain, and nobody else."""
    table = line(infected) if removed is None else line(infected, culled=removed)
    return fit_at(cilm.Model(response=response, **NEXT_DOOR), read(table, **reading), window, CERTAIN)


def predicted(fit, steps=4, **controls):
    return cilm.predict(fit, steps, controls=controls, simulations=3, seed=1)


def codes(result):
    return {note.code for note in result.notices}


def test_a_check_draws_its_own_rings_and_replays_only_the_culls_outside_them():
    removed = [NAN, 2, NAN, NAN, NAN, 2]
    fit = on_a_line([0] + [NAN] * 5, Control(cull_radius=1, delay=2), removed, latent=0, period=9)
    rings = RecordedRings(fit.posterior.bound)
    assert np.flatnonzero(rings.is_ring_cull).tolist() == [1]
    start = Plan.baseline(fit.posterior.bound, fit.window, False).start(fit.outbreak, fit.conditioned, rings)
    assert np.flatnonzero(np.isfinite(start.replayed)).tolist() == [5]
    at_once = on_a_line([0] + [NAN] * 5, Control(cull_radius=1), removed, latent=0, period=9)
    assert simulate_check(fit.posterior, fit.conditioned, 2, 1).simulated.sum(axis=1).tolist() == [4, 4]
    assert not simulate_check(at_once.posterior, fit.conditioned, 2, 1).simulated.any()


def test_removals_that_rings_or_a_want_of_teams_disturbed_are_not_learned():
    def waits(detected, removed, response):
        table = pd.DataFrame({"x": [0.0, 1, 10, 20, 30], "y": 0.0, "detected": detected, "removed": removed})
        outbreak = cilm.read_outbreak(table, detected="detected", removed="removed", never="none")
        removal = Record(bind(cilm.Model(delay=2, response=response), outbreak, (1, 30), 0), 30).removal
        chances = -np.diff(removal.reaching)
        return dict(zip(removal.lengths[:-1][chances > 0], chances[chances > 0], strict=True))

    ringed = [1, 4, 9, 14, 19], [4, 4, 12, 17, 22]
    assert waits(*ringed, None) == pytest.approx({0: 0.2, 3: 0.8})
    assert waits(*ringed, Control(cull_radius=2, delay=3)) == {3: 1}
    queued = [1, 9, 9, 9, 9], [2, 10, 10, 11, 11]
    assert waits(*queued, None) == pytest.approx({1: 0.6, 2: 0.4})
    assert waits(*queued, Control(cull_radius=0.5, capacity=2, cases_first=True)) == {1: 1}


def test_earlier_vaccinations_are_assumed_and_neither_repeated_nor_counted():
    vaccine = Control(vaccinate_radius=5, capacity=1)
    result = predicted(on_a_line([0] + [NAN] * 7, vaccine, window=(1, 3), latent=0, period=20))
    assert result.totals.loc["baseline", ["cases_median", "vaccinated_median"]].tolist() == [0, 2]
    assert "vaccination-not-fitted" in codes(result) and len(result.assumptions) == 2


def test_ring_culls_that_the_record_lacks_are_made_at_once_with_a_warning():
    result = predicted(on_a_line([0] + [NAN] * 4, Control(cull_radius=2), latent=0, period=20))
    assert result.totals.loc["baseline", ["cases_median", "culls_median"]].tolist() == [0, 2]
    assert "ring-culls-not-recorded" in codes(result)


def test_a_default_that_is_written_out_replaces_the_responses_setting():
    fit = on_a_line([NAN, 4] + [NAN] * 6, Control(cull_radius=1, delay=9), latent=0, period=20)
    result = predicted(
        fit, kept=Control(cull_radius=1), **{"at once": Control.parse("cull_radius=1,delay=0..1")}
    )
    assert result.totals["cases_median"].tolist() == [5, 5, 0, 2]
    assert result.changes["kept"] == () and "scenario-repeats-response" in codes(result)
    assert result.changes["at once (delay=1)"] == (Control(cull_radius=1, delay=1),)


def test_the_baseline_is_named_for_its_response_and_scenarios_for_what_they_keep():
    result = predicted(fought(RESPONSE), wider=Control(cull_radius=2))
    assert result.response == (RESPONSE,) and result.isolates and result.culls_in("baseline")
    assert result.changes["wider"] == (Control(**RINGS | {"cull_radius": 2}),)
    assert "no added control" not in result.describe()
    assert "at most 2" in result.describe_measures("wider", AS_NAMED)
    assert predicted(controlled.fitted(True)).baseline_name == "no added control"


@pytest.mark.parametrize(
    ("scenario", "code"),
    [
        (Control(period=3), "scenario-contradicts-response"),
        (Control(zone_radius=2, zone_effect="estimate"), "no-estimated-zone-effect"),
    ],
)
def test_a_scenario_that_the_response_rules_out_is_refused(scenario, code):
    fit = on_a_line([0, NAN, NAN], Control(period=2, zone_radius=1, zone_effect=0.5), period=2)
    with pytest.raises(cilm.InputError) as error:
        predicted(fit, it=scenario)
    assert error.value.code == code


def test_the_default_scenarios_strengthen_the_response():
    fit = fought(RESPONSE)
    controls = default_controls(replace(fit.outbreak, host="farms"), fit.model, FIRST)
    result = cilm.predict(fit, 10, controls=controls, simulations=400, seed=1)
    assert {"wider ring cull", "more teams", "wider control zones", "contact ban"} <= set(controls)
    assert (
        result.totals["averted_mean"].drop(["baseline", RINGS_FIRST]) > 0
    ).all()  # That one only moves teams.
    assert not codes(result) & {"scenario-repeats-response", "control-starts-early"}


def test_a_backtest_knows_only_the_measures_that_had_begun():
    zones, rings = (
        Control(zone_radius=2, zone_effect="estimate", start=8, end=20),
        Control(cull_radius=1, end=5),
    )
    model, calendar = (
        cilm.Model(response=[zones, rings], priors={"zone_effect": "beta(2, 2)"}),
        fought(RESPONSE).outbreak.calendar,
    )
    early, late = (with_response_known_by(model, calendar, origin) for origin in (4, 7))
    assert early.response == (Control(cull_radius=1),) and not early.priors
    assert late.response == (replace(zones, end=None), rings) and late.priors == model.priors


def test_a_farm_that_is_infected_twice_counts_once_in_its_risk():
    fit = fought(RESPONSE)
    point = THETA | {"epsilon": 1e3}
    flooded = hidden_fit(
        fit.model, fit.outbreak, fit.window, (point, {i: (t - 1, t, INF) for i, t in ONSETS.items()})
    )
    (tally,) = tallies(flooded, [], 5)
    assert fit.outbreak.farms.total(tally.infections)[24:].tolist() == [5] * 8
    assert tally.incidence.sum() > tally.infections.sum()


def test_rings_that_are_in_force_together_keep_their_own_queues_and_are_changed_one_at_a_time():
    left, right = Control(cull_radius=3, capacity=1, only="x < 4"), Control(cull_radius=2, only="x > 4")
    vaccine = Control(vaccinate_radius=4, delay=1)
    fit = on_a_line([NAN] * 4 + [4] + [NAN] * 4, [left, right, vaccine], latent=0, period=20)
    result = predicted(fit, 2, wider=Control(cull_radius=4, only="x > 4"))
    assert result.totals[["cases_median", "culls_median"]].to_numpy().tolist() == [[0, 4], [0, 6]]
    assert result.totals["vaccinated_median"].tolist() == [3, 1]
    assert result.changes["wider"] == (Control(cull_radius=4, only="x > 4"),)
    with pytest.raises(cilm.InputError) as error:
        predicted(fit, it=Control(cull_radius=4))
    assert error.value.code == "ambiguous-scenario"


def test_a_backtest_carries_on_the_response():
    outbreak = cilm.simulate(
        cilm.Model(),
        cilm.population(size=150, index_cases=5, seed=1),
        {"alpha": 0.5, "beta": 2},
        (1, 8),
        seed=1,
    )
    never_begun = Control(zone_radius=3, zone_effect="estimate", start=7)

    def counts(*response):
        model = cilm.Model(response=[*response, never_begun])
        plan = BacktestPlan(model, Scope(), Scored.of(model, outbreak, Window(1, 8)), 3, 20, (1, 20, 20), 1)
        return forecast_from(plan, 4).counts

    assert counts().any() and not counts(Control(zone_radius=99, zone_effect=1, start=5, end=6)).any()


@pytest.mark.parametrize(("last_move", "has_ended"), [(2, True), (3, False)])
def test_a_forecast_says_when_a_network_has_no_contacts_to_come(last_move, has_ended):
    outbreak = cilm.read_outbreak(line([0, 2, NAN]))
    ids = outbreak.ids
    moves = pd.DataFrame(
        {"source": ids[0], "target": ids[1:], "first": [1, last_move], "last": [1, last_move]}
    )
    bound = bind(cilm.Model(networks={"moves": cilm.Network(moves)}), outbreak, (1, 2), 0)
    assert ended_networks(bound, 3) == (["moves"] if has_ended else [])
    assert any("moves" in sentence for sentence in assumptions(bound, Window(3, 5))) == has_ended


def test_a_backtest_scores_a_restocked_farm_once_by_the_flock_that_became_a_case():
    who, farm = np.array([0, 1, 2, 4, 5]), np.array([0, 0, 1, 2, 2])
    risk, has_event = np.array([0.4, 0.0, 0.2, 0.1, 0.05]), np.array([False, True, False, False, False])
    who, risk = one_for_each_farm(who, risk, farm, has_event)
    assert who.tolist() == [1, 2, 4] and risk == pytest.approx([0.4, 0.2, 0.15])
