"""The combined forecast in a track record, in a report and on the command line."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_equal
from reporting.pages import Page
from simulation.test_combination import steady, unsure

import cilm
from cilm.cli.config import with_config
from cilm.cli.main import make_app, run
from cilm.evaluation.scores import crps
from cilm.evaluation.verdicts.growth import Growth
from cilm.evaluation.verdicts.track import Winner, judge_track_record
from cilm.reporting.page.brief import first_screen
from cilm.workflows.track import EarlierTrack, track_record

ORIGIN, STEPS = 10, 5
MODEL = cilm.Model(spark="constant", drift=True)
QUICK = {"origins": [ORIGIN], "steps": STEPS, "draws": 60, "warmup": 60, "simulations": 100, "seed": 1}


@pytest.fixture(scope="module")
def combined():
    return cilm.backtest(MODEL, steady(), (1, 16), combine=True, **QUICK)


def test_all_three_are_scored_alike_whichever_is_asked_for(combined):
    alone = cilm.backtest(MODEL, steady(), (1, 16), **QUICK)
    (row,), (own,), made = combined.table.itertuples(), alone.table.itertuples(), combined.forecasts[ORIGIN]
    assert (row.model_crps, row.counts_crps) == (own.crps, own.counts_crps) and own.model_crps == own.crps
    for score, counts in ((row.crps, made.counts), (row.counts_crps, made.carried_on)):
        assert score == crps(counts.sum(axis=1), 4 * STEPS)
    assert made.risk.sum() == pytest.approx(made.counts.sum(axis=1).mean())
    assert made.risk.sum() < made.model_risk.sum() == alone.forecasts[ORIGIN].risk.sum()
    assert "The model alone had" in combined.describe() and "alone" not in alone.describe()
    assert combined.totals_alone["model_high"].tolist() == alone.table["high"].tolist()


def test_a_later_record_changes_neither_the_counts_nor_the_choice(combined):
    table = steady().to_frame()[["x", "y", "infected"]]
    table.loc[table["infected"] > ORIGIN, "infected"] = np.nan
    table.loc[300:, "infected"] = ORIGIN + 1 + np.arange(300) % 6
    surge = cilm.backtest(
        MODEL, cilm.read_outbreak(table, period=3, never="none"), (1, 16), combine=True, **QUICK
    )
    assert surge.table["observed"][0] > 10 * combined.table["observed"][0]
    made = combined.forecasts[ORIGIN]
    assert not np.array_equal(made.counts, made.model_counts)
    assert_equal(surge.forecasts[ORIGIN]._asdict(), made._asdict())


@pytest.mark.parametrize(
    ("counts", "winner"),
    [([5, 5], Winner.RECENT_COUNTS), ([9.5, 9.5], Winner.NEITHER), ([np.nan, 12], Winner.MODEL)],
)
def test_the_winner_goes_by_the_same_score_at_the_same_origins(counts, winner):
    own = [10 if counts[0] > 0 else 100, 10]
    table = pd.DataFrame(
        {"crps": own, "model_crps": 50, "counts_crps": counts, "baseline_error": 99, "held": True}
    )
    assert judge_track_record(table).winner is winner


def test_an_origin_with_no_counts_is_scored_without_them():
    made = cilm.backtest(MODEL, steady(), (0, 16), combine=True, **QUICK | {"origins": [0]})
    assert made.table["counts_crps"].isna().all() and made.verdict.winner is Winner.NEITHER
    assert "no recent counts" in made.describe() and cilm.plots.plot_backtest(made)


@pytest.mark.parametrize(("earlier", "is_reused"), [(True, True), (False, False), (None, False)])
def test_an_update_reuses_only_forecasts_that_were_combined_like_todays(combined, earlier, is_reused):
    track = EarlierTrack(STEPS, 100, combined.forecasts, earlier)
    made, _ = track_record(unsure(cilm.Model(spark="constant"), epsilon=0.01), [ORIGIN], STEPS, 100, 1, track)
    assert (made.forecasts[ORIGIN] is combined.forecasts[ORIGIN]) == is_reused


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    fit = cilm.fit(cilm.Model(drift=True), steady(), (1, 16), chains=1, draws=60, warmup=60, seed=1)
    return cilm.report(fit, tmp_path_factory.mktemp("combined"), steps=8, simulations=200, controls={})


def test_the_page_gives_the_combined_forecast_with_the_others_beside_it(report):
    forecasts, text = report.forecast.forecasts, Page(report.path).text
    median, low, high = forecasts.loc["combined"]
    headline = (
        f"About {median:.0f} new cases in the next 8 steps\nIt could well be from {low:.0f} to {high:.0f}."
    )
    assert report.brief[1].answer.startswith(headline) and high < forecasts.at["model", "high"]
    for median, low, high in forecasts.to_numpy():
        assert f"{median:.0f} ({low:.0f} to {high:.0f})" in text
    saved = pd.read_csv(report.path.with_name("combined.csv"), index_col="forecast")
    pd.testing.assert_frame_equal(saved, forecasts)


@pytest.mark.parametrize(
    ("rising", "median", "growth"),
    [(0.7, 45, Growth.GROWING), (0.45, 32, Growth.EITHER_WAY), (0.05, 10, Growth.EITHER_WAY)],
)
def test_counts_withhold_a_rise_that_the_headline_would_contradict_and_never_turn_it(
    report, rising, median, growth
):
    own = report.forecast.trend._replace(before=[32] * 3, after=[90, 30, 200], rising=0.95, falling=0.05)
    chosen = own._replace(after=[median, 5, 100], rising=rising, falling=1 - rising, combined=None)
    changed = replace(report, forecast=replace(report.forecast, trend=own._replace(combined=chosen)))
    assert changed.verdicts.growth.answer is growth
    answer = first_screen(changed)[0].finding.answer
    assert "By the model alone, the next 8 steps bring more in 95%" in answer
    assert f"With recent counts too, the chance of more is {rising:.0%}." in answer


@pytest.mark.parametrize(
    ("in_file", "typed", "given"),
    [
        ("false", [], ["--no-combine"]),
        ("true", [], ["--combine"]),
        ("true", ["--no-combine"], ["--no-combine"]),
        ("false", ["--combine"], ["--combine"]),
    ],
)
def test_a_file_of_options_can_turn_it_off_and_a_typed_flag_wins(tmp_path, in_file, typed, given):
    (tmp_path / "a.toml").write_text(f"combine = {in_file}")
    words = with_config(make_app(), ["report", "--config", str(tmp_path / "a.toml"), *typed])
    assert words == ["report", *given]


def test_the_flags(report, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("cilm.reporting.page.render._SECTIONS", ())
    report.fit.save(file := tmp_path / "fit.nc")

    def printed(*words):
        assert run([words[0], str(file), "--steps", "5", "--simulations", "50", "--json", *words[1:]]) == 0
        return json.loads(capsys.readouterr().out)["forecasts"]

    assert printed("predict") is None and list(printed("predict", "--combine")) == [
        "combined",
        "model",
        "counts",
    ]
    assert printed("report", "--no-combine", "--control", "none", "--out", str(tmp_path / "out")) is None
    assert "--no-combine" in Page(tmp_path / "out/report.html").command
