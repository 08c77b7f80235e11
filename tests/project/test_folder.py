"""What a project keeps of what was entered and dropped."""

import tomllib
from concurrent.futures import ThreadPoolExecutor

import pytest
from projects import FARMS, project_with

from cilm.cli.config import with_config
from cilm.cli.main import make_app
from cilm.project.folder import Project
from cilm.project.settings import OPTIONS, as_given
from cilm.project.uploads import safe_name
from cilm.runtime.errors import InputError


def test_what_was_entered_is_there_after_a_restart_even_if_it_is_wrong(tmp_path):
    entered = {
        "latent": "soon",
        "period": "4",
        "delay": 2.5,
        "x": 'a "b"\n<i>',
        "priors": ["beta=gamma(4, 2)"],
    }
    Project(tmp_path).change(entered | {"y": "north"})
    Project(tmp_path).change({"y": ""})
    assert Project(tmp_path).settings() == entered | {"period": 4}


def test_a_write_that_fails_leaves_the_earlier_settings(tmp_path, monkeypatch):
    project = project_with(tmp_path, latent=2)

    def fail(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", fail)
    with pytest.raises(InputError, match="Free some space"):
        project.change({"latent": 3})
    assert project.settings()["latent"] == 2


def test_a_file_of_settings_that_is_not_toml_is_never_overwritten(tmp_path):
    (tmp_path / "analysis.toml").write_bytes(b"latent = = 2")
    with pytest.raises(InputError, match="is not a TOML file"):
        Project(tmp_path).change({"period": 3})
    assert (tmp_path / "analysis.toml").read_bytes() == b"latent = = 2"


def test_two_apps_on_one_folder_lose_none_of_each_others_changes(tmp_path):
    names = ["x", "y", "id", "onset", "removed", "infected", "detected", "title"]

    def enter(name):
        project = Project(tmp_path)
        project.change({name: name})
        return project.add_contents([("farms.csv", name.encode())], option=None)[0]

    with ThreadPoolExecutor(len(names)) as threads:
        stored = list(threads.map(enter, names))
    assert Project(tmp_path).settings() == {name: name for name in names}
    assert [(tmp_path / file).read_bytes().decode() for file in stored] == names


def test_the_command_and_the_app_make_the_same_arguments_of_every_kind_of_option(tmp_path):
    (tmp_path / "analysis.toml").write_bytes(
        b"""
        file = "files/001/farms.csv"
        window = [3, 9]
        never = -1
        scale = 2
        latent = "2"
        full_only = true
        drift = false
        combine = false
        by = "county, species"
        fill = ["cattle=median"]
        prior = {beta = "gamma(4, 2)"}
        control = ["ring:cull_radius=1,delay=1"]
        [[response]]
        zone_radius = 3
        only = "kind in ['a', 'b']"
        [analyse]
        latent = 3
        """
    )
    project = Project(tmp_path)

    def by_the_command():
        app = make_app()
        _, bound, _ = app.parse_args(
            with_config(app, ["analyse", "--config", str(tmp_path / "analysis.toml"), "--out=o"])
        )
        assert bound.args == (tmp_path / "files/001/farms.csv",)
        groups = [each.given() for each in bound.kwargs.values() if hasattr(each, "given")]
        return {"window": bound.kwargs["window"]} | {name: each[name] for each in groups for name in each}

    as_written = by_the_command()
    assert as_given(project.settings()) == as_written | {"file": "files/001/farms.csv"}
    project.change({"title": "Rewritten"})
    assert by_the_command() == as_written | {"title": "Rewritten"}


def test_a_toml_file_that_names_its_table_has_paths_from_its_own_folder(tmp_path):
    (tmp_path / "a.toml").write_bytes(
        b'file = "f.csv"\ncases = "c.csv"\nnetwork = ["n=undirected:e.csv,weight=w"]'
    )
    words = with_config(make_app(), ["fit", "--drift", "--latent", "2", "--config", str(tmp_path / "a.toml")])
    others = [f"--cases={tmp_path / 'c.csv'}", f"--network=n=undirected:{tmp_path / 'e.csv'},weight=w"]
    assert words == ["fit", str(tmp_path / "f.csv"), "--drift", "--latent", "2", *others]
    typed = ["fit", "--drift", "mine.csv"]
    assert with_config(make_app(), [*typed, "--config", str(tmp_path / "a.toml")]) == [*typed, *others]


def test_a_form_is_offered_no_option_that_reaches_beyond_the_project():
    assert {"file", "window", "seed", "response"} <= OPTIONS.keys()
    assert not {"scheduler", "update", "out"} & OPTIONS.keys()


def test_a_second_file_of_one_name_takes_over_and_the_first_is_kept(tmp_path):
    project = project_with(tmp_path)
    project.add_contents([("farms.csv", b"new")])
    assert project.files() == ["files/001/farms.csv", "files/002/farms.csv"]
    assert project.settings()["file"] == "files/002/farms.csv"
    assert (tmp_path / "files/001/farms.csv").read_bytes() == FARMS


def test_the_parts_of_a_shapefile_stay_together(tmp_path):
    project = Project(tmp_path)
    stored = project.add_contents([(name, b"") for name in ("a.DBF", "a.shp", "a.shx", "cases.csv")])
    assert stored == project.files() == ["files/001/a.shp", "files/002/cases.csv"]
    assert {each.name for each in (tmp_path / "files/001").iterdir()} == {"a.DBF", "a.shp", "a.shx"}


@pytest.mark.parametrize(
    ("name", "kept"),
    [
        ("../../up.csv", "up.csv"),
        ("C:\\Users\\me\\farms.csv", "farms.csv"),
        ("CON.csv", "CON_.csv"),
        ("nul", "nul_"),
        ("..", "file"),
        (".hidden.csv", "hidden.csv"),
        ("farms.csv. ", "farms.csv"),
        ("<b>a|b?.csv", "_b_a_b_.csv"),
        ("a,sheet=b\0\u202e\ud800.csv", "a,sheet_b___.csv"),
        ("e\u0301levages 农场 (2).xlsx", "élevages 农场 (2).xlsx"),
        ("农" * 200 + ".csv", "农" * 16 + ".csv"),
    ],
    ids=range(11),
)
def test_a_name_is_made_safe_for_every_system(name, kept):
    assert safe_name(name) == kept


def test_a_file_past_the_limit_is_not_stored(tmp_path, monkeypatch):
    monkeypatch.setattr("cilm.project.folder.MAX_UPLOAD_BYTES", len(FARMS) - 1)
    (tmp_path / "upload").write_bytes(FARMS)
    project = Project(tmp_path / "project")
    with pytest.raises(InputError, match="csv is larger than the limit"):
        project.add_files([("farms.csv", tmp_path / "upload")])
    assert project.files() == []


def test_a_kept_scenario_replaces_only_one_of_its_name(tmp_path):
    project = project_with(tmp_path, controls=["none"])
    project.keep_scenario("near", "cull_radius=1")
    project.keep_scenario("far", "cull_radius=2")
    project.keep_scenario("far ", "cull_radius=3")
    with pytest.raises(InputError, match="Give the scenario a name"):
        project.keep_scenario(" ", "cull_radius=4")
    written = tomllib.loads((tmp_path / "analysis.toml").read_text(encoding="utf-8"))
    assert written["control"] == ["near:cull_radius=1", "far:cull_radius=3"]
