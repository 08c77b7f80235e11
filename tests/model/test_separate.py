"""Separate populations: each behaves as if it were alone, from the file to the report."""

import json
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from outbreaks import random_table
from reporting.pages import BRIEF, QUICK, Page, answers

import cilm
from cilm.cli.main import run

pytestmark = pytest.mark.filterwarnings("ignore::cilm.CilmWarning")
PLOTS, WINDOW, READ = ("north", "south", "west"), (2, 8), {"period": 3, "never": "none"}


def plots():
    """They share their ids and their positions."""
    first = random_table(0)[["x", "y"]].assign(id=[f"{n:02}" for n in range(24)])
    parts = (random_table(n).assign(**first, plot=name) for n, name in enumerate(PLOTS))
    return pd.concat(parts).sample(frac=1, random_state=0).reset_index(drop=True)


def simulated(starts=(0, 0, 0), alphas=(0.1, 0.1, 0.1), last=12):
    grid = pd.DataFrame({"id": range(144), "x": np.arange(144) % 12, "y": np.arange(144) // 12})
    parts = []
    for seed, (name, start, alpha) in enumerate(zip(PLOTS, starts, alphas, strict=True)):
        first = cilm.read_outbreak(
            grid.assign(infected=np.where(grid["id"] % 29 == 7, start, np.nan)), **READ
        )
        truth = {"alpha": alpha, "beta": 2}
        made = cilm.simulate(cilm.Model(), first, truth, (start + 1, last), seed=seed)
        parts.append(grid.assign(infected=made.infected, plot=name))
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize(
    ("parts", "point"),
    [
        ({}, {}),
        ({"spark": "constant", "susceptibility": "z"}, {"epsilon": 0.01, "susceptibility.z": 0.4}),
        ({"alarm": "exponential"}, {"alarm.rate": 0.1}),
        ({"networks": {"zone": "column:zone"}}, {"network.zone": 0.3}),
        ({"vary": ["alpha"]}, {}),
    ],
)
def test_the_likelihood_is_the_sum_of_each_ones_own(parts, point):
    table, point = plots(), {"alpha": 0.2, "beta": 1.5} | point
    model = cilm.Model(condition_on_unexplained=True, **parts)
    alphas = dict(zip(PLOTS, (0.1, 0.2, 0.5) if model.vary else (0.2,) * 3, strict=True))
    alone = sum(
        cilm.Likelihood(replace(model, vary=()), cilm.read_outbreak(own, **READ), WINDOW)(
            point | {"alpha": alphas[name]}
        )
        for name, own in table.groupby("plot")
    )
    point |= {f"alpha[{name}]": alpha for name, alpha in alphas.items() if model.vary}
    together = cilm.Likelihood(model, cilm.read_outbreak(table, separate="plot", **READ), WINDOW)
    assert together(point) == pytest.approx(alone, rel=1e-8)


def test_the_shared_example(shared, capsys):
    file, at = str(shared / "faults/a/two_plots.csv"), ["--at", "alpha=0.1,beta=2", "--json"]
    assert run(["loglik", file, *at]) == 2
    pasted = shlex.split(capsys.readouterr().err.splitlines()[-1])
    assert run(pasted[1:]) == 0
    printed = capsys.readouterr()
    assert "40 individuals in 2 separate populations (by plot), 11 cases" in printed.err
    assert json.loads(printed.out)["log_likelihood"] == pytest.approx(-27.296421, abs=1e-6)


def test_other_tables_are_joined_by_population_and_id():
    table = plots().drop(columns="removed", errors="ignore")
    cases = table.dropna(subset="infected")[["plot", "id", "infected"]].assign(
        id=lambda t: t["id"].astype(int)
    )
    given = {"separate": "plot", **READ}
    joined = cilm.read_outbreak(table.drop(columns="infected"), cases=cases, **given)
    np.testing.assert_array_equal(joined.infected, table["infected"])
    assert list(joined.ids) == list(table["plot"] + "/" + table["id"])
    with pytest.raises(cilm.InputError, match=r"no column 'plot' in the case list.* more than one plot"):
        cilm.read_outbreak(table.drop(columns="infected"), cases=cases.drop(columns="plot"), **given)

    again = cilm.read_outbreak(joined.to_frame(), separate="plot", never="none")
    assert list(again.ids) == list(joined.ids)
    moves = pd.DataFrame({"plot": ["west"], "source": ["03"], "target": ["04"]})
    fit = cilm.fit(cilm.Model(spark="constant", networks={"m": moves}), joined, WINDOW, **BRIEF)
    edges = fit.model.networks["m"].contacts
    assert list(joined.ids[[*edges.source, *edges.target]]) == ["west/03", "west/04"]


def test_spells_and_time_covariates_can_be_given_for_whole_populations():
    table = plots()
    spells = pd.DataFrame({"plot": ["south"], "first": [None], "last": [20]})
    rain = pd.DataFrame({"plot": [*PLOTS, "west"], "time": [0, 0, 0, 5], "rain": [1, 2, 3, 4]})
    outbreak = cilm.read_outbreak(table, separate="plot", present=spells, time_covariates=rain, **READ)
    everyone = np.arange(len(table))
    np.testing.assert_array_equal(outbreak.absences.absent(everyone, 21), table["plot"] == "south")
    (series,) = outbreak.series
    np.testing.assert_array_equal(
        series.at(everyone, 6), table["plot"].map({"north": 1, "south": 2, "west": 4})
    )


def surveyed(table, visits):
    return pd.concat(
        own.assign(visit=t, sick=(own["infected"] <= t) * 1).drop(columns="infected")
        for name, own in table.groupby("plot")
        for t in visits[name]
    )


def test_seasons_end_at_their_last_surveys_and_start_from_their_first_cases():
    starts = dict(zip(PLOTS, (0, 20, 40), strict=True))
    table, point = simulated(last=5), {"alpha": 0.1, "beta": 2}
    options = {"survey": "visit", "status": "sick", "separate": "plot"}
    together = cilm.read_outbreak(surveyed(table, dict.fromkeys(PLOTS, range(6))), **options)
    table["infected"] += table["plot"].map(starts)
    seasons = cilm.read_outbreak(surveyed(table, {n: range(t, t + 6) for n, t in starts.items()}), **options)
    assert [note[:50] for note in seasons.notices if "plot" in note or "survey" in note] == [
        "The surveys of plot 'north' and 'south' end before"
    ]
    assert seasons.unobserved(seasons.window()) is None
    value = cilm.Likelihood(cilm.Model(), together)(point)
    assert cilm.Likelihood(cilm.Model(), seasons)(point) == pytest.approx(value, rel=1e-8)

    fit = cilm.fit(cilm.Model(), seasons, **QUICK)
    (given,) = (note for note in fit.notices if note.code == "first-cases-given")
    assert len(given.rows.numbers) == 10 and "leaves 10 of the window's infections unscored" in given
    check = cilm.predict(fit, simulations=200, seed=1)
    curve = check.curve.set_index("time")
    assert list(curve.loc[[20, 40], "low"]) == list(curve.loc[[20, 40], "observed"]) == [5, 5]
    assert curve.loc[6:19, "high"].max() == 0 < curve.loc[41:, "median"].min()
    assert not check.notices
    assert set(cilm.predict(fit, 3, seed=1).risk.dropna()["plot"]) == {"west"}


def test_a_population_that_was_not_surveyed_to_the_end_is_named():
    visits = {"north": range(6), "south": range(4), "west": range(6)}
    outbreak = cilm.read_outbreak(
        surveyed(simulated(), visits), survey="visit", status="sick", separate="plot"
    )
    fit = cilm.fit(cilm.Model(), outbreak, **QUICK)
    assert any("no survey was made of plot 'south' in 2 of the 5 steps" in note for note in fit.warnings)


def test_cases_that_outlast_their_season_are_warned_of():
    table = simulated(last=4)
    table["infected"] += 30 * (table["plot"] == "west")
    said = " ".join(cilm.read_outbreak(table, separate="plot", never="none").warnings)
    assert "plot 'north' and 'south' all come before another plot's first" in said
    assert "all come before" not in " ".join(cilm.read_outbreak(table, separate="plot", **READ).warnings)


def test_no_infection_ring_or_source_crosses():
    table = simulated()
    table["infected"] = table["infected"].where(table["plot"] != "west")
    fit = cilm.fit(cilm.Model(), cilm.read_outbreak(table, separate="plot", **READ), (1, 5), **QUICK)
    forecast = cilm.predict(fit, 6, controls={"all": cilm.Control(cull_radius=1e6)}, simulations=100, seed=1)
    risks = forecast.risk.groupby("plot")["risk"].max()
    assert risks["west"] == 0 < risks["north"]
    assert 200 < forecast.totals.at["all", "culls_high"] <= 2 * 144
    sources = cilm.attribute(fit).sources
    assert (sources["id"].str[:5] == sources["source"].str[:5]).all() and sources["distance"].max() < 16


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda o: cilm.fit(cilm.Model("zone"), o), "cannot be split into clusters"),
        (cilm.cluster, "cannot be split into clusters"),
        (lambda o: cilm.analyse(o, "unused", cilm.Model("kmeans:2")), "cannot be split into clusters"),
        (lambda o: cilm.fit(cilm.Model(networks={"all": 1 - np.eye(72)}), o), "from one plot to another"),
        (
            lambda o: cilm.read_outbreak(plots().replace("west", None), separate="plot"),
            "has no population in",
        ),
        (lambda o: cilm.read_outbreak(plots(), separate="plt"), "Did you mean 'plot'"),
    ],
)
def test_refusals(use, message):
    with pytest.raises(cilm.InputError, match=message):
        use(cilm.read_outbreak(plots(), separate="plot", **READ))


@pytest.mark.parametrize(
    ("typed", "said"),
    [
        ("West", "differ only in case.*'West' and 'west'"),
        ("west.", "differ only"),
        ("wets", "only one.*'wets'"),
    ],
)
def test_a_mistyped_population_is_named(typed, said):
    table = plots()
    assert not cilm.read_outbreak(table, separate="plot", **READ).warnings
    table.loc[table["plot"].eq("west").idxmax(), "plot"] = typed
    with pytest.warns(cilm.CilmWarning, match=said):
        cilm.read_outbreak(table, separate="plot", **READ)


def test_plots_numbered_with_punctuation_are_not_taken_for_slips():
    table = plots().replace(dict(zip(PLOTS, ["1-11", "11-1", "111"], strict=True)))
    assert not cilm.read_outbreak(table, separate="plot", **READ).warnings


def test_a_repeated_id_suggests_the_column():
    with pytest.raises(cilm.InputError, match="repeated id") as caught:
        cilm.read_outbreak(plots(), **READ)
    assert caught.value.fix == {"separate": "plot"}


def test_the_report_pools_the_plots_and_maps_each(tmp_path):
    outbreak = cilm.read_outbreak(simulated(alphas=(0.04, 0.1, 0.25), last=8), separate="plot", **READ)
    options = {"steps": 3, "simulations": 100, "origins": [4], **QUICK}
    result = cilm.analyse(outbreak, tmp_path, cilm.Model(vary=["alpha"]), (1, 8), search=["spark"], **options)
    alphas = result.fit.summary().loc[[f"alpha[{name}]" for name in PLOTS]]
    assert (np.abs(alphas["median"] - [0.04, 0.1, 0.25]) < 3 * alphas["sd"]).all()
    assert alphas["median"].is_monotonic_increasing
    page = Page(result.path)
    assert "in its own plot" in answers(result)["spread"]
    assert (
        "higher than is typical in plot west, and lower than is typical in plot north"
        in answers(result)["effects"]
    )
    assert "cluster" not in result.describe()
    for title in ("Where the cases were", "Risk map", "Probable links"):
        (picture,) = (svg for description, svg in page.pictures.items() if title in description)
        assert set(PLOTS) <= set(picture.itertext())
    totals = pd.read_csv(tmp_path / "populations.csv")
    assert totals["expected"].sum() == pytest.approx(result.forecast.risk["risk"].sum())
    saved = cilm.load(tmp_path / "selected.nc")
    pd.testing.assert_frame_equal(cilm.predict(saved, 3, simulations=100, seed=1).risk, result.forecast.risk)
