"""Control measures: their rules on a chain, their sense, their pairing, and their costs."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from outbreaks import line, read
from scipy import stats
from simulation import controlled
from simulation.controlled import MEASURES, fast_totals, fitted, plain_totals, tallies
from simulation.family import FAMILY, LEVEL, agrees, build, fit_at, random_point
from simulation.hidden import alike

import cilm
from cilm import Control
from cilm.simulation import epidemic
from cilm.simulation.bands import bands
from cilm.simulation.simulator.allocation import make_proposals
from cilm.simulation.simulator.random_numbers import branch, uniform

pytestmark = pytest.mark.slow

NAN, STEPS = np.nan, controlled.LAST - controlled.FIRST + 1
BOTH_TIMES = pytest.mark.parametrize("known", [True, False], ids=["known", "hidden"])
NEXT_DOOR, CERTAIN = cilm.Model(kernel="gaussian"), {"alpha": 1e30, "scale": 0.14}
NULL = {
    "empty": {},
    "no ring": {"cull_radius": 0},
    "no teams": {"cull_radius": 3, "capacity": 0},
    "no vaccine": {"vaccinate_radius": 3, "efficacy": 0},
    "no zone": {"zone_radius": 3, "zone_effect": 0},
    "no time": {"zone_radius": 3, "zone_effect": 1, "zone_duration": 0},
    "nobody": {"cull_radius": 3, "only": "z > 99"},
    "too late": {"period": 0, "start": 99},
    "too slow": {"period": 99},
    "as fast": {"detection_speed": 1},
}


def chain(size=8, **columns):
    """The first case has its onset at 2. Left alone, it and its heirs infect at 3, 5 and 7."""
    outbreak = read(line([1] + [NAN] * (size - 1)).assign(**columns), latent=1, period=3)
    return fit_at(NEXT_DOOR, outbreak, (1, 1), CERTAIN)


def predicted(fit, steps=6, **options):
    return cilm.predict(fit, steps, **{"simulations": 3, "seed": 1} | options)


def codes(result):
    return {note.code for note in result.notices}


def cases(tally):
    return tally.incidence.sum(axis=1)


@BOTH_TIMES
@pytest.mark.parametrize("name", ["highest risk first", "zone for a time", "all at once"])
def test_totals_match_the_plain_simulator(name, known):
    settings, change = MEASURES[name]
    found = fast_totals(known, settings, 1500)
    assert alike(found, plain_totals(known, settings, 1500))
    assert not alike(found, plain_totals(known, settings | change, 1500))


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"cull_radius": 3, "capacity": 1, "priority": "nearest"}, [0, 3, 0]),
        ({"cull_radius": 3, "capacity": 1, "priority": "risk"}, [0, 3, 0]),
        ({"cull_radius": 3, "capacity": 1, "priority": "-x"}, [0, 3, 0]),
        ({"cull_radius": 3, "capacity": 1, "priority": "x"}, [1, 4, 0]),  # the neighbour is reached too late
        ({"cull_radius": 3, "only": "x > 1"}, [1, 3, 0]),
        ({"cull_radius": 1, "vaccinate_radius": 3, "capacity": 2, "end": 3}, [0, 1, 1]),
        ({"zone_radius": 1, "zone_effect": 1}, [0, 0, 0]),
        ({"zone_radius": 0.9, "zone_effect": 1}, [3, 0, 0]),
        (
            {"zone_radius": 1, "zone_effect": 1, "zone_duration": 2},
            [1, 0, 0],
        ),  # at 5, and the next zone holds
        ({"zone_radius": 1, "zone_effect": 1, "zone_duration": 3}, [0, 0, 0]),
        ({"zone_radius": 1, "zone_effect": 1, "end": 4}, [2, 0, 0]),
        ({"zone_radius": 1, "zone_effect": 1, "start": 5}, [1, 0, 0]),
        ({"zone_radius": 1, "zone_effect": 1, "start": 6}, [2, 0, 0]),
        ({"period": 0, "end": 1}, [3, 0, 0]),
        ({"period": 0, "start": 4}, [1, 0, 0]),
        ({"detection_speed": 3}, [3, 0, 0]),  # one step of the three is enough
    ],
)
def test_the_rules_on_a_chain(settings, expected):
    totals = predicted(chain(), controls={"it": Control(**settings)}).totals.loc["it"]
    assert totals[["cases_median", "culls_median", "vaccinated_median"]].tolist() == expected


def test_an_overdue_case_that_is_removed_at_once_still_gets_its_ring():
    fit = fit_at(NEXT_DOOR, read(line([0, NAN, NAN]), period=9), (1, 4), CERTAIN)
    assert (
        predicted(fit, controls={"it": Control(period=1, cull_radius=1)}).totals.at["it", "culls_median"] == 1
    )


def test_a_slower_response_does_not_cover_cases_that_were_over_before_it():
    fit = fit_at(NEXT_DOOR, read(line([0, NAN, NAN]), period=1), (1, 3), CERTAIN)
    assert (
        not predicted(fit, controls={"it": Control(cull_radius=1, delay="0..6")}).totals["culls_high"].any()
    )


def test_a_covariate_that_changes_is_held_from_the_measures_start_with_a_warning():
    stock = pd.DataFrame({"time": [0, 4], "stock": [0, 1]})
    fit = fit_at(
        NEXT_DOOR, read(line([1] + [NAN] * 7), latent=1, period=3, time_covariates=stock), (1, 1), CERTAIN
    )
    early, late = (
        predicted(fit, controls={"it": Control(cull_radius=1, only="stock > 0", start=t)}) for t in (2, 5)
    )
    (held,) = (note for note in early.notices if note.code == "covariate-held")
    assert "at its values of 2" in held and "covariate-held" not in codes(late)
    assert early.totals.at["it", "culls_median"] == 0 < late.totals.at["it", "culls_median"]


def test_the_backlog_is_reported_and_outlasts_the_epidemic():
    result = predicted(chain(), 9, controls={"it": Control(cull_radius=7, capacity=1)})
    assert result.curves["it"]["backlog_median"].tolist() == [0, 6, 5, 4, 3, 2, 1, 0, 0]
    assert result.totals["backlog_median"].tolist() == [0, 6]
    assert "7 culled, 6 waiting at most" in result.describe()


@pytest.mark.parametrize("spark", ["constant", "m2"])
def test_overlapping_zones_cut_spread_by_distance_once_and_not_that_from_outside(spark):
    start, draws = cilm.population("loose3", 150, index_cases=12, seed=1), 20_000
    theta = {"alpha": 0.1, "beta": 1} | ({"epsilon": 0.1} if spark == "constant" else {"beta_between": 0.8})
    fit = fit_at(cilm.Model("cluster", spark), start, (0, 0), theta)
    control, free = Control(zone_radius=5, zone_effect=0.6), np.isnan(start.infected)
    result = predicted(fit, 1, controls={"it": control}, simulations=draws)
    distances = np.linalg.norm(start.positions[free, None] - start.positions[~free], axis=2)
    labels = fit.partition.labels
    centres = np.array([start.positions[labels == k].mean(axis=0) for k in labels])
    apart, same = (
        np.linalg.norm(centres[free, None] - centres[~free], axis=2),
        labels[free, None] == labels[~free],
    )
    between = 0 if spark == "constant" else np.where(same, 1, apart) ** -0.8
    rates, zones = 0.1 * np.where(same, 1 / distances, between).sum(axis=1), (distances <= 5).sum(axis=1)

    def agrees_with(factor):
        chances = [-np.expm1(-rates * each - theta.get("epsilon", 0)) for each in (1, factor)]
        averted = chances[0] - chances[1]
        error = np.sqrt((averted * (1 - averted)).sum() / draws)
        return abs(result.totals.at["it", "averted_mean"] - averted.sum()) < stats.norm.isf(LEVEL / 2) * error

    assert agrees_with(0.4 ** (zones > 0)) and not agrees_with(0.4**zones)


def test_a_ban_needs_no_positions_and_can_name_its_network():
    table = pd.DataFrame({"id": list("abc"), "infected": [0, NAN, NAN]})
    networks = {
        name: pd.DataFrame({"source": ["a"], "target": [to]}) for name, to in (("home", "b"), ("school", "c"))
    }
    theta = {"alpha": 1e9, "network.home": 1, "network.school": 1}
    outbreak = cilm.read_outbreak(table, never="none")
    fit = fit_at(cilm.Model(kernel=None, networks=networks), outbreak, (0, 0), theta)
    controls = {"all": Control(stop_contacts=True), "school": Control(stop_contacts="School")}
    assert predicted(fit, controls=controls).totals["cases_median"].tolist() == [2, 0, 1]
    for settings, message in [
        ({"stop_contacts": "trade"}, "no network 'trade'"),
        ({"zone_radius": 1, "stop_contacts": True}, "A zone around each case needs positions"),
        ({"detection_speed": 2}, "neither detections nor removals"),
    ]:
        with pytest.raises(cilm.InputError, match=message):
            predicted(fit, controls={"it": Control(**settings)})


@BOTH_TIMES
def test_a_measure_that_does_nothing_averts_exactly_nothing(known):
    baseline, *others = tallies(known, NULL.values(), 200)
    assert cases(baseline).std() > 1
    for name, tally in zip(NULL, others, strict=True):
        assert np.array_equal(tally.incidence, baseline.incidence), name
        assert np.array_equal(tally.detections, baseline.detections), name


@pytest.mark.parametrize(
    "name", ["m3", "alarm on reach", "reach by cluster", "all change", "network in clusters"]
)
def test_so_it_does_in_any_model_and_a_scenario_ignores_the_others(name):
    model, twin = build(60, **FAMILY[name])
    fit = fit_at(model, twin.outbreak, (2, 4), random_point(model, twin.outbreak, 1, (2, 4)))
    null = Control(vaccinate_radius=4, efficacy=0, capacity=2, priority="risk")
    real = Control(cull_radius=3, capacity=2, priority="risk")
    both = predicted(fit, controls={"null": null, "real": real}, simulations=100)
    alone = predicted(fit, controls={"real": real}, simulations=100, threads=1)
    assert not both.totals.loc["null"].filter(like="averted").any()
    assert both.totals.at["real", "averted_mean"] > 0 and both.curves["real"].equals(alone.curves["real"])


@BOTH_TIMES
def test_capacity_is_never_exceeded_and_ample_capacity_is_no_limit(known):
    rings = {"cull_radius": 2, "vaccinate_radius": 4}
    limits = [
        {"capacity": 2},
        {"capacity": 2, "start": 13, "end": 13},
        {"capacity": 40, "priority": "risk"},
        {},
    ]
    _, two, one_step, ample, free = tallies(known, [rings | limit for limit in limits], 300)
    assert (two.culls + two.vaccinations).max() == 2 * STEPS
    assert (one_step.culls + one_step.vaccinations).max() == 2
    assert not ample.backlog.any()
    for field in ("incidence", "culls", "vaccinations", "costs", "detections"):
        assert np.array_equal(getattr(ample, field), getattr(free, field))


@BOTH_TIMES
def test_more_capacity_or_a_stronger_zone_leaves_no_more_cases(known):
    teams = [{"cull_radius": 2, "capacity": n} for n in (1, 2, 4, 8)]
    zones = [{"zone_radius": 2, "zone_effect": effect} for effect in (0.1, 0.2, 0.6, 1)]
    for controls in (teams, zones):
        assert (np.diff([cases(tally).mean() for tally in tallies(known, controls, 500)]) < 0).all()


@BOTH_TIMES
def test_pairing_narrows_the_interval_of_a_mild_measure_at_least_twofold(known):
    mild = [{"zone_radius": 1, "zone_effect": 0.1}]
    (baseline, paired), (_, unpaired) = (tallies(known, mild, 2000, seed) for seed in (1, 2))
    narrow, wide = (np.diff(bands(cases(baseline) - cases(tally))[1:]) for tally in (paired, unpaired))
    assert 0 < 2 * narrow <= wide


@pytest.mark.parametrize("name", ["full", "drift", "alarm", "all change"])
def test_keeping_proposed_contacts_changes_no_epidemic(name, monkeypatch):
    """With no room for them, nearly every search is made again at each step."""
    model, twin = build(120, **FAMILY[name])
    fit = fit_at(model, twin.outbreak, (2, 8), random_point(model, twin.outbreak, 1, (2, 8)))
    options = {
        "controls": {"it": Control(zone_radius=2, zone_effect=0.5, zone_duration=1)},
        "simulations": 200,
    }
    kept, make = predicted(fit, None, **options), epidemic.make_epidemic
    monkeypatch.setattr(
        epidemic, "make_epidemic", lambda *given: make(*given)._replace(proposals=make_proposals(1))
    )
    again = predicted(fit, None, **options)
    assert kept.risk.equals(again.risk) and kept.totals.equals(again.totals) and kept.risk["risk"].max() > 0.2


@pytest.mark.parametrize("name", FAMILY)
def test_sharing_searches_among_scenarios_changes_no_epidemic(name, monkeypatch):
    model, twin = build(120, **FAMILY[name])
    fit = fit_at(model, twin.outbreak, (2, 8), random_point(model, twin.outbreak, 1, (2, 8)))
    controls = {"rings": Control(cull_radius=1, delay=1, restock=5), "late": Control(period=1, start=4)}
    shared = predicted(fit, None, controls=controls, simulations=20)
    monkeypatch.setattr(epidemic, "_LARGEST_TO_SHARE", 0)
    apart = predicted(fit, None, controls=controls, simulations=20)
    assert shared.risk.equals(apart.risk) and shared.paths.equals(apart.paths) and shared.risk["risk"].any()


def test_keyed_numbers_are_uniform_and_unrelated_to_their_neighbours():
    with np.errstate(over="ignore"):
        keys = [branch(np.uint64(7), n) for n in range(150)]
        numbers = np.array([[uniform(key, n) for n in range(150)] for key in keys])
    assert stats.kstest(numbers.ravel(), "uniform").pvalue > LEVEL
    for one, other in ((numbers[1:], numbers[:-1]), (numbers[:, 1:], numbers[:, :-1])):
        assert stats.pearsonr(one.ravel(), other.ravel()).pvalue > LEVEL


def test_costs_take_numbers_and_columns_and_ties_are_shared():
    controls = {
        "ring": Control(cull_radius=2),
        "same": Control(cull_radius=2.5),
        "jab": Control(vaccinate_radius=3),
    }
    controls["zone"] = Control(zone_radius=1, zone_effect=1, cost=2)
    fit, costs = chain(value=[9, 1, 2, 4, 8, 16, 32, 64]), {"case": "value", "cull": 0.15, "vaccination": 0.1}
    result = predicted(fit, controls=controls, costs=costs)
    assert result.totals["cost_median"].tolist() == pytest.approx([7, 0.3, 0.3, 0.3, 2])
    assert result.totals["chance_best"].tolist() == pytest.approx([0, 1 / 3, 1 / 3, 1 / 3, 0])
    assert result.totals["chance_ended"].tolist() == [0, 1, 1, 1, 1]
    assert "cost_median" not in predicted(fit, controls={"ring": controls["ring"]}).totals


def test_the_chance_of_ending_is_that_of_the_last_case_infecting_nobody():
    fit = fit_at(cilm.Model(), read(line([0, NAN]), period=2), (0, 0), {"alpha": 0.4, "beta": 1})
    ended = predicted(fit, 2, simulations=4000).totals["chance_ended"].to_numpy()
    assert agrees(ended, np.exp([-0.8]), 4000) and not agrees(ended, np.exp([-0.4]), 4000)


def test_warnings_about_a_ranking():
    def warned(steps, control, costs):
        result = predicted(chain(), steps, controls={"it": control}, costs=costs)
        return {note.code: note for note in result.notices}

    ring, costs = Control(cull_radius=1), {"case": 1, "cull": 1}
    too_short = warned(6, ring, costs)["horizon-too-short"]
    assert "horizon of 6 steps" in too_short and too_short.options == {"steps": None}
    assert "horizon-too-short" not in warned(30, ring, costs) | warned(6, ring, None)
    assert "'it'" in warned(30, Control(period=1), costs)["unpriced-measures"]
    assert "'it'" in warned(30, ring, {"case": 1})["unpriced-measures"]
    assert "unpriced-measures" not in warned(30, ring, costs) | warned(30, Control(period=1, cost=0), costs)
    assert "control-outside-window" in warned(6, Control(period=0, start=8), None)
    assert "starts at 2" in warned(6, Control(period=0, start=0), None)["control-starts-early"]
    assert "empty-rings" in warned(6, Control(cull_radius=1, only="x > 99"), None)


def test_a_range_makes_a_scenario_for_each_value():
    controls = {"ring": Control(cull_radius="0.5..2.5 by 1"), "period=0..1": Control(period=range(2))}
    result = predicted(chain(), controls=controls)
    assert result.ranges["ring"] == ("cull_radius", {x: f"ring (cull_radius={x})" for x in (0.5, 1.5, 2.5)})
    assert list(result.totals.index[-2:]) == ["period=0", "period=1"]
    assert result.totals["culls_median"].tolist() == [0, 0, 1, 2, 0, 0]
    assert result.controls["period=1"] == Control(period=1)


def test_dates_are_in_the_outbreaks_calendar():
    fit = chain()
    dated = replace(fit, outbreak=replace(fit.outbreak, calendar=cilm.data.calendar.Calendar("2026-01-01")))
    control = Control(zone_radius=1, zone_effect=1, start="2026-01-06", end=pd.Timestamp("2026-01-20"))
    result = predicted(dated, controls={"it": control})
    assert result.totals.at["it", "cases_median"] == 1
    assert "in force from 2026-01-06 until 2026-01-20" in result.describe()


@pytest.mark.parametrize(
    ("settings", "costs", "message"),
    [
        ({}, {"case": -1}, "cost of a case must be a number of 0 or more"),
        ({}, {"case": NAN}, "cost of a case must be a number"),
        ({}, {"cull": "z"}, "'z', is negative in rows"),
        ({}, {"cull": "worth"}, "no column 'worth'"),
        ({}, {"culls": 1}, "Did you mean 'cull'"),
        ({}, [10, 3], "Give costs by name"),
        ({"cull_radius": 1, "capacity": 1, "priority": "size"}, None, "no column 'size'.* oldest, nearest"),
        ({"cull_radius": 1, "only": "size > 1"}, None, "no column 'size'"),
        ({"period": 1, "cost": 5}, None, "Give --costs too"),
        ({"period": 1, "start": 15, "end": 12}, None, "before its start"),
        ({"period": 1, "start": "2026-01-01"}, None, "times are numbers"),
    ],
)
def test_what_the_data_cannot_support_is_refused(settings, costs, message):
    with pytest.raises(cilm.InputError, match=message):
        predicted(fitted(True), controls={"it": Control(**settings)}, costs=costs)


def test_a_ban_with_no_network_is_refused():
    with pytest.raises(cilm.InputError) as error:
        predicted(chain(), controls={"it": Control(zone_radius=1, stop_contacts=True)})
    assert error.value.code == "ban-without-network"


def test_a_negative_cost_points_to_its_rows():
    with pytest.raises(cilm.InputError) as error:
        predicted(chain(value=[1, -1, 1, 1, -2, 1, 1, 1]), costs={"case": "value"})
    assert error.value.code == "invalid-cost"
    assert error.value.notice.rows == chain().outbreak.rows_of([1, 4])


def test_measures_are_defined_without_the_simulator():
    """So that a fit, too, can take a response."""
    for path in (Path(cilm.__file__).parent / "simulation" / "control").glob("*.py"):
        imported = re.findall(r"from cilm\.simulation\.(\w+)", path.read_text(encoding="utf-8"))
        assert set(imported) <= {"control"}, path.name
