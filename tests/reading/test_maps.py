"""GIS layers, reference systems and degrees in, and the user's own coordinates out."""

import io
import json
import sys

import numpy as np
import pandas as pd
import pyproj
import pytest
from layers import geojson, layer, layer_files, with_shapes, zipped
from scipy.spatial.distance import pdist
from tables import refused, warnings_of

import cilm
from cilm.cli.main import run
from cilm.reading.formats import archives
from cilm.text.degrees import angle


@pytest.fixture(scope="module")
def degrees(table):
    return table.assign(x=-3.01 + table.x / 70, y=54.6 + table.y / 110)


def projected(degrees, crs):
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(degrees.x, degrees.y)
    return degrees.assign(x=x, y=y)


def assert_true_to_the_earth(outbreak, degrees):
    one, other = np.triu_indices(len(degrees), 1)
    ends = degrees[["x", "y"]].to_numpy()
    kilometres = pyproj.Geod(ellps="WGS84").inv(*ends[one].T, *ends[other].T)[2] / 1000
    assert outbreak.distance_unit == "km"
    np.testing.assert_allclose(pdist(outbreak.positions), kilometres, rtol=0.005)
    np.testing.assert_allclose(outbreak.location.degrees, ends, atol=1e-6)


SOURCES = {
    "geojson": lambda t, crs: (io.BytesIO(geojson(t, crs=crs)), {}),
    "geopackage": lambda t, crs: (io.BytesIO(layer(t, "gpkg", crs=crs)), {}),
    "shapefile": lambda t, crs: (io.BytesIO(layer(t, "shp", crs=crs)), {}),
    "geodataframe": lambda t, crs: (with_shapes(t, 0.001, crs), {}),
    "columns": lambda t, crs: (t, {"crs": f"epsg:{crs}"}),
    "ewkt": lambda t, crs: (
        t.assign(geom=[f"SRID={crs};POINT({x} {y})" for x, y in zip(t.x, t.y, strict=True)]).drop(
            columns=["x", "y"]
        ),
        {},
    ),
}


@pytest.mark.parametrize("crs", [4326, 27700, 3857], ids=["degrees", "national grid", "web mercator"])
@pytest.mark.parametrize("form", SOURCES)
def test_distances_are_true_in_any_reference_system(form, crs, degrees):
    source, options = SOURCES[form](projected(degrees, crs), crs)
    assert_true_to_the_earth(cilm.read_outbreak(source, **options), degrees)


def test_the_unit_comes_from_the_reference_system(table):
    new_york = table.assign(x=-73.9 + table.x / 70, y=40.7 + table.y / 110)
    feet = projected(new_york, 2263)
    assert_true_to_the_earth(kilometres := cilm.read_outbreak(feet, crs=2263), new_york)
    metres = cilm.read_outbreak(feet, crs=2263, distance_unit="m")
    np.testing.assert_allclose(metres.positions, 1000 * kilometres.positions)
    with refused("conflicting-options", r"foot, so --scale 0\.001 does not give km"):
        cilm.read_outbreak(feet, crs=2263, scale=0.001, distance_unit="km")


def test_a_shapefile_is_read_from_its_folder_and_must_be_whole(degrees, saved):
    files = layer_files(degrees, "shp", crs=4326)
    paths = {name[-3:]: saved(data, name.upper()) for name, data in files.items()}
    assert_true_to_the_earth(cilm.read_outbreak(paths["shp"]), degrees)
    paths["dbf"].write_bytes(layer_files(degrees.head(7), "shp")["farms.dbf"])
    with refused("damaged-file", "do not belong together"):
        cilm.read_outbreak(paths["shp"])
    paths["dbf"].unlink()
    with refused("incomplete-shapefile"):
        cilm.read_outbreak(paths["shp"])


def test_one_of_several_layers_is_chosen_by_name(degrees, tmp_path):
    for name, count in (("farms", 12), ("markets", 3)):
        with_shapes(degrees.head(count), crs=4326).to_file(tmp_path / "all.gpkg", layer=name)
    with refused("ambiguous-sheet", r"layers 'farms' and 'markets'.*--sheet"):
        cilm.read_outbreak(tmp_path / "all.gpkg")
    assert len(cilm.read_outbreak(tmp_path / "all.gpkg", sheet="Farms")) == 12


def test_a_feature_with_nothing_but_a_shape_is_kept(degrees):
    assert len(cilm.read_outbreak(io.BytesIO(geojson(degrees[["x", "y", "infected"]])))) == 12


def test_a_missing_extra_gets_its_install_command(degrees, monkeypatch):
    package, points = layer(degrees, "gpkg", crs=4326), geojson(degrees, 0.001)
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with refused("missing-extra", r'pip install "\.\[gis\]"'):
        cilm.read_outbreak(io.BytesIO(package))
    assert_true_to_the_earth(cilm.read_outbreak(io.BytesIO(points)), degrees)


def test_columns_that_read_before_keep_their_meaning(table, degrees, clean):
    both = with_shapes(degrees, crs=4326).assign(x=table.x, y=table.y, utm_e=1.0, utm_n=2.0)
    np.testing.assert_array_equal(cilm.read_outbreak(both).positions, clean.positions)
    assert_true_to_the_earth(cilm.read_outbreak(both, geometry="geometry"), degrees)
    # It serves a model on networks alone, whatever is wrong with the positions that could be guessed.
    patchy = cilm.read_outbreak(
        table.assign(utm_e=table.x.mask(table.x > 4), utm_n=table.y).drop(columns=["x", "y"])
    )
    assert patchy.positions is None and "No positions were read" in " ".join(patchy.warnings)


def with_longitudes(table, *cells):
    return table.head(len(cells)).drop(columns=["x", "y"]).assign(lon=cells, lat=54.5)


# name: (how to make the source, options, the error's code, what its message must name)
REFUSALS = {
    "two systems": (lambda t: io.BytesIO(geojson(t)), {"crs": 27700}, "conflicting-crs", "already in"),
    "degrees on a flat map": (
        lambda t: t,
        {"lon": "x", "lat": "y", "crs": 27700},
        "conflicting-crs",
        "hold degrees",
    ),
    "metres as degrees": (
        lambda t: projected(t, 27700),
        {"crs": 4326},
        "degrees-out-of-range",
        "longitude outside",
    ),
    "an unknown system": (lambda t: t, {"crs": "british"}, "unknown-crs", None),
    "unlabelled metres": (
        lambda t: io.BytesIO(geojson(projected(t, 27700))),
        {},
        "missing-crs",
        "--crs EPSG:27700",
    ),
    "a plot or a country": (
        lambda t: with_shapes(t.assign(x=t.index + 0.5)).to_wkt(),
        {"geometry": "geometry"},
        "missing-crs",
        "EPSG:4326.*--crs none",
    ),
    "a broken shape": (
        lambda t: t.assign(g="POINT (1"),
        {"geometry": "g"},
        "not-a-position",
        "other than a shape in rows 1",
    ),
    "half a point": (
        lambda t: t.assign(g="POINT (nan 1)").drop(columns=["x", "y"]),
        {"crs": 4326},
        "no-positions",
        "no positions",
    ),
    "deep shapes": (
        lambda t: t.assign(g="GEOMETRYCOLLECTION(" * 50_000 + "POINT(1 1)" + ")" * 50_000).head(1),
        {"geometry": "g"},
        "not-a-position",
        "other than a shape",
    ),
    "deep json": (
        lambda t: io.StringIO('{"a":' * 33 + '"]]"' + "}" * 33),
        {},
        "too-deeply-nested",
        "limit of 32 levels",
    ),
    "other json": (
        lambda t: io.StringIO(t.to_json(orient="records")),
        {},
        "unsupported-format",
        "not a GeoJSON",
    ),
    "no layer": (
        lambda t: io.BytesIO(zipped({"map.png": "x"})),
        {},
        "archive-without-table",
        "archive of map.png",
    ),
    "a latitude": (
        lambda t: with_longitudes(t, "3 W", "54 N"),
        {},
        "swapped-axes",
        "letter that no longitude has in row 2",
    ),
    "a lost letter": (
        lambda t: with_longitudes(t, "3 W", "3.1"),
        {},
        "missing-hemisphere",
        "no letter.* row 2",
    ),
    "west or east": (
        lambda t: with_longitudes(t, "3 W", "3 O"),
        {},
        "not-a-position",
        "other than a longitude in row 2",
    ),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_a_doubtful_position_is_refused(name, degrees):
    source, options, code, naming = REFUSALS[name]
    with refused(code, naming):
        cilm.read_outbreak(source(degrees), **options)


def test_an_archive_past_the_limit_is_not_unpacked(monkeypatch):
    monkeypatch.setattr(archives, "MAX_UNPACKED", 10**6)
    for name in ("farms.csv", "content.xml", "[Content_Types].xml"):
        with refused("too-large", r"unpacks to .* past the limit"):
            cilm.read_outbreak(io.BytesIO(zipped({name: " " * (10**6 + 1)})))


def test_an_ods_cell_cannot_repeat_past_the_limits():
    spaces = " ".join(f'xmlns:{x}="urn:oasis:names:tc:opendocument:xmlns:{x}:1.0"' for x in ("table", "text"))
    xml = (
        f'<table:table table:name="a" {spaces}><table:table-row table:number-rows-repeated="99999999999">'
        "<table:table-cell><text:p>x</text:p></table:table-cell></table:table-row></table:table>"
    )
    with refused("too-large", "rows, past the limit"):
        cilm.read_outbreak(io.BytesIO(zipped({"content.xml": xml})))


def test_a_doubtful_map_is_pointed_out(degrees):
    def doubt(table):
        (note,) = warnings_of(cilm.read_outbreak(table, crs=27700), "doubtful-crs")
        return note.cause

    assert "look like degrees" in doubt(degrees)
    assert "small enough to be kilometres" in doubt(degrees.assign(x=degrees.x + 338, y=degrees.y + 475))
    assert "outside its area" in doubt(projected(degrees, 32630))
    in_two_zones = projected(degrees, 32630).assign(utm_zone=["30U", "31U"] * 6)
    assert warnings_of(cilm.read_outbreak(in_two_zones), "several-utm-zones")


@pytest.mark.parametrize(
    "text",
    [
        "2°59'24\"W",
        "2º 59′ 24″ w",
        "W 2 59 24",
        "2:59:24W",
        "2d59m24s W",
        "2°59,4'W",
        "2.99 West",
        "-2°59'24''",
    ],
)
def test_an_angle_in_any_usual_form(text):
    assert angle(text)[0] == pytest.approx(-2.99)


@pytest.mark.parametrize("text", ["2°60'W", "2.5°30'", "-2.99 W", "E 2.99 W", "2°59'60\"", "W"])
def test_an_impossible_angle_is_none(text):
    assert np.isnan(angle(text)[0])


def test_tables_keep_the_coordinates_that_were_given(degrees):
    def columns(source, **options):
        outbreak = cilm.read_outbreak(source, **options)
        return cilm.cluster(outbreak, "column:cattle").to_frame(outbreak).iloc[:, 4:]

    named = degrees.rename(columns={"x": "Longitude", "y": "Latitude"})
    pd.testing.assert_frame_equal(columns(named), named[["Longitude", "Latitude"]])
    pd.testing.assert_frame_equal(columns(degrees, scale=2), degrees[["x", "y"]].add_suffix("_original"))
    assert columns(degrees).shape[1] == 0


def test_clusters_are_written_as_geojson_where_the_system_is_known(degrees, tmp_path):
    projected(degrees, 27700).to_csv(file := tmp_path / "farms.csv", index=False)
    words = ["cluster", str(file), "--clusters", "column:cattle", "--out", str(out := tmp_path / "c.geojson")]
    assert run(words) == 2 and not out.exists()
    assert run([*words, "--crs", "EPSG:27700"]) == 0
    features = json.loads(out.read_text())["features"]
    assert [each["properties"]["id"] for each in features] == degrees.id.tolist()
    np.testing.assert_allclose(
        [each["geometry"]["coordinates"] for each in features], degrees[["x", "y"]], atol=1e-6
    )
