"""No setting, link or file leads the app outside its folder. Every target here is a file that the test made."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from projects import FARMS, project_with

from cilm.options.declaration import Kind
from cilm.project.folder import Project
from cilm.project.preview import preview, view_of
from cilm.project.settings import OPTIONS
from cilm.runtime.errors import InputError


@pytest.fixture
def outside(tmp_path):
    (tmp_path / "outside.csv").write_bytes(FARMS)
    return tmp_path / "outside.csv"


@pytest.fixture
def project(tmp_path):
    return project_with(tmp_path / "project", period=3)


def link(path, target):
    try:
        path.symlink_to(target, target.is_dir())
    except OSError:
        pytest.skip("needs the right to make links")


def assert_refused(project, option, code="outside-project"):
    shown = preview(project)
    assert (shown.concerns[0].code, shown.concerns[0].options, shown.can_run) == (code, (option,), False)
    with pytest.raises(InputError) as refusal:
        project.start_run()
    assert (refusal.value.code, project.runs()) == (code, [])


@pytest.mark.parametrize("option", [name for name, each in OPTIONS.items() if each.kind is Kind.FILE])
def test_no_option_names_a_file_elsewhere(project, outside, option):
    for name in (
        str(outside),
        "../outside.csv",
        "files\\..\\..\\outside.csv",
        "~/a.csv",
        "C:a.csv",
        outside.as_uri(),
    ):
        project.change({option: name})
        assert_refused(project, option)
        assert view_of(project, name) is None


@pytest.mark.parametrize("text", ["n={}", "n=undirected:{},weight=cattle", "n= directed:{}"])
def test_no_network_does(project, outside, text):
    project.change({"networks": [text.format(outside)]})
    assert_refused(project, "networks")


@pytest.mark.parametrize("crs", ["+init={}:1", "+proj=utm +zone=30 +nadgrids={}"])
def test_no_reference_system_does(project, outside, crs):
    project.change({"crs": crs.format(outside)})
    assert_refused(project, "crs")


def test_nor_does_one_that_a_file_states(tmp_path, outside):
    point = {
        "type": "Feature",
        "properties": {"infected": 1},
        "geometry": {"type": "Point", "coordinates": [1, 2]},
    }
    crs = {"type": "name", "properties": {"name": f"+init={outside}:1"}}
    layer = json.dumps({"type": "FeatureCollection", "crs": crs, "features": [point]})
    assert "refers to another file" in preview(project_with(tmp_path / "p", layer.encode())).concerns[0].cause


@pytest.mark.parametrize("key", ["scheduler", "out"])
def test_what_only_the_command_may_set_is_refused_with_a_remedy(project, key):
    with (project.folder / "analysis.toml").open("a", encoding="utf-8") as file:
        file.write(f'{key} = "elsewhere"\n')
    with pytest.raises(InputError, match="not one of the app's settings"):
        project.start_run()
    project.change(preview(project).concerns[0].fixes[0].changes)
    assert preview(project).can_run


@pytest.mark.parametrize("name", ["farms.csv", "farms.dbf"])
def test_a_link_is_not_followed_from_a_file_or_from_beside_it(project, outside, name):
    (project.folder / "files/001" / name).unlink(missing_ok=True)
    link(project.folder / "files/001" / name, outside)
    assert_refused(project, "file")


@pytest.mark.parametrize("name", ["files", "runs", ".cilm", "analysis.toml"])
def test_nothing_is_written_through_a_link(tmp_path, name):
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "project").mkdir()
    link(tmp_path / "project" / name, tmp_path / "elsewhere")
    with pytest.raises(InputError, match="not in the project's folder"):
        project_with(tmp_path / "project").start_run()
    assert list((tmp_path / "elsewhere").iterdir()) == []


def test_a_server_takes_only_files_that_were_uploaded_to_it(tmp_path, outside):
    with pytest.raises(InputError, match="was not uploaded"):
        Project(tmp_path / "project", takes_any_file=False).add_files([("farms.csv", outside)])


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize("how", ["tag", "mask"])
def test_a_raster_that_refers_to_another_file_is_refused(project, outside, how):
    rasterio = pytest.importorskip("rasterio")
    with rasterio.open(project.folder / "h.tif", "w", width=2, height=2, count=1, dtype="uint8") as raster:
        raster.write(np.ones((1, 2, 2), np.uint8))
        if how == "tag":
            raster.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=str(outside))
    if how == "mask":
        (project.folder / "h.tif.msk").write_bytes(b"<VRTDataset/>")
    project.change({"hosts": "h.tif"})
    assert_refused(project, "hosts", "refers-elsewhere")


def test_a_geopackage_may_have_no_virtual_table_but_its_index(project, outside):
    geopandas = pytest.importorskip("geopandas")
    points = geopandas.points_from_xy([400e3, 401e3, 402e3], [300e3, 300e3, 301e3])
    geopandas.GeoDataFrame({"infected": [1, 2, None]}, geometry=points, crs=27700).to_file(
        project.folder / "f.gpkg"
    )
    project.change({"file": "f.gpkg"})
    assert preview(project).counts.individuals == 3
    with closing(sqlite3.connect(project.folder / "f.gpkg")) as database, database:
        database.execute("PRAGMA writable_schema = ON")
        table = f"CREATE VIRTUAL TABLE t USING VirtualText('{outside}', 'UTF-8')"
        database.execute("INSERT INTO sqlite_master VALUES ('table', 't', 't', 0, ?)", [table])
    assert_refused(project, "file", "refers-elsewhere")


def test_a_layer_that_is_only_a_pointer_is_not_followed(tmp_path, outside):
    layer = f"<OGRVRTDataSource><OGRVRTLayer name='outside'><SrcDataSource>{outside}</SrcDataSource>"
    content = f"{layer}</OGRVRTLayer></OGRVRTDataSource>".encode()
    shown = preview(project_with(tmp_path / "project", content, "farms.vrt"))
    assert (shown.outbreak, shown.tables, shown.can_run) == (None, {}, False)


@pytest.mark.parametrize(
    "setting",
    [
        {"susceptibility": "I({})"},
        {"transmissibility": "{{{}}}"},
        {"case_if": "{}"},
        {"controls": ['ring:cull_radius=1,only="{}"']},
        {"priors": ["beta=gamma({}, 1)"]},
        {"dpmm": ["iterations={}"]},
    ],
    ids=lambda setting: next(iter(setting)),
)
def test_no_setting_is_run_as_code(project, tmp_path, setting):
    code = f"open('{(tmp_path / 'ran').as_posix()}', 'w').write('x')"
    ((name, value),) = setting.items()
    project.change({name: [value[0].format(code)] if isinstance(value, list) else value.format(code)})
    shown = preview(project)
    assert not shown.can_run and shown.concerns[0].code != "unexpected"
    assert not (tmp_path / "ran").exists()
