"""Maps whose axes are named or point unusually, maps that shear, and degrees that share a column."""

import io

import numpy as np
import pandas as pd
import pyproj
import pytest
from layers import layer
from scipy.spatial.distance import pdist
from tables import refused

import cilm


def around(lon, lat, crs=4326):
    """Twelve individuals near a place: their degrees, and their table in a reference system."""
    degrees = np.array([lon, lat]) + np.random.default_rng(1).uniform(-0.05, 0.05, (12, 2))
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*degrees.T)
    return degrees, pd.DataFrame({"x": x, "y": y, "infected": [1, 2, 3, *[None] * 9]})


def swapped(table):
    return table.rename(columns={"x": "Y", "y": "X"})


@pytest.mark.parametrize("place", [(-8.5, 38.0), (25.0, 35.2)], ids=["Portugal", "Crete"])
def test_a_sheared_map_is_projected_again(place):
    degrees, table = around(*place, 3035)
    one, other = np.triu_indices(12, 1)
    kilometres = pyproj.Geod(ellps="WGS84").inv(*degrees[one].T, *degrees[other].T)[2] / 1000
    np.testing.assert_allclose(pdist(cilm.read_outbreak(table, crs=3035).positions), kilometres, rtol=1e-4)


def test_the_same_map_is_kept_near_its_centre():
    _, table = around(10, 52, 3035)
    np.testing.assert_allclose(cilm.read_outbreak(table, crs=3035).positions, table[["x", "y"]] / 1000)


@pytest.mark.parametrize(("crs", "place"), [(2053, (29.1, -26)), (5513, (16, 49.5)), (5514, (16, 49.5))])
def test_north_is_up(crs, place):
    degrees, table = around(*place, crs)
    outbreak = cilm.read_outbreak(io.BytesIO(layer(table, "gpkg", crs=crs)))
    np.testing.assert_allclose(outbreak.location.degrees, degrees, atol=1e-5)
    assert all(np.corrcoef(outbreak.positions[:, k], degrees[:, k])[0, 1] > 0.95 for k in (0, 1))


@pytest.mark.parametrize(("crs", "place"), [(31467, (9, 50)), (2177, (18, 52)), (2053, (29.1, -26))])
def test_where_x_and_y_lie_shows_which_is_the_northing(crs, place):
    degrees, table = around(*place, crs)
    exported, surveyed = (cilm.read_outbreak(each, crs=crs, period=3) for each in (table, swapped(table)))
    for outbreak in (exported, surveyed):
        np.testing.assert_allclose(outbreak.location.degrees, degrees, atol=1e-5)
    assert exported.notices == ()
    assert surveyed.notices[0].code == "x-read-as-northing" and "'X'" in surveyed.notices[0]


def test_x_and_y_that_fit_either_way_are_asked_about():
    degrees, table = around(16, 53.5, 2180)
    with refused("ambiguous-axis-order", "is the northing, give --x Y --y X"):
        cilm.read_outbreak(swapped(table), crs=2180)
    spelled_out = table.rename(columns={"x": "easting", "y": "northing"})
    for source, options in ((swapped(table), {"x": "Y", "y": "X"}), (spelled_out, {})):
        outbreak = cilm.read_outbreak(source, crs=2180, **options)
        np.testing.assert_allclose(outbreak.location.degrees, degrees, atol=1e-6)


def in_one_column(table, name, form):
    cells = [form.format(lon=lon, lat=lat) for lon, lat in zip(table.x, table.y, strict=True)]
    return table.drop(columns=["x", "y"]).assign(**{name: cells})


@pytest.mark.parametrize(
    ("name", "form", "place"),
    [
        ("homestead", "{lat} {lon} 1650.2 4.8", (36.7, -1.2)),
        ("Lat/Long", "{lat}, {lon}", (36.7, -1.2)),
        ("lon_lat", "[{lon},{lat}]", (36.7, -1.2)),
        ("location", "({lat}, {lon})", (105.8, 21.0)),
        ("coordinates", "{lon} {lat}", (-97.5, 35.5)),
    ],
)
def test_both_degrees_in_one_column(name, form, place):
    degrees, table = around(*place)
    outbreak = cilm.read_outbreak(io.StringIO(in_one_column(table, name, form).to_csv(index=False)))
    np.testing.assert_allclose(outbreak.location.degrees, degrees)


def test_a_pair_in_an_unknown_order_or_a_broken_one_is_refused():
    table = in_one_column(around(36.7, -1.2)[1], "gps", "{lat}, {lon}")
    with refused("ambiguous-axis-order", "Rename it lat_lon"):
        cilm.read_outbreak(table, geometry="gps")
    table.loc[4, "gps"] = "near the river"
    with refused("not-a-position", "in row 5"):
        cilm.read_outbreak(table, geometry="gps")
