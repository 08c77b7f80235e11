"""Parquet files, and the shapes of those that are GeoParquet."""

import io
import json
from typing import Any

import pandas as pd

from cilm.reading.formats.delimited import check_size
from cilm.reading.formats.shapes import Shapes, centroids
from cilm.reading.formats.sources import SAVE_AS, require_room
from cilm.runtime.errors import InputError

PARQUET = b"PAR1"


def read_parquet(content: bytes, label: str) -> tuple[pd.DataFrame, Shapes | None]:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        check_size(file.metadata.num_rows, file.metadata.num_columns, label)
        require_room(2 * file.metadata.num_rows * file.metadata.num_columns, label)
        table = file.read(use_threads=False)
        table.validate(full=True)
        frame, geo = table.to_pandas(use_threads=False), (file.metadata.metadata or {}).get(b"geo")
        return frame, None if geo is None else _shapes(frame, json.loads(geo))
    except InputError:
        raise
    except Exception as error:  # damage surfaces in Thrift, Arrow or pandas, each with its own errors
        raise InputError(f"{label} is a damaged or incomplete Parquet file. {SAVE_AS}") from error


def _shapes(frame: pd.DataFrame, geo: dict[str, Any]) -> Shapes | None:
    """The main column of shapes. None if it is absent, or is in one of the rarer GeoArrow encodings."""
    import shapely

    name = geo["primary_column"]
    about = geo["columns"][name]
    if name not in frame or about["encoding"] != "WKB":
        return None
    geometries = shapely.from_wkb(frame[name].to_numpy(object, na_value=None), on_invalid="ignore")
    # By the standard, no entry means longitude and latitude, and a null one means that the system is unknown.
    crs = about.get("crs", "OGC:CRS84")
    return centroids(geometries, crs)._replace(column=name, implied="crs" not in about)
