import numpy as np
import pandas as pd
import pytest
from outbreaks import random_table, read
from reporting.pages import QUICK, WINDOW, Page, example_table

import cilm
from cilm.workflows import demo
from cilm.workflows.plan import default_mixture, models_to_fit

pytestmark = pytest.mark.slow


def test_dated_outbreak_with_pooled_mixture_clusters(tmp_path):
    table = example_table()
    table["infected"] = pd.Timestamp("1861-03-01") + pd.to_timedelta(table["infected"], "D")
    outbreak, window = cilm.read_outbreak(table, period=4), ("1861-03-04", "1861-03-13")
    model = cilm.Model(cilm.DPMM(iterations=100, chains=2))
    with pytest.warns(cilm.CilmWarning, match="saw the infection times"):
        result = cilm.analyse(
            outbreak, tmp_path, model, window, partitions=2, steps=3, simulations=50, **QUICK
        )

    alone = cilm.fit(cilm.Model(), outbreak, window, **QUICK)
    np.testing.assert_array_equal(result.fits["full"].draws["beta"], alone.draws["beta"])
    assert cilm.load(tmp_path / "composite.nc").partition.saw_infections_until == alone.window.last
    assert result.comparison.criterion == "holdout"
    page = Page(result.path)
    assert "1861-03-14 to 1861-03-16" in page.text
    assert any("depends on its clusters" in description for description in page.pictures)
    assert pd.read_csv(tmp_path / "forecast.csv")["time"][0] == "1861-03-14"
    assert len(pd.read_csv(tmp_path / "partitions.csv")) == 2


def test_networks_alone_need_no_positions(tmp_path):
    outbreak = cilm.read_outbreak(example_table().drop(columns=["x", "y"]), period=4)
    model = cilm.Model(kernel=None, spark="constant", networks={"zone": cilm.Network.parse("column:zone")})
    result = cilm.analyse(outbreak, tmp_path, model, WINDOW, simulations=50, **QUICK)
    page = Page(result.path)
    assert (list(result.fits), result.comparison) == (["full", "selected"], None)
    assert list(result.forecast.controls) == ["faster removal"]
    assert {"forecast", "risk", "sources"} <= page.ids
    assert not page.has_picture("Risk by distance")
    assert "came from outside" in result.describe()


def test_an_ended_outbreak_and_models_that_cannot_be_ranked(tmp_path):
    table = example_table().dropna(subset="infected")
    table["alone"] = table["infected"] == table["infected"].max()
    outbreak = cilm.read_outbreak(table)
    result = cilm.analyse(
        outbreak, tmp_path, cilm.Model("alone", "none"), search="none", simulations=50, **QUICK
    )
    assert (result.comparison, result.used) == (None, "full")
    assert any("cannot be ranked" in warning for warning in result.warnings)
    assert "No more cases" in result.describe()
    page = Page(result.path)
    assert {finding.section for finding in result.findings} <= page.ids


def test_the_full_model_keeps_all_that_needs_no_clusters():
    shared = {"kernel": "exponential", "susceptibility": "z", "alarm": "hill"}
    composite = cilm.Model(
        cilm.KMeans(3),
        "m1",
        vary=["alpha"],
        regions="clusters",
        alarm_count="cluster",
        priors=dict.fromkeys(["beta", "epsilon", "alpha.sd", "region.sd"], "gamma(2, 2)"),
        fixed={"beta_between": 2},
        **shared,
    )
    models = models_to_fit(composite, None)
    assert models["composite"] is composite
    assert repr(models["full"]) == repr(cilm.Model(priors={"beta": "gamma(2, 2)"}, **shared))


@pytest.mark.parametrize(("given", "sparks"), [(None, ["none", "m2"]), ("constant", ["constant"] * 2)])
def test_a_model_without_clusters_gains_the_mixture(given, sparks):
    model = cilm.Model(spark=given, regions="zone")
    full, composite = models_to_fit(model, cilm.DPMM()).values()
    assert [full.spark, composite.spark] == sparks
    assert (full.clusters, full.regions, composite.clusters) == (None, "zone", cilm.DPMM())
    assert models_to_fit(model, None) == {"full": model}


def test_the_demo_s_outbreak_repeats_and_is_still_running():
    table = demo.example_table()
    pd.testing.assert_frame_equal(table, demo.example_table())
    outbreak = cilm.read_outbreak(table, latent=2, period=4)
    assert list(table.columns[:4]) == ["id", "x", "y", "infected"]
    assert not outbreak.warnings
    assert (outbreak.infected <= demo.WINDOW[1]).sum() > 100
    assert (outbreak.infected > demo.WINDOW[1]).sum() > 30


@pytest.mark.filterwarnings("ignore::cilm.CilmWarning")
@pytest.mark.parametrize(("scale", "kernel"), [(1, "offset-power"), (1000, "offset-power:700")])
def test_shared_positions_and_a_case_with_no_source_change_the_model_and_say_so(tmp_path, scale, kernel):
    table = example_table()
    table[["x", "y"]] *= scale
    table.loc[1, ["x", "y"]] = table.loc[0, ["x", "y"]]
    table.loc[table["infected"].isna().idxmax(), "infected"] = 25
    outbreak = cilm.read_outbreak(table, period=4)
    with pytest.raises(cilm.InputError, match="share a position"):
        cilm.fit(cilm.Model(), outbreak)
    result = cilm.analyse(outbreak, tmp_path, cilm.Model("zone"), origins=[12], simulations=50, **QUICK)
    assert {(f.model.kernel.name, f.model.spark) for n, f in result.fits.items() if n != "selected"} == {
        (kernel, "constant")
    }
    assert result.fit.model.kernel.name != "power" and result.fit.model.spark == "constant"
    for words in (
        "p0 and p1) share a position",
        f"So the {kernel} kernel",
        "(time 25)",
        "constant risk of infection",
    ):
        assert words in Page(result.path).text
    assert len(result.backtest.table) == 1


def test_a_large_population_is_clustered_on_a_sample_and_the_page_says_so(tmp_path, monkeypatch):
    assert default_mixture(20_000, None).settings == cilm.DPMM().settings
    assert default_mixture(20_001, 100).n_samples >= 100
    monkeypatch.setattr("cilm.workflows.plan._LARGE", 100)
    monkeypatch.setattr("cilm.workflows.plan._SAMPLE", 100)
    options = {"search": ["none"], "origins": "none", "holdout": "none", "simulations": 40, "draws": 100}
    report = cilm.analyse(read(random_table(1, n=400), period=3), tmp_path / "out", seed=1, **options)
    assert report.fits["composite"].partition.diagnostics["n_used"] == 100
    assert "learned from a sample of 100" in report.path.read_text(encoding="utf-8")


def test_a_fit_that_falls_just_short_draws_more_unless_its_draws_were_given(tmp_path, monkeypatch):
    monkeypatch.setattr("cilm.inference.fit.DRAWS", 150)
    outbreak = cilm.read_outbreak(example_table(), period=4)
    options = {
        "search": "none",
        "origins": "none",
        "full_only": True,
        "simulations": 20,
        "controls": {},
        "seed": 1,
    }
    given = cilm.analyse(outbreak, tmp_path, window=WINDOW, chains=2, draws=150, **options).fit
    longer = cilm.analyse(outbreak, tmp_path, window=WINDOW, chains=2, **options).fit
    assert (given.converged, longer.converged, longer.draws["beta"].shape) == (False, True, (2, 600))
    assert (longer.draws["beta"][:, :150] == given.draws["beta"]).all()
