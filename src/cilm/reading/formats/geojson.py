"""GeoJSON: a row for each feature, and a column for each property."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd

from cilm.reading.formats.delimited import check_size
from cilm.reading.formats.shapes import Shapes, centroids
from cilm.reading.formats.sources import SAVE_AS, require_room
from cilm.runtime.errors import InputError
from cilm.runtime.limits import MAX_DEPTH
from cilm.text.names import candidates, key

JSON = re.compile(r'\s*[\[{][\s\[{]*("(?:[^"\\]|\\.){0,200}"\s*:|[\]}\s]*$)')
_EXPORT = "Export the layer again."


def read_geojson(text: str, label: str) -> tuple[pd.DataFrame, Shapes]:
    require_room(2 * len(text), label)
    if _depth(text) > MAX_DEPTH:
        raise InputError(f"{label} is nested past the limit of {MAX_DEPTH} levels. {_EXPORT}")
    try:
        document = json.loads(text)
    except ValueError as error:
        raise InputError(f"{label} is damaged or incomplete JSON: {error}. {_EXPORT}") from error
    features = document.get("features") if isinstance(document, dict) else None
    if not isinstance(features, list):
        raise InputError(f"{label} is JSON, but not a GeoJSON FeatureCollection. {SAVE_AS}")

    rows, points, others = [], np.full((len(features), 2), np.nan), {}
    for place, feature in enumerate(features):
        try:
            rows.append({name: _cell(value) for name, value in (feature.get("properties") or {}).items()})
            if (geometry := feature["geometry"]) is not None and geometry.get("coordinates") != []:
                if geometry["type"] == "Point" and isinstance(geometry["coordinates"], list):
                    east, north, *_ = geometry["coordinates"]
                    points[place] = east, north
                else:
                    others[place] = _shape(geometry)
        except Exception as error:  # any JSON can stand where a geometry should
            raise InputError(f"In {label}, feature {place + 1} is not valid GeoJSON. {_EXPORT}") from error
    names = list(dict.fromkeys(name for row in rows for name in row))
    check_size(len(rows), len(names), label)
    require_room(2 * len(rows) * len(names), label)
    columns = {name: [row.get(name) for row in rows] for name in names}
    if "id" not in map(key, names) and all("id" in feature for feature in features):
        # Exports often number the features themselves, so a property such as farm_id comes first.
        columns["feature_id" if candidates("id", names) else "id"] = [_cell(each["id"]) for each in features]
    frame = pd.DataFrame({name: _typed(cells) for name, cells in columns.items()}, index=range(len(rows)))

    shapes = Shapes(points, np.zeros(len(rows), bool), np.zeros(len(rows)))
    if others:
        for whole, part in zip(shapes[:3], centroids(list(others.values()))[:3], strict=True):
            whole[list(others)] = part
    stated = _stated_crs(document.get("crs"), label)
    return frame, shapes._replace(crs=stated or "OGC:CRS84", implied=stated is None)


def _depth(text: str) -> int:
    marks = np.frombuffer(re.sub(r"(?s)\\.", "", text).encode(errors="replace"), np.uint8)
    marks = marks[np.isin(marks, list(b'"[]{}'))]
    outside = marks[np.cumsum(marks == ord('"')) % 2 == 0]
    steps = np.isin(outside, list(b"[{")).astype(np.int8) - np.isin(outside, list(b"]}"))
    return int(np.cumsum(steps).max(initial=0))


def _cell(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, dict | list) else value


def _typed(cells: list[Any]) -> pd.Series:
    """Whole numbers too long for floating point stay as text, as they may be ids."""
    kinds = {str if type(cell) is int and abs(cell) >= 2**53 else type(cell) for cell in cells}
    if kinds == {bool} or kinds <= {int, float, type(None)}:
        return pd.Series(cells, dtype=float if type(None) in kinds else None)
    return pd.Series(
        [cell if cell is None else str(cell).encode(errors="replace").decode() for cell in cells],
        dtype=object,
    )


def _shape(geometry: Any) -> Any:
    from shapely.geometry import shape

    with np.errstate(all="ignore"):
        return shape(geometry)


def _stated_crs(member: Any, label: str) -> str | None:
    """The standard has dropped this member, but GDAL, QGIS and sf still write it for projected layers."""
    if member is None:
        return None
    try:
        properties = member["properties"]
        return f"EPSG:{properties['code']}" if "code" in properties else str(properties["name"])
    except (KeyError, TypeError) as error:
        raise InputError(f"{label} does not name its reference system properly. {_EXPORT}") from error
