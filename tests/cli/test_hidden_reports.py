import json

import pandas as pd
import pytest
from reporting.pages import BRIEF_FLAGS, Page, detected_table

from cilm import LEAVE_OUT
from cilm.cli.main import run

pytestmark = pytest.mark.slow

READ = ["--detected", "detected", "--removed", "removed", "--window", "3:12"]
PAGE = ["--simulations", "50", "--json"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    detected_table().to_csv("farms.csv", index=False)
    return tmp_path


def test_detections_are_analysed_and_reported_again_but_not_compared(folder, capsys, refusal):
    assert run(["analyse", "farms.csv", *READ, "--delay", "2", "--out", "today", *PAGE, *BRIEF_FLAGS]) == 0
    printed = capsys.readouterr()
    result = json.loads(printed.out)
    assert "cases found" in printed.err
    assert {name: model["waic"] for name, model in result["models"].items()} == {
        "full": None,
        "selected": None,
    }
    first = [row["id"] for row in result["undetected"]["visit_first"]]
    assert first == list(pd.read_csv("today/undetected.csv")["id"][:20])
    assert list(result["durations"]) == ["delay.mean", "delay.shape", "latent"]

    assert (
        run(["report", "today/full.nc", "today/selected.nc", "--origins", "auto", "--out", "again", *PAGE])
        == 0
    )
    assert json.loads(capsys.readouterr().out)["findings"] == result["findings"]
    assert "Whom to visit first" in Page(folder / "again/report.html").text

    unranked = refusal(["compare", "today/full.nc", "again/full.nc"], "hidden-times-unranked")
    assert "'today/full'" in unranked.replace("\\", "/")
    both = ["report", "today/full.nc", "again/full.nc", "--out", "both", "--holdout", "9"]
    assert refusal(both, "holdout-with-hidden-times").options["holdout"] is LEAVE_OUT


@pytest.mark.parametrize(
    ("flags", "code", "naming"),
    [
        ([], "needs-delay", "--delay"),
        (["--delay", "2", "--holdout", "9"], "holdout-with-hidden-times", "--holdout"),
        (
            ["--delay", "2", "--clusters", "dpmm", "--partitions", "3"],
            "partitions-with-hidden-times",
            "--partitions",
        ),
        (["--delay", "2", "--use", "composite"], "unknown-name", "model named 'composite'"),
        (["--delay", "2", "--vary", "alpha"], "needs-clusters", "--clusters"),
    ],
)
def test_bad_input_gets_a_message_and_leaves_nothing(folder, refusal, flags, code, naming):
    refusal(["analyse", "farms.csv", *READ, "--out", "today", *flags], code, naming)
    assert not (folder / "today").exists()
