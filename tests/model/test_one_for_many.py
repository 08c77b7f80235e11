"""Populations in which one placed individual stands for many hosts, and models of any placed population."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from host_maps import cases, cells, codes, read

import cilm
from cilm.data.placing import placed_again
from cilm.data.scatter import points_in
from cilm.evaluation.quantities import pair_chance
from cilm.evaluation.verdicts.growth import Growth
from cilm.evaluation.verdicts.trust import Fault, judge_trust
from cilm.likelihood.plain import log_likelihood
from cilm.model.bound import bind
from cilm.model.neighbourhood import typical_neighbourhood
from cilm.model.placed_hosts import placed_host_warnings
from cilm.workflows.scenarios import default_controls

MODEL = cilm.Model(kernel="exponential", spark="constant")
TRUTH = {"alpha": 0.004, "beta": 2.0, "epsilon": 2e-6}
SIDE = 30


def census():
    """About 54,000 hosts in cells of width 1, five times as dense in the east as in the west."""
    x, y = (axis.ravel() + 0.5 for axis in np.meshgrid(np.arange(SIDE), np.arange(SIDE)))
    return pd.DataFrame(
        {"x": x, "y": y, "n": np.round(20 + 80 * x / SIDE), "half": np.where(y < 15, "S", "N")}
    )


def placed(listed, **options):
    return cilm.read_outbreak(listed, hosts=census(), cell=1, period=4, **options)


@pytest.fixture(scope="module")
def listed():
    first = pd.DataFrame({"x": [14.2, 16.7, 18.1, 12.4] * 2, "y": np.arange(8) * 1.1 + 11, "infected": 1})
    table = cilm.simulate(MODEL, placed(first, placing_seed=99), TRUTH, window=(2, 20), seed=1).to_frame()
    return table.loc[table["infected"].notna(), ["x", "y", "infected"]]


@pytest.fixture(scope="module")
def whole(listed):
    return placed(listed)


@pytest.fixture(scope="module")
def thinned(listed):
    return placed(listed, most_placed=9000)


@pytest.fixture(scope="module")
def fits(whole, thinned):
    return [cilm.fit(MODEL, each, seed=1, chains=2, draws=1000) for each in (whole, thinned)]


def test_the_weights_add_up_in_every_cell_and_are_least_near_the_cases(listed, whole, thinned):
    hosts = thinned.hosts
    assert (
        len(thinned) <= 9000 + len(listed)
        and thinned.n_hosts == len(whole)
        and "one-for-many" in codes(thinned)
    )
    assert np.allclose(hosts.by_area(hosts.stands_for), hosts.areas.counts) and hosts.stands_for.min() == 1
    assert (hosts.stands_for[np.isfinite(thinned.infected)] == 1).all()
    has_case = np.isin(hosts.area, hosts.area[: len(listed)])
    assert 3 * hosts.stands_for[has_case].mean() < hosts.stands_for[~has_case].mean()
    again = placed_again(thinned, 4)
    fresh = placed(listed, most_placed=9000, placing_seed=4)
    assert again.to_frame().equals(fresh.to_frame()) and np.array_equal(again.stands_for, fresh.stands_for)


def test_the_weighted_hosts_near_the_cases_are_right_on_average(listed, whole):
    """Over many placings, against the expectation from a very large number of points in each cell."""
    centres = listed[["x", "y"]].to_numpy()[:20]

    def pressure(points):
        return np.exp(-2 * np.linalg.norm(points[:, None] - centres, axis=2)).sum(axis=1)

    few = placed(listed, most_placed=3000)
    totals = []
    for seed in range(60):
        outbreak = placed_again(few, seed)
        totals.append(pressure(outbreak.positions[len(listed) :]) @ outbreak.stands_for[len(listed) :])
    area, rank = np.divmod(np.arange(SIDE**2 * 200), 200)
    means = pressure(points_in(whole.hosts.areas, area, rank, 1234)).reshape(-1, 200).mean(axis=1)
    expected = means @ whole.hosts.by_area(whole.hosts.is_placed)
    # The expectation has about a quarter of the error of one placing.
    assert abs(np.mean(totals) - expected) < 3 * np.std(totals) * np.hypot(60**-0.5, 0.25)


def test_cells_far_from_the_cases_are_merged_when_they_are_too_many(listed):
    outbreak = placed(listed[:8], most_placed=900)
    areas = outbreak.hosts.areas
    assert (
        len(areas.names) <= 300
        and len(set(areas.names)) == len(areas.names)
        and "cells-merged" in codes(outbreak)
    )
    assert (areas.sizes[outbreak.hosts.area[:8]] == 1).all() and areas.sizes.max() >= 4
    table = census()
    is_within = (np.abs(table[["x", "y"]].to_numpy()[:, None] - areas.centres) < areas.sizes / 2).all(axis=2)
    assert (is_within.sum(axis=1) == 1).all() and np.array_equal(table["n"] @ is_within, areas.counts)


@pytest.mark.parametrize(
    ("settings", "values"),
    [
        ({}, {}),
        ({"susceptibility": "forest"}, {"susceptibility.forest": 0.7}),
        ({"alarm": "exponential"}, None),
        ({"drift": True}, None),
    ],
)
def test_the_likelihood_is_that_of_so_many_hosts_at_each_position(settings, values):
    model = replace(MODEL, **settings)
    outbreak = read(scale=0.001)
    copies = np.where(outbreak.hosts.is_placed, 1 + np.arange(len(outbreak)) % 3, 1)
    weighted = replace(outbreak, hosts=outbreak.hosts._replace(stands_for=copies.astype(float)))
    repeated = replace(outbreak.take(np.repeat(np.arange(len(outbreak)), copies)), hosts=None)
    fast, plain = cilm.Likelihood(model, weighted), bind(model, repeated, None, 0)
    point = plain.point(dict.fromkeys(plain.layout.names, 0.1) | TRUTH | (values or {}))
    expected = log_likelihood(plain, repeated.history, plain.layout.unpack(point)).sum()
    assert fast.adaptive.value(point) == pytest.approx(expected, rel=1e-8)
    assert log_likelihood(fast.bound, weighted.history, plain.layout.unpack(point)).sum() == pytest.approx(
        expected
    )


def test_the_estimates_and_the_forecast_are_those_of_the_whole_population(fits):
    whole, thinned = fits
    for name in ("alpha", "beta"):
        one, other = (np.log(fit.draws[name]) for fit in fits)
        assert abs(one.mean() - other.mean()) < 0.5 * one.std() and other.std() == pytest.approx(
            one.std(), rel=0.1
        )
    chances = [pair_chance(fit, np.array([0.5])).median for fit in fits]
    assert chances[1] == pytest.approx(chances[0], rel=0.1)
    assert "too-few-placed" not in codes(thinned)

    forecasts = [cilm.predict(fit, 4, simulations=200, by="half", seed=1) for fit in fits]
    one, other = (each.baseline_incidence.sum(axis=1) for each in forecasts)
    assert abs(one.mean() - other.mean()) < 3 * np.hypot(one.std(), other.std()) / np.sqrt(200)
    assert "too-few-placed-to-simulate" not in codes(forecasts[1])
    for column in ("size", "attack_rate"):
        assert np.allclose(forecasts[0].groups[column], forecasts[1].groups[column])
    assert forecasts[1].groups["size"].sum() == len(whole.outbreak)


def test_too_few_individuals_bring_a_warning_in_the_fit_and_in_the_forecast(listed):
    fit = cilm.fit(MODEL, placed(listed, most_placed=300), seed=1, chains=1, draws=200)
    assert "too-few-placed" in codes(fit)
    forecast = cilm.predict(fit, 4, simulations=40, seed=1)
    assert "too-few-placed-to-simulate" in codes(forecast)
    verdict = judge_trust(
        fit, forecast, forecast, distortions=(), growth=Growth.GROWING, track=None, n_warnings=2
    )
    assert Fault.TOO_FEW_PLACED in verdict.faults


def test_the_priors_that_follow_the_map_are_those_of_the_whole_population(whole, thinned):
    one, other = (typical_neighbourhood(each) for each in (whole, thinned))
    assert np.array_equal(one.counts, other.counts)
    assert np.allclose(one.distances[5:], other.distances[5:], rtol=0.2)
    hidden = replace(MODEL, uncertain=["period"])
    for model, name in ((MODEL, "beta"), (hidden, "epsilon")):
        priors = [bind(model, each, None, 0).layout.prior(name).arguments for each in (whole, thinned)]
        assert np.allclose(*priors, rtol=0, atol=0.01)


def test_with_hidden_times_the_level_of_spread_and_of_seeding_are_for_one_host(listed, fits):
    """The period is all that is hidden, so the fit with known times shows where the level must be."""
    model = replace(MODEL, uncertain=["period"], fixed={"period.mean": 4, "period.shape": 50})
    fit = cilm.fit(model, placed(listed, most_placed=4000), (2, 14), seed=1, chains=1, draws=60, warmup=60)
    reach = [np.log(each.draws["alpha"] / each.draws["beta"] ** 2) for each in (fit, fits[0])]
    assert abs(reach[0].mean() - reach[1].mean()) < 3 * reach[0].std()
    n_seeded = (
        np.median(fit.draws["seeding"]) * fit.outbreak.n_hosts * fit.posterior.bound.observation.lookback
    )
    assert n_seeded == pytest.approx(8, rel=0.5)


def test_what_would_count_one_individual_as_one_host_is_refused(fits, thinned):
    ring = cilm.Control(vaccinate_radius=1)
    for attempt in (
        lambda: cilm.predict(fits[1], 3, controls={"ring": ring}),
        lambda: cilm.Likelihood(replace(MODEL, response=cilm.Control(cull_radius=1)), thinned),
        lambda: cilm.Likelihood(cilm.Model(clusters="kmeans:3"), thinned),
        lambda: bind(
            replace(MODEL, uncertain=["period"], priors={"seeding": "gamma(1, 1)"}), thinned, None, 0
        ),
    ):
        with pytest.raises(cilm.InputError, match="--most-placed") as raised:
            attempt()
        assert raised.value.code == "not-with-one-for-many"
    offered = default_controls(replace(thinned, host="animals"), MODEL)
    assert "control zones" in offered and not any(control.has_rings for control in offered.values())


def test_a_saved_fit_keeps_its_map(fits, tmp_path):
    fits[1].save(tmp_path / "fit.nc")
    loaded, outbreak = cilm.load(tmp_path / "fit.nc").outbreak, fits[1].outbreak
    assert np.array_equal(loaded.stands_for, outbreak.stands_for) and loaded.describe() == outbreak.describe()
    assert placed_again(loaded, 2).to_frame().equals(placed_again(outbreak, 2).to_frame())


def test_a_covariate_of_the_cases_alone_cannot_explain_who_was_infected():
    listed = cases().assign(age=range(12))
    filled = read(listed, fill="age=median")
    for model, outbreak in (
        (cilm.Model(susceptibility="age"), filled),
        (cilm.Model(transmissibility="age"), read(listed)),
    ):
        with pytest.raises(cilm.InputError) as raised:
            bind(model, outbreak, None, 0)
        assert raised.value.code == "covariate-only-of-cases"
    bound = bind(
        cilm.Model(transmissibility="age", susceptibility="log(dogs)"),
        read(listed, cells(), fill="age=3"),
        None,
        0,
    )
    assert len(bound.layout.names) == 4


def test_a_network_among_the_cases_alone_brings_a_warning():
    contacts = pd.DataFrame({"source": ["c0", "c1"], "target": ["c4", "c5"]})
    fit = cilm.fit(
        replace(MODEL, networks={"bites": contacts}), read(scale=0.001), seed=1, chains=1, draws=50
    )
    assert "contacts-only-of-cases" in codes(fit)


@pytest.mark.parametrize("model", [cilm.Model(clusters="column:ward"), cilm.Model(regions="ward")])
@pytest.mark.parametrize("fill", [None, "ward=mode"])
def test_groups_that_only_the_cases_have_are_refused_even_if_filled(model, fill):
    with pytest.raises(cilm.InputError) as raised:
        bind(model, read(cases().assign(ward=["a", "b"] * 6), fill=fill), None, 0)
    assert raised.value.code == "covariate-only-of-cases"


def test_cases_where_the_map_has_no_hosts_cast_doubt_on_its_covariates_of_risk():
    def is_doubted(hosts, **formula):
        bound = bind(cilm.Model(**formula), read(hosts=hosts), None, 0)
        return "covariate-without-escapes" in [each.code for each in placed_host_warnings(bound)]

    with_gap = cells(np.where(cells()["forest"] == 1, 0, 30))
    assert is_doubted(with_gap, susceptibility="log1p(dogs)")
    assert not is_doubted(with_gap, transmissibility="log1p(dogs)")
    assert not is_doubted(cells(), susceptibility="log1p(dogs)")
