import json

import pytest
from reporting.pages import QUICK, WINDOW, Page, example_table

import cilm
from cilm.cli.main import run


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder, outbreak = tmp_path_factory.mktemp("fits"), cilm.read_outbreak(example_table(), period=4)
    cilm.fit(cilm.Model(), outbreak, WINDOW, **QUICK).save(folder / "whole.nc")
    cilm.fit(cilm.Model("zone"), outbreak, WINDOW, **QUICK).save(folder / "zones.nc")
    (folder / "notes.nc").write_text("not a fit")
    return folder


def test_a_report_from_saved_fits(saved, tmp_path, capsys):
    files, page = [saved / "whole.nc", saved / "zones.nc"], tmp_path / "page.html"
    flags = ["--use", "zones", "--holdout", "9", "--control", "none", "--simulations", "40", "--json"]
    assert run(["report", *map(str, files), "--out", str(page), *flags]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["report"], result["used"], list(result["forecast"])) == (str(page), "zones", ["baseline"])
    for file in files:
        assert result["comparison"][file.stem]["waic"] == pytest.approx(cilm.load(file).waic)
    assert "steps after 9" in result["recommendation"]
    assert "came from another cluster" in Page(page).text
    assert "control" not in Page(page).ids


@pytest.mark.parametrize(
    ("words", "code", "naming"),
    [
        ([], "too-few-fits", "saved fits"),
        (["whole.nc", "whole.nc"], "duplicate-fits", "twice"),
        (["absent.nc"], "cannot-open", "absent.nc"),
        (["notes.nc"], "not-a-saved-fit", "notes.nc"),
        (["whole.nc", "--holdout", "9"], "too-few-fits", "--holdout"),
    ],
)
def test_bad_input_gets_a_message_and_leaves_nothing(saved, monkeypatch, refusal, words, code, naming):
    monkeypatch.chdir(saved)
    refusal(["report", *words, "--out", "out"], code, naming)
    assert not (saved / "out").exists()
