"""The search: its evidence against integration, what it finds and leaves alone, and how ties reach a forecast."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from reporting.pages import QUICK, WINDOW, Page, answers, example_table
from scipy import stats
from scipy.special import logsumexp

import cilm
from cilm.attribution.pace import pace
from cilm.evaluation.search.candidates import at_default, terms_of, usable_columns
from cilm.evaluation.search.evidence import measure
from cilm.evaluation.search.terms import Screen, Term
from cilm.evaluation.verdicts.pace import Side
from cilm.evaluation.verdicts.search import Margin
from cilm.inference.choice import Choice, Scope
from cilm.likelihood import plain
from cilm.likelihood.tabled.adaptive import AdaptiveLikelihood
from cilm.model.bound import bind

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::cilm.CilmWarning")]
BRIEF = {"full_only": True, "origins": "none", "controls": {}, "simulations": 100, **QUICK}


def example():
    return cilm.read_outbreak(example_table(), period=4)


@cache
def planted():
    """Transmission is cut to a third from step 13, herds raise the risk, and open farms pass more on."""
    rng, table = np.random.default_rng(1), cilm.population("uniform", 1800, index_cases=40, seed=1).to_frame()
    table = table[["id", "x", "y", "infected"]].assign(
        herd=rng.lognormal(3, 1.2, 1800), open=rng.integers(0, 2, 1800), noise=rng.normal(size=1800)
    )
    series = pd.DataFrame({"time": [0, 13], "ban": [0, 1]})
    model = cilm.Model(kernel="exponential", susceptibility="log(herd) + ban", transmissibility="open")
    truth = {"alpha": 0.0022, "beta": 0.3, "susceptibility.log(herd)": 0.7, "susceptibility.ban": -1.1}
    start = cilm.read_outbreak(table, period=4, never="none", time_covariates=series)
    return cilm.simulate(model, start, truth | {"transmissibility.open": 1.5}, (1, 20), seed=1)


@pytest.mark.parametrize("parts", [{}, {"kernel": "cauchy", "susceptibility": "z"}, {"drift": True}])
def test_the_evidence_is_the_mean_likelihood_under_the_prior(parts):
    model, n, rng = (
        cilm.Model(priors={"alpha": "lognormal(-2.5, 0.7)"}, **parts),
        3_000_000 if "kernel" in parts else 40_000,
        np.random.default_rng(1),
    )
    bound = bind(model, example(), WINDOW, 0)
    laws = {"lognormal": rng.lognormal, "normal": rng.normal, "gamma": lambda a, b, n: rng.gamma(a, 1 / b, n)}
    laws["halfnormal"] = lambda sd, n: np.abs(rng.normal(0, sd, n))
    priors = map(bound.layout.prior, bound.layout.free)
    points = np.column_stack([laws[prior.family](*prior.arguments, n) for prior in priors])
    if model.drift:
        weights, walks = (
            bound.cases_by_step,
            np.array([bound.layout.walk.draw(*own[-2:], rng) for own in points]),
        )
        points = np.hstack([points, walks - np.average(walks, 1, weights)[:, None]])
    logs = AdaptiveLikelihood(bound, bound.outbreak.history).at().program.many(points)[:, 0]
    logs = np.nan_to_num(logs, nan=-np.inf)
    expected = logsumexp(logs) - np.log(n)
    assert 2 * logsumexp(logs) - logsumexp(2 * logs.clip(-1e6)) > np.log(
        30
    )  # enough effective draws to judge by
    assert measure(bound, bound.outbreak.history, {}).evidence == pytest.approx(expected, abs=0.4)


@pytest.mark.parametrize("role", ["susceptibility", "transmissibility"])
def test_a_screened_term_gets_the_estimate_of_the_whole_likelihood(role):
    outbreak, fixed = planted(), {"beta": 0.3}
    model = cilm.Model(kernel="exponential", fixed=fixed, priors={"alpha": "lognormal(-4, 30)"})
    bound = bind(model, outbreak, (1, 20), 0)
    screen = Screen(bound, outbreak.history, measure(bound, outbreak.history, {}).values)
    term = Term.of(bound, role, "open", "open")
    whole = measure(bind(replace(model, **{role: "open"}), outbreak, (1, 20), 0), outbreak.history, {})
    assert screen.fit(role, [term]).coefficients * term.scales == pytest.approx(
        whole.values[f"{role}.open"], abs=0.01
    )
    gain = whole.evidence - measure(bound, outbreak.history, {}).evidence
    assert screen.fit(role, [term]).evidence - screen.fit(role, []).evidence == pytest.approx(gain, abs=0.2)


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    options = BRIEF | {"origins": [10, 14], "steps": 5, "candidates": ["herd", "OPEN", "noise"]}
    with warnings.catch_warnings(action="ignore", category=cilm.CilmWarning):
        return cilm.analyse(planted(), tmp_path_factory.mktemp("found"), window=(1, 20), **options)


def test_it_finds_what_was_planted_and_says_why(found):
    model = found.fit.model
    assert (found.used, list(found.fits)) == ("selected", ["full", "selected"])
    assert (model.susceptibility, model.transmissibility, model.drift) == ("log(herd)", "open", True)
    assert model.kernel.name in ("exponential", "gaussian", "cauchy")
    search = found.verdicts.searches["selected"]
    assert {trial.option: Margin.of(trial.log_odds) for trial in search.added} == {
        "log(herd)": Margin.CLEAR,
        "open": Margin.CLEAR,
    }
    assert search.unhelpful == ("noise",) and found.verdicts.untried_columns == ["ban"]
    assert found.verdicts.pace.change_side is Side.BELOW
    said = answers(found)
    for words in (
        "5 kernels",
        "clearly favour adding log(herd) on the rate of being",
        "“noise” did not help",
    ):
        assert words in said["comparison"]
    assert "“ban” looks usable" in said["comparison"] and "“infected”" not in said["comparison"]
    assert "has fallen" in said["pace"] and "Of 2 earlier forecasts of the next 5 steps" in said["track"]
    assert {finding.section for finding in found.findings} <= Page(found.path).ids
    files = {file.name for file in found.files}
    assert {"selected.nc", "search.csv", "pace.csv", "backtest.csv"} <= files


def test_a_saved_choice_gives_the_same_forecast_and_page(found, tmp_path):
    fits = {name: cilm.load(found.path.with_name(f"{name}.nc")) for name in found.fits}
    again = cilm.report(fits, tmp_path, steps=5, simulations=100, controls={}, origins=[10, 14], seed=1)
    assert again.findings == found.findings
    pd.testing.assert_frame_equal(again.search, found.search)


def test_a_ban_that_is_a_candidate_takes_the_place_of_drift(tmp_path):
    model = cilm.Model(kernel="exponential", susceptibility="log(herd)", transmissibility="open")
    result = cilm.analyse(planted(), tmp_path, model, (1, 20), candidates=["ban", "herd"], **BRIEF)
    assert result.fit.model.susceptibility == "log(herd) + ban" and not result.fit.model.drift
    assert set(result.search["part"]) == {"drift", "spark", "susceptibility", "transmissibility"}
    assert result.pace["level_median"].iloc[-1] / result.pace["level_median"].iloc[0] == pytest.approx(
        0.33, rel=0.3
    )


def test_search_none_searches_nothing_and_use_still_chooses(tmp_path):
    assert list(cilm.analyse(example(), tmp_path, window=WINDOW, search="none", **BRIEF).fits) == ["full"]
    result = cilm.analyse(example(), tmp_path, window=WINDOW, search=["drift"], use="full", **BRIEF)
    assert (result.used, set(result.search["part"])) == ("full", {"drift"})
    assert result.fits["selected"].model.susceptibility is None  # though z matters, nobody asked


@pytest.mark.parametrize(
    ("model", "free"),
    [
        (cilm.Model(), ["kernel", "spark", "drift"]),
        (cilm.Model("zone"), ["kernel", "spark", "drift"]),
        (cilm.Model("zone", "m3", drift=True), ["kernel"]),
        (cilm.Model(spark="constant", fixed={"beta": 2}), ["drift"]),
        (cilm.Model(kernel="gaussian"), ["spark", "drift"]),
        (cilm.Model(response="cull_radius=1"), ["kernel", "spark", "drift", "spark_drift"]),
        (cilm.Model(spark="constant", spark_drift=True, response="cull_radius=1"), ["kernel", "drift"]),
        (cilm.Model("zone", "m1", response="cull_radius=1"), ["kernel", "drift"]),
    ],
)
def test_what_the_user_specified_stays(model, free):
    assert at_default(model, example()) == free


def test_clusters_stay_if_something_needs_them(tmp_path):
    options = BRIEF | {"full_only": False, "search": ["drift"]}
    result = cilm.analyse(example(), tmp_path, cilm.Model("zone", vary=["alpha"]), WINDOW, **options)
    assert result.fit.model.vary == ("alpha",) and result.fit.partition.n_clusters == 3
    assert set(result.comparison.table.index) == {"full", "composite"}


def test_terms_suit_their_columns_and_outcomes_are_not_suggested():
    rng, table = np.random.default_rng(1), example_table()
    columns = {
        "herd size": rng.lognormal(3, 1, 150),
        "sheep": rng.poisson(0.5, 150) ** 3,
        "year": rng.normal(1990, 5, 150),
    }
    table = table.assign(
        **columns, same=1, culled_on=table["infected"].fillna(0), sick=table["infected"].notna()
    )
    outbreak = cilm.read_outbreak(table.assign(row=range(150)), period=4, removed="none")
    terms = [terms_of(outbreak, name, outbreak.window(WINDOW)) for name in (*columns, "zone", "same")]
    assert terms == [
        ["`herd size`", "log(`herd size`)"],
        ["sheep", "log1p(sheep)"],
        ["center(year)"],
        ["zone"],
        [],
    ]
    assert usable_columns(outbreak) == ["z", "zone", *columns]


def test_a_rival_takes_its_share_of_a_forecast_but_not_of_a_check(tmp_path):
    still, wild = (cilm.fit(cilm.Model(fixed={"alpha": a}), example(), WINDOW, **QUICK) for a in (1e-9, 1e6))
    replace(still, choice=Choice(cilm.Model(), Scope(), (), (), ((0.3, wild),))).save(tmp_path / "both.nc")
    both = cilm.load(tmp_path / "both.nc")
    assert cilm.predict(both, 2, simulations=100, seed=1).risk["risk"].median() == pytest.approx(0.3)
    assert cilm.predict(both, simulations=100, seed=1).risk["risk"].max() == 0


@pytest.mark.parametrize("response", [None, "zone_radius=2,zone_effect=0.3,start=9"])
def test_the_reproduction_number_is_the_expected_cases_of_the_infectious_times_their_period(response):
    # Under the response, nothing changes the rate of all at once, so the likelihood has no need of single steps.
    formula = "log(herd)" if response else "log(herd) + ban"
    outbreak = planted()
    model = cilm.Model(kernel="exponential", susceptibility=formula, spark="constant", response=response)
    fixed = {"alpha": 0.003, "susceptibility.log(herd)": 0.7, "epsilon": 1e-3}
    if response is None:
        fixed["susceptibility.ban"] = -1.1
    fit = cilm.fit(
        replace(model, fixed=fixed, priors={"beta": "normal(0.3, 0.0001)"}), outbreak, (1, 20), **QUICK
    )
    bound, history = fit.posterior.bound, outbreak.history
    values = bound.layout.unpack(bound.point(fixed | {"beta": 0.3, "epsilon": 0}))
    expected = [
        -4
        * np.expm1(-plain.rates(bound, history, values, t, np.flatnonzero(history.at_risk(t)))).sum()
        / history.infectious(t).sum()
        for t in range(1, 21)
    ]
    np.testing.assert_allclose(pace(fit)["r_median"], expected, rtol=0.1)
    assert stats.gmean(pace(fit)["r_median"] / expected) == pytest.approx(1, abs=0.025)


def test_a_baseline_that_did_better_is_the_first_warning(tmp_path):
    wrong = cilm.Model(fixed={"alpha": 30})
    result = cilm.analyse(example(), tmp_path, wrong, WINDOW, search="none", **BRIEF | {"origins": "auto"})
    assert result.warnings[0].startswith(
        "Earlier in this outbreak, simply carrying recent counts on forecast better"
    )
    assert max(result.backtest.table["origin"] + result.backtest.steps) == WINDOW[1]


def test_the_results_of_surveys_are_not_offered_as_a_candidate():
    table = example_table()
    visits = pd.concat(table.assign(visit=t, sick=(table["infected"] <= t) * 1) for t in range(2, 9))
    outbreak = cilm.read_outbreak(visits.drop(columns="infected"), survey="visit", status="sick")
    assert usable_columns(outbreak) == ["z", "zone"]


@pytest.mark.parametrize("words", [(0, 1), ("healthy", "diseased")])
@pytest.mark.parametrize("n_first", [1, 8])
def test_nor_are_they_when_nearly_all_become_cases(n_first, words):
    table = example_table()[["x", "y", "z", "zone"]]
    place = np.arange(len(table))
    found = np.select([place < n_first, place == place[-1]], [1, np.inf], 2 + place % 2)
    visits = pd.concat(table.assign(visit=t, sick=np.take(words, 1 * (found <= t))) for t in range(1, 4))
    outbreak = cilm.read_outbreak(visits, survey="visit", status="sick")
    assert usable_columns(outbreak) == ["z", "zone"]


@pytest.mark.parametrize(("draws", "kept"), [(None, 2000), (20, 20)])
def test_a_short_fit_of_the_winner_that_fails_is_made_again_in_full(tmp_path, monkeypatch, draws, kept):
    monkeypatch.setattr("cilm.workflows.analyse._DRIFT_DRAWS", 20)
    options = BRIEF | {"draws": draws, "search": ["kernel"]}
    fit = cilm.analyse(planted(), tmp_path, cilm.Model(drift=True), (1, 20), **options).fit
    assert fit.model.kernel.name != "power" and fit.draws["alpha"].shape[1] == kept
