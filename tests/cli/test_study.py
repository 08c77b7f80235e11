import json

import pytest

from cilm.cli.main import run
from cilm.runtime import terminal

SMALL = "study --scenarios loose3 --replicates 1 --clusters kmeans:3,kmeans:5 --sparks none --sparks m2"
QUICK = "--draws 50 --warmup 50 --simulations 40 --threads 1"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_study_shows_progress_and_the_same_command_resumes_it(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(terminal, "_PATIENCE", 0)
    assert run(f"{SMALL} {QUICK} --seed 4".split()) == 0
    printed = capsys.readouterr()
    assert "5 fits of 1 epidemic; seed 4" in printed.out and "not comparable" in printed.out
    assert "Fitting 5 models" in printed.err
    assert (tmp_path / "cilm-study/waic.csv").exists()

    assert run(f"{SMALL} {QUICK} --json".split()) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["n_fits"], result["n_resumed"], result["seed"]) == (5, 5, 4)
    assert [row["comparable"] for row in result["waic"]] == [False, True]


@pytest.mark.parametrize(
    ("arguments", "code", "naming"),
    [
        ("--scenarios tight4", "unknown-name", "scenario 'tight4'"),
        ("--sparks m5", "unknown-name", "spark 'm5'"),
        ("--sparks ,", "nothing-named", "--sparks"),
        ("--clusters kmeans", "invalid-clusters", "'kmeans'"),
        ("--clusters kmeans:500 --replicates 1", "too-many-clusters", "uniform_1"),
        ("--replicates 0", "too-small", "replicates"),
        ("--simulations 5", "too-small", "40"),
        ("absent", "cannot-open", "absent"),
        ("empty", "too-few-epidemics", "empty"),
        ("misnamed", "misnamed-epidemic", "farms.csv"),
        ("columns", "no-times-of-cases", "x, y and infected"),
        ("late", "no-index-case", "a_1.csv"),
        ("late --replicates 2", "too-few-epidemics", "--replicates"),
        ("late --out late", "would-overwrite-input", "--out"),
        ("--replicates 1 --out late/a_1.csv", "cannot-write", "a_1.csv"),
    ],
)
def test_bad_input_gets_a_message_and_starts_nothing(arguments, code, naming, tmp_path, refusal):
    files = {
        "empty/notes.txt": "",
        "misnamed/farms.csv": "",
        "columns/a_1.csv": "p,q\n1,2\n",
        "late/a_1.csv": "x,y,infected\n0,0,3\n1,0,4\n2,1,\n",
    }
    for name, content in files.items():
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(content)
    refusal(["study", *arguments.split()], code, naming)
    assert not (tmp_path / "cilm-study").exists()
