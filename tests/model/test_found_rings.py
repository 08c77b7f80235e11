"""Working ring culls out from a record, and holding given ones against it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from plain_culling import Culling, bound_to, culled_outbreak, found_rules, read_detections

import cilm
from cilm.model.bound import bind
from cilm.model.response.culling import describe_culling, find_contradiction
from cilm.model.response.culling_notices import fit_notices, other_cull_assumptions, stopped_ring_warnings
from cilm.simulation.control.recorded_rings import RecordedRings

INF = np.inf


@cache
def record(unit=1.0, **culling):
    return culled_outbreak(Culling(**culling), 1, unit=unit)


@pytest.mark.parametrize(
    ("culling", "unit"),
    [
        ({"radius": 0.5, "lag": 0}, 1),
        ({"radius": 1.5, "lag": 3}, 1000),
        ({"radius": 1.5, "capacity": 8}, 0.01),
        ({"radius": 1.5, "capacity": 12, "cases_first": True}, 1),
        ({"radius": 1, "end": 28}, 1),
        ({"radius": 1, "weekends_off": True}, 1),
        ({"radius": 1, "scattered": 0.003}, 1),
    ],
)
def test_the_rule_is_that_of_the_simulator_in_any_unit(culling, unit):
    (rule,), truth = found_rules(record(unit, **culling)), Culling(**culling)
    assert rule.cull_radius == pytest.approx(unit * truth.radius)
    assert (rule.delay, rule.capacity, rule.cases_first) == (truth.lag, truth.capacity, truth.cases_first)
    assert rule.end == truth.end
    # The measure starts with the first case that has a ring, or in the step after the first cull.
    assert truth.start - truth.lag <= rule.start <= truth.start + 2


def test_a_lag_that_varies_is_taken_at_its_middle():
    (rule,) = found_rules(record(radius=1, lag=1, extra_lag=4))
    assert (rule.delay, rule.capacity) == (3, INF)


@pytest.mark.parametrize(("before", "after"), [(1, 2), (2, 1)])
def test_rings_that_changed_their_radius_are_two_measures_and_have_not_stopped(before, after):
    first, second = found_rules(record(radius=before, widened=(26, after)))
    assert (first.cull_radius, second.cull_radius, second.end) == (before, after, INF)
    assert first.end + 1 == second.start == pytest.approx(26, abs=1)


@pytest.mark.parametrize(
    "culling",
    [{}, {"scattered": 0.005}, {"contacts": 3}, {"contacts": 8}, {"radius": 1.5, "spared": 0.6}],
    ids=str,
)
def test_culls_that_fill_no_rings_get_no_claim(culling):
    bound = bound_to(record(**culling), rings="auto")
    assert bound.model.response == () and not fit_notices(bound) and not stopped_ring_warnings(bound)
    assert bool(other_cull_assumptions(bound)) == bool(culling)


@pytest.mark.parametrize("n_steps", [1, 6])
def test_clearing_a_whole_district_is_not_taken_for_rings(n_steps):
    table = record().copy()
    is_cleared = (table["x"] < 20) & table["detected"].isna()
    table.loc[is_cleared, "removed"] = 30 + np.arange(is_cleared.sum()) % n_steps
    assert found_rules(table) == []


def test_only_the_culls_up_to_the_windows_end_count():
    table = record(radius=1, widened=(26, 2))
    assert found_rules(table, today=11) == []
    assert [rule.cull_radius for rule in found_rules(table, today=25)] == [1]


def test_the_notice_gives_the_same_response_as_text_and_counts_the_rest():
    table = record(radius=1.5, capacity=12, cases_first=True, scattered=0.002).copy()
    for name in ("detected", "removed"):
        table[name] = pd.Timestamp("2031-03-01") + pd.to_timedelta(table[name], unit="D")
    outbreak = read_detections(table)
    bound = bind(cilm.Model(delay=4, rings="auto"), outbreak, None, 0)
    (notice,), culling = fit_notices(bound), describe_culling(bound)
    assert cilm.Model(response=notice.options["response"]).response == bound.model.response
    assert f"--response {notice.options['response'][0]}" in notice and "start=2031-03-1" in notice

    is_cull = np.isnan(outbreak.detected) & (outbreak.culled <= bound.window.last)
    assert 0 < culling.n_explained == (RecordedRings(bound).is_ring_cull & is_cull).sum() < is_cull.sum()
    assert f"the other {is_cull.sum() - culling.n_explained} as recorded" in notice


def test_binding_a_model_again_works_its_rings_out_afresh_and_keeps_its_zones():
    table, zones = record(radius=1, widened=(26, 2)), cilm.Control(zone_radius=3, zone_effect=0.5)
    late = bound_to(table, rings="auto", response=zones)
    early = bind(late.model, late.outbreak, (1, 11), 0).model
    assert (late.model.rings, len(late.model.response), late.model.given_response) == ("found", 3, (zones,))
    assert (early.rings, early.response) == ("auto", (zones,))


@pytest.mark.parametrize(
    ("settings", "code"),
    [
        ({"rings": "3"}, "invalid-setting"),
        ({"rings": "auto", "response": "cull_radius=1"}, "conflicting-options"),
        ({"rings": "none", "response": "cull_radius=1"}, "conflicting-options"),
    ],
)
def test_rings_are_given_or_worked_out_but_not_both(settings, code):
    with pytest.raises(cilm.InputError) as error:
        cilm.Model(**settings)
    assert error.value.code == code


@pytest.mark.parametrize(
    "mistake",
    [
        {},
        {"delay": 4},
        {"cull_radius": 1},
        {"cull_radius": 2.5},
        {"capacity": None},
        {"start": 25},
        {"end": 30},
    ],
    ids=str,
)
def test_a_given_response_is_contradicted_in_just_the_setting_that_is_wrong(mistake):
    truth = {"cull_radius": 1.5, "delay": 1, "capacity": 14, "start": 12}
    bound = bound_to(record(radius=1.5, capacity=14), response=cilm.Control(**truth | mistake))
    found = find_contradiction(bound)
    assert (found.settings if found else ()) == tuple(mistake)
    assert [each.code for each in fit_notices(bound)] == (["response-contradicts-record"] if mistake else [])


def test_given_rings_that_were_mostly_left_are_contradicted_unless_they_spare_those_left():
    table = record(radius=1.5, spared=0.6).assign(taken=lambda table: table["removed"].notna().astype(int))
    rings = cilm.Control(cull_radius=1.5, delay=1, start=12)
    assert find_contradiction(bound_to(table, response=rings)).done.value == pytest.approx(0.4, abs=0.07)
    assert find_contradiction(bound_to(table, response=replace(rings, only="taken == 1"))) is None


def test_a_forecast_is_warned_only_of_rings_that_it_would_stop():
    (warning,) = stopped_ring_warnings(bound_to(record(radius=1), response="zone_radius=3,zone_effect=0.5"))
    (note,) = stopped_ring_warnings(bound_to(record(radius=1), rings="none"))
    assert (warning.severity, note.severity) == (cilm.Severity.WARNING, cilm.Severity.NOTE)
    assert not stopped_ring_warnings(bound_to(record(radius=1), rings="auto"))
    assert not stopped_ring_warnings(bound_to(record(radius=1, end=28)))


def test_the_poultry_outbreak_shows_its_simulators_rings(shared):
    folder = shared / "data/poultry"
    tables = {name: folder / f"{name}.csv" for name in ("cases", "culls", "tests")}
    spells = {"present": folder / "stocking.csv", "restocking": "clean"}
    outbreak = cilm.read_outbreak(
        folder / "farms.csv", **tables, **spells, detected="detected", removed="removed", latent=2
    )
    bound = bind(cilm.Model(delay=7, rings="auto"), outbreak, ("2031-01-02", "2031-02-20"), 0)
    assert bound.model.response == (
        cilm.Control(cull_radius=1, delay=1, capacity=14, cases_first=True, start="2031-01-28"),
    )
    assert describe_culling(bound).n_explained == 94


@pytest.mark.parametrize(
    ("file", "reading", "delay"),
    [
        ("culls.csv", {"removed": "culled", "latent": 2, "period": 5}, None),
        ("hidden/notified_farms.csv", {"detected": "detected", "removed": "removed", "latent": 3}, 6),
        ("fmd_cumbria.csv", {"x": "X", "y": "Y", "onset": "Infection", "removed": "Cull", "never": 0}, None),
    ],
)
def test_the_other_public_records_show_none(shared, file, reading, delay):
    outbreak = cilm.read_outbreak(shared / "data" / file, **reading)
    assert bind(cilm.Model(delay=delay, rings="auto"), outbreak, None, 0).model.response == ()


def test_rings_that_a_map_of_hosts_hides_are_not_denied():
    table = record(radius=1)
    grid = (table[["x", "y"]] // 5 * 5 + 2.5).value_counts().rename("n").reset_index()
    listed = table.dropna(subset=["detected", "removed"], how="all")
    outbreak = read_detections(listed, hosts=grid, count="n")

    def bound_with(**settings):
        return bind(cilm.Model(delay=4, **settings), outbreak, (1, 40), 0)

    unseen = bound_with(rings="auto")
    (warning,) = stopped_ring_warnings(unseen)
    assert "cannot show whether that was in rings" in warning.cause and not other_cull_assumptions(unseen)
    given = bound_with(response="cull_radius=1,delay=1")
    assert [each.code for each in fit_notices(given)] == ["rings-among-placed-hosts"]
    assert not stopped_ring_warnings(given)
