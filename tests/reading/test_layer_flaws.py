"""GIS layers as they come from real databases: tangled outlines, short names, raw bytes and deleted records."""

import io
import uuid

import numpy as np
import pandas as pd
import pytest
import shapely
from layers import layer, layer_files, with_shapes, zipped
from tables import warnings_of

import cilm

pytestmark = pytest.mark.filterwarnings("ignore:Column names longer", "ignore:Normalized/laundered")


@pytest.fixture(scope="module")
def farms(table):
    return table.assign(x=340_000 + 1000 * table.x, y=540_000 + 1000 * table.y)


def test_an_outline_that_crosses_itself_gives_its_middle(table):
    bow_tie = "POLYGON ((0 0, 200 0, 0 200, 205 200, 0 0))"
    outbreak = cilm.read_outbreak(table.assign(field=bow_tie), geometry="field", crs="none")
    np.testing.assert_allclose(outbreak.positions[0], [101, 101], atol=1)


@pytest.mark.parametrize(
    ("name", "short", "code"),
    [
        ("removal_date", "removal_da", "shortened-column-name"),
        ("slaughter_date", "slaughter_", "unused-removals"),
        ("rmvl_dt", "rmvl_dt", "shortened-column-name"),
    ],
)
def test_a_name_that_a_shapefile_cut_is_pointed_out(name, short, code, farms, clean):
    content = layer(farms.rename(columns={"removed": name}), "shp", crs=27700)
    (note,) = warnings_of(cilm.read_outbreak(io.BytesIO(content)), code)
    assert f"--removed {short} " in note.remedy and note.options == {"removed": short}
    outbreak = cilm.read_outbreak(io.BytesIO(content), removed=short, latent=1, period=6)
    np.testing.assert_array_equal(outbreak.removed, clean.removed)
    assert outbreak.notices == ()


def test_other_names_of_ten_letters_raise_no_doubt(farms):
    content = layer(
        farms.rename(columns={"infected": "infection_date", "cattle": "cattle_count"}), "shp", crs=27700
    )
    assert cilm.read_outbreak(io.BytesIO(content), period=6).warnings == ()


def test_a_deleted_record_is_left_out_and_said_to_be(farms):
    files = layer_files(farms, "shp", crs=27700)
    records = bytearray(files["farms.dbf"])
    start, width = (int.from_bytes(records[place : place + 2], "little") for place in (8, 10))
    records[start + 3 * width] = ord("*")
    outbreak = cilm.read_outbreak(io.BytesIO(zipped(files | {"farms.dbf": bytes(records)})), period=6)
    assert outbreak.ids.tolist() == farms.id.drop(3).tolist()
    np.testing.assert_allclose(outbreak.positions, farms[["x", "y"]].drop(3) / 1000)
    assert outbreak.notices[0].code == "deleted-records" and "1 record" in outbreak.notices[0]


@pytest.mark.parametrize("save", [pd.DataFrame.copy, lambda table: io.BytesIO(table.to_parquet())])
def test_columns_of_bytes_do_no_harm(save, table, clean, assert_same):
    keys = [uuid.UUID(int=255 * 2**120 + number).bytes for number in range(12)]
    photos = [b"\xff\xd8\xff" + bytes([number]) * 100 for number in range(11)]
    source = save(table.assign(id=keys, photo=[*photos, None], breed="Bré".encode()))
    outbreak = cilm.read_outbreak(source, latent=1, period=6)
    assert_same(outbreak, clean)
    assert outbreak.ids[0] == f"0x{keys[0].hex()}"
    assert outbreak.covariates.photo.nunique() == 11 and set(outbreak.covariates.breed) == {"Bré"}


def test_geoparquet_and_binary_shapes_give_positions(farms):
    shapes = with_shapes(farms, 50, 27700)
    shapes.to_parquet(geoparquet := io.BytesIO())
    postgis = shapely.to_wkb(shapely.set_srid(shapes.geometry.to_numpy(), 27700), include_srid=True)
    for source in (io.BytesIO(geoparquet.getvalue()), farms.drop(columns=["x", "y"]).assign(geom=postgis)):
        np.testing.assert_allclose(cilm.read_outbreak(source).positions, farms[["x", "y"]] / 1000)
