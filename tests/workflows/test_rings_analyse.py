"""An analysis of a record with ring culls, of which it was not told."""

import json
from dataclasses import replace

import pandas as pd
import pytest
from plain_culling import Culling, culled_outbreak, read_detections

import cilm
from cilm.cli.main import run
from cilm.evaluation.verdicts.changes import Reuse
from cilm.workflows.plan import AnalysisArguments, make_plan

MODEL = cilm.Model(kernel="exponential", spark="constant")
QUICK = {
    "full_only": True,
    "search": [],
    "chains": 1,
    "draws": 60,
    "warmup": 60,
    "simulations": 60,
    "controls": {},
}


@pytest.fixture(scope="module")
def outbreak():
    """Its rings begin at step 12, and are widened at step 30."""
    table = culled_outbreak(Culling(radius=0.8, widened=(30, 1.6)), 1, size=1200)
    return cilm.read_outbreak(
        table.drop(columns="infected"),
        onset="detected",
        removed="removed",
        detected="none",
        latent=1,
        never="none",
    )


@pytest.fixture(scope="module")
def analysed(outbreak, tmp_path_factory):
    return cilm.analyse(
        outbreak, tmp_path_factory.mktemp("rings"), MODEL, (5, 29), origins="none", seed=1, **QUICK
    )


def codes(result):
    return [notice.code for notice in result.notices]


def test_the_analysis_carries_the_rings_on_and_says_so(analysed):
    (rings,) = analysed.fit.model.response
    assert (rings.cull_radius, rings.delay) == (0.8, 1)
    assert codes(analysed).count("rings-found") == 1 and "rings-not-carried-on" not in codes(analysed)
    assert analysed.forecast.totals.at["baseline", "culls_median"] > 0
    assert "worked out from the record" in analysed.path.read_text(encoding="utf-8")
    saved = pd.read_csv(analysed.path.with_name("averted.csv"), index_col="rerun")
    assert saved.at["without ring culls", "culls_averted_high"] < 0
    loaded = cilm.load(analysed.path.with_name("full.nc")).model
    assert (loaded.rings, loaded.response) == ("found", (rings,))


def test_an_update_takes_a_new_radius_as_no_change_of_options(outbreak, analysed, tmp_path):
    updated = cilm.analyse(
        outbreak, tmp_path, MODEL, (5, 39), update=analysed.path.parent, origins="none", seed=1, **QUICK
    )
    assert [each.cull_radius for each in updated.fit.model.response] == [0.8, 1.6]
    assert updated.changes.other_options == () and updated.changes.reuse == Reuse()


def test_a_response_or_a_refusal_stops_the_search(outbreak, tmp_path):
    def planned(**settings):
        return make_plan(AnalysisArguments(outbreak, tmp_path, replace(MODEL, **settings))).model.rings

    assert (planned(), planned(rings="none"), planned(response="cull_radius=2")) == ("auto", "none", None)


def test_a_forecast_without_the_rings_says_that_they_stop(outbreak):
    fit = cilm.fit(MODEL, outbreak, (5, 29), chains=1, draws=20, warmup=20, seed=1)
    assert "rings-not-carried-on" in codes(cilm.predict(fit, 3, simulations=5, seed=1))
    assert "rings-not-carried-on" not in codes(cilm.predict(fit, simulations=5, seed=1))


def test_an_origin_uses_only_the_culls_before_it(outbreak, analysed):
    def counts(model, record, origin):
        sampling = {"chains": 1, "draws": 20, "warmup": 20, "simulations": 30, "seed": 1}
        result = cilm.backtest(model, record, (5, 39), origins=[origin], steps=8, **sampling)
        return result.forecasts[origin].counts.tolist()

    found = analysed.fit.model
    assert counts(found, outbreak, 11) == counts(MODEL, outbreak, 11)
    assert counts(found, outbreak, 22) != counts(MODEL, outbreak, 22)
    culled = outbreak.culled.copy()
    culled[(culled > 22) & ~(outbreak.onset <= culled)] = float("nan")
    assert counts(found, outbreak, 22) == counts(found, replace(outbreak, culled=culled), 22)


def test_the_command_gives_what_was_averted(analysed, tmp_path, capsys):
    words = ["averted", str(analysed.path.with_name("full.nc")), "--simulations", "180", "--seed", "1"]
    assert run([*words, "--out", str(tmp_path / "averted.csv"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["table"] == analysed.averted.table.to_dict("index")
    assert (tmp_path / "averted.csv").read_bytes() == analysed.path.with_name("averted.csv").read_bytes()


def test_scenarios_are_checked_against_the_rings_that_will_be_found(tmp_path):
    outbreak = read_detections(culled_outbreak(Culling(radius=1.2, capacity=6), 1))

    def planned(rings=None, **options):
        return make_plan(AnalysisArguments(outbreak, tmp_path, cilm.Model(delay=4, rings=rings), **options))

    sooner = {"sooner": cilm.Control(sooner=1, cases_first=True)}
    assert planned(controls=sooner, capacity_of="baseline").model.rings == "auto"
    assert planned(capacity_of="more teams").model.response == ()
    refused = {
        "incomplete-control": {"rings": "none", "controls": sooner},
        "no-capacity-to-vary": {"rings": "none", "capacity_of": "baseline"},
        "unknown-name": {"capacity_of": "more taems"},
    }
    for code, options in refused.items():
        with pytest.raises(cilm.InputError) as raised:
            planned(**options)
        assert raised.value.code == code
