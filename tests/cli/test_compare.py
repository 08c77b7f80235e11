import json

import pandas as pd
import pytest
from outbreaks import random_table, read

import cilm
from cilm.cli.main import run


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder, outbreak = tmp_path_factory.mktemp("fits"), read(random_table(3), period=3)
    models = {
        "full": (cilm.Model(), (1, 7)),
        "m2": (cilm.Model(clusters=cilm.DPMM(iterations=100)), (1, 7)),
        "shorter": (cilm.Model(), (1, 6)),
    }
    fits = {name: cilm.fit(m, outbreak, w, seed=1, chains=2, draws=100) for name, (m, w) in models.items()}
    for name, fit in fits.items():
        fit.save(folder / f"{name}.nc")
    return folder, fits


@pytest.fixture(autouse=True)
def among_the_fits(saved, monkeypatch):
    monkeypatch.chdir(saved[0])


def test_saved_fits_compare_as_they_did_in_memory(saved, capsys, tmp_path):
    assert run(["compare", "full.nc", "m2.nc", "--json", "--out", str(tmp_path / "table.csv")]) == 0
    printed = capsys.readouterr()
    result, expected = json.loads(printed.out), cilm.compare({n: saved[1][n] for n in ("full", "m2")})
    assert (result["best"], result["criterion"]) == (expected.best, "holdout")
    assert result["holdout_after"] == str(expected.held_out.split)
    for name, row in expected.table.iterrows():
        assert result["models"][name] == pytest.approx(row.to_dict())
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "table.csv", index_col="model"), expected.table)
    (flattered,) = (notice for notice in expected.notices if notice.code == "clusters-saw-outcomes")
    assert "'m2'" in flattered and f"Warning: {flattered}" in printed.err


@pytest.mark.parametrize(("holdout", "words"), [("none", "lower WAIC"), ("3", "4 steps after 3")])
def test_the_holdout_can_be_chosen(holdout, words, capsys):
    assert run(["compare", "full.nc", "m2.nc", "--holdout", holdout]) == 0
    assert words in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "code", "naming"),
    [
        ([], "too-few-fits", "two"),
        (["full.nc", "full.nc"], "duplicate-fits", "twice"),
        (["full.nc", "shorter.nc"], "different-windows", "'shorter'"),
        (["full.nc", "absent.nc"], "cannot-open", "absent.nc"),
        (["full.nc", "m2.nc", "--holdout", "soon"], "time-of-another-kind", "'soon'"),
        (["full.nc", "m2.nc", "--out", "m2.nc"], "would-overwrite-input", "m2.nc"),
    ],
)
def test_bad_input_gets_a_message(arguments, code, naming, refusal):
    refusal(["compare", *arguments], code, naming)
