import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from outbreaks import line, random_table

import cilm
from cilm.cli.main import run
from cilm.model.observation import Observation, window_for

NAN = np.nan


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random_table(1).to_csv("herd.csv", index=False)


def test_a_population_gives_what_python_gives(capsys):
    flags = "--population loose3 --size 150 --index-cases 2 --latent 1 --seed 3 --out new/run.csv --json"
    assert run(["simulate", *flags.split()]) == 0
    start = cilm.population("loose3", 150, latent=1, index_cases=2, seed=3)
    same = cilm.simulate(cilm.Model(), start, {"alpha": 0.8, "beta": 2}, seed=3)
    found, saved = json.loads(capsys.readouterr().out), cilm.read_outbreak("new/run.csv")
    for name in ("positions", "infected", "onset", "removed"):
        np.testing.assert_array_equal(getattr(saved, name), getattr(same, name))
    assert (found["window"], found["seed"]) == (["2", "32"], 3)
    assert found["incidence"] == [(same.infected == t).sum() for t in range(2, 33)]
    assert found["n_new_cases"] == sum(found["incidence"]) > 0


@pytest.mark.parametrize(
    ("times", "flags"),
    [
        (lambda steps: steps, {}),
        (lambda steps: 5 * steps, {"step": "5"}),
        (lambda steps: pd.Timestamp("2001-03-05") + pd.to_timedelta(7 * steps, "D"), {"step": "week"}),
    ],
)
def test_the_command_that_it_suggests_fits_the_same_epidemic(times, flags, capsys):
    table = random_table(1, 60).drop(columns="culled")
    table.assign(infected=times(table["infected"] + 2)).to_csv("farms.csv", index=False)
    model = ["--clusters=column:zone", "--susceptibility=z", "--condition-on-unexplained"]
    theta = {"alpha": 0.03, "beta": 1, "beta_between": 1, "susceptibility.z": 0.5}
    at = ",".join(f"{name}={value}" for name, value in theta.items())
    reading = ["--latent=1", "--period=3", *(f"--{name}={value}" for name, value in flags.items())]
    assert run(["simulate", "farms.csv", *reading, *model, "--at", at, "--seed=1", "--out=run.csv"]) == 0
    suggested = shlex.split(capsys.readouterr().err.split("Fit it with: cilm fit ")[1])
    assert run(["fit", *suggested, *model, "--chains=1", "--draws=20", "--warmup=50", "--out=fit.nc"]) == 0
    fit, start = cilm.load("fit.nc"), cilm.read_outbreak("farms.csv", latent=1, period=3, **flags)
    same = cilm.simulate(fit.model, start, theta, seed=1)
    expected = cilm.Likelihood(fit.model, same, start.window())(theta)
    assert cilm.Likelihood(fit.model, fit.outbreak, fit.window)(theta) == pytest.approx(expected, rel=1e-12)


def test_an_epidemic_that_reached_everyone_reads_back_with_no_doubt_of_its_times(capsys):
    assert run(["simulate", "--population=uniform", "--at=alpha=5,beta=1", "--seed=1", "--out=run.csv"]) == 0
    printed = capsys.readouterr()
    assert "99 new cases" in printed.out
    assert run(["loglik", *shlex.split(printed.err.split("cilm fit ")[1]), "--at=alpha=5,beta=1"]) == 0
    (warning,) = [line for line in capsys.readouterr().err.splitlines() if line.startswith("Warning")]
    assert "No uninfected are listed" in warning


@pytest.mark.parametrize(("choice", "said"), [("yes", "1 new case "), ("no", "3 new cases")])
def test_replaying_culls(choice, said, capsys):
    line([1, NAN, NAN, NAN], removed=[NAN, NAN, 2, NAN]).to_csv("row.csv", index=False)
    flags = "row.csv --period 2 --kernel gaussian --at alpha=1e30,scale=0.14 --out run.csv --replay-culls"
    assert run(["simulate", *flags.split(), choice]) == 0
    printed = capsys.readouterr().out
    assert said in printed
    assert ("not replayed" in printed) == (choice == "no")


@pytest.mark.parametrize(
    ("flags", "code", "naming"),
    [
        ("--out run.csv", "conflicting-options", "--population"),
        ("herd.csv --population uniform --out run.csv", "conflicting-options", "--population"),
        ("--population uniform", None, "--out"),
        ("--population tight4 --out run.csv", "unknown-name", "Did you mean 'tight8'"),
        ("--population uniform --size 1 --out run.csv", "too-small", "size"),
        ("--population uniform --x east --out run.csv", "conflicting-options", "--x"),
        ("--population uniform --out run.xlsx", "wrong-file-ending", ".csv"),
        ("--population uniform --clusters kmeans:3 --out run.csv", "missing-parameters", "beta_between"),
        ("--population uniform --window 9:2 --out run.csv", "empty-window", "9 to 2"),
        ("herd.csv --out run.csv", "missing-parameters", "--at"),
        ("herd.csv --at alpha=1,beta=2 --size 9 --out run.csv", "conflicting-options", "--size"),
        ("herd.csv --at alpha=one,beta=2 --out run.csv", "not-a-number", "alpha"),
        ("herd.csv --at alpha=1,beta=2 --replay-culls maybe --out run.csv", None, "yes"),
        ("herd.csv --at alpha=1,beta=2 --out herd.csv", "would-overwrite-input", "herd.csv"),
        ("lost.csv --at alpha=1,beta=2 --out run.csv", "unreadable-file", "lost.csv"),
    ],
)
def test_bad_input(flags, code, naming, refusal):
    before = Path("herd.csv").read_bytes()
    refusal(["simulate", *flags.split()], code, naming)
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == {"herd.csv": before}


def weekly(steps):
    return pd.Timestamp("2001-03-05") + pd.to_timedelta(7 * steps, "D")


@pytest.mark.parametrize(
    "flags",
    [
        "--population uniform --index-cases 4 --latent 2 --delay 3 --cull-after 1 --window 3:20",
        "--population uniform --index-cases 0 --delay 3 --uncertain period --at seeding=0.01",
        "--population uniform --index-cases 4 --uncertain period",
        "onsets.csv --onset onset --latent 2 --period 3 --uncertain latent,period",
        "notified.csv --detected detected --removed removed --step week --delay 2 --at seeding=0.02",
        "visits.csv --survey t --status status --latent 1 --cryptic 1 --sensitivity 0.9 --at seeding=0.05",
    ],
)
def test_the_suggested_command_reads_what_would_have_been_recorded(flags, capsys, monkeypatch):
    table = random_table(1, 80)[["x", "y", "infected"]].rename(columns={"infected": "onset"})
    table.assign(onset=table["onset"] + 2).to_csv("onsets.csv", index=False)
    times = {"detected": weekly(table["onset"]), "removed": weekly(table["onset"] + 1)}
    table[["x", "y"]].assign(**times).to_csv("notified.csv", index=False)
    visits = table.merge(pd.DataFrame({"t": [1, 4, 5, 9]}), how="cross")
    visits.assign(status=visits["onset"] < visits["t"]).drop(columns="onset").to_csv(
        "visits.csv", index=False
    )
    made, simulate = [], cilm.simulate
    monkeypatch.setattr(cilm, "simulate", lambda *a, **k: made.append((a, simulate(*a, **k))) or made[0][1])
    assert (
        run(["simulate", *flags.split(), "--at=alpha=0.3,beta=2", "--seed=1", "--out=run.csv", "--json"]) == 0
    )
    printed, (((model, _, _, window), result),) = capsys.readouterr(), made
    truth = result.covariates["true_infected"]
    counts = [(truth == time).sum() for time in result.calendar.times(window.steps)]
    assert json.loads(printed.out)["incidence"] == counts and sum(counts) > 0

    read = []

    def stop(*given, **options):
        read.append(Observation(given[0], given[1], window_for(*given[:3])))
        raise cilm.InputError("Read.")

    monkeypatch.setattr(cilm, "fit", stop)
    run(["fit", *shlex.split(printed.err.split("Fit it with: cilm fit ")[1])])
    assert not re.search("true_|_original", capsys.readouterr().err)
    expected, (found,) = Observation(model, result, window), read
    assert (found.window, found.start, found.durations) == (window, expected.start, expected.durations)
    assert found.accuracy("sensitivity", {}) == expected.accuracy("sensitivity", {})
    np.testing.assert_equal(found.evidence, expected.evidence)
