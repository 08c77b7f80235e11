"""Parquet files, and the shapes of those that are GeoParquet."""

import io
import json
from typing import Any

import pandas as pd

from cilm.reading.formats.content import Content
from cilm.reading.formats.delimited import check_size
from cilm.reading.formats.gis.shapes import LON_LAT, Shapes, centroids
from cilm.reading.formats.sources import SAVE_AS, require_room
from cilm.runtime.errors import InputError

PARQUET_SIGNATURE = b"PAR1"
"""The first bytes of a Parquet file."""


def read_parquet(content: bytes, label: str) -> Content:
    """Read a Parquet file. Its size is checked first, since a small file can unpack into a vast table."""
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        check_size(file.metadata.num_rows, file.metadata.num_columns, label)
        require_room(2 * file.metadata.num_rows * file.metadata.num_columns, label)
        table = file.read(use_threads=False)
        table.validate(full=True)
        frame = table.to_pandas(use_threads=False)
        geo = (file.metadata.metadata or {}).get(b"geo")
        return Content(frame, label, shapes=None if geo is None else _shapes(frame, json.loads(geo)))
    except InputError:
        raise
    except Exception as error:  # damage surfaces in Thrift, Arrow or pandas, each with its own errors
        raise InputError(
            f"{label} is a damaged or incomplete Parquet file.", SAVE_AS, code="damaged-file"
        ) from error


def _shapes(frame: pd.DataFrame, geo: dict[str, Any]) -> Shapes | None:
    """The shapes in the main column that GeoParquet's metadata, `geo`, names.

    It is None if that column is absent, or is in one of the rarer GeoArrow encodings.
    """
    import shapely

    name = geo["primary_column"]
    about = geo["columns"][name]
    if name not in frame or about["encoding"] != "WKB":
        return None
    geometries = shapely.from_wkb(frame[name].to_numpy(object, na_value=None), on_invalid="ignore")
    # By the standard, no entry means longitude and latitude, and a null one means that the system is unknown.
    shapes = centroids(geometries, about.get("crs", LON_LAT))
    return shapes._replace(column=name, crs_is_default="crs" not in about)
