import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from simulation.hidden import INF, hidden_fit

import cilm
from cilm.attribution.undetected import find_undetected

NAN = np.nan
POINT = {"alpha": 0.3, "beta": 2, "seeding": 0.01}
DELAY = {"delay.mean": 2, "delay.shape": 3}


def line(**columns):
    size = len(next(iter(columns.values())))
    return pd.DataFrame({"id": list("ABCDEFG")[:size], "x": np.arange(size), "y": 0, **columns})


def with_totals(fit, totals):
    return replace(fit, hidden=fit.hidden._replace(undetected=np.array([totals])))


@pytest.fixture(scope="module")
def found():
    """A is found, and B culled. Whenever they are infected, C is infectious, D latent and E recovered.

    F is detected and G culled only after the window.
    """
    table = line(detected=[4, NAN, NAN, NAN, NAN, 12, NAN], removed=[5, 8, NAN, NAN, NAN, NAN, 11])
    outbreak = cilm.read_outbreak(table, detected="detected", removed="removed", latent=2, period=4)
    times = [(0, 2, 6), (4, 6, 10), (8, 10, 14), (9, 11, 15), (4, 6, 10), (7, 9, 13)]
    draws = [
        (POINT | DELAY, {i: times[i] for i in who}) for who in ([0, 1, 2, 3, 4],) * 2 + ([0, 2, 3, 5], [0, 2])
    ]
    fit = hidden_fit(cilm.Model(delay=2), outbreak, (1, 10), *draws)
    return find_undetected(with_totals(fit, [4, 4, 3, 1]), 1)


def test_the_culled_and_the_recovered_are_not_infected_now(found):
    assert found.counts.T.to_dict("list") == {
        "total": [3.5, 1, 4],
        "now": [2, 1, 3],
        "latent": [1, 0, 1],
        "infectious": [1, 1, 2],
        "removed": [0.5, 0, 1],
        "recovered": [0.5, 0, 1],
        "false_positive": [0, 0, 0],
    }


def test_the_list_ranks_those_who_may_be_infected_now(found):
    table = found.individuals.set_index("id")
    assert table["rank"].dropna().to_dict() == {"C": 1, "D": 2, "F": 3}
    table = table.sort_index()
    assert list(table["status"]) == ["found", "removed", *["not found"] * 5]
    np.testing.assert_allclose(table["infected"], [1, 0.5, 1, 0.75, 0.5, 0.25, 0])
    np.testing.assert_allclose(table["infected_now"], [NAN, NAN, 1, 0.75, 0, 0.25, 0])
    np.testing.assert_allclose(table["findable"], [NAN, NAN, 1, 0, 0, 0.25, 0])


def test_visits_do_not_find_the_latent(found):
    assert found.finds.to_dict("list") == {
        "visits": [1, 2, 3],
        "infected": [1, 1.75, 2],
        "infected_low": [1, 1, 1],
        "infected_high": [1, 2, 3],
        "finds": [1, 1, 1.25],
        "finds_low": [1, 1, 1],
        "finds_high": [1, 1, 2],
        "at_random": [0.25, 0.5, 0.75],
    }


def test_the_curve_sets_infections_beside_the_record_up_to_the_window_s_end(found):
    curve = found.curve.set_index("step")
    by_step = {name: curve[name][curve[name] > 0].to_dict() for name in ("median", "not_found", "recorded")}
    assert by_step == {
        "median": {0: 1, 4: 1, 8: 1, 9: 1},
        "not_found": {4: 1, 8: 1, 9: 1},
        "recorded": {4: 1},
    }


def test_a_visit_with_a_test_needs_the_cryptic_period_and_can_miss():
    surveys = line(first=[1, 0, 0, 0], second=[1, 1, 0, 0]).melt(["id", "x", "y"], value_name="sick")
    surveys["visit"] = surveys.pop("variable").map({"first": 2, "second": 6})
    outbreak = cilm.read_outbreak(surveys, survey="visit", status="sick")
    model = cilm.Model(cryptic=2, sensitivity=0.8, specificity=0.9)
    fit = hidden_fit(model, outbreak, (3, 6), (POINT, {0: (0, 0, INF), 2: (4, 4, INF), 3: (5, 5, INF)}))
    found = find_undetected(with_totals(fit, [2]), 1)
    assert found.individuals.set_index("id")["findable"].dropna().to_dict() == {"C": 0.8, "D": 0}
    assert found.counts.at["false_positive", "median"] == 1


def test_the_chances_match_an_exact_enumeration(shared):
    exact = json.loads((shared / "reference/hidden.json").read_text())["exact"][0]["infection_times"]["D"]
    columns = {"detected": "detected", "removed": "removed"}
    outbreak = cilm.read_outbreak(shared / "data/hidden/five.csv", **columns, latent=1)
    model = cilm.Model(delay=2, lookback=4, fixed={"alpha": 0.3, "beta": 1.5, "seeding": 0.02, **DELAY})
    fit = cilm.fit(model, outbreak, (1, 8), chains=2, draws=4000, warmup=100, seed=1)
    (first,) = find_undetected(fit, 1).individuals.dropna(subset="rank").itertuples()
    infected = sum(exact.get(str(step), 0) for step in range(-3, 9))
    assert first.id == "D"
    assert first.infected_now == pytest.approx(infected, abs=0.03)
    assert first.findable == pytest.approx(infected - exact["8"], abs=0.07)  # from a few hundred histories


def with_spells(**options):
    """A is found. B is infected, and its spell then ends. C is infected. D's first spell ends, and another begins."""
    spells = pd.DataFrame({"id": list("BDDD"), "first": [1, 1, 8, 20], "last": [8, 6, 15, 30]})
    table = line(detected=[4, NAN, NAN, NAN], removed=[5, NAN, NAN, NAN])
    outbreak = cilm.read_outbreak(table, detected="detected", removed="removed", present=spells, **options)
    history = {0: (2, 2, 5), 1: (6, 6, INF), 2: (7, 7, INF), 3: (5, 5, INF)}
    fit = hidden_fit(cilm.Model(delay=2), outbreak, (1, 10), (POINT | DELAY, history))
    return find_undetected(with_totals(fit, [3]), 1)


def test_nobody_is_sent_to_an_empty_farm():
    undetected = with_spells()
    assert list(undetected.ranked["id"]) == ["C", "D"]
    assert undetected.individuals.set_index("id").at["B", "status"] == "empty"
    assert list(undetected.finds["finds_high"]) == [1, 2]


def test_an_infection_leaves_with_its_flock():
    undetected = with_spells(restocking="clean")
    assert undetected.counts["median"][["total", "now", "departed"]].tolist() == [3, 1, 2]
    assert list(undetected.ranked["id"]) == ["C"]
    table = undetected.individuals.set_index("id").sort_index()
    assert list(table["status"]) == ["found", "empty", "not found", "not found"]
    assert (table.at["D", "stocked"], table.at["D", "infected"]) == (8, 0)
