from unittest import mock

import numpy as np
import pytest
from outbreaks import random_table, read
from scipy import stats
from scipy.special import logsumexp
from twin import Twin

import cilm
from cilm.calculus.tape import CODE, Op
from cilm.inference import chains, posterior
from cilm.inference.criteria import pointwise
from cilm.inference.fit import fit_briefly
from cilm.likelihood.tabled.adaptive import DIRECT
from cilm.model.bound import bind
from cilm.runtime.notices import Severity

SHORT = {"draws": 200, "warmup": 200}


@pytest.fixture(scope="module")
def outbreak():
    return read(random_table(1, n=30), period=5)


def test_the_posterior_matches_a_grid(outbreak):
    likelihood = cilm.Likelihood(cilm.Model(fixed={"beta": 1.0}), outbreak)
    grid = np.linspace(1e-4, 0.6, 600)
    for prior, density in [
        ("gamma(1.5, 1)", stats.gamma(1.5)),
        ("lognormal(-3, 0.2)", stats.lognorm(0.2, 0, np.exp(-3))),
    ]:
        weight = np.exp([likelihood({"alpha": alpha}) for alpha in grid]) * density.pdf(grid)
        fit = cilm.fit(cilm.Model(fixed={"beta": 1.0}, priors={"alpha": prior}), outbreak, seed=1)
        row = fit.summary().loc["alpha"]
        error = row["sd"] / np.sqrt(row["ess_bulk"])
        assert fit.draws["alpha"].mean() == pytest.approx(weight @ grid / weight.sum(), abs=4 * error)
        assert (list(fit.draws), fit.fixed) == (["alpha"], {"beta": 1.0})


def test_seeds_repeat_whatever_the_threads_and_chains_differ(outbreak):
    model = cilm.Model(cilm.KMeans(3))
    one, three, other = (
        cilm.fit(model, outbreak, seed=seed, threads=threads, **SHORT)
        for seed, threads in [(1, 1), (1, 3), (2, 1)]
    )
    assert np.array_equal(one.draws["beta"], three.draws["beta"])
    assert one.waic == three.waic
    assert not np.isin(other.draws["beta"], one.draws["beta"]).any()
    assert not np.isin(*one.draws["beta"][:2]).any()


def test_a_chosen_seed_is_recorded(outbreak):
    fit = cilm.fit(cilm.Model(), outbreak, **SHORT)
    assert cilm.fit(cilm.Model(), outbreak, seed=fit.seed, **SHORT).waic == fit.waic


def test_the_summary_and_waic_follow_from_the_draws(outbreak):
    fit = cilm.fit(cilm.Model("zone"), outbreak, seed=1, chains=2, draws=20, warmup=100)
    twin = Twin(outbreak, fit.window, outbreak.covariates["zone"], "m2")
    rows = zip(*(x.ravel() for x in fit.draws.values()), strict=True)
    terms = np.array([twin.pointwise(dict(zip(fit.draws, row, strict=True))) for row in rows])
    lppd = logsumexp(terms, axis=0) - np.log(40)
    assert fit.waic == pytest.approx(-2 * (lppd - terms.var(axis=0, ddof=1)).sum(), rel=1e-8)
    summary, alpha = fit.summary(), fit.draws["alpha"]
    assert list(summary) == ["median", "sd", "hdi_low", "hdi_high", "ess_bulk", "r_hat"]
    assert summary.at["alpha", "median"] == np.median(alpha)
    assert (
        (alpha >= summary.at["alpha", "hdi_low"]) & (alpha <= summary.at["alpha", "hdi_high"])
    ).sum() >= 38


def test_an_unconverged_fit_says_so_with_a_remedy(outbreak):
    with pytest.warns(cilm.CilmWarning, match="not converged.*--draws"):
        fit = cilm.fit(cilm.Model(), outbreak, seed=1, draws=12, warmup=0)
    assert not fit.converged
    assert (fit.notices[0].code, fit.notices[0].options) == (
        "not-converged",
        {"draws": 2000, "warmup": 1000},
    )
    assert "NOT CONVERGED" in repr(fit)


def test_pooling_over_partitions(outbreak):
    fit = cilm.fit(cilm.Model(cilm.DPMM(iterations=200)), outbreak, seed=1, partitions=3, **SHORT)
    table = fit.by_partition()
    assert fit.draws["alpha"].shape == (12, 200)
    assert table["waic"].nunique() == 3
    assert fit.waic == pytest.approx(table["waic"].mean())
    first = cilm.fit(cilm.Model(fit.pooled[0]), outbreak, seed=1, **SHORT)
    assert table["waic"].iloc[0] == first.waic


def test_clusters_see_nothing_after_the_window():
    table, model = random_table(2, n=60), cilm.Model(cilm.DPMM(iterations=200))
    hidden = table.assign(infected=table["infected"].where(table["infected"] <= 4))
    fits = [cilm.fit(model, read(t, period=5), (0, 4), seed=1, **SHORT) for t in (table, hidden)]
    assert np.array_equal(*(fit.partition.labels for fit in fits))
    assert fits[0].partition.saw_infections_until == 4
    assert fits[0].waic == pytest.approx(fits[1].waic)


def test_regions_with_no_cases_no_neighbours_or_one_member():
    table = random_table(3, n=40)
    table["region"] = np.where(table["x"] < 5, "west", "east")
    table.loc[table.index[table["infected"].isna()][:5], "region"] = "spared"
    table.loc[1, "region"] = "alone"
    model = cilm.Model(regions="region", adjacency=[("west", "east"), ("east", "spared")])
    fit = cilm.fit(model, read(table, period=5), seed=1)
    assert fit.converged
    effects = {name: fit.draws[f"region[{name}]"] for name in ("west", "east", "spared", "alone")}
    assert sum(effects.values()) == pytest.approx(0, abs=1e-9)
    assert min(effects, key=lambda name: np.median(effects[name])) == "spared"


@pytest.mark.parametrize(
    ("model", "options", "code", "words"),
    [
        ({"fixed": {"alpha": 1, "beta": 1}}, {}, "nothing-to-fit", "Use loglik"),
        ({}, {"draws": 10**9}, "too-large", "draws"),
        ({}, {"chains": 0}, "too-small", "at least 1"),
        ({}, {"seed": 1.5}, "not-whole-number", "seed"),
        ({"clusters": "zone"}, {"partitions": 5}, "cannot-pool-partitions", "--clusters dpmm"),
        ({"susceptibility": "z + I(2 * z)"}, {}, "unidentified-term", r"I\(2 \* z\)"),
        ({"priors": {"beta": "uniform(-2, -1)"}}, {}, "prior-outside-range", "beta"),
    ],
)
def test_requests_that_make_no_sense(outbreak, model, options, code, words):
    with pytest.raises(cilm.InputError, match=words) as error:
        cilm.fit(cilm.Model(**model), outbreak, **options)
    assert error.value.code == code


def test_an_acceptance_target_of_one_is_refused(outbreak):
    with pytest.raises(cilm.InputError, match="--target-accept"):
        cilm.fit(cilm.Model(), outbreak, target_accept=1.0)


def test_what_a_fit_changed_in_the_model_is_a_note(outbreak):
    sums = {"susceptibility_form": "linear", "transmissibility_form": "linear"}
    model = cilm.Model(susceptibility="z", transmissibility="z", drift=True, **sums)
    fit = cilm.fit(model, outbreak, (3, 3), seed=1, **SHORT)
    notes = [note.code for note in fit.notices if note.severity == Severity.NOTE]
    assert notes == ["drift-left-out", "coefficient-held"]
    assert (fit.model.drift, fit.fixed) == (False, {"transmissibility.Intercept": 1})


def test_a_brief_fit_has_the_same_draws_and_skips_the_scores_and_checks(outbreak):
    with mock.patch("cilm.inference.fit.find_distortions", return_value=[]) as check_of_record:
        brief = fit_briefly(bind(cilm.Model(), outbreak, (1, 7), 1), chains=2, seed=1, **SHORT)
        assert not check_of_record.called and np.isnan(brief.waic)
        full = cilm.fit(cilm.Model(), outbreak, (1, 7), chains=2, seed=1, target_accept=0.8, **SHORT)
        assert check_of_record.called
    np.testing.assert_array_equal(brief.draws["beta"], full.draws["beta"])


@pytest.mark.parametrize(("labels", "overlap"), [(np.arange(400) % 2, True), (np.arange(400) // 200, False)])
def test_clusters_on_top_of_each_other_bring_a_warning(labels, overlap):
    outbreak = read(random_table(1, n=400).sort_values("x").assign(y=0.0), period=5)
    fit = cilm.fit(cilm.Model(labels), outbreak, seed=1, **SHORT)
    found = [note for note in fit.notices if note.code == "clusters-overlap"]
    assert len(found) == overlap and all("Clusters 0 and 1" in note for note in found)


def test_a_fit_that_diverges_tries_smaller_steps_unless_told_otherwise(outbreak, monkeypatch):
    monkeypatch.setattr("cilm.inference.acceptance.BRISK", 0.2)
    told, free = (cilm.fit(cilm.Model("zone"), outbreak, seed=1, target_accept=t) for t in (0.2, None))
    assert told.divergences > 40 > free.divergences
    assert (told.settings.target_accept, free.settings.target_accept) == (0.2, 0.95)


@pytest.mark.parametrize("width", [2.5, 0.2])
def test_a_guided_fit_is_exact_even_if_its_first_compression_is_too_narrow(monkeypatch, width):
    """It must then compress on its draws, and not fall back on direct sums."""
    monkeypatch.setattr("cilm.inference.posterior._CLOUD_WIDTH", width)
    start = cilm.population("uniform", 900, index_cases=10, seed=1).to_frame()
    start[["z", "w"]] = np.random.default_rng(0).normal(size=(900, 2))
    start, model = cilm.read_outbreak(start, period=3), cilm.Model(transmissibility="z + w")
    truth = {"alpha": 0.15, "beta": 2.0, "transmissibility.z": 0.3, "transmissibility.w": -0.2}
    outbreak, steps = cilm.simulate(model, start, truth, (1, 12), seed=1), []
    with mock.patch.object(
        posterior, "run_chains", lambda *given: steps.extend(given[0]) or chains.run_chains(*given)
    ):
        fit = cilm.fit(model, outbreak, (1, 12), seed=1, draws=500)
    assert (len(steps) > 1) == (width < 1) and (width < 1 or steps[0].guide is not None)
    assert Op.PAIRS not in steps[-1].density.tape.ops[:, CODE]
    likelihood = cilm.Likelihood(model, outbreak, (1, 12)).adaptive
    points = np.column_stack([fit.draws[name].ravel() for name in truth])
    direct = pointwise(likelihood.at(DIRECT), points)
    np.testing.assert_allclose([fit.lppd, fit.p_waic], direct[:2], atol=1e-7)
