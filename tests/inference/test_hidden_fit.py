"""Fits with hidden times, as a user makes them."""

import json
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import small_live_outbreak as live
from outbreaks import line

import cilm
from cilm.cli.main import run
from cilm.inference.chains import Settings
from cilm.inference.hidden import posterior
from cilm.inference.hidden.start import find_start
from cilm.inference.hidden.workspace import Workspace
from cilm.likelihood.incremental.building import engine
from cilm.model.bound import bind

pytestmark = pytest.mark.slow

NAN, WINDOW = np.nan, (1, 16)
TRUTH = {"alpha": 0.25, "beta": 2.0, "seeding": 0.003}
MODEL = cilm.Model(delay=3, lookback=5)
QUICK = {"seed": 1, "chains": 2, "draws": 30, "warmup": 30}


@pytest.fixture(scope="module")
def reference(shared):
    return json.loads((shared / "reference/hidden.json").read_text())


@pytest.fixture(scope="module")
def detections():
    table = cilm.population("uniform", 300, seed=1).to_frame()[["id", "x", "y"]].assign(detected=NAN)
    start = cilm.read_outbreak(table, detected="detected", latent=1)
    return cilm.simulate(MODEL, start, TRUTH, WINDOW, seed=1, cull_after=1)


@pytest.fixture
def far_pairs(monkeypatch):
    monkeypatch.setattr(engine, "_MOST_FOR_ALL_PAIRS", 0)
    monkeypatch.setattr(engine, "_PATCH_WEIGHT", 5.0)


def run_reference(shared, case, folder, *flags):
    path = folder / "fit.nc"
    options = [*shlex.split(case["options"]), *flags, "--seed", "1", "--out", str(path)]
    assert run(["fit", str(shared / "data" / case["data"]), *options]) == 0
    return cilm.load(path)


def assert_agree(fit, other, names):
    """Within five Monte Carlo errors."""
    ours, theirs = fit.summary().loc[names], other.summary().loc[names]
    error = 1.25 * theirs["sd"] * np.sqrt(1 / ours["ess_bulk"] + 1 / theirs["ess_bulk"])
    assert (error < 0.1 * theirs["sd"]).all()
    assert ((ours["median"] - theirs["median"]).abs() < 5 * error).all()
    np.testing.assert_allclose(ours["sd"], theirs["sd"], rtol=0.15)


@pytest.mark.parametrize(
    ("name", "number"), [*(("hidden", n) for n in range(4)), ("response", 0), ("response", 1)]
)
def test_the_exact_reference_cases(shared, tmp_path, name, number):
    case = json.loads((shared / f"reference/{name}.json").read_text())["exact"][number]
    times = run_reference(shared, case, tmp_path).infection_times
    ours = {(row.id, row.time): row.probability for row in times.itertuples()}
    theirs = {(who, int(t)): p for who, row in case["infection_times"].items() for t, p in row.items()}
    assert set(ours) <= set(theirs)
    assert max(abs(ours.get(key, 0) - p) for key, p in theirs.items()) < 0.015


def test_the_reference_posterior(shared, reference, tmp_path):
    case = reference["posterior"]
    papers = ["--prior", "alpha=gamma(1.5, 1)", "--prior", "beta=gamma(2, 3)"]
    fit = run_reference(shared, case, tmp_path, *papers)
    assert fit.converged
    for name, theirs in (case["parameters"] | {"undetected": case["undetected"]}).items():
        draws = fit.undetected if name == "undetected" else fit.draws[name]
        assert abs(np.median(draws) - theirs["median"]) < 0.35 * theirs["sd"]


@pytest.mark.parametrize("far", [False, True])
def test_a_record_that_pins_every_time_agrees_with_the_exact_fit(request, far):
    if far:
        request.getfixturevalue("far_pairs")
    start = cilm.population("uniform", 300, index_cases=4, seed=2)
    outbreak = cilm.simulate(cilm.Model(), start, {"alpha": 0.5, "beta": 2.5}, (1, 10), seed=2)
    hidden = cilm.fit(cilm.Model(uncertain=["infection"]), outbreak, (1, 10), seed=1)
    assert_agree(hidden, cilm.fit(cilm.Model(), outbreak, (1, 10), seed=1), ["alpha", "beta"])
    assert not hidden.undetected.any() and (hidden.infection_times["probability"] == 1).all()


def test_sampling_far_pairs_agrees_with_summing_them(request, detections):
    summed = cilm.fit(MODEL, detections, WINDOW, seed=1)
    request.getfixturevalue("far_pairs")
    sampled = cilm.fit(MODEL, detections, WINDOW, seed=2)
    assert_agree(sampled, summed, list(summed.draws))
    assert abs(sampled.undetected.mean() - summed.undetected.mean()) < 0.3 * summed.undetected.std()


def test_a_table_of_distances_agrees_with_direct_sums(detections):
    bound = bind(MODEL, detections, WINDOW, 0)
    sample = posterior.sample_hidden(bound, Settings(1, 10, 20, 0.8), 1, False)
    draw, works = sample.last.snapshot(), map(posterior.Workspace, (sample.last.engine, engine.Engine(bound)))
    assert sample.last.engine.setup.has.table
    assert next(works).value_at(draw) == pytest.approx(next(works).value_at(draw), abs=1e-6)


class Bumpy(cilm.Kernel):
    """Interval arithmetic cannot see that its denominator is positive."""

    priors = {"beta": "gamma(4, 2)"}

    def __call__(self, d, beta):
        return 1 / (1 + d**beta + 1e3 * (d - 0.5 * d * 2))


@pytest.mark.parametrize(("kernel", "sampled"), [("power", True), (Bumpy(), False)])
def test_far_pairs_are_sampled_only_if_the_kernel_has_a_bound(detections, far_pairs, kernel, sampled):
    bound = bind(replace(MODEL, kernel=kernel), detections, WINDOW, 0)
    assert posterior.sample_hidden(bound, Settings(1, 10, 10, 0.8), 1, False).last.engine.has_far == sampled


def test_far_pairs_are_summed_under_a_flat_kernel(detections, far_pairs):
    bound = bind(replace(MODEL, fixed={"beta": 0.1}), detections, WINDOW, 0)
    assert not posterior.sample_hidden(bound, Settings(1, 10, 10, 0.8), 1, False).last.engine.has_far


def test_a_seed_gives_the_same_draws_on_any_number_of_threads(detections, far_pairs):
    one, two = (cilm.fit(MODEL, detections, WINDOW, threads=n, **QUICK) for n in (1, 2))
    for name in one.draws:
        np.testing.assert_array_equal(one.draws[name], two.draws[name])
    pd.testing.assert_frame_equal(one.infection_times, two.infection_times)


def test_nothing_recorded_after_the_window_is_used(detections):
    fits = [cilm.fit(MODEL, each, (1, 12), **QUICK) for each in (detections, detections.known_by(12))]
    assert (detections.detected > 12).any()
    np.testing.assert_array_equal(fits[0].undetected, fits[1].undetected)


def test_the_chances_add_up_to_the_cases_and_the_undetected(detections):
    fit = cilm.fit(MODEL, detections, WINDOW, seed=1, draws=200)
    chances = fit.infection_times.groupby("id")["probability"].sum().reindex(detections.ids, fill_value=0)
    found = np.isfinite(detections.detected)
    np.testing.assert_allclose(chances[found], 1)
    assert chances[~found].sum() == pytest.approx(fit.undetected.mean(), rel=0.05)
    assert np.isnan(fit.waic)


def test_a_run_that_reaches_its_budget_stops_and_warns(detections, monkeypatch):
    monkeypatch.setattr(posterior, "_MOST_DRAWS", 600)
    monkeypatch.setattr(posterior, "_FEWEST_AT_MOST", 600)
    fit = cilm.fit(MODEL, detections, WINDOW, seed=1, chains=1)
    assert fit.undetected.shape == (1, 600) and not fit.converged
    assert "not-converged" in {warning.code for warning in fit.notices}


def test_tied_times_do_not_collapse_a_nearly_geometric_period():
    model = cilm.Model(uncertain=["period"], fixed={"period.shape": 1})
    truth = {"alpha": 0.6, "beta": 2.0, "period.mean": 4}
    start = cilm.population("uniform", 300, period=4, index_cases=5, seed=1)
    outbreak = cilm.simulate(model, start, truth, (1, 12), seed=1)
    summary = cilm.fit(model, outbreak, (1, 12), seed=1).summary()
    for name, value in truth.items():
        assert abs(summary.at[name, "median"] - value) < 3 * summary.at[name, "sd"]
    assert summary.at["beta", "sd"] < 0.2


def test_uneven_surveys_recover_alpha(shared):
    outbreak = cilm.read_outbreak(shared / "faults/a/uneven_surveys.csv", survey="year", status="sick")
    fit = cilm.fit(cilm.Model(uncertain=["infection"]), outbreak, seed=1)
    low, high = fit.summary().loc["alpha", ["hdi_low", "hdi_high"]]
    assert fit.converged and low < 0.08 < high


def few(model=MODEL, window=(1, 8), **columns):
    table = line([NAN] * 3, **({"detected": [1, 5, NAN]} | columns)).drop(columns="infected")
    outbreak = cilm.read_outbreak(table, latent=1, **{name: name for name in table.columns[2:]})
    return cilm.fit(model, outbreak, window, **QUICK)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": cilm.Model()}, "with --delay"),
        ({"removed": [0, NAN, NAN]}, "Detection comes after removal"),
        ({"earliest": [NAN, 5, NAN]}, "No history can explain the record of"),
        ({"model": replace(MODEL, lookback=1), "window": (4, 8)}, "too short.*--lookback of 4"),
        ({"model": replace(MODEL, condition_on_unexplained=True)}, "Drop --condition-on-unexplained"),
        ({"model": replace(MODEL, clusters=[0, 0, 1], spark="none")}, "clusters need a spark"),
        ({"removed": [1, NAN, 0], "earliest": [NAN, 3, NAN]}, "nobody who could reach it"),
    ],
)
def test_what_cannot_be_fitted_is_refused(options, message):
    with pytest.raises(cilm.InputError, match=message):
        few(**options)


def test_there_is_no_likelihood_of_hidden_times(detections):
    with pytest.raises(cilm.InputError, match="hidden"):
        cilm.Likelihood(MODEL, detections, WINDOW)


@pytest.fixture(scope="module")
def drifting():
    bound = bind(replace(live.MODEL, drift=True), live.detections(), live.WINDOW, 0)
    return engine.Engine(bound).with_table(0, True)


def test_every_chain_starts_near_the_posterior(drifting):
    for seed in range(16):
        find_start(work := Workspace(drifting), np.random.default_rng(seed))
        values = drifting.bound.layout.unpack(drifting.outputs.to_points(work.position))
        assert 1 < values["beta"][0] < 4
        assert np.abs(values["drift"]).max() < 6


@pytest.mark.parametrize("paper_priors", [False, True])
def test_a_start_infects_about_as_many_as_the_record_suggests(paper_priors):
    """The paper's typical spark would infect everyone on this map in a few steps."""
    rng, size = np.random.default_rng(0), 4000
    table = pd.DataFrame({"x": rng.uniform(0, 100, size), "y": rng.uniform(0, 100, size), "detected": NAN})
    table.loc[table["x"].nsmallest(60).index, "detected"] = rng.integers(1, 40, 60)
    outbreak = cilm.read_outbreak(table, detected="detected", latent=2, period=8)
    model = cilm.Model(delay=7, kernel="cauchy", spark="constant", drift=True, paper_priors=paper_priors)
    tabled = engine.Engine(bind(model, outbreak, None, 0)).with_table(0)
    for seed in range(4):
        find_start(work := Workspace(tabled), np.random.default_rng(seed))
        values = tabled.bound.layout.unpack(tabled.outputs.to_points(work.position))
        assert work.infected.sum() < 2 * 60
        assert 3 < values["delay.mean"][0] < 14  # the record says little of it, so it stays near the guess


def test_the_error_of_a_table_under_a_steep_kernel_never_raises_the_density(drifting):
    work = Workspace(drifting)
    find_start(work, rng := np.random.default_rng(1))
    work.scan(drifting.found, rng)
    start, best = work.position.copy(), work.value_and_gradient(work.position)[0]
    for steeper in np.linspace(1, 4, 30):  # in log beta
        position = start + np.append([0, steeper], rng.normal(0, 3, len(start) - 2))
        assert not work.value_and_gradient(position)[0] > best
