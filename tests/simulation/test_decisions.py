"""Paths, the hubverse's table, the ranking of scenarios, being free of infection, and the capacity for that."""

import gzip
import io
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from outbreaks import line, read
from simulation.controlled import fitted
from simulation.family import agrees, fit_at
from simulation.test_control import CERTAIN, NAN, chain

import cilm
from cilm import Control
from cilm.data.calendar import Calendar
from cilm.simulation import paths
from cilm.simulation.averages import Averages, whole_percentages
from cilm.simulation.capacity import Capacity

BOTH_TIMES = pytest.mark.parametrize("known", [True, False], ids=["known", "hidden"])
CONTROLS = {
    "rings": Control(cull_radius=2, capacity=2),
    "quick": Control(period=1),
    "also quick": Control(period=1),
    "jab": Control(vaccinate_radius=2),
}


@cache
def forecast(known):
    return cilm.predict(fitted(known), 10, controls=CONTROLS, simulations=200, seed=1)


def by_simulation(result, column="cases"):
    return result.paths.pivot_table(column, "simulation", "scenario", "sum")


@BOTH_TIMES
def test_the_paths_give_the_curves_and_the_totals(known):
    result = forecast(known)
    table = result.paths
    assert len(table) == 5 * 200 * 10 and not table.duplicated(["scenario", "simulation", "step"]).any()
    assert ("detected" in table) != known
    for name, own in table.groupby("scenario"):
        by_step = own.groupby("time")
        assert by_step["cases"].median().tolist() == result.curves[name]["median"].tolist()
        assert (own[own["step"] == 20]["live"] == 0).mean() == result.totals.at[name, "chance_ended"]
    for column in {"cases", "culls", "vaccinated", "detected"} & set(table):
        means = by_simulation(result, column).mean()
        assert means.to_dict() == pytest.approx(result.totals[f"{column}_mean"].to_dict())


def test_a_long_file_of_paths_is_compressed_and_keeps_every_row(monkeypatch):
    result = forecast(False)
    arguments = result.tallies, result.window, result.calendar
    name, plain = paths.paths_file(*arguments)
    assert name == "paths.csv" and pd.read_csv(io.BytesIO(plain)).equals(result.paths)
    monkeypatch.setattr(paths, "MOST_PLAIN_ROWS", 9_999)
    monkeypatch.setattr(paths, "_ROWS_AT_ONCE", 333)
    name, packed = paths.paths_file(*arguments)
    assert name == "paths.csv.gz" and gzip.decompress(packed) == plain


@BOTH_TIMES
def test_the_hubverse_table_has_the_forecast_s_own_quantiles(known):
    result = forecast(known)
    table = result.to_hubverse()
    values = table.pivot(index=["target", "horizon"], columns="output_type_id", values="value")
    assert values.shape == (20 if known else 40, 23) and (values.diff(axis=1).fillna(0) >= 0).all(axis=None)
    band = [0.5, 0.025, 0.975]
    np.testing.assert_array_equal(values.loc["inc infections", band], result.curve[["median", "low", "high"]])
    assert values.loc[("cum new infections", 10), band].tolist() == result.band("baseline", "cases")
    if not known:
        assert values.loc[("cum new recorded cases", 10), band].tolist() == result.band(
            "baseline", "detected"
        )
    totals = by_simulation(result)["baseline"]
    for level, value in values.loc[("cum new infections", 10)].items():
        assert (totals < value).mean() <= level + 0.005 and (totals <= value).mean() >= level - 0.005
    assert (table["target_end_time"] == table["reference_time"] + table["horizon"]).all()


@pytest.mark.parametrize(
    ("calendar", "reference", "first_end"),
    [
        (Calendar("2026-01-01"), "2026-01-11", "2026-01-12"),
        (Calendar("2026-01-04", 7), "2026-03-21", "2026-03-28"),
        (Calendar("2026-01-01", 30.4, months=1), "2026-11-30", "2026-12-31"),
        (Calendar("2026-01-01", 0.5), "2026-01-06 12:00", "2026-01-07"),
    ],
)
def test_a_hub_s_dates_are_the_ends_of_steps(calendar, reference, first_end):
    row = replace(forecast(True), calendar=calendar).to_hubverse().iloc[0]
    assert (row["reference_date"], row["target_end_date"]) == (
        pd.Timestamp(reference),
        pd.Timestamp(first_end),
    )
    assert (row["horizon"], row["output_type"]) == (1, "quantile")


@BOTH_TIMES
def test_the_chance_of_being_best_needs_no_costs(known):
    result = forecast(known)
    totals, expected = by_simulation(result), dict.fromkeys(result.curves, 0.0)
    for _, row in totals.iterrows():
        winners = row.index[row == row.min()]
        for name in winners:
            expected[name] += 1 / len(winners) / len(totals)
    assert result.totals["chance_best"].to_dict() == pytest.approx(expected)
    assert expected["quick"] == expected["also quick"] > 0


def test_a_difference_is_paired_and_can_be_between_any_two():
    result = forecast(False)
    totals = by_simulation(result)
    gaps, found = totals["rings"] - totals["jab"], result.difference("rings", "jab")
    assert (found.mean, found.median, found.chance_less) == (gaps.mean(), gaps.median(), (gaps < 0).mean())
    assert result.difference("quick").mean == -result.totals.at["quick", "averted_mean"]
    assert result.difference("quick", "also quick").chance_same == 1
    table = result.differences.set_index(["scenario", "against", "quantity"])
    assert len(table) == 10 * 6 and table.at[("jab", "rings", "cases"), "mean"] == -found.mean
    for arguments in (["ring"], ["rings", "none"], ["rings", "jab", "cost"]):
        with pytest.raises(cilm.InputError, match="There is no"):
            result.difference(*arguments)


def test_nobody_is_lost_twice():
    # The first case infects its neighbour at 3. The ring then takes that neighbour, and one who is uninfected.
    result = cilm.predict(
        chain(), 6, controls={"ring": Control(cull_radius=2, delay=1)}, simulations=3, seed=1
    )
    assert result.totals.loc["ring", ["cases_mean", "culls_mean", "lost_mean"]].tolist() == [1, 2, 2]


def test_what_is_shown_adds_up():
    means = {
        "cases_median": [28, 9],
        "cases_mean": [30.4, 10.6],
        "averted_mean": [0, 19.8],
        "lost_mean": [30.4, 15.4],
    }
    shown = Averages(pd.DataFrame(means, ["baseline", "it"]))
    assert [shown.text("it", each) for each in ("cases", "averted", "uninfected", "lost")] == [
        "11",
        "19",
        "4",
        "15",
    ]
    for chances in np.random.default_rng(1).dirichlet(np.full(7, 0.5), 200):
        whole = whole_percentages(chances)
        assert whole.sum() == 100 and (np.abs(whole - 100 * chances) < 1).all()
    assert whole_percentages([0.29, 0, 0.71]).tolist() == [29, 0, 71]


def test_the_chance_of_being_free_is_that_of_the_last_case_ending_with_no_heir():
    fit = fit_at(cilm.Model(), read(line([0, NAN]), period=2), (0, 0), {"alpha": 0.4, "beta": 1})
    result = cilm.predict(fit, 4, simulations=4000, seed=1)
    table, escape = result.freedom, math.exp(-0.4)
    # The first case ends at 2, and one that it infects at 1 or 2 ends two steps later.
    assert table["chance_free"].iloc[[0, 3]].tolist() == [0, 1]
    assert agrees(table["chance_free"].to_numpy()[1:3], np.array([escape**2, escape**2 + 1 - escape]), 4000)
    assert table["chance_stays_free"].equals(table["chance_free"])
    freedom = result.freedom_in("baseline")
    assert (freedom.likely_from, freedom.sure_from, freedom.restarts) == (3, 4, 0)
    assert "It then lasts" in result.describe()


def test_infection_from_outside_can_start_it_again():
    outbreak = read(line([0, NAN]), period=1)
    fit = fit_at(cilm.Model(spark="constant"), outbreak, (0, 1), {"alpha": 1e-12, "beta": 1, "epsilon": 0.1})
    result = cilm.predict(fit, 5, simulations=4000, seed=1, free_by=6)
    first = result.freedom.iloc[0]
    assert agrees(first[["chance_free", "chance_stays_free"]].to_numpy(float), np.exp([-0.1, -0.5]), 4000)
    assert agrees(np.array([result.freedom_in("baseline").restarts]), 1 - np.exp([-0.5]), 4000)
    assert (
        result.capacity.answer is Capacity.NOTHING_TO_VARY and "start the outbreak again" in result.describe()
    )


def chance_free(result, step):
    return result.freedom.query("step == @step").set_index("scenario")["chance_free"]


@BOTH_TIMES
@pytest.mark.parametrize("in_force", [False, True], ids=["scenario", "response"])
def test_the_capacity_is_the_least_of_a_range_that_is_enough(known, in_force):
    fit, rings = fitted(known), {"cull_radius": 9, "start": 11}
    controls = {"rings": Control(**rings, capacity=1)}
    if in_force:
        fit, controls = replace(fit, model=replace(fit.model, response=controls["rings"])), {}
    options = {"simulations": 100, "seed": 1}
    search = cilm.predict(fit, 10, controls=controls, free_by=17, **options).capacity
    every = cilm.predict(fit, 10, controls={"rings": Control(**rings, capacity=list(range(20)))}, **options)
    chances = chance_free(every, 17).to_numpy()[1:]
    assert search.answer is Capacity.FOUND and search.present == 1
    assert search.needed == np.flatnonzero(chances >= 0.95)[0] > 2
    limited = search.tried.query("capacity < 20")
    assert limited["chance_free"].tolist() == chances[limited["capacity"].astype(int)].tolist()
    assert len(search.trials) < 11


def test_when_no_capacity_is_enough_only_no_limit_is_tried():
    controls = {"narrow": Control(cull_radius=0.3, capacity=1), "wide": Control(cull_radius=9)}
    options = {"controls": controls, "simulations": 100, "seed": 1}
    result = cilm.predict(fitted(True), free_by=15, **options)
    search = result.capacity
    assert result.window == (11, 15) and (search.answer, search.needed) == (Capacity.NONE_IS_ENOUGH, None)
    assert search.tried["capacity"].tolist() == [1, math.inf]
    assert (
        "No capacity for the rings of “narrow” gives a 95% chance of being free by time 15"
        in result.describe()
    )
    chosen = cilm.predict(fitted(True), 5, capacity_of="wide", **options).capacity
    assert (chosen.answer, chosen.scenario, chosen.present) == (Capacity.FOUND, "wide", math.inf)
    few = cilm.predict(fitted(True), free_by=15, **options | {"simulations": 5}).capacity
    assert few.answer is Capacity.TOO_CLOSE


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"free_by": 10}, "free-by-outside-forecast"),
        ({"free_by": 20, "steps": 5}, "free-by-outside-forecast"),
        ({"free_by": 20260301}, "free-by-outside-forecast"),
        ({"free_by": "soon"}, "time-of-another-kind"),
        ({"steps": 5, "capacity_of": "ring"}, "unknown-name"),
        ({"steps": 5, "capacity_of": "quick"}, "no-capacity-to-vary"),
        ({"steps": 5, "capacity_of": "baseline"}, "no-capacity-to-vary"),
    ],
)
def test_a_question_that_cannot_be_asked_is_refused(options, code):
    with pytest.raises(cilm.InputError) as raised:
        cilm.predict(fitted(True), controls=CONTROLS, **options)
    assert raised.value.code == code


def test_restocking_is_set_against_the_same_measures_without_it():
    # The ring empties the case's one neighbour. The case is infectious until 5, and infects for certain.
    outbreak = read(line([1, NAN]), latent=1, period=3)
    fit, ring = fit_at(cilm.Model(kernel="gaussian"), outbreak, (1, 1), CERTAIN), {"cull_radius": 1}
    controls = {
        "ring": Control(**ring),
        "early": Control(**ring, restock=4),
        "late": Control(**ring, restock=6),
        "wider": Control(cull_radius=2, restock=4),
        "after": Control(**ring, restock=99),
    }
    result = cilm.predict(fit, 8, controls=controls, simulations=20, seed=1)
    columns = ["against", "is_only_change", "time", "chance_not_free", "chance_infected", "extra_mean"]
    assert result.restocking.set_index("scenario")[columns].T.to_dict("list") == {
        "early": ["ring", True, 4, 1, 1, 1],
        "late": ["ring", True, 6, 0, 0, 0],
        "wider": ["baseline", False, 4, 1, 1, 0],
    }
    assert forecast(True).restocking is None


def test_a_prediction_that_kept_no_counts_still_prints_and_says_what_it_lacks():
    older = replace(forecast(True), tallies={})
    assert "averted" in older.describe()
    with pytest.raises(cilm.InputError) as raised:
        older.paths  # noqa: B018
    assert raised.value.code == "no-paths"


@pytest.mark.parametrize(
    "settings",
    [{"cull_radius": 9}, {"cull_radius": 1}, {"cull_radius": 9, "rings_first": True}],
    ids=["wider", "the same", "rings first"],
)
def test_a_scenario_s_capacity_is_searched_with_the_teams_that_it_keeps_from_the_response(settings):
    fit, response = fitted(True), Control(cull_radius=1, capacity=3, cases_first=True, start=11)
    fit = replace(fit, model=replace(fit.model, response=response))
    options = {"steps": 80, "simulations": 20, "seed": 1}
    search = cilm.predict(fit, controls={"it": Control(**settings)}, capacity_of="it", **options).capacity
    # Every case ends with its period, so the search goes all the way down.
    assert (search.present, search.needed) == (3, 0)
    paths = [
        cilm.predict(fit, controls={"it": each}, **options).paths
        for each in (Control(**settings), search.control)
    ]
    assert paths[0].equals(paths[1])


def test_repeats_of_a_few_epidemics_do_not_make_a_chance_over_99_percent():
    result = replace(forecast(True), n_simulations=400)
    assert result.describe_chance(1) == ">99%"
    assert replace(result, copies=np.tile([2, 0], 200)).describe_chance(1) == "400 of 400 simulations"
