"""What the report derives from a fit, against plain computations on its draws."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from reporting.pages import QUICK, WINDOW

import cilm
from cilm.evaluation import quantities
from cilm.evaluation.covariate_effects import covariate_effects
from cilm.evaluation.verdicts.effects import judge_groups
from cilm.reporting.page.answers.effects import standing_out
from cilm.text import wording
from cilm.workflows.scenarios import default_controls


@pytest.fixture(autouse=True)
def every_draw(monkeypatch):
    monkeypatch.setattr(quantities, "MOST_DRAWS", 10**6)


def band(draws):
    return np.quantile(draws, [0.5, 0.025, 0.975], axis=0)


def column(fit, name):
    return fit.draws[name].reshape(-1, 1)


def mean_susceptibility(fit):
    z = fit.outbreak.column("z").to_numpy()
    return column(fit, "alpha") * np.exp(column(fit, "susceptibility.z") * z).mean(axis=1, keepdims=True)


def test_the_chance_by_distance(plain_fit, rich_fit):
    d = np.array([0.3, 2.0, 15.0])
    for fit, decay, between in [
        (plain_fit, "beta", False),
        (rich_fit, "beta", False),
        (rich_fit, "beta_between", True),
    ]:
        expected = band(1 - np.exp(-mean_susceptibility(fit) * d ** -column(fit, decay)))
        np.testing.assert_allclose(quantities.pair_chance(fit, d, between), expected, rtol=1e-8)


def test_the_chance_through_a_contact_is_found_and_stated(example, tmp_path):
    ring = pd.DataFrame({"from": example.ids, "to": np.roll(example.ids, 1), "weight": np.tile([1, 4], 75)})
    fit = cilm.fit(cilm.Model(susceptibility="z", networks={"road": ring}), example, WINDOW, **QUICK)
    expected = band(1 - np.exp(-mean_susceptibility(fit) * column(fit, "network.road") * 2.5)).ravel()
    np.testing.assert_allclose(quantities.contact_chance(fit, "road"), expected, rtol=1e-8)
    answer = cilm.report(fit, tmp_path, steps=1, simulations=20, controls={}).findings[0].answer
    assert "with no network contact" in answer
    assert f"“road” by itself passes infection on with a chance of {wording.percent(expected[0])}" in answer


def test_a_log_linear_rate_ratio(plain_fit):
    (row,) = covariate_effects(plain_fit).itertuples()
    assert (row.role, row.term, row.change, row.signed) == ("susceptibility", "z", "0 to 1", True)
    expected = band(np.exp(plain_fit.draws["susceptibility.z"].ravel()))
    np.testing.assert_allclose([row.ratio, row.low, row.high], expected)


def test_a_linear_rate_ratio_is_taken_from_the_mean(example):
    herd = np.linspace(10, 110, len(example))  # mean 60, standard deviation 29
    outbreak = replace(example, covariates=example.covariates.assign(herd=herd))
    fit = cilm.fit(
        cilm.Model(susceptibility="herd + z", susceptibility_form="linear"), outbreak, WINDOW, **QUICK
    )
    row = covariate_effects(fit).set_index("term").loc["herd"]
    slope = fit.draws["susceptibility.herd"].ravel()
    rest = fit.draws["susceptibility.z"].ravel() * example.column("z").mean()
    rest = rest + np.ravel(fit.draws.get("susceptibility.Intercept", 0))
    assert (row["change"], row["signed"]) == ("+30", False)
    expected = band((rest + 90 * slope) / (rest + 60 * slope))
    np.testing.assert_allclose(row[["ratio", "low", "high"]].to_numpy(float), expected)


def test_the_alarm_follows_the_number_infectious_at_the_previous_step(rich_fit, example):
    counts = [((example.onset < t - 1) & (t - 1 <= example.onset + 4)).sum() for t in rich_fit.window.steps]
    expected = band(1 - np.exp(-column(rich_fit, "alarm.rate") * counts))
    np.testing.assert_allclose(quantities.alarm_levels(rich_fit), expected, atol=1e-12)


def test_cluster_and_regional_effects(rich_fit, example):
    zones = ["east", "middle", "west"]
    alphas, effects = (np.hstack([column(rich_fit, f"{p}[{z}]") for z in zones]) for p in ("alpha", "region"))
    ratios = {
        "alpha": alphas / column(rich_fit, "alpha"),
        "region": np.exp(effects - effects.mean(axis=1, keepdims=True)),
    }
    scored = (example.infected >= WINDOW[0]) & (example.infected <= WINDOW[1])
    for parameter, draws in ratios.items():
        table = quantities.group_effects(rich_fit, parameter)
        assert list(table["name"]) == zones
        assert list(table["cases"]) == [(scored & (example.column("zone") == z)).sum() for z in zones]
        np.testing.assert_allclose(table[["ratio", "low", "high"]].T, band(draws))


def test_clusters_stand_out_when_their_interval_excludes_one(rich_fit):
    alpha = rich_fit.draws["alpha"]
    either = np.resize([0.5, 3], alpha.shape)
    planted = {"alpha[east]": 3 * alpha, "alpha[middle]": either * alpha, "alpha[west]": alpha / 2}
    verdict = judge_groups(replace(rich_fit, draws={**rich_fit.draws, **planted}), "alpha")
    assert (verdict.higher, verdict.lower) == (("east",), ("west",))
    assert standing_out(verdict, rich_fit) == (
        "Among 3 clusters, alpha is clearly higher than is typical in cluster east, and lower than is "
        "typical in cluster west."
    )


def test_default_controls_follow_the_outbreak_s_scales(example):
    controls = default_controls(example, cilm.Model())
    in_metres = default_controls(replace(example, positions=1000 * example.positions), cilm.Model())
    assert controls["faster removal"].period == 2
    assert in_metres["ring cull"].cull_radius == 1000 * controls["ring cull"].cull_radius
    assert default_controls(replace(example, positions=None, period=None), cilm.Model()) == {}


@pytest.mark.parametrize(
    ("show", "value", "text"),
    [
        (wording.number, 1.2, "1.20"),
        (wording.number, 0.0059996, "0.00600"),
        (wording.number, -12345.6, "−12,300"),
        (wording.number, 9.996, "10.0"),
        (wording.number, 3e-9, "3e−09"),
        (wording.number, np.nan, ""),
        (wording.fixed, -0.2, "0"),
        (wording.fixed, np.inf, "∞"),
        (wording.percent, 0.0018, "0.18%"),
        (wording.percent, 0.996, ">99%"),
        (wording.percent, 1e-9, "<0.0001%"),
        (wording.percent, 0, "0%"),
    ],
)
def test_numbers_as_they_are_printed(show, value, text):
    assert show(value) == text
