import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from outbreaks import random_table
from simulation.hidden import hidden_fit
from simulation.test_hidden_predict import DELAY, RATE, cases, model, notified

import cilm
from cilm.cli.main import run

QUICK = {"seed": 1, "draws": 500, "warmup": 300}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    start = cilm.population(index_cases=3, seed=1)
    outbreak = cilm.simulate(cilm.Model(), start, {"alpha": 0.4, "beta": 2}, seed=1)
    outbreak = replace(outbreak, ids=np.array([f"=farm{i}" for i in range(100)], object))
    path = tmp_path_factory.mktemp("fits") / "fit.nc"
    cilm.fit(cilm.Model(), outbreak, (1, 4), **QUICK).save(path)
    return str(path)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_forecast_gives_what_python_gives(saved, capsys):
    flags = "--steps 5 --control ring:cull_radius=3,delay=1 --control period=1 --simulations 80 --seed 2 --out ahead"
    assert run(["predict", saved, *flags.split(), "--json"]) == 0
    controls = {"ring": cilm.Control(cull_radius=3, delay=1), "period=1": cilm.Control(period=1)}
    same = cilm.predict(cilm.load(saved), 5, controls=controls, simulations=80, seed=2)
    found = json.loads(capsys.readouterr().out)
    assert found["totals"] == same.totals.to_dict("index")
    assert [row["high"] for row in found["curves"]["ring"]] == same.curves["ring"]["high"].tolist()
    assert (found["window"], found["replay_culls"]) == (["5", "9"], False)
    assert found["highest_risks"][0]["risk"] == same.risk["risk"].max()

    risk, curves = pd.read_csv("ahead/risk.csv"), pd.read_csv("ahead/curves.csv")
    np.testing.assert_allclose(risk["risk"], same.risk["risk"])
    assert risk["id"][0] == "'=farm0"
    assert curves.query("scenario == 'ring'")["median"].tolist() == same.curves["ring"]["median"].tolist()
    assert pd.read_csv("ahead/totals.csv", index_col=0).equals(same.totals)
    assert "culls are not replayed" in Path("ahead/summary.txt").read_text()
    for name in ("curve", "scenarios", "risk"):
        assert Path(f"ahead/{name}.png").read_bytes().startswith(b"\x89PNG")


def test_differences_and_the_end_are_printed_and_saved(saved, capsys):
    flags = "--control ring:cull_radius=9,capacity=1 --control quick:period=1 --free-by 16 --simulations 60 --seed 2"
    controls = {"ring": cilm.Control(cull_radius=9, capacity=1), "quick": cilm.Control(period=1)}
    same = cilm.predict(cilm.load(saved), controls=controls, free_by=16, simulations=60, seed=2)
    assert run(["predict", saved, *flags.split(), "--against=quick", "--out=ahead"]) == 0
    printed = capsys.readouterr().out
    row = printed.split("less those with quick")[1].splitlines()[3].split()
    assert row[0] == "ring" and float(row[1]) == pytest.approx(same.difference("ring", "quick").mean, abs=1)
    assert f"a capacity of about {same.capacity.needed} " in printed
    assert pd.read_csv("ahead/paths.csv").equals(same.paths)
    assert pd.read_csv("ahead/hubverse.csv").equals(same.to_hubverse())
    assert run(["predict", saved, *flags.split(), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["differences"] == same.differences.to_dict("records")
    assert found["freedom"] == same.freedom.to_dict("records")
    assert (found["capacity"]["answer"], found["capacity"]["needed"]) == ("found", same.capacity.needed)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("", ["Predictive check of 1 to 4", "culls are replayed", "Most at risk"]),
        ("--replay-culls no", ["Predictive check", "culls are not replayed"]),
        ("--after 2 --replay-culls yes", ["Forecast of 3 to 4", "culls are replayed"]),
    ],
)
def test_what_it_prints(saved, flags, said, capsys):
    assert run(["predict", saved, *flags.split()]) == 0
    printed = capsys.readouterr()
    assert all(words in printed.out for words in said)
    assert ("The fit saw" in printed.err) == ("--after" in flags)


def test_dates_and_no_positions(capsys, refusal):
    table = random_table(1).drop(columns=["x", "y", "culled"])
    table["infected"] = pd.Timestamp("2001-03-02") + pd.to_timedelta(table["infected"], "D")
    table.to_csv("pens.csv", index=False)
    flags = "pens.csv --period 4 --kernel none --network pen=column:zone --spark constant --draws 200"
    assert run(["fit", *flags.split(), "--out=fit.nc"]) == 0
    capsys.readouterr()
    assert run(["predict", "fit.nc", "--after=2001-03-05", "--steps=2", "--json", "--out=ahead"]) == 0
    curve = json.loads(capsys.readouterr().out)["curves"]["baseline"]
    assert [row["time"] for row in curve] == ["2001-03-06", "2001-03-07"]
    assert sorted(path.name for path in Path("ahead").glob("*.png")) == ["curve.png"]
    refusal(["predict", "fit.nc", "--control=cull_radius=1"], "no-positions")


@pytest.mark.parametrize(
    ("flags", "code", "naming"),
    [
        ("--steps 0", "too-small", "steps"),
        ("--simulations 0", "too-small", "simulations"),
        ("--after soon", "time-of-another-kind", "'soon'"),
        ("--after 900 --steps 2", "forecast-past-record", "record"),
        ("--control radius=3", "unknown-name", "setting 'radius'"),
        ("--control a:period=1 --control a:period=2", "duplicate-scenarios", "'a'"),
        ("--control baseline:period=1", "duplicate-scenarios", "baseline"),
        ("--steps 2 --against ring", "unknown-name", "scenario 'ring'"),
        ("--free-by 3", "free-by-outside-forecast", "starts at 5"),
        ("--replay-culls maybe", None, "yes"),
    ],
)
def test_bad_input(saved, flags, code, naming, refusal):
    refusal(["predict", saved, *flags.split(), "--out=ahead"], code, naming)
    assert not list(Path().iterdir())


def test_bad_files(saved, capsys):
    Path("notes.csv").write_text("x,y\n")
    Path("ahead/risk.png").mkdir(parents=True)
    for arguments in (["lost.nc"], ["notes.csv"], [saved, "--out=notes.csv"], [saved, "--out=ahead"]):
        assert run(["predict", *arguments]) == 2
        assert arguments[-1].removeprefix("--out=") in capsys.readouterr().err
    assert [path.name for path in Path("ahead").iterdir()] == ["risk.png"]


def test_hidden_times_give_a_table_of_detections_too(capsys, monkeypatch):
    fit = hidden_fit(model(delay=3), notified(), (2, 10), (RATE | DELAY, cases()))
    monkeypatch.setattr(cilm, "load", lambda _: fit)
    flags = ["--steps=4", "--control=ring:cull_radius=1", "--seed=1", "--out=ahead"]
    assert run(["predict", "fit.nc", *flags]) == 0
    printed, same = capsys.readouterr().out, cilm.predict(fit, 4, seed=1)
    assert "New infections, with" in printed and "at its detection" in printed
    rows = printed.split("New detections, with their 95% band:\n")[1].splitlines()[1:5]
    assert [float(row.split()[-1]) for row in rows] == same.curve["detected_high"].tolist()
    assert pd.read_csv("ahead/risk.csv")["infected_already"].sum() == 9
