import json

import numpy as np
import pandas as pd
import pytest
from reporting.pages import example_table

import cilm
from cilm.cli.main import run


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example_table().to_csv("plants.csv", index=False)
    return tmp_path


@pytest.mark.parametrize("limit", [["--until", "8"], ["--window", "3:8"]])
def test_labels_and_certainty_are_those_of_the_library(folder, capsys, limit):
    assert run(["cluster", "plants.csv", "--dpmm", "iterations=60", "--seed", "3", "--json", *limit]) == 0
    expected = cilm.cluster(cilm.read_outbreak("plants.csv"), cilm.DPMM(iterations=60), until=8, seed=3)
    table, result = pd.read_csv("clusters.csv"), json.loads(capsys.readouterr().out)
    assert list(table) == ["id", "x", "y", "cluster", "certainty"]
    np.testing.assert_array_equal(table["cluster"], expected.labels)
    np.testing.assert_allclose(table["certainty"], expected.certainty)
    assert (result["n_clusters"], list(result["sizes"].values())) == (
        expected.n_clusters,
        list(expected.sizes),
    )
    assert (folder / "clusters.png").read_bytes().startswith(b"\x89PNG")


def test_a_column_without_positions_gives_labels_alone(folder):
    example_table().drop(columns=["x", "y"]).assign(zone=lambda t: "=" + t["zone"]).to_csv(
        "plants.csv", index=False
    )
    assert run(["cluster", "plants.csv", "--clusters", "column:zone", "--out", "zones.csv"]) == 0
    assert set(pd.read_csv("zones.csv")["cluster"]) == {"'=west", "'=middle", "'=east"}
    assert not list(folder.glob("*.png"))


@pytest.mark.parametrize(
    ("flags", "code", "naming"),
    [
        (["--clusters", "kmeans"], "invalid-clusters", "'kmeans'"),
        (["--map", "map.bmp"], "unknown-picture-format", ".png"),
        (["--out", "plants.csv"], "would-overwrite-input", "plants.csv"),
        (["--out", "both.png"], "wrong-file-ending", "both.png"),
        (["--until", "soon"], "time-of-another-kind", "'soon'"),
    ],
)
def test_bad_input_gets_a_message_and_leaves_nothing(folder, refusal, flags, code, naming):
    refusal(["cluster", "plants.csv", *flags], code, naming)
    assert [file.name for file in folder.iterdir()] == ["plants.csv"]
