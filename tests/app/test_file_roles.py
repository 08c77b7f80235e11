"""Guessing what each dropped file is, and changing that."""

from itertools import permutations

import pytest

from cilm.app.file_roles import files_in_use, with_dropped, with_role

POULTRY = {
    "file": ["id", "x", "y", "species", "birds"],
    "cases": ["id", "detected", "removed"],
    "culls": ["id", "removed"],
    "tests": ["id", "sampled", "result"],
    "present": ["id", "first", "last"],
    "networks": ["date", "source", "target"],
}
CASES_WITH_POSITIONS = ["id", "easting", "northing", "onset"]


def roles_after(*drops):
    """The role of each file in use, after some drops. Each drop has the columns of its files, by their names."""
    settings, columns = {}, {}
    for number, dropped in enumerate(drops, 1):
        stored = {f"{number}/{name}": each for name, each in dropped.items()}
        in_use = {file: columns[file] for file in files_in_use(settings, list(columns))}
        settings = with_dropped(settings, list(stored), in_use | stored)
        columns |= stored
    return files_in_use(settings, list(columns))


def test_files_are_told_apart_by_their_columns_whatever_their_names_and_order():
    for order in (list(POULTRY), list(reversed(POULTRY))):
        dropped = {f"{'abcdef'[place]}.csv": POULTRY[role] for place, role in enumerate(order)}
        assert roles_after(dropped) == {f"1/{name}": role for name, role in zip(dropped, order, strict=True)}


@pytest.mark.parametrize(
    ("other", "columns", "roles"),
    [
        ("dogs.csv", ["easting", "northing", "dogs"], ("file", "hosts")),
        ("dogs.tif", None, ("file", "hosts")),
        ("counties.gpkg", ["name"], ("file", "boundaries")),
        ("farms.csv", ["id", "x", "y"], ("cases", "file")),
    ],
)
def test_cases_with_positions_are_the_main_table_unless_the_population_is_listed(other, columns, roles):
    for files in permutations([("found.csv", CASES_WITH_POSITIONS), (other, columns)]):
        assert roles_after(dict(files)) == dict(zip(["1/found.csv", f"1/{other}"], roles, strict=True))


def test_a_list_of_cases_gives_way_when_the_population_comes():
    cases, farms = {"found.csv": POULTRY["cases"]}, {"farms.csv": POULTRY["file"]}
    assert roles_after(cases) == {"1/found.csv": "file"}
    assert roles_after(cases, farms) == {"1/found.csv": "cases", "2/farms.csv": "file"}


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("cases-03.csv", None),
        ("cases-04.csv", [*POULTRY["cases"], "notes"]),
        ("export.csv", POULTRY["cases"]),
    ],
)
def test_a_newer_file_takes_the_place_of_its_earlier_version(name, columns):
    first = {"farms.csv": POULTRY["file"], "cases-03.csv": POULTRY["cases"]}
    assert roles_after(first, {name: columns}) == {"1/farms.csv": "file", f"2/{name}": "cases"}


def test_another_file_never_displaces_one_in_use():
    first = {"farms.csv": POULTRY["file"], "cases.csv": POULTRY["cases"]}
    assert roles_after(first, {"other.csv": ["id", "onset"], "notes.docx": None}) == roles_after(first)


def test_the_same_columns_do_not_make_culls_a_list_of_cases_or_one_network_another():
    first = {"farms.csv": POULTRY["file"], "cases.csv": ["id", "date"], "moves.csv": POULTRY["networks"]}
    later = {"culls.csv": ["id", "date"], "lorries.csv": POULTRY["networks"]}
    assert roles_after(first, later) == roles_after(first) | {
        "2/culls.csv": "culls",
        "2/lorries.csv": "networks",
    }


def test_a_newer_network_keeps_its_name_and_its_direction():
    settings = {"file": "1/farms.csv", "networks": ["trade=undirected:1/moves.csv", "herd=column:owner"]}
    columns = {
        "1/farms.csv": POULTRY["file"],
        "1/moves.csv": POULTRY["networks"],
        "2/moves.csv": POULTRY["networks"],
    }
    networks = with_dropped(settings, ["2/moves.csv"], columns)["networks"]
    assert networks == ["trade=undirected:2/moves.csv", "herd=column:owner"]


def test_a_file_has_one_role_and_other_settings_stay():
    settings = {"file": "1/a.csv", "cases": "1/b.csv", "latent": 2, "networks": ["b=2/b.csv"]}
    assert with_role(settings, "1/b.csv", "networks") == settings | {
        "cases": None,
        "networks": ["b=2/b.csv", "b_2=1/b.csv"],
    }
    assert with_role(settings, "2/b.csv", "culls") == settings | {"culls": "2/b.csv", "networks": None}
