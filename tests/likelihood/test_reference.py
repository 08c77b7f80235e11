"""Values computed independently, on public data."""

import json
import shlex

import pandas as pd
import pytest

import cilm
from cilm.cli.main import run


def test_every_reference_log_likelihood_from_the_command_line(shared, capsys):
    cases = json.loads((shared / "reference/loglik.json").read_text())
    assert len(cases) > 50
    for case in cases:
        at = ",".join(f"{name}={value}" for name, value in case["at"].items())
        file = str(shared / "data" / case["data"])
        assert run(["loglik", file, *shlex.split(case["options"]), "--at", at, "--json"]) == 0
        found = json.loads(capsys.readouterr().out)["log_likelihood"]
        assert found == pytest.approx(case["log_likelihood"], rel=1e-9), case


def from_epiilm(case, folder):
    """An EpiILM call in our terms."""
    table = pd.read_csv(folder / case["data"])
    options = {"infected": "inftime", "never": 0}
    if case["type"] == "SI":
        table = table.drop(columns="removaltime")
    else:
        options["removed"] = "removaltime"
    model, at = {}, {"alpha": case["sus_par"][0]}
    if case["Sformula"]:
        model |= {"susceptibility": case["Sformula"], "susceptibility_form": "linear"}
        at = dict(zip(["susceptibility.Intercept", "susceptibility.z"], case["sus_par"], strict=True))
    if case["Tformula"]:
        model |= {"transmissibility": case["Tformula"], "transmissibility_form": "linear"}
        at["transmissibility.w"] = case["trans_par"][0]
    if case["spark"]:
        model["spark"], at["epsilon"] = "constant", case["spark"]
    if case["networks"]:
        table = table.drop(columns=["x", "y"])
        model |= {
            "kernel": None,
            "networks": {str(n): folder / file for n, file in enumerate(case["networks"])},
        }
        at |= {f"network.{n}": weight for n, weight in enumerate(case["beta"] or [])}
    else:
        at["beta"] = case["beta"][0]
    window = (case["tmin"] + 1, case["tmax"])
    return cilm.Likelihood(cilm.Model(**model), cilm.read_outbreak(table, **options), window)(at)


def test_every_epiilm_value(shared):
    cases = json.loads((shared / "reference/epiilm.json").read_text())["cases"]
    assert len(cases) == 14
    for case in cases:
        folder = shared / ("data" if case["data"] == "tswv.csv" else "data/epiilm")
        assert from_epiilm(case, folder) == pytest.approx(case["loglik"], rel=1e-9), case
