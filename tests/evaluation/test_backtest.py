"""Backtests: their scores, and that nothing recorded after an origin reaches its forecast."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reporting.pages import detected_table, example_table

import cilm
from cilm.cli.main import run
from cilm.evaluation.scores import auc, crps
from cilm.workflows.track import track_record

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::cilm.CilmWarning")]
FAST = {"draws": 60, "warmup": 60, "simulations": 100, "seed": 1}
ORIGIN, FORECAST = 8, ["median", "low", "high"]


@given(st.lists(st.tuples(st.integers(0, 9), st.booleans()), min_size=1, max_size=20), st.integers(0, 12))
def test_scores_follow_their_definitions(rows, observed):
    x, happened = map(np.array, zip(*rows, strict=True))
    assert crps(x, observed) == pytest.approx(
        sum(((x <= k).mean() - (observed <= k)) ** 2 for k in range(13))
    )
    pairs = [(a > b) + (a == b) / 2 for a in x[happened] for b in x[~happened]]
    assert auc(x, happened) == pytest.approx(np.mean(pairs) if pairs else np.nan, nan_ok=True)


def test_the_table_holds_the_record_the_baseline_and_an_ordinary_forecast():
    table = example_table()
    outbreak, model = cilm.read_outbreak(table, period=4), cilm.Model(susceptibility="z")
    made = cilm.backtest(model, outbreak, (3, 16), origins=[11, 7], steps=4, simulations=10_000, seed=1)
    assert list(made.table.columns[:8]) == ["origin", "observed", *FORECAST, "crps", "baseline", "auc"]
    for row in made.table.itertuples():
        assert row.observed == table["infected"].between(row.origin + 1, row.origin + 4).sum()
        assert row.baseline == 2 * table["infected"].between(row.origin - 1, row.origin).sum()
        plain = cilm.predict(
            cilm.fit(model, outbreak, (3, row.origin), seed=1), 4, simulations=10_000, seed=1
        )
        assert [row.median, row.low, row.high] == pytest.approx(plain.totals.iloc[0, :3].tolist(), abs=2.5)
        risk = plain.risk.dropna()
        assert row.auc == pytest.approx(
            auc(risk["risk"], (table["infected"] <= row.origin + 4)[risk.index]), abs=0.03
        )
    assert made.summary["crps"] == made.table["crps"].mean()
    assert made.calibration["observed"].sum() == made.table["observed"].sum()
    assert made.calibration["individuals"].sum() == sum((~(table["infected"] <= t)).sum() for t in (7, 11))


def world(future, column, model):
    """Everything after the origin is drawn from the seed `future`."""
    table = detected_table() if column == "detected" else example_table().rename(columns={"infected": column})
    rng, ids = np.random.default_rng(future), table["id"]
    times = np.where(rng.random(150) < 0.3, rng.integers(ORIGIN + 1, 14, 150), np.nan)
    later = ~(table[column] <= ORIGIN) & ~(table.get("removed", times) <= ORIGIN)
    table[column] = table[column].mask(later, times)
    table["removed"] = table.get("removed", np.nan)
    table["removed"] = table["removed"].where(
        table["removed"] <= ORIGIN, table[column].clip(ORIGIN) + rng.integers(1, 3)
    )
    quiet = ids[later & table[column].isna()]
    spells = pd.DataFrame({"id": quiet[:9], "first": np.nan, "last": rng.integers(ORIGIN, 12)})
    series = pd.DataFrame({"time": [0, 5, ORIGIN + 1], "rain": [0, 1, 9 * rng.random()]})
    moves = pd.DataFrame(
        {"source": ids[:50].values, "target": ids[50:100].values, "first": 0, "last": rng.integers(9, 14)}
    )
    moves = pd.concat([moves, moves.assign(first=ORIGIN + 1, last=20, target=rng.permutation(ids[100:]))])
    options = {column: column, "removed": "removed", "present": spells, "time_covariates": series}
    outbreak = cilm.read_outbreak(table, period=4, latent=int(column == "onset"), never="none", **options)
    return replace(model, networks={"moves": cilm.Network(moves, first="first", last="last")}), outbreak


@pytest.mark.parametrize(
    ("column", "model", "options"),
    [
        ("infected", cilm.Model(), {"candidates": ["z", "rain"]}),
        ("infected", cilm.Model(cilm.DPMM(iterations=40, chains=1), susceptibility="rain", drift=True), {}),
        ("onset", cilm.Model(spark="constant"), {}),
        ("detected", cilm.Model(delay=2, susceptibility="rain", drift=True), {}),
    ],
)
def test_nothing_after_an_origin_changes_its_forecast(column, model, options):
    one, other = (
        cilm.backtest(*world(future, column, model), (3, 14), origins=[ORIGIN], steps=5, **options, **FAST)
        for future in (1, 2)
    )
    assert one.table.at[0, "observed"] != other.table.at[0, "observed"]
    assert one.recorded == {"infected": "cases", "onset": "onsets", "detected": "detections"}[column]
    pd.testing.assert_frame_equal(one.curves[FORECAST], other.curves[FORECAST])
    pd.testing.assert_series_equal(one.calibration["expected"], other.calibration["expected"])
    assert one.table.at[0, "high"] > 0


def test_surveys_are_scored_at_their_later_dates():
    table = example_table()
    visits = pd.concat(table.assign(visit=t, sick=table["infected"] <= t) for t in (2, 5, 8, 11, 14))
    outbreak = cilm.read_outbreak(visits.drop(columns="infected"), survey="visit", status="sick", period=4)
    made = cilm.backtest(cilm.Model(uncertain=["infection"]), outbreak, origins=[8], steps=4, **FAST)
    assert list(made.curves["high"] > 0) == [False, False, True, False]
    assert made.table.at[0, "observed"] == table["infected"].between(9, 11).sum()
    assert made.table.at[0, "baseline"] == table["infected"].between(6, 8).sum()


def test_any_number_of_threads_and_other_origins_give_the_same_row():
    outbreak, model = cilm.read_outbreak(example_table(), period=4), cilm.Model(drift=True)
    both = cilm.backtest(model, outbreak, origins=[7, 10], steps=3, threads=2, **FAST)
    alone = cilm.backtest(model, outbreak, origins=10, steps=3, threads=1, **FAST)
    assert both.table.iloc[1].equals(alone.table.iloc[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"origins": [2, 8]}, "The origin 2 is outside the record.* from 3 to 15"),
        ({"origins": [16]}, "The origin 16 is outside the record"),
        ({"origins": []}, "at least one origin"),
        ({"steps": 40}, "No origin has 10 cases before it and 40 steps"),
        ({"search": ["kernal"]}, "Did you mean 'kernel'"),
        ({"candidates": ["id"]}, "150 categories"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(cilm.InputError, match=message):
        cilm.backtest(cilm.Model(), cilm.read_outbreak(example_table(), period=4), (3, 16), **options)


def test_the_command_takes_dates_and_scores_only_what_is_recorded(tmp_path, capsys):
    table = example_table()
    table.loc[table["infected"] >= min(table["infected"].max(), 15), "infected"] = 15
    table["infected"] = pd.Timestamp("1861-03-01") + pd.to_timedelta(table["infected"], "D")
    table.to_csv(tmp_path / "cases.csv", index=False)
    flags = ["--period=4", "--origins=1861-03-09,1861-03-15", "--steps=4", "--drift", "--json", "--seed=1"]
    assert run(["backtest", str(tmp_path / "cases.csv"), *flags, "--out", str(tmp_path / "scores.csv")]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert [(row["origin"], row["steps"]) for row in printed["table"]] == [
        ("1861-03-09", 4),
        ("1861-03-15", 1),
    ]
    assert "The record ends at 1861-03-16" in printed["warnings"][0]
    assert pd.read_csv(tmp_path / "scores.csv")["crps"].mean() == pytest.approx(printed["summary"]["crps"])


@pytest.mark.parametrize("learned", [["earliest", "latest"], ["onset"], ["infected"]])
def test_what_was_learned_at_a_later_detection_does_not_reach_the_forecast(learned):
    table = detected_table()
    back = {"earliest": 6, "latest": 2, "onset": 2, "infected": 2}
    told = table.assign(**{name: table["detected"] - back[name] for name in learned})
    untold = told.assign(**{name: told[name].where(table["detected"] <= ORIGIN) for name in learned})
    assert (told[learned] <= ORIGIN).sum().sum() > (untold[learned] <= ORIGIN).sum().sum()
    columns = {name: name for name in ["detected", "removed", *learned]}
    outbreaks = [cilm.read_outbreak(each, never="none", **columns) for each in (told, untold)]
    outbreaks[0] = replace(outbreaks[0], backdated=learned == ["onset"])  # as from an old saved fit
    one, other = (
        cilm.backtest(cilm.Model(delay=2), each, (3, 14), origins=[ORIGIN], steps=5, **FAST)
        for each in outbreaks
    )
    pd.testing.assert_frame_equal(one.table, other.table)
    assert one.calibration["observed"].sum() == table["detected"].between(ORIGIN + 1, ORIGIN + 5).sum() > 0


def with_a_ban():
    ban = pd.DataFrame({"time": [0, 9], "ban": ["no", "yes"]})
    return cilm.Model(susceptibility="ban"), cilm.read_outbreak(
        example_table(), period=4, time_covariates=ban
    )


def test_an_origin_that_cannot_be_fitted_loses_only_itself():
    made = cilm.backtest(*with_a_ban(), (3, 16), origins=[6, 7, 12], steps=3, **FAST)
    alone = cilm.backtest(*with_a_ban(), (3, 16), origins=[12], steps=3, **FAST)
    for table in ("table", "curves", "calibration"):
        pd.testing.assert_frame_equal(getattr(made, table), getattr(alone, table))
    assert "leaves out 6 and 7," in made.notices[0] and "ban" in made.notices[0]
    assert not made.notices[0].options  # its advice is not for the user's own fit
    assert made.notices[1:] == alone.notices
    with pytest.raises(cilm.InputError, match=r"From the origin 6 and 7: .*ban"):
        cilm.backtest(*with_a_ban(), (3, 16), origins=[6, 7], steps=3, **FAST)


def test_a_report_keeps_the_origins_that_could_be_fitted():
    fit = cilm.fit(*with_a_ban(), (3, 16), chains=1, draws=60, warmup=60, seed=1)
    kept, notes = track_record(fit, [7, 12], 3, 100, 1)
    assert list(kept.table["origin"]) == [12] and any("leaves out 7," in note for note in notes)
    kept, (note,) = track_record(fit, [7], 3, 100, 1)
    assert kept is None and "no earlier fit could be made. From the origin 7" in note
