import json
import shlex

import pandas as pd
import pytest
from reporting.pages import QUICK_FLAGS, Page, example_table

import cilm
from cilm.cli.main import run

READ = ["--period", "4", "--window", "3:12"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example_table().to_csv("plants.csv", index=False)
    return tmp_path


@pytest.mark.slow
def test_the_demo_recovers_what_it_simulated(folder, capsys):
    assert run(["demo", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert all((folder / file).is_file() for file in [result["report"], *result["files"]])
    assert list(pd.read_csv("cilm-demo/outbreak.csv")) == ["id", "x", "y", "infected", "cattle", "fenced"]
    notified = pd.read_csv("cilm-demo/notified.csv", parse_dates=["detected", "culled"])
    assert list(notified) == ["id", "x", "y", "cattle", "fenced", "detected", "culled", "species", "county"]
    simulated = cilm.example()
    assert notified[["detected", "culled"]].max().max() <= simulated.today
    missed = notified["id"].isin(simulated.undetected)
    first = pd.read_csv("cilm-demo/undetected.csv")["id"][:20]
    assert (
        notified["id"][missed].isin(first).sum() > 4 * 20 * missed.mean()
    )  # as many visits at random would find
    assert all(model["converged"] for model in result["models"].values())
    for name, value in simulated.parameters.items():
        estimate = result["models"]["full"]["parameters"][name]
        assert abs(estimate["median"] - value) < 3.5 * estimate["sd"]


def test_the_command_on_the_page_makes_the_same_page(folder, capsys):
    name = "<b>it's $HOME; {{1}}.csv"
    (folder / "plants.csv").rename(name)
    (folder / "options.toml").write_text('period = 4\ncontrol = ["quick:period=1"]\nnever = "-1"')
    flags = ["--full-only", "--window", "3:12", "--draws", "100", "--warmup", "100", "--simulations", "40"]
    assert run(["analyse", name, "--out", "out", "--config", "options.toml", *flags]) == 0
    assert "How many now, and next?" in capsys.readouterr().out
    path = folder / "out/report.html"
    page, first = Page(path), path.read_bytes()
    assert f"Outbreak report: {name}" in page.text
    assert "b" not in {tag for tag, _ in page.tags}
    path.unlink()
    assert run(shlex.split(page.command)[1:]) == 0  # with the seed that the first run chose
    assert path.read_bytes() == first


@pytest.mark.parametrize(
    ("flags", "code", "naming"),
    [
        (["--susceptibility", "absent", "--clusters", "kmeans:3"], "unknown-name", "'absent'"),
        (["--vary", "gamma", "--dpmm", "iterations=20"], "unknown-name", "'gamma'"),
        (["--control", "radius=3"], "unknown-name", "setting 'radius'"),
        (["--steps", "0"], "too-small", "steps"),
        (["--use", "best"], "unknown-name", "model named 'best'"),
        (["--holdout", "soon"], "time-of-another-kind", "'soon'"),
        (["--holdout", "40", "--clusters", "kmeans:3"], "holdout-outside-window", "--holdout 40"),
        (["--full-only", "--clusters", "dpmm"], "conflicting-options", "--full-only"),
        (["--full-only", "--partitions", "5"], "needs-clusters", "--partitions"),
        (["--infected", "absent"], "unknown-column", "'absent'"),
    ],
)
def test_bad_input_gets_a_message_and_leaves_nothing(folder, refusal, flags, code, naming):
    refusal(["analyse", "plants.csv", "--out", "new/out", *READ, *QUICK_FLAGS, *flags], code, naming)
    assert not (folder / "new").exists()


@pytest.mark.parametrize(("out", "code"), [(".", "would-overwrite-input"), ("risk.csv", "cannot-write")])
def test_the_input_is_never_overwritten(folder, refusal, out, code):
    data = (folder / "plants.csv").rename("risk.csv").read_bytes()
    refusal(["analyse", "risk.csv", "--out", out, *READ], code, "risk.csv")
    assert [file.read_bytes() for file in folder.iterdir()] == [data]
