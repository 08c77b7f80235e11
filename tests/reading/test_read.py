import json
import shlex
import subprocess
import sys
from dataclasses import fields
from inspect import signature

import numpy as np
import pandas as pd
import psutil
import pyproj
import pytest
from cyclopts import App

import cilm
from cilm.cli.reading import DataFlags
from cilm.reading.formats import delimited


def parse_flags(words):
    app = App(result_action="return_value")

    @app.default
    def command(*, data: DataFlags | None = None, window: str = "", clusters: str = "", spark: str = ""):
        return data, window

    return app(words)


def test_every_argument_has_a_flag():
    assert [each.name for each in fields(DataFlags)] == list(signature(cilm.read_outbreak).parameters)[1:]


@pytest.mark.parametrize("words", ["--never=-1", "--never -1"])
def test_a_negative_marker_can_be_typed_both_ways(words, saved):
    options, _ = parse_flags(words)
    outbreak = options.read(saved("x,y,infected\n0,0,0\n1,1,-1\n"))
    np.testing.assert_array_equal(outbreak.infected, [0, np.nan])


def test_every_reference_command_reads_without_warning(shared):
    cases = [json.loads((shared / f"reference/{name}.json").read_text()) for name in ("loglik", "posterior")]
    commands = {(case["data"], case["options"].split(" --clusters")[0]) for each in cases for case in each}
    assert len(commands) >= 4
    for file, words in commands:
        options, window = parse_flags(shlex.split(words))
        outbreak = options.read(shared / "data" / file)
        recorded = pd.read_csv(shared / "data" / file)[options.infected].astype(float)
        np.testing.assert_array_equal(
            outbreak.infected, recorded.mask(recorded == float(options.never or "nan"))
        )
        whole = not np.isnan(outbreak.infected).any()
        assert [note.code for note in outbreak.notices] == (["only-cases"] if whole else [])
        assert outbreak.window(window) == tuple(map(int, window.split(":")))


def test_the_published_markers_are_asked_about(shared):
    with pytest.raises(cilm.InputError, match="--never=0"):
        cilm.read_outbreak(shared / "data/fmd_cumbria.csv", infected="Exposed")
    for path in sorted((shared / "data/simulated").glob("*.csv")):
        times = pd.read_csv(path).time_of_infected
        if (times == -1).any():
            with pytest.raises(cilm.InputError, match="--never=-1"):
                cilm.read_outbreak(path)
        else:
            assert cilm.read_outbreak(path).infected.tolist() == times.tolist()


def test_measles_onsets_from_1861(shared):
    outbreak = cilm.read_outbreak(
        shared / "data/hagelloch.csv", onset="date_of_prodrome", latent=10, period=7
    )
    assert outbreak.calendar.label(outbreak.onset[0]) == "1861-11-21"
    assert outbreak.calendar.label(outbreak.infected[0]) == "1861-11-11"
    assert "188 individuals, 188 cases, window 1861-10-31 to 1862-01-14" in outbreak.describe(
        outbreak.window()
    )


def test_naming_the_infections_leaves_other_time_columns_unused(table):
    assert np.isnan(cilm.read_outbreak(table, infected="infected").culled).all()
    assert np.isnan(cilm.read_outbreak(table, removed="none").culled).all()
    assert "--removed removed" in cilm.read_outbreak(table).describe()


def test_never_none_makes_every_time_real():
    table = pd.DataFrame({"x": range(4), "y": 0, "infected": [-1, 0, 0, 9999]})
    assert cilm.read_outbreak(table, never="none").infected.tolist() == [-1, 0, 0, 9999]


def test_removal_in_the_step_of_infection_is_valid():
    table = pd.DataFrame({"x": [0, 1], "y": 0, "infected": [3, None], "removed": [3, 1]})
    assert cilm.read_outbreak(table, latent=2, period=4).removed.tolist() == [3, 1]


def test_weeks_can_start_on_a_chosen_day():
    table = pd.DataFrame({"x": range(3), "y": 0, "infected": ["2001-02-24", "2001-02-25", "2001-02-26"]})
    assert cilm.read_outbreak(table, step="week").infected.tolist() == [0, 0, 0]
    assert cilm.read_outbreak(table, step="week", start="2001-02-19").infected.tolist() == [0, 0, 1]


def test_a_frame_is_neither_changed_nor_shared(table):
    given = table.assign(cattle=table.cattle.astype(str))
    before = given.copy()
    outbreak = cilm.read_outbreak(given)
    pd.testing.assert_frame_equal(given, before)
    given.loc[0, "x"] = 99.0
    assert outbreak.column(" X")[0] == outbreak.positions[0, 0] == 0.5
    assert outbreak.column("Cattle").dtype.kind == "i"


def test_a_frame_of_times_alone_keeps_its_escapes(table):
    outbreak = cilm.read_outbreak(table[["infected"]])
    assert (len(outbreak), outbreak.positions) == (12, None)


def test_ids_keep_their_zeros_and_labels_stay_labels(saved):
    outbreak = cilm.read_outbreak(
        saved("id,plot,vaccine,infected\n007,1_1,None,1\n7,1_2,A,\n\n1.10,2_1,B,2\n")
    )
    assert outbreak.ids.tolist() == ["007", "7", "1.10"]
    assert outbreak.column("plot").tolist() == ["1_1", "1_2", "2_1"]
    assert outbreak.column("vaccine").tolist() == ["None", "A", "B"]
    assert outbreak.rows.tolist() == [2, 3, 5]


def degrees(lon, lat, spread):
    offsets = np.random.default_rng(0).uniform(-spread, spread, (2, 20))
    return pd.DataFrame(
        {"longitude": (lon + offsets[0] + 180) % 360 - 180, "latitude": lat + offsets[1]}
    ).assign(infected=range(1, 21))


@pytest.mark.parametrize(("lon", "lat"), [(-3, 54.7), (180, -17), (25, 80)])
def test_projected_distances_match_those_on_the_ellipsoid(lon, lat):
    table = degrees(lon, lat, 0.5)
    outbreak = cilm.read_outbreak(table)
    ends = table[["longitude", "latitude"]].to_numpy()
    metres = pyproj.Geod(ellps="WGS84").inv(*ends[1:].T, *ends[:-1].T)[2]
    np.testing.assert_allclose(np.hypot(*np.diff(outbreak.positions, axis=0).T), metres / 1000, rtol=1e-4)
    assert "distances in km" in outbreak.describe()
    assert "inexact-projection" not in {note.code for note in outbreak.notices}


def test_degrees_are_recognised_under_x_and_y_and_doubted_without_a_name():
    table = degrees(-3, 54.7, 0.5)
    named = cilm.read_outbreak(table, x="longitude", y="latitude")
    np.testing.assert_array_equal(named.positions, cilm.read_outbreak(table).positions)
    with pytest.warns(cilm.CilmWarning, match="look like degrees"):
        cilm.read_outbreak(table.set_axis(["x", "y", "infected"], axis="columns"))


def test_a_continent_is_too_wide_to_project_exactly():
    assert cilm.read_outbreak(degrees(20, 45, 20)).notices[-1].code == "inexact-projection"


@pytest.mark.parametrize(
    ("position", "options", "message"),
    [
        ((-3, 95), {}, "latitude outside.*row 1"),
        ((0, 0), {}, "far from all the others"),
        ((-3, 55), {"scale": 2}, "Leave out --scale"),
        ((-3, 55), {"lon": "latitude", "lat": "longitude"}, "Swap"),
    ],
)
def test_bad_degrees_are_refused(position, options, message):
    table = degrees(-3, 54.7, 0.5)
    table.loc[0, ["longitude", "latitude"]] = position
    with pytest.raises(cilm.InputError, match=message):
        cilm.read_outbreak(table, **options)


def test_paths_that_cannot_be_read(tmp_path):
    for source, message in [(tmp_path / "no.csv", "No such file"), (tmp_path, "directory"), (3, "not int")]:
        with pytest.raises(cilm.InputError, match=message):
            cilm.read_outbreak(source)


def test_too_many_rows_are_refused(table, saved, monkeypatch):
    monkeypatch.setattr(delimited, "MAX_ROWS", 10)
    for source in (table, saved(table.to_csv()), saved(table.to_parquet(), "data.parquet")):
        with pytest.raises(cilm.InputError, match="12 rows, past the limit of 10"):
            cilm.read_outbreak(source)


def test_a_file_too_large_for_memory_is_refused_unread(saved, monkeypatch):
    path = saved("")
    with path.open("wb") as file:
        file.truncate(20_000_000)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: type("Memory", (), {"available": 1e8}))
    with pytest.raises(cilm.InputError, match="GB of memory"):
        cilm.read_outbreak(path)


def test_a_plain_csv_needs_no_heavy_library(table, saved):
    code = (
        "import sys, cilm; cilm.read_outbreak(sys.argv[1]); "
        "print([name for name in ('openpyxl', 'pyproj', 'scipy', 'numba') if name in sys.modules])"
    )
    command = [sys.executable, "-c", code, saved(table.to_csv())]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip() == "[]"
