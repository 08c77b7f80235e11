"""Forecasts by group, and who infects whom between groups."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from reporting.pages import WINDOW, example_table
from simulation.family import fit_at
from simulation.hidden import INF, hidden_fit

import cilm
from cilm.attribution.between_groups import sources_by_group
from cilm.cli.main import run
from cilm.data.window import Window
from cilm.simulation.control.scenarios import Scenarios
from cilm.simulation.groups import BLANK, read_groups
from cilm.simulation.posterior_predictive import Plan
from cilm.simulation.predict import simulate_fit
from cilm.simulation.tally import CULLED, INFECTED, RECORDED, VACCINATED

POINT = {"alpha": 0.04, "beta": 2, "epsilon": 0.003, "susceptibility.z": 1}
RINGS = {"rings": cilm.Control(cull_radius=1, vaccinate_radius=2)}


@pytest.fixture(scope="module")
def known():
    outbreak = cilm.read_outbreak(example_table(), period=4)
    return fit_at(cilm.Model(susceptibility="z", spark="constant"), outbreak, WINDOW, POINT)


@pytest.fixture(scope="module")
def hidden():
    """Farm 0 was detected and 1 culled. Both histories also infect 1 and 2, and one of them 3 and 4."""
    table = pd.DataFrame({"x": np.arange(12.0), "y": 0.0, "kind": ["duck", "duck", "duck", "hen"] * 3})
    table["detected"], table["removed"] = np.full((2, 12), np.nan)
    table.loc[0, "detected"], table.loc[[0, 1], "removed"] = 3, [4, 5]
    outbreak = cilm.read_outbreak(table, detected="detected", removed="removed", latent=1)
    point = {"alpha": 0.3, "beta": 2, "seeding": 0.01, "delay.mean": 3, "delay.shape": 5}
    few = {0: (1, 2, INF), 1: (3, 4, INF), 2: (4, 5, INF)}
    more = few | {3: (6, 7, INF), 4: (6, 7, INF)}
    return hidden_fit(cilm.Model(delay=3), outbreak, (3, 6), (point, few), (point, more))


@pytest.mark.parametrize(("name", "by"), [("known", ["zone", "z"]), ("hidden", ["kind"])])
def test_groups_add_up_to_the_total_in_every_simulation(request, name, by):
    fit = request.getfixturevalue(name)
    window, groups = Window(fit.window.last + 1, fit.window.last + 6), read_groups(fit.outbreak, by)
    policies = Scenarios(RINGS, None, fit.model, fit.outbreak, window, fit.has_hidden_times).policies
    plan = Plan(window, True, False, [policy._replace(groups=groups.of) for policy in policies.values()])
    baseline, rings = simulate_fit(fit, plan, 60, seed=1)
    assert baseline.incidence.any() and rings.culls.any() and rings.vaccinations.any()
    for tally in (baseline, rings):
        for column in by:
            counts = tally.by_group[:, :, np.array(groups.columns) == column].sum(axis=2)
            np.testing.assert_array_equal(counts[:, INFECTED], tally.incidence.sum(axis=1))
            np.testing.assert_array_equal(counts[:, RECORDED], tally.detections.sum(axis=1))
            np.testing.assert_array_equal(counts[:, CULLED], tally.culls)
            np.testing.assert_array_equal(counts[:, VACCINATED], tally.vaccinations)


def test_a_group_expects_the_sum_of_its_members_risks_and_the_totals_stay(known):
    plain, grouped = (
        cilm.predict(known, 4, controls=RINGS, simulations=50, seed=1, by=by) for by in (None, "Zone")
    )
    assert plain.groups is None
    pd.testing.assert_frame_equal(plain.totals, grouped.totals)
    table, zone = grouped.groups.set_index(["scenario", "group"]), example_table()["zone"]
    np.testing.assert_allclose(table.loc["baseline", "cases_mean"], plain.risk["risk"].groupby(zone).sum())
    assert table.loc["rings", "averted_mean"].sum() == pytest.approx(plain.totals.at["rings", "averted_mean"])
    infected = example_table()["infected"]
    np.testing.assert_allclose(table.loc["rings", "attack_rate"], (infected <= 12).groupby(zone).mean())
    assert infected.max() < 16 and table["observed"].isna().all()
    check = cilm.predict(known, simulations=5, seed=1, by="zone").groups
    np.testing.assert_array_equal(check["observed"], infected.between(*WINDOW).groupby(zone).sum())


def test_the_undetected_of_a_group_leave_out_the_culled_and_its_attack_rate_does_not(hidden):
    table = cilm.predict(hidden, 2, simulations=4, seed=1, by=["kind"]).groups.set_index("group")
    assert table[["size", "recorded", "undetected_low", "undetected_high"]].to_numpy().tolist() == [
        [9, 1, 1, 2],
        [3, 0, 0, 1],
    ]
    np.testing.assert_allclose(
        table.loc["duck", ["attack_rate", "attack_rate_low", "attack_rate_high"]].tolist(),
        np.array([1, 3, 4]) / 9,
    )


def test_who_infects_whom_is_each_groups_share_of_the_rate(known):
    table = example_table()
    t, places = table["infected"].to_numpy(), table[["x", "y"]].to_numpy()
    cases = np.flatnonzero((t >= WINDOW[0]) & (t <= WINDOW[1]))
    is_source = (t < t[cases, None]) & (t[cases, None] <= t + 4)
    distances = np.where(is_source, np.linalg.norm(places[cases, None] - places, axis=2), np.inf)
    terms = 0.04 * np.exp(table["z"].to_numpy()[cases, None]) * distances**-2.0
    by_source = pd.DataFrame(terms.T).groupby(table["z"].astype(str)).sum().T.assign(**{"": 0.003})
    chances, case_groups = (
        by_source.div(by_source.sum(axis=1), axis=0),
        table["z"].astype(str).to_numpy()[cases],
    )
    means = chances.groupby(case_groups).sum().stack()
    spreads = np.sqrt((chances * (1 - chances)).groupby(case_groups).sum().stack())

    found = sources_by_group(known, read_groups(known.outbreak, ["zone", "z"]), 10, seed=1)
    assert found.groupby("column")["infections_mean"].sum().tolist() == pytest.approx([len(cases)] * 2)
    found = found[found["column"] == "z"].set_index(["group", "source"]).loc[means.index]
    assert (abs(found["infections_mean"] - means) < 4 * spreads / np.sqrt(1000)).all()
    assert (abs(found["infections_high"] - found["infections_low"] - 2 * 1.96 * spreads) < 2).all()
    assert found.groupby(level=0)["share_mean"].sum().tolist() == pytest.approx([1, 1])


def test_the_undetected_count_as_sources_and_as_infected(hidden):
    table = sources_by_group(hidden, read_groups(hidden.outbreak, "kind"), 2, seed=1)
    assert table[["group", "source", "infections_mean"]].to_numpy().tolist() == [
        ["duck", "duck", 2.5],
        ["hen", "duck", 0.5],
    ]


def with_column(fit, values):
    return replace(fit.outbreak, covariates=fit.outbreak.covariates.assign(extra=values))


def test_blanks_are_a_group_and_codes_are_not_amounts(known):
    groups = read_groups(with_column(known, [10.0, 9.0, np.nan] * 50), ["extra", "EXTRA"])
    assert groups.names == ("9", "10", BLANK) and groups.of[:3, 0].tolist() == [1, 0, 2]
    assert len(read_groups(with_column(known, np.arange(150) % 50), "extra").names) == 50
    assert len(read_groups(with_column(known, np.arange(150) % 100), "C(extra)").names) == 100


@pytest.mark.parametrize(
    ("by", "code"),
    [
        ("zoen", "unknown-name"),
        ("x", "continuous-groups"),
        ("extra", "continuous-groups"),
        ([1], "wrong-type"),
    ],
)
def test_a_bad_column_stops_an_analysis_before_any_fit(known, tmp_path, monkeypatch, by, code):
    monkeypatch.setattr("cilm.workflows.analyse.run_plan", None)
    with pytest.raises(cilm.InputError) as caught:
        cilm.analyse(with_column(known, np.arange(150) % 100), tmp_path, by=by)
    assert caught.value.code == code and "by" in caught.value.notice.options


def test_the_command_saves_and_prints_the_groups(known, tmp_path, capsys):
    known.save(saved := tmp_path / "fit.nc")
    flags = ["--steps=2", "--simulations=40", "--by", "zone,z", "--json", "--out", str(tmp_path / "ahead")]
    assert run(["predict", str(saved), *flags]) == 0
    printed = [row["group"] for row in json.loads(capsys.readouterr().out)["groups"]]
    assert (
        printed
        == list(pd.read_csv(tmp_path / "ahead/groups.csv")["group"])
        == ["east", "middle", "west", "0", "1"]
    )


@pytest.mark.parametrize(("name", "column"), [("known", "zone"), ("hidden", "kind")])
def test_groups_add_up_in_a_combined_forecast_and_with_restocking(request, name, column):
    fit = request.getfixturevalue(name)
    if (
        name == "known"
    ):  # It then often expects far more than recent counts do, so that combining has work to do.
        fit = fit_at(fit.model, fit.outbreak, WINDOW, POINT, POINT | {"epsilon": 0.5})
    controls = RINGS | {"back": cilm.Control(cull_radius=2, restock=fit.window.last + 3)}
    result = cilm.predict(fit, 8, controls=controls, by=column, combine=True, simulations=200, seed=1)
    assert result.tallies["back"].restocked_infected.any() and (result.is_combined or name == "hidden")
    for scenario, tally in result.tallies.items():
        counts = tally.by_group.sum(axis=2)
        np.testing.assert_array_equal(counts[:, INFECTED], tally.incidence.sum(axis=1))
        np.testing.assert_array_equal(counts[:, RECORDED], tally.detections.sum(axis=1))
        np.testing.assert_array_equal(counts[:, CULLED], tally.culls)
        means = result.groups.query("scenario == @scenario")[["cases_mean", "averted_mean"]].sum()
        assert means.tolist() == pytest.approx(result.totals.loc[scenario, means.index].tolist())


def test_with_a_map_of_hosts_groups_come_from_the_map_and_count_every_host():
    cells = pd.DataFrame([(x, y) for x in range(20) for y in range(4)], columns=["x", "y"]).assign(dogs=100)
    cells["district"] = np.where(cells["x"] < 5, "west", "east")
    cases = pd.DataFrame({"x": [0.1, 0.2, 1.3], "y": 1.1, "infected": [0, 1, 2], "breed": ["a", "b", "a"]})
    outbreak = cilm.read_outbreak(cases, hosts=cells, count="dogs", most_placed=2000, period=3)
    fit = fit_at(cilm.Model(kernel="exponential"), outbreak, (1, 2), {"alpha": 0.001, "beta": 1})
    groups = cilm.predict(fit, 2, by="district", simulations=5, seed=1).groups.set_index("group")
    assert outbreak.hosts.is_thinned and groups["size"].to_dict() == {"east": 6000, "west": 2000}
    assert groups.at["west", "attack_rate"] == 3 / 2000
    with pytest.raises(cilm.InputError) as error:
        read_groups(outbreak, "breed")
    assert error.value.code == "covariate-only-of-cases"
