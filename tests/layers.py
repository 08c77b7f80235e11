"""A table with x and y, as the bytes of GIS layers, archives and the less usual workbooks."""

import io
import tempfile
import warnings
import zipfile
from pathlib import Path

import pandas as pd


def zipped(files):
    """An archive of some files, given as their contents by name."""
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def with_shapes(table, radius=0, crs=None):
    """A GeoDataFrame with points in place of x and y or, given a radius, with squares about them."""
    import geopandas
    import shapely

    x, y = table.x.to_numpy(), table.y.to_numpy()
    shapes = shapely.box(x - radius, y - radius, x + radius, y + radius) if radius else shapely.points(x, y)
    return geopandas.GeoDataFrame(table.drop(columns=["x", "y"]), geometry=shapes, crs=crs)


def geojson(table, radius=0, crs=None):
    return with_shapes(table, radius, crs).to_json(drop_id=True).encode()


def layer_files(table, ending, radius=0, crs=None):
    """The contents, by name, of the files that GDAL writes for a layer."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a layer with no reference system
        with_shapes(table, radius, crs).to_file(Path(folder, f"farms.{ending}"))
        return {path.name: path.read_bytes() for path in sorted(Path(folder).iterdir())}


def layer(table, ending, radius=0, crs=None):
    """A layer as the bytes of one file, which for a shapefile is an archive of its parts."""
    files = layer_files(table, ending, radius, crs)
    return zipped(files) if len(files) > 1 else files[f"farms.{ending}"]


def xls(table):
    """An old workbook, in which a text such as #REF! is a cell that shows that error."""
    import xlwt

    book, dates = xlwt.Workbook(), xlwt.easyxf(num_format_str="DD/MM/YYYY")
    sheet = book.add_sheet("Farms")
    for number, row in enumerate([table.columns, *table.astype(object).to_numpy()]):
        for place, cell in enumerate(row):
            if isinstance(cell, str) and cell.startswith("#"):
                sheet.row(number).set_cell_error(place, cell)
            elif isinstance(cell, pd.Timestamp):
                sheet.write(number, place, cell, dates)
            elif pd.notna(cell):
                sheet.write(number, place, cell)
    book.save(content := io.BytesIO())
    return content.getvalue()


def ods(table):
    table.to_excel(content := io.BytesIO(), engine="odf", index=False)
    return content.getvalue()
