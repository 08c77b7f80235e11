"""Outlines for the maps, which must land on the same plane as the outbreak, whatever either's coordinates."""

import json

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

import cilm
from cilm.reading import boundaries
from cilm.reading.boundaries import read_boundaries

GRID = "EPSG:27700"
FARMS = np.random.default_rng(1).uniform((300_000, 400_000), (420_000, 560_000), (40, 2))


def in_system(crs):
    return np.column_stack(pyproj.Transformer.from_crs(GRID, crs, always_xy=True).transform(*FARMS.T))


def outbreak_at(points, columns=("x", "y"), **options):
    table = pd.DataFrame(points, columns=columns).assign(infected=[1, 2] + [None] * (len(points) - 2))
    return cilm.read_outbreak(table, period=2, **options)


def layer(geometry, crs=None):
    return geopandas.GeoDataFrame(geometry=[geometry], crs=crs)


def refusal_of(source, outbreak):
    with pytest.raises(cilm.InputError) as raised:
        read_boundaries(source, outbreak)
    assert raised.value.code == "unusable-boundaries"
    return str(raised.value)


@pytest.mark.parametrize("of_layer", [GRID, "EPSG:4326", "EPSG:3857"])
@pytest.mark.parametrize("of_farms", [GRID, "EPSG:4326", "EPSG:3857"])
def test_a_line_through_the_farms_passes_through_them_on_the_map(of_farms, of_layer):
    columns = ("lon", "lat") if of_farms == "EPSG:4326" else ("x", "y")
    outbreak = outbreak_at(in_system(of_farms), columns, crs=of_farms)
    (line,) = read_boundaries(layer(shapely.LineString(in_system(of_layer)), of_layer), outbreak)
    assert np.abs(line - outbreak.positions).max() < 0.02  # km, over 160


@pytest.mark.parametrize("stated", [None, GRID])
def test_without_two_reference_systems_the_layer_shares_the_files_coordinates(stated):
    outbreak = outbreak_at(FARMS, scale=0.001)
    (line,) = read_boundaries(layer(shapely.LineString(FARMS), stated), outbreak)
    assert line == pytest.approx(FARMS / 1000)


def test_a_single_row_of_plants_is_enough_to_place_a_layer():
    row = np.column_stack([np.arange(10.0), np.zeros(10)])
    (line,) = read_boundaries(layer(shapely.box(-1, -1, 10, 1)), outbreak_at(row, scale=2))
    assert shapely.LineString(line).bounds == pytest.approx((-2, -2, 20, 2))


@pytest.mark.parametrize("ending", ["geojson", "gpkg", "shp"])
def test_every_ring_of_a_files_polygons_is_drawn(tmp_path, ending):
    outer, hole = shapely.box(310e3, 410e3, 400e3, 550e3), shapely.box(340e3, 450e3, 350e3, 460e3)
    layer(outer - hole, GRID).to_crs("EPSG:4326").to_file(tmp_path / f"county.{ending}")
    lines = read_boundaries(tmp_path / f"county.{ending}", outbreak_at(FARMS, crs=GRID))
    assert [shapely.Polygon(line).area for line in lines] == pytest.approx([90 * 140, 100], rel=0.001)


def test_geojson_that_is_not_in_degrees_and_has_no_properties(tmp_path):
    path = tmp_path / "road.geojson"
    feature = {
        "type": "Feature",
        "properties": {},
        "geometry": {"type": "LineString", "coordinates": FARMS.tolist()},
    }
    path.write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    (line,) = read_boundaries(path, outbreak_at(FARMS, crs=GRID))
    assert line == pytest.approx(FARMS / 1000)


def test_a_detailed_coast_is_simplified_and_what_is_far_away_is_left_out(monkeypatch):
    monkeypatch.setattr(boundaries, "_MOST_CORNERS", 500)
    coast = shapely.Point(360e3, 480e3).buffer(50e3, quad_segs=5000)
    (line,) = read_boundaries(layer(coast | shapely.box(9e6, 9e6, 9.1e6, 9.1e6)), outbreak_at(FARMS))
    assert len(line) <= 500 and shapely.hausdorff_distance(shapely.LineString(line), coast.exterior) < 100


def test_a_layer_that_cannot_be_drawn_is_refused_with_its_reason(tmp_path):
    outbreak, county = outbreak_at(FARMS), shapely.box(-3, 53, -2, 55)
    assert "with --crs" in refusal_of(layer(county, "EPSG:4326"), outbreak)
    elsewhere = layer(shapely.box(30, 5, 31, 6), "EPSG:4326")
    assert "covers this region" in refusal_of(elsewhere, outbreak_at(FARMS, crs=GRID))
    assert "no lines or polygons" in refusal_of(layer(shapely.Point(FARMS[0])), outbreak)
    assert "no lines or polygons" in refusal_of(pd.DataFrame({"county": ["Ash"]}), outbreak)
    for name in ("counties", "parishes"):
        layer(county, "EPSG:4326").to_file(tmp_path / "both.gpkg", layer=name)
    message = refusal_of(tmp_path / "both.gpkg", outbreak)
    assert "'parishes'" in message and "--sheet" not in message
