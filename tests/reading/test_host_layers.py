"""Maps of hosts as rasters and as polygons, in any reference system."""

import io
import sys

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely
from host_maps import CORNER, UTM, by_id, cases, cells, codes, notice, read
from rasterio.transform import Affine
from scipy import stats

import cilm

NORTH_UP = Affine(1000, 0, CORNER[0], 0, -1000, CORNER[1] + 4000)


def band(column="dogs"):
    return cells()[column].to_numpy(float).reshape(4, 5)[::-1].copy()


def write(path, *bands, names=(), **profile):
    bands = np.array(bands or [band()])
    usual = {"driver": "GTiff", "crs": UTM, "transform": NORTH_UP, "dtype": "float64"}
    count, height, width = bands.shape
    with rasterio.open(path, "w", count=count, height=height, width=width, **usual | profile) as raster:
        raster.write(bands)
        for number, name in enumerate(names, 1):
            raster.set_band_description(number, name)
    return path


def in_degrees(table):
    lon, lat = pyproj.Transformer.from_crs(UTM, 4326, always_xy=True).transform(table["x"], table["y"])
    return table.drop(columns=["x", "y"]).assign(lon=lon, lat=lat)


def refused(code, words, **arguments):
    with pytest.raises(cilm.InputError, match=words) as raised:
        read(**arguments)
    assert raised.value.faults[0].code == code


def test_every_form_of_one_grid_places_the_same_hosts(tmp_path):
    expected = by_id(read())
    south_up = Affine(1000, 0, CORNER[0], 0, 1000, CORNER[1])
    for source in (
        write(tmp_path / "a.tif"),
        io.BytesIO((tmp_path / "a.tif").read_bytes()),
        write(tmp_path / "b.asc", driver="AAIGrid"),
        write(tmp_path / "c.tif", band()[::-1], transform=south_up, dtype="int16", BIGTIFF="YES"),
    ):
        outbreak = read(hosts=source, count=None)
        assert by_id(outbreak).equals(expected) and codes(outbreak) == ["crs-from-hosts"]
        assert outbreak.distance_unit == "km" and np.allclose(
            outbreak.positions, outbreak.location.given / 1000
        )


def test_other_bands_are_covariates_and_no_data_is_no_hosts(tmp_path):
    dogs = band()
    dogs[3, 0], dogs[2, 0] = -99999, np.nan
    path = write(tmp_path / "a.tif", band("forest"), dogs, names=["forest"], nodata=-99999)
    outbreak = read(hosts=path, count=2, crs=UTM)
    assert len(outbreak) == 610 - 2 - 17 and "2 of its 20 cells" in notice(outbreak, "cells-without-data")
    assert np.array_equal(
        outbreak.covariates["forest"], (outbreak.location.given[:, 0] - CORNER[0]) // 1000 / 4
    )
    refused("unknown-band", "'forest' and 'band_2'", hosts=path, count=None)


def test_cases_in_degrees_go_on_a_projected_map(tmp_path):
    expected = read(crs=UTM)
    for hosts, options in ((write(tmp_path / "a.tif"), {}), (cells(), {"hosts_crs": UTM})):
        outbreak = read(in_degrees(cases()), hosts, **options)
        assert np.array_equal(outbreak.ids, expected.ids)
        assert np.allclose(outbreak.location.degrees, expected.location.degrees, rtol=0, atol=1e-8)
        distances = [np.hypot(*(each.positions - each.positions[0]).T) for each in (outbreak, expected)]
        assert np.allclose(*distances, rtol=1e-3)


@pytest.mark.parametrize("west", [33.8, 33.8 - 360])
def test_projected_cases_go_on_a_map_in_degrees(tmp_path, west):
    transform = Affine(0.05, 0, west, 0, -0.05, -2.6)
    outbreak = read(hosts=write(tmp_path / "a.tif", crs="EPSG:4326", transform=transform), crs=UTM)
    column, row = ((outbreak.location.degrees - [33.8, -2.8]) // 0.05).astype(int).T
    assert np.array_equal(np.bincount(5 * row + column), cells()["dogs"])
    assert np.allclose(outbreak.positions, outbreak.location.given / 1000)
    assert outbreak.hosts.typical_width == pytest.approx(5.54, abs=0.02)


def test_a_map_of_the_world_is_read_or_else_refused_for_its_extent(tmp_path):
    world = np.pad(np.full((26, 72), 3.0), [(5, 5), (0, 0)])
    path = write(tmp_path / "density.tif", world, crs="EPSG:4326", transform=Affine(5, 0, -180, 0, -5, 90))
    outbreak = read(in_degrees(cases(2)), path)
    assert len(outbreak) == world.sum() and np.isfinite(outbreak.positions).all()
    assert "counts-may-be-densities" in codes(outbreak)
    refused("map-too-wide", "Clip it", hosts=path, crs=UTM)


def test_what_is_refused_of_a_raster(tmp_path, monkeypatch):
    bare = write(tmp_path / "bare.asc", driver="AAIGrid", crs=None)
    refused("missing-crs", "names no reference system", hosts=bare)
    assert len(read(hosts=bare, hosts_crs="none")) == len(read(hosts=bare, hosts_crs=UTM)) == 610

    path = write(tmp_path / "a.tif")
    refused("conflicting-crs", "--hosts-crs is", hosts=path, hosts_crs="EPSG:4326")
    refused("unknown-crs", "--hosts-crs 'utm'", hosts=path, hosts_crs="utm")
    refused("conflicting-options", "its own cells, 1000", hosts=path, cell=500)
    assert len(read(hosts=path, cell=1000)) == 610
    refused("not-with-hosts", "cells of a raster", hosts=path, area="id")
    refused("cases-off-map", "name no reference system", hosts=path, listed=cases().assign(x=1.5, y=2.5))
    refused("cases-off-map", "Every case", hosts=path, crs="EPSG:32737")
    refused("negative-counts", "-3 at 600500, 9700500", hosts=write(tmp_path / "b.tif", band() - 5))
    refused("no-hosts", "no hosts", hosts=write(tmp_path / "c.tif", band() * 0))
    refused(
        "unplaced-raster",
        "rotated",
        hosts=write(tmp_path / "d.tif", transform=Affine(1000, 50, 0, 50, -1000, 0)),
    )
    (tmp_path / "e.tif").write_bytes(path.read_bytes()[:-40])
    refused("damaged-file", "cut short", hosts=tmp_path / "e.tif")
    bare.write_text(bare.read_text()[:-30])
    refused("damaged-file", "cut short", hosts=bare, hosts_crs="none")
    monkeypatch.setitem(sys.modules, "rasterio", None)
    refused("missing-extra", "gis", hosts=path)


def test_a_raster_past_the_limit_is_refused_by_its_header(tmp_path):
    profile = {"driver": "GTiff", "crs": UTM, "transform": NORTH_UP, "dtype": "float32", "count": 1}
    rasterio.open(
        tmp_path / "a.tif", "w", width=200_000, height=100_000, tiled=True, sparse_ok=True, **profile
    ).close()
    refused("too-large", "200,000 by 100,000 cells, past the limit of 50,000,000", hosts=tmp_path / "a.tif")


def wards():
    """An L with a hole, and two islands of which one is three times the other."""
    ell = (
        shapely.box(0, 0, 3000, 4000) - shapely.box(1500, 2000, 3000, 4000) - shapely.box(200, 200, 900, 900)
    )
    islands = shapely.box(3000, 0, 5000, 3000) | shapely.box(9000, 0, 11_000, 1000)
    shapes = shapely.transform([ell, islands], lambda points: points + CORNER)
    return geopandas.GeoDataFrame({"ward": ["Ell", "Isles"], "dogs": [500, 4000]}, geometry=shapes, crs=UTM)


def test_hosts_are_uniform_within_their_polygons():
    layer = wards()
    outbreak = read(hosts=layer, crs=UTM)
    hosts, points = outbreak.hosts, outbreak.location.given
    is_inside = np.array([shapely.contains_xy(shape, *points.T) for shape in layer.geometry])
    assert is_inside.sum(axis=1).tolist() == hosts.by_area(outbreak.stands_for).tolist() == [500, 4000]
    assert np.array_equal(hosts.area == -1, ~is_inside.any(axis=0)) and hosts.areas.names.tolist() == [
        "Ell",
        "Isles",
    ]
    assert len(notice(outbreak, "cases-without-hosts").rows.numbers) == len(outbreak) - 4500 > 0
    east = points[is_inside[1], 0] - CORNER[0]
    observed = np.histogram(east, [3000, 4000, 5000, 10_000, 11_000])[0]
    assert stats.chisquare(observed, [1500, 1500, 500, 500]).pvalue > 0.001
    assert np.allclose(hosts.widths**2, layer.area / 1e6)


def test_every_form_of_one_layer_places_the_same_hosts(tmp_path):
    layer, expected = wards(), by_id(read(hosts=wards(), crs=UTM))
    for name in ("a.gpkg", "a.shp", "a.geojson"):
        layer[::-1].to_file(tmp_path / name)
        assert by_id(read(hosts=tmp_path / name, x="x", y="y")).equals(expected), name
    assert by_id(read(hosts=pd.DataFrame(layer.to_wkt()), crs=UTM)).equals(expected)
    outbreak = read(hosts=layer.to_crs(4326), crs=UTM)
    assert np.array_equal(outbreak.hosts.area, read(hosts=layer, crs=UTM).hosts.area)
    assert shapely.contains_xy(layer.union_all().buffer(1), *outbreak.location.given[12:].T).all()


def test_a_town_and_the_district_around_it_stay_apart():
    town = shapely.box(*(CORNER + 1500), *(CORNER + 3500))
    district = shapely.box(*CORNER, *(CORNER + 5000)) - town
    outbreak = read(
        hosts=geopandas.GeoDataFrame({"dogs": [50, 300]}, geometry=[district, town], crs=UTM), crs=UTM
    )
    assert (
        shapely.contains_xy(town, *outbreak.location.given.T).sum() == 300 and len(set(outbreak.ids)) == 350
    )


def test_counts_of_the_sick_can_be_a_layer_of_polygons():
    outbreak = cilm.read_outbreak(wards().assign(may=[2, 0], june=[5, 3]), sick="may,june", count="dogs")
    is_case = outbreak.infected <= 2
    for shape, n_hosts, n_sick in zip(wards().geometry, [500, 4000], [5, 3], strict=True):
        is_inside = shapely.contains_xy(shape, *outbreak.location.given.T)
        assert (is_inside.sum(), (is_inside & is_case).sum()) == (n_hosts, n_sick)


def test_cases_can_name_their_polygon():
    listed = pd.DataFrame({"ward": ["ell", "Isles", "Isles"], "onset": [1, 2, 3]})
    outbreak = read(listed, wards().to_crs(4326), area="ward")
    assert (
        len(outbreak) == 4500
        and outbreak.hosts.area[:3].tolist() == [0, 1, 1]
        and outbreak.distance_unit == "km"
    )
    assert shapely.contains_xy(
        outbreak.hosts.outlines_in_degrees()[outbreak.hosts.area], *outbreak.location.degrees.T
    ).all()


def test_what_is_refused_or_doubted_of_polygons():
    layer = wards()
    refused(
        "not-a-polygon",
        "row 2",
        hosts=layer.set_geometry([layer.geometry[0], shapely.Point(CORNER)], crs=UTM),
    )
    refused("conflicting-options", "has polygons", hosts=layer, cell=1000)
    refused(
        "duplicate-ids",
        "repeated name",
        hosts=layer.assign(ward="A"),
        listed=cases().assign(ward="A"),
        area="ward",
    )
    region = geopandas.GeoDataFrame(
        {"ward": ["All"], "dogs": [4500]}, geometry=[layer.union_all().envelope], crs=UTM
    )
    assert set(notice(read(hosts=pd.concat([layer, region])), "nested-areas").rows.numbers) == {1, 2}
